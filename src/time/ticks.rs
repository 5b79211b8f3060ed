use std::fmt;
use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};

use super::{Nanos, saturate};

/// Ticks per second. Never zero, so it is safe to divide by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Timescale(NonZeroU32);

impl Timescale {
    pub const SECONDS: Self = Self::or_one(1);
    pub const MILLIS: Self = Self::or_one(1_000);
    pub const MPEG: Self = Self::or_one(90_000);
    pub const MICROS: Self = Self::or_one(1_000_000);
    pub const NANOS: Self = Self::or_one(1_000_000_000);

    pub const fn new(per_second: u32) -> Option<Self> {
        match NonZeroU32::new(per_second) {
            Some(per_second) => Some(Self(per_second)),
            None => None,
        }
    }

    /// For values known not to be zero.
    pub const fn or_one(per_second: u32) -> Self {
        match Self::new(per_second) {
            Some(scale) => scale,
            None => Self(NonZeroU32::MIN),
        }
    }

    pub const fn get(self) -> u32 {
        self.0.get()
    }

    /// The nanosecond nearest to so many ticks.
    pub fn nanos(self, ticks: i64) -> Nanos {
        Nanos(Ticks::new(ticks, self).round(Self::NANOS))
    }

    /// The same for a count from a file, which may be too large.
    pub fn unsigned_nanos(self, ticks: u64) -> Nanos {
        self.nanos(i64::try_from(ticks).unwrap_or(i64::MAX))
    }

    /// The tick nearest to `time`. This undoes [`Self::nanos`] for scales up to 10⁹.
    pub fn round(self, time: Nanos) -> i64 {
        Ticks::from(time).round(self)
    }

    pub fn floor(self, time: Nanos) -> i64 {
        Ticks::from(time).floor(self)
    }

    pub fn ceil(self, time: Nanos) -> i64 {
        Ticks::from(time).ceil(self)
    }
}

impl fmt::Display for Timescale {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A media time or duration that carries its timescale. Equality compares both fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Ticks {
    pub value: i64,
    pub scale: Timescale,
}

impl Ticks {
    pub const fn new(value: i64, scale: Timescale) -> Self {
        Self { value, scale }
    }

    pub fn nanos(self) -> Nanos {
        self.scale.nanos(self.value)
    }

    pub fn times(self, factor: i64) -> Self {
        Self::new(self.value.saturating_mul(factor), self.scale)
    }

    /// The nearest count in another timescale.
    pub fn round(self, to: Timescale) -> i64 {
        self.convert(to, self.scale.get() / 2)
    }

    pub fn floor(self, to: Timescale) -> i64 {
        self.convert(to, 0)
    }

    pub fn ceil(self, to: Timescale) -> i64 {
        self.convert(to, self.scale.get() - 1)
    }

    /// The count in another timescale, if it is a whole number there.
    pub fn exact(self, to: Timescale) -> Option<i64> {
        Some(self.floor(to)).filter(|&floor| floor == self.ceil(to))
    }

    fn convert(self, to: Timescale, bias: u32) -> i64 {
        let scaled = i128::from(self.value) * i128::from(to.get()) + i128::from(bias);
        // A 128-bit division costs several times a 64-bit one, and this runs for every sample.
        match i64::try_from(scaled) {
            Ok(scaled) => scaled.div_euclid(self.scale.get().into()),
            Err(_) => saturate(scaled.div_euclid(self.scale.get().into())),
        }
    }
}

impl From<Nanos> for Ticks {
    fn from(time: Nanos) -> Self {
        Self::new(time.0, Timescale::NANOS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_survive_a_trip_through_nanoseconds_even_after_decades() {
        let scale = Timescale::or_one(44_100);
        for ticks in [-1025, 0, 1, 1024, 44_100 * 86_400 * 365 * 60 + 7] {
            assert_eq!(scale.round(scale.nanos(ticks)), ticks);
        }
    }

    #[test]
    fn a_conversion_is_exact_only_where_nothing_is_rounded() {
        let gop = Ticks::new(60_060, Timescale::or_one(30_000));
        assert_eq!(gop.exact(Timescale::or_one(48_000)), Some(96_096));
        assert_eq!(gop.exact(Timescale::or_one(44_100)), None);
        assert_eq!(gop.floor(Timescale::or_one(44_100)), 88_288);
        assert_eq!(gop.ceil(Timescale::or_one(44_100)), 88_289);
    }
}
