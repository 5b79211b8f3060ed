//! Brings all tracks onto one timeline that never jumps.
//!
//! A jump that [`super::timestamps`] has believed waits here for the other tracks. If they jump
//! too, all get the same shift, so their sync stays the input's. If they go on, the track takes the
//! shift of another if that fits, so that no correction outlives its cause.

use std::collections::VecDeque;

use super::frame::{Arrival, Jump};
use crate::time::Nanos;

/// A step back by less than this is no discontinuity, and is smoothed over.
const SLIGHT: Nanos = Nanos::from_millis(200);
/// A leap that takes the keyframes no further off their grid than this needs no explanation.
const UNNOTICED: Nanos = Nanos::from_millis(250);
/// How far two tracks may disagree on one event.
pub(super) const LEEWAY: Nanos = Nanos::from_millis(1500);
/// A leap in one track up to this length is a hole, even if no time has passed.
const LONGEST_LEAP: Nanos = Nanos::from_secs(10);
/// A shorter pause may be no more than the way that frames are packed.
const REAL_PAUSE: Nanos = Nanos::from_millis(500);

/// One track's way from its own timestamps to the common timeline.
#[derive(Debug, Default)]
pub(super) struct Shift {
    by: Nanos,
    /// The frames from an undecided jump on.
    waiting: VecDeque<Arrival>,
    bytes: u64,
    length: Nanos,
    /// The last leap that was kept as a hole, and which a step back would undo.
    leap: Nanos,
    /// The time on the common timeline from which the shift has held.
    since: Nanos,
    /// Is added to the shift at the next frame that can follow a hole.
    planned: Nanos,
    /// The track has begun far from the others, and waits to be placed among them.
    strange: bool,
}

/// A track at an undecided jump.
#[derive(Clone, Copy, Debug)]
pub(super) struct Discontinuity {
    pub jump: Jump,
    /// The first timestamp after it.
    pub start: Nanos,
    pub shift: Nanos,
    leap: Nanos,
    live: bool,
    /// It falls between two pictures of one GOP.
    in_gop: bool,
}

impl Jump {
    /// Whether about as much time has passed as the timestamps say.
    fn is_hole(self) -> bool {
        self.by >= Nanos::ZERO && self.by - self.pause <= UNNOTICED
    }
}

/// What a track knows of the presentation when it jumps.
#[derive(Clone, Copy, Debug)]
pub(super) struct Setting {
    pub dynamic: bool,
    /// Another track has another shift, which may fit now.
    pub detached: bool,
}

impl Shift {
    pub fn by(&self) -> Nanos {
        self.by
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// How long the waiting frames would last if they followed on.
    pub fn waiting_length(&self) -> Nanos {
        self.length
    }

    pub fn last_waiting(&self) -> Option<Nanos> {
        self.waiting
            .back()
            .map(|arrival| arrival.frame.pts + self.by)
    }

    pub fn discontinuity(&self) -> Option<Discontinuity> {
        let first = self.waiting.front().filter(|_| !self.strange)?;
        Some(Discontinuity {
            jump: first.jump?,
            start: first.frame.pts,
            shift: self.by,
            leap: self.leap,
            live: first.is_live(),
            in_gop: !first.frame.sync,
        })
    }

    pub fn hold_as_stranger(&mut self) {
        self.strange = true;
    }

    /// The first timestamp of a track that waits to be placed.
    pub fn stranger(&self) -> Option<Nanos> {
        Some(self.waiting.front().filter(|_| self.strange)?.frame.pts)
    }

    /// The frame on the common timeline, unless it has to wait.
    pub fn push(&mut self, arrival: Arrival, setting: Setting) -> Option<Arrival> {
        if self.waiting.is_empty() && !self.strange && !is_in_doubt(&arrival, setting) {
            return Some(self.apply(arrival));
        }
        self.bytes += arrival.frame.cost();
        self.length += arrival.frame.duration;
        self.waiting.push_back(arrival);
        None
    }

    /// Goes on with this shift, and releases the frames up to the next undecided jump.
    pub fn resolve(&mut self, shift: Nanos, setting: Setting) -> Vec<Arrival> {
        if let Some(jump) = self
            .waiting
            .front_mut()
            .and_then(|first| first.jump.as_mut())
        {
            jump.by += shift - self.by;
            jump.mended = true;
        }
        self.since = self
            .waiting
            .front()
            .map_or(self.since, |first| first.frame.pts + shift);
        (self.planned, self.strange) = (Nanos::ZERO, false);
        self.by = shift;
        let later = self.waiting.iter().skip(1);
        let count = 1 + later.take_while(|it| !is_in_doubt(it, setting)).count();
        let released = Vec::from_iter(self.waiting.drain(..count.min(self.waiting.len())));
        for Arrival { frame, .. } in &released {
            self.bytes -= frame.cost();
            self.length -= frame.duration;
        }
        released.into_iter().map(|it| self.apply(it)).collect()
    }

    /// Whether the shift has held for `length` by the time `head`, and no other is planned.
    pub fn has_held(&self, length: Nanos, head: Nanos) -> bool {
        self.planned == Nanos::ZERO && head - self.since >= length
    }

    /// Moves the track later, behind a hole.
    pub fn plan(&mut self, by: Nanos) {
        self.planned = by;
    }

    pub fn discard(&mut self) {
        *self = Self {
            by: self.by,
            ..Self::default()
        };
    }

    fn apply(&mut self, mut arrival: Arrival) -> Arrival {
        if let Some(jump) = arrival.jump.filter(|jump| jump.by.abs() > LEEWAY) {
            self.leap = jump.by;
        }
        let frame = &mut arrival.frame;
        if self.planned > Nanos::ZERO && frame.sync {
            let by = std::mem::take(&mut self.planned);
            arrival.jump = Some(Jump {
                by,
                pause: Nanos::ZERO,
                mended: true,
            });
            (self.by, self.since) = (self.by + by, frame.pts + self.by + by);
        }
        frame.pts += self.by;
        arrival
    }
}

fn is_in_doubt(arrival: &Arrival, setting: Setting) -> bool {
    arrival
        .jump
        .is_some_and(|jump| match jump.by < Nanos::ZERO {
            true => jump.by < -SLIGHT || arrival.flushed,
            false if setting.detached && jump.by > Nanos::SECOND => true,
            false if setting.detached && jump.pause > Nanos::SECOND && arrival.frame.sync => true,
            // A file's holes are part of it.
            false => setting.dynamic && !jump.is_hole(),
        })
}

/// The shift for tracks that have all jumped, if they have jumped to one place.
pub(super) fn common_shift(all: &[Discontinuity], dynamic: bool) -> Option<Nanos> {
    let first = all.first()?;
    let in_step = all.iter().all(|it| it.shift == first.shift);
    let reach = if in_step { LONGEST_LEAP } else { LEEWAY };
    let together = all.iter().all(|it| (it.start - first.start).abs() <= reach);
    if !together || all.iter().all(|it| it.jump.is_hole()) {
        return None;
    }
    // No track may overlap itself, and live media must not fall behind the clock.
    let pause = all.iter().map(|it| it.kept_pause(dynamic)).min()?;
    let shift = all.iter().map(|it| it.shift - it.jump.by).max()?;
    Some(shift + pause)
}

impl Discontinuity {
    /// The shift for a track that has jumped alone, if a known one fits: its own, or one of
    /// `others`, which come with how far their tracks are.
    pub fn known_shift(&self, others: &[(Nanos, Nanos)]) -> Option<Nanos> {
        let follows_on = self.shift - self.jump.by;
        // After a pause, the other tracks know better what the time is.
        let now = others.iter().map(|other| other.1 - self.start).max();
        let wanted = match now.filter(|_| self.jump.pause > LEEWAY) {
            Some(now) => now.max(follows_on),
            None => follows_on,
        };
        let undoes_leap = (self.jump.by + self.leap).abs() <= SLIGHT;
        let fits = |&shift: &Nanos| {
            let own = shift == self.shift;
            let reach = if own && (!self.live || self.jump.is_hole()) {
                Nanos::MAX
            } else {
                LONGEST_LEAP
            };
            (shift >= follows_on - LEEWAY || own && undoes_leap) && shift - wanted <= reach
        };
        let known = others.iter().map(|other| other.0).chain([self.shift]);
        known
            .filter(fits)
            .min_by_key(|&shift| (shift - wanted).abs())
    }

    /// The shift with which the track goes on from where it was.
    pub fn splicing_shift(&self, dynamic: bool) -> Nanos {
        self.shift - self.jump.by + self.kept_pause(dynamic)
    }

    /// How much of the time that has passed stays as a hole. One within a GOP would take the GOP's
    /// end off the grid, so whole segments make up for that later.
    fn kept_pause(&self, dynamic: bool) -> Nanos {
        self.jump.pause * (dynamic && !self.in_gop && self.jump.pause > REAL_PAUSE).into()
    }
}
