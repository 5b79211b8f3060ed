//! Spaces out the warnings of a fault that goes on, so that it does not flood the bus.

use std::ops::Sub;

use super::Nanos;

pub const WARNING_INTERVAL: Nanos = Nanos::from_secs(60);

/// `T` is the kind of time that it goes by.
#[derive(Debug)]
pub struct Throttle<T>(Option<T>);

impl<T> Default for Throttle<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Copy + Sub<Output = Nanos>> Throttle<T> {
    /// Whether a warning is to be posted now. A clock that is set back causes no long silence.
    pub fn admits(&mut self, now: T) -> bool {
        let is_due = (self.0).is_none_or(|last| (now - last).abs() >= WARNING_INTERVAL);
        if is_due {
            self.0 = Some(now);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_warning_a_minute_passes_also_after_the_clock_is_set_back() {
        let mut throttle = Throttle::default();
        let times = [1000, 1001, 1059, 1060, 1119, 1120, 500, 559, 560];
        let admitted = times
            .into_iter()
            .filter(|&it| throttle.admits(Nanos::from_secs(it)));
        assert_eq!(admitted.collect::<Vec<_>>(), [1000, 1060, 1120, 500, 560]);
    }
}
