//! Ends Periods: why one must end, and what follows it.

use super::begin::period_time;
use super::{Packager, Phase};
use crate::package::Addressing;
use crate::package::cut::{self, Course, SAME};
use crate::package::input::{Flow, Input, TrackId, frame_duration};
use crate::package::member::Member;
use crate::package::publisher::Staged;
use crate::package::run::Joint;
use crate::time::{Nanos, Ticks, WallTime};

impl Packager {
    /// Whether a Period that started at `origin` would have other tracks than the current one.
    pub(super) fn lineup_changes(&self, origin: Nanos) -> bool {
        let live = self.config().dynamic;
        self.inputs.iter().any(|input| match &input.member {
            None => self.can_join(input, origin),
            Some(_) if !input.is_dense() => {
                let changes = input
                    .next_joint()
                    .is_some_and(|next| next.0 == Joint::Format);
                changes && input.queued() == 0 || live && input.flow == Flow::Released
            }
            Some(_) if input.queued() > 0 || input.next_run().is_some() => false,
            // A file stays one Period, unless another pad has taken this one's name.
            Some(_) if !live => {
                let heir = |other: &Input| other.id > input.id && other.name() == input.name();
                input.flow == Flow::Released && self.inputs.iter().any(heir)
            }
            Some(member) => {
                input.flow == Flow::Released || input.flow != Flow::Open && member.missing > 0
            }
        })
    }

    /// Tracks outside the Period keep only what a Period that started at `origin` could use.
    pub(super) fn trim_outsiders(&mut self, origin: Nanos) {
        let outsiders = self
            .inputs
            .iter_mut()
            .filter(|i| i.member.is_none() && i.is_dense());
        for input in outsiders {
            while input.next_run().is_some() {
                input.advance();
            }
            input.discard_before(origin + SAME);
            let stale = input.start().is_some_and(|start| start < origin - SAME);
            if input.is_video() && stale {
                input.discard_gop();
            }
        }
    }

    /// The step of the next Period, and whether it has a timeline.
    pub(super) fn next_addressing(&self, course: &Course) -> (Ticks, bool) {
        let config = self.config();
        let automatic = config.addressing == Addressing::Auto && config.dynamic;
        if let Some(step) = course.overdue {
            // A chunked stream gives up its low latency only after two misses in a row.
            return (step, automatic && course.rounds == 1);
        }
        let settled = self
            .history
            .settled(self.frame_length(), config.segment_duration);
        match settled.filter(|_| automatic && course.timeline) {
            Some(step) => (step, false),
            None => (course.step, course.timeline),
        }
    }

    fn frame_length(&self) -> Nanos {
        let leader = self.leader().and_then(Input::run);
        let length = leader.and_then(|run| frame_duration(&run.format));
        length.unwrap_or_default()
    }

    /// Ends the Period at the running time `origin` and starts the next there, `gap` later.
    pub(super) fn reopen(
        &mut self,
        course: &Course,
        origin: Nanos,
        gap: Nanos,
        (step, timeline): (Ticks, bool),
        now: WallTime,
    ) {
        self.publisher
            .close_period(period_time(origin + course.offset));
        for input in &mut self.inputs {
            let changes = input
                .next_joint()
                .is_some_and(|next| next.0 == Joint::Format);
            if changes && input.queued() == 0 {
                input.advance();
            }
            if gap > Nanos::ZERO {
                input.member.iter_mut().for_each(Member::restart);
            }
        }
        self.open(origin, course.offset + gap, step, timeline, now);
    }

    /// A track has no keyframe near the grid point.
    pub(super) fn leave_grid(&mut self, mut course: Course, track: TrackId, now: WallTime) {
        let name = self.input_mut(track).map(|input| input.name().to_owned());
        let config = self.config();
        let (limit, point) = (config.stray_limit(), course.target() + course.offset);
        let problem = format!(
            "{}: no keyframe within {limit} of the segment boundary at {point}",
            name.unwrap_or_default()
        );
        let automatic = config.addressing == Addressing::Auto;
        if automatic && !config.dynamic {
            course.timeline = true;
            self.phase = Phase::Running(course);
            return self.publisher.list_segments();
        }
        let crept = (course.start - course.grid_point(course.rounds)).abs() > limit / 2;
        let rhythm = self
            .history
            .recent(self.frame_length(), config.segment_duration);
        let sent = self.inputs.iter().any(Input::is_open);
        let (remedy, addressing) = match rhythm.filter(|_| crept) {
            Some(step) if !sent && config.dynamic => {
                let remedy = format!("a new Period follows its rhythm of {}", step.nanos());
                (remedy, Some((step, false)))
            }
            _ if automatic && !sent => {
                let remedy = "a new Period has a timeline".to_owned();
                (remedy, Some((course.step, true)))
            }
            rhythm => {
                course.overdue = Some(rhythm.unwrap_or(course.step));
                self.phase = Phase::Running(course);
                let remedy = "this segment runs on to the next one, where a new Period starts";
                (remedy.to_owned(), None)
            }
        };
        self.publisher.warn(format!("{problem}; {remedy}"));
        self.history.clear();
        if let Some(addressing) = addressing {
            self.reopen(&course, course.start, Nanos::ZERO, addressing, now);
        }
    }

    /// No track has anything for this round. However long the hole is, it costs no segment.
    pub(super) fn cross_hole(&mut self, mut course: Course, now: WallTime) {
        let config = self.config();
        let pacers = self.inputs.iter().filter(|input| input.sets_pace());
        let next = pacers.filter_map(Input::start).min();
        let listed = !config.dynamic && config.addressing != Addressing::Number;
        match next.filter(|&next| listed && next > course.start) {
            Some(next) => {
                (course.start, course.followed, course.timeline) = (next, next, true);
                self.phase = Phase::Running(course);
                self.publisher.list_segments();
            }
            None => self.after_drain(course, Vec::new(), now),
        }
    }

    /// Every track has run out: the presentation ends, goes on with other timestamps, or waits.
    pub(super) fn after_drain(&mut self, course: Course, last: Vec<Staged>, now: WallTime) {
        let resets = |input: &Input| input.next_joint().is_some_and(|j| j.0 == Joint::Reset);
        if self
            .inputs
            .iter()
            .any(|input| input.is_dense() && resets(input))
        {
            for input in self.inputs.iter_mut().filter(|input| !input.is_dense()) {
                input.advance();
                input.member.iter_mut().for_each(Member::forget_cues);
            }
        }
        self.skip_spent_runs();
        self.phase = Phase::Starting;
        let goes_on = self.inputs.iter().any(|i| i.sets_pace() && i.queued() > 0);
        let ends = !goes_on && self.has_ended() && self.leader().is_none();
        if goes_on || ends || !self.config().dynamic {
            // The Period must not end before its last sample does.
            let end = (course.start + course.offset - Nanos(10)).ceil_to(Nanos::MICROSECOND);
            self.publisher.close_period(end);
        }
        if ends || goes_on && !self.restart(course.step, course.timeline, now) {
            return self.finish(last, now);
        }
        self.publisher.release(last, goes_on, now);
    }

    /// The whole input has stopped. Frames that are still queued start the next Period, so that a
    /// pause in mid-GOP loses nothing. Only a segment that is partly sent must be completed.
    pub(super) fn suspend(&mut self, course: Course, now: WallTime) {
        if self.inputs.iter().any(Input::is_open) {
            let cut = cut::drain(&self.inputs, &course);
            let staged = self.stage(course, &cut, now);
            self.publisher.release(staged, false, now);
        }
        let end = self.record().reached();
        self.publisher.warn(format!(
            "the input has stopped at {end}; segments are empty until it goes on in a new Period"
        ));
        self.phase = Phase::Starting;
    }
}
