//! Frames that come after filler has taken their place.
//!
//! Demuxers and parsers hold their last frames until more data comes. So when a source comes back,
//! a few old frames arrive first, and then the ones that are on time. Those few go into what is left
//! of the hole. Only if the late frames go on is the whole presentation delayed for them.

use super::frame::Arrival;
use crate::time::Nanos;

/// MPEG-TS has at most this much between two timestamps.
const LONGEST_TAIL: Nanos = Nanos::from_millis(700);
const MOST_FRAMES: usize = 512;

#[derive(Debug, Default)]
pub(super) struct Stragglers {
    /// Up to here the track has been filled.
    filled: Option<Nanos>,
    frames: Vec<Arrival>,
}

impl Stragglers {
    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    fn start(&self) -> Option<Nanos> {
        self.frames.iter().map(|it| it.frame.pts).min()
    }

    /// Returns the frames that are not late after all.
    pub fn set_filled(&mut self, filled: Option<Nanos>) -> Vec<Arrival> {
        self.filled = filled;
        match self.start() >= filled {
            true => std::mem::take(&mut self.frames),
            false => Vec::new(),
        }
    }

    pub fn concerns(&self, arrival: &Arrival) -> bool {
        !self.is_empty() || Some(arrival.frame.pts) < self.filled
    }

    /// Returns the frames whose times are settled.
    pub fn push(&mut self, arrival: Arrival) -> Vec<Arrival> {
        let (pts, start) = (arrival.frame.pts, self.start().unwrap_or(arrival.frame.pts));
        let on_time = Some(pts) >= self.filled;
        let after_hole = on_time && arrival.jump.is_some_and(|jump| jump.by > Nanos::ZERO);
        let goes_on = on_time || pts - start > LONGEST_TAIL || self.frames.len() >= MOST_FRAMES;
        if after_hole {
            self.move_into_hole(pts);
        }
        self.frames.push(arrival);
        if !goes_on {
            return Vec::new();
        }
        self.filled = None;
        std::mem::take(&mut self.frames)
    }

    /// Returns what is held, for a track that has ended.
    pub fn finish(&mut self) -> Vec<Arrival> {
        self.move_into_hole(Nanos::MAX);
        std::mem::take(&mut self.frames)
    }

    /// If there is no room before `until`, they stay late, but by no more than their own length.
    fn move_into_hole(&mut self, until: Nanos) {
        let end = self.frames.iter().map(|it| it.frame.end()).max();
        if let Some(((start, end), filled)) = self.start().zip(end).zip(self.filled) {
            let by = (filled - start).min(until - end).max(Nanos::ZERO);
            self.frames.iter_mut().for_each(|it| it.frame.pts += by);
        }
    }
}
