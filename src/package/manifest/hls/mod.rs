//! The HLS playlists, as views of the state.

mod listing;
mod media;
mod multivariant;
mod writer;

pub use writer::{Ending, PlaylistWriter, closing_playlists};
