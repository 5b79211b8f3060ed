//! Decides what a request is for, and adds what every response has.

use hyper::header::{self, HeaderName};
use hyper::{Method, Request, StatusCode, Version};
use percent_encoding::percent_decode_str;

use super::response::{self, Response, set, set_date, set_static};
use super::{Site, files};
use crate::log::trace;
use crate::package::FileKind;
use crate::time::Nanos;
use crate::transport::clock;

/// Answers with the time as an `xs:dateTime`, for `UTCTiming`.
pub const TIME_PATH: &str = "/time";
const STATS_PATH: &str = "/stats.json";
const METHODS: &str = "GET, HEAD, OPTIONS";

pub fn is_reserved(name: &str) -> bool {
    [TIME_PATH, STATS_PATH].contains(&format!("/{name}").as_str())
}

pub async fn answer<B>(site: &Site, request: Request<B>) -> Response {
    let (request, _) = request.into_parts();
    let (kind, mut response) = match (&request.method, request.uri.path(), &site.status) {
        (&Method::OPTIONS, ..) => ("other", preflight(&request.headers)),
        (method, ..) if method != Method::GET && method != Method::HEAD => {
            let mut response = response::failure(StatusCode::METHOD_NOT_ALLOWED);
            set_static(&mut response, header::ALLOW, METHODS);
            ("other", response)
        }
        (_, TIME_PATH, _) => {
            let now = clock::now().floor_to(Nanos::MILLISECOND);
            ("time", response::uncached("text/plain", now.to_string()))
        }
        (_, "/", Some(page)) => ("status", page.html()),
        (_, STATS_PATH, Some(page)) => ("status", page.json(&site.monitor.stats())),
        (_, path, _) => {
            let path = percent_decode_str(path.strip_prefix('/').unwrap_or(path));
            let (kind, response) = match path.decode_utf8() {
                Ok(path) => {
                    let query = request.uri.query().unwrap_or_default();
                    files::answer(site, (&path, query), &request.headers).await
                }
                Err(_) => (None, response::failure(StatusCode::NOT_FOUND)),
            };
            (kind_name(kind), response)
        }
    };

    // hyper leaves the body out by itself only in HTTP/1.
    if request.method == Method::HEAD && request.version == Version::HTTP_2 {
        *response.body_mut() = response::whole(Vec::new());
    }
    // Clients set their clocks by this, so it is read now, after any wait for the file.
    set_date(&mut response, header::DATE, clock::now());
    for (name, value) in [
        (header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        (
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            "Date, Age, ETag, Content-Range",
        ),
        (HeaderName::from_static("timing-allow-origin"), "*"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ] {
        set_static(&mut response, name, value);
    }
    let status = response.status().as_u16();
    trace!(
        site.monitor.log,
        "{} {:?}: {status}",
        request.method,
        request.uri.path()
    );
    site.monitor.count(|stats| {
        *stats.requests_by_kind.entry(kind).or_default() += 1;
        *stats.requests_by_status.entry(status).or_default() += 1;
    });
    response
}

fn preflight(request: &header::HeaderMap) -> Response {
    let mut response = response::empty(StatusCode::NO_CONTENT);
    set_static(&mut response, header::ALLOW, METHODS);
    set_static(&mut response, header::ACCESS_CONTROL_ALLOW_METHODS, METHODS);
    set_static(&mut response, header::ACCESS_CONTROL_MAX_AGE, "86400");
    // A wildcard would not cover `Authorization`.
    if let Some(wanted) = request.get(header::ACCESS_CONTROL_REQUEST_HEADERS) {
        set(&mut response, header::ACCESS_CONTROL_ALLOW_HEADERS, wanted);
    }
    response
}

fn kind_name(kind: Option<FileKind>) -> &'static str {
    match kind {
        Some(FileKind::Mpd | FileKind::FinalMpd) => "mpd",
        Some(FileKind::Description) => "description",
        Some(FileKind::Init(_)) => "init",
        Some(FileKind::Multivariant | FileKind::Playlist) => "playlist",
        Some(FileKind::Segment(_) | FileKind::WebVtt) => "segment",
        Some(FileKind::Announcement | FileKind::Usd | FileKind::Sdp) => "announcement",
        Some(FileKind::State | FileKind::Archive) | None => "other",
    }
}
