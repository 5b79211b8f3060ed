//! Keeps the MPD's promise while a live Period has no tracks, by writing empty segments on time.
//!
//! Ending the Period instead would not do: a client that does not poll would have no segment to
//! learn anything from, and dash.js would end.

use super::policy::LONGEST_BACKLOG;
use super::schedule::FILL_LEAD;
use crate::package::mux::PendingSegment;
use crate::package::publisher::Publisher;
use crate::package::state::Period;
use crate::time::{Nanos, WallTime};

/// What the next segment would cover, if a live Period is open.
fn next_interval(publisher: &Publisher) -> Option<(Nanos, Nanos)> {
    publisher.live_period().map(Period::next_interval)
}

/// When the next empty segment must be written.
pub fn fill_time(publisher: &Publisher) -> Option<WallTime> {
    let end = next_interval(publisher)?.1;
    let planned = publisher
        .planned_end()
        .is_some_and(|planned| planned <= end);
    (!planned).then(|| publisher.state().availability_start + end - FILL_LEAD)
}

/// Writes the empty segments that are due.
pub fn fill(publisher: &mut Publisher, now: WallTime) {
    while let Some((due, interval)) = fill_time(publisher).zip(next_interval(publisher)) {
        if due > now || abandon_if_beyond(publisher, interval.1 + (now - due)) {
            break;
        }
        let late = (now - due - FILL_LEAD).max(Nanos::ZERO);
        let segments = publisher.finish_segments(&[], interval, late);
        publisher.release(segments, false, now);
    }
}

/// Fills an open Period up to `end`, and closes it. The last segments are returned unreleased, so
/// that they can tell what follows.
pub fn fill_and_close(publisher: &mut Publisher, end: Nanos, now: WallTime) -> Vec<PendingSegment> {
    let mut last = Vec::new();
    if next_interval(publisher).is_none() || abandon_if_beyond(publisher, end) {
        return last;
    }
    while let Some((from, to)) = next_interval(publisher).filter(|it| it.0 < end) {
        publisher.release(last, false, now);
        last = publisher.finish_segments(&[], (from, to.min(end)), Nanos::ZERO);
    }
    publisher.edit_period(|period| period.close(end));
    last
}

/// Fills and closes an open Period because the presentation ends: at the planned time if that
/// has come, or else with one more segment to carry the news.
pub fn fill_to_the_end(publisher: &mut Publisher, now: WallTime) -> Vec<PendingSegment> {
    let (position, reached) = (
        now - publisher.state().availability_start,
        publisher.state().reached(),
    );
    let planned = publisher
        .planned_end()
        .filter(|&end| end <= position + FILL_LEAD);
    let end = planned.or(next_interval(publisher).map(|it| it.0 + Nanos::MILLISECOND));
    end.map_or_else(Vec::new, |end| {
        fill_and_close(publisher, end.max(reached), now)
    })
}

fn abandon_if_beyond(publisher: &mut Publisher, time: Nanos) -> bool {
    let is_beyond = |it: &Period| time - it.reached > it.segment_duration.nanos() * LONGEST_BACKLOG;
    let beyond = publisher.live_period().is_some_and(is_beyond);
    if beyond {
        publisher.edit_period(Period::interrupt);
    }
    beyond
}
