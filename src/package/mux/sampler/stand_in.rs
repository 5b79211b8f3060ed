//! Takes the place of a track from a restart until its input is back, with what the last sink stored.

use std::collections::VecDeque;

use bytes::Bytes;

use super::audio::AudioSampler;
use super::slot::{MediaClock, Part};
use super::still::Stills;
use super::text::TextSampler;
use crate::cenc::{Cipher, Key};
use crate::media::codec::EntryPoint;
use crate::media::{MediaKind, Sample};
use crate::mp4::Track;
use crate::package::input::{Faults, Frame, OUTAGE, TrackId};
use crate::time::Nanos;

#[derive(Debug)]
pub struct StandIn {
    pub id: TrackId,
    pub track: Track,
    pub init: Bytes,
    pub(super) clock: MediaClock,
    media_time_offset: Nanos,
    /// The last keyframe, if it can be decoded anywhere.
    keyframe: Option<Sample>,
    /// That of an encrypted track, once it is unlocked.
    pub key: Option<Key>,
    has_idrs: bool,
    /// The samples of the next segments, where the last sink has stored those after its state.
    stored: VecDeque<Option<Vec<Sample>>>,
}

impl StandIn {
    pub fn new(
        id: TrackId,
        track: Track,
        init: Bytes,
        has_idrs: bool,
        media_time_offset: Nanos,
    ) -> Self {
        // The edit list is for the B-frames' delay in video, and for priming in audio.
        let priming = if track.format.video().is_some() {
            0
        } else {
            track.media_start
        };
        let clock = MediaClock {
            scale: track.timescale,
            preroll: track
                .timescale
                .round(media_time_offset)
                .saturating_add(priming),
            anchor: Some((Nanos::ZERO, 0)),
            next_decode: None,
            is_locked: false,
        };
        Self {
            id,
            track,
            init,
            clock,
            media_time_offset,
            keyframe: None,
            key: None,
            has_idrs,
            stored: VecDeque::new(),
        }
    }

    pub fn preroll(&self) -> i64 {
        self.clock.preroll
    }

    /// What is added to the composition offsets of video.
    pub(super) fn delay(&self) -> i64 {
        self.track
            .format
            .video()
            .map_or(0, |_| self.track.media_start)
    }

    /// Takes note of a segment that has been published.
    pub fn follow(&mut self, samples: &[Sample]) {
        self.clock.next_decode = samples.last().map(Sample::end);
        if let Some(key) = samples.iter().rfind(|it| it.sync && self.has_idrs) {
            self.keyframe = Some(key.clone());
        }
    }

    /// Decrypts what it has read back, which is encrypted again with other IVs when it goes out.
    pub fn unlock(&mut self, key: &Key) {
        if let Some(protection) = self.track.format.protection() {
            let (cipher, stored) = (Cipher::new(key), self.stored.iter_mut().flatten().flatten());
            for sample in self.keyframe.iter_mut().chain(stored) {
                cipher.decrypt(protection.scheme, sample);
            }
            self.key = Some(key.clone());
        }
    }

    /// Adds the next of the segments that the state does not know of.
    pub fn push_stored(&mut self, samples: Option<Vec<Sample>>) {
        self.stored.push_back(samples);
    }

    /// Where the next segment ends in presentation time, if it has been stored.
    pub fn stored_end(&self) -> Option<Nanos> {
        let end = self.stored.front()?.as_ref()?.last()?.end();
        Some(
            self.clock
                .scale
                .nanos(end.saturating_sub(self.clock.preroll)),
        )
    }

    /// The next segment, which covers this interval of presentation time.
    pub fn take(&mut self, (from, to): (Nanos, Nanos)) -> Part {
        let track = self.id;
        if let Some(samples) = self.stored.pop_front().flatten() {
            self.follow(&samples);
            return Part {
                track,
                samples,
                filler: 0,
                is_impaired: false,
            };
        }
        let follows_on = |end: Nanos| (end - from).abs() <= OUTAGE * 2;
        if !self.clock.end().is_some_and(follows_on) {
            self.clock.next_decode = Some(self.clock.ticks(from));
        }
        let (goal, mut samples) = (self.clock.ticks(to), Vec::new());
        match self.track.format.kind() {
            MediaKind::Video => samples.extend(self.still(goal)),
            MediaKind::Audio => {
                let (sampler, faults) = (
                    AudioSampler::new(&self.track.format),
                    &mut Faults::default(),
                );
                sampler.fill(&mut self.clock, goal, false, &mut samples, faults);
            }
            MediaKind::Text => {
                let mut sampler = TextSampler::new(self.media_time_offset);
                samples = sampler.samples(&self.track, Vec::new(), Nanos::ZERO, (from, to), drop);
            }
        }
        let filler = samples.len() as u64;
        Part {
            track,
            samples,
            filler,
            is_impaired: false,
        }
    }

    fn still(&mut self, goal: i64) -> Option<Sample> {
        let keyframe = Frame {
            data: self.keyframe.as_ref()?.data.clone(),
            entry: Some(EntryPoint::Idr),
            ..Frame::default()
        };
        let stills = Stills::new(&self.track.format, Some(&keyframe));
        let (data, decode_time) = (
            stills.still(Nanos::ZERO, Nanos::ZERO)?.data,
            self.clock.next_decode?,
        );
        let duration = u32::try_from(goal.saturating_sub(decode_time))
            .ok()
            .filter(|&it| it > 0)?;
        self.clock.next_decode = Some(goal);
        let composition_offset = i32::try_from(self.delay()).unwrap_or(0);
        Some(Sample {
            decode_time,
            duration,
            composition_offset,
            sync: true,
            data,
            protection: None,
        })
    }
}
