//! What the folder, the origin and the uploader have in common.

mod config;
mod error;
mod feed;
mod headers;
mod lock_file;
mod monitor;
mod stats;

pub use config::{
    DEFAULT_MAX_QUEUE_BYTES, DEFAULT_PLAYER_URL, DEFAULT_RETRIES, DEFAULT_TIMEOUT, OriginLimits,
    OutletConfig,
};
pub use error::{Notice, OutletError};
pub use feed::{Feed, FeedWriter};
pub use headers::{CachePolicy, is_immutable, media_type};
pub use lock_file::LockFile;
pub use monitor::Monitor;
pub use stats::OutletStats;

/// The largest file that is read back into memory from where it was stored.
pub const MAX_READ_BYTES: u64 = 256 << 20;

pub fn byte_count(pieces: &[bytes::Bytes]) -> u64 {
    pieces.iter().map(|piece| piece.len() as u64).sum()
}
