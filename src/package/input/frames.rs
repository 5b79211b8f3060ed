//! A track's queued frames of one format.

use std::collections::VecDeque;

use super::Frame;
use crate::media::Format;
use crate::media::codec::EntryPoint;
use crate::time::Nanos;

/// How far timestamps that mean the same instant can be apart.
pub const ROUNDING: Nanos = Nanos::MICROSECOND;

const LONGEST_DELAY: Nanos = Nanos::from_secs(20);

/// A place where a video track can be cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key {
    /// How many queued frames come before it.
    pub index: usize,
    pub pts: Nanos,
    /// It is the first after a hole or a discontinuity, so the GOPs may have a new phase.
    pub resumes: bool,
}

#[derive(Debug)]
pub struct Frames {
    pub format: Format,
    /// Media before this only primes the decoder.
    pub visible_from: Nanos,
    head: Nanos,
    end: Nanos,
    bytes: u64,
    frames: VecDeque<Frame>,
    /// Here each index counts all frames that there have been, modulo the size of the type.
    keys: VecDeque<Key>,
    taken: usize,
}

impl Frames {
    pub(super) fn new(format: Format, visible_from: Nanos) -> Self {
        Self {
            format,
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

    /// The latest start of any frame so far, queued or not.
    pub fn head(&self) -> Nanos {
        self.head
    }

    /// The latest end of any frame so far.
    pub fn end(&self) -> Nanos {
        self.end
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn keys(&self) -> impl DoubleEndedIterator<Item = Key> + '_ {
        self.keys.iter().map(|&key| Key {
            index: key.index.wrapping_sub(self.taken),
            ..key
        })
    }

    pub(super) fn push(&mut self, frame: Frame, resumes: bool) {
        if frame.sync && frame.entry.is_some() {
            self.keys.push_back(Key {
                index: self.taken.wrapping_add(self.frames.len()),
                pts: frame.pts,
                resumes,
            });
        }
        self.head = self.head.max(frame.pts);
        self.end = self.end.max(frame.end() - frame.padding);
        self.bytes += frame.cost();
        self.frames.push_back(frame);
    }

    /// Removes the first `count` frames.
    pub(super) fn take(&mut self, count: usize) -> Vec<Frame> {
        let count = count.min(self.frames.len());
        let passed = self.keys().take_while(|key| key.index < count).count();
        self.keys.drain(..passed);
        self.taken = self.taken.wrapping_add(count);
        let frames: Vec<_> = self.frames.drain(..count).collect();
        self.bytes -= frames.iter().map(Frame::cost).sum::<u64>();
        frames
    }

    /// Passes every frame through `edit`, which may drop it.
    pub(super) fn rewrite(&mut self, mut edit: impl FnMut(usize, &mut Frame) -> bool) {
        let resuming = self.keys().filter(|key| key.resumes);
        let resuming = Vec::from_iter(resuming.map(|key| key.index));
        let frames = self.take(usize::MAX);
        let Some(start) = frames.first().map(|first| first.pts) else {
            return;
        };
        (self.head, self.end) = (Nanos::MIN, Nanos::MIN);
        let mut resumes = false;
        for (index, mut frame) in frames.into_iter().enumerate() {
            let kept = edit(index, &mut frame);
            resumes |= !kept || resuming.contains(&index);
            if kept {
                let is_key = frame.sync;
                self.push(frame, resumes);
                resumes &= !is_key;
            }
        }
        if self.frames.is_empty() {
            (self.head, self.end) = (start, start);
        }
    }

    /// Marks the keyframes from `time` on.
    pub(super) fn mark_resuming(&mut self, time: Nanos) {
        self.keys
            .iter_mut()
            .for_each(|key| key.resumes |= key.pts >= time);
    }

    /// Makes keyframes of the entry points of this kind and better.
    pub(super) fn accept(&mut self, kind: EntryPoint) {
        self.rewrite(|_, frame| {
            frame.sync |= frame.entry.is_some_and(|entry| entry <= kind);
            true
        });
    }

    /// Notes that nothing starts before `time`.
    pub(super) fn skip_to(&mut self, time: Nanos) {
        self.head = self.head.max(time);
    }

    /// Makes the track last until `time`, with or without frames.
    pub(super) fn extend_to(&mut self, time: Nanos) {
        self.end = self.end.max(time);
    }

    /// The most that a picture is shown earlier than its place in the decoding order suggests.
    pub fn reorder_delay(&self) -> Nanos {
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
        let delay = self.stated_delay().or_else(seen);
        delay.unwrap_or_default().min(LONGEST_DELAY)
    }

    /// The same, if the first picture's decoding time tells it.
    pub fn stated_delay(&self) -> Option<Nanos> {
        let delay = self.frames.front()?.delay.min(LONGEST_DELAY);
        (delay > Nanos::ZERO).then_some(delay)
    }

    /// How many leading audio frames lie mostly before `time`.
    pub fn count_before(&self, time: Nanos) -> usize {
        let before = |frame: &&Frame| frame.pts + frame.duration / 2 < time;
        self.frames.iter().take_while(before).count()
    }

    /// Drops the frames at the back that start at or after `time`. A later frame stays if an
    /// earlier one follows it, since that one may be predicted from it.
    pub(super) fn truncate(&mut self, time: Nanos) {
        let beyond = |frame: &mut Frame| frame.pts >= time - ROUNDING;
        while let Some(frame) = self.frames.pop_back_if(beyond) {
            self.bytes -= frame.cost();
        }
        let kept = self.keys().filter(|k| k.index < self.frames.len()).count();
        self.keys.truncate(kept);
        let end = self
            .frames
            .iter()
            .map(|frame| frame.end() - frame.padding)
            .max();
        self.end = end.unwrap_or(self.end).min(time);
        self.head = self.head.min(self.end);
    }
}
