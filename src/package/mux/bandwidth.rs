//! The `@bandwidth` of a live Representation, which must be stated before its peak is known.

use std::collections::VecDeque;

use crate::media::Format;
use crate::package::input::InputTrack;
use crate::package::state::Representation;
use crate::time::Nanos;

/// The boxes around the media, in bits per second.
const BOXES: u64 = 6_000;
const CHUNK_BYTES: u64 = 160;
const SAMPLE_BYTES: u64 = 8;
const SUSTAINED_SEGMENTS: usize = 3;

pub fn bitrate(bytes: u64, duration: Nanos) -> u64 {
    let bits = u128::from(bytes) * 8 * 1_000_000_000;
    let rate = bits.div_ceil(duration.to_unsigned().max(1).into());
    // The schema's type has 32 bits.
    rate.min(u32::MAX.into()) as u64
}

fn with_headroom(rate: u64) -> u64 {
    (rate + rate / 4)
        .next_multiple_of(1000)
        .min(u32::MAX.into())
}

/// The best guess for a track that starts a Period. `before` is what it was in the last one.
pub(super) fn estimate(
    track: &InputTrack,
    segment_duration: Nanos,
    chunk: Option<Nanos>,
    before: Option<&Representation>,
) -> u64 {
    let Some(queued) = track.queue.current() else {
        return BOXES;
    };
    let length = queued
        .start()
        .map_or(Nanos::ZERO, |start| queued.end() - start);
    let measured = (length >= segment_duration / 2 && !track.is_sparse()).then(|| {
        // A keyframe that starts the next segment would count twice in one segment's time.
        let count = queued
            .keys()
            .next_back()
            .map(|key| key.index)
            .filter(|&i| i > 0);
        let frames = || queued.frames().iter().take(count.unwrap_or(usize::MAX));
        let bytes: u64 = frames().map(|frame| frame.data.len() as u64).sum();
        let end = frames()
            .map(|frame| frame.end())
            .max()
            .unwrap_or(queued.end());
        let chunks = chunk.map_or(0, |chunk| bitrate(CHUNK_BYTES, chunk));
        let tables = frames().count() as u64 * SAMPLE_BYTES;
        with_headroom(bitrate(bytes + tables, length - (queued.end() - end)) + BOXES + chunks)
    });
    let carried = before.map(|before| match (&before.picture, queued.format.video()) {
        (Some(old), Some(new)) => {
            let pixels = |width, height| i64::from(width) * i64::from(height);
            let rate = Nanos::from_unsigned(before.bandwidth);
            let scaled = rate.scale(pixels(new.width, new.height), pixels(old.width, old.height));
            scaled.to_unsigned()
        }
        _ => before.bandwidth,
    });
    let known = measured.max(carried).max(track.tagged_bitrate);
    known
        .unwrap_or_else(|| typical(&queued.format))
        .clamp(BOXES, u32::MAX.into())
}

/// A guess that takes no frame into account, and so is the same in a twin.
pub(super) fn nominal(tagged: Option<u64>, format: &Format) -> u64 {
    let tagged = tagged.map(|it| with_headroom(it.min(u32::MAX.into()) + BOXES));
    (tagged.unwrap_or_else(|| typical(format))).clamp(BOXES, u32::MAX.into())
}

fn typical(format: &Format) -> u64 {
    match (format.video(), format.audio()) {
        (Some(video), _) => u64::from(video.width) * u64::from(video.height) * 4,
        (_, Some(audio)) => u64::from(audio.channels) * 96_000,
        _ => BOXES,
    }
}

/// Watches the segments for a rate that would make a player stall.
#[derive(Debug, Default)]
pub(super) struct Meter {
    rates: VecDeque<u64>,
    warned: bool,
}

impl Meter {
    /// True once.
    pub fn should_warn(&mut self) -> bool {
        !std::mem::replace(&mut self.warned, true)
    }

    /// The bandwidth to state instead of `stated`, if that is now clearly too low. One large
    /// segment is not enough: the players' buffers absorb it.
    pub fn observe(&mut self, rate: u64, stated: u64) -> Option<u64> {
        if self.rates.len() == SUSTAINED_SEGMENTS {
            self.rates.pop_front();
        }
        self.rates.push_back(rate);
        let mean = self.rates.iter().sum::<u64>() / SUSTAINED_SEGMENTS as u64;
        let peak = self.rates.iter().copied().max()?;
        (mean > stated.saturating_add(stated / 4)).then(|| with_headroom(peak))
    }
}
