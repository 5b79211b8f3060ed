//! The link between a store and the work that goes on behind it.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio_util::sync::CancellationToken;

use super::{Notice, StoreStats};
use crate::log::Log;
use crate::transport::sync::lock;

pub struct Monitor {
    pub stop: CancellationToken,
    pub log: Log,
    stats: Mutex<StoreStats>,
    /// Apart from the rest, because it changes with every write to every viewer.
    bytes_served: AtomicU64,
    on_notice: Box<dyn Fn(Notice) + Send + Sync>,
}

impl Monitor {
    pub fn new(log: Log, on_notice: impl Fn(Notice) + Send + Sync + 'static) -> Self {
        Self {
            stop: CancellationToken::new(),
            log,
            stats: Mutex::default(),
            bytes_served: AtomicU64::new(0),
            on_notice: Box::new(on_notice),
        }
    }

    pub fn stats(&self) -> StoreStats {
        StoreStats {
            bytes_served: self.bytes_served.load(Ordering::Relaxed),
            ..lock(&self.stats).clone()
        }
    }

    pub fn count(&self, change: impl FnOnce(&mut StoreStats)) {
        change(&mut lock(&self.stats));
    }

    pub fn count_stored(&self, bytes: u64) {
        self.count(|stats| {
            stats.files_stored += 1;
            stats.bytes_stored += bytes;
        });
    }

    pub fn count_served(&self, bytes: usize) {
        self.bytes_served.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub fn notify(&self, notice: Notice) {
        if !self.stop.is_cancelled() {
            (self.on_notice)(notice);
        }
    }

    pub fn warn(&self, text: String) {
        self.notify(Notice::Warning(text));
    }
}
