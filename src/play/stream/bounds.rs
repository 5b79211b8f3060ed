//! What a stream does when it comes to the end of a Period, of the MPD or of playback.

use super::ladder::Representation;
use super::order::Step;
use super::output::StreamOutput;
use super::position::{AUDIO_FRAME, StreamPosition};
use super::segment::MediaSegment;
use crate::media::MediaKind;
use crate::play::manifest::Timeline;
use crate::play::outbox::Outbox;
use crate::time::Nanos;

/// Times that MPDs state are good to this.
pub const PRECISION: Nanos = Nanos::MILLISECOND;

/// The index and the start of the Period with which a stream goes on when the MPD names no further
/// segment in its own, or else the step to take.
pub fn next_period(
    position: &StreamPosition,
    rep: Option<&Representation>,
    timeline: &Timeline,
    out: &mut Outbox,
) -> Result<(usize, Nanos), Step> {
    let Some((next, start)) = position.next_period(timeline) else {
        return Err(run_out(position, timeline, out));
    };
    if !position.is_period_over(timeline, rep, start) {
        Err(Step::Starved)
    } else if timeline.limit().is_some_and(|it| start + PRECISION >= it) {
        Err(Step::Ended)
    } else {
        Ok((next, start))
    }
}

/// The MPD names no further segment at all.
pub fn run_out(position: &StreamPosition, timeline: &Timeline, out: &mut Outbox) -> Step {
    let is_at_end = position.is_at_limit(timeline);
    if !is_at_end && timeline.described.is_some() {
        let why = "the presentation goes on in a way that a moov description cannot express; play its MPD";
        out.fail(timeline.unplayable(why));
    }
    let is_final = !timeline.refresh.can_change()
        || (timeline.end()).is_some_and(|it| timeline.is_fetched_after(it));
    if is_at_end || is_final {
        Step::Ended
    } else {
        Step::Starved
    }
}

/// Whether `target` has nothing that is to be played, for a stream that has given this `output`.
pub fn is_past_limit(target: &MediaSegment, output: &StreamOutput, timeline: &Timeline) -> bool {
    let Some(limit) = timeline.limit() else {
        return false;
    };
    let frame = match output.pad.kind {
        MediaKind::Video => Some(PRECISION),
        MediaKind::Audio => Some(AUDIO_FRAME),
        MediaKind::Text => None,
    };
    // Near an announced end, the media's own times tell better than nominal ones what is left.
    if let Some(frame) = frame
        && timeline.is_dynamic()
        && timeline.stop.is_none()
        && output.has_delivered()
    {
        let is_short = output.end() + frame < limit;
        let latest_start = limit + target.duration() / 2 * is_short.into();
        return output.end() + PRECISION >= limit || target.start() + PRECISION >= latest_start;
    }
    // `endNumber` can name one more segment at the very end.
    target.start() + PRECISION >= limit
        && (target.duration() > Nanos::ZERO || target.start() > limit)
}
