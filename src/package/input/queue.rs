//! The frames of one track that wait for their segment. They never go back in time, and every
//! picture among them can be decoded.

use std::collections::VecDeque;

use super::admission::{Admission, Admitted};
use super::faults::{Fault, Faults};
use super::frame::{Arrival, Frame};
use super::frames::{Frames, Key};
use super::keyframes::KeyframeRequests;
use super::stragglers::Stragglers;
use crate::log::{Log, info};
use crate::media::{Format, MediaKind, uncommon_profile};
use crate::time::{Nanos, WallTime};

/// A track that gains this much on the wall clock is delivering a backlog.
const SURGE: Nanos = Nanos::from_millis(300);

#[derive(Debug)]
pub struct TrackQueue {
    pub keyframes: KeyframeRequests,
    pub faults: Faults,
    pub log: Log,
    kind: MediaKind,
    stragglers: Stragglers,
    admission: Admission,
    /// A format that has no frame in the queue yet.
    next_format: Option<Format>,
    /// One for each format. The first is being packaged, and the last is being filled.
    queues: VecDeque<Frames>,
    /// Where the frames of a new format begin to be presented.
    visible_from: Nanos,
    /// Whether a frame has been queued since that was last asked.
    has_grown: bool,
    /// How far the latest frame's time is ahead of the wall time by which it was due.
    lead: Option<Nanos>,
    /// When the track last gained on the wall clock, and its lead then.
    surge: Option<(WallTime, Nanos)>,
}

/// What goes in.
impl TrackQueue {
    pub(super) fn new(kind: MediaKind, dynamic: bool, log: Log) -> Self {
        Self {
            keyframes: KeyframeRequests::default(),
            faults: Faults::default(),
            log,
            kind,
            stragglers: Stragglers::default(),
            admission: Admission::new(dynamic),
            next_format: None,
            queues: VecDeque::new(),
            visible_from: Nanos::MIN,
            has_grown: false,
            lead: None,
            surge: None,
        }
    }

    pub(super) fn set_visible_from(&mut self, time: Nanos) {
        self.visible_from = time;
    }

    pub(super) fn push(&mut self, arrival: Arrival) {
        if !self.stragglers.concerns(&arrival) {
            return self.admit(arrival);
        }
        for arrival in self.stragglers.push(arrival) {
            self.admit(arrival);
        }
    }

    pub(super) fn set_filled(&mut self, filled: Option<Nanos>) {
        for arrival in self.stragglers.set_filled(filled) {
            self.admit(arrival);
        }
    }

    fn admit(&mut self, mut arrival: Arrival) {
        let (head, mut admitted) = (self.newest().map_or(Nanos::MIN, Frames::head), None);
        if self.kind == MediaKind::Video {
            let has_rate = self.frame_duration().is_some();
            let was_waiting = self.admission.needs_key();
            admitted = Some(self.admission.admit(&mut arrival, head, has_rate));
            if self.admission.needs_key() && (!was_waiting || arrival.format.is_some()) {
                self.keyframes.ask_at_once();
            }
        }
        let (frame, time) = (arrival.frame, arrival.time);
        self.next_format = arrival.format.or(self.next_format.take());
        let (resumes, lowered) = match admitted {
            Some(Admitted::No) => return self.faults.note(Fault::Undecodable, frame.duration),
            Some(Admitted::Yes { resumes, lowered }) => (resumes, lowered),
            None => (false, false),
        };
        if let Some(format) = self.next_format.take() {
            self.start_format(format, frame.pts);
        }
        self.has_grown = true;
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
        info!(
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
            .push_back(Frames::new(format, self.visible_from));
    }

    fn accept_lesser_entry_points(&mut self) {
        let entry_points = &self.admission.entry_points;
        let kind = entry_points.accepted();
        info!(
            self.log,
            "no IDR picture has come, so segments start at entry points of the kind {kind:?}"
        );
        self.faults.remark(entry_points.advice());
        self.queues.iter_mut().for_each(|queue| queue.accept(kind));
    }

    /// The keyframes from `time` up to the next that comes may start GOPs with a new phase.
    pub(super) fn expect_new_phase(&mut self, time: Nanos) {
        self.queues
            .iter_mut()
            .for_each(|queue| queue.mark_resuming(time));
        self.admission.expect_new_phase();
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

    /// Makes the track last until `time`, with or without frames.
    pub fn extend_to(&mut self, time: Nanos) {
        if let Some(queue) = self.queues.back_mut() {
            queue.extend_to(time);
        }
    }

    /// Opens a format that may have no frame for a long time.
    pub(super) fn expect_cues(&mut self, format: Format) {
        self.queues.push_back(Frames::new(format, Nanos::MIN));
    }

    /// Notes that no cue starts before `time`.
    pub(super) fn skip_to(&mut self, time: Nanos) {
        self.queues
            .back_mut()
            .into_iter()
            .for_each(|it| it.skip_to(time));
    }

    /// No more frames come, and none is presented from `stop` on.
    pub(super) fn close(&mut self, stop: Option<Nanos>) {
        for arrival in self.stragglers.finish() {
            self.admit(arrival);
        }
        if self.admission.entry_points.finish() {
            self.accept_lesser_entry_points();
        }
        if let Some((queue, stop)) = self.queues.back_mut().zip(stop) {
            queue.truncate(stop);
        }
        if self.queues.len() > 1 {
            self.queues.pop_back_if(|queue| queue.start().is_none());
        }
    }

    /// Drops all from `time` on, and all later formats.
    pub(super) fn truncate(&mut self, time: Nanos) {
        self.stragglers.finish();
        self.queues.truncate(1);
        self.queues.iter_mut().for_each(|it| it.truncate(time));
    }
}

/// What it holds.
impl TrackQueue {
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn bytes(&self) -> u64 {
        self.queues.iter().map(Frames::bytes).sum()
    }

    pub(super) fn take_grown(&mut self) -> bool {
        std::mem::take(&mut self.has_grown)
    }

    /// Whether frames are arriving of which none is queued: they are late, or cannot be decoded.
    pub(super) fn turns_away(&self) -> bool {
        self.needs_key() || !self.stragglers.is_empty()
    }

    pub(super) fn has_next_format(&self) -> bool {
        self.queues.len() > 1
    }

    /// The frames that are being packaged.
    pub fn current(&self) -> Option<&Frames> {
        self.queues.front()
    }

    pub fn frames(&self) -> impl Iterator<Item = &Frame> + Clone {
        self.current().into_iter().flat_map(Frames::frames)
    }

    pub fn keys(&self) -> impl DoubleEndedIterator<Item = Key> {
        self.current().into_iter().flat_map(Frames::keys)
    }

    /// Whether the track has ever had a format in the queue.
    pub fn has_started(&self) -> bool {
        !self.queues.is_empty()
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

    /// The first time at which there is something to present.
    pub fn visible_start(&self) -> Option<Nanos> {
        Some(
            self.start()?
                .max(self.current()?.visible_from.min(self.head())),
        )
    }

    pub fn len(&self) -> usize {
        self.current().map_or(0, |queue| queue.frames().len())
    }

    /// The nominal length of a picture.
    pub fn frame_duration(&self) -> Option<Nanos> {
        self.newest()
            .filter(|_| self.kind == MediaKind::Video)?
            .format
            .frame_duration(&[])
    }

    /// Whether pictures are dropped until a keyframe comes.
    pub fn needs_key(&self) -> bool {
        self.kind == MediaKind::Video && self.admission.needs_key()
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
        let spent = self.is_empty() && self.queues.len() > 1;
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
        let next = self.keys().map(|key| key.index).find(|&key| key >= index);
        if next.is_none() && self.queues.len() == 1 {
            self.admission.await_key();
            self.keyframes.ask_at_once();
        }
        let doomed = index..next.unwrap_or(usize::MAX);
        if let Some(queue) = self.queues.front_mut().filter(|_| !doomed.is_empty()) {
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
        let count = match self.kind {
            MediaKind::Video => self
                .keys()
                .rfind(|key| key.pts <= time)
                .map(|key| key.index),
            _ => Some(self.frames().take_while(|it| it.end() <= time).count()),
        };
        self.discard(count.unwrap_or(0), fault);
    }

    /// Drops the first queued GOP, and what is still to come of it.
    pub fn discard_gop(&mut self, fault: Fault) {
        self.discard(1, fault);
        self.discard_to_key(0, fault);
    }

    /// Drops the first GOP, or the audio that starts before `time`. True if there was any.
    pub fn discard_late(&mut self, time: Nanos) -> bool {
        let queued = self.len();
        let late = self.frames().take_while(|frame| frame.pts < time).count();
        match self.kind == MediaKind::Video {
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
        if self.kind == MediaKind::Video && !self.is_empty() {
            self.discard_to_key(0, Fault::Undecodable);
        }
    }

    /// If the keyframe that was `due` has not come, and upstream has reported a loss `within` so
    /// much of it, drops the pictures that depend on it.
    pub fn drop_gop_after_loss(&mut self, due: Nanos, within: Nanos) -> bool {
        let losses = self.frames().filter(|it| it.discont).map(|it| it.pts);
        let is_near = |time: Nanos| (time - due).abs() <= within;
        let was_lost = losses.chain(self.admission.last_loss()).any(is_near);
        let came = self
            .frames()
            .any(|it| (it.pts - due).abs() < it.duration / 2);
        let first = self.frames().enumerate().find(|(_, it)| it.pts > due);
        let first = first.filter(|(_, it)| !came && !it.sync);
        let Some((index, _)) = first.filter(|_| was_lost) else {
            return false;
        };
        info!(
            self.log,
            "the keyframe at {due} was lost, so its GOP is left out"
        );
        self.discard_to_key(index, Fault::Undecodable);
        true
    }

    /// The warnings that are due. Undecodable pictures are counted up to their keyframe first.
    pub fn report_faults(&mut self, all: bool, now: WallTime) -> Vec<String> {
        let unfinished = self.needs_key().then_some(Fault::Undecodable);
        self.faults.report(now, all, unfinished)
    }
}
