//! The ordinary policy. The presentation starts when the first frames arrive, and its Periods and
//! segments adapt to all that the input does after that.

use std::sync::Arc;

use super::anchor::{Anchor, Correction, Placement};
use super::cutter::{Cutter, Phase};
use super::opening::Opening;
use super::schedule::{FILL_LEAD, Schedule};
use super::{recovery, sampling, splices, vacancy};
use crate::hls::rules::too_long;
use crate::log::Log;
use crate::package::config::{Addressing, Config};
use crate::package::input::{InputStage, InputTrack, KeyframeGrid, LATEST_TIME, TrackId};
use crate::package::mux::PendingSegment;
use crate::package::segmenter::{
    Boundary, Ending, Remedy, Rules, SAME, SegmentGrid, Segmenter, Wait,
};
use crate::package::state::{Period, Template};
use crate::package::{compat, segmenter};
use crate::time::{Nanos, WallTime};

/// Audio before the start is kept this far back, to prime the decoder.
const PRIMING: Nanos = Nanos::from_millis(200);

/// What may end the Period at its next boundary, apart from the tracks.
#[derive(Clone, Copy)]
struct Causes {
    /// How much later the next Period must begin, for the sake of the clock.
    gap: Option<Nanos>,
    splice: Option<Nanos>,
    new_keys: bool,
}

#[derive(Debug)]
pub struct ArrivalTimeline {
    config: Arc<Config>,
    segmenter: Segmenter,
    anchor: Anchor,
}

impl ArrivalTimeline {
    pub fn new(config: Arc<Config>, log: Log) -> Self {
        Self {
            segmenter: Segmenter::new(config.clone(), log),
            anchor: Anchor::new(config.clone()),
            config,
        }
    }

    pub fn keyframe_grid(&self) -> KeyframeGrid {
        self.segmenter.keyframe_grid()
    }

    /// Opens a Period once the first keyframes have shown their pattern.
    pub fn begin(
        &mut self,
        cutter: &mut Cutter,
        input: &mut InputStage,
        now: WallTime,
    ) -> Result<Phase, Wait> {
        input.skip_to_keyframes();
        let (state, end) = (cutter.state(), cutter.publisher.planned_end());
        let end = end.filter(|_| self.config.dynamic && !state.periods.is_empty());
        let is_over = end.is_some_and(|end| now - state.availability_start >= end - FILL_LEAD)
            || input.leader().is_none() && input.has_ended();
        if !is_over {
            let batch = &mut cutter.publisher.batch;
            let template = self.segmenter.first_template(input, batch, now)?;
            if let Some(phase) = self.open_afresh(template, cutter, input, now) {
                return Ok(phase);
            }
        }
        Ok(cutter.finish(Vec::new(), input, now))
    }

    /// Opens a Period with frames that do not follow on from the last one's. `None` if it would
    /// start after the planned end.
    fn open_afresh(
        &mut self,
        template: Template,
        cutter: &mut Cutter,
        input: &mut InputStage,
        now: WallTime,
    ) -> Option<Phase> {
        let state = cutter.state();
        let start = (self.segmenter).start_with_lead(input, template, state.periods.is_empty())?;
        let end = cutter.publisher.planned_end().unwrap_or(LATEST_TIME);
        let (place, reason) = match self.anchor.place(state, input, start, now) {
            Placement::First(availability_start) => {
                input.discard_sound_before(start - PRIMING);
                let media_time_offset = compat::media_time_offset(&self.config, input, start);
                cutter
                    .publisher
                    .begin(availability_start, media_time_offset);
                (Nanos::ZERO, "the presentation starts")
            }
            Placement::At(place) if place >= end => return None,
            Placement::At(place) => {
                input.discard_sound_before(start);
                (place, "the input goes on after a break or a restart")
            }
        };
        cutter.tracks.restart();
        self.segmenter.forget();
        self.anchor.forget();
        let opening = Opening {
            start,
            offset: place - start,
            template,
        };
        if let Some(phase) = opening.continue_resumed(&self.anchor, cutter, input, now) {
            self.segmenter.align_keyframes(start, template.duration);
            return Some(phase);
        }
        let last = vacancy::fill_and_close(&mut cutter.publisher, place, now);
        let phase = self.open((opening, reason), cutter, input, now);
        cutter.publisher.release(last, true, now);
        Some(phase)
    }

    fn open(
        &mut self,
        (opening, reason): (Opening, &str),
        cutter: &mut Cutter,
        input: &InputStage,
        now: WallTime,
    ) -> Phase {
        (self.segmenter).align_keyframes(opening.rounded_start(), opening.template.duration);
        opening.open((&self.anchor, reason), cutter, input, now)
    }

    /// Ends the next segments, or first deals with whatever stands in the way of that.
    pub fn cut(
        &mut self,
        mut grid: SegmentGrid,
        cutter: &mut Cutter,
        input: &mut InputStage,
        now: WallTime,
    ) -> Result<Phase, Wait> {
        cutter.tracks.tell_filled(input, &grid);
        splices::list_due(&mut cutter.publisher, (&cutter.tracks, &grid), input, now);
        if let Some(phase) = recovery::recover(grid, &mut self.anchor, cutter, input, now) {
            return Ok(phase);
        }
        let schedule = cutter.schedule(&grid, now);
        if let Some(stop) = cutter.planned_stop(&grid) {
            cutter.tracks.stop_at(input, stop, (&grid, schedule));
        }
        let correction = self.anchor.correction(&grid);
        let mut causes = Causes {
            gap: match correction {
                Some((Correction::Gap(gap), _)) => Some(gap),
                _ => None,
            },
            splice: cutter.splices(&grid).and_then(|it| it.period_end(input)),
            new_keys: cutter.are_keys_outdated(input, now),
        };
        let rules = self.rules(&grid, causes, cutter, input);
        let views = Vec::from_iter(sampling::views(cutter.tracks.samplers(), input, schedule));
        let boundary = match segmenter::plan(&views, &grid, rules, &cutter.log) {
            Err(Wait::NoKeyframe(track)) => {
                return Ok(self.leave_grid((grid, track), cutter, input, now));
            }
            planned => planned?,
        };
        if boundary.ending == Ending::Regular {
            if sampling::is_empty(&cutter.tracks, input, &boundary)
                && let Some(phase) = self.cross_hole(grid, cutter, input, now)
            {
                return Ok(phase);
            }
            self.observe_lag((&grid, schedule), cutter, input, now);
        }
        cutter.note_outage(&grid, input, now);
        let before = grid;
        let segments = cutter.finish_segments(&mut grid, &boundary, input, now);
        if boundary.ending == Ending::Drained {
            return Ok(self.after_drain((grid, segments), cutter, input, now));
        }
        self.segmenter.note(&before, &boundary);
        // After a gap, nothing would show that frames come for a place that has been filled.
        let is_filled = |it: &InputTrack| cutter.tracks.filled(it.id, &grid).is_some();
        if causes.gap.is_some() && cutter.tracks.paced(input).all(is_filled) {
            causes.gap = None;
        } else if let Some(correction) = correction {
            self.correct(correction, &mut grid, cutter, now);
        }
        cutter.tracks.trim_outsiders(input, boundary.first_key);
        let next = self.next_period((&before, &boundary, &grid), causes, cutter, input);
        let phase = next.as_ref().map(|(opening, reason)| {
            let opening = opening.follow(causes.gap.unwrap_or_default(), cutter, input);
            self.open((opening, reason), cutter, input, now)
        });
        cutter.publisher.release(segments, next.is_some(), now);
        Ok(phase.unwrap_or(Phase::Running(grid)))
    }

    fn rules(
        &self,
        grid: &SegmentGrid,
        causes: Causes,
        cutter: &Cutter,
        input: &InputStage,
    ) -> Rules {
        let (tracks, target) = (&cutter.tracks, cutter.state().target_duration());
        let joining = (tracks.joining_video(input, grid)).and_then(|it| it.queue.start());
        Rules {
            limit: self.config.stray_limit(),
            closing: causes.gap.is_some()
                || causes.new_keys
                || tracks.changing(input, grid.target()).is_some(),
            period_ends: joining.into_iter().chain(causes.splice).min(),
            too_long: target.map(|it| too_long(it) - tracks.head_start(grid)),
            live: self.config.dynamic,
        }
    }

    fn observe_lag(
        &mut self,
        (grid, schedule): (&SegmentGrid, Schedule),
        cutter: &Cutter,
        input: &InputStage,
        now: WallTime,
    ) {
        // A track that has been left behind says nothing about the clock.
        let flows = |it: &&InputTrack| !it.is_stopped() && it.queue.head() >= grid.start;
        let lags = (cutter.tracks.paced(input).filter(flows)).filter_map(|it| schedule.lag(it));
        if let Some(lag) = lags.max().filter(|_| self.config.dynamic) {
            self.anchor.observe(lag, now);
        }
    }

    fn correct(
        &mut self,
        (correction, warning): (Correction, String),
        grid: &mut SegmentGrid,
        cutter: &mut Cutter,
        now: WallTime,
    ) {
        match correction {
            Correction::Delay(by) => grid.delay(by),
            Correction::Tolerate(lead) => self.anchor.tolerate(lead),
            Correction::MoveStart(by) => {
                let start = cutter.state().availability_start - by;
                cutter.publisher.move_start(start, now);
            }
            Correction::Gap(_) => {}
        }
        cutter.warn(warning);
        self.anchor.forget();
    }

    /// The Period that begins at `boundary`, if there is a reason for one, and that reason. The
    /// grids are those from before and after the boundary.
    fn next_period(
        &mut self,
        (before, boundary, grid): (&SegmentGrid, &Boundary, &SegmentGrid),
        causes: Causes,
        cutter: &Cutter,
        input: &InputStage,
    ) -> Option<(Opening, String)> {
        let mut template = self.segmenter.next_template(grid, input);
        let is_splice = causes.splice.is_some_and(|it| it <= boundary.time + SAME);
        template.timeline |=
            is_splice && (self.segmenter).splice_needs_timeline(before, boundary, input);
        let reason = match cutter.tracks.changing(input, boundary.first_key) {
            _ if is_splice => "an ad break begins or ends".to_owned(),
            Some(track) if cutter.tracks.get(track.id).is_none() => {
                format!("{} joins", track.name())
            }
            _ if boundary.ending == Ending::Format => "a track's format changes".to_owned(),
            Some(track) => format!("{} leaves or changes", track.name()),
            None if causes.new_keys => "the keys change".to_owned(),
            None if grid.overdue.is_some() => "a keyframe has missed the grid".to_owned(),
            None if template != grid.template => "the keyframes are regular again".to_owned(),
            None => format!("the input has fallen {} behind the clock", causes.gap?),
        };
        // The new Period starts where the segments so far end, whatever comes after them.
        let opening = Opening {
            start: boundary.first_key + grid.start - boundary.time,
            offset: grid.offset,
            template,
        };
        Some((opening, reason))
    }

    /// A track has no keyframe near the grid point.
    fn leave_grid(
        &mut self,
        (mut grid, id): (SegmentGrid, TrackId),
        cutter: &mut Cutter,
        input: &mut InputStage,
        now: WallTime,
    ) -> Phase {
        let due = grid.start + grid.template.duration.nanos();
        let limit = self.config.stray_limit();
        let track = input.get_mut(id).filter(|_| self.config.dynamic);
        if track.is_some_and(|it| it.queue.drop_gop_after_loss(due, limit)) {
            return Phase::Running(grid);
        }
        let name = input.get(id).map_or("", InputTrack::name);
        let (sent, batch) = (
            cutter.tracks.have_sent_chunks(),
            &mut cutter.publisher.batch,
        );
        match self.segmenter.remedy(&grid, (name, sent), input, batch) {
            Remedy::List => {
                grid.list_segments(None);
                cutter.publisher.edit_period(Period::list_segments);
            }
            Remedy::RunOver(duration) => grid.run_over(duration),
            Remedy::NewPeriod(template) => {
                let next = Opening {
                    start: grid.start,
                    offset: grid.offset,
                    template,
                };
                let next = next.follow(Nanos::ZERO, cutter, input);
                return self.open((next, "a keyframe has missed the grid"), cutter, input, now);
            }
        }
        Phase::Running(grid)
    }

    /// Leaves a gap if the next frame of any track is too far away for filler.
    fn cross_hole(
        &mut self,
        mut grid: SegmentGrid,
        cutter: &mut Cutter,
        input: &mut InputStage,
        now: WallTime,
    ) -> Option<Phase> {
        let next = recovery::end_of_long_hole(&cutter.tracks, input, &grid)?;
        let length = next - grid.start;
        cutter.warn(format!(
            "no track has anything for {length}, which is left as a gap"
        ));
        if self.config.dynamic || self.config.addressing == Addressing::Number {
            return Some(self.after_drain((grid, Vec::new()), cutter, input, now));
        }
        grid.list_segments(Some(next));
        cutter.tracks.restart();
        cutter.publisher.edit_period(Period::list_segments);
        Some(Phase::Running(grid))
    }

    /// Every track has run out: the presentation ends, goes on after a gap, or waits.
    fn after_drain(
        &mut self,
        (grid, last): (SegmentGrid, Vec<PendingSegment>),
        cutter: &mut Cutter,
        input: &mut InputStage,
        now: WallTime,
    ) -> Phase {
        input.skip_to_keyframes();
        let goes_on = cutter.tracks.paced(input).any(|it| !it.queue.is_empty());
        let ends = input.has_ended() && input.leader().is_none();
        if goes_on || ends || !self.config.dynamic {
            // The Period must not end before its last sample does.
            let end = (grid.start + grid.offset - Nanos(10)).ceil_to(Nanos::MICROSECOND);
            cutter.publisher.edit_period(|period| period.close(end));
        }
        let next = match (ends, goes_on) {
            (true, _) => None,
            (false, true) => self.open_afresh(grid.template, cutter, input, now),
            (false, false) => Some(Phase::Starting),
        };
        let Some(phase) = next else {
            return cutter.finish(last, input, now);
        };
        cutter.publisher.release(last, goes_on, now);
        phase
    }
}
