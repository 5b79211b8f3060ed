//! What H.264 and H.265 share: NAL units behind length fields.

use bytes::BufMut;

use super::bits::Bits;
use crate::mp4::Result;

/// The units of a sample, as far as it is well formed. `length_field` is the byte of the
/// configuration record that ends in `lengthSizeMinusOne`.
pub fn units(mut sample: &[u8], length_field: u8) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (length, rest) = sample.split_at_checked(usize::from(length_field & 3) + 1)?;
        let length = length
            .iter()
            .fold(0, |sum, &byte| sum << 8 | usize::from(byte));
        let (unit, rest) = rest.split_at_checked(length)?;
        sample = rest;
        Some(unit)
    })
}

/// Reads a list of parameter sets in a configuration record.
pub fn read_sets<'a>(bits: &mut Bits<'a>, count: u32) -> Result<Vec<&'a [u8]>> {
    (0..count)
        .map(|_| bits.read(16).and_then(|length| bits.bytes(length as usize)))
        .collect()
}

pub fn write_sets(out: &mut Vec<u8>, sets: &[&[u8]]) {
    for set in sets {
        out.put_u16(set.len() as u16);
        out.put_slice(set);
    }
}

/// The units of one type that a configuration record has room for.
pub fn sets_in(
    sample: &[u8],
    length_field: u8,
    wanted: impl Fn(u8) -> bool,
    most: usize,
) -> Vec<&[u8]> {
    units(sample, length_field)
        .filter(|unit| unit.first().is_some_and(|&header| wanted(header)) && unit.len() <= 0xffff)
        .take(most)
        .collect()
}
