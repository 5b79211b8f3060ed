//! What is broadcast under which names.

use url::Url;

use crate::announce::{Areas, Session};
use crate::mpd::path_as_url;
pub const BUNDLE_NAME: &str = "service.multipart";
pub const USD_NAME: &str = "usd.xml";
pub const SDP_NAME: &str = "session.sdp";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fec {
    None,
    #[default]
    ReedSolomon,
    Raptor,
    RaptorQ,
}

impl Fec {
    pub fn encoding_id(self) -> u8 {
        match self {
            Self::None => 0,
            Self::Raptor => 1,
            Self::ReedSolomon => 5,
            Self::RaptorQ => 6,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Config {
    pub mpd_name: String,
    pub session: Session,
    pub service_id: Option<String>,
    /// Where the service is available.
    pub areas: Areas,
    pub radio_frequency: u32,
    /// The MPD's folder as receivers reach it. Without it, the announcement's URLs are relative.
    pub public_url: Option<Url>,
    /// A prefix of its own for what is broadcast. It becomes the MPD's second BaseURL.
    pub broadcast_url: Option<Url>,
}

impl Config {
    /// The name of a file in the announcement.
    pub(super) fn public(&self, path: &str) -> String {
        named(self.public_url.as_ref(), path)
    }

    pub(super) fn broadcast(&self, path: &str) -> String {
        named(
            self.broadcast_url.as_ref().or(self.public_url.as_ref()),
            path,
        )
    }

    /// The name of a file in the FLUTE session, where it must be absolute.
    pub(super) fn on_air(&self, prefix: Option<&Url>, path: &str) -> Option<Url> {
        let prefix = prefix
            .or(self.public_url.as_ref())
            .map_or("file:///", Url::as_str);
        format!("{prefix}{}", named(None, path)).parse().ok()
    }
}

fn named(prefix: Option<&Url>, path: &str) -> String {
    format!("{}{}", prefix.map_or("", Url::as_str), path_as_url(path))
}
