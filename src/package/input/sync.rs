//! Keeps the tracks in sync through late starts and jumps, which takes a look at all of them.

use super::discontinuity::{Discontinuity, LEEWAY, common_shift};
use super::timestamps::WRAP;
use super::watchdog::is_silent;
use super::{Fault, Flow, Frame, Frames, InputTrack, ROUNDING};
use crate::log::info;
use crate::package::Error;
use crate::time::{Nanos, WallTime};

/// How far a track may go on past another's jump before that jump counts as the other's alone.
/// The tracks of a file may end far apart, while live viewers cannot wait.
const LIVE_SKEW: Nanos = Nanos::SECOND;
const FILE_SKEW: Nanos = Nanos::from_secs(10);

/// Tracks that are this far apart may still be from one source.
const MULTIPLEX_SKEW: Nanos = Nanos::from_secs(3);
/// A track that starts further from the others than this is a stranger.
const STRANGE: Nanos = Nanos::from_secs(20);
/// Tracks are on one clock if their timestamps have been this close for so long.
const SIDE_BY_SIDE: Nanos = Nanos::from_secs(5);
const STEADY: Nanos = Nanos::from_secs(1);

/// Gives a frame to the track in `slot`.
pub(super) fn push(
    tracks: &mut [InputTrack],
    slot: usize,
    frame: Frame,
    dynamic: bool,
    now: WallTime,
) -> Result<(), Error> {
    let track = &tracks[slot];
    let is_first = !track.is_sparse() && !track.queue.has_started() && !track.repair.is_undecided();
    let pts = (is_first && !frame.untimed).then(|| track.repair.unwrapped(frame.pts));
    if pts.is_some_and(|pts| !join(tracks, slot, pts, dynamic)) {
        tracks[slot].repair.shift.hold_as_stranger();
    }
    tracks[slot].push(frame, None, now)
}

/// A track that starts late may share what the others' timestamps have been through, or not. False
/// if it is far from them either way, so that they may be about to jump to where it is.
fn join(tracks: &mut [InputTrack], slot: usize, pts: Nanos, dynamic: bool) -> bool {
    let Some(other) = paced(tracks).find(|other| other.queue.has_started()) else {
        return true;
    };
    // The other tracks of a file may have run far ahead.
    let time = other
        .queue
        .start()
        .filter(|_| !dynamic)
        .unwrap_or(other.queue.head());
    let (offset, distance) = (other.repair.offset(), |offset| (pts + offset - time).abs());
    let shared = [offset, offset + WRAP, offset - WRAP].map(|offset| (distance(offset), offset));
    let own = (distance(Nanos::ZERO) + MULTIPLEX_SKEW, Nanos::ZERO);
    let (distance, offset) = shared.into_iter().fold(own, Ord::min);
    let is_near = distance <= STRANGE;
    if let Some(track) = tracks.get_mut(slot).filter(|_| is_near) {
        track.resolve(offset);
    }
    note_detached(tracks);
    is_near
}

/// Lets in the tracks that started far from the others, once those have come or will not.
fn admit_strangers(tracks: &mut [InputTrack], dynamic: bool) {
    for slot in 0..tracks.len() {
        let Some(pts) = tracks[slot].repair.shift.stranger() else {
            continue;
        };
        if !join(tracks, slot, pts, dynamic) {
            let others_decide = paced(tracks)
                .any(|it| it.repair.shift.stranger().is_none() && it.repair.is_undecided());
            let track = &mut tracks[slot];
            if !others_decide
                && (track.is_ending() || track.repair.shift.waiting_length() > SIDE_BY_SIDE)
            {
                info!(
                    track.queue.log,
                    "the track starts at {pts}, far from the others"
                );
                track.resolve(track.repair.shift.by());
            }
        }
    }
}

fn paced(tracks: &[InputTrack]) -> impl Iterator<Item = &InputTrack> + Clone {
    tracks.iter().filter(|track| !track.is_sparse())
}

/// Decides on every doubtful timestamp and every discontinuity that can be decided now.
pub(super) fn mend(tracks: &mut [InputTrack], dynamic: bool, now: WallTime) {
    if !tracks.iter().any(|it| it.repair.is_undecided()) {
        if dynamic && tracks.iter().any(|it| it.repair.is_detached()) {
            reunite(tracks, now);
        }
        return;
    }
    for track in tracks
        .iter_mut()
        .filter(|track| dynamic && is_silent(track, now))
    {
        track.collect(true);
    }
    while let Some(decision) = decide(tracks, dynamic, now) {
        carry_out(tracks, decision);
    }
    admit_strangers(tracks, dynamic);
    // Cues may come in any order. Only if they lie before all that is queued has time started again.
    let start = paced(tracks)
        .map(|track| track.queue.start().unwrap_or(track.queue.head()))
        .min();
    for track in tracks.iter_mut().filter(|track| track.is_sparse()) {
        while track
            .repair
            .shift
            .last_waiting()
            .zip(start)
            .is_some_and(|(cue, start)| cue + LEEWAY >= start)
        {
            track.resolve(track.repair.shift.by());
        }
    }
}

/// Live tracks whose own timestamps run side by side are on one clock, whatever they have been
/// through. So they get one shift again: the largest, which makes no track overlap itself.
fn reunite(tracks: &mut [InputTrack], now: WallTime) {
    let head = |track: &InputTrack| track.queue.newest().map_or(Nanos::MIN, Frames::head);
    let is_steady = |track: &InputTrack| {
        let flows = track.flow() == Flow::Open && !is_silent(track, now);
        !track.is_sparse() && flows && track.repair.shift.has_held(STEADY, head(track))
    };
    let steady = tracks.iter().filter(|track| is_steady(track));
    let steady = Vec::from_iter(steady.map(|track| (track.repair.offset(), head(track))));
    for track in tracks.iter_mut().filter(|track| is_steady(track)) {
        let behind = steady.iter().filter_map(|&(offset, time)| {
            let by = unwrapped(offset - track.repair.offset());
            ((time - head(track) - by).abs() <= SIDE_BY_SIDE).then_some(by)
        });
        if let Some(by) = behind.max().filter(|&by| by > ROUNDING) {
            info!(
                track.queue.log,
                "its timestamps run beside another track's again, so it moves by {by} to regain their sync"
            );
            track.repair.shift.plan(by);
        }
    }
    note_detached(tracks);
}

/// A difference of times, without the turns of MPEG's clock that only one side has counted.
fn unwrapped(difference: Nanos) -> Nanos {
    difference - (difference + WRAP / 2).floor_to(WRAP)
}

enum Decision {
    /// For every track that is at a discontinuity.
    Common(Nanos),
    /// For the track in this slot, with a shift that is known or one of its own.
    Alone {
        slot: usize,
        shift: Nanos,
        spliced: bool,
    },
}

fn decide(tracks: &[InputTrack], dynamic: bool, now: WallTime) -> Option<Decision> {
    let waiting = tracks
        .iter()
        .enumerate()
        .filter(|(_, track)| !track.is_sparse());
    let waiting = waiting
        .filter_map(|(slot, track)| Some((slot, track, track.repair.shift.discontinuity()?)));
    let end = |track: &InputTrack| track.queue.newest().map_or(Nanos::MIN, |queue| queue.end());
    let (slot, first, discontinuity) = waiting.clone().min_by_key(|it| end(it.1))?;

    let skew = if dynamic { LIVE_SKEW } else { FILE_SKEW };
    let others = || paced(tracks).filter(|other| other.id != first.id);
    let went_on = others().any(|other| {
        end(other) > end(first) + skew && !(dynamic && other.repair.is_at_discontinuity())
    });
    let may_follow = |other: &InputTrack| {
        let heard = !dynamic || other.queue.has_started() && !is_silent(other, now);
        other.flow() == Flow::Open && !other.repair.is_at_discontinuity() && heard
    };
    if !went_on && others().any(may_follow) {
        return None;
    }
    let all: Vec<Discontinuity> = waiting.map(|it| it.2).collect();
    // A track that is silent may be in a hole, and will say so later.
    let is_shared = !went_on
        && (all.len() > 1
            || others().all(|other| other.flow() != Flow::Open || !other.queue.has_started()));
    if let Some(shift) = common_shift(&all, dynamic).filter(|_| is_shared) {
        return Some(Decision::Common(shift));
    }
    let known = others().filter(|other| other.queue.has_started());
    let known = known.flat_map(|other| {
        [Nanos::ZERO, WRAP, -WRAP].map(|turn| (other.repair.shift.by() + turn, end(other)))
    });
    let known = Vec::from_iter(known);
    let shift = discontinuity.known_shift(&known);
    Some(Decision::Alone {
        slot,
        shift: shift.unwrap_or(discontinuity.splicing_shift(dynamic)),
        spliced: shift.is_none(),
    })
}

fn carry_out(tracks: &mut [InputTrack], decision: Decision) {
    let leader = tracks
        .iter()
        .position(|track| !track.is_sparse() && !track.is_over());
    let (mut led, mut mended_at) = (None, None);
    for (index, track) in tracks.iter_mut().enumerate().filter(|it| !it.1.is_sparse()) {
        let Some(discontinuity) = track.repair.shift.discontinuity() else {
            continue;
        };
        let by = discontinuity.jump.by;
        let (shift, reason) = match decision {
            Decision::Common(shift) => (shift, "all tracks have jumped"),
            Decision::Alone { slot, .. } if slot != index => continue,
            Decision::Alone {
                shift,
                spliced: false,
                ..
            } => (shift, "that keeps it in step with the other tracks"),
            Decision::Alone { shift, .. } => {
                track.queue.faults.note(Fault::Spliced, by);
                (shift, "no other track has jumped")
            }
        };
        info!(
            track.queue.log,
            "after a jump of {by}, timestamps are shifted by {shift}: {reason}"
        );
        track.resolve(shift);
        mended_at = Some(discontinuity.start + shift);
        if Some(index) == leader && shift != discontinuity.shift {
            led = Some((shift, discontinuity.start));
        }
    }
    // A demuxer may hide a restart of the source in the video, and leave it in the audio.
    for (video, time) in tracks
        .iter_mut()
        .filter(|it| it.is_video())
        .filter_map(|it| Some((it, mended_at?)))
    {
        video.queue.expect_new_phase(time - LEEWAY / 2);
    }
    if let Some((shift, start)) = led {
        for cues in tracks.iter_mut().filter(|track| track.is_sparse()) {
            let before = cues.repair.shift.by();
            if shift < before {
                cues.queue
                    .move_cues(start + before - LEEWAY, shift - before);
            }
            cues.resolve(shift);
        }
    }
    note_detached(tracks);
}

fn note_detached(tracks: &mut [InputTrack]) {
    let offsets = paced(tracks)
        .filter(|track| !track.is_over())
        .map(|track| unwrapped(track.repair.offset()));
    let detached = offsets.clone().min() != offsets.max();
    tracks
        .iter_mut()
        .for_each(|track| track.repair.set_detached(detached && !track.is_sparse()));
}
