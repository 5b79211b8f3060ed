//! Which key each track gets, and what init segments and manifests say of it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::cenc::cpix::{self, Cpix, DASH_IF_NAMESPACE, Entry};
use crate::cenc::{self, Cipher, ContentKey, Key, TrackFacts, systems};
use crate::media::{MediaKind, Protection, Scheme, SystemData, SystemDataOrigin};
use crate::xml::{Element, encode_base64};

/// How the sink encrypts.
#[derive(Clone, Debug)]
pub struct Keys {
    pub scheme: Scheme,
    /// For the tracks that have no key of their own.
    pub source: Option<KeySource>,
    /// That of a ClearKey server.
    pub license_url: Option<String>,
    /// Where the IVs start. It must be random.
    pub iv_seed: u64,
}

#[derive(Clone, Debug)]
pub enum KeySource {
    One(ContentKey),
    Cpix(Arc<Cpix>),
}

/// What the manifests say of a Representation's encryption.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signalling {
    pub scheme: Scheme,
    pub kid: Uuid,
    /// Shows whether a later sink has the same key under that KID.
    pub check_value: String,
    pub systems: Vec<cpix::Signalling>,
}

/// All that follows from a track's key.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct TrackKey {
    pub key: Key,
    pub protection: Protection,
    pub signalling: Signalling,
}

/// Tells keys apart in the stored state, without giving them away.
pub(super) fn check_value(key: &ContentKey) -> String {
    encode_base64(&Cipher::new(&key.key).fingerprint(key.kid)[..6])
}

impl Keys {
    /// Those that are not a pad's own.
    pub(super) fn shared(&self) -> impl Iterator<Item = &ContentKey> {
        let (one, entries) = match &self.source {
            Some(KeySource::One(key)) => (Some(key), &[][..]),
            Some(KeySource::Cpix(cpix)) => (None, &cpix.entries[..]),
            None => (None, &[][..]),
        };
        one.into_iter().chain(entries.iter().map(|it| &it.key))
    }

    /// `own` is the key of the track's pad. Subtitles get none.
    pub(super) fn select(
        &self,
        own: Option<&ContentKey>,
        track: &TrackFacts,
    ) -> Result<Option<TrackKey>, String> {
        let (kind, scheme) = (track.format.kind(), self.scheme);
        let entry = match (own, &self.source) {
            _ if kind == MediaKind::Text => return Ok(None),
            (Some(key), _) | (None, Some(KeySource::One(key))) => Entry::from(key.clone()),
            (None, Some(KeySource::Cpix(cpix))) => {
                let lacks = |cause| format!("cpix-location has no key for it: {cause}");
                cpix.select(track).map_err(lacks)?.clone()
            }
            (None, None) => {
                return Err("it has no key; set keys on its pad or on the element".to_owned());
            }
        };
        let (kid, mut boxes, mut systems) = (entry.key.kid, entry.boxes, entry.systems);
        if let Some(other) = entry.scheme.filter(|&it| it != scheme) {
            return Err(format!(
                "its key {kid} is for {other}, but encryption is {scheme}"
            ));
        }
        if self.license_url.is_some() || systems.is_empty() {
            let ours = [systems::CLEAR_KEY, systems::COMMON];
            boxes.retain(|it| !ours.contains(&it.0));
            systems.retain(|it| !ours.contains(&it.system));
            boxes.push((systems::COMMON, systems::common_pssh(kid)));
            systems.push(self.clear_key(kid));
        }
        let data = |(system, pssh): (Uuid, Vec<u8>)| SystemData {
            system,
            data: pssh.into(),
            origin: SystemDataOrigin::Init,
        };
        let boxes = boxes.into_iter().map(data).collect();
        Ok(Some(TrackKey {
            protection: cenc::protection((scheme, kind), &entry.key, entry.iv, boxes),
            signalling: Signalling {
                scheme,
                kid,
                check_value: check_value(&entry.key),
                systems,
            },
            key: entry.key.key,
        }))
    }

    /// Without a licence URL, the application gives its player the keys or a server.
    fn clear_key(&self, kid: Uuid) -> cpix::Signalling {
        let url = self.license_url.as_ref();
        let laurl = url.map(|it| Element::new(DASH_IF_NAMESPACE, "dashif:Laurl").with_text(it));
        let method = match self.scheme {
            Scheme::Cenc => "SAMPLE-AES-CTR",
            Scheme::Cbcs => "SAMPLE-AES",
        };
        // No standard says what this URI holds. hls.js 1.7 reads a KID from it.
        let data = encode_base64(kid.as_bytes());
        cpix::Signalling {
            system: systems::CLEAR_KEY,
            name: Some("ClearKey1.0".to_owned()),
            dash: Some(laurl.map(|it| it.to_fragment()).unwrap_or_default()),
            hls_keys: vec![format!(
                "METHOD={method},URI=\"data:text/plain;base64,{data}\",KEYID=0x{:X},\
                 KEYFORMAT=\"org.w3.clearkey\",KEYFORMATVERSIONS=\"1\"",
                kid.simple()
            )],
            hls_session_keys: Vec::new(),
        }
    }
}
