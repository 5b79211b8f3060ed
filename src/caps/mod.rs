//! GStreamer caps to and from [`Format`], for both elements.

mod audio;
mod colour;
mod fields;
mod orientation;
mod subtitle;
mod video;

pub use audio::{audio_caps, conversion, convertible_audio_caps, mp3_caps};
use bytes::Bytes;
pub use orientation::{add_orientation_tag, orientation_from_tags};
pub use subtitle::subtitle_caps;
pub use video::video_caps;

use crate::media::codec::{av1, flac, opus};
use crate::media::{Codec, Error, Format, MediaKind, Result};

/// The format of a stream with these caps.
///
/// `first_frame` is the first buffer after the caps for which [`is_media`] holds; for video it
/// must be a keyframe. Some codecs state their configuration only there. Subtitles need none.
pub fn format_from_caps(caps: &gst::CapsRef, first_frame: &[u8]) -> Result<Format> {
    let fields = caps
        .structure(0)
        .ok_or_else(|| Error::new("the caps are empty"))?;
    match fields.name().split_once('/') {
        Some(("video", _)) => video::format(caps, fields, first_frame),
        Some(("audio", _)) => audio::format(fields, first_frame),
        _ => subtitle::format(fields),
    }
}

pub fn caps_from_format(format: &Format) -> gst::Caps {
    match format.kind() {
        MediaKind::Video => video::caps(format),
        MediaKind::Audio => audio::caps(format),
        MediaKind::Text => subtitle::caps(format),
    }
}

/// False for a buffer that is empty or only repeats the headers that are in the caps.
pub fn is_media(caps: &gst::CapsRef, payload: &[u8]) -> bool {
    let codec = caps.structure(0).and_then(audio::codec);
    holds_media(codec, payload)
}

/// A buffer's payload as MP4 stores it, or `None` if it holds no media.
pub fn sample_data(format: &Format, payload: Bytes) -> Option<Bytes> {
    let data = match format.codec() {
        Codec::Av1 => av1::to_sample(payload),
        _ => payload,
    };
    holds_media(Some(format.codec()), &data).then_some(data)
}

/// The `HEADER` flag cannot tell, because parsers also set it on keyframes.
fn holds_media(codec: Option<Codec>, payload: &[u8]) -> bool {
    match codec {
        Some(Codec::Flac) => flac::is_frame(payload),
        Some(Codec::Opus)
            if payload.starts_with(opus::HEAD_MAGIC) || payload.starts_with(opus::TAGS_MAGIC) =>
        {
            false
        }
        _ => !payload.is_empty(),
    }
}
