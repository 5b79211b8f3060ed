//! The segments of one Representation in one Period. Every manifest is a view of these lists.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::time::{Nanos, Timescale};

/// So many segments are known in full. This bounds a presentation that never deletes any.
const MAX_DETAILED: usize = 1024;
/// The same for a live playlist, which cannot name a segment that it does not know: a day of 2 s.
pub const MAX_IN_PLAYLIST: usize = 43_200;
/// No playlist lists the parts of older segments.
const MAX_WITH_CHUNKS: usize = 64;

/// Times are in the Representation's ticks.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    pub number: u64,
    pub start: i64,
    pub end: i64,
    pub bytes: u64,
    /// Where the keyframe that it starts with ends in the file, or zero if that is not known.
    #[serde(default, skip_serializing_if = "is_default")]
    pub key_bytes: u64,
    /// It has no samples.
    #[serde(default, skip_serializing_if = "is_default")]
    pub gap: bool,
    /// Empty unless the segment went out as it grew.
    #[serde(skip)]
    pub chunks: Vec<Chunk>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Where a chunk ends in time, and in its segment's file.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Chunk {
    pub end: i64,
    pub end_byte: u64,
    /// Decoding can start with it.
    pub independent: bool,
}

/// `count` segments in a row, each `duration` ticks long.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Repeat {
    pub time: i64,
    pub duration: i64,
    pub count: i64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SegmentList {
    /// The times of all segments that are kept, where they may not follow from their numbers.
    #[serde(rename = "spans")]
    timeline: VecDeque<Repeat>,
    #[serde(skip)]
    latest: VecDeque<Segment>,
    /// Takes the place of `latest` for HLS. It is stored, since a playlist may not change its past.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    playlist: Option<VecDeque<Segment>>,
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
    pub fn new(has_playlist: bool) -> Self {
        Self {
            playlist: has_playlist.then(VecDeque::new),
            ..Self::default()
        }
    }

    pub fn has_playlist(&self) -> bool {
        self.playlist.is_some()
    }

    pub fn timeline(&self) -> &VecDeque<Repeat> {
        &self.timeline
    }

    /// The newest of the segments that this sink has written and not deleted, oldest first.
    pub fn latest(&self) -> &VecDeque<Segment> {
        self.playlist.as_ref().unwrap_or(&self.latest)
    }

    fn latest_mut(&mut self) -> &mut VecDeque<Segment> {
        self.playlist.as_mut().unwrap_or(&mut self.latest)
    }

    pub fn get(&self, number: u64) -> Option<&Segment> {
        let index = self.latest().binary_search_by_key(&number, |it| it.number);
        self.latest().get(index.ok()?)
    }

    /// The newest segment's file is one that another sink has written, with other event boxes.
    pub(super) fn forget_layout(&mut self) {
        if let Some(newest) = self.latest_mut().back_mut() {
            newest.key_bytes = 0;
        }
    }

    /// The timeline never overlaps itself. A file's segments always join it, since it may turn out
    /// to need one.
    pub(super) fn push(&mut self, segment: Segment, has_timeline: bool, dynamic: bool) {
        let time = segment
            .start
            .max(self.timeline.back().map_or(0, Repeat::end));
        let (duration, count) = (segment.end.saturating_sub(time).max(1), 1);
        match self.timeline.back_mut() {
            _ if dynamic && !has_timeline => {}
            Some(last) if last.end() == time && last.duration == duration => last.count += 1,
            _ => self.timeline.push_back(Repeat {
                time,
                duration,
                count,
            }),
        }
        let (latest, most) = match &mut self.playlist {
            Some(all) if dynamic => (all, MAX_IN_PLAYLIST),
            Some(all) => (all, usize::MAX),
            None => (&mut self.latest, MAX_DETAILED),
        };
        if latest.len() >= most {
            latest.pop_front();
        }
        latest.push_back(segment);
        if let Some(old) = latest.iter_mut().nth_back(MAX_WITH_CHUNKS) {
            old.chunks = Vec::new();
        }
    }

    /// Forgets the oldest segment, which has this number.
    pub(super) fn forget(&mut self, number: u64) {
        if let Some(first) = self.timeline.front_mut() {
            first.time = first.time.saturating_add(first.duration);
            first.count = first.count.saturating_sub(1);
        }
        self.timeline.pop_front_if(|first| first.count < 1);
        self.latest_mut()
            .pop_front_if(|first| first.number <= number);
    }
}
