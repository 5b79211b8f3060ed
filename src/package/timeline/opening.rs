//! Gives the queued frames a Period: a new one, or the one that was resumed.

use super::anchor::{Anchor, period_time};
use super::cutter::{Cutter, Phase};
use super::tracks::PeriodTracks;
use super::vacancy;
use crate::log::info;
use crate::package::input::InputStage;
use crate::package::segmenter::SegmentGrid;
use crate::package::state::Template;
use crate::time::{Nanos, WallTime};

/// A Period that is about to open.
#[derive(Clone, Copy)]
pub struct Opening {
    /// Its start among the queued frames, and what leads from there to presentation time.
    pub start: Nanos,
    pub offset: Nanos,
    pub template: Template,
}

impl Opening {
    /// Its start in presentation time.
    fn place(self) -> Nanos {
        period_time(self.start + self.offset)
    }

    /// The same among the queued frames.
    pub fn rounded_start(self) -> Nanos {
        self.place() - self.offset
    }

    /// Ends the open Period where this one begins among the frames, and puts this one `gap` later.
    pub fn follow(mut self, gap: Nanos, cutter: &mut Cutter, input: &mut InputStage) -> Self {
        cutter.publisher.edit_period(|it| it.close(self.place()));
        for track in input.tracks_mut() {
            track.queue.next_format();
        }
        if gap > Nanos::ZERO {
            cutter.tracks.restart();
        }
        self.offset += gap;
        self
    }

    /// Opens the Period, unless it would have neither audio nor video.
    pub fn open(
        self,
        (anchor, reason): (&Anchor, &str),
        cutter: &mut Cutter,
        input: &InputStage,
        now: WallTime,
    ) -> Phase {
        let (place, offsets) = (
            self.place(),
            (self.offset, cutter.state().media_time_offset),
        );
        cutter.tracks.open_period(input, self.start, offsets);
        if cutter.tracks.paced(input).next().is_none() {
            info!(
                cutter.log,
                "there is no audio or video from {place} on: {reason}"
            );
            return Phase::Starting;
        }
        let state = cutter.state();
        let (id, number) = (state.next_period, anchor.start_number(state, place));
        let duration = self.template.duration.nanos();
        let tracks = Vec::from_iter(cutter.tracks.all(input));
        let addressing = match self.template.timeline {
            true => "a timeline",
            false => "numbers",
        };
        info!(
            cutter.log,
            "Period p{id} begins at {place} with segment {number}, {addressing} for segments of {duration} and {:?}: {reason}",
            Vec::from_iter(tracks.iter().map(|it| it.0.name()))
        );
        (cutter.publisher).open_period(&tracks, place, (number, self.template), now);
        self.run(self.rounded_start(), cutter, input)
    }

    /// Goes on in a Period that was resumed, if the tracks and the keyframes are as they were. The
    /// frames are put at its first segment boundary from their own place on.
    pub fn continue_resumed(
        mut self,
        anchor: &Anchor,
        cutter: &mut Cutter,
        input: &InputStage,
        now: WallTime,
    ) -> Option<Phase> {
        let publisher = &mut cutter.publisher;
        let place = anchor.place_in_period(publisher.live_period(), self.start + self.offset)?;
        self.offset = place - self.start;
        let mut tracks = PeriodTracks::new(cutter.config.clone());
        let offsets = (self.offset, publisher.state().media_time_offset);
        tracks.open_period(input, self.start, offsets);
        if publisher.planned_end().is_some_and(|end| place >= end)
            || !publisher.can_continue(&Vec::from_iter(tracks.all(input)), self.template, now)
        {
            return None;
        }
        info!(
            cutter.log,
            "the resumed Period goes on at {place}: its tracks are as they were"
        );
        let last = vacancy::fill_to(publisher, place, now);
        publisher.release(last, false, now);
        publisher.continue_with(tracks.samplers_mut(), input);
        cutter.tracks = tracks;
        Some(self.run(self.start, cutter, input))
    }

    fn run(self, start: Nanos, cutter: &Cutter, input: &InputStage) -> Phase {
        let video = cutter.tracks.paced(input).find(|it| it.is_video());
        let key = video.and_then(|it| it.queue.start());
        Phase::Running(SegmentGrid::new(
            &cutter.config,
            start,
            self.offset,
            self.template,
            key,
        ))
    }
}
