//! Starts Periods: chooses their tracks, their rhythm and their place in the presentation.

use super::{Packager, Phase};
use crate::package::cut::{Course, Hold, SAME};
use crate::package::input::{Flow, Input, LATEST_TIME};
use crate::package::keyframes::{KeyGrid, step_of};
use crate::package::member::Member;
use crate::package::publisher::{FILL_LEAD, Staged};
use crate::package::rhythm::{self, Rhythm};
use crate::package::{Addressing, Descriptions, Error};
use crate::time::{Nanos, Ticks, WallTime};

/// Audio before the start is kept this far back, to prime the decoder.
const PRIMING: Nanos = Nanos::from_millis(200);
/// A live Period that would start this soon after the last one follows on without a gap.
const SEAMLESS: Nanos = Nanos::from_millis(200);

/// Period boundaries are whole microseconds. The few nanoseconds undo the input's rounding.
pub(super) fn period_time(time: Nanos) -> Nanos {
    (time + Nanos(10)).floor_to(Nanos::MICROSECOND)
}

fn has_media(input: &&Input) -> bool {
    input.is_dense() && input.queued() > 0
}

/// The first time at which the track has something to present.
fn visible_start(input: &Input) -> Option<Nanos> {
    Some(input.start()?.max(input.run()?.visible_from))
}

impl Packager {
    /// Opens a Period once the first keyframes have shown their rhythm.
    pub(super) fn begin(&mut self, now: WallTime) -> Result<(), Hold> {
        self.skip_spent_runs();
        let live = self.config().dynamic;
        let end = self
            .publisher
            .planned_end()
            .filter(|_| self.publisher.has_begun());
        let past_end =
            end.is_some_and(|end| now - self.record().availability_start >= end - FILL_LEAD);
        let queued = || self.inputs.iter().filter(has_media);
        if live && past_end || queued().next().is_none() && self.has_ended() {
            self.finish(Vec::new(), now);
            return Ok(());
        }
        let awaited = |input: &&Input| match input.is_dense() {
            true => input.flow == Flow::Open && input.queued() == 0,
            false => input.flow == Flow::Open && input.run().is_none() && !live,
        };
        if let Some(input) = self.inputs.iter().find(awaited) {
            return Err(Hold::Until(input.id, Nanos::MIN));
        }
        // What was held when the input stopped waits for the input to go on.
        let flows = |flow| queued().any(|input| input.flow == flow);
        if flows(Flow::Stalled) && !flows(Flow::Open) && live {
            return Err(Hold::Undecided);
        }
        let origin = self.origin().ok_or(Hold::Undecided)?;
        let wanted = step_of(self.config().segment_duration);
        self.align_key_grid(origin, wanted);
        let leader = self.leader().ok_or(Hold::Undecided)?;
        let rhythm = match self.config().addressing {
            Addressing::Timeline => Rhythm::Irregular,
            _ => rhythm::detect(leader, self.key_grid).ok_or(Hold::Until(leader.id, Nanos::MIN))?,
        };
        let step = match rhythm {
            Rhythm::Regular(step) => step,
            Rhythm::Irregular => wanted,
        };
        // The first MPD is worth having only together with the first segments.
        let first_cut = origin + step.nanos() - SAME;
        let mut flowing = self
            .inputs
            .iter()
            .filter(has_media)
            .filter(|i| !i.is_stopped());
        if let Some(input) = flowing.find(|i| i.head() < first_cut || self.is_surging(i, now)) {
            return Err(Hold::Until(input.id, first_cut));
        }
        let timeline =
            rhythm == Rhythm::Irregular && self.config().addressing != Addressing::Number;
        if timeline && self.config().addressing == Addressing::Auto && live {
            let name = leader.name();
            let cause = match leader.requested.obeyed {
                true => "its encoder looks further ahead than one segment",
                false => "its keyframes are irregular",
            };
            let text = format!("{name}: {cause}, so the MPD starts with a timeline");
            self.publisher.warn(text);
        }
        if !self.restart(step, timeline, now) {
            self.finish(Vec::new(), now);
        }
        Ok(())
    }

    pub(super) fn skip_spent_runs(&mut self) {
        for input in self.inputs.iter_mut().filter(|input| input.is_dense()) {
            while input.queued() == 0 && input.next_run().is_some() {
                input.advance();
            }
        }
    }

    /// Whether no more audio or video will come. A released pad may yet be replaced.
    pub(super) fn has_ended(&self) -> bool {
        let done = |input: &Input| match input.flow {
            Flow::Open => false,
            Flow::Stalled => input.run().is_none(),
            Flow::Ended | Flow::Released => true,
        };
        let mut dense = self.inputs.iter().filter(|input| input.is_dense());
        self.inputs.iter().any(|input| input.flow == Flow::Ended) && dense.all(done)
    }

    /// The track whose keyframes set the rhythm.
    pub(super) fn leader(&self) -> Option<&Input> {
        let queued = self.inputs.iter().filter(has_media);
        queued.min_by_key(|input| (input.kind, visible_start(input)))
    }

    /// The running time at which a Period with the queued frames starts.
    fn origin(&self) -> Option<Nanos> {
        let key = visible_start(self.leader()?)?;
        let queued = self.inputs.iter().filter(has_media);
        let earliest = queued.filter_map(visible_start).min()?;
        // Live, sound that comes long before the first keyframe is not worth giving up the grid.
        let slight = key - earliest <= self.config().stray_limit() / 2;
        Some(if slight || !self.config().dynamic {
            earliest
        } else {
            key
        })
    }

    /// Keyframes have been asked for ahead. If they will fall close enough to the new grid, asking
    /// for others beside them would only waste bits.
    pub(super) fn align_key_grid(&mut self, origin: Nanos, step: Ticks) {
        let near = self.key_grid.distance(origin) <= self.config().stray_limit() / 2;
        if !near || self.key_grid.step.nanos() != step.nanos() {
            self.key_grid = KeyGrid {
                anchor: origin,
                step,
            };
        }
    }

    /// Opens a Period with frames that do not follow on from the last one's. False if it would
    /// start after the planned end.
    pub(super) fn restart(&mut self, step: Ticks, timeline: bool, now: WallTime) -> bool {
        let Some(origin) = self.origin() else {
            return false;
        };
        let first = !self.publisher.has_begun();
        let start = self.place(origin, now);
        if !first && start >= self.publisher.planned_end().unwrap_or(LATEST_TIME) {
            return false;
        }
        let keep_from = if first { origin - PRIMING } else { origin };
        for input in &mut self.inputs {
            input.member.iter_mut().for_each(Member::restart);
            if input.is_dense() && !input.is_video() {
                input.discard_before(keep_from);
            }
        }
        self.history.clear();
        self.drift.clear();
        let last = self.publisher.fill_and_close(start, now);
        self.open(origin, start - origin, step, timeline, now);
        self.publisher.release(last, true, now);
        true
    }

    /// Where in the presentation a Period starts whose first frame has the running time `origin`.
    /// Live, that is wherever makes its media available just after it arrives.
    fn place(&mut self, origin: Nanos, now: WallTime) -> Nanos {
        let config = self.config();
        let reached = self.record().reached();
        let queued = || self.inputs.iter().filter(has_media);
        let flowing = queued().filter(|input| !input.is_stopped());
        let head = flowing
            .map(Input::head)
            .min()
            .or(queued().map(Input::end).max());
        let arrived = head.map_or(Nanos::ZERO, |head| (head - origin).max(Nanos::ZERO));
        let begins = match config.dynamic {
            true => (now - arrived + config.margin()).ceil_to(Nanos::MILLISECOND),
            false => now.floor_to(Nanos::SECOND),
        };
        if !self.publisher.has_begun() {
            // A description has only whole seconds for the start.
            self.publisher.record.availability_start = match config.descriptions {
                Descriptions::None => begins,
                _ => begins.ceil_to(Nanos::SECOND),
            };
            return Nanos::ZERO;
        }
        let start = begins - self.record().availability_start;
        match config.dynamic && start > reached + SEAMLESS.min(config.margin()) {
            true => start,
            false => reached,
        }
    }

    /// Opens a Period at the running time `origin`, with every track that has something for it.
    pub(super) fn open(
        &mut self,
        origin: Nanos,
        offset: Nanos,
        step: Ticks,
        timeline: bool,
        now: WallTime,
    ) {
        for slot in 0..self.inputs.len() {
            let joins = self.can_join(&self.inputs[slot], origin);
            let input = &mut self.inputs[slot];
            let leaves = match input.is_dense() {
                true => input.is_stopped() && input.queued() == 0 && input.next_run().is_none(),
                false => input.flow == Flow::Released,
            };
            let stays = input.member.is_some() && !leaves;
            let Some(run) = input.run().filter(|_| stays || joins) else {
                input.member = None;
                continue;
            };
            let language = &input.config.language;
            let same = |m: &Member| m.track.format == run.format && m.track.language == *language;
            if !input.member.as_ref().is_some_and(same) {
                input.member = Some(Member::new(run, language.clone(), offset));
            }
            input
                .member
                .iter_mut()
                .for_each(|member| member.missing = 0);
        }
        let start = period_time(origin + offset);
        let origin = start - offset;
        self.align_key_grid(origin, step);
        if !self.inputs.iter().any(Input::sets_pace) {
            self.phase = Phase::Starting;
            return;
        }
        self.publisher
            .open_period(&self.inputs, start, step, timeline, now);
        self.phase = Phase::Running(Course {
            origin,
            offset,
            start: origin,
            followed: origin,
            rounds: 0,
            step,
            timeline,
            chunked: self.config().live_chunk().is_some() && !timeline,
            overdue: None,
        });
    }

    /// Whether a track that is not in the current Period could be in one that starts at `origin`.
    pub(super) fn can_join(&self, input: &Input, origin: Nanos) -> bool {
        let ready = match input.is_dense() {
            true => input.queued() > 0 && input.end() > origin,
            false => input.run().is_some() && input.flow != Flow::Released,
        };
        // A released pad's last frames go out before those of the pad that has taken its name.
        let namesake = |other: &Input| other.member.is_some() && other.name() == input.name();
        input.member.is_none() && ready && !self.inputs.iter().any(namesake)
    }

    /// Ends the presentation with `last` as its last segments.
    pub(super) fn finish(&mut self, mut last: Vec<Staged>, now: WallTime) {
        self.phase = Phase::Finished;
        if self.record().periods.iter().all(|period| period.is_empty()) {
            self.failure = Some(Error::NoMedia);
            return;
        }
        last.extend(self.publisher.fill_to_the_end(now));
        if !self.waiting.is_empty() {
            let count = self.waiting.len();
            let text = format!("{count} events lie beyond the end, and are left out");
            self.publisher.warn(text);
        }
        if let Some(at) = self.publisher.end(last, now) {
            self.phase = Phase::Closing(at);
        }
        for input in &mut self.inputs {
            input.finish_at(Nanos::MIN);
        }
    }
}
