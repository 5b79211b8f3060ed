//! How long caches may keep each kind of file.

use hyper::header::HeaderValue;

use crate::package::FileKind;
use crate::time::Nanos;

const YEAR_SECS: i64 = 365 * 24 * 3600;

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
            FileKind::Segment(_) | FileKind::WebVtt => self.segment.clone(),
            FileKind::Init(_) => Self::FOR_EVER,
            FileKind::State | FileKind::Archive => HeaderValue::from_static("no-store"),
            // A player always asks again, and a CDN passes on one such request a second.
            FileKind::Mpd
            | FileKind::FinalMpd
            | FileKind::Description
            | FileKind::Multivariant
            | FileKind::Playlist
            | FileKind::Announcement
            | FileKind::Usd
            | FileKind::Sdp => HeaderValue::from_static("max-age=0, s-maxage=1"),
        }
    }
}
