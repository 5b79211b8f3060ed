//! A SegmentTimeline, indexed once so that every look-up is a binary search.

use std::sync::Arc;

/// An `S` element.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TimelineEntry {
    pub t: Option<u64>,
    pub n: Option<u64>,
    pub d: u64,
    /// Further segments of this duration. Negative: up to the next entry, the Period's end or now.
    pub r: i64,
}

/// Cloning is cheap, so all Representations that inherit a timeline share it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SegmentTimeline {
    entries: Arc<[TimelineEntry]>,
}

impl SegmentTimeline {
    pub fn new(entries: Vec<TimelineEntry>) -> Self {
        Self {
            entries: entries.into(),
        }
    }

    pub fn entries(&self) -> &[TimelineEntry] {
        &self.entries
    }
}
