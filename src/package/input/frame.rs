//! What travels through the input stage.

use bytes::Bytes;

use crate::media::Format;
use crate::media::codec::EntryPoint;
use crate::time::{Nanos, WallTime};

/// What a frame costs to hold besides its data, so that empty frames reach the limit too.
const OVERHEAD: u64 = 256;

/// One access unit or cue. Frames come in decoding order.
#[derive(Clone, Debug, Default)]
pub struct Frame {
    /// Running time. Negative for what precedes the input's segment.
    pub pts: Nanos,
    /// The buffer had no timestamp, so `pts` counts only if this is the track's first frame.
    pub untimed: bool,
    /// When it was captured, if the buffer or the clock says so. Only epoch lock asks.
    pub absolute: Option<WallTime>,
    /// Zero if unknown.
    pub duration: Nanos,
    /// How much of an audio frame's end is not meant to be heard.
    pub padding: Nanos,
    /// How long after its decoding the frame is shown. Zero if unknown.
    pub delay: Nanos,
    /// The keyframe flag. Once the frame is queued: whether a segment may start with it.
    pub sync: bool,
    /// What the bitstream says of a picture. The input stage fills this in.
    pub entry: Option<EntryPoint>,
    /// Upstream or the bitstream says that something was lost before this frame.
    pub discont: bool,
    /// How much later the frame could have come within the latency that upstream has declared.
    /// `None` if upstream is not live.
    pub slack: Option<Nanos>,
    pub data: Bytes,
    /// For subtitles, the buffer's own timestamp, from which the times in its text count.
    pub own_time: Nanos,
}

impl Frame {
    pub fn end(&self) -> Nanos {
        self.pts + self.duration
    }

    pub(in crate::package) fn cost(&self) -> u64 {
        self.data.len() as u64 + OVERHEAD
    }
}

/// A frame on its way to the queue.
#[derive(Debug)]
pub(super) struct Arrival {
    pub frame: Frame,
    /// The format from this frame on, if that is news.
    pub format: Option<Format>,
    pub time: WallTime,
    /// A flush came before it, so its timestamp needs no confirmation.
    pub flushed: bool,
    /// The timestamps have moved for good, starting with this frame.
    pub jump: Option<Jump>,
}

impl Arrival {
    pub fn is_live(&self) -> bool {
        self.frame.slack.is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Jump {
    /// From where the track would have gone on.
    pub by: Nanos,
    /// For how long nothing had arrived.
    pub pause: Nanos,
    /// It was a discontinuity, and `by` is what its shift has left of it.
    pub mended: bool,
}
