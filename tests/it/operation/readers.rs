//! Another program reads the folder while the sink writes it.

use super::assert_intact;
use crate::support::media::{clip, into_sink};
use crate::support::pipeline::Run;
use crate::support::{PATIENCE, published};

#[test]
fn every_mpd_parses_and_every_segment_is_whole_during_a_run_and_at_eos() {
    let dir = tempfile::tempdir().unwrap();
    let run = Run::start(&into_sink(
        &clip(3),
        &format!(
            "location={}/live.mpd segment-duration=500000000 addressing=timeline",
            dir.path().display()
        ),
    ));
    let (start, mut counts) = (std::time::Instant::now(), std::collections::BTreeSet::new());
    while !run.is_eos() {
        assert!(
            run.errors().is_empty() && start.elapsed() < PATIENCE,
            "{:?}",
            run.errors()
        );
        counts.insert(assert_intact(dir.path()));
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    assert!(counts.len() >= 3, "{counts:?}");
    assert_eq!(assert_intact(dir.path()), 12);
    assert!(published::in_folder(dir.path()).unwrap().end().is_some());
}
