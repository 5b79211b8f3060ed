use super::fields::unsupported;
use crate::media::{Codec, Format, Result, TextMarkup};

const WEB_VTT: &str = "application/x-subtitle-vtt";
const TTML: &str = "application/ttml+xml";
const TEXT: &str = "text/x-raw";

/// The subtitles that both elements handle, for pad templates.
pub fn subtitle_caps() -> gst::Caps {
    let text =
        gst::Structure::builder(TEXT).field("format", gst::List::new(["pango-markup", "utf8"]));
    [
        gst::Structure::new_empty(WEB_VTT),
        gst::Structure::new_empty(TTML),
        text.build(),
    ]
    .into()
}

pub(super) fn format(fields: &gst::StructureRef) -> Result<Format> {
    let markup = match (fields.name().as_str(), fields.get::<&str>("format")) {
        (TTML, _) => return Ok(Format::ttml()),
        (WEB_VTT, _) => TextMarkup::Native,
        (TEXT, Ok("pango-markup")) => TextMarkup::Pango,
        (TEXT, _) => TextMarkup::Plain,
        _ => return Err(unsupported(fields)),
    };
    Ok(Format::web_vtt("WEBVTT", markup))
}

pub(super) fn caps(format: &Format) -> gst::Caps {
    gst::Caps::new_empty_simple(if format.codec() == Codec::Ttml {
        TTML
    } else {
        WEB_VTT
    })
}
