//! Keeps an input that is not live at the clock's pace.
//!
//! It goes by the repaired timeline, so a stray timestamp holds nothing up. Left alone, a sink would
//! still sleep for an hour on a file that starts at 1:00:00, or after a flush.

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

    /// The clock's running time at which a buffer at `time` is let through. `shared` is the offset
    /// that another track has last chosen, so that tracks that jump together stay together.
    pub fn due(&mut self, time: Nanos, now: impl FnOnce() -> Nanos, shared: &mut Nanos) -> Nanos {
        let near = |last| (last - BACKWARD..=last + FORWARD).contains(&(time + self.offset));
        if self.flushed || !self.last_due.is_some_and(near) {
            self.rebase(time, now(), shared);
        }
        *self.last_due.insert(time + self.offset)
    }

    fn rebase(&mut self, time: Nanos, now: Nanos, shared: &mut Nanos) {
        let (last, forward) = match std::mem::take(&mut self.flushed) {
            true => (Some(now), BACKWARD),
            false => (self.last_due, FORWARD),
        };
        let soonest = last.map_or(Nanos::MIN, |last| last - BACKWARD);
        let latest = last.map_or(now, |last| last.max(now));
        let fits = |offset: &Nanos| (soonest..=latest + forward).contains(&(time + *offset));
        let known = [self.offset, *shared].into_iter().find(fits);
        self.offset = known.unwrap_or_else(|| {
            *shared = latest - time;
            *shared
        });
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
        assert_eq!(video.due(secs(3600), || secs(0), &mut shared), secs(0));
        assert_eq!(audio.due(secs(3601), || secs(0), &mut shared), secs(1));
        assert_eq!(video.due(secs(3601), || secs(0), &mut shared), secs(1));
    }

    #[test]
    fn a_reset_or_a_flush_goes_on_from_now_and_a_real_gap_is_waited_out() {
        let (mut pacer, mut shared) = (Pacer::default(), Nanos::ZERO);
        let mut due =
            |pacer: &mut Pacer, time, now| pacer.due(secs(time), || secs(now), &mut shared).secs();
        assert_eq!(due(&mut pacer, 9, 9), 9);
        assert_eq!(due(&mut pacer, 0, 10), 10);
        assert_eq!(due(&mut pacer, 7, 10), 17);
        assert_eq!(due(&mut pacer, 60, 70), 70);
        pacer.flush();
        assert_eq!(due(&mut pacer, 61, 65), 65);
    }
}
