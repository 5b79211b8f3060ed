//! Takes the frames of a segment or a chunk off the queues of the Period's tracks.

use super::schedule::Schedule;
use super::tracks::PeriodTracks;
use crate::log::{Log, debug};
use crate::media::MediaKind;
use crate::package::compat;
use crate::package::config::Config;
use crate::package::input::{Fault, InputStage, InputTrack, TrackId};
use crate::package::mux::{Part, Reach, Sampler, Slot};
use crate::package::segmenter::{
    Boundary, Ending, PeriodTrack, SAME, SegmentGrid, TrackEnd, epoch, next_chunk,
};
use crate::time::Nanos;

/// How far live audio may stray from its timestamps at the end of a Period, where no keyframe on
/// the grid shows what the video's have done.
const UNKNOWN_BEND: Nanos = Nanos::from_millis(50);

/// The samplers' tracks, as the segmenter sees them.
pub fn views<'a>(
    samplers: &'a [Sampler],
    input: &'a InputStage,
    schedule: Schedule,
) -> impl Iterator<Item = PeriodTrack<'a>> {
    samplers.iter().filter_map(move |sampler| {
        let (track, open) = (input.get(sampler.id)?, sampler.is_open());
        let absent_until = schedule.absent_until(input, track);
        Some(PeriodTrack {
            track,
            open,
            given: sampler.given(),
            given_end: sampler.given_end(),
            absent_until,
        })
    })
}

/// Whether the boundary would leave all audio and video segments empty.
pub fn is_empty(tracks: &PeriodTracks, input: &InputStage, boundary: &Boundary) -> bool {
    let mut shares = tracks.all(input).zip(&boundary.counts);
    shares.all(|((track, sampler), &count)| track.is_sparse() || count == 0 && !sampler.is_open())
}

/// The samples up to `boundary`, and what they cover in presentation time. The grid moves on.
pub fn take_segments(
    tracks: &mut PeriodTracks,
    input: &mut InputStage,
    (grid, boundary): (&mut SegmentGrid, &Boundary),
    config: &Config,
    log: &Log,
) -> (Vec<Part>, (Nanos, Nanos)) {
    let has_video = tracks.has_video(input);
    let leeway = leeway(grid, boundary, has_video, config);
    let (end, reach) = match boundary.ending {
        Ending::Realigned => (grid.target(), Reach::Segment),
        Ending::Drained => (boundary.audio, Reach::Last),
        _ => (boundary.audio, Reach::Segment),
    };
    let from = grid.audio_start + grid.offset;
    let mut slot = Slot {
        offset: grid.offset,
        interval: (from, (end + grid.offset).max(from + SAME)),
        reach,
        delay: end - boundary.audio,
        slew: Nanos::ZERO,
        leeway,
        pads: false,
    };
    let (mut parts, cue_offset) = (Vec::new(), cue_offset(input));
    // Audio goes first, since the video gives way to it.
    for (audio, kind) in [(true, MediaKind::Audio), (false, MediaKind::Video)] {
        slot.pads = compat::pads_ended_tracks(config, input, kind);
        let shares = tracks.samplers_mut().iter_mut().zip(&boundary.counts);
        for (index, (sampler, &count)) in shares.enumerate() {
            let track = input
                .get_mut(sampler.id)
                .filter(|it| audio == (it.kind == MediaKind::Audio));
            parts.extend(track.map(|track| match boundary.ends.get(index) {
                Some(&end) => take_locked(sampler, track, (count, end), (slot, cue_offset)),
                None => sampler.take(track, count, slot),
            }));
        }
        if let Some(slew) = slew(tracks, input, boundary, leeway).filter(|_| audio) {
            debug!(
                log,
                "the timeline gives way by {slew} to the count of audio samples"
            );
            (slot.slew, slot.delay) = (slew, slot.delay + slew);
        }
    }
    parts.sort_unstable_by_key(|part| part.track);
    if reach == Reach::Last && config.dynamic {
        let lack = lack_of_samples(tracks, input, slot.interval) * (!config.is_locked()).into();
        (slot.interval.1, slot.delay) = (slot.interval.1 - lack, slot.delay - lack);
        lengthen_to(compat::just_past(slot.interval.1), tracks, &mut parts);
    }
    grid.pass(boundary.time, end);
    grid.shift(slot.delay);
    (parts, slot.interval)
}

/// Under epoch lock, what leads from the cues' running times to Unix time. Twins' may differ a little.
pub fn cue_offset(input: &InputStage) -> Nanos {
    (input.offset().unwrap_or_default() + SAME / 2).floor_to(SAME)
}

/// Under epoch lock each track ends at a time of its own, and is filled up to there.
fn take_locked(
    sampler: &mut Sampler,
    track: &mut InputTrack,
    (count, end): (usize, TrackEnd),
    (mut slot, cue_offset): (Slot, Nanos),
) -> Part {
    let change = (track.queue.format_change()).filter(|_| count == track.queue.len());
    slot.delay = change.map_or(Nanos::ZERO, |at| end.time - at);
    slot.interval.1 = end.time + slot.offset;
    slot.offset += cue_offset * track.is_sparse().into();
    slot.pads = true;
    if end.is_unkeyed {
        track.queue.faults.note(Fault::Unkeyed, Nanos::ZERO);
    }
    Part {
        is_impaired: end.is_impaired,
        ..sampler.take(track, count, slot)
    }
}

/// By how much the last samples end before their timestamps said, as audio's may within its leeway.
fn lack_of_samples(tracks: &PeriodTracks, input: &InputStage, (from, to): (Nanos, Nanos)) -> Nanos {
    let paced = tracks.all(input).filter(|it| !it.0.is_sparse());
    let end = paced.filter_map(|it| it.1.end()).max();
    let lack = end.filter(|&end| end > from + SAME).map(|end| to - end);
    lack.filter(|it| (SAME..=UNKNOWN_BEND).contains(it))
        .unwrap_or_default()
}

/// Has the video last until `end`, or failing that the audio, whose frames have a length of their own.
fn lengthen_to(end: Nanos, tracks: &PeriodTracks, parts: &mut [Part]) {
    for kind in [MediaKind::Video, MediaKind::Audio] {
        let mut is_reached = false;
        for part in parts.iter_mut() {
            let sampler = tracks.get(part.track);
            if let Some(sampler) = sampler.filter(|it| it.track().format.kind() == kind) {
                is_reached |= part.lengthen_to(sampler.composition_time(end));
            }
        }
        if is_reached {
            return;
        }
    }
}

/// How far the audio may stray from its timestamps, because the video has strayed as far from
/// its grid. A demuxer that follows a sender's clock bends both alike; the media is right then.
fn leeway(
    grid: &mut SegmentGrid,
    boundary: &Boundary,
    has_video: bool,
    config: &Config,
) -> (Nanos, Nanos) {
    let limit = config.stray_limit();
    match (
        boundary.ending,
        grid.note_keyframe(boundary.keyed.then_some(boundary.time)),
    ) {
        _ if !config.dynamic || config.is_locked() => Default::default(),
        (Ending::Drained | Ending::Format, _) => (-UNKNOWN_BEND, UNKNOWN_BEND),
        // With no keyframes to keep on a grid, nothing needs to be left out.
        (Ending::Regular, _) if !has_video || grid.template.timeline => (Nanos::ZERO, limit),
        (Ending::Regular, Some(bend)) if grid.is_bound_to_grid() => (
            bend.clamp(-limit, Nanos::ZERO),
            bend.clamp(Nanos::ZERO, grid.template.duration.nanos() / 2),
        ),
        _ => Default::default(),
    }
}

/// By how much the timeline should give way to the audio that has just been taken.
fn slew(
    tracks: &PeriodTracks,
    input: &InputStage,
    boundary: &Boundary,
    leeway: (Nanos, Nanos),
) -> Option<Nanos> {
    let surpluses = tracks.samplers().iter().filter_map(Sampler::surplus);
    let shared = surpluses
        .map(|it| it.clamp(leeway.0, leeway.1))
        .min_by_key(|it| it.abs())?;
    let videos = tracks.paced(input).filter(|it| it.is_video());
    let left = videos.map(|it| boundary.time - it.queue.start().unwrap_or(boundary.time));
    let slew = shared.max(-left.min().unwrap_or_default().max(Nanos::ZERO) / 2);
    (boundary.ending == Ending::Regular && slew.abs() >= SAME).then_some(slew)
}

/// The next chunk of the track at `index`, if one is complete. `arrived` has just had a frame.
/// With it, audio that is absent gets filler. No chunk reaches `stop`, where the Period may end.
pub fn take_chunk(
    tracks: &mut PeriodTracks,
    input: &mut InputStage,
    (index, arrived): (usize, TrackId),
    (grid, schedule, stop): (&SegmentGrid, Schedule, Nanos),
    (config, part_target): (&Config, Option<Nanos>),
) -> Option<Part> {
    let (chunk, limit) = (part_target.or(config.live_chunk())?, config.stray_limit());
    let sampler = tracks.samplers().get(index)?;
    let track = views(std::slice::from_ref(sampler), input, schedule).next()?;
    let absent_until = track.absent_until.min(grid.target().min(stop) - chunk);
    let is_overdue = |end| sampler.can_fill() && end + chunk <= absent_until + grid.offset;
    // The muxer cuts parts between B-frames too, so it gets the pictures as soon as they have ticks.
    let length = chunk * (part_target.is_none() || !track.is_video()).into();
    let (count, reach) = match track.kind {
        _ if track.is_sparse() || track.queue.head() >= stop - SAME => return None,
        _ if config.is_locked() => (
            Some(epoch::next_chunk(&track, grid, length)).filter(|&it| it > 0)?,
            Reach::Chunk,
        ),
        _ if track.id == arrived => (
            Some(next_chunk(&track, grid, limit, length)).filter(|&it| it > 0)?,
            Reach::Chunk,
        ),
        MediaKind::Audio if sampler.end().is_some_and(is_overdue) => {
            let count = track.queue.current()?.count_before(absent_until);
            (count, Reach::FilledChunk(absent_until + grid.offset))
        }
        _ => return None,
    };
    // What the video's timestamps have done shows only at the end of the segment.
    let has_video = tracks.has_video(input);
    let slot = Slot {
        offset: grid.offset,
        interval: (grid.audio_start + grid.offset, grid.target() + grid.offset),
        reach,
        leeway: (Nanos::ZERO, limit * (!has_video).into()),
        ..Slot::default()
    };
    let sampler = tracks.samplers_mut().get_mut(index)?;
    Some(sampler.take(input.get_mut(sampler.id)?, count, slot)).filter(|it| !it.samples.is_empty())
}
