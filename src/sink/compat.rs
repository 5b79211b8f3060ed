//! What the sink does only to get round a fault of GStreamer.
//!
//! A pipeline passes EOS on only if the last state change that it finished posting was to PLAYING.
//! When `decodebin` completes the preroll, an application such as `gst-launch-1.0` can reach PLAYING
//! while the message about PAUSED is still being posted, and the pipeline then never ends. Other
//! sinks prevent that with their preroll lock, but this one does not preroll.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;

/// A test provokes the race, and fails on a version without it. 1.28 is untested, and is included
/// because a pipeline that never ends is worse than a spare message.
const LAST_MINOR_WITH_EOS_RACE: u32 = 28;

/// Runs `post`. If no EOS comes out of the playing pipeline, has it state again that it is playing.
pub fn deliver_eos(sink: &gst::Element, post: impl FnOnce()) {
    let top = std::iter::successors(sink.parent(), |parent| parent.parent()).last();
    let pipeline = top.and_downcast::<gst::Pipeline>();
    let pipeline = pipeline.filter(|_| gst::version().1 <= LAST_MINOR_WITH_EOS_RACE);
    let Some((bus, pipeline)) = pipeline.and_then(|it| Some((it.bus()?, it))) else {
        return post();
    };
    let arrived = Arc::new(AtomicBool::new(false));
    let flag = arrived.clone();
    bus.enable_sync_message_emission();
    let watch = bus.connect_sync_message(Some("eos"), move |_, _| {
        flag.store(true, Ordering::SeqCst);
    });
    post();
    bus.disconnect(watch);
    bus.disable_sync_message_emission();

    let (playing, none) = (gst::State::Playing, gst::State::VoidPending);
    let settled = pipeline.current_state() == playing && pipeline.pending_state() == none;
    if settled && !arrived.load(Ordering::SeqCst) {
        let message = gst::message::StateChanged::builder(playing, playing, none);
        let _ = pipeline.post_message(message.src(&pipeline).build());
    }
}
