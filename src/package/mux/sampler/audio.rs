//! Audio samples follow one another without a gap or an overlap, because Chromium plays every
//! sample whatever its stated time. To stay in sync, whole frames are added or left out.

use bytes::Bytes;

use super::slot::{Bounds, LONGEST_FILLER, MediaClock};
use crate::media::codec::silent_frame;
use crate::media::{Format, Sample};
use crate::package::input::{Fault, Faults, Frame, OUTAGE, ROUNDING};
use crate::time::Nanos;

/// How far the count of samples may fall short of the timestamps, and run over them. Leaving
/// something out is worse than adding silence, so it is put off for longer.
const SHORT: Nanos = Nanos::from_millis(16);
const OVER: Nanos = Nanos::from_millis(25);
/// A jitter buffer bends timestamps for a while when it locks on to a sender. So a difference of
/// less than `BEND` is corrected only once it has lasted, or if the last one was not long ago.
const BEND: Nanos = Nanos::from_millis(250);
const LASTING: Nanos = Nanos::from_secs(3);
/// A step of this size between two frames is a hole, and so is one of whole frames.
const HOLE: Nanos = Nanos::from_millis(100);
const WHOLE: Nanos = Nanos::from_millis(2);

#[derive(Debug)]
pub(super) struct AudioSampler {
    /// A silent frame, and its length in ticks.
    silence: Option<(Bytes, u32)>,
    /// Where the last frame ends by its timestamp.
    stated_end: Option<Nanos>,
    last_length: Nanos,
    surplus: Nanos,
    /// Since when the count has been out of step, and when that was last corrected.
    astray_since: Option<Nanos>,
    corrected: Nanos,
}

impl AudioSampler {
    pub fn new(format: &Format) -> Self {
        let with_length = |frame: Bytes| Some((frame.clone(), format.frame_ticks(&frame)?));
        Self {
            silence: silent_frame(format)
                .and_then(with_length)
                .filter(|it| it.1 > 0),
            stated_end: None,
            last_length: Nanos::ZERO,
            surplus: Nanos::ZERO,
            astray_since: None,
            corrected: Nanos::MIN,
        }
    }

    pub fn can_fill(&self) -> bool {
        self.silence.is_some()
    }

    pub fn surplus(&self) -> Nanos {
        self.surplus
    }

    /// The samples, and how many of them are silence. `trim` shortens the last frame.
    pub fn samples(
        &mut self,
        clock: &mut MediaClock,
        frames: Vec<Frame>,
        bounds: Bounds,
        leeway: (Nanos, Nanos),
        trim: Nanos,
        faults: &mut Faults,
    ) -> (Vec<Sample>, u64) {
        let scale = clock.scale;
        let first = frames
            .first()
            .map(|frame| frame.pts)
            .or(bounds.next)
            .or(bounds.until);
        // Players cope with tracks that start a little apart.
        let is_late = |first| first - bounds.interval.0 > OUTAGE || frames.is_empty();
        if clock.next_decode.is_none() && self.can_fill() && first.is_some_and(is_late) {
            clock.next_decode = Some(clock.ticks(bounds.interval.0));
        }
        let length = frames.first().map(|it| scale.round(it.duration));
        let length = length.or(self.silence.as_ref().map(|it| it.1.into()));
        if let Some(length) = length.filter(|&it| clock.is_locked && bounds.fresh && it > 0) {
            let start = scale
                .floor(bounds.interval.0 + ROUNDING)
                .saturating_add(clock.preroll);
            clock.next_decode = Some(start.saturating_add(length / 2) / length * length);
        }
        let (mut samples, mut filler) = (Vec::with_capacity(frames.len()), 0);
        let mut last_is_real = false;
        for frame in frames {
            let stated = clock.ticks(frame.pts).max(0);
            let length = scale.round(frame.duration).clamp(1, u32::MAX.into());
            let over = scale.nanos(
                clock
                    .next_decode
                    .get_or_insert(stated)
                    .saturating_sub(stated),
            );
            let hole = self.follows_hole(frame.pts);
            let short = if hole { Nanos::ZERO } else { leeway.0 };
            (self.stated_end, self.last_length) = (Some(frame.end()), frame.duration);
            let half = frame.duration / 2 + Nanos::MILLISECOND;
            let in_step = (short - SHORT.max(half)..=leeway.1 + OVER.max(half)).contains(&over);
            let at_once = hole || !(-BEND..=leeway.1 + BEND).contains(&over);
            let corrects = match clock.is_locked {
                true => over.abs() > frame.duration / 2,
                false => self.is_due(in_step, at_once, frame.pts),
            };
            last_is_real = !corrects || over < Nanos::ZERO;
            if !last_is_real {
                faults.note(Fault::Surplus, frame.duration);
                continue;
            }
            if corrects {
                let goal = stated.saturating_add(scale.round(short));
                filler += self.fill(clock, goal, true, &mut samples, faults);
            }
            let decode_time = clock.next_decode.unwrap_or(stated);
            self.surplus = scale.nanos(decode_time.saturating_sub(stated));
            samples.push(sample(clock, frame.data, length as u32));
        }
        if let Some(last) = samples.last_mut().filter(|_| last_is_real) {
            let trim = u32::try_from(scale.round(trim)).unwrap_or(0);
            last.duration = last.duration.saturating_sub(trim).max(1);
        }
        let until = bounds
            .until
            .map(|until| until.min(bounds.next.unwrap_or(until)));
        let has_hole =
            |&until: &Nanos| clock.is_locked || self.follows_hole(bounds.next.unwrap_or(until));
        if let Some(until) = until.filter(has_hole).filter(|_| self.can_fill()) {
            let goal = clock.ticks(until);
            filler += self.fill(clock, goal, clock.is_locked, &mut samples, faults);
            self.surplus = Nanos::ZERO;
        }
        (samples, filler)
    }

    fn follows_hole(&self, time: Nanos) -> bool {
        self.stated_end.is_none_or(|end| {
            let step = time - end + WHOLE;
            let whole = step.floor_to(self.last_length.max(WHOLE));
            step >= HOLE || whole > Nanos::ZERO && step - whole <= WHOLE * 2
        })
    }

    /// Whether the count is to be corrected at this time.
    fn is_due(&mut self, in_step: bool, at_once: bool, time: Nanos) -> bool {
        self.astray_since = (!in_step).then(|| self.astray_since.unwrap_or(time));
        let Some(since) = self.astray_since else {
            return false;
        };
        let drifts = time - since >= LASTING || time - self.corrected <= LASTING;
        if drifts {
            self.corrected = time;
        }
        drifts || at_once
    }

    /// Adds silence up to `goal`: to the `nearest` frame, or else so as not to pass it.
    pub fn fill(
        &self,
        clock: &mut MediaClock,
        goal: i64,
        nearest: bool,
        samples: &mut Vec<Sample>,
        faults: &mut Faults,
    ) -> u64 {
        let missing = goal
            .saturating_sub(clock.next_decode.unwrap_or(goal))
            .max(0);
        let silence = self.silence.as_ref();
        let Some((frame, length)) =
            silence.filter(|_| clock.scale.nanos(missing) <= LONGEST_FILLER)
        else {
            if clock.scale.nanos(missing) >= SHORT {
                clock.next_decode = Some(goal);
                faults.note(Fault::Gap, clock.scale.nanos(missing));
            }
            return 0;
        };
        let ticks = i64::from(*length);
        let count = (missing + if nearest { ticks / 2 } else { 0 }) / ticks;
        if count > 0 {
            faults.note(Fault::Silence, clock.scale.nanos(count * ticks));
        }
        samples.extend((0..count).map(|_| sample(clock, frame.clone(), *length)));
        count.unsigned_abs()
    }
}

fn sample(clock: &mut MediaClock, data: Bytes, duration: u32) -> Sample {
    let decode_time = clock.next_decode.unwrap_or(0);
    clock.next_decode = Some(decode_time.saturating_add(duration.into()));
    Sample {
        decode_time,
        duration,
        composition_offset: 0,
        sync: true,
        data,
        protection: None,
    }
}
