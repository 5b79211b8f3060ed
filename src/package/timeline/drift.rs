//! Notices when the media clock and the wall clock part.
//!
//! Clients compute the live edge from the wall clock, while segments are made at the pace of the
//! media. At 100 ppm the two are 8.6 s apart after a day.

use std::collections::VecDeque;
use std::fmt;

use crate::package::{Config, Descriptions};
use crate::time::{Nanos, WallTime};

/// A difference must last this long, and for this many segments, to be more than a hiccup.
const LASTING: Nanos = Nanos::from_secs(10);
const LASTING_SEGMENTS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Offset {
    /// The media comes late by this much, and must be placed later.
    Behind(Nanos),
    /// The media comes early by this much. The start time moves, since Periods cannot overlap.
    Ahead(Nanos),
}

impl fmt::Display for Offset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Behind(by) => write!(
                f,
                "the input has fallen {by} behind the wall clock, and is placed later from now on"
            ),
            Self::Ahead(by) => write!(
                f,
                "the input has run {by} ahead of the wall clock; availabilityStartTime moves back"
            ),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Drift {
    /// When each segment ended, and how much later that was than planned.
    lags: VecDeque<(WallTime, Nanos)>,
}

impl Drift {
    pub fn observe(&mut self, now: WallTime, lag: Nanos) {
        // After a step back of the wall clock, the earlier readings say nothing.
        if self.lags.back().is_some_and(|last| last.0 > now) {
            self.lags.clear();
        }
        self.lags.push_back((now, lag));
        let spare = |lags: &VecDeque<(WallTime, Nanos)>| {
            lags.len() > LASTING_SEGMENTS && lags.get(1).is_some_and(|old| now - old.0 >= LASTING)
        };
        while spare(&self.lags) || self.lags.len() > 1024 {
            self.lags.pop_front();
        }
    }

    pub fn clear(&mut self) {
        self.lags.clear();
    }

    /// `duration` is that of the segments.
    pub fn offset(&self, config: &Config, duration: Nanos) -> Option<Offset> {
        let watched = self.lags.back()?.0 - self.lags.front()?.0;
        if self.lags.len() < LASTING_SEGMENTS || watched < LASTING {
            return None;
        }
        let lags = || self.lags.iter().map(|&(_, lag)| lag);
        let (least, most) = (lags().min()?, lags().max()?);
        // Being late eats the margin that keeps segments on time. Being early only adds latency.
        let (late, early) = match (config.live_chunk(), config.descriptions) {
            (Some(_), Descriptions::None) => (100, 500),
            (Some(_), _) => (100, 2000),
            // Filler comes in whole segments, so it leaves the input early by up to one.
            (None, _) => (200, duration.millis().max(2000)),
        };
        if least > Nanos::from_millis(late) {
            Some(Offset::Behind(least.ceil_to(Nanos::MILLISECOND)))
        } else if -most > Nanos::from_millis(early) {
            Some(Offset::Ahead((-most).floor_to(Nanos::MILLISECOND)))
        } else {
            None
        }
    }
}
