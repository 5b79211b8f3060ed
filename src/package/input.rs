//! One track's queue: sorts arriving frames into runs, and knows whether more will come.

use std::collections::VecDeque;

use super::keyframes::Requested;
use super::member::Member;
use super::run::{Frame, Joint, ROUNDING, Run};
use super::{Error, TrackConfig};
use crate::mp4::{Format, MediaKind};
use crate::time::{Nanos, Timescale, WallTime};

/// A step back by less than this is jitter, and is smoothed over.
const JITTER: Nanos = Nanos::from_millis(200);
/// The longest hole that a picture is stretched over when the same GOP goes on after it.
const LONGEST_STILL: Nanos = Nanos::from_secs(5);
/// Times stay within a century, so that sums of them never saturate.
pub(super) const LATEST_TIME: Nanos = Nanos::from_secs(100 * 365 * 86_400);
const LONGEST_FRAME: Nanos = Nanos::from_secs(86_400);
/// H.264 and H.265 reorder at most 16 frames.
const REORDER_FRAMES: i64 = 17;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TrackId(pub(super) u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flow {
    Open,
    /// Silent for so long that the others go on without it.
    Stalled,
    Ended,
    /// The pad is gone.
    Released,
}

/// What queueing a frame did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Queued {
    Appended,
    /// The frame is the first of a run.
    Started,
    /// The frame cannot be decoded, because the track is waiting for a keyframe.
    Dropped,
}

#[derive(Debug)]
pub(super) struct Input {
    pub id: TrackId,
    pub kind: MediaKind,
    pub config: TrackConfig,
    pub flow: Flow,
    /// Present while the track has a Representation in the current Period.
    pub member: Option<Member>,
    pub last_arrival: WallTime,
    /// From the stream's tags; used until the rate can be measured.
    pub tagged_bitrate: Option<u64>,
    pub needs_key: bool,
    pub dropped: u64,
    pub requested: Requested,
    /// When the track last gained on the wall clock, and how far its timestamps were ahead then.
    pub surge: Option<(WallTime, Nanos)>,
    /// The running times between which the input's segment presents media.
    pub visible: (Nanos, Nanos),
    format: Option<Format>,
    flushed: bool,
    /// The first is being packaged, and the last is being filled.
    runs: VecDeque<Run>,
}

impl Input {
    pub fn new(id: TrackId, kind: MediaKind, config: TrackConfig, now: WallTime) -> Self {
        Self {
            id,
            kind,
            config,
            flow: Flow::Open,
            member: None,
            last_arrival: now,
            tagged_bitrate: None,
            needs_key: true,
            dropped: 0,
            requested: Requested::default(),
            surge: None,
            visible: (Nanos::MIN, Nanos::MAX),
            format: None,
            flushed: false,
            runs: VecDeque::new(),
        }
    }

    pub fn name(&self) -> &str {
        &self.config.id
    }

    pub fn is_video(&self) -> bool {
        self.kind == MediaKind::Video
    }

    /// Whether the track sets the pace. Subtitles are sparse, and only follow.
    pub fn is_dense(&self) -> bool {
        self.kind != MediaKind::Text
    }

    pub fn run(&self) -> Option<&Run> {
        self.runs.front()
    }

    pub fn run_mut(&mut self) -> Option<&mut Run> {
        self.runs.front_mut()
    }

    pub fn next_run(&self) -> Option<&Run> {
        self.runs.get(1)
    }

    pub fn newest_run(&self) -> Option<&Run> {
        self.runs.back()
    }

    /// How and where the next run starts.
    pub fn next_joint(&self) -> Option<(Joint, Nanos)> {
        self.next_run()
            .and_then(|run| Some((run.joint, run.start()?)))
    }

    pub fn head(&self) -> Nanos {
        self.run().map_or(Nanos::MIN, |run| run.head)
    }

    pub fn end(&self) -> Nanos {
        self.run().map_or(Nanos::MIN, |run| run.end)
    }

    pub fn start(&self) -> Option<Nanos> {
        self.run()?.start()
    }

    pub fn queued(&self) -> usize {
        self.run().map_or(0, |run| run.frames().len())
    }

    pub fn bytes(&self) -> u64 {
        self.runs.iter().map(|run| run.bytes).sum()
    }

    /// Whether the current run gets no more frames that are worth waiting for.
    pub fn is_stopped(&self) -> bool {
        self.flow != Flow::Open || self.runs.len() > 1
    }

    pub fn is_over(&self) -> bool {
        matches!(self.flow, Flow::Ended | Flow::Released)
    }

    pub fn has_format(&self) -> bool {
        self.format.is_some()
    }

    /// Whether every frame that starts before `time` has come. With B-frames, that is known only
    /// when a frame follows that is later than all before it, which were past `time` already.
    pub fn is_past(&self, time: Nanos) -> bool {
        let time = time - ROUNDING;
        let Some(run) = self.run().filter(|run| run.end >= time) else {
            return false;
        };
        let mut latest = Nanos::MIN;
        let mut closes = |frame: &Frame| {
            let before = latest;
            latest = before.max(frame.end());
            frame.pts >= time && (frame.sync || before >= time && frame.end() > before)
        };
        self.is_stopped() || run.frames().iter().any(&mut closes)
    }

    pub fn set_format(&mut self, format: Format) {
        if self.format.as_ref() == Some(&format) {
            return;
        }
        // Subtitles get their (empty) segments from the start, however late the first cue is.
        if !self.is_dense() && self.runs.is_empty() {
            let run = Run::new(format.clone(), Joint::Format, Nanos::ZERO, Nanos::MIN);
            self.runs.push_back(run);
        }
        self.format = Some(format);
    }

    pub fn flush(&mut self) {
        self.flushed = true;
        self.requested = Requested::default();
        self.needs_key = true;
        if self.flow == Flow::Ended {
            self.flow = Flow::Open;
        }
    }

    /// Queues a frame. A hole longer than `gap` starts a new run.
    pub fn push(&mut self, mut frame: Frame, gap: Nanos) -> Result<Queued, Error> {
        let Some(format) = &self.format else {
            let track = self.name().to_owned();
            return Err(Error::NoFormat { track });
        };
        if frame.pts.abs() > LATEST_TIME {
            let (track, time) = (self.name().to_owned(), frame.pts);
            return Err(Error::Timestamp { track, time });
        }
        frame.sync |= !self.is_video();
        // Nothing that is presented depends on a keyframe that lies past the input's segment.
        let beyond = frame.pts >= self.visible.1 - ROUNDING;
        if beyond && (frame.sync || self.needs_key) {
            self.needs_key = true;
            return Ok(Queued::Appended);
        }
        frame.duration = self.duration_of(&frame, format).min(LONGEST_FRAME);
        let joint = match self.runs.back() {
            Some(last) => self.joint_after(last, &frame, format, gap),
            None => Some(Joint::Format),
        };
        if !frame.sync && (self.needs_key || joint.is_some()) {
            self.needs_key = true;
            self.dropped += 1;
            return Ok(Queued::Dropped);
        }
        if let Some(joint) = joint {
            let skew = match self.runs.back() {
                Some(last) if joint != Joint::Reset => last.skew,
                _ => Nanos::ZERO,
            };
            let run = Run::new(format.clone(), joint, skew, self.visible.0 + skew);
            self.runs.push_back(run);
        }
        (self.needs_key, self.flushed) = (false, false);
        if let Some(run) = self.runs.back_mut() {
            frame.pts += run.skew;
            run.push(frame);
        }
        Ok(joint.map_or(Queued::Appended, |_| Queued::Started))
    }

    fn duration_of(&self, frame: &Frame, format: &Format) -> Nanos {
        let coded = format.audio().and_then(|audio| {
            let ticks = format.frame_ticks(&frame.data)?;
            Some(Timescale::new(audio.rate)?.nanos(ticks.into()))
        });
        if let Some(duration) = coded.or(Some(frame.duration).filter(|&d| d > Nanos::ZERO)) {
            return duration;
        }
        if !self.is_dense() {
            return Nanos::ZERO;
        }
        let step = || {
            let last = self.runs.back()?;
            Some(frame.pts + last.skew - last.head).filter(|&s| s > Nanos::ZERO && s < JITTER)
        };
        frame_duration(format)
            .or_else(step)
            .unwrap_or(Nanos::MILLISECOND)
    }

    fn joint_after(&self, last: &Run, frame: &Frame, format: &Format, gap: Nanos) -> Option<Joint> {
        let pts = frame.pts + last.skew;
        let tolerance = match frame.sync {
            true if self.flushed => Nanos::ZERO,
            true => JITTER,
            false => (frame.duration * REORDER_FRAMES).max(Nanos::SECOND),
        };
        let hole = pts - last.end;
        if pts + tolerance < last.head {
            Some(Joint::Reset)
        } else if self.is_dense() && hole > gap && (frame.sync || hole > LONGEST_STILL) {
            Some(Joint::Gap)
        } else {
            (*format != last.format).then_some(Joint::Format)
        }
    }

    /// Notes that nothing starts before `time`.
    pub fn skip_to(&mut self, time: Nanos) {
        if let Some(run) = self.runs.back_mut() {
            run.head = run.head.max(time + run.skew);
        }
    }

    /// Ends the track, without what lies past the end of the input's segment.
    pub fn finish(&mut self, flow: Flow) {
        self.flow = flow;
        let stop = self.visible.1;
        let dense = self.is_dense();
        if let Some(run) = self.runs.back_mut().filter(|_| dense && stop < Nanos::MAX) {
            run.truncate(stop + run.skew);
        }
        if self.runs.len() > 1 {
            self.runs.pop_back_if(|run| run.start().is_none());
        }
    }

    /// Ends the track at `time`, whatever else is queued.
    pub fn finish_at(&mut self, time: Nanos) {
        self.runs.truncate(1);
        if let Some(run) = self.runs.front_mut() {
            run.truncate(time);
        }
        if !self.is_over() {
            self.flow = Flow::Ended;
        }
    }

    /// Leaves the current run for the next, if there is one.
    pub fn advance(&mut self) {
        if self.runs.len() > 1 {
            self.runs.pop_front();
        }
    }

    /// Makes the next run part of the current timeline, moved by `shift`. A change of format
    /// remains.
    pub fn bridge(&mut self, shift: Nanos) {
        for (index, run) in self.runs.iter_mut().enumerate().skip(1) {
            if index > 1 && run.joint == Joint::Reset {
                break;
            }
            run.shift(shift);
        }
        let Some(mut next) = self.runs.remove(1) else {
            return;
        };
        match self.runs.front_mut() {
            Some(run) if run.format == next.format => run.absorb(next),
            _ => {
                next.joint = Joint::Format;
                self.runs.insert(1, next);
            }
        }
    }

    /// Drops the first queued GOP, and what is still to come of it.
    pub fn discard_gop(&mut self) {
        if let Some(run) = self.runs.front_mut() {
            let next = run.keys().find(|key| key.index > 0);
            run.take(next.map_or(usize::MAX, |key| key.index));
            self.needs_key = next.is_none();
        }
    }

    /// Drops what ends before `time`, except from the keyframe on that later frames need.
    pub fn discard_before(&mut self, time: Nanos) -> usize {
        let video = self.is_video();
        let Some(run) = self.runs.front_mut() else {
            return 0;
        };
        let count = match run.keys().rfind(|key| key.pts <= time) {
            Some(key) => key.index,
            None if video => 0,
            None => run.frames().iter().take_while(|f| f.end() <= time).count(),
        };
        run.take(count).len()
    }
}

/// The nominal length of a picture, if the format has a frame rate.
pub(super) fn frame_duration(format: &Format) -> Option<Nanos> {
    let (frames, seconds) = format.video()?.frame_rate?;
    Some(Timescale::new(frames)?.nanos(seconds.into())).filter(|&d| d > Nanos::ZERO)
}
