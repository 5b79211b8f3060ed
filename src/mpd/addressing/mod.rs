//! The segments of one Representation in one Period: their times, URLs and availability.
//!
//! Every form of addressing becomes a timeline, so each look-up is a binary search and no list of
//! segments is ever built. All `Nanos` are on the MPD timeline.

mod availability;
mod build;
#[cfg(test)]
mod tests;
mod window;

use std::ops::Range;
use std::sync::Arc;

pub use availability::Availability;
use url::Url;

use super::error::AddressError;
use super::interval::elapsed;
use super::template::Template;
use super::timeline::Slot;
use super::urls::{self, Query};
use super::{ByteRange, Interval, SegmentTimeline, TimelineEntry, UrlRange};
use crate::time::{Nanos, Ticks, Timescale};

/// What to request.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Resource {
    pub url: Url,
    pub range: Option<ByteRange>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    pub number: u64,
    /// In ticks of the media timeline: the value of `$Time$`.
    pub time: u64,
    /// In ticks, as the MPD states it.
    pub duration: u64,
    pub start: Nanos,
    /// Where durations are only nominal, a Period's last segment ends with the Period.
    pub end: Nanos,
}

/// One entry of a `sidx`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subsegment {
    pub time: u64,
    pub duration: u64,
    pub range: ByteRange,
}

#[derive(Clone, Debug)]
enum Media {
    Template(Arc<Template>),
    List(Arc<[UrlRange]>),
}

/// One of the places that have the Representation's files.
#[derive(Debug)]
struct Base {
    url: Url,
    /// The MPD that it was resolved against, and what that adds to requests.
    document: Arc<(Url, Query)>,
}

/// Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Addressing {
    bases: Arc<[Base]>,
    init: Option<UrlRange>,
    /// Where the `sidx` is, until it has been read.
    index: Option<UrlRange>,
    media: Media,

    span: Interval,
    scale: Timescale,
    /// The media time at the Period's start.
    offset: u64,
    timeline: SegmentTimeline,
    /// The timeline stands for `@duration`, so the media's own times may differ from it.
    nominal: bool,
    start_number: u64,
    end_number: Option<u64>,
    /// The positions that belong to the Period. It ends at `u64::MAX` if nothing bounds it.
    positions: Range<u64>,
    window: window::Window,
}

/// MPDs round their durations. What is left of a Period must be longer than this to need a segment.
const SLIVER: Nanos = Nanos::MILLISECOND;

impl Addressing {
    pub fn span(&self) -> Interval {
        self.span
    }

    pub fn timescale(&self) -> Timescale {
        self.scale
    }

    /// The media time at the Period's start.
    pub fn presentation_time_offset(&self) -> Ticks {
        Ticks::new(i64::try_from(self.offset).unwrap_or(i64::MAX), self.scale)
    }

    /// Places a media time, in any timescale, on the MPD timeline.
    pub fn presentation_time(&self, media: Ticks) -> Nanos {
        let offset = self.presentation_time_offset();
        // Subtracting ticks first keeps times exact that would not fit in nanoseconds.
        let whole = offset.floor(media.scale);
        let rest = offset.nanos() - media.scale.nanos(whole);
        self.span.start + media.scale.nanos(media.value.saturating_sub(whole)) - rest
    }

    /// Whether segments have one stated duration, and not each their own.
    pub fn is_nominal(&self) -> bool {
        self.nominal
    }

    /// How many BaseURLs there are to choose from: at least one, and the best is 0.
    pub fn base_count(&self) -> usize {
        self.bases.len()
    }

    /// The initialization segment. `None` if the media initializes itself.
    pub fn init(&self, base: usize) -> Result<Option<Resource>, AddressError> {
        self.init
            .as_ref()
            .map(|it| self.locate(it, base))
            .transpose()
    }

    /// The `sidx` to read for [`Self::set_index`]. Until then the whole file is one segment.
    pub fn index(&self, base: usize) -> Result<Option<Resource>, AddressError> {
        self.index
            .as_ref()
            .map(|it| self.locate(it, base))
            .transpose()
    }

    /// Divides a single file into the subsegments of its `sidx`, which become the segments.
    pub fn set_index(&mut self, subsegments: Vec<Subsegment>, scale: Timescale) {
        let entry = |it: &Subsegment| TimelineEntry {
            t: Some(it.time),
            d: it.duration,
            ..TimelineEntry::default()
        };
        let part = |it: &Subsegment| UrlRange {
            url: None,
            range: Some(it.range),
        };
        self.timeline = SegmentTimeline::new(subsegments.iter().map(entry).collect());
        self.media = Media::List(subsegments.iter().map(part).collect());
        self.offset = u64::try_from(self.presentation_time_offset().round(scale)).unwrap_or(0);
        self.scale = scale;
        self.nominal = false;
        self.index = None;
        self.positions = self.find_positions();
    }

    pub fn media(&self, segment: &Segment, base: usize) -> Result<Resource, AddressError> {
        match &self.media {
            Media::Template(template) => {
                let url = Some(template.expand(segment.number, segment.time));
                self.locate(&UrlRange { url, range: None }, base)
            }
            Media::List(urls) => {
                // By time, because the segment may come from an earlier MPD with a longer list.
                let slot = self.timeline.at_time(segment.time);
                let entry = slot.and_then(|slot| urls.get(usize::try_from(slot.position).ok()?));
                self.locate(entry.ok_or(AddressError::NoSuchSegment)?, base)
            }
        }
    }

    pub fn first(&self) -> Option<Segment> {
        self.segment(self.timeline.at_position(self.positions.start)?)
    }

    /// The last segment described. `None` if there is none, or no end to them.
    pub fn last(&self) -> Option<Segment> {
        if self.is_endless() {
            return None;
        }
        self.segment(self.timeline.before(self.positions.end)?)
    }

    /// Whether segments go on for ever, as far as this MPD says.
    pub fn is_endless(&self) -> bool {
        self.timeline.is_open() && self.positions.end == u64::MAX
    }

    /// Whether [`Self::last`] is the Period's last, so that no later MPD will list more.
    pub fn is_complete(&self) -> bool {
        if self.is_endless() {
            return false;
        }
        let reached = self.last().map_or(self.span.start, |last| last.end);
        let number = self.last().map(|last| last.number);
        !self.window.dynamic
            || self.span.end.is_some_and(|end| reached + SLIVER >= end)
            || self.end_number.is_some_and(|end| number >= Some(end))
    }

    /// The segment that holds a time, or else the next.
    pub fn at(&self, time: Nanos) -> Option<Segment> {
        // Segment times are rounded to nanoseconds; one more makes `at(segment.end)` the next.
        let slot = self.timeline.at_time(self.ticks_floor(time + Nanos(1)));
        match slot {
            Some(slot) if slot.position < self.positions.start => self.first(),
            _ => (slot.and_then(|slot| self.segment(slot)))
                .or_else(|| self.last())
                .filter(|segment| segment.end > time),
        }
    }

    pub fn by_number(&self, number: u64) -> Option<Segment> {
        let slot = self.timeline.at_number(number, self.start_number)?;
        self.segment(slot)
            .filter(|segment| segment.number == number)
    }

    /// The segment after one, which may come from an earlier MPD with the same media timeline.
    pub fn next(&self, segment: &Segment) -> Option<Segment> {
        let same = self.same_slot(segment);
        let slot = same.or_else(|| self.timeline.at_time(segment.time))?;
        let is_later = same.is_none() && slot.time > segment.time;
        let position = slot.position.checked_add((!is_later).into())?;
        self.segment(
            self.timeline
                .at_position(position.max(self.positions.start))?,
        )
    }

    /// Some packagers state a segment's time a little differently in each MPD.
    fn same_slot(&self, segment: &Segment) -> Option<Slot> {
        let wobble = segment.duration / 4;
        let times = [segment.time, segment.time.saturating_add(wobble)];
        let slots = times.into_iter().filter_map(|it| self.timeline.at_time(it));
        let distance = |slot: &Slot| slot.time.abs_diff(segment.time);
        slots
            .min_by_key(distance)
            .filter(|it| distance(it) <= wobble)
    }

    /// The segment that has the name which `segment` has in `other`, wherever it lies here.
    pub fn namesake(&self, other: &Self, segment: &Segment) -> Option<Segment> {
        match (&self.media, &other.media) {
            (Media::Template(template), _) if template.has_time() => self.segment(
                self.same_slot(segment)
                    .filter(|_| self.scale == other.scale)?,
            ),
            (Media::Template(template), _) if template.varies() => self.by_number(segment.number),
            (Media::List(urls), Media::List(others)) if self.is_listed() => {
                let position = other.timeline.at_time(segment.time)?.position;
                let name = others.get(usize::try_from(position).ok()?)?;
                let position = urls.iter().rposition(|it| it == name)?;
                self.segment(self.timeline.at_position(position as u64)?)
            }
            _ => None,
        }
    }

    /// Whether the MPD lists the segments that exist, and does not leave them to the clock.
    pub fn is_listed(&self) -> bool {
        match &self.media {
            Media::Template(_) => !self.nominal && !self.timeline.is_open(),
            Media::List(urls) => urls.first().is_none_or(|it| *it != UrlRange::default()),
        }
    }

    pub fn previous(&self, segment: &Segment) -> Option<Segment> {
        let position = self.timeline.end_position(segment.time);
        self.segment(self.timeline.before(position.min(self.positions.end))?)
    }

    fn segment(&self, slot: Slot) -> Option<Segment> {
        if !self.positions.contains(&slot.position) {
            return None;
        }
        let (mut start, mut end) = (self.place(slot.time), self.place(slot.end()));
        if self.nominal
            && slot.position + 1 == self.positions.end
            && let Some(period_end) = self.span.end
        {
            // `endNumber` may make the last segment longer than the rest, or squeeze one more in.
            let stretches = self.end_number.is_some() && period_end - end < end - start;
            if period_end < end || stretches {
                end = period_end;
                start = start.min(end);
            }
        }
        Some(Segment {
            number: slot.number(self.start_number),
            time: slot.time,
            duration: slot.duration,
            start,
            end,
        })
    }

    fn place(&self, ticks: u64) -> Nanos {
        self.span.start + elapsed(self.scale, self.offset, ticks)
    }

    fn ticks_floor(&self, time: Nanos) -> u64 {
        (self.offset).saturating_add_signed(self.scale.floor(time - self.span.start))
    }

    fn find_positions(&self) -> Range<u64> {
        let first = self.timeline.at_time(self.offset);
        let mut end = self.span.end.map_or(u64::MAX, |end| {
            let length = self.scale.ceil(end - self.span.start - SLIVER);
            match u64::try_from(length) {
                Ok(length @ 1..) => self
                    .timeline
                    .end_position(self.offset.saturating_add(length)),
                _ => 0,
            }
        });
        if let Some(number) = self.end_number {
            let after = self
                .timeline
                .at_number(number.saturating_add(1), self.start_number);
            let stated = after.map_or(u64::MAX, |slot| slot.position);
            // Real segments may start before their nominal time, so one more can fit the Period.
            let one_more = self.nominal && end > 0 && stated == end.saturating_add(1);
            end = if one_more { stated } else { end.min(stated) };
        }
        if let Media::List(urls) = &self.media {
            end = end.min(urls.len() as u64);
        }
        first.map_or(0..0, |slot| slot.position..end)
    }

    fn locate(&self, part: &UrlRange, base: usize) -> Result<Resource, AddressError> {
        let base = self.bases.get(base).ok_or(AddressError::NoSuchSegment)?;
        let (document, query) = &*base.document;
        let url = urls::resolve(document, &base.url, part.url.as_deref().unwrap_or_default())?;
        Ok(Resource {
            url: query.apply(url),
            range: part.range,
        })
    }
}
