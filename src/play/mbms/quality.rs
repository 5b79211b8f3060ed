//! Whether reception is good enough to rely on. It is given up quickly and trusted again slowly.

use std::collections::VecDeque;

use super::{Air, Detour};
use crate::time::Nanos;

/// So many missed segments within so many segment durations are poor reception.
const MAX_MISSES: usize = 3;
const MISS_WINDOW: i64 = 10;
/// Reception that fails again within so many segment durations must be good for twice as long
/// the next time, up to `2^MAX_RELAPSES` times as long.
const RELAPSE_WINDOW: i64 = 30;
const MAX_RELAPSES: u32 = 4;

#[derive(Debug)]
pub struct Quality {
    tuned: Nanos,
    /// The duration of a segment, by which all patience is measured.
    step: Nanos,

    distrust: Option<(Detour, Nanos)>,
    restored: Option<Nanos>,
    relapses: u32,
    /// When, and at which position.
    misses: VecDeque<(Nanos, Nanos)>,
}

impl Quality {
    pub fn new(now: Nanos) -> Self {
        Self {
            tuned: now,
            step: Nanos::SECOND,
            distrust: None,
            restored: None,
            relapses: 0,
            misses: VecDeque::new(),
        }
    }

    pub fn set_step(&mut self, step: Nanos) {
        self.step = step.clamp(Nanos::from_millis(500), Nanos::from_secs(30));
    }

    /// Why reception is not relied on, if it is not, and since when.
    pub fn fault(&self) -> Option<(Detour, Nanos)> {
        self.distrust
    }

    /// When reception counts as gone, unless a packet comes first.
    pub fn silent_at(&self, air: &Air) -> Nanos {
        air.last_heard.unwrap_or(self.tuned) + self.longest_silence()
    }

    /// Since when packets have come without a break.
    pub fn heard_since(&self, air: &Air) -> Nanos {
        let gap = air
            .last_gap
            .filter(|(_, length)| *length > self.longest_silence());
        gap.map_or(self.tuned, |(end, _)| end)
    }

    pub fn observe(&mut self, now: Nanos, air: &Air) {
        let is_silent = now >= self.silent_at(air);
        match self.distrust {
            None if is_silent => self.give_up(now, Detour::NoReception),
            Some((_, since)) if !is_silent => {
                let steady = self
                    .heard_since(air)
                    .max(air.last_loss.unwrap_or(since))
                    .max(since);
                let hold = self.step.scale(3 << self.relapses, 2);
                if now - steady >= hold && air.last_object >= Some(steady) {
                    (self.distrust, self.restored) = (None, Some(now));
                }
            }
            _ => {}
        }
    }

    /// A segment has not come. All streams' segments of one stretch count as one.
    pub fn miss(&mut self, now: Nanos, position: Nanos) {
        let step = self.step;
        self.misses
            .retain(|(time, _)| now - *time < step * MISS_WINDOW);
        if self
            .misses
            .iter()
            .all(|(_, other)| (position - *other).abs() > step / 2)
        {
            self.misses.push_back((now, position));
        }
        if self.misses.len() >= MAX_MISSES {
            self.give_up(now, Detour::PoorReception);
        }
    }

    fn give_up(&mut self, now: Nanos, reason: Detour) {
        let is_relapse = self
            .restored
            .is_some_and(|it| now - it < self.step * RELAPSE_WINDOW);
        self.relapses = if is_relapse {
            MAX_RELAPSES.min(self.relapses + 1)
        } else {
            0
        };
        self.distrust = Some((reason, now));
        self.misses.clear();
    }

    fn longest_silence(&self) -> Nanos {
        Air::LEAST_SILENCE.max(self.step.scale(3, 4))
    }
}
