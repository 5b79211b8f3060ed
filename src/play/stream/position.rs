//! Where a stream has got to, and which segment comes next.

use std::sync::Arc;

use super::ladder::{Ladder, Representation};
use super::segment::MediaSegment;
use crate::mpd::{Presentation, Segment};
use crate::play::compat;
use crate::play::manifest::{Timeline, succession};
use crate::time::Nanos;

/// An audio track may end this much before the presentation and still be complete.
pub const AUDIO_FRAME: Nanos = Nanos::from_millis(50);
/// Segment borders that are this close are the same border.
const NEAR: Nanos = Nanos::from_millis(100);

#[derive(Debug, Default)]
pub struct StreamPosition {
    /// An index into the MPD in force.
    pub period: Option<usize>,
    /// For that Period. `None` when it has to be made again.
    pub ladder: Option<Ladder>,
    /// Where the next segment begins.
    pub time: Nanos,
    /// The segment before, in this Period.
    pub last: Option<MediaSegment>,
    /// That segment said that it was the Period's last.
    closed: bool,
    /// Its media ended before its nominal end.
    fell_short: bool,
    /// What a later MPD moved this stream by, beyond what it moved all of them.
    skew: Nanos,
    /// How long a predicted segment is expected to be. It errs on the long side, since asking too
    /// early costs a request and asking late only a little of the buffer.
    step: Nanos,
}

impl StreamPosition {
    pub fn at(position: Nanos) -> Self {
        Self {
            time: position,
            ..Self::default()
        }
    }

    /// Goes to `time` in another Period.
    pub fn move_to(&mut self, period: usize, time: Nanos) {
        *self = Self::at(time);
        self.period = Some(period);
    }

    pub fn step(&self) -> Nanos {
        self.step
    }

    /// The next segment in one of the ladder's Representations.
    pub fn next(&self, timeline: &Timeline, rep: &Arc<Representation>) -> Option<MediaSegment> {
        let (addressing, shift) = (&rep.addressing, timeline.shift + self.skew);
        let target = |segment: Segment, predicted| MediaSegment {
            rep: rep.clone(),
            segment,
            shift,
            predicted,
            surplus: rep.unindexed == Some(segment.time),
        };
        let position = self.time - shift;
        let Some(last) = &self.last else {
            return addressing
                .at(position + NEAR.min(self.step / 4))
                .map(|segment| target(segment, false));
        };
        if self.closed && timeline.is_dynamic() {
            return None;
        }
        let old = &last.rep.addressing;
        let same = last.rep.id == rep.id
            && old.timescale() == addressing.timescale()
            && old.is_nominal() == addressing.is_nominal()
            && succession::zero(old) + last.shift == succession::zero(addressing) + shift;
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
        let is_final =
            !timeline.is_dynamic() && timeline.presentation.end() == addressing.span().end;
        if is_final
            && self.fell_short
            && same
            && let Some(segment) = compat::omitted_segment(addressing, &last.segment)
        {
            return Some(MediaSegment {
                surplus: true,
                ..target(segment, false)
            });
        }
        let grows =
            timeline.refresh.is_steered() && !addressing.is_nominal() && !addressing.is_complete();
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
                    .round(position - succession::zero(addressing));
                segment.time = ticks.max(0).unsigned_abs();
            }
            target(segment, true)
        })
    }

    /// The Representation with this id in the present Period.
    pub fn find(&self, id: &str) -> Option<&Arc<Representation>> {
        self.ladder.as_ref()?.find(id)
    }

    /// The next segment in the Representation with this id.
    pub fn next_by_id(&self, timeline: &Timeline, id: &str) -> Option<MediaSegment> {
        self.next(timeline, self.find(id)?)
    }

    /// The Representations of the present Period.
    pub fn reps(&self) -> &[Arc<Representation>] {
        self.ladder.as_ref().map_or(&[], |it| &it.reps)
    }

    /// Finds the Period, unless that has been done. `None` if there is none.
    pub fn find_period(&mut self, timeline: &Timeline) -> Option<usize> {
        let found = || timeline.presentation.period_at(self.time - timeline.shift);
        self.period = self.period.or_else(found);
        self.period
    }

    /// Has the ladder made again if it holds this Representation, whose index has come.
    pub fn forget_ladder_with(&mut self, id: &str) {
        self.ladder.take_if(|ladder| ladder.find(id).is_some());
    }

    /// The next Period that is not empty, and the position of its start.
    pub fn next_period(&self, timeline: &Timeline) -> Option<(usize, Nanos)> {
        (self.period? + 1..timeline.mpd().periods.len()).find_map(|index| {
            let period = timeline
                .presentation
                .span(index)
                .filter(|it| it.end != Some(it.start))?;
            Some((index, period.start + timeline.shift))
        })
    }

    /// Where the media of `target` is cut off: at its Period's end, unless the next Period goes on
    /// with the same segment. The end of a live MPD's last Period may yet move, so that cuts nothing.
    pub fn cut(&self, target: &MediaSegment, timeline: &Timeline) -> Option<Nanos> {
        let zero = succession::zero(&target.rep.addressing);
        let (mut period, mut end) = (self.period?, target.period_end());
        while end.is_some_and(|it| it < target.end())
            && let Some(next) = succession::find(&timeline.presentation, period + 1, &target.rep.id)
            && succession::zero(&next) == zero
            && next
                .first()
                .is_some_and(|it| it.start == target.segment.start)
        {
            (period, end) = (period + 1, next.span().end.map(|it| it + target.shift));
        }
        end.filter(|_| period + 1 < timeline.mpd().periods.len() || !timeline.is_dynamic())
    }

    /// Whether no later MPD will name more segments of `rep` before the next Period's `start`.
    pub fn is_period_over(
        &self,
        timeline: &Timeline,
        rep: Option<&Representation>,
        start: Nanos,
    ) -> bool {
        // A timeline may stop short of its Period's end. An MPD from well after that end is final.
        let settled = timeline
            .clock
            .surely_reached(timeline.wall_time(start) + self.step * 2);
        self.closed
            || rep.is_none_or(|it| it.addressing.is_complete())
            || self.time + AUDIO_FRAME >= start
            || !timeline.refresh.can_change()
            || timeline.refresh.fetched() >= settled
    }

    /// Whether the segments so far reach the end of playback.
    pub fn is_at_limit(&self, timeline: &Timeline) -> bool {
        let reach = self.time + if self.closed { self.step } else { AUDIO_FRAME };
        timeline.limit().is_some_and(|limit| limit <= reach)
    }

    /// Follows the other streams through a Period that lacks this one.
    pub fn advance_to(&mut self, time: Nanos) {
        self.time = self.time.max(time);
    }

    /// Moves past a segment. `closed` and `fell_short` are as the fields say.
    pub fn pass(&mut self, target: MediaSegment, closed: bool, fell_short: bool) {
        self.step = target.duration().max(self.step - self.step / 16);
        self.time = target.end();
        self.last = Some(target);
        (self.closed, self.fell_short) = (closed, fell_short);
    }

    /// Moves to a position in the same Period.
    pub fn skip_to(&mut self, position: Nanos) {
        (self.time, self.last, self.step) = (position, None, Nanos::ZERO);
    }

    /// Finds its place in the MPD that has replaced `old`.
    pub fn carry_over(&mut self, timeline: &Timeline, old: &Presentation) {
        self.ladder = None;
        self.period = self
            .period
            .and_then(|index| succession::same_period(old, index, &timeline.presentation));
        if self.period.is_none() {
            *self = Self {
                step: self.step,
                ..Self::at(self.time)
            };
        }
    }

    /// Takes a new ladder for the same Period, and keeps the media where it was.
    pub fn set_ladder(&mut self, timeline: &Timeline, ladder: Ladder) {
        if let Some(last) = &self.last
            && let Some(rep) = ladder.find(&last.rep.id)
        {
            let displacement = succession::displacement(&last.rep.addressing, &rep.addressing);
            self.skew = last.shift + displacement - timeline.shift;
        }
        self.ladder = Some(ladder);
    }
}
