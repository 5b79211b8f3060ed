//! Where the sink's files go: a folder or a remote store, and the built-in origin beside either.

mod config;
mod destination;
mod error;
mod feed;
mod folder;
mod headers;
mod location;
mod lock_file;
mod monitor;
mod stats;
pub(super) mod upload;
mod vitals;
mod warnings;

pub(super) use config::MAX_READ_BYTES;
pub use config::{
    DEFAULT_MAX_QUEUE_BYTES, DEFAULT_PLAYER_URL, DEFAULT_RETRIES, DEFAULT_TIMEOUT, OriginLimits,
    StoreConfig,
};
pub use destination::Store;
pub use error::{Notice, StoreError};
pub(super) use feed::{Feed, FeedWriter, byte_count};
pub(super) use headers::CachePolicy;
pub(super) use lock_file::shared_name;
pub(super) use monitor::Monitor;
pub use stats::StoreStats;
pub use vitals::{TrackVitals, Vitals};
pub use warnings::Warnings;

pub use super::origin::TIME_PATH;
