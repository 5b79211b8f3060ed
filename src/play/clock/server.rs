//! The server's clock, kept as an offset from the monotonic one, so that a step of the local wall
//! clock changes nothing.

use url::Url;

use super::bounds::Bounds;
use super::timing::{self, ClockReport, ClockSource, Timing};
use crate::mpd::Descriptor;
use crate::play::request::{Method, Purpose, Request, ServerDate};
use crate::time::{Nanos, WallTime};

/// Narrowing begins above the first uncertainty and goes on to the second, each plus a round trip.
const LOOSE: Nanos = Nanos::from_millis(80);
const TIGHT: Nanos = Nanos::from_millis(35);
/// So many requests for the time may come in a row. After that there is one per `REFILL`.
const BURST: i64 = 6;
const REFILL: Nanos = Nanos::from_secs(60);
/// A `direct` value cannot be asked for again, so it is dropped once it has faded to this.
const FADED: Nanos = Nanos::from_secs(2);

/// What the clock knows at the monotonic time `now`.
#[derive(Clone, Copy)]
pub struct Reading {
    pub now: Nanos,
    pub is_settled: bool,
    bounds: Bounds,
}

impl Reading {
    /// The best guess at the server's time.
    pub fn estimate(&self) -> WallTime {
        WallTime::from_unix(self.now + self.bounds.middle())
    }

    /// The server's time is this or later.
    pub fn earliest(&self) -> WallTime {
        WallTime::from_unix(self.now + self.bounds.at(self.now).low)
    }

    /// The reading of a clock that is so much ahead.
    pub fn ahead_by(mut self, lead: Nanos) -> Self {
        self.bounds.low += lead;
        self.bounds.high += lead;
        self
    }

    pub fn uncertainty(&self) -> Nanos {
        self.bounds.at(self.now).uncertainty()
    }

    /// The monotonic time from which the server's clock is sure to have reached `time`.
    pub fn surely_reached(&self, time: WallTime) -> Nanos {
        self.bounds.surely_reached(time.unix())
    }
}

/// A time server's word, as opposed to the `Date` of ordinary answers.
#[derive(Clone, Copy)]
struct Stated {
    source: ClockSource,
    bounds: Bounds,
    whole_seconds: bool,
}

pub struct Clock {
    /// Local wall time minus monotonic time.
    local: Nanos,
    dated: Option<Bounds>,
    /// Only caches have answered so far.
    dated_by_cache: bool,
    stated: Option<Stated>,
    timings: Vec<Timing>,
    /// The entry of `timings` in use. Those before it have failed.
    current: usize,
    /// When the MPD that holds `timings` was asked for and received, and its `Age`.
    mpd_fetch: (Nanos, Nanos, Option<Nanos>),
    /// What to ask for its `Date`.
    date_url: Option<Url>,
    round_trip: Nanos,
    narrowing: bool,
    /// The budget of requests is used up until this time.
    spent_until: Nanos,
    planned: Option<Nanos>,
    asking: Option<ClockSource>,
    reported: Option<ClockReport>,
}

impl Clock {
    pub fn new(now: Nanos, wall: WallTime) -> Self {
        Self {
            local: wall.unix() - now,
            dated: None,
            dated_by_cache: false,
            stated: None,
            timings: Vec::new(),
            current: 0,
            mpd_fetch: (now, now, None),
            date_url: None,
            round_trip: Nanos::SECOND,
            narrowing: false,
            spent_until: now - REFILL * BURST,
            planned: None,
            asking: None,
            reported: None,
        }
    }

    pub fn handle_local_time(&mut self, now: Nanos, wall: WallTime) {
        self.local = wall.unix() - now;
    }

    /// Takes in the `Date` of any answer. One that is not from the MPD's own origin may narrow
    /// what is known but not overturn it.
    pub fn handle_date(&mut self, date: ServerDate, sent: Nanos, now: Nanos, own_origin: bool) {
        // Some caches keep `Date` and some renew it, and both add `Age`.
        let cached = date.age.is_some_and(|age| age > Nanos::ZERO);
        if cached && self.dated.is_some() && !self.dated_by_cache {
            return;
        }
        self.round_trip = self.round_trip.min(now - sent);
        let sample = Bounds::measure(date, sent, now);
        match self.dated.map(|known| known.meet(sample)) {
            Some(Some(both)) if cached == self.dated_by_cache => self.dated = Some(both),
            Some(None) if !own_origin => return,
            Some(None) if !self.dated_by_cache => {
                // One of the clocks has jumped, or this machine has slept.
                self.dated = Some(sample);
                self.stated = None;
                self.current = 0;
                self.planned = None;
            }
            _ => self.dated = Some(sample),
        }
        self.dated_by_cache = cached;
    }

    /// Takes the `UTCTiming` elements of an MPD that was asked for at `sent`.
    pub fn handle_mpd(
        &mut self,
        descriptors: &[Descriptor],
        url: &Url,
        sent: Nanos,
        now: Nanos,
        age: Option<Nanos>,
    ) {
        let timings = timing::timings(descriptors, url);
        if timings == self.timings {
            return;
        }
        // A `direct` value differs each time, and is no reason to try failed servers again.
        let asked = |list: &[Timing]| -> Vec<Timing> {
            let servers = list
                .iter()
                .filter(|timing| matches!(timing, Timing::Ask(..)));
            servers.cloned().collect()
        };
        if asked(&timings) != asked(&self.timings) || asked(&timings).is_empty() {
            self.current = 0;
        }
        self.timings = timings;
        self.mpd_fetch = (sent, now, age);
        self.stated
            .take_if(|stated| stated.source == ClockSource::Direct);
        self.settle_direct(now);
    }

    /// Names something small to ask for with HEAD when `Date` is all there is.
    pub fn set_date_url(&mut self, url: &Url) {
        if matches!(url.scheme(), "http" | "https") {
            self.date_url = Some(url.clone());
        }
    }

    fn state(&mut self, source: ClockSource, date: ServerDate, sent: Nanos, now: Nanos) {
        let sample = Bounds::measure(date, sent, now);
        let known = self.stated.filter(|stated| stated.source == source);
        self.stated = Some(Stated {
            source,
            bounds: known
                .and_then(|known| known.bounds.meet(sample))
                .unwrap_or(sample),
            whole_seconds: date.resolution >= Nanos::SECOND,
        });
    }

    fn best(&self) -> (ClockSource, Bounds) {
        match (self.stated, self.dated) {
            (Some(stated), _) => (stated.source, stated.bounds),
            (None, Some(dated)) => (ClockSource::Date, dated),
            (None, None) => (ClockSource::Local, Bounds::exact(self.local)),
        }
    }

    pub fn read(&self, now: Nanos) -> Reading {
        let (bounds, is_settled) = (self.best().1, self.is_settled());
        Reading {
            now,
            is_settled,
            bounds,
        }
    }

    /// False while the first word of a time server is still to come.
    pub fn is_settled(&self) -> bool {
        self.stated.is_some() || self.current >= self.timings.len()
    }

    /// When [`Self::poll_request`] next has something.
    pub fn poll_timeout(&self) -> Option<Nanos> {
        self.planned
    }

    /// The request to send now. Its outcome goes to [`Self::handle_answer`].
    pub fn poll_request(&mut self, now: Nanos) -> Option<Request> {
        if self.asking.is_some() {
            return None;
        }
        self.settle_direct(now);
        if self.planned.is_none() {
            self.planned = self.plan(now);
        }
        self.planned.take_if(|planned| *planned <= now)?;
        let (source, url) = match self.timings.get(self.current) {
            Some(Timing::Ask(source, url)) => (*source, url),
            _ => (ClockSource::Date, self.date_url.as_ref()?),
        };
        let mut request = Request::get(Purpose::Clock, url.clone());
        request.no_cache = true;
        if matches!(source, ClockSource::Date | ClockSource::HttpHead) {
            request.method = Method::Head;
        }
        self.asking = Some(source);
        self.spent_until = self.spent_until.max(now - REFILL * BURST) + REFILL;
        Some(request)
    }

    /// Uses a `direct` value whose turn has come, or passes over one that has faded.
    fn settle_direct(&mut self, now: Nanos) {
        while let Some(&Timing::Direct(time)) = self.timings.get(self.current) {
            let (sent, received, age) = self.mpd_fetch;
            if self
                .stated
                .is_none_or(|stated| stated.source != ClockSource::Direct)
                && now - received < REFILL
            {
                let date = ServerDate {
                    time,
                    ..ServerDate::http(time, age)
                };
                self.state(ClockSource::Direct, date, sent, received);
            }
            if self
                .stated
                .is_some_and(|stated| stated.source == ClockSource::Direct)
                && self.read(now).uncertainty() < FADED
            {
                return;
            }
            self.pass_over();
        }
    }

    fn pass_over(&mut self) {
        self.current += 1;
        if self.current >= self.timings.len() {
            self.stated = None;
        }
    }

    fn plan(&mut self, now: Nanos) -> Option<Nanos> {
        let (bounds, whole_seconds) = match (self.timings.get(self.current), self.stated) {
            (Some(Timing::Direct(_)), _) => return None,
            (Some(Timing::Ask(source, _)), Some(stated)) if stated.source == *source => {
                (stated.bounds, stated.whole_seconds)
            }
            (Some(Timing::Ask(..)), _) if self.reported.is_none() => return Some(now),
            (Some(Timing::Ask(..)), _) => return Some(now.max(self.spent_until + REFILL)),
            (None, _) => (self.date_url.as_ref().and(self.dated)?, true),
        };
        let limit = if self.narrowing { TIGHT } else { LOOSE };
        self.narrowing = bounds.at(now).uncertainty() > limit + self.round_trip;
        if !self.narrowing {
            return None;
        }
        let allowed = now.max(self.spent_until + REFILL);
        Some(match whole_seconds {
            true => bounds.next_turn(allowed, self.round_trip),
            false => allowed,
        })
    }

    /// Takes the outcome of the request from [`Self::poll_request`]: the answer's date and body.
    /// Returns the source that has failed, if one has.
    pub fn handle_answer(
        &mut self,
        sent: Nanos,
        now: Nanos,
        answer: Option<(Option<ServerDate>, &[u8])>,
    ) -> Option<ClockSource> {
        let source = self.asking.take()?;
        let date = answer.and_then(|(date, body)| match source {
            ClockSource::Date | ClockSource::HttpHead | ClockSource::Ntp => date,
            _ => timing::read_body(source, body, self.read(now).estimate()),
        });
        match (source, date) {
            (ClockSource::Date, Some(date)) => self.handle_date(date, sent, now, false),
            (ClockSource::Date, None) => {}
            (_, Some(date)) => {
                self.round_trip = self.round_trip.min(now - sent);
                self.state(source, date, sent, now);
            }
            (_, None) => {
                self.pass_over();
                return Some(source);
            }
        }
        None
    }

    /// The state of the clock, if it differs enough from the last one returned.
    pub fn poll_report(&mut self, now: Nanos) -> Option<ClockReport> {
        if !self.is_settled() {
            return None;
        }
        let (source, bounds) = self.best();
        let report = ClockReport {
            source,
            offset: bounds.middle() - self.local,
            uncertainty: self.read(now).uncertainty(),
        };
        let is_news = self.reported.is_none_or(|last| {
            last.source != source
                || (last.offset - report.offset).abs() > TIGHT / 2
                || last.uncertainty - report.uncertainty > TIGHT / 2
        });
        is_news.then(|| *self.reported.insert(report))
    }
}
