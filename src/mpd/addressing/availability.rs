//! When a segment can be requested.

use super::{Addressing, Segment};
use crate::mpd::TimeOffset;
use crate::time::{Nanos, WallTime};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Availability {
    Ready,
    Gone,
    /// By so much.
    TooEarly(Nanos),
}

impl Addressing {
    /// How long before its end a segment can be requested.
    pub fn availability_time_offset(&self) -> TimeOffset {
        self.window.offset
    }

    /// False if a segment is still being written when it becomes available.
    pub fn availability_time_complete(&self) -> bool {
        self.window.complete
    }

    pub fn time_shift_depth(&self) -> Option<Nanos> {
        self.window.depth
    }

    /// When a segment can first be requested. `None` if it always can.
    pub fn available_from(&self, segment: &Segment) -> Option<WallTime> {
        let zero = self.window.zero?;
        Some(match self.window.offset {
            TimeOffset::INFINITE => zero,
            TimeOffset(offset) => zero + (segment.end - offset),
        })
    }

    /// The last moment at which a segment can be requested. `None` if it stays.
    pub fn available_until(&self, segment: &Segment) -> Option<WallTime> {
        let zero = self.window.zero?;
        let length = segment.end - segment.start;
        let expiry = (self.window.depth).map(|depth| zero + (segment.end + length + depth));
        expiry.into_iter().chain(self.window.closes).min()
    }

    pub fn availability(&self, segment: &Segment, now: WallTime) -> Availability {
        match (self.available_from(segment), self.available_until(segment)) {
            (_, Some(until)) if now > until => Availability::Gone,
            (Some(from), _) if now < from => Availability::TooEarly(from - now),
            _ => Availability::Ready,
        }
    }

    /// The oldest segment that ends within the time-shift depth, and the newest that is ready.
    ///
    /// Older ones may stay ready for one more segment duration, which is there to finish a download.
    pub fn available(&self, now: WallTime) -> Option<(Segment, Segment)> {
        let Some(zero) = self.window.zero else {
            return self.first().zip(self.last());
        };
        let elapsed = now - zero;
        let newest = match self.window.offset {
            TimeOffset::INFINITE => self.last().or_else(|| self.at(elapsed))?,
            TimeOffset(offset) => match self.at(elapsed + offset) {
                Some(unfinished) => self.previous(&unfinished)?,
                None => self.last()?,
            },
        };
        let oldest = match self.window.depth {
            Some(depth) => self.at(elapsed - depth),
            None => self.first(),
        };
        let oldest = oldest.filter(|it| it.time <= newest.time).unwrap_or(newest);
        (self.availability(&newest, now) == Availability::Ready).then_some((oldest, newest))
    }
}
