use std::fmt;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::saturate;

/// A signed length of time, or a position on a timeline whose zero the context names.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Nanos(pub i64);

impl Nanos {
    pub const ZERO: Self = Self(0);
    pub const MICROSECOND: Self = Self(1_000);
    pub const MILLISECOND: Self = Self(1_000_000);
    pub const SECOND: Self = Self(1_000_000_000);
    pub const MIN: Self = Self(i64::MIN);
    pub const MAX: Self = Self(i64::MAX);

    pub const fn from_secs(secs: i64) -> Self {
        Self(secs.saturating_mul(Self::SECOND.0))
    }

    pub const fn from_millis(millis: i64) -> Self {
        Self(millis.saturating_mul(Self::MILLISECOND.0))
    }

    /// From an unsigned count, as GStreamer's properties and clock times hold it.
    pub fn from_unsigned(nanos: u64) -> Self {
        Self(saturate(nanos.into()))
    }

    /// Negative values become zero.
    pub fn to_unsigned(self) -> u64 {
        u64::try_from(self.0).unwrap_or(0)
    }

    /// Negative values become zero.
    pub fn to_std(self) -> Duration {
        Duration::from_nanos(self.to_unsigned())
    }

    /// Whole seconds, rounded down.
    pub const fn secs(self) -> i64 {
        self.0.div_euclid(Self::SECOND.0)
    }

    /// Whole milliseconds, rounded down.
    pub const fn millis(self) -> i64 {
        self.0.div_euclid(Self::MILLISECOND.0)
    }

    pub const fn abs(self) -> Self {
        Self(self.0.saturating_abs())
    }

    /// The greatest multiple of `unit` that is not above this.
    pub fn floor_to(self, unit: Self) -> Self {
        self - Self(self.0.rem_euclid(unit.0.max(1)))
    }

    /// The least multiple of `unit` that is not below this.
    pub fn ceil_to(self, unit: Self) -> Self {
        -(-self).floor_to(unit)
    }

    /// `self * numerator / denominator`, rounded down. A denominator below one counts as one.
    pub fn scale(self, numerator: i64, denominator: i64) -> Self {
        let product = i128::from(self.0) * i128::from(numerator);
        Self(saturate(product.div_euclid(denominator.max(1).into())))
    }
}

impl From<Duration> for Nanos {
    fn from(duration: Duration) -> Self {
        Self(i64::try_from(duration.as_nanos()).unwrap_or(i64::MAX))
    }
}

impl Add for Nanos {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Nanos {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl AddAssign for Nanos {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Nanos {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Neg for Nanos {
    type Output = Self;
    fn neg(self) -> Self {
        Self(self.0.saturating_neg())
    }
}

impl Mul<i64> for Nanos {
    type Output = Self;
    fn mul(self, factor: i64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

/// Rounds down. A divisor below one counts as one.
impl Div<i64> for Nanos {
    type Output = Self;
    fn div(self, divisor: i64) -> Self {
        Self(self.0.div_euclid(divisor.max(1)))
    }
}

/// Seconds for people to read, such as `2.002 s`.
impl fmt::Display for Nanos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.0 < 0 { "-" } else { "" };
        let millis = self.abs().millis();
        write!(f, "{sign}{}.{:03} s", millis / 1000, millis % 1000)
    }
}

impl fmt::Debug for Nanos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_xml())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_to_a_unit_holds_on_both_sides_of_zero() {
        assert_eq!(Nanos(15).floor_to(Nanos(10)), Nanos(10));
        assert_eq!(Nanos(-15).floor_to(Nanos(10)), Nanos(-20));
        assert_eq!(Nanos(15).ceil_to(Nanos(10)), Nanos(20));
        assert_eq!(Nanos(20).ceil_to(Nanos(10)), Nanos(20));
    }

    #[test]
    fn overflow_saturates() {
        assert_eq!(Nanos::MAX + Nanos(1), Nanos::MAX);
        assert_eq!(Nanos::MAX.scale(3, 2), Nanos::MAX);
        assert_eq!(Nanos::from_unsigned(u64::MAX), Nanos::MAX);
    }
}
