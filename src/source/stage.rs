//! Starts the pads one after another inside an autoplugger.
//!
//! `decodebin3` 1.22 can crash when several inputs begin at the same moment, and it loses a stream
//! that ends before another has begun. So each pad waits until the first frames of the one before
//! have arrived there, and none ends until all have begun.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::pad::Pad;
use super::session::Session;
use crate::play::PadId;

/// A sink that waits in preroll never confirms anything.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Stage {
    waiting: VecDeque<Arc<Pad>>,
    entering: Option<(PadId, Instant)>,
    entered: Vec<Arc<Pad>>,
}

impl Stage {
    pub fn add(&mut self, session: &Arc<Session>, pad: Arc<Pad>) {
        if session.is_autoplugged {
            pad.hold_end(true);
            self.waiting.push_back(pad);
        } else {
            pad.start(session);
        }
    }

    /// The first frames of a pad have arrived.
    pub fn confirm(&mut self, id: PadId) {
        self.entering.take_if(|(entering, _)| *entering == id);
    }

    /// `more_to_come` says that a pad has yet to be added.
    pub fn advance(&mut self, session: &Arc<Session>, more_to_come: bool) {
        if self
            .entering
            .is_some_and(|(_, since)| since.elapsed() < PATIENCE)
        {
            return;
        }
        self.entering = self.waiting.pop_front().map(|pad| {
            pad.start(session);
            self.entered.push(pad.clone());
            (pad.id, Instant::now())
        });
        if self.entering.is_none() && !more_to_come {
            self.entered.drain(..).for_each(|pad| pad.hold_end(false));
        }
    }

    /// Lets every pad run to its end, since nobody will look again.
    pub fn clear(&mut self, session: &Arc<Session>) {
        while !self.waiting.is_empty() || !self.entered.is_empty() {
            self.entering = None;
            self.advance(session, false);
        }
    }
}
