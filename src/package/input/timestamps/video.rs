//! Pictures keep their own timestamps, which may be irregular and out of order. One is doubted if
//! it leaps ahead further than reordering explains, or lands where another picture is.
//!
//! Decoding times are only a second witness: many demuxers have none, and parsers invent them.

use std::collections::VecDeque;

use super::evidence::{Evidence, ONE_EVENT, Verdict};
use crate::package::input::Frame;
use crate::time::Nanos;

/// H.264 and H.265 reorder at most 16 pictures.
const REORDER_FRAMES: usize = 17;
/// So many pictures show the frame rate of a stream that does not state it.
const TELLING: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Cadence {
    /// The times of the latest pictures, in decoding order.
    recent: VecDeque<Nanos>,
    /// The latest of them, and where that picture ends.
    head: Nanos,
    end: Nanos,
    /// The furthest that a picture has been seen before the head.
    reorder: Nanos,
    /// The stream's first picture is decoded before it is shown, which announces B-frames.
    delays: Option<bool>,
    last_decode_time: Nanos,
}

impl Cadence {
    pub fn accept(&mut self, frame: &mut Frame, jumped: bool) {
        if frame.duration == Nanos::ZERO {
            frame.duration = self.spacing(frame);
        }
        if jumped || self.recent.is_empty() {
            // The earlier pictures still show the spacing, but must be out of the new ones' way.
            let by = frame.pts - self.head - Nanos::from_secs(3600);
            self.recent.iter_mut().for_each(|time| *time += by);
            (self.head, self.end) = (frame.pts, frame.end());
        }
        self.reorder = self.reorder.max(self.head - frame.pts);
        self.head = self.head.max(frame.pts);
        self.end = self.end.max(frame.end());
        self.delays.get_or_insert(frame.delay > Nanos::ZERO);
        self.last_decode_time = frame.pts - frame.delay;
        if self.recent.len() > REORDER_FRAMES {
            self.recent.pop_front();
        }
        self.recent.push_back(frame.pts);
    }

    /// The usual distance between pictures.
    fn spacing(&self, frame: &Frame) -> Nanos {
        if self.recent.len() < TELLING && frame.duration > Nanos::ZERO {
            return frame.duration;
        }
        let times = sorted(self.recent.iter().copied());
        let gaps = sorted(times.windows(2).map(|pair| pair[1] - pair[0]));
        let median = gaps.get(gaps.len().saturating_sub(1) / 2).copied();
        median.unwrap_or_default().max(Nanos::MILLISECOND)
    }

    /// How close the nearest of the latest pictures is.
    fn clearance(&self, pts: Nanos) -> Nanos {
        let distances = self.recent.iter().map(|&time| (time - pts).abs());
        distances.min().unwrap_or(Nanos::MAX)
    }

    /// Whether the picture follows on, given the distance between pictures.
    fn follows(&self, frame: &Frame, spacing: Nanos) -> bool {
        let ahead = frame.pts - self.head;
        let decodes_next = || {
            let step = frame.pts - frame.delay - self.last_decode_time;
            self.delays == Some(true) && step > Nanos::ZERO && step <= spacing * 3
        };
        if ahead > Nanos::ZERO {
            let reach = (self.head + spacing).max(self.end) + self.reorder + spacing * 3 / 2;
            return frame.pts <= reach
                || ahead <= spacing * REORDER_FRAMES as i64 && decodes_next();
        }
        let clearance = self.clearance(frame.pts);
        let is_free = clearance > spacing * 3 / 5;
        let reordered = -ahead <= self.reorder + spacing / 2 && self.reorder > Nanos::ZERO;
        clearance >= Nanos::MILLISECOND
            && -ahead <= spacing * REORDER_FRAMES as i64
            && (reordered || is_free || decodes_next())
    }

    /// How far the picture that is `due` so much after the last is past its turn, unless reordering
    /// hides that.
    fn lateness(&self, frame: &Frame, due: Nanos) -> Option<Nanos> {
        match self.delays? {
            // Bent timestamps still say how long after its decoding each picture is shown.
            true => Some(frame.pts - frame.delay - self.last_decode_time - due),
            false => (self.reorder == Nanos::ZERO).then(|| frame.pts - self.head - due),
        }
    }

    /// How far a picture that leaps ahead is stamped past its turn, and the distance between pictures.
    pub fn lead(&self, frame: &Frame) -> Option<(Nanos, Nanos)> {
        let spacing = (frame.pts > self.head + ONE_EVENT).then(|| self.spacing(frame))?;
        Some((self.lateness(frame, spacing)?, spacing))
    }

    pub fn judge(&self, evidence: &Evidence) -> Verdict {
        let frame = &evidence.first.frame;
        let (pts, ahead) = (frame.pts, frame.pts - self.head);
        let unknown_rate = frame.duration == Nanos::ZERO && self.recent.len() < TELLING;
        if evidence.first.flushed && !frame.untimed {
            return Verdict::Jump {
                pts,
                by: pts - self.end,
            };
        }
        let sound = !frame.untimed
            && (self.follows(frame, frame.duration)
                || unknown_rate && ahead.abs() <= Nanos::SECOND
                || self.follows(frame, self.spacing(frame)));
        if sound {
            return Verdict::Sound(pts);
        }
        Doubt::new(self, evidence).judge()
    }
}

fn sorted(times: impl Iterator<Item = Nanos>) -> Vec<Nanos> {
    let mut times = Vec::from_iter(times);
    times.sort_unstable();
    times
}

/// A picture that does not simply follow on.
struct Doubt<'a> {
    cadence: &'a Cadence,
    evidence: &'a Evidence<'a>,
    frame: &'a Frame,
    spacing: Nanos,
    /// For each later picture with a timestamp: that, and how far it is from its turn.
    later: Vec<(Nanos, Nanos)>,
}

impl<'a> Doubt<'a> {
    fn new(cadence: &'a Cadence, evidence: &'a Evidence<'a>) -> Self {
        let frame = &evidence.first.frame;
        let spacing = cadence.spacing(frame);
        let timed = evidence
            .later
            .iter()
            .zip(2..)
            .filter(|(it, _)| !it.frame.untimed);
        let later =
            timed.map(|(it, turn)| (it.frame.pts, it.frame.pts - cadence.head - spacing * turn));
        let near = (ONE_EVENT.0 / spacing.0).max(REORDER_FRAMES as i64) as usize;
        let in_turn = cadence.reorder + spacing * 2;
        let later = later
            .enumerate()
            .filter(|&(index, (_, error))| index < near || error.abs() <= in_turn);
        Self {
            cadence,
            evidence,
            frame,
            spacing,
            later: later.map(|(_, later)| later).collect(),
        }
    }

    fn judge(&self) -> Verdict {
        let Self {
            cadence, spacing, ..
        } = *self;
        let pts = self.frame.pts;
        let error = pts - cadence.head - spacing;
        let forward = error > Nanos::ZERO;
        let earlier = |&(time, _): &(Nanos, Nanos)| time < pts && time > cadence.head;
        let is_back = |&&(time, own): &&(Nanos, Nanos)| match forward {
            true => time < pts && own.abs() < error / 2,
            false => own > error / 2,
        };
        if self.frame.untimed {
            self.stray_after(self.evidence.later.len())
        } else if let Some(place) = self.turn_in_burst() {
            Verdict::Stray(place)
        } else if error < spacing * REORDER_FRAMES as i64 && self.later.iter().any(earlier) {
            self.reordered_or_stray()
        } else {
            match self.later.iter().filter(is_back).count() {
                0 => self.jump(error),
                count => self.stray_after(count),
            }
        }
    }

    /// Whether all pictures have come that could be reordered around this one.
    fn has_seen_enough(&self) -> bool {
        self.evidence.closed || self.evidence.later.len() >= REORDER_FRAMES * 2
    }

    /// With B-frames, the free place shows only when the pictures around it have come.
    fn stray_after(&self, witnesses: usize) -> Verdict {
        match self.has_seen_enough() || self.spacing * witnesses as i64 > self.cadence.reorder * 2 {
            true => Verdict::Stray(self.free_place()),
            false => Verdict::Wait,
        }
    }

    fn lateness(&self, frame: &Frame, turn: i64) -> Option<Nanos> {
        self.cadence.lateness(frame, self.spacing * turn)
    }

    /// Where the picture belongs if it was stamped on arrival, in a burst that has caught up.
    fn turn_in_burst(&self) -> Option<Nanos> {
        let last = self
            .evidence
            .later
            .last()
            .filter(|last| !last.frame.untimed)?;
        let turn = 1 + self.evidence.later.len() as i64;
        let (first, latest) = (
            self.lateness(self.frame, 1)?,
            self.lateness(&last.frame, turn)?,
        );
        // After a mere stray, the next picture is back at once and leaves a place free.
        let was_burst = turn > 2 && first > Nanos::ZERO && self.spacing * turn > first / 2;
        let in_turn = latest.abs() <= self.spacing / 2 && self.evidence.first.is_live();
        let is_back = in_turn || self.evidence.has_caught_up(first, Some(latest));
        (was_burst && is_back).then(|| self.frame.pts - first)
    }

    /// Later pictures come before this one. B-frames fill the space up to it and stop there. After
    /// a stray, they leave its real place free and run into it.
    fn reordered_or_stray(&self) -> Verdict {
        let (pts, head) = (self.frame.pts, self.cadence.head);
        let times = || self.later.iter().map(|later| later.0);
        let between = times()
            .filter(|&time| time > head && time < pts)
            .chain([pts]);
        let has_room = self
            .gap(self.cadence.recent.iter().copied().chain(between))
            .is_some();
        let collides = times().any(|time| (time - pts).abs() < self.spacing * 3 / 5);
        let passed = times()
            .skip_while(|&time| time > pts)
            .any(|time| time > pts + self.cadence.reorder + self.spacing);
        match (has_room, collides) {
            (true, true) => Verdict::Stray(self.free_place()),
            (true, false) if !passed && !self.has_seen_enough() => Verdict::Wait,
            _ => Verdict::Sound(pts),
        }
    }

    fn jump(&self, error: Nanos) -> Verdict {
        let pts = self.frame.pts;
        // In mid-GOP, B-frames may still be due before the head.
        let was_due = match self.frame.entry {
            Some(_) => None,
            None => self.gap(self.cadence.recent.iter().copied()),
        };
        let near =
            |time: &Nanos| (pts - self.cadence.reorder - self.spacing / 2..pts).contains(time);
        let first = self.later.iter().map(|later| later.0).filter(near).min();
        let by = first.unwrap_or(pts) - was_due.unwrap_or(self.cadence.end);
        let all = self
            .evidence
            .all()
            .zip(1..)
            .filter(|(it, _)| !it.frame.untimed);
        let errors =
            Vec::from_iter(all.map(|(it, turn)| self.lateness(&it.frame, turn).unwrap_or(error)));
        let span = self.spacing * (1 + self.evidence.later.len() as i64);
        let stray = Verdict::Stray(self.free_place());
        self.evidence
            .weigh(&errors, span, Verdict::Jump { pts, by }, stray)
    }

    /// The first place among these pictures, and within reach of the head, that has none.
    fn gap(&self, times: impl Iterator<Item = Nanos>) -> Option<Nanos> {
        let Self {
            cadence, spacing, ..
        } = *self;
        let earliest = cadence.head - cadence.reorder - spacing * 3 / 2;
        let earliest = if cadence.reorder > Nanos::ZERO {
            earliest
        } else {
            cadence.head
        };
        let times = sorted(times.filter(|&time| time >= earliest));
        let gap = times
            .windows(2)
            .find(|pair| pair[1] - pair[0] >= spacing * 3 / 2);
        let latest = cadence.head + spacing * REORDER_FRAMES as i64;
        gap.map(|pair| pair[0] + spacing)
            .filter(|&place| place <= latest)
    }

    fn free_place(&self) -> Nanos {
        let Self {
            cadence, spacing, ..
        } = *self;
        let is_near = |later: &&(Nanos, Nanos)| later.1.abs() <= cadence.reorder * 2 + spacing * 3;
        let later = self.later.iter().filter(is_near).map(|later| later.0);
        let next = later.clone().filter(|&time| time > cadence.head).min();
        let squeezed = next.map(|next| cadence.head + (next - cadence.head) / 2);
        let gap = self.gap(cadence.recent.iter().copied().chain(later));
        gap.or(squeezed).unwrap_or(cadence.head + spacing)
    }
}
