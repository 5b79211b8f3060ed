//! The media type of each kind of file, and how long caches may keep it.

use hyper::header::HeaderValue;

use crate::package::{Content, FileKind};
use crate::time::Nanos;

const YEAR_SECS: i64 = 365 * 24 * 3600;

pub fn media_type(path: &str, kind: FileKind) -> &'static str {
    match kind {
        FileKind::Mpd => "application/dash+xml",
        FileKind::Description => "video/mp4",
        FileKind::Init(content) | FileKind::Segment(content) => match content {
            Content::Video => "video/mp4",
            Content::Audio => "audio/mp4",
            Content::Text => "application/mp4",
        },
        FileKind::Announcement => "multipart/related",
        FileKind::Usd => "application/mbms-user-service-description+xml",
        FileKind::Sdp => "application/sdp",
        // The MPD of an earlier presentation, which was set aside.
        FileKind::State if path.ends_with(".mpd") => "application/dash+xml",
        FileKind::State => "application/json",
    }
}

/// Whether the file's name is never used for other bytes.
pub fn is_immutable(kind: FileKind) -> bool {
    matches!(kind, FileKind::Init(_) | FileKind::Segment(_))
}

#[derive(Clone, Debug)]
pub struct CachePolicy {
    segment: HeaderValue,
}

impl CachePolicy {
    const FOR_EVER: HeaderValue = HeaderValue::from_static("max-age=31536000, immutable");

    pub fn new(time_shift_depth: Nanos) -> Self {
        // Long enough for one fetch per cache, but no expired segment should crowd it for long.
        let seconds = match time_shift_depth {
            Nanos::ZERO => YEAR_SECS,
            depth => (depth * 2).secs().clamp(60, YEAR_SECS),
        };
        let segment = HeaderValue::try_from(format!("max-age={seconds}, immutable"));
        Self {
            segment: segment.unwrap_or(Self::FOR_EVER),
        }
    }

    pub fn cache_control(&self, kind: FileKind) -> HeaderValue {
        match kind {
            FileKind::Segment(_) => self.segment.clone(),
            FileKind::Init(_) => Self::FOR_EVER,
            FileKind::State => HeaderValue::from_static("no-store"),
            // A player always asks again, and a CDN passes on one such request a second.
            FileKind::Mpd
            | FileKind::Description
            | FileKind::Announcement
            | FileKind::Usd
            | FileKind::Sdp => HeaderValue::from_static("max-age=0, s-maxage=1"),
        }
    }
}
