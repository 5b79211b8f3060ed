//! The real packager and the real player together, on virtual time.

mod audience;
mod heap;
mod origin;
mod week;

use audience::{Mode, simulate};

use crate::support::studio::secs;

const VIEWERS: usize = 40;

#[test]
fn with_server_events_a_viewer_asks_once_and_then_once_for_each_change() {
    let result = simulate(Mode::ServerEvents, secs(1200), VIEWERS);
    assert_eq!(
        result.requests(),
        result.viewers + result.changes_while_watching
    );
    assert!(result.changes_while_watching > result.viewers);
    assert_eq!((result.missed_changes, result.not_found), (0, 0));
    assert!(result.end_delays.iter().all(|&delay| delay < secs(3)));
}

#[test]
fn with_the_mpd_in_the_segments_a_viewer_asks_only_once() {
    let result = simulate(Mode::InBand, secs(1200), VIEWERS);
    assert_eq!(result.requests(), result.viewers);
    assert!(result.changes_while_watching > result.viewers);
    assert_eq!((result.missed_changes, result.not_found), (0, 0));
}

#[test]
fn polling_costs_a_request_every_update_period() {
    let result = simulate(Mode::Polling, secs(1200), VIEWERS / 4);
    let periods = result.watched.secs() as usize / 2;
    assert!(
        result.requests().abs_diff(periods) < periods / 20,
        "{} for {periods}",
        result.requests()
    );
    assert_eq!(result.missed_changes, 0);
}

#[test]
fn the_window_spreads_its_requests_evenly_and_misses_no_change() {
    let result = simulate(Mode::Window, secs(1200), VIEWERS * 2);
    assert_eq!(result.missed_changes, 0);
    assert!(result.requests() * 20 < result.watched.secs() as usize / 2);
    let total: usize = result.window_quarters.iter().sum();
    assert!(total > 200, "{total}");
    for quarter in result.window_quarters {
        assert!(
            (total * 17 / 100..total * 33 / 100).contains(&quarter),
            "{:?}",
            result.window_quarters
        );
    }
}
