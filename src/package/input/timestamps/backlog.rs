//! Takes back the leap that a demuxer puts into the timestamps after a stall.
//!
//! `tsdemux` follows the sender's clock by the packets' arrival. After a stall of
//! over a second it starts anew, so the timestamps leap by its length although nothing is missing.
//! As the backlog comes in they ease back, which can take half a minute. Meanwhile each frame gets
//! its turn, and the timestamps only say how much of the leap is left.

use crate::package::input::Frame;
use crate::time::Nanos;

/// A leap that has shrunk by less than `STEP` for so long is there to stay.
const SETTLED: Nanos = Nanos::from_secs(5);
const STEP: Nanos = Nanos::from_millis(4);

#[derive(Debug)]
pub(super) struct Backlog {
    /// How far the timestamps are still ahead.
    lead: Nanos,
    /// When the next frame is to be decoded, at the earliest.
    turn: Nanos,
    /// The distance between pictures. Audio frames state their own.
    spacing: Option<Nanos>,
    /// The turn at which the lead last shrank by a step, and what it was then.
    shrunk: (Nanos, Nanos),
}

impl Backlog {
    /// `first` is stamped `lead` past its turn.
    pub fn new(first: &Frame, lead: Nanos, spacing: Option<Nanos>) -> Self {
        let turn = first.pts - first.delay - lead;
        Self {
            lead,
            turn,
            spacing,
            shrunk: (turn, lead),
        }
    }

    pub fn lead(&self) -> Nanos {
        self.lead
    }

    /// Also takes over what is left of an `earlier` lead.
    pub fn after(mut self, earlier: Option<Self>) -> Self {
        self.lead += earlier.map_or(Nanos::ZERO, |it| it.lead);
        self.shrunk.1 = self.lead;
        self
    }

    /// Takes the lead out of the next frame's time. A step forward stays, since it may be a real
    /// hole. False once the timestamps are to be believed again.
    pub fn correct(&mut self, frame: &mut Frame) -> bool {
        let length = self.spacing.unwrap_or(frame.duration);
        if frame.untimed {
            self.turn += length;
            return true;
        }
        let decode_time = frame.pts - frame.delay;
        self.lead = self.lead.min(decode_time - self.turn);
        if self.lead <= self.shrunk.1 - STEP {
            self.shrunk = (self.turn, self.lead);
        }
        if self.lead <= Nanos::ZERO || self.turn - self.shrunk.0 > SETTLED {
            return false;
        }
        frame.pts -= self.lead;
        self.turn = decode_time - self.lead + length;
        true
    }
}
