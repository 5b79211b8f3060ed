//! When the open Period's frames should arrive, and when they are waited for no longer.

use crate::package::config::Config;
use crate::package::input::{InputStage, InputTrack};
use crate::package::segmenter::{SAME, SegmentGrid};
use crate::package::state::PresentationState;
use crate::time::{Nanos, WallTime};

/// Filler is written at the last moment, since the input may yet come back.
pub const FILL_LEAD: Nanos = Nanos::from_millis(100);
/// Frames are overdue no sooner than this after their time, however small the margin is.
const LEAST_PATIENCE: Nanos = Nanos::from_millis(300);

/// Times are those of the track queues.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    /// When a frame at time zero should arrive.
    zero: WallTime,
    patience: Nanos,
    now: WallTime,
}

impl Schedule {
    pub fn new(
        config: &Config,
        state: &PresentationState,
        grid: &SegmentGrid,
        now: WallTime,
    ) -> Self {
        let zero = state.availability_start + grid.offset - config.margin();
        let patience = (config.margin() - FILL_LEAD).max(LEAST_PATIENCE);
        Self {
            zero,
            patience,
            now,
        }
    }

    pub fn due(self, time: Nanos) -> WallTime {
        self.zero + time
    }

    /// When filler may take the place of a frame.
    pub fn overdue(self, time: Nanos) -> WallTime {
        self.due(time) + self.patience
    }

    /// Up to which time the track's frames are not waited for any more.
    pub fn absent_until(self, input: &InputStage, track: &InputTrack) -> Nanos {
        let absent = input.watchdog.absent_until(input.tracks(), track, self.now);
        absent.min(self.now - self.overdue(Nanos::ZERO))
    }

    /// Why segments are late that have last waited for this track.
    pub fn cause_of_delay(self, awaited: Option<&InputTrack>) -> String {
        match awaited.map(|it| (it.name(), self.now - it.heard(), self.lag(it))) {
            Some((name, silence, _)) if silence > SAME => {
                format!("{name} has been silent for {silence}")
            }
            Some((name, _, Some(lag))) => format!("{name} has come {lag} behind its schedule"),
            _ => "they follow late ones".to_owned(),
        }
    }

    /// How much later than planned the track's frames come.
    pub fn lag(self, track: &InputTrack) -> Option<Nanos> {
        Some(track.queue.arrival_of(Nanos::ZERO)? - self.zero)
    }
}
