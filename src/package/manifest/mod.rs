//! The documents that describe the segments. Each is a view of the state.

mod description;
mod mpd;
mod writer;

pub(super) use mpd::{MpdType, build_mpd};
pub(super) use writer::{ManifestWriter, retire_descriptions};
