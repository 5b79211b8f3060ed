//! Finds the segment duration that the input's keyframes allow.

use std::collections::VecDeque;

use super::grid::SAME;
use super::squeeze::Squeeze;
use crate::package::input::{InputTrack, Key, KeyframeGrid, in_micros};
use crate::time::{Nanos, Ticks, Timescale};

/// After this many equal segments, a timeline gives way to numbers again.
const SETTLED: usize = 30;
/// This many equal segments show that the grid, not the input, is at fault.
const CONVINCING: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum GopPattern {
    Regular(Ticks),
    Irregular,
}

/// The pattern of the first keyframes, or `None` while more must be seen. `asked` is the grid on
/// which keyframes were requested, and its spacing is the duration that the user wants.
pub(super) fn detect(
    leader: &InputTrack,
    asked: KeyframeGrid,
    squeeze: Squeeze,
) -> Option<GopPattern> {
    let wanted = asked.spacing.nanos();
    let queued = leader.queue.current().filter(|_| leader.is_video());
    let Some((queued, first)) = queued.and_then(|queued| Some((queued, queued.frames().front()?)))
    else {
        return Some(GopPattern::Regular(asked.spacing));
    };
    let frame = queued.format.frame_duration(&[]).unwrap_or(first.duration);
    let offset = |key: Key| {
        squeeze
            .true_offset(leader, key)
            .unwrap_or(key.pts - first.pts)
    };
    let offsets = || queued.keys().map(offset);
    // An outage says nothing of the GOPs.
    let resumed = queued.keys().find(|key| key.resumes && key.index > 0);
    let second = queued.keys().find(|key| key.index > 0);
    if resumed.is_some_and(|key| key.pts - first.pts < wanted * 2)
        || second.is_some_and(|it| it.resumes)
    {
        return Some(GopPattern::Regular(asked.spacing));
    }
    let distance = |offset: &Nanos| (*offset - wanted).abs();
    let nearest = offsets()
        .filter(|&offset| offset >= wanted / 2)
        .min_by_key(distance);
    let settled = |offset: &Nanos| {
        *offset >= wanted - SAME || queued.head() - first.pts >= wanted + distance(offset)
    };
    let Some(length) = nearest.filter(settled) else {
        return leader
            .is_stopped()
            .then_some(GopPattern::Regular(asked.spacing));
    };

    // A demuxer that is still locking on to a sender's clock bends the first timestamps. The count
    // of frames then shows that the encoder keeps to the wanted duration.
    let count = queued.keys().find(|&key| offset(key) == length);
    let counted = frame * count.map_or(0, |key| key.index as i64);
    let as_wanted = [wanted, wanted.scale(1001, 1000)].map(|it| (counted - it).abs() < SAME);
    // Lost frames make a GOP longer than its count says, but nothing real makes it shorter.
    let bent = match as_wanted.contains(&true) {
        true => (counted - wanted / 4..=counted + wanted / 10).contains(&length),
        false => (counted - counted / 10..counted - frame).contains(&length),
    };
    let length = if bent { counted } else { length };

    let rate = queued.format.video().and_then(|video| video.frame_rate);
    let whole_frames = rate.and_then(|rate| in_whole_frames(length, rate));
    // At 29.97 fps no keyframe can keep to a grid of whole seconds, whether asked to or not.
    if let Some(duration) =
        whole_frames.filter(|s| (s.nanos() - wanted.scale(1001, 1000)).abs() < SAME)
    {
        return Some(GopPattern::Regular(duration));
    }
    let on_grid = asked.distance(first.pts + length) < frame && distance(&length) <= wanted / 4;
    if distance(&length) < frame - SAME || on_grid {
        return Some(GopPattern::Regular(asked.spacing));
    }
    // The encoder had read past the first grid point when it was asked. It has no GOP length of its own.
    if leader.queue.keyframes.are_obeyed() {
        return Some(GopPattern::Irregular);
    }
    let keys: Vec<_> = offsets().take_while(|&offset| offset <= length).collect();
    let gops: Vec<_> = keys.windows(2).map(|pair| pair[1] - pair[0]).collect();
    Some(match spread(gops.iter()) <= frame + SAME {
        true => GopPattern::Regular(whole_frames.unwrap_or(in_mpeg_ticks(length))),
        false => GopPattern::Irregular,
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
pub(super) struct RecentSegments {
    lengths: VecDeque<Nanos>,
}

impl RecentSegments {
    pub fn push(&mut self, length: Nanos) {
        if self.lengths.len() == SETTLED {
            self.lengths.pop_front();
        }
        self.lengths.push_back(length);
    }

    pub fn clear(&mut self) {
        self.lengths.clear();
    }

    /// The duration that the latest segments share, if there are enough to doubt the grid.
    pub fn recent(&self, frame: Nanos, wanted: Nanos) -> Option<Ticks> {
        self.common(CONVINCING, frame, wanted)
    }

    /// The duration that the segments have shared for a long time.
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
            true => in_micros(wanted),
            false => in_mpeg_ticks(total / count),
        })
    }
}
