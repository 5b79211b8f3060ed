//! What the player hands to its driver.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use url::Url;

use super::{ClockReport, Error, Request, RequestId, Via};
use crate::media::{Codec, Format, MediaKind, SampleProtection, SystemData};
use crate::time::{Nanos, WallTime};

#[derive(Clone, Debug, PartialEq)]
pub enum Output {
    /// Its course goes to [`Player::handle_progress`](super::Player::handle_progress).
    Fetch(Request),
    Cancel(RequestId),
    /// All the streams that can be selected.
    Streams(Vec<StreamInfo>),
    /// The pads that exist from now on, and the selected stream on each. One with none carries gaps.
    Pads(Vec<(PadId, Option<StreamInfo>)>),
    /// To be queued for a pad.
    Item(PadId, Item),
    /// What is queued for this pad is no longer wanted.
    Recall(PadId),
    Report(Report),
    /// `location` holds neither an MPD nor MP4. The driver may know it and call
    /// [`Player::open`](super::Player::open); if it does not, `error` is final.
    Foreign {
        url: Url,
        body: Bytes,
        error: Error,
    },
    /// The last output.
    Error(Error),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PadId {
    pub kind: MediaKind,
    pub index: u32,
}

/// The word for a kind in the names of pads and streams.
pub fn kind_name(kind: MediaKind) -> &'static str {
    match kind {
        MediaKind::Video => "video",
        MediaKind::Audio => "audio",
        MediaKind::Text => "subtitle",
    }
}

impl fmt::Display for PadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", kind_name(self.kind), self.index)
    }
}

/// What flows through a pad. Times are positions.
#[derive(Clone, Debug, PartialEq)]
pub enum Item {
    Stream(Box<StreamInfo>),
    Format(Format),
    /// What a fragment has for a decryptor, besides what the format has.
    Protection(SystemData),
    /// In place of a format: the frames are the pieces of a fragmented MP4.
    Recording,
    Segment(TimeSegment),
    /// Once the driver takes it from the queue, it calls
    /// [`Player::handle_taken`](super::Player::handle_taken).
    Media(Batch),
    Event(Box<TimedEvent>),
    End,
}

/// GStreamer's segment: the positions that are to be shown, and when.
/// What lies outside is only there to be decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeSegment {
    pub start: Nanos,
    pub stop: Option<Nanos>,
    /// The running time of `start`.
    pub base: Nanos,
}

/// A stretch of one stream. With no frames, it is a gap.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Batch {
    pub start: Nanos,
    pub end: Nanos,
    pub frames: Vec<Frame>,
    /// The sum of the frames' sizes.
    pub bytes: u64,
    /// The first frame does not go on from the one before it.
    pub discont: bool,
    /// So many frames at the front are an init segment.
    pub headers: usize,
}

impl Batch {
    pub fn taken(&self) -> Taken {
        Taken {
            start: self.start,
            end: self.end,
            bytes: self.bytes,
        }
    }
}

/// The measure of a batch that has left its queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Taken {
    pub start: Nanos,
    pub end: Nanos,
    pub bytes: u64,
}

/// A sample, a subtitle, or a piece of a recording.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub pts: Nanos,
    pub dts: Nanos,
    pub duration: Nanos,
    pub sync: bool,
    pub data: Bytes,
    /// Only where the sample is not decrypted here.
    pub protection: Option<Box<SampleProtection>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TimedEvent {
    pub scheme: String,
    pub value: String,
    pub id: u32,
    pub position: Nanos,
    /// Negative if the event began before playback did.
    pub running_time: Nanos,
    pub duration: Option<Nanos>,
    pub data: Bytes,
    pub in_band: bool,
}

/// For the application.
#[derive(Clone, Debug, PartialEq)]
pub enum Report {
    ServerEvent(ServerEventReport),
    Event(Box<TimedEvent>),
    Clock(ClockReport),
    Switch(Switch),
    Segment(SegmentReport),
    /// In percent. Playback should wait while it is below 100.
    Buffering(u8),
    /// The duration, the delay or whether the presentation is live has changed.
    Status,
    Warning(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerEventReport {
    pub id: u8,
    pub next: Option<WallTime>,
    pub prev: Option<WallTime>,
    pub add_info: Option<Bytes>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Switch {
    pub pad: PadId,
    /// `None` for a pad's first Representation.
    pub from: Option<Arc<str>>,
    pub to: Arc<str>,
    pub bandwidth: u64,
    pub position: Nanos,
    pub reason: &'static str,
    pub via: Via,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SegmentReport {
    pub pad: PadId,
    pub representation: Arc<str>,
    pub url: Url,
    pub number: u64,
    pub start: Nanos,
    pub duration: Nanos,
    pub bytes: u64,
    pub download_time: Nanos,
    pub via: Via,
}

/// How many requests have been sent, and how many have failed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RequestCounts {
    pub mpd: u64,
    pub clock: u64,
    pub init: u64,
    pub segment: u64,
    pub failed: u64,
    /// Those of the failed requests that found nothing there.
    pub not_found: u64,
}

/// Counts since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    pub requests: RequestCounts,
    pub bytes: u64,
    pub segments: u64,
    pub lost_segments: u64,
    pub abandoned_segments: u64,
    pub switches: u64,
    pub rejoins: u64,
    pub stalls: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct StreamInfo {
    /// Such as `audio-1`.
    pub id: Arc<str>,
    pub kind: MediaKind,
    pub codec: Option<Codec>,
    pub language: Option<String>,
    pub role: Option<String>,
    pub label: Option<String>,
    /// These three are of the best Representation.
    pub bandwidth: u64,
    pub size: Option<(u32, u32)>,
    pub representation: String,
    /// It is the first of its kind.
    pub is_default: bool,
    pub(super) set_id: Option<String>,
}
