//! Gives pictures their ticks, and fills holes with pictures that have gone out before.
//!
//! The input's decoding times are not used: many demuxers have none, and two renditions with
//! different B-frame delays would get different timelines. The n-th frame in decoding order is
//! given the n-th presentation time instead, and an offset says when it is shown. An edit list
//! keeps those offsets positive, since FFmpeg would otherwise show the video late.

use super::slot::{Bounds, LONGEST_FILLER, MediaClock};
use super::still::Stills;
use crate::log::debug;
use crate::media::Sample;
use crate::media::codec::EntryPoint;
use crate::package::input::{Fault, Frame, Frames, OUTAGE, TrackQueue};
use crate::time::Nanos;

/// Stands for an entry point that is no stream access point at all.
const NO_SAP: u8 = u8::MAX;
/// After a still, a hole of this length gets another.
const LONGEST_BLINK: Nanos = Nanos::from_millis(50);

#[derive(Debug)]
pub(super) struct VideoSampler {
    /// Added to every composition offset.
    delay: i64,
    reordered: bool,
    stills: Stills,
    /// The last sample was a still.
    frozen: bool,
    start_with_sap: u8,
}

/// What follows the pictures that are stamped.
#[derive(Clone, Copy)]
enum Next {
    Unknown,
    /// A picture, before which later ones may be shown.
    Picture,
    /// Nothing that is shown sooner.
    Closed,
}

/// ISO/IEC 14496-12, I.3. `frames` start with the entry point.
fn sap_type<'a>(mut frames: impl Iterator<Item = &'a Frame>) -> u8 {
    let Some(first) = frames.next() else {
        return 1;
    };
    match first.entry {
        Some(EntryPoint::Idr) => {
            1 + u8::from(frames.next().is_some_and(|next| next.pts < first.pts))
        }
        Some(EntryPoint::OpenGop) => 3,
        Some(EntryPoint::IntraRefresh) => 4,
        Some(EntryPoint::Intra) | None => NO_SAP,
    }
}

impl VideoSampler {
    pub fn new(frames: &Frames, delay: i64) -> Self {
        let queued = frames.frames();
        let types = frames
            .keys()
            .map(|key| sap_type(queued.iter().skip(key.index)));
        Self {
            delay,
            reordered: false,
            stills: Stills::new(&frames.format, queued.front()),
            frozen: false,
            start_with_sap: types.max().unwrap_or(1),
        }
    }

    pub fn delay(&self) -> i64 {
        self.delay
    }

    pub fn set_delay(&mut self, delay: i64) {
        self.delay = delay;
    }

    pub fn can_fill(&self) -> bool {
        self.stills.has_key()
    }

    pub fn start_with_sap(&self) -> u8 {
        self.start_with_sap
    }

    /// The samples, and how many of them are repeated pictures.
    pub fn samples(
        &mut self,
        clock: &mut MediaClock,
        mut frames: Vec<Frame>,
        bounds: Bounds,
        slew: Nanos,
        queue: &mut TrackQueue,
    ) -> (Vec<Sample>, u64) {
        let start = frames.iter().map(|frame| frame.pts).min();
        if let Some((start, next)) = start.zip(bounds.next).filter(|_| slew != Nanos::ZERO) {
            let length = (next - slew - start).0.max(1);
            frames
                .iter_mut()
                .for_each(|it| it.pts += slew.scale((it.pts - start).0, length));
        }
        // A picture stays up until the next one, unless that belongs to a later segment.
        let end = match bounds.next {
            Some(next) if next <= bounds.interval.1 + OUTAGE => Some(next),
            Some(_) => Some(bounds.interval.1),
            None => bounds.until,
        };
        let filler = self.filler(clock, frames.first(), start.or(end), bounds);
        if let Some(first) = filler.first() {
            let length = start.or(end).unwrap_or(first.pts) - first.pts;
            debug!(
                queue.log,
                "{} earlier pictures fill {length} from {}",
                filler.len(),
                first.pts
            );
            queue.faults.note(Fault::Still, length);
        }
        self.frozen = frames.is_empty();

        let next = queue.frames().next();
        let ends_gop = next.is_some_and(|next| next.sync);
        let is_idr = next.is_some_and(|next| next.entry == Some(EntryPoint::Idr));
        // Under epoch lock the next segment does not follow on, so no space may be left before it.
        let closes =
            bounds.until.is_some() && (next.is_none() || is_idr && self.start_with_sap == 1);
        let next = match bounds.next {
            _ if clock.is_locked && closes => Next::Closed,
            Some(_) => Next::Picture,
            None => Next::Unknown,
        };
        self.stills.remember(&frames, ends_gop);
        if bounds.until.is_some() && !ends_gop && !self.stills.has_gop() && !queue.needs_key() {
            queue.discard_to_key(0, Fault::Undecodable);
        }
        let count = filler.len() as u64;
        frames.splice(..0, filler);
        if bounds.fresh && clock.is_locked {
            clock.next_decode = None;
            self.reordered |= self.delay > 0;
        } else if bounds.fresh {
            self.start_with_sap = self.start_with_sap.max(sap_type(frames.iter()));
        }
        (self.stamp(clock, frames, end, next), count)
    }

    /// What must come before `first`, or stand in for all frames if there is none. It ends at `to`.
    fn filler(
        &self,
        clock: &MediaClock,
        first: Option<&Frame>,
        to: Option<Nanos>,
        bounds: Bounds,
    ) -> Vec<Frame> {
        let from = clock
            .end()
            .filter(|&end| end >= bounds.interval.0 - OUTAGE * 2);
        // Under epoch lock, keyframes may be half a segment from the grid.
        let own = clock.end().or(first.map(|it| it.pts));
        let from = if clock.is_locked { own } else { from }.unwrap_or(bounds.interval.0);
        let Some(to) = to else {
            return Vec::new();
        };
        let longest_hole = match first {
            Some(first) if bounds.fresh && !first.sync && !clock.is_locked => {
                return self.stills.replay(from, to);
            }
            Some(_) if !bounds.fresh => return Vec::new(),
            None if bounds.fresh => Nanos::MILLISECOND,
            _ if self.frozen => LONGEST_BLINK,
            _ => OUTAGE,
        };
        Vec::from_iter(
            self.stills
                .still(from, to)
                .filter(|_| to - from > longest_hole),
        )
    }

    /// The last picture stays up until `end`, as far as what comes `next` allows.
    fn stamp(
        &mut self,
        clock: &mut MediaClock,
        frames: Vec<Frame>,
        end: Option<Nanos>,
        next: Next,
    ) -> Vec<Sample> {
        let Some(last) = frames.iter().max_by_key(|frame| frame.pts) else {
            return Vec::new();
        };
        let (last_start, last_duration) = (last.pts, last.duration);
        let shown: Vec<i64> = frames.iter().map(|frame| clock.ticks(frame.pts)).collect();
        self.reordered |= !shown.is_sorted();
        // In an open GOP, pictures that follow the next keyframe are shown before it. They fill
        // the space, so it must not be given to the last picture here.
        let leading = last_duration.scale(3, 2)..last_duration + OUTAGE;
        let is_free = |space: Nanos| match next {
            Next::Closed => space > Nanos::ZERO,
            Next::Picture => {
                space > Nanos::ZERO && !(self.reordered && leading.contains(&(space - Nanos(1))))
            }
            Next::Unknown => space > last_duration,
        };
        let end = end.filter(|&end| is_free(end - last_start));

        let mut times = shown.clone();
        times.sort_unstable();
        // Around a hole, pictures are reordered over more time than the edit list allows for.
        let mut latest = i64::MAX;
        for (time, shown) in times
            .iter_mut()
            .zip(&shown)
            .rev()
            .filter(|_| self.delay > 0)
        {
            latest = shown
                .saturating_add(self.delay)
                .min(latest.saturating_sub(1));
            *time = latest.min(*time);
        }
        times.push(clock.ticks(end.unwrap_or(last_start + last_duration)));
        let (outage, longest) = (
            clock.scale.round(OUTAGE * 2),
            clock.scale.round(LONGEST_FILLER),
        );
        let mut decode = match (clock.next_decode, times.first()) {
            (Some(next), Some(first)) if first.saturating_sub(next) <= outage => next,
            (_, first) => first.map_or(0, |&first| first.max(0)),
        };
        let mut samples = Vec::with_capacity(frames.len());
        for ((frame, shown), &until) in frames.into_iter().zip(shown).zip(times.iter().skip(1)) {
            let duration = until.saturating_sub(decode).max(1);
            let offset = shown.saturating_sub(decode).saturating_add(self.delay);
            samples.push(Sample {
                decode_time: decode,
                duration: duration.min(longest) as u32,
                composition_offset: offset.clamp(i32::MIN.into(), i32::MAX.into()) as i32,
                sync: frame.sync,
                data: frame.data,
                protection: None,
            });
            decode = decode.saturating_add(duration);
        }
        clock.next_decode = Some(decode);
        samples
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::Format;
    use crate::time::Timescale;

    /// Stamps groups of pictures that last 40 ms, each group with the time of the next picture.
    fn timing(delay: i64, groups: &[(&[i64], Option<i64>)]) -> Vec<(i64, u32, i32)> {
        let mut clock = MediaClock {
            scale: Timescale::MILLIS,
            preroll: 0,
            anchor: None,
            next_decode: None,
            is_locked: false,
        };
        let mut sampler = VideoSampler {
            delay,
            reordered: false,
            stills: Stills::new(&Format::ttml(), None),
            frozen: false,
            start_with_sap: 1,
        };
        let frame = |&pts| Frame {
            pts: Nanos::from_millis(pts),
            duration: Nanos::from_millis(40),
            ..Frame::default()
        };
        let samples = groups.iter().flat_map(|(times, next)| {
            let frames = times.iter().map(frame).collect();
            sampler.stamp(
                &mut clock,
                frames,
                next.map(Nanos::from_millis),
                Next::Picture,
            )
        });
        samples
            .map(|s| (s.decode_time, s.duration, s.composition_offset))
            .collect()
    }

    #[test]
    fn b_frames_are_decoded_on_the_grid_and_shown_after_the_delay() {
        assert_eq!(
            timing(40, &[(&[0, 120, 40, 80], None)]),
            [(0, 40, 40), (40, 40, 120), (80, 40, 0), (120, 40, 0)]
        );
    }

    #[test]
    fn the_leading_pictures_of_an_open_gop_keep_their_place() {
        assert_eq!(
            timing(0, &[(&[0, 80, 40], Some(200)), (&[200, 120, 160], None)])[2..],
            [(80, 40, -40), (120, 40, 80), (160, 40, -40), (200, 40, -40)]
        );
    }

    #[test]
    fn a_hole_among_b_frames_makes_no_offset_negative() {
        assert_eq!(
            timing(40, &[(&[0, 240, 40, 200], None)]),
            [(0, 40, 40), (40, 40, 240), (80, 160, 0), (240, 40, 0)]
        );
    }

    #[test]
    fn a_picture_lasts_until_the_next_one() {
        assert_eq!(
            timing(0, &[(&[0, 300], Some(1000))]),
            [(0, 300, 0), (300, 700, 0)]
        );
    }
}
