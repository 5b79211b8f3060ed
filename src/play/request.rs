//! What the player asks of a transport, and what it is told in return.

use std::fmt;

use url::Url;

use crate::mpd::ByteRange;
use crate::time::{Nanos, WallTime};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Get,
    Head,
    /// With JSON.
    Post,
}

/// Why something is fetched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The MPD, or whatever else `location` names.
    Manifest,
    /// The server's time.
    Clock,
    Init,
    /// A `sidx`.
    Index,
    Segment,
    /// Keys, from a ClearKey server.
    License,
    /// Only to learn whether another segment can be had, while one is missing.
    Probe,
}

/// The way by which a request is to be met.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Via {
    /// As the URL's scheme says.
    #[default]
    Unicast,
    /// From broadcast reception. It fails if the object has not come by `deadline`.
    Broadcast { deadline: Nanos },
}

/// One of the schemes `http`, `https`, `file` and `ntp`.
#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub id: RequestId,
    pub purpose: Purpose,
    pub method: Method,
    pub url: Url,
    pub range: Option<ByteRange>,
    pub body: Option<String>,
    /// For `If-None-Match`.
    pub etag: Option<String>,
    /// For `If-Modified-Since`.
    pub modified_since: Option<WallTime>,
    /// Caches are to ask the origin.
    pub no_cache: bool,
    pub via: Via,
}

impl Request {
    /// A plain GET. It gets its id when it is sent.
    pub(super) fn get(purpose: Purpose, url: Url) -> Self {
        Self {
            id: RequestId(0),
            purpose,
            method: Method::Get,
            url,
            range: None,
            body: None,
            etag: None,
            modified_since: None,
            no_cache: false,
            via: Via::Unicast,
        }
    }
}

/// What precedes the body of a successful answer.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Head {
    /// A 304: no body follows.
    pub not_modified: bool,
    /// Where the answer came from, if the request was redirected.
    pub redirected_to: Option<Url>,
    pub date: Option<ServerDate>,
    pub last_modified: Option<WallTime>,
    pub etag: Option<String>,
    /// Of the body as it will be delivered.
    pub length: Option<u64>,
}

/// The time that an answer states.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServerDate {
    pub time: WallTime,
    /// The time was rounded down to this.
    pub resolution: Nanos,
    /// How long a cache had held the answer.
    pub age: Option<Nanos>,
}

impl ServerDate {
    /// From the headers `Date` and `Age`.
    pub fn http(date: WallTime, age: Option<Nanos>) -> Self {
        Self {
            time: date.floor_to(Nanos::SECOND),
            resolution: Nanos::SECOND,
            age,
        }
    }

    pub fn exact(time: WallTime) -> Self {
        Self {
            time,
            resolution: Nanos::ZERO,
            age: None,
        }
    }
}

/// The course of a request: `Head`, any number of `Data`, `End`; or `Failed` at any point.
#[derive(Clone, Debug, PartialEq)]
pub enum Progress {
    Head(Head),
    Data(bytes::Bytes),
    End,
    Failed(Failure),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    pub cause: Cause,
    pub date: Option<ServerDate>,
    pub retry_after: Option<Nanos>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Cause {
    #[error("HTTP status {0}")]
    Status(u16),
    #[error("no such file")]
    NoSuchFile,
    #[error("the answer is empty")]
    Empty,
    /// No connection, a reset, a stall or a cut body.
    #[error("{0}")]
    Network(String),
    /// Asking again will not help.
    #[error("{0}")]
    Refused(String),
}

impl Cause {
    pub fn is_missing(&self) -> bool {
        matches!(
            self,
            Self::NoSuchFile | Self::Empty | Self::Status(404 | 410)
        )
    }

    pub fn is_denied(&self) -> bool {
        matches!(self, Self::Status(401 | 403 | 407))
    }

    /// Whether the same request may well succeed later, although nothing new has been published.
    pub fn is_transient(&self) -> bool {
        matches!(
            self,
            Self::Network(_) | Self::Status(408 | 425 | 429 | 500..)
        )
    }
}

impl From<Cause> for Failure {
    fn from(cause: Cause) -> Self {
        Self {
            cause,
            date: None,
            retry_after: None,
        }
    }
}

/// A URL for messages and logs: without the password and the query, where tokens travel.
pub struct Redacted<'a>(pub &'a Url);

impl fmt::Display for Redacted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use url::Position::{AfterPath, BeforeHost, BeforeUsername};
        f.write_str(&self.0[..BeforeUsername])?;
        f.write_str(&self.0[BeforeHost..AfterPath])
    }
}

/// Whether two URLs have the same scheme, host and port. Unlike `Url::origin` it allocates nothing.
pub fn same_origin(a: &Url, b: &Url) -> bool {
    a.scheme() == b.scheme()
        && a.host_str() == b.host_str()
        && a.port_or_known_default() == b.port_or_known_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_in_a_message_shows_neither_password_nor_token() {
        for (url, shown) in [
            (
                "https://u:pw@h:81/a/b.mpd?token=1#f",
                "https://h:81/a/b.mpd",
            ),
            ("file:///a/b.mpd", "file:///a/b.mpd"),
        ] {
            assert_eq!(Redacted(&Url::parse(url).unwrap()).to_string(), shown);
        }
    }
}
