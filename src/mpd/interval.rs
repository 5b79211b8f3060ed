//! Stretches of the MPD timeline.

use crate::time::{Nanos, Timescale};

/// A stretch of the MPD timeline, whose zero is `availabilityStartTime`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub start: Nanos,
    pub end: Option<Nanos>,
}

/// The time from one tick count to another.
pub(super) fn elapsed(scale: Timescale, from: u64, to: u64) -> Nanos {
    let beyond = if to > from { i64::MAX } else { i64::MIN };
    scale.nanos(to.checked_signed_diff(from).unwrap_or(beyond))
}
