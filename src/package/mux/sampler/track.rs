//! A track has a [`Sampler`] for as long as it has a Representation in the current Period.

use super::audio::AudioSampler;
use super::slot::{Bounds, MediaClock, Part, Reach, Slot};
use super::stand_in::StandIn;
use super::text::TextSampler;
use super::video::VideoSampler;
use crate::media::{Format, MediaKind, Protection};
use crate::mp4::{Track, write_init};
use crate::package::input::{Fault, Frame, Frames, InputTrack, TrackId};
use crate::time::{Nanos, Ticks, Timescale};

#[derive(Debug)]
enum Medium {
    Video(VideoSampler),
    Audio(AudioSampler),
    Text(TextSampler),
}

#[derive(Debug)]
pub struct Sampler {
    pub id: TrackId,
    track: Track,
    clock: MediaClock,
    medium: Medium,
    /// Whether chunks of the current segment have gone out.
    open: bool,
    /// How many of the input's frames those chunks have.
    given: usize,
    /// Where the input's frames so far end, in the queue's time.
    given_end: Option<Nanos>,
    /// For how many segments in a row the track has had nothing.
    missing: u32,
    /// The presentation time up to which filler has taken the place of frames that may yet come.
    filled: Option<Nanos>,
}

impl Sampler {
    /// `offset` leads from the queue's times to presentation time, and
    /// `media_time_offset` from there to media time.
    pub fn new(
        id: TrackId,
        frames: &Frames,
        language: Option<String>,
        (offset, media_time_offset): (Nanos, Nanos),
        is_locked: bool,
    ) -> Self {
        let format = frames.format.clone();
        let timescale = timescale_for(&format);
        let first = frames.start().filter(|_| format.kind() != MediaKind::Text);
        let zero = timescale.round(media_time_offset);
        let preroll = first.map_or(zero, |first| timescale.round(-(first + offset)).max(zero));
        // What the first GOP shows of the delay, another GOP may not show to a twin.
        let delay = match is_locked {
            true => frames.stated_delay().unwrap_or_default(),
            false => frames.reorder_delay(),
        };
        let delay = format.video().map_or(0, |_| timescale.round(delay));
        let medium = match format.kind() {
            MediaKind::Video => Medium::Video(VideoSampler::new(frames, delay)),
            MediaKind::Audio => Medium::Audio(AudioSampler::new(&format)),
            MediaKind::Text => Medium::Text(TextSampler::new(media_time_offset)),
        };
        Self {
            id,
            track: Track {
                id: 1,
                timescale,
                format,
                language,
                media_start: (preroll - zero).saturating_add(delay),
            },
            clock: MediaClock {
                scale: timescale,
                preroll,
                anchor: None,
                next_decode: None,
                is_locked,
            },
            medium,
            open: false,
            given: 0,
            given_end: None,
            missing: 0,
            filled: None,
        }
    }

    pub fn track(&self) -> &Track {
        &self.track
    }

    /// The track as an init segment has it, if it is encrypted in this way.
    pub fn track_with(&self, protection: Option<Protection>) -> Track {
        Track {
            format: self.track.format.clone().with_protection(protection),
            ..self.track.clone()
        }
    }

    /// The decoding time at which the presentation starts.
    pub fn preroll(&self) -> i64 {
        self.clock.preroll
    }

    pub fn is_open(&self) -> bool {
        self.open
    }

    pub fn given(&self) -> usize {
        self.given
    }

    pub fn given_end(&self) -> Option<Nanos> {
        self.given_end
    }

    pub fn missing(&self) -> u32 {
        self.missing
    }

    pub fn filled(&self) -> Option<Nanos> {
        self.filled
    }

    /// Where the samples so far end, in presentation time.
    pub fn end(&self) -> Option<Nanos> {
        self.clock.end()
    }

    /// The composition time of what is shown at the presentation time `time`, rounded up.
    pub fn composition_time(&self, time: Nanos) -> i64 {
        let delay = match &self.medium {
            Medium::Video(video) => video.delay(),
            _ => 0,
        };
        let ticks = self.clock.scale.ceil(time);
        ticks.saturating_add(self.clock.preroll.saturating_add(delay))
    }

    /// Whether a hole gets real samples, on which browsers play on.
    pub fn can_fill(&self) -> bool {
        match &self.medium {
            Medium::Video(video) => video.can_fill(),
            Medium::Audio(audio) => audio.can_fill(),
            Medium::Text(_) => true,
        }
    }

    /// By how much audio has run over its timestamps.
    pub fn surplus(&self) -> Option<Nanos> {
        match &self.medium {
            Medium::Audio(audio) => Some(audio.surplus()),
            _ => None,
        }
    }

    /// The highest type of stream access point that a segment has started with (ISO/IEC 14496-12, annex I).
    pub fn start_with_sap(&self) -> u8 {
        match &self.medium {
            Medium::Video(video) => video.start_with_sap(),
            _ => 1,
        }
    }

    /// What follows is not continuous with what came before.
    pub fn restart(&mut self) {
        (self.clock.anchor, self.clock.next_decode, self.filled) = (None, None, None);
    }

    /// Whether its samples could go on under the init segment of `stand_in`.
    pub fn can_relieve(&self, stand_in: &StandIn, protection: Option<Protection>) -> bool {
        let media_start = stand_in.track.media_start;
        let own = Track {
            media_start,
            ..self.track_with(protection)
        };
        let needs_more_delay =
            matches!(&self.medium, Medium::Video(it) if it.delay() > stand_in.delay());
        !needs_more_delay && write_init(&[own]) == stand_in.init
    }

    /// Goes on where `stand_in` has ended.
    pub fn relieve(&mut self, stand_in: &StandIn) {
        self.track.media_start = stand_in.track.media_start;
        self.clock.preroll = stand_in.clock.preroll;
        self.clock.next_decode = stand_in.clock.next_decode;
        if let Medium::Video(video) = &mut self.medium {
            video.set_delay(stand_in.delay());
        }
    }

    pub fn begin_period(&mut self) {
        self.missing = 0;
    }

    /// Takes `count` frames off the track's queue.
    pub fn take(&mut self, track: &mut InputTrack, count: usize, slot: Slot) -> Part {
        let (is_over, is_sparse, is_video) = (track.is_over(), track.is_sparse(), track.is_video());
        let queue = &mut track.queue;
        let mut frames = queue.take(count);
        self.given_end = frames.iter().map(Frame::end).max().max(self.given_end);
        let ends = is_over && queue.is_empty() && queue.format_change().is_none();
        let closes = matches!(slot.reach, Reach::Segment | Reach::Last);
        let next = queue.start().or(queue.format_change());
        let pads = slot.pads && (slot.reach != Reach::Last || count == 0 && !self.open);
        let bounds = Bounds {
            interval: slot.interval,
            fresh: !self.open,
            next: next.map(|next| next + slot.offset + slot.delay),
            until: match slot.reach {
                Reach::Chunk => None,
                Reach::FilledChunk(until) => Some(until),
                Reach::Last if self.filled.is_some() && count == 0 => Some(slot.interval.1),
                _ if ends && !pads => Some(slot.interval.1.min(queue.end() + slot.offset)),
                _ => Some(slot.interval.1),
            },
        };
        if !is_sparse {
            frames.iter_mut().for_each(|frame| frame.pts += slot.offset);
        }
        let (samples, filler) = match &mut self.medium {
            Medium::Video(video) => {
                video.samples(&mut self.clock, frames, bounds, slot.slew, queue)
            }
            Medium::Audio(audio) => {
                let padding = frames
                    .last()
                    .filter(|_| ends && !pads)
                    .map(|last| last.padding);
                let trim = padding.unwrap_or_default();
                audio.samples(
                    &mut self.clock,
                    frames,
                    bounds,
                    slot.leeway,
                    trim,
                    &mut queue.faults,
                )
            }
            Medium::Text(text) => {
                let warn = |text| queue.faults.remark(text);
                (
                    text.samples(&self.track, frames, slot.offset, slot.interval, warn),
                    0,
                )
            }
        };
        let awaited = next.is_none() && !ends && !is_sparse;
        self.filled = match bounds.until.filter(|_| awaited) {
            // Without filler, the place is gone all the same.
            Some(until) if is_video || !self.can_fill() => Some(until),
            Some(_) if filler > 0 => self.end(),
            _ => self.filled.filter(|_| count == 0),
        };
        if closes {
            let empty = samples.is_empty() && !self.open;
            self.missing = if empty {
                self.missing.saturating_add(1)
            } else {
                0
            };
            if empty && !ends && !is_sparse && !self.can_fill() {
                queue
                    .faults
                    .note(Fault::Gap, slot.interval.1 - slot.interval.0);
            }
        }
        self.given = if closes { 0 } else { self.given + count };
        self.open = !closes && (self.open || !samples.is_empty());
        Part {
            track: self.id,
            samples,
            filler,
            is_impaired: false,
        }
    }
}

/// A timescale in which the format's frames are whole numbers of ticks.
fn timescale_for(format: &Format) -> Timescale {
    if let Some(audio) = format.audio() {
        return Timescale::or_one(audio.rate);
    }
    let Some(video) = format.video() else {
        return Timescale::MILLIS;
    };
    match video
        .frame_rate
        .filter(|_| format.frame_duration(&[]).is_some())
    {
        Some((frames @ ..=1_000_000, seconds)) => {
            let frame = Ticks::new(seconds.into(), Timescale::or_one(frames));
            match frame.exact(Timescale::MPEG) {
                Some(_) => Timescale::MPEG,
                None => Timescale::or_one(frames * 90_000u32.div_ceil(frames)),
            }
        }
        _ => Timescale::MPEG,
    }
}
