//! WebVTT as text.

use bytes::Bytes;

use super::Cue;
use super::clock::{clock_time, parse_clock_time};
use super::cue::Text;
use super::markup::{enclosed, with_fewer_entities};
use crate::time::Nanos;

pub const SIGNATURE: &str = "WEBVTT";
const ARROW: &str = "-->";

impl Text {
    /// The payload with its inner timestamps moved, if it has any.
    pub fn retimed_payload(&self, shift: Nanos) -> Option<String> {
        let mut out = String::new();
        let mut copied = 0;
        for (at, _) in self.payload.match_indices('<') {
            if let Some(tag) = enclosed(self.payload.get(at..)?, '<', '>')
                && let Some(time) = parse_clock_time(tag)
            {
                out.extend([self.payload.get(copied..=at)?, &clock_time(time + shift)]);
                copied = at + 1 + tag.len();
            }
        }
        (copied != 0).then(|| out + self.payload.get(copied..).unwrap_or_default())
    }
}

/// The cues of a file or a part of one. As the format demands, what is no cue is passed over.
pub fn read(text: &str) -> impl Iterator<Item = Cue> {
    let mut lines = text.lines().peekable();
    let mut previous = "";
    std::iter::from_fn(move || {
        loop {
            let line = lines.next()?;
            let id = std::mem::replace(&mut previous, line);
            let Some((start, end, settings)) = read_timing(line) else {
                continue;
            };
            previous = "";
            let payload: Vec<_> = std::iter::from_fn(|| {
                lines.next_if(|line| !line.trim().is_empty() && !line.contains(ARROW))
            })
            .collect();
            let id = if id.starts_with(SIGNATURE) || id.contains(ARROW) {
                ""
            } else {
                id
            };
            let text = Text {
                id: id.trim().into(),
                settings: settings.into(),
                payload: payload.join("\n").trim_end().into(),
            };
            if !text.payload.is_empty() {
                return Some(Cue::web_vtt(start, end, text));
            }
        }
    })
}

fn read_timing(line: &str) -> Option<(Nanos, Nanos, &str)> {
    let (start, rest) = line.split_once(ARROW)?;
    let rest = rest.trim();
    let (end, settings) = rest.split_once([' ', '\t']).unwrap_or((rest, ""));
    // Files made from SubRip often keep its comma.
    let time = |text: &str| parse_clock_time(&text.trim().replace(',', "."));
    Some((time(start)?, time(end)?, settings.trim()))
}

/// A whole file, or `None` for no cues.
pub fn write(cues: &[Cue]) -> Option<Bytes> {
    cues.first()?
        .text()
        .map(|_| write_with("", cues, with_fewer_entities))
}

/// A whole file, in which `header` follows the signature, and each payload is as `spell` has it.
pub fn write_with(header: &str, cues: &[Cue], spell: fn(&str) -> String) -> Bytes {
    let mut out = format!("{SIGNATURE}{header}\n\n");
    for (cue, text) in cues.iter().filter_map(|it| Some((it, it.text()?))) {
        if !text.id.is_empty() {
            out.extend([&text.id, "\n"]);
        }
        let timing = format!(
            "{} {ARROW} {} {}",
            clock_time(cue.start),
            clock_time(cue.end),
            text.settings
        );
        let retimed = text.retimed_payload(cue.shift);
        let payload = spell(retimed.as_ref().unwrap_or(&text.payload));
        out.extend([timing.trim_end(), "\n", &payload, "\n\n"]);
    }
    out.into()
}
