//! `livedashsink`: a bin with one private sink for each request pad, all feeding one session.

mod actions;
mod broadcast;
mod enums;
mod eos;
mod failure;
mod imp;
mod intake;
mod link;
mod messages;
mod notification;
mod pad;
mod properties;
mod scte35;
mod session;
mod settings;
mod status;
mod takeover;
mod track;
mod upstream;

use gst::prelude::*;

use crate::debug::SINK as CAT;

glib::wrapper! {
    pub struct Sink(ObjectSubclass<imp::Sink>)
        @extends gst::Bin, gst::Element, gst::Object,
        @implements gst::ChildProxy;
}

pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    gst::Element::register(
        Some(plugin),
        "livedashsink",
        gst::Rank::NONE,
        Sink::static_type(),
    )
}
