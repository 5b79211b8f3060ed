use bytes::Bytes;

use super::fields::{bytes_of, codec_data, missing, positive, to_int, unsupported};
use crate::media::codec::{ac3, flac, mp3, opus};
use crate::media::{Codec, Error, Format, Result};

const CODECS: [(Codec, &str); 5] = [
    (Codec::Aac, "audio/mpeg"),
    (Codec::Opus, "audio/x-opus"),
    (Codec::Ac3, "audio/x-ac3"),
    (Codec::Eac3, "audio/x-eac3"),
    (Codec::Flac, "audio/x-flac"),
];

/// The audio that both elements handle, for pad templates.
pub fn audio_caps() -> gst::Caps {
    let structure = |(codec, name)| match codec {
        Codec::Aac => gst::Structure::builder(name)
            .field("mpegversion", gst::List::new([2, 4]))
            .field("stream-format", "raw")
            .build(),
        _ => gst::Structure::new_empty(name),
    };
    CODECS.map(structure).into()
}

/// The audio that only the source handles.
pub fn mp3_caps() -> gst::Caps {
    gst::Caps::builder("audio/mpeg")
        .field("mpegversion", 1)
        .build()
}

/// Audio that cameras and broadcasts often have, and that DASH players do not take: its caps, its
/// name, and the elements that decode it.
const CONVERTIBLE: [(&str, &str, &str); 5] = [
    ("audio/x-alaw", "G.711 A-law", "alawdec"),
    ("audio/x-mulaw", "G.711 µ-law", "mulawdec"),
    (
        "audio/mpeg, mpegversion=1",
        "MP2 or MP3",
        "mpegaudioparse ! mpg123audiodec",
    ),
    (
        "audio/mpeg, mpegversion={ 2, 4 }, stream-format=loas",
        "AAC in LATM",
        "aacparse ! avdec_aac_latm",
    ),
    ("audio/x-adpcm, layout=g726", "G.726", "avdec_g726"),
];

pub fn convertible_audio_caps() -> gst::Caps {
    let structures = CONVERTIBLE
        .iter()
        .filter_map(|row| row.0.parse::<gst::Structure>().ok());
    structures.collect()
}

/// What to do about these caps, if they are among [`convertible_audio_caps`].
pub fn conversion(caps: &gst::CapsRef) -> Option<String> {
    let fields = caps.structure(0)?;
    let matches = |known: gst::Structure| {
        known.can_intersect(fields) && known.fields().all(|name| fields.has_field(name))
    };
    let (_, name, decoder) = CONVERTIBLE
        .iter()
        .find(|row| row.0.parse().is_ok_and(matches))?;
    Some(format!(
        "{name} cannot be packaged; put {decoder} ! audioconvert ! audioresample ! avenc_aac before the sink"
    ))
}

pub(super) fn codec(fields: &gst::StructureRef) -> Option<Codec> {
    let (codec, _) = CODECS
        .into_iter()
        .find(|(_, name)| fields.name() == *name)?;
    Some(codec).filter(|_| positive(fields, "mpegversion") != Some(1))
}

pub(super) fn format(fields: &gst::StructureRef, first_frame: &[u8]) -> Result<Format> {
    let codec = codec(fields).ok_or_else(|| unsupported(fields))?;
    let config = match codec {
        Codec::Opus => opus_config(fields)?.to_bytes(),
        Codec::Ac3 => ac3::config_from_frame(first_frame)?,
        Codec::Eac3 => ac3::enhanced_config_from_frames(first_frame)?,
        Codec::Flac => {
            // `qtdemux` gives the marker a header of its own.
            let header = headers(fields).find(|it| it[..] != *b"fLaC");
            let lack = || missing(fields, "streamheader", "flacparse");
            flac::config_from_header(&header.ok_or_else(lack)?)?
        }
        _ => codec_data(fields).ok_or_else(|| missing(fields, "codec_data", "aacparse"))?,
    };
    let stated = |name| positive(fields, name).unwrap_or(0);
    Format::new_audio(codec, config, stated("rate"), stated("channels"))
}

fn headers(fields: &gst::StructureRef) -> impl Iterator<Item = Bytes> {
    let all = fields.get::<gst::ArrayRef>("streamheader").ok();
    let all = all.map_or(&[][..], |it| it.as_slice()).iter();
    all.filter_map(|it| bytes_of(it.get::<&gst::BufferRef>().ok()?))
}

/// From RTP and MPEG-TS, Opus comes with no header and only these fields.
fn opus_config(fields: &gst::StructureRef) -> Result<opus::Config> {
    if let Some(head) = headers(fields).next() {
        return opus::Config::from_head(&head);
    }
    let byte = |value: i32| {
        u8::try_from(value)
            .map_err(|_| Error::new(format!("{value} is out of range in the caps {fields}")))
    };
    let field = |name, default| fields.get(name).map_or(Ok(default), byte);
    let mapping = fields.get::<gst::ArrayRef>("channel-mapping");
    let mapping = mapping
        .iter()
        .flat_map(|mapping| mapping.iter())
        .filter_map(|index| index.get().ok());
    Ok(opus::Config {
        channels: field("channels", 2)?,
        pre_skip: 0,
        input_rate: positive(fields, "rate").unwrap_or(opus::RATE),
        gain: 0,
        family: field("channel-mapping-family", 0)?,
        streams: field("stream-count", 1)?,
        coupled_streams: field("coupled-count", 0)?,
        mapping: mapping.map(byte).collect::<Result<_>>()?,
    })
}

pub(super) fn caps(format: &Format) -> gst::Caps {
    let row = CODECS
        .into_iter()
        .chain([(Codec::Mp3, "audio/mpeg")])
        .find(|(codec, _)| *codec == format.codec());
    let (Some((codec, name)), Some(audio)) = (row, format.audio()) else {
        return gst::Caps::new_empty();
    };
    let mut fields = gst::Structure::builder(name)
        .field("rate", to_int(audio.rate))
        .field("channels", to_int(audio.channels))
        .field("framed", true)
        .build();
    let config = format.config();
    match codec {
        Codec::Aac => {
            fields.set("mpegversion", 4);
            fields.set("stream-format", "raw");
            fields.set("codec_data", gst::Buffer::from_slice(config.clone()));
        }
        Codec::Mp3 => {
            let (version, layer) = mp3::version_and_layer(config);
            fields.set("mpegversion", 1);
            fields.set("mpegaudioversion", i32::from(version));
            fields.set("layer", i32::from(layer));
            fields.set("parsed", true);
        }
        Codec::Opus => {
            if let Ok(config) = opus::Config::read(config) {
                describe_opus(&mut fields, &config);
            }
        }
        Codec::Flac => set_headers(&mut fields, flac::stream_headers(config)),
        _ => fields.set("alignment", "frame"),
    }
    fields.into()
}

fn describe_opus(fields: &mut gst::Structure, config: &opus::Config) {
    fields.set("channel-mapping-family", i32::from(config.family));
    fields.set("stream-count", i32::from(config.streams));
    fields.set("coupled-count", i32::from(config.coupled_streams));
    if config.family != 0 {
        fields.set(
            "channel-mapping",
            gst::Array::new(config.mapping.iter().map(|&index| i32::from(index))),
        );
    }
    // No vendor and no comment.
    let tags = [opus::TAGS_MAGIC, &[0; 8]].concat();
    set_headers(fields, [config.to_head(), tags.into()]);
}

fn set_headers(fields: &mut gst::Structure, headers: [Bytes; 2]) {
    let buffers = headers.map(|header| {
        let mut buffer = gst::Buffer::from_slice(header);
        buffer.make_mut().set_flags(gst::BufferFlags::HEADER);
        buffer
    });
    fields.set("streamheader", gst::Array::new(buffers));
}
