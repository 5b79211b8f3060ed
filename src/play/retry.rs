//! What to do about a segment that does not come, and what to learn from one that came late.

use fastrand::Rng;

use super::{Cause, Config, Failure};
use crate::time::Nanos;

const FIRST_WAIT: Nanos = Nanos::from_millis(100);
const LONGEST_WAIT: Nanos = Nanos::from_secs(4);
/// A `Retry-After` beyond this is cut short, since playback would be long dead.
const LONGEST_RETRY_AFTER: Nanos = Nanos::from_secs(120);

/// Doubles with each step from zero, and varies so that viewers do not return together.
pub fn back_off(step: u32, rng: &mut Rng) -> Nanos {
    (FIRST_WAIT * (1 << step.min(8)))
        .min(LONGEST_WAIT)
        .scale(rng.i64(100..125), 100)
}

pub fn retry_after(failure: &Failure) -> Nanos {
    failure
        .retry_after
        .unwrap_or_default()
        .min(LONGEST_RETRY_AFTER)
}

/// The failures of one request.
#[derive(Clone, Debug)]
pub struct Attempts {
    pub since: Nanos,
    pub count: u32,
    missed_broadcasts: u32,
    pub was_missing: bool,
    pub retry_at: Nanos,
}

impl Attempts {
    pub fn new(now: Nanos) -> Self {
        Self {
            since: now,
            count: 0,
            missed_broadcasts: 0,
            was_missing: false,
            retry_at: now,
        }
    }

    /// Counts a failure and sets the next attempt. Each of the `bases` is tried before any wait.
    pub fn record(
        &mut self,
        now: Nanos,
        failure: &Failure,
        bases: u32,
        segment_duration: Nanos,
        rng: &mut Rng,
    ) {
        self.count = self.count.saturating_add(1);
        self.was_missing = failure.cause.is_missing();
        let bases = bases.max(1);
        let round = (self.count / bases).saturating_sub(1);
        let wait = if !self.count.is_multiple_of(bases) {
            Nanos::ZERO
        } else if failure.cause.is_missing() {
            // A segment that is merely late must be noticed before the next one is due.
            let longest = (segment_duration / 2).max((now - self.since) / 8);
            back_off(round, rng).min(longest.max(FIRST_WAIT))
        } else {
            back_off(round.saturating_mul(2), rng)
        };
        self.retry_at = now + wait.max(retry_after(failure));
    }

    /// A broadcast object has not come, which costs no retry.
    pub fn record_missed_broadcast(&mut self, now: Nanos) {
        self.missed_broadcasts = self.missed_broadcasts.saturating_add(1);
        self.retry_at =
            now + (Nanos::MILLISECOND * self.missed_broadcasts.into()).min(Nanos::SECOND);
    }

    pub fn retry_now(&mut self, now: Nanos) {
        self.retry_at = now;
    }

    pub fn is_exhausted(&self, cause: &Cause, config: &Config, bases: u32) -> bool {
        let retries = match config.retries {
            _ if matches!(cause, Cause::Refused(_)) => 0,
            Some(retries) => retries,
            None if cause.is_transient() => return false,
            None => Config::DEFAULT_RETRIES,
        };
        self.count >= retries.saturating_add(1).saturating_mul(bases)
    }
}

/// How long after their advertised time segments appear.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lateness {
    learnt: Nanos,
    /// Of the segment before, if it was late. One late segment teaches nothing.
    previous: Option<Nanos>,
}

impl Lateness {
    pub fn get(self) -> Nanos {
        self.learnt
    }

    /// A segment was there at the first request. The allowance shrinks, so that it outlives its
    /// cause by minutes only.
    pub fn on_time(&mut self) {
        self.learnt -= self.learnt / 512;
        if self.learnt < FIRST_WAIT / 4 {
            self.previous = None;
        }
    }

    /// A segment was missing at first, and there when asked for this long after its time.
    pub fn late(&mut self, by: Nanos) {
        if let Some(previous) = self.previous {
            self.learnt = by.min(previous.max(self.learnt + FIRST_WAIT));
        }
        self.previous = Some(by);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_stall_teaches_nothing_and_steady_lateness_is_learnt_and_forgotten() {
        let mut lateness = Lateness::default();
        lateness.late(Nanos::from_secs(7));
        lateness.on_time();
        lateness.late(Nanos::from_millis(320));
        assert_eq!(lateness.get(), Nanos::ZERO);
        lateness.late(Nanos::from_millis(330));
        assert_eq!(lateness.get(), Nanos::from_millis(320));
        (0..2000).for_each(|_| lateness.on_time());
        assert!(lateness.get() < Nanos::from_millis(10));
    }
}
