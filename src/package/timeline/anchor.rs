//! The one place that ties the presentation to the wall clock: its start, where its Periods begin
//! and with which numbers, and what is done about drift. It goes by when the frames arrive.

use std::sync::Arc;

use super::drift::{Drift, Offset};
use crate::package::config::{Config, Descriptions};
use crate::package::input::InputStage;
use crate::package::segmenter::{SegmentGrid, whole_segments};
use crate::package::state::{Period, PresentationState, Template};
use crate::time::{Nanos, WallTime};

/// More segments than this are not filled at once: the clock was stepped, or the machine slept.
pub const LONGEST_BACKLOG: i64 = 32;
/// A live Period that would start this soon after the last one follows on without a gap.
const SEAMLESS: Nanos = Nanos::from_millis(200);
/// With HLS the start time stays, until the input is this far ahead: the clock has been set back, or
/// DASH viewers would be too far behind.
const LONGEST_LEAD: Nanos = Nanos::from_secs(60);

/// Where frames go that follow on from no others.
pub enum Placement {
    /// They begin the presentation, which has this `availabilityStartTime`.
    First(WallTime),
    At(Nanos),
}

/// How media that has drifted is brought back to the wall clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Correction {
    /// So much filler goes before it.
    Delay(Nanos),
    /// A new Period starts after a gap of this length.
    Gap(Nanos),
    /// `availabilityStartTime` moves back by this much, since Periods cannot overlap.
    MoveStart(Nanos),
    /// The input stays so far ahead.
    Tolerate(Nanos),
}

#[derive(Debug)]
pub struct Anchor {
    config: Arc<Config>,
    drift: Drift,
    /// The lead of which the user has been warned.
    tolerated: Nanos,
}

impl Anchor {
    pub fn new(config: Arc<Config>) -> Self {
        Self {
            config,
            drift: Drift::default(),
            tolerated: Nanos::ZERO,
        }
    }

    /// Where a Period starts whose first frame is queued for `time`. Live, that is wherever makes
    /// its media available just after it arrives.
    pub fn place(
        &self,
        state: &PresentationState,
        input: &InputStage,
        time: Nanos,
        now: WallTime,
    ) -> Placement {
        let config = &self.config;
        let flowing = input.with_media().filter(|it| !it.is_stopped());
        let due = flowing.filter_map(|it| it.queue.arrival_of(time)).max();
        let end = input
            .with_media()
            .map(|it| it.queue.end())
            .fold(time, Nanos::max);
        let begins = match config.dynamic {
            true => {
                (due.unwrap_or(now - (end - time)) + config.margin()).ceil_to(Nanos::MILLISECOND)
            }
            false => now.floor_to(Nanos::SECOND),
        };
        let (start, reached) = (begins - state.availability_start, state.reached());
        match (state.periods.is_empty(), config.descriptions) {
            (true, Descriptions::None) => Placement::First(begins),
            // A description has only whole seconds for the start.
            (true, _) => Placement::First(begins.ceil_to(Nanos::SECOND)),
            _ if config.dynamic && start > reached + SEAMLESS.min(config.margin()) => {
                Placement::At(start)
            }
            _ => Placement::At(reached),
        }
    }

    /// Where frames can join an open Period whose own place would be `time`: at its next segment
    /// boundary. A chunked stream gets a new Period instead, since waiting would add to its latency.
    pub fn place_in_period(&self, period: Option<&Period>, time: Nanos) -> Option<Nanos> {
        let period = period.filter(|_| self.config.live_chunk().is_none())?;
        let number = period.start_number + period.grid_count(time - Nanos::MICROSECOND);
        let place = if period.timeline {
            time
        } else {
            period.grid_time(number.max(period.next_number))
        };
        let backlog = period.segment_duration.nanos() * LONGEST_BACKLOG;
        (place - period.reached <= backlog).then_some(place)
    }

    /// The first number of a Period that begins at `start`. After a gap, numbers skip those that
    /// clients with the old MPD have asked for meanwhile, since a cache may remember that they
    /// were missing.
    pub fn start_number(&self, state: &PresentationState, start: Nanos) -> u64 {
        match state.periods.back() {
            None => 1,
            Some(last) if last.interrupted => {
                let asked = last
                    .grid_count(start)
                    .saturating_sub(last.grid_count(last.reached));
                last.next_number.saturating_add(2 + asked)
            }
            Some(last) => last.next_number,
        }
    }

    /// The frames of a segment have come `lag` later than planned.
    pub fn observe(&mut self, lag: Nanos, now: WallTime) {
        self.drift.observe(now, lag);
    }

    /// The frames have a new place, so their lags so far say nothing.
    pub fn forget(&mut self) {
        self.drift.clear();
    }

    pub fn tolerate(&mut self, lead: Nanos) {
        self.tolerated = lead;
    }

    /// What is due after the next segments, and the warning that says so.
    pub fn correction(&self, grid: &SegmentGrid) -> Option<(Correction, String)> {
        let Template { duration, timeline } = grid.template;
        let offset = self.drift.offset(&self.config, duration.nanos())?;
        let correction = match offset {
            // A whole segment of filler each time would be too much for low latency.
            Offset::Behind(by) if grid.chunked || by > duration.nanos() * LONGEST_BACKLOG => {
                Correction::Gap(by)
            }
            Offset::Behind(by) if timeline => Correction::Delay(by),
            Offset::Behind(by) => Correction::Delay(whole_segments(duration, by)),
            Offset::Ahead(by) if self.config.hls && by <= LONGEST_LEAD => {
                let warning = || {
                    format!(
                        "the input has run {by} ahead of the wall clock; with hls=true the start time \
                     stays, so DASH viewers are that much further behind"
                    )
                };
                return (by > self.tolerated * 2).then(|| (Correction::Tolerate(by), warning()));
            }
            Offset::Ahead(by) => Correction::MoveStart(by),
        };
        Some((correction, offset.to_string()))
    }
}

/// Period boundaries are whole microseconds. The few nanoseconds undo the input's rounding.
pub fn period_time(time: Nanos) -> Nanos {
    (time + Nanos(10)).floor_to(Nanos::MICROSECOND)
}
