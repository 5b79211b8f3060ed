//! One track of the input: its frames under repair, its queue, and whether it still delivers.

use super::absolute::AbsoluteTime;
use super::epoch_grid::EpochGrid;
use super::frame::{Arrival, Frame};
use super::frames::ROUNDING;
use super::queue::TrackQueue;
use super::repair::FrameRepair;
use crate::log::{Log, debug, info, trace};
use crate::media::{Format, MediaKind};
use crate::package::config::{Config, TrackConfig};
use crate::package::error::Error;
use crate::time::{Nanos, WallTime};

/// Times stay within a century, so that sums of them never saturate.
pub const LATEST_TIME: Nanos = Nanos::from_secs(100 * 365 * 86_400);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TrackId(pub(in crate::package) u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Open,
    /// Silent for so long that the others go on without it.
    Stalled,
    Ended,
    /// The pad is gone.
    Released,
}

#[derive(Debug)]
pub struct InputTrack {
    pub id: TrackId,
    pub kind: MediaKind,
    pub config: TrackConfig,
    /// From the stream's tags; used until the rate can be measured.
    pub tagged_bitrate: Option<u64>,
    pub repair: FrameRepair,
    pub queue: TrackQueue,
    /// Under epoch lock, for audio and video. Cues stay in running time until they are cut.
    epoch: Option<(AbsoluteTime, EpochGrid)>,
    flow: Flow,
    /// The end that takes effect when no frame is on its way any more.
    ending: Option<Flow>,
    /// When the track last delivered, or was given new time to do so.
    heard: WallTime,
    awaited_since: WallTime,
}

/// What happens to a track besides its frames.
#[derive(Clone, Debug)]
pub enum TrackEvent {
    /// The format of the frames that follow.
    Format(Format),
    /// The bitrate that the encoder is set to.
    NominalBitrate(u64),
    /// Frames outside these running times are needed for decoding, but are not to be presented.
    Visible(Nanos, Nanos),
    /// A subtitle track has no cue before this running time.
    Gap(Nanos),
    /// The encoder says that the next keyframe answers a request.
    ForcedKeyframe,
    Flush,
    End,
    /// The pad is gone.
    Release,
}

impl InputTrack {
    pub(super) fn new(
        id: TrackId,
        kind: MediaKind,
        (config, presentation): (TrackConfig, &Config),
        log: Log,
        now: WallTime,
    ) -> Self {
        let epoch = (presentation.is_locked() && kind != MediaKind::Text).then(|| {
            let times = AbsoluteTime::new(presentation.epoch_lock, kind);
            (times, EpochGrid::new(presentation.segment_duration))
        });
        Self {
            epoch,
            id,
            kind,
            config,
            tagged_bitrate: None,
            repair: FrameRepair::new(kind, presentation, log.clone()),
            queue: TrackQueue::new(kind, presentation.dynamic, log),
            flow: Flow::Open,
            ending: None,
            heard: now,
            awaited_since: now,
        }
    }

    pub(super) fn handle_event(&mut self, event: TrackEvent, now: WallTime) {
        match event {
            TrackEvent::Format(format) => {
                // Subtitles get their (empty) segments from the start, however late the first cue is.
                let is_first = self.is_sparse() && !self.queue.has_started();
                if is_first {
                    self.queue.expect_cues(format.clone());
                }
                self.repair.set_format(format, is_first);
            }
            TrackEvent::NominalBitrate(bitrate) => self.tagged_bitrate = Some(bitrate),
            TrackEvent::Visible(from, to) => self.repair.set_visible(from, to),
            TrackEvent::Gap(_) if !self.is_sparse() => {}
            TrackEvent::Gap(until) => {
                self.excuse(true, now);
                self.queue.skip_to(until + self.repair.shift.by());
            }
            TrackEvent::ForcedKeyframe => self.queue.keyframes.note_answer(),
            TrackEvent::Flush => {
                self.repair.flush();
                self.queue.keyframes.forget();
                self.ending.take_if(|flow| *flow == Flow::Ended);
                if self.flow == Flow::Ended {
                    self.flow = Flow::Open;
                }
            }
            TrackEvent::End => self.finish(Flow::Ended),
            TrackEvent::Release => self.finish(Flow::Released),
        }
    }

    pub(super) fn configure(&mut self, config: TrackConfig, on_air: bool) {
        // The id of a Representation that is on air cannot change.
        let id = if on_air { &self.config.id } else { &config.id }.clone();
        self.config = TrackConfig { id, ..config };
    }

    /// Under epoch lock, another track may have `lent` its offset.
    pub(super) fn push(
        &mut self,
        mut frame: Frame,
        lent: Option<Nanos>,
        now: WallTime,
    ) -> Result<(), Error> {
        let (time, size, duration) = (frame.pts, frame.data.len(), frame.duration);
        if self.repair.format().is_none() {
            return Err(Error::NoFormat(self.name().to_owned()));
        } else if time.abs() > LATEST_TIME {
            return Err(Error::Timestamp(self.name().to_owned(), time));
        }
        let loss = if frame.discont { ", after a loss" } else { "" };
        trace!(
            self.queue.log,
            "{size} bytes at {time}, for {duration}{loss}"
        );
        if let Some((times, _)) = &mut self.epoch {
            let located = times.locate(&frame, lent, now);
            frame.absolute =
                located.map_err(|it| Error::AbsoluteTime(self.config.id.clone(), it))?;
            if frame.absolute.is_none() {
                debug!(
                    self.queue.log,
                    "the frame at {time} has no absolute time, and is left out"
                );
                return Ok(());
            }
        }
        self.heard = now;
        let cue = self.repair.push(frame, now);
        self.enqueue(cue);
        self.collect(false);
        Ok(())
    }

    /// Queues the frames whose times are settled. With `closed`, no more evidence is waited for.
    pub(super) fn collect(&mut self, closed: bool) {
        while let Some(arrival) = self.repair.pop(closed) {
            let placed = match &mut self.epoch {
                Some((_, grid)) => grid.place(arrival, &mut self.queue.faults),
                None => Some(arrival),
            };
            self.enqueue(placed);
        }
    }

    /// Leads from the input's running times to those of the queue.
    pub fn offset(&self) -> Nanos {
        let epoch = self.epoch.as_ref().and_then(|it| it.0.offset());
        epoch.unwrap_or(self.repair.offset())
    }

    /// The offset, if this track's own frames have told their absolute time.
    pub(super) fn offset_to_lend(&self) -> Option<Nanos> {
        self.epoch.as_ref()?.0.own_offset()
    }

    /// Why none of its frames has had an absolute time, if that is so.
    pub fn lack_of_time(&self) -> Option<Error> {
        let cause = self.epoch.as_ref()?.0.failure()?;
        Some(Error::AbsoluteTime(self.name().to_owned(), cause))
    }

    /// Goes on with this shift from the undecided jump on, or from now on if there is none.
    pub(super) fn resolve(&mut self, shift: Nanos) {
        let released = self.repair.resolve(shift);
        self.enqueue(released);
        self.end_if_drained();
    }

    fn enqueue(&mut self, arrivals: impl IntoIterator<Item = Arrival>) {
        self.fill_queue(|queue| arrivals.into_iter().for_each(|it| queue.push(it)));
    }

    /// Says up to when filler has taken the place of this track's frames.
    pub fn set_filled(&mut self, filled: Option<Nanos>) {
        self.fill_queue(|queue| queue.set_filled(filled));
    }

    /// A stalled track is back once a frame gets into its queue.
    fn fill_queue(&mut self, fill: impl FnOnce(&mut TrackQueue)) {
        self.queue
            .set_visible_from(self.repair.visible(self.offset()).0);
        fill(&mut self.queue);
        if self.queue.take_grown() && self.flow == Flow::Stalled {
            info!(self.queue.log, "the track delivers again");
            self.flow = Flow::Open;
        }
    }

    fn finish(&mut self, flow: Flow) {
        self.repair.close();
        self.collect(true);
        self.ending = Some(flow);
        self.end_if_drained();
    }

    /// Ends the track, without what lies past the end of the input's segment.
    fn end_if_drained(&mut self) {
        let drained = self.is_sparse() || !self.repair.is_at_discontinuity();
        if let Some(flow) = self.ending.take_if(|_| drained) {
            let stop = self
                .repair
                .visible(self.offset())
                .1
                .filter(|_| !self.is_sparse());
            self.flow = flow;
            self.fill_queue(|queue| queue.close(stop));
        }
    }

    /// Ends the track at `time`, whatever else is queued or on its way.
    pub fn finish_at(&mut self, time: Nanos) {
        self.repair.discard();
        self.queue.truncate(time);
        if !self.is_over() {
            self.flow = self.ending.take().unwrap_or(Flow::Ended);
        }
    }

    pub fn name(&self) -> &str {
        &self.config.id
    }

    pub fn is_video(&self) -> bool {
        self.kind == MediaKind::Video
    }

    /// Subtitles come when they like, and only follow the other tracks.
    pub fn is_sparse(&self) -> bool {
        self.kind == MediaKind::Text
    }

    pub fn flow(&self) -> Flow {
        self.flow
    }

    pub fn is_over(&self) -> bool {
        matches!(self.flow, Flow::Ended | Flow::Released)
    }

    /// The same, though frames may still wait at a discontinuity.
    pub fn is_ending(&self) -> bool {
        self.is_over() || self.ending.is_some()
    }

    pub fn stall(&mut self) {
        self.flow = Flow::Stalled;
    }

    /// The track's silence so far is not held against it.
    pub fn excuse(&mut self, reopen: bool, now: WallTime) {
        (self.heard, self.awaited_since) = (now, now);
        if reopen && self.flow == Flow::Stalled {
            self.flow = Flow::Open;
        }
    }

    pub fn heard(&self) -> WallTime {
        self.heard
    }

    pub fn awaited_since(&self) -> WallTime {
        self.awaited_since
    }

    pub fn bytes(&self) -> u64 {
        self.queue.bytes() + self.repair.bytes()
    }

    /// How far the track has come, counting the frames that wait at a discontinuity.
    pub fn position(&self) -> Option<Nanos> {
        let end = self.queue.newest()?.end();
        Some(end + self.repair.shift.waiting_length())
    }

    /// Whether frames are arriving of which none is queued: they are late, or cannot be decoded.
    pub fn is_futile(&self) -> bool {
        self.queue.turns_away() && !self.repair.is_holding()
    }

    /// Whether the current format gets no more frames that are worth waiting for.
    pub fn is_stopped(&self) -> bool {
        self.flow != Flow::Open || self.queue.has_next_format()
    }

    /// Whether every frame that starts before `time` has come. With B-frames, that is known only
    /// when a frame follows that is later than all before it, which were past `time` already.
    pub fn is_past(&self, time: Nanos) -> bool {
        let time = time - ROUNDING;
        let Some(queue) = self.queue.current().filter(|queue| queue.end() >= time) else {
            return false;
        };
        let mut latest = Nanos::MIN;
        let mut closes = |frame: &Frame| {
            let before = latest;
            latest = before.max(frame.end());
            frame.pts >= time && (frame.sync || before >= time && frame.end() > before)
        };
        self.is_stopped() || queue.frames().iter().any(&mut closes)
    }
}
