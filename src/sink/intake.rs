//! Turns one pad's caps, segments and buffers into the packager's frames.

use bytes::Bytes;
use gst::prelude::*;

use crate::caps;
use crate::mp4::{Codec, Format, MediaKind};
use crate::package::Frame;
use crate::time::{Nanos, Timescale};

type Segment = gst::FormattedSegment<gst::ClockTime>;

pub struct Intake {
    kind: MediaKind,
    caps: Option<gst::Caps>,
    /// `None` from new caps until the frame that completes them.
    format: Option<Format>,
    /// The format that holds meanwhile.
    latest: Option<Format>,
    segment: Segment,
    /// Where the last frame ended, for a buffer that has no timestamp.
    expected: Option<Nanos>,
    order_doubted: bool,
}

/// A frame, with what the packager must be told first.
pub struct Arrival {
    pub frame: Frame,
    pub format: Option<Format>,
    /// Where the audio starts that is meant to be heard, if the frame begins before that.
    pub audible_from: Option<Nanos>,
    /// The track's first picture that may be shown out of turn, and does not say when.
    pub doubts_order: bool,
}

impl Intake {
    pub fn new(kind: MediaKind) -> Self {
        Self {
            kind,
            caps: None,
            format: None,
            latest: None,
            segment: Segment::new(),
            expected: None,
            order_doubted: false,
        }
    }

    /// Returns the format if the caps alone settle it.
    pub fn set_caps(&mut self, caps: &gst::Caps) -> Result<Option<Format>, String> {
        if self.caps.as_ref() == Some(caps) {
            return Ok(None);
        }
        self.caps = Some(caps.clone());
        self.format = None;
        if self.kind == MediaKind::Text {
            self.format = Some(caps::format_from_caps(caps, &[]).map_err(|e| e.to_string())?);
        }
        Ok(self.format.clone())
    }

    pub fn set_segment(&mut self, segment: &gst::Segment) -> Result<(), String> {
        self.expected = None;
        self.segment = match segment.downcast_ref::<gst::ClockTime>() {
            Some(segment) if segment.rate() > 0.0 => segment.clone(),
            Some(_) => return Err("a stream that plays backwards cannot be packaged".to_owned()),
            // A subtitle file read as it is has its times inside.
            None if self.kind == MediaKind::Text => Segment::new(),
            None => {
                return Err("its segment is not in time; put a parser before the sink".to_owned());
            }
        };
        Ok(())
    }

    /// The running times at which the segment starts and stops.
    pub fn visible(&self) -> (Nanos, Nanos) {
        let at = |time| self.running_time(time);
        (
            at(self.segment.start()).unwrap_or(Nanos::MIN),
            at(self.segment.stop()).unwrap_or(Nanos::MAX),
        )
    }

    pub fn running_time(&self, time: Option<gst::ClockTime>) -> Option<Nanos> {
        Some(match self.segment.to_running_time_full(time?)? {
            gst::Signed::Positive(time) => nanos(time),
            gst::Signed::Negative(time) => -nanos(time),
        })
    }

    /// `None` for a buffer that holds no media.
    pub fn accept(&mut self, buffer: &gst::Buffer) -> Result<Option<Arrival>, String> {
        let flags = buffer.flags();
        let sync = !flags.contains(gst::BufferFlags::DELTA_UNIT);
        let payload = payload(buffer)?;
        let mut new_format = None;
        if self.format.is_none() {
            let caps = self.caps.as_ref().ok_or("a buffer came before any caps")?;
            if !caps::is_media(caps, &payload) {
                return Ok(None);
            }
            // Some codecs state their configuration only in a keyframe. Others may get new caps in
            // mid-GOP that change nothing.
            match caps::format_from_caps(caps, &payload) {
                Ok(format) => new_format = Some(format),
                Err(_) if self.kind == MediaKind::Video && !sync => {}
                Err(error) => return Err(error.to_string()),
            }
            self.format = new_format.clone();
            self.latest = new_format.clone().or(self.latest.take());
        }
        let Some(format) = self.format.as_ref().or(self.latest.as_ref()) else {
            return Ok(None);
        };
        let Some(data) = caps::sample_data(format, payload) else {
            return Ok(None);
        };
        let stated = self.running_time(buffer.pts().or(buffer.dts()));
        let pts = match (stated.or(self.expected), buffer.duration()) {
            (Some(pts), _) => pts,
            (None, duration) if duration.is_some() || self.kind == MediaKind::Text => {
                self.visible().0.max(Nanos::ZERO)
            }
            _ => return Err("a buffer has no timestamp; put a parser before the sink".to_owned()),
        };
        let duration = buffer.duration().map_or(Nanos::ZERO, nanos);
        self.expected = (duration > Nanos::ZERO).then_some(pts + duration);
        let clipped = clipped_start(buffer, format);
        let doubts_order = buffer.pts().is_none()
            && !sync
            && !matches!(format.codec(), Codec::Av1 | Codec::Vp9)
            && self.kind == MediaKind::Video
            && !std::mem::replace(&mut self.order_doubted, true);
        let frame = Frame {
            pts: pts - clipped,
            duration: duration + clipped,
            delay: buffer
                .pts()
                .opt_saturating_sub(buffer.dts())
                .map_or(Nanos::ZERO, nanos),
            sync,
            data,
            own_time: buffer.pts().map_or(Nanos::ZERO, nanos),
        };
        Ok(Some(Arrival {
            frame,
            format: new_format,
            audible_from: (clipped > Nanos::ZERO).then_some(pts),
            doubts_order,
        }))
    }
}

fn nanos(time: gst::ClockTime) -> Nanos {
    Nanos::from_unsigned(time.nseconds())
}

/// The buffer's bytes, without a copy unless its pool would run dry while a segment is held.
fn payload(buffer: &gst::Buffer) -> Result<Bytes, String> {
    // SAFETY: the buffer is alive, and its pool is set before it is handed out and not changed
    // while it is referenced. The bindings have no getter.
    let pooled = unsafe { !(*buffer.as_ptr()).pool.is_null() };
    let mapped = buffer.clone().into_mapped_buffer_readable();
    let mapped = mapped.map_err(|_| "a buffer's memory cannot be read")?;
    Ok(match pooled {
        true => Bytes::copy_from_slice(&mapped),
        false => Bytes::from_owner(mapped),
    })
}

/// How much of an audio frame only primes the decoder. The buffer's timestamp is that of the rest.
fn clipped_start(buffer: &gst::Buffer, format: &Format) -> Nanos {
    let clipping = format.audio().and_then(|audio| {
        let meta = buffer.meta::<gst_audio::AudioClippingMeta>()?;
        Some((Timescale::new(audio.rate)?, meta.start()))
    });
    match clipping {
        Some((_, gst::GenericFormattedValue::Time(Some(time)))) => nanos(time),
        Some((rate, samples @ gst::GenericFormattedValue::Default(Some(_)))) => {
            rate.nanos(samples.value().max(0))
        }
        _ => Nanos::ZERO,
    }
}
