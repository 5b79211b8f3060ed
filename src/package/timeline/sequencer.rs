//! Steps through the presentation: opens a Period, has its segments cut and written, and closes it.

use std::sync::Arc;

use super::cutter::{Cutter, Phase};
use super::epoch::EpochTimeline;
use super::policy::{Correction, Placement, Timeline, period_time};
use super::recovery::{self, Late};
use super::schedule::FILL_LEAD;
use super::splices::{self, Splices};
use super::tracks::PeriodTracks;
use super::{sampling, vacancy};
use crate::hls::rules::too_long;
use crate::log::{Log, info};
use crate::package::config::{Addressing, Config};
use crate::package::input::{InputStage, InputTrack, LATEST_TIME, TrackId};
use crate::package::mux::PendingSegment;
use crate::package::resumption::Resumption;
use crate::package::segmenter::{Ending, Remedy, Rules, SAME, SegmentGrid, Segmenter, Wait};
use crate::package::state::{Period, Template};
use crate::package::{compat, segmenter};
use crate::time::{Nanos, WallTime};

/// Audio before the start is kept this far back, to prime the decoder.
const PRIMING: Nanos = Nanos::from_millis(200);

/// A Period that is about to open.
#[derive(Clone, Copy)]
struct Opening {
    /// Its start among the queued frames, and what leads from there to presentation time.
    start: Nanos,
    offset: Nanos,
    template: Template,
}

#[derive(Debug)]
pub struct Sequencer {
    config: Arc<Config>,
    phase: Phase,
    pub cutter: Cutter,
    pub segmenter: Segmenter,
    timeline: Timeline,
    /// Under epoch lock, it decides in place of the segmenter and the timeline.
    epoch: Option<EpochTimeline>,
    log: Log,
}

impl Sequencer {
    pub fn new(config: Arc<Config>, log: Log, now: WallTime) -> Self {
        Self {
            phase: Phase::Starting,
            segmenter: Segmenter::new(config.clone(), log.clone()),
            cutter: Cutter::new(config.clone(), log.clone(), now),
            timeline: Timeline::new(config.clone()),
            epoch: (config.is_locked()).then(|| EpochTimeline::new(config.clone(), log.clone())),
            config,
            log,
        }
    }

    /// That of the open Period.
    pub fn grid(&self) -> Option<&SegmentGrid> {
        match &self.phase {
            Phase::Running(grid) => Some(grid),
            _ => None,
        }
    }

    /// Those of the open Period, if it is live.
    pub fn live_tracks(&self) -> Option<&PeriodTracks> {
        (self.config.dynamic && self.grid().is_some()).then_some(&self.cutter.tracks)
    }

    /// Whether the presentation takes no more media.
    pub fn is_finished(&self) -> bool {
        matches!(self.phase, Phase::Closing(_) | Phase::Finished)
    }

    /// The time in the queues at which the planned end cuts the input off.
    pub fn planned_stop(&self) -> Option<Nanos> {
        self.cutter.planned_stop(self.grid()?)
    }

    fn splices(&self) -> Option<Splices<'_>> {
        let splices = Splices {
            publisher: &self.cutter.publisher,
            tracks: &self.cutter.tracks,
            grid: self.grid()?,
        };
        splices.wanted(&self.config)
    }

    /// The times in the queues at which ad breaks want a keyframe and a Period.
    pub fn splice_times(&self, input: &InputStage) -> Vec<Nanos> {
        (self.splices()).map_or_else(Vec::new, |it| it.times(input).collect())
    }

    /// Does all that the queued frames and the time allow, and says what it then waits for.
    pub fn advance(&mut self, input: &mut InputStage, now: WallTime) -> Option<(TrackId, Nanos)> {
        let wait = loop {
            let done = match (self.phase, &mut self.epoch) {
                (Phase::Starting, Some(epoch)) => {
                    (epoch.begin(&mut self.cutter, input, now)).map(|next| self.phase = next)
                }
                (Phase::Running(grid), Some(epoch)) => {
                    (epoch.cut(grid, &mut self.cutter, input, now)).map(|next| self.phase = next)
                }
                (Phase::Starting, None) => self.begin(input, now),
                (Phase::Running(grid), None) => self.cut(grid, input, now),
                (Phase::Closing(at), _) if at <= now => {
                    self.phase = self
                        .cutter
                        .publisher
                        .finish(now)
                        .map_or(Phase::Finished, Phase::Closing);
                    Ok(())
                }
                (Phase::Closing(_) | Phase::Finished, _) => Err(Wait::Undecided),
            };
            if let Err(wait) = done {
                break wait;
            }
        };
        input.report_faults(false, &mut self.cutter.publisher.batch, now);
        input.retire(|id| self.cutter.tracks.get(id).is_some());
        if matches!(self.phase, Phase::Starting) {
            vacancy::fill(&mut self.cutter.publisher, now);
        }
        self.cutter.publisher.commit(now);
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
            let splice = self.splices().and_then(|it| it.chunk_limit(input));
            (self.cutter).send_chunks(arrived, (&grid, splice), input, now);
        }
    }

    /// When something is due even if no frame comes. `awaited` is what `advance` has returned.
    pub fn deadline(
        &self,
        input: &InputStage,
        awaited: Option<(TrackId, Nanos)>,
        now: WallTime,
    ) -> Option<WallTime> {
        let (publisher, state) = (&self.cutter.publisher, self.cutter.publisher.state());
        let own = match self.phase {
            Phase::Closing(at) => Some(at),
            Phase::Running(grid) if self.config.dynamic => {
                let time = awaited
                    .filter(|_| self.epoch.is_none())
                    .map_or(grid.target(), |it| it.1);
                let time = time.min(self.planned_stop().unwrap_or(Nanos::MAX));
                let is_awaited =
                    |it: &&InputTrack| awaited.is_none_or(|(id, _)| id == it.id) && !it.is_over();
                let tracks = self.cutter.tracks.paced(input).filter(is_awaited);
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

    /// Opens a Period once the first keyframes have shown their pattern.
    fn begin(&mut self, input: &mut InputStage, now: WallTime) -> Result<(), Wait> {
        input.skip_to_keyframes();
        let state = self.cutter.publisher.state();
        let end = self
            .cutter
            .publisher
            .planned_end()
            .filter(|_| self.config.dynamic && !state.periods.is_empty());
        let is_over = end.is_some_and(|end| now - state.availability_start >= end - FILL_LEAD)
            || input.leader().is_none() && input.has_ended();
        if !is_over {
            let template =
                self.segmenter
                    .first_template(input, &mut self.cutter.publisher.batch, now)?;
            if self.open_afresh(template, input, now) {
                return Ok(());
            }
        }
        self.phase = self.cutter.finish(Vec::new(), input, now);
        Ok(())
    }

    /// Opens a Period with frames that do not follow on from the last one's. False if it would
    /// start after the planned end.
    fn open_afresh(&mut self, template: Template, input: &mut InputStage, now: WallTime) -> bool {
        let state = self.cutter.publisher.state();
        let Some(start) = self
            .segmenter
            .start_with_lead(input, template, state.periods.is_empty())
        else {
            return false;
        };
        let end = self.cutter.publisher.planned_end().unwrap_or(LATEST_TIME);
        let (place, reason) = match self.timeline.place(state, input, start, now) {
            Placement::First(availability_start) => {
                input.discard_sound_before(start - PRIMING);
                let media_time_offset = compat::media_time_offset(&self.config, input, start);
                self.cutter
                    .publisher
                    .begin(availability_start, media_time_offset);
                (Nanos::ZERO, "the presentation starts")
            }
            Placement::At(place) if place >= end => return false,
            Placement::At(place) => {
                input.discard_sound_before(start);
                (place, "the input goes on after a break or a restart")
            }
        };
        self.cutter.tracks.restart();
        self.segmenter.forget();
        self.timeline.forget();
        if self.continue_period(start, place, template, input, now) {
            return true;
        }
        let last = vacancy::fill_and_close(&mut self.cutter.publisher, place, now);
        let opening = Opening {
            start,
            offset: place - start,
            template,
        };
        self.open(opening, reason, input, now);
        self.cutter.publisher.release(last, true, now);
        true
    }

    /// Goes on in a Period that was resumed, if the tracks and the keyframes are as they were. The
    /// frames from `start` on are put at its first segment boundary from `place` on.
    fn continue_period(
        &mut self,
        start: Nanos,
        place: Nanos,
        template: Template,
        input: &InputStage,
        now: WallTime,
    ) -> bool {
        let Some(place) = self
            .timeline
            .place_in_period(self.cutter.publisher.live_period(), place)
        else {
            return false;
        };
        let (offset, state) = (place - start, self.cutter.publisher.state());
        let mut tracks = PeriodTracks::new(self.config.clone());
        tracks.open_period(input, start, (offset, state.media_time_offset));
        let is_in_time = self
            .cutter
            .publisher
            .planned_end()
            .is_none_or(|end| place < end);
        if !is_in_time
            || !self.cutter.publisher.can_continue(
                &Vec::from_iter(tracks.all(input)),
                template,
                now,
            )
        {
            return false;
        }
        info!(
            self.log,
            "the resumed Period goes on at {place}: its tracks are as they were"
        );
        let last = vacancy::fill_to(&mut self.cutter.publisher, place, now);
        self.cutter.publisher.release(last, false, now);
        self.cutter
            .publisher
            .continue_with(tracks.samplers_mut(), input);
        self.cutter.tracks = tracks;
        self.segmenter.align_keyframes(start, template.duration);
        self.run(start, offset, template, input);
        true
    }

    /// Takes over from a sink that stopped without finishing.
    pub fn resume(&mut self, earlier: Resumption, now: WallTime) {
        self.cutter.publisher.resume(earlier, now);
        vacancy::catch_up(&mut self.cutter.publisher, now);
    }

    /// Ends the open Period where the `next` begins among the frames, and opens that `gap` later.
    fn reopen(
        &mut self,
        (mut next, gap): (Opening, Nanos),
        reason: &str,
        input: &mut InputStage,
        now: WallTime,
    ) {
        let end = period_time(next.start + next.offset);
        self.cutter
            .publisher
            .edit_period(|period| period.close(end));
        for track in input.tracks_mut() {
            track.queue.next_format();
        }
        if gap > Nanos::ZERO {
            self.cutter.tracks.restart();
        }
        next.offset += gap;
        self.open(next, reason, input, now);
    }

    fn open(&mut self, opening: Opening, reason: &str, input: &InputStage, now: WallTime) {
        let Opening {
            start,
            offset,
            template,
        } = opening;
        let media_time_offset = self.cutter.publisher.state().media_time_offset;
        self.cutter
            .tracks
            .open_period(input, start, (offset, media_time_offset));
        let place = period_time(start + offset);
        self.segmenter
            .align_keyframes(place - offset, template.duration);
        if self.cutter.tracks.paced(input).next().is_none() {
            info!(
                self.log,
                "there is no audio or video from {place} on: {reason}"
            );
            return self.phase = Phase::Starting;
        }
        let state = self.cutter.publisher.state();
        let (id, number) = (state.next_period, self.timeline.start_number(state, place));
        let duration = template.duration.nanos();
        let tracks = Vec::from_iter(self.cutter.tracks.all(input));
        let addressing = if template.timeline {
            "a timeline"
        } else {
            "numbers"
        };
        info!(
            self.log,
            "Period p{id} begins at {place} with segment {number}, {addressing} for segments of {duration} and {:?}: {reason}",
            Vec::from_iter(tracks.iter().map(|it| it.0.name()))
        );
        self.cutter
            .publisher
            .open_period(&tracks, place, (number, template), now);
        self.run(place - offset, offset, template, input);
    }

    fn run(&mut self, start: Nanos, offset: Nanos, template: Template, input: &InputStage) {
        let video = self.cutter.tracks.paced(input).find(|it| it.is_video());
        let key = video.and_then(|it| it.queue.start());
        let grid = SegmentGrid::new(&self.config, start, offset, template, key);
        self.phase = Phase::Running(grid);
    }

    /// Ends the next segments, or first deals with whatever stands in the way of that.
    fn cut(
        &mut self,
        mut grid: SegmentGrid,
        input: &mut InputStage,
        now: WallTime,
    ) -> Result<(), Wait> {
        self.cutter.tracks.tell_filled(input, &grid);
        splices::list_due(
            &mut self.cutter.publisher,
            (&self.cutter.tracks, &grid),
            input,
            now,
        );
        if self.make_room_for_late_frames(grid, input, now)
            || self.abandon_if_overslept(grid, input, now)
        {
            return Ok(());
        }
        let schedule = self.cutter.schedule(&grid, now);
        if let Some(stop) = self.planned_stop() {
            self.cutter.tracks.stop_at(input, stop, (&grid, schedule));
        }
        let correction = self.timeline.correction(&grid);
        let gap = match correction {
            Some((Correction::Gap(gap), _)) => Some(gap),
            _ => None,
        };
        let splice = self.splices().and_then(|it| it.period_end(input));
        let joining = self.cutter.tracks.joining_video(input, &grid);
        let rotates = self.cutter.are_keys_outdated(input, now);
        let rules = Rules {
            limit: self.config.stray_limit(),
            closing: gap.is_some()
                || rotates
                || self.cutter.tracks.changing(input, grid.target()).is_some(),
            period_ends: (joining.and_then(|it| it.queue.start()).into_iter())
                .chain(splice)
                .min(),
            too_long: (self.cutter.publisher.state().target_duration())
                .map(|it| too_long(it) - self.cutter.tracks.head_start(&grid)),
            live: self.config.dynamic,
        };
        let views = Vec::from_iter(sampling::views(
            self.cutter.tracks.samplers(),
            input,
            schedule,
        ));
        let boundary = match segmenter::plan(&views, &grid, rules, &self.log) {
            Err(Wait::NoKeyframe(track)) => {
                self.leave_grid(grid, track, input, now);
                return Ok(());
            }
            planned => planned?,
        };
        if boundary.ending == Ending::Regular {
            if sampling::is_empty(&self.cutter.tracks, input, &boundary)
                && self.cross_hole(grid, input, now)
            {
                return Ok(());
            }
            // A track that has been left behind says nothing about the clock.
            let flowing = self
                .cutter
                .tracks
                .paced(input)
                .filter(|it| !it.is_stopped() && it.queue.head() >= grid.start);
            if let Some(lag) = flowing
                .filter_map(|it| schedule.lag(it))
                .max()
                .filter(|_| rules.live)
            {
                self.timeline.observe(lag, now);
            }
        }
        self.cutter.note_outage(&grid, input, now);
        let before = grid;
        let segments = self
            .cutter
            .finish_segments(&mut grid, &boundary, input, now);
        if boundary.ending == Ending::Drained {
            self.after_drain(grid, segments, input, now);
            return Ok(());
        }
        self.segmenter.note(&before, &boundary);
        // After a gap, nothing would show that frames come for a place that has been filled.
        let is_filled = |it: &InputTrack| self.cutter.tracks.filled(it.id, &grid).is_some();
        let is_put_off = gap.is_some() && self.cutter.tracks.paced(input).all(is_filled);
        let (correction, gap) = (
            correction.filter(|_| !is_put_off),
            gap.filter(|_| !is_put_off),
        );
        if let Some((correction, warning)) = correction {
            match correction {
                Correction::Delay(by) => grid.delay(by),
                Correction::Tolerate(lead) => self.timeline.tolerate(lead),
                Correction::MoveStart(by) => self
                    .cutter
                    .publisher
                    .move_start(self.cutter.publisher.state().availability_start - by, now),
                Correction::Gap(_) => {}
            }
            self.cutter.publisher.batch.warn(warning);
            self.timeline.forget();
        }
        self.phase = Phase::Running(grid);
        self.cutter.tracks.trim_outsiders(input, boundary.first_key);
        let mut template = self.segmenter.next_template(&grid, input);
        let is_splice = splice.is_some_and(|it| it <= boundary.time + SAME);
        template.timeline |= is_splice
            && self
                .segmenter
                .splice_needs_timeline(&before, &boundary, input);
        let reason = match self.cutter.tracks.changing(input, boundary.first_key) {
            _ if is_splice => Some("an ad break begins or ends".to_owned()),
            Some(track) if self.cutter.tracks.get(track.id).is_none() => {
                Some(format!("{} joins", track.name()))
            }
            _ if boundary.ending == Ending::Format => Some("a track's format changes".to_owned()),
            Some(track) => Some(format!("{} leaves or changes", track.name())),
            None if rotates => Some("the keys change".to_owned()),
            None if grid.overdue.is_some() => Some("a keyframe has missed the grid".to_owned()),
            None if template != grid.template => Some("the keyframes are regular again".to_owned()),
            None => gap.map(|gap| format!("the input has fallen {gap} behind the clock")),
        };
        if let Some(reason) = &reason {
            // The new Period starts where the segments so far end, whatever comes after them.
            let (start, offset) = (boundary.first_key + grid.start - boundary.time, grid.offset);
            let next = Opening {
                start,
                offset,
                template,
            };
            self.reopen((next, gap.unwrap_or_default()), reason, input, now);
        }
        self.cutter
            .publisher
            .release(segments, reason.is_some(), now);
        Ok(())
    }

    /// A track has no keyframe near the grid point.
    fn leave_grid(
        &mut self,
        mut grid: SegmentGrid,
        id: TrackId,
        input: &mut InputStage,
        now: WallTime,
    ) {
        let due = grid.start + grid.template.duration.nanos();
        let limit = self.config.stray_limit();
        let track = input.get_mut(id).filter(|_| self.config.dynamic);
        if track.is_some_and(|it| it.queue.drop_gop_after_loss(due, limit)) {
            return;
        }
        let name = input.get(id).map_or("", InputTrack::name);
        let (sent, batch) = (
            self.cutter.tracks.have_sent_chunks(),
            &mut self.cutter.publisher.batch,
        );
        match self.segmenter.remedy(&grid, (name, sent), input, batch) {
            Remedy::List => {
                grid.list_segments(None);
                self.cutter.publisher.edit_period(Period::list_segments);
            }
            Remedy::RunOver(duration) => grid.run_over(duration),
            Remedy::NewPeriod(template) => {
                let next = Opening {
                    start: grid.start,
                    offset: grid.offset,
                    template,
                };
                return self.reopen(
                    (next, Nanos::ZERO),
                    "a keyframe has missed the grid",
                    input,
                    now,
                );
            }
        }
        self.phase = Phase::Running(grid);
    }

    /// Leaves a gap if the next frame of any track is too far away for filler. True if it has.
    fn cross_hole(&mut self, mut grid: SegmentGrid, input: &mut InputStage, now: WallTime) -> bool {
        let Some(next) = recovery::end_of_long_hole(&self.cutter.tracks, input, &grid) else {
            return false;
        };
        let length = next - grid.start;
        self.cutter.publisher.batch.warn(format!(
            "no track has anything for {length}, which is left as a gap"
        ));
        if self.config.dynamic || self.config.addressing == Addressing::Number {
            self.after_drain(grid, Vec::new(), input, now);
        } else {
            grid.list_segments(Some(next));
            self.phase = Phase::Running(grid);
            self.cutter.tracks.restart();
            self.cutter.publisher.edit_period(Period::list_segments);
        }
        true
    }

    /// If frames have come whose place has been filled, all tracks go on whole segments later. So
    /// nothing is lost, and sync, grid and Period stay. True if anything has changed.
    fn make_room_for_late_frames(
        &mut self,
        mut grid: SegmentGrid,
        input: &mut InputStage,
        now: WallTime,
    ) -> bool {
        let schedule = self.cutter.schedule(&grid, now);
        let (name, delay) = match recovery::late_frames(&self.cutter.tracks, input, &grid, schedule)
        {
            None => return false,
            Some(Late::Discard(id, until)) => {
                return input
                    .get_mut(id)
                    .is_some_and(|it| it.queue.discard_late(until));
            }
            Some(Late::Delay(name, delay)) => (name, delay),
        };
        self.cutter.publisher.batch.warn(format!(
            "{name}: frames have come after their place was filled, so all tracks go on {delay} later"
        ));
        grid.delay(delay);
        self.timeline.forget();
        self.cutter.complete_open_segments(&mut grid, input, now);
        self.phase = Phase::Running(grid);
        true
    }

    /// Leaves a Period that is too far behind the clock to be filled. True if it has.
    fn abandon_if_overslept(
        &mut self,
        mut grid: SegmentGrid,
        input: &mut InputStage,
        now: WallTime,
    ) -> bool {
        if !recovery::is_overslept(
            &self.cutter.tracks,
            input,
            &grid,
            self.cutter.schedule(&grid, now),
        ) {
            return false;
        }
        self.cutter.note_outage(&grid, input, now);
        self.cutter.complete_open_segments(&mut grid, input, now);
        info!(
            self.log,
            "the Period is too far behind the clock to be filled, so it is left"
        );
        let open = input.paced_mut().filter(|it| !it.is_over());
        open.for_each(InputTrack::stall);
        self.phase = Phase::Starting;
        true
    }

    /// Every track has run out: the presentation ends, goes on after a gap, or waits.
    fn after_drain(
        &mut self,
        grid: SegmentGrid,
        last: Vec<PendingSegment>,
        input: &mut InputStage,
        now: WallTime,
    ) {
        input.skip_to_keyframes();
        self.phase = Phase::Starting;
        let goes_on = self
            .cutter
            .tracks
            .paced(input)
            .any(|it| !it.queue.is_empty());
        let ends = input.has_ended() && input.leader().is_none();
        if goes_on || ends || !self.config.dynamic {
            // The Period must not end before its last sample does.
            let end = (grid.start + grid.offset - Nanos(10)).ceil_to(Nanos::MICROSECOND);
            self.cutter
                .publisher
                .edit_period(|period| period.close(end));
        }
        match ends || goes_on && !self.open_afresh(grid.template, input, now) {
            true => self.phase = self.cutter.finish(last, input, now),
            false => self.cutter.publisher.release(last, goes_on, now),
        }
    }
}
