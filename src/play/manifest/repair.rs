//! Restates what an MPD means but does not say, before it is put in force.

use super::listing::main_sets;
use crate::mpd::{
    Interval, MAX_URL_BYTES, Mpd, Period, SegmentInfo, SegmentKind, SegmentTimeline, TimelineEntry,
};
use crate::play::compat::lacks_offset;
use crate::play::outbox::Outbox;
use crate::time::{Nanos, Timescale, WallTime};

/// The last segment of a Period may overshoot it by this.
const LONG_SEGMENT: Nanos = Nanos::from_secs(10);
/// A timeline that is this far ahead of the clock, and of its Period's start, is on another base.
const EARLY: Nanos = Nanos::from_secs(4);

/// A Period is known by its id, or else by its start.
type PeriodKey = Result<String, Nanos>;

#[derive(Debug, Default)]
pub struct Repairs {
    /// What each Period's `presentationTimeOffset` was found to lack, sorted. That is judged once,
    /// since it cannot be told any more when the oldest segments have expired.
    lacking: Vec<(PeriodKey, Nanos)>,
}

/// A Period's place in its MPD.
#[derive(Clone, Copy)]
struct Setting {
    span: Interval,
    /// The live edge. `None` on demand.
    edge: Option<Nanos>,
    is_first: bool,
    is_last: bool,
}

impl Repairs {
    pub fn apply(&mut self, mpd: &mut Mpd, now: WallTime, out: &mut Outbox) {
        let edge = mpd
            .availability_start_time
            .filter(|_| mpd.dynamic)
            .map(|start| now - start);
        forget_zero_depth(&mut mpd.time_shift_buffer_depth, edge.is_some(), out);
        let (spans, known) = (mpd.period_spans(), std::mem::take(&mut self.lacking));
        for (index, (period, span)) in mpd.periods.iter_mut().zip(&spans).enumerate() {
            let Some(span) = span.filter(|_| has_usable_names(period)) else {
                continue;
            };
            let setting = Setting {
                span,
                edge,
                is_first: index == 0,
                is_last: index + 1 == spans.len(),
            };
            for_each_level(period, |own, whole| restate_level(own, whole, setting, out));
            slide_lists(period, setting, out);
            let key = period.id.clone().ok_or(span.start);
            let before = known
                .binary_search_by(|it| it.0.cmp(&key))
                .ok()
                .map(|at| known[at].1);
            let before = before.filter(|&it| edge.is_some() || it > Nanos::ZERO);
            if let Some(lack) = before.or_else(|| lacking_offset(period, setting)) {
                raise_offset(period, lack, out);
                self.lacking.push((key, lack));
            }
        }
        self.lacking.sort();
    }
}

fn forget_zero_depth(depth: &mut Option<Nanos>, is_live: bool, out: &mut Outbox) {
    if depth.take_if(|it| is_live && *it == Nanos::ZERO).is_some() {
        out.warn_once("timeShiftBufferDepth is zero, and is taken as not stated".into());
    }
}

fn scale(info: &SegmentInfo) -> Timescale {
    info.timescale.unwrap_or(Timescale::SECONDS)
}

fn nanos(info: &SegmentInfo, ticks: u64) -> Nanos {
    scale(info).unsigned_nanos(ticks)
}

/// Visits each SegmentBase, SegmentList or SegmentTemplate, together with all that it inherits.
fn for_each_level(period: &mut Period, mut visit: impl FnMut(&mut SegmentInfo, &SegmentInfo)) {
    let mut level = |own: &mut Option<SegmentInfo>, outer: &SegmentInfo| {
        let Some(own) = own else { return outer.clone() };
        let whole = own.inherit(outer);
        visit(own, &whole);
        whole
    };
    let top = level(&mut period.segments, &SegmentInfo::default());
    for set in &mut period.adaptation_sets {
        let middle = level(&mut set.segments, &top);
        for representation in set
            .representations
            .iter_mut()
            .filter(|it| it.segments.is_some())
        {
            level(&mut representation.segments, &middle);
        }
    }
}

/// Whether no URL is too long to be used. Such a one would be copied for each Representation.
fn has_usable_names(period: &Period) -> bool {
    let sets = period.adaptation_sets.iter();
    let below = sets.flat_map(|set| {
        set.representations
            .iter()
            .map(|it| &it.segments)
            .chain([&set.segments])
    });
    below.chain([&period.segments]).flatten().all(|it| {
        let parts = [&it.initialization_url, &it.representation_index]
            .into_iter()
            .flatten();
        let names = parts
            .map(|it| &it.url)
            .chain([&it.media, &it.initialization]);
        names.flatten().all(|it| it.len() <= MAX_URL_BYTES)
    })
}

/// Lets `amend` state something more for each Representation, given all that it inherits.
fn amend_each<T>(
    period: &mut Period,
    mut amend: impl FnMut(&SegmentInfo) -> Option<T>,
    field: fn(&mut SegmentInfo) -> &mut Option<T>,
) {
    for set in 0..period.adaptation_sets.len() {
        for index in 0..period.adaptation_sets[set].representations.len() {
            let sets = &period.adaptation_sets;
            let whole = period.segment_info(&sets[set], &sets[set].representations[index]);
            if let Some(value) = amend(&whole) {
                let own = &mut period.adaptation_sets[set].representations[index].segments;
                let kind = whole.kind;
                *field(own.get_or_insert(SegmentInfo {
                    kind,
                    ..SegmentInfo::default()
                })) = Some(value);
            }
        }
    }
}

fn restate_level(own: &mut SegmentInfo, whole: &SegmentInfo, setting: Setting, out: &mut Outbox) {
    forget_zero_depth(
        &mut own.time_shift_buffer_depth,
        setting.edge.is_some(),
        out,
    );
    let Some(timeline) = &mut own.timeline else {
        return;
    };
    if let Some(offset) = meant_start(timeline, whole, setting) {
        let mut entries = timeline.entries().to_vec();
        entries
            .iter_mut()
            .take(1)
            .for_each(|it| it.t = Some(offset));
        *timeline = SegmentTimeline::new(entries);
        out.warn_once("a SegmentTimeline has no first S@t, and is taken to begin at its presentationTimeOffset".into());
    }
    // Where the times are the segments' names, they have to stay.
    let is_untimed = whole.kind == SegmentKind::List
        || whole.media.as_ref().is_some_and(|it| !it.contains("$Time"));
    if let Some(entries) = is_untimed
        .then(|| without_resets(timeline.entries()))
        .flatten()
    {
        *timeline = SegmentTimeline::new(entries);
        out.warn_once("a SegmentTimeline steps back, as after a reset of the encoder, and is played in the order listed".into());
    }
    let end = timeline
        .extent()
        .and_then(|it| it.1)
        .zip(whole.presentation_time_offset);
    if end.is_some_and(|(end, offset)| nanos(whole, offset.saturating_sub(end)) > LONG_SEGMENT) {
        own.presentation_time_offset = Some(0);
        out.warn_once("a SegmentTimeline ends long before its presentationTimeOffset, which is therefore ignored".into());
    }
}

/// A first `S` without `t` is at zero (ISO/IEC 23009-1, 5.3.9.6), but some mean the offset by it.
fn meant_start(timeline: &SegmentTimeline, whole: &SegmentInfo, setting: Setting) -> Option<u64> {
    let first = timeline.entries().first().filter(|it| it.t.is_none())?;
    let offset = whole.presentation_time_offset.filter(|&it| it >= first.d)?;
    let listed = nanos(whole, timeline.extent()?.1?);
    // A timeline that serves several Periods reaches the end of each when it is read from zero.
    let Interval { start, end } = setting.span;
    let reaches_end = end
        .is_some_and(|end| listed - nanos(whole, offset) + nanos(whole, first.d) / 2 > end - start);
    let has_later_times = timeline
        .entries()
        .iter()
        .any(|it| it.t.is_some_and(|it| it < offset));
    (!reaches_end && !has_later_times).then_some(offset)
}

/// The entries with each step back by more than a segment closed up. `None` if there is none.
fn without_resets(entries: &[TimelineEntry]) -> Option<Vec<TimelineEntry>> {
    let (mut end, mut last, mut lift) = (0u64, 0, 0);
    let mut lifted = Vec::with_capacity(entries.len());
    for entry in entries {
        let mut time = entry.t.map_or(end, |it| it.saturating_add(lift));
        if entry.n.is_none() && time.saturating_add(last) < end {
            (lift, time) = (lift.saturating_add(end - time), end);
        }
        let count = u64::try_from(entry.r).ok()?.saturating_add(1);
        (end, last) = (time.saturating_add(entry.d.saturating_mul(count)), entry.d);
        lifted.push(TimelineEntry {
            t: Some(time),
            ..*entry
        });
    }
    (lift > 0).then_some(lifted)
}

/// The first entry of a live SegmentList with `@duration` is at its Period's start, or where its
/// number puts it. Packagers do both, and the reading that ends nearer the live edge is right.
fn slide_lists(period: &mut Period, setting: Setting, out: &mut Outbox) {
    let Some(edge) = setting.edge else { return };
    let due = edge.min(setting.span.end.unwrap_or(Nanos::MAX)) - setting.span.start;
    amend_each(
        period,
        |info| {
            let duration = info
                .duration
                .filter(|_| info.kind == SegmentKind::List && info.timeline.is_none())?;
            let gone = info.start_number?.checked_sub(1)?.saturating_mul(duration);
            let listed = nanos(info, duration.saturating_mul(info.urls.len() as u64));
            let slides = due - listed > nanos(info, gone) / 2;
            // The addressing takes a list to slide unless it has an offset.
            let has_offset = info.presentation_time_offset.is_some_and(|it| it > 0);
            let gone = i64::try_from(gone)
                .ok()
                .filter(|&it| it > 0 && slides == has_offset)?;
            if slides {
                out.warn_once("a SegmentList slides while its presentationTimeOffset stays, so its entries are placed by their numbers".into());
            }
            let delta =
                info.ept_delta
                    .unwrap_or(0)
                    .saturating_add(if slides { gone } else { -gone });
            Some(delta)
        },
        |it| &mut it.ept_delta,
    );
}

/// Where a timeline begins and ends, from its Period's start.
fn extent(info: &SegmentInfo) -> Option<(Nanos, Option<Nanos>)> {
    let (first, end) = info
        .timeline
        .as_ref()
        .filter(|_| info.kind != SegmentKind::Base)?
        .extent()?;
    let since_start = |time: u64| {
        nanos(
            info,
            time.saturating_sub(info.presentation_time_offset.unwrap_or(0)),
        )
    };
    Some((since_start(first), end.map(since_start)))
}

/// What has to be added to the Period's offsets for its timelines to fit it. The amount is the same
/// for all tracks, so that they stay in sync. `None` while it lists nothing.
fn lacking_offset(period: &Period, setting: Setting) -> Option<Nanos> {
    let extents = main_sets(&period.adaptation_sets)
        .filter_map(|(_, set)| extent(&period.segment_info(set, set.representations.first()?)));
    let (late, end) = extents.min()?;
    let Interval {
        start,
        end: period_end,
    } = setting.span;
    // The oldest Period of a live MPD begins late anyway, once segments have expired.
    let is_expiring = setting.is_first && setting.edge.is_some();
    let lack = match (period_end.map(|it| it - start), setting.edge) {
        (Some(length), _) => {
            let over = end.map_or(late * (late >= length).into(), |end| end - length);
            match is_expiring {
                false => late * lacks_offset(late, over).into(),
                true if over <= LONG_SEGMENT => Nanos::ZERO,
                true if setting.is_last => late,
                true => late.min(over),
            }
        }
        (None, Some(edge)) if !is_expiring => {
            late * (late > EARLY && start + end.unwrap_or(late) > edge + EARLY).into()
        }
        _ => Nanos::ZERO,
    };
    Some(lack)
}

fn raise_offset(period: &mut Period, lack: Nanos, out: &mut Outbox) {
    if lack == Nanos::ZERO {
        return;
    }
    amend_each(
        period,
        |info| {
            // Subtitles may well count from zero.
            extent(info)
                .filter(|&(late, end)| late >= lack / 2 && end.is_none_or(|end| end > lack))?;
            let text = format!(
                "a Period's timeline begins {lack} after the Period, so its presentationTimeOffset is taken to be missing"
            );
            out.warn_once_of("a missing offset", text);
            let offset = info
                .presentation_time_offset
                .unwrap_or(0)
                .saturating_add_signed(scale(info).floor(lack));
            Some(offset)
        },
        |it| &mut it.presentation_time_offset,
    );
}
