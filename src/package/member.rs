//! A track that takes part in the current Period, and how its queue becomes samples.

use super::input::Input;
use super::run::Frame;
use super::stamp::{Stamper, timescale_for};
use crate::mp4::text::{self, Cue};
use crate::mp4::{Format, MediaKind, Sample, Track};
use crate::time::Nanos;

/// How long a cue without a duration stays up if no other follows.
const OPEN_CUE: Nanos = Nanos::from_secs(4);

#[derive(Debug)]
pub(super) struct Member {
    pub track: Track,
    /// Whether chunks of the current segment have gone out.
    pub open: bool,
    /// For how many segments in a row the track has had nothing.
    pub missing: u32,
    stamper: Stamper,
    /// Cues that reach into segments still to come, in presentation time.
    cues: Vec<Cue>,
}

impl Member {
    /// `first` is the presentation time of the first frame, which is negative if the decoder must
    /// be primed before the presentation starts.
    pub fn new(format: Format, language: Option<String>, first: Nanos) -> Self {
        let timescale = timescale_for(&format);
        let media_start = timescale.round(-first).max(0);
        Self {
            track: Track {
                id: 1,
                timescale,
                format,
                language,
                media_start,
            },
            open: false,
            missing: 0,
            stamper: Stamper::new(timescale, media_start),
            cues: Vec::new(),
        }
    }

    /// What follows is not continuous with what came before.
    pub fn restart(&mut self) {
        self.stamper.restart();
        self.cues.clear();
    }

    fn subtitles(
        &mut self,
        frames: Vec<Frame>,
        offset: Nanos,
        (from, to): (Nanos, Nanos),
        mut warn: impl FnMut(String),
    ) -> Vec<Sample> {
        let mut frames = frames.into_iter().peekable();
        while let Some(frame) = frames.next() {
            let next = frames.peek().map_or(Nanos::MAX, |next| next.pts);
            let end = match frame.duration {
                Nanos::ZERO => next.min(frame.pts + OPEN_CUE),
                _ => frame.end(),
            };
            let (start, end) = (frame.pts + offset, end + offset);
            if end < from {
                warn(format!("the cue at {start} came after its segment was written"));
            }
            match text::cues_from_buffer(&self.track.format, frame.data, start, end) {
                Ok(cues) => self.cues.extend(cues),
                Err(error) => warn(format!("the cue at {start} is left out: {error}")),
            }
        }
        let Track {
            format, timescale, ..
        } = &self.track;
        let samples = text::samples_for(format, &self.cues, from, to, *timescale);
        self.cues.retain(|cue| cue.end > to);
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
