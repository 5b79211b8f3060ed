//! HLS playlists (draft-pantos-hls-rfc8216bis), both ways, and the rules that a server must keep.

mod media;
mod multivariant;
mod read;
mod reload;
pub mod rules;
mod tags;
#[cfg(test)]
mod tests;
mod write;

pub use media::{
    ByteRange, DateRange, MediaPlaylist, Part, PreloadHint, RenditionReport, Segment,
    ServerControl, SpliceRole,
};
pub use multivariant::{MediaType, MultivariantPlaylist, Rendition, Variant};
pub use read::{MAX_BYTES, Playlist, is_playlist};
pub use reload::{Directives, Readiness};

pub const MEDIA_TYPE: &str = "application/vnd.apple.mpegurl";
