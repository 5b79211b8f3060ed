//! GStreamer elements that send and receive live MPEG-DASH.
//!
//! The documented API is what this page lists. The hidden modules are public only so that
//! `livedash-inspect`, the tests and the fuzz targets can reach them; they change without notice.

#[doc(hidden)]
pub mod announce;
#[doc(hidden)]
pub mod caps;
#[doc(hidden)]
pub mod mp4;
#[doc(hidden)]
pub mod mpd;
#[doc(hidden)]
pub mod package;
#[doc(hidden)]
pub mod play;
mod sink;
mod source;
#[doc(hidden)]
pub mod time;
#[doc(hidden)]
pub mod transport;
#[doc(hidden)]
pub mod xml;

const AUTHOR: &str = "The gst-plugin-livedash authors";

fn plugin_init(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    sink::register(plugin)?;
    source::register(plugin)?;
    Ok(())
}

gst::plugin_define!(
    livedash,
    env!("CARGO_PKG_DESCRIPTION"),
    plugin_init,
    concat!(env!("CARGO_PKG_VERSION"), "-", env!("COMMIT_ID")),
    // The name under which GStreamer knows the Mozilla licences.
    "MPL",
    env!("CARGO_PKG_NAME"),
    env!("CARGO_PKG_NAME"),
    "Unknown package origin",
    env!("BUILD_REL_DATE")
);
