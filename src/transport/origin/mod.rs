//! The built-in HTTP origin. It serves what the sink has published, and nothing else.

mod catalog;
mod certificate;
mod channels;
mod conditions;
mod disk;
mod files;
mod metrics;
mod name_set;
mod playlist;
mod response;
mod routes;
mod server;
mod site;
mod socket;
mod status;
mod whole;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use catalog::Catalog;
pub use certificate::Certificate;
pub use routes::TIME_PATH;
use server::Server;
pub use site::Backing;
use site::Site;
use status::StatusPage;

use super::sync::lock;
use super::{clock, runtime};
use crate::log::info;
use crate::package::{File, FileKind, Output};
use crate::time::Nanos;
use crate::transport::store::{CachePolicy, Monitor, StoreConfig, StoreError, Vitals, shared_name};

pub struct Origin {
    site: Arc<Site>,
    server: Arc<Server>,
}

impl Origin {
    pub fn start(
        (address, certificate): (&str, Option<Arc<Certificate>>),
        mpd_name: &str,
        backing: Backing,
        config: &StoreConfig,
        monitor: Arc<Monitor>,
    ) -> Result<Self, StoreError> {
        let refuse = |cause: String| StoreError::Listen {
            address: address.into(),
            cause,
        };
        if routes::is_reserved(mpd_name) {
            return Err(refuse(format!("/{mpd_name} is taken; rename the MPD")));
        }
        let limits = config.origin_limits;
        let max_age = match backing {
            // Nearly all viewers are this close to the live edge.
            Backing::Folder(_) => config.segment_duration * 5,
            // An ingest server may give nothing back, so memory holds all that fits.
            Backing::Remote(_) => Nanos::MAX,
        };
        let mut catalog = Catalog::new(limits.cache_bytes, max_age);
        let mpd = File {
            path: mpd_name.into(),
            kind: FileKind::Mpd,
        };
        catalog.apply(&Output::Expect(mpd), clock::now());
        let (mpd, is_on) = (mpd_name.into(), config.has_twin);
        catalog.apply(&Output::Defer { mpd, is_on }, clock::now());
        let site = Arc::new(Site {
            mpd_name: mpd_name.into(),
            catalog: Mutex::new(catalog),
            backing,
            blocking: Default::default(),
            fetching: tokio::sync::Mutex::default(),
            cache_policy: CachePolicy::new(config.time_shift_depth),
            hold: limits
                .hold
                .saturating_add((config.segment_duration * 2).to_std()),
            status: (config.status_page).then(|| StatusPage::new(mpd_name, config)),
            monitor,
        });
        let runtime = runtime::handle().map_err(|error| refuse(error.to_string()))?;
        let server = Server::join((address, certificate), &site, limits, runtime)
            .map_err(|error| refuse(error.to_string()))?;
        info!(site.monitor.log, "the origin listens on {}", server.address);
        Ok(Self { site, server })
    }

    pub fn has_tls(&self) -> bool {
        self.server.certificate.is_some()
    }

    pub fn address(&self) -> SocketAddr {
        self.server.address
    }

    /// Refuses a file that has the name of another channel's. Those with a token never have.
    pub fn claim(&self, outputs: &[Output]) -> Result<(), StoreError> {
        let claim = |path| self.server.channels.claim(path, &self.site);
        outputs
            .iter()
            .filter_map(shared_name)
            .try_for_each(claim)
            .map_err(|cause| {
                let address = self.address().to_string();
                StoreError::Listen { address, cause }
            })
    }

    /// Every request takes the same lock. So whoever sees a segment that announces a new MPD
    /// finds that MPD, in whichever order the two are listed.
    pub fn publish(&self, outputs: &[Output]) {
        let now = clock::now();
        let mut catalog = lock(&self.site.catalog);
        for output in outputs {
            catalog.apply(output, now);
        }
        let bytes = catalog.cached_bytes() as u64;
        self.site.monitor.count(|stats| stats.cached_bytes = bytes);
    }

    pub fn set_status(&self, status: serde_json::Value, vitals: Vitals) {
        if let Some(page) = &self.site.status {
            page.set(status, vitals);
        }
    }

    /// Frees the memory, and the port unless another channel has it too.
    pub fn close(&self) {
        self.server.leave(&self.site);
        lock(&self.site.catalog).clear();
    }
}
