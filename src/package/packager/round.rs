//! Cuts a round of segments, and decides whether the Period goes on after it.

use super::begin::period_time;
use super::{Packager, Phase};
use crate::package::Addressing;
use crate::package::cut::{self, Course, Cut, Ending, Hold, Rules, SAME};
use crate::package::drift::Correction;
use crate::package::input::{Flow, Input, TrackId, frame_duration};
use crate::package::member::Member;
use crate::package::publisher::Staged;
use crate::package::run::Joint;
use crate::time::{Nanos, Ticks, WallTime};

impl Packager {
    pub(super) fn round(&mut self, course: Course, now: WallTime) -> Result<(), Hold> {
        self.apply_planned_end();
        let live = self.config().dynamic;
        let correction = self.drift.correction(self.config());
        let behind = matches!(correction, Some(Correction::Behind(_)));
        let rules = Rules {
            limit: self.config().stray_limit(),
            closing: behind || self.lineup_changes(course.target()),
            wait_for_audio: self.laggard_time(&course).is_none_or(|time| now < time),
            wait_for_text: !live,
        };
        let cut = match cut::plan(&self.inputs, &course, rules) {
            Ok(cut) => cut,
            Err(Hold::Stray(track)) => {
                self.leave_grid(course, track, now);
                return Ok(());
            }
            Err(hold) => return Err(hold),
        };
        self.laggard = None;
        if cut.ending == Ending::None && self.is_empty(&cut) {
            self.cross_hole(course, now);
            return Ok(());
        }
        if live && cut.ending == Ending::None {
            self.observe_lag(&course, now);
        }
        let staged = self.stage(course, &cut, now);
        let next = Course {
            start: cut.boundary,
            followed: cut.followed,
            rounds: course.rounds + 1,
            ..course
        };
        self.phase = Phase::Running(next);
        if cut.ending == Ending::Drained {
            self.after_drain(next, staged, now);
            return Ok(());
        }
        self.history.push(cut.boundary - course.start);
        let mut gap = Nanos::ZERO;
        match correction {
            Some(Correction::Behind(by)) => gap = by,
            Some(Correction::Ahead(by)) => self.publisher.move_start(-by, now),
            None => {}
        }
        if let Some(correction) = correction {
            self.publisher.warn(correction.to_string());
            self.drift.clear();
        }
        self.trim_outsiders(cut.first_key);
        let (step, timeline) = self.next_addressing(&next);
        let closes = cut.ending == Ending::Format
            || course.overdue.is_some()
            || timeline != course.timeline
            || behind
            || self.lineup_changes(cut.first_key);
        if closes {
            self.reopen(&next, cut.first_key, gap, (step, timeline), now);
        }
        self.publisher.release(staged, closes, now);
        Ok(())
    }

    fn is_empty(&self, cut: &Cut) -> bool {
        let mut shares = self.inputs.iter().zip(&cut.takes);
        shares.all(|(input, &take)| !input.sets_pace() || take == 0 && !input.is_open())
    }

    /// No track has anything for this round. However long the hole is, it costs no segment.
    fn cross_hole(&mut self, mut course: Course, now: WallTime) {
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

    /// Cuts off the tracks that have reached the planned end.
    fn apply_planned_end(&mut self) {
        let Some(stop) = self.planned_stop() else {
            return;
        };
        let mut reached = false;
        for input in self.inputs.iter_mut().filter(|input| input.sets_pace()) {
            if input.is_past(stop) {
                input.finish_at(stop);
            }
            reached |= input.is_over() && input.end() >= stop - SAME;
        }
        // Tracks that are silent or outside the Period have nothing to add.
        for input in self
            .inputs
            .iter_mut()
            .filter(|input| input.is_dense() && reached)
        {
            if input.member.is_none() {
                input.finish_at(Nanos::MIN);
            } else if input.flow == Flow::Stalled {
                input.finish_at(stop);
            }
        }
    }

    fn observe_lag(&mut self, course: &Course, now: WallTime) {
        let flowing = self
            .inputs
            .iter()
            .filter(|i| i.sets_pace() && !i.is_stopped());
        // A track that has been left behind says nothing about the clock.
        let heads = flowing
            .map(Input::head)
            .filter(|&head| head >= course.start);
        if let Some(head) = heads.min() {
            let advertised = self.record().availability_start + head + course.offset;
            let lag = now + self.config().margin() - advertised;
            self.drift.observe(now, lag);
        }
    }

    /// Takes the cut's frames off the queues and makes segments of them.
    fn stage(&mut self, course: Course, cut: &Cut, now: WallTime) -> Vec<Staged> {
        if cut.ending == Ending::Drained && self.is_empty(cut) {
            return Vec::new();
        }
        self.place_events(cut.boundary, true, now);
        let live = self.config().dynamic;
        let span = (
            course.followed + course.offset,
            cut.followed + course.offset,
        );
        let span = (span.0, span.1.max(span.0 + SAME));
        let (mut parts, mut finished, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
        for (input, &take) in self.inputs.iter_mut().zip(&cut.takes) {
            if input.member.is_none() {
                continue;
            }
            let name = input.name().to_owned();
            let warn = |text| warnings.push(format!("{name}: {text}"));
            let samples = input.take_samples(take, course.offset, span, warn);
            input.needs_key |=
                input.is_video() && input.queued() == 0 && input.next_run().is_none();
            let (over, ended) = (
                input.is_over() && input.queued() == 0,
                input.flow == Flow::Ended,
            );
            let Some(member) = &mut input.member else {
                continue;
            };
            let was_open = std::mem::take(&mut member.open);
            member.missing = match samples.is_empty() && !was_open {
                true => member.missing.saturating_add(1),
                false => 0,
            };
            if member.missing > 0 {
                member.restart();
            }
            // One empty segment bridges tracks that end a little apart.
            let early = ended && cut.ending != Ending::Drained && member.missing == 1;
            if early && over {
                warnings.push(format!("{name} has ended before the other tracks"));
            }
            if !live && over && member.missing > 1 {
                finished.push(name);
            }
            parts.push((input.id, samples));
        }
        warnings
            .into_iter()
            .for_each(|text| self.publisher.warn(text));
        if cut.first_key < cut.boundary - SAME {
            self.publisher.note_unaligned();
        }
        if !finished.is_empty() && self.config().addressing == Addressing::Auto {
            self.publisher.list_segments();
        }
        let due = match course.timeline {
            true => self.record().availability_start + span.1,
            false => self.due(&course),
        };
        let late = if live {
            (now - due).max(Nanos::ZERO)
        } else {
            Nanos::ZERO
        };
        self.publisher.stage(&parts, span, &finished, late)
    }

    /// Sends the chunks that the track has ready.
    pub(super) fn send_chunks(&mut self, track: TrackId, now: WallTime) {
        let (Phase::Running(course), Some(chunk)) = (self.phase, self.config().live_chunk()) else {
            return;
        };
        let limit = self.config().stray_limit();
        let stop = self.planned_stop().unwrap_or(Nanos::MAX);
        while let Some(input) = self
            .input_mut(track)
            .filter(|i| i.sets_pace() && course.chunked)
        {
            let count = cut::next_chunk(input, &course, limit, chunk);
            if count == 0 || input.head() >= stop - SAME {
                return;
            }
            let samples = input.take_samples(count, course.offset, Default::default(), drop);
            input
                .member
                .iter_mut()
                .for_each(|member| member.open = true);
            let head = input.head();
            self.place_events(head, false, now);
            self.publisher.write_chunk(&[(track, samples)]);
        }
    }

    /// Whether a Period that started at `origin` would have other tracks than the current one.
    fn lineup_changes(&self, origin: Nanos) -> bool {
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
    fn trim_outsiders(&mut self, origin: Nanos) {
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
    fn next_addressing(&self, course: &Course) -> (Ticks, bool) {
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
    fn reopen(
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
    fn leave_grid(&mut self, mut course: Course, track: TrackId, now: WallTime) {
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

    /// Every track has run out: the presentation ends, goes on with other timestamps, or waits.
    fn after_drain(&mut self, course: Course, last: Vec<Staged>, now: WallTime) {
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
