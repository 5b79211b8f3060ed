//! How a track and its samples are encrypted (ISO/IEC 23001-7). Nothing here is secret.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scheme {
    /// AES-CTR, with an IV for each sample.
    Cenc,
    /// AES-CBC over a pattern of blocks, with one IV for all.
    Cbcs,
}

impl Scheme {
    pub fn name(self) -> &'static str {
        match self {
            Self::Cenc => "cenc",
            Self::Cbcs => "cbcs",
        }
    }

    pub fn named(name: &[u8]) -> Option<Self> {
        let mut all = [Self::Cenc, Self::Cbcs].into_iter();
        all.find(|it| it.name().as_bytes() == name)
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// What a sample entry says of its encryption.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Protection {
    pub scheme: Scheme,
    /// For the samples that are in no group.
    pub default: Arc<Encryption>,
    pub systems: Vec<SystemData>,
}

/// The content of `tenc`, or of a sample group of the type `seig`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Encryption {
    pub is_protected: bool,
    pub kid: Uuid,
    /// So many blocks are encrypted, and then so many skipped. Without any to skip, all are.
    pub pattern: (u8, u8),
    /// That of each sample's own IV. It is zero with a constant one.
    pub iv_size: u8,
    pub constant_iv: Iv,
}

/// What a DRM system needs to get a licence.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SystemData {
    pub system: Uuid,
    /// A whole `pssh` box, or from the MPD a `ContentProtection` element.
    pub data: Bytes,
    pub origin: SystemDataOrigin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SystemDataOrigin {
    Mpd,
    Init,
    Fragment,
}

/// An initialization vector of up to 16 bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Iv {
    block: [u8; 16],
    length: u8,
}

impl Iv {
    /// `None` unless it has 0, 8 or 16 bytes.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let (mut block, length) = ([0; 16], bytes.len() as u8);
        block.get_mut(..bytes.len())?.copy_from_slice(bytes);
        length.is_multiple_of(8).then_some(Self { block, length })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.block[..self.length.into()]
    }

    /// Filled up with zeros.
    pub fn block(self) -> [u8; 16] {
        self.block
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subsample {
    pub clear: u16,
    pub protected: u32,
}

impl Subsample {
    /// The subsamples for a sample of `size` bytes, of which these rising `ranges` are protected.
    pub fn covering(ranges: impl IntoIterator<Item = Range<usize>>, size: usize) -> Vec<Self> {
        let (mut all, mut reached) = (Vec::new(), 0);
        let ranges = ranges.into_iter().filter(|it| !it.is_empty());
        for range in ranges.chain(std::iter::once(size..size)) {
            let mut clear = range.start.saturating_sub(reached);
            while clear > usize::from(u16::MAX) {
                all.push(Self::new(u16::MAX, 0));
                clear -= usize::from(u16::MAX);
            }
            if range.end > reached {
                all.push(Self::new(clear as u16, range.len() as u32));
            }
            reached = range.end;
        }
        all
    }

    pub fn new(clear: u16, protected: u32) -> Self {
        Self { clear, protected }
    }

    /// As `senc` has it.
    pub fn to_bytes(self) -> impl Iterator<Item = u8> {
        (self.clear.to_be_bytes().into_iter()).chain(self.protected.to_be_bytes())
    }
}

/// Every sample of a protected sample entry has this, also one that is left clear.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SampleProtection {
    pub encryption: Arc<Encryption>,
    /// Its `encryption` is that of a sample group, and not the track's default.
    pub is_grouped: bool,
    /// Empty with a constant IV.
    pub own_iv: Iv,
    /// With none, all of the sample is protected.
    pub subsamples: Vec<Subsample>,
}

impl SampleProtection {
    pub fn iv(&self) -> Iv {
        match self.encryption.iv_size {
            0 => self.encryption.constant_iv,
            _ => self.own_iv,
        }
    }

    /// Which bytes are protected in a sample of this size.
    pub fn ranges(&self, size: usize) -> impl Iterator<Item = Range<usize>> {
        let stated = self.subsamples.iter().scan(0usize, |end, it| {
            let start = end.saturating_add(it.clear.into());
            *end = start.saturating_add(it.protected as usize);
            Some(start..*end)
        });
        stated.chain(self.subsamples.is_empty().then_some(0..size))
    }

    /// The same for a sample of `size` bytes that gets `clear` more in front.
    pub fn after_clear_bytes(&self, clear: usize, size: usize) -> Self {
        let ranges = self.ranges(size).map(|it| it.start + clear..it.end + clear);
        Self {
            subsamples: Subsample::covering(ranges, clear + size),
            ..self.clone()
        }
    }
}
