//! The documents that describe the segments. Each is a view of the state.

mod description;
mod events;
mod hls;
mod mpd;
mod protection;
mod writer;

pub(super) use hls::{Ending, PlaylistWriter, closing_playlists};
pub(super) use mpd::{MpdType, build_mpd};
pub(super) use writer::{ManifestWriter, retire_descriptions};
