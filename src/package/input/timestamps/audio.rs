//! Audio is timed by counting its samples. Timestamps only say when the count has gone wrong.

use super::evidence::{Evidence, ONE_EVENT, Verdict};
use crate::package::input::{Frame, ROUNDING};
use crate::time::Nanos;

/// Less than any lost frame of AAC, and more than the rounding of any container.
const TOLERANCE: Nanos = Nanos::from_millis(8);
/// A larger step back is not counted as jitter.
const LARGEST_JITTER: Nanos = Nanos::from_millis(200);

#[derive(Debug, Default)]
pub(super) struct Cadence {
    /// Where the next frame belongs.
    expected: Option<Nanos>,
    /// Where the latest arrival starts and ends by its own timestamp.
    stated: Option<(Nanos, Nanos)>,
    /// The mean overlap of frames by their timestamps. Holes, which may be real, do not count.
    jitter: Nanos,
}

impl Cadence {
    /// Looks at a frame as it arrives. One that does not say how long it is lasts like the last.
    pub fn measure(&mut self, frame: &mut Frame) {
        let before = self.stated.take().filter(|_| !frame.untimed);
        if frame.duration == Nanos::ZERO {
            let step = before.map_or(Nanos::ZERO, |(start, _)| frame.pts - start);
            frame.duration = step.clamp(Nanos::MILLISECOND, LARGEST_JITTER);
        }
        if let Some((_, end)) = before {
            let overlap = (end - frame.pts).clamp(Nanos::ZERO, LARGEST_JITTER);
            self.jitter += (overlap - self.jitter) / 32;
        }
        self.stated = (!frame.untimed).then(|| (frame.pts, frame.end()));
    }

    pub fn accept(&mut self, frame: &Frame) {
        self.expected = Some(frame.end());
    }

    /// How far the frame is stamped past its turn.
    pub fn lead(&self, frame: &Frame) -> Option<Nanos> {
        Some(frame.pts - self.expected?)
    }

    pub fn judge(&self, evidence: &Evidence) -> Verdict {
        let frame = &evidence.first.frame;
        let expected = self.expected.unwrap_or(frame.pts);
        let (error, tolerance) = (frame.pts - expected, TOLERANCE + self.jitter * 4);
        match error.abs() {
            _ if frame.untimed => return Verdict::Stray(expected),
            error if error <= ROUNDING => return Verdict::Sound(frame.pts),
            error if error <= tolerance => return Verdict::Sound(expected),
            _ if evidence.first.flushed => {
                return Verdict::Jump {
                    pts: frame.pts,
                    by: error,
                };
            }
            _ => {}
        }
        let sign = error.0.signum();
        let (mut span, mut errors, mut least) = (Nanos::ZERO, Vec::new(), Nanos::MAX);
        for frame in evidence.all().map(|arrival| &arrival.frame) {
            let error = frame.pts - expected - span;
            if !frame.untimed {
                errors.push(error);
                if span < ONE_EVENT || error.abs() <= tolerance {
                    least = least.min(error * sign);
                }
            }
            span += frame.duration;
        }
        if least <= tolerance || evidence.has_caught_up(error, errors.last().copied()) {
            return Verdict::Stray(expected);
        }
        // What all of them agree on. Any more is a further jump, which has its own turn.
        let by = least * sign;
        let jump = Verdict::Jump {
            pts: expected + by,
            by,
        };
        evidence.weigh(&errors, span, jump, Verdict::Stray(expected))
    }
}
