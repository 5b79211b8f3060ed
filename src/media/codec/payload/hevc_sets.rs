//! What the parameter sets of H.265 say about reading slice headers.

use crate::media::Result;
use crate::media::codec::bits::Bits;

pub(super) const MAX_REFERENCES: u32 = 16;
const SCREEN_CONTENT: &str = "is for screen content coding, which is not supported";

/// A short-term set of references: how far each lies from the picture, and whether it is used.
pub(super) type References = Vec<(i32, bool)>;

#[derive(Debug, Default)]
pub(super) struct SequenceSet {
    pub id: u32,
    pub separate_planes: bool,
    pub has_chroma: bool,
    pub order_bits: usize,
    /// How many coding tree blocks a picture has.
    pub blocks: u32,
    pub has_sample_offsets: bool,
    pub short_term: Vec<References>,
    /// Whether each of the stated long-term references is used. `None` if slices have none at all.
    pub long_term: Option<Vec<bool>>,
    pub has_temporal_prediction: bool,
}

impl SequenceSet {
    /// 7.3.2.2.1.
    pub fn read(bits: &mut Bits) -> Result<Self> {
        bits.skip(4)?;
        let further_layers = bits.read(3)?;
        bits.skip(1)?;
        skip_profile(bits, further_layers as usize)?;
        let (id, chroma_format) = (bits.golomb_up_to(15)?, bits.golomb()?);
        let separate_planes = bits.flag_if(chroma_format == 3)?;
        let (width, height) = (bits.golomb()?, bits.golomb()?);
        let cropping = 4 * u32::from(bits.flag()?);
        bits.skip_codes(cropping + 2)?; // and the bit depths
        let order_bits = bits.golomb_up_to(12)? as usize + 4;
        let orderings = 1 + further_layers * u32::from(bits.flag()?);
        bits.skip_codes(3 * orderings)?;
        let block = 8 << (bits.golomb_up_to(3)? + bits.golomb_up_to(3)?);
        bits.skip_codes(4)?; // transform sizes and depths
        if bits.flag()? && bits.flag()? {
            skip_scaling_lists(bits)?;
        }
        bits.skip(1)?; // amp_enabled_flag
        let has_sample_offsets = bits.flag()?;
        if bits.flag()? {
            bits.skip(8)?; // PCM
            bits.skip_codes(2)?;
            bits.skip(1)?;
        }
        let mut short_term = Vec::new();
        for _ in 0..bits.golomb_up_to(64)? {
            short_term.push(read_references(bits, &short_term, false)?);
        }
        let mut long_term = bits.flag()?.then(Vec::new);
        if let Some(all) = &mut long_term {
            for _ in 0..bits.golomb_up_to(32)? {
                bits.skip(order_bits)?;
                all.push(bits.flag()?);
            }
        }
        Ok(Self {
            id,
            separate_planes,
            has_chroma: chroma_format != 0 && !separate_planes,
            order_bits,
            blocks: width.div_ceil(block).saturating_mul(height.div_ceil(block)),
            has_sample_offsets,
            short_term,
            long_term,
            has_temporal_prediction: bits.flag()?,
        })
    }
}

/// 7.3.3.
fn skip_profile(bits: &mut Bits, further_layers: usize) -> Result<()> {
    if matches!(bits.read(8)? & 31, 9 | 11) {
        return Err(bits.error(SCREEN_CONTENT));
    }
    bits.skip(88)?;
    let mut length = 0;
    for _ in 0..further_layers {
        length += 88 * bits.read(1)? + 8 * bits.read(1)?;
    }
    bits.skip_if(further_layers > 0, 2 * (8 - further_layers))?;
    bits.skip(length as usize)
}

/// 7.3.4.
fn skip_scaling_lists(bits: &mut Bits) -> Result<()> {
    for (matrices, codes) in [(6, 16), (6, 64), (6, 65), (2, 65)] {
        for _ in 0..matrices {
            let is_stated = bits.flag()?;
            bits.skip_codes(if is_stated { codes } else { 1 })?;
        }
    }
    Ok(())
}

/// 7.3.7 and 7.4.8. A set may be derived from one of the `earlier` ones.
pub(super) fn read_references(
    bits: &mut Bits,
    earlier: &[References],
    in_slice: bool,
) -> Result<References> {
    let distance = |bits: &mut Bits| bits.golomb_up_to(0x7fff).map(|it| it as i32 + 1);
    let mut all = References::new();
    if bits.flag_if(!earlier.is_empty())? {
        let back = if in_slice { bits.golomb()? } else { 0 };
        let base = earlier.iter().nth_back(back as usize);
        let base = base.ok_or_else(|| bits.error("names a set of references that is not there"))?;
        let shift = if bits.flag()? { -1 } else { 1 } * distance(bits)?;
        for position in base.iter().map(|it| it.0).chain([0]) {
            let is_used = bits.flag()?;
            if (is_used || bits.flag()?) && position + shift != 0 {
                all.push((position + shift, is_used));
            }
        }
        all.sort_by_key(|it| (it.0 > 0, it.0.abs()));
        return Ok(all);
    }
    let before = bits.golomb_up_to(MAX_REFERENCES)?;
    for (count, direction) in [(before, -1), (bits.golomb_up_to(MAX_REFERENCES)?, 1)] {
        let mut position = 0;
        for _ in 0..count {
            position += direction * distance(bits)?;
            all.push((position, bits.flag()?));
        }
    }
    Ok(all)
}

#[derive(Debug, Default)]
pub(super) struct PictureSet {
    pub sequence: u32,
    pub has_dependent_slices: bool,
    pub has_output_flag: bool,
    pub extra_bits: usize,
    pub has_cabac_flag: bool,
    pub references: [u32; 2],
    pub has_chroma_offsets: bool,
    /// Whether P and B slices have a table of weights.
    pub is_weighted: [bool; 2],
    pub has_entry_points: bool,
    pub filters_across_slices: bool,
    pub may_override_deblocking: bool,
    pub disables_deblocking: bool,
    pub may_change_lists: bool,
    pub has_header_extension: bool,
    pub has_chroma_offset_list: bool,
}

pub(super) fn reference_count(bits: &mut Bits) -> Result<u32> {
    Ok(bits.golomb_up_to(MAX_REFERENCES - 1)? + 1)
}

/// Whether the filter is turned off.
pub(super) fn read_deblocking(bits: &mut Bits) -> Result<bool> {
    let is_off = bits.flag()?;
    bits.skip_codes(if is_off { 0 } else { 2 })?;
    Ok(is_off)
}

impl PictureSet {
    /// 7.3.2.3, after the id.
    pub fn read(bits: &mut Bits) -> Result<Self> {
        let mut set = Self {
            sequence: bits.golomb()?,
            has_dependent_slices: bits.flag()?,
            has_output_flag: bits.flag()?,
            extra_bits: bits.read(3)? as usize,
            ..Self::default()
        };
        bits.skip(1)?; // sign_data_hiding_enabled_flag
        set.has_cabac_flag = bits.flag()?;
        set.references = [reference_count(bits)?, reference_count(bits)?];
        bits.skip_codes(1)?; // init_qp_minus26
        bits.skip(1)?;
        let (skips_transforms, has_delta_depth) = (bits.flag()?, bits.flag()?);
        bits.skip_codes(2 + u32::from(has_delta_depth))?;
        set.has_chroma_offsets = bits.flag()?;
        set.is_weighted = [bits.flag()?, bits.flag()?];
        bits.skip(1)?; // transquant_bypass_enabled_flag
        let has_tiles = bits.flag()?;
        set.has_entry_points = bits.flag()? || has_tiles;
        if has_tiles {
            let borders = bits.golomb()?.saturating_add(bits.golomb()?);
            let is_uniform = bits.flag()?;
            bits.skip_codes(if is_uniform { 0 } else { borders })?;
            bits.skip(1)?;
        }
        set.filters_across_slices = bits.flag()?;
        if bits.flag()? {
            set.may_override_deblocking = bits.flag()?;
            set.disables_deblocking = read_deblocking(bits)?;
        }
        if bits.flag()? {
            skip_scaling_lists(bits)?;
        }
        set.may_change_lists = bits.flag()?;
        bits.skip_codes(1)?; // log2_parallel_merge_level_minus2
        set.has_header_extension = bits.flag()?;
        let extensions = if bits.flag()? { bits.read(8)? } else { 0 };
        if extensions & 0x10 != 0 {
            return Err(bits.error(SCREEN_CONTENT));
        } else if extensions & 0x80 != 0 {
            bits.skip_codes(skips_transforms.into())?;
            bits.skip(1)?;
            set.has_chroma_offset_list = bits.flag()?;
        }
        Ok(set)
    }
}
