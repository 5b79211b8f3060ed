//! The HTTP client that both kinds of store use.

use std::sync::Mutex;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};

use super::failure::{Failure, FailureKind};
use crate::time::Nanos;
use crate::transport::blocking::Blocking;
use crate::transport::store::{MAX_READ_BYTES, StoreConfig, StoreError};
use crate::transport::sync::lock;
use crate::transport::tls;

/// Stands for "no timeout", and can still be added to an instant.
const A_YEAR: Nanos = Nanos::from_secs(365 * 24 * 3600);

pub fn timeout(config: &StoreConfig) -> Duration {
    match config.timeout {
        timeout if timeout <= Nanos::ZERO => A_YEAR.to_std(),
        timeout => timeout.min(A_YEAR).to_std(),
    }
}

/// The connections to one server.
#[derive(Debug)]
pub struct Connections {
    client: Mutex<reqwest::Client>,
    tls: rustls::ClientConfig,
    timeout: Duration,
    resolver: Blocking,
}

impl Connections {
    pub fn new(config: &StoreConfig) -> Result<Self, StoreError> {
        let tls = tls::client_config(config.ssl_ca_file.as_deref())
            .map_err(|error| StoreError::Settings(error.to_string()))?;
        let (timeout, resolver) = (timeout(config), Blocking::default());
        let client = build(&tls, timeout, &resolver)
            .map_err(|error| StoreError::Settings(format!("cannot set up HTTP: {error}")))?;
        Ok(Self {
            client: Mutex::new(client),
            tls,
            timeout,
            resolver,
        })
    }

    pub fn client(&self) -> reqwest::Client {
        lock(&self.client).clone()
    }

    /// Later requests look the name up again and use new connections. A balancer or a name server
    /// may then send them to a node that is well.
    pub fn renew(&self) {
        if let Ok(client) = build(&self.tls, self.timeout, &self.resolver) {
            *lock(&self.client) = client;
        }
    }
}

fn build(
    tls: &rustls::ClientConfig,
    timeout: Duration,
    resolver: &Blocking,
) -> reqwest::Result<reqwest::Client> {
    reqwest::Client::builder()
        .tls_backend_preconfigured(tls.clone())
        .dns_resolver(resolver.clone())
        .user_agent(concat!("livedashsink/", env!("CARGO_PKG_VERSION")))
        // A redirect could lead our headers and media to another host, or turn PUT into GET.
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(timeout)
        // A dead connection would otherwise be noticed only by the next upload.
        .http2_keep_alive_interval(timeout / 2)
        .http2_keep_alive_timeout(timeout)
        .build()
}

pub fn extra_headers(config: &StoreConfig) -> Result<HeaderMap, StoreError> {
    let mut headers = HeaderMap::new();
    for (text, value) in &config.extra_headers {
        let refuse = |cause| StoreError::Settings(format!("the extra header {text:?} {cause}"));
        let name = HeaderName::try_from(text).map_err(|_| refuse("has an invalid name"))?;
        if name == header::CONTENT_LENGTH || name == header::TRANSFER_ENCODING {
            return Err(refuse("is set for each upload by the sink"));
        }
        let mut value = HeaderValue::try_from(value).map_err(|_| refuse("has an invalid value"))?;
        value.set_sensitive(true);
        headers
            .try_append(name, value)
            .map_err(|_| refuse("is one too many"))?;
    }
    Ok(headers)
}

pub async fn within<T>(timeout: Duration, work: impl Future<Output = T>) -> Result<T, Failure> {
    let result = tokio::time::timeout(timeout, work).await;
    result.map_err(|_| Failure::timeout(timeout))
}

pub async fn read_body<E: std::error::Error + 'static>(
    pieces: impl Stream<Item = Result<Bytes, E>>,
    timeout: Duration,
) -> Result<Bytes, Failure> {
    let mut pieces = std::pin::pin!(pieces);
    let mut body = Vec::new();
    while let Some(piece) = within(timeout, pieces.next()).await? {
        let piece = piece.map_err(|error| Failure::transport(&error))?;
        if (body.len() + piece.len()) as u64 > MAX_READ_BYTES {
            let cause = format!("it is larger than {MAX_READ_BYTES} bytes");
            return Err(Failure::new(FailureKind::Permanent, cause));
        }
        body.extend_from_slice(&piece);
    }
    Ok(body.into())
}
