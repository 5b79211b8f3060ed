use super::{codec_data, missing, positive, to_int, unsupported};
use crate::mp4::{Codec, Format, Result};

/// The audio that both elements handle, for pad templates.
pub fn audio_caps() -> gst::Caps {
    gst::Caps::builder("audio/mpeg")
        .field("mpegversion", gst::List::new([2, 4]))
        .field("stream-format", "raw")
        .build()
}

pub(super) fn format(fields: &gst::StructureRef, _first_frame: &[u8]) -> Result<Format> {
    if fields.name() != "audio/mpeg" {
        return Err(unsupported(fields));
    }
    let config = codec_data(fields).ok_or_else(|| missing(fields, "codec_data", "aacparse"))?;
    let stated = |name| positive(fields, name).unwrap_or(0);
    Format::new_audio(Codec::Aac, config, stated("rate"), stated("channels"))
}

pub(super) fn caps(format: &Format) -> gst::Caps {
    gst::Caps::builder("audio/mpeg")
        .field("mpegversion", 4)
        .field("stream-format", "raw")
        .field("framed", true)
        .field(
            "codec_data",
            gst::Buffer::from_slice(format.config().clone()),
        )
        .field_if_some("rate", format.audio().map(|audio| to_int(audio.rate)))
        .field_if_some(
            "channels",
            format.audio().map(|audio| to_int(audio.channels)),
        )
        .build()
}
