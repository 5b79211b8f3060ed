//! All tracks of the input, and what can be said of them together.

use std::sync::Arc;

use super::faults::Fault;
use super::frame::Frame;
use super::sync;
use super::track::{Flow, InputTrack, TrackEvent, TrackId};
use super::watchdog::Watchdog;
use crate::log::Log;
use crate::media::MediaKind;
use crate::package::batch::Batch;
use crate::package::config::{Config, TrackConfig};
use crate::package::error::Error;
use crate::time::{Nanos, WallTime};

/// A file's subtitles are given up when this much media waits for them.
const TEXT_PATIENCE_BYTES: u64 = 32 << 20;
/// With a wide lead, a track of a file lets the others catch up once it holds this much.
const AHEAD_BYTES: u64 = 2 << 20;

#[derive(Debug)]
pub struct InputStage {
    config: Arc<Config>,
    /// In the order of their ids.
    tracks: Vec<InputTrack>,
    next_id: u64,
    /// The file's tracks are interleaved coarsely, or its GOPs are long.
    has_wide_lead: bool,
    pub watchdog: Watchdog,
}

impl InputStage {
    pub fn new(config: Arc<Config>) -> Self {
        let (tracks, next_id, watchdog) = (Vec::new(), 0, Watchdog::new(&config));
        Self {
            config,
            tracks,
            next_id,
            has_wide_lead: false,
            watchdog,
        }
    }

    pub fn add(
        &mut self,
        kind: MediaKind,
        config: TrackConfig,
        log: Log,
        now: WallTime,
    ) -> TrackId {
        let id = TrackId(self.next_id);
        self.next_id += 1;
        self.tracks
            .push(InputTrack::new(id, kind, (config, &self.config), log, now));
        id
    }

    pub fn tracks(&self) -> &[InputTrack] {
        &self.tracks
    }

    pub fn tracks_mut(&mut self) -> &mut [InputTrack] {
        &mut self.tracks
    }

    fn slot(&self, id: TrackId) -> Option<usize> {
        self.tracks.binary_search_by_key(&id, |it| it.id).ok()
    }

    pub fn get(&self, id: TrackId) -> Option<&InputTrack> {
        self.tracks.get(self.slot(id)?)
    }

    pub fn get_mut(&mut self, id: TrackId) -> Option<&mut InputTrack> {
        self.slot(id).and_then(|slot| self.tracks.get_mut(slot))
    }

    /// Audio and video. They set the pace, which subtitles do not.
    pub fn paced(&self) -> impl Iterator<Item = &InputTrack> + Clone {
        self.tracks.iter().filter(|it| !it.is_sparse())
    }

    pub fn paced_mut(&mut self) -> impl Iterator<Item = &mut InputTrack> {
        self.tracks.iter_mut().filter(|it| !it.is_sparse())
    }

    /// Those of them that have frames queued.
    pub fn with_media(&self) -> impl Iterator<Item = &InputTrack> + Clone {
        self.paced().filter(|it| !it.queue.is_empty())
    }

    pub fn configure(
        &mut self,
        id: TrackId,
        config: TrackConfig,
        on_air: bool,
    ) -> Result<(), Error> {
        config.validate()?;
        let others = self.tracks.iter().filter(|it| it.id != id);
        let mut others =
            others.filter(|it| it.flow() != Flow::Released && it.repair.format().is_some());
        // Ids name folders, and some file systems ignore case.
        let same =
            |a: &str, b: &Option<String>| b.as_ref().is_some_and(|b| a.eq_ignore_ascii_case(b));
        let clashes = |other: &InputTrack| {
            config.id.eq_ignore_ascii_case(other.name())
                || same(&config.id, &other.config.multiplex)
                || same(other.name(), &config.multiplex)
        };
        if same(&config.id, &config.multiplex) || others.any(clashes) {
            return Err(Error::Config(format!(
                "the representation-id {:?} or its multiplex has the name of another Representation",
                config.id
            )));
        }
        if let Some(track) = self.get_mut(id) {
            track.configure(config, on_air);
        }
        Ok(())
    }

    pub fn handle_event(&mut self, id: TrackId, event: TrackEvent, now: WallTime) {
        if matches!(event, TrackEvent::End | TrackEvent::Release) {
            self.watchdog.note_end(now);
        }
        if let Some(track) = self.get_mut(id) {
            track.handle_event(event, now);
        }
    }

    /// Audio or video has come. True if it ends a silence of all tracks. None is to blame for that,
    /// so the others get their full time to follow, and with `reopen` even stalled ones do.
    pub fn note_arrival(&mut self, reopen: bool, now: WallTime) -> bool {
        let was_quiet = self.watchdog.note_arrival(&self.tracks, now);
        if was_quiet {
            self.tracks.iter_mut().for_each(|it| it.excuse(reopen, now));
        }
        was_quiet
    }

    pub fn push(&mut self, id: TrackId, frame: Frame, now: WallTime) -> Result<(), Error> {
        if self.config.is_locked() {
            let lent = self.tracks.iter().find_map(InputTrack::offset_to_lend);
            return (self.get_mut(id)).map_or(Ok(()), |it| it.push(frame, lent, now));
        }
        let (slot, dynamic) = (self.slot(id), self.config.dynamic);
        slot.map_or(Ok(()), |slot| {
            sync::push(&mut self.tracks, slot, frame, dynamic, now)
        })
    }

    /// Decides on every doubtful timestamp and every discontinuity that can be decided now.
    pub fn mend(&mut self, now: WallTime) {
        sync::mend(&mut self.tracks, self.config.dynamic, now);
    }

    /// The sink has not been listening, so no track's silence counts.
    pub fn excuse(&mut self, now: WallTime) {
        self.watchdog.excuse(now);
        self.tracks.iter_mut().for_each(|it| it.excuse(false, now));
    }

    pub fn is_quiet(&self, now: WallTime) -> bool {
        self.watchdog.is_quiet(&self.tracks, now)
    }

    /// A Period starts with frames that need no earlier ones.
    pub fn skip_to_keyframes(&mut self) {
        for track in self.paced_mut() {
            track.set_filled(None);
            loop {
                let first = track.queue.frames().next();
                if first.is_some_and(|first| !first.sync) {
                    track.queue.discard_to_key(0, Fault::Undecodable);
                }
                if !track.queue.next_format() {
                    break;
                }
            }
        }
    }

    pub fn discard_sound_before(&mut self, time: Nanos) {
        for track in self.paced_mut().filter(|it| !it.is_video()) {
            track.queue.discard_before(time, Fault::Early);
        }
    }

    /// Whether no more audio or video will come. A released pad may yet be replaced.
    pub fn has_ended(&self) -> bool {
        let done = |track: &InputTrack| match track.flow() {
            Flow::Open => false,
            Flow::Stalled => !track.queue.has_started(),
            Flow::Ended | Flow::Released => true,
        };
        self.tracks.iter().any(|it| it.flow() == Flow::Ended) && self.paced().all(done)
    }

    /// The track whose keyframes set the segment duration.
    pub fn leader(&self) -> Option<&InputTrack> {
        self.with_media()
            .min_by_key(|it| (it.kind, it.queue.visible_start()))
    }

    /// The time of the first queued frame that is meant to be presented.
    pub fn earliest(&self) -> Option<Nanos> {
        self.with_media()
            .filter_map(|it| it.queue.visible_start())
            .min()
    }

    /// The running time of the newest audio or video.
    pub fn newest(&self) -> Option<Nanos> {
        let heads = self
            .paced()
            .filter_map(|it| Some((it.queue.newest()?.head(), it.offset())));
        heads.max().map(|(head, offset)| head - offset)
    }

    /// Leads from running time to the queues of audio and video, once a frame has shown that.
    pub fn offset(&self) -> Option<Nanos> {
        let mut started = self.paced().filter(|it| it.queue.has_started());
        started.next().map(InputTrack::offset)
    }

    /// Goes on without these tracks, until they deliver again.
    pub fn give_up(&mut self, doomed: &[TrackId], others_flow: bool, batch: &mut Batch) {
        for track in self.tracks.iter_mut().filter(|it| doomed.contains(&it.id)) {
            track.stall();
            let fault = match track.queue.current() {
                None if track.repair.format().is_some() => "has delivered no keyframe",
                None => "has delivered nothing",
                Some(_) if !track.is_sparse() && others_flow => "has stopped delivering",
                Some(_) => continue,
            };
            batch.warn(format!("{} {fault}; going on without it", track.name()));
        }
    }

    /// Posts what the tracks have lost or been filled with. With `all`, nothing is kept for later.
    pub fn report_faults(&mut self, all: bool, batch: &mut Batch, now: WallTime) {
        for track in &mut self.tracks {
            let all = all || track.flow() == Flow::Released;
            for text in track.queue.report_faults(all, now) {
                batch.warn(format!("{}: {text}", track.name()));
            }
        }
    }

    /// Forgets the released tracks that have nothing left, unless they are `in_period`.
    pub fn retire(&mut self, in_period: impl Fn(TrackId) -> bool) {
        self.tracks
            .retain(|it| it.flow() != Flow::Released || in_period(it.id) || !it.queue.is_empty());
    }

    /// If a track holds too much because others are far behind, gives those up: subtitles sooner
    /// than the rest. True if it has.
    pub fn shed(&mut self, id: TrackId, text_only: bool, batch: &mut Batch) -> bool {
        let mut limit = self.config.max_buffered_bytes;
        if text_only && !self.config.dynamic {
            limit = limit.min(TEXT_PATIENCE_BYTES);
        }
        let Some(head) = self
            .get(id)
            .filter(|it| it.bytes() > limit)
            .map(InputTrack::position)
        else {
            return false;
        };
        let is_far_behind = |other: &&InputTrack| {
            let behind = Some(other.queue.head() + self.config.segment_duration) < head;
            behind
                && other.id != id
                && other.flow() == Flow::Open
                && (other.is_sparse() || !text_only)
        };
        let doomed = Vec::from_iter(self.tracks.iter().filter(is_far_behind).map(|it| it.id));
        self.give_up(&doomed, true, batch);
        !doomed.is_empty()
    }

    /// If this track of a file is far ahead of another, how far that other has come. Before a
    /// Period is open, the segmenter needs to see several keyframes.
    pub fn catching_up(&self, id: TrackId, in_period: bool) -> Option<Nanos> {
        let segment = self.config.segment_duration;
        let (lead, bytes) = match self.has_wide_lead {
            false if in_period => (segment * 5 / 4, 0),
            false => (segment * 3, 0),
            true => (segment * 3, AHEAD_BYTES),
        };
        let track = self
            .get(id)
            .filter(|it| !self.config.dynamic && it.bytes() >= bytes)?;
        let flowing = self.paced().filter(|it| !it.is_stopped());
        let slowest = flowing
            .map(|it| it.position().unwrap_or(Nanos::MIN))
            .min()?;
        // It is no further ahead of a track that has not begun than it has come itself.
        let base = track.queue.start().map_or(slowest, |it| it.max(slowest));
        (base + lead < track.position()?).then_some(slowest)
    }

    /// False if the lead is wide already.
    pub fn widen_lead(&mut self) -> bool {
        !std::mem::replace(&mut self.has_wide_lead, true)
    }
}
