//! The small value types of MPD attributes.

use std::fmt;

use crate::time::Nanos;

/// Bytes `first` to `last`, both included. With no `last`, to the end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ByteRange {
    pub first: u64,
    pub last: Option<u64>,
}

/// As in an MPD and in a `Range` header: `0-499` or `500-`.
impl fmt::Display for ByteRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.last {
            Some(last) => write!(f, "{}-{last}", self.first),
            None => write!(f, "{}-", self.first),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameRate {
    pub numerator: u32,
    pub denominator: u32,
}

impl fmt::Display for FrameRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.denominator {
            0 | 1 => write!(f, "{}", self.numerator),
            denominator => write!(f, "{}/{denominator}", self.numerator),
        }
    }
}

/// An `availabilityTimeOffset`: how long before its end a segment can be requested.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TimeOffset(pub Nanos);

impl TimeOffset {
    /// Every segment is available from the start.
    pub const INFINITE: Self = Self(Nanos::MAX);
}

impl fmt::Display for TimeOffset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::INFINITE => f.write_str("INF"),
            Self(offset) => f.write_str(&offset.to_seconds()),
        }
    }
}
