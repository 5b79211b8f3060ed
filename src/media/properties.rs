//! What is known of the pictures, the sound or the text in a track.

use super::orientation::Orientation;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VideoFormat {
    pub width: u32,
    pub height: u32,
    /// `None` if it varies or is unknown. No box holds it.
    pub frame_rate: Option<(u32, u32)>,
    pub pixel_aspect: (u32, u32),
    pub orientation: Orientation,
    pub colour: Option<Colour>,
    pub mastering_display: Option<MasteringDisplay>,
    pub content_light: Option<ContentLight>,
}

impl VideoFormat {
    /// Square pixels, and nothing else known.
    pub fn new(width: u32, height: u32) -> Self {
        Self {
            width,
            height,
            frame_rate: None,
            pixel_aspect: (1, 1),
            orientation: Orientation::default(),
            colour: None,
            mastering_display: None,
            content_light: None,
        }
    }
}

/// Code points of ITU-T H.273.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Colour {
    pub primaries: u16,
    pub transfer: u16,
    pub matrix: u16,
    pub full_range: bool,
}

impl Colour {
    pub const UNSPECIFIED: Self = Self {
        primaries: 2,
        transfer: 2,
        matrix: 2,
        full_range: false,
    };

    /// As the codec strings of AV1 and VP9 spell them.
    pub(super) fn code_points(self) -> String {
        format!(
            "{:02}.{:02}.{:02}",
            self.primaries, self.transfer, self.matrix
        )
    }

    pub fn has_wide_gamut(self) -> bool {
        matches!(self.primaries, 9..=12)
    }

    /// PQ or HLG.
    pub fn is_hdr(self) -> bool {
        matches!(self.transfer, 16 | 18)
    }
}

/// SMPTE ST 2086. Chromaticities count 0.00002 and luminances 0.0001 cd/m².
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MasteringDisplay {
    pub red: (u16, u16),
    pub green: (u16, u16),
    pub blue: (u16, u16),
    pub white: (u16, u16),
    pub max_luminance: u32,
    pub min_luminance: u32,
}

/// MaxCLL and MaxFALL, in cd/m².
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ContentLight {
    pub max_content: u16,
    pub max_frame_average: u16,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AudioFormat {
    /// Of the decoded audio.
    pub rate: u32,
    pub channels: u32,
    pub layout: ChannelLayout,
    /// Samples at the start that the codec's own header says to discard.
    pub priming: u32,
    /// Samples in every frame, for codecs whose frames do not say.
    pub frame_length: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelLayout {
    /// Only the count is known.
    Unspecified,
    /// A `ChannelConfiguration` of ISO/IEC 23091-3.
    Cicp(u8),
    /// The speaker mask of ETSI TS 102 366, front left in the top bit.
    Dolby(u16),
}

impl ChannelLayout {
    /// The layout that Opus and FLAC give to so many channels.
    pub(super) fn of_xiph(channels: u32) -> Self {
        match channels {
            1..=3 | 5 | 6 => Self::Cicp(channels as u8),
            4 => Self::Cicp(10),
            7 => Self::Cicp(11),
            8 => Self::Cicp(12),
            _ => Self::Unspecified,
        }
    }
}

/// How the text of the buffers that enter a subtitle track is marked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextMarkup {
    /// Whole WebVTT cues or TTML documents.
    Native,
    Plain,
    Pango,
}
