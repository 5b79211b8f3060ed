//! Measures the link during one download.

use crate::play::stream::abr::Transfer;
use crate::time::Nanos;

#[derive(Clone, Copy, Debug)]
pub struct Meter {
    /// The segment is still being made, so the link idles between its chunks.
    pub chunked: bool,
    last: Nanos,
    busy: Transfer,
    /// Chunks that came in one piece, too fast to be timed.
    bursts: Transfer,
}

impl Meter {
    pub fn new(now: Nanos, chunked: bool) -> Self {
        Self {
            chunked,
            last: now,
            busy: Transfer::default(),
            bursts: Transfer::default(),
        }
    }

    /// Leaves out the time up to `now`, which the origin may have spent waiting for the media.
    pub fn skip_to(&mut self, now: Nanos) {
        self.last = now;
    }

    /// `began` says that the piece begins a chunk, and `ended` that it ends one.
    pub fn handle_piece(&mut self, now: Nanos, bytes: usize, began: bool, ended: bool) {
        let elapsed = now - std::mem::replace(&mut self.last, now);
        match (self.chunked && began, ended) {
            (false, _) => self.busy.add(bytes, elapsed),
            (true, true) => self.bursts.add(bytes, Nanos::MILLISECOND),
            // Nobody knows when these bytes set out.
            (true, false) => {}
        }
    }

    /// With the time since the last piece, for a download that has not ended.
    pub fn so_far(self, now: Nanos) -> Transfer {
        Transfer {
            busy: self.busy.busy + (now - self.last),
            ..self.busy
        }
    }

    pub fn result(self) -> Option<Transfer> {
        // Small chunks fit into one packet on any link, so they count only if they are nearly all.
        let result = if self.busy.bytes >= self.bursts.bytes / 8 {
            self.busy
        } else {
            self.bursts
        };
        Some(result).filter(|it| it.bytes > 0)
    }
}
