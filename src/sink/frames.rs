//! Turns one pad's caps, segments and buffers into the packager's frames.

use bytes::Bytes;
use gst::prelude::*;

use crate::caps;
use crate::media::codec::nal::Kind;
use crate::media::{Codec, Format, MediaKind, Orientation};
use crate::package::Frame;
use crate::shell::nanos;
use crate::time::{Nanos, Timescale};

type Segment = gst::FormattedSegment<gst::ClockTime>;

pub struct FrameReader {
    kind: MediaKind,
    caps: Option<gst::Caps>,
    /// `None` from new caps until the frame that completes them.
    format: Option<Format>,
    /// The format that holds meanwhile.
    latest: Option<Format>,
    orientation: Orientation,
    segment: Segment,
    /// Whether a frame has been given a time, and whether one has had a PTS.
    timed: bool,
    has_pts: bool,
    order_doubted: bool,
}

/// A frame, with what the packager must be told first.
pub struct ReadFrame {
    pub frame: Frame,
    pub format: Option<Format>,
    /// Between which times audio is meant to be heard, if the frame begins before that.
    pub visible: Option<(Nanos, Nanos)>,
    /// The track's first picture that may be shown out of turn, and does not say when.
    pub doubts_order: bool,
}

impl FrameReader {
    pub fn new(kind: MediaKind) -> Self {
        Self {
            kind,
            caps: None,
            format: None,
            latest: None,
            segment: Segment::new(),
            orientation: Orientation::default(),
            timed: false,
            has_pts: false,
            order_doubted: false,
        }
    }

    /// Returns the format if the caps alone settle it.
    pub fn set_caps(&mut self, caps: &gst::Caps) -> Result<Option<Format>, String> {
        if self.caps.as_ref() == Some(caps) {
            return Ok(None);
        }
        if let Some(advice) = caps::conversion(caps) {
            return Err(advice);
        }
        self.caps = Some(caps.clone());
        self.format = None;
        if self.kind == MediaKind::Text {
            self.format = Some(caps::format_from_caps(caps, &[]).map_err(|e| e.to_string())?);
        }
        Ok(self.format.clone())
    }

    pub fn set_orientation(&mut self, orientation: Orientation) {
        if self.kind == MediaKind::Video && self.orientation != orientation {
            (self.orientation, self.format) = (orientation, None);
        }
    }

    pub fn set_segment(&mut self, segment: &gst::Segment) -> Result<(), String> {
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

    pub fn is_keyframe(&self, buffer: &gst::Buffer) -> bool {
        self.kind == MediaKind::Video && !buffer.flags().contains(gst::BufferFlags::DELTA_UNIT)
    }

    /// `None` for a buffer that holds no media.
    pub fn accept(&mut self, buffer: &gst::Buffer) -> Result<Option<ReadFrame>, String> {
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
                Ok(format) => new_format = Some(format.with_orientation(self.orientation)),
                Err(_) if self.kind == MediaKind::Video && !sync => {}
                Err(error) => return Err(error.to_string()),
            }
            self.format = new_format.clone().filter(has_parameter_sets);
            new_format =
                new_format.filter(|_| sync || self.format.is_some() || self.latest.is_none());
            self.latest = new_format.clone().or(self.latest.take());
        }
        let Some(format) = self.format.as_ref().or(self.latest.as_ref()) else {
            return Ok(None);
        };
        let Some(data) = caps::sample_data(format, payload) else {
            return Ok(None);
        };
        // Decoding times stand in only for a stream that has no others, since B-frames set them apart.
        self.has_pts |= buffer.pts().is_some();
        let stated = self.running_time(buffer.pts().or(buffer.dts().filter(|_| !self.has_pts)));
        let is_text = self.kind == MediaKind::Text;
        if stated.is_none() && !self.timed && !is_text && buffer.duration().is_none() {
            return Err("a buffer has no timestamp; put a parser before the sink".to_owned());
        }
        self.timed = true;
        let pts = stated.unwrap_or(self.visible().0.max(Nanos::ZERO));
        let duration = buffer.duration().map_or(Nanos::ZERO, nanos);
        let (clipped, padding) = clipping(buffer, format);
        let doubts_order = !self.has_pts
            && !sync
            && !matches!(format.codec(), Codec::Av1 | Codec::Vp9)
            && self.kind == MediaKind::Video
            && !std::mem::replace(&mut self.order_doubted, true);
        let frame = Frame {
            pts: pts - clipped,
            untimed: stated.is_none(),
            absolute: None,
            duration: duration + clipped + padding,
            padding,
            delay: buffer
                .pts()
                .opt_saturating_sub(buffer.dts())
                .map_or(Nanos::ZERO, nanos),
            sync,
            entry: None,
            discont: flags.contains(gst::BufferFlags::DISCONT),
            slack: None,
            data,
            own_time: buffer.pts().map_or(Nanos::ZERO, nanos),
        };
        Ok(Some(ReadFrame {
            frame,
            format: new_format,
            visible: stated
                .filter(|_| clipped > Nanos::ZERO)
                .map(|from| (from, self.visible().1)),
            doubts_order,
        }))
    }
}

/// Whether the buffer's pool would run dry if it were kept.
pub fn is_pooled(buffer: &gst::Buffer) -> bool {
    // SAFETY: the buffer is alive, and its pool is set before it is handed out and not changed
    // while it is referenced. The bindings have no getter.
    unsafe { !(*buffer.as_ptr()).pool.is_null() }
}

/// The buffer's bytes, without a copy unless it is pooled.
fn payload(buffer: &gst::Buffer) -> Result<Bytes, String> {
    let mapped = buffer.clone().into_mapped_buffer_readable();
    let mapped = mapped.map_err(|_| "a buffer's memory cannot be read")?;
    Ok(match is_pooled(buffer) {
        true => Bytes::copy_from_slice(&mapped),
        false => Bytes::from_owner(mapped),
    })
}

/// False for H.264 or H.265 whose parameter sets are neither in the caps nor in this frame.
fn has_parameter_sets(format: &Format) -> bool {
    format.nal_syntax().is_none_or(|syntax| {
        let sets = syntax.parameter_sets(format.config());
        sets.iter().any(|set| syntax.kind(set) == Kind::SequenceSet)
    })
}

/// How much of an audio frame only primes the decoder, and how much is padding at its end. The
/// buffer's timestamp is that of the rest.
fn clipping(buffer: &gst::Buffer, format: &Format) -> (Nanos, Nanos) {
    let clipping = format.audio().and_then(|audio| {
        Some((
            Timescale::new(audio.rate)?,
            buffer.meta::<gst_audio::AudioClippingMeta>()?,
        ))
    });
    let Some((rate, meta)) = clipping else {
        return Default::default();
    };
    let length = |value| match value {
        gst::GenericFormattedValue::Time(Some(time)) => nanos(time),
        gst::GenericFormattedValue::Default(Some(_)) => rate.nanos(value.value().max(0)),
        _ => Nanos::ZERO,
    };
    (length(meta.start()), length(meta.end()))
}
