//! Decides what a request is for, and adds what every response has.

use std::time::Instant;

use hyper::header::{self, HeaderName};
use hyper::{Method, Request, StatusCode, Version};
use percent_encoding::percent_decode_str;
use url::form_urlencoded;

use super::channels::Viewer;
use super::files;
use super::metrics::{self, Reading};
use super::response::{self, Response, set, set_date, set_static};
use crate::log::trace;
use crate::package::FileKind;
use crate::time::Nanos;
use crate::transport::clock;

/// Answers with the time as an `xs:dateTime`, for `UTCTiming`.
pub const TIME_PATH: &str = "/time";
const STATS_PATH: &str = "/stats.json";
const METRICS_PATH: &str = "/metrics";
const HEALTH_PATH: &str = "/health";
const METHODS: &str = "GET, HEAD, OPTIONS";

pub fn is_reserved(name: &str) -> bool {
    [TIME_PATH, STATS_PATH].contains(&format!("/{name}").as_str())
}

pub async fn answer<B>(viewer: &Viewer, request: Request<B>) -> Response {
    let (request, _) = request.into_parts();
    let (path, query) = (request.uri.path(), request.uri.query().unwrap_or_default());
    let name = percent_decode_str(path.strip_prefix('/').unwrap_or(path)).decode_utf8();
    let owner = name
        .ok()
        .and_then(|name| Some((viewer.turn_to(&name)?, name)));
    let site = owner
        .as_ref()
        .map_or_else(|| viewer.site(), |it| it.0.clone());
    let (kind, mut response) = match (&request.method, owner, path) {
        (&Method::OPTIONS, ..) => ("other", preflight(&request.headers)),
        (method, ..) if method != Method::GET && method != Method::HEAD => {
            let mut response = response::failure(StatusCode::METHOD_NOT_ALLOWED);
            set_static(&mut response, header::ALLOW, METHODS);
            ("other", response)
        }
        (_, Some((_, name)), _) => {
            let (kind, response) = files::answer(&site, (&name, query), &request.headers).await;
            (kind_name(kind), response)
        }
        (_, None, TIME_PATH) => {
            let now = clock::now().floor_to(Nanos::MILLISECOND);
            ("time", response::uncached("text/plain", now.to_string()))
        }
        (_, None, path) => match status(viewer, path, query) {
            Some(response) => ("status", response),
            None => ("other", response::failure(StatusCode::NOT_FOUND)),
        },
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

/// The routes that `status-page` turns on. `channel=NAME` in the query chooses one channel by its
/// MPD. Without that, the page is the first channel's, and the figures are those of all.
fn status(viewer: &Viewer, path: &str, query: &str) -> Option<Response> {
    if !["/", STATS_PATH, METRICS_PATH, HEALTH_PATH].contains(&path) {
        return None;
    }
    let wanted = form_urlencoded::parse(query.as_bytes()).find(|(name, _)| name == "channel");
    let sites = viewer.channels.all();
    let shown = sites
        .iter()
        .filter_map(|it| Some((it, it.status.as_ref()?)));
    let chosen = (shown.clone()).filter(|(site, _)| {
        wanted
            .as_ref()
            .is_none_or(|(_, name)| *name == site.mpd_name)
    });
    let (site, page) = chosen.clone().next()?;
    let readings = chosen.map(|(site, page)| {
        let vitals = page.vitals();
        Reading {
            channel: site.mpd_name.clone(),
            ailment: vitals.ailment(Instant::now()),
            vitals,
            warnings: page.warnings.count(),
            delivery: site.monitor.stats(),
        }
    });
    Some(match path {
        METRICS_PATH => metrics::metrics(&Vec::from_iter(readings)),
        HEALTH_PATH => metrics::health(&Vec::from_iter(readings)),
        STATS_PATH => {
            let names = Vec::from_iter(shown.map(|(it, _)| &*it.mpd_name));
            page.json(&site.monitor.stats(), &names)
        }
        _ => page.html(),
    })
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
