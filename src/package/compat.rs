//! What the sink does only for the sake of particular players. Each workaround names the version
//! that was seen to need it.

use std::ops::Range;

use super::config::{Config, Descriptions};
use super::input::InputStage;
use super::state::{Period, PresentationState, Representation, Template};
use crate::media::{Codec, MediaKind};
use crate::time::Nanos;

/// FFmpeg 5.1 tries one more segment after the one that it cannot open, and a 404 sends it on.
const MIN_SPARE_SEGMENTS: u64 = 2;
const MAX_SPARE_SEGMENTS: u64 = 64;
/// Four ends in five need only the rounding, and hardly any needs over 30 µs.
const MAX_END_SHIFT_MICROS: i64 = 50;
/// On a busy machine, dash.js 5.3 polls over 2 s later than the update period says.
const POLLING_SLACK: Nanos = Nanos::from_secs(4);

/// dash.js 5.3 takes a closed last Period for the end of the presentation. So a dynamic MPD is
/// written only while its last Period is open, and a Period without tracks gets empty segments.
pub(super) fn keeps_dash_js_playing(state: &PresentationState) -> bool {
    state.periods.back().is_some_and(|period| !period.closed)
}

/// A static MPD from which segments have expired has another timeline. dash.js 5.3 stops at once when
/// it sees that, and Shaka Player 5.2 fetches nothing more. So it is put off for this long, until
/// every polling player has followed a `Location` to an MPD that ends on the live timeline.
pub(super) fn static_mpd_delay(config: &Config, state: &PresentationState) -> Option<Nanos> {
    let needed = config.time_to_learn() + POLLING_SLACK;
    let delay = needed.min(config.linger.unwrap_or(Nanos::MAX));
    (state.has_expired() && delay > Nanos::ZERO).then_some(delay)
}

/// The numbers past the end that players ask for, and which empty segments answer.
///
/// Shaka Player 5.2 and dashdemux2 1.22 go by the duration and not by `endNumber`, and Shaka Player
/// asks for each number that fell due before it knew of the end. dashdemux2 ignores `Location`, and
/// never ends if it reaches a stated end before the MPD is static. So an end that was not planned
/// stays unstated for the time `untold`, and players take an update period more to learn of it.
/// With chunks, each number falls due a segment sooner. FFmpeg 5.1 and 7.1 learn of the end from
/// nothing but such a segment, so there are some in any case, also with a timeline.
pub(super) fn spare_numbers(config: &Config, period: &Period, untold: Option<Nanos>) -> Range<u64> {
    let begun_by = |time| period.start_number + period.grid_count(time);
    let early = u64::from(config.live_chunk().is_some());
    let unaware = untold.map_or(0, |untold| {
        let known = period.reached - config.margin() + untold + config.time_to_learn();
        begun_by(known - period.segment_duration.nanos()).max(period.next_number + 1)
    });
    let until = begun_by(period.reached).max(unaware) + early;
    let count = match (config.dynamic, period.timeline) {
        (false, _) => 0,
        (true, true) => MIN_SPARE_SEGMENTS,
        (true, false) => {
            (until.saturating_sub(period.next_number)).clamp(MIN_SPARE_SEGMENTS, MAX_SPARE_SEGMENTS)
        }
    };
    period.next_number..period.next_number + count
}

/// VLC 3.0 takes a segment only when it falls due, and shows its samples only when it has the next
/// samples or a 404. A row of gaps would so make the last real segment too late to show. But it reads
/// on at once after a file of no bytes, so only the first segment past the end has any.
pub(super) fn spare_has_boxes(period: &Period, number: u64) -> bool {
    number == period.next_number
}

/// If an MPD that states the end comes while dash.js 5.3 loads a track's last segment, it ends its
/// `MediaSource` too soon, and the segment opens that again. It then plays the last half second over
/// and over, unless a track reaches the end of the Period. Chromium rounds a sample's times down to
/// microseconds, so one track of a live stream must reach this far past `end`.
pub(super) fn just_past(end: Nanos) -> Nanos {
    end + Nanos::MICROSECOND * 5
}

/// If the timer of dash.js 5.3 sees the end before the video element does, it seeks there until the
/// element's position equals the last Period's start plus its duration. Chromium rounds a position
/// down to microseconds, in floating point. This is the last time up to `end` that survives both.
pub(super) fn seekable_end(period_start: Nanos, end: Nanos) -> Nanos {
    let seconds = |time: Nanos| time.to_seconds().parse().unwrap_or(f64::NAN);
    let survives = |&time: &Nanos| {
        let position = seconds(period_start) + seconds(time - period_start);
        (position * 1e6).trunc() / 1e6 == position
    };
    (0..MAX_END_SHIFT_MICROS)
        .map(|micros| end.floor_to(Nanos::MICROSECOND) - Nanos::MICROSECOND * micros)
        .take_while(|&time| time > period_start)
        .find(survives)
        .unwrap_or(end)
}

/// dash.js 5.3 takes an unknown duration of an `emsg` literally. A time in whole milliseconds gets
/// a timescale in which that is 49 days.
pub(super) fn time_of_endless_event(time: Nanos) -> Nanos {
    time.ceil_to(Nanos::MILLISECOND)
}

/// Whether the final MPD takes the live one's place, instead of being named by it. Shaka Player 5.2
/// keeps to the update period that it had, so with a long one it would never follow a `Location`.
pub(super) fn ends_with_final_mpd(config: &Config) -> bool {
    config.polls_rarely()
}

/// Whether the sets of this kind declare `urn:mpeg:dash:event:2012`. Shaka Player 5.2 fetches the MPD
/// once for each track that does, so where requests are to be spared, that is left to the audio.
pub(super) fn declares_expiry(config: &Config, period: &Period, kind: MediaKind) -> bool {
    let has_audio = (period.representations.iter()).any(|it| it.content == MediaKind::Audio);
    config.dynamic && (kind == MediaKind::Audio || !has_audio || !config.polls_rarely())
}

/// Where `urn:mpeg:dash:event:2012` lies, and how many segments carry it, if they reach `position`.
///
/// dash.js 5.3 fetches the MPD only when it plays the event's time, which at the end it never does.
/// Shaka Player 5.2 fetches it for each copy of the event. So for players that depend on the event,
/// it lies a segment earlier, and is repeated only if a chunked segment may have missed it.
pub(super) fn expiry(config: &Config, position: Nanos) -> (Nanos, u32) {
    match config.polls_rarely() {
        true => (
            (position - config.segment_duration).max(Nanos::ZERO),
            1 + u32::from(config.live_chunk().is_some()),
        ),
        false => (position, 2),
    }
}

/// Players take the first AdaptationSet of a kind, so multiplexes come last.
pub(super) fn set_order(representation: &Representation) -> (bool, MediaKind, usize) {
    let is_multiplex = !representation.components.is_empty();
    (is_multiplex, representation.content, representation.set)
}

/// FFmpeg 7.1 applies the edit list of an AAC track anew at every segment, and so drops sound. So
/// AAC that begins before the presentation does gets none. Instead, the media time of all tracks
/// starts this much later, which keeps them in sync also in players that ignore
/// `presentationTimeOffset`. A `moov` description has no such attribute.
pub(super) fn media_time_offset(config: &Config, input: &InputStage, start: Nanos) -> Nanos {
    let queues = input.tracks().iter().filter_map(|it| it.queue.current());
    let aac = queues.filter(|it| it.format.codec() == Codec::Aac);
    let first = aac.filter_map(|it| it.start()).fold(start, Nanos::min);
    match config.descriptions {
        // This is a whole number of ticks at the usual rates.
        Descriptions::None => (start - first - Nanos::MICROSECOND).ceil_to(Nanos::from_millis(20)),
        _ => Nanos::ZERO,
    }
}

/// Once they see `ENDLIST`, hlsdemux2 1.22 fetches no further segment, and hls.js 1.7 no further
/// part of a segment. So live playlists get their last segments first. They end after the first of
/// these times for blocking reloads, before hls.js gives those up, and after the second for all.
pub(super) fn endlist_delays(config: &Config, target_duration: Nanos) -> [Nanos; 2] {
    let most = config.linger.unwrap_or(Nanos::MAX) * config.dynamic.into();
    [1, 3].map(|halves| target_duration.scale(halves, 2).min(most))
}

/// hls.js 1.7 ends only when all tracks have media at the middle of each playlist's last part. So
/// that part is not listed if its track goes on for half of it, or an `excess`, beyond the others.
pub(super) fn omits_last_part(duration: Nanos, excess: Nanos) -> bool {
    excess + Nanos::MILLISECOND >= duration / 2
}

/// How many of the gaps that a playlist would end with are left out. With a last segment that is a
/// gap, hls.js 1.7 never ends, and Shaka Player 5.2 fails on demand. Tracks without filler may end
/// a segment or two apart, so a live playlist lists its last gaps only when there are more.
pub(super) fn unlisted_gaps(config: &Config, gaps: usize) -> usize {
    gaps * usize::from(!config.dynamic || gaps <= 2)
}

/// In HLS, Shaka Player 5.2 ends with the shortest track, and hls.js 1.7 stalls there. So when the
/// last track of a kind has ended, those of that kind get filler for as long as the others go on.
pub(super) fn pads_ended_tracks(config: &Config, input: &InputStage, kind: MediaKind) -> bool {
    config.hls && input.paced().all(|it| it.kind != kind || it.is_over())
}

/// Until it has the new MPD, dash.js 5.3 takes the first segments of a Period for more of the one
/// before, and decrypts them with its old key. So these many name their key in a sample group.
pub(super) fn segments_that_name_keys(
    config: &Config,
    state: &PresentationState,
    template: Template,
) -> u64 {
    let unaware = config.time_to_learn() + POLLING_SLACK;
    let is_needed = config.dynamic && !template.timeline && !state.periods.is_empty();
    let count = unaware
        .to_unsigned()
        .div_ceil(template.duration.nanos().to_unsigned().max(1));
    count * u64::from(is_needed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_end_moves_back_only_if_floating_point_loses_it() {
        for (start, end, stated) in [
            (0, 8_000_000_000, 8_000_000_000),
            (0, 2_066_666_666, 2_066_666_000),
            // 2.01 × 10⁶ is 2009999.9999999998.
            (0, 2_010_000_000, 2_009_999_000),
            // 0.1 + 0.2 is 0.30000000000000004.
            (0, 300_000_000, 300_000_000),
            (100_000_000, 300_000_000, 299_999_000),
            // A Period never becomes empty.
            (1_000_000_100, 1_000_000_900, 1_000_000_900),
        ] {
            assert_eq!(seekable_end(Nanos(start), Nanos(end)), Nanos(stated));
        }
    }
}
