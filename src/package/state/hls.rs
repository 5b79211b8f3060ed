//! What the HLS playlists have promised, and may never change.

use serde::{Deserialize, Serialize};

use crate::time::{Nanos, WallTime};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HlsState {
    /// The date of presentation time zero. It stays even if `availabilityStartTime` has to move.
    pub date_zero: WallTime,
    /// In seconds. It is chosen with the first playlist.
    pub target_duration: Option<u32>,
    pub part_target: Option<Nanos>,
}

/// Where the segments of a Period stand in the playlists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HlsSequence {
    /// How far their numbers are ahead of the media sequence, which cannot skip any.
    pub skipped: u64,
    pub discontinuity: u64,
}

impl HlsState {
    pub fn new(date_zero: WallTime) -> Self {
        Self {
            date_zero,
            target_duration: None,
            part_target: None,
        }
    }

    pub fn target(&self) -> Option<Nanos> {
        self.target_duration.map(|it| Nanos::from_secs(it.into()))
    }

    /// Only the first call counts.
    pub fn fix_target(&mut self, longest_segment: Nanos) {
        let rounded = (longest_segment + Nanos::SECOND / 2).secs().max(1);
        self.target_duration
            .get_or_insert(rounded.try_into().unwrap_or(u32::MAX));
    }

    /// Only the first call counts.
    pub fn fix_part_target(&mut self, part_target: Nanos) {
        self.part_target.get_or_insert(part_target);
    }
}
