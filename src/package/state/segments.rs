//! The segments of one Representation in one Period. Every manifest is a view of these lists.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::time::{Nanos, Timescale};

/// So many segments are known in full. This bounds a presentation that never deletes any.
const MAX_DETAILED: usize = 1024;

/// Times are in the Representation's ticks.
#[derive(Clone, Debug, PartialEq)]
pub struct Segment {
    pub number: u64,
    pub start: i64,
    pub end: i64,
    pub bytes: u64,
    /// Empty unless the segment went out as it grew.
    pub chunks: Vec<Chunk>,
}

/// Where a chunk ends in time, and in its segment's file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Chunk {
    pub end: i64,
    pub end_byte: u64,
}

/// `count` segments in a row, each `duration` ticks long.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Repeat {
    pub time: i64,
    pub duration: i64,
    pub count: i64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SegmentList {
    /// The times of all segments that are kept, where they may not follow from their numbers.
    timeline: VecDeque<Repeat>,
    #[serde(skip)]
    latest: VecDeque<Segment>,
}

impl Segment {
    /// Its start and its duration on the MPD's timeline.
    pub fn times(&self, timescale: Timescale) -> (Nanos, Nanos) {
        let start = timescale.nanos(self.start.max(0));
        (start, (timescale.nanos(self.end) - start).max(Nanos::ZERO))
    }
}

impl Repeat {
    pub fn end(&self) -> i64 {
        let length = self.duration.saturating_mul(self.count);
        self.time.saturating_add(length)
    }
}

impl SegmentList {
    pub fn timeline(&self) -> &VecDeque<Repeat> {
        &self.timeline
    }

    /// The newest of the segments that this sink has written and not deleted, oldest first.
    pub fn latest(&self) -> &VecDeque<Segment> {
        &self.latest
    }

    /// With `listed`, it joins the timeline, which never overlaps itself.
    pub(super) fn push(&mut self, segment: Segment, listed: bool) {
        let time = segment
            .start
            .max(self.timeline.back().map_or(0, Repeat::end));
        let (duration, count) = (segment.end.saturating_sub(time).max(1), 1);
        match self.timeline.back_mut() {
            _ if !listed => {}
            Some(last) if last.end() == time && last.duration == duration => last.count += 1,
            _ => self.timeline.push_back(Repeat {
                time,
                duration,
                count,
            }),
        }
        if self.latest.len() == MAX_DETAILED {
            self.latest.pop_front();
        }
        self.latest.push_back(segment);
    }

    /// Forgets the oldest segment, which has this number.
    pub(super) fn forget(&mut self, number: u64) {
        if let Some(first) = self.timeline.front_mut() {
            first.time = first.time.saturating_add(first.duration);
            first.count = first.count.saturating_sub(1);
        }
        self.timeline.pop_front_if(|first| first.count < 1);
        self.latest.pop_front_if(|first| first.number <= number);
    }
}
