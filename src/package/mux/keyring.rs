//! The keys of the open Period's tracks, and when they are to change.

use std::collections::BTreeMap;

use crate::cenc::{ContentKey, IvCounter, TrackFacts, derive_ivs};
use crate::media::Format;
use crate::package::config::TrackConfig;
use crate::package::error::Error;
use crate::package::input::{InputTrack, TrackId};
use crate::package::keys::{KeySource, Keys, TrackKey, check_value};
use crate::package::state::Signalling;
use crate::time::WallTime;

#[derive(Debug)]
pub struct Keyring {
    keys: Option<Keys>,
    in_use: BTreeMap<TrackId, TrackKey>,
    pub(super) ivs: IvCounter,
    /// Under epoch lock, a sample's IV follows from its content.
    derives_ivs: bool,
}

impl Keyring {
    pub fn new(keys: Option<Keys>, derives_ivs: bool) -> Self {
        Self {
            derives_ivs,
            ivs: IvCounter::starting_at(keys.as_ref().map_or(0, |it| it.iv_seed)),
            in_use: BTreeMap::new(),
            keys,
        }
    }

    /// What a track would get in a Period that began now. `None` if it stays clear.
    pub(in crate::package) fn select(
        &self,
        track: &TrackConfig,
        format: &Format,
        now: WallTime,
    ) -> Result<Option<TrackKey>, Error> {
        let refuse = |cause: &str| Error::Config(format!("{}: {cause}", track.id));
        let Some(keys) = &self.keys else {
            return match track.key {
                Some(_) => Err(refuse(
                    "its pad has keys, so set encryption to cenc or cbcs",
                )),
                None => Ok(None),
            };
        };
        let facts = TrackFacts {
            format,
            labels: [
                Some(&track.id),
                track.adaptation_set.as_deref(),
                track.role.as_deref(),
            ],
            bitrate: track.bitrate,
            now,
        };
        let key = keys.select(track.key.as_ref(), &facts);
        let mut key = key.map_err(|cause| refuse(&cause))?;
        (key.iter_mut().filter(|_| self.derives_ivs)).for_each(|it| derive_ivs(&mut it.protection));
        // Players keep a key under its KID, and would not ask again.
        let clashes = |it: &&TrackKey| {
            let mut others = self.in_use.values();
            others.any(|other| other.signalling.kid == it.signalling.kid && other.key != it.key)
        };
        match key.as_ref().filter(clashes).map(|it| it.signalling.kid) {
            Some(kid) => Err(refuse(&format!("the KID {kid} is in use with another key"))),
            None => Ok(key),
        }
    }

    /// Chooses the keys for a new Period. A track that would get none keeps the one that it has.
    pub(super) fn assign<'a>(
        &mut self,
        tracks: impl Iterator<Item = (&'a InputTrack, &'a Format)>,
        now: WallTime,
    ) -> Result<(), Error> {
        let mut present = Vec::new();
        for (track, format) in tracks {
            match self.select(&track.config, format, now) {
                Ok(key) => self.in_use.extend(key.map(|it| (track.id, it))),
                Err(_) if self.in_use.contains_key(&track.id) => {}
                Err(error) => return Err(error),
            }
            present.push(track.id);
        }
        self.in_use.retain(|id, _| present.contains(id));
        Ok(())
    }

    pub(super) fn of(&self, id: TrackId) -> Option<&TrackKey> {
        self.in_use.get(&id)
    }

    /// Whether a new Period would give any of these tracks another key, or other signalling.
    pub fn is_outdated<'a>(
        &self,
        tracks: impl Iterator<Item = (&'a InputTrack, &'a Format)>,
        now: WallTime,
    ) -> Result<bool, Error> {
        let mut differs = false;
        for (track, format) in tracks.filter(|_| self.keys.is_some()) {
            differs |= self.select(&track.config, format, now)?.as_ref() != self.of(track.id);
        }
        Ok(differs)
    }

    /// Returns the source that it had.
    pub fn replace_source(&mut self, source: Option<KeySource>) -> Option<KeySource> {
        std::mem::replace(&mut self.keys.as_mut()?.source, source)
    }

    /// The key of a Representation that another sink has begun, among the shared ones and `own`.
    pub fn find<'a>(
        &'a self,
        stored: &Signalling,
        own: impl Iterator<Item = &'a ContentKey>,
    ) -> Option<&'a ContentKey> {
        let mut all = self.keys.as_ref()?.shared().chain(own);
        all.find(|it| it.kid == stored.kid && check_value(it) == stored.check_value)
    }
}
