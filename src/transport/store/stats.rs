//! Counters, for the sink's `stats` property and for `/stats.json`.

use std::collections::BTreeMap;

use serde::Serialize;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct StoreStats {
    pub files_stored: u64,
    pub bytes_stored: u64,
    pub files_deleted: u64,
    /// Attempts that failed, whether or not a later one succeeded.
    pub failed_deletes: u64,
    /// Uploads that had to be repeated.
    pub retries: u64,
    /// Waiting for the remote store.
    pub queued_bytes: u64,
    /// The built-in origin's answers, by `mpd`, `init`, `segment`, `time` and so on.
    pub requests_by_kind: BTreeMap<&'static str, u64>,
    pub requests_by_status: BTreeMap<u16, u64>,
    /// Including headers.
    pub bytes_served: u64,
    /// Open now.
    pub connections: u64,
    pub refused_connections: u64,
    /// The media that the origin holds in memory.
    pub cached_bytes: u64,
}

impl StoreStats {
    pub fn requests(&self) -> u64 {
        self.requests_by_status.values().sum()
    }
}
