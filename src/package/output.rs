//! What the packager asks a transport to do. Outputs take effect in the order given.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::time::WallTime;

/// The pieces of a file, in order. Media stays in the buffers that it arrived in.
pub type Body = Vec<Bytes>;

/// Decides a file's media type and how long caches may keep it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    Mpd,
    /// A sample-less `moov` that stands in for the MPD.
    Description,
    Init(Content),
    Segment(Content),
    /// `service.multipart`.
    Announcement,
    /// `usd.xml`.
    Usd,
    /// `session.sdp`.
    Sdp,
    /// What the sink needs in order to resume. The built-in origin does not serve it.
    State,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    Video,
    Audio,
    Text,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct File {
    /// Relative to the MPD's folder, with `/` between its parts, and not percent-encoded.
    pub path: String,
    pub kind: FileKind,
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
    /// A `Delete` withdraws the promise.
    Expect(File),
    /// This file was stored before the sink resumed, and is part of the presentation.
    Adopt(File),
    /// Removes a file, if it is there.
    Delete(String),
}
