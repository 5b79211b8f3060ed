//! FLAC: STREAMINFO in the `dfLa` record, and frame lengths (RFC 9639).

use bytes::Bytes;

use super::bits::Bits;
use crate::media::{AudioFormat, ChannelLayout, Error, Result};

const MARKER: &[u8] = b"fLaC";
const STREAM_INFO_BYTES: usize = 34;
/// The first packet of the Ogg mapping, up to the marker: version 1.0 and one more header.
const OGG_PREFIX: &[u8] = b"\x7fFLAC\x01\x00\x00\x01";

/// The `dfLa` record for the first of GStreamer's stream headers, or for a native file's start.
///
/// Frame sizes, the length and the checksum are cleared: they describe a whole file, and an
/// encoder that fills them in at its end must not seem to have changed its format.
pub fn config_from_header(header: &[u8]) -> Result<Bytes> {
    let native = header
        .get(OGG_PREFIX.len()..)
        .filter(|_| header.starts_with(b"\x7fFLAC"));
    let block = native.unwrap_or(header);
    let info = block.strip_prefix(MARKER).unwrap_or(block).get(4..);
    let mut info = *info
        .and_then(<[u8]>::first_chunk::<STREAM_INFO_BYTES>)
        .ok_or_else(|| Error::new("the FLAC stream header holds no STREAMINFO"))?;
    info[4..10].fill(0);
    info[13] &= 0xf0;
    info[14..].fill(0);
    // Version and flags, then the header of a last block of type 0.
    Ok([
        &[0, 0, 0, 0, 0x80, 0, 0, STREAM_INFO_BYTES as u8],
        &info[..],
    ]
    .concat()
    .into())
}

/// The packets that GStreamer's FLAC elements take as `streamheader`.
pub fn stream_headers(config: &[u8]) -> [Bytes; 2] {
    let info = config.get(8..8 + STREAM_INFO_BYTES).unwrap_or_default();
    let first = [
        OGG_PREFIX,
        MARKER,
        &[0, 0, 0, STREAM_INFO_BYTES as u8],
        info,
    ]
    .concat();
    // The mapping demands a comment block. This one has no vendor and no comment.
    [
        first.into(),
        Bytes::from_static(b"\x84\0\0\x08\0\0\0\0\0\0\0\0"),
    ]
}

#[derive(Clone, Copy)]
pub(crate) struct StreamInfo {
    /// In samples.
    pub longest_block: u32,
    pub rate: u32,
    pub channels: u32,
    /// In bits.
    pub sample_size: u32,
}

impl StreamInfo {
    pub fn read(config: &[u8]) -> Result<Self> {
        let mut record = Bits::new(config, "FLAC configuration record");
        record.bytes(8)?;
        let mut info = Bits::new(record.bytes(STREAM_INFO_BYTES)?, "STREAMINFO");
        let longest_block = info.read(32)? & 0xffff;
        info.bytes(6)?;
        Ok(Self {
            longest_block,
            rate: info.read(20)?,
            channels: info.read(3)? + 1,
            sample_size: info.read(5)? + 1,
        })
    }
}

pub(in crate::media) fn describe(config: &[u8]) -> Result<AudioFormat> {
    let StreamInfo { rate, channels, .. } = StreamInfo::read(config)?;
    Ok(AudioFormat {
        rate,
        channels,
        layout: ChannelLayout::of_xiph(channels),
        priming: 0,
        frame_length: None,
    })
}

/// False for the marker and for metadata blocks.
pub fn is_frame(data: &[u8]) -> bool {
    matches!(data, [0xff, 0xf8 | 0xf9, ..])
}

pub(in crate::media) fn frame_length(frame: &[u8]) -> Option<u32> {
    let code = frame.get(2).filter(|_| is_frame(frame))? >> 4;
    // The frame's number comes first, coded like UTF-8.
    let extra = frame.get(4 + frame.get(4)?.leading_ones().max(1) as usize..)?;
    match code {
        0 => None,
        1 => Some(192),
        2..=5 => Some(144 << code),
        6 => Some(u32::from(*extra.first()?) + 1),
        7 => Some(u32::from(u16::from_be_bytes(*extra.first_chunk()?)) + 1),
        _ => Some(1 << code),
    }
}
