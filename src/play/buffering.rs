//! When playback should wait for more media.

use crate::time::Nanos;

#[derive(Clone, Copy, Debug, Default)]
pub struct Buffering {
    /// The last percentage reported. `None` after a start or a seek.
    percent: Option<u8>,
}

impl Buffering {
    pub fn is_done(self) -> bool {
        self.percent == Some(100)
    }

    /// Takes the least that any stream has in hand, and returns a percentage if it is news. Once
    /// `target` has been reached, nothing but running dry begins another wait.
    pub fn update(&mut self, buffered: Nanos, target: Nanos) -> Option<u8> {
        if self.is_done() && buffered > Nanos::ZERO {
            return None;
        }
        let percent = Nanos(100).scale(buffered.0, target.0).0.clamp(0, 100) as u8;
        (self.percent.replace(percent) != Some(percent)).then_some(percent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_lasts_until_the_target_and_only_running_dry_begins_the_next() {
        let mut buffering = Buffering::default();
        let reports = [0, 0, 2, 5, 1, 0, 1]
            .map(|level| buffering.update(Nanos::from_secs(level), Nanos::from_secs(4)));
        assert_eq!(
            reports,
            [Some(0), None, Some(50), Some(100), None, Some(0), Some(25)]
        );
    }
}
