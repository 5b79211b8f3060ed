//! Keeps the input at the clock's pace across jumps in its timestamps.
//!
//! Left alone, a sink would sleep for an hour on a file that starts at 1:00:00, and would let
//! everything after a reset through at once.

use crate::time::Nanos;

/// A buffer that is due further ahead than this has jumped.
const FORWARD: Nanos = Nanos::from_secs(10);
const BACKWARD: Nanos = Nanos::SECOND;

/// One track's offset from running time to the time at which a buffer is let through.
#[derive(Debug, Default)]
pub struct Pacer {
    offset: Nanos,
    last_due: Option<Nanos>,
    flushed: bool,
}

impl Pacer {
    /// After a flush, the clock's running time may or may not have started again.
    pub fn flush(&mut self) {
        self.flushed = true;
    }

    /// Whether a buffer at `time` simply follows on. If not, `rebase` must be called.
    pub fn follows(&mut self, time: Nanos) -> bool {
        let due = time + self.offset;
        let near = |last| (last - BACKWARD..=last + FORWARD).contains(&due);
        let follows = !self.flushed && self.last_due.is_some_and(near);
        if follows {
            self.last_due = Some(due);
        }
        follows
    }

    /// The offset from this buffer on. `now` is the clock's running time. `shared` is the offset
    /// that another track has last chosen, so that tracks that jump together stay together.
    pub fn rebase(&mut self, time: Nanos, now: Nanos, shared: &mut Nanos) -> Nanos {
        let last = match std::mem::take(&mut self.flushed) {
            true => Some(now),
            false => self.last_due,
        };
        let soonest = last.map_or(Nanos::MIN, |last| last - BACKWARD);
        let latest = last.map_or(now, |last| last.max(now));
        let fits = |offset: &Nanos| (soonest..=latest + FORWARD).contains(&(time + *offset));
        let known = [self.offset, *shared].into_iter().find(fits);
        self.offset = known.unwrap_or_else(|| {
            *shared = latest - time;
            *shared
        });
        self.last_due = Some(time + self.offset);
        self.offset
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn secs(secs: i64) -> Nanos {
        Nanos::from_secs(secs)
    }

    #[test]
    fn a_late_start_is_brought_forward_by_the_same_amount_in_every_track() {
        let mut shared = Nanos::ZERO;
        let (mut video, mut audio) = (Pacer::default(), Pacer::default());
        assert!(!video.follows(secs(3600)));
        assert_eq!(video.rebase(secs(3600), secs(0), &mut shared), secs(-3600));
        assert_eq!(audio.rebase(secs(3601), secs(0), &mut shared), secs(-3600));
        assert!(video.follows(secs(3601)));
    }

    #[test]
    fn a_reset_goes_on_from_now_and_a_real_gap_is_waited_out() {
        let (mut pacer, mut shared) = (Pacer::default(), Nanos::ZERO);
        assert_eq!(pacer.rebase(secs(9), secs(9), &mut shared), Nanos::ZERO);
        assert!(!pacer.follows(secs(0)));
        assert_eq!(pacer.rebase(secs(0), secs(10), &mut shared), secs(10));
        assert!(pacer.follows(secs(7)));
        assert!(!pacer.follows(secs(60)));
        assert_eq!(pacer.rebase(secs(60), secs(70), &mut shared), secs(10));
    }
}
