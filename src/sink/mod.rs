//! `livedashsink`: a bin with one private sink for each request pad, all feeding one session.

mod absolute;
mod actions;
mod broadcast;
mod compat;
mod enums;
mod failure;
mod feed;
mod frames;
mod imp;
mod keys;
mod messages;
mod notification;
mod pad;
mod scte35;
mod session;
mod settings;
mod status;
mod takeover;
mod timer;
mod track;
mod upstream;
mod watched_file;

use gst::prelude::*;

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
