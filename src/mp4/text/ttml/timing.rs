//! When the elements of a TTML body show.
//!
//! A time in TTML counts from the parent's begin, but many players take it as absolute. The two
//! agree when only one level has times, so these are moved down to the paragraphs, or to the spans
//! of a paragraph that has nothing else.

use std::ops::Range;

use crate::mp4::text::clock::{clock_time, parse_clock_time, parse_decimal};
use crate::time::Nanos;
use crate::xml::{Element, Node};

const TIMES: [&str; 3] = ["begin", "end", "dur"];

/// The body, `shift` later and with only what shows within `window`, and when that is.
pub fn cut_body(
    root: &Element,
    shift: Nanos,
    window: Range<Nanos>,
) -> Option<(Element, Range<Nanos>)> {
    let mut cutter = Cutter {
        units: Units::of(root),
        window,
        shown: None,
    };
    let body = root.child("body")?;
    let active = cutter.units.interval(body, shift, Nanos::MAX);
    Some((cutter.cut(body, active, None)?, cutter.shown?))
}

/// Frames and ticks in so many seconds.
struct Units {
    frames: (i64, i64),
    ticks: (i64, i64),
}

impl Units {
    fn of(root: &Element) -> Self {
        let numbers = |name| {
            let words = root.attribute(name).unwrap_or_default().split_whitespace();
            words
                .filter_map(|word| word.parse::<u32>().ok())
                .filter(|&number| number != 0)
                .map(i64::from)
        };
        let rate = numbers("frameRate").next();
        let mut multiplier = numbers("frameRateMultiplier");
        let (numerator, denominator) = multiplier.next().zip(multiplier.next()).unwrap_or((1, 1));
        let frames = (rate.unwrap_or(30).saturating_mul(numerator), denominator);
        let ticks = numbers("tickRate").next().map(|rate| (rate, 1));
        Self {
            frames,
            ticks: ticks.or(rate.map(|_| frames)).unwrap_or((1, 1)),
        }
    }

    fn parse(&self, text: &str) -> Option<Nanos> {
        let count = |text, (count, seconds): (i64, i64)| {
            let (whole, fraction) = str::split_once(text, '.').unwrap_or((text, "0"));
            let fraction =
                parse_decimal(&format!("0.{fraction}"), Nanos::from_secs(seconds))? / count;
            Some(Nanos::from_secs(seconds).scale(whole.parse().ok()?, count) + fraction)
        };
        let text = text.trim();
        let (number, metric) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        match metric {
            "h" => parse_decimal(number, Nanos::from_secs(3600)),
            "m" => parse_decimal(number, Nanos::from_secs(60)),
            "s" => parse_decimal(number, Nanos::SECOND),
            "ms" => parse_decimal(number, Nanos::MILLISECOND),
            "f" => count(number, self.frames),
            "t" => count(number, self.ticks),
            _ => parse_clock_time(text).or_else(|| {
                let (seconds, frames) = text.rsplit_once(':')?;
                Some(parse_clock_time(seconds)? + count(frames.split('.').next()?, self.frames)?)
            }),
        }
    }

    /// When an element is active, given the time that it counts from and its parent's end.
    fn interval(&self, element: &Element, origin: Nanos, limit: Nanos) -> Range<Nanos> {
        let [begin, end, duration] =
            TIMES.map(|name| element.attribute(name).and_then(|text| self.parse(text)));
        let begin = origin + begin.unwrap_or_default();
        let ends = [
            end.map(|end| origin + end),
            duration.map(|duration| begin + duration),
        ];
        begin..ends.into_iter().flatten().fold(limit, Nanos::min)
    }
}

struct Cutter {
    units: Units,
    window: Range<Nanos>,
    shown: Option<Range<Nanos>>,
}

impl Cutter {
    /// `timed_from` is the new begin of the nearest ancestor that has been given times.
    fn cut(
        &mut self,
        element: &Element,
        active: Range<Nanos>,
        timed_from: Option<Nanos>,
    ) -> Option<Element> {
        let shown = active.start.max(self.window.start)..active.end.min(self.window.end);
        if shown.is_empty() {
            return None;
        }
        let mut out = Element {
            name: element.name.clone(),
            attributes: element.attributes.clone(),
            ..Element::default()
        };
        out.attributes
            .retain(|it| !TIMES.contains(&&*it.name.local) && it.name.local != "timeContainer");
        let gets_times = match timed_from {
            Some(_) => has_times(element),
            None => !is_container(element),
        };
        if gets_times {
            let origin = timed_from.unwrap_or_default();
            let end = (shown.end != Nanos::MAX).then(|| clock_time(shown.end - origin));
            out = out
                .with("begin", clock_time(shown.start - origin))
                .with_some("end", end);
            let all = self.shown.take().unwrap_or(shown.clone());
            self.shown = Some(all.start.min(shown.start)..all.end.max(shown.end));
        }
        let timed_from = if gets_times {
            Some(shown.start)
        } else {
            timed_from
        };
        let in_sequence = element.attribute("timeContainer") == Some("seq");
        let mut origin = active.start;
        let mut has_content = timed_from.is_some();
        for node in &element.nodes {
            match node {
                Node::Element(child) if is_timeable(child) => {
                    let interval = self.units.interval(child, origin, active.end);
                    origin = if in_sequence { interval.end } else { origin };
                    let child = self.cut(child, interval, timed_from);
                    has_content |= child.is_some();
                    out.nodes.extend(child.map(Node::Element));
                }
                Node::Text(_) if matches!(element.local(), "body" | "div") => {}
                other => out.nodes.push(other.clone()),
            }
        }
        has_content.then_some(out)
    }
}

fn is_timeable(element: &Element) -> bool {
    matches!(element.local(), "div" | "p" | "span" | "set" | "image")
}

fn has_times(element: &Element) -> bool {
    TIMES.iter().any(|name| element.attribute(name).is_some())
}

/// It shows nothing of its own, so its times can go to its children.
fn is_container(element: &Element) -> bool {
    match element.local() {
        "body" | "div" => element.attribute("backgroundImage").is_none(),
        "p" => element.text().is_empty() && element.children("span").any(has_times),
        _ => false,
    }
}
