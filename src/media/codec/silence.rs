//! Coded frames of silence, which fill holes in audio without an encoder.

use bytes::{BufMut, Bytes};

use super::bits::pack;
use super::{Codec, aac, ac3, flac, opus};
use crate::media::Format;

/// One frame of silence in this format. There is none for E-AC-3, or for AAC whose core is not
/// Main, LC or LTP.
pub fn silent_frame(format: &Format) -> Option<Bytes> {
    let config = format.config();
    let frame = match format.codec() {
        Codec::Aac => aac_frame(&aac::channel_elements(config).ok()?),
        Codec::Opus => opus_packet(&opus::Config::read(config).ok()?),
        Codec::Ac3 => ac3_frame(ac3::Layout::read(config).ok()?),
        Codec::Flac => flac_frame(flac::StreamInfo::read(config).ok()?),
        _ => return None,
    };
    Some(frame.into())
}

/// A `raw_data_block` (ISO/IEC 14496-3, 4.4.2.1) whose channels have no scale factor bands.
fn aac_frame(elements: &[aac::Element]) -> Vec<u8> {
    const END: u32 = 7;
    // global_gain; then a long window with max_sfb of zero, and none of the optional tools.
    const CHANNEL: [(u32, usize); 2] = [(100, 8), (0, 14)];
    let mut fields = Vec::new();
    for &(kind, tag) in elements {
        fields.extend([(kind, 3), (tag, 4)]);
        if kind == aac::CHANNEL_PAIR {
            fields.push((0, 1)); // common_window
            fields.extend(CHANNEL);
        }
        fields.extend(CHANNEL);
    }
    fields.push((END, 3));
    pack(&fields)
}

/// For each stream, 20 ms of CELT with the silence flag set (RFC 6716, 4.3). All but the last
/// state their length (appendix B).
fn opus_packet(config: &opus::Config) -> Vec<u8> {
    let mut packet = Vec::new();
    for stream in 0..config.streams {
        packet.put_u8(0xf8 | u8::from(stream < config.coupled_streams) << 2);
        if stream + 1 < config.streams {
            packet.put_u8(2);
        }
        packet.put_slice(&[0xff, 0xfe]);
    }
    packet
}

/// A syncframe (ETSI TS 102 366, 4.3) whose SNR offsets are zero, so that it has no mantissas.
fn ac3_frame(layout: ac3::Layout) -> Vec<u8> {
    /// 128 kbit/s has room for the exponents of six channels.
    const LEAST_BIT_RATE_CODE: u32 = 8;
    const UNCHANGED_EXPONENTS: (u32, usize) = (62, 7);
    let ac3::Layout { acmod, lfeon, .. } = layout;
    let bit_rate_code = layout.bit_rate_code.max(LEAST_BIT_RATE_CODE);
    let channels = [2, 1, 2, 3, 3, 4, 4, 5]
        .get(acmod as usize)
        .map_or(0, |&count| count);
    let (lfe, programmes) = (lfeon as usize, 1 + usize::from(acmod == 0));
    let mut fields = vec![
        (0x0b77, 16),
        (0, 16),
        (layout.fscod, 2),
        (bit_rate_code << 1, 6),
    ];
    fields.extend([(8, 5), (layout.bsmod, 3), (acmod, 3)]);
    fields.extend([(0, ac3::mix_level_bits(acmod)), (lfeon, 1)]);
    fields.extend([(31, 5), (0, 3)].repeat(programmes)); // dialnorm, and nothing optional
    fields.push((0, 5));

    // The first block. The other five reuse all of it, which is what zeros say.
    fields.extend([(0, 2 * channels + programmes), (0b10, 2)]); // no dither, no coupling
    fields.push((0b1_0000, if acmod == 2 { 5 } else { 0 })); // no rematrixing
    fields.extend([(3, 2)].repeat(channels)); // the coarsest exponents
    fields.extend([(1, lfe), (0, 6 * channels)]); // the narrowest bandwidth
    for _ in 0..channels {
        fields.push((15, 4));
        fields.extend([UNCHANGED_EXPONENTS; 6]);
        fields.push((0, 2));
    }
    fields.extend([(15, 4), UNCHANGED_EXPONENTS, UNCHANGED_EXPONENTS].repeat(lfe));
    fields.extend([(1, 1), (0b100_1011_0111, 11), (1, 1)]); // bit allocation; SNR offsets follow

    // The first CRC covers five eighths of the frame. Its remainder may as well end that stretch,
    // where the frame is padding already; the second CRC then covers zeros only.
    let words = ac3::frame_words(layout.fscod, bit_rate_code).unwrap_or(0);
    let mut frame = pack(&fields);
    frame.resize((words / 2 + words / 8).saturating_sub(1) * 2, 0);
    frame.put_u16(crc(frame.get(2..).unwrap_or_default(), CRC_16));
    frame.resize(words * 2, 0);
    frame
}

/// A frame of constant subframes (RFC 9639, 9).
fn flac_frame(info: flac::StreamInfo) -> Vec<u8> {
    let mut frame = vec![
        0xff,
        0xf8,
        0x70,
        (info.channels.saturating_sub(1) as u8) << 4,
        0,
    ];
    frame.put_u16(info.longest_block.saturating_sub(1) as u16);
    frame.put_u8((crc(&frame, CRC_8) >> 8) as u8);
    let subframes = (8 + info.sample_size) * info.channels;
    frame.put_bytes(0, subframes.div_ceil(8) as usize);
    frame.put_u16(crc(&frame, CRC_16));
    frame
}

const CRC_16: u16 = 0x8005;
const CRC_8: u16 = 0x07 << 8;

/// A shorter polynomial, and its remainder, lie in the upper bits.
fn crc(data: &[u8], polynomial: u16) -> u16 {
    let step = |crc: u16, _| crc << 1 ^ if crc >> 15 == 1 { polynomial } else { 0 };
    data.iter().fold(0, |crc, &byte| {
        (0..8).fold(crc ^ u16::from(byte) << 8, step)
    })
}
