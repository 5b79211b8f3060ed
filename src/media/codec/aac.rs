//! AAC: the AudioSpecificConfig of ISO/IEC 14496-3, and the `esds` descriptors around it.

use bytes::BufMut;

use super::bits::Bits;
use super::mp3;
use crate::media::{AudioFormat, ChannelLayout, Result};

const RATES: [u32; 13] = [
    96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8_000,
    7_350,
];
/// By `channelConfiguration`. Zero where the count is stated elsewhere.
const CHANNELS: [u32; 15] = [0, 1, 2, 3, 4, 5, 6, 8, 0, 0, 0, 7, 8, 24, 8];

const SBR: u32 = 5;
const LOW_DELAY: u32 = 23;
const PARAMETRIC_STEREO: u32 = 29;
const LAYER_1: u32 = 32;
const LAYER_3: u32 = 34;
const ENHANCED_LOW_DELAY: u32 = 39;
const USAC: u32 = 42;

const ES_DESCRIPTOR: u8 = 3;
const DECODER_CONFIG: u8 = 4;
const DECODER_SPECIFIC_INFO: u8 = 5;
const SL_CONFIG: u8 = 6;
pub(crate) const MPEG4_AUDIO: u8 = 0x40;

pub(in crate::media) fn describe(
    config: &[u8],
    stated_rate: u32,
    stated_channels: u32,
) -> Result<(String, AudioFormat)> {
    let mut bits = Bits::new(config, "AAC configuration");
    let mut object_type = read_object_type(&mut bits)?;
    let core_rate = read_rate(&mut bits)?;
    let configuration = bits.read(4)?;
    let mut core_type = object_type;
    // With implicit signalling, only the container knows that SBR doubles the rate.
    let mut rate = if stated_rate == core_rate * 2 {
        stated_rate
    } else {
        core_rate
    };
    if matches!(object_type, SBR | PARAMETRIC_STEREO) {
        rate = read_rate(&mut bits)?;
        core_type = read_object_type(&mut bits)?;
    }
    let short_frames = bits.flag().unwrap_or(false);
    if object_type == 2
        && configuration != 0
        && let Ok(Some(extension)) = read_extension(&mut bits)
    {
        (object_type, rate) = extension;
    }
    let core_length = match (core_type, short_frames) {
        (USAC, _) => None,
        (LOW_DELAY | ENHANCED_LOW_DELAY, false) => Some(512),
        (LOW_DELAY | ENHANCED_LOW_DELAY, true) => Some(480),
        (_, false) => Some(1024),
        (_, true) => Some(960),
    };
    let (channels, layout) = match CHANNELS.get(configuration as usize) {
        Some(1) if object_type == PARAMETRIC_STEREO => (2, ChannelLayout::Cicp(2)),
        Some(&channels @ 1..) => (channels, ChannelLayout::Cicp(configuration as u8)),
        _ => (stated_channels, ChannelLayout::Unspecified),
    };
    let audio = AudioFormat {
        rate,
        channels,
        layout,
        priming: 0,
        frame_length: core_length.map(|length| length * (rate / core_rate).clamp(1, 2)),
    };
    Ok((format!("mp4a.40.{object_type}"), audio))
}

/// The `id_syn_ele` of a channel element, and its instance tag.
pub(super) type Element = (u32, u32);
const SINGLE_CHANNEL: u32 = 0;
pub(super) const CHANNEL_PAIR: u32 = 1;
const LOW_FREQUENCY: u32 = 3;

/// The elements that each frame must have (table 1.19), if its core is Main, LC or LTP.
pub(super) fn channel_elements(config: &[u8]) -> Result<Vec<Element>> {
    let (one, two, low) = (SINGLE_CHANNEL, CHANNEL_PAIR, LOW_FREQUENCY);
    let mut bits = Bits::new(config, "AAC configuration");
    let mut core_type = read_object_type(&mut bits)?;
    read_rate(&mut bits)?;
    let configuration = bits.read(4)?;
    if matches!(core_type, SBR | PARAMETRIC_STEREO) {
        read_rate(&mut bits)?;
        core_type = read_object_type(&mut bits)?;
    }
    if !matches!(core_type, 1 | 2 | 4) {
        return Err(bits.error("has a core with another frame syntax"));
    }
    let kinds: &[u32] = match configuration {
        0 => return read_program_config(bits),
        1 => &[one],
        2 => &[two],
        3 => &[one, two],
        4 => &[one, two, one],
        5 => &[one, two, two],
        6 => &[one, two, two, low],
        7 | 12 => &[one, two, two, two, low],
        11 => &[one, two, two, one, low],
        14 => &[one, two, two, low, two],
        _ => return Err(bits.error("has an unknown channel configuration")),
    };
    let tagged = kinds.iter().enumerate().map(|(index, &kind)| {
        let before = kinds.iter().take(index).filter(|&&other| other == kind);
        (kind, before.count() as u32)
    });
    Ok(tagged.collect())
}

/// From the start of a `GASpecificConfig` that holds a `program_config_element` (table 4.2).
fn read_program_config(mut bits: Bits) -> Result<Vec<Element>> {
    bits.skip(1)?; // frameLengthFlag
    bits.skip_optional(14)?; // coreCoderDelay
    bits.skip(1 + 10)?; // extensionFlag; the element's tag, object type and rate
    let placed = bits.read(4)? + bits.read(4)? + bits.read(4)?;
    let low = bits.read(2)?;
    bits.skip(7)?; // data and coupling elements
    for mixdown in [4, 4, 3] {
        bits.skip_optional(mixdown)?;
    }
    let element = |index| {
        let kind = if index < placed {
            bits.read(1)?
        } else {
            LOW_FREQUENCY
        };
        Ok((kind, bits.read(4)?))
    };
    (0..placed + low).map(element).collect()
}

fn read_object_type(bits: &mut Bits) -> Result<u32> {
    match bits.read(5)? {
        0 => Err(bits.error("names no object type")),
        31 => Ok(32 + bits.read(6)?),
        object_type => Ok(object_type),
    }
}

fn read_rate(bits: &mut Bits) -> Result<u32> {
    let rate = match bits.read(4)? {
        15 => Some(bits.read(24)?).filter(|&rate| rate != 0),
        index => RATES.get(index as usize).copied(),
    };
    rate.ok_or_else(|| bits.error("has no valid sampling rate"))
}

/// The object type and rate of SBR that is signalled behind an AAC-LC configuration.
fn read_extension(bits: &mut Bits) -> Result<Option<(u32, u32)>> {
    bits.skip_optional(14)?; // coreCoderDelay
    bits.skip(1)?; // extensionFlag
    if bits.read(11)? != 0x2b7 || read_object_type(bits)? != SBR || !bits.flag()? {
        return Ok(None);
    }
    let rate = read_rate(bits)?;
    let stereo = bits.read(12) == Ok(0x548 << 1 | 1);
    Ok(Some((if stereo { PARAMETRIC_STEREO } else { SBR }, rate)))
}

/// The body of an `esds` box. Only AAC has a `config`.
pub(crate) fn write_esds(out: &mut Vec<u8>, object_type: u8, config: Option<&[u8]>) {
    out.put_u32(0); // version and flags
    put_descriptor(out, ES_DESCRIPTOR, |out| {
        out.put_bytes(0, 3); // ES_ID and flags
        put_descriptor(out, DECODER_CONFIG, |out| {
            out.put_slice(&[object_type, 0x15]); // an audio stream
            out.put_bytes(0, 11); // buffer size and bit rates, unknown
            if let Some(config) = config {
                put_descriptor(out, DECODER_SPECIFIC_INFO, |out| out.put_slice(config));
            }
        });
        put_descriptor(out, SL_CONFIG, |out| out.put_u8(2));
    });
}

fn put_descriptor(out: &mut Vec<u8>, tag: u8, body: impl FnOnce(&mut Vec<u8>)) {
    let mut content = Vec::new();
    body(&mut content);
    out.put_u8(tag);
    for shift in [21, 14, 7] {
        if content.len() >> shift != 0 {
            out.put_u8((content.len() >> shift) as u8 | 0x80);
        }
    }
    out.put_u8(content.len() as u8 & 0x7f);
    out.put_slice(&content);
}

/// The AudioSpecificConfig in the body of an `esds` box. `None` if the box describes MP3.
pub(crate) fn read_esds(body: &[u8]) -> Result<Option<&[u8]>> {
    let mut bits = Bits::new(body, "elementary stream descriptor");
    bits.bytes(4)?;
    enter_descriptor(&mut bits, ES_DESCRIPTOR)?;
    bits.bytes(2)?;
    let flags = bits.read(8)?;
    if flags & 0x80 != 0 {
        bits.bytes(2)?; // dependsOn_ES_ID
    }
    if flags & 0x40 != 0 {
        let url_length = bits.read(8)?;
        bits.bytes(url_length as usize)?;
    }
    if flags & 0x20 != 0 {
        bits.bytes(2)?; // OCR_ES_Id
    }
    enter_descriptor(&mut bits, DECODER_CONFIG)?;
    let object_type = bits.read(8)? as u8;
    if matches!(object_type, mp3::MPEG1 | mp3::MPEG2) {
        return Ok(None);
    } else if !matches!(object_type, MPEG4_AUDIO | 0x66..=0x68) {
        return Err(bits.error(format!(
            "has object type {object_type:#04x}, which is neither AAC nor MP3"
        )));
    }
    bits.bytes(12)?;
    let length = enter_descriptor(&mut bits, DECODER_SPECIFIC_INFO)?;
    let config = bits.bytes(length)?;
    let audio_type = read_object_type(&mut Bits::new(config, "AAC configuration"));
    Ok(Some(config).filter(|_| !matches!(audio_type, Ok(LAYER_1..=LAYER_3))))
}

/// Reads a descriptor's header, and gives the length of its content.
fn enter_descriptor(bits: &mut Bits, tag: u8) -> Result<usize> {
    if bits.read(8)? != u32::from(tag) {
        return Err(bits.error(format!("lacks its part with tag {tag}")));
    }
    let mut length = 0;
    for _ in 0..4 {
        let more = bits.flag()?;
        length = length << 7 | bits.read(7)? as usize;
        if !more {
            break;
        }
    }
    Ok(length)
}
