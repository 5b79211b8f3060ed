//! AV1: OBUs, the sequence header, and the `av1C` record of the AV1 ISOBMFF binding.

use bytes::Bytes;

use super::bits::{Bits, pack};
use super::{Chroma, Sampling};
use crate::media::{Colour, Error, Result};

pub(super) const SEQUENCE_HEADER: u8 = 1;
const TEMPORAL_DELIMITER: u8 = 2;
pub(super) const FRAME_HEADER: u8 = 3;
pub(super) const TILE_GROUP: u8 = 4;
pub(super) const FRAME: u8 = 6;
pub(super) const TILE_LIST: u8 = 8;
const PADDING: u8 = 15;

pub(super) struct Obu<'a> {
    pub kind: u8,
    pub whole: &'a [u8],
    pub payload: &'a [u8],
}

/// The OBUs of a temporal unit, as far as it is well formed.
pub(super) fn obus(mut data: &[u8]) -> impl Iterator<Item = Obu<'_>> {
    std::iter::from_fn(move || {
        let header = *data.first()?;
        let mut start = if header & 4 != 0 { 2 } else { 1 };
        let mut size = data.len().checked_sub(start)?;
        if header & 2 != 0 {
            let width = data
                .get(start..)?
                .iter()
                .take(8)
                .position(|byte| byte & 0x80 == 0)?
                + 1;
            let digits = data.get(start..start + width)?.iter().rev();
            size = digits
                .fold(0u64, |size, digit| size << 7 | u64::from(digit & 0x7f))
                .try_into()
                .ok()?;
            start += width;
        }
        let (whole, rest) = data.split_at_checked(start.checked_add(size)?)?;
        data = rest;
        Some(Obu {
            kind: header >> 3 & 0xf,
            whole,
            payload: whole.get(start..)?,
        })
    })
}

/// A temporal unit without the OBUs that a sample should not hold.
pub fn to_sample(unit: Bytes) -> Bytes {
    let unwanted = |obu: &Obu| matches!(obu.kind, TEMPORAL_DELIMITER | PADDING);
    let leading: usize = obus(&unit)
        .take_while(unwanted)
        .map(|obu| obu.whole.len())
        .sum();
    let unit = unit.slice(leading..);
    if !obus(&unit).any(|obu| obu.kind == TEMPORAL_DELIMITER) {
        return unit;
    }
    let kept: Vec<_> = obus(&unit)
        .filter(|obu| !unwanted(obu))
        .map(|obu| obu.whole)
        .collect();
    kept.concat().into()
}

/// Whether a temporal unit starts with a keyframe that is shown, if it has a frame at all.
pub fn is_keyframe(unit: &[u8]) -> Option<bool> {
    const REDUCED_STILL_PICTURE_HEADER: u8 = 0x08;
    for obu in obus(unit) {
        match (obu.kind, obu.payload.first()) {
            (SEQUENCE_HEADER, Some(first)) if first & REDUCED_STILL_PICTURE_HEADER != 0 => {
                return Some(true);
            }
            // show_existing_frame, frame_type and show_frame.
            (FRAME_HEADER | FRAME, Some(first)) => return Some(first >> 4 == 1),
            _ => {}
        }
    }
    None
}

/// What a sequence header says.
pub struct Sequence {
    /// The `av1C` record, with the header in it.
    pub config: Bytes,
    pub width: u32,
    pub height: u32,
    pub colour: Colour,
    pub(super) syntax: FrameSyntax,
}

/// What a sequence header says about reading frame headers.
#[derive(Clone, Debug, Default)]
pub(super) struct FrameSyntax {
    pub is_reduced: bool,
    /// The widths of two times. Each is zero if frames do not state it.
    pub presentation_time_bits: usize,
    pub removal_time_bits: usize,
    /// The layers of each operating point that has a decoder model.
    pub modelled_points: Vec<u32>,
    pub size_bits: (usize, usize),
    pub size: (u32, u32),
    pub frame_id_bits: usize,
    pub frame_id_delta_bits: usize,
    pub has_large_superblocks: bool,
    pub has_warped_motion: bool,
    pub has_reference_vectors: bool,
    /// Each is `None` if every frame chooses.
    pub screen_content_tools: Option<bool>,
    pub integer_vectors: Option<bool>,
    pub order_hint_bits: usize,
    pub has_superres: bool,
    pub has_cdef: bool,
    pub has_restoration: bool,
    pub has_chroma: bool,
    pub is_420: bool,
    pub has_separate_chroma_deltas: bool,
    pub has_film_grain: bool,
}

impl Sequence {
    /// Reads the first sequence header among some OBUs.
    pub fn find(data: &[u8]) -> Result<Self> {
        let obu = obus(data).find(|obu| obu.kind == SEQUENCE_HEADER);
        let obu = obu.ok_or_else(|| Error::new("the first AV1 keyframe has no sequence header"))?;
        let mut bits = Bits::new(obu.payload, "AV1 sequence header");
        let profile = bits.read(3)?;
        bits.skip(1)?; // still_picture
        let mut syntax = FrameSyntax {
            is_reduced: bits.flag()?,
            ..FrameSyntax::default()
        };
        let (level, tier) = if syntax.is_reduced {
            (bits.read(5)?, 0)
        } else {
            read_operating_points(&mut bits, &mut syntax)?
        };
        syntax.size_bits = (bits.read(4)? as usize + 1, bits.read(4)? as usize + 1);
        let (width, height) = (
            bits.read(syntax.size_bits.0)? + 1,
            bits.read(syntax.size_bits.1)? + 1,
        );
        syntax.size = (width, height);
        read_coding_tools(&mut bits, &mut syntax)?;
        let (colour, sampling) = read_colour(&mut bits, profile)?;
        (syntax.has_chroma, syntax.is_420) = (sampling & 0x10 == 0, sampling & 0xc == 0xc);
        syntax.has_separate_chroma_deltas = bits.flag_if(syntax.has_chroma)?;
        syntax.has_film_grain = bits.flag()?;
        let mut config = pack(&[
            (0x81, 8),
            (profile, 3),
            (level, 5),
            (tier, 1),
            (sampling, 7),
            (0, 8),
        ]);
        // In the record, an OBU must state its size.
        if obu.whole.first().is_some_and(|header| header & 2 != 0) {
            config.extend_from_slice(obu.whole);
        }
        Ok(Self {
            config: config.into(),
            width,
            height,
            colour,
            syntax,
        })
    }
}

/// The level and tier of the first operating point.
fn read_operating_points(bits: &mut Bits, syntax: &mut FrameSyntax) -> Result<(u32, u32)> {
    let mut delay_bits = None;
    if bits.flag()? {
        bits.skip(64)?; // num_units_in_display_tick, time_scale
        let is_regular = bits.flag()?;
        if is_regular {
            let mut zeros = 0;
            while !bits.flag()? {
                zeros += 1;
            }
            bits.skip(if zeros < 32 { zeros } else { 0 })?; // num_ticks_per_picture_minus_1
        }
        if bits.flag()? {
            delay_bits = Some(bits.read(5)? as usize + 1);
            bits.skip(32)?; // num_units_in_decoding_tick
            syntax.removal_time_bits = bits.read(5)? as usize + 1;
            syntax.presentation_time_bits = (bits.read(5)? as usize + 1) * usize::from(!is_regular);
        }
    }
    let has_display_delay = bits.flag()?;
    let mut first = None;
    for _ in 0..=bits.read(5)? {
        let (layers, level) = (bits.read(12)?, bits.read(5)?);
        let tier = if level > 7 { bits.read(1)? } else { 0 };
        first.get_or_insert((level, tier));
        if let Some(delay_bits) = delay_bits
            && bits.flag()?
        {
            bits.skip(2 * delay_bits + 1)?;
            syntax.modelled_points.push(layers);
        }
        if has_display_delay {
            bits.skip_optional(4)?;
        }
    }
    Ok(first.unwrap_or_default())
}

fn read_coding_tools(bits: &mut Bits, syntax: &mut FrameSyntax) -> Result<()> {
    if bits.flag_if(!syntax.is_reduced)? {
        syntax.frame_id_delta_bits = bits.read(4)? as usize + 2;
        syntax.frame_id_bits = syntax.frame_id_delta_bits + bits.read(3)? as usize + 1;
    }
    syntax.has_large_superblocks = bits.flag()?;
    bits.skip(2)?; // filter intra, intra edge filter
    if !syntax.is_reduced {
        // After inter-intra and masked compound, and before the dual filter.
        syntax.has_warped_motion = bits.read(4)? & 2 != 0;
        let has_order_hints = bits.flag()?;
        bits.skip_if(has_order_hints, 1)?; // enable_jnt_comp
        syntax.has_reference_vectors = bits.flag_if(has_order_hints)?;
        let mut choice = || (!bits.flag()?).then(|| bits.flag()).transpose();
        syntax.screen_content_tools = choice()?;
        if syntax.screen_content_tools != Some(false) {
            syntax.integer_vectors = choice()?;
        }
        if has_order_hints {
            syntax.order_hint_bits = bits.read(3)? as usize + 1;
        }
    }
    (syntax.has_superres, syntax.has_cdef) = (bits.flag()?, bits.flag()?);
    syntax.has_restoration = bits.flag()?;
    Ok(())
}

/// The colour, and the seven bits of `av1C` from `high_bitdepth` to `chroma_sample_position`.
fn read_colour(bits: &mut Bits, profile: u32) -> Result<(Colour, u32)> {
    let high_depth = bits.flag()?;
    let twelve_bit = profile == 2 && high_depth && bits.flag()?;
    let monochrome = profile != 1 && bits.flag()?;
    let mut colour = Colour::UNSPECIFIED;
    if bits.flag()? {
        colour.primaries = bits.read(8)? as u16;
        colour.transfer = bits.read(8)? as u16;
        colour.matrix = bits.read(8)? as u16;
    }
    let srgb = !monochrome && (colour.primaries, colour.transfer, colour.matrix) == (1, 13, 0);
    colour.full_range = srgb || bits.flag()?;
    let (across, down) = match profile {
        _ if monochrome => (true, true),
        _ if srgb => (false, false),
        0 => (true, true),
        1 => (false, false),
        _ if twelve_bit => {
            let across = bits.flag()?;
            (across, across && bits.flag()?)
        }
        _ => (true, false),
    };
    let position = if across && down && !monochrome {
        bits.read(2)?
    } else {
        0
    };
    let flags = [high_depth, twelve_bit, monochrome, across, down]
        .into_iter()
        .fold(0, |all, flag| all << 1 | u32::from(flag));
    Ok((colour, flags << 2 | position))
}

fn record(config: &[u8]) -> Result<[u8; 4]> {
    config
        .first_chunk()
        .copied()
        .ok_or_else(|| Error::new("the AV1 configuration record is cut off"))
}

pub fn sampling(config: &[u8]) -> Result<Sampling> {
    let [_, profile_and_level, flags, _] = record(config)?;
    Ok(Sampling {
        profile: profile_and_level >> 5,
        bit_depth: match flags & 0x60 {
            0x60 => 12,
            0x40 => 10,
            _ => 8,
        },
        chroma: match flags & 0x10 {
            0 => Chroma::from_subsampling(flags & 8 != 0, flags & 4 != 0),
            _ => Chroma::Monochrome,
        },
    })
}

/// The optional fields are left out where they have their defaults, or the colour is unknown.
pub(in crate::media) fn codec_parameters(config: &[u8], colour: Option<Colour>) -> Result<String> {
    let [_, profile_and_level, flags, _] = record(config)?;
    let (profile, level) = (profile_and_level >> 5, profile_and_level & 0x1f);
    let tier = if flags & 0x80 != 0 { 'H' } else { 'M' };
    let bit_depth = sampling(config)?.bit_depth;
    let mandatory = format!("{profile}.{level:02}{tier}.{bit_depth:02}");
    let Some(colour) = colour else {
        return Ok(mandatory);
    };
    let [monochrome, across, down] = [4, 3, 2].map(|bit| flags >> bit & 1);
    let (position, full_range) = (flags & 3, u8::from(colour.full_range));
    let code_points = colour.code_points();
    let optional = format!(".{monochrome}.{across}{down}{position}.{code_points}.{full_range}");
    Ok(if optional == ".0.110.01.01.01.0" {
        mandatory
    } else {
        mandatory + &optional
    })
}
