//! The MPD in force and the server's time: where the live edge is, and where the presentation ends.

use fastrand::Rng;

use super::description::Described;
use super::edge::{Arrival, LiveEdge, Verdict};
use super::listing::Listing;
use super::loader::Manifest;
use super::refresh::{Moment, Refresh, Terms};
use super::repair::Repairs;
use super::succession;
use crate::log::{debug, info};
use crate::mp4::ServerEvent;
use crate::mpd::{Mpd, Presentation, scheme};
use crate::play::clock::Reading;
use crate::play::error::Error;
use crate::play::outbox::Outbox;
use crate::play::output::{Report, ServerEventReport};
use crate::play::request::Redacted;
use crate::time::{Nanos, WallTime};

/// A start time that moves by no more than this is a correction of drift, and no new beginning.
const CORRECTION: Nanos = Nanos::from_secs(10);

/// What a new MPD means for the streams under way.
pub enum Succession {
    /// It is older than the one in force.
    Ignored,
    /// The same media goes on. `moved` says that it has a new start time, and `has_new_edge` that
    /// the list has shown the live edge to be elsewhere.
    Continued {
        old: Presentation,
        moved: bool,
        has_new_edge: bool,
    },
    /// Nothing of the old one holds.
    Restarted,
}

pub struct Timeline {
    pub presentation: Presentation,
    /// Present if the presentation came as a `moov` description.
    pub described: Option<Described>,
    /// The server's clock, or where the MPD disagrees with that, the presentation's own.
    pub clock: Reading,
    server: Reading,
    live_edge: LiveEdge,
    repairs: Repairs,
    /// A position minus its MPD time.
    pub shift: Nanos,
    /// A running time minus its position.
    pub offset: Nanos,
    /// The distance from the live edge.
    pub delay: Nanos,
    /// Where the last seek wants playback to stop.
    pub stop: Option<Nanos>,
    pub refresh: Refresh,
    /// The server refused the last request for the MPD.
    pub is_denied: bool,
    /// The position that event 1 names, and that of the newest segment to say so.
    announced_end: Option<(Nanos, Nanos)>,
    rng: Rng,
}

impl Timeline {
    pub fn new(manifest: Manifest, clock: Reading, rng: Rng, out: &mut Outbox) -> Self {
        let mut repairs = Repairs::default();
        let presentation =
            (manifest.presentation).edited(|mpd| repairs.apply(mpd, clock.estimate(), out));
        let first = presentation.span(0).filter(|_| !presentation.mpd().dynamic);
        let mut timeline = Self {
            shift: first.map_or(Nanos::ZERO, |period| -period.start),
            presentation,
            described: manifest.described,
            clock,
            server: clock,
            live_edge: LiveEdge::default(),
            repairs,
            offset: Nanos::ZERO,
            delay: Nanos::ZERO,
            stop: None,
            refresh: Refresh::default(),
            is_denied: false,
            announced_end: None,
            rng,
        };
        timeline.note_fetch(Nanos::MAX);
        timeline
    }

    pub fn set_clock(&mut self, server: Reading) {
        (self.server, self.clock) = (server, server.ahead_by(self.live_edge.lead()));
    }

    /// The MPD in force, as of the monotonic time `at`. `None` unless it is live.
    fn arrival(presentation: &Presentation, server: Reading, at: Nanos) -> Option<Arrival<'_>> {
        let mpd = presentation.mpd();
        let start = mpd.availability_start_time.filter(|_| mpd.dynamic)?;
        Some(Arrival {
            presentation,
            listing: Listing::of(presentation).filter(|_| server.is_settled),
            at,
            stated: server.estimate() - (server.now - at) - start,
        })
    }

    /// Settles where the live edge is, before playback starts there.
    pub fn find_edge(&mut self, out: &mut Outbox) {
        if let Some(arrival) =
            Self::arrival(&self.presentation, self.server, self.refresh.fetched())
        {
            self.live_edge.join(&arrival, out);
            self.set_clock(self.server);
        }
    }

    /// When the next Period or the presentation begins, if the live edge is in none.
    pub fn next_start(&self) -> Option<WallTime> {
        let edge = self.edge() - self.shift;
        let period = self
            .presentation
            .period_at(edge)
            .and_then(|it| self.presentation.span(it));
        let start = period.map_or(Nanos::ZERO, |it| it.start);
        (self.is_dynamic() && start > edge).then(|| self.wall_time(start + self.shift))
    }

    /// The position of the media that was live when the server's clock showed `time`.
    pub fn position_at_server_time(&self, time: WallTime) -> Nanos {
        self.position_at(time + self.live_edge.lead())
    }

    pub fn set_delay(&mut self, delay: Nanos) {
        self.delay = delay;
    }

    pub fn set_offset(&mut self, offset: Nanos) {
        self.offset = offset;
    }

    /// Playback starts, with all positions so much later.
    pub fn start(&mut self, shift: Nanos, stop: Option<Nanos>) {
        (self.shift, self.stop) = (self.shift + shift, stop);
    }

    /// The streams have been put somewhere else, from where they can get to `reach`.
    pub fn note_start(&mut self, reach: Nanos) {
        let position = self.moment(reach, false).position;
        self.refresh.draw_in_window(position, &mut self.rng);
    }

    /// A fetch of the MPD has failed. It `is_denied` if the server does not let us have it.
    pub fn note_failure(&mut self, retry_after: Nanos, is_denied: bool) {
        self.is_denied = is_denied;
        self.refresh
            .handle_failure(self.clock.now, retry_after, &mut self.rng);
    }

    pub fn mpd(&self) -> &Mpd {
        self.presentation.mpd()
    }

    pub fn is_dynamic(&self) -> bool {
        self.mpd().dynamic
    }

    /// The wall time at which the media at `position` was live.
    pub fn wall_time(&self, position: Nanos) -> WallTime {
        self.mpd().availability_start_time.unwrap_or_default() + (position - self.shift)
    }

    pub fn position_at(&self, time: WallTime) -> Nanos {
        time - self.wall_time(Nanos::ZERO)
    }

    pub fn edge(&self) -> Nanos {
        self.position_at(self.clock.estimate())
    }

    /// `reach` is how far the streams could get without anything being taken from them.
    pub fn moment(&self, reach: Nanos, starved: bool) -> Moment {
        let server = self.clock.earliest();
        let edge = self.position_at(server);
        Moment {
            now: self.clock.now,
            server,
            position: edge.min(reach) - self.shift,
            at_edge: edge <= reach,
            starved,
        }
    }

    /// Where the presentation ends, once that is certain.
    pub fn end(&self) -> Option<Nanos> {
        let stated = self.presentation.end().map(|end| end + self.shift);
        if !self.is_dynamic() {
            return stated;
        }
        // A live MPD's duration may yet grow, so it counts only in one fetched after that time.
        let is_final = |end: &Nanos| {
            !self.refresh.can_change()
                || (self.mpd().media_presentation_duration.is_some() && self.is_fetched_after(*end))
        };
        self.announced_end
            .map(|(end, _)| end)
            .or(stated.filter(is_final))
    }

    /// Whether the MPD in force was fetched late enough to know all about this position.
    pub fn is_fetched_after(&self, position: Nanos) -> bool {
        let allowance = self
            .mpd()
            .minimum_update_period
            .unwrap_or_default()
            .min(CORRECTION);
        self.refresh.fetched()
            >= self
                .clock
                .surely_reached(self.wall_time(position) + allowance)
    }

    /// Where delivery stops: at the end, or earlier for a seek.
    pub fn limit(&self) -> Option<Nanos> {
        self.end().into_iter().chain(self.stop).min()
    }

    /// Where delivery stops for media that has an `end` of its own, such as its Period's.
    pub fn limit_with(&self, end: Option<Nanos>) -> Option<Nanos> {
        end.into_iter().chain(self.limit()).min()
    }

    /// `position`, or where delivery stops if that is earlier.
    pub fn within_limit(&self, position: Nanos) -> Nanos {
        position.min(self.limit().unwrap_or(Nanos::MAX))
    }

    pub fn unplayable(&self, why: impl ToString) -> Error {
        Error::unplayable(Redacted(self.presentation.url()), why)
    }

    /// Tells the refresh policy that the MPD in force is the server's latest.
    pub fn note_fetch(&mut self, reach: Nanos) {
        self.is_denied = false;
        let mpd = self.mpd();
        let sets = mpd
            .periods
            .last()
            .into_iter()
            .flat_map(|it| &it.adaptation_sets);
        let commons = sets.flat_map(|set| {
            set.representations
                .iter()
                .map(|it| &it.common)
                .chain([&set.common])
        });
        let terms = Terms {
            dynamic: mpd.dynamic && self.described.is_none(),
            publish_time: mpd.publish_time,
            update_period: mpd.minimum_update_period,
            time_shift_depth: mpd.time_shift_buffer_depth,
            described: mpd.presentation_time_described,
            signals_expiry: commons
                .flat_map(|it| &it.inband_event_streams)
                .any(|it| it.scheme_id_uri == scheme::MPD_EVENT),
        };
        let moment = self.moment(reach, false);
        self.refresh.handle_mpd(moment, terms, &mut self.rng);
    }

    /// Puts a later MPD in force. `position` is where the streams have got to.
    pub fn succeed(&mut self, out: &mut Outbox, manifest: Manifest, position: Nanos) -> Succession {
        let (old, new) = (self.mpd(), manifest.presentation.mpd());
        // If the server's clock has been set back, its newest MPD is dated before the one held.
        if let Some((held, offered)) = old.publish_time.zip(new.publish_time)
            && offered < held
            && held <= self.clock.estimate().max(self.server.estimate()) + CORRECTION
            && (new.dynamic
                || new
                    .availability_start_time
                    .is_some_and(|it| Some(it) != old.availability_start_time))
        {
            debug!(
                out.log,
                "the MPD of {offered} is older than that of {held}, and is ignored"
            );
            return Succession::Ignored;
        }
        let is_newer = new.publish_time > old.publish_time;
        let now = self.clock.estimate();
        let new = (manifest.presentation).edited(|mpd| self.repairs.apply(mpd, now, out));
        let old = std::mem::replace(&mut self.presentation, new);
        self.described = manifest.described;
        let succession = self.continue_from(old, position - self.shift, is_newer, out);
        if let Succession::Restarted = succession {
            self.announced_end = None;
        }
        self.set_clock(self.server);
        succession
    }

    /// Ties the MPD in force to the `old` one, in which the streams had reached the time `reached`.
    fn continue_from(
        &mut self,
        old: Presentation,
        reached: Nanos,
        is_newer: bool,
        out: &mut Outbox,
    ) -> Succession {
        let common = succession::common(&old, &self.presentation);
        let displacement = common
            .as_ref()
            .map_or(Nanos::ZERO, |(old, new)| succession::displacement(old, new));
        if common.is_some_and(|(old, new)| succession::wobbles(&old, &new)) {
            out.warn_once("S@t differs a little from one MPD to the next, so segments are matched by their nearest times".into());
        }
        self.shift += displacement;
        self.live_edge.displace(displacement);
        let (mut moved, mut verdict) = (false, Verdict::Steady);
        let arrival = Self::arrival(&self.presentation, self.server, self.server.now);
        let starts = old
            .mpd()
            .availability_start_time
            .zip(self.mpd().availability_start_time);
        if let Some((arrival, (before, after))) = arrival.zip(starts) {
            // An origin that steers its viewers has its times right, and its list may be an old one.
            let is_trusted = self.refresh.is_steered() && self.live_edge.lead() == Nanos::ZERO;
            let (by, elapsed) = (
                after - before - displacement,
                arrival.at - self.refresh.fetched(),
            );
            let has_moved = by.abs() >= Nanos::MILLISECOND;
            if has_moved && !is_trusted && self.live_edge.absorbs(by, elapsed, &arrival) {
                debug!(
                    out.log,
                    "the MPD makes the same media live {by} later, which is ignored"
                );
                let text = "the MPD's start time does not stay where it was, so the segments decide where the live edge is";
                if before != after {
                    out.warn_once(text.into());
                }
            } else if has_moved && before != after {
                out.warn(format!(
                    "availabilityStartTime has changed from {before} to {after}"
                ));
                // An encoder that starts afresh moves the start by at least as long as it had run. The
                // same presentation moves it back by any amount when its media has come early.
                let is_same = old.mpd().id.is_some() && old.mpd().id == self.mpd().id;
                let is_early = is_same && by < Nanos::ZERO;
                if !is_early && by.abs() > CORRECTION.min(reached / 2) {
                    self.live_edge.start_afresh();
                    return Succession::Restarted;
                }
                moved = true;
            }
            if !is_trusted {
                verdict = self
                    .live_edge
                    .judge(&arrival, reached - displacement, is_newer, out);
            }
        }
        match verdict {
            Verdict::Reset => Succession::Restarted,
            _ => Succession::Continued {
                old,
                moved,
                has_new_edge: verdict == Verdict::Moved,
            },
        }
    }

    /// Takes an event from the segment at `position`. The next segment is due in `spare`.
    pub fn handle_server_event(
        &mut self,
        out: &mut Outbox,
        event: &ServerEvent,
        position: Nanos,
        spare: Nanos,
    ) -> ServerEventReport {
        let moment = self.moment(Nanos::MAX, false);
        let [next, prev] =
            [event.next, event.prev].map(|time| time.map(|it| it.to_wall(moment.server)));
        // From 2038 on, the date of an MPD that has not changed since 1970 would seem to lie ahead.
        let prev = prev.filter(|&it| it - moment.server < Nanos::from_secs(365 * 86_400));
        match (event.id, next) {
            (ServerEvent::MPD_UPDATE, _) => {
                self.refresh
                    .handle_update_event(moment, prev, next, spare, &mut self.rng)
            }
            (ServerEvent::PRESENTATION_END, Some(time))
                if self.is_dynamic()
                    && self
                        .announced_end
                        .is_none_or(|(_, source)| source <= position) =>
            {
                let end = self.position_at(time);
                if self
                    .announced_end
                    .replace((end, position))
                    .is_none_or(|(known, _)| known != end)
                {
                    info!(out.log, "the segments announce the end at {end}");
                    out.report(Report::Status);
                }
            }
            _ => {}
        }
        let (id, add_info) = (event.id, event.add_info.clone());
        ServerEventReport {
            id,
            next,
            prev,
            add_info,
        }
    }

    /// The segment at `position` has event 0 and no event 1, so an end announced before is off.
    pub fn withdraw_end(&mut self, out: &mut Outbox, position: Nanos) {
        if self
            .announced_end
            .take_if(|(_, source)| *source + Nanos::from_millis(100) < position)
            .is_some()
        {
            out.report(Report::Status);
        }
    }

    /// The first position that can be played, and the last if there is one.
    pub fn range(&self) -> (Nanos, Option<Nanos>) {
        let first = self
            .presentation
            .span(0)
            .map_or(Nanos::ZERO, |span| span.start)
            + self.shift;
        let end = self.end();
        if !self.is_dynamic() {
            return (first, end);
        }
        let edge = self.edge();
        let first = self
            .mpd()
            .time_shift_buffer_depth
            .map_or(first, |depth| first.max(edge - depth));
        let last = (edge - self.delay).min(end.unwrap_or(Nanos::MAX));
        (first, Some(last.max(first)))
    }
}
