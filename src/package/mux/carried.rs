//! A track within a Representation, and the encryption of its samples there.

use std::borrow::Cow;

use crate::cenc::{Encryptor, IvCounter, Key};
use crate::media::Sample;
use crate::mp4::Track;
use crate::package::input::TrackId;

#[derive(Clone, Debug)]
pub struct CarriedTrack {
    pub input: TrackId,
    /// As the init segment has it.
    pub track: Track,
    /// The decoding time at which the presentation starts.
    pub preroll: i64,
    /// There is one if the format has protection.
    pub key: Option<Key>,
}

/// Makes a track's samples ready to be written.
#[derive(Debug)]
pub(super) struct Protector {
    encryptor: Option<Encryptor>,
    /// How many samples have been left out.
    dropped: u64,
    warning: Option<String>,
}

impl Protector {
    pub fn new(carried: &CarriedTrack) -> Self {
        let key = carried.key.as_ref();
        Self {
            encryptor: key.and_then(|key| Encryptor::new(&carried.track.format, key)),
            dropped: 0,
            warning: None,
        }
    }

    /// A picture that cannot be encrypted is left out, and its neighbour takes its decoding time.
    pub fn protect<'a>(&mut self, samples: &'a [Sample], ivs: &mut IvCounter) -> Cow<'a, [Sample]> {
        let Some(encryptor) = &mut self.encryptor else {
            return samples.into();
        };
        let (mut kept, mut unused) = (Vec::<Sample>::with_capacity(samples.len()), 0u32);
        for mut sample in samples.iter().cloned() {
            let Err(cause) = encryptor.encrypt(&mut sample, ivs) else {
                let lead = std::mem::take(&mut unused);
                sample.decode_time -= i64::from(lead);
                sample.duration = sample.duration.saturating_add(lead);
                sample.composition_offset = sample.composition_offset.saturating_add_unsigned(lead);
                kept.push(sample);
                continue;
            };
            let heir = kept.last_mut().map_or(&mut unused, |it| &mut it.duration);
            *heir = heir.saturating_add(sample.duration);
            self.dropped += 1;
            // Ever more rarely, so that a stream of such pictures cannot flood the bus.
            if self.dropped.is_power_of_two() {
                self.warning = Some(format!(
                    "a picture is left out, since it cannot be encrypted: {cause} ({} so far)",
                    self.dropped
                ));
            }
        }
        kept.into()
    }

    pub fn name_key(&mut self, is_wanted: bool) {
        (self.encryptor.iter_mut()).for_each(|it| it.set_grouped(is_wanted));
    }

    pub fn take_warning(&mut self) -> Option<String> {
        self.warning.take()
    }
}
