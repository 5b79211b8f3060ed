//! The audio and video that an MPD lists segment by segment, taken as a whole. Times are MPD times.

use crate::media::MediaKind;
use crate::mpd::{AdaptationSet, Addressing, Presentation};
use crate::play::catalog::offer;
use crate::time::Nanos;

/// So many AdaptationSets speak for their Period, and so many Periods are searched for segments.
const WITNESSES: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Listing {
    /// The start of the oldest segment. `None` if the first Period leaves its segments to the clock.
    pub start: Option<Nanos>,
    /// Older segments of its Period have been dropped.
    pub has_slid: bool,
    /// When the newest segment becomes available.
    pub end: Nanos,
    /// How long the newest segments are.
    pub step: Nanos,
}

impl Listing {
    /// `None` if nothing is listed, or the newest Period leaves its segments to the clock.
    pub fn of(presentation: &Presentation) -> Option<Self> {
        let periods = 0..presentation.mpd().periods.len();
        let newest = first_listed(presentation, periods.clone().rev())?;
        let oldest = first_listed(presentation, periods).unwrap_or_default();
        let firsts = oldest
            .iter()
            .filter_map(|it| Some((it.first()?, it.span().start)));
        let first = firsts.min_by_key(|it| it.0.start);
        let lasts = newest.iter().filter_map(|it| Some((it, it.last()?)));
        let (addressing, last) = lasts.max_by_key(|it| it.1.end)?;
        let before = addressing.previous(&last).unwrap_or(last);
        let step = (last.end - last.start).max(before.end - before.start);
        Some(Self {
            start: first.map(|it| it.0.start),
            has_slid: first.is_some_and(|(first, period)| first.start - period > step / 2),
            end: last.end - addressing.availability_time_offset().0.min(step),
            step,
        })
    }
}

/// The start of the first segment that the Period around `time` lists at or after that time.
pub fn next_listed(presentation: &Presentation, time: Nanos) -> Option<Nanos> {
    let has_begun = |it: &usize| presentation.span(*it).is_some_and(|it| it.start <= time);
    let tracks = tracks(
        presentation,
        presentation.period_at(time).filter(has_begun)?,
    );
    tracks.filter_map(|it| Some(it.at(time)?.start)).min()
}

/// The first AdaptationSets with audio or video, and their indices.
pub fn main_sets(sets: &[AdaptationSet]) -> impl Iterator<Item = (usize, &AdaptationSet)> {
    let is_main = |(_, set): &(usize, &AdaptationSet)| {
        set.representations.first().is_some_and(|first| {
            let content = offer::content(set, first, &first.common.inherit(&set.common));
            content.is_ok_and(|it| it.tracks.iter().any(|it| it.0 != MediaKind::Text))
        })
    };
    sets.iter().enumerate().filter(is_main).take(WITNESSES)
}

fn tracks(presentation: &Presentation, period: usize) -> impl Iterator<Item = Addressing> {
    let sets = presentation
        .mpd()
        .periods
        .get(period)
        .map_or(&[][..], |it| &it.adaptation_sets);
    main_sets(sets).filter_map(move |(set, _)| presentation.addressing(period, set, 0).ok())
}

/// The tracks of the first of these Periods that has segments, if it lists them.
fn first_listed(
    presentation: &Presentation,
    periods: impl Iterator<Item = usize>,
) -> Option<Vec<Addressing>> {
    let with_segments =
        |period| Vec::from_iter(tracks(presentation, period).filter(|it| it.first().is_some()));
    let tracks = periods
        .take(WITNESSES)
        .map(with_segments)
        .find(|it| !it.is_empty())?;
    tracks.iter().all(Addressing::is_listed).then_some(tracks)
}
