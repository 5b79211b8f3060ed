//! What a track holds: its codec, and all that a decoder must know before the first sample.

use std::sync::Arc;

use bytes::Bytes;

use super::codec::{self, Codec};
use super::{Error, Orientation, Result};
use crate::time::{Nanos, Timescale};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum MediaKind {
    Video,
    Audio,
    Text,
}

/// The content of a sample entry, checked. Cloning it is cheap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Format(Arc<Inner>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Inner {
    codec: Codec,
    config: Bytes,
    codec_string: String,
    media: Media,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Media {
    Video(VideoFormat),
    Audio(AudioFormat),
    Text(TextMarkup),
}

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

    /// A wide gamut or a high dynamic range, which not every display can show.
    fn is_beyond_standard(self) -> bool {
        matches!(self.primaries, 9..=12) || matches!(self.transfer, 16 | 18)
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

impl Format {
    /// `config` is the body of the codec's configuration box.
    pub fn new_video(codec: Codec, config: Bytes, mut video: VideoFormat) -> Result<Self> {
        let (width, height) = (video.width, video.height);
        if !(1..=0xffff).contains(&width) || !(1..=0xffff).contains(&height) {
            return Err(Error::new(format!(
                "a picture of {width}x{height} is outside 1x1 to 65535x65535"
            )));
        }
        video.frame_rate = video.frame_rate.and_then(reduce);
        video.pixel_aspect = reduce(video.pixel_aspect).unwrap_or((1, 1));
        if codec == Codec::Vp9 && video.colour.is_none() {
            video.colour = Some(codec::vp9::Config::read(&config)?.colour);
        }
        video.colour = video.colour.filter(|&colour| colour != Colour::UNSPECIFIED);
        let codec_string = codec::describe_video(codec, &config, &video)?;
        Ok(Self::new(codec, config, codec_string, Media::Video(video)))
    }

    /// `rate` and `channels` count only where `config` leaves them open; zero means unknown.
    pub fn new_audio(codec: Codec, config: Bytes, rate: u32, channels: u32) -> Result<Self> {
        let (codec_string, audio) = codec::describe_audio(codec, &config, rate, channels)?;
        if audio.rate == 0 || !(1..=255).contains(&audio.channels) {
            let AudioFormat { rate, channels, .. } = audio;
            return Err(Error::new(format!(
                "{codec} cannot have {channels} channels at {rate} Hz"
            )));
        }
        Ok(Self::new(codec, config, codec_string, Media::Audio(audio)))
    }

    /// `header` is the start of a WebVTT file, up to its first cue.
    pub fn web_vtt(header: &str, markup: TextMarkup) -> Self {
        let header = Bytes::copy_from_slice(header.trim_end().as_bytes());
        Self::new(Codec::WebVtt, header, "wvtt".into(), Media::Text(markup))
    }

    pub fn ttml() -> Self {
        Self::new(
            Codec::Ttml,
            Bytes::new(),
            "stpp".into(),
            Media::Text(TextMarkup::Native),
        )
    }

    fn new(codec: Codec, config: Bytes, codec_string: String, media: Media) -> Self {
        Self(Arc::new(Inner {
            codec,
            config,
            codec_string,
            media,
        }))
    }

    /// The same, with a frame rate that is known from elsewhere. Only video changes.
    pub fn with_frame_rate(mut self, frame_rate: Option<(u32, u32)>) -> Self {
        if let Media::Video(video) = &mut Arc::make_mut(&mut self.0).media {
            video.frame_rate = frame_rate.and_then(reduce);
        }
        self
    }

    /// The same, turned for display. Only video changes.
    pub fn with_orientation(mut self, orientation: Orientation) -> Self {
        if let Media::Video(video) = &mut Arc::make_mut(&mut self.0).media {
            video.orientation = orientation;
        }
        self
    }

    pub fn kind(&self) -> MediaKind {
        self.0.codec.kind()
    }

    pub fn codec(&self) -> Codec {
        self.0.codec
    }

    /// The body of the codec's configuration box. For AAC, the AudioSpecificConfig.
    pub fn config(&self) -> &Bytes {
        &self.0.config
    }

    /// The `codecs` parameter of RFC 6381.
    pub fn codec_string(&self) -> String {
        self.0.codec_string.clone()
    }

    pub fn video(&self) -> Option<&VideoFormat> {
        match &self.0.media {
            Media::Video(video) => Some(video),
            _ => None,
        }
    }

    pub fn audio(&self) -> Option<&AudioFormat> {
        match &self.0.media {
            Media::Audio(audio) => Some(audio),
            _ => None,
        }
    }

    pub fn markup(&self) -> Option<TextMarkup> {
        match self.0.media {
            Media::Text(markup) => Some(markup),
            _ => None,
        }
    }

    /// The length of an audio frame, in samples at [`AudioFormat::rate`].
    pub fn frame_ticks(&self, frame: &[u8]) -> Option<u32> {
        let fixed = self.audio()?.frame_length;
        fixed.or_else(|| codec::frame_length(self.codec(), frame))
    }

    /// How long a frame lasts: a picture by the frame rate, and audio by what is coded in it.
    pub fn frame_duration(&self, frame: &[u8]) -> Option<Nanos> {
        let (rate, ticks) = match &self.0.media {
            Media::Video(video) => video.frame_rate?,
            Media::Audio(audio) => (audio.rate, self.frame_ticks(frame)?),
            Media::Text(_) => return None,
        };
        Some(Timescale::new(rate)?.nanos(ticks.into())).filter(|&length| length > Nanos::ZERO)
    }

    /// Samples at the start that the codec's own header says to discard.
    pub fn priming(&self) -> u32 {
        self.audio().map_or(0, |audio| audio.priming)
    }

    /// The scheme and value of the MPD's `AudioChannelConfiguration`.
    pub fn channel_configuration(&self) -> Option<(&'static str, String)> {
        let audio = self.audio()?;
        Some(match audio.layout {
            ChannelLayout::Dolby(mask) => (
                "tag:dolby.com,2014:dash:audio_channel_configuration:2011",
                format!("{mask:04X}"),
            ),
            // Mono and stereo are told by the count, which every player understands.
            ChannelLayout::Cicp(index @ 3..) => (
                "urn:mpeg:mpegB:cicp:ChannelConfiguration",
                index.to_string(),
            ),
            _ => (
                "urn:mpeg:dash:23003:3:audio_channel_configuration:2011",
                audio.channels.to_string(),
            ),
        })
    }

    /// Schemes and values of the MPD descriptors that announce HDR or a wide gamut.
    pub fn colour_descriptors(&self) -> Vec<(&'static str, String)> {
        let colour = self.video().and_then(|video| video.colour);
        let Some(colour) = colour.filter(|colour| colour.is_beyond_standard()) else {
            return Vec::new();
        };
        [
            ("urn:mpeg:mpegB:cicp:ColourPrimaries", colour.primaries),
            (
                "urn:mpeg:mpegB:cicp:TransferCharacteristics",
                colour.transfer,
            ),
            ("urn:mpeg:mpegB:cicp:MatrixCoefficients", colour.matrix),
        ]
        .map(|(scheme, value)| (scheme, value.to_string()))
        .into()
    }
}

/// A positive fraction in its lowest terms.
fn reduce((numerator, denominator): (u32, u32)) -> Option<(u32, u32)> {
    if numerator == 0 || denominator == 0 {
        return None;
    }
    let (mut divisor, mut rest) = (numerator, denominator);
    while rest != 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    Some((numerator / divisor, denominator / divisor))
}
