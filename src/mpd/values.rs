//! The small value types of MPD attributes.

use std::fmt;

use crate::time::Nanos;
use crate::xml::Value;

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

impl Value for ByteRange {
    const EXPECTED: &'static str = "a byte range such as 0-499";

    fn from_xml(text: &str) -> Option<Self> {
        let (first, last) = text.split_once('-')?;
        let first = first.trim().parse().ok()?;
        let last = match last.trim() {
            "" => None,
            last => Some(last.parse().ok().filter(|&last| last >= first)?),
        };
        Some(Self { first, last })
    }
}

impl Value for FrameRate {
    const EXPECTED: &'static str = "a frame rate such as 25 or 30000/1001";

    fn from_xml(text: &str) -> Option<Self> {
        let (numerator, denominator) = match text.split_once('/') {
            Some((above, below)) => (u32::from_xml(above.trim())?, u32::from_xml(below.trim())?),
            // Decimals such as 29.97 are outside the schema, but common.
            None => match Nanos::parse_seconds(text).ok()?.millis() {
                millis if millis % 1000 == 0 => (u32::try_from(millis / 1000).ok()?, 1),
                millis => (u32::try_from(millis).ok()?, 1000),
            },
        };
        (denominator > 0).then_some(Self {
            numerator,
            denominator,
        })
    }
}

impl Value for TimeOffset {
    const EXPECTED: &'static str = "a number of seconds or INF";

    fn from_xml(text: &str) -> Option<Self> {
        // The fallback takes INF and exponents. The cast saturates, so INF becomes `INFINITE`.
        let double = || text.parse().ok().filter(|seconds: &f64| !seconds.is_nan());
        let exact = Nanos::parse_seconds(text).ok();
        (exact.or_else(|| Some(Nanos((double()? * 1e9).round() as i64)))).map(Self)
    }
}
