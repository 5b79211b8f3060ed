//! Encrypts the samples of one track, the way that CMAF and Apple's players want it.

use std::sync::Arc;

use super::cipher::Cipher;
use super::key::{ContentKey, Key};
use crate::media::codec::PayloadFinder;
use crate::media::{
    Codec, Encryption, Error, Format, Iv, MediaKind, Protection, Result, Sample, SampleProtection,
    Scheme, Subsample, SystemData,
};

const BLOCK: usize = 16;
const DERIVED_IV_SIZE: u8 = 16;
/// One block in ten, which is all that Apple's devices take for video.
const VIDEO_PATTERN: (u8, u8) = (1, 9);

/// Hands out the IVs of `cenc`. All tracks share one, so no two samples of a run get the same. It
/// starts at a random number, which keeps runs apart without any stored state.
#[derive(Debug)]
pub struct IvCounter(u64);

impl IvCounter {
    pub fn starting_at(random: u64) -> Self {
        Self(random)
    }

    fn next(&mut self) -> Iv {
        self.0 = self.0.wrapping_add(1);
        Iv::new(&self.0.to_be_bytes()).unwrap_or_default()
    }
}

/// How a track of this kind is protected. Unless it is `stated`, the IV of `cbcs` follows from the
/// key, so that the init segment is the same after a restart.
pub fn protection(
    (scheme, kind): (Scheme, MediaKind),
    key: &ContentKey,
    stated: Option<Iv>,
    systems: Vec<SystemData>,
) -> Protection {
    let mut default = Encryption {
        is_protected: true,
        kid: key.kid,
        ..Encryption::default()
    };
    match scheme {
        Scheme::Cenc => default.iv_size = 8,
        Scheme::Cbcs => {
            let block =
                stated.map_or_else(|| Cipher::new(&key.key).fingerprint(key.kid), Iv::block);
            default.constant_iv = Iv::new(&block).unwrap_or_default();
            if kind == MediaKind::Video {
                default.pattern = VIDEO_PATTERN;
            }
        }
    }
    Protection {
        scheme,
        default: Arc::new(default),
        systems,
    }
}

/// Has each `cenc` sample's IV follow from its time and content, so that two sinks write the same
/// bytes for the same frame, and never use one IV for different ones. Such IVs take 16 bytes: among
/// 8-byte ones, two of a year's samples would be likely to match by chance.
pub fn derive_ivs(protection: &mut Protection) {
    if protection.scheme == Scheme::Cenc {
        Arc::make_mut(&mut protection.default).iv_size = DERIVED_IV_SIZE;
    }
}

#[derive(Debug)]
pub struct Encryptor {
    scheme: Scheme,
    encryption: Arc<Encryption>,
    cipher: Cipher,
    /// Audio has none, and is protected whole.
    finder: Option<PayloadFinder>,
    /// Protected ranges must be whole blocks.
    is_aligned: bool,
    is_grouped: bool,
}

impl Encryptor {
    /// `None` for a format without protection.
    pub fn new(format: &Format, key: &Key) -> Option<Self> {
        let Protection {
            scheme, default, ..
        } = format.protection()?;
        Some(Self {
            scheme: *scheme,
            encryption: default.clone(),
            cipher: Cipher::new(key),
            finder: PayloadFinder::new(format.codec(), format.config()),
            is_aligned: *scheme == Scheme::Cenc || format.codec() == Codec::Vp9,
            is_grouped: false,
        })
    }

    /// With this, the samples' fragments name their key, although it is the track's default.
    pub fn set_grouped(&mut self, is_grouped: bool) {
        self.is_grouped = is_grouped;
    }

    /// Takes the samples in decoding order. After an error, the sample is still clear.
    pub fn encrypt(&mut self, sample: &mut Sample, ivs: &mut IvCounter) -> Result<()> {
        let mut subsamples = Vec::new();
        if let Some(finder) = &mut self.finder {
            let ranges = finder.find(&sample.data)?.into_iter();
            let spare = |length: usize| length % BLOCK * usize::from(self.is_aligned);
            let ranges = ranges.map(|it| it.start + spare(it.len())..it.end);
            subsamples = Subsample::covering(ranges, sample.data.len());
        }
        if subsamples.len() > usize::from(u16::MAX) {
            return Err(Error::new(
                "it has more slices than a subsample table holds",
            ));
        }
        let how = SampleProtection {
            encryption: self.encryption.clone(),
            is_grouped: self.is_grouped,
            own_iv: match self.scheme {
                Scheme::Cenc if self.encryption.iv_size == DERIVED_IV_SIZE => {
                    Iv::new(&self.cipher.derived_iv(sample)).unwrap_or_default()
                }
                Scheme::Cenc => ivs.next(),
                Scheme::Cbcs => Iv::default(),
            },
            subsamples,
        };
        self.cipher.encrypt(self.scheme, sample, how);
        Ok(())
    }
}
