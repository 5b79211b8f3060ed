//! FFmpeg rounds a presentation's duration down to a tenth of a second, which can cut off a short
//! last segment that its own timeline lists.

use url::Url;

use crate::mpd::{Mpd, Presentation};
use crate::time::Nanos;

const UNIT: Nanos = Nanos::from_millis(100);

/// The duration that takes in such a segment, if there is one.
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
