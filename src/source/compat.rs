//! What the source does only for the sake of `playbin3` and the bins inside it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use gst::prelude::*;

use super::pad::Pad;
use super::session::Session;
use crate::caps;
use crate::media::{Codec, Format, TextMarkup};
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

/// `urisourcebin` 1.22 takes its state lock when a pad appears. If it is being stopped just then, it
/// holds that lock and waits for our thread, which waits for the lock. So the lock is taken before
/// pads are added, and `add_pads` is left out if the source is stopped first.
pub fn with_parent_locked(session: &Session, element: &gst::Element, add_pads: impl FnOnce()) {
    let parent = element.parent().and_downcast::<gst::Element>();
    let Some(parent) = parent.filter(|_| session.is_autoplugged) else {
        return add_pads();
    };
    // SAFETY: `parent` keeps the element alive, and this thread unlocks only what it has locked.
    unsafe {
        let lock = &raw mut (*parent.as_ptr()).state_lock;
        while glib::ffi::g_rec_mutex_trylock(lock) == glib::ffi::GFALSE {
            if session.is_stopped() {
                return;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        add_pads();
        glib::ffi::g_rec_mutex_unlock(lock);
    }
}

/// Subtitle codecs that no autoplugger finds a parser for. `decodebin3` 1.22 waits for ever for
/// a selected stream that it cannot decode, and `ttmlparse` has no rank unless the user gives it one.
pub fn unshowable() -> Vec<Codec> {
    let kinds = gst::ElementFactoryType::DECODABLE;
    let factories = gst::ElementFactory::factories_with_type(kinds, gst::Rank::MARGINAL);
    let formats = [
        Format::ttml(),
        Format::web_vtt("WEBVTT", TextMarkup::Native),
    ];
    let lacks_parser = |format: &&Format| {
        let caps = caps::caps_from_format(format);
        !factories.iter().any(|it| it.can_sink_any_caps(&caps))
    };
    formats
        .iter()
        .filter(lacks_parser)
        .map(Format::codec)
        .collect()
}
