//! Which pictures enter the queue, and which of them may start a segment.

use super::entry_points::EntryPoints;
use super::frame::{Arrival, Frame};
use crate::media::codec::EntryPoint;
use crate::time::Nanos;

/// A longer stretch without pictures is an outage rather than a slow frame.
pub const OUTAGE: Nanos = Nanos::from_millis(500);
/// Live video with a frame rate does not go on with the same GOP after so long.
const LONGEST_FREEZE: Nanos = Nanos::from_secs(5);

#[derive(Debug)]
pub(super) struct Admission {
    pub entry_points: EntryPoints,
    live: bool,
    needs_key: bool,
    has_started: bool,
    /// The next keyframe is the first after an outage or a discontinuity.
    resumes: bool,
    /// Pictures before this time depend on a GOP that is not there.
    decodable_from: Nanos,
    /// After a step back, pictures are kept behind this time, so that they do not overlap.
    floor: Nanos,
    /// The last picture before which upstream has reported a loss.
    last_loss: Option<Nanos>,
    /// The latest keyframe, and when the next is due if its GOP is as long as the one before.
    last_key: Option<Nanos>,
    key_due: Option<Nanos>,
}

pub(super) enum Admitted {
    No,
    Yes {
        resumes: bool,
        /// Entry points of a lesser kind count from now on.
        lowered: bool,
    },
}

impl Admission {
    pub fn new(live: bool) -> Self {
        Self {
            entry_points: EntryPoints::new(live),
            live,
            needs_key: true,
            has_started: false,
            resumes: false,
            decodable_from: Nanos::MIN,
            floor: Nanos::MIN,
            last_loss: None,
            last_key: None,
            key_due: None,
        }
    }

    pub fn needs_key(&self) -> bool {
        self.needs_key
    }

    pub fn await_key(&mut self) {
        (self.needs_key, self.resumes) = (true, true);
    }

    pub fn expect_new_phase(&mut self) {
        self.resumes = true;
    }

    pub fn last_loss(&self) -> Option<Nanos> {
        self.last_loss
    }

    /// Sets the frame's `sync`. `head` is the latest picture so far.
    pub fn admit(&mut self, arrival: &mut Arrival, head: Nanos, has_rate: bool) -> Admitted {
        let (is_live, frame) = (arrival.is_live(), &mut arrival.frame);
        if arrival.format.is_some() {
            (self.needs_key, self.has_started) = (true, false);
        }
        self.needs_key |= arrival.flushed;
        if let Some(jump) = arrival.jump {
            // `tsdemux` 1.22 flags no loss, and the frame numbers of H.264 may happen to follow on.
            let misses_key = is_live
                && jump.pause > OUTAGE
                && self
                    .key_due
                    .is_some_and(|due| head < due && due < frame.pts);
            let is_implausible = has_rate && (jump.by > LONGEST_FREEZE || misses_key);
            let lost = frame.discont || self.live && is_implausible;
            self.needs_key |= jump.by > OUTAGE && lost;
            self.resumes |= jump.by > OUTAGE || jump.mended;
            if jump.by < -Nanos::MILLISECOND {
                self.floor = head;
            }
        }
        if frame.discont {
            self.last_loss = Some(frame.pts);
            self.resumes |= self.has_started;
        }
        if frame.pts <= self.floor {
            self.floor += Nanos::MILLISECOND;
            frame.pts = self.floor;
        }
        let Some(entry) = frame.entry else {
            frame.sync = false;
            return self.pass(frame, false);
        };
        if self.resumes {
            self.entry_points.resume(frame.pts);
        }
        let lowered = self.entry_points.observe(entry, frame.pts);
        // Anything will do for a start, but later the stream has shown what it has.
        frame.sync = entry <= self.entry_points.accepted() || !self.has_started;
        if frame.sync {
            let orphans = self.needs_key && entry != EntryPoint::Idr;
            self.decodable_from = if orphans { frame.pts } else { Nanos::MIN };
            (self.needs_key, self.has_started) = (false, true);
            let before = self.last_key.replace(frame.pts);
            self.key_due = before.map(|before| frame.pts + (frame.pts - before));
        }
        self.pass(frame, lowered)
    }

    fn pass(&mut self, frame: &Frame, lowered: bool) -> Admitted {
        if self.needs_key || frame.pts < self.decodable_from {
            return Admitted::No;
        }
        let resumes = frame.sync && std::mem::take(&mut self.resumes);
        Admitted::Yes { resumes, lowered }
    }
}
