//! The superframes and uncompressed headers of VP9.

use std::ops::Range;

use crate::media::codec::bits::Bits;
use crate::media::{Error, Result};

const SYNC_CODE: u32 = 0x49_83_42;
const RGB: u32 = 7;

#[derive(Debug, Default)]
pub(super) struct Reader {
    /// Of each reference frame. The width decides how the tiles are stated.
    widths: [u32; 8],
}

impl Reader {
    pub fn find(&mut self, sample: &[u8]) -> Result<Vec<Range<usize>>> {
        let (mut ranges, mut start) = (Vec::new(), 0usize);
        let (frames, sizes) = split_index(sample).unwrap_or((sample, vec![sample.len()]));
        for size in sizes {
            let end = start.saturating_add(size);
            let frame = frames.get(start..end);
            let frame = frame.ok_or_else(|| Error::new("the superframe index passes its end"))?;
            let mut bits = Bits::new(frame, "VP9 frame header");
            self.skip_header(&mut bits)?;
            ranges.push(start + bits.bytes_read()..end);
            start = end;
        }
        match frames.len() - start {
            0 => Ok(ranges),
            rest => Err(Error::new(format!("{rest} bytes of it are in no frame"))),
        }
    }

    /// 6.2.
    fn skip_header(&mut self, bits: &mut Bits) -> Result<()> {
        if bits.read(2)? != 2 {
            return Err(bits.error("has no frame marker"));
        }
        let profile = bits.read(1)? | bits.read(1)? << 1;
        bits.skip_if(profile == 3, 1)?;
        if bits.flag()? {
            return bits.skip(3); // It only shows an earlier frame.
        }
        let (is_key, is_shown, is_resilient) = (!bits.flag()?, bits.flag()?, bits.flag()?);
        let is_intra = is_key || bits.flag_if(!is_shown)?;
        bits.skip_if(!is_key && !is_resilient, 2)?; // reset_frame_context
        if is_intra && bits.read(24)? != SYNC_CODE {
            return Err(bits.error("has no sync code"));
        } else if is_key || is_intra && profile > 0 {
            bits.skip_if(profile >= 2, 1)?;
            let is_rgb = bits.read(3)? == RGB;
            bits.skip_if(!is_rgb, 1)?;
            bits.skip_if(profile % 2 == 1, if is_rgb { 1 } else { 3 })?;
        }
        let refreshed = if is_key { 0xff } else { bits.read(8)? };
        let width = self.read_width(bits, is_intra)?;
        if !is_intra {
            bits.skip(1)?; // allow_high_precision_mv
            let is_switchable = bits.flag()?;
            bits.skip_if(!is_switchable, 2)?;
        }
        bits.skip(if is_resilient { 2 } else { 4 })?; // frame contexts
        bits.skip(9)?; // loop filter
        if bits.flag()? && bits.flag()? {
            (0..6).try_for_each(|_| bits.skip_optional(7))?;
        }
        bits.skip(8)?; // quantizers
        (0..3).try_for_each(|_| bits.skip_optional(5))?;
        skip_segmentation(bits)?;
        skip_tiles(bits, width)?;
        bits.skip(16)?; // header_size_in_bytes
        for slot in (0..8).filter(|slot| refreshed >> slot & 1 == 1) {
            self.widths[slot] = width;
        }
        Ok(())
    }

    fn read_width(&self, bits: &mut Bits, is_intra: bool) -> Result<u32> {
        let mut inherited = None;
        if !is_intra {
            for reference in [bits.read(4)?, bits.read(4)?, bits.read(4)?] {
                if bits.flag_if(inherited.is_none())? {
                    inherited = Some(self.widths[reference as usize >> 1]);
                }
            }
        }
        let width = match inherited {
            Some(0) => return Err(bits.error("depends on a frame that has not come")),
            Some(width) => width,
            None => (bits.read(32)? >> 16) + 1,
        };
        bits.skip_optional(32)?; // render size
        Ok(width)
    }
}

/// The frames of a superframe, and their sizes (annex B).
fn split_index(sample: &[u8]) -> Option<(&[u8], Vec<usize>)> {
    let marker = sample.last().filter(|&it| it >> 5 == 6)?;
    let (count, width) = (
        usize::from(marker & 7) + 1,
        usize::from(marker >> 3 & 3) + 1,
    );
    let (frames, index) = sample.split_at(sample.len().checked_sub(2 + count * width)?);
    let sizes = index.strip_prefix(&[*marker])?.chunks(width).take(count);
    Some((frames, sizes.map(little_endian).collect()))
}

pub(super) fn little_endian(bytes: &[u8]) -> usize {
    (bytes.iter().rev()).fold(0, |sum, &byte| sum << 8 | usize::from(byte))
}

/// 6.2.11.
fn skip_segmentation(bits: &mut Bits) -> Result<()> {
    if !bits.flag()? {
        return Ok(());
    }
    if bits.flag()? {
        (0..7).try_for_each(|_| bits.skip_optional(8))?;
        if bits.flag()? {
            (0..3).try_for_each(|_| bits.skip_optional(8))?;
        }
    }
    if bits.flag()? {
        bits.skip(1)?;
        let mut features = [[9, 7, 2, 0]; 8].into_iter().flatten();
        features.try_for_each(|width| bits.skip_optional(width))?;
    }
    Ok(())
}

/// 6.2.13. A tile is from 4 to 64 superblocks wide.
fn skip_tiles(bits: &mut Bits, width: u32) -> Result<()> {
    let superblocks = width.div_ceil(64);
    let mut columns = superblocks.div_ceil(64).next_power_of_two();
    while superblocks / (columns * 2) >= 4 && bits.flag()? {
        columns *= 2;
    }
    bits.skip_optional(1) // rows
}
