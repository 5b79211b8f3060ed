//! When to ask the encoders for keyframes.

use crate::time::{Nanos, Ticks, Timescale};

/// Asked this much early, so that rounding in the timestamps cannot cost a whole frame.
const EARLY: Nanos = Nanos::from_millis(2);
/// An encoder reads this far ahead of what reaches the sink: its look-ahead, and a queue or two.
const HORIZON: Nanos = Nanos::from_secs(6);
const HORIZON_FRAMES: i64 = 100;
const MAX_PENDING: i64 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyRequest {
    Now,
    /// At the first frame from this running time on.
    At(Nanos),
}

/// The running times at which every video track should have a keyframe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct KeyGrid {
    pub anchor: Nanos,
    pub step: Ticks,
}

impl KeyGrid {
    pub fn point(&self, index: i64) -> Nanos {
        self.anchor + self.step.times(index).nanos()
    }

    fn index_after(&self, time: Nanos) -> i64 {
        let ticks = self.step.scale.floor(time - self.anchor + EARLY);
        ticks.div_euclid(self.step.value.max(1)).saturating_add(1)
    }

    /// The distance from `time` to the nearest point.
    pub fn distance(&self, time: Nanos) -> Nanos {
        let next = self.index_after(time);
        let to = |index| (self.point(index) - time).abs();
        to(next).min(to(next.saturating_sub(1)))
    }
}

/// A configured duration as ticks.
pub(super) fn step_of(duration: Nanos) -> Ticks {
    Ticks::new(Timescale::MICROS.round(duration), Timescale::MICROS)
}

/// What has been asked of one track's encoder.
#[derive(Debug, Default)]
pub(super) struct Requested {
    /// The grid, and its next point to ask for.
    next: Option<(KeyGrid, i64)>,
    pub urgent: bool,
    /// Whether the encoder has answered a request.
    pub obeyed: bool,
}

impl Requested {
    /// The next request for a track that has delivered frames of length `frame` up to `head`.
    pub fn poll(&mut self, grid: KeyGrid, head: Nanos, frame: Nanos) -> Option<KeyRequest> {
        if std::mem::take(&mut self.urgent) {
            return Some(KeyRequest::Now);
        }
        let step = grid.step.nanos();
        let horizon = HORIZON.max(step * 2).max(frame * HORIZON_FRAMES);
        let horizon = horizon.min(step * MAX_PENDING);
        let first = grid.index_after(head);
        let index = match self.next {
            // A next point far beyond the horizon means that time has started again.
            Some((asked, index)) if asked == grid && grid.point(index) < head + horizon * 2 => {
                index.max(first)
            }
            _ => first,
        };
        let time = grid.point(index);
        let due = time <= head + horizon && time < Nanos::MAX;
        self.next = Some((grid, index.saturating_add(due.into())));
        due.then_some(KeyRequest::At(time - EARLY))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn asked(requested: &mut Requested, head_ms: i64) -> Vec<i64> {
        let grid = KeyGrid {
            anchor: Nanos::ZERO,
            step: step_of(Nanos::from_secs(2)),
        };
        std::iter::from_fn(|| requested.poll(grid, Nanos::from_millis(head_ms), Nanos::ZERO))
            .map(|request| match request {
                KeyRequest::At(time) => time.millis(),
                KeyRequest::Now => -1,
            })
            .collect()
    }

    #[test]
    fn each_grid_point_is_asked_for_once_and_well_ahead() {
        let mut requested = Requested::default();
        assert_eq!(asked(&mut requested, 0), [1998, 3998, 5998]);
        assert!(asked(&mut requested, 1900).is_empty());
        assert_eq!(asked(&mut requested, 2000), [7998]);
    }

    #[test]
    fn requests_follow_time_when_it_jumps_either_way() {
        let mut requested = Requested::default();
        assert_eq!(asked(&mut requested, 100_000), [101_998, 103_998, 105_998]);
        assert_eq!(asked(&mut requested, 500), [1998, 3998, 5998]);
    }
}
