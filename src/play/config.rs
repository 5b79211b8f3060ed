use url::Url;

use super::Limits;
use crate::cenc::ContentKey;
use crate::log::Log;
use crate::media::Codec;
use crate::time::Nanos;

#[derive(Clone, Debug)]
pub struct Config {
    /// An MPD or a `moov` description.
    pub location: Url,
    /// Further URLs of the same.
    pub fallbacks: Vec<Url>,
    /// Hand on fragmented MP4, not samples.
    pub fragments: bool,
    /// Tie running time to the server's clock. This needs [`Player::handle_playhead`](super::Player::handle_playhead).
    pub is_live: bool,
    /// The distance from the live edge. With `None` the MPD decides.
    pub presentation_delay: Option<Nanos>,
    pub limits: Limits,
    pub forward_query: bool,
    pub keys: Vec<ContentKey>,
    /// Until a selection is made, play every stream and not just the first of each kind.
    pub select_all: bool,
    /// Streams of these codecs are not offered, since nothing downstream could show them.
    pub unshowable: Vec<Codec>,
    /// How often a failed request is repeated. `None` is for ever.
    pub retries: Option<u32>,
    /// The transport's timeout.
    pub timeout: Nanos,
    /// A stream is fetched no further while this much of it waits to be taken.
    pub max_buffered: Nanos,
    pub max_buffered_bytes: u64,
    pub seed: u64,
    pub log: Log,
}

impl Config {
    pub const MAX_FALLBACKS: usize = 7;
    pub const DEFAULT_RETRIES: u32 = 3;
    pub const DEFAULT_TIMEOUT: Nanos = Nanos::from_secs(15);
    pub const DEFAULT_MAX_BUFFERED: Nanos = Nanos::from_secs(15);
    pub const DEFAULT_MAX_BUFFERED_BYTES: u64 = 64 << 20;

    pub fn new(location: Url) -> Self {
        Self {
            location,
            fallbacks: Vec::new(),
            fragments: false,
            is_live: false,
            presentation_delay: None,
            limits: Limits::default(),
            forward_query: false,
            keys: Vec::new(),
            select_all: true,
            unshowable: Vec::new(),
            retries: Some(Self::DEFAULT_RETRIES),
            timeout: Self::DEFAULT_TIMEOUT,
            max_buffered: Self::DEFAULT_MAX_BUFFERED,
            max_buffered_bytes: Self::DEFAULT_MAX_BUFFERED_BYTES,
            seed: 0,
            log: Log::default(),
        }
    }

    /// How long a live presentation may be out of reach before that is an error.
    pub(super) fn patience(&self) -> Nanos {
        match self.retries {
            Some(retries) if self.timeout > Nanos::ZERO => self.timeout * (i64::from(retries) + 1),
            _ => Nanos::MAX,
        }
    }
}
