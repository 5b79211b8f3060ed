use std::fmt;
use std::ops::{Add, Sub};
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::Nanos;

/// An instant in UTC, held as the time since 1970. It spans the years 1678 to 2262.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct WallTime(Nanos);

impl WallTime {
    pub const UNIX_EPOCH: Self = Self(Nanos::ZERO);
    /// Midnight on 1 January 1904, from which the times in MP4 headers count.
    pub const MP4_EPOCH: Self = Self(Nanos::from_secs(-2_082_844_800));
    pub const MAX: Self = Self(Nanos::MAX);

    pub const fn from_unix(since_epoch: Nanos) -> Self {
        Self(since_epoch)
    }

    pub const fn unix(self) -> Nanos {
        self.0
    }

    pub fn floor_to(self, unit: Nanos) -> Self {
        Self(self.0.floor_to(unit))
    }

    pub fn ceil_to(self, unit: Nanos) -> Self {
        Self(self.0.ceil_to(unit))
    }

    /// Times before 1970 become 1970, which is as early as HTTP dates and file times go here.
    pub fn to_system(self) -> SystemTime {
        UNIX_EPOCH + self.0.to_std()
    }
}

impl From<SystemTime> for WallTime {
    fn from(time: SystemTime) -> Self {
        match time.duration_since(UNIX_EPOCH) {
            Ok(after) => Self(after.into()),
            Err(before) => Self(-Nanos::from(before.duration())),
        }
    }
}

impl Add<Nanos> for WallTime {
    type Output = Self;
    fn add(self, span: Nanos) -> Self {
        Self(self.0 + span)
    }
}

impl Sub<Nanos> for WallTime {
    type Output = Self;
    fn sub(self, span: Nanos) -> Self {
        Self(self.0 - span)
    }
}

impl Sub for WallTime {
    type Output = Nanos;
    fn sub(self, earlier: Self) -> Nanos {
        self.0 - earlier.0
    }
}

/// An `xs:dateTime` in UTC, with as many decimals as it takes to be exact.
impl fmt::Display for WallTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Every i64 of nanoseconds lies within jiff's range.
        let timestamp = jiff::Timestamp::from_nanosecond(self.0.0.into()).unwrap_or_default();
        write!(f, "{timestamp}")
    }
}

impl fmt::Debug for WallTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
