//! A segment that a stream wants.

use std::sync::Arc;

use super::ladder::Representation;
use crate::mpd::Segment;
use crate::time::{Nanos, WallTime};

/// A segment of one Representation, placed among the positions.
#[derive(Clone, Debug)]
pub struct MediaSegment {
    pub rep: Arc<Representation>,
    pub segment: Segment,
    /// A position minus the segment's MPD time.
    pub shift: Nanos,
    /// The MPD does not list it. It was worked out from the one before.
    pub predicted: bool,
    /// The MPD's count or the file's index ends before it, so it may well not exist.
    pub surplus: bool,
}

impl MediaSegment {
    pub fn start(&self) -> Nanos {
        self.segment.start + self.shift
    }

    pub fn end(&self) -> Nanos {
        self.segment.end + self.shift
    }

    pub fn duration(&self) -> Nanos {
        self.segment.end - self.segment.start
    }

    /// Names it in a message.
    pub fn place(&self) -> String {
        format!(
            "segment {} of Representation {}",
            self.segment.number, self.rep.id
        )
    }

    /// The position at which its Period begins.
    pub fn period_start(&self) -> Nanos {
        self.rep.addressing.span().start + self.shift
    }

    /// The wall time from which it can be fetched. `None` on demand.
    pub fn available_from(&self) -> Option<WallTime> {
        self.rep.addressing.available_from(&self.segment)
    }

    /// The position at which its Period ends.
    pub fn period_end(&self) -> Option<Nanos> {
        Some(self.rep.addressing.span().end? + self.shift)
    }

    /// The segment that would follow on a timeline that grows by the same step.
    pub fn successor(&self, step: Nanos) -> Segment {
        Segment {
            number: self.segment.number.saturating_add(1),
            time: self.segment.time.saturating_add(self.segment.duration),
            duration: self.rep.addressing.timescale().round(step).unsigned_abs(),
            start: self.segment.end,
            end: self.segment.end + step,
        }
    }
}
