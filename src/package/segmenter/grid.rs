//! Where the open Period wants its segments to end.

use crate::package::config::Config;
use crate::package::input::in_micros;
use crate::package::state::Template;
use crate::time::{Nanos, Ticks};

/// Times this close are the same instant.
pub const SAME: Nanos = Nanos::MILLISECOND;

/// In a chunked segment a keyframe before the grid point holds back its chunk for this long at most.
const EARLY_IN_CHUNKS: Nanos = Nanos::from_millis(50);

/// The least whole number of segments, and at least one, that lasts for `time`.
pub fn whole_segments(duration: Ticks, time: Nanos) -> Nanos {
    let ticks = duration.scale.ceil(time).max(1).unsigned_abs();
    let count = ticks.div_ceil(duration.value.unsigned_abs().max(1));
    duration.times(count.cast_signed()).nanos()
}

/// Times are those of the track queues.
#[derive(Clone, Copy, Debug)]
pub struct SegmentGrid {
    pub period_start: Nanos,
    /// Leads to presentation time.
    pub offset: Nanos,
    /// Where the segments in the making start, and where those of audio and subtitles do.
    pub start: Nanos,
    pub audio_start: Nanos,
    /// How many segments of the Period come before them.
    pub count: i64,
    pub template: Template,
    pub chunked: bool,
    /// The grid point was missed, so the Period ends at the next keyframe. The next Period has this
    /// segment duration.
    pub overdue: Option<Ticks>,
    /// How far from the grid the keyframes were when they last became regular.
    phase: Option<Nanos>,
}

impl SegmentGrid {
    /// `first_key` is where the Period's video starts.
    pub fn new(
        config: &Config,
        start: Nanos,
        offset: Nanos,
        template: Template,
        first_key: Option<Nanos>,
    ) -> Self {
        let phase = first_key.map(|key| key - start);
        Self {
            period_start: start,
            offset,
            start,
            audio_start: start,
            count: 0,
            template,
            chunked: config.live_chunk().is_some() && !template.timeline,
            overdue: None,
            phase: phase.filter(|it| it.abs() <= config.stray_limit()),
        }
    }

    /// The grid of epoch lock, whose next segments start at its point with this index.
    pub fn of_epoch(config: &Config, count: i64) -> Self {
        let (duration, timeline) = (in_micros(config.segment_duration), false);
        let template = Template { duration, timeline };
        let grid = Self::new(config, Nanos::ZERO, config.margin(), template, None);
        let start = grid.grid_point(count);
        Self {
            start,
            audio_start: start,
            count,
            ..grid
        }
    }

    /// Moves on to the segments that start at these times.
    pub fn pass(&mut self, start: Nanos, audio_start: Nanos) {
        (self.start, self.audio_start, self.count) = (start, audio_start, self.count + 1);
    }

    /// Goes on with a timeline, from `start` if that is given.
    pub fn list_segments(&mut self, start: Option<Nanos>) {
        self.template.timeline = true;
        if let Some(start) = start {
            (self.start, self.audio_start) = (start, start);
        }
    }

    pub fn run_over(&mut self, next_duration: Ticks) {
        self.overdue = Some(next_duration);
    }

    /// Takes the keyframe that ends a segment, if it follows on from the frames before it. Returns
    /// how much sooner it has come than the first such keyframe suggested.
    pub fn note_keyframe(&mut self, time: Option<Nanos>) -> Option<Nanos> {
        let creep = time.map(|time| time - self.target());
        self.phase = creep.and(self.phase.or(creep));
        Some(self.phase? - creep?)
    }

    pub fn grid_point(&self, index: i64) -> Nanos {
        self.period_start + self.template.duration.times(index).nanos()
    }

    /// Where this segment should end.
    pub fn target(&self) -> Nanos {
        match self.template.timeline {
            true => self.start + self.template.duration.nanos(),
            false => self.grid_point(self.count + 1),
        }
    }

    /// The first time at which a keyframe can end this segment.
    pub fn earliest(&self, limit: Nanos) -> Nanos {
        match self.chunked {
            true => self.target() - limit.min(EARLY_IN_CHUNKS),
            false => self.target() - limit,
        }
    }

    /// Places the queued frames so much later in the presentation, whose grid stays as it is.
    pub fn shift(&mut self, by: Nanos) {
        self.offset += by;
        self.period_start -= by;
        self.audio_start -= by;
    }

    /// The same, with a hole of that length before them.
    pub fn delay(&mut self, by: Nanos) {
        self.shift(by);
        self.start -= by;
    }

    pub fn is_bound_to_grid(&self) -> bool {
        !self.template.timeline && self.overdue.is_none()
    }
}
