//! H.265: the `hvcC` record of ISO/IEC 14496-15.

use std::collections::BTreeMap;
use std::fmt::Write;

use bytes::{BufMut, Bytes};

use super::bits::Bits;
use super::nal;
use crate::media::Result;

const RECORD: &str = "H.265 configuration record";
/// The NAL unit types of VPS, SPS and PPS.
const PARAMETER_SETS: [u8; 3] = [32, 33, 34];
const COMPLETE: u8 = 0x80;

/// As in annex E of ISO/IEC 14496-15.
pub(in crate::media) fn codec_parameters(config: &[u8]) -> Result<String> {
    let mut bits = Bits::new(config, RECORD);
    bits.bytes(1)?;
    let space = ["", "A", "B", "C"]
        .get(bits.read(2)? as usize)
        .unwrap_or(&"");
    let tier = if bits.flag()? { 'H' } else { 'L' };
    let profile = bits.read(5)?;
    let compatibility = bits.read(32)?.reverse_bits();
    let constraints = bits.bytes(6)?;
    let level = bits.read(8)?;
    let mut text = format!("{space}{profile}.{compatibility:X}.{tier}{level}");
    let used = constraints
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |last| last + 1);
    for byte in constraints.iter().take(used) {
        write!(text, ".{byte:02X}").ok();
    }
    Ok(text)
}

/// The record of an `hvc1` entry, which says that no parameter sets are needed besides its own.
/// `None` if it lacks a kind of them.
pub(in crate::media) fn marked_complete(config: &[u8]) -> Option<Bytes> {
    let (mut bits, mut out) = (Bits::new(config, RECORD), config.to_vec());
    let mut lacking = PARAMETER_SETS.to_vec();
    bits.bytes(22).ok()?;
    for _ in 0..bits.read(8).ok()? {
        let header = out.get_mut(config.len() - bits.left() / 8)?;
        let (kind, count) = (*header & 0x3f, bits.read(24).ok()? & 0xffff);
        nal::read_sets(&mut bits, count).ok()?;
        *header |= COMPLETE * u8::from(PARAMETER_SETS.contains(&kind));
        lacking.retain(|&it| it != kind || count == 0);
    }
    lacking.is_empty().then(|| out.into())
}

/// Adds the parameter sets of a keyframe to a record that lacks them. A stream that has them
/// only in its first frame could otherwise not be joined later.
pub fn with_parameter_sets(config: &[u8], keyframe: &[u8]) -> Result<Bytes> {
    let mut bits = Bits::new(config, RECORD);
    let mut out = bits.bytes(21)?.to_vec();
    let length_field = bits.read(8)? as u8;
    out.put_u8(length_field);
    let syntax = nal::Syntax::with_length_field(true, length_field);
    let mut arrays = BTreeMap::new();
    for _ in 0..bits.read(8)? {
        let (header, count) = (bits.read(8)? as u8, bits.read(16)?);
        let (_, sets) = arrays
            .entry(header & 0x3f)
            .or_insert((header & COMPLETE, Vec::new()));
        sets.extend(nal::read_sets(&mut bits, count)?);
    }
    for kind in PARAMETER_SETS {
        let (_, sets) = arrays.entry(kind).or_default();
        if sets.is_empty() {
            *sets = syntax.sets_in(keyframe, kind, 64);
        }
    }
    arrays.retain(|_, (_, sets)| !sets.is_empty());
    out.put_u8(arrays.len() as u8);
    for (kind, (complete, mut sets)) in arrays {
        sets.truncate(0xffff);
        out.put_u8(complete | kind);
        out.put_u16(sets.len() as u16);
        nal::write_sets(&mut out, &sets);
    }
    Ok(out.into())
}
