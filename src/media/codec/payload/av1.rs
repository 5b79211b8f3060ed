//! The tiles in the OBUs of an AV1 temporal unit.

use std::ops::Range;

use super::av1_frame::{self, Tiles};
use super::av1_references::References;
use super::vp9::little_endian;
use crate::media::codec::av1::{
    FRAME, FRAME_HEADER, FrameSyntax, Obu, SEQUENCE_HEADER, Sequence, TILE_GROUP, TILE_LIST, obus,
};
use crate::media::codec::bits::Bits;
use crate::media::{Error, Result};

#[derive(Debug, Default)]
pub(super) struct Reader {
    syntax: Option<FrameSyntax>,
    references: References,
}

impl Reader {
    pub fn find(&mut self, sample: &[u8]) -> Result<Vec<Range<usize>>> {
        let (mut ranges, mut end, mut tiles) = (Vec::new(), 0, None);
        for obu in obus(sample) {
            end += obu.whole.len();
            let mut bits = Bits::new(obu.payload, "AV1 frame header");
            match obu.kind {
                SEQUENCE_HEADER => self.syntax = Some(Sequence::find(obu.whole)?.syntax),
                FRAME_HEADER | FRAME => tiles = self.read_header(&obu, &mut bits)?,
                TILE_LIST => return Err(Error::new("AV1 tile lists are not supported")),
                _ => {}
            }
            if matches!(obu.kind, FRAME | TILE_GROUP) {
                let tiles = tiles.ok_or_else(|| Error::new("AV1 tiles have no frame header"))?;
                let group = obu.payload.get(bits.bytes_read()..).unwrap_or_default();
                read_tile_group(group, end - group.len(), tiles, &mut ranges)?;
            }
        }
        match sample.len() - end {
            0 => Ok(ranges),
            rest => Err(Error::new(format!("its last {rest} bytes are no OBU"))),
        }
    }

    fn read_header(&mut self, obu: &Obu, bits: &mut Bits) -> Result<Option<Tiles>> {
        let syntax = self.syntax.as_ref();
        let syntax = syntax.ok_or_else(|| Error::new("no AV1 sequence header has come"))?;
        let extension = match obu.whole {
            [header, extension, ..] if header & 4 != 0 => *extension,
            _ => 0,
        };
        let layers = 1 << (extension >> 5) | 0x100 << (extension >> 3 & 3);
        let tiles = av1_frame::read(bits, syntax, &mut self.references, layers)?;
        // Zeros lead to the next byte, after a one if the header is all of the OBU.
        let has_mark = obu.kind == FRAME || bits.flag()?;
        match has_mark && bits.read(bits.left() % 8)? == 0 {
            true => Ok(tiles),
            false => Err(bits.error("does not end where its fields do")),
        }
    }
}

/// 5.11.1. `offset` is where the group lies in its sample.
fn read_tile_group(
    group: &[u8],
    offset: usize,
    tiles: Tiles,
    ranges: &mut Vec<Range<usize>>,
) -> Result<()> {
    let mut bits = Bits::new(group, "AV1 tile group");
    let (first, last) = match bits.flag_if(tiles.count > 1)? {
        true => (bits.read(tiles.index_bits)?, bits.read(tiles.index_bits)?),
        false => (0, tiles.count - 1),
    };
    bits.skip(bits.left() % 8)?;
    for _ in first..last {
        let size = little_endian(bits.bytes(tiles.size_bytes)?).saturating_add(1);
        let start = offset + bits.bytes_read();
        ranges.push(start..start + bits.bytes(size)?.len());
    }
    ranges.push(offset + bits.bytes_read()..offset + group.len());
    Ok(())
}
