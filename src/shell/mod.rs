//! What the two elements share.

pub mod compat;
pub mod debug;
pub mod properties;

pub const AUTHOR: &str = "The gst-plugin-livedash authors";
