//! Steps through the presentation: has its timeline open a Period, cut its segments, and close it.

use std::sync::Arc;

use super::arrival::ArrivalTimeline;
use super::cutter::{Cutter, Phase};
use super::epoch::EpochTimeline;
use super::schedule::FILL_LEAD;
use super::tracks::PeriodTracks;
use super::vacancy;
use crate::log::Log;
use crate::package::config::Config;
use crate::package::input::{InputStage, InputTrack, KeyframeGrid, TrackId};
use crate::package::publisher::Publisher;
use crate::package::resumption::Resumption;
use crate::package::segmenter::{SegmentGrid, Wait};
use crate::package::state::PresentationState;
use crate::time::{Nanos, WallTime};

/// The policy that decides where Periods and segments begin.
#[derive(Debug)]
enum Timeline {
    Arrival(ArrivalTimeline),
    Epoch(EpochTimeline),
}

#[derive(Debug)]
pub struct Sequencer {
    config: Arc<Config>,
    phase: Phase,
    timeline: Timeline,
    cutter: Cutter,
}

impl Sequencer {
    pub fn new(config: Arc<Config>, log: Log, now: WallTime) -> Self {
        Self {
            phase: Phase::Starting,
            cutter: Cutter::new(config.clone(), log.clone(), now),
            timeline: match config.is_locked() {
                true => Timeline::Epoch(EpochTimeline::new(config.clone(), log)),
                false => Timeline::Arrival(ArrivalTimeline::new(config.clone(), log)),
            },
            config,
        }
    }

    /// Takes over from a sink that stopped without finishing.
    pub fn resume(&mut self, earlier: Resumption, now: WallTime) {
        self.publisher().resume(earlier, now);
        vacancy::catch_up(self.publisher(), now);
    }

    pub fn publisher(&mut self) -> &mut Publisher {
        &mut self.cutter.publisher
    }

    pub fn state(&self) -> &PresentationState {
        self.cutter.state()
    }

    pub fn has_output(&self) -> bool {
        !self.cutter.publisher.batch.is_empty()
    }

    /// That of the open Period.
    pub fn grid(&self) -> Option<&SegmentGrid> {
        match &self.phase {
            Phase::Running(grid) => Some(grid),
            _ => None,
        }
    }

    /// Where the encoders should put their keyframes, if a picture lasts `frame`.
    pub fn keyframe_grid(&self, frame: Nanos) -> KeyframeGrid {
        match &self.timeline {
            Timeline::Arrival(it) => it.keyframe_grid(),
            Timeline::Epoch(_) => KeyframeGrid::of_epoch(self.config.segment_duration, frame),
        }
    }

    /// Those of the last Period.
    pub fn tracks(&self) -> &PeriodTracks {
        &self.cutter.tracks
    }

    /// Those of the open Period, if it is live.
    pub fn live_tracks(&self) -> Option<&PeriodTracks> {
        (self.config.dynamic && self.grid().is_some()).then_some(self.tracks())
    }

    /// Whether the presentation takes no more media.
    pub fn is_finished(&self) -> bool {
        matches!(self.phase, Phase::Closing(_) | Phase::Finished)
    }

    /// The time in the queues at which the planned end cuts the input off.
    pub fn planned_stop(&self) -> Option<Nanos> {
        self.cutter.planned_stop(self.grid()?)
    }

    /// The times in the queues at which ad breaks want a keyframe and a Period.
    pub fn splice_times(&self, input: &InputStage) -> Vec<Nanos> {
        let splices = self.grid().and_then(|it| self.cutter.splices(it));
        splices.map_or_else(Vec::new, |it| it.times(input).collect())
    }

    /// Does all that the queued frames and the time allow, and says what it then waits for.
    pub fn advance(&mut self, input: &mut InputStage, now: WallTime) -> Option<(TrackId, Nanos)> {
        let cutter = &mut self.cutter;
        let wait = loop {
            let next = match (self.phase, &mut self.timeline) {
                (Phase::Starting, Timeline::Arrival(it)) => it.begin(cutter, input, now),
                (Phase::Starting, Timeline::Epoch(it)) => it.begin(cutter, input, now),
                (Phase::Running(grid), Timeline::Arrival(it)) => it.cut(grid, cutter, input, now),
                (Phase::Running(grid), Timeline::Epoch(it)) => it.cut(grid, cutter, input, now),
                (Phase::Closing(at), _) if at <= now => Ok(cutter.publisher.finish(now).into()),
                (Phase::Closing(_) | Phase::Finished, _) => Err(Wait::Undecided),
            };
            match next {
                Ok(phase) => self.phase = phase,
                Err(wait) => break wait,
            }
        };
        input.report_faults(false, &mut cutter.publisher.batch, now);
        input.retire(|id| cutter.tracks.get(id).is_some());
        if matches!(self.phase, Phase::Starting) {
            vacancy::fill(&mut cutter.publisher, now);
        }
        cutter.publisher.commit(now);
        let Wait::Until(id, time) = wait else {
            return None;
        };
        let grid = self.grid().copied();
        self.cutter.wait_for((id, time), grid.as_ref(), input);
        Some((id, time))
    }

    /// Sends the chunks that are complete now that the track `arrived` has had a frame.
    pub fn send_chunks(&mut self, arrived: TrackId, input: &mut InputStage, now: WallTime) {
        if let Some(&grid) = self.grid().filter(|grid| grid.chunked) {
            self.cutter.send_chunks(arrived, &grid, input, now);
        }
    }

    /// When something is due even if no frame comes. `awaited` is what `advance` has returned.
    pub fn deadline(
        &self,
        input: &InputStage,
        awaited: Option<(TrackId, Nanos)>,
        now: WallTime,
    ) -> Option<WallTime> {
        let (publisher, state) = (&self.cutter.publisher, self.state());
        let own = match self.phase {
            Phase::Closing(at) => Some(at),
            Phase::Running(grid) if self.config.dynamic => {
                let time = awaited
                    .filter(|_| !self.config.is_locked())
                    .map_or(grid.target(), |it| it.1);
                let time = time.min(self.planned_stop().unwrap_or(Nanos::MAX));
                let is_awaited =
                    |it: &&InputTrack| awaited.is_none_or(|(id, _)| id == it.id) && !it.is_over();
                let tracks = self.tracks().paced(input).filter(is_awaited);
                let absent = tracks.map(|it| input.watchdog.absence_time(it)).min();
                absent.map(|absent| absent.max(self.cutter.schedule(&grid, now).overdue(time)))
            }
            Phase::Starting if self.config.dynamic && !state.periods.is_empty() => {
                let end = publisher
                    .planned_end()
                    .map(|end| state.availability_start + end - FILL_LEAD);
                end.into_iter().chain(vacancy::fill_time(publisher)).min()
            }
            _ => return None,
        };
        own.into_iter().chain(publisher.deadline()).min()
    }
}
