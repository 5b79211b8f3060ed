use bytes::Bytes;

use super::{AUDIO_FIELDS, PLAIN_FIELDS, VISUAL_FIELDS};
use crate::media::codec::{aac, mp3};
use crate::media::{
    Codec, Colour, ContentLight, Error, Format, FourCc, MasteringDisplay, MediaKind, Protection,
    Result, SystemData, TextMarkup, VideoFormat,
};
use crate::mp4::boxes::BoxReader;
use crate::mp4::protection::read_sinf;

/// Why a track cannot be played. The other tracks of its file may still be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unplayable {
    #[error("it is encrypted with the scheme '{0}', and only cenc and cbcs are supported")]
    Scheme(FourCc),
    #[error("its codec, '{0}', is not supported")]
    Unsupported(FourCc),
    #[error(transparent)]
    Invalid(#[from] Error),
}

/// `systems` are the `pssh` boxes of its `moov`.
pub fn read_entry(entry: BoxReader, systems: &[SystemData]) -> Result<Format, Unplayable> {
    let kind = match &entry.kind.0 {
        b"encv" => MediaKind::Video,
        b"enca" => MediaKind::Audio,
        _ => return read_as(entry.kind, entry),
    };
    let sinf = read_sinf(at_children(entry, kind)?.required(b"sinf")?)?;
    let protection = Protection {
        systems: systems.to_vec(),
        ..sinf.protection.map_err(Unplayable::Scheme)?
    };
    Ok(read_as(sinf.original, entry)?.with_protection(Some(protection)))
}

fn read_as(kind: FourCc, entry: BoxReader) -> Result<Format, Unplayable> {
    let codec = Codec::ALL
        .into_iter()
        .find(|codec| *codec.entry_type() == kind.0)
        .ok_or(Unplayable::Unsupported(kind))?;
    Ok(match codec.kind() {
        MediaKind::Video => read_video(codec, entry)?,
        MediaKind::Audio => read_audio(codec, entry)?,
        MediaKind::Text if codec == Codec::Ttml => Format::ttml(),
        MediaKind::Text => {
            let header = at_children(entry, MediaKind::Text)?
                .child(b"vttC")?
                .map(|mut config| config.text());
            let header = header.filter(|header| header.starts_with("WEBVTT"));
            Format::web_vtt(header.as_deref().unwrap_or("WEBVTT"), TextMarkup::Native)
        }
    })
}

/// The peak bit rate, if the entry states one.
pub fn read_bandwidth(entry: BoxReader, kind: MediaKind) -> Option<u64> {
    let mut btrt = at_children(entry, kind).ok()?.child(b"btrt").ok()??;
    btrt.take(4).ok()?;
    let rate = btrt.u32().ok()?.max(btrt.u32().ok()?);
    (rate != 0).then_some(rate.into())
}

/// The entry, with its fixed fields skipped.
fn at_children(mut entry: BoxReader, kind: MediaKind) -> Result<BoxReader> {
    entry.take(match kind {
        MediaKind::Video => VISUAL_FIELDS,
        MediaKind::Audio => AUDIO_FIELDS,
        MediaKind::Text => PLAIN_FIELDS,
    })?;
    if &entry.kind.0 == b"stpp" {
        for _namespace_schema_and_types in 0..3 {
            entry.text();
        }
    }
    Ok(entry)
}

fn read_video(codec: Codec, mut entry: BoxReader) -> Result<Format> {
    let boxes = at_children(entry, MediaKind::Video)?;
    entry.take(24)?;
    let mut video = VideoFormat::new(entry.u16()?.into(), entry.u16()?.into());
    let config = boxes.required(codec.config_type())?;
    // These boxes only refine the picture, so a damaged one is no reason to refuse the track.
    for child in boxes.children().flatten() {
        read_picture_box(child, &mut video).ok();
    }
    Format::new_video(codec, Bytes::copy_from_slice(config.rest()), video)
        .map_err(|error| config.blame(error))
}

fn read_picture_box(mut child: BoxReader, video: &mut VideoFormat) -> Result<()> {
    let kind = child.kind;
    match &kind.0 {
        b"pasp" => video.pixel_aspect = (child.u32()?, child.u32()?),
        b"colr" if matches!(&child.array()?, b"nclx" | b"nclc") => {
            video.colour = Some(Colour {
                primaries: child.u16()?,
                transfer: child.u16()?,
                matrix: child.u16()?,
                full_range: child.u8().is_ok_and(|flags| flags & 0x80 != 0),
            });
        }
        b"mdcv" => {
            video.mastering_display = Some(MasteringDisplay {
                green: (child.u16()?, child.u16()?),
                blue: (child.u16()?, child.u16()?),
                red: (child.u16()?, child.u16()?),
                white: (child.u16()?, child.u16()?),
                max_luminance: child.u32()?,
                min_luminance: child.u32()?,
            });
        }
        b"clli" => {
            video.content_light = Some(ContentLight {
                max_content: child.u16()?,
                max_frame_average: child.u16()?,
            });
        }
        _ => {}
    }
    Ok(())
}

fn read_audio(codec: Codec, mut entry: BoxReader) -> Result<Format> {
    let config = at_children(entry, MediaKind::Audio)?.required(codec.config_type())?;
    entry.take(16)?;
    let channels = entry.u16()?;
    entry.take(6)?;
    let rate = entry.u16()?;
    let blame = |error| config.blame(error);
    let record = match codec {
        Codec::Aac => aac::read_esds(config.rest()).map_err(blame)?,
        _ => Some(config.rest()),
    };
    let (codec, record) = match record {
        Some(record) => (codec, Bytes::copy_from_slice(record)),
        None => (Codec::Mp3, mp3::assumed_config(rate.into())),
    };
    Format::new_audio(codec, record, rate.into(), channels.into()).map_err(blame)
}
