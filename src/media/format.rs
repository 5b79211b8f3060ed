//! What a track holds: its codec, and all that a decoder must know before the first sample.

use std::sync::Arc;

use bytes::Bytes;

use super::codec::{Codec, MediaKind, aac, ac3, av1, avc, flac, hevc, mp3, nal, opus, vp9};
use super::properties::{AudioFormat, ChannelLayout, Colour, TextMarkup, VideoFormat};
use super::protection::Protection;
use super::{Error, Orientation, Result};
use crate::time::{Nanos, Timescale};

/// The content of a sample entry, checked. Cloning it is cheap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Format(Arc<Inner>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Inner {
    codec: Codec,
    config: Bytes,
    codec_string: String,
    media: Media,
    protection: Option<Protection>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Media {
    Video(VideoFormat),
    Audio(AudioFormat),
    Text(TextMarkup),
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
            video.colour = Some(vp9::Config::read(&config)?.colour);
        }
        video.colour = video.colour.filter(|&colour| colour != Colour::UNSPECIFIED);
        let codec_string = describe_video(codec, &config, &video)?;
        Ok(Self::new(codec, config, codec_string, Media::Video(video)))
    }

    /// `rate` and `channels` count only where `config` leaves them open; zero means unknown.
    pub fn new_audio(codec: Codec, config: Bytes, rate: u32, channels: u32) -> Result<Self> {
        let (codec_string, audio) = describe_audio(codec, &config, rate, channels)?;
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
            protection: None,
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

    /// The same, encrypted in this way or not at all.
    pub fn with_protection(mut self, protection: Option<Protection>) -> Self {
        if self.0.protection != protection {
            Arc::make_mut(&mut self.0).protection = protection;
        }
        self
    }

    pub fn protection(&self) -> Option<&Protection> {
        self.0.protection.as_ref()
    }

    /// The same, completed by what only a frame states. Only MP3 changes.
    pub fn with_frame(self, frame: &[u8]) -> Self {
        let completed = || {
            let audio = self.audio().filter(|_| self.codec() == Codec::Mp3)?;
            self.protection().is_none().then_some(())?;
            let config = mp3::config_from_frame(frame)?;
            Self::new_audio(Codec::Mp3, config, audio.rate, audio.channels).ok()
        };
        completed().unwrap_or(self)
    }

    /// The same as `hvc1`, if it is `hev1` with all of its parameter sets.
    pub fn as_hvc1(&self) -> Option<Self> {
        let video = self.video().filter(|_| self.codec() == Codec::Hev1)?;
        let config = hevc::marked_complete(self.config())?;
        Self::new_video(Codec::Hvc1, config, video.clone()).ok()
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

    /// How the samples of H.264 or H.265 hold their NAL units.
    pub fn nal_syntax(&self) -> Option<nal::Syntax> {
        nal::Syntax::new(self.codec(), self.config())
    }

    /// The length of an audio frame, in samples at [`AudioFormat::rate`].
    pub fn frame_ticks(&self, frame: &[u8]) -> Option<u32> {
        let fixed = self.audio()?.frame_length;
        fixed.or_else(|| frame_length(self.codec(), frame))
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
        let Some(colour) = colour.filter(|it| it.has_wide_gamut() || it.is_hdr()) else {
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

/// The profile's name, if it is one that browsers and hardware decoders commonly refuse.
pub fn uncommon_profile(format: &Format) -> Option<&'static str> {
    let config = format.config();
    Some(match format.codec() {
        Codec::Avc1 | Codec::Avc3 => match config.get(1)? {
            110 => "High 10",
            122 => "High 4:2:2",
            44 | 244 => "High 4:4:4",
            _ => return None,
        },
        Codec::Hvc1 | Codec::Hev1 if config.get(1)? & 31 > 3 => "with range extensions",
        Codec::Av1 if av1::sampling(config).ok()?.profile > 0 => "with 4:2:2 or 4:4:4",
        Codec::Vp9 if vp9::Config::read(config).ok()?.sampling.profile % 2 == 1 => {
            "with 4:2:2 or 4:4:4"
        }
        Codec::Aac => match config.first()? >> 3 {
            1 => "Main",
            3 => "SSR",
            4 => "LTP",
            23 => "LD",
            _ if format.codec_string() == "mp4a.40.39" => "ELD",
            _ => return None,
        },
        _ => return None,
    })
}

/// Checks a configuration record, and gives the codec string.
fn describe_video(codec: Codec, config: &[u8], video: &VideoFormat) -> Result<String> {
    let entry = codec.entry_type().escape_ascii();
    let parameters = match codec {
        Codec::Avc1 | Codec::Avc3 => avc::codec_parameters(config)?,
        Codec::Hvc1 | Codec::Hev1 => hevc::codec_parameters(config)?,
        Codec::Av1 => av1::codec_parameters(config, video.colour)?,
        Codec::Vp9 => vp9::Config::read(config)?.codec_parameters(),
        _ => return Err(Error::new(format!("{codec} is not video"))),
    };
    Ok(format!("{entry}.{parameters}"))
}

/// Checks a configuration record, and gives the codec string and what the record says.
fn describe_audio(
    codec: Codec,
    config: &[u8],
    rate: u32,
    channels: u32,
) -> Result<(String, AudioFormat)> {
    let (name, audio) = match codec {
        Codec::Aac => return aac::describe(config, rate, channels),
        Codec::Mp3 => return Ok(mp3::describe(config, rate, channels)),
        Codec::Opus => ("opus", opus::Config::read(config)?.audio()),
        Codec::Ac3 => ("ac-3", ac3::describe(config)?),
        Codec::Eac3 => ("ec-3", ac3::describe_enhanced(config)?),
        Codec::Flac => ("flac", flac::describe(config)?),
        _ => return Err(Error::new(format!("{codec} is not audio"))),
    };
    Ok((name.into(), audio))
}

/// The samples in a frame, for the codecs whose frames say.
pub(super) fn frame_length(codec: Codec, frame: &[u8]) -> Option<u32> {
    match codec {
        Codec::Opus => opus::packet_length(frame),
        Codec::Ac3 | Codec::Eac3 => ac3::frame_length(frame),
        Codec::Flac => flac::frame_length(frame),
        _ => None,
    }
}
