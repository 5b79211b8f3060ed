//! The plugin's readers, compiled on their own.
//!
//! They are pure, so the fuzzer need not build and instrument GStreamer's bindings, TLS and HTTP.

#[path = "../../src/announce/mod.rs"]
pub mod announce;
#[path = "../../src/cenc/mod.rs"]
pub mod cenc;
#[path = "../../src/gzip.rs"]
pub mod gzip;
#[path = "../../src/hls/mod.rs"]
pub mod hls;
#[path = "../../src/media/mod.rs"]
pub mod media;
#[path = "../../src/mp4/mod.rs"]
pub mod mp4;
#[path = "../../src/mpd/mod.rs"]
pub mod mpd;
#[path = "../../src/time/mod.rs"]
pub mod time;
#[path = "../../src/xml/mod.rs"]
pub mod xml;
