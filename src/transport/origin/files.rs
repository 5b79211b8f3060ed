//! Answers a request for one of the presentation's files.

use std::borrow::Cow;
use std::ops::Range;

use hyper::StatusCode;
use hyper::header::{self, HeaderMap};
use tokio::time::{Instant, timeout_at};

use super::catalog::Found;
use super::conditions::{self, Answer, Version};
use super::disk::DiskFile;
use super::playlist::LivePlaylist;
use super::response::{self, Body, Response, set, set_date, set_static};
use super::whole::{Whole, is_compressed};
use super::{Backing, Site};
use crate::hls::{Directives, Readiness};
use crate::log::debug;
use crate::package::{File, FileKind};
use crate::transport::clock;
use crate::transport::store::Feed;
use crate::transport::store::upload::Remote;
use crate::transport::sync::lock;

/// With this in its query, a proxy says that no twin has had the file.
const LAST_RESORT: &str = "last-resort";

/// Also tells the kind of file that was asked for, if that is known.
pub async fn answer(
    site: &Site,
    (path, query): (&str, &str),
    request: &HeaderMap,
) -> (Option<FileKind>, Response) {
    let directives = Directives::parse(query);
    let is_last_resort = query.split('&').any(|it| it == LAST_RESORT);
    let found = find(site, path, (directives, is_last_resort)).await;
    let (path, found, is_filler) = match found {
        Ok((None, found)) => (path.into(), found, false),
        Ok((Some(filler), found)) => (Cow::Owned(filler), found, true),
        Err(status) => return (None, response::failure(status)),
    };
    let (kind, result) = match found {
        Found::Expected(kind, _) => (kind, Err(StatusCode::NOT_FOUND)),
        Found::Growing(kind, feed) => (kind, from_feed(site, feed, request).await),
        Found::Whole(whole) => (whole.kind, from_memory(&whole, request)),
        Found::Live(live, _) => (FileKind::Playlist, reload(&live, directives, request)),
        Found::Stored(kind) => (kind, from_backing(site, kind, &path, request).await),
    };
    let response = result.map_or_else(response::failure, |mut response| {
        if response.status().is_client_error() {
            return response;
        }
        set_static(&mut response, header::CONTENT_TYPE, kind.media_type());
        if is_filler {
            set_static(&mut response, header::CACHE_CONTROL, "max-age=1");
        }
        let cache_control = response.headers_mut().entry(header::CACHE_CONTROL);
        cache_control.or_insert_with(|| site.cache_policy.cache_control(kind));
        if is_compressed(kind) {
            set_static(&mut response, header::VARY, "Accept-Encoding");
        }
        response
    });
    (Some(kind), response)
}

/// Waits for a file that is expected, or for the version of a playlist that is asked for, but only
/// for so long. If what is found is filler, its own path comes with it.
async fn find(
    site: &Site,
    path: &str,
    (directives, is_last_resort): (Option<Directives>, bool),
) -> Result<(Option<String>, Found), StatusCode> {
    let start = Instant::now();
    loop {
        let (filler, found) = {
            let catalog = lock(&site.catalog);
            if catalog.defers(path) && !is_last_resort {
                return Err(StatusCode::SERVICE_UNAVAILABLE);
            }
            let filler = catalog.filler_for(path);
            let found = catalog.find(filler.as_deref().unwrap_or(path));
            (filler, found)
        };
        let mut found = found.ok_or(StatusCode::NOT_FOUND)?;
        let (patience, change) = match &mut found {
            Found::Expected(_, arrival) => {
                debug!(
                    site.monitor.log,
                    "a request for {path} is held, since that file comes next"
                );
                (site.hold, arrival)
            }
            Found::Live(live, next)
                if directives
                    .is_some_and(|it| it.readiness(&live.playlist) == Readiness::NotYet) =>
            {
                ((live.playlist.target() * 3).to_std(), next)
            }
            _ => return Ok((filler, found)),
        };
        let deadline = start.checked_add(patience).ok_or(StatusCode::NOT_FOUND)?;
        if timeout_at(deadline, change.changed()).await.is_err() {
            return Ok((filler, found));
        }
    }
}

/// Answers a request for a low-latency playlist, once it has waited.
fn reload(
    live: &LivePlaylist,
    directives: Option<Directives>,
    request: &HeaderMap,
) -> Result<Response, StatusCode> {
    let directives = directives.ok_or(StatusCode::BAD_REQUEST)?;
    let mut response = match directives.readiness(&live.playlist) {
        Readiness::Ready => from_memory(live.text(directives), request)?,
        Readiness::NotYet => return Err(StatusCode::SERVICE_UNAVAILABLE),
        Readiness::TooFarAhead => return Err(StatusCode::BAD_REQUEST),
    };
    // The URL names a version, and any later one serves as well.
    if directives.awaited.is_some() && !response.status().is_client_error() {
        let lifetime = format!("max-age={}", (live.playlist.target() * 6).secs());
        set(&mut response, header::CACHE_CONTROL, lifetime);
    }
    Ok(response)
}

/// A range waits for its first byte. One that reaches past the bytes so far is answered as it was
/// asked for, and ends with the file (RFC 8673, 2.2).
async fn from_feed(
    site: &Site,
    mut feed: Feed,
    request: &HeaderMap,
) -> Result<Response, StatusCode> {
    let Some(mut range) = conditions::growing_range(request) else {
        let all = feed.into_stream(0..u64::MAX);
        return Ok(Response::new(response::streamed(all)));
    };
    let passed = tokio::time::timeout(site.hold, feed.passed(range.start)).await;
    let (size, is_complete) = passed.ok().flatten().ok_or(StatusCode::NOT_FOUND)?;
    if is_complete {
        range.end = range.end.min(size);
    }
    if range.is_empty() {
        return Ok(unsatisfiable(size));
    }
    let body = response::streamed(feed.into_stream(range.clone()));
    let mut response = partial(Response::new(body), &range, is_complete.then_some(size));
    if range.end <= size {
        set(
            &mut response,
            header::CONTENT_LENGTH,
            range.end - range.start,
        );
    }
    Ok(response)
}

fn partial(mut response: Response, range: &Range<u64>, size: Option<u64>) -> Response {
    let size = size.map_or("*".to_owned(), |it| it.to_string());
    let text = format!("bytes {}-{}/{size}", range.start, range.end - 1);
    *response.status_mut() = StatusCode::PARTIAL_CONTENT;
    set(&mut response, header::CONTENT_RANGE, text);
    response
}

fn unsatisfiable(size: u64) -> Response {
    let mut response = response::failure(StatusCode::RANGE_NOT_SATISFIABLE);
    set(
        &mut response,
        header::CONTENT_RANGE,
        format!("bytes */{size}"),
    );
    response
}

fn from_memory(whole: &Whole, request: &HeaderMap) -> Result<Response, StatusCode> {
    let gzip = whole.gzip_for(request);
    let (bytes, version) =
        (gzip.as_ref()).map_or((&whole.bytes, &whole.version), |it| (&it.0, &it.1));
    let mut response = conditional(request, version, bytes.len() as u64, |range| {
        response::whole(bytes.slice(range.start as usize..range.end as usize))
    })?;
    if gzip.is_some() && response.status() == StatusCode::OK {
        set_static(&mut response, header::CONTENT_ENCODING, "gzip");
    }
    Ok(response)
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
            let fetching = tokio::time::timeout(site.hold, fetch(site, store, path));
            let fetched = site.monitor.stop.run_until_cancelled(fetching).await;
            let fetched = fetched.ok_or(StatusCode::NOT_FOUND)?;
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
        Answer::Part(range) => partial(content(range.clone()), &range, Some(size)),
        Answer::NotModified => response::empty(StatusCode::NOT_MODIFIED),
        Answer::PreconditionFailed => return Err(StatusCode::PRECONDITION_FAILED),
        Answer::Unsatisfiable => unsatisfiable(size),
    };
    set_static(&mut response, header::ACCEPT_RANGES, "bytes");
    set(&mut response, header::ETAG, &version.etag);
    // RFC 9110, 8.8.2.1 forbids a date in the future. An earlier one would misstate the start.
    if let Some(time) = version.modified.filter(|&time| time <= clock::now()) {
        set_date(&mut response, header::LAST_MODIFIED, time);
    }
    Ok(response)
}
