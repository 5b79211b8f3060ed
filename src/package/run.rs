//! A stretch of one track's frames with one format and unbroken timestamps.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::mp4::Format;
use crate::time::Nanos;

/// What a frame costs to hold besides its data, so that empty frames reach the limit too.
const FRAME_OVERHEAD: u64 = 256;

/// How far timestamps that mean the same instant can be apart.
pub(super) const ROUNDING: Nanos = Nanos::MICROSECOND;

const LONGEST_DELAY: Nanos = Nanos::from_secs(20);

/// One access unit or cue. Frames come in decoding order.
#[derive(Clone, Debug, Default)]
pub struct Frame {
    /// Running time. Negative for what precedes the input's segment.
    pub pts: Nanos,
    /// Zero if unknown.
    pub duration: Nanos,
    /// How long after its decoding the frame is shown. Zero if unknown.
    pub delay: Nanos,
    pub sync: bool,
    pub data: Bytes,
    /// For subtitles, the buffer's own timestamp, from which the times in its text count.
    pub own_time: Nanos,
}

impl Frame {
    pub fn end(&self) -> Nanos {
        self.pts + self.duration
    }

    fn cost(&self) -> u64 {
        self.data.len() as u64 + FRAME_OVERHEAD
    }
}

/// How a run differs from the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Joint {
    Format,
    /// Time leaps forward.
    Gap,
    /// Time starts again.
    Reset,
}

/// A place where a video track can be cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Key {
    /// How many queued frames come before it.
    pub index: usize,
    pub pts: Nanos,
}

#[derive(Debug)]
pub(super) struct Run {
    pub format: Format,
    pub joint: Joint,
    /// Added to the input's running times, after a reset that the other tracks did not share.
    pub skew: Nanos,
    /// Media before this only primes the decoder.
    pub visible_from: Nanos,
    /// The latest start of any frame so far, queued or not.
    pub head: Nanos,
    /// The latest end of any frame so far.
    pub end: Nanos,
    pub bytes: u64,
    frames: VecDeque<Frame>,
    /// Keyframes, each with its place among all frames that the run has had.
    keys: VecDeque<(usize, Nanos)>,
    taken: usize,
}

impl Run {
    pub fn new(format: Format, joint: Joint, skew: Nanos, visible_from: Nanos) -> Self {
        Self {
            format,
            joint,
            skew,
            visible_from,
            head: Nanos::MIN,
            end: Nanos::MIN,
            bytes: 0,
            frames: VecDeque::new(),
            keys: VecDeque::new(),
            taken: 0,
        }
    }

    pub fn frames(&self) -> &VecDeque<Frame> {
        &self.frames
    }

    pub fn start(&self) -> Option<Nanos> {
        self.frames.front().map(|frame| frame.pts)
    }

    pub fn keys(&self) -> impl DoubleEndedIterator<Item = Key> + '_ {
        self.keys.iter().map(|&(place, pts)| Key {
            index: place.wrapping_sub(self.taken),
            pts,
        })
    }

    pub fn push(&mut self, frame: Frame) {
        if frame.sync && self.format.video().is_some() {
            let place = self.taken.wrapping_add(self.frames.len());
            self.keys.push_back((place, frame.pts));
        }
        self.head = self.head.max(frame.pts);
        self.end = self.end.max(frame.end());
        self.bytes += frame.cost();
        self.frames.push_back(frame);
    }

    /// Removes the first `count` frames.
    pub fn take(&mut self, count: usize) -> Vec<Frame> {
        let count = count.min(self.frames.len());
        let passed = self.keys().take_while(|key| key.index < count).count();
        self.keys.drain(..passed);
        self.taken = self.taken.wrapping_add(count);
        let frames: Vec<_> = self.frames.drain(..count).collect();
        self.bytes -= frames.iter().map(Frame::cost).sum::<u64>();
        frames
    }

    /// The most that a picture is shown earlier than its place in the decoding order suggests.
    pub fn reorder_delay(&self) -> Nanos {
        let stated = self.frames.front().map(|first| first.delay);
        let seen = || {
            // Pictures that belong before the latest one may be still to come.
            let settled = || self.frames.iter().take_while(|frame| frame.pts < self.head);
            let mut times: Vec<_> = settled().map(|frame| frame.pts).collect();
            times.sort_unstable();
            let early = times
                .into_iter()
                .zip(settled())
                .map(|(place, frame)| place - frame.pts);
            early.max()
        };
        let delay = stated.filter(|&delay| delay > Nanos::ZERO).or_else(seen);
        delay.unwrap_or_default().min(LONGEST_DELAY)
    }

    /// How many leading audio frames lie mostly before `time`.
    pub fn count_before(&self, time: Nanos) -> usize {
        let before = |frame: &&Frame| frame.pts + frame.duration / 2 < time;
        self.frames.iter().take_while(before).count()
    }

    /// Drops the frames at the back that start at or after `time`. A later frame stays if an
    /// earlier one follows it, since that one may be predicted from it.
    pub fn truncate(&mut self, time: Nanos) {
        let beyond = |frame: &mut Frame| frame.pts >= time - ROUNDING;
        while let Some(frame) = self.frames.pop_back_if(beyond) {
            self.bytes -= frame.cost();
        }
        let kept = self.keys().filter(|k| k.index < self.frames.len()).count();
        self.keys.truncate(kept);
        let end = self.frames.iter().map(Frame::end).max();
        self.end = end.unwrap_or(self.end).min(time);
        self.head = self.head.min(self.end);
    }

    /// Moves the run along the timeline.
    pub fn shift(&mut self, by: Nanos) {
        self.frames.iter_mut().for_each(|frame| frame.pts += by);
        self.keys.iter_mut().for_each(|key| key.1 += by);
        for time in [
            &mut self.skew,
            &mut self.visible_from,
            &mut self.head,
            &mut self.end,
        ] {
            *time += by;
        }
    }

    /// Takes on the frames of the run that follows.
    pub fn absorb(&mut self, next: Self) {
        self.skew = next.skew;
        self.head = self.head.max(next.head);
        next.frames.into_iter().for_each(|frame| self.push(frame));
    }
}
