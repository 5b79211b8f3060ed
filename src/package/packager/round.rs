//! Cuts a round of segments, and sends chunks between rounds.

use super::{Packager, Phase};
use crate::package::Addressing;
use crate::package::cut::{self, Course, Cut, Ending, Hold, Rules, SAME};
use crate::package::drift::Correction;
use crate::package::input::{Flow, Input, TrackId};
use crate::package::publisher::Staged;
use crate::time::{Nanos, WallTime};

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
    pub(super) fn stage(&mut self, course: Course, cut: &Cut, now: WallTime) -> Vec<Staged> {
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
}
