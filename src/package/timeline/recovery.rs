//! What is done when the open Period cannot simply go on: the input is far behind it, or far ahead.

use super::anchor::{Anchor, LONGEST_BACKLOG};
use super::cutter::{Cutter, Phase};
use super::schedule::{FILL_LEAD, Schedule};
use super::tracks::{FURTHEST_BEHIND, PeriodTracks};
use crate::log::info;
use crate::package::input::{InputStage, InputTrack, TrackId};
use crate::package::segmenter::{SAME, SegmentGrid, whole_segments};
use crate::time::{Nanos, WallTime};

/// A longer hole in all tracks is left as a gap, unless the clock has been running through it.
const LONGEST_HOLE: Nanos = Nanos::from_secs(60);

/// What is done about frames whose place has been filled.
enum Late {
    /// The track alone is far behind, and loses its frames before this time.
    Discard(TrackId, Nanos),
    /// For the sake of the track with this name, all go on so much later.
    Delay(String, Nanos),
}

/// If frames have come whose place has been filled, all tracks go on whole segments later. So
/// nothing is lost, and sync, grid and Period stay. A Period that is too far behind the clock to be
/// filled is left. `None` if nothing has changed.
pub fn recover(
    mut grid: SegmentGrid,
    anchor: &mut Anchor,
    cutter: &mut Cutter,
    input: &mut InputStage,
    now: WallTime,
) -> Option<Phase> {
    let schedule = cutter.schedule(&grid, now);
    match late_frames(&cutter.tracks, input, &grid, schedule) {
        Some(Late::Discard(id, until))
            if (input.get_mut(id)).is_some_and(|it| it.queue.discard_late(until)) =>
        {
            return Some(Phase::Running(grid));
        }
        Some(Late::Discard(..)) | None => {}
        Some(Late::Delay(name, delay)) => {
            cutter.warn(format!(
                "{name}: frames have come after their place was filled, so all tracks go on {delay} later"
            ));
            grid.delay(delay);
            anchor.forget();
            cutter.complete_open_segments(&mut grid, input, now);
            return Some(Phase::Running(grid));
        }
    }
    if !is_overslept(&cutter.tracks, input, &grid, schedule) {
        return None;
    }
    cutter.note_outage(&grid, input, now);
    cutter.complete_open_segments(&mut grid, input, now);
    info!(
        cutter.log,
        "the Period is too far behind the clock to be filled, so it is left"
    );
    let open = input.paced_mut().filter(|it| !it.is_over());
    open.for_each(InputTrack::stall);
    Some(Phase::Starting)
}

/// Goes by the track whose frames lie furthest inside its filler.
fn late_frames(
    tracks: &PeriodTracks,
    input: &InputStage,
    grid: &SegmentGrid,
    schedule: Schedule,
) -> Option<Late> {
    let filled = |it: &InputTrack| tracks.filled(it.id, grid);
    let all = tracks.paced(input).filter_map(|it| Some((it, filled(it)?)));
    let joining = tracks
        .joining_video(input, grid)
        .map(|it| (it, grid.audio_start));
    let late = all.chain(joining).filter_map(|(track, until)| {
        let start = track.queue.frames().take(16).map(|it| it.pts).min();
        let by = until - start.or(track.queue.format_change())?;
        // Audio that overlaps its filler by less than this loses nothing.
        let slight = if track.is_video() { SAME } else { SAME * 12 };
        (by > slight).then_some((by, track, until))
    });
    let (by, track, until) = late.max_by_key(|&(by, track, _)| (by, track.id))?;
    let is_on_time = |it: &InputTrack| it.id != track.id && !it.is_over() && filled(it).is_none();
    if by > FURTHEST_BEHIND && tracks.paced(input).any(is_on_time) {
        return Some(Late::Discard(track.id, until));
    }
    // Segments whose chunks have begun to go out are filled up to their end first.
    let by = by + (grid.target() - until).max(Nanos::ZERO) * tracks.have_sent_chunks().into();
    // The frames may come in a burst, or be this late from now on.
    let lag = track.heard() - schedule.due(track.queue.head());
    let lasting = (lag - FILL_LEAD).min(by + grid.template.duration.nanos() * 2);
    let delay = whole_segments(grid.template.duration, (by - SAME).max(lasting));
    Some(Late::Delay(track.name().to_owned(), delay))
}

/// Where the next frame of any track is, if that is too far away for filler.
pub fn end_of_long_hole(
    tracks: &PeriodTracks,
    input: &InputStage,
    grid: &SegmentGrid,
) -> Option<Nanos> {
    let start = |it: &InputTrack| it.queue.start().or(it.queue.format_change());
    let next = tracks.paced(input).filter_map(start).min()?;
    let longest = LONGEST_HOLE.max(grid.template.duration.nanos() * (LONGEST_BACKLOG + 2));
    (next - grid.start > longest).then_some(next)
}

/// Whether the Period is too far behind the clock to be filled.
pub fn is_overslept(
    tracks: &PeriodTracks,
    input: &InputStage,
    grid: &SegmentGrid,
    schedule: Schedule,
) -> bool {
    let reach = grid.target() + grid.template.duration.nanos() * LONGEST_BACKLOG;
    let open = tracks.paced(input).filter(|it| !it.is_over());
    open.map(|it| schedule.absent_until(input, it)).min() > Some(reach)
}
