//! Starts the pads one after another, for the sake of `decodebin3`.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::pad::Pad;
use crate::play::PadId;

/// A sink that waits in preroll never confirms anything.
const PATIENCE: Duration = Duration::from_secs(1);

/// `decodebin3` 1.22 can crash when several inputs begin at the same moment, and it loses a stream
/// that ends before another has begun. So each pad waits until the first frames of the one before
/// have arrived there, and none ends until all have begun.
#[derive(Default)]
pub struct StartOrder {
    waiting: VecDeque<Arc<Pad>>,
    entering: Option<(PadId, Instant)>,
    entered: Vec<Arc<Pad>>,
}

impl StartOrder {
    pub fn add(&mut self, is_autoplugged: bool, pad: Arc<Pad>) {
        if is_autoplugged {
            pad.hold_end(true);
            self.waiting.push_back(pad);
        } else {
            pad.start();
        }
    }

    /// The first frames of a pad have arrived.
    pub fn confirm(&mut self, id: PadId) {
        self.entering.take_if(|(entering, _)| *entering == id);
    }

    /// `more_to_come` says that a pad has yet to be added.
    pub fn advance(&mut self, more_to_come: bool) {
        if self
            .entering
            .is_some_and(|(_, since)| since.elapsed() < PATIENCE)
        {
            return;
        }
        self.entering = self.waiting.pop_front().map(|pad| {
            pad.start();
            self.entered.push(pad.clone());
            (pad.id, Instant::now())
        });
        if self.entering.is_none() && !more_to_come {
            self.entered.drain(..).for_each(|pad| pad.hold_end(false));
        }
    }

    /// Whether a pad has yet to begin, or to be let run to its end.
    pub fn is_busy(&self) -> bool {
        !self.waiting.is_empty() || !self.entered.is_empty()
    }
}
