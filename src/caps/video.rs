use super::{codec_data, missing, positive, to_int, unsupported};
use crate::mp4::{Codec, Format, Result, VideoFormat};

/// The video that both elements handle, for pad templates.
pub fn video_caps() -> gst::Caps {
    gst::Caps::builder("video/x-h264")
        .field("stream-format", gst::List::new(["avc", "avc3"]))
        .field("alignment", "au")
        .build()
}

pub(super) fn format(
    _caps: &gst::CapsRef,
    fields: &gst::StructureRef,
    _first_frame: &[u8],
) -> Result<Format> {
    let codec = match (fields.name().as_str(), fields.get::<&str>("stream-format")) {
        ("video/x-h264", Ok("avc")) => Codec::Avc1,
        ("video/x-h264", Ok("avc3")) => Codec::Avc3,
        _ => return Err(unsupported(fields)),
    };
    let size = |name| positive(fields, name).ok_or_else(|| missing(fields, name, "h264parse"));
    let mut video = VideoFormat::new(size("width")?, size("height")?);
    video.frame_rate = fraction(fields, "framerate");
    video.pixel_aspect = fraction(fields, "pixel-aspect-ratio").unwrap_or((1, 1));
    let config = codec_data(fields).ok_or_else(|| missing(fields, "codec_data", "h264parse"))?;
    Format::new_video(codec, config, video)
}

pub(super) fn caps(format: &Format) -> gst::Caps {
    let mut caps = gst::Caps::builder("video/x-h264")
        .field(
            "stream-format",
            if format.codec() == Codec::Avc1 {
                "avc"
            } else {
                "avc3"
            },
        )
        .field("alignment", "au")
        .field(
            "codec_data",
            gst::Buffer::from_slice(format.config().clone()),
        );
    if let Some(video) = format.video() {
        caps = caps
            .field("width", to_int(video.width))
            .field("height", to_int(video.height))
            .field("framerate", to_fraction(video.frame_rate.unwrap_or((0, 1))))
            .field("pixel-aspect-ratio", to_fraction(video.pixel_aspect));
    }
    caps.build()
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
