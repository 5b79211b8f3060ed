//! The streams that are played, on which pads, and how far playback has got with them.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::config::Config;
use super::manifest::Timeline;
use super::outbox::Outbox;
use super::output::{PadId, StreamInfo};
use super::stream::{Stream, StreamState, Surroundings};
use crate::time::Nanos;

/// How far playback has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Playhead {
    pub running_time: Nanos,
    /// Running time is moving.
    pub playing: bool,
}

/// Derefs to the streams in the order of their pads, so video comes first.
pub struct StreamSet {
    config: Arc<Config>,
    streams: Vec<Stream>,
    /// The ids of the streams that the user has asked for, and whether that is news.
    selection: (Option<Vec<String>>, bool),
    /// With the time at which it was true.
    playhead: Option<(Playhead, Nanos)>,
}

impl Deref for StreamSet {
    type Target = [Stream];

    fn deref(&self) -> &[Stream] {
        &self.streams
    }
}

impl DerefMut for StreamSet {
    fn deref_mut(&mut self) -> &mut [Stream] {
        &mut self.streams
    }
}

impl StreamSet {
    pub fn new(config: Arc<Config>) -> Self {
        let (streams, selection, playhead) = Default::default();
        Self {
            config,
            streams,
            selection,
            playhead,
        }
    }

    pub fn get(&self, pad: PadId) -> Option<&Stream> {
        self.iter().find(|it| it.pad() == pad)
    }

    pub fn get_mut(&mut self, pad: PadId) -> Option<&mut Stream> {
        self.iter_mut().find(|it| it.pad() == pad)
    }

    /// Those that fetch audio or video.
    pub fn driving(&self) -> impl Iterator<Item = &Stream> + Clone {
        self.iter().filter(|it| it.is_driving())
    }

    /// The first running stream. That one measures the link and carries the timed events.
    fn leader(&self) -> Option<usize> {
        self.iter().position(|it| it.is_running() && !it.muted)
    }

    /// Whether nothing but the origin keeps a stream from delivering audio or video.
    pub fn wants_media(&self, stream: &Stream) -> bool {
        let sits_out = |it: &Stream| {
            it.position
                .ladder
                .as_ref()
                .is_some_and(|it| it.reps.is_empty())
        };
        let is_multiplexed = stream.position.reps().iter().any(|it| it.multiplexed);
        let is_held_up =
            |it: &Stream| it.output.is_full(1) && (is_multiplexed || it.pad() == stream.pad());
        stream.is_driving()
            && !self.iter().any(is_held_up)
            && (!sits_out(stream) || self.driving().all(sits_out))
    }

    pub fn have_ended(&self) -> bool {
        !self.is_empty() && self.iter().all(|it| it.state == StreamState::Ended)
    }

    /// True if running time has begun or ceased to move.
    pub fn set_playhead(&mut self, playhead: Playhead, now: Nanos) -> bool {
        let before = self.playhead.replace((playhead, now));
        before.is_none_or(|(before, _)| before.playing != playhead.playing)
    }

    pub fn is_playing(&self) -> bool {
        self.playhead.is_some_and(|(playhead, _)| playhead.playing)
    }

    /// The running time that playback has reached.
    pub fn played(&self, now: Nanos) -> Option<Nanos> {
        let (playhead, at) = self.playhead?;
        Some(playhead.running_time + (now - at) * playhead.playing.into())
    }

    /// The running time of the media that is being shown, which with `is-live` lies behind.
    fn shown(&self, timeline: &Timeline) -> Option<Nanos> {
        Some(self.played(timeline.clock.now)? - timeline.delay * self.config.is_live.into())
    }

    /// The position that is being shown, as near as can be told.
    pub fn position(&self, timeline: &Timeline) -> Nanos {
        let linked = self.iter().find(|it| it.state != StreamState::Unlinked);
        linked
            .or(self.first())
            .map(|it| &it.output)
            .map_or(Nanos::ZERO, |output| {
                let shown = self
                    .shown(timeline)
                    .map_or(Nanos::MAX, |it| it - timeline.offset);
                shown.min(output.taken()).max(output.start())
            })
    }

    /// How far the streams could get without anything being taken from them.
    pub fn reach(&self) -> Nanos {
        let reach = |it: &Stream| it.position.time + it.position.step().max(Nanos::SECOND) * 2;
        self.driving().map(reach).max().unwrap_or(Nanos::MAX)
    }

    pub fn surroundings(
        &self,
        index: usize,
        timeline: &Timeline,
        throughput: Option<u64>,
    ) -> Surroundings {
        let own = &self[index];
        let others = || self.iter().filter(|it| it.pad() != own.pad());
        let has_media = |it: &&Stream| {
            it.position
                .ladder
                .as_ref()
                .is_none_or(|it| !it.reps.is_empty())
        };
        let driving = others().filter(|it| it.is_driving()).filter(has_media);
        let ended = others().filter(|it| {
            it.state == StreamState::Ended && it.output.has_delivered() && !it.is_text()
        });
        // Gaps on a muted pad keep close to playback, so that a stream can soon take it over again.
        let reached = |it: &Stream| {
            if own.muted {
                it.output.taken()
            } else {
                it.position.time
            }
        };
        let bandwidths = others()
            .filter(|it| it.is_running())
            .map(|it| it.adaptation.bandwidth());
        Surroundings {
            leads: self.leader() == Some(index),
            is_only_of_kind: !others()
                .any(|it| it.info.kind == own.info.kind && it.state != StreamState::Unlinked),
            horizon: driving
                .clone()
                .map(reached)
                .chain(ended.map(|it| it.position.time))
                .max(),
            is_last: driving.count() == 0,
            throughput,
            others_bandwidth: bandwidths.fold(0, u64::saturating_add),
            played: self.shown(timeline),
        }
    }

    /// Plays the streams with these ids. With `None`, the same are chosen again from a new list.
    pub fn select(&mut self, ids: Option<Vec<String>>) {
        self.selection = (ids.or(self.selection.0.take()), true);
    }

    /// Brings the streams in line with a new selection from `offered`. Returns the pads whose media
    /// so far is no longer wanted, each with the position from which it goes on, if it does.
    pub fn apply_selection(
        &mut self,
        offered: &[StreamInfo],
        timeline: &Timeline,
    ) -> Option<Vec<(PadId, Option<Nanos>)>> {
        std::mem::take(&mut self.selection.1).then_some(())?;
        let is_wanted = |info: &&StreamInfo| match &self.selection.0 {
            Some(ids) => ids.iter().any(|id| *id == *info.id),
            None => self.config.select_all || info.is_default,
        };
        let wanted = Vec::from_iter(offered.iter().filter(is_wanted));
        let position = self.position(timeline);
        // Subtitles run far ahead of playback.
        let handover = |old: &Stream| match old.state == StreamState::Unlinked || old.is_text() {
            true => position,
            false => old.output.taken(),
        };
        let is_kept = |it: &Stream| !it.muted && wanted.iter().any(|info| info.id == it.info.id);
        let mut freed = Vec::from_iter(self.streams.extract_if(.., |it| !is_kept(it)));
        let mut changed = Vec::new();
        for info @ &StreamInfo { kind, .. } in wanted {
            if self.iter().any(|it| it.info.id == info.id) {
                continue;
            }
            // A stream takes over the pad of one of its kind.
            let old = freed.extract_if(.., |it| it.info.kind == kind).next();
            let free = (0..)
                .map(|index| PadId { kind, index })
                .filter(|&pad| self.get(pad).is_none());
            let pad = old.iter().map(Stream::pad).chain(free).next()?;
            let start = old.as_ref().map_or(position, handover);
            let stream = Stream::new(self.config.clone(), pad, info.clone(), start, timeline);
            self.streams.push(stream.in_place_of(old.as_ref()));
            changed.push((pad, Some(start)));
        }
        for mut old in freed {
            // `urisourcebin` 1.22 keeps the branch of a pad that goes, and then stalls or crashes.
            if self.config.select_all || old.pad_format().is_none() {
                changed.push((old.pad(), None));
                continue;
            }
            changed.extend((!old.muted).then(|| (old.pad(), Some(handover(&old)))));
            old.mute();
            self.streams.push(old);
        }
        self.streams.sort_by_key(Stream::pad);
        Some(changed)
    }

    /// Fails if no stream can be played. Ends those that nobody takes, and the pads of subtitles,
    /// once the others have ended.
    pub fn wind_up(&mut self, timeline: &Timeline, out: &mut Outbox) {
        let main = self
            .iter()
            .filter(|it| !it.is_text() || self.iter().all(Stream::is_text));
        if let Some(error) = main
            .map(|it| it.refusal.as_ref())
            .reduce(Option::and)
            .flatten()
        {
            return out.fail(error.clone());
        }
        if !self.iter().any(Stream::is_running)
            && self.iter().any(|it| it.state == StreamState::Ended)
        {
            let unlinked = self
                .iter_mut()
                .filter(|it| it.state == StreamState::Unlinked);
            unlinked.for_each(|it| it.finish(out));
        }
        let others = self.iter().filter(|it| !it.is_text() && it.is_unfinished());
        let reached = others
            .map(|it| timeline.within_limit(it.output.end()))
            .max();
        self.iter_mut()
            .for_each(|it| it.output.follow_others(out, reached));
    }
}
