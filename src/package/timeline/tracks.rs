//! Which tracks are in the open Period, and when that must change.

use std::sync::Arc;

use super::schedule::Schedule;
use crate::package::config::Config;
use crate::package::input::{Fault, Flow, InputStage, InputTrack, OUTAGE, TrackId};
use crate::package::mux::Sampler;
use crate::package::segmenter::{SAME, SegmentGrid};
use crate::time::Nanos;

/// The other tracks are not delayed for one that is further behind than this.
pub const FURTHEST_BEHIND: Nanos = Nanos::from_secs(10);

/// Each of them has a sampler, in the order of their ids. Times are those of the track queues.
#[derive(Debug)]
pub struct PeriodTracks {
    config: Arc<Config>,
    samplers: Vec<Sampler>,
}

impl PeriodTracks {
    pub fn new(config: Arc<Config>) -> Self {
        let samplers = Vec::new();
        Self { config, samplers }
    }

    pub fn samplers(&self) -> &[Sampler] {
        &self.samplers
    }

    pub fn samplers_mut(&mut self) -> &mut [Sampler] {
        &mut self.samplers
    }

    pub fn get(&self, id: TrackId) -> Option<&Sampler> {
        let index = self.samplers.binary_search_by_key(&id, |it| it.id);
        self.samplers.get(index.ok()?)
    }

    pub fn all<'a>(
        &'a self,
        input: &'a InputStage,
    ) -> impl Iterator<Item = (&'a InputTrack, &'a Sampler)> + Clone {
        self.samplers
            .iter()
            .filter_map(|it| Some((input.get(it.id)?, it)))
    }

    /// Those that set the pace, which subtitles do not.
    pub fn paced<'a>(
        &'a self,
        input: &'a InputStage,
    ) -> impl Iterator<Item = &'a InputTrack> + Clone {
        self.all(input).map(|it| it.0).filter(|it| !it.is_sparse())
    }

    /// Whether chunks of the current segments have gone out.
    pub fn have_sent_chunks(&self) -> bool {
        self.samplers.iter().any(Sampler::is_open)
    }

    /// Whether filler has taken the place of frames that may yet come.
    pub fn is_filling(&self) -> bool {
        self.samplers.iter().any(|it| it.filled().is_some())
    }

    pub fn has_video(&self, input: &InputStage) -> bool {
        self.paced(input).any(InputTrack::is_video)
    }

    /// What follows is not continuous with what came before.
    pub fn restart(&mut self) {
        self.samplers.iter_mut().for_each(Sampler::restart);
    }

    /// Becomes every track that has something for a Period that begins at `start`. The `offsets`
    /// lead to presentation time, and from there to media time.
    pub fn open_period(&mut self, input: &InputStage, start: Nanos, offsets: (Nanos, Nanos)) {
        let joining = input
            .tracks()
            .iter()
            .filter(|it| self.can_join(input, it, start));
        let joining = Vec::from_iter(joining.map(|it| it.id));
        let mut before = std::mem::take(&mut self.samplers);
        for track in input.tracks() {
            let (queue, language) = (&track.queue, &track.config.language);
            let leaves = match track.is_sparse() {
                false => track.is_stopped() && queue.is_empty() && queue.format_change().is_none(),
                true => track.flow() == Flow::Released,
            };
            let sampler = before
                .extract_if(.., |it| it.id == track.id)
                .next()
                .filter(|_| !leaves);
            let Some(frames) = queue
                .current()
                .filter(|_| sampler.is_some() || joining.contains(&track.id))
            else {
                continue;
            };
            let same = |it: &Sampler| {
                it.track().format == frames.format && it.track().language == *language
            };
            let new = || {
                Sampler::new(
                    track.id,
                    frames,
                    language.clone(),
                    offsets,
                    self.config.is_locked(),
                )
            };
            self.samplers.push(sampler.filter(same).unwrap_or_else(new));
        }
        self.samplers.iter_mut().for_each(Sampler::begin_period);
    }

    /// Whether a track that is not in this Period could be in one that begins at `start`.
    fn can_join(&self, input: &InputStage, track: &InputTrack, start: Nanos) -> bool {
        // Audio that comes later than the video has not reached the start yet, and never will have.
        let (queue, behind) = (&track.queue, FURTHEST_BEHIND * (!track.is_stopped()).into());
        let ready = match track.is_sparse() {
            false => !queue.is_empty() && queue.end().max(queue.head() + SAME * 2) + behind > start,
            true => queue.has_started() && track.flow() != Flow::Released,
        };
        // A released pad's last frames go out before those of the pad that has taken its name.
        ready
            && !self
                .all(input)
                .any(|it| it.0.name() == track.name() || it.0.id == track.id)
    }

    /// The video that is about to join a Period without any. Its keyframe will end that Period.
    pub fn joining_video<'a>(
        &self,
        input: &'a InputStage,
        grid: &SegmentGrid,
    ) -> Option<&'a InputTrack> {
        let joins = |it: &&InputTrack| it.is_video() && self.can_join(input, it, grid.start + SAME);
        input.paced().find(joins).filter(|_| !self.has_video(input))
    }

    /// A track that would join or leave if a Period began at `start`.
    pub fn changing<'a>(&self, input: &'a InputStage, start: Nanos) -> Option<&'a InputTrack> {
        let (live, limit) = (self.config.dynamic, self.config.stray_limit());
        input.tracks().iter().find(|track| {
            let (queue, is_released) = (&track.queue, track.flow() == Flow::Released);
            let is_heir = |other: &InputTrack| other.id > track.id && other.name() == track.name();
            match self.get(track.id) {
                None if track.is_video() && queue.start() > Some(start + limit) => false,
                None => self.can_join(input, track, start),
                Some(_) if track.is_sparse() => {
                    queue.format_change().is_some() && queue.is_empty() || live && is_released
                }
                Some(_) if !queue.is_empty() || queue.format_change().is_some() => false,
                // A file stays one Period, unless another pad has taken this one's name.
                Some(_) if !live => is_released && input.tracks().iter().any(is_heir),
                Some(_) if self.config.is_locked() => is_released,
                Some(sampler) => is_released || track.flow() != Flow::Open && sampler.missing() > 0,
            }
        })
    }

    /// Tracks outside the Period keep only what a Period that began at `start` could use.
    pub fn trim_outsiders(&self, input: &mut InputStage, start: Nanos) {
        for track in input.paced_mut().filter(|it| self.get(it.id).is_none()) {
            track.queue.keep_newest_format();
            // Live audio keeps a frame, which shows that it is ready to join.
            let last = if track.is_stopped() {
                Nanos::MAX
            } else {
                track.queue.head()
            };
            track
                .queue
                .discard_before((start + SAME).min(last), Fault::Early);
            // An encoder that obeys will have a keyframe at the next boundary.
            let stale = track.queue.start().is_some_and(|it| it < start - SAME);
            if track.is_video() && stale && track.queue.keyframes.are_obeyed() {
                track.queue.discard_gop(Fault::Early);
            }
        }
    }

    /// Up to when filler has taken the place of the track's frames.
    pub fn filled(&self, id: TrackId, grid: &SegmentGrid) -> Option<Nanos> {
        Some(self.get(id)?.filled()? - grid.offset)
    }

    /// By how much the first of the next segments will start before the grid says, since the one
    /// before it has ended in a hole that was too short for filler.
    pub fn head_start(&self, grid: &SegmentGrid) -> Nanos {
        let ends = self.samplers().iter().filter_map(Sampler::end);
        let early = ends.map(|end| grid.start + grid.offset - end);
        (early.filter(|&it| it <= OUTAGE * 2)).fold(Nanos::ZERO, Nanos::max)
    }

    /// Tells each track which of its frames would come too late. Under epoch lock none may move.
    pub fn tell_filled(&self, input: &mut InputStage, grid: &SegmentGrid) {
        for track in (input.tracks_mut().iter_mut()).filter(|_| !self.config.is_locked()) {
            track.set_filled(self.filled(track.id, grid));
        }
    }

    /// Cuts off the tracks that have reached the planned end at `stop`.
    pub fn stop_at(
        &self,
        input: &mut InputStage,
        stop: Nanos,
        (grid, schedule): (&SegmentGrid, Schedule),
    ) {
        let is_near = stop <= grid.target() + self.config.stray_limit();
        let mut reached = false;
        for sampler in &self.samplers {
            let absent = input
                .get(sampler.id)
                .is_some_and(|it| is_near && stop <= schedule.absent_until(input, it));
            let Some(track) = input.get_mut(sampler.id).filter(|it| !it.is_sparse()) else {
                continue;
            };
            if absent || track.is_past(stop) {
                track.finish_at(stop);
                if absent || track.queue.end() < stop - OUTAGE {
                    track.queue.extend_to(stop);
                }
            }
            reached |= track.is_over() && track.queue.end() >= stop - SAME;
        }
        // Tracks that are silent or outside the Period have nothing to add.
        for track in input.paced_mut().filter(|_| reached) {
            if self.get(track.id).is_none() {
                track.finish_at(Nanos::MIN);
            } else if track.flow() == Flow::Stalled {
                track.finish_at(stop);
            }
        }
    }
}
