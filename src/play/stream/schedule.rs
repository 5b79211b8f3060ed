//! How a stream's next segment lies against the server's clock: not yet due, or long past.

use super::bounds::PRECISION;
use super::order::Step;
use super::recovery::Recovery;
use super::segment::MediaSegment;
use crate::mpd::Availability;
use crate::play::manifest::Timeline;
use crate::time::Nanos;

/// With `is-live`, a segment whose time to be shown has passed by this much is left out.
const TOO_LATE: Nanos = Nanos::SECOND;
/// A next segment that is further off than this suggests that a clock has jumped.
const TOO_EARLY: Nanos = Nanos::from_secs(10);

/// A stream that stands at the position `time`, and wants `target`.
#[derive(Clone, Copy)]
pub struct Schedule<'a> {
    pub target: &'a MediaSegment,
    pub time: Nanos,
    pub recovery: &'a Recovery,
    pub timeline: &'a Timeline,
}

pub enum Expiry {
    /// Downstream is to blame.
    HeldUp,
    /// The window begins with the segment at this position.
    ResumeAt(Nanos),
}

impl Schedule<'_> {
    /// The wait until the segment is surely available, unless it is by now.
    pub fn wait(self) -> Option<Step> {
        let (target, clock) = (self.target, &self.timeline.clock);
        let due = clock.surely_reached(target.available_from()? + self.recovery.lateness());
        let is_far = due - clock.now > TOO_EARLY + target.duration() * 2
            && self.time > target.period_start();
        let is_next = target.start() <= self.time + PRECISION;
        (due > clock.now).then_some(match is_far && is_next {
            true => Step::RanAhead(due),
            false => Step::Wait(due),
        })
    }

    /// The position that a live source shows now, if the segment is too far behind that.
    pub fn overtaken_by(self) -> Option<Nanos> {
        self.target.available_from()?;
        let timeline = self.timeline;
        let shown = timeline.edge() - timeline.delay - self.recovery.lateness();
        let latest = shown.min(timeline.end().unwrap_or(Nanos::MAX));
        (self.is_well() && self.target.end() + TOO_LATE < latest).then_some(shown)
    }

    /// `None` unless what the stream needs next has left the time-shift window.
    pub fn expiry(self, held_up: bool) -> Option<Expiry> {
        let (target, time, timeline) = (self.target, self.time, self.timeline);
        target.available_from()?;
        let (addressing, edge) = (&target.rep.addressing, timeline.edge());
        let oldest = edge - addressing.time_shift_depth()?;
        // A timeline lists nothing that has expired, so there it shows as a hole.
        let is_hole =
            target.start() > time + target.duration() / 2 && time + target.duration() < oldest;
        let is_gone = addressing.availability(&target.segment, timeline.wall_time(edge))
            == Availability::Gone;
        // An origin keeps the end of a presentation, whatever its MPD once said.
        if timeline.end().is_some_and(|end| end < edge) && self.is_well() {
            return None;
        } else if (is_gone || is_hole) && held_up {
            return Some(Expiry::HeldUp);
        } else if !is_gone || oldest <= time {
            return None;
        }
        let first = addressing.at(oldest - target.shift);
        let resume = first.map_or(oldest, |it| it.start + target.shift);
        Some(Expiry::ResumeAt(resume.max(target.end())))
    }

    fn is_well(self) -> bool {
        self.recovery.attempts().is_none()
    }
}
