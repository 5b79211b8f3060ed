//! What H.264 and H.265 share: NAL units behind length fields (ISO/IEC 14496-15, 4.3).

use std::borrow::Cow;

use bytes::{BufMut, Bytes};

use super::bits::Bits;
use super::{Codec, EntryPoint};
use crate::media::Result;

/// The types of SEI message that matter here.
const USER_DATA_T35: usize = 4;
const RECOVERY_POINT: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Delimiter,
    /// A sequence parameter set, or H.265's video parameter set.
    SequenceSet,
    PictureSet,
    Sei,
    Slice,
    Other,
}

/// How the samples of one format are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Syntax {
    hevc: bool,
    /// How many bytes the length before each unit has.
    length_size: u8,
}

/// What the units up to the first slice say of a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Picture {
    pub entry: Option<EntryPoint>,
    pub has_parameter_sets: bool,
}

impl Syntax {
    /// `None` for other codecs.
    pub fn new(codec: Codec, config: &[u8]) -> Option<Self> {
        let hevc = match codec {
            Codec::Avc1 | Codec::Avc3 => false,
            Codec::Hvc1 | Codec::Hev1 => true,
            _ => return None,
        };
        let length_field = *config.get(if hevc { 21 } else { 4 })?;
        Some(Self::with_length_field(hevc, length_field))
    }

    /// `length_field` is the byte of the configuration record that ends in `lengthSizeMinusOne`.
    pub(super) fn with_length_field(hevc: bool, length_field: u8) -> Self {
        let length_size = (length_field & 3) + 1;
        Self { hevc, length_size }
    }

    pub fn is_hevc(self) -> bool {
        self.hevc
    }

    /// The units of a sample, as far as it is well formed.
    pub fn units(self, mut sample: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
        std::iter::from_fn(move || {
            let (length, rest) = sample.split_at_checked(self.length_size.into())?;
            let length = length
                .iter()
                .fold(0, |sum, &byte| sum << 8 | usize::from(byte));
            let (unit, rest) = rest.split_at_checked(length)?;
            sample = rest;
            Some(unit)
        })
    }

    /// The units of one type that a configuration record has room for.
    pub(super) fn sets_in(self, sample: &[u8], unit_type: u8, most: usize) -> Vec<&[u8]> {
        self.units(sample)
            .filter(|unit| self.unit_type(unit) == Some(unit_type) && unit.len() <= 0xffff)
            .take(most)
            .collect()
    }

    pub(super) fn length_size(self) -> usize {
        self.length_size.into()
    }

    pub(super) fn unit_type(self, unit: &[u8]) -> Option<u8> {
        let header = unit.first()?;
        Some(if self.hevc {
            header >> 1 & 63
        } else {
            header & 31
        })
    }

    pub(super) fn payload(self, unit: &[u8]) -> &[u8] {
        unit.get(1 + usize::from(self.hevc)..).unwrap_or_default()
    }

    /// Table 7-1 of either standard.
    pub fn kind(self, unit: &[u8]) -> Kind {
        match (self.hevc, self.unit_type(unit)) {
            (false, Some(1..=5)) | (true, Some(0..=31)) => Kind::Slice,
            (false, Some(6)) | (true, Some(39 | 40)) => Kind::Sei,
            (false, Some(7)) | (true, Some(32 | 33)) => Kind::SequenceSet,
            (false, Some(8)) | (true, Some(34)) => Kind::PictureSet,
            (false, Some(9)) | (true, Some(35)) => Kind::Delimiter,
            _ => Kind::Other,
        }
    }

    /// The id under which a picture parameter set replaces an earlier one.
    pub fn picture_set_id(self, unit: &[u8]) -> Option<u8> {
        let id = Bits::new(self.payload(unit), "PPS").golomb().ok()?;
        id.try_into().ok()
    }

    /// The units of a configuration record, as far as it is well formed.
    pub fn parameter_sets(self, config: &[u8]) -> Vec<&[u8]> {
        let mut sets = Vec::new();
        let mut bits = Bits::new(config, "configuration record");
        let mut read = || -> Result<()> {
            bits.bytes(if self.hevc { 22 } else { 5 })?;
            for list in 0..if self.hevc { bits.read(8)? } else { 2 } {
                let count = match (self.hevc, list) {
                    (true, _) => bits.read(24)? & 0xffff,
                    (false, 0) => bits.read(8)? & 31,
                    (false, _) => bits.read(8)?,
                };
                sets.extend(read_sets(&mut bits, count)?);
            }
            Ok(())
        };
        read().ok();
        sets
    }

    /// Reads as far as the first slice, or gives `None` if there is none. `user_data` gets each
    /// SEI message that ITU-T T.35 has registered, which is where captions are.
    pub fn picture(self, sample: &[u8], mut user_data: impl FnMut(&[u8])) -> Option<Picture> {
        let (mut recovery, mut has_parameter_sets) = (None, false);
        for unit in self.units(sample) {
            match self.kind(unit) {
                Kind::SequenceSet | Kind::PictureSet => has_parameter_sets = true,
                Kind::Sei => {
                    for (kind, message) in sei_messages(&unescape(self.payload(unit))) {
                        match kind {
                            USER_DATA_T35 => user_data(message),
                            // A first bit of one is a count of zero pictures until recovery.
                            RECOVERY_POINT => recovery = message.first().map(|byte| byte >> 7 == 1),
                            _ => {}
                        }
                    }
                }
                Kind::Slice => {
                    return Some(Picture {
                        entry: self.entry_point(unit, recovery),
                        has_parameter_sets,
                    });
                }
                Kind::Delimiter | Kind::Other => {}
            }
        }
        None
    }

    /// `recovery` is there if the picture is a recovery point, and says whether it is whole at once.
    fn entry_point(self, slice: &[u8], recovery: Option<bool>) -> Option<EntryPoint> {
        let is_intra = || {
            let mut bits = Bits::new(self.payload(slice), "slice header");
            let slice_type = bits.golomb().and_then(|_first_macroblock| bits.golomb());
            slice_type.is_ok_and(|slice_type| matches!(slice_type % 5, 2 | 4))
        };
        match (self.hevc, self.unit_type(slice)?, recovery) {
            (false, 5, _) | (true, 19 | 20, _) => Some(EntryPoint::Idr),
            (true, 16..=21, _) => Some(EntryPoint::OpenGop),
            (false, _, Some(true)) if is_intra() => Some(EntryPoint::OpenGop),
            (_, _, Some(_)) => Some(EntryPoint::IntraRefresh),
            (false, _, None) if is_intra() => Some(EntryPoint::Intra),
            _ => None,
        }
    }

    /// A sample of these units. One that the length field cannot express is left out.
    pub fn join<'a>(self, units: impl IntoIterator<Item = &'a [u8]>) -> Bytes {
        let width = usize::from(self.length_size);
        let mut sample = Vec::new();
        for unit in units {
            let length = unit.len() as u64;
            if length >> (8 * width) == 0 {
                sample.put_uint(length, width);
                sample.put_slice(unit);
            }
        }
        sample.into()
    }
}

/// A payload without the bytes that keep it from looking like a start code.
pub(super) fn unescape(payload: &[u8]) -> Cow<'_, [u8]> {
    if !payload.windows(3).any(|bytes| bytes == [0, 0, 3]) {
        return payload.into();
    }
    let mut zeros = 0usize;
    let kept = payload.iter().copied().filter(|&byte| {
        let escape = zeros >= 2 && byte == 3;
        zeros = if byte == 0 { zeros + 1 } else { 0 };
        !escape
    });
    kept.collect()
}

/// Each message's type and content.
fn sei_messages(mut payload: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    std::iter::from_fn(move || {
        let mut number = || {
            let full = payload.iter().take_while(|&&byte| byte == 0xff).count();
            let last = payload.split_off(..=full)?.last()?;
            Some(full.saturating_mul(255).saturating_add((*last).into()))
        };
        let (kind, size) = (number()?, number()?);
        Some((kind, payload.split_off(..size)?))
    })
}

/// Reads a list of parameter sets in a configuration record.
pub(super) fn read_sets<'a>(bits: &mut Bits<'a>, count: u32) -> Result<Vec<&'a [u8]>> {
    (0..count)
        .map(|_| bits.read(16).and_then(|length| bits.bytes(length as usize)))
        .collect()
}

pub(super) fn write_sets(out: &mut Vec<u8>, sets: &[&[u8]]) {
    for set in sets {
        out.put_u16(set.len() as u16);
        out.put_slice(set);
    }
}
