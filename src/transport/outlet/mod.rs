//! The sink's one way out: a folder or a remote store, and the built-in origin beside either.

mod location;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use bytes::Bytes;

pub use super::origin::TIME_PATH;
pub use super::publishing::{
    DEFAULT_MAX_QUEUE_BYTES, DEFAULT_PLAYER_URL, DEFAULT_RETRIES, DEFAULT_TIMEOUT, Notice,
    OriginLimits, OutletConfig, OutletError, OutletStats,
};

use super::folder::Folder;
use super::origin::{Backing, Origin};
use super::publishing::Monitor;
use super::sync::lock;
use super::upload::{Store, Uploader};
use crate::package::Output;
use location::{Base, Location, check_path};

pub struct Outlet {
    mpd_name: String,
    destination: Destination,
    origin: Option<Origin>,
    monitor: Arc<Monitor>,
}

enum Destination {
    /// `None` once cancelled.
    Folder(Mutex<Option<Folder>>),
    Remote(Uploader),
}

impl Outlet {
    /// Does no network work beyond binding the origin's port.
    ///
    /// `on_notice` is called from any thread, with no lock of ours held.
    pub fn open(
        config: OutletConfig,
        on_notice: impl Fn(Notice) + Send + Sync + 'static,
    ) -> Result<Self, OutletError> {
        let Location { base, mpd_name } = Location::parse(&config.location)?;
        let monitor = Arc::new(Monitor::new(on_notice));
        let remote = |store| {
            let uploader = Uploader::start(store, &mpd_name, &config, monitor.clone())?;
            let backing = Backing::Remote(uploader.store());
            Ok::<_, OutletError>((Destination::Remote(uploader), backing))
        };
        let (destination, backing) = match base {
            Base::Folder(root) => {
                let folder = Folder::open(root.clone(), &mpd_name, monitor.clone())?;
                let destination = Destination::Folder(Mutex::new(Some(folder)));
                (destination, Backing::Folder(root))
            }
            Base::Http(url) => remote(Store::http(url, &config)?)?,
            Base::S3 { bucket, prefix } => remote(Store::s3(bucket, prefix, &config)?)?,
        };
        // From here on, an error drops the outlet, which stops what was started.
        let mut outlet = Self {
            mpd_name,
            destination,
            origin: None,
            monitor,
        };
        if let Some(address) = config.listen.as_deref().filter(|text| !text.is_empty()) {
            let monitor = outlet.monitor.clone();
            let origin = Origin::start(address, &outlet.mpd_name, backing, &config, monitor)?;
            outlet.origin = Some(origin);
        }
        Ok(outlet)
    }

    /// The MPD's path, as `File::path` has it.
    pub fn mpd_name(&self) -> &str {
        &self.mpd_name
    }

    pub fn is_remote(&self) -> bool {
        matches!(self.destination, Destination::Remote(_))
    }

    pub fn origin_address(&self) -> Option<SocketAddr> {
        self.origin.as_ref().map(Origin::address)
    }

    /// Blocks. `None` if there is no such file.
    pub fn read(&self, path: &str) -> Result<Option<Bytes>, OutletError> {
        check_path(path)?;
        match &self.destination {
            Destination::Folder(folder) => self.with_folder(folder, |folder| folder.read(path)),
            Destination::Remote(uploader) => uploader.read(path),
        }
    }

    /// Writes to a folder in the calling thread. For a remote store it only queues, and blocks
    /// for as long as the queue is full. The origin shows the whole batch at one instant.
    pub fn apply(&self, outputs: Vec<Output>) -> Result<(), OutletError> {
        for output in &outputs {
            check_path(match output {
                Output::Put { file, .. }
                | Output::Append { file, .. }
                | Output::Expect(file)
                | Output::Adopt(file) => &file.path,
                Output::Delete(path) => path,
            })?;
        }
        let publish = || {
            if let Some(origin) = &self.origin {
                origin.publish(&outputs);
            }
        };
        match &self.destination {
            Destination::Folder(folder) => self.with_folder(folder, |folder| {
                folder.apply(&outputs)?;
                publish();
                Ok(())
            }),
            Destination::Remote(uploader) => {
                uploader.enqueue(&outputs)?;
                publish();
                uploader.wait_for_room()
            }
        }
    }

    /// Blocks until every file that is complete has been stored.
    pub fn flush(&self) -> Result<(), OutletError> {
        match &self.destination {
            Destination::Folder(folder) => self.with_folder(folder, Folder::flush),
            Destination::Remote(uploader) => uploader.flush(),
        }
    }

    /// While set, no call waits for the network: `apply` lets the queue run over, and `read` and
    /// `flush` return [`OutletError::Interrupted`]. Uploads go on.
    pub fn set_interrupted(&self, interrupted: bool) {
        if let Destination::Remote(uploader) = &self.destination {
            uploader.set_interrupted(interrupted);
        }
    }

    /// Stops all I/O for good. When it returns, the port and the location are free.
    pub fn cancel(&self) {
        // First, because stopping empties the queue, which a waiting writer must not take for room.
        if let Destination::Remote(uploader) = &self.destination {
            uploader.close();
        }
        self.monitor.stop.cancel();
        if let Some(origin) = &self.origin {
            origin.close();
        }
        if let Destination::Folder(folder) = &self.destination {
            *lock(folder) = None;
        }
    }

    pub fn stats(&self) -> OutletStats {
        self.monitor.stats()
    }

    /// The sink's part of `/stats.json`, which anyone who reaches the origin can read.
    pub fn set_status(&self, status: serde_json::Value) {
        if let Some(origin) = &self.origin {
            origin.set_status(status);
        }
    }

    fn with_folder<T>(
        &self,
        slot: &Mutex<Option<Folder>>,
        work: impl FnOnce(&mut Folder) -> Result<T, OutletError>,
    ) -> Result<T, OutletError> {
        let mut guard = lock(slot);
        let folder = guard.as_mut().ok_or(OutletError::Cancelled)?;
        let result = work(folder);
        let warnings = folder.take_warnings();
        drop(guard);
        for warning in warnings {
            self.monitor.warn(warning);
        }
        result
    }
}

impl Drop for Outlet {
    fn drop(&mut self) {
        self.cancel();
    }
}
