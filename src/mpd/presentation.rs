//! An MPD together with its URL, and with its Periods placed on the timeline.

use std::sync::Arc;

use url::Url;

use super::interval::{Interval, elapsed};
use super::urls::{self, Query};
use super::{AddressError, Addressing, Event, EventStream, Mpd};
use crate::time::{Nanos, Timescale, WallTime};

/// An MPD event with its place on the MPD timeline.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimedEvent<'a> {
    pub stream: &'a EventStream,
    pub event: &'a Event,
    pub start: Nanos,
    pub duration: Option<Nanos>,
}

/// Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Presentation {
    mpd: Arc<Mpd>,
    url: Url,
    /// Further places that have the same MPD, and the same files relative to it.
    fallbacks: Arc<[Url]>,
    spans: Arc<[Option<Interval>]>,
    forward_query: bool,
}

impl Presentation {
    /// `url` is where the MPD came from, after any redirect.
    pub fn new(mpd: Mpd, url: Url) -> Self {
        Self {
            spans: mpd.period_spans().into(),
            mpd: Arc::new(mpd),
            url,
            fallbacks: Arc::default(),
            forward_query: false,
        }
    }

    /// Whether the query of the MPD's URL is repeated on requests to the same origin.
    pub fn forward_query(mut self, forward: bool) -> Self {
        self.forward_query = forward;
        self
    }

    /// Media can also be had relative to these URLs, after all BaseURLs of the MPD's own.
    pub fn with_fallbacks(mut self, urls: impl IntoIterator<Item = Url>) -> Self {
        self.fallbacks = urls.into_iter().collect();
        self
    }

    /// The same, with `change` made to its MPD.
    pub fn edited(mut self, change: impl FnOnce(&mut Mpd)) -> Self {
        change(Arc::make_mut(&mut self.mpd));
        self.spans = self.mpd.period_spans().into();
        self
    }

    pub fn mpd(&self) -> &Mpd {
        &self.mpd
    }

    pub fn url(&self) -> &Url {
        &self.url
    }

    /// `None` for a Period that is announced early, with no start yet.
    pub fn span(&self, period: usize) -> Option<Interval> {
        *self.spans.get(period)?
    }

    /// The Period that holds a time, or else the next. Empty Periods are passed over.
    pub fn period_at(&self, time: Nanos) -> Option<usize> {
        let open_after = |span: Interval| span.end.is_none_or(|end| end > time.max(span.start));
        self.spans
            .iter()
            .position(|span| span.is_some_and(open_after))
    }

    /// Where the last Period ends. A dynamic MPD may still add another.
    pub fn end(&self) -> Option<Nanos> {
        (*self.spans.last()?)?.end
    }

    /// Resolves a URL that the MPD names for something other than media, such as a clock.
    pub fn resolve(&self, reference: &str) -> Result<Url, AddressError> {
        self.resolve_for("other", reference)
    }

    /// Where to fetch the MPD next. Unusable ones are left out.
    pub fn locations(&self) -> Vec<Url> {
        let stated = self.mpd.locations.iter().filter(|it| !it.is_empty());
        stated
            .filter_map(|it| self.resolve_for("mpd", it).ok())
            .collect()
    }

    /// Where to fetch the difference to the next MPD, and until when.
    pub fn patch_location(&self) -> Option<(Url, WallTime)> {
        let published = self.mpd.publish_time.filter(|_| self.mpd.dynamic)?;
        let mut stated = self
            .mpd
            .patch_locations
            .iter()
            .filter(|it| !it.url.is_empty());
        stated.find_map(|it| {
            let until = it.ttl.map_or(WallTime::MAX, |ttl| published + ttl.0);
            Some((self.resolve_for("mpdpatch", &it.url).ok()?, until))
        })
    }

    fn resolve_for(&self, request: &str, reference: &str) -> Result<Url, AddressError> {
        let properties =
            (self.mpd.essential_properties.iter()).chain(&self.mpd.supplemental_properties);
        let query = Query::new(&self.url, self.forward_query, request, properties)?;
        Ok(query.apply(urls::resolve(&self.url, &self.url, reference)?))
    }

    /// The events of a Period's EventStreams, in the order written.
    pub fn events(&self, period: usize) -> impl Iterator<Item = TimedEvent<'_>> {
        let placed = self.mpd.periods.get(period).zip(self.span(period));
        placed.into_iter().flat_map(|(period, span)| {
            period.event_streams.iter().flat_map(move |stream| {
                let scale = stream.timescale.unwrap_or(Timescale::SECONDS);
                let offset = stream.presentation_time_offset.unwrap_or(0);
                stream.events.iter().map(move |event| TimedEvent {
                    stream,
                    event,
                    start: span.start + elapsed(scale, offset, event.presentation_time),
                    duration: event.duration.map(|ticks| elapsed(scale, 0, ticks)),
                })
            })
        })
    }

    /// How to find the segments of a Representation, given by its indices.
    pub fn addressing(
        &self,
        period: usize,
        set: usize,
        representation: usize,
    ) -> Result<Addressing, AddressError> {
        let levels = || {
            let period = self.mpd.periods.get(period)?;
            let set = period.adaptation_sets.get(set)?;
            Some((period, set, set.representations.get(representation)?))
        };
        let levels = levels().ok_or(AddressError::NoSuchRepresentation)?;
        let span = self.span(period).ok_or(AddressError::PeriodHasNoStart)?;
        let documents = std::iter::once(&self.url).chain(self.fallbacks.iter());
        Addressing::new(&self.mpd, documents, self.forward_query, span, levels)
    }
}

impl Mpd {
    /// Each Period's span, or `None` while its start is unknown.
    pub fn period_spans(&self) -> Vec<Option<Interval>> {
        // In a dynamic MPD, a first Period with no start is strictly one that is announced early.
        // Encoders that leave it out mean zero, and players take it so.
        let mut implied = Some(Nanos::ZERO);
        let mut spans = Vec::with_capacity(self.periods.len());
        for period in &self.periods {
            let start = period.start.or(implied);
            // A remote Period is not fetched, so it takes no time unless the MPD says how much.
            let is_void = period.href.is_some() && period.adaptation_sets.is_empty();
            let duration = period.duration.or(is_void.then_some(Nanos::ZERO));
            implied = start.zip(duration).map(|(start, length)| start + length);
            spans.push(start.map(|start| Interval {
                start,
                end: implied,
            }));
        }

        let first_start = spans
            .iter()
            .flatten()
            .next()
            .map_or(Nanos::ZERO, |it| it.start);
        let mut next_start = None;
        for span in spans.iter_mut().flatten().rev() {
            let limit = next_start.or_else(|| self.stated_end(first_start, *span));
            let end = span.end.into_iter().chain(limit).min();
            span.end = end.map(|end| end.max(span.start));
            next_start = Some(span.start);
        }
        // Where there is no doubt about the end, it cuts every Period.
        if let Some(end) = self
            .stated_duration()
            .filter(|_| first_start == Nanos::ZERO)
        {
            for span in spans.iter_mut().flatten() {
                span.end = span.end.map(|own| own.min(end.max(span.start)));
            }
        }
        spans
    }

    /// The end that `mediaPresentationDuration` gives the last Period.
    ///
    /// When the first Period starts late, packagers disagree on whether the duration counts from
    /// there or from zero. The Period's own duration then decides, or else whichever is possible.
    fn stated_end(&self, first_start: Nanos, last: Interval) -> Option<Nanos> {
        let duration = self.stated_duration()?;
        match last.end {
            Some(_) if first_start > Nanos::ZERO => None,
            _ if duration > last.start => Some(duration),
            _ => Some(first_start + duration),
        }
    }

    /// Some live encoders write zero for "unknown".
    fn stated_duration(&self) -> Option<Nanos> {
        (self.media_presentation_duration).filter(|&it| !self.dynamic || it > Nanos::ZERO)
    }
}
