//! The codecs: what their configuration records and frame headers say. One file for each.

pub mod aac;
pub mod ac3;
pub mod av1;
pub mod avc;
mod bits;
pub mod captions;
pub mod flac;
pub mod hevc;
pub mod mp3;
pub mod nal;
pub mod opus;
mod payload;
mod silence;
#[cfg(test)]
mod tests;
pub mod vp9;

use std::fmt;

pub(crate) use bits::Bits;
pub use payload::PayloadFinder;
use serde::{Deserialize, Serialize};
pub use silence::silent_frame;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MediaKind {
    Video,
    Audio,
    Text,
}

impl MediaKind {
    /// That of an MP4 file with such a track.
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Video => "video/mp4",
            Self::Audio => "audio/mp4",
            Self::Text => "application/mp4",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Codec {
    /// H.264 with its parameter sets in the init segment.
    Avc1,
    /// H.264 whose samples may hold parameter sets.
    Avc3,
    /// H.265 with its parameter sets in the init segment.
    Hvc1,
    /// H.265 whose samples may hold parameter sets.
    Hev1,
    Av1,
    Vp9,
    Aac,
    Opus,
    Ac3,
    Eac3,
    Flac,
    /// MPEG-1 and MPEG-2 audio of any layer. It is played, but not packaged.
    Mp3,
    WebVtt,
    Ttml,
}

impl Codec {
    pub const ALL: [Self; 14] = [
        Self::Avc1,
        Self::Avc3,
        Self::Hvc1,
        Self::Hev1,
        Self::Av1,
        Self::Vp9,
        Self::Aac,
        Self::Opus,
        Self::Ac3,
        Self::Eac3,
        Self::Flac,
        Self::Mp3,
        Self::WebVtt,
        Self::Ttml,
    ];

    /// The codec that one entry of a `codecs` parameter names, if it is one of ours.
    pub fn from_codec_string(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_lowercase();
        let mut parts = text.split('.');
        match (parts.next()?, parts.next()) {
            ("mp3" | "", None | Some("mp3")) if !text.is_empty() => Some(Self::Mp3),
            ("mp4a", Some("69" | "6b")) => Some(Self::Mp3),
            ("mp4a", Some("40")) if matches!(parts.next(), Some("32" | "33" | "34")) => {
                Some(Self::Mp3)
            }
            ("mp4a", None | Some("40" | "66" | "67" | "68")) => Some(Self::Aac),
            ("mp4a", Some("a5")) => Some(Self::Ac3),
            ("mp4a", Some("a6")) => Some(Self::Eac3),
            ("mp4a", _) => None,
            ("vp9", _) => Some(Self::Vp9),
            (entry, _) => Self::ALL
                .into_iter()
                .find(|codec| codec.entry_type().eq_ignore_ascii_case(entry.as_bytes())),
        }
    }

    pub fn kind(self) -> MediaKind {
        match self {
            Self::Avc1 | Self::Avc3 | Self::Hvc1 | Self::Hev1 | Self::Av1 | Self::Vp9 => {
                MediaKind::Video
            }
            Self::Aac | Self::Opus | Self::Ac3 | Self::Eac3 | Self::Flac | Self::Mp3 => {
                MediaKind::Audio
            }
            Self::WebVtt | Self::Ttml => MediaKind::Text,
        }
    }

    pub(crate) fn entry_type(self) -> &'static [u8; 4] {
        self.row().1
    }

    pub(crate) fn config_type(self) -> &'static [u8; 4] {
        self.row().2
    }

    /// The name, the sample entry's type and the configuration box's type.
    fn row(self) -> (&'static str, &'static [u8; 4], &'static [u8; 4]) {
        match self {
            Self::Avc1 => ("H.264", b"avc1", b"avcC"),
            Self::Avc3 => ("H.264", b"avc3", b"avcC"),
            Self::Hvc1 => ("H.265", b"hvc1", b"hvcC"),
            Self::Hev1 => ("H.265", b"hev1", b"hvcC"),
            Self::Av1 => ("AV1", b"av01", b"av1C"),
            Self::Vp9 => ("VP9", b"vp09", b"vpcC"),
            Self::Aac => ("AAC", b"mp4a", b"esds"),
            Self::Opus => ("Opus", b"Opus", b"dOps"),
            Self::Ac3 => ("AC-3", b"ac-3", b"dac3"),
            Self::Eac3 => ("E-AC-3", b"ec-3", b"dec3"),
            Self::Flac => ("FLAC", b"fLaC", b"dfLa"),
            Self::Mp3 => ("MP3", b"mp4a", b"esds"),
            Self::WebVtt => ("WebVTT", b"wvtt", b"vttC"),
            Self::Ttml => ("TTML", b"stpp", b"mime"),
        }
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.row().0)
    }
}

/// A picture at which decoding can start. The best comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum EntryPoint {
    /// Nothing after it depends on anything before it. The keyframes of AV1 and VP9 are such.
    Idr,
    /// The pictures that are shown before it may depend on the previous GOP.
    OpenGop,
    /// The picture becomes whole over the frames that follow.
    IntraRefresh,
    /// An I-frame that promises nothing about the pictures after it.
    Intra,
}

/// How the colour planes are sampled, as AV1 and VP9 state it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sampling {
    pub profile: u8,
    pub bit_depth: u8,
    pub chroma: Chroma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chroma {
    Monochrome,
    Yuv420,
    Yuv422,
    Yuv440,
    Yuv444,
}

impl Chroma {
    fn from_subsampling(across: bool, down: bool) -> Self {
        match (across, down) {
            (true, true) => Self::Yuv420,
            (true, false) => Self::Yuv422,
            (false, true) => Self::Yuv440,
            (false, false) => Self::Yuv444,
        }
    }
}
