//! Opus: the `dOps` record, its Ogg twin `OpusHead` (RFC 7845), and packet lengths (RFC 6716).

use bytes::{BufMut, Bytes};

use super::bits::Bits;
use crate::media::{AudioFormat, ChannelLayout, Result};

/// Opus always counts time at this rate.
pub const RATE: u32 = 48_000;
pub const HEAD_MAGIC: &[u8] = b"OpusHead";
pub const TAGS_MAGIC: &[u8] = b"OpusTags";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    pub channels: u8,
    pub pre_skip: u16,
    pub input_rate: u32,
    pub gain: u16,
    pub family: u8,
    pub streams: u8,
    pub coupled_streams: u8,
    /// Empty in family 0.
    pub mapping: Vec<u8>,
}

impl Config {
    pub fn read(config: &[u8]) -> Result<Self> {
        let mut bits = Bits::new(config, "Opus header");
        bits.bytes(1)?; // version
        let channels = bits.read(8)? as u8;
        let mut config = Self {
            channels,
            pre_skip: bits.read(16)? as u16,
            input_rate: bits.read(32)?,
            gain: bits.read(16)? as u16,
            family: bits.read(8)? as u8,
            streams: 1,
            coupled_streams: u8::from(channels == 2),
            mapping: Vec::new(),
        };
        if config.family != 0 {
            config.streams = bits.read(8)? as u8;
            config.coupled_streams = bits.read(8)? as u8;
            config.mapping = bits.bytes(channels.into())?.to_vec();
        } else if channels > 2 {
            return Err(bits.error(format!("has {channels} channels but no channel mapping")));
        }
        Ok(config)
    }

    /// `OpusHead` has the same fields in the other byte order.
    pub fn from_head(head: &[u8]) -> Result<Self> {
        Self::read(head.strip_prefix(HEAD_MAGIC).unwrap_or_default()).map(Self::swap_bytes)
    }

    pub fn to_head(&self) -> Bytes {
        [HEAD_MAGIC, &self.clone().swap_bytes().write(1)]
            .concat()
            .into()
    }

    pub fn to_bytes(&self) -> Bytes {
        self.write(0).into()
    }

    fn swap_bytes(self) -> Self {
        Self {
            pre_skip: self.pre_skip.swap_bytes(),
            input_rate: self.input_rate.swap_bytes(),
            gain: self.gain.swap_bytes(),
            ..self
        }
    }

    fn write(&self, version: u8) -> Vec<u8> {
        let mut out = vec![version, self.channels];
        out.put_u16(self.pre_skip);
        out.put_u32(self.input_rate);
        out.put_u16(self.gain);
        out.put_u8(self.family);
        if self.family != 0 {
            out.put_slice(&[self.streams, self.coupled_streams]);
            out.put_slice(&self.mapping);
        }
        out
    }

    pub(in crate::media) fn audio(&self) -> AudioFormat {
        AudioFormat {
            rate: RATE,
            channels: self.channels.into(),
            layout: match self.family {
                0 | 1 => ChannelLayout::of_xiph(self.channels.into()),
                _ => ChannelLayout::Unspecified,
            },
            priming: self.pre_skip.into(),
            frame_length: None,
        }
    }
}

/// `qtdemux` passes the pre-skip on only as an edit, while FFmpeg obeys only the record. So a
/// record with none gets that of the track's edit list.
pub(crate) fn with_pre_skip(config: &Bytes, media_start: i64) -> Bytes {
    match (Config::read(config), u16::try_from(media_start)) {
        (Ok(config @ Config { pre_skip: 0, .. }), Ok(pre_skip)) => {
            Config { pre_skip, ..config }.to_bytes()
        }
        _ => config.clone(),
    }
}

pub(in crate::media) fn packet_length(packet: &[u8]) -> Option<u32> {
    let toc = *packet.first()?;
    let frame_length = match usize::from(toc >> 3) {
        silk @ 0..12 => *[480, 960, 1920, 2880].get(silk % 4)?,
        hybrid @ 12..16 => 480 << (hybrid % 2),
        celt => 120 << (celt % 4),
    };
    let frames = match toc & 3 {
        0 => 1,
        1 | 2 => 2,
        _ => u32::from(packet.get(1)? & 0x3f),
    };
    Some(frame_length * frames).filter(|&length| length != 0)
}
