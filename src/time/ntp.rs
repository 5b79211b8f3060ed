use super::{Nanos, WallTime, saturate};

const UNIX_EPOCH_SECS: i128 = 2_208_988_800;
const NANOS_PER_SEC: i128 = 1_000_000_000;

/// An NTP timestamp: 32 bits of seconds since 1900 and 32 bits of fraction.
///
/// The seconds wrap in February 2036, so a timestamp names an instant only together with another
/// instant that is known to lie within 68 years of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ntp(pub u64);

impl Ntp {
    pub const fn from_seconds(seconds: u32) -> Self {
        Self((seconds as u64) << 32)
    }

    pub const fn seconds(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// The instant in the era that is nearest to `near`.
    pub fn to_wall(self, near: WallTime) -> WallTime {
        let near = fixed_point(near);
        let distance = self.0.wrapping_sub(near as u64) as i64;
        let since_1900 = ((near + i128::from(distance)) * NANOS_PER_SEC + (1 << 31)) >> 32;
        WallTime::from_unix(Nanos(saturate(
            since_1900 - UNIX_EPOCH_SECS * NANOS_PER_SEC,
        )))
    }
}

impl From<WallTime> for Ntp {
    fn from(time: WallTime) -> Self {
        Self(fixed_point(time) as u64)
    }
}

/// Seconds since 1900 with 32 fractional bits, the era included.
fn fixed_point(time: WallTime) -> i128 {
    let since_1900 = i128::from(time.unix().0) + UNIX_EPOCH_SECS * NANOS_PER_SEC;
    ((since_1900 << 32) + NANOS_PER_SEC / 2).div_euclid(NANOS_PER_SEC)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> WallTime {
        WallTime::parse(text).unwrap()
    }

    #[test]
    fn the_unix_epoch_and_half_a_second_have_their_known_bits() {
        assert_eq!(
            Ntp::from(at("1970-01-01T00:00:00.5Z")),
            Ntp(0x83AA_7E80_8000_0000)
        );
    }

    #[test]
    fn times_are_read_across_the_2036_rollover_in_both_directions() {
        let (before, after) = (at("2036-02-07T06:28:15Z"), at("2036-02-07T06:28:17Z"));
        assert_eq!(Ntp::from(before), Ntp::from_seconds(u32::MAX));
        assert_eq!(Ntp::from(after), Ntp::from_seconds(1));
        assert_eq!(Ntp::from(after).to_wall(before), after);
        assert_eq!(Ntp::from(before).to_wall(after), before);
    }

    #[test]
    fn no_nanosecond_is_lost() {
        let time = at("2026-03-01T12:00:00.123456789Z");
        assert_eq!(Ntp::from(time).to_wall(WallTime::UNIX_EPOCH), time);
    }
}
