//! A track that takes part in the current Period, and how its queue becomes samples.

use super::input::Input;
use super::run::{Frame, Run};
use super::stamp::{Stamper, timescale_for};
use crate::mp4::text::{self, Cue};
use crate::mp4::{MediaKind, Sample, Track};
use crate::time::Nanos;

const MAX_CUE_BYTES: usize = 16 << 20;

#[derive(Debug)]
pub(super) struct Member {
    pub track: Track,
    /// The decoding time at which the presentation starts.
    pub preroll: i64,
    /// Whether chunks of the current segment have gone out.
    pub open: bool,
    /// For how many segments in a row the track has had nothing.
    pub missing: u32,
    stamper: Stamper,
    /// Cues that reach into segments still to come, in running time.
    cues: Vec<Cue>,
}

impl Member {
    /// `offset` leads from the run's running times to presentation time.
    pub fn new(run: &Run, language: Option<String>, offset: Nanos) -> Self {
        let format = run.format.clone();
        let timescale = timescale_for(&format);
        let first = run.start().filter(|_| format.kind() != MediaKind::Text);
        let preroll = first.map_or(0, |first| timescale.round(-(first + offset)).max(0));
        let delay = format
            .video()
            .map_or(0, |_| timescale.round(run.reorder_delay()));
        Self {
            track: Track {
                id: 1,
                timescale,
                format,
                language,
                media_start: preroll.saturating_add(delay),
            },
            preroll,
            open: false,
            missing: 0,
            stamper: Stamper::new(timescale, preroll, delay),
            cues: Vec::new(),
        }
    }

    /// What follows is not continuous with what came before.
    pub fn restart(&mut self) {
        self.stamper.restart();
    }

    /// Time has started again, so the pending cues will never be due.
    pub fn forget_cues(&mut self) {
        self.cues.clear();
    }

    fn subtitles(
        &mut self,
        frames: Vec<Frame>,
        offset: Nanos,
        (from, to): (Nanos, Nanos),
        mut warn: impl FnMut(String),
    ) -> Vec<Sample> {
        let Track {
            format, timescale, ..
        } = &self.track;
        for frame in frames {
            let (start, end) = (frame.pts + offset, frame.end());
            let end = (frame.duration > Nanos::ZERO).then_some(end);
            match text::cues_from_buffer(format, &frame.data, frame.own_time, frame.pts, end) {
                Ok(cues)
                    if cues.iter().any(|cue| cue.end + offset < from) && from > Nanos::ZERO =>
                {
                    warn(format!(
                        "a cue at {start} came after its segment was written"
                    ));
                    self.cues.extend(cues);
                }
                Ok(cues) => self.cues.extend(cues),
                Err(error) => warn(format!("the cue at {start} is left out: {error}")),
            }
        }
        let mut room = MAX_CUE_BYTES;
        let fits = |cue: &&Cue| {
            room.checked_sub(cue.size())
                .map(|left| room = left)
                .is_some()
        };
        let kept = self.cues.iter().take_while(fits).count();
        if kept < self.cues.len() {
            warn(format!(
                "cues beyond {MAX_CUE_BYTES} pending bytes are left out"
            ));
            self.cues.truncate(kept);
        }
        let current = self.cues.iter().filter(|cue| cue.start + offset < to);
        let current: Vec<_> = current.map(|cue| cue.clone().shifted(offset)).collect();
        let samples = text::samples_for(format, &current, from, to, *timescale);
        self.cues.retain(|cue| cue.end + offset > to);
        samples
    }
}

impl Input {
    /// Takes `count` frames off the queue. `offset` leads from running time to presentation time,
    /// in which `span` is the stretch that subtitle samples must cover.
    pub(super) fn take_samples(
        &mut self,
        count: usize,
        offset: Nanos,
        span: (Nanos, Nanos),
        warn: impl FnMut(String),
    ) -> Vec<Sample> {
        let frames = self.run_mut().map_or_else(Vec::new, |run| run.take(count));
        let next = self.start();
        let Some(member) = &mut self.member else {
            return Vec::new();
        };
        match self.kind {
            MediaKind::Video => member.stamper.video(frames, next, offset),
            MediaKind::Audio => member.stamper.audio(frames, offset),
            MediaKind::Text => member.subtitles(frames, offset, span, warn),
        }
    }

    pub(super) fn is_open(&self) -> bool {
        self.member.as_ref().is_some_and(|member| member.open)
    }

    /// Whether the track is in the current Period and is audio or video.
    pub(super) fn sets_pace(&self) -> bool {
        self.member.is_some() && self.is_dense()
    }
}
