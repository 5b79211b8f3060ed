//! WebVTT as MP4 samples: one box for each cue that shows during the whole sample.

use std::ops::Range;

use bytes::{BufMut, Bytes};

use super::Cue;
use super::clock::{clock_time, parse_clock_time};
use super::cue::Text;
use super::markup::join_lines;
use crate::media::Result;
use crate::mp4::boxes::{BoxWriter, Boxes};
use crate::mp4::limits;
use crate::time::Nanos;

/// The sample that starts at `start`.
pub fn write<'a>(cues: impl Iterator<Item = &'a Cue>, start: Nanos) -> Bytes {
    let mut out = Vec::new();
    for cue in cues {
        let fits = out.len() + cue.size <= limits::WEB_VTT_SAMPLE_BYTES;
        let Some(text) = cue.text().filter(|_| fits) else {
            continue;
        };
        let retimed = text.retimed_payload(cue.shift);
        let current_time = retimed
            .as_ref()
            .map(|_| clock_time(start))
            .unwrap_or_default();
        let payload = retimed.as_ref().unwrap_or(&text.payload);
        out.put_box(b"vttc", |out| {
            for (kind, value) in [
                (b"iden", &text.id),
                (b"ctim", &current_time),
                (b"sttg", &text.settings),
                (b"payl", payload),
            ] {
                if !value.is_empty() {
                    out.put_box(kind, |out| out.put_slice(value.as_bytes()));
                }
            }
        });
    }
    if out.is_empty() {
        out.put_box(b"vtte", |_| {});
    }
    out.into()
}

/// The cues of a sample whose media time is `own_start`, placed at `span`.
pub fn read(sample: &[u8], own_start: Nanos, span: Range<Nanos>) -> Result<Vec<Cue>> {
    let mut cues = Vec::new();
    for vttc in Boxes::new(sample, 0).all_of(b"vttc") {
        let vttc = vttc?;
        // A blank line or an arrow would start another cue once this is text again.
        let field = |kind, separator| -> Result<String> {
            let text = vttc.child(kind)?.map(|mut found| found.text());
            Ok(join_lines(&text.unwrap_or_default(), separator).replace("-->", "--&gt;"))
        };
        let text = Text {
            id: field(b"iden", " ")?,
            settings: field(b"sttg", " ")?,
            payload: field(b"payl", "\n")?,
        };
        let shift = span.start - parse_clock_time(&field(b"ctim", "")?).unwrap_or(own_start);
        if !text.payload.is_empty() {
            cues.push(Cue {
                shift,
                ..Cue::web_vtt(span.start, span.end, text)
            });
        }
    }
    Ok(cues)
}
