//! Where a stream has got to, and which segment comes next.

use std::sync::Arc;

use super::ladder::{Choice, Ladder};
use crate::mpd::{Presentation, Segment};
use crate::play::manifest::succession;
use crate::play::programme::Programme;
use crate::time::Nanos;

/// Segment borders that are this close are the same border.
const NEAR: Nanos = Nanos::from_millis(100);

/// A segment of one Representation, placed among the positions.
#[derive(Clone, Debug)]
pub struct Target {
    pub choice: Arc<Choice>,
    pub segment: Segment,
    /// A position minus the segment's MPD time.
    pub shift: Nanos,
    /// The MPD does not list it. It was worked out from the one before.
    pub predicted: bool,
    /// The MPD's count ends before it, so it may well not exist.
    pub surplus: bool,
}

impl Target {
    pub fn start(&self) -> Nanos {
        self.segment.start + self.shift
    }

    pub fn end(&self) -> Nanos {
        self.segment.end + self.shift
    }

    pub fn duration(&self) -> Nanos {
        self.segment.end - self.segment.start
    }

    /// The segment that would follow on a timeline that grows by the same step.
    pub fn successor(&self, step: Nanos) -> Segment {
        Segment {
            number: self.segment.number.saturating_add(1),
            time: self.segment.time.saturating_add(self.segment.duration),
            duration: self
                .choice
                .addressing
                .timescale()
                .round(step)
                .unsigned_abs(),
            start: self.segment.end,
            end: self.segment.end + step,
        }
    }
}

#[derive(Debug, Default)]
pub struct Cursor {
    /// An index into the MPD in force.
    pub period: Option<usize>,
    /// For that Period. `None` when it has to be made again.
    pub ladder: Option<Ladder>,
    /// Where the next segment begins.
    pub position: Nanos,
    /// The segment before, in this Period.
    pub last: Option<Target>,
    /// That segment said that it was the Period's last.
    pub closed: bool,
    /// Its media ended before its nominal end.
    pub fell_short: bool,
    /// What a later MPD moved this stream by, beyond what it moved all of them.
    skew: Nanos,
    /// How long a predicted segment is expected to be. It errs on the long side, since asking too
    /// early costs a request and asking late only a little of the buffer.
    step: Nanos,
}

impl Cursor {
    pub fn at(position: Nanos) -> Self {
        Self {
            position,
            ..Self::default()
        }
    }

    pub fn in_period(period: usize, position: Nanos) -> Self {
        Self {
            period: Some(period),
            ..Self::at(position)
        }
    }

    pub fn step(&self) -> Nanos {
        self.step
    }

    /// The next segment in one of the ladder's Representations.
    pub fn next(&self, programme: &Programme, choice: &Arc<Choice>) -> Option<Target> {
        let (addressing, shift) = (&choice.addressing, programme.shift + self.skew);
        let target = |segment, predicted| Target {
            choice: choice.clone(),
            segment,
            shift,
            predicted,
            surplus: false,
        };
        let position = self.position - shift;
        let Some(last) = &self.last else {
            return addressing
                .at(position)
                .map(|segment| target(segment, false));
        };
        if self.closed && programme.is_dynamic() {
            return None;
        }
        let old = &last.choice.addressing;
        let same = last.choice.id == choice.id
            && old.timescale() == addressing.timescale()
            && old.is_nominal() == addressing.is_nominal();
        let near = NEAR.min(last.duration() / 4);
        let by_time = || addressing.at(position + near);
        let listed = if last.predicted || (same && addressing.is_nominal()) {
            // Where times are nominal or worked out, the number is what identifies a segment.
            let is_plausible =
                |it: &Segment| (it.start - position).abs() <= last.duration() + self.step;
            let is_later = |it: &Segment| it.number > last.segment.number || !same;
            (addressing
                .by_number(last.segment.number.saturating_add(1))
                .filter(is_plausible))
            .or_else(|| by_time().filter(is_later))
        } else if same {
            addressing.next(&last.segment)
        } else {
            by_time()
        };
        if let Some(segment) = listed {
            return Some(target(segment, false));
        }
        // FFmpeg's audio segments end a little early, and the rest is in one that its MPD omits.
        let is_final =
            !programme.is_dynamic() && programme.presentation.end() == addressing.span().end;
        if is_final && self.fell_short && same && addressing.is_nominal() {
            let segment = Segment {
                duration: last.segment.duration,
                ..last.successor(Nanos::ZERO)
            };
            let surplus = Target {
                surplus: true,
                ..target(segment, false)
            };
            return addressing.media(&segment, 0).is_ok().then_some(surplus);
        }
        let grows =
            programme.refresh.is_steered() && !addressing.is_nominal() && !addressing.is_complete();
        let in_period = addressing
            .span()
            .end
            .is_none_or(|end| position + Nanos::MILLISECOND < end);
        (grows && in_period).then(|| {
            let mut segment = last.successor(self.step);
            (segment.start, segment.end) = (position, position + self.step);
            if !same {
                let ticks = addressing
                    .timescale()
                    .round(position - succession::origin(addressing));
                segment.time = ticks.max(0).unsigned_abs();
            }
            target(segment, true)
        })
    }

    /// Moves past a segment.
    pub fn pass(&mut self, target: Target, closed: bool) {
        self.step = target.duration().max(self.step - self.step / 16);
        self.position = target.end();
        self.last = Some(target);
        (self.closed, self.fell_short) = (closed, false);
    }

    /// Moves to a position in the same Period.
    pub fn skip_to(&mut self, position: Nanos) {
        (self.position, self.last) = (position, None);
    }

    /// Finds its place in the MPD that has replaced `old`.
    pub fn carry_over(&mut self, programme: &Programme, old: &Presentation) {
        self.ladder = None;
        self.period = self
            .period
            .and_then(|index| succession::same_period(old, index, &programme.presentation));
        if self.period.is_none() {
            *self = Self::at(self.position);
        }
    }

    /// Takes a new ladder for the same Period, and keeps the media where it was.
    pub fn set_ladder(&mut self, programme: &Programme, ladder: Ladder) {
        if let Some(last) = &self.last
            && let Some(choice) = ladder.find(&last.choice.id)
        {
            let before = succession::origin(&last.choice.addressing) + last.shift;
            self.skew = before - succession::origin(&choice.addressing) - programme.shift;
        }
        self.ladder = Some(ladder);
    }
}
