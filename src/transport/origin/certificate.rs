//! The origin's certificate, which is read again whenever its files change.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use super::channels::Channels;
use crate::log::info;
use crate::transport::store::StoreConfig;
use crate::transport::sync::lock;
use crate::transport::tls;

/// The two files are renewed one after the other, so they may disagree for this many looks.
const PATIENCE: u32 = 5;

/// The content of the certificate's file, and of the key's.
type Files = [Vec<u8>; 2];

pub struct Certificate {
    pub(super) paths: [PathBuf; 2],
    current: Mutex<(Files, TlsAcceptor)>,
}

impl Certificate {
    /// `None` for an origin without TLS. No error quotes a file.
    pub fn of(config: &StoreConfig) -> Result<Option<Arc<Self>>, String> {
        let is_listening = config.listen.as_ref().is_some_and(|it| !it.is_empty());
        let paths = match (&config.ssl_cert_file, &config.ssl_key_file) {
            (None, None) => return Ok(None),
            (None, Some(_)) => return Err("ssl-key-file needs ssl-cert-file".into()),
            _ if !is_listening => {
                return Err("ssl-cert-file is for the built-in origin, so it needs listen".into());
            }
            (Some(chain), key) => [chain, key.as_ref().unwrap_or(chain)].map(PathBuf::clone),
        };
        let files = read(&paths)?;
        let acceptor = acceptor(&paths, &files)?;
        let current = Mutex::new((files, acceptor));
        Ok(Some(Arc::new(Self { paths, current })))
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        lock(&self.current).1.clone()
    }

    /// Connections that are open keep the certificate that they began with.
    pub(super) async fn follow_renewals(
        self: Arc<Self>,
        channels: Arc<Channels>,
        interval: Duration,
    ) {
        let mut failures = 0u32;
        loop {
            tokio::time::sleep(interval).await;
            let (this, Some(site)) = (self.clone(), channels.first()) else {
                return;
            };
            let renewal = site.blocking.run(move || Ok(this.renew())).await;
            match renewal.unwrap_or(Ok(false)) {
                Ok(is_new) => {
                    failures = 0;
                    if is_new {
                        info!(site.monitor.log, "the origin has a renewed certificate");
                    }
                }
                Err(cause) => {
                    failures = failures.saturating_add(1);
                    if failures == PATIENCE {
                        for site in channels.all() {
                            (site.monitor)
                                .warn(format!("{cause}; the origin keeps its certificate"));
                        }
                    }
                }
            }
        }
    }

    /// True if the files have changed.
    fn renew(&self) -> Result<bool, String> {
        let files = read(&self.paths)?;
        let is_new = files != lock(&self.current).0;
        if is_new {
            let acceptor = acceptor(&self.paths, &files)?;
            *lock(&self.current) = (files, acceptor);
        }
        Ok(is_new)
    }
}

fn unusable(property: &str, path: &Path, cause: impl std::fmt::Display) -> String {
    format!("cannot use {property} {}: {cause}", path.display())
}

fn read([chain, key]: &[PathBuf; 2]) -> Result<Files, String> {
    Ok([
        tls::read_file(chain).map_err(|it| unusable("ssl-cert-file", chain, it))?,
        tls::read_file(key).map_err(|it| unusable("ssl-key-file", key, it))?,
    ])
}

/// Each file is PEM, or one item in DER.
fn acceptor(paths: &[PathBuf; 2], [chain, key]: &Files) -> Result<TlsAcceptor, String> {
    const SEQUENCE: [u8; 2] = [0x30, 0x82];
    let bad_chain = |cause: &str| unusable("ssl-cert-file", &paths[0], cause);
    let bad_key = |cause: &str| unusable("ssl-key-file", &paths[1], cause);
    let pem = Result::from_iter(CertificateDer::pem_slice_iter(&tls::plain_pem(chain)));
    let mut certificates: Vec<_> = pem.map_err(|_| bad_chain("its PEM is damaged"))?;
    if certificates.is_empty() {
        let der = chain.starts_with(&SEQUENCE).then(|| chain.clone().into());
        certificates.push(der.ok_or_else(|| bad_chain("it holds no certificate"))?);
    }
    let pem = PrivateKeyDer::from_pem_slice(&tls::plain_pem(key)).ok();
    let key = (pem.or_else(|| key.clone().try_into().ok()))
        .ok_or_else(|| bad_key("it holds no private key, or one with a passphrase"))?;
    let mut config = ServerConfig::builder_with_provider(tls::provider())
        .with_safe_default_protocol_versions()
        .and_then(|it| it.with_no_client_auth().with_single_cert(certificates, key))
        .map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => bad_key(&format!(
                "the key does not match the first certificate in {}",
                paths[0].display()
            )),
            rustls::Error::InvalidCertificate(_) => bad_chain(&error.to_string()),
            _ => bad_key(&error.to_string()),
        })?;
    config.alpn_protocols = tls::protocols();
    Ok(Arc::new(config).into())
}
