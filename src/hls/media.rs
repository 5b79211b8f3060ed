//! A media playlist: the segments of one rendition (clause 4.4.3 to 4.4.5).

use std::sync::Arc;

use crate::time::{Nanos, WallTime};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MediaPlaylist {
    pub version: u64,
    /// In seconds.
    pub target_duration: u64,
    pub part_target: Option<Nanos>,
    pub server_control: Option<ServerControl>,
    pub media_sequence: u64,
    pub discontinuity_sequence: u64,
    /// `VOD` or `EVENT`.
    pub playlist_type: Option<String>,
    pub i_frames_only: bool,
    /// How many segments a delta update leaves out at the front.
    pub skipped: u64,
    /// Shared, because the versions that differ only in their last parts are many.
    pub segments: Arc<Vec<Segment>>,
    /// The segment of which there are only parts so far. It has no URI and no duration.
    pub growing: Option<Segment>,
    pub preload_hint: Option<PreloadHint>,
    pub reports: Vec<RenditionReport>,
    pub ended: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ServerControl {
    pub can_block_reload: bool,
    pub can_skip_until: Option<Nanos>,
    pub hold_back: Option<Nanos>,
    pub part_hold_back: Option<Nanos>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Segment {
    pub uri: String,
    pub duration: Nanos,
    pub byte_range: Option<ByteRange>,
    /// The URI of its init segment.
    pub map: Option<Arc<str>>,
    /// The attribute list of each `EXT-X-KEY` that is in force.
    pub keys: Arc<[String]>,
    pub date: Option<WallTime>,
    pub discontinuity: bool,
    pub gap: bool,
    pub parts: Vec<Part>,
    /// Those whose tags stand before it.
    pub date_ranges: Vec<DateRange>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByteRange {
    pub offset: u64,
    pub length: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Part {
    pub uri: String,
    pub duration: Nanos,
    pub byte_range: Option<ByteRange>,
    pub independent: bool,
    pub gap: bool,
}

/// Where the next part will begin.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PreloadHint {
    pub uri: String,
    pub offset: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RenditionReport {
    pub uri: String,
    pub last_sequence: u64,
    pub last_part: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DateRange {
    pub id: String,
    /// A later tag of the same range may leave it out.
    pub start: Option<WallTime>,
    pub duration: Option<Nanos>,
    pub planned_duration: Option<Nanos>,
    /// SCTE-35 sections.
    pub splices: Vec<(SpliceRole, Vec<u8>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SpliceRole {
    Out,
    In,
    Command,
}

impl SpliceRole {
    pub const ALL: [Self; 3] = [Self::Out, Self::In, Self::Command];

    pub fn attribute(self) -> &'static str {
        match self {
            Self::Out => "SCTE35-OUT",
            Self::In => "SCTE35-IN",
            Self::Command => "SCTE35-CMD",
        }
    }
}

impl MediaPlaylist {
    pub fn target(&self) -> Nanos {
        Nanos::from_secs(self.target_duration.try_into().unwrap_or(i64::MAX))
    }

    pub fn duration(&self) -> Nanos {
        (self.segments.iter()).fold(Nanos::ZERO, |sum, it| sum + it.duration)
    }

    /// The media sequence number of the first segment that is written out.
    pub fn first_sequence(&self) -> u64 {
        self.media_sequence.saturating_add(self.skipped)
    }

    /// That of the segment after the last complete one.
    pub fn next_sequence(&self) -> u64 {
        (self.first_sequence()).saturating_add(self.segments.len() as u64)
    }

    /// The complete segments and the growing one, each with its media sequence number.
    pub fn numbered(&self) -> impl Iterator<Item = (u64, &Segment)> + Clone {
        let first = self.first_sequence();
        let all = self.segments.iter().chain(&self.growing).zip(0..);
        all.map(move |(segment, index)| (first.saturating_add(index), segment))
    }

    pub fn segment(&self, sequence: u64) -> Option<&Segment> {
        let index = usize::try_from(sequence.checked_sub(self.first_sequence())?).ok()?;
        let growing = self.growing.as_ref();
        (self.segments.get(index)).or(growing.filter(|_| index == self.segments.len()))
    }

    /// How far it has come, for the playlists that know it by this URI.
    pub fn report(&self, uri: String) -> Option<RenditionReport> {
        let growing = self.growing.as_ref().filter(|it| !it.parts.is_empty());
        let last = growing.or(self.segments.last())?;
        Some(RenditionReport {
            uri,
            last_sequence: self.next_sequence() - u64::from(growing.is_none()),
            last_part: (last.parts.len() as u64).checked_sub(1),
        })
    }

    /// The delta update, which leaves out the segments before the skip boundary but none of their
    /// date ranges (6.2.5.1).
    pub fn delta(&self) -> Self {
        let boundary = self.server_control.and_then(|it| it.can_skip_until);
        let mut left = boundary.unwrap_or(Nanos::MAX);
        let is_recent = |it: &&Segment| {
            let before = left;
            left -= it.duration;
            before > Nanos::ZERO
        };
        let kept = self.segments.iter().rev().take_while(is_recent).count();
        let (old, recent) = self.segments.split_at(self.segments.len() - kept);
        let mut segments = recent.to_vec();
        if let Some(first) = segments.first_mut() {
            let earlier = old.iter().flat_map(|it| it.date_ranges.iter().cloned());
            first.date_ranges.splice(..0, earlier);
        }
        Self {
            skipped: self.skipped.saturating_add(old.len() as u64),
            segments: segments.into(),
            ..self.clone()
        }
    }
}
