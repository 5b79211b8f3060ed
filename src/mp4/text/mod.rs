//! Subtitles: GStreamer's buffers to MP4 samples (ISO/IEC 14496-30), and back.
//!
//! WebVTT and TTML state their times inside the text. Whoever moves a buffer to another timeline
//! therefore says where it was (`own_start`) and where it is to be (`start`).

mod clock;
mod cue;
mod markup;
#[cfg(test)]
mod tests;
mod ttml;
mod vtt;
mod wvtt;

use bytes::Bytes;
pub use cue::Cue;

use self::cue::Text;
use super::limits;
use crate::media::{Codec, Error, Format, Result, Sample, TextMarkup};
use crate::time::{Nanos, Timescale};
use crate::xml;

/// How long plain text stays when its buffer has no duration.
const DEFAULT_DURATION: Nanos = Nanos::from_secs(5);

/// A whole WebVTT or TTML document, as `subparse` and `ttmlparse` take it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TextBuffer {
    pub start: Nanos,
    pub end: Nanos,
    pub data: Bytes,
}

/// The cues in a buffer whose timestamp is `own_start`, on a timeline where it lasts from `start`
/// to `end`. The buffer may hold a header, some cues or a whole file.
pub fn cues_from_buffer(
    format: &Format,
    data: &[u8],
    own_start: Nanos,
    start: Nanos,
    end: Option<Nanos>,
) -> Result<Vec<Cue>> {
    let shift = start - own_start;
    let end = end.filter(|&end| end > start);
    let mut cues = match (format.codec(), format.markup()) {
        (Codec::Ttml, _) => Vec::from_iter(ttml::read(
            checked(data)?,
            shift,
            end.map(|end| start..end),
        )?),
        (_, Some(TextMarkup::Native)) => vtt::read(&decode(data)?)
            .map(|cue| cue.shifted(shift))
            .collect(),
        (_, markup) => {
            let text = String::from_utf8_lossy(checked(data)?);
            let payload = markup::to_web_vtt(&text, markup == Some(TextMarkup::Pango));
            if payload.is_empty() {
                return Ok(Vec::new());
            }
            let text = Text {
                payload,
                ..Text::default()
            };
            let end = end.unwrap_or(start + DEFAULT_DURATION);
            vec![Cue::web_vtt(start, end, text)]
        }
    };
    cues.retain(|cue| cue.end > cue.start);
    Ok(cues)
}

/// Samples that cover `from..to` with no hole, and show the parts of the cues that lie in it.
pub fn samples_for(
    format: &Format,
    cues: &[Cue],
    from: Nanos,
    to: Nanos,
    timescale: Timescale,
) -> Vec<Sample> {
    let cues: Vec<_> = cues
        .iter()
        .filter(|cue| cue.start < to && cue.end > from)
        .collect();
    let (first, last) = (timescale.round(from), timescale.round(to));
    if last <= first {
        return Vec::new();
    }
    let mut cuts = vec![first, last];
    // One TTML document spans everything, because some players read only one in a segment.
    if format.codec() != Codec::Ttml {
        cuts.extend(
            cues.iter()
                .flat_map(|cue| [cue.start, cue.end])
                .map(|time| timescale.round(time).clamp(first, last)),
        );
        cuts.sort_unstable();
        cuts.dedup();
    }
    let mut samples = Vec::new();
    for (&start, &end) in cuts.iter().zip(cuts.iter().skip(1)) {
        let data = match format.codec() {
            Codec::Ttml => ttml::write(&cues, from..to),
            _ => {
                let showing = |cue: &&Cue| {
                    timescale.round(cue.start) <= start && timescale.round(cue.end) >= end
                };
                wvtt::write(
                    cues.iter()
                        .copied()
                        .filter(showing)
                        .take(limits::SIMULTANEOUS_CUES),
                    timescale.nanos(start),
                )
            }
        };
        // A span that is too long for one sample's 32 bits takes several.
        let mut decode_time = start;
        while decode_time < end {
            let duration = u32::try_from(end.abs_diff(decode_time)).unwrap_or(u32::MAX);
            samples.push(Sample {
                decode_time,
                duration,
                composition_offset: 0,
                sync: true,
                data: data.clone(),
                protection: None,
            });
            decode_time += i64::from(duration);
        }
    }
    samples
}

/// The buffer for a sample whose media time is `own_start`, on a timeline where it lasts from
/// `start` to `end`. `None` if the sample shows nothing.
pub fn buffer_from_sample(
    format: &Format,
    data: &[u8],
    own_start: Nanos,
    start: Nanos,
    end: Nanos,
) -> Result<Option<TextBuffer>> {
    let data = match format.codec() {
        Codec::Ttml => {
            let cue = ttml::read(checked(data)?, start - own_start, Some(start..end))?;
            cue.and_then(|cue| ttml::write_for_parser(&cue, start..end))
        }
        _ => vtt::write(&wvtt::read(checked(data)?, own_start, start..end)?),
    };
    Ok(data.map(|data| TextBuffer { start, end, data }))
}

/// The WebVTT file with which HLS shows the same as these samples, at the same media times.
pub fn hls_file(samples: &[Sample], timescale: Timescale) -> Bytes {
    let (mut cues, mut showing) = (Vec::<Cue>::new(), Vec::<usize>::new());
    for sample in samples {
        let [start, end] = [sample.decode_time, sample.end()].map(|it| timescale.nanos(it));
        let before = std::mem::take(&mut showing);
        for cue in wvtt::read(&sample.data, start, start..end).unwrap_or_default() {
            let same = |&index: &usize| cues.get(index).is_some_and(|it| it.content == cue.content);
            let index = before.iter().copied().find(same).unwrap_or(cues.len());
            match cues.get_mut(index) {
                Some(earlier) => earlier.end = end,
                None => cues.push(cue),
            }
            showing.push(index);
        }
    }
    let header = "\nX-TIMESTAMP-MAP=LOCAL:00:00:00.000,MPEGTS:0";
    vtt::write_with(header, &cues, str::to_owned)
}

/// Reads a WebVTT or TTML file into buffers in the order of their start, `shift` later.
pub fn read_sidecar(file: &[u8], shift: Nanos) -> Result<(Format, Vec<TextBuffer>)> {
    let buffer = |cue: &Cue, data| TextBuffer {
        start: cue.start.max(Nanos::ZERO),
        end: cue.end,
        data,
    };
    if xml::root_name(checked(file)?).is_some() {
        let cue = ttml::read(file, shift, None)?;
        let buffer = cue.and_then(|cue| {
            Some(buffer(
                &cue,
                ttml::write_for_parser(&cue, cue.start.max(Nanos::ZERO)..cue.end)?,
            ))
        });
        return Ok((Format::ttml(), Vec::from_iter(buffer)));
    }
    let text = decode(file)?;
    if !text.trim_start().starts_with(vtt::SIGNATURE) {
        return Err(Error::new(
            "this is neither TTML nor WebVTT, which starts with \"WEBVTT\"",
        ));
    }
    let mut cues: Vec<_> = vtt::read(&text).map(|cue| cue.shifted(shift)).collect();
    cues.retain(|cue| cue.end > cue.start.max(Nanos::ZERO));
    cues.sort_by_key(|cue| cue.start);
    let buffers = cues
        .chunks(1)
        .filter_map(|cue| Some(buffer(cue.first()?, vtt::write(cue)?)));
    Ok((
        Format::web_vtt(vtt::SIGNATURE, TextMarkup::Native),
        buffers.collect(),
    ))
}

fn checked(data: &[u8]) -> Result<&[u8]> {
    match data.len() {
        size if size > limits::SUBTITLE_BYTES => Err(Error::new(format!(
            "{size} bytes of subtitles pass the limit of {}",
            limits::SUBTITLE_BYTES
        ))),
        _ => Ok(data),
    }
}

fn decode(data: &[u8]) -> Result<String> {
    let text = xml::decode(checked(data)?, &mut xml::Warnings::default());
    text.map(|text| text.replace('\0', ""))
        .map_err(|error| Error::new(format!("WebVTT: {error}")))
}
