//! Stores files on an ingest server, with PUT and DELETE.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, stream};
use hyper::header::{self, HeaderMap, HeaderValue};
use hyper::{Method, StatusCode};
use percent_encoding::percent_decode_str;
use reqwest::{RequestBuilder, Response};
use tokio::sync::watch;
use url::{Position, Url};

use super::client::{self, Connections, within};
use super::failure::{Failure, FailureKind};
use crate::package::File;
use crate::time::WallTime;
use crate::transport::fields;
use crate::transport::store::{CachePolicy, Feed, StoreConfig, StoreError, byte_count};

/// A large sample is sent in parts, so that a slow link is not taken for a dead one.
const MAX_PART_BYTES: usize = 64 << 10;

pub struct HttpStore {
    pub connections: Connections,
    /// Without credentials. Its query goes with every request.
    mpd_url: Url,
    headers: HeaderMap,
    cache_policy: CachePolicy,
    timeout: Duration,
    /// The server has refused a body of unknown length.
    needs_length: AtomicBool,
}

impl HttpStore {
    pub fn new(mut mpd_url: Url, config: &StoreConfig) -> Result<Self, StoreError> {
        let mut headers = client::extra_headers(config)?;
        if let Some(credentials) = basic_credentials(&mpd_url, config) {
            headers.entry(header::AUTHORIZATION).or_insert(credentials);
        }
        // These fail only for a URL that cannot have credentials.
        let _ = (mpd_url.set_username(""), mpd_url.set_password(None));
        Ok(Self {
            connections: Connections::new(config)?,
            mpd_url,
            headers,
            cache_policy: CachePolicy::new(config.time_shift_depth),
            timeout: client::timeout(config),
            needs_length: AtomicBool::new(false),
        })
    }

    pub fn place(&self, path: &str) -> String {
        self.url(path)[..Position::AfterPath].into()
    }

    /// Some ingest servers tell their channels apart by the query.
    pub fn identity(&self, path: &str) -> String {
        self.url(path).into()
    }

    pub async fn put(
        &self,
        file: &File,
        mut feed: Feed,
        modified: Option<WallTime>,
    ) -> Result<(), Failure> {
        if feed.pieces().is_none() && !self.needs_length.load(Ordering::Relaxed) {
            let response = self.send(file, feed.clone(), modified).await?;
            let refusals = [StatusCode::LENGTH_REQUIRED, StatusCode::NOT_IMPLEMENTED];
            if !refusals.contains(&response.status()) {
                return self.check(response).await;
            }
            self.needs_length.store(true, Ordering::Relaxed);
        }
        feed.completed().await;
        self.check(self.send(file, feed, modified).await?).await
    }

    pub async fn get(&self, path: &str) -> Result<Option<Bytes>, Failure> {
        let request = self
            .request(Method::GET, path)
            .header(header::CACHE_CONTROL, "no-cache");
        let response = within(self.timeout, execute(request)).await??;
        match response.status() {
            StatusCode::OK => {
                let body = client::read_body(response.bytes_stream(), self.timeout);
                body.await.map(Some)
            }
            StatusCode::NOT_FOUND | StatusCode::GONE => Ok(None),
            _ => self.check(response).await.map(|()| None),
        }
    }

    pub async fn delete(&self, path: &str) -> Result<(), Failure> {
        let response = within(self.timeout, execute(self.request(Method::DELETE, path))).await??;
        let absent = matches!(response.status(), StatusCode::NOT_FOUND | StatusCode::GONE);
        let checked = self.check(response).await;
        if absent { Ok(()) } else { checked }
    }

    fn url(&self, path: &str) -> Url {
        let mut url = self.mpd_url.clone();
        if let Ok(mut parts) = url.path_segments_mut() {
            parts.pop().extend(path.split('/'));
        }
        url
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.connections.client().request(method, self.url(path));
        request.headers(self.headers.clone())
    }

    /// Sends the file from its first byte: with its length if it is complete, else as it grows.
    async fn send(
        &self,
        file: &File,
        feed: Feed,
        modified: Option<WallTime>,
    ) -> Result<Response, Failure> {
        let mut request = self
            .connections
            .client()
            .put(self.url(&file.path))
            .header(header::CONTENT_TYPE, file.kind.media_type())
            .header(
                header::CACHE_CONTROL,
                self.cache_policy.cache_control(file.kind),
            );
        if let Some(pieces) = feed.pieces() {
            request = request.header(header::CONTENT_LENGTH, byte_count(&pieces));
        }
        if let Some(time) = modified {
            // nginx makes this the file's time, and so its `Last-Modified`.
            request = request.header(header::DATE, fields::date(time));
        }
        let (turn, turns) = watch::channel(Turn::Server);
        let body = reqwest::Body::wrap_stream(parts(feed, turn.clone()));
        tokio::select! {
            response = execute(request.headers(self.headers.clone()).body(body)) => response,
            () = stalled(turns, self.timeout) => Err(Failure::timeout(self.timeout)),
        }
    }

    async fn check(&self, mut response: Response) -> Result<(), Failure> {
        let status = response.status();
        let retry_after = response.headers().get(header::RETRY_AFTER);
        let retry_after = retry_after.and_then(|value| value.to_str().ok()?.parse().ok());
        // Only a connection whose response was read to the end is used again.
        let drain = async { while let Ok(Some(_)) = response.chunk().await {} };
        let _ = within(self.timeout.min(Duration::from_secs(1)), drain).await;
        match status {
            _ if status.is_success() => Ok(()),
            _ if status.is_redirection() => Err(Failure::new(
                FailureKind::Permanent,
                format!("the server answered {status}; set the location to the final URL"),
            )),
            _ => Err(Failure {
                retry_after: retry_after.map(Duration::from_secs),
                ..Failure::status(status)
            }),
        }
    }
}

async fn execute(request: RequestBuilder) -> Result<Response, Failure> {
    let response = request.send().await;
    response.map_err(|error| Failure::transport(&error.without_url()))
}

fn basic_credentials(url: &Url, config: &StoreConfig) -> Option<HeaderValue> {
    let choose = |property: &Option<String>, in_url: &str| match property {
        Some(text) if !text.is_empty() => text.clone().into_bytes(),
        _ => percent_decode_str(in_url).collect(),
    };
    let user = choose(&config.user_id, url.username());
    let password = choose(&config.user_pw, url.password().unwrap_or_default());
    if user.is_empty() && password.is_empty() {
        return None;
    }
    let mut value = HeaderValue::try_from(fields::basic_credentials(&user, &password)).ok()?;
    value.set_sensitive(true);
    Some(value)
}

/// Whom an upload is waiting for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Turn {
    Encoder,
    Server,
}

fn parts(feed: Feed, turn: watch::Sender<Turn>) -> impl Stream<Item = io::Result<Bytes>> + Send {
    let start = (feed, turn, 0, Bytes::new());
    stream::try_unfold(start, |(mut feed, turn, mut index, mut rest)| async move {
        if rest.is_empty() {
            turn.send_replace(Turn::Encoder);
            rest = feed.piece(index).await?.unwrap_or_default();
            index += 1;
        }
        turn.send_replace(Turn::Server);
        let part = rest.split_to(rest.len().min(MAX_PART_BYTES));
        Ok((!part.is_empty()).then_some((part, (feed, turn, index, rest))))
    })
}

/// Returns once it has been the server's turn for `timeout` with no progress.
async fn stalled(mut turns: watch::Receiver<Turn>, timeout: Duration) {
    loop {
        let turn = *turns.borrow_and_update();
        match tokio::time::timeout(timeout, turns.changed()).await {
            Err(_) if turn == Turn::Encoder => {}
            Ok(Ok(())) => {}
            Err(_) | Ok(Err(_)) => return,
        }
    }
}
