//! `livedashsrc`: the GStreamer shell around [`crate::play`].
//!
//! One thread drives the player and its requests. Each pad has a queue of whole fragments and a
//! task that pushes from it, so threads meet once per fragment and never per sample.

mod broadcast;
mod compat;
mod control;
mod driver;
mod imp;
mod messages;
mod notification;
mod pad;
mod pads;
mod protection;
mod pusher;
mod session;
mod settings;
mod start_order;
mod stats;
mod streams;

use gst::prelude::*;

glib::wrapper! {
    pub struct LiveDashSrc(ObjectSubclass<imp::LiveDashSrc>) @extends gst::Element, gst::Object, @implements gst::URIHandler;
}

/**
 * element-livedashsrc:
 *
 * Plays live and on-demand MPEG-DASH in step with the server's clock, and acts on the server events
 * in the segments.
 *
 * Since: 0.1.0
 */
pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    #[cfg(feature = "doc")]
    crate::shell::properties::mark_enums(settings::Settings::specs());
    gst::Element::register(
        Some(plugin),
        "livedashsrc",
        gst::Rank::PRIMARY,
        LiveDashSrc::static_type(),
    )
}
