//! What the packager tells its application.

use crate::time::{Nanos, WallTime};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    Warning(String),
    Segment(SegmentNotice),
    Mpd(MpdNotice),
    /// A timed event went out for the first time.
    Event {
        scheme: String,
        time: Nanos,
    },
    /// Nothing more will be written.
    Finished,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SegmentNotice {
    pub representation: String,
    pub path: String,
    pub number: u64,
    /// On the MPD's timeline.
    pub start: Nanos,
    pub duration: Nanos,
    pub bytes: u64,
    /// Those of the input.
    pub samples: u64,
    /// The silent frames and repeated pictures that fill its holes.
    pub filler: u64,
    /// Under epoch lock: it lacks input, and is stored under the name of filler.
    pub is_withheld: bool,
    /// How long after its advertised time the segment was complete. Zero if it was on time.
    pub late: Nanos,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MpdNotice {
    pub reason: Reason,
    pub dynamic: bool,
    pub publish_time: WallTime,
    pub availability_start_time: WallTime,
    /// How far the presentation has come, on the MPD's timeline.
    pub position: Nanos,
    pub periods: usize,
}

/// Why the MPD is written. Of several reasons, the last in this list is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Window,
    Timeline,
    Described,
    Bandwidth,
    /// Captions have been found, or a segment has started with a lesser entry point.
    Content,
    Scheme,
    PlannedEnd,
    Event,
    Scheduled,
    Clock,
    Resume,
    Period,
    Start,
    End,
}

impl Reason {
    /// Whether a client must fetch the MPD to learn this, so that event 0 has to announce it.
    pub fn is_news(self) -> bool {
        (Self::Event..=Self::Start).contains(&self)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Window => "window",
            Self::Timeline => "timeline",
            Self::Described => "described",
            Self::Bandwidth => "bandwidth",
            Self::Content => "content",
            Self::Scheme => "scheme",
            Self::PlannedEnd => "planned-end",
            Self::Event => "event",
            Self::Scheduled => "scheduled",
            Self::Clock => "clock",
            Self::Resume => "resume",
            Self::Period => "period",
            Self::Start => "start",
            Self::End => "end",
        }
    }
}
