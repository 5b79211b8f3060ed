//! Where the streams begin: at a join, a seek, or a rejoin.

use std::sync::Arc;

use super::demux::Recipients;
use super::manifest::Timeline;
use super::stream::Stream;
use crate::media::MediaKind;
use crate::play::stream::Representation;
use crate::time::Nanos;

/// A segment longer than this is a whole file, and its start is no place to snap to.
const LONGEST_SNAP: Nanos = Nanos::from_secs(30);
/// The delay where the MPD states none: for chunks, and for `is-live` on demand.
const SHORT_DELAY: Nanos = Nanos::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seek {
    pub position: Nanos,
    pub stop: Option<Nanos>,
    /// Go to a segment's start, so that the first frame is a keyframe.
    pub snap: Option<Snap>,
    /// The queues have been emptied, and running time starts again from zero.
    pub flush: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Snap {
    Before,
    After,
    Nearest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// At the live edge, or at the beginning if there is none.
    Join,
    Beginning,
    Seek(Seek),
    /// At the live edge again. With `afresh`, on a timeline that has nothing to do with the last.
    Rejoin {
        afresh: bool,
    },
}

impl Start {
    /// Whether the streams forget what they have delivered.
    pub fn is_afresh(self) -> bool {
        !matches!(self, Self::Rejoin { .. })
    }
}

/// Lists the streams of the first Period that has any. If there is none to come, that is an error.
pub fn find_streams(to: &mut Recipients) -> bool {
    let (timeline, streams) = (&*to.timeline, &mut to.catalog.streams);
    let first = period_near(timeline, timeline.edge()).filter(|_| timeline.is_dynamic());
    let mut skipped = Vec::new();
    for period in timeline.mpd().periods.iter().skip(first.unwrap_or(0)) {
        skipped.extend(streams.absorb(period));
        // Subtitles are of no use without the film that was skipped.
        let list = streams.list();
        if list
            .iter()
            .any(|it| it.kind != MediaKind::Text || skipped.is_empty())
        {
            skipped.into_iter().for_each(|text| to.out.warn_once(text));
            return true;
        }
    }
    if !skipped.is_empty() || !timeline.refresh.can_change() {
        skipped.truncate(8);
        let why = if skipped.is_empty() {
            "it has no Representation".into()
        } else {
            skipped.join("; ")
        };
        to.out.fail(timeline.unplayable(why));
    }
    false
}

/// The Period that holds a position, or the next, or else the last.
fn period_near(timeline: &Timeline, position: Nanos) -> Option<usize> {
    let presentation = &timeline.presentation;
    let last =
        || (0..presentation.mpd().periods.len()).rfind(|&it| presentation.span(it).is_some());
    presentation
        .period_at(position - timeline.shift)
        .or_else(last)
}

/// A Representation of the leading stream around a position.
fn leading(to: &mut Recipients, position: Nanos) -> Option<Arc<Representation>> {
    let period = period_near(to.timeline, position).filter(|_| !to.streams.is_empty())?;
    let index = to.streams.iter().position(Stream::is_driving).unwrap_or(0);
    to.streams[index].position.move_to(period, position);
    to.planner(index, None).enter_period();
    let reps = to.streams[index].position.reps();
    reps.iter()
        .find(|it| it.index_key.is_none())
        .or(reps.first())
        .cloned()
}

/// The distance from the live edge that the MPD states, or that the segments call for.
pub fn delay(to: &mut Recipients) -> Nanos {
    let edge = to.timeline.edge();
    let Some(rep) = leading(to, edge).filter(|_| to.timeline.is_dynamic()) else {
        return SHORT_DELAY;
    };
    let timeline = &to.timeline;
    let (mpd, addressing) = (timeline.mpd(), &rep.addressing);
    let segment = addressing
        .at(edge - timeline.shift)
        .or_else(|| addressing.last());
    let length = |it: crate::mpd::Segment| it.end - it.start;
    let duration =
        segment.map(|it| length(it).max(addressing.previous(&it).map_or(Nanos::ZERO, length)));
    let duration = duration
        .or(mpd.max_segment_duration)
        .unwrap_or(SHORT_DELAY)
        .min(LONGEST_SNAP);
    let services = mpd
        .periods
        .last()
        .into_iter()
        .flat_map(|it| &it.service_descriptions)
        .chain(&mpd.service_descriptions);
    let stated = services
        .filter_map(|it| it.latency?.target)
        .next()
        .or(mpd.suggested_presentation_delay);
    let delay = match (rep.is_chunked(), stated) {
        (true, stated) => stated.unwrap_or(SHORT_DELAY),
        // One segment passes before it exists, and there must be time to fetch it.
        (false, Some(stated)) => stated.max(duration * 2),
        (false, None) => mpd.min_buffer_time.max(duration * 3),
    };
    // A broadcast segment is sent only when it is whole, and a silence takes time to notice.
    let is_routed = to.out.network.router.is_some();
    let least = is_routed.then(|| duration * 2 + Nanos::SECOND);
    let delay = delay.max(least.unwrap_or_default());
    addressing
        .time_shift_depth()
        .map_or(delay, |depth| delay.min(depth.max(duration * 2)))
}

/// The start of the segment that is the delay behind the edge, or of the nearest that exists.
pub fn live_position(to: &mut Recipients) -> Nanos {
    let wanted = (to.timeline.edge() - to.timeline.delay).max(to.timeline.range().0);
    let Some(rep) = leading(to, wanted) else {
        return wanted;
    };
    let (addressing, shift) = (&rep.addressing, to.timeline.shift);
    let newest = addressing
        .available(to.timeline.clock.earliest())
        .map_or(Nanos::MAX, |it| it.1.start);
    let segment = addressing.at(newest.min(wanted - shift));
    segment
        .filter(|it| it.end - it.start <= LONGEST_SNAP)
        .map_or(wanted, |it| it.start + shift)
}

/// A broadcast is joined with a segment that was sent after listening began.
pub fn router_lets_start(to: &mut Recipients) -> bool {
    if to.out.network.router.is_none() {
        return true;
    }
    let (position, shift) = (live_position(to), to.timeline.shift);
    let segment = leading(to, position).and_then(|it| it.addressing.at(position - shift));
    let end = segment.map_or(position, |it| it.end + shift);
    let (now, available_for) = (to.out.now(), to.timeline.edge() - end);
    let router = to.out.network.router.as_mut();
    to.timeline.end().is_some_and(|last| last <= end)
        || router.is_some_and(|it| it.may_start(now, available_for))
}

pub fn seek_position(to: &mut Recipients, seek: Seek) -> Nanos {
    let (first, last) = to.timeline.range();
    let position = seek.position.min(last.unwrap_or(Nanos::MAX)).max(first);
    let rep = seek
        .snap
        .and_then(|_| leading(to, position))
        .filter(|it| it.index_key.is_none());
    let shift = to.timeline.shift;
    let segment = rep.and_then(|it| it.addressing.at(position - shift));
    let Some(segment) = segment.filter(|it| it.end - it.start <= LONGEST_SNAP) else {
        return position;
    };
    let before = (segment.start + shift).max(Nanos::ZERO);
    let after = segment.end + shift;
    let has_after = position > before && last.is_none_or(|last| after < last);
    match seek.snap {
        Some(Snap::After) if has_after => after,
        Some(Snap::Nearest) if has_after && after - position < position - before => after,
        _ => before,
    }
}
