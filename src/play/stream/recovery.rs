//! What a stream does when a request fails: retry, go elsewhere, leave a gap, or give up.
//!
//! A live segment that is missing may only be late. So it is not given up until a later one has
//! been seen to exist, and no segment is lost to an origin that merely stalls.

use std::sync::Arc;

use fastrand::Rng;

use super::ladder::Representation;
use super::order::{Order, Step, Surroundings};
use super::segment::MediaSegment;
use crate::log::{debug, info};
use crate::media::MediaKind;
use crate::mpd::Availability;
use crate::play::config::Config;
use crate::play::error::Error;
use crate::play::manifest::Timeline;
use crate::play::outbox::Outbox;
use crate::play::output::PadId;
use crate::play::request::{Cause, Failure, Purpose, Via};
use crate::play::retry::{Attempts, Lateness};
use crate::time::Nanos;

/// On demand, so many lost segments in a row are an error.
const MAX_LOSSES: u32 = 5;
/// How long a BaseURL or a Representation that has failed is avoided.
pub const AVOIDANCE: Nanos = Nanos::from_secs(30);

/// What is known about a segment that keeps failing.
#[derive(Debug, Default)]
struct Outage {
    /// Of the last attempt.
    error: Option<Error>,
    /// A 403 stands for "missing", but it is still to be shown that our access has not run out.
    doubts_access: bool,
    has_access: bool,
    /// Set once the retries are used up: what went wrong, and whether nothing was there.
    exhausted: Option<(Error, bool)>,
    /// A later segment has been found meanwhile.
    overtaken: bool,
    /// The next request is to look for a later segment.
    probe_next: bool,
    probes: u32,
}

#[derive(Debug)]
pub struct Recovery {
    config: Arc<Config>,
    pad: PadId,
    /// Of the present request.
    attempts: Option<Attempts>,
    outage: Outage,
    lateness: Lateness,
    /// The BaseURL in use, and when to go back to the best.
    base: (usize, Nanos),
    /// The origin is known to have published up to this position.
    published: Nanos,
    /// How many segments in a row are lost, and why the last was.
    losses: Option<(u32, Error)>,
    /// The last segment that came.
    last_good: Option<MediaSegment>,
    rng: Rng,
}

impl Recovery {
    pub fn new(config: Arc<Config>, pad: PadId) -> Self {
        Self {
            rng: Rng::with_seed(!config.seed ^ pad.kind as u64),
            config,
            pad,
            attempts: None,
            outage: Outage::default(),
            lateness: Lateness::default(),
            base: (0, Nanos::ZERO),
            published: Nanos::MIN,
            losses: None,
            last_good: None,
        }
    }

    fn is_text(&self) -> bool {
        self.pad.kind == MediaKind::Text
    }

    /// The request that has failed is not wanted any more.
    pub fn clear(&mut self) {
        (self.attempts, self.outage) = Default::default();
    }

    /// The stream begins afresh, or has ended. Returns why its last segment was lost, if it was.
    pub fn reset(&mut self) -> Option<Error> {
        self.clear();
        self.published = Nanos::MIN;
        self.losses.take().map(|(_, error)| error)
    }

    pub fn attempts(&self) -> Option<&Attempts> {
        self.attempts.as_ref()
    }

    /// What went wrong, once the retries are used up, and how often a later segment was looked for.
    pub fn exhausted(&self) -> Option<(&Error, u32)> {
        Some((&self.outage.exhausted.as_ref()?.0, self.outage.probes))
    }

    /// Why the last request failed, or else why the last segment was lost.
    pub fn last_error(&self) -> Option<&Error> {
        (self.outage.error.as_ref()).or(self.losses.as_ref().map(|it| &it.1))
    }

    /// S3 and CloudFront answer 403 for an absent key. That is what it means in a live presentation
    /// whose media has flowed, for as long as its MPD is not refused too.
    pub fn interpret(&mut self, failure: Failure, timeline: &Timeline) -> Failure {
        let means_missing = failure.cause == Cause::Status(403)
            && timeline.is_dynamic()
            && self.last_good.is_some()
            && !timeline.is_denied;
        self.outage.doubts_access = means_missing && !self.outage.has_access;
        match means_missing {
            true => Failure {
                cause: Cause::NoSuchFile,
                ..failure
            },
            false => failure,
        }
    }

    /// How long after their time segments have been found to appear.
    pub fn lateness(&self) -> Nanos {
        self.lateness.get()
    }

    /// The BaseURL to use for this Representation.
    pub fn base(&mut self, rep: &Representation, now: Nanos) -> usize {
        if self.attempts.is_none() && now >= self.base.1 {
            self.base.0 = 0;
        }
        self.base.0 % rep.addressing.base_count().max(1)
    }

    /// The MPD now comes from another server, whose BaseURLs come first.
    pub fn return_to_best_base(&mut self) {
        self.base.0 = 0;
    }

    /// How long the server may be silent before `order` goes to another BaseURL. It doubles with each
    /// round. `None` leaves it to the transport's timeout, as in the last round of retries.
    pub fn patience(&self, order: &Order, first: Nanos) -> Option<Nanos> {
        let bases = u32::try_from(order.target.rep.addressing.base_count()).ok()?;
        let count = self.attempts.as_ref().map_or(0, |it| it.count);
        let early = (self.config.retries.unwrap_or(u32::MAX)).saturating_mul(bases);
        let has_other = bases > 1 && order.purpose != Purpose::License;
        (has_other && count < early.max(bases - 1)).then(|| first * (1 << (count / bases).min(16)))
    }

    /// Counts a failure of `order`. True if its retries are used up.
    pub fn note_failure(
        &mut self,
        order: &Order,
        failure: &Failure,
        error: &Error,
        timeline: &Timeline,
    ) -> bool {
        let (now, target) = (timeline.clock.now, order.segment());
        let bases = u32::try_from(order.target.rep.addressing.base_count()).unwrap_or(1);
        let has_lost_subtitles = self.is_text() && self.losses.is_some();
        let attempts = self.attempts.get_or_insert_with(|| Attempts::new(now));
        attempts.record(now, failure, bases, order.duration(), &mut self.rng);
        info!(
            self.config.log,
            "{error}; attempt {} follows in {}",
            attempts.count + 1,
            attempts.retry_at - now
        );
        self.base = (self.base.0.wrapping_add(1), now + AVOIDANCE);
        self.outage.error = Some(error.clone());
        let is_being_made =
            timeline.is_dynamic() && target.is_some_and(|it| it.end() > timeline.edge());
        // Subtitles that are missing throughout must not hold up the end with retries for each.
        let is_spent = attempts.is_exhausted(&failure.cause, &self.config, bases)
            || (has_lost_subtitles && attempts.count >= bases);
        if is_being_made || !is_spent {
            return false;
        }
        self.outage.exhausted = Some((error.clone(), failure.cause.is_missing()));
        self.outage.probe_next =
            target.is_some() && timeline.is_dynamic() && !self.outage.overtaken;
        true
    }

    /// Gives another Representation a try at once, unless later segments are being looked for.
    pub fn try_elsewhere(&mut self, now: Nanos) -> bool {
        let is_probing = self.outage.probes > 0 || self.outage.overtaken;
        let Some(attempts) = self.attempts.as_mut().filter(|_| !is_probing) else {
            return false;
        };
        attempts.retry_now(now);
        self.outage = Outage::default();
        true
    }

    /// Whether a request whose retries are used up ends playback. `has_worked` says that the stream
    /// has delivered media.
    pub fn is_hopeless(
        &self,
        order: &Order,
        cause: &Cause,
        has_worked: bool,
        timeline: &Timeline,
    ) -> bool {
        let lasted = self
            .attempts()
            .map_or(Nanos::ZERO, |it| timeline.clock.now - it.since);
        match (cause, timeline.is_dynamic()) {
            _ if cause.is_denied() => true,
            (Cause::Refused(_), _) | (Cause::Network(_), false) => true,
            (_, false) => order.segment().is_none(),
            // A live origin is waited for, unless it has never worked or no MPD can bring news.
            _ if !has_worked => {
                lasted > self.config.timeout.max(order.duration() * 3)
                    && self.config.retries.is_some()
            }
            _ => !timeline.refresh.can_change() && lasted > self.config.patience(),
        }
    }

    pub fn note_missed_broadcast(&mut self, now: Nanos) {
        let attempts = self.attempts.get_or_insert_with(|| Attempts::new(now));
        attempts.record_missed_broadcast(now);
    }

    /// A look for another segment has found it, or has failed for this `cause`.
    pub fn note_probe(&mut self, probed: &MediaSegment, cause: Option<&Cause>, out: &mut Outbox) {
        let (end, found, now) = (probed.end(), cause.is_none(), out.now());
        if self
            .last_good
            .as_ref()
            .is_some_and(|it| it.segment == probed.segment)
        {
            (self.outage.doubts_access, self.outage.has_access) = (false, true);
            let error = self.outage.error.clone();
            if let Some(error) = error.filter(|_| cause.is_some_and(Cause::is_denied)) {
                info!(
                    out.log,
                    "{} is refused by now too, so access has run out",
                    probed.place()
                );
                out.fail(error);
            }
            return;
        }
        debug!(
            self.config.log,
            "is the later segment that ends at {end} there? {found}"
        );
        self.published = self.published.max(if found { end } else { Nanos::MIN });
        if let Some(attempts) = &mut self.attempts {
            (self.outage.probes, self.outage.probe_next) =
                (self.outage.probes.wrapping_add(1), false);
            if found {
                // The missing one gets a last try, in case both have only just appeared.
                (self.outage.overtaken, self.outage.exhausted) = (true, None);
                attempts.retry_now(now);
            }
        }
    }

    /// An init segment or an index has come.
    pub fn note_prepared(&mut self) {
        self.outage.exhausted = None;
    }

    /// A segment that was asked for at `sent` has come whole.
    pub fn note_success(&mut self, target: &MediaSegment, sent: Nanos, timeline: &Timeline) {
        let due = target
            .available_from()
            .map(|it| timeline.clock.surely_reached(it));
        match (&self.attempts, due) {
            (None, _) => self.lateness.on_time(),
            // Trouble that began long after the segment was due says nothing about lateness.
            (Some(it), Some(due))
                if it.was_missing && it.since - due < self.lateness() + target.duration() * 2 =>
            {
                self.lateness.late(sent - due);
            }
            _ => {}
        }
        self.clear();
        (self.losses, self.last_good) = (None, Some(target.clone()));
    }

    /// What went wrong with `target`, if it is time to leave a gap in its place.
    pub fn reason_to_give_up(
        &self,
        target: &MediaSegment,
        timeline: &Timeline,
        around: Surroundings,
    ) -> Option<Error> {
        let (error, is_missing) = self.outage.exhausted.as_ref()?;
        let lasted = timeline.clock.now - self.attempts()?.since;
        let addressing = &target.rep.addressing;
        let ends_here = timeline.limit().is_some_and(|end| end <= target.end())
            || (addressing.is_complete() && addressing.next(&target.segment).is_none());
        let gives_up = match around.horizon {
            _ if !timeline.is_dynamic() => true,
            Some(horizon) if self.is_text() => horizon >= target.end() || around.is_last,
            _ if ends_here => lasted > target.duration() * 2 + Nanos::SECOND && *is_missing,
            _ if *is_missing => self.published > target.end(),
            _ => self.outage.overtaken && lasted > target.duration() * 3,
        };
        gives_up.then(|| error.clone())
    }

    /// What to do in place of asking for `target` again: wait, or look for a later segment.
    pub fn remedy(&self, target: &MediaSegment, timeline: &Timeline) -> Option<Step> {
        let (attempts, now) = (self.attempts()?, timeline.clock.now);
        if attempts.retry_at > now {
            return Some(Step::Wait(attempts.retry_at));
        }
        // By then a new MPD would have told of a restart, which takes the old segments away.
        let has_lasted = now - attempts.since > target.duration() * 2 + Nanos::SECOND;
        let known = self.last_good.clone().filter(|it| {
            let availability = it
                .rep
                .addressing
                .availability(&it.segment, timeline.clock.estimate() + it.duration() * 2);
            self.outage.doubts_access && has_lasted && availability == Availability::Ready
        });
        let later = || {
            self.later_segment(timeline, target)
                .filter(|_| self.outage.probe_next)
        };
        let probed = known.or_else(later).filter(|_| !self.is_text())?;
        let addressing = &probed.rep.addressing;
        let resource = addressing.media(
            &probed.segment,
            self.base.0 % addressing.base_count().max(1),
        );
        Some(Step::Fetch(Order::new(
            Purpose::Probe,
            probed,
            resource.ok()?,
            Via::Unicast,
        )))
    }

    /// A later segment that ought to exist by now: in turn the next, and the newest.
    fn later_segment(&self, timeline: &Timeline, target: &MediaSegment) -> Option<MediaSegment> {
        let addressing = &target.rep.addressing;
        let now = timeline.clock.earliest() - self.lateness.get();
        let next = addressing.next(&target.segment).or_else(|| {
            target
                .predicted
                .then(|| target.successor(target.duration()))
        })?;
        let newest = addressing
            .available(now)
            .map(|(_, newest)| newest)
            .filter(|it| it.start > next.start && self.outage.probes % 2 == 1);
        let segment = newest.unwrap_or(next);
        // A segment that is still being made proves as much, but an origin may hold the request.
        let is_due = timeline.wall_time(segment.end + target.shift) <= now;
        let is_in_presentation = timeline
            .end()
            .is_none_or(|end| segment.start + target.shift < end);
        (is_due && is_in_presentation).then(|| MediaSegment {
            segment,
            ..target.clone()
        })
    }

    /// Warns of the first loss in a row. On demand, too many are an error.
    pub fn note_loss(&mut self, error: Error, timeline: &Timeline, out: &mut Outbox) {
        out.stats.lost_segments += 1;
        let count = self.losses.as_ref().map_or(0, |it| it.0).saturating_add(1);
        if count == 1 {
            out.warn(format!("{} has a gap: {error}", self.pad));
        } else if count == MAX_LOSSES && !timeline.is_dynamic() && !self.is_text() {
            out.fail(error.clone());
        }
        self.losses = Some((count, error));
    }
}
