//! What the two elements share.

pub mod compat;
pub mod debug;
pub mod properties;

use crate::time::Nanos;

pub const AUTHOR: &str = "The gst-plugin-livedash authors";

pub fn nanos(time: gst::ClockTime) -> Nanos {
    Nanos::from_unsigned(time.nseconds())
}
