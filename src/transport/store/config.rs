//! What the user says about where the presentation goes.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::warnings::Warnings;
use crate::log::Log;
use crate::time::Nanos;

pub const DEFAULT_TIMEOUT: Nanos = Nanos::from_secs(10);
/// With the pauses between them, these outlast a restart of the ingest server.
pub const DEFAULT_RETRIES: i32 = 15;
pub const DEFAULT_MAX_QUEUE_BYTES: u64 = 128 << 20;
pub const DEFAULT_PLAYER_URL: &str = "https://cdn.dashjs.org/latest/modern/umd/dash.all.min.js";

/// Not `Debug`, because it holds credentials.
#[derive(Clone)]
pub struct StoreConfig {
    /// The MPD's path, or its `file:`, `http:`, `https:` or `s3:` URL.
    pub location: String,
    /// `HOST:PORT` of the built-in origin.
    pub listen: Option<String>,
    /// With this, the origin speaks TLS.
    pub ssl_cert_file: Option<PathBuf>,
    pub ssl_key_file: Option<PathBuf>,
    pub extra_headers: Vec<(String, String)>,
    /// For S3, the access key's id.
    pub user_id: Option<String>,
    /// For S3, the secret access key.
    pub user_pw: Option<String>,
    pub ssl_ca_file: Option<PathBuf>,
    pub s3_endpoint: Option<String>,
    pub s3_region: Option<String>,
    /// How long an upload may make no progress. Zero is for ever.
    pub timeout: Nanos,
    /// How often a failed upload is repeated. Negative is for ever.
    pub retries: i32,
    pub max_queue_bytes: u64,
    pub segment_duration: Nanos,
    /// Whether viewers wait for the files.
    pub live: bool,
    /// Under epoch lock, another sink may write the same files, or serve them in this one's place.
    pub has_twin: bool,
    /// Zero if segments never expire.
    pub time_shift_depth: Nanos,
    pub status_page: bool,
    /// Where the status page loads dash.js from. Empty for no player.
    pub player_url: String,
    /// For the status page to show.
    pub warnings: Arc<Warnings>,
    pub origin_limits: OriginLimits,
    pub log: Log,
}

impl Default for StoreConfig {
    fn default() -> Self {
        Self {
            location: "live.mpd".into(),
            listen: None,
            ssl_cert_file: None,
            ssl_key_file: None,
            extra_headers: Vec::new(),
            user_id: None,
            user_pw: None,
            ssl_ca_file: None,
            s3_endpoint: None,
            s3_region: None,
            timeout: DEFAULT_TIMEOUT,
            retries: DEFAULT_RETRIES,
            max_queue_bytes: DEFAULT_MAX_QUEUE_BYTES,
            segment_duration: Nanos::from_secs(2),
            live: false,
            has_twin: false,
            time_shift_depth: Nanos::from_secs(60),
            status_page: true,
            player_url: DEFAULT_PLAYER_URL.into(),
            warnings: Arc::default(),
            origin_limits: OriginLimits::default(),
            log: Log::default(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct OriginLimits {
    pub connections: usize,
    /// How long a client may take over a request's head, or leave a response unread.
    pub idle: Duration,
    /// How long a request for an expected file is held, beyond two segment durations.
    pub hold: Duration,
    /// How often the certificate's files are read, to see whether it has been renewed.
    pub renewal_check: Duration,
    /// Recent segments are served from memory, up to this size in all.
    pub cache_bytes: usize,
}

impl Default for OriginLimits {
    fn default() -> Self {
        Self {
            connections: 10_000,
            idle: Duration::from_secs(30),
            hold: Duration::from_secs(10),
            renewal_check: Duration::from_secs(1),
            cache_bytes: 128 << 20,
        }
    }
}

/// The largest file that is read back into memory from where it was stored.
pub const MAX_READ_BYTES: u64 = 256 << 20;
