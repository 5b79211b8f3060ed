//! Where the live edge is when the MPD and the server's clock disagree. The list of segments wins.
//!
//! The presentation gets a clock of its own, which leads the server's by some amount. Times here are
//! MPD times.

use super::listing::{Listing, next_listed};
use crate::log::info;
use crate::mpd::Presentation;
use crate::play::outbox::Outbox;
use crate::time::Nanos;

/// A difference below this may come from a cache or a busy origin, however short the segments are.
const NOTABLE: Nanos = Nanos::from_secs(10);
/// A list must lag by this at least, in two MPDs that have brought new segments.
const LEAST_LAG: Nanos = Nanos::from_secs(4);
/// A start time that moves twice within this is not the news of a restart or of drift.
const RESTLESS: Nanos = Nanos::from_secs(30);

/// What an MPD's list means for the streams under way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Steady,
    /// The same media goes on, but the edge is elsewhere.
    Moved,
    /// The list has leapt, so the media does not go on from where the streams are.
    Reset,
}

/// An MPD that has just come.
pub struct Arrival<'a> {
    pub presentation: &'a Presentation,
    pub listing: Option<Listing>,
    /// The monotonic time.
    pub at: Nanos,
    /// The edge by the server's clock.
    pub stated: Nanos,
}

#[derive(Debug, Default)]
pub struct LiveEdge {
    lead: Nanos,
    /// Where the list ended in the last MPD that had one, and the monotonic time of that.
    seen: Option<(Nanos, Nanos)>,
    /// The list lagged when it last grew.
    was_behind: bool,
    /// The monotonic time at which the start time last moved.
    moved: Option<Nanos>,
}

impl LiveEdge {
    /// How far the presentation's clock is ahead of the server's.
    pub fn lead(&self) -> Nanos {
        self.lead
    }

    /// Another presentation has taken the place of this one.
    pub fn start_afresh(&mut self) {
        (self.lead, self.seen, self.was_behind) = Default::default();
    }

    /// The same media now lies earlier by so much.
    pub fn displace(&mut self, displacement: Nanos) {
        self.seen = self.seen.map(|(end, at)| (end - displacement, at));
    }

    /// An MPD makes the same media live later `by` so much, `elapsed` after the one before it. True
    /// if that is not believed, so that the edge stays where it was.
    pub fn absorbs(&mut self, by: Nanos, elapsed: Nanos, new: &Arrival) -> bool {
        let moved = self.moved.replace(new.at);
        let is_restless = moved.is_some_and(|it| new.at - it <= RESTLESS.max(elapsed * 2))
            && by.abs() <= elapsed + Nanos::SECOND * 2;
        let has_kept_pace = new
            .listing
            .zip(self.seen)
            .is_some_and(|(listing, (end, at))| {
                listing.end >= end
                    && ((listing.end - end) - (new.at - at)).abs() <= listing.step * 3
            });
        let absorbs = is_restless || has_kept_pace;
        self.lead += by * absorbs.into();
        absorbs
    }

    /// Takes the MPD that playback starts with. Its list may have stopped growing long ago, in
    /// which case its newest segments are still the best place to start.
    pub fn join(&mut self, new: &Arrival, out: &mut Outbox) {
        let Some(listing) = new.listing else { return };
        self.seen = Some((listing.end, new.at));
        let lag = new.stated + self.lead - listing.end;
        let is_behind = lag > most_lag(new, listing, NOTABLE);
        if is_behind || self.is_ahead(new, listing, false) || self.has_leapt(new, listing) {
            self.follow(new, listing, out);
        }
    }

    /// Takes a later MPD. The streams have got to `position`. It `is_newer` by its `publishTime`.
    pub fn judge(
        &mut self,
        new: &Arrival,
        position: Nanos,
        is_newer: bool,
        out: &mut Outbox,
    ) -> Verdict {
        let Some(listing) = new.listing else {
            return Verdict::Steady;
        };
        let (before, _) = self.seen.unwrap_or((listing.end, new.at));
        // Without a later date, a list that has gone back a little is an old one from a cache.
        let least_step_back = (listing.step * 3).max(if is_newer { NOTABLE } else { NOTABLE * 3 });
        let has_gone_back = before.min(position) - listing.end > least_step_back;
        let has_grown = listing.end > before;
        if listing.end >= before || is_newer || has_gone_back {
            self.seen = Some((listing.end, new.at));
        }
        if has_gone_back || self.has_leapt(new, listing) {
            let by = listing.end - before;
            out.warn(format!("the times of the listed segments have leapt by {by}, as after a reset of the encoder; playback goes on from the newest"));
            self.lead = (listing.end - new.stated) * (!agrees(new, listing)).into();
            return Verdict::Reset;
        }
        let is_behind = new.stated + self.lead - listing.end > most_lag(new, listing, LEAST_LAG);
        let stays_behind =
            has_grown && std::mem::replace(&mut self.was_behind, is_behind) && is_behind;
        let is_restless = self.moved.is_some_and(|it| new.at - it <= RESTLESS);
        if stays_behind || self.is_ahead(new, listing, has_grown) {
            self.follow(new, listing, out);
        } else if self.lead != Nanos::ZERO && !is_restless && agrees(new, listing) {
            info!(out.log, "the list agrees with the server's clock again");
            self.lead = Nanos::ZERO;
        } else {
            return Verdict::Steady;
        }
        Verdict::Moved
    }

    /// An MPD may list segments that are still to come. But it does not drop those that are due.
    fn is_ahead(&self, new: &Arrival, listing: Listing, has_grown: bool) -> bool {
        let (mpd, edge) = (new.presentation.mpd(), new.stated + self.lead);
        let depth = mpd.time_shift_buffer_depth.unwrap_or(Nanos::MAX);
        let kept = (listing.step * 3).min(depth - listing.step * 2);
        let foresight = mpd
            .minimum_update_period
            .filter(|_| !listing.has_slid)
            .unwrap_or_default();
        (listing.has_slid || has_grown)
            && listing.start.is_some_and(|start| start > edge - kept)
            && listing.end - edge > listing.step * 2 + foresight
    }

    /// Whether the list has a hole around the edge, and goes on far in the future.
    fn has_leapt(&self, new: &Arrival, listing: Listing) -> bool {
        let edge = new.stated + self.lead;
        next_listed(new.presentation, edge)
            .is_some_and(|it| it - edge > NOTABLE.max(listing.step * 3))
    }

    fn follow(&mut self, new: &Arrival, listing: Listing, out: &mut Outbox) {
        self.was_behind = false;
        self.lead = listing.end - new.stated;
        let side = if self.lead > Nanos::ZERO {
            "ahead of"
        } else {
            "behind"
        };
        let text = format!(
            "the MPD's newest segment lies {} {side} the server's clock, and is taken for the live edge",
            self.lead.abs()
        );
        info!(out.log, "{text}");
        out.warn_once_of("the list and the clock", text);
    }
}

/// Whether the list ends about where the server's clock has the edge.
fn agrees(new: &Arrival, listing: Listing) -> bool {
    (-listing.step..=listing.step * 2).contains(&(new.stated - listing.end))
}

/// How far a sound list may end before the edge. Beyond the depth, all of it would count as gone.
fn most_lag(new: &Arrival, listing: Listing, least: Nanos) -> Nanos {
    let depth = new.presentation.mpd().time_shift_buffer_depth;
    let tolerable = (listing.step * 3).max(least);
    match new.presentation.end() {
        // It may simply be over.
        Some(end) if end <= listing.end + listing.step => Nanos::MAX,
        _ => depth.map_or(tolerable, |it| tolerable.min(it + listing.step)),
    }
}
