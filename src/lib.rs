//! GStreamer elements that send and receive live MPEG-DASH: `livedashsink` and `livedashsrc`.
//!
//! An installed plugin needs no Rust API. To build it into an application, register it once:
//!
//! ```
//! gst::init()?;
//! gstlivedash::plugin_register_static()?;
//! let sink = gst::ElementFactory::make("livedashsink")
//!     .property("listen", "127.0.0.1:8080")
//!     .build()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`TimedEvent`], [`ServerEvent`] and [`Notification`] are typed views of the structures that the
//! elements exchange with an application. They work with an installed plugin too.
//!
//! The documented API is what this page lists. The hidden modules are public only so that
//! `livedash-inspect`, the tests and the fuzz targets can reach them; they change without notice.

#[doc(hidden)]
pub mod announce;
mod api;
#[doc(hidden)]
pub mod caps;
#[doc(hidden)]
pub mod cenc;
#[doc(hidden)]
pub mod gzip;
#[doc(hidden)]
pub mod hls;
#[doc(hidden)]
pub mod log;
#[doc(hidden)]
pub mod media;
#[doc(hidden)]
pub mod mp4;
#[doc(hidden)]
pub mod mpd;
#[doc(hidden)]
pub mod package;
#[doc(hidden)]
pub mod play;
mod shell;
mod sink;
mod source;
#[doc(hidden)]
pub mod time;
#[doc(hidden)]
pub mod transport;
#[doc(hidden)]
pub mod xml;

pub use api::{Notification, NotificationMedia, Priority, ServerEvent, TimedEvent};

/**
 * plugin-livedash:
 *
 * Sends and receives live MPEG-DASH, whose segments tell players when the MPD has changed and
 * when the stream ends.
 *
 * Since: 0.1.0
 */
fn plugin_init(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
    shell::debug::register();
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
    env!("PACKAGE_ORIGIN"),
    env!("BUILD_REL_DATE")
);
