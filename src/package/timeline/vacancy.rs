//! Keeps the MPD's promise while a live Period has no tracks, by writing segments on time. After a
//! restart they hold filler, and otherwise nothing.
//!
//! Ending the Period instead would not do: a client that does not poll would have no segment to
//! learn anything from, and dash.js would end.

use super::anchor::LONGEST_BACKLOG;
use super::schedule::FILL_LEAD;
use crate::package::mux::PendingSegment;
use crate::package::publisher::Publisher;
use crate::package::state::Period;
use crate::time::{Nanos, WallTime};

/// A restart that has missed more segments than this within the window leaves a gap.
const MOST_MISSED: i64 = 256;

/// What the next segment would cover, if a live Period is open. Under epoch lock it is left to the twin.
fn next_interval(publisher: &Publisher) -> Option<(Nanos, Nanos)> {
    let period = publisher
        .live_period()
        .filter(|_| !publisher.state().is_locked);
    period.map(Period::next_interval)
}

/// When the next segment must be written.
pub fn fill_time(publisher: &Publisher) -> Option<WallTime> {
    let end = next_interval(publisher)?.1;
    let planned = publisher
        .planned_end()
        .is_some_and(|planned| planned <= end);
    (!planned).then(|| publisher.state().availability_start + end - FILL_LEAD)
}

/// Writes the segments that are due.
pub fn fill(publisher: &mut Publisher, now: WallTime) {
    fill_at_most(LONGEST_BACKLOG, publisher, now);
}

/// Writes the segments that a resumed sink has missed, as far as viewers can still ask for them.
pub fn catch_up(publisher: &mut Publisher, now: WallTime) {
    let Some((stopped, end)) = next_interval(publisher) else {
        return;
    };
    let position = now - publisher.state().availability_start;
    let position = position.min(publisher.planned_end().unwrap_or(Nanos::MAX));
    publisher.skip_expired(position - (end - stopped));
    fill_at_most(MOST_MISSED, publisher, now);
    let outcome = match publisher.live_period() {
        Some(_) => "segments are filled with silence and a still picture until the input goes on",
        None => "that is too long ago for filler, so there is a gap",
    };
    publisher.batch.warn(format!(
        "the last sink has stopped at {stopped}, and it is {position} now; {outcome}"
    ));
}

fn fill_at_most(count: i64, publisher: &mut Publisher, now: WallTime) {
    while let Some((due, interval)) = fill_time(publisher).zip(next_interval(publisher)) {
        if due > now || abandon_if_beyond(count, publisher, interval.1 + (now - due)) {
            break;
        }
        let late = (now - due - FILL_LEAD).max(Nanos::ZERO);
        let segments = publisher.fill(interval, late);
        publisher.release(segments, false, now);
    }
}

/// Fills an open Period up to `end`. The last segments are returned unreleased, so that they can
/// tell what follows.
pub fn fill_to(publisher: &mut Publisher, end: Nanos, now: WallTime) -> Vec<PendingSegment> {
    let mut last = Vec::new();
    abandon_if_beyond(LONGEST_BACKLOG, publisher, end);
    while let Some((from, to)) = next_interval(publisher).filter(|it| it.0 < end) {
        publisher.release(last, false, now);
        last = publisher.fill((from, to.min(end)), Nanos::ZERO);
    }
    last
}

/// The same, and closes the Period there.
pub fn fill_and_close(publisher: &mut Publisher, end: Nanos, now: WallTime) -> Vec<PendingSegment> {
    let last = fill_to(publisher, end, now);
    if publisher.live_period().is_some() {
        publisher.edit_period(|period| period.close(end));
    }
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

/// Interrupts the Period if more than `count` segments are missing up to `time`.
fn abandon_if_beyond(count: i64, publisher: &mut Publisher, time: Nanos) -> bool {
    let is_beyond = |it: &Period| time - it.reached > it.segment_duration.nanos() * count;
    let beyond = publisher.live_period().is_some_and(is_beyond);
    if beyond {
        publisher.edit_period(Period::interrupt);
    }
    beyond
}
