//! How one MPD's timeline carries over into the next one's.

use crate::mpd::{Addressing, Presentation};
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

/// By how much the same media lies earlier in `new` than in `old`, if they have any in common.
pub fn displacement(old: &Presentation, new: &Presentation) -> Option<Nanos> {
    let find = |presentation: &Presentation, period: usize, id: &str| {
        let sets = &presentation.mpd().periods.get(period)?.adaptation_sets;
        let (set, index) = sets.iter().enumerate().find_map(|(set, it)| {
            Some((set, it.representations.iter().position(|it| it.id == id)?))
        })?;
        presentation
            .addressing(period, set, index)
            .ok()
            .as_ref()
            .map(zero)
    };
    // Looking at the newest few keeps this linear in the size of the MPD.
    old.mpd()
        .periods
        .iter()
        .enumerate()
        .rev()
        .take(8)
        .find_map(|(index, period)| {
            let successor = same_period(old, index, new)?;
            let representations = period
                .adaptation_sets
                .iter()
                .flat_map(|set| &set.representations);
            representations
                .take(8)
                .find_map(|it| Some(find(old, index, &it.id)? - find(new, successor, &it.id)?))
        })
}
