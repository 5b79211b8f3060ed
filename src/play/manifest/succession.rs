//! How one MPD's timeline carries over into the next one's.

use crate::mpd::{Addressing, Presentation, Segment};
use crate::time::{Nanos, Ticks};

/// The index in `new` of the Period that has this index in `old`.
pub fn same_period(old: &Presentation, index: usize, new: &Presentation) -> Option<usize> {
    let (period, span) = (old.mpd().periods.get(index)?, old.span(index)?);
    let periods = &new.mpd().periods;
    let by_id = || {
        periods
            .iter()
            .position(|it| it.id.is_some() && it.id == period.id)
    };
    // A packager that turns an MPD static may lay its timeline out afresh, and rename the Period.
    let by_place = || {
        let from_end = old.mpd().periods.len() - index;
        let found = periods
            .len()
            .checked_sub(from_end)
            .filter(|_| !new.mpd().dynamic)?;
        let renamed = period.id.is_some() && periods[found].id.is_some();
        (!renamed || (periods.len(), old.mpd().periods.len()) == (1, 1)).then_some(found)
    };
    let by_start = || {
        (0..periods.len()).find(|&it| new.span(it).is_some_and(|other| other.start == span.start))
    };
    by_id().or_else(by_start).or_else(by_place)
}

/// Where a Representation's media time zero lies in MPD time.
pub fn zero(addressing: &Addressing) -> Nanos {
    addressing.presentation_time(Ticks::new(0, addressing.timescale()))
}

/// The addressing of the Representation with this id in a Period.
pub fn find(presentation: &Presentation, period: usize, id: &str) -> Option<Addressing> {
    let sets = &presentation.mpd().periods.get(period)?.adaptation_sets;
    let (set, index) = sets
        .iter()
        .enumerate()
        .find_map(|(set, it)| Some((set, it.representations.iter().position(|it| it.id == id)?)))?;
    presentation.addressing(period, set, index).ok()
}

/// One Representation as two MPDs state it, if they have any in common that had segments.
pub fn common(old: &Presentation, new: &Presentation) -> Option<(Addressing, Addressing)> {
    // Looking at the newest few keeps this linear in the size of the MPD.
    let mut periods = old.mpd().periods.iter().enumerate().rev().take(8);
    periods.find_map(|(index, period)| {
        let successor = same_period(old, index, new)?;
        let representations = period
            .adaptation_sets
            .iter()
            .flat_map(|set| &set.representations);
        representations
            .take(8)
            .filter_map(|it| find(old, index, &it.id).zip(find(new, successor, &it.id)))
            .find(|(old, _)| old.first().is_some())
    })
}

/// One segment as `old` and `new` state it.
fn namesakes(old: &Addressing, new: &Addressing) -> Option<(Segment, Segment)> {
    let in_new = |segment: Segment| Some((segment, new.namesake(old, &segment)?));
    let in_old = |segment: Segment| Some((old.namesake(new, &segment)?, segment));
    let newest = old.last().filter(|_| old.is_listed());
    (newest.and_then(in_new)).or_else(|| new.first().and_then(in_old))
}

/// By how much the same media lies earlier in `new` than in `old`. Its times tell, unless the
/// segments' names show that those have been counted anew.
pub fn displacement(old: &Addressing, new: &Addressing) -> Nanos {
    let by_time = zero(old) - zero(new);
    let by_name = namesakes(old, new).and_then(|(before, after)| {
        let by = before.start - after.start;
        ((by - by_time).abs() > (before.end - before.start) / 2).then_some(by)
    });
    by_name.unwrap_or(by_time)
}

/// Whether `new` states the time of the same segment a little differently.
pub fn wobbles(old: &Addressing, new: &Addressing) -> bool {
    namesakes(old, new).is_some_and(|(before, after)| {
        let is_comparable = !old.is_nominal() && old.timescale() == new.timescale();
        is_comparable && (1..=before.duration / 4).contains(&before.time.abs_diff(after.time))
    })
}
