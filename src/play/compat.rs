//! What the player does only for the sake of particular packagers. Where one product is known to need
//! a workaround, that names the version.

use url::Url;

use crate::mpd::{Addressing, Mpd, Presentation, Segment};
use crate::time::Nanos;

const UNIT: Nanos = Nanos::from_millis(100);
/// MPDs round their durations and ignore composition offsets, so media that overshoots an end by
/// less than this is kept whole. A hole of less than this is not declared as a gap.
pub const SLACK: Nanos = Nanos::from_millis(250);

/// Clips that are cut from a live channel often keep its times and state no offset. This is whether
/// media that begins `late` in its Period, and ends `over` the Period's end, belongs at its start.
pub fn lacks_offset(late: Nanos, over: Nanos) -> bool {
    late >= SLACK && over >= SLACK.max(late / 2)
}

/// FFmpeg 5.1 rounds a presentation's duration down to a tenth of a second, which can cut off a short
/// last segment that its own timeline lists. This is the duration that takes in such a segment.
pub fn unrounded_duration(mpd: &Mpd, url: &Url) -> Option<Nanos> {
    let stated = mpd
        .media_presentation_duration
        .filter(|it| it.floor_to(UNIT) == *it)?;
    let ([period], false) = (&mpd.periods[..], mpd.dynamic) else {
        return None;
    };
    let longer = Mpd {
        media_presentation_duration: Some(stated + UNIT),
        ..mpd.clone()
    };
    let longer = Presentation::new(longer, url.clone());
    let ends = (0..period.adaptation_sets.len()).filter_map(|set| {
        let last = longer
            .addressing(0, set, 0)
            .ok()
            .filter(|it| !it.is_nominal())?
            .last()?;
        (last.start + Nanos::MILLISECOND >= stated && last.end < stated + UNIT * 2)
            .then_some(last.end)
    });
    ends.max().filter(|&end| end > stated)
}

/// FFmpeg 5.1 ends its audio segments a little early, and puts the rest into one more that its MPD
/// omits. This is that segment, given the `last` of a static presentation that has fallen short.
pub fn omitted_segment(addressing: &Addressing, last: &Segment) -> Option<Segment> {
    let segment = Segment {
        number: last.number.saturating_add(1),
        time: last.time.saturating_add(last.duration),
        start: last.end,
        ..*last
    };
    (addressing.is_nominal() && addressing.media(&segment, 0).is_ok()).then_some(segment)
}

/// Test servers that loop their media pass on the brand `lmsg` wherever it stands. So it closes a
/// Period only in a segment that has server events too.
pub fn closes_period(has_lmsg: bool, has_server_events: bool) -> bool {
    has_lmsg && has_server_events
}
