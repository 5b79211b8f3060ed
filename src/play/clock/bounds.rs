//! What is known of the difference between a server's clock and the monotonic one.

use crate::play::request::ServerDate;
use crate::time::Nanos;

/// Knowledge fades by one part in this many, which allows for two quartz clocks drifting apart.
const DRIFT: i64 = 10_000;

/// At the monotonic time `at`, server time minus monotonic time lay between `low` and `high`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bounds {
    pub low: Nanos,
    pub high: Nanos,
    at: Nanos,
}

impl Bounds {
    /// The server read its clock somewhere between `sent` and `received`.
    pub fn measure(date: ServerDate, sent: Nanos, received: Nanos) -> Self {
        let stated = date.time.unix() + date.age.unwrap_or_default();
        // `Age` is rounded down too.
        let rounding = date.resolution + date.age.map_or(Nanos::ZERO, |_| Nanos::SECOND);
        Self {
            low: stated - received,
            high: stated + rounding - sent,
            at: received,
        }
    }

    /// An offset that is right by definition, and never fades.
    pub fn exact(offset: Nanos) -> Self {
        Self {
            low: offset,
            high: offset,
            at: Nanos::MAX,
        }
    }

    pub fn at(self, now: Nanos) -> Self {
        let drift = (now - self.at).max(Nanos::ZERO) / DRIFT;
        Self {
            low: self.low - drift,
            high: self.high + drift,
            at: now,
        }
    }

    /// What both allow. `None` if they contradict each other.
    pub fn meet(self, newer: Self) -> Option<Self> {
        let older = self.at(newer.at);
        let (low, high) = (older.low.max(newer.low), older.high.min(newer.high));
        (low <= high).then_some(Self { low, high, ..newer })
    }

    pub fn middle(self) -> Nanos {
        self.low + self.uncertainty()
    }

    /// How far the middle may be from the truth.
    pub fn uncertainty(self) -> Nanos {
        (self.high - self.low) / 2
    }

    /// The monotonic time from which the server's clock is sure to have reached `server`.
    pub fn surely_reached(self, server: Nanos) -> Nanos {
        let ahead = (server - self.low - self.at).max(Nanos::ZERO);
        server - self.low + ahead / (DRIFT - 1) + Nanos(2)
    }

    /// When to send a request so that the server reads its clock as a second turns, if the middle
    /// is right. Whichever second the answer names, it rules out half of what is left.
    pub fn next_turn(self, now: Nanos, round_trip: Nanos) -> Nanos {
        let shift = self.middle() + round_trip / 2;
        (now + shift).ceil_to(Nanos::SECOND) - shift
    }
}
