//! Where a segment's media goes when its own times are missing, or disagree with the MPD.
//!
//! Media that goes on from the segment before stays as it is, whatever the MPD says. At a start, or
//! after a leap, it is brought to where the MPD puts it, by the same amount in all streams.

use std::sync::Arc;

use super::segment::MediaSegment;
use crate::log::info;
use crate::media::MediaKind;
use crate::play::catalog::{Correction, Corrections};
use crate::play::compat::SLACK;
use crate::play::manifest::succession;
use crate::play::outbox::Outbox;
use crate::play::output::PadId;
use crate::time::Nanos;

/// The borders of audio and video segments differ by a frame or two.
const FRAME: Nanos = Nanos::from_millis(50);
/// The most by which nominal durations are taken to have drifted from the media.
const DRIFT: Nanos = Nanos::from_secs(10);
/// The longest that a stream waits for another to look at the same Period.
const LONGEST_WAIT: Nanos = Nanos::from_secs(4);

/// The times with which a segment's first fragment begins. An MPD may state any of them.
#[derive(Clone, Copy, Debug)]
pub struct MediaStart {
    pub decoded: Nanos,
    pub shown: Nanos,
    /// The decode time before the edit list is applied.
    pub raw: Nanos,
}

/// A segment whose first fragment has come.
pub struct Sighting<'a> {
    pub pad: PadId,
    pub target: &'a MediaSegment,
    pub start: MediaStart,
    /// No other audio or video is being fetched.
    pub is_alone: bool,
}

impl Sighting<'_> {
    /// The media time at which the MPD has the segment begin.
    fn expected(&self) -> Nanos {
        self.target.start() - stated_zero(self.target)
    }

    /// How much later than the MPD says the media begins, if it is moved `by` so much.
    fn lateness(&self, by: Nanos) -> Nanos {
        let (
            MediaStart {
                decoded,
                shown,
                raw,
            },
            expected,
        ) = (self.start, self.expected() - by);
        expected
            .max(decoded.min(shown).min(raw))
            .min(shown.max(raw))
            - expected
    }

    /// The correction that makes it fit the MPD.
    fn fitting(&self) -> Nanos {
        let MediaStart {
            decoded,
            shown,
            raw,
        } = self.start;
        match self.lateness(Nanos::ZERO).abs() <= FRAME {
            true => Nanos::ZERO,
            false => self.expected() - raw.max(decoded).min(shown),
        }
    }

    /// A nominal segment may be off by half its duration (ISO/IEC 23009-1, 7.2.1).
    fn tolerance(&self) -> Nanos {
        (self.target.duration() / 2).clamp(SLACK, DRIFT / 2)
    }

    /// How far the media may have drifted from the MPD since the Period began.
    fn drift(&self) -> Nanos {
        let elapsed = self.target.start() - self.target.period_start();
        let is_nominal = self.target.rep.addressing.is_nominal();
        (elapsed / 2).clamp(Nanos::ZERO, DRIFT) * is_nominal.into()
    }

    fn correction(&self, by: Nanos, is_proposal: bool) -> Correction {
        Correction {
            pad: self.pad,
            period: self.target.period_start(),
            segment: self.target.start(),
            by,
            is_proposal,
        }
    }
}

/// The position of media time zero, as the MPD has it.
fn stated_zero(target: &MediaSegment) -> Nanos {
    succession::zero(&target.rep.addressing) + target.shift
}

/// Where the media has got to.
#[derive(Clone, Debug)]
struct Course {
    representation: Arc<str>,
    /// Where the MPD has the next segment begin.
    next: Nanos,
    /// How much later the media does.
    excess: Nanos,
}

#[derive(Debug, Default)]
pub struct Alignment {
    /// Added to the media's times.
    correction: Nanos,
    /// The correction stems from a leap, which the media may take back.
    has_leapt: bool,
    /// The position of media time zero in the last segment.
    zero: Option<Nanos>,
    /// `None` at a start.
    course: Option<Course>,
    /// The Period for which a correction has been proposed, and until when others are waited for.
    proposed: Option<(Nanos, Nanos)>,
}

impl Alignment {
    /// The next segment does not go on from the last, as in a new Period.
    pub fn begin_anew(&mut self) {
        *self = Self {
            zero: self.zero,
            ..Self::default()
        };
    }

    /// The position of a Representation's media time zero.
    pub fn zero(&self, target: &MediaSegment) -> Nanos {
        stated_zero(target) + self.correction
    }

    /// Until when the stream waits for another to confirm its proposal, if it does.
    pub fn waits_until(&self, pad: PadId, corrections: &Corrections, now: Nanos) -> Option<Nanos> {
        let (period, until) = self.proposed?;
        let is_answered = corrections
            .iter()
            .any(|it| it.period == period && it.pad != pad);
        (!is_answered && now < until).then_some(until)
    }

    /// Has media without times of its own, which begins at `media_time`, begin at `position`.
    pub fn put(&mut self, target: &MediaSegment, media_time: Nanos, position: Nanos) {
        self.correction = position - media_time - stated_zero(target);
    }

    /// A segment has come whole, and its media has ended at the position `end`.
    pub fn pass(&mut self, target: &MediaSegment, end: Nanos) {
        if let Some(course) = &mut self.course {
            (course.next, course.excess) = (target.end(), end - target.end());
        }
    }

    /// Places a segment. False if that has to wait, so that it must be fetched again.
    pub fn place(
        &mut self,
        seen: &Sighting,
        corrections: &mut Corrections,
        out: &mut Outbox,
    ) -> bool {
        let target = seen.target;
        let by = match seen.pad.kind {
            MediaKind::Text => Some(self.follow_others(seen, corrections)),
            _ => {
                (self.go_on(seen, corrections, out)).or_else(|| self.start(seen, corrections, out))
            }
        };
        let Some(by) = by else { return false };
        (self.correction, self.proposed) = (by, None);
        self.zero = Some(self.zero(target));
        self.course = Some(Course {
            representation: target.rep.id.clone(),
            next: target.start(),
            excess: seen.start.shown + by - seen.expected(),
        });
        true
    }

    /// The correction that keeps media time zero where it was in the last segment.
    fn kept(&self, target: &MediaSegment) -> Option<Nanos> {
        Some(self.zero? - stated_zero(target))
    }

    /// The correction for a segment that follows another. `None` if it does not.
    fn go_on(
        &mut self,
        seen: &Sighting,
        corrections: &mut Corrections,
        out: &mut Outbox,
    ) -> Option<Nanos> {
        let (course, target) = (self.course.as_ref()?, seen.target);
        let is_same = course.representation == target.rep.id;
        let kept = self
            .kept(target)
            .filter(|_| is_same)
            .unwrap_or(self.correction);
        let leap = seen.start.shown + kept - seen.expected() - course.excess;
        let (lateness, fits) = (
            seen.lateness(kept),
            seen.lateness(Nanos::ZERO).abs() <= SLACK,
        );
        if !is_same || target.predicted || (target.start() - course.next).abs() > SLACK {
            return (leap.abs() < target.duration() + Nanos::SECOND).then_some(kept);
        }
        // A small leap ahead is a hole. A leap back would have the frames dropped as repeats.
        let has_leapt =
            (leap > SLACK && lateness > seen.tolerance()) || (leap < -SLACK && lateness < -SLACK);
        if fits && lateness.abs() > SLACK && (has_leapt || self.has_leapt) {
            info!(
                out.log,
                "{} lies where the MPD puts it again",
                target.place()
            );
            self.has_leapt = false;
            return Some(Nanos::ZERO);
        } else if !has_leapt {
            return Some(kept);
        }
        let is_same_leap = |it: &&Correction| {
            it.pad != seen.pad
                && (it.segment - target.start()).abs() <= target.duration() * 2
                && (it.by - (kept - leap)).abs() < seen.tolerance().min(leap.abs() / 2)
        };
        let by = corrections
            .iter()
            .find(is_same_leap)
            .map_or(kept - leap, |it| it.by);
        corrections.add(seen.correction(by, false));
        self.has_leapt = true;
        let text = format!(
            "the media times leap by {leap} at {}, and are moved to go on from the segment before",
            target.place()
        );
        info!(out.log, "{text}");
        out.warn_once_of("media times that leap", text);
        Some(by)
    }

    /// The correction for a first segment. `None` if another stream has to confirm it.
    fn start(
        &mut self,
        seen: &Sighting,
        corrections: &mut Corrections,
        out: &mut Outbox,
    ) -> Option<Nanos> {
        let (target, own, period) = (seen.target, seen.fitting(), seen.target.period_start());
        let (is_live, addressing) = (target.available_from().is_some(), &target.rep.addressing);
        let of_period = corrections.iter().filter(|it| it.period == period);
        let proposal = of_period
            .clone()
            .find(|it| it.is_proposal && it.pad != seen.pad);
        // A Period whose offset is missing often goes on with the media of the one before.
        let kept = self
            .kept(target)
            .filter(|&it| seen.lateness(it).abs() <= SLACK.min(own.abs() / 2));
        let settled = of_period.filter(|it| !it.is_proposal).map(|it| it.by);
        let shared = (settled.chain(kept))
            .filter(|&by| by == Nanos::ZERO || (by - own).abs() < own.abs())
            .filter(|&by| (by - own).abs() <= seen.tolerance() + seen.drift())
            .min_by_key(|&by| (by - own).abs());
        // On demand the media's times are what a seek means. At the live edge, drift eats the delay.
        let drift = seen
            .drift()
            .min(if is_live { seen.tolerance() } else { DRIFT });
        // A stated offset may well lie inside a nominal segment.
        let is_exact = !addressing.is_nominal() || addressing.presentation_time_offset().value == 0;
        // Within the tolerance, a track may simply begin late. If all do, the offset is at fault.
        let may_be_bent = (target.start() - period).abs() < seen.tolerance()
            && (is_exact || own < Nanos::ZERO && !seen.is_alone)
            && own.abs() > if self.zero.is_some() { FRAME } else { SLACK };
        let by = match (shared, proposal) {
            (Some(by), _) => by,
            _ if own.abs() > seen.tolerance() + drift => own,
            _ if !may_be_bent => Nanos::ZERO,
            (_, Some(other)) => other.by.clamp(own.min(Nanos::ZERO), own.max(Nanos::ZERO)),
            _ if seen.is_alone => own,
            _ if self.proposed.is_some() => Nanos::ZERO,
            _ => {
                corrections.add(seen.correction(own, true));
                self.proposed = Some((period, out.now() + LONGEST_WAIT.min(target.duration())));
                return None;
            }
        };
        corrections.add(seen.correction(by, false));
        if by != Nanos::ZERO {
            let text = format!(
                "the media times of {} do not match the MPD, and are moved by {by} to fit it",
                target.place()
            );
            info!(out.log, "{text}");
            out.warn_once_of("media times that are off", text);
        }
        Some(by)
    }

    /// Subtitles may begin anywhere in their segment, so they go by what audio and video have found.
    fn follow_others(&self, seen: &Sighting, corrections: &Corrections) -> Nanos {
        let own = seen.fitting();
        let settled = corrections
            .iter()
            .filter(|it| !it.is_proposal)
            .map(|it| it.by);
        let nearest = settled
            .chain([self.correction, Nanos::ZERO])
            .min_by_key(|&by| (by - own).abs());
        let tolerance = seen.target.duration() + seen.drift();
        nearest
            .filter(|&by| (by - own).abs() <= tolerance)
            .unwrap_or(own)
    }
}
