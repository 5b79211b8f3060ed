//! Keeps the MPD's promise while a Period has no tracks, by writing empty segments on time.
//!
//! Ending the Period instead would not do: dash.js takes a closed last Period for the end of the
//! presentation, and a client that does not poll would have no segment to learn anything from.

use super::{Publisher, Staged};
use crate::time::{Nanos, WallTime};

/// An empty segment is written at the last moment, since the input may yet come back.
pub(in crate::package) const FILL_LEAD: Nanos = Nanos::from_millis(100);
/// A longer backlog means that the clock was stepped or the machine slept. It is left as a gap.
const LONGEST_BACKLOG: i64 = 32;

impl Publisher {
    /// What the next segment would cover, if a live Period is open.
    fn next_span(&self) -> Option<(Nanos, Nanos)> {
        let period = self
            .record
            .periods
            .back()
            .filter(|p| !p.closed && self.config.dynamic)?;
        Some(match period.timeline {
            true => (period.reached, period.reached + period.step.nanos()),
            false => (
                period.grid_time(period.next_number).max(period.reached),
                period.grid_time(period.next_number + 1),
            ),
        })
    }

    /// When the next empty segment must be written.
    pub fn fill_time(&self) -> Option<WallTime> {
        let end = self.next_span()?.1;
        let planned = self.planned_end().is_some_and(|planned| planned <= end);
        (!planned).then(|| self.record.availability_start + end - FILL_LEAD)
    }

    /// Writes the empty segments that are due.
    pub fn fill(&mut self, now: WallTime) {
        while let Some((due, span)) = self.fill_time().zip(self.next_span()) {
            if due > now || self.abandon_if_beyond(span.1 + (now - due)) {
                break;
            }
            let late = (now - due - FILL_LEAD).max(Nanos::ZERO);
            let staged = self.stage(&[], span, &[], late);
            self.release(staged, false, now);
        }
    }

    /// Fills an open Period up to `end`, and closes it. The last round is returned unreleased, so
    /// that it can tell what follows.
    pub fn fill_and_close(&mut self, end: Nanos, now: WallTime) -> Vec<Staged> {
        let mut last = Vec::new();
        if self.next_span().is_none() || self.abandon_if_beyond(end) {
            return last;
        }
        while let Some((from, to)) = self.next_span().filter(|span| span.0 < end) {
            self.release(last, false, now);
            last = self.stage(&[], (from, to.min(end)), &[], Nanos::ZERO);
        }
        self.close_period(end);
        last
    }

    /// Fills and closes an open Period because the presentation ends: at the planned time if that
    /// has come, or else with one more round to carry the news.
    pub fn fill_to_the_end(&mut self, now: WallTime) -> Vec<Staged> {
        let position = now - self.record.availability_start;
        let planned = self
            .planned_end()
            .filter(|&end| end <= position + FILL_LEAD);
        let soonest = self.next_span().map(|span| span.0 + Nanos::MILLISECOND);
        match planned.or(soonest) {
            Some(end) => self.fill_and_close(end.max(self.record.reached()), now),
            None => Vec::new(),
        }
    }

    fn abandon_if_beyond(&mut self, time: Nanos) -> bool {
        let Some(period) = self.record.periods.back_mut() else {
            return false;
        };
        let beyond = time - period.reached > period.step.nanos() * LONGEST_BACKLOG;
        if beyond {
            (period.closed, period.interrupted) = (true, true);
        }
        beyond
    }
}
