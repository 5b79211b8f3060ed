//! Pictures that the sink can show again, since it has no encoder to make new ones.

use crate::media::Format;
use crate::media::codec::EntryPoint;
use crate::media::codec::nal::{Kind, Syntax};
use crate::package::input::Frame;
use crate::time::Nanos;

/// A longer GOP is not kept, and what follows it after a stall is lost.
const LARGEST_GOP: u64 = 64 << 20;

#[derive(Debug)]
pub(super) struct Stills {
    syntax: Option<Syntax>,
    /// The latest keyframe, if it can be decoded anywhere.
    key: Option<Frame>,
    /// What has gone out of a GOP that may go on.
    gop: Vec<Frame>,
    bytes: u64,
}

fn stands_alone(frame: &&Frame) -> bool {
    frame.entry == Some(EntryPoint::Idr)
}

impl Stills {
    /// `first` fills whatever comes before it.
    pub fn new(format: &Format, first: Option<&Frame>) -> Self {
        Self {
            syntax: format.nal_syntax(),
            key: first.filter(stands_alone).cloned(),
            gop: Vec::new(),
            bytes: 0,
        }
    }

    pub fn has_key(&self) -> bool {
        self.key.is_some()
    }

    pub fn has_gop(&self) -> bool {
        !self.gop.is_empty()
    }

    /// Takes note of frames that go out. With `ends_gop`, a keyframe is known to follow them.
    pub fn remember(&mut self, frames: &[Frame], ends_gop: bool) {
        let last_key = frames.iter().rposition(|frame| frame.sync);
        let rest = frames.get(last_key.unwrap_or(0)..).unwrap_or_default();
        if last_key.is_some() {
            self.key = rest.first().filter(stands_alone).cloned();
            (self.gop, self.bytes) = (Vec::new(), 0);
        }
        if !ends_gop && (last_key.is_some() || self.has_gop()) {
            self.bytes += rest.iter().map(Frame::cost).sum::<u64>();
            self.gop.extend_from_slice(rest);
        }
        if ends_gop || self.bytes > LARGEST_GOP {
            self.gop = Vec::new();
        }
    }

    /// The latest keyframe, shown from `from` to `to`.
    pub fn still(&self, from: Nanos, to: Nanos) -> Option<Frame> {
        Some(self.again(self.key.as_ref()?, from, to - from))
    }

    /// The GOP so far, spread from `from` to `to`, so that a new segment can go on with it.
    pub fn replay(&self, from: Nanos, to: Nanos) -> Vec<Frame> {
        let mut times = Vec::from_iter(self.gop.iter().map(|frame| frame.pts));
        times.sort_unstable();
        let spacing = (to - from).max(Nanos::ZERO) / times.len().max(1) as i64;
        let place =
            |frame: &Frame| from + spacing * times.partition_point(|&it| it < frame.pts) as i64;
        self.gop
            .iter()
            .map(|frame| self.again(frame, place(frame), spacing))
            .collect()
    }

    /// A copy without captions and time codes, which must not be repeated.
    fn again(&self, frame: &Frame, pts: Nanos, duration: Nanos) -> Frame {
        let has_sei = |syntax: &Syntax| {
            syntax
                .units(&frame.data)
                .any(|unit| syntax.kind(unit) == Kind::Sei)
        };
        // A lesser entry point is one only by its SEI.
        let needs_sei = frame.entry.is_some_and(|entry| entry != EntryPoint::Idr);
        let data = match self.syntax.filter(|syntax| !needs_sei && has_sei(syntax)) {
            Some(syntax) => syntax.join(
                syntax
                    .units(&frame.data)
                    .filter(|unit| syntax.kind(unit) != Kind::Sei),
            ),
            None => frame.data.clone(),
        };
        Frame {
            pts,
            duration,
            data,
            ..*frame
        }
    }
}
