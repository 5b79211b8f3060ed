//! Where segments end under epoch lock. Each boundary follows from the frames around its grid
//! point alone, so a twin finds the same one, whenever it has started and however the frames arrive.
//!
//! Video is cut at its nearest keyframe, which DASH allows to be half a segment away. With none so
//! near, it is cut in the middle of a GOP. Audio is cut on the grid.

use std::ops::Range;

use super::boundary::{Boundary, Ending, PeriodTrack, SAME_CHANGE, TrackEnd, Wait, chunk_length};
use super::grid::{SAME, SegmentGrid};
use crate::media::MediaKind;
use crate::package::input::{Frame, Frames, Key, OUTAGE, ROUNDING};
use crate::time::Nanos;

/// What one track gives to a segment.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    pub count: usize,
    pub time: Nanos,
    pub is_keyed: bool,
    /// The next segment has another format.
    pub changes: bool,
}

/// What is known besides the frames.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    /// The Period ends with these segments.
    pub closing: bool,
    /// Where the presentation ends, and what leads from the cues' running times to the queues.
    pub stop: Nanos,
    pub cue_offset: Nanos,
}

/// Where a keyframe can end the segment. Chunks cannot wait to see whether a nearer one comes.
fn window(grid: &SegmentGrid) -> Range<Nanos> {
    let half = grid.template.duration.nanos() / 2;
    grid.earliest(half)..grid.target() + half
}

fn is_done(track: &PeriodTrack, grid: &SegmentGrid) -> bool {
    track.is_over() || grid.target() <= track.absent_until
}

/// The first picture from `time` on that is shown after all before it.
fn first_in_turn(track: &PeriodTrack, time: Nanos) -> Option<(usize, Nanos)> {
    let mut all = track.queue.frames().map(|it| it.pts).enumerate();
    all.find(|&(_, pts)| pts >= time - SAME)
}

pub fn cut_video(track: &PeriodTrack, grid: &SegmentGrid) -> Result<Cut, Wait> {
    let (target, window, queue) = (grid.target(), window(grid), &track.queue);
    let change = queue.format_change().filter(|&at| at < window.end);
    let all = queue.len();
    // A new format starts at its first keyframe if that is near enough, or else at a later one.
    let new_keys = change
        .and(queue.newest())
        .into_iter()
        .flat_map(Frames::keys);
    let new_key = (new_keys.map(|key| Key { index: all, ..key })).find(|it| it.pts >= window.start);
    let keys = queue.keys().chain(new_key);
    let mut keys = keys.filter(|key| window.contains(&key.pts));
    let nearest = match grid.chunked {
        true => keys.next(),
        false => keys.min_by_key(|key| (key.pts - target).abs()),
    };
    let settled = match nearest {
        Some(key) if grid.chunked => key.pts,
        Some(key) => key.pts.max(target + (target - key.pts) - SAME),
        None => window.end,
    };
    let head = queue.newest().map_or(Nanos::MIN, Frames::head);
    if head < settled && !is_done(track, grid) {
        return Err(Wait::Until(track.id, window.start));
    }
    let latest = if grid.chunked { window.end } else { target };
    let unkeyed = first_in_turn(track, latest).filter(|_| change.is_none());
    let (count, time) = match (nearest, unkeyed) {
        (Some(key), _) => (key.index, key.pts),
        (None, Some((index, pts))) if pts <= latest + OUTAGE => (index, pts),
        (None, after_hole) => (after_hole.map_or(all, |it| it.0), target),
    };
    Ok(Cut {
        count,
        time,
        is_keyed: nearest.is_some(),
        changes: change.is_some() && count == all,
    })
}

fn cut_audio(track: &PeriodTrack, grid: &SegmentGrid, time: Nanos) -> Result<Cut, Wait> {
    let queue = &track.queue;
    let change = queue.format_change();
    let count = (queue.current()).map_or(0, |it| it.count_before(time + ROUNDING));
    if count == queue.len() && change.is_none() && !is_done(track, grid) {
        return Err(Wait::Until(track.id, time - SAME_CHANGE));
    }
    Ok(Cut {
        count,
        time,
        is_keyed: true,
        changes: change.is_some() && count == queue.len(),
    })
}

pub fn plan(tracks: &[PeriodTrack], grid: &SegmentGrid, rules: Rules) -> Result<Boundary, Wait> {
    let target = grid.target();
    let is_last = rules.stop <= target + SAME;
    let take_all = |track: &PeriodTrack| match track.is_over() {
        true => Ok(Cut {
            count: track.queue.len(),
            time: rules.stop,
            is_keyed: true,
            changes: false,
        }),
        false => Err(Wait::Until(track.id, rules.stop)),
    };
    let mut cuts = vec![None; tracks.len()];
    for (track, cut) in tracks.iter().zip(&mut cuts) {
        *cut = match track.kind {
            MediaKind::Text => None,
            _ if is_last => Some(take_all(track)?),
            MediaKind::Video => Some(cut_video(track, grid)?),
            MediaKind::Audio => Some(cut_audio(track, grid, target)?),
        };
    }
    let of_video = tracks.iter().zip(&cuts).filter(|it| it.0.is_video());
    let key = of_video.filter_map(|it| Some(it.1.as_ref()?.time)).min();
    let time = key.unwrap_or(target.min(rules.stop));
    let (ending, audio) = match rules.closing || cuts.iter().flatten().any(|it| it.changes) {
        _ if is_last => (Ending::Drained, rules.stop),
        // A Period starts with the same instant in all tracks, unless chunks have gone past it.
        true if grid.chunked => (Ending::Format, time.max(target)),
        true => (Ending::Format, time),
        false => (Ending::Regular, target),
    };
    let mut boundary = Boundary {
        audio,
        ..Boundary::at(time, 0, ending)
    };
    for (track, cut) in tracks.iter().zip(cuts) {
        let is_before = |cue: &&Frame| cue.pts + rules.cue_offset < audio;
        let cut = match cut {
            Some(_) if track.kind == MediaKind::Audio && ending == Ending::Format => {
                cut_audio(track, grid, audio)?
            }
            Some(cut) => cut,
            None => Cut {
                count: track.queue.frames().take_while(is_before).count(),
                time: audio,
                is_keyed: true,
                changes: false,
            },
        };
        let is_impaired = !track.is_sparse() && is_impaired(track, grid, cut, rules.stop);
        let goes_on = track.queue.frames().nth(cut.count);
        boundary.counts.push(cut.count);
        boundary.ends.push(TrackEnd {
            time: cut.time,
            is_unkeyed: !cut.is_keyed && !is_impaired && goes_on.is_some(),
            is_impaired,
        });
    }
    // With all else lost, the cues are likely to be lost too.
    let all = tracks.iter().zip(&boundary.ends);
    let is_lost = { all }.all(|(track, end)| track.is_sparse() || end.is_impaired);
    (boundary.ends.iter_mut()).for_each(|it| it.is_impaired |= is_lost);
    Ok(boundary)
}

/// Whether a frame of this length that starts or ends at `time` does so on the grid `point`.
fn is_on(point: Nanos, time: Nanos, (track, length): (&PeriodTrack, Nanos)) -> bool {
    match track.is_video() {
        true => (time - point).abs() <= SAME,
        false => (-length / 2..length / 2).contains(&(time - point - ROUNDING)),
    }
}

/// Shorter holes are part of a stream, as those of Opus with DTX are.
fn is_outage(end: Nanos, next: Nanos, length: Nanos) -> bool {
    next - end > OUTAGE.max(length * 8)
}

/// The first queued frame that follows an outage, unless it starts its segment on the grid.
fn first_after_outage(track: &PeriodTrack, grid: &SegmentGrid) -> Option<usize> {
    let (start, mut end) = match track.is_video() {
        true => (grid.grid_point(grid.count), track.given_end),
        false => (grid.audio_start, track.given_end.or(Some(Nanos::ZERO))),
    };
    let follows_outage = |(index, frame): (usize, &Frame)| {
        let is_first = index == 0 && !track.open && frame.sync;
        let before = end.replace(frame.end().max(end.unwrap_or(Nanos::MIN)));
        before.is_some_and(|end| is_outage(end, frame.pts, frame.duration))
            && !(is_first && is_on(start, frame.pts, (track, frame.duration)))
    };
    track.queue.frames().enumerate().position(follows_outage)
}

/// Whether frames are missing from the segment, or from where a nearer keyframe could have been.
fn is_impaired(track: &PeriodTrack, grid: &SegmentGrid, cut: Cut, stop: Nanos) -> bool {
    let (target, queue) = (grid.target(), &track.queue);
    let is_unkeyed = !cut.is_keyed && cut.count < queue.len();
    let is_early =
        track.is_video() && !grid.chunked && (is_unkeyed || cut.time < target.min(stop) - SAME);
    let horizon = if is_unkeyed {
        window(grid).end
    } else {
        target + (target - cut.time)
    };
    let count = match is_early {
        true => first_in_turn(track, horizon).map_or(queue.len(), |it| it.0),
        false => cut.count,
    };
    let checked = queue.frames().take(count);
    let length = checked.clone().last().map(|it| it.duration);
    let length = length.or(queue.frame_duration()).unwrap_or_default();
    let Some(end) = checked.map(Frame::end).chain(track.given_end).max() else {
        return true;
    };
    let next = queue.frames().nth(count).map(|it| it.pts);
    let next = next.or(queue.format_change()).unwrap_or(stop);
    // The last picture to be shown is not the last to come.
    let counted = length * (track.given + count) as i64 - grid.template.duration.nanos();
    let is_full = !is_early && !grid.chunked && (!track.is_video() || counted.abs() < length / 2);
    let ends_well = !is_outage(end, next, length) || is_full && is_on(target, end, (track, length));
    !ends_well || first_after_outage(track, grid).is_some_and(|it| it < count)
}

/// How many frames make the track's next chunk, if it is complete. None follows an outage.
pub fn next_chunk(track: &PeriodTrack, grid: &SegmentGrid, chunk: Nanos) -> usize {
    let window = window(grid);
    let count = chunk_length(track, chunk, |_, frame| match track.is_video() {
        true => frame.sync && frame.pts >= window.start || frame.pts >= window.end - SAME,
        false => frame.pts + frame.duration / 2 >= grid.target() + ROUNDING,
    });
    count * usize::from(first_after_outage(track, grid).is_none_or(|it| it > count))
}
