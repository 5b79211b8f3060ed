//! When a patch is fetched in place of the whole MPD. Whatever goes wrong, the whole MPD follows.

use bytes::Bytes;
use url::Url;

use crate::log::debug;
use crate::mpd::apply_patch;
use crate::play::outbox::Outbox;
use crate::play::request::{Cause, Failure, Redacted};
use crate::time::WallTime;

/// After so many failures in a row, patches are left alone. After as many answers that there is no
/// news, the whole MPD is fetched once.
const PATIENCE: u32 = 3;
const TOO_EARLY: u16 = 425;

#[derive(Default)]
pub struct Patches {
    /// What the MPD in force offers, and until when.
    location: Option<(Url, WallTime)>,
    is_awaited: bool,
    failures: u32,
    without_news: u32,
}

impl Patches {
    pub fn offer(&mut self, location: Option<(Url, WallTime)>) {
        (self.location, self.without_news) = (location, 0);
    }

    /// The patch to fetch, if one will do.
    pub fn begin(&mut self, is_whole: bool, now: WallTime) -> Option<Url> {
        let is_useful = !is_whole && self.failures.max(self.without_news) < PATIENCE;
        let location = self.location.as_ref().filter(|it| is_useful && now < it.1);
        self.is_awaited = location.is_some();
        location.map(|it| it.0.clone())
    }

    pub fn is_awaited(&self) -> bool {
        self.is_awaited
    }

    /// The MPD that follows `mpd`, given the `answer` from `url`. `None` if it has to be fetched.
    pub fn apply(
        &mut self,
        mpd: &Bytes,
        answer: Result<Bytes, Failure>,
        url: &Url,
        out: &mut Outbox,
    ) -> Option<Bytes> {
        self.is_awaited = false;
        let patched = match answer.map_err(|it| it.cause) {
            Ok(patch) if !patch.is_empty() => apply_patch(mpd, &patch).map_err(|it| it.to_string()),
            Ok(_) | Err(Cause::Status(304 | TOO_EARLY)) => {
                self.without_news += 1;
                return Some(mpd.clone());
            }
            Err(cause) => Err(cause.to_string()),
        };
        match patched {
            Ok(patched) => {
                (self.failures, self.without_news) = (0, self.without_news + 1);
                Some(patched.into())
            }
            Err(why) => {
                let text = format!("the MPD patch {} cannot be used: {why}", Redacted(url));
                debug!(out.log, "{text}");
                (self.location, self.failures) = (None, self.failures + 1);
                if self.failures == PATIENCE {
                    out.warn(format!("whole MPDs are fetched from now on, since {text}"));
                }
                None
            }
        }
    }
}
