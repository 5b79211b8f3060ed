//! Turns frames with running times into samples with ticks.
//!
//! The input's decoding times are not used: many demuxers have none, and two renditions with
//! different B-frame delays would get different timelines. The n-th frame in decoding order is
//! given the n-th presentation time instead, and an offset says when it is shown. An edit list
//! keeps those offsets positive, since FFmpeg would otherwise show the video late.

use super::input::frame_duration;
use super::run::Frame;
use crate::mp4::{Format, Sample};
use crate::time::{Nanos, Ticks, Timescale};

/// Audio timestamps may wander this far from the count of samples before they are believed.
const AUDIO_TOLERANCE: Nanos = Nanos::from_millis(40);
/// The longest that a picture stays up. A longer hole is a gap.
const LONGEST_PICTURE: Nanos = Nanos::from_secs(600);

/// A timescale in which the format's frames are whole numbers of ticks.
pub(super) fn timescale_for(format: &Format) -> Timescale {
    if let Some(audio) = format.audio() {
        return Timescale::or_one(audio.rate);
    }
    let Some(video) = format.video() else {
        return Timescale::MILLIS;
    };
    match video
        .frame_rate
        .filter(|_| frame_duration(format).is_some())
    {
        Some((frames @ ..=1_000_000, seconds)) => {
            let frame = Ticks::new(seconds.into(), Timescale::or_one(frames));
            match frame.exact(Timescale::MPEG) {
                Some(_) => Timescale::MPEG,
                None => Timescale::or_one(frames * 90_000u32.div_ceil(frames)),
            }
        }
        _ => Timescale::MPEG,
    }
}

#[derive(Debug)]
pub(super) struct Stamper {
    scale: Timescale,
    /// Keeps the decoding times of what precedes the presentation from being negative.
    preroll: i64,
    /// Added to every composition offset.
    delay: i64,
    /// A presentation time with its tick. Counting from here keeps equal frames equally long.
    anchor: Option<(Nanos, i64)>,
    next_decode: Option<i64>,
    reordered: bool,
}

impl Stamper {
    pub fn new(scale: Timescale, preroll: i64, delay: i64) -> Self {
        Self {
            scale,
            preroll,
            delay,
            anchor: None,
            next_decode: None,
            reordered: false,
        }
    }

    /// The next sample does not follow on from the last one.
    pub fn restart(&mut self) {
        (self.anchor, self.next_decode) = (None, None);
    }

    fn ticks(&mut self, time: Nanos) -> i64 {
        let scale = self.scale;
        let (from, base) = *self.anchor.get_or_insert((time, scale.round(time)));
        base.saturating_add(scale.round(time - from))
            .saturating_add(self.preroll)
    }

    /// `offset` leads from running time to presentation time. `next` is the running time of the
    /// frame that follows these, if it is known.
    pub fn video(&mut self, frames: Vec<Frame>, next: Option<Nanos>, offset: Nanos) -> Vec<Sample> {
        let Some(last) = frames.iter().max_by_key(|frame| frame.pts) else {
            return Vec::new();
        };
        let (last_start, last_duration) = (last.pts, last.duration);
        let shown: Vec<i64> = frames.iter().map(|f| self.ticks(f.pts + offset)).collect();
        self.reordered |= !shown.is_sorted();
        // In an open GOP, pictures that follow the next keyframe are shown before it. They fill
        // the space, so it must not be given to the last picture here.
        let longest = match self.reordered {
            true => last_duration.scale(3, 2),
            false => LONGEST_PICTURE,
        };
        let end = next.filter(|&next| next > last_start && next - last_start <= longest);
        let end = end.unwrap_or(last_start + last_duration);

        let mut times = shown.clone();
        times.sort_unstable();
        times.push(self.ticks(end + offset));
        let longest = self.scale.round(LONGEST_PICTURE);
        let mut decode = match (self.next_decode, times.first()) {
            (Some(next), Some(first)) if first.saturating_sub(next) <= longest => next,
            (_, first) => first.map_or(0, |&first| first.max(0)),
        };
        let mut samples = Vec::with_capacity(frames.len());
        for ((frame, shown), &until) in frames.into_iter().zip(shown).zip(times.iter().skip(1)) {
            let duration = until.saturating_sub(decode).max(1);
            samples.push(Sample {
                decode_time: decode,
                duration: duration.min(longest) as u32,
                composition_offset: clamp_offset(
                    shown.saturating_sub(decode).saturating_add(self.delay),
                ),
                sync: frame.sync,
                data: frame.data,
            });
            decode = decode.saturating_add(duration);
        }
        self.next_decode = Some(decode);
        samples
    }

    /// Audio is timed by counting its samples, which the timestamps only correct: a hole becomes
    /// a leap in the decoding time, and a surplus is taken out of the frames' durations.
    pub fn audio(&mut self, frames: Vec<Frame>, offset: Nanos) -> Vec<Sample> {
        let tolerance = self.scale.round(AUDIO_TOLERANCE);
        let stamp = |frame: Frame| {
            let stated = self.ticks(frame.pts + offset).max(0);
            let counted = self.next_decode.unwrap_or(stated);
            let length = self.scale.round(frame.duration).clamp(1, u32::MAX.into());
            let behind = counted.saturating_sub(stated);
            let (decode_time, duration) = match behind {
                _ if behind < -tolerance => (stated, length),
                _ if behind > tolerance => (counted, (length - behind).max(1)),
                _ => (counted, length),
            };
            self.next_decode = Some(decode_time.saturating_add(duration));
            Sample {
                decode_time,
                duration: duration as u32,
                composition_offset: 0,
                sync: true,
                data: frame.data,
            }
        };
        frames.into_iter().map(stamp).collect()
    }
}

fn clamp_offset(offset: i64) -> i32 {
    offset.clamp(i32::MIN.into(), i32::MAX.into()) as i32
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frames(millis: &[i64], duration: i64) -> Vec<Frame> {
        let frame = |&pts| Frame {
            pts: Nanos::from_millis(pts),
            duration: Nanos::from_millis(duration),
            ..Frame::default()
        };
        millis.iter().map(frame).collect()
    }

    fn timing(samples: &[Sample]) -> Vec<(i64, u32, i32)> {
        let row = |s: &Sample| (s.decode_time, s.duration, s.composition_offset);
        samples.iter().map(row).collect()
    }

    #[test]
    fn b_frames_are_decoded_on_the_grid_and_shown_after_the_delay() {
        let mut stamper = Stamper::new(Timescale::MILLIS, 0, 40);
        let samples = stamper.video(frames(&[0, 120, 40, 80], 40), None, Nanos::ZERO);
        assert_eq!(
            timing(&samples),
            [(0, 40, 40), (40, 40, 120), (80, 40, 0), (120, 40, 0)]
        );
    }

    #[test]
    fn the_leading_pictures_of_an_open_gop_keep_their_place() {
        let mut stamper = Stamper::new(Timescale::MILLIS, 0, 0);
        let key = Some(Nanos::from_millis(200));
        let first = stamper.video(frames(&[0, 80, 40], 40), key, Nanos::ZERO);
        let second = stamper.video(frames(&[200, 120, 160], 40), None, Nanos::ZERO);
        assert_eq!(timing(&first)[2], (80, 40, -40));
        assert_eq!(
            timing(&second),
            [(120, 40, 80), (160, 40, -40), (200, 40, -40)]
        );
    }

    #[test]
    fn a_picture_lasts_until_the_next_one() {
        let mut stamper = Stamper::new(Timescale::MILLIS, 0, 0);
        let next = Some(Nanos::SECOND);
        let samples = stamper.video(frames(&[0, 300], 40), next, Nanos::ZERO);
        assert_eq!(timing(&samples), [(0, 300, 0), (300, 700, 0)]);
    }

    #[test]
    fn audio_jitter_is_smoothed_and_a_hole_is_kept() {
        let mut stamper = Stamper::new(Timescale::MILLIS, 0, 0);
        let samples = stamper.audio(frames(&[0, 23, 38, 300], 20), Nanos::ZERO);
        assert_eq!(
            timing(&samples),
            [(0, 20, 0), (20, 20, 0), (40, 20, 0), (300, 20, 0)]
        );
    }
}
