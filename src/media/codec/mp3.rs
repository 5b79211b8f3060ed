//! MPEG-1 and MPEG-2 audio (ISO/IEC 11172-3 and 13818-3).
//!
//! MP4 holds no configuration for it. In its place stands the second byte of a frame's header,
//! which states the version and the layer.

use bytes::Bytes;

use crate::media::{AudioFormat, ChannelLayout};

/// The `objectTypeIndication` of each standard.
pub(crate) const MPEG1: u8 = 0x6b;
pub(crate) const MPEG2: u8 = 0x69;

/// Layer III, until a frame tells better.
pub(crate) fn assumed_config(rate: u32) -> Bytes {
    Bytes::from_static(match rate {
        32_000.. => &[0xfb],
        16_000.. => &[0xf3],
        _ => &[0xe3],
    })
}

/// `None` if `frame` does not begin with a header.
pub fn config_from_frame(frame: &[u8]) -> Option<Bytes> {
    match frame {
        // The last bit says whether this frame has a checksum.
        [0xff, second @ 0xe0..=0xff, ..] if second & 6 != 0 => Some(vec![second | 1].into()),
        _ => None,
    }
}

/// The version, where 3 stands for MPEG-2.5, and the layer.
pub fn version_and_layer(config: &[u8]) -> (u8, u8) {
    let byte = config.first().copied().unwrap_or(0xfb);
    let version = match byte >> 3 & 3 {
        3 => 1,
        2 => 2,
        _ => 3,
    };
    (version, 4 - (byte >> 1 & 3))
}

pub(crate) fn object_type(config: &[u8]) -> u8 {
    match version_and_layer(config) {
        (1, _) => MPEG1,
        _ => MPEG2,
    }
}

pub(in crate::media) fn describe(config: &[u8], rate: u32, channels: u32) -> (String, AudioFormat) {
    let frame_length = match version_and_layer(config) {
        (_, 1) => 384,
        (1, _) | (_, 2) => 1152,
        _ => 576,
    };
    let audio = AudioFormat {
        rate,
        channels,
        layout: ChannelLayout::Unspecified,
        priming: 0,
        frame_length: Some(frame_length),
    };
    (format!("mp4a.{:02X}", object_type(config)), audio)
}
