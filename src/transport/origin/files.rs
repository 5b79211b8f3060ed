//! Answers a request for one of the presentation's files.

use std::ops::Range;

use hyper::StatusCode;
use hyper::header::{self, HeaderMap};
use tokio::time::{Instant, timeout_at};

use super::catalog::{Found, Whole};
use super::conditions::{self, Answer, Version};
use super::disk::DiskFile;
use super::response::{self, Body, Response, set, set_date, set_static};
use super::{Backing, Site};
use crate::log::debug;
use crate::package::{File, FileKind};
use crate::transport::clock;
use crate::transport::store::upload::Remote;
use crate::transport::sync::lock;

/// Also tells the kind of file that was asked for, if that is known.
pub async fn answer(site: &Site, path: &str, request: &HeaderMap) -> (Option<FileKind>, Response) {
    let (kind, result) = match find(site, path).await {
        None => return (None, response::failure(StatusCode::NOT_FOUND)),
        Some(Found::Expected(kind, _)) => (kind, Err(StatusCode::NOT_FOUND)),
        // Its size is not known yet, so a range is ignored, as HTTP allows.
        Some(Found::Growing(kind, feed)) => (
            kind,
            Ok(Response::new(response::streamed(feed.into_stream()))),
        ),
        Some(Found::Whole(whole)) => (whole.kind, from_memory(&whole, request)),
        Some(Found::Stored(kind)) => (kind, from_backing(site, kind, path, request).await),
    };
    let response = result.map_or_else(response::failure, |mut response| {
        if response.status().is_client_error() {
            return response;
        }
        set_static(&mut response, header::CONTENT_TYPE, kind.media_type());
        let cache_control = site.cache_policy.cache_control(kind);
        set(&mut response, header::CACHE_CONTROL, cache_control);
        response
    });
    (Some(kind), response)
}

/// Waits for a file that is expected, but only for so long.
async fn find(site: &Site, path: &str) -> Option<Found> {
    let start = Instant::now();
    loop {
        let mut found = lock(&site.catalog).find(path)?;
        let Found::Expected(_, arrival) = &mut found else {
            return Some(found);
        };
        debug!(
            site.monitor.log,
            "a request for {path} is held, since that file comes next"
        );
        if timeout_at(start.checked_add(site.hold)?, arrival.changed())
            .await
            .is_err()
        {
            return Some(found);
        }
    }
}

fn from_memory(whole: &Whole, request: &HeaderMap) -> Result<Response, StatusCode> {
    let size = whole.bytes.len() as u64;
    conditional(request, &whole.version, size, |range| {
        response::whole(whole.bytes.slice(range.start as usize..range.end as usize))
    })
}

async fn from_backing(
    site: &Site,
    kind: FileKind,
    path: &str,
    request: &HeaderMap,
) -> Result<Response, StatusCode> {
    match &site.backing {
        Backing::Folder(root) => {
            let file = DiskFile::find(root.join(path), site.blocking.clone()).await?;
            let path = path.to_owned();
            conditional(
                request,
                &file.version(&File { path, kind }),
                file.size(),
                |range| response::streamed(file.into_stream(range)),
            )
        }
        Backing::Remote(store) => {
            let fetched = tokio::time::timeout(site.hold, fetch(site, store, path)).await;
            from_memory(&fetched.map_err(|_| StatusCode::GATEWAY_TIMEOUT)??, request)
        }
    }
}

async fn fetch(site: &Site, store: &Remote, path: &str) -> Result<Whole, StatusCode> {
    let _turn = site.fetching.lock().await;
    if let Some(Found::Whole(whole)) = lock(&site.catalog).find(path) {
        return Ok(whole);
    }
    let fetched = store.get(path).await.map_err(|_| StatusCode::BAD_GATEWAY)?;
    fetched
        .and_then(|bytes| lock(&site.catalog).keep_fetched(path, bytes, clock::now()))
        .ok_or(StatusCode::NOT_FOUND)
}

/// `body` is given a range that lies within `size`.
fn conditional(
    request: &HeaderMap,
    version: &Version,
    size: u64,
    body: impl FnOnce(Range<u64>) -> Body,
) -> Result<Response, StatusCode> {
    let content = |range: Range<u64>| {
        let length = range.end - range.start;
        let mut response = Response::new(body(range));
        set(&mut response, header::CONTENT_LENGTH, length);
        response
    };
    let mut response = match conditions::evaluate(request, version, size) {
        Answer::Whole => content(0..size),
        Answer::Part(range) => {
            let text = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            let mut response = content(range);
            *response.status_mut() = StatusCode::PARTIAL_CONTENT;
            set(&mut response, header::CONTENT_RANGE, text);
            response
        }
        Answer::NotModified => response::empty(StatusCode::NOT_MODIFIED),
        Answer::PreconditionFailed => return Err(StatusCode::PRECONDITION_FAILED),
        Answer::Unsatisfiable => {
            let mut response = response::failure(StatusCode::RANGE_NOT_SATISFIABLE);
            set(
                &mut response,
                header::CONTENT_RANGE,
                format!("bytes */{size}"),
            );
            response
        }
    };
    set_static(&mut response, header::ACCEPT_RANGES, "bytes");
    set(&mut response, header::ETAG, &version.etag);
    // RFC 9110, 8.8.2.1 forbids a date in the future. An earlier one would misstate the start.
    if let Some(time) = version.modified.filter(|&time| time <= clock::now()) {
        set_date(&mut response, header::LAST_MODIFIED, time);
    }
    Ok(response)
}
