//! Decides whether a stream's samples are decrypted here, or handed on for a decryptor downstream.

use url::Url;
use uuid::Uuid;

use crate::cenc::systems;
use crate::media::{Protection, Sample, SystemData, SystemDataOrigin};
use crate::mpd::{self, Descriptor};
use crate::play::catalog::Keys;

/// What the MPD says of a Representation's DRM systems.
#[derive(Debug, Default)]
pub struct Drm {
    /// That of a ClearKey server.
    pub license_url: Option<Url>,
    systems: Vec<SystemData>,
}

impl Drm {
    pub fn new(descriptors: &[Descriptor], mpd_url: &Url) -> Self {
        let mut drm = Self::default();
        for descriptor in descriptors {
            let Some(system) = descriptor.protection_system() else {
                continue;
            };
            if [systems::CLEAR_KEY, systems::COMMON].contains(&system) {
                let url = descriptor
                    .license_url()
                    .and_then(|it| mpd_url.join(&it).ok());
                let url = url.filter(|it| matches!(it.scheme(), "http" | "https"));
                drm.license_url = drm.license_url.take().or(url);
            }
            drm.systems.push(SystemData {
                system,
                data: mpd::content_protection_xml(descriptor).into(),
                origin: SystemDataOrigin::Mpd,
            });
        }
        drm
    }

    /// The KIDs that the licence server should be asked for before these samples can be read. The
    /// track's default is wanted even while its samples are clear, so that its caps need not change.
    pub fn lacking(&self, track: &Protection, samples: &[Sample], keys: &Keys) -> Vec<Uuid> {
        match self.license_url {
            Some(_) => keys.unasked(needed(track, samples)),
            None => Vec::new(),
        }
    }

    /// Decrypts the samples if all their keys are there. If not, it returns what a decryptor needs.
    pub fn open(
        &self,
        track: &Protection,
        samples: &mut [Sample],
        keys: &Keys,
    ) -> Option<Protection> {
        let kids = needed(track, samples);
        // With keys by sample group, a clear lead does not show which will be needed.
        let may_get_any = !keys.is_empty() || self.license_url.is_some();
        if !may_get_any || kids.iter().any(|&it| keys.get(it).is_none()) {
            let mut protection = track.clone();
            protection.systems.extend_from_slice(&self.systems);
            return Some(protection);
        }
        for sample in samples {
            match kid_of(sample).and_then(|kid| keys.get(kid)) {
                Some(cipher) => cipher.decrypt(track.scheme, sample),
                None => sample.protection = None,
            }
        }
        None
    }
}

fn kid_of(sample: &Sample) -> Option<Uuid> {
    let encryption = &sample.protection.as_ref()?.encryption;
    encryption.is_protected.then_some(encryption.kid)
}

/// The KIDs of these samples, or else the track's default.
fn needed(track: &Protection, samples: &[Sample]) -> Vec<Uuid> {
    let mut kids = Vec::from_iter(samples.iter().filter_map(kid_of));
    kids.sort_unstable();
    kids.dedup();
    let has_groups = samples.iter().any(|it| it.protection.is_some());
    let is_default_next = kids.is_empty() && !has_groups && track.default.is_protected;
    kids.extend(
        is_default_next
            .then_some(track.default.kid)
            .filter(|it| !it.is_nil()),
    );
    kids
}
