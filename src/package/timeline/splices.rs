//! Where ad breaks want their Periods. Times are those of the track queues.

use super::tracks::PeriodTracks;
use crate::package::input::InputStage;
use crate::package::publisher::Publisher;
use crate::package::segmenter::{SAME, SegmentGrid};
use crate::time::{Nanos, WallTime};

/// A splice this soon after the start of a Period needs none of its own.
const NEAR: Nanos = Nanos::from_millis(250);
/// Chunks wait this long for the keyframe of a splice.
const KEYFRAME_PATIENCE: Nanos = Nanos::from_millis(100);
/// A Period without video ends no sooner than this after the audio that has gone out.
const LEAST_SOUND: Nanos = Nanos::from_millis(50);

#[derive(Clone, Copy)]
pub struct Splices<'a> {
    pub publisher: &'a Publisher,
    pub tracks: &'a PeriodTracks,
    pub grid: &'a SegmentGrid,
}

/// Leads from running time to the queues.
fn shift(tracks: &PeriodTracks, input: &InputStage) -> Nanos {
    let first = tracks.paced(input).next();
    first.map_or(Nanos::ZERO, |it| it.offset())
}

/// Lists the splices that the open Period serves, at its start.
pub fn list_due(
    publisher: &mut Publisher,
    (tracks, grid): (&PeriodTracks, &SegmentGrid),
    input: &InputStage,
    now: WallTime,
) {
    let (shift, start) = (shift(tracks, input), grid.period_start + grid.offset);
    let times = (grid.period_start + NEAR - shift, shift + grid.offset);
    let own = publisher.state().periods.back().map(|it| it.start);
    // The two differ by rounding, and in a Period that was resumed.
    let start = own.filter(|&it| (it - start).abs() < SAME).unwrap_or(start);
    publisher.list_splices(times, start, now);
}

impl<'a> Splices<'a> {
    /// Both ends of the breaks that are to come.
    pub fn times(self, input: &InputStage) -> impl Iterator<Item = Nanos> + use<'a> {
        let (shift, grid) = (shift(self.tracks, input), self.grid);
        let waiting = self.publisher.waiting_splices().times();
        let planned = self.publisher.state().markers.planned_ends();
        (waiting.map(move |it| it + shift))
            .chain(planned.map(move |it| it - grid.offset))
            .filter(move |&it| it > grid.period_start + NEAR)
    }

    /// Where the open Period ends for the next splice, once that is known: at the first keyframe
    /// that is no earlier than the nearest picture.
    pub fn period_end(self, input: &InputStage) -> Option<Nanos> {
        let time = self.times(input).min()?;
        let mut all = self.tracks.all(input);
        let Some((video, sampler)) = all.find(|it| it.0.is_video()) else {
            let tracks = self.tracks.paced(input);
            let sent = tracks.filter_map(|it| it.queue.start());
            return Some(time.max(sent.fold(self.grid.start, Nanos::max) + LEAST_SOUND));
        };
        let from = time - video.queue.frame_duration().unwrap_or_default() / 2 - SAME;
        let mut keys = (video.queue.keys()).filter(|it| it.index > 0 || sampler.is_open());
        keys.find(|it| it.pts >= from).map(|it| it.pts)
    }

    /// The time that no chunk may reach, since a Period may begin there.
    pub fn chunk_limit(self, input: &InputStage) -> Option<Nanos> {
        let time = self.times(input).min()?;
        let mut videos = self.tracks.paced(input).filter(|it| it.is_video());
        let may_come = videos.all(|it| it.queue.head() < time + KEYFRAME_PATIENCE);
        self.period_end(input).or(may_come.then_some(time))
    }
}
