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
pub struct KeyframeGrid {
    pub anchor: Nanos,
    pub spacing: Ticks,
}

impl KeyframeGrid {
    /// The grid from the Unix epoch, on which the picture is asked for that is nearest to each point.
    pub fn of_epoch(spacing: Nanos, frame: Nanos) -> Self {
        let (anchor, spacing) = (EARLY - (frame / 2).max(EARLY), in_micros(spacing));
        Self { anchor, spacing }
    }

    pub fn point(&self, index: i64) -> Nanos {
        self.anchor + self.spacing.times(index).nanos()
    }

    fn index_after(&self, time: Nanos) -> i64 {
        let ticks = self.spacing.scale.floor(time - self.anchor + EARLY);
        ticks
            .div_euclid(self.spacing.value.max(1))
            .saturating_add(1)
    }

    /// The distance from `time` to the nearest point.
    pub fn distance(&self, time: Nanos) -> Nanos {
        let next = self.index_after(time);
        let to = |index| (self.point(index) - time).abs();
        to(next).min(to(next.saturating_sub(1)))
    }
}

/// A configured duration as ticks.
pub(in crate::package) fn in_micros(duration: Nanos) -> Ticks {
    Ticks::new(Timescale::MICROS.round(duration), Timescale::MICROS)
}

/// What has been asked of one track's encoder.
#[derive(Debug, Default)]
pub struct KeyframeRequests {
    /// The grid, and its next point to ask for.
    next: Option<(KeyframeGrid, i64)>,
    /// The splices that have been asked for.
    splices: Vec<Nanos>,
    urgent: bool,
    /// Whether the encoder has answered a request.
    obeyed: bool,
}

impl KeyframeRequests {
    pub fn ask_at_once(&mut self) {
        self.urgent = true;
    }

    pub fn note_answer(&mut self) {
        self.obeyed = true;
    }

    pub fn are_obeyed(&self) -> bool {
        self.obeyed
    }

    pub fn forget(&mut self) {
        *self = Self::default();
    }

    /// The next request for one of these splices, at the picture that is nearest to it.
    pub fn poll_splices(
        &mut self,
        times: &[Nanos],
        head: Nanos,
        frame: Nanos,
    ) -> Option<KeyRequest> {
        let is_among =
            |all: &[Nanos], time: Nanos| all.iter().any(|&it| (it - time).abs() <= EARLY);
        self.splices.retain(|&it| is_among(times, it));
        let horizon = HORIZON.max(frame * HORIZON_FRAMES);
        let due = times.iter().copied().filter(|&it| it <= head + horizon);
        let time = due.filter(|&it| !is_among(&self.splices, it)).min()?;
        self.splices.push(time);
        Some(KeyRequest::At(time - frame / 2))
    }

    pub fn poll_urgent(&mut self) -> Option<KeyRequest> {
        std::mem::take(&mut self.urgent).then_some(KeyRequest::Now)
    }

    /// The next request for a track that has delivered frames of length `frame` up to `head`.
    pub fn poll(&mut self, grid: KeyframeGrid, head: Nanos, frame: Nanos) -> Option<KeyRequest> {
        if self.urgent {
            return self.poll_urgent();
        }
        let spacing = grid.spacing.nanos();
        let horizon = HORIZON.max(spacing * 2).max(frame * HORIZON_FRAMES);
        let horizon = horizon.min(spacing * MAX_PENDING);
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

    fn asked(keyframes: &mut KeyframeRequests, head_ms: i64) -> Vec<i64> {
        let grid = KeyframeGrid {
            anchor: Nanos::ZERO,
            spacing: in_micros(Nanos::from_secs(2)),
        };
        std::iter::from_fn(|| keyframes.poll(grid, Nanos::from_millis(head_ms), Nanos::ZERO))
            .map(|request| match request {
                KeyRequest::At(time) => time.millis(),
                KeyRequest::Now => -1,
            })
            .collect()
    }

    #[test]
    fn each_grid_point_is_asked_for_once_and_well_ahead() {
        let mut keyframes = KeyframeRequests::default();
        assert_eq!(asked(&mut keyframes, 0), [1998, 3998, 5998]);
        assert!(asked(&mut keyframes, 1900).is_empty());
        assert_eq!(asked(&mut keyframes, 2000), [7998]);
    }

    #[test]
    fn requests_follow_time_when_it_jumps_either_way() {
        let mut keyframes = KeyframeRequests::default();
        assert_eq!(asked(&mut keyframes, 100_000), [101_998, 103_998, 105_998]);
        assert_eq!(asked(&mut keyframes, 500), [1998, 3998, 5998]);
    }
}
