//! The policy of epoch lock. The queues are in Unix time, and the presentation is a fixed delay
//! behind them. Nothing is ever moved: what comes too late is left out, and what is missing is left
//! to the twin.

use std::sync::Arc;

use super::cutter::{Cutter, Phase};
use super::schedule::Schedule;
use super::tracks::PeriodTracks;
use super::{recovery, sampling};
use crate::log::{Log, debug, info};
use crate::media::codec::EntryPoint;
use crate::package::config::Config;
use crate::package::input::{Fault, InputStage, InputTrack, ROUNDING, TrackId, TrackQueue};
use crate::package::segmenter::epoch::{self, Cut, Rules};
use crate::package::segmenter::{Ending, PeriodTrack, SAME, SegmentGrid, Wait};
use crate::time::{Nanos, Throttle, WARNING_INTERVAL, WallTime};

/// A track that keeps the others from starting for this long is named in a warning.
const START_PATIENCE: Nanos = Nanos::from_secs(15);

/// Where each video is cut.
type Keys = Vec<(TrackId, Cut)>;

#[derive(Debug)]
pub struct EpochTimeline {
    config: Arc<Config>,
    /// Since when some tracks have waited for others to start.
    waiting: Option<WallTime>,
    warnings: Throttle<WallTime>,
    log: Log,
}

/// The earliest grid point at which the track's frames show where a segment starts.
fn usable_from(track: &InputTrack, half_segment: Nanos) -> Option<Nanos> {
    let queue = &track.queue;
    if !track.is_video() {
        return queue
            .frames()
            .next()
            .map(|it| it.pts - it.duration / 2 + ROUNDING);
    }
    let key = (queue.keys().rfind(|it| it.resumes)).or(queue.keys().next())?;
    // The first GOP lacks the pictures that lean on the one before it, and cannot be used.
    let is_closed = queue.frames().nth(key.index)?.entry == Some(EntryPoint::Idr);
    Some(
        key.pts
            + if is_closed {
                -SAME
            } else {
                half_segment + SAME
            },
    )
}

impl EpochTimeline {
    pub fn new(config: Arc<Config>, log: Log) -> Self {
        Self {
            config,
            waiting: None,
            warnings: Throttle::default(),
            log,
        }
    }

    /// Joins the presentation at the first boundary that all tracks have come through.
    pub fn begin(
        &mut self,
        cutter: &mut Cutter,
        input: &mut InputStage,
        now: WallTime,
    ) -> Result<Phase, Wait> {
        let (publisher, duration) = (&cutter.publisher, self.config.segment_duration);
        let stop = publisher.planned_end().unwrap_or(Nanos::MAX) - self.config.margin();
        if input.has_ended() || now.unix() >= stop + duration {
            return Ok(self.leave(cutter, input, now));
        }
        input
            .paced_mut()
            .for_each(|it| it.queue.keep_newest_format());
        let written = publisher
            .state()
            .periods
            .back()
            .map(|it| it.next_number - 1);
        let (count, keys) = match self.first_boundary(input, written.unwrap_or(1).cast_signed()) {
            Ok(found) => found,
            Err(cause) => {
                self.wait(cause, cutter, input, now);
                return Err(Wait::Undecided);
            }
        };
        let mut grid = SegmentGrid::of_epoch(&self.config, count);
        if grid.start >= stop - SAME {
            return Ok(self.leave(cutter, input, now));
        }
        for track in input.paced_mut() {
            let key = keys.iter().find(|it| it.0 == track.id).map(|it| it.1.count);
            let sound = track
                .queue
                .current()
                .map(|it| it.count_before(grid.start + ROUNDING));
            track.queue.take(key.or(sound).unwrap_or(0));
        }
        grid.start = (keys.iter().map(|it| it.1.time).min()).unwrap_or(grid.start);
        (cutter.tracks, self.waiting) = (PeriodTracks::new(self.config.clone()), None);
        info!(
            self.log,
            "the presentation is joined at {}",
            WallTime::from_unix(grid.start)
        );
        Ok(self.open(cutter, grid, input, now))
    }

    /// The index of its grid point, which is at least `least`, and where each video is cut there. The
    /// error names the track that is waited for.
    fn first_boundary(
        &self,
        input: &InputStage,
        least: i64,
    ) -> Result<(i64, Keys), Option<String>> {
        let step = SegmentGrid::of_epoch(&self.config, 1).start;
        let open = input.paced().filter(|it| !it.is_over());
        let mut latest = None;
        for track in open.clone() {
            let lack = || format!("{} has delivered nothing that can be used", track.name());
            latest = latest.max(Some(usable_from(track, step / 2).ok_or_else(lack)?));
        }
        let mut count = (latest.ok_or(None)?.ceil_to(step).0 / step.0).max(least);
        let cuts = loop {
            let before = SegmentGrid::of_epoch(&self.config, count - 1);
            let cuts = open.clone().filter(|it| it.is_video()).map(|track| {
                let cut = epoch::cut_video(&PeriodTrack::outside(track), &before);
                let lack = |_| {
                    format!(
                        "{} has had no keyframe near a segment boundary",
                        track.name()
                    )
                };
                Ok((track.id, cut.map_err(lack)?))
            });
            let cuts = cuts.collect::<Result<Vec<_>, String>>()?;
            if cuts.iter().all(|it| it.1.is_keyed) {
                break cuts;
            }
            count += 1;
        };
        let point = SegmentGrid::of_epoch(&self.config, count).start;
        let is_behind = |it: &&InputTrack| {
            (it.queue.current())
                .is_none_or(|all| all.count_before(point + ROUNDING) == it.queue.len())
        };
        match open.filter(|it| !it.is_video()).find(is_behind) {
            Some(track) => Err(Some(format!("{} is behind the other tracks", track.name()))),
            None => Ok((count, cuts)),
        }
    }

    /// Keeps only the latest frames, and says why if that goes on for long.
    fn wait(
        &mut self,
        cause: Option<String>,
        cutter: &mut Cutter,
        input: &mut InputStage,
        now: WallTime,
    ) {
        let patience = START_PATIENCE.max(self.config.segment_duration * 4);
        if let Some(cause) = cause.filter(|_| input.with_media().next().is_some())
            && now - *self.waiting.get_or_insert(now) >= patience
        {
            self.waiting = Some(now + WARNING_INTERVAL);
            let text =
                format!("{cause}; with epoch-lock, nothing is written until all tracks can start");
            cutter.warn(text);
        }
        for track in input.paced_mut() {
            let (queue, old) = (&track.queue, track.queue.head() - patience);
            let count = match track.is_video() {
                true => queue.keys().rfind(|it| it.pts < old).map(|it| it.index),
                false => queue.current().map(|it| it.count_before(old)),
            };
            track.queue.take(count.unwrap_or(0));
        }
    }

    /// Has the tracks go on from the start of `grid`, in a new Period unless they are as before.
    fn open(
        &self,
        cutter: &mut Cutter,
        grid: SegmentGrid,
        input: &InputStage,
        now: WallTime,
    ) -> Phase {
        (cutter.tracks).open_period(input, grid.start, (grid.offset, -grid.offset));
        if cutter.tracks.paced(input).next().is_none() {
            return Phase::Starting;
        }
        let tracks = Vec::from_iter(cutter.tracks.all(input));
        let number = grid.count.unsigned_abs() + 1;
        let start = (grid.start + ROUNDING / 2).floor_to(Nanos::MICROSECOND);
        let point = WallTime::from_unix(grid.grid_point(grid.count));
        (cutter.publisher).join(
            &tracks,
            (start + grid.offset, point),
            (number, grid.template),
            now,
        );
        Phase::Running(grid)
    }

    /// Ends the next segments.
    pub fn cut(
        &mut self,
        mut grid: SegmentGrid,
        cutter: &mut Cutter,
        input: &mut InputStage,
        now: WallTime,
    ) -> Result<Phase, Wait> {
        let schedule = cutter.schedule(&grid, now);
        discard_late(cutter, input, &grid);
        let stop = cutter.planned_stop(&grid);
        if let Some(stop) = stop {
            cutter.tracks.stop_at(input, stop, (&grid, schedule));
        }
        // Chunks are the same in a twin only if none is left for the end of its segment.
        if let Some(id) =
            (cutter.tracks.samplers().first().map(|it| it.id)).filter(|_| grid.chunked)
        {
            cutter.send_chunks(id, &grid, input, now);
        }
        let (target, stop) = (grid.target(), stop.unwrap_or(Nanos::MAX));
        let rules = Rules {
            closing: cutter.are_keys_outdated(input, WallTime::from_unix(target))
                || cutter.tracks.changing(input, target).is_some(),
            stop,
            cue_offset: sampling::cue_offset(input),
        };
        let views = Vec::from_iter(sampling::views(cutter.tracks.samplers(), input, schedule));
        let boundary = epoch::plan(&views, &grid, rules)?;
        let is_lost = boundary.ends.iter().all(|it| it.is_impaired);
        let has_run_out = cutter.tracks.paced(input).all(InputTrack::is_over);
        if has_run_out
            && is_lost
            && cutter
                .tracks
                .paced(input)
                .all(|it| it.queue.end() < stop - SAME)
        {
            return Ok(match input.has_ended() {
                true => self.leave(cutter, input, now),
                false => pause(cutter, input),
            });
        }
        debug!(
            self.log,
            "the segments aimed at {} end at {}",
            WallTime::from_unix(target),
            WallTime::from_unix(boundary.time)
        );
        cutter.note_outage(&grid, input, now);
        self.watch_lateness(cutter, (&grid, schedule), input, now);
        let segments = cutter.finish_segments(&mut grid, &boundary, input, now);
        cutter.tracks.trim_outsiders(input, boundary.time);
        let phase = match boundary.ending {
            Ending::Drained => {
                cutter
                    .publisher
                    .edit_period(|it| it.close(stop + grid.offset));
                return Ok(cutter.finish(segments, input, now));
            }
            Ending::Format => {
                info!(
                    self.log,
                    "a track or a key changes at {}",
                    WallTime::from_unix(grid.start)
                );
                for track in input.tracks_mut() {
                    if track.queue.next_format() && !track.is_sparse() {
                        track.queue.discard_before(grid.start + SAME, Fault::Early);
                    }
                }
                self.open(cutter, grid, input, now)
            }
            _ if is_lost && is_far_behind(cutter, input, &grid, schedule) => {
                info!(
                    self.log,
                    "the grid is too far behind the clock to be filled"
                );
                Phase::Starting
            }
            _ => Phase::Running(grid),
        };
        (cutter.publisher).release(segments, boundary.ending == Ending::Format, now);
        Ok(match phase {
            Phase::Starting => pause(cutter, input),
            running => running,
        })
    }

    /// The delay is fixed, so only the user can mend input that comes too late for it.
    fn watch_lateness(
        &mut self,
        cutter: &mut Cutter,
        (grid, schedule): (&SegmentGrid, Schedule),
        input: &InputStage,
        now: WallTime,
    ) {
        let late = now.unix() - grid.target() - grid.offset;
        let flows = |it: &InputTrack| schedule.absent_until(input, it) < grid.target();
        if late > Nanos::ZERO && cutter.tracks.paced(input).all(flows) && self.warnings.admits(now)
        {
            cutter.warn(format!(
                "segments are {late} late, since the input comes more than epoch-delay ({}) after \
                 its absolute time; if that goes on, raise epoch-delay in all twins",
                grid.offset
            ));
        }
    }

    /// The input has ended, but the presentation goes on with the twin.
    fn leave(&self, cutter: &mut Cutter, input: &mut InputStage, now: WallTime) -> Phase {
        info!(
            self.log,
            "the input has ended, and the presentation is left open for a twin"
        );
        let lack = input.tracks().iter().find_map(InputTrack::lack_of_time);
        input.report_faults(true, &mut cutter.publisher.batch, now);
        (input.tracks_mut().iter_mut()).for_each(|it| it.finish_at(Nanos::MIN));
        if let Some(error) = lack {
            cutter.publisher.batch.fail(error);
            return Phase::Finished;
        }
        cutter.publisher.commit(now);
        cutter.publisher.stand_back();
        cutter.publisher.finish(now).into()
    }
}

/// Nothing is written until there are tracks again.
fn pause(cutter: &mut Cutter, input: &mut InputStage) -> Phase {
    (input.paced_mut().filter(|it| it.is_over())).for_each(|it| it.finish_at(Nanos::MIN));
    cutter.publisher.stand_back();
    Phase::Starting
}

fn is_far_behind(
    cutter: &Cutter,
    input: &InputStage,
    grid: &SegmentGrid,
    schedule: Schedule,
) -> bool {
    recovery::is_overslept(&cutter.tracks, input, grid, schedule)
        || recovery::end_of_long_hole(&cutter.tracks, input, grid).is_some()
}

/// Drops the frames whose place has been filled, and the pictures that depend on them.
fn discard_late(cutter: &Cutter, input: &mut InputStage, grid: &SegmentGrid) {
    for track in input.paced_mut() {
        let Some(filled) = cutter.tracks.filled(track.id, grid) else {
            continue;
        };
        let is_late = |queue: &TrackQueue| {
            (queue.frames().next()).is_some_and(|it| !it.sync || it.pts < filled - SAME)
        };
        while is_late(&track.queue) {
            track.queue.discard_late(filled - SAME);
        }
    }
}
