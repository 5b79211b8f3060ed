//! The picture parameter sets and slice headers of H.264.

use std::collections::BTreeMap;

use super::units::{SliceReader, index_bits, missing};
use crate::media::codec::avc::{PictureOrder, SPS, SliceSyntax};
use crate::media::codec::bits::Bits;
use crate::media::{Error, Result};

const IDR: u8 = 5;
const MAX_REFERENCES: u32 = 32;

#[derive(Debug, Default)]
pub(super) struct Reader {
    sequences: BTreeMap<u32, SliceSyntax>,
    pictures: BTreeMap<u32, PictureSet>,
}

#[derive(Debug)]
struct PictureSet {
    sequence: u32,
    is_cabac: bool,
    has_bottom_order: bool,
    /// Only where the slice groups change from picture to picture.
    group_change_rate: Option<u32>,
    references: [u32; 2],
    /// Whether P and B slices have a table of weights.
    is_weighted: [bool; 2],
    controls_deblocking: bool,
    has_redundant_count: bool,
}

impl PictureSet {
    /// 7.3.2.2, after the id.
    fn read(bits: &mut Bits) -> Result<Self> {
        let (sequence, is_cabac, has_bottom_order) = (bits.golomb()?, bits.flag()?, bits.flag()?);
        let group_change_rate = read_slice_groups(bits)?;
        let references = [reference_count(bits)?, reference_count(bits)?];
        let is_weighted = [bits.flag()?, bits.read(2)? == 1];
        bits.skip_codes(3)?; // quantizers
        let controls_deblocking = bits.flag()?;
        bits.skip(1)?; // constrained_intra_pred_flag
        Ok(Self {
            sequence,
            is_cabac,
            has_bottom_order,
            group_change_rate,
            references,
            is_weighted,
            controls_deblocking,
            has_redundant_count: bits.flag()?,
        })
    }
}

fn reference_count(bits: &mut Bits) -> Result<u32> {
    Ok(bits.golomb_up_to(MAX_REFERENCES - 1)? + 1)
}

fn read_slice_groups(bits: &mut Bits) -> Result<Option<u32>> {
    let groups = bits.golomb_up_to(7)? + 1;
    match (groups > 1).then(|| bits.golomb()).transpose()? {
        Some(0) => bits.skip_codes(groups)?,
        Some(2) => bits.skip_codes(2 * (groups - 1))?,
        Some(3..=5) => {
            bits.skip(1)?;
            return Ok(Some(bits.golomb()? + 1));
        }
        Some(6) => {
            let units = bits.golomb()? as usize + 1;
            bits.skip(units.saturating_mul(index_bits(groups)))?;
        }
        _ => {}
    }
    Ok(None)
}

impl SliceReader for Reader {
    fn learn(&mut self, unit_type: u8, mut bits: Bits) -> Result<()> {
        if unit_type == SPS {
            let set = SliceSyntax::read(bits)?;
            self.sequences.insert(set.id.min(32), set);
        } else {
            let id = bits.golomb_up_to(255)?;
            self.pictures.insert(id, PictureSet::read(&mut bits)?);
        }
        Ok(())
    }

    fn is_slice(&self, unit_type: u8, _: &[u8]) -> Result<bool> {
        match unit_type {
            2..=4 | 19..=21 => Err(Error::new(format!(
                "data partitions and further layers (NAL type {unit_type}) are not supported"
            ))),
            _ => Ok(matches!(unit_type, 1 | IDR)),
        }
    }

    /// 7.3.3.
    fn skip_header(&self, unit_type: u8, unit: &[u8], bits: &mut Bits) -> Result<()> {
        const SP: u32 = 3;
        bits.skip_codes(1)?; // first_mb_in_slice
        let (slice_type, id) = (bits.golomb_up_to(9)? % 5, bits.golomb()?);
        let pps = self.pictures.get(&id).ok_or_else(|| missing("PPS", id))?;
        let sps =
            (self.sequences.get(&pps.sequence)).ok_or_else(|| missing("SPS", pps.sequence))?;
        let lists: usize = match slice_type {
            0 | SP => 1,
            1 => 2,
            _ => 0,
        };
        bits.skip_if(sps.separate_planes, 2)?;
        bits.skip(sps.frame_number_bits)?;
        let is_field = bits.flag_if(sps.has_fields)?;
        bits.skip_if(is_field, 1)?;
        bits.skip_codes((unit_type == IDR).into())?;
        let bottom = u32::from(pps.has_bottom_order && !is_field);
        match sps.order {
            PictureOrder::Count { bits: count } => {
                bits.skip(count)?;
                bits.skip_codes(bottom)?;
            }
            PictureOrder::Deltas => bits.skip_codes(1 + bottom)?,
            PictureOrder::Implied => {}
        }
        bits.skip_codes(pps.has_redundant_count.into())?;
        bits.skip_if(lists == 2, 1)?; // direct_spatial_mv_pred_flag
        let mut references = pps.references;
        let references = &mut references[..lists];
        if bits.flag_if(lists > 0)? {
            for count in references.iter_mut() {
                *count = reference_count(bits)?;
            }
        }
        (0..lists).try_for_each(|_| skip_list_changes(bits))?;
        if lists > 0 && pps.is_weighted[lists - 1] {
            skip_weights(bits, references.iter().sum(), sps.has_chroma)?;
        }
        if unit.first().is_some_and(|header| header & 0x60 != 0) {
            skip_marking(bits, unit_type == IDR)?;
        }
        bits.skip_codes(1 + u32::from(pps.is_cabac && lists > 0))?; // cabac_init_idc, slice_qp_delta
        bits.skip_if(slice_type == SP, 1)?;
        bits.skip_codes((slice_type >= SP).into())?; // slice_qs_delta
        if pps.controls_deblocking && bits.golomb_up_to(2)? != 1 {
            bits.skip_codes(2)?;
        }
        let cycles = pps.group_change_rate.map(|it| sps.map_units.div_ceil(it));
        bits.skip(cycles.map_or(0, |it| index_bits(it.saturating_add(1))))
    }
}

/// 7.3.3.1, for one list.
fn skip_list_changes(bits: &mut Bits) -> Result<()> {
    let is_changed = bits.flag()?;
    while is_changed && bits.golomb_up_to(3)? != 3 {
        bits.skip_codes(1)?;
    }
    Ok(())
}

/// 7.3.3.2.
fn skip_weights(bits: &mut Bits, references: u32, has_chroma: bool) -> Result<()> {
    bits.skip_codes(1 + u32::from(has_chroma))?;
    for _ in 0..references {
        for (is_present, codes) in [(true, 2), (has_chroma, 4)] {
            if bits.flag_if(is_present)? {
                bits.skip_codes(codes)?;
            }
        }
    }
    Ok(())
}

/// 7.3.3.3.
fn skip_marking(bits: &mut Bits, is_idr: bool) -> Result<()> {
    bits.skip_if(is_idr, 2)?;
    if bits.flag_if(!is_idr)? {
        while let operation @ 1.. = bits.golomb_up_to(6)? {
            bits.skip_codes(match operation {
                3 => 2,
                5 => 0,
                _ => 1,
            })?;
        }
    }
    Ok(())
}
