//! One track: the stages that its frames pass, and the queue in which they wait for a cut.

use std::collections::{BTreeSet, VecDeque};

use super::admission::{Admission, Admitted};
use super::discontinuity::{Setting, Shift};
use super::frame::{Arrival, Jump};
use super::pictures::PictureReader;
use super::stragglers::Stragglers;
use super::timestamps::TimestampRepair;
use super::{Fault, Faults, Frame, Frames, ROUNDING};
use crate::log::{Log, log};
use crate::mp4::codec::captions::Channel;
use crate::mp4::codec::uncommon_profile;
use crate::mp4::{Format, MediaKind};
use crate::package::keyframes::Requested;
use crate::package::{Config, Error, TrackConfig};
use crate::time::{Nanos, WallTime};

/// Times stay within a century, so that sums of them never saturate.
pub(in crate::package) const LATEST_TIME: Nanos = Nanos::from_secs(100 * 365 * 86_400);
const LONGEST_FRAME: Nanos = Nanos::from_secs(86_400);
/// A track that gains this much on the wall clock is delivering a backlog.
const SURGE: Nanos = Nanos::from_millis(300);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TrackId(pub(in crate::package) u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::package) enum Flow {
    Open,
    /// Silent for so long that the others go on without it.
    Stalled,
    Ended,
    /// The pad is gone.
    Released,
}

#[derive(Debug)]
pub(in crate::package) struct TrackQueue {
    pub id: TrackId,
    pub kind: MediaKind,
    pub config: TrackConfig,
    /// From the stream's tags; used until the rate can be measured.
    pub tagged_bitrate: Option<u64>,
    pub requested: Requested,
    pub faults: Faults,
    pub log: Log,
    dynamic: bool,
    flow: Flow,
    /// The end that takes effect when no frame is on its way any more.
    ending: Option<Flow>,
    /// When the track last delivered, or was given new time to do so.
    heard: WallTime,
    awaited_since: WallTime,
    /// How far the latest frame's time is ahead of the wall time by which it was due.
    lead: Option<Nanos>,
    /// When the track last gained on the wall clock, and its lead then.
    surge: Option<(WallTime, Nanos)>,
    /// The running times between which the input's segment presents media.
    visible: (Nanos, Nanos),
    past_segment: bool,
    /// That of the latest caps, and whether a frame has carried it on yet.
    format: Option<Format>,
    format_is_new: bool,
    flushed: bool,
    /// Where the last cue starts and ends.
    last_cue: (Nanos, Nanos),
    pictures: PictureReader,
    timestamps: TimestampRepair,
    shift: Shift,
    setting: Setting,
    stragglers: Stragglers,
    admission: Admission,
    /// A format that has no frame in the queue yet.
    next_format: Option<Format>,
    /// One for each format. The first is being packaged, and the last is being filled.
    queues: VecDeque<Frames>,
}

/// What goes in.
impl TrackQueue {
    pub fn new(
        id: TrackId,
        kind: MediaKind,
        config: TrackConfig,
        presentation: &Config,
        log: Log,
        now: WallTime,
    ) -> Self {
        let dynamic = presentation.dynamic;
        Self {
            id,
            kind,
            config,
            tagged_bitrate: None,
            requested: Requested::default(),
            faults: Faults::default(),
            dynamic,
            flow: Flow::Open,
            ending: None,
            heard: now,
            awaited_since: now,
            lead: None,
            surge: None,
            visible: (Nanos::MIN, Nanos::MAX),
            past_segment: false,
            format: None,
            format_is_new: false,
            flushed: false,
            last_cue: (Nanos::MIN, Nanos::MIN),
            pictures: PictureReader::new(dynamic, log.clone()),
            timestamps: TimestampRepair::new(kind, presentation.persistence(), log.clone()),
            shift: Shift::default(),
            setting: Setting {
                dynamic,
                detached: false,
            },
            stragglers: Stragglers::default(),
            admission: Admission::new(dynamic),
            next_format: None,
            queues: VecDeque::new(),
            log,
        }
    }

    pub fn set_format(&mut self, format: Format) {
        if self.format.as_ref() == Some(&format) {
            return;
        }
        // Subtitles get their (empty) segments from the start, however late the first cue is.
        match self.is_sparse() && self.queues.is_empty() {
            true => self
                .queues
                .push_back(Frames::new(format.clone(), Nanos::MIN)),
            false => self.format_is_new = true,
        }
        self.format = Some(format);
    }

    pub fn set_visible(&mut self, from: Nanos, to: Nanos) {
        self.visible = (from, to);
    }

    pub fn flush(&mut self) {
        self.flushed = true;
        self.requested = Requested::default();
        self.ending.take_if(|flow| *flow == Flow::Ended);
        if self.flow == Flow::Ended {
            self.flow = Flow::Open;
        }
    }

    pub(super) fn push(&mut self, mut frame: Frame, now: WallTime) -> Result<(), Error> {
        let Some(format) = &self.format else {
            let track = self.name().to_owned();
            return Err(Error::NoFormat { track });
        };
        if frame.pts.abs() > LATEST_TIME {
            let (track, time) = (self.name().to_owned(), frame.pts);
            return Err(Error::Timestamp { track, time });
        }
        log!(
            Trace,
            self.log,
            "{} bytes at {}, for {}{}",
            frame.data.len(),
            frame.pts,
            frame.duration,
            if frame.discont { ", after a loss" } else { "" }
        );
        self.heard = now;
        frame.sync |= !self.is_video();
        // Nothing that is presented depends on a keyframe that lies past the input's segment.
        if frame.sync {
            self.past_segment = frame.pts >= self.visible.1 - ROUNDING;
        }
        if self.past_segment {
            return Ok(());
        }
        if self.kind == MediaKind::Audio || frame.duration <= Nanos::ZERO {
            let known = format.frame_duration(&frame.data);
            frame.duration = known.unwrap_or(frame.duration);
        }
        frame.duration = frame.duration.clamp(Nanos::ZERO, LONGEST_FRAME);
        frame.padding = frame.padding.clamp(Nanos::ZERO, frame.duration);
        let mut arrival = Arrival {
            frame,
            format: std::mem::take(&mut self.format_is_new).then(|| format.clone()),
            // When a file's frames arrive says nothing.
            time: if self.dynamic {
                now
            } else {
                WallTime::UNIX_EPOCH
            },
            flushed: std::mem::take(&mut self.flushed),
            jump: None,
        };
        match self.kind {
            MediaKind::Video => self
                .pictures
                .read(arrival, |whole| self.timestamps.push(whole)),
            MediaKind::Audio => self.timestamps.push(arrival),
            MediaKind::Text => {
                let cue = &mut arrival.frame;
                if cue.untimed {
                    cue.pts = cue.pts.max(self.last_cue.1);
                }
                let by = cue.pts - std::mem::replace(&mut self.last_cue, (cue.pts, cue.end())).0;
                let (pause, mended) = (Nanos::ZERO, false);
                arrival.jump = (by < Nanos::ZERO).then_some(Jump { by, pause, mended });
                self.shift_and_enqueue(arrival);
            }
        }
        self.collect(false);
        Ok(())
    }

    /// Decides on the frames whose timestamps are in doubt, since no more evidence is coming.
    pub fn settle(&mut self) {
        self.collect(true);
    }

    fn collect(&mut self, closed: bool) {
        while let Some(arrival) = self.timestamps.pop(closed) {
            self.shift_and_enqueue(arrival);
        }
    }

    fn shift_and_enqueue(&mut self, arrival: Arrival) {
        if let Some(arrival) = self.shift.push(arrival, self.setting) {
            self.enqueue(arrival);
        }
    }

    /// Goes on with this shift from the undecided jump on, or from now on if there is none.
    pub(super) fn resolve(&mut self, shift: Nanos) {
        for arrival in self.shift.resolve(shift, self.setting) {
            self.enqueue(arrival);
        }
        self.end_if_drained();
    }

    /// The keyframes from `time` up to the next that comes may start GOPs with a new phase.
    pub(super) fn expect_new_phase(&mut self, time: Nanos) {
        self.queues
            .iter_mut()
            .for_each(|queue| queue.mark_resuming(time));
        self.admission.expect_new_phase();
    }

    pub(super) fn hold_as_stranger(&mut self) {
        self.shift.hold_as_stranger();
    }

    pub(super) fn plan_shift(&mut self, by: Nanos) {
        self.shift.plan(by);
    }

    pub(super) fn is_detached(&self) -> bool {
        self.setting.detached
    }

    pub(super) fn set_detached(&mut self, detached: bool) {
        self.setting.detached = detached;
    }

    /// Moves the queued cues from `from` on, which came before their jump had been believed.
    pub(super) fn move_cues(&mut self, from: Nanos, by: Nanos) {
        for queue in &mut self.queues {
            queue.rewrite(|_, cue| {
                cue.pts += by * (cue.pts >= from).into();
                true
            });
        }
    }

    /// Says up to when filler has taken the place of this track's frames.
    pub fn set_filled(&mut self, filled: Option<Nanos>) {
        self.stragglers
            .set_filled(filled)
            .into_iter()
            .for_each(|it| self.admit(it));
    }

    fn enqueue(&mut self, arrival: Arrival) {
        match self.stragglers.concerns(&arrival) {
            true => self
                .stragglers
                .push(arrival)
                .into_iter()
                .for_each(|it| self.admit(it)),
            false => self.admit(arrival),
        }
    }

    fn admit(&mut self, mut arrival: Arrival) {
        let (head, mut admitted) = (self.newest().map_or(Nanos::MIN, Frames::head), None);
        if self.is_video() {
            let has_rate = self.frame_duration().is_some();
            let was_waiting = self.admission.needs_key();
            admitted = Some(self.admission.admit(&mut arrival, head, has_rate));
            self.requested.urgent |=
                self.admission.needs_key() && (!was_waiting || arrival.format.is_some());
        }
        let Arrival {
            frame,
            format,
            time,
            ..
        } = arrival;
        self.next_format = format.or(self.next_format.take());
        let (resumes, lowered) = match admitted {
            Some(Admitted::No) => return self.faults.note(Fault::Undecodable, frame.duration),
            Some(Admitted::Yes { resumes, lowered }) => (resumes, lowered),
            None => (false, false),
        };
        if let Some(format) = self.next_format.take() {
            self.start_format(format, frame.pts);
        }
        if self.flow == Flow::Stalled {
            log!(
                Info,
                self.log,
                "the track delivers again, from {}",
                frame.pts
            );
            self.flow = Flow::Open;
        }
        if frame.pts > head {
            let lead = frame.pts - time.unix();
            if self
                .surge
                .is_none_or(|(_, before)| (lead - before).abs() > SURGE)
            {
                self.surge = Some((time, lead));
            }
            self.lead = Some(lead - frame.slack.unwrap_or_default());
        }
        if let Some(queue) = self.queues.back_mut() {
            queue.push(frame, resumes);
        }
        if lowered {
            self.accept_lesser_entry_points();
        }
    }

    fn start_format(&mut self, format: Format, pts: Nanos) {
        log!(
            Info,
            self.log,
            "the format is {} from {pts} on",
            format.codec_string()
        );
        if let Some(profile) = uncommon_profile(&format) {
            let remedy = match self.kind {
                MediaKind::Video => {
                    "put videoconvert ! video/x-raw,format=I420 before the encoder, or set it to 8-bit 4:2:0"
                }
                _ => "set the encoder to AAC-LC",
            };
            let codec = format.codec();
            self.faults.remark(format!(
                "many browsers and devices refuse {codec} {profile}; {remedy}"
            ));
        }
        self.queues
            .push_back(Frames::new(format, self.visible.0 + self.offset()));
    }

    fn accept_lesser_entry_points(&mut self) {
        let entry_points = &self.admission.entry_points;
        let kind = entry_points.accepted();
        log!(
            Info,
            self.log,
            "no IDR picture has come, so segments start at entry points of the kind {kind:?}"
        );
        self.faults.remark(entry_points.advice());
        self.queues.iter_mut().for_each(|queue| queue.accept(kind));
    }

    /// Notes that no cue starts before this running time.
    pub fn skip_to(&mut self, time: Nanos, now: WallTime) {
        self.excuse(true, now);
        if let Some(queue) = self.queues.back_mut() {
            queue.skip_to(time + self.shift.by());
        }
    }

    /// No more frames will be pushed.
    pub fn finish(&mut self, flow: Flow) {
        self.pictures
            .finish()
            .into_iter()
            .for_each(|field| self.timestamps.push(field));
        self.settle();
        self.ending = Some(flow);
        self.end_if_drained();
    }

    /// Ends the track, without what lies past the end of the input's segment.
    fn end_if_drained(&mut self) {
        let drained = self.is_sparse() || !self.shift.is_waiting();
        let Some(flow) = self.ending.take_if(|_| drained) else {
            return;
        };
        self.stragglers
            .finish()
            .into_iter()
            .for_each(|it| self.admit(it));
        self.flow = flow;
        if self.admission.entry_points.finish() {
            self.accept_lesser_entry_points();
        }
        let stop = (!self.is_sparse() && self.visible.1 < Nanos::MAX)
            .then(|| self.visible.1 + self.offset());
        if let Some((queue, stop)) = self.queues.back_mut().zip(stop) {
            queue.truncate(stop);
        }
        if self.queues.len() > 1 {
            self.queues.pop_back_if(|queue| queue.start().is_none());
        }
    }

    /// Ends the track at `time`, whatever else is queued or on its way.
    pub fn finish_at(&mut self, time: Nanos) {
        while self.timestamps.pop(true).is_some() {}
        self.shift.discard();
        self.stragglers.finish();
        self.queues.truncate(1);
        if let Some(queue) = self.queues.front_mut() {
            queue.truncate(time);
        }
        if !self.is_over() {
            self.flow = self.ending.take().unwrap_or(Flow::Ended);
        }
    }

    /// Makes the track last until `time`, with or without frames.
    pub fn extend_to(&mut self, time: Nanos) {
        if let Some(queue) = self.queues.back_mut() {
            queue.extend_to(time);
        }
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
}

/// What it holds.
impl TrackQueue {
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

    pub fn heard(&self) -> WallTime {
        self.heard
    }

    pub fn awaited_since(&self) -> WallTime {
        self.awaited_since
    }

    /// The wall time by which a frame at `time` comes, if the track keeps its pace.
    pub fn arrival_of(&self, time: Nanos) -> Option<WallTime> {
        Some(WallTime::from_unix(time - self.lead?))
    }

    /// Whether the track has just gained on the wall clock, as when it delivers a backlog.
    pub fn is_surging(&self, now: WallTime) -> bool {
        let recent = |(at, _)| (Nanos::ZERO..SURGE / 2).contains(&(now - at));
        self.surge.is_some_and(recent)
    }

    /// The frames that are being packaged.
    pub fn current(&self) -> Option<&Frames> {
        self.queues.front()
    }

    pub fn newest(&self) -> Option<&Frames> {
        self.queues.back()
    }

    /// Where the next format starts.
    pub fn format_change(&self) -> Option<Nanos> {
        self.queues.get(1)?.start()
    }

    pub fn head(&self) -> Nanos {
        self.current().map_or(Nanos::MIN, Frames::head)
    }

    pub fn end(&self) -> Nanos {
        self.current().map_or(Nanos::MIN, Frames::end)
    }

    pub fn start(&self) -> Option<Nanos> {
        self.current()?.start()
    }

    pub fn queued(&self) -> usize {
        self.current().map_or(0, |queue| queue.frames().len())
    }

    pub fn bytes(&self) -> u64 {
        let queued: u64 = self.queues.iter().map(Frames::bytes).sum();
        queued + self.timestamps.bytes() + self.shift.bytes()
    }

    /// How far the track has come, counting the frames that wait at a discontinuity.
    pub fn position(&self) -> Option<Nanos> {
        Some(self.newest()?.end() + self.shift.waiting_length())
    }

    /// Leads from the input's running times to those of the queue.
    pub fn offset(&self) -> Nanos {
        self.timestamps.wrapped() + self.shift.by()
    }

    pub(super) fn unwrapped(&self, pts: Nanos) -> Nanos {
        self.timestamps.unwrapped(pts)
    }

    pub(super) fn shift(&self) -> &Shift {
        &self.shift
    }

    pub fn is_at_discontinuity(&self) -> bool {
        self.shift.is_waiting()
    }

    /// Whether frames have come whose time is not known yet.
    pub fn is_undecided(&self) -> bool {
        self.timestamps.is_holding() || self.shift.is_waiting()
    }

    /// The nominal length of a picture.
    pub fn frame_duration(&self) -> Option<Nanos> {
        self.newest()
            .filter(|_| self.is_video())?
            .format
            .frame_duration(&[])
    }

    pub fn captions(&self) -> &BTreeSet<Channel> {
        self.pictures.captions()
    }

    /// Whether pictures are dropped until a keyframe comes.
    pub fn needs_key(&self) -> bool {
        self.is_video() && self.admission.needs_key()
    }

    /// Whether frames are arriving of which none is queued: they are late, or cannot be decoded.
    pub fn is_futile(&self) -> bool {
        (self.needs_key() || !self.stragglers.is_empty()) && !self.timestamps.is_holding()
    }

    /// Whether the current format gets no more frames that are worth waiting for.
    pub fn is_stopped(&self) -> bool {
        self.flow != Flow::Open || self.queues.len() > 1
    }

    pub fn is_over(&self) -> bool {
        matches!(self.flow, Flow::Ended | Flow::Released)
    }

    /// The same, though frames may still wait at a discontinuity.
    pub fn is_ending(&self) -> bool {
        self.is_over() || self.ending.is_some()
    }

    pub fn has_format(&self) -> bool {
        self.format.is_some()
    }

    /// Whether every frame that starts before `time` has come. With B-frames, that is known only
    /// when a frame follows that is later than all before it, which were past `time` already.
    pub fn is_past(&self, time: Nanos) -> bool {
        let time = time - ROUNDING;
        let Some(queue) = self.current().filter(|queue| queue.end() >= time) else {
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

/// What comes out.
impl TrackQueue {
    pub fn take(&mut self, count: usize) -> Vec<Frame> {
        self.queues
            .front_mut()
            .map_or_else(Vec::new, |queue| queue.take(count))
    }

    /// Goes on to the next format, if there is one and the current one has no frames left.
    pub fn next_format(&mut self) -> bool {
        let spent = self.queued() == 0 && self.queues.len() > 1;
        spent && self.queues.pop_front().is_some()
    }

    /// Drops the first `count` frames.
    fn discard(&mut self, count: usize, fault: Fault) {
        for frame in self.take(count) {
            self.faults.note(fault, frame.duration);
        }
    }

    /// Drops the pictures from the one at `index` up to the next keyframe, queued or still to come.
    pub fn discard_to_key(&mut self, index: usize, fault: Fault) {
        let is_newest = self.queues.len() == 1;
        let Some(queue) = self.queues.front_mut() else {
            return;
        };
        let next = queue
            .keys()
            .find(|key| key.index >= index)
            .map(|key| key.index);
        if next.is_none() && is_newest {
            self.admission.await_key();
            self.requested.urgent = true;
        }
        let doomed = index..next.unwrap_or(usize::MAX);
        if !doomed.is_empty() {
            queue.rewrite(|index, frame| {
                if doomed.contains(&index) {
                    self.faults.note(fault, frame.duration);
                }
                !doomed.contains(&index)
            });
        }
    }

    /// Drops what ends before `time`, except from the keyframe on that later frames need.
    pub fn discard_before(&mut self, time: Nanos, fault: Fault) {
        let count = self.current().map_or(0, |queue| match self.is_video() {
            true => queue
                .keys()
                .rfind(|key| key.pts <= time)
                .map_or(0, |key| key.index),
            false => queue
                .frames()
                .iter()
                .take_while(|it| it.end() <= time)
                .count(),
        });
        self.discard(count, fault);
    }

    /// Drops the first queued GOP, and what is still to come of it.
    pub fn discard_gop(&mut self, fault: Fault) {
        self.discard(1, fault);
        self.discard_to_key(0, fault);
    }

    /// Drops the first GOP, or the audio that starts before `time`. True if there was any.
    pub fn discard_late(&mut self, time: Nanos) -> bool {
        let frames = self.current().into_iter().flat_map(Frames::frames);
        let (queued, late) = (
            self.queued(),
            frames.take_while(|frame| frame.pts < time).count(),
        );
        match self.is_video() {
            true => self.discard_gop(Fault::Late),
            false => self.discard(late.max(1), Fault::Late),
        }
        queued > 0
    }

    /// Drops the frames of earlier formats, and pictures that depend on ones that are gone.
    pub fn keep_newest_format(&mut self) {
        while self.queues.len() > 1 {
            self.discard(usize::MAX, Fault::Early);
            self.next_format();
        }
        if self.is_video() && self.queued() > 0 {
            self.discard_to_key(0, Fault::Undecodable);
        }
    }

    /// The warnings that are due. Undecodable pictures are counted up to their keyframe first.
    pub fn report_faults(&mut self, all: bool, now: WallTime) -> Vec<String> {
        let unfinished = self.needs_key().then_some(Fault::Undecodable);
        self.faults.report(now, all, unfinished)
    }

    /// If the keyframe that was `due` has not come, and upstream has reported a loss `within` so
    /// much of it, drops the pictures that depend on it.
    pub fn drop_gop_after_loss(&mut self, due: Nanos, within: Nanos) -> bool {
        let frames = || self.current().into_iter().flat_map(Frames::frames);
        let is_near = |time: Nanos| (time - due).abs() <= within;
        let mut losses = frames()
            .filter(|it| it.discont)
            .map(|it| it.pts)
            .chain(self.admission.last_loss());
        let came = frames().any(|it| (it.pts - due).abs() < it.duration / 2);
        let first = frames().position(|it| it.pts > due).filter(|_| !came);
        let first = first.filter(|&index| frames().nth(index).is_some_and(|it| !it.sync));
        let Some(index) = first.filter(|_| losses.any(is_near)) else {
            return false;
        };
        log!(
            Info,
            self.log,
            "the keyframe at {due} was lost, so its GOP is left out"
        );
        self.discard_to_key(index, Fault::Undecodable);
        true
    }
}
