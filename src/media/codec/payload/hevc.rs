//! The slice headers of H.265.

use std::collections::BTreeMap;

use super::hevc_sets::{
    MAX_REFERENCES, PictureSet, References, SequenceSet, read_deblocking, read_references,
    reference_count,
};
use super::units::{SliceReader, index_bits, missing};
use crate::media::codec::bits::Bits;
use crate::media::{Error, Result};

const SPS: u8 = 33;
const PPS: u8 = 34;

#[derive(Debug, Default)]
pub(super) struct Reader {
    sequences: BTreeMap<u32, SequenceSet>,
    pictures: BTreeMap<u32, PictureSet>,
}

impl SliceReader for Reader {
    fn learn(&mut self, unit_type: u8, mut bits: Bits) -> Result<()> {
        if unit_type == SPS {
            let set = SequenceSet::read(&mut bits)?;
            self.sequences.insert(set.id, set);
        } else if unit_type == PPS {
            let id = bits.golomb_up_to(63)?;
            self.pictures.insert(id, PictureSet::read(&mut bits)?);
        }
        Ok(())
    }

    fn is_slice(&self, unit_type: u8, unit: &[u8]) -> Result<bool> {
        let layer = unit
            .first_chunk()
            .map(|&it| u16::from_be_bytes(it) >> 3 & 63);
        match (unit_type, layer) {
            (0..=9 | 16..=21, Some(0)) => Ok(true),
            (0..=31, _) => Err(Error::new(format!(
                "further layers and reserved slices (NAL type {unit_type}) are not supported"
            ))),
            _ => Ok(false),
        }
    }

    /// 7.3.6.1.
    fn skip_header(&self, unit_type: u8, _: &[u8], bits: &mut Bits) -> Result<()> {
        let is_first = bits.flag()?;
        bits.skip_if(unit_type >= 16, 1)?; // no_output_of_prior_pics_flag
        let id = bits.golomb()?;
        let pps = self.pictures.get(&id).ok_or_else(|| missing("PPS", id))?;
        let sps =
            (self.sequences.get(&pps.sequence)).ok_or_else(|| missing("SPS", pps.sequence))?;
        let is_dependent = bits.flag_if(!is_first && pps.has_dependent_slices)?;
        bits.skip_if(!is_first, index_bits(sps.blocks))?;
        if !is_dependent {
            skip_independent_part(bits, sps, pps, matches!(unit_type, 19 | 20))?;
        }
        if pps.has_entry_points
            && let count @ 1.. = bits.golomb()?
        {
            let width = bits.golomb_up_to(31)? as usize + 1;
            bits.skip(width.saturating_mul(count as usize))?;
        }
        if pps.has_header_extension {
            let length = bits.golomb_up_to(256)?;
            bits.skip(8 * length as usize)?;
        }
        match bits.flag()? && bits.read(bits.left() % 8)? == 0 {
            true => Ok(()),
            false => Err(bits.error("does not end where its fields do")),
        }
    }
}

fn skip_independent_part(
    bits: &mut Bits,
    sps: &SequenceSet,
    pps: &PictureSet,
    is_idr: bool,
) -> Result<()> {
    bits.skip(pps.extra_bits)?;
    let lists = 2 - bits.golomb_up_to(2)? as usize;
    bits.skip_if(pps.has_output_flag, 1)?;
    bits.skip_if(sps.separate_planes, 2)?;
    let used = if is_idr {
        0
    } else {
        used_references(bits, sps)?
    };
    let is_temporal = bits.flag_if(!is_idr && sps.has_temporal_prediction)?;
    let planes = usize::from(sps.has_sample_offsets) * (1 + usize::from(sps.has_chroma));
    let has_sample_offsets = bits.read(planes)? != 0;
    if lists > 0 {
        let mut references = pps.references;
        let references = &mut references[..lists];
        if bits.flag()? {
            for count in references.iter_mut() {
                *count = reference_count(bits)?;
            }
        }
        for &count in references
            .iter()
            .filter(|_| pps.may_change_lists && used > 1)
        {
            bits.skip_optional(count as usize * index_bits(used))?;
        }
        bits.skip_if(lists == 2, 1)?; // mvd_l1_zero_flag
        bits.skip_if(pps.has_cabac_flag, 1)?;
        if is_temporal {
            let list = usize::from(lists == 2 && !bits.flag()?);
            bits.skip_codes((references[list] > 1).into())?; // collocated_ref_idx
        }
        if pps.is_weighted[lists - 1] {
            skip_weights(bits, references, sps.has_chroma)?;
        }
        bits.skip_codes(1)?; // five_minus_max_num_merge_cand
    }
    bits.skip_codes(1 + 2 * u32::from(pps.has_chroma_offsets))?; // quantizers
    bits.skip_if(pps.has_chroma_offset_list, 1)?;
    let disables_deblocking = match bits.flag_if(pps.may_override_deblocking)? {
        true => read_deblocking(bits)?,
        false => pps.disables_deblocking,
    };
    let is_filtered = has_sample_offsets || !disables_deblocking;
    bits.skip_if(pps.filters_across_slices && is_filtered, 1)
}

/// Reads the picture's order and its references, and counts those that it uses.
fn used_references(bits: &mut Bits, sps: &SequenceSet) -> Result<u32> {
    fn choose<'a, T>(bits: &mut Bits, all: &'a [T]) -> Result<&'a T> {
        let index = bits.read(index_bits(all.len() as u32))?;
        (all.get(index as usize)).ok_or_else(|| bits.error("names references that are not there"))
    }
    let count = |set: &References| set.iter().filter(|it| it.1).count() as u32;
    bits.skip(sps.order_bits)?;
    let mut used = match bits.flag()? {
        true => count(choose(bits, &sps.short_term)?),
        false => count(&read_references(bits, &sps.short_term, true)?),
    };
    if let Some(stated) = &sps.long_term {
        let chosen = match stated.len() {
            0 => 0,
            most => bits.golomb_up_to(most as u32)?,
        };
        for index in 0..chosen + bits.golomb_up_to(MAX_REFERENCES)? {
            bits.skip_if(index >= chosen, sps.order_bits)?;
            used += u32::from(match index < chosen {
                true => *choose(bits, stated)?,
                false => bits.flag()?,
            });
            let has_cycle = bits.flag()?;
            bits.skip_codes(has_cycle.into())?;
        }
    }
    Ok(used)
}

/// 7.3.6.3.
fn skip_weights(bits: &mut Bits, references: &[u32], has_chroma: bool) -> Result<()> {
    bits.skip_codes(1 + u32::from(has_chroma))?;
    for &count in references {
        let luma = bits.read(count as usize)?.count_ones();
        let chroma = bits.read(count as usize * usize::from(has_chroma))?;
        bits.skip_codes(2 * luma + 4 * chroma.count_ones())?;
    }
    Ok(())
}
