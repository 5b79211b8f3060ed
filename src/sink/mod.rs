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

/**
 * element-livedashsink:
 *
 * Packages encoded audio, video and subtitles as fragmented MP4, writes the MPD, and publishes both
 * to a folder, a built-in web server, an HTTP server, S3 or a multicast group.
 *
 * Since: 0.1.0
 */
pub(crate) fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    #[cfg(feature = "doc")]
    {
        pad::SinkPad::static_type().mark_as_plugin_api(gst::PluginAPIFlags::empty());
        crate::shell::properties::mark_enums(settings::Settings::specs());
        crate::shell::properties::mark_enums(pad::PadSettings::specs());
    }
    gst::Element::register(
        Some(plugin),
        "livedashsink",
        gst::Rank::NONE,
        Sink::static_type(),
    )
}
