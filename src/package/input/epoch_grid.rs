//! Puts a track's frames where a twin puts them too: on multiples of their duration, counted from
//! the Unix epoch. That moves them by half a frame at most.
//!
//! A twin may have started at any time, so nothing here depends on what came before the current
//! segment or GOP.

use super::admission::OUTAGE;
use super::faults::{Fault, Faults};
use super::frame::{Arrival, Frame, Jump};
use super::frames::ROUNDING;
use crate::media::Format;
use crate::time::{Nanos, Ticks, Timescale, WallTime};

/// Within a segment, audio follows on through so much jitter beyond half a frame.
const JITTER: Nanos = Nanos::from_millis(8);
/// When time goes back by more than this, pictures are left out until it has caught up.
const LONGEST_STEP_BACK: Nanos = Nanos::from_secs(2);

#[derive(Debug)]
pub(super) struct EpochGrid {
    segment_duration: Nanos,
    format: Option<Format>,
    /// No frame has carried the format on yet.
    format_is_new: bool,
    /// The latest start and end of the frames so far, and when the last one arrived.
    last: Option<(Nanos, Nanos, WallTime)>,
    /// By how much the current GOP is moved. `None` while time has gone back.
    pull: Option<Nanos>,
}

/// The multiple of `step` that is nearest to `time`.
fn nearest(time: Nanos, step: Ticks) -> Nanos {
    let ticks = step.scale.floor(time + step.nanos() / 2);
    step.times(ticks.div_euclid(step.value.max(1))).nanos()
}

impl EpochGrid {
    pub fn new(segment_duration: Nanos) -> Self {
        Self {
            segment_duration,
            format: None,
            format_is_new: false,
            last: None,
            pull: Some(Nanos::ZERO),
        }
    }

    /// `None` if its place is taken.
    pub fn place(&mut self, mut arrival: Arrival, faults: &mut Faults) -> Option<Arrival> {
        if let Some(format) = arrival.format.take() {
            (self.format, self.format_is_new) = (Some(format), true);
        }
        let (format, frame) = (self.format.clone()?, &mut arrival.frame);
        let time = frame.absolute?.unix();
        if frame.duration == Nanos::ZERO {
            let step = self.last.map_or(Nanos::ZERO, |last| time - last.0);
            frame.duration = step.clamp(Nanos::MILLISECOND, OUTAGE);
        }
        let (place, fault) = match format.audio() {
            Some(audio) => (self.slot(time, frame, audio.rate), Fault::Surplus),
            None => (self.picture_time(time, frame, &format), Fault::Late),
        };
        let Some(pts) = place else {
            faults.note(fault, frame.duration);
            return None;
        };
        frame.pts = pts;
        // The queue keeps such pictures in order until their times have caught up.
        let steps_back = frame.entry.is_some() && self.last.is_some_and(|last| pts <= last.0);
        let (head, end, heard) = self.last.unwrap_or((pts, pts, arrival.time));
        self.last = Some((head.max(pts), end.max(frame.end()), arrival.time));
        arrival.jump = (pts - end > OUTAGE || steps_back).then(|| Jump {
            by: pts - end,
            pause: arrival.time - heard,
            mended: false,
        });
        arrival.format = std::mem::take(&mut self.format_is_new).then_some(format);
        Some(arrival)
    }

    /// The first frame of a segment goes to the nearest slot, and the others follow on. So a sound
    /// card's drift leaves a slot empty or a frame over now and then, at the same time in each twin.
    fn slot(&self, time: Nanos, frame: &Frame, rate: u32) -> Option<Nanos> {
        let scale = Timescale::or_one(rate);
        let own = nearest(time, Ticks::new(scale.round(frame.duration).max(1), scale));
        let Some((last, end, _)) = self.last else {
            return Some(own);
        };
        let next = scale.nanos(scale.round(end));
        let segment_of =
            |slot: Nanos| (slot + frame.duration / 2 - ROUNDING).floor_to(self.segment_duration);
        let follows = segment_of(own) <= segment_of(last)
            && (time - next).abs() <= frame.duration / 2 + JITTER;
        match follows {
            true => (segment_of(next) == segment_of(last)).then_some(next),
            false => (own > next - frame.duration / 2).then_some(own),
        }
    }

    /// A keyframe goes to the nearest place, and its GOP moves with it.
    fn picture_time(&mut self, time: Nanos, frame: &mut Frame, format: &Format) -> Option<Nanos> {
        let rate = format.video().and_then(|it| it.frame_rate);
        let step = rate.filter(|_| format.frame_duration(&[]).is_some());
        let step = step.map(|(frames, secs)| Ticks::new(secs.into(), Timescale::or_one(frames)));
        let on_grid = |time| step.map_or(time, |step| nearest(time, step));
        frame.delay = on_grid(frame.delay);
        let head = self.last.map_or(Nanos::MIN, |last| last.0);
        if frame.entry.is_some() {
            self.pull = Some(on_grid(time) - time);
        }
        self.pull.take_if(|_| time < head - LONGEST_STEP_BACK);
        Some(time + self.pull?)
    }
}
