//! When to fetch the MPD again.
//!
//! In order of precedence: when the segments say so, in the update window, or by polling.

use bytes::Bytes;
use fastrand::Rng;

use crate::play::retry::back_off;
use crate::time::{Nanos, WallTime};

/// However small `minimumUpdatePeriod` is, polls are this far apart.
const SHORTEST_POLL: Nanos = Nanos::from_millis(500);
/// Where it is zero, the segments set the pace of the polls, but no slower than this.
const LONGEST_PACE: Nanos = Nanos::from_secs(10);
/// However large it is, they are this close while a segment stays missing.
const DOUBTED_POLL: Nanos = Nanos::from_secs(4);
/// What clocks may be off by, and the least time for which an MPD counts as fresh.
const JITTER: Nanos = Nanos::SECOND;
/// The time that an origin gets to publish an update that it has scheduled.
const PUBLISHING: Nanos = Nanos::from_millis(250);
/// Segments wait for an announced MPD through this many stale answers, and then go on without it.
const STALE_ANSWERS: u32 = 5;

/// What an MPD says of its own updates.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Terms {
    pub dynamic: bool,
    pub publish_time: Option<WallTime>,
    pub update_period: Option<Nanos>,
    pub time_shift_depth: Option<Nanos>,
    /// `PresentationTimeDescribed`.
    pub described: Option<Nanos>,
    /// It declares `urn:mpeg:dash:event:2012`.
    pub signals_expiry: bool,
}

/// The moment at which the policy is asked.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub now: Nanos,
    /// The server's time is this or later.
    pub server: WallTime,
    /// The presentation time that the client has reached.
    pub position: Nanos,
    /// `position` is the live edge, and so moves with the clock.
    pub at_edge: bool,
    /// A stream needs a segment that the MPD does not describe.
    pub starved: bool,
}

/// Whether the segments tell of MPD updates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Steering {
    /// No segment has come yet.
    #[default]
    Unknown,
    Steered,
    Silent,
}

/// An MPD that is said to exist, or to be coming.
#[derive(Clone, Copy, Debug)]
struct Awaited {
    published: WallTime,
    /// Not before this monotonic time.
    at: Nanos,
    misses: u32,
}

#[derive(Debug, Default)]
pub struct Refresh {
    terms: Terms,
    steering: Steering,
    was_steered: bool,
    /// How long the last segment was.
    segment: Nanos,
    /// A segment has come since the last fetch.
    was_fed: bool,
    /// When the last fetch ended, well or badly.
    fetched: Nanos,
    failures: u32,
    not_before: Nanos,
    news: Option<Awaited>,
    /// The compressed MPD that a segment has brought with that news.
    offered: Option<Bytes>,
    scheduled: Option<Awaited>,
    /// Scheduled updates up to this time have been dealt with.
    settled: Option<WallTime>,
    /// The drawn point of the update window, as a position.
    draw: Option<Nanos>,
    /// The standard expiry signal has come.
    expired: bool,
    /// A segment stays missing.
    doubted: bool,
    urged: bool,
}

fn random_below(rng: &mut Rng, span: Nanos) -> Nanos {
    Nanos(rng.i64(0..span.0.max(1)))
}

impl Refresh {
    /// A fetch has brought an MPD with these terms, which may be the one already held.
    pub fn handle_mpd(&mut self, moment: Moment, terms: Terms, rng: &mut Rng) {
        let changed = terms.publish_time != self.terms.publish_time;
        let is_at_least = |time: WallTime| {
            // MPDs state milliseconds at best, and NTP times are finer.
            (terms.publish_time).is_none_or(|own| own + Nanos::MILLISECOND > time)
        };
        let again = |awaited: Awaited, rng: &mut Rng| Awaited {
            at: moment.now + back_off(awaited.misses + 2, rng),
            misses: awaited.misses + 1,
            ..awaited
        };
        self.news = (self.news)
            .filter(|news| !is_at_least(news.published))
            .map(|news| again(news, rng));
        if let Some(scheduled) = self
            .scheduled
            .filter(|it| it.published <= moment.server || is_at_least(it.published))
        {
            let done =
                changed || is_at_least(scheduled.published) || scheduled.misses >= STALE_ANSWERS;
            self.scheduled = (!done).then(|| again(scheduled, rng));
            self.settled = self.settled.max(Some(scheduled.published));
        }
        self.terms = terms;
        (self.fetched, self.was_fed) = (moment.now, false);
        (self.failures, self.expired, self.urged) = (0, false, false);
        self.draw_in_window(moment.position, rng);
    }

    /// Draws the point at which to ask, in what is left of the update window.
    pub fn draw_in_window(&mut self, position: Nanos, rng: &mut Rng) {
        self.draw = self.terms.described.and_then(|described| {
            let width = self.terms.time_shift_depth.unwrap_or_default()
                + self.terms.update_period.unwrap_or_default();
            let opens = (described - width).max(position);
            // What is left halves with each draw, so this keeps their number finite.
            (described - position > SHORTEST_POLL)
                .then(|| opens + random_below(rng, described - opens))
        });
    }

    pub fn handle_failure(&mut self, now: Nanos, retry_after: Nanos, rng: &mut Rng) {
        self.failures = self.failures.saturating_add(1);
        self.not_before = now + back_off(self.failures + 1, rng).max(retry_after);
        if let Some(news) = &mut self.news {
            news.misses += 1;
        }
    }

    /// Takes event 0. `spare` is how long the next segment can do without the news.
    pub fn handle_update_event(
        &mut self,
        moment: Moment,
        previous: Option<WallTime>,
        next: Option<WallTime>,
        spare: Nanos,
        rng: &mut Rng,
    ) {
        (self.steering, self.was_steered) = (Steering::Steered, true);
        // An MPD with no `publishTime` is as new as the fetch that brought it.
        let held = (self.terms.publish_time).unwrap_or(moment.server - (moment.now - self.fetched));
        let is_news = |time: &WallTime| *time >= held + Nanos::MILLISECOND;
        if let Some(published) = previous.filter(is_news)
            && self.news.is_none_or(|news| news.published < published)
            && (self.terms.publish_time.is_some() || published <= moment.server + JITTER)
        {
            let at = moment.now + random_below(rng, spare);
            self.news = Some(Awaited {
                published,
                at,
                misses: 0,
            });
        }
        if let Some(published) = next
            .filter(is_news)
            .filter(|&time| Some(time) > self.settled)
            && self.scheduled.is_none_or(|it| it.published != published)
        {
            let at =
                moment.now + (published - moment.server) + PUBLISHING + random_below(rng, spare);
            self.scheduled = Some(Awaited {
                published,
                at,
                misses: 0,
            });
        }
    }

    /// Takes the MPD from a segment. Unless event 0 has announced a newer one, it is of no use.
    pub fn offer(&mut self, packed: Bytes) {
        self.offered = self.news.and(Some(packed));
    }

    /// What was offered, and the `publishTime` that it must have at least.
    pub fn take_offer(&mut self) -> Option<(Bytes, WallTime)> {
        let announced = self
            .news
            .filter(|_| self.terms.dynamic)
            .map(|it| it.published);
        self.offered.take().zip(announced)
    }

    /// A whole segment of this `duration` has come, with or without event 0.
    pub fn handle_segment(&mut self, steered: bool, duration: Nanos) {
        (self.segment, self.was_fed) = (duration.min(LONGEST_PACE), true);
        self.steering = if steered {
            Steering::Steered
        } else {
            Steering::Silent
        };
    }

    /// Takes `urn:mpeg:dash:event:2012`, which declares MPDs up to `published` out of date.
    pub fn handle_expiry(&mut self, published: Option<WallTime>) {
        self.expired |= published
            .zip(self.terms.publish_time)
            .is_none_or(|(named, own)| named >= own);
    }

    /// While a segment stays missing, the segments cannot be relied on for news.
    pub fn set_doubted(&mut self, doubted: bool) {
        self.doubted = doubted;
    }

    /// Asks for a fetch now, if the MPD can change at all and is not fresh.
    pub fn urge(&mut self, now: Nanos) {
        let period = self.terms.update_period.unwrap_or_default().max(JITTER);
        self.urged |= self.can_change() && now - self.fetched > period;
    }

    pub fn is_urged(&self) -> bool {
        self.urged && self.failures == 0
    }

    pub fn can_change(&self) -> bool {
        let terms = &self.terms;
        terms.dynamic
            && (terms.update_period.is_some() || terms.described.is_some() || self.was_steered)
    }

    pub fn is_steered(&self) -> bool {
        self.steering == Steering::Steered
    }

    pub fn fetched(&self) -> Nanos {
        self.fetched
    }

    /// Whether a segment must wait for the next MPD, since the one held may name it wrongly.
    /// `start` is its wall time, or `None` if it cannot afford to wait for a scheduled update.
    pub fn holds_back(&self, start: Option<WallTime>) -> bool {
        let patient = |it: &Awaited| it.misses < STALE_ANSWERS && self.failures < STALE_ANSWERS;
        self.terms.dynamic
            && (self.news.is_some_and(|it| patient(&it))
                || self
                    .scheduled
                    .is_some_and(|it| patient(&it) && Some(it.published) <= start))
    }

    /// The last answer was older than the segments promised, so a cache is in the way.
    pub fn suspects_cache(&self) -> bool {
        [self.news, self.scheduled]
            .iter()
            .flatten()
            .any(|it| it.misses > 0)
    }

    /// The monotonic time of the next fetch, and its reason.
    pub fn due(&self, moment: Moment) -> Option<(Nanos, &'static str)> {
        let told = |awaited: Option<Awaited>, reason| match awaited? {
            Awaited { at, misses: 0, .. } => Some((at, reason)),
            Awaited { at, .. } => Some((
                at,
                "the last answer lacked the update that the segments announce",
            )),
        };
        let reasons = [
            told(self.news, "a segment says that it has changed"),
            told(
                self.scheduled,
                "the update that the segments have announced is due",
            ),
            self.urged
                .then_some((moment.now, "playback starts anew, and it may have changed")),
            self.unprompted(moment),
        ];
        let (due, reason) = reasons
            .into_iter()
            .flatten()
            .min()
            .filter(|_| self.terms.dynamic)?;
        Some((due.max(self.not_before), reason))
    }

    /// An MPD that may change at any time changes once a segment. Each poll comes a little sooner,
    /// so that they close in on the moment of the change, and one that came too soon is repeated.
    fn pace(&self, moment: Moment) -> Nanos {
        match moment.starved && !self.was_fed {
            true => self.segment / 4,
            false => self.segment - self.segment / 32,
        }
    }

    fn unprompted(&self, moment: Moment) -> Option<(Nanos, &'static str)> {
        let expired = (
            self.fetched + SHORTEST_POLL,
            "an event says that it has expired",
        );
        let period = match self.terms.update_period {
            Some(Nanos::ZERO) => self.pace(moment).max(SHORTEST_POLL),
            Some(period) => period.max(SHORTEST_POLL),
            None if self.can_change() => JITTER * 2,
            None => return self.expired.then_some(expired),
        };
        let poll = |reason| Some((self.fetched + period, reason));
        let is_silent = self.steering == Steering::Silent;
        let waits_for_signal =
            self.terms.signals_expiry && self.terms.update_period == Some(Nanos::ZERO);
        match self.draw {
            _ if self.doubted => Some((
                self.fetched + period.min(DOUBTED_POLL),
                "a segment stays missing",
            )),
            _ if self.expired && is_silent => Some(expired),
            _ if moment.starved => poll("a stream needs a segment that it does not name"),
            _ if !is_silent => None,
            Some(draw) => (moment.at_edge || draw <= moment.position).then(|| {
                (
                    moment.now + (draw - moment.position),
                    "the point drawn in its update window has come",
                )
            }),
            None if waits_for_signal => None,
            None => poll("minimumUpdatePeriod has passed, and the segments carry no server events"),
        }
    }
}

#[cfg(test)]
mod tests;
