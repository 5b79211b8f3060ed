//! Makes segments and chunks of the queued frames, wherever a policy has put their boundaries.

use std::sync::Arc;

use super::schedule::Schedule;
use super::splices::Splices;
use super::tracks::PeriodTracks;
use super::{sampling, vacancy};
use crate::log::{Log, debug, info};
use crate::package::config::{AdMarkers, Config};
use crate::package::error::Error;
use crate::package::events::Horizon;
use crate::package::input::{InputStage, TrackId};
use crate::package::mux::{PendingSegment, with_formats};
use crate::package::publisher::Publisher;
use crate::package::segmenter::{Boundary, Ending, SAME, SegmentGrid};
use crate::package::state::{Period, PresentationState};
use crate::time::{Nanos, WallTime};

#[derive(Clone, Copy, Debug)]
pub enum Phase {
    /// Collecting frames for a Period: the first, or one after a time with no tracks.
    Starting,
    Running(SegmentGrid),
    /// The stream has ended, and the static MPD is written at this time.
    Closing(WallTime),
    Finished,
}

/// From the time at which the next of the closing documents is due.
impl From<Option<WallTime>> for Phase {
    fn from(again: Option<WallTime>) -> Self {
        again.map_or(Self::Finished, Self::Closing)
    }
}

#[derive(Debug)]
pub struct Cutter {
    pub config: Arc<Config>,
    pub tracks: PeriodTracks,
    pub publisher: Publisher,
    /// What the segments in the making have last waited for.
    awaited: Option<(TrackId, Nanos)>,
    lacks_keys: bool,
    pub log: Log,
}

impl Cutter {
    pub fn new(config: Arc<Config>, log: Log, now: WallTime) -> Self {
        Self {
            tracks: PeriodTracks::new(config.clone()),
            publisher: Publisher::new(config.clone(), log.clone(), now),
            awaited: None,
            lacks_keys: false,
            config,
            log,
        }
    }

    pub fn state(&self) -> &PresentationState {
        self.publisher.state()
    }

    pub fn warn(&mut self, text: String) {
        self.publisher.batch.warn(text);
    }

    /// `None` unless ad breaks get Periods.
    pub fn splices<'a>(&'a self, grid: &'a SegmentGrid) -> Option<Splices<'a>> {
        (self.config.ad_markers == AdMarkers::Periods).then_some(Splices {
            publisher: &self.publisher,
            tracks: &self.tracks,
            grid,
        })
    }

    pub fn schedule(&self, grid: &SegmentGrid, now: WallTime) -> Schedule {
        Schedule::new(&self.config, self.publisher.state(), grid, now)
    }

    /// The time in the queues at which the planned end cuts the input off.
    pub fn planned_stop(&self, grid: &SegmentGrid) -> Option<Nanos> {
        Some(self.publisher.planned_end()? - grid.offset)
    }

    /// Nothing can be done before this track has passed this time.
    pub fn wait_for(
        &mut self,
        (id, time): (TrackId, Nanos),
        grid: Option<&SegmentGrid>,
        input: &InputStage,
    ) {
        if self.awaited.replace((id, time)) != self.awaited
            && let Some(name) = input.get(id).map(|it| it.name())
        {
            match grid.map(|grid| time + grid.offset) {
                Some(time) => debug!(self.log, "the segments wait for {name} to pass {time}"),
                None => debug!(self.log, "the Period waits for more of {name}"),
            }
        }
    }

    /// Tracks that would get no new key go on with their old ones, and that is said once.
    pub fn are_keys_outdated(&mut self, input: &InputStage, now: WallTime) -> bool {
        let tracks = with_formats(self.tracks.all(input));
        let outcome = self.publisher.keyring().is_outdated(tracks, now);
        if !std::mem::replace(&mut self.lacks_keys, outcome.is_err())
            && let Err(error) = &outcome
        {
            self.warn(format!("the keys stay as they are: {error}"));
        }
        outcome == Ok(true)
    }

    /// Makes segments of the frames up to `boundary`, and moves the grid on.
    pub fn finish_segments(
        &mut self,
        grid: &mut SegmentGrid,
        boundary: &Boundary,
        input: &mut InputStage,
        now: WallTime,
    ) -> Vec<PendingSegment> {
        let (dynamic, before) = (self.config.dynamic, *grid);
        let is_filling = self.tracks.is_filling();
        let is_drained = boundary.ending == Ending::Drained;
        if is_drained
            && sampling::is_empty(&self.tracks, input, boundary)
            && !(is_filling && boundary.time > grid.start)
        {
            grid.pass(boundary.time, boundary.audio);
            return Vec::new();
        }
        self.place_events(grid, (boundary.time, true), input, now);
        let (parts, interval) = sampling::take_segments(
            &mut self.tracks,
            input,
            (grid, boundary),
            &self.config,
            &self.log,
        );
        // Under epoch lock, the MPD says only what a twin that starts later can know too.
        for (track, sampler) in (self.tracks.all(input)).filter(|_| !self.config.is_locked()) {
            self.publisher.review(track, sampler, is_drained, now);
        }
        if boundary.first_key < boundary.time - SAME {
            self.publisher.edit_period(Period::mark_unaligned);
        }
        let state = self.publisher.state();
        let advertised = if before.template.timeline {
            interval.1
        } else {
            before.target() + before.offset
        };
        // Before the first MPD, nobody can have asked.
        let is_awaited = dynamic && state.mpd.modified.is_some();
        let late =
            (now - state.availability_start - advertised).max(Nanos::ZERO) * is_awaited.into();
        let awaited = self.awaited.take().and_then(|(id, _)| input.get(id));
        if late > Nanos::ZERO {
            let cause = self.schedule(&before, now).cause_of_delay(awaited);
            info!(
                self.log,
                "the segments that end at {advertised} are {late} late: {cause}"
            );
        }
        self.publisher.finish_segments(&parts, interval, late)
    }

    /// Sends the chunks that are complete now that the track `arrived` has had a frame. None
    /// reaches a splice.
    pub fn send_chunks(
        &mut self,
        arrived: TrackId,
        grid: &SegmentGrid,
        input: &mut InputStage,
        now: WallTime,
    ) {
        let splice = self.splices(grid).and_then(|it| it.chunk_limit(input));
        let stop = self.planned_stop(grid).into_iter().chain(splice).min();
        let times = (grid, self.schedule(grid, now), stop.unwrap_or(Nanos::MAX));
        let part_target = self.publisher.state().part_target(&self.config);
        for index in 0..self.tracks.samplers().len() {
            while let Some(part) = sampling::take_chunk(
                &mut self.tracks,
                input,
                (index, arrived),
                times,
                (&self.config, part_target),
            ) {
                let head = input
                    .get(part.track)
                    .map_or(grid.start, |it| it.queue.head());
                self.place_events(grid, (head, false), input, now);
                self.publisher.write_chunk(&part);
                self.tracks.tell_filled(input, grid);
            }
        }
    }

    fn place_events(
        &mut self,
        grid: &SegmentGrid,
        (end, at_boundary): (Nanos, bool),
        input: &InputStage,
        now: WallTime,
    ) {
        let shift = self.tracks.paced(input).next().map(|it| it.offset());
        let horizon = Horizon {
            interval: (grid.start, end),
            at_boundary,
            offsets: (shift.unwrap_or_default(), grid.offset),
            undecided: input.tracks().iter().any(|it| it.repair.is_undecided()),
        };
        self.publisher.place_events(horizon, now);
    }

    /// Ends the segments whose chunks have begun to go out.
    pub fn complete_open_segments(
        &mut self,
        grid: &mut SegmentGrid,
        input: &mut InputStage,
        now: WallTime,
    ) {
        if self.tracks.have_sent_chunks() {
            let boundary =
                Boundary::at(grid.target(), self.tracks.samplers().len(), Ending::Regular);
            let segments = self.finish_segments(grid, &boundary, input, now);
            self.publisher.release(segments, false, now);
        }
    }

    /// Says so if the next segments are filled because the whole input has stopped.
    pub fn note_outage(&mut self, grid: &SegmentGrid, input: &mut InputStage, now: WallTime) {
        let (schedule, paced) = (self.schedule(grid, now), self.tracks.paced(input));
        let end = paced.clone().map(|it| it.queue.end()).max();
        let end = end.unwrap_or_default() + grid.offset;
        let is_absent = { paced }.any(|it| schedule.absent_until(input, it) >= grid.target());
        if is_absent && input.is_quiet(now) && input.watchdog.note_stop() {
            self.warn(format!(
                "the input has stopped at {end}; segments are filled with silence and a still \
                 picture until it goes on"
            ));
        }
    }

    /// Ends the presentation with `last` as its last segments.
    pub fn finish(
        &mut self,
        mut last: Vec<PendingSegment>,
        input: &mut InputStage,
        now: WallTime,
    ) -> Phase {
        input.report_faults(true, &mut self.publisher.batch, now);
        if self.publisher.state().periods.iter().all(Period::is_empty) {
            self.publisher.batch.fail(Error::NoMedia);
            return Phase::Finished;
        }
        last.extend(vacancy::fill_to_the_end(&mut self.publisher, now));
        let reason = if input.has_ended() {
            "the input has ended"
        } else {
            "the planned end has come"
        };
        info!(
            self.log,
            "the presentation ends at {}: {reason}",
            self.publisher.state().reached()
        );
        for track in input.tracks_mut() {
            track.finish_at(Nanos::MIN);
        }
        self.publisher.end(last, now).into()
    }
}
