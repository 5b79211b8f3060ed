//! Ends Periods: why one must end, and what follows it.

use super::begin::period_time;
use super::{Packager, Phase};
use crate::log::log;
use crate::package::Addressing;
use crate::package::cut::{Course, SAME};
use crate::package::input::{Fault, Flow, TrackId, TrackQueue};
use crate::package::publisher::Staged;
use crate::package::sampler::Sampler;
use crate::time::{Nanos, Ticks, WallTime};

impl Packager {
    /// Whether a Period that started at `origin` would have other tracks than the current one.
    pub(super) fn lineup_changes(&self, origin: Nanos) -> bool {
        let live = self.config().dynamic;
        let limit = self.config().stray_limit();
        self.inputs
            .iter()
            .any(|input| match self.sampler(input.id) {
                None if input.is_video() && input.start() > Some(origin + limit) => false,
                None => self.can_join(input, origin),
                Some(_) if input.is_sparse() => {
                    let changes = input.format_change().is_some() && input.queued() == 0;
                    changes || live && input.flow() == Flow::Released
                }
                Some(_) if input.queued() > 0 || input.format_change().is_some() => false,
                // A file stays one Period, unless another pad has taken this one's name.
                Some(_) if !live => {
                    let heir =
                        |other: &TrackQueue| other.id > input.id && other.name() == input.name();
                    input.flow() == Flow::Released && self.inputs.iter().any(heir)
                }
                Some(sampler) => {
                    input.flow() == Flow::Released
                        || input.flow() != Flow::Open && sampler.missing() > 0
                }
            })
    }

    /// Tracks outside the Period keep only what a Period that started at `origin` could use.
    pub(super) fn trim_outsiders(&mut self, origin: Nanos) {
        let is_member = |id| self.samplers.iter().any(|sampler| sampler.id == id);
        for input in self
            .inputs
            .iter_mut()
            .filter(|it| !it.is_sparse() && !is_member(it.id))
        {
            input.keep_newest_format();
            // Live audio keeps a frame, which shows that it is ready to join.
            let last = if input.is_stopped() {
                Nanos::MAX
            } else {
                input.head()
            };
            input.discard_before((origin + SAME).min(last), Fault::Early);
            // An encoder that obeys will have a keyframe at the next boundary.
            let stale = input.start().is_some_and(|start| start < origin - SAME);
            if input.is_video() && stale && input.requested.obeyed {
                input.discard_gop(Fault::Early);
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
        self.leader()
            .and_then(TrackQueue::frame_duration)
            .unwrap_or_default()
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
            input.next_format();
        }
        if gap > Nanos::ZERO {
            self.samplers.iter_mut().for_each(Sampler::restart);
        }
        self.open(origin, course.offset + gap, step, timeline, now);
    }

    /// A track has no keyframe near the grid point.
    pub(super) fn leave_grid(&mut self, mut course: Course, track: TrackId, now: WallTime) {
        let (due, limit) = (
            course.start + course.step.nanos(),
            self.config().stray_limit(),
        );
        let live = self.config().dynamic;
        if self
            .input_mut(track)
            .is_some_and(|input| live && input.drop_gop_after_loss(due, limit))
        {
            return;
        }
        let name = self.input(track).map(|input| input.name().to_owned());
        let config = self.config();
        let point = course.target() + course.offset;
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
        let sent = self.samplers.iter().any(Sampler::is_open);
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

    /// No track has anything before `next`, which is too far away to be filled.
    pub(super) fn cross_hole(&mut self, mut course: Course, next: Nanos, now: WallTime) {
        let config = self.config();
        let listed = !config.dynamic && config.addressing != Addressing::Number;
        let length = next - course.start;
        self.publisher.warn(format!(
            "no track has anything for {length}, which is left as a gap"
        ));
        if !listed {
            return self.after_drain(course, Vec::new(), now);
        }
        (course.start, course.followed, course.timeline) = (next, next, true);
        self.phase = Phase::Running(course);
        self.samplers.iter_mut().for_each(Sampler::restart);
        self.publisher.list_segments();
    }

    /// Every track has run out: the presentation ends, goes on after a gap, or waits.
    pub(super) fn after_drain(&mut self, course: Course, last: Vec<Staged>, now: WallTime) {
        self.skip_to_keyframes();
        self.phase = Phase::Starting;
        let goes_on = self.paced().any(|(input, _)| input.queued() > 0);
        let ends = !goes_on && self.has_ended() && self.leader().is_none();
        log!(
            Debug,
            self.log,
            "every track has run out; more is queued: {goes_on}, all have ended: {ends}"
        );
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
}
