//! AC-3 and E-AC-3: frame headers and the `dac3` and `dec3` records of ETSI TS 102 366.

use bytes::Bytes;

use super::bits::{Bits, pack};
use crate::media::{AudioFormat, ChannelLayout, Error, Result};

const RATES: [u32; 3] = [48_000, 44_100, 32_000];
/// In kbit/s, by `bit_rate_code`.
const BIT_RATES: [u32; 19] = [
    32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640,
];
/// The speakers of each `acmod`, in the bit order of `chanmap`.
const SPEAKERS: [u16; 8] = [
    0xa000, 0x4000, 0xa000, 0xe000, 0xa100, 0xe100, 0xb800, 0xf800,
];
/// The bits of `chanmap` that stand for two speakers.
const PAIRS: u16 = 0x0674;
const SAMPLES_PER_BLOCK: u32 = 256;

/// The header of one syncframe of either codec.
#[derive(Clone, Copy, Default)]
struct Frame {
    bytes: usize,
    dependent: bool,
    substream: u32,
    blocks: u32,
    fscod: u32,
    bit_rate_code: u32,
    bsid: u32,
    bsmod: u32,
    acmod: u32,
    lfeon: u32,
    chanmap: u16,
}

impl Frame {
    fn read(data: &[u8]) -> Result<Self> {
        let mut bits = Bits::new(data, "AC-3 frame");
        if bits.read(16)? != 0x0b77 {
            return Err(bits.error("has no sync word; put ac3parse before the sink"));
        }
        match data.get(5).map(|byte| byte >> 3) {
            Some(0..=10) => Self::read_plain(bits),
            _ => Self::read_enhanced(bits),
        }
    }

    fn read_plain(mut bits: Bits) -> Result<Self> {
        bits.skip(16)?; // crc1
        let (fscod, bit_rate_code, padded) = (bits.read(2)?, bits.read(5)?, bits.flag()?);
        let (bsid, bsmod, acmod) = (bits.read(5)?, bits.read(3)?, bits.read(3)?);
        bits.skip(mix_level_bits(acmod))?;
        let words = frame_words(fscod, bit_rate_code)? + usize::from(fscod == 1 && padded);
        let (bytes, lfeon) = (2 * words, bits.read(1)?);
        Ok(Self {
            bytes,
            blocks: 6,
            fscod,
            bit_rate_code,
            bsid,
            bsmod,
            acmod,
            lfeon,
            ..Self::default()
        })
    }

    fn read_enhanced(mut bits: Bits) -> Result<Self> {
        let (dependent, substream) = (bits.read(2)? == 1, bits.read(3)?);
        let bytes = 2 * (bits.read(11)? as usize + 1);
        let fscod = bits.read(2)?;
        rate(fscod)?;
        let blocks = [1, 2, 3].get(bits.read(2)? as usize).copied().unwrap_or(6);
        let (acmod, lfeon, bsid) = (bits.read(3)?, bits.read(1)?, bits.read(5)?);
        for _programme in 0..if acmod == 0 { 2 } else { 1 } {
            bits.skip(5)?; // dialnorm
            bits.skip_optional(8)?; // compr
        }
        let chanmap = if dependent && bits.flag()? {
            bits.read(16)? as u16
        } else {
            0
        };
        Ok(Self {
            bytes,
            dependent,
            substream,
            blocks,
            fscod,
            bsid,
            acmod,
            lfeon,
            chanmap,
            ..Self::default()
        })
    }

    /// The frames after this one, up to the next like it, cover the same time.
    fn opens_period(&self) -> bool {
        !self.dependent && self.substream == 0
    }
}

/// The size of the mix levels and the surround mode that a channel mode has.
pub(super) fn mix_level_bits(acmod: u32) -> usize {
    let fields = [acmod & 1 != 0 && acmod != 1, acmod & 4 != 0, acmod == 2];
    2 * fields.into_iter().filter(|&present| present).count()
}

/// The fields of a `dac3` record.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub fscod: u32,
    pub bsmod: u32,
    pub acmod: u32,
    pub lfeon: u32,
    pub bit_rate_code: u32,
}

impl Layout {
    pub fn read(config: &[u8]) -> Result<Self> {
        let mut bits = Bits::new(config, "AC-3 configuration record");
        let (fscod, _bsid) = (bits.read(2)?, bits.read(5)?);
        Ok(Self {
            fscod,
            bsmod: bits.read(3)?,
            acmod: bits.read(3)?,
            lfeon: bits.read(1)?,
            bit_rate_code: bits.read(5)?.min(BIT_RATES.len() as u32 - 1),
        })
    }
}

/// The length of an unpadded AC-3 frame, in words of 16 bits.
pub(super) fn frame_words(fscod: u32, bit_rate_code: u32) -> Result<usize> {
    let bit_rate = BIT_RATES
        .get(bit_rate_code as usize)
        .ok_or_else(|| Error::new("the AC-3 frame has no valid bit rate"))?;
    Ok((bit_rate * 96_000 / rate(fscod)?) as usize)
}

/// The syncframes of a buffer, as far as it is well formed.
fn frames(mut data: &[u8]) -> impl Iterator<Item = Frame> {
    std::iter::from_fn(move || {
        let frame = Frame::read(data).ok()?;
        data = data.get(frame.bytes..).unwrap_or_default();
        Some(frame)
    })
}

fn rate(fscod: u32) -> Result<u32> {
    RATES
        .get(fscod as usize)
        .copied()
        .ok_or_else(|| Error::new("AC-3 and E-AC-3 in MP4 need a rate of 32, 44.1 or 48 kHz"))
}

/// The `dac3` record of a stream with this frame.
pub fn config_from_frame(data: &[u8]) -> Result<Bytes> {
    let frame = Frame::read(data)?;
    Ok(pack(&[
        (frame.fscod, 2),
        (frame.bsid, 5),
        (frame.bsmod, 3),
        (frame.acmod, 3),
        (frame.lfeon, 1),
        (frame.bit_rate_code, 5),
        (0, 5),
    ])
    .into())
}

/// The `dec3` record of a stream that starts with these frames of all its substreams.
pub fn enhanced_config_from_frames(data: &[u8]) -> Result<Bytes> {
    let first = Frame::read(data)?;
    // Each independent substream, with the count and the speakers of those that depend on it.
    let mut substreams = vec![(first, 0, 0)];
    let mut bytes = first.bytes;
    for frame in frames(data)
        .skip(1)
        .take_while(|frame| !frame.opens_period())
        .take(71)
    {
        bytes += frame.bytes;
        match substreams.last_mut() {
            Some((_, dependents, speakers)) if frame.dependent => {
                *dependents += 1;
                *speakers |= frame.chanmap;
            }
            _ => substreams.push((frame, 0, 0)),
        }
    }
    substreams.truncate(8);
    let kbit_rate = bytes as u64 * 8 * u64::from(rate(first.fscod)?)
        / u64::from(first.blocks * SAMPLES_PER_BLOCK * 1000);
    let mut fields = vec![
        (kbit_rate.min(0x1fff) as u32, 13),
        (substreams.len() as u32 - 1, 3),
    ];
    for (frame, dependents, speakers) in substreams {
        fields.extend([
            (frame.fscod, 2),
            (frame.bsid, 5),
            (0, 2),
            (frame.bsmod, 3),
            (frame.acmod, 3),
            (frame.lfeon, 1),
            (0, 3),
            (dependents.min(15), 4),
        ]);
        fields.push(if dependents == 0 {
            (0, 1)
        } else {
            (to_chan_loc(speakers), 9)
        });
    }
    Ok(pack(&fields).into())
}

/// The bit of `chanmap` for each bit of `chan_loc`, from its least significant one.
const CHAN_LOC: [u16; 9] = [0x400, 0x200, 0x100, 0x80, 0x40, 0x20, 0x10, 0x8, 0x2];

fn to_chan_loc(speakers: u16) -> u32 {
    CHAN_LOC.iter().rev().fold(0, |all, speaker| {
        all << 1 | u32::from(speakers & speaker != 0)
    })
}

fn from_chan_loc(chan_loc: u32) -> u16 {
    let present = CHAN_LOC
        .iter()
        .enumerate()
        .filter(|(bit, _)| chan_loc >> bit & 1 != 0);
    present.fold(0, |all, (_, speaker)| all | speaker)
}

pub(in crate::media) fn describe(config: &[u8]) -> Result<AudioFormat> {
    let mut bits = Bits::new(config, "AC-3 configuration record");
    let fscod = bits.read(2)?;
    bits.skip(8)?; // bsid, bsmod
    audio(fscod, read_speakers(&mut bits)?)
}

/// Describes the first independent substream, which is the one that is played.
pub(in crate::media) fn describe_enhanced(config: &[u8]) -> Result<AudioFormat> {
    let mut bits = Bits::new(config, "E-AC-3 configuration record");
    bits.skip(16)?; // data_rate, num_ind_sub
    let fscod = bits.read(2)?;
    bits.skip(10)?; // bsid, asvc, bsmod
    let speakers = read_speakers(&mut bits)?;
    bits.skip(3)?;
    let more = if bits.read(4)? > 0 {
        from_chan_loc(bits.read(9)?)
    } else {
        0
    };
    audio(fscod, speakers | more)
}

/// Reads `acmod` and `lfeon`.
fn read_speakers(bits: &mut Bits) -> Result<u16> {
    Ok(SPEAKERS.get(bits.read(3)? as usize).copied().unwrap_or(0) | bits.read(1)? as u16)
}

fn audio(fscod: u32, speakers: u16) -> Result<AudioFormat> {
    Ok(AudioFormat {
        rate: rate(fscod)?,
        channels: speakers.count_ones() + (speakers & PAIRS).count_ones(),
        layout: ChannelLayout::Dolby(speakers),
        priming: 0,
        frame_length: None,
    })
}

pub(in crate::media) fn frame_length(data: &[u8]) -> Option<u32> {
    let blocks = frames(data)
        .filter(Frame::opens_period)
        .fold(0u32, |sum, frame| sum.saturating_add(frame.blocks));
    blocks
        .checked_mul(SAMPLES_PER_BLOCK)
        .filter(|&length| length != 0)
}
