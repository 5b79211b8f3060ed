//! What the source does only for the sake of `playbin3` and the bins inside it.

use std::time::Duration;

use gst::prelude::*;

use super::session::Session;
use crate::caps;
use crate::media::{Codec, Format, TextMarkup};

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

/// With `instant-uri`, `uridecodebin3` 1.22 flushes the decoders behind the old source's back, and its
/// probes do not hold that source up. A live segment that came before the next channel is ready
/// would preroll the sinks far in the future. The sign is a pad of the parent that has a probe, and
/// whose peer has its stream but has lost its segment.
pub fn is_replaced(session: &Session) -> bool {
    let element = session.element().filter(|_| session.is_autoplugged);
    let parent = element.and_then(|it| it.parent().and_downcast::<gst::Element>());
    let stream = |pad: &gst::Pad| Some(pad.sticky_event::<gst::event::StreamStart>(0)?.seqnum());
    let has_segment = |pad: &gst::Pad| pad.sticky_event::<gst::event::Segment>(0).is_some();
    parent.iter().flat_map(|it| it.src_pads()).any(|pad| {
        let was_flushed = |peer: gst::Pad| stream(&peer) == stream(&pad) && !has_segment(&peer);
        pad.is_blocked() && has_segment(&pad) && pad.peer().is_some_and(was_flushed)
    })
}

/// Whether the source is inside a `playbin3` that has its pads, but has not prerolled yet. A flush
/// then can hang `streamsynchronizer` 1.22: it forgets that a stream has arrived, and has a stream
/// that arrives later wait for that one.
pub fn is_prerolling_in_playbin(session: &Session) -> bool {
    let element = session.element().filter(|it| it.num_src_pads() > 0);
    let parent = |it: &gst::Element| it.parent().and_downcast::<gst::Element>();
    std::iter::successors(element, parent)
        .any(|it| it.type_().name() == "GstPlayBin3" && it.current_state() < gst::State::Paused)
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
