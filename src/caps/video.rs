use bytes::Bytes;

use super::colour;
use super::fields::{codec_data, missing, positive, to_int, unsupported};
use crate::media::codec::{Chroma, Sampling, av1, avc, hevc, vp9};
use crate::media::{Codec, Colour, Format, Result, VideoFormat};

/// Each codec's media type, `stream-format` and `alignment`.
const CODECS: [(Codec, &str, Option<&str>, &str); 6] = [
    (Codec::Avc1, "video/x-h264", Some("avc"), "au"),
    (Codec::Avc3, "video/x-h264", Some("avc3"), "au"),
    (Codec::Hvc1, "video/x-h265", Some("hvc1"), "au"),
    (Codec::Hev1, "video/x-h265", Some("hev1"), "au"),
    (Codec::Av1, "video/x-av1", Some("obu-stream"), "tu"),
    (Codec::Vp9, "video/x-vp9", None, "super-frame"),
];

/// The video that both elements handle, for pad templates.
pub fn video_caps() -> gst::Caps {
    let mut caps = CODECS
        .map(|(codec, ..)| framing(codec))
        .into_iter()
        .flatten()
        .collect::<gst::Caps>();
    // Encoders and demuxers of these two leave out what only a parser would add.
    for fields in caps.make_mut().iter_mut() {
        match fields.name().as_str() {
            "video/x-vp9" => fields.remove_field("alignment"),
            "video/x-av1" => fields.remove_field("stream-format"),
            _ => {}
        }
    }
    caps
}

fn framing(codec: Codec) -> Option<gst::Structure> {
    let (_, name, stream_format, alignment) = CODECS.into_iter().find(|row| row.0 == codec)?;
    Some(
        gst::Structure::builder(name)
            .field_if_some("stream-format", stream_format)
            .field("alignment", alignment)
            .build(),
    )
}

fn codec(fields: &gst::StructureRef) -> Option<Codec> {
    let agrees = |field, wanted| {
        fields
            .get::<&str>(field)
            .map_or(true, |value| Some(value) == wanted)
    };
    let mut rows = CODECS.into_iter();
    let row = rows.find(|&(_, name, stream_format, alignment)| {
        fields.name() == name
            && agrees("stream-format", stream_format)
            && agrees("alignment", Some(alignment))
    });
    row.map(|(codec, ..)| codec)
}

pub(super) fn format(
    caps: &gst::CapsRef,
    fields: &gst::StructureRef,
    keyframe: &[u8],
) -> Result<Format> {
    let codec = codec(fields).ok_or_else(|| unsupported(fields))?;
    let mut video = VideoFormat::new(
        positive(fields, "width").unwrap_or(0),
        positive(fields, "height").unwrap_or(0),
    );
    video.frame_rate = fraction(fields, "framerate");
    video.pixel_aspect = fraction(fields, "pixel-aspect-ratio").unwrap_or((1, 1));
    colour::read(caps, &mut video);
    let config = match codec {
        Codec::Av1 => {
            let stated = codec_data(fields).unwrap_or_default();
            let sequence = av1::Sequence::find(keyframe).or_else(|error| {
                av1::Sequence::find(stated.get(4..).unwrap_or_default()).or(Err(error))
            })?;
            fill_in(&mut video, sequence.width, sequence.height, sequence.colour);
            sequence.config
        }
        Codec::Vp9 => {
            let header = vp9::Keyframe::read(keyframe)?;
            fill_in(&mut video, header.width, header.height, header.colour);
            vp9::Config::new(header.sampling, &video)?.to_bytes()
        }
        _ => nal_config(codec, fields, &video, keyframe)?,
    };
    Format::new_video(codec, config, video)
}

fn nal_config(
    codec: Codec,
    fields: &gst::StructureRef,
    video: &VideoFormat,
    keyframe: &[u8],
) -> Result<Bytes> {
    let parser = if matches!(codec, Codec::Avc1 | Codec::Avc3) {
        "h264parse"
    } else {
        "h265parse"
    };
    if video.width == 0 || video.height == 0 {
        return Err(missing(fields, "width and height", parser));
    }
    let config = codec_data(fields).ok_or_else(|| missing(fields, "codec_data", parser))?;
    match codec {
        Codec::Avc3 => avc::with_parameter_sets(&config, keyframe),
        Codec::Hev1 => hevc::with_parameter_sets(&config, keyframe),
        _ => Ok(config),
    }
}

/// Takes from the bitstream what the caps do not say.
fn fill_in(video: &mut VideoFormat, width: u32, height: u32, colour: Colour) {
    if video.width == 0 || video.height == 0 {
        (video.width, video.height) = (width, height);
    }
    video.colour.get_or_insert(colour);
}

pub(super) fn caps(format: &Format) -> gst::Caps {
    let (Some(mut fields), Some(video)) = (framing(format.codec()), format.video()) else {
        return gst::Caps::new_empty();
    };
    fields.set("width", to_int(video.width));
    fields.set("height", to_int(video.height));
    fields.set("framerate", to_fraction(video.frame_rate.unwrap_or((0, 1))));
    fields.set("pixel-aspect-ratio", to_fraction(video.pixel_aspect));
    let config = format.config();
    if format.codec() != Codec::Vp9 {
        fields.set("codec_data", gst::Buffer::from_slice(config.clone()));
    } else if let Ok(config) = vp9::Config::read(config) {
        describe_sampling(&mut fields, config.sampling, &["0", "1", "2", "3"]);
    }
    if format.codec() == Codec::Av1
        && let Ok(sampling) = av1::sampling(config)
    {
        describe_sampling(&mut fields, sampling, &["main", "high", "professional"]);
    }
    let mut caps = gst::Caps::from(fields);
    colour::write(video, caps.make_mut());
    caps
}

/// Muxers build their own records from these fields.
fn describe_sampling(fields: &mut gst::Structure, sampling: Sampling, profiles: &[&str]) {
    fields.set_if_some(
        "profile",
        profiles.get(usize::from(sampling.profile)).copied(),
    );
    fields.set("bit-depth-luma", u32::from(sampling.bit_depth));
    fields.set("bit-depth-chroma", u32::from(sampling.bit_depth));
    fields.set(
        "chroma-format",
        match sampling.chroma {
            Chroma::Monochrome => "4:0:0",
            Chroma::Yuv420 => "4:2:0",
            Chroma::Yuv422 => "4:2:2",
            Chroma::Yuv440 => "4:4:0",
            Chroma::Yuv444 => "4:4:4",
        },
    );
}

fn fraction(fields: &gst::StructureRef, name: &str) -> Option<(u32, u32)> {
    let value = fields.get::<gst::Fraction>(name).ok()?;
    Some((
        value.numer().try_into().ok()?,
        value.denom().try_into().ok()?,
    ))
}

fn to_fraction((numerator, denominator): (u32, u32)) -> gst::Fraction {
    gst::Fraction::new(to_int(numerator), to_int(denominator).max(1))
}
