//! What the specification demands of a playlist, and of one version after another (clause 6.2).
//! Each check returns the breaches that it finds, as sentences.

use std::collections::{HashMap, HashSet};

use super::media::{DateRange, MediaPlaylist, Segment};
use super::multivariant::{MediaType, MultivariantPlaylist};
use crate::time::{Nanos, WallTime};

/// A playlist that breaks a rule usually does so throughout.
const MAX_BREACHES: usize = 64;

#[derive(Default)]
struct Breaches(Vec<String>);

impl Breaches {
    fn unless(&mut self, holds: bool, text: impl FnOnce() -> String) {
        if !holds && self.0.len() < MAX_BREACHES {
            self.0.push(text());
        }
    }
}

/// A segment must be shorter than this, since its rounded duration may not pass the target.
pub fn too_long(target: Nanos) -> Nanos {
    target + Nanos::SECOND / 2
}

/// Only independent parts, last ones and those around a gap may be shorter.
pub fn shortest_part(part_target: Nanos) -> Nanos {
    part_target.scale(85, 100)
}

pub fn check_multivariant(playlist: &MultivariantPlaylist) -> Vec<String> {
    let mut breaches = Breaches::default();
    let (mut groups, mut names, mut defaults) = (HashSet::new(), HashSet::new(), HashSet::new());
    for it in &playlist.renditions {
        let (group, name) = ((it.media_type, &it.group), &it.name);
        groups.insert(group);
        breaches.unless(names.insert((group, name)), || {
            format!("the group {:?} has the name {name:?} twice", it.group)
        });
        breaches.unless(!it.default || defaults.insert(group), || {
            format!("the group {:?} has more than one default", it.group)
        });
        let is_complete = match it.media_type {
            MediaType::ClosedCaptions => it.instream_id.is_some() && it.uri.is_none(),
            MediaType::Subtitles => it.uri.is_some(),
            MediaType::Audio | MediaType::Video => true,
        };
        breaches.unless(is_complete, || {
            format!("{name:?}: subtitles need a URI, and captions an INSTREAM-ID and no URI")
        });
    }
    for it in playlist.variants.iter().chain(&playlist.i_frame_variants) {
        breaches.unless(it.codecs.is_some(), || format!("{} lacks CODECS", it.uri));
        breaches.unless(it.average_bandwidth <= Some(it.bandwidth), || {
            format!("{}: the average bandwidth is above the peak", it.uri)
        });
        for (media_type, group) in &it.groups {
            breaches.unless(groups.contains(&(*media_type, group)), || {
                format!("{} names the group {group:?}, which is not there", it.uri)
            });
        }
    }
    breaches.unless(!playlist.variants.is_empty(), || {
        "there is no variant".to_owned()
    });
    breaches.0
}

pub fn check_media(playlist: &MediaPlaylist) -> Vec<String> {
    let (mut breaches, target) = (Breaches::default(), playlist.target());
    let mut reached: Option<WallTime> = None;
    for (sequence, segment) in playlist.numbered() {
        let duration = segment.duration;
        breaches.unless(duration < too_long(target), || {
            format!("segment {sequence} lasts {duration}, but the target duration is {target}")
        });
        let overlap = reached.zip(segment.date).map(|(end, date)| end - date);
        breaches.unless(overlap < Some(Nanos::SECOND), || {
            format!("the date moves back at segment {sequence}")
        });
        let lacks_date = segment.discontinuity && reached.is_some() && segment.date.is_none();
        breaches.unless(!lacks_date, || {
            format!("segment {sequence} follows a discontinuity, but has no date")
        });
        reached = segment.date.or(reached).map(|date| date + duration);
        let is_complete = sequence < playlist.next_sequence();
        check_parts(playlist, (sequence, segment), is_complete, &mut breaches);
    }
    let has_map = playlist.segments.iter().any(|it| it.map.is_some());
    let least = match playlist.skipped {
        1.. => 9,
        0 if has_map => 6 - u64::from(playlist.i_frames_only),
        0 => 1,
    };
    breaches.unless(playlist.version >= least, || {
        format!("its tags need EXT-X-VERSION {least}")
    });
    let control = playlist.server_control.unwrap_or_default();
    let least_hold_back = playlist.part_target.map(|it| it * 2);
    breaches.unless(control.part_hold_back >= least_hold_back, || {
        "PART-HOLD-BACK must be at least twice the part target".to_owned()
    });
    for (name, value, least) in [
        ("HOLD-BACK", control.hold_back, 3),
        ("CAN-SKIP-UNTIL", control.can_skip_until, 6),
    ] {
        breaches.unless(value.is_none_or(|it| it >= target * least), || {
            format!("{name} must be at least {least} target durations")
        });
    }
    let has_ranges = date_ranges(playlist).next().is_some();
    breaches.unless(reached.is_some() || !has_ranges, || {
        "there are date ranges, but no segment has a date".to_owned()
    });
    check_date_ranges(date_ranges(playlist), &mut breaches);
    breaches.0
}

fn check_parts(
    playlist: &MediaPlaylist,
    (sequence, segment): (u64, &Segment),
    is_complete: bool,
    breaches: &mut Breaches,
) {
    let target = playlist.part_target.unwrap_or_default();
    for (index, part) in segment.parts.iter().enumerate() {
        let ends = (segment.parts.get(index + 1)).map_or(is_complete, |next| next.gap);
        let least = shortest_part(target) * (!(ends || part.independent || part.gap)).into();
        breaches.unless((least..=target).contains(&part.duration), || {
            let duration = part.duration;
            format!(
                "part {index} of segment {sequence} lasts {duration}, but the target is {target}"
            )
        });
    }
}

fn date_ranges(playlist: &MediaPlaylist) -> impl Iterator<Item = &DateRange> {
    playlist.numbered().flat_map(|it| &it.1.date_ranges)
}

/// Tags with one ID must agree in every attribute that they share.
fn check_date_ranges<'a>(all: impl Iterator<Item = &'a DateRange>, breaches: &mut Breaches) {
    fn merge<T: Copy + PartialEq>(known: &mut Option<T>, new: Option<T>) -> bool {
        *known = known.or(new);
        new.is_none() || *known == new
    }
    let mut known = HashMap::new();
    for range in all {
        let (start, duration, planned, splices) = known
            .entry(&range.id)
            .or_insert((None, None, None, [None; 3]));
        let mut agrees = merge(start, range.start)
            & merge(duration, range.duration)
            & merge(planned, range.planned_duration);
        for (role, section) in &range.splices {
            agrees &= merge(&mut splices[*role as usize], Some(section));
        }
        breaches.unless(agrees, || {
            format!("the date range {:?} changes an attribute", range.id)
        });
    }
}

/// `new` is a later version of `old`. Neither is a delta update.
pub fn check_update(old: &MediaPlaylist, new: &MediaPlaylist) -> Vec<String> {
    let mut breaches = Breaches::default();
    let say = |text: &'static str| move || text.to_owned();
    let targets = |it: &MediaPlaylist| (it.target_duration, it.part_target);
    breaches.unless(targets(old) == targets(new), say("a target has changed"));
    breaches.unless(
        !old.ended || old == new,
        say("it has changed after its end"),
    );
    breaches.unless(
        new.media_sequence >= old.media_sequence && new.next_sequence() >= old.next_sequence(),
        say("the media sequence has moved back"),
    );
    let has_dropped = new.media_sequence > old.media_sequence;
    breaches.unless(
        !has_dropped || old.playlist_type.is_none(),
        say("segments were dropped in spite of the playlist's type"),
    );
    breaches.unless(
        !has_dropped || new.ended || new.duration() >= new.target() * 3,
        say("segments were dropped, and less than three target durations are left"),
    );
    let dropped = old.numbered().take_while(|it| it.0 < new.media_sequence);
    let count = dropped.filter(|it| it.1.discontinuity).count() as u64;
    let expected = old.discontinuity_sequence.saturating_add(count);
    // Segments that neither version shows may have had some too.
    let has_unseen = new.media_sequence > old.next_sequence();
    breaches.unless(
        new.discontinuity_sequence == expected
            || has_unseen && new.discontinuity_sequence > expected,
        || format!("the discontinuity sequence should be {expected}"),
    );
    for (sequence, before) in old.numbered().filter(|it| it.0 >= new.media_sequence) {
        let is_complete = sequence < old.next_sequence();
        let is_kept = match new.segment(sequence) {
            Some(after) => follows(before, after, is_complete),
            None => before.parts.is_empty(),
        };
        breaches.unless(is_kept, || format!("segment {sequence} has changed"));
    }
    let first_date = |it: &MediaPlaylist| it.segments.first()?.date;
    let moved = first_date(new).zip(first_date(old));
    breaches.unless(
        moved.is_none_or(|(new, old)| new >= old),
        say("the date has moved back"),
    );
    check_date_ranges(date_ranges(old).chain(date_ranges(new)), &mut breaches);
    let (kept, begins) = (date_ranges(new), first_date(new));
    let kept = HashSet::<_>::from_iter(kept.map(|it| &it.id));
    let stated = date_ranges(old).filter_map(|it| Some((&it.id, it.duration?)));
    let stated = HashMap::<_, _>::from_iter(stated);
    for range in date_ranges(old).filter(|it| !kept.contains(&it.id)) {
        let length = stated.get(&range.id).copied().or(range.planned_duration);
        let end = range.start.map(|it| it + length.unwrap_or_default());
        breaches.unless(end.zip(begins).is_none_or(|it| it.0 <= it.1), || {
            format!("the date range {:?} is gone while it lasts", range.id)
        });
    }
    breaches.0
}

/// A segment may gain parts while it grows, and lose all of them when it is complete.
fn follows(before: &Segment, after: &Segment, is_complete: bool) -> bool {
    let dates = before.date.zip(after.date);
    let identity = |it: &Segment| (it.uri.clone(), it.duration, it.byte_range, it.gap);
    before.discontinuity == after.discontinuity
        && (before.map == after.map || after.gap)
        && dates.is_none_or(|it| it.0 == it.1)
        && (!is_complete || identity(before) == identity(after))
        && (after.parts.starts_with(&before.parts)
            || is_complete && before.parts.ends_with(&after.parts)
            || after.parts.is_empty() && !after.uri.is_empty())
}
