//! What leaves through one pad: frames in order with none twice, gaps, and the time segments that place
//! them in running time.

use std::sync::Arc;

use crate::media::{Format, MediaKind};
use crate::play::catalog::Events;
use crate::play::compat::SLACK;
use crate::play::config::Config;
use crate::play::manifest::Timeline;
use crate::play::outbox::Outbox;
use crate::play::output::{Batch, Frame, Item, Output, PadId, Taken, TimeSegment};
use crate::time::Nanos;

/// A track may begin this much after the others, or end this much before them, with no warning.
pub const NOTABLE_HOLE: Nanos = Nanos::SECOND;
/// Holes that follow each other within this get one warning.
const ROW_OF_HOLES: Nanos = Nanos::from_secs(30);
/// Audio decoders need this much from before the first sample that is heard.
const AUDIO_PREROLL: Nanos = Nanos::from_millis(200);
const MAX_PREROLL_BYTES: usize = 64 << 20;

/// Frames from the same source have comparable decode times.
#[derive(Clone, Debug, PartialEq)]
pub struct Provenance {
    pub representation: Arc<str>,
    /// The position of media time zero.
    pub zero: Nanos,
}

/// The last frame that went out.
#[derive(Debug)]
struct Frontier {
    source: Provenance,
    dts: Nanos,
    /// The greatest so far.
    pts: Nanos,
}

#[derive(Debug)]
pub struct StreamOutput {
    pub pad: PadId,
    config: Arc<Config>,
    format: Option<Format>,
    segment: TimeSegment,
    segment_sent: bool,
    /// The time segment ends with a Period, and this is the stop that it had before.
    stop_after_cut: Option<Option<Nanos>>,
    /// Everything up to here has been handed on.
    end: Nanos,
    frontier: Option<Frontier>,
    /// Video from before the time segment's start, from the last keyframe on.
    preroll: Vec<Frame>,
    /// Signed composition offsets put decode times after presentation times by up to this.
    reordering: Nanos,
    last_dts: Nanos,
    discont: bool,
    /// Where the last hole in the origin's media ended.
    last_hole: Option<Nanos>,
    taken: Nanos,
    queued: Nanos,
    queued_bytes: u64,
    /// The stream has ended, but the pad has not been told.
    awaits_others: bool,
}

impl StreamOutput {
    pub fn new(config: Arc<Config>, pad: PadId, start: Nanos, timeline: &Timeline) -> Self {
        Self {
            config,
            pad,
            format: None,
            segment: TimeSegment {
                start,
                stop: timeline.stop,
                base: start + timeline.offset,
            },
            segment_sent: false,
            stop_after_cut: None,
            end: start,
            frontier: None,
            preroll: Vec::new(),
            reordering: Nanos::ZERO,
            last_dts: Nanos::MIN,
            discont: true,
            last_hole: None,
            taken: start,
            queued: Nanos::ZERO,
            queued_bytes: 0,
            awaits_others: false,
        }
    }

    pub fn end(&self) -> Nanos {
        self.end
    }

    pub fn taken(&self) -> Nanos {
        self.taken
    }

    pub fn start(&self) -> Nanos {
        self.segment.start
    }

    pub fn format(&self) -> Option<&Format> {
        self.format.as_ref()
    }

    pub fn has_delivered(&self) -> bool {
        self.frontier.is_some()
    }

    pub fn running_end(&self) -> Nanos {
        self.end + self.offset()
    }

    pub fn offset(&self) -> Nanos {
        self.segment.base - self.segment.start
    }

    pub fn handle_taken(&mut self, taken: Taken) {
        self.taken = self.taken.max(taken.end.min(self.end));
        self.queued = (self.queued - (taken.end - taken.start)).max(Nanos::ZERO);
        self.queued_bytes = self.queued_bytes.saturating_sub(taken.bytes);
    }

    pub fn has_queued(&self) -> bool {
        self.queued_bytes > 0
    }

    /// Downstream will not take what is queued.
    pub fn forget_queue(&mut self) {
        (self.queued, self.queued_bytes) = (Nanos::ZERO, 0);
    }

    /// Whether `times` as much waits to be taken as the settings allow.
    pub fn is_full(&self, times: u8) -> bool {
        let most = self.config.max_buffered.max(Nanos(1));
        let most_bytes = self.config.max_buffered_bytes.max(1);
        self.queued >= most * times.into()
            || self.queued_bytes >= most_bytes.saturating_mul(times.into())
    }

    pub fn is_drained(&self) -> bool {
        self.queued == Nanos::ZERO
    }

    /// How long playback can go on from the running time `played`, with what downstream holds too.
    pub fn buffered(&self, played: Option<Nanos>) -> Nanos {
        self.queued
            .max(played.map_or(Nanos::ZERO, |played| self.running_end() - played))
    }

    pub fn mark_discont(&mut self) {
        self.discont = true;
    }

    /// Goes on from `start` or later under a new offset, without running time going back.
    pub fn retime(&mut self, start: Nanos, offset: Nanos) {
        let start = start.max(self.end).max(self.running_end() - offset);
        self.segment = TimeSegment {
            start,
            base: start + offset,
            ..self.segment
        };
        (self.end, self.segment_sent) = (start, false);
    }

    pub fn emit(&self, out: &mut Outbox, item: Item) {
        out.emit(Output::Item(self.pad, item));
    }

    pub fn set_recording(&mut self, out: &mut Outbox, format: &Format) {
        if self.format.replace(format.clone()).is_none() {
            self.emit(out, Item::Recording);
        }
    }

    pub fn set_format(&mut self, out: &mut Outbox, format: &Format) {
        if self.format.as_ref() != Some(format) {
            self.emit(out, Item::Format(format.clone()));
            self.format = Some(format.clone());
        }
    }

    /// Removes from frames in decode order those that have gone out already, come before the
    /// start or lie beyond `limit`. `seam` says that nothing of their segment has gone out yet.
    pub fn admit(
        &mut self,
        frames: &mut Vec<Frame>,
        source: &Provenance,
        limit: Option<Nanos>,
        seam: bool,
    ) {
        let is_video = self.pad.kind == MediaKind::Video;
        // What was decoded beyond a cut has not been shown, so it is no repeat.
        let was_cut = limit.is_none_or(|it| Some(it) > self.segment.stop) && self.lift_cut();
        if let Some(frontier) = self.frontier.as_ref().filter(|_| seam) {
            let goes_on = frontier.source == *source && (!was_cut || self.config.fragments);
            let is_repeat = |frame: &Frame| match self.pad.kind {
                MediaKind::Video => goes_on && frame.dts <= frontier.dts,
                MediaKind::Audio => {
                    frame.pts <= frontier.pts || frame.pts + frame.duration <= self.end
                }
                // Subtitles that come after their time has been declared a gap may still be wanted.
                MediaKind::Text => frame.pts <= frontier.pts,
            };
            frames.drain(..frames.iter().take_while(|frame| is_repeat(frame)).count());
            // Other video that overlaps is needed to decode what follows, but is not to be shown.
            if is_video
                && !goes_on
                && frames
                    .first()
                    .is_some_and(|first| first.pts <= frontier.pts)
            {
                self.retime(self.end, self.offset());
                (self.discont, self.last_dts) = (true, Nanos::MIN);
            }
        }
        if self.frontier.is_none() {
            self.skip_to_start(frames);
        }
        let Some(limit) = limit else { return };
        if frames
            .last()
            .is_some_and(|last| last.dts.min(last.pts) >= limit + SLACK)
        {
            let is_inside = |frame: &Frame| frame.pts + Nanos::MICROSECOND < limit;
            let last_inside = frames.iter().rposition(is_inside);
            frames.truncate(last_inside.map_or(0, |last| last + 1));
            if is_video && !frames.iter().all(is_inside) {
                self.stop_after_cut.get_or_insert(self.segment.stop);
                (self.segment.stop, self.segment_sent) = (Some(limit), false);
            }
        }
    }

    /// A time segment that was cut off at a Period's end gives way to one for the next. True if so.
    fn lift_cut(&mut self) -> bool {
        let Some(stop) = self.stop_after_cut.take() else {
            return false;
        };
        self.segment.stop = stop;
        self.retime(self.end, self.offset());
        true
    }

    fn skip_to_start(&mut self, frames: &mut Vec<Frame>) {
        let start = self.segment.start;
        match self.pad.kind {
            MediaKind::Text => frames.retain(|frame| frame.pts + frame.duration > start),
            MediaKind::Audio => {
                frames.retain(|frame| frame.pts + frame.duration + AUDIO_PREROLL > start)
            }
            MediaKind::Video => {
                frames.splice(..0, self.preroll.drain(..));
                let key = frames
                    .iter()
                    .rposition(|frame| frame.sync && frame.pts <= start);
                frames.drain(..key.unwrap_or(0));
                let bytes: usize = frames
                    .iter()
                    .map(|frame| frame.data.len() + size_of::<Frame>())
                    .sum();
                if frames
                    .iter()
                    .all(|frame| frame.pts + frame.duration <= start)
                    && bytes < MAX_PREROLL_BYTES
                {
                    std::mem::swap(frames, &mut self.preroll);
                }
            }
        }
    }

    /// Notes admitted frames as gone out, and returns them as a batch.
    pub fn account(
        &mut self,
        out: &mut Outbox,
        mut frames: Vec<Frame>,
        source: &Provenance,
    ) -> Option<Batch> {
        let last_dts = frames.last()?.dts;
        let (mut first, mut last, mut end) = (Nanos::MAX, Nanos::MIN, self.end);
        for frame in &frames {
            (first, last) = (first.min(frame.pts), last.max(frame.pts));
            end = end.max(frame.pts + frame.duration);
            self.reordering = self.reordering.max(frame.dts - frame.pts);
        }
        if let Some(stop) = self.segment.stop {
            last = last.min(stop - Nanos::MICROSECOND);
            end = end.min(stop).max(self.end);
        }
        // Within reordered video, a chunk may begin with a frame that lies well ahead.
        if first - self.end >= SLACK && frames.first().is_some_and(|frame| frame.sync) {
            self.report_hole(out, first);
            self.gap(out, first);
        }
        for frame in &mut frames {
            frame.dts = (frame.dts - self.reordering).max(self.last_dts + Nanos(1));
            self.last_dts = frame.dts;
        }
        let pts = self.frontier.as_ref().map_or(last, |it| it.pts.max(last));
        self.frontier = Some(Frontier {
            source: source.clone(),
            dts: last_dts,
            pts,
        });
        Some(Batch {
            start: self.end,
            end,
            frames,
            discont: std::mem::take(&mut self.discont),
            ..Batch::default()
        })
    }

    fn report_hole(&mut self, out: &mut Outbox, until: Nanos) {
        let is_notable = self.has_delivered() || until - self.end > NOTABLE_HOLE;
        if is_notable
            && self.pad.kind != MediaKind::Text
            && (self.last_hole.replace(until)).is_none_or(|it| self.end - it > ROW_OF_HOLES)
        {
            let (pad, end) = (self.pad, self.end);
            out.warn(format!(
                "{pad} has a gap: the origin has no media from {end} to {until}"
            ));
        }
    }

    /// Hands on a batch, with any of `events` that belong inside it.
    pub fn send(&mut self, out: &mut Outbox, mut batch: Batch, events: Option<&mut Events>) {
        if let Some(events) = events {
            while let Some(position) = events.next_position().filter(|&it| it < batch.end) {
                // The pieces of a recording cannot be parted, and all have the same time.
                let at = batch
                    .frames
                    .iter()
                    .position(|frame| frame.pts + frame.duration > position)
                    .unwrap_or(0);
                if at > 0 {
                    let rest = batch.frames.split_off(at);
                    let frames = std::mem::replace(&mut batch.frames, rest);
                    let end = position.max(batch.start);
                    let before = Batch {
                        frames,
                        end,
                        ..batch
                    };
                    self.queue(out, before);
                    (batch.start, batch.discont, batch.headers) = (end, false, 0);
                }
                self.send_events(out, events, position);
            }
        }
        self.queue(out, batch);
    }

    /// Hands on the events that belong at or before `position`.
    pub fn send_events(&mut self, out: &mut Outbox, events: &mut Events, position: Nanos) {
        while self.format.is_some()
            && let Some(mut event) = events.pop_due(position)
        {
            self.send_segment(out);
            event.running_time = event.position + self.offset();
            self.emit(out, Item::Event(event));
        }
    }

    fn send_segment(&mut self, out: &mut Outbox) {
        if !std::mem::replace(&mut self.segment_sent, true) {
            self.emit(out, Item::Segment(self.segment));
        }
    }

    fn queue(&mut self, out: &mut Outbox, mut batch: Batch) {
        self.send_segment(out);
        batch.bytes = batch
            .frames
            .iter()
            .map(|frame| frame.data.len() as u64)
            .sum();
        self.queued_bytes += batch.bytes;
        self.queued += batch.end - batch.start;
        self.end = self.end.max(batch.end);
        self.emit(out, Item::Media(batch));
    }

    /// Declares that nothing comes before `until`.
    pub fn gap(&mut self, out: &mut Outbox, until: Nanos) {
        if until <= self.end {
            return;
        }
        if self.segment.stop.is_some_and(|it| until > it) {
            self.lift_cut();
        }
        self.discont |= self.pad.kind != MediaKind::Text;
        if self.format.is_none() {
            // Nothing can flow before the format, so there is nothing to wait for either.
            (self.end, self.taken) = (until, until);
            return;
        }
        let gap = Batch {
            start: self.end,
            end: until,
            ..Batch::default()
        };
        self.queue(out, gap);
    }

    pub fn finish(&mut self, out: &mut Outbox) {
        if self.format.is_some() {
            self.send_segment(out);
        }
        self.emit(out, Item::End);
    }

    /// Subtitles end far ahead of playback, and in `playbin3` no others could take over a pad after
    /// its EOS. So the pad stays open until the other streams have ended too.
    pub fn finish_with_others(&mut self, out: &mut Outbox, format: &Format) {
        self.set_format(out, format);
        self.awaits_others = true;
    }

    /// A pad that waits for the others carries gaps as far as they have `reached`, and ends when
    /// there are none.
    pub fn follow_others(&mut self, out: &mut Outbox, reached: Option<Nanos>) {
        match reached {
            _ if !self.awaits_others => {}
            Some(_) if self.is_full(1) => {}
            Some(reached) => self.gap(out, reached),
            None => {
                self.awaits_others = false;
                self.finish(out);
            }
        }
    }
}
