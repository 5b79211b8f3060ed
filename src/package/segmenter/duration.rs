//! Chooses each Period's segment duration, and whether it needs a timeline, from the keyframes.

use std::sync::Arc;

use super::boundary::{Boundary, Ending, Wait};
use super::gops::{self, GopPattern, RecentSegments};
use super::grid::{SAME, SegmentGrid, whole_segments};
use super::squeeze::Squeeze;
use crate::log::{Log, debug, info};
use crate::package::batch::Batch;
use crate::package::config::{Addressing, Config};
use crate::package::input::{Flow, InputStage, InputTrack, KeyframeGrid, TrackQueue, in_micros};
use crate::package::state::Template;
use crate::time::{Nanos, Ticks, WallTime};

/// The first Period keeps this much of the sound that comes before its first keyframe. A track
/// that delivers more than this at once is not waited for to slow down.
const LONGEST_LEAD: Nanos = Nanos::from_secs(30);

/// What is done when a track has no keyframe near the grid point.
pub enum Remedy {
    /// A file gets a timeline after all.
    List,
    /// A new Period starts with this segment.
    NewPeriod(Template),
    /// A new Period with this segment duration starts at the next keyframe.
    RunOver(Ticks),
}

#[derive(Debug)]
pub struct Segmenter {
    config: Arc<Config>,
    keyframe_grid: KeyframeGrid,
    recent: RecentSegments,
    log: Log,
}

impl Segmenter {
    pub fn new(config: Arc<Config>, log: Log) -> Self {
        let (anchor, spacing) = (Nanos::ZERO, in_micros(config.segment_duration));
        let (keyframe_grid, recent) = (KeyframeGrid { anchor, spacing }, RecentSegments::default());
        Self {
            config,
            keyframe_grid,
            recent,
            log,
        }
    }

    /// Where the encoders are asked to put keyframes.
    pub fn keyframe_grid(&self) -> KeyframeGrid {
        self.keyframe_grid
    }

    /// Keyframes have been asked for ahead. If they will fall close enough to the new grid, asking
    /// for others beside them would only waste bits.
    pub fn align_keyframes(&mut self, anchor: Nanos, spacing: Ticks) {
        let near = self.keyframe_grid.distance(anchor) <= self.config.stray_limit() / 2;
        if !near || self.keyframe_grid.spacing.nanos() != spacing.nanos() {
            debug!(
                self.log,
                "keyframes are asked for every {} from {anchor}",
                spacing.nanos()
            );
            self.keyframe_grid = KeyframeGrid { anchor, spacing };
        }
    }

    /// The time from which the grid of a Period with the queued frames counts.
    fn period_start(&self, input: &InputStage) -> Option<Nanos> {
        let (key, earliest) = (input.leader()?.queue.visible_start()?, input.earliest()?);
        // Live, sound that comes long before the first keyframe is not worth giving up the grid.
        let slight = key - earliest <= self.config.stray_limit() / 2;
        Some(if slight || !self.config.dynamic {
            earliest
        } else {
            key
        })
    }

    /// The same, but the `first` Period also keeps the sound that comes before its keyframe.
    pub fn start_with_lead(
        &self,
        input: &InputStage,
        template: Template,
        first: bool,
    ) -> Option<Nanos> {
        let start = self.period_start(input)?;
        let lead = (start - input.earliest()?).min(LONGEST_LEAD);
        if !first || lead <= Nanos::ZERO {
            return Some(start);
        }
        info!(
            self.log,
            "sound comes {lead} before the first keyframe, which stands still until then"
        );
        Some(match template.timeline {
            true => start - lead,
            false => start - whole_segments(template.duration, lead),
        })
    }

    /// The template for a Period that follows on from none, once the queued frames show it.
    pub fn first_template(
        &mut self,
        input: &InputStage,
        batch: &mut Batch,
        now: WallTime,
    ) -> Result<Template, Wait> {
        let (live, addressing) = (self.config.dynamic, self.config.addressing);
        let is_awaited = |track: &&InputTrack| match track.is_sparse() {
            _ if track.flow() != Flow::Open => false,
            false => track.queue.is_empty(),
            true => !track.queue.has_started() && !live,
        };
        if let Some(track) = input.tracks().iter().find(is_awaited) {
            return Err(Wait::Until(track.id, Nanos::MIN));
        }
        // What was held when the input stopped waits for the input to go on.
        let flows = |flow| input.with_media().any(|it| it.flow() == flow);
        if flows(Flow::Stalled) && !flows(Flow::Open) && live {
            return Err(Wait::Undecided);
        }
        let start = self.period_start(input).ok_or(Wait::Undecided)?;
        let wanted = in_micros(self.config.segment_duration);
        self.align_keyframes(start, wanted);
        let leader = input.leader().ok_or(Wait::Undecided)?;
        let squeeze = Squeeze::of(input.with_media().filter(|_| live));
        let pattern = match addressing {
            Addressing::Timeline => Some(GopPattern::Irregular),
            _ => gops::detect(leader, self.keyframe_grid, squeeze),
        };
        let (duration, timeline) = match pattern.ok_or(Wait::Until(leader.id, Nanos::MIN))? {
            GopPattern::Regular(duration) => (duration, false),
            GopPattern::Irregular => (wanted, addressing != Addressing::Number),
        };
        // The first MPD is worth having only together with the first segments.
        let first_end = start + duration.nanos() - SAME;
        // The arrival of a backlog says nothing of the track's pace.
        let surges =
            |it: &TrackQueue| live && it.is_surging(now) && it.head() - start < LONGEST_LEAD;
        let mut flowing = input.with_media().filter(|it| !it.is_stopped());
        if let Some(track) = flowing.find(|it| it.queue.head() < first_end || surges(&it.queue)) {
            return Err(Wait::Until(track.id, first_end));
        }
        if timeline && addressing == Addressing::Auto && live {
            let cause = match leader.queue.keyframes.are_obeyed() {
                true => "its encoder looks further ahead than one segment",
                false => "its keyframes are irregular",
            };
            batch.warn(format!(
                "{}: {cause}, so the MPD starts with a timeline",
                leader.name()
            ));
        }
        Ok(Template { duration, timeline })
    }

    /// Takes note of the segments that have ended at `boundary`.
    pub fn note(&mut self, grid: &SegmentGrid, boundary: &Boundary) {
        match boundary.keyed {
            true => self.recent.push(boundary.time - grid.start),
            false => self.recent.clear(),
        }
        if boundary.ending == Ending::Realigned {
            self.align_keyframes(boundary.time, grid.template.duration);
        }
    }

    /// The segments so far say nothing of those to come.
    pub fn forget(&mut self) {
        self.recent.clear();
    }

    /// The template of a Period that would start now.
    pub fn next_template(&self, grid: &SegmentGrid, input: &InputStage) -> Template {
        let automatic = self.config.addressing == Addressing::Auto && self.config.dynamic;
        let settled = self
            .recent
            .settled(frame_length(input), self.config.segment_duration);
        let (duration, timeline) = match (grid.overdue, settled) {
            // A chunked stream gives up its low latency only after two misses in a row.
            (Some(duration), _) => (duration, automatic && grid.count == 1),
            (None, Some(duration)) if automatic && grid.template.timeline => (duration, false),
            _ => return grid.template,
        };
        Template { duration, timeline }
    }

    /// Whether a Period that begins with a splice at `boundary` would miss its first grid point. An
    /// encoder that takes no requests usually keeps its rhythm across a splice.
    pub fn splice_needs_timeline(
        &self,
        grid: &SegmentGrid,
        boundary: &Boundary,
        input: &InputStage,
    ) -> bool {
        let mut videos = input.with_media().filter(|it| it.is_video());
        let distance = (grid.target() - boundary.time).abs();
        self.config.addressing == Addressing::Auto
            && self.config.dynamic
            && !grid.chunked
            && distance.min(boundary.time - grid.start) > self.config.stray_limit() / 2
            && videos.any(|it| !it.queue.keyframes.are_obeyed())
    }

    /// The track `name` has no keyframe near the grid point. With `sent`, chunks of the segment
    /// have gone out.
    pub fn remedy(
        &mut self,
        grid: &SegmentGrid,
        (name, sent): (&str, bool),
        input: &InputStage,
        batch: &mut Batch,
    ) -> Remedy {
        let (config, own) = (&self.config, grid.template.duration);
        let (automatic, limit) = (config.addressing == Addressing::Auto, config.stray_limit());
        let point = grid.target() + grid.offset;
        let problem =
            format!("{name}: no keyframe within {limit} of the segment boundary at {point}");
        if automatic && !config.dynamic {
            debug!(self.log, "{problem}, so the file gets a timeline");
            return Remedy::List;
        }
        let crept = (grid.start - grid.grid_point(grid.count)).abs() > limit / 2;
        let seen = self
            .recent
            .recent(frame_length(input), config.segment_duration);
        let period = |duration, timeline| Remedy::NewPeriod(Template { duration, timeline });
        let (remedy, text) = match seen.filter(|_| crept) {
            Some(seen) if !sent && config.dynamic => {
                let text = format!("a new Period follows its rhythm of {}", seen.nanos());
                (period(seen, false), text)
            }
            _ if automatic && !sent => {
                (period(own, true), "a new Period has a timeline".to_owned())
            }
            seen => {
                let text = "this segment runs on to the next one, where a new Period starts";
                (Remedy::RunOver(seen.unwrap_or(own)), text.to_owned())
            }
        };
        batch.warn(format!("{problem}; {text}"));
        self.recent.clear();
        remedy
    }
}

fn frame_length(input: &InputStage) -> Nanos {
    input
        .leader()
        .and_then(|it| it.queue.frame_duration())
        .unwrap_or_default()
}
