//! What the origin has of one channel.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::catalog::Catalog;
use super::status::StatusPage;
use crate::transport::blocking::Blocking;
use crate::transport::store::upload::Remote;
use crate::transport::store::{CachePolicy, Monitor};

/// Where a file is found that is no longer in memory, or never was.
pub enum Backing {
    Folder(PathBuf),
    Remote(Arc<Remote>),
}

/// All that is needed to answer a request.
pub struct Site {
    pub mpd_name: String,
    pub catalog: Mutex<Catalog>,
    pub backing: Backing,
    pub blocking: Blocking,
    /// Viewers who ask for one stored file at once must not each fetch it.
    pub fetching: tokio::sync::Mutex<()>,
    pub cache_policy: CachePolicy,
    /// How long a request for an expected file waits.
    pub hold: Duration,
    pub status: Option<StatusPage>,
    pub monitor: Arc<Monitor>,
}
