//! What the packager asks a transport to do. Outputs take effect in the order given.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use crate::announce::{sdp, usd};
use crate::hls::{self, MediaPlaylist};
use crate::media::MediaKind;
use crate::time::WallTime;

/// The pieces of a file, in order. Media stays in the buffers that it arrived in.
pub type Body = Vec<Bytes>;

/// The pieces as one, which refers to no frame of the input and takes one write for each viewer.
pub fn join(pieces: &[Bytes]) -> Bytes {
    match pieces {
        [only] => only.clone(),
        _ => pieces.concat().into(),
    }
}

/// Decides a file's media type and how long caches may keep it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    Mpd,
    /// The MPD with which those who have watched live play to the end.
    FinalMpd,
    /// A sample-less `moov` that stands in for the MPD.
    Description,
    /// The HLS playlist that names all others.
    Multivariant,
    /// Any other HLS playlist.
    Playlist,
    Init(MediaKind),
    Segment(MediaKind),
    /// A subtitle segment as text, for HLS.
    WebVtt,
    /// `service.multipart`.
    Announcement,
    /// `usd.xml`.
    Usd,
    /// `session.sdp`.
    Sdp,
    /// What the sink needs in order to resume. The built-in origin does not serve it.
    State,
    /// The MPD of an earlier presentation, or its unusable state. The built-in origin serves neither.
    Archive,
}

impl FileKind {
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Mpd | Self::FinalMpd | Self::Archive => usd::DASH_MEDIA_TYPE,
            Self::Description => MediaKind::Video.media_type(),
            Self::Init(content) | Self::Segment(content) => content.media_type(),
            Self::Multivariant | Self::Playlist => hls::MEDIA_TYPE,
            Self::WebVtt => "text/vtt; charset=utf-8",
            Self::Announcement => "multipart/related",
            Self::Usd => usd::MEDIA_TYPE,
            Self::Sdp => sdp::MEDIA_TYPE,
            Self::State => "application/json",
        }
    }

    /// Whether the file's name is never used for other bytes.
    pub fn is_immutable(self) -> bool {
        matches!(self, Self::Init(_) | Self::Segment(_) | Self::WebVtt)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct File {
    /// Relative to the MPD's folder, with `/` between its parts, and not percent-encoded.
    pub path: String,
    pub kind: FileKind,
}

/// Under epoch lock, a segment that lacks input is stored here, where it hides no twin's.
pub fn filler_path(segment: &str) -> String {
    let (stem, extension) = segment.rsplit_once('.').unwrap_or((segment, ""));
    format!("{stem}-filler.{extension}")
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    /// Creates or replaces a whole file, atomically.
    Put {
        file: File,
        body: Body,
        /// The wanted `Last-Modified`: whole seconds, and later with each version of one file.
        modified: Option<WallTime>,
    },
    /// Extends a chunked segment. The first creates it, and the one marked `last` completes it.
    Append { file: File, body: Body, last: bool },
    /// This file comes next, so an origin may hold a request for it instead of answering 404.
    Expect(File),
    /// A file that was expected, or is growing, will not come from this sink. Whatever a twin has
    /// stored under its name stays.
    Withdraw(String),
    /// Whether the origin is to send the viewers of this MPD to a twin, for want of input.
    Defer { mpd: String, is_on: bool },
    /// This file was stored before the sink resumed, and is part of the presentation.
    Adopt(File),
    /// The low-latency form of a playlist, which the built-in origin serves until the next `Put`.
    /// It is not stored, since no other server could keep its promises.
    Serve {
        path: String,
        playlist: Arc<MediaPlaylist>,
        /// Only a blocking reload is to get its `ENDLIST`.
        hides_end: bool,
    },
    /// Removes a file, if it is there.
    Delete(String),
}

impl Output {
    pub fn put(path: String, kind: FileKind, body: Bytes, modified: Option<WallTime>) -> Self {
        let (file, body) = (File { path, kind }, vec![body]);
        Self::Put {
            file,
            body,
            modified,
        }
    }

    pub fn path(&self) -> &str {
        match self {
            Self::Put { file, .. } | Self::Append { file, .. } => &file.path,
            Self::Expect(file) | Self::Adopt(file) => &file.path,
            Self::Serve { path, .. } | Self::Withdraw(path) | Self::Delete(path) => path,
            Self::Defer { mpd, .. } => mpd,
        }
    }
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = match self {
            Self::Put { .. } => "put",
            Self::Append { .. } => "append to",
            Self::Expect(_) => "expect",
            Self::Withdraw(_) => "withdraw",
            Self::Defer { is_on: true, .. } => "leave to a twin",
            Self::Defer { .. } => "take back",
            Self::Adopt(_) => "adopt",
            Self::Serve { .. } => "serve",
            Self::Delete(_) => "delete",
        };
        write!(f, "{verb} {}", self.path())
    }
}
