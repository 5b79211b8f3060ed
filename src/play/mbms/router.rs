//! For each request of a broadcast service, the way to take: by pattern, by service area and by
//! how reception actually is.

use std::collections::VecDeque;

use url::Url;

use super::air::{Air, Presence};
use super::map::{Map, Transport};
use super::quality::Quality;
use super::route::{Detour, Outcome, Route, Wanted};
use crate::announce::Areas;
use crate::log::{Log, debug};
use crate::play::Via;
use crate::play::request::Redacted;
use crate::time::Nanos;

/// How long to wait for something that goes round in the carousel.
const CAROUSEL_WAIT: Nanos = Nanos::from_millis(1600);
/// Beyond a segment's own duration, for the sender's queue and the network.
const SLACK: Nanos = Nanos::from_millis(250);
/// After a failed unicast request, broadcast is taken for so long however poor it is.
const UNICAST_DOUBT: Nanos = Nanos::from_secs(10);
/// A sender may begin with a segment this long before the MPD says that it ends.
const SENDERS_LEAD: Nanos = Nanos::SECOND;
/// However the MPD places its segments, playback does not wait longer for the first.
const LONGEST_TUNING: Nanos = Nanos::from_secs(60);
const REMEMBERED_REQUESTS: usize = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// Of the presentation, however many streams play it.
    pub time: Nanos,
    pub bytes: u64,
    pub segments: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Consumption {
    pub broadcast: Usage,
    pub unicast: Usage,
    /// Segments fetched by unicast although reception was good.
    pub repairs: u64,
}

/// The best way of each transport to a segment: a candidate's index and a URL.
#[derive(Default)]
struct Options {
    broadcast: Option<(usize, Url)>,
    unicast: Option<(usize, Url)>,
    /// It is broadcast, but not in the receiver's areas.
    elsewhere: bool,
}

/// What to do about a segment that is broadcast.
enum Prospect {
    Held,
    /// It may come until then.
    Expected(Nanos),
    Missed,
}

/// A request for a segment that has yet to be reported on.
struct Routed {
    url: Url,
    middle: Nanos,
    is_repair: bool,
}

/// Times are monotonic, on the clock of the [`Air`] that each call gets.
pub struct MbmsRouter {
    map: Map,
    manifest: Url,
    /// Where the announcement came from. No local file outside its folder is read.
    base: Url,
    areas: Areas,
    quality: Quality,
    /// When listening began, if playback has to start with what was sent after that.
    tuned: Option<Nanos>,
    missed_document: Option<Url>,
    unicast_failed: Option<Nanos>,
    /// Unicast has worked at some time, so an outage may be waited out.
    unicast_worked: bool,
    taken: VecDeque<Routed>,
    /// The middles of the latest segments whose time has been counted.
    counted: VecDeque<Nanos>,
    consumption: Consumption,
    log: Log,
}

impl MbmsRouter {
    /// With `fast_start`, playback begins at once with segments fetched by unicast. Otherwise it
    /// begins with the first that is received.
    pub fn new(now: Nanos, map: Map, base: Url, manifest: Url, fast_start: bool, log: Log) -> Self {
        Self {
            unicast_worked: base.scheme() != "file",
            map,
            manifest,
            base,
            areas: Areas::default(),
            quality: Quality::new(now),
            tuned: (!fast_start).then_some(now),
            missed_document: None,
            unicast_failed: None,
            taken: VecDeque::new(),
            counted: VecDeque::new(),
            consumption: Consumption::default(),
            log,
        }
    }

    /// For a newer announcement.
    pub fn set_map(&mut self, map: Map) {
        self.map = map;
    }

    pub fn set_areas(&mut self, areas: Areas) {
        self.areas = areas;
    }

    pub fn consumption(&self) -> Consumption {
        self.consumption
    }

    pub fn reported_areas(&self) -> Areas {
        self.map.reported_areas(&self.areas)
    }

    /// Whether playback may start with a segment that ended `available_for` ago.
    pub fn may_start(&mut self, now: Nanos, available_for: Nanos, air: &Air) -> bool {
        self.quality.observe(now, air);
        let Some(tuned) = self.tuned.filter(|it| now - *it < LONGEST_TUNING) else {
            return true;
        };
        let is_off_air = !self.map.is_on_air(&self.areas)
            || (self.quality.fault().is_some() && !self.doubts_unicast(now));
        is_off_air || now - available_for >= self.quality.heard_since(air).max(tuned) + SENDERS_LEAD
    }

    pub fn segment(&mut self, now: Nanos, wanted: &Wanted, air: &Air) -> Route {
        self.quality.set_step(wanted.duration);
        self.quality.observe(now, air);
        let options = self.options(wanted);
        let unicast = options.unicast;
        let Some(broadcast) = options.broadcast else {
            let detour = options.elsewhere.then_some(Detour::OutsideServiceArea);
            return unicast.map_or(Route::Skip, |way| {
                self.take(wanted, way, Via::Unicast, detour)
            });
        };

        let is_only_way = unicast.is_none() || self.doubts_unicast(now);
        let ended = now - wanted.available_for;
        let deadline = match (
            prospect(now, wanted, &air.presence(&broadcast.1)),
            self.quality.fault(),
        ) {
            // A fault says nothing against what had arrived before it.
            (Prospect::Held, Some((_, since))) if ended > since && !is_only_way => None,
            (Prospect::Held, _) => Some(now),
            (Prospect::Expected(until), None) => Some(until.min(self.quality.silent_at(air))),
            (Prospect::Expected(until), Some(_)) => is_only_way.then_some(until),
            (Prospect::Missed, _) => None,
        };
        if let Some(deadline) = deadline {
            return self.take(wanted, broadcast, Via::Broadcast { deadline }, None);
        }

        let is_recent = wanted.available_for < Air::MAX_AGE / 4;
        // Retrying an origin that does not answer would only hold up what is on the air.
        let is_overdue = is_recent && wanted.available_for > wanted.duration * 2;
        let Some(unicast) = unicast.filter(|_| !(is_overdue && self.is_unicast_hopeless(now, air)))
        else {
            return Route::Skip;
        };
        let was_listening = ended > self.quality.heard_since(air) + SENDERS_LEAD;
        if is_recent && was_listening && self.quality.fault().is_none() {
            self.quality.miss(now, wanted.position);
        }
        let detour = self
            .quality
            .fault()
            .map_or(Detour::NotReceived, |(detour, _)| detour);
        self.take(wanted, unicast, Via::Unicast, Some(detour))
    }

    /// For the MPD, an init segment, an index or a clock.
    pub fn document(&mut self, now: Nanos, url: &Url, air: &Air) -> Option<(Url, Via)> {
        self.quality.observe(now, air);
        let is_manifest = url.path() == self.manifest.path() && url.host() == self.manifest.host();
        let (mut broadcast, mut unicast) = self.copies(url);
        if is_manifest || !self.map.knows(url) {
            // Patterns speak of media. The rest keeps its URL, against which others are resolved.
            let is_offered = is_manifest || air.presence(url) != Presence::Unknown;
            broadcast = (is_offered && self.map.is_on_air(&self.areas)).then(|| url.clone());
            unicast = Some(url.clone()).filter(|url| self.may_read(url));
        }
        let has_missed = broadcast.is_some() && self.missed_document.take() == broadcast;
        let is_held = broadcast
            .as_ref()
            .is_some_and(|url| matches!(air.presence(url), Presence::Held(_)));
        let is_usable =
            (is_held && !is_manifest) || self.quality.fault().is_none() || self.doubts_unicast(now);
        let mut deadline = now + CAROUSEL_WAIT;
        if unicast.is_some() && !self.doubts_unicast(now) && air.last_heard.is_none() {
            deadline = deadline.min(self.quality.silent_at(air));
        }
        match broadcast {
            Some(url) if unicast.is_none() || (is_usable && !has_missed) => {
                Some((url, Via::Broadcast { deadline }))
            }
            _ => unicast.map(|url| (url, Via::Unicast)),
        }
    }

    pub fn report(&mut self, now: Nanos, outcome: &Outcome) {
        let is_unicast = outcome.via == Via::Unicast;
        let taken = self.taken.iter().rposition(|it| it.url == *outcome.url);
        let taken = taken.and_then(|index| self.taken.remove(index));
        // A clock server may be down on its own.
        if is_unicast && (taken.is_some() || outcome.url.path() == self.manifest.path()) {
            self.unicast_failed = (!outcome.ok).then_some(now);
            self.unicast_worked |= outcome.ok;
        }
        if !is_unicast && !outcome.ok && taken.is_none() {
            self.missed_document = Some(outcome.url.clone());
        }
        let usage = match is_unicast {
            true => &mut self.consumption.unicast,
            false => &mut self.consumption.broadcast,
        };
        usage.bytes += outcome.bytes;
        let Some(taken) = taken.filter(|_| outcome.ok) else {
            return;
        };

        usage.segments += 1;
        self.consumption.repairs += u64::from(taken.is_repair);
        if self
            .counted
            .iter()
            .all(|it| (*it - taken.middle).abs() > outcome.duration / 2)
        {
            usage.time += outcome.duration;
            remember(&mut self.counted, taken.middle);
        }
    }

    /// Broadcast may replace the player's choice only with what the description allows. If the
    /// choice is not delivered at all, anything will do.
    fn options(&self, wanted: &Wanted) -> Options {
        let mut options = Options::default();
        let Some(first) = wanted.candidates.first() else {
            return options;
        };
        for (index, candidate) in wanted.candidates.iter().enumerate() {
            let (broadcast, unicast) = self.copies(&candidate.url);
            let is_own = candidate.representation == first.representation;
            let may_replace = is_own
                || options.unicast.is_none()
                || (candidate.fits && self.map.relation(&first.url, &candidate.url).is_some());
            if may_replace && options.broadcast.is_none() {
                options.broadcast = broadcast.map(|url| (index, url));
                let anywhere = self.map.copies(&candidate.url, &Areas::default());
                options.elsewhere |= anywhere
                    .iter()
                    .any(|it| it.transport == Transport::Broadcast);
            }
            options.unicast = options.unicast.take().or(unicast.map(|url| (index, url)));
        }
        options
    }

    /// The URLs of these bytes by broadcast and by unicast.
    fn copies(&self, url: &Url) -> (Option<Url>, Option<Url>) {
        let ways = self.map.copies(url, &self.areas);
        let by = |transport| {
            ways.iter()
                .filter(move |it| it.transport == transport)
                .map(|it| &it.url)
        };
        let unicast = by(Transport::Unicast).find(|url| self.may_read(url));
        (by(Transport::Broadcast).next().cloned(), unicast.cloned())
    }

    /// An MPD that came over the air has the URL of a local one, but deserves no such trust.
    fn may_read(&self, url: &Url) -> bool {
        let inside = |folder: Url| {
            url.as_str()
                .strip_prefix(folder.as_str())
                .map(str::to_ascii_lowercase)
        };
        let rest = self.base.join(".").ok().and_then(inside);
        url.scheme() != "file"
            || rest.is_some_and(|rest| !rest.contains("%2f") && !rest.contains("%5c"))
    }

    fn doubts_unicast(&self, now: Nanos) -> bool {
        self.unicast_failed
            .is_some_and(|it| now - it < UNICAST_DOUBT)
    }

    /// When both networks are down together, unicast is tried again once the broadcast is back.
    fn is_unicast_hopeless(&self, now: Nanos, air: &Air) -> bool {
        let failed_alone = now < self.quality.silent_at(air)
            && self.unicast_failed > Some(self.quality.heard_since(air));
        self.doubts_unicast(now) && (failed_alone || !self.unicast_worked)
    }

    fn take(
        &mut self,
        wanted: &Wanted,
        (candidate, url): (usize, Url),
        via: Via,
        detour: Option<Detour>,
    ) -> Route {
        let why = detour.map_or("no detour", Detour::name);
        debug!(self.log, "{} is taken by {via:?}: {why}", Redacted(&url));
        self.taken.retain(|it| it.url != url);
        let taken = Routed {
            url: url.clone(),
            middle: wanted.position + wanted.duration / 2,
            is_repair: detour == Some(Detour::NotReceived),
        };
        remember(&mut self.taken, taken);
        Route::Take {
            candidate,
            url,
            via,
            detour,
        }
    }
}

/// A segment is sent when it is complete, and within its own duration.
fn prospect(now: Nanos, wanted: &Wanted, presence: &Presence) -> Prospect {
    let patience = match presence {
        Presence::Held(_) => return Prospect::Held,
        Presence::Lost => return Prospect::Missed,
        Presence::Unknown => wanted.duration + SLACK,
        Presence::Coming => wanted.duration.scale(3, 2) + SLACK,
    };
    match patience - wanted.available_for {
        left if left > Nanos::ZERO => Prospect::Expected(now + left),
        _ => Prospect::Missed,
    }
}

fn remember<T>(list: &mut VecDeque<T>, item: T) {
    if list.len() == REMEMBERED_REQUESTS {
        list.pop_front();
    }
    list.push_back(item);
}
