//! Walks the NAL units of H.264 and H.265, and turns the length of a slice header into bytes.

use std::ops::Range;

use crate::media::codec::bits::Bits;
use crate::media::codec::nal::{Kind, Syntax, unescape};
use crate::media::{Error, Result};

/// Nearly every slice header lies within this, so the rest of the slice is not looked at.
const USUAL_HEADER: usize = 96;

pub(super) trait SliceReader {
    /// Takes note of a parameter set.
    fn learn(&mut self, unit_type: u8, bits: Bits) -> Result<()>;

    /// Whether the unit holds a picture or a part of one. An error if its header cannot be read here.
    fn is_slice(&self, unit_type: u8, unit: &[u8]) -> Result<bool>;

    fn skip_header(&self, unit_type: u8, unit: &[u8], bits: &mut Bits) -> Result<()>;
}

pub(super) fn find(
    syntax: Syntax,
    sample: &[u8],
    reader: &mut impl SliceReader,
) -> Result<Vec<Range<usize>>> {
    let (mut ranges, mut end) = (Vec::new(), 0);
    for unit in syntax.units(sample) {
        end += syntax.length_size() + unit.len();
        let (Some(unit_type), payload) = (syntax.unit_type(unit), syntax.payload(unit)) else {
            continue;
        };
        if reader.is_slice(unit_type, unit)? {
            let header_in = |part: &[u8]| {
                let plain = unescape(part);
                let mut bits = Bits::new(&plain, "slice header");
                reader.skip_header(unit_type, unit, &mut bits)?;
                Ok::<_, Error>(escaped_length(part, bits.bytes_read()))
            };
            let start = payload
                .get(..USUAL_HEADER)
                .and_then(|it| header_in(it).ok());
            let header = start.map_or_else(|| header_in(payload), Ok)?;
            ranges.push(end - payload.len() + header..end);
        } else if matches!(syntax.kind(unit), Kind::SequenceSet | Kind::PictureSet) {
            reader.learn(unit_type, Bits::new(&unescape(payload), "parameter set"))?;
        }
    }
    match sample.len() - end {
        0 => Ok(ranges),
        rest => Err(Error::new(format!("its last {rest} bytes are no NAL unit"))),
    }
}

/// How many bytes of `payload` hold its first `plain` ones, with emulation prevention.
fn escaped_length(payload: &[u8], plain: usize) -> usize {
    let (mut left, mut zeros) = (plain, 0);
    let belongs = |&&byte: &&u8| {
        let is_wanted = left > 0;
        left = left.saturating_sub(usize::from(zeros < 2 || byte != 3));
        zeros = if byte == 0 { zeros + 1 } else { 0 };
        is_wanted
    };
    payload.iter().take_while(belongs).count()
}

/// The width of a field that chooses among `count` things.
pub(super) fn index_bits(count: u32) -> usize {
    (u32::BITS - count.saturating_sub(1).leading_zeros()) as usize
}

pub(super) fn missing(what: &str, id: u32) -> Error {
    Error::new(format!("a slice needs the {what} {id}, which has not come"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn emulation_prevention_counts_within_a_header_but_not_behind_it() {
        let payload = [9, 0, 0, 3, 1, 0, 0, 3, 0, 0, 3, 3, 7];
        let lengths = [0, 3, 4, 6, 7, 9].map(|plain| escaped_length(&payload, plain));
        assert_eq!(lengths, [0, 3, 5, 7, 9, 12]);
    }
}
