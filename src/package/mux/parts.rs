//! Cuts chunks so that they can be the parts of Low-Latency HLS: none longer than the part target,
//! and none much shorter. For that they end at any sample, also between B-frames.

use crate::hls::rules::shortest_part;
use crate::media::Sample;
use crate::package::input::InputTrack;
use crate::package::segmenter::SAME;
use crate::time::{Nanos, Timescale};

/// The longest part target up to `chunk` that whole pictures fill well enough in all these tracks.
pub(super) fn target<'a>(
    chunk: Nanos,
    tracks: impl Iterator<Item = &'a InputTrack> + Clone,
) -> Nanos {
    let frame_of = |it: &InputTrack| {
        let first = it.queue.frames().next().map(|it| it.duration);
        (it.queue.frame_duration().or(first)).filter(|&it| it > Nanos::ZERO)
    };
    let paced = tracks.filter(|it| !it.is_sparse());
    let longest = paced.clone().filter_map(frame_of).max();
    let pictures = Vec::from_iter(paced.filter(|it| it.is_video()).filter_map(frame_of));
    let target = fitting(chunk, &pictures).max(longest.unwrap_or_default());
    in_millis(target)
}

/// The few nanoseconds undo the rounding of a frame's duration.
fn in_millis(length: Nanos) -> Nanos {
    (length - Nanos::MICROSECOND).ceil_to(Nanos::MILLISECOND)
}

fn fitting(chunk: Nanos, pictures: &[Nanos]) -> Nanos {
    let Some(&slowest) = pictures.iter().max() else {
        return chunk;
    };
    let fits = |&target: &Nanos| {
        let filled = |&frame: &Nanos| (target + Nanos::MICROSECOND).floor_to(frame);
        (pictures.iter().map(filled)).all(|it| it >= shortest_part(target))
    };
    let most = ((chunk + SAME).0 / slowest.0).max(1);
    let mut candidates = (1..=most).rev().map(|count| in_millis(slowest * count));
    candidates.find(fits).unwrap_or(slowest * most)
}

/// How many of the samples make the next part, if they are enough for one. The segment should end
/// at the decoding time `end`.
pub(super) fn length(
    samples: &[Sample],
    (target, scale): (Nanos, Timescale),
    end: i64,
) -> Option<usize> {
    let first = samples.first()?;
    let (least, most) = (scale.ceil(shortest_part(target)), scale.floor(target));
    let even = even_length(
        first.duration.into(),
        most,
        end.saturating_sub(first.decode_time),
    );
    let most = even.filter(|&it| it >= least).unwrap_or(most);
    // Parts of audio are independent, and so may be shorter.
    let is_audio = samples.len() > 1 && samples.iter().all(|it| it.sync);
    let is_full = |(index, sample): (usize, &Sample)| {
        let length = sample.end().saturating_sub(first.decode_time);
        let next = samples.get(index + 1).unwrap_or(sample).duration;
        (is_audio || length >= least) && length.saturating_add(next.into()) > most
    };
    samples
        .iter()
        .enumerate()
        .position(is_full)
        .map(|it| it + 1)
}

/// The length with which the fewest parts share the `room` alike. A short last part would be
/// allowed, but hls.js 1.7 often skips one, which leaves a hole in its buffer.
fn even_length(frame: i64, most: i64, room: i64) -> Option<i64> {
    let whole = |length: i64| {
        u64::try_from(length.checked_div(frame)?)
            .ok()
            .filter(|&it| it > 0)
    };
    let (frames, in_part) = (whole(room.saturating_add(frame / 2))?, whole(most)?);
    let count = frames.div_ceil(frames.div_ceil(in_part)).cast_signed();
    Some(count * frame).filter(|_| count < in_part.cast_signed())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_target_is_a_whole_number_of_pictures_in_every_track() {
        for (chunk, rates, target) in [
            (200, &[25_000][..], 200),
            (200, &[30_000, 60_000], 200),
            (200, &[29_970], 201),
            (200, &[24_000], 167),
            (100, &[25_000], 80),
            (200, &[24_000, 25_000], 167),
            (100, &[5_000], 200),
            (200, &[], 200),
        ] {
            let frames = Vec::from_iter(rates.iter().map(|&it| Nanos::SECOND.scale(1000, it)));
            let found = fitting(Nanos::from_millis(chunk), &frames);
            assert_eq!(found, Nanos::from_millis(target), "{chunk} {rates:?}");
        }
    }
}
