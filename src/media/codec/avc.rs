//! H.264: the `avcC` record of ISO/IEC 14496-15, and the start of slice headers.

use bytes::{BufMut, Bytes};

use super::bits::Bits;
use super::nal;
use crate::media::Result;

const RECORD: &str = "H.264 configuration record";
pub(super) const SPS: u8 = 7;
const PPS: u8 = 8;

/// Profile, constraints and level.
pub(in crate::media) fn codec_parameters(config: &[u8]) -> Result<String> {
    let mut bits = Bits::new(config, RECORD);
    bits.bytes(1)?;
    Ok(format!("{:06x}", bits.read(24)?))
}

/// Adds the parameter sets of a keyframe to a record that lacks them. A stream that has them
/// only in its first frame could otherwise not be joined later.
pub fn with_parameter_sets(config: &[u8], keyframe: &[u8]) -> Result<Bytes> {
    let mut bits = Bits::new(config, RECORD);
    let mut out = bits.bytes(4)?.to_vec();
    let length_field = bits.read(8)? as u8;
    out.put_u8(length_field);
    let syntax = nal::Syntax::with_length_field(false, length_field);
    for (kind, count_mask) in [(SPS, 0x1f), (PPS, 0xff)] {
        let count = bits.read(8)? as u8 & count_mask;
        let mut sets = nal::read_sets(&mut bits, count.into())?;
        if sets.is_empty() {
            sets = syntax.sets_in(keyframe, kind, count_mask.into());
        }
        out.put_u8(!count_mask | sets.len() as u8);
        nal::write_sets(&mut out, &sets);
    }
    out.put_slice(bits.bytes(bits.left() / 8)?);
    Ok(out.into())
}

/// What a sequence parameter set says about reading slice headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SliceSyntax {
    pub(super) id: u32,
    pub(super) separate_planes: bool,
    pub(super) has_chroma: bool,
    pub(super) frame_number_bits: usize,
    pub(super) order: PictureOrder,
    may_skip_numbers: bool,
    pub(super) map_units: u32,
    pub has_fields: bool,
}

/// How a slice header states the order in which pictures are shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PictureOrder {
    Count { bits: usize },
    Deltas,
    Implied,
}

/// The start of a slice header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slice {
    frame_number: u32,
    /// For one half of an interlaced frame that is a picture of its own: whether it is the bottom.
    field: Option<bool>,
    is_idr: bool,
    /// Later pictures may be predicted from it.
    pub is_reference: bool,
}

impl Slice {
    pub fn is_field(self) -> bool {
        self.field.is_some()
    }

    /// Whether the two are the fields of one frame.
    pub fn pairs_with(self, other: Self) -> bool {
        let opposite = self
            .field
            .zip(other.field)
            .is_some_and(|(one, other)| one != other);
        opposite && self.frame_number == other.frame_number
    }
}

impl SliceSyntax {
    /// `None` for a set that cannot be read.
    pub fn of(sps: &[u8]) -> Option<Self> {
        let payload = nal::unescape(sps.get(1..)?);
        Self::read(Bits::new(&payload, "SPS")).ok()
    }

    /// Whether a reference picture is missing between these two (H.264, 7.4.3).
    pub fn shows_loss(self, reference: Slice, next: Slice) -> bool {
        let step = next.frame_number.wrapping_sub(reference.frame_number);
        !self.may_skip_numbers && !next.is_idr && step % (1 << self.frame_number_bits) > 1
    }

    /// H.264, 7.3.2.1.1.
    pub(super) fn read(mut bits: Bits) -> Result<Self> {
        let profile = bits.read(24)? >> 16;
        let id = bits.golomb()?;
        let (mut chroma_format, mut separate_planes) = (1, false);
        if !matches!(profile, 66 | 77 | 88) {
            chroma_format = bits.golomb()?;
            separate_planes = bits.flag_if(chroma_format == 3)?;
            bits.skip_codes(2)?; // bit depths
            bits.skip(1)?;
            if bits.flag()? {
                for list in 0..if chroma_format == 3 { 12 } else { 8 } {
                    skip_scaling_list(&mut bits, if list < 6 { 16 } else { 64 })?;
                }
            }
        }
        let frame_number_bits = bits.golomb()?.min(12) as usize + 4;
        let order = match bits.golomb()? {
            0 => PictureOrder::Count {
                bits: bits.golomb()?.min(12) as usize + 4,
            },
            1 => {
                let is_always_zero = bits.flag()?;
                bits.skip_codes(2)?;
                let cycle = bits.golomb()?;
                bits.skip_codes(cycle)?;
                match is_always_zero {
                    true => PictureOrder::Implied,
                    false => PictureOrder::Deltas,
                }
            }
            _ => PictureOrder::Implied,
        };
        bits.skip_codes(1)?; // max_num_ref_frames
        let may_skip_numbers = bits.flag()?;
        let (across, down) = (bits.golomb()? + 1, bits.golomb()? + 1);
        Ok(Self {
            id,
            separate_planes,
            has_chroma: chroma_format != 0 && !separate_planes,
            frame_number_bits,
            order,
            may_skip_numbers,
            map_units: across.saturating_mul(down),
            has_fields: !bits.flag()?,
        })
    }

    /// H.264, 7.3.3.
    pub fn slice(self, unit: &[u8]) -> Option<Slice> {
        let (kind, header) = unit.get(..unit.len().min(24))?.split_first()?;
        let header = nal::unescape(header);
        let mut bits = Bits::new(&header, "slice header");
        bits.skip_codes(3).ok()?;
        bits.skip(2 * usize::from(self.separate_planes)).ok()?;
        let frame_number = bits.read(self.frame_number_bits).ok()?;
        let is_field = self.has_fields && bits.flag().ok()?;
        Some(Slice {
            frame_number,
            field: is_field.then(|| bits.flag().ok()).flatten(),
            is_idr: kind & 31 == 5,
            is_reference: kind & 0x60 != 0,
        })
    }
}

fn skip_scaling_list(bits: &mut Bits, length: usize) -> Result<()> {
    let mut scale = 8u8;
    for _ in 0..if bits.flag()? { length } else { 0 } {
        let code = bits.golomb()?;
        let size = code.div_ceil(2) as u8;
        scale = match code % 2 {
            1 => scale.wrapping_add(size),
            _ => scale.wrapping_sub(size),
        };
        // The rest of the list repeats the last value.
        if scale == 0 {
            break;
        }
    }
    Ok(())
}
