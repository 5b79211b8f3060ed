//! The terms on which a Representation's segments are available.

use crate::mpd::values::TimeOffset;
use crate::time::{Nanos, WallTime};

#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    pub dynamic: bool,
    /// The wall time of the MPD timeline's zero. `None` if all segments are there all the time.
    pub zero: Option<WallTime>,
    pub closes: Option<WallTime>,
    pub depth: Option<Nanos>,
    pub offset: TimeOffset,
    pub complete: bool,
}
