//! Hands the packager's outputs to a folder or an uploader, and to the origin.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use bytes::Bytes;

use super::config::StoreConfig;
use super::error::{Notice, StoreError};
use super::folder::Folder;
use super::location::{Base, Location, check_path};
use super::stats::StoreStats;
use super::upload::{Remote, Uploader};
use super::vitals::Vitals;
use crate::log::{info, trace};
use crate::package::Output;
use crate::transport::origin::{Backing, Certificate, Origin};
use crate::transport::store::Monitor;
use crate::transport::sync::lock;

pub struct Store {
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

impl Store {
    /// Does no network work beyond binding the origin's port.
    ///
    /// `on_notice` is called from any thread, with no lock of ours held.
    pub fn open(
        config: StoreConfig,
        on_notice: impl Fn(Notice) + Send + Sync + 'static,
    ) -> Result<Self, StoreError> {
        let Location { base, mpd_name } = Location::parse(&config.location)?;
        let certificate = Certificate::of(&config).map_err(StoreError::Settings)?;
        let monitor = Arc::new(Monitor::new(config.log.clone(), on_notice));
        let remote = |store: Remote| {
            info!(monitor.log, "uploads go to {}", store.place(&mpd_name));
            let uploader = Uploader::start(store, &mpd_name, &config, monitor.clone())?;
            let backing = Backing::Remote(uploader.link.store.clone());
            Ok::<_, StoreError>((Destination::Remote(uploader), backing))
        };
        let (destination, backing) = match base {
            Base::Folder(root) => {
                info!(
                    monitor.log,
                    "{mpd_name} goes into the folder {}",
                    root.display()
                );
                let folder = Folder::open(root.clone(), &mpd_name, monitor.clone())?;
                let destination = Destination::Folder(Mutex::new(Some(folder)));
                (destination, Backing::Folder(root))
            }
            Base::Http(url) => remote(Remote::http(url, &config)?)?,
            Base::S3 { bucket, prefix } => remote(Remote::s3(bucket, prefix, &config)?)?,
        };
        // From here on, an error drops the store, which stops what was started.
        let mut store = Self {
            mpd_name,
            destination,
            origin: None,
            monitor,
        };
        if let Some(address) = config.listen.as_deref().filter(|text| !text.is_empty()) {
            let monitor = store.monitor.clone();
            let origin = Origin::start(
                (address, certificate),
                &store.mpd_name,
                backing,
                &config,
                monitor,
            )?;
            store.origin = Some(origin);
        }
        Ok(store)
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

    /// With no slash at its end. An origin on all interfaces does not know by which name it is
    /// reached, and a certificate is seldom valid for an address.
    pub fn origin_url(&self) -> Option<String> {
        let address = self.origin.as_ref().filter(|it| !it.has_tls())?.address();
        (!address.ip().is_unspecified()).then(|| format!("http://{address}"))
    }

    /// Blocks. `None` if there is no such file.
    pub fn read(&self, path: &str) -> Result<Option<Bytes>, StoreError> {
        check_path(path)?;
        match &self.destination {
            Destination::Folder(folder) => self.with_folder(folder, |folder| folder.read(path)),
            Destination::Remote(uploader) => uploader.read(path),
        }
    }

    /// Writes to a folder in the calling thread. For a remote store it only queues, and blocks
    /// for as long as the queue is full. The origin shows the whole batch at one instant.
    pub fn apply(&self, outputs: Vec<Output>) -> Result<(), StoreError> {
        for output in &outputs {
            check_path(output.path())?;
            trace!(self.monitor.log, "{output}");
        }
        self.origin.iter().try_for_each(|it| it.claim(&outputs))?;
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
                uploader.link.wait_for_room()
            }
        }
    }

    /// Blocks until every file that is complete has been stored.
    pub fn flush(&self) -> Result<(), StoreError> {
        match &self.destination {
            Destination::Folder(folder) => self.with_folder(folder, Folder::flush),
            Destination::Remote(uploader) => uploader.flush(),
        }
    }

    /// While set, no call waits for the network: `apply` lets the queue run over, and `read` and
    /// `flush` return [`StoreError::Interrupted`]. Uploads go on.
    pub fn set_interrupted(&self, interrupted: bool) {
        if let Destination::Remote(uploader) = &self.destination {
            uploader.link.set_interrupted(interrupted);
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

    pub fn stats(&self) -> StoreStats {
        self.monitor.stats()
    }

    /// The sink's part of `/stats.json`, `/metrics` and `/health`, which anyone who reaches the
    /// origin can read.
    pub fn set_status(&self, status: serde_json::Value, vitals: Vitals) {
        if let Some(origin) = &self.origin {
            origin.set_status(status, vitals);
        }
    }

    fn with_folder<T>(
        &self,
        slot: &Mutex<Option<Folder>>,
        work: impl FnOnce(&mut Folder) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let mut guard = lock(slot);
        let folder = guard.as_mut().ok_or(StoreError::Cancelled)?;
        let result = work(folder);
        let warnings = folder.take_warnings();
        drop(guard);
        for warning in warnings {
            self.monitor.warn(warning);
        }
        result
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.cancel();
    }
}
