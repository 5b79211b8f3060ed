//! What a lane does when a request fails: retry, go elsewhere, leave a gap, or give up.
//!
//! A live segment that is missing may only be late. So it is not given up until a later one has
//! been seen to exist, and no segment is lost to an origin that merely stalls.

use super::{Choice, Lane, LaneState, Order, Step, Surroundings, Target, Task};
use crate::play::context::Context;
use crate::play::programme::Programme;
use crate::play::retry::Trouble;
use crate::play::*;
use crate::time::Nanos;

/// On demand, so many lost segments in a row are an error.
const MAX_LOSSES: u32 = 5;
/// How long a BaseURL or a Representation that has failed is avoided.
const AVOIDANCE: Nanos = Nanos::from_secs(30);

pub enum Fault {
    Fetch(Failure),
    Malformed(String),
    Unplayable(String),
}

impl From<crate::mp4::Error> for Fault {
    fn from(error: crate::mp4::Error) -> Self {
        Self::Malformed(error.to_string())
    }
}

impl Lane {
    /// A request has failed. `target` is `None` for an init segment or an index.
    pub fn handle_fault(
        &mut self,
        cx: &mut Context,
        programme: &Programme,
        choice: &Choice,
        target: Option<&Target>,
        place: String,
        fault: Fault,
    ) {
        if let Some(target) = target.filter(|it| {
            it.surplus && !matches!(&fault, Fault::Fetch(it) if it.cause.is_transient())
        }) {
            return self.cursor.pass(target.clone(), false);
        }
        let (failure, error) = match fault {
            Fault::Unplayable(why) => return self.refuse(cx, Error::unplayable(place, why)),
            // It may be a file that is still being written, so it is asked for again.
            Fault::Malformed(why) => (Cause::NoSuchFile.into(), Error::malformed(place, why)),
            Fault::Fetch(failure) => {
                let cause = failure.cause.clone();
                (failure, Error::Fetch { place, cause })
            }
        };
        let bases = u32::try_from(choice.addressing.base_count()).unwrap_or(1);
        let duration = target.map_or(Nanos::SECOND, Target::duration);
        let is_text = self.is_text();
        let trouble = self.trouble.get_or_insert_with(|| Trouble::new(cx.now));
        trouble.record(cx.now, &failure, bases, duration, &mut cx.rng);
        self.base = (self.base.0.wrapping_add(1), cx.now + AVOIDANCE);
        let is_being_made =
            programme.is_dynamic() && target.is_some_and(|it| it.end() > programme.edge(cx));
        // Subtitles that are missing throughout must not hold up the end with retries for each.
        let is_spent = trouble.is_exhausted(&failure.cause, &cx.config, bases)
            || (is_text && self.losses.is_some() && trouble.attempts >= bases);
        if is_being_made || !is_spent {
            return;
        }
        trouble.exhausted = Some((error.clone(), failure.cause.is_missing()));
        trouble.probe_next = target.is_some() && programme.is_dynamic() && !trouble.overtaken;
        let lasted = cx.now - trouble.since;

        let is_malformed = matches!(error, Error::Malformed { .. });
        if !is_malformed && self.shun(cx, choice) {
            return;
        }
        let is_hopeless = match (&failure.cause, programme.is_dynamic()) {
            _ if is_malformed || failure.cause.is_denied() => true,
            (Cause::Refused(_), _) | (Cause::Network(_), false) => true,
            (_, false) => target.is_none(),
            // A live origin is waited for, unless it has never worked or no MPD can bring news.
            (_, true) if !self.outlet.has_delivered() => {
                lasted > cx.config.timeout.max(duration * 3) && cx.config.retries.is_some()
            }
            (_, true) => !programme.refresh.can_change() && lasted > cx.config.patience(),
        };
        if is_hopeless && !self.is_text() {
            cx.fail(error);
        }
    }

    /// A broadcast object has not come. That costs no retry, and the router is asked again.
    pub fn handle_missed_broadcast(&mut self, cx: &Context) {
        let trouble = self.trouble.get_or_insert_with(|| Trouble::new(cx.now));
        trouble.missed_broadcasts = trouble.missed_broadcasts.saturating_add(1);
        trouble.retry_at =
            cx.now + (Nanos::MILLISECOND * trouble.missed_broadcasts.into()).min(Nanos::SECOND);
    }

    /// A look for a later segment, which ends at `end`, has found it or not.
    pub fn handle_probe(&mut self, cx: &Context, end: Nanos, found: bool) {
        if found {
            self.published = self.published.max(end);
        }
        if let Some(trouble) = &mut self.trouble {
            trouble.probes = trouble.probes.wrapping_add(1);
            trouble.probe_next = false;
            if found {
                // The missing one gets a last try, in case both have only just appeared.
                (trouble.overtaken, trouble.exhausted, trouble.retry_at) = (true, None, cx.now);
            }
        }
    }

    /// A download was too slow, and the segment is to come from a lower Representation.
    pub fn handle_abandoned(&mut self, cx: &mut Context, target: &Target) {
        cx.stats.abandoned_segments += 1;
        self.shunned
            .push((target.choice.id.clone(), cx.now + target.duration()));
        self.reason = Some("stall");
    }

    /// Avoids a failing Representation for a while. Returns whether there is another to try.
    fn shun(&mut self, cx: &Context, failing: &Choice) -> bool {
        let Some(ladder) = self.cursor.ladder.as_ref().filter(|_| !cx.config.fragments) else {
            return false;
        };
        let mut allowed = cx
            .config
            .limits
            .allowed(&ladder.rungs)
            .filter_map(|index| ladder.choices.get(index));
        let has_other = allowed.any(|it| it.id != failing.id && !self.is_shunned(it));
        if !has_other {
            // All fail, so the fault is not theirs.
            self.shunned.clear();
        } else if let Some(trouble) = self
            .trouble
            .as_mut()
            .filter(|it| it.probes == 0 && !it.overtaken)
        {
            (trouble.exhausted, trouble.probe_next, trouble.retry_at) = (None, false, cx.now);
            self.shunned.push((failing.id.clone(), cx.now + AVOIDANCE));
            self.reason = Some("failure");
            return true;
        }
        false
    }

    /// Ends a stream that cannot be played. The player fails if that leaves nothing.
    pub(super) fn refuse(&mut self, cx: &mut Context, error: Error) {
        cx.warn(format!("{} ends: {error}", self.pad()));
        self.refusal = Some(error);
        (self.state, self.trouble) = (LaneState::Ended, None);
        self.outlet.finish(cx);
        cx.again();
    }

    /// What to do in place of asking for `target` again, if anything.
    pub(super) fn persevere(
        &mut self,
        cx: &mut Context,
        programme: &Programme,
        target: &Target,
        around: Surroundings,
    ) -> Option<Step> {
        let trouble = self.trouble.as_ref()?;
        let later = self.later_segment(cx, programme, target, trouble.probes);
        if let Some((error, is_missing)) = &trouble.exhausted {
            let lasted = cx.now - trouble.since;
            let ends_here = programme.limit(cx).is_some_and(|end| end <= target.end())
                || (target.choice.addressing.is_complete()
                    && target.choice.addressing.next(&target.segment).is_none());
            let gives_up = match around.horizon {
                _ if !programme.is_dynamic() => true,
                Some(horizon) if self.is_text() => horizon >= target.end() || around.is_last,
                _ if ends_here => lasted > target.duration() * 2 + Nanos::SECOND && *is_missing,
                _ if *is_missing => self.published > target.end(),
                _ => trouble.overtaken && lasted > target.duration() * 3,
            };
            if gives_up {
                self.lose(cx, programme, target.clone(), error.clone());
                cx.again();
                return Some(Step::Idle);
            }
        }
        if let Some(later) = later.filter(|_| trouble.probe_next && !self.is_text())
            && let Ok(resource) = later.choice.addressing.media(
                &later.segment,
                self.base.0 % later.choice.addressing.base_count().max(1),
            )
            && cx.reached(trouble.retry_at)
        {
            let (task, via) = (Task::Probe(later.end()), Via::Unicast);
            return Some(Step::Fetch(Box::new(Order {
                task,
                resource,
                via,
            })));
        }
        (!cx.reached(trouble.retry_at)).then_some(Step::Idle)
    }

    /// A later segment that ought to exist by now: in turn the next, and the newest.
    fn later_segment(
        &self,
        cx: &Context,
        programme: &Programme,
        target: &Target,
        turn: u32,
    ) -> Option<Target> {
        let addressing = &target.choice.addressing;
        let now = cx.clock.earliest(cx.now) - self.lateness.get();
        let next = addressing.next(&target.segment).or_else(|| {
            target
                .predicted
                .then(|| target.successor(target.duration()))
        })?;
        let newest = addressing
            .available(now)
            .map(|(_, newest)| newest)
            .filter(|it| it.start > next.start && turn % 2 == 1);
        let segment = newest.unwrap_or(next);
        // A segment that is still being made proves as much, but an origin may hold the request.
        let is_due = programme.wall_time(segment.end + target.shift) <= now;
        let is_in_presentation = programme
            .end(cx)
            .is_none_or(|end| segment.start + target.shift < end);
        (is_due && is_in_presentation).then(|| Target {
            segment,
            ..target.clone()
        })
    }

    /// Leaves a gap in place of a segment.
    pub(super) fn lose(
        &mut self,
        cx: &mut Context,
        programme: &Programme,
        target: Target,
        error: Error,
    ) {
        self.count_loss(cx, programme, error);
        let end = target.end().min(programme.limit(cx).unwrap_or(Nanos::MAX));
        self.outlet.gap(cx, end);
        self.cursor.pass(target, false);
        self.trouble = None;
    }

    /// Warns of the first loss in a row.
    pub(super) fn count_loss(&mut self, cx: &mut Context, programme: &Programme, error: Error) {
        cx.stats.lost_segments += 1;
        let count = self
            .losses
            .as_ref()
            .map_or(0, |(count, _)| *count)
            .saturating_add(1);
        if count == 1 {
            cx.warn(format!("{} has a gap: {error}", self.pad()));
        } else if count == MAX_LOSSES && !programme.is_dynamic() && !self.is_text() {
            cx.fail(error.clone());
        }
        self.losses = Some((count, error));
    }
}
