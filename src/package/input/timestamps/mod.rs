//! Repairs one track's timestamps. A timestamp is evidence, not an order.
//!
//! A frame that follows on from the last one passes at once. Any other is held, with those behind
//! it, until they show which it was. If the timestamps come back, it was a stray, and gets the
//! place that was left free for it. If they stay where they went, the jump is believed.

mod audio;
mod backlog;
mod evidence;
mod video;

use std::collections::VecDeque;

use self::backlog::Backlog;
use self::evidence::{Evidence, ONE_EVENT, Verdict};
use super::frame::{Arrival, Jump};
use crate::log::{Log, debug};
use crate::media::MediaKind;
use crate::time::{Nanos, WallTime};

/// MPEG-TS counts 90 kHz in 33 bits, which last for 26.5 hours.
pub(super) const WRAP: Nanos = Nanos((1 << 33) * 100_000 / 9);
const NEAR_WRAP: Nanos = Nanos::from_secs(600);
const MOST_HELD: usize = 2048;

#[derive(Debug)]
enum Cadence {
    Audio(audio::Cadence),
    Video(video::Cadence),
}

#[derive(Debug)]
pub(super) struct TimestampRepair {
    cadence: Cadence,
    /// The first frame whose place is not known yet, and those behind it.
    held: VecDeque<Arrival>,
    bytes: u64,
    /// For how long a jump must last.
    persistence: Nanos,
    /// Added to every timestamp, for the times that the counter has wrapped.
    wrapped: Nanos,
    last_stamp: Option<Nanos>,
    /// When the last frame that has passed had arrived.
    last_arrival: Option<WallTime>,
    /// What is left of the last long pause, and for how much more media it explains a hole. A
    /// demuxer hands over the frames that it was holding before those that come after the hole.
    last_pause: (Nanos, Nanos),
    backlog: Option<Backlog>,
    log: Log,
}

impl TimestampRepair {
    pub fn new(kind: MediaKind, persistence: Nanos, log: Log) -> Self {
        Self {
            cadence: match kind {
                MediaKind::Video => Cadence::Video(Default::default()),
                _ => Cadence::Audio(Default::default()),
            },
            held: VecDeque::new(),
            bytes: 0,
            persistence,
            wrapped: Nanos::ZERO,
            last_stamp: None,
            last_arrival: None,
            last_pause: Default::default(),
            backlog: None,
            log,
        }
    }

    pub fn wrapped(&self) -> Nanos {
        self.wrapped
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    /// The timestamp of the first held frame, if that has ended a pause of at least this length.
    pub fn held_after(&self, pause: Nanos) -> Option<Nanos> {
        let first = self.held.front().filter(|it| !it.frame.untimed)?;
        (self.pause_before(first) >= pause).then_some(first.frame.pts)
    }

    fn silence_before(&self, arrival: &Arrival) -> Nanos {
        self.last_arrival
            .map_or(Nanos::ZERO, |last| arrival.time - last)
    }

    /// Its own silence, or the one before the frames that a demuxer has just handed over.
    fn pause_before(&self, arrival: &Arrival) -> Nanos {
        let earlier = self.last_pause.0 * (self.last_pause.1 > Nanos::ZERO).into();
        self.silence_before(arrival).max(earlier)
    }

    pub fn push(&mut self, mut arrival: Arrival) {
        if arrival.flushed {
            (self.last_stamp, self.backlog) = (None, None);
        }
        self.unwrap(&mut arrival);
        self.backlog.take_if(|it| !it.correct(&mut arrival.frame));
        if let Cadence::Audio(cadence) = &mut self.cadence {
            cadence.measure(&mut arrival.frame);
        }
        self.bytes += arrival.frame.cost();
        self.held.push_back(arrival);
    }

    /// A timestamp that comes next, with all the turns of the counter.
    pub fn unwrapped(&self, pts: Nanos) -> Nanos {
        let stamp = pts + self.wrapped;
        let is_near = |stamp: &Nanos| {
            self.last_stamp
                .is_some_and(|last| (*stamp - last).abs() < NEAR_WRAP)
        };
        [stamp + WRAP, stamp - WRAP]
            .into_iter()
            .find(is_near)
            .unwrap_or(stamp)
    }

    fn unwrap(&mut self, Arrival { frame, .. }: &mut Arrival) {
        let wrapped = self.unwrapped(frame.pts) - frame.pts;
        if wrapped != self.wrapped && !frame.untimed {
            debug!(self.log, "the timestamps wrap at 33 bits");
            self.wrapped = wrapped;
        }
        frame.pts += self.wrapped;
        // A timestamp that only repeats the last one is no evidence.
        frame.untimed |= self.last_stamp == Some(frame.pts);
        if !frame.untimed {
            self.last_stamp = Some(frame.pts);
        }
    }

    /// The held frames are a backlog, whose timestamps start `lead` too late.
    fn take_back(&mut self, lead: Nanos, spacing: Option<Nanos>, closed: bool) -> Option<Arrival> {
        debug!(
            self.log,
            "the timestamps have leapt by {lead} in a stall, but a backlog follows, so the frames follow on"
        );
        let mut backlog = Backlog::new(&self.held.front()?.frame, lead, spacing);
        let goes_on = self
            .held
            .iter_mut()
            .all(|it| backlog.correct(&mut it.frame));
        // What is left of an earlier leap has been taken out of the held frames already.
        self.backlog = goes_on.then(|| backlog.after(self.backlog.take()));
        self.pop(closed)
    }

    /// The next frame, if its place is known. With `closed`, no more evidence is waited for.
    pub fn pop(&mut self, closed: bool) -> Option<Arrival> {
        let first = self.held.front()?;
        let (own_pause, pause) = (self.silence_before(first), self.pause_before(first));
        let (first, later) = self.held.make_contiguous().split_first()?;
        // What follows a flush says nothing of what came before it.
        let flush = later.iter().position(|arrival| arrival.flushed);
        let evidence = Evidence {
            first,
            later: flush.and_then(|flush| later.get(..flush)).unwrap_or(later),
            closed: closed || flush.is_some() || later.len() >= MOST_HELD,
            persistence: self.persistence,
            pause,
        };
        let lead = match &self.cadence {
            Cadence::Audio(cadence) => cadence.lead(&first.frame).map(|it| (it, None)),
            Cadence::Video(cadence) => cadence.lead(&first.frame).map(|it| (it.0, Some(it.1))),
        };
        if let Some((lead, spacing)) = lead {
            let earlier = self.backlog.as_ref().map_or(Nanos::ZERO, Backlog::lead);
            match evidence.is_backlog((lead, earlier), spacing) {
                Some(true) => return self.take_back(lead, spacing, closed),
                Some(false) => {}
                None => return None,
            }
        }
        let verdict = match &self.cadence {
            _ if self.last_arrival.is_none() => evidence.judge_first(),
            Cadence::Audio(cadence) => cadence.judge(&evidence),
            Cadence::Video(cadence) => cadence.judge(&evidence),
        };
        let stamp = first.frame.pts;
        let (pts, by) = match verdict {
            Verdict::Wait => return None,
            Verdict::Sound(pts) => (pts, None),
            Verdict::Stray(pts) if first.frame.untimed => {
                debug!(
                    self.log,
                    "a frame has no time of its own, and goes to {pts}"
                );
                (pts, None)
            }
            Verdict::Stray(pts) => {
                debug!(
                    self.log,
                    "the frame stamped {stamp} is a stray, and goes to {pts}"
                );
                (pts, None)
            }
            Verdict::Jump { pts, by } => {
                debug!(
                    self.log,
                    "the timestamps have moved by {by} to {pts}, after a pause of {pause}"
                );
                (pts, Some(by))
            }
        };
        let mut arrival = self.held.pop_front()?;
        self.bytes -= arrival.frame.cost();
        self.last_arrival = Some(arrival.time);
        arrival.frame.pts = pts;
        match &mut self.cadence {
            Cadence::Audio(cadence) => cadence.accept(&arrival.frame),
            Cadence::Video(cadence) => cadence.accept(&mut arrival.frame, by.is_some()),
        }
        let length = arrival.frame.duration;
        let is_long = own_pause - length > Nanos::SECOND;
        self.last_pause = match by {
            Some(by) if by.abs() > ONE_EVENT => Default::default(),
            _ if own_pause - length > ONE_EVENT => (own_pause, Nanos::SECOND),
            _ => (self.last_pause.0 - length, self.last_pause.1 - length),
        };
        // A long pause is worth a look even if the timestamps ignore it.
        let by = by.or(is_long.then_some(Nanos::ZERO));
        let pause = (pause - length).max(Nanos::ZERO);
        arrival.jump = by.map(|by| Jump {
            by,
            pause,
            mended: false,
        });
        Some(arrival)
    }
}
