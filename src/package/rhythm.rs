//! Finds the segment duration that the input's keyframes allow.

use std::collections::VecDeque;

use super::cut::SAME;
use super::input::TrackQueue;
use super::keyframes::{KeyGrid, step_of};
use crate::time::{Nanos, Ticks, Timescale};

/// After this many equal segments, a timeline gives way to numbers again.
const SETTLED: usize = 30;
/// This many equal segments show that the grid, not the input, is at fault.
const CONVINCING: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rhythm {
    Regular(Ticks),
    Irregular,
}

/// The rhythm of the first keyframes, or `None` while more must be seen. `asked` is the grid on
/// which keyframes were requested, and its step is the duration that the user wants.
pub(super) fn detect(leader: &TrackQueue, asked: KeyGrid) -> Option<Rhythm> {
    let wanted = asked.step.nanos();
    let run = leader.current().filter(|_| leader.is_video());
    let Some((run, first)) = run.and_then(|run| Some((run, run.frames().front()?))) else {
        return Some(Rhythm::Regular(asked.step));
    };
    let frame = run.format.frame_duration(&[]).unwrap_or(first.duration);
    let offsets = || run.keys().map(|key| key.pts - first.pts);
    // An outage says nothing of the rhythm.
    let resumed = run.keys().find(|key| key.resumes && key.index > 0);
    if resumed.is_some_and(|key| key.pts - first.pts < wanted * 2) {
        return Some(Rhythm::Regular(asked.step));
    }
    let distance = |offset: &Nanos| (*offset - wanted).abs();
    let nearest = offsets()
        .filter(|&offset| offset >= wanted / 2)
        .min_by_key(distance);
    let settled = |offset: &Nanos| {
        *offset >= wanted - SAME || run.head() - first.pts >= wanted + distance(offset)
    };
    let Some(length) = nearest.filter(settled) else {
        return leader.is_stopped().then_some(Rhythm::Regular(asked.step));
    };

    // A demuxer that is still locking on to a sender's clock bends the first timestamps. The count
    // of frames then shows that the encoder keeps to the wanted duration.
    let count = run.keys().find(|key| key.pts - first.pts == length);
    let counted = frame * count.map_or(0, |key| key.index as i64);
    let as_wanted = [wanted, wanted.scale(1001, 1000)].map(|it| (counted - it).abs() < SAME);
    // Lost frames make a GOP longer than its count says, but nothing real makes it shorter.
    let bent = match as_wanted.contains(&true) {
        true => (counted - wanted / 4..=counted + wanted / 10).contains(&length),
        false => (counted - counted / 10..counted - frame).contains(&length),
    };
    let length = if bent { counted } else { length };

    let rate = run.format.video().and_then(|video| video.frame_rate);
    let whole_frames = rate.and_then(|rate| in_whole_frames(length, rate));
    // At 29.97 fps no keyframe can keep to a grid of whole seconds, whether asked to or not.
    if let Some(step) = whole_frames.filter(|s| (s.nanos() - wanted.scale(1001, 1000)).abs() < SAME)
    {
        return Some(Rhythm::Regular(step));
    }
    let on_grid = asked.distance(first.pts + length) < frame && distance(&length) <= wanted / 4;
    if distance(&length) < frame - SAME || on_grid {
        return Some(Rhythm::Regular(asked.step));
    }
    // The encoder had read past the first grid point when it was asked. It has no rhythm of its own.
    if leader.requested.obeyed {
        return Some(Rhythm::Irregular);
    }
    let keys: Vec<_> = offsets().take_while(|&offset| offset <= length).collect();
    let gops: Vec<_> = keys.windows(2).map(|pair| pair[1] - pair[0]).collect();
    Some(match spread(gops.iter()) <= frame + SAME {
        true => Rhythm::Regular(whole_frames.unwrap_or(in_mpeg_ticks(length))),
        false => Rhythm::Irregular,
    })
}

/// `length` as a whole number of frames, if it is that but for jitter.
fn in_whole_frames(length: Nanos, (frames, seconds): (u32, u32)) -> Option<Ticks> {
    let scale = Timescale::new(frames)?;
    let seconds = i64::from(seconds.max(1));
    let count = scale.round(length * 2).saturating_add(seconds) / (seconds * 2);
    let exact = Ticks::new(count.saturating_mul(seconds), scale);
    if count < 1 || (exact.nanos() - length).abs() > length / 100 {
        return None;
    }
    // The scale also measures where Periods start, so it must be a fine one.
    let fine = Timescale::or_one(frames.checked_mul(90_000u32.div_ceil(frames))?);
    let scale = exact
        .exact(Timescale::MPEG)
        .map_or(fine, |_| Timescale::MPEG);
    Some(Ticks::new(exact.round(scale), scale))
}

fn in_mpeg_ticks(length: Nanos) -> Ticks {
    Ticks::new(Timescale::MPEG.round(length).max(1), Timescale::MPEG)
}

fn spread<'a>(lengths: impl Iterator<Item = &'a Nanos> + Clone) -> Nanos {
    match (lengths.clone().min(), lengths.max()) {
        (Some(&least), Some(&most)) => most - least,
        _ => Nanos::ZERO,
    }
}

/// The lengths of the latest segments.
#[derive(Debug, Default)]
pub(super) struct History {
    lengths: VecDeque<Nanos>,
}

impl History {
    pub fn push(&mut self, length: Nanos) {
        if self.lengths.len() == SETTLED {
            self.lengths.pop_front();
        }
        self.lengths.push_back(length);
    }

    pub fn clear(&mut self) {
        self.lengths.clear();
    }

    /// The step that the latest segments share, if there are enough to doubt the grid.
    pub fn recent(&self, frame: Nanos, wanted: Nanos) -> Option<Ticks> {
        self.common(CONVINCING, frame, wanted)
    }

    /// The step that the segments have shared for a long time.
    pub fn settled(&self, frame: Nanos, wanted: Nanos) -> Option<Ticks> {
        self.common(SETTLED, frame, wanted)
    }

    fn common(&self, least: usize, frame: Nanos, wanted: Nanos) -> Option<Ticks> {
        if self.lengths.len() < least || spread(self.lengths.iter()) > frame + SAME {
            return None;
        }
        let count = self.lengths.len() as i64;
        let total = self.lengths.iter().fold(Nanos::ZERO, |sum, &one| sum + one);
        Some(match (total - wanted * count).abs() < frame {
            true => step_of(wanted),
            false => in_mpeg_ticks(total / count),
        })
    }
}
