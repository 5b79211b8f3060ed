//! What is published of one Period.

use serde::{Deserialize, Serialize};

use super::hls::HlsSequence;
use super::representation::Representation;
use crate::time::{Nanos, Ticks};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Period {
    pub id: u64,
    pub start: Nanos,
    /// How far its segments reach.
    pub reached: Nanos,
    pub closed: bool,
    #[serde(rename = "step")]
    pub segment_duration: Ticks,
    pub timeline: bool,
    pub start_number: u64,
    /// The oldest segment that has not been deleted.
    pub first_kept: u64,
    pub next_number: u64,
    /// It was cut off unannounced. Clients have asked for later numbers, and files numbered
    /// `next_number` may exist.
    pub interrupted: bool,
    /// Whether all video tracks were cut at the same times.
    pub aligned: bool,
    /// Absent unless the playlists have its segments.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hls: Option<HlsSequence>,
    pub representations: Vec<Representation>,
}

impl Period {
    pub fn is_empty(&self) -> bool {
        self.next_number == self.start_number
    }

    /// The place of the Representation with this id.
    pub fn index_of(&self, id: &str) -> Option<usize> {
        self.representations.iter().position(|it| it.id == id)
    }

    pub fn representation(&self, id: &str) -> Option<&Representation> {
        self.representations.get(self.index_of(id)?)
    }

    /// Whether it starts where `earlier` ends, and these Representations keep their init segments.
    pub fn follows_on<'a>(
        &self,
        earlier: &Self,
        reps: impl IntoIterator<Item = &'a Representation>,
    ) -> bool {
        let goes_on = |rep: &Representation| {
            let before = earlier.representation(&rep.id);
            before.is_some_and(|it| (&it.init, it.set) == (&rep.init, rep.set))
        };
        (self.start - earlier.reached).abs() < Nanos::MILLISECOND && reps.into_iter().all(goes_on)
    }

    /// Its place in the playlists, where `earlier` has the segments before it.
    pub(super) fn hls_after(&self, earlier: &Self) -> Option<HlsSequence> {
        let before = earlier.hls?;
        let is_seamless = self.follows_on(earlier, &self.representations)
            && self.representations.len() == earlier.representations.len();
        let skipped = self.start_number.saturating_sub(earlier.next_number);
        Some(HlsSequence {
            skipped: before.skipped.saturating_add(skipped),
            discontinuity: before.discontinuity.saturating_add((!is_seamless).into()),
        })
    }

    /// Where the grid puts the start of a segment.
    pub fn grid_time(&self, number: u64) -> Nanos {
        let index = number.saturating_sub(self.start_number);
        let index = i64::try_from(index).unwrap_or(i64::MAX);
        self.start + self.segment_duration.times(index).nanos()
    }

    /// How many segments a client expects between the Period's start and `time`.
    pub fn grid_count(&self, time: Nanos) -> u64 {
        let ticks = u64::try_from(self.segment_duration.scale.ceil(time - self.start)).unwrap_or(0);
        ticks.div_ceil(self.segment_duration.value.unsigned_abs().max(1))
    }

    pub(super) fn oldest_end(&self) -> Nanos {
        if !self.timeline {
            // The last segment may be longer than the grid says.
            let last = self.first_kept + 1 == self.next_number;
            let end = self.grid_time(self.first_kept + 1);
            return if last { end.max(self.reached) } else { end };
        }
        let end = |rep: &Representation| {
            let first = rep.segments.timeline().front()?;
            Some(
                rep.timescale
                    .nanos(first.time.saturating_add(first.duration)),
            )
        };
        let ends = self.representations.iter().filter_map(end);
        ends.max().unwrap_or(self.reached)
    }

    pub(super) fn forget_oldest(&mut self) {
        for rep in &mut self.representations {
            rep.segments.forget(self.first_kept);
        }
        self.first_kept += 1;
    }

    /// What the next segment would cover if it had no media to go by.
    pub fn next_interval(&self) -> (Nanos, Nanos) {
        let on_grid = |number| self.grid_time(number);
        match self.timeline {
            true => (self.reached, self.reached + self.segment_duration.nanos()),
            false => (
                on_grid(self.next_number).max(self.reached),
                on_grid(self.next_number + 1),
            ),
        }
    }

    /// Takes the next number for segments that reach up to `end`.
    pub fn take_number(&mut self, end: Nanos) -> u64 {
        self.reached = self.reached.max(end);
        self.next_number += 1;
        self.next_number - 1
    }

    /// Under epoch lock, leaves the segments up to this number and this time to a twin.
    pub fn pass_to(&mut self, number: u64, time: Nanos) {
        (self.first_kept, self.next_number) = (self.first_kept.min(number), number);
        self.reached = self.reached.max(time);
    }

    /// Whether these Representations are the ones that it has.
    pub fn has_just(&self, reps: &[Representation]) -> bool {
        let is_same = |(old, new): (&Representation, &Representation)| {
            old.init == new.init && old.is_like(new)
        };
        self.representations.len() == reps.len()
            && self.representations.iter().zip(reps).all(is_same)
    }

    pub fn close(&mut self, end: Nanos) {
        (self.reached, self.closed) = (end.max(self.start), true);
    }

    /// Closes it where it is, unannounced.
    pub fn interrupt(&mut self) {
        (self.closed, self.interrupted) = (true, true);
    }

    /// Gives it a timeline after all. Only for one that has not been published.
    pub fn list_segments(&mut self) {
        self.timeline = true;
    }

    /// A track of a file has no more segments. With `listed`, the Period gets a timeline for that.
    pub fn end_track(&mut self, id: &str, listed: bool) {
        let own = self.representations.iter_mut().filter(|rep| rep.id == id);
        own.for_each(|rep| rep.end_before(self.next_number));
        self.timeline |= listed;
    }

    /// Its newest segments are files that another sink has written.
    pub fn forget_layouts(&mut self) {
        (self.representations.iter_mut()).for_each(|it| it.segments.forget_layout());
    }

    pub fn mark_unaligned(&mut self) {
        self.aligned = false;
    }
}

/// How a Period's segments are addressed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Template {
    /// With a timeline, this is only what is aimed at.
    pub duration: Ticks,
    pub timeline: bool,
}
