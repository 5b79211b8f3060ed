//! A file that the origin holds in memory, and its compressed form.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use flate2::Compression;
use hyper::header::{self, HeaderMap};

use super::conditions::Version;
use crate::package::FileKind;

#[derive(Clone)]
pub struct Whole {
    pub kind: FileKind,
    pub bytes: Bytes,
    pub version: Version,
    /// Made for the first viewer who takes it, and shared by all.
    gzip: Arc<OnceLock<Bytes>>,
}

pub fn is_compressed(kind: FileKind) -> bool {
    use FileKind::{FinalMpd, Mpd, Multivariant, Playlist};
    matches!(kind, Mpd | FinalMpd | Multivariant | Playlist)
}

/// RFC 9110, 12.5.3. A range is always one of the plain file.
fn takes_gzip(request: &HeaderMap) -> bool {
    let lines = request.get_all(header::ACCEPT_ENCODING).iter();
    let mut codings = lines.flat_map(|it| it.to_str().unwrap_or_default().split(','));
    let is_taken = |coding: &str| {
        let (name, weight) = coding.split_once(';').unwrap_or((coding, "q=1"));
        let is_wanted = weight.bytes().any(|it| matches!(it, b'1'..=b'9'));
        name.trim().eq_ignore_ascii_case("gzip") && is_wanted
    };
    codings.any(is_taken) && !request.contains_key(header::RANGE)
}

impl Whole {
    pub fn new(kind: FileKind, bytes: Bytes, version: Version) -> Self {
        Self {
            kind,
            bytes,
            version,
            gzip: Arc::default(),
        }
    }

    /// The compressed form and its version, if this request should get that.
    pub fn gzip_for(&self, request: &HeaderMap) -> Option<(Bytes, Version)> {
        let compress = || Bytes::from(crate::gzip::pack(&self.bytes, Compression::fast()));
        let is_wanted = is_compressed(self.kind) && takes_gzip(request);
        let bytes = is_wanted.then(|| self.gzip.get_or_init(compress).clone())?;
        Some((bytes, self.version.of_form("gzip")))
    }
}
