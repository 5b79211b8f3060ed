//! The built-in origin at the live edge, and at its limits.

use std::io::{ErrorKind, Read};
use std::time::Duration;

use tempfile::tempdir;

use super::*;
use crate::support::{PATIENCE, skipped, wait_until};

/// An origin that a slow machine cannot make give up on a viewer.
pub fn patient(folder: &Path) -> StoreConfig {
    let mut config = listening(in_folder(folder));
    config.origin_limits.hold = PATIENCE;
    config.origin_limits.idle = PATIENCE;
    config
}

#[track_caller]
pub fn assert_unanswered(viewer: &mut Connection) {
    let stream = viewer.0.get_ref();
    stream
        .set_read_timeout(Some(Duration::from_millis(200)))
        .unwrap();
    assert_eq!(
        stream.peek(&mut [0]).unwrap_err().kind(),
        ErrorKind::WouldBlock
    );
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
}

#[test]
fn a_request_for_what_comes_next_is_held_until_it_comes_or_is_withdrawn() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(patient(dir.path()));
    rig.run([Output::Expect(segment(1)), Output::Expect(segment(2))]);
    let mut viewers = ["/live.mpd", "/v/t-1.m4s", "/v/t-2.m4s"].map(|target| rig.viewer(target));
    viewers.iter_mut().for_each(assert_unanswered);
    assert_eq!(rig.get("/v/t-3.m4s", &[]).status, 404);

    rig.run([put(segment(1), "media"), mpd("mpd", START), delete(2)]);
    let answers = viewers.map(|mut viewer| viewer.response().unwrap().text());
    assert_eq!(answers, ["mpd", "media", "404 Not Found\n"]);
}

#[test]
fn a_request_is_not_held_for_ever() {
    let dir = tempdir().unwrap();
    let mut config = patient(dir.path());
    config.origin_limits.hold = Duration::ZERO;
    config.segment_duration = Nanos::from_millis(50);
    assert_eq!(Rig::open(config).get("/live.mpd", &[]).status, 404);
}

#[test]
fn whoever_gets_a_segment_finds_the_mpd_of_its_batch() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(patient(dir.path()));
    rig.run([Output::Expect(segment(1))]);
    for number in 1..=50 {
        let mut viewer = rig.viewer(&format!("/v/t-{number}.m4s"));
        // Sent ahead, so that it is answered the moment the segment has been.
        viewer.get("/live.mpd").unwrap();
        let filler = (0..20).map(|n| put(segment(1000 + n), "keeps the two apart"));
        let rest = [
            mpd(&number.to_string(), START),
            Output::Expect(segment(number + 1)),
        ];
        rig.run(
            [put(segment(number), "media")]
                .into_iter()
                .chain(filler)
                .chain(rest),
        );
        assert_eq!(viewer.response().unwrap().text(), "media");
        assert_eq!(viewer.response().unwrap().text(), number.to_string());
    }
}

#[test]
fn a_growing_segment_is_sent_chunk_by_chunk_and_a_given_up_one_is_cut() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(patient(dir.path()));
    rig.run([append(1, "one", false), append(2, "doomed", false)]);
    let [mut early, mut unlucky] = ["/v/t-1.m4s", "/v/t-2.m4s"].map(|target| rig.viewer(target));
    assert!(early.head().unwrap().headers.is_chunked());
    assert_eq!(early.chunk().unwrap(), b"one");
    rig.run([append(1, "", false), append(1, "two", false)]);
    assert_eq!(early.chunk().unwrap(), b"two");
    let mut late = rig.viewer("/v/t-1.m4s");
    rig.run([append(1, "three", true)]);
    assert_eq!(
        [early.chunk().unwrap(), early.chunk().unwrap()],
        [&b"three"[..], b""]
    );
    assert_eq!(late.response().unwrap().text(), "onetwothree");
    assert_eq!(
        rig.get("/v/t-1.m4s", &[]).header("content-length"),
        Some("11")
    );

    unlucky.head().unwrap();
    assert_eq!(unlucky.chunk().unwrap(), b"doomed");
    rig.run([delete(2)]);
    assert!(unlucky.chunk().is_err());
}

#[test]
fn a_thousand_viewers_get_every_chunk_of_one_copy() {
    let limits = std::fs::read_to_string("/proc/self/limits").unwrap_or_default();
    let line = limits
        .lines()
        .find(|line| line.starts_with("Max open files"));
    if line.and_then(|line| line.split_whitespace().nth(3)?.parse().ok()) < Some(4096) {
        return skipped("it needs ulimit -n 4096");
    }
    let dir = tempdir().unwrap();
    let rig = Rig::open(patient(dir.path()));
    rig.run([Output::Expect(segment(1))]);
    let mut viewers: Vec<_> = (0..1000).map(|_| rig.viewer("/v/t-1.m4s")).collect();
    for index in 0..3 {
        let chunk = noise(index, 4000);
        rig.run([append(1, &chunk, false)]);
        for viewer in &mut viewers {
            assert!(index > 0 || viewer.head().unwrap().status == 200);
            assert!(viewer.chunk().unwrap() == chunk);
        }
    }
    rig.run([append(1, "", true)]);
    assert!(
        viewers
            .iter_mut()
            .all(|viewer| viewer.chunk().unwrap().is_empty())
    );
    assert_eq!(
        (rig.stats().connections, rig.stats().cached_bytes),
        (1000, 12_000)
    );
    drop(viewers);
    wait_until("the connections close", || rig.stats().connections == 0);
}

/// More than the system's socket buffers take.
const HUGE: usize = 24 << 20;

#[test]
fn a_viewer_who_does_not_read_holds_nobody_up() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(patient(dir.path()));
    rig.run([append(1, vec![1; HUGE], false)]);
    let [mut slow, mut fast] = [0, 1].map(|_| rig.viewer("/v/t-1.m4s"));
    slow.head().unwrap();
    rig.run([append(1, "end", true)]);
    assert_eq!(fast.response().unwrap().body.len(), HUGE + 3);
    assert_eq!(slow.chunk().unwrap().len(), HUGE);
}

#[test]
fn idle_silent_and_stalled_connections_are_closed() {
    let dir = tempdir().unwrap();
    let mut config = patient(dir.path());
    config.origin_limits.idle = Duration::from_secs(1);
    let rig = Rig::open(config);
    rig.run([put(segment(1), vec![1; HUGE])]);
    let mut silent = Connection::open(rig.origin_address().unwrap()).unwrap();
    let (mut idle, mut stalled) = (rig.viewer("/time"), rig.viewer("/v/t-1.m4s"));
    for viewer in [&mut silent, &mut idle] {
        viewer.0.read_to_end(&mut Vec::new()).unwrap();
    }
    wait_until("the connections close", || rig.stats().connections == 0);
    assert!(stalled.response().is_err());
}

#[test]
fn past_its_limits_the_origin_refuses_and_goes_on_serving() {
    let dir = tempdir().unwrap();
    let mut config = patient(dir.path());
    config.origin_limits.connections = 2;
    let rig = Rig::open(config);
    let mut admitted = [0, 1].map(|_| rig.viewer("/time"));
    assert!(
        admitted
            .iter_mut()
            .all(|viewer| viewer.response().unwrap().status == 200)
    );
    for _ in 0..3 {
        let refusal = Connection::open(rig.origin_address().unwrap())
            .unwrap()
            .response()
            .unwrap();
        assert_eq!(
            (refusal.status, refusal.header("retry-after")),
            (503, Some("1"))
        );
    }
    assert_eq!(
        (
            rig.stats().refused_connections,
            rig.warnings_with("2 connections")
        ),
        (3, 1)
    );

    for (viewer, (size, status)) in admitted.iter_mut().zip([(15_000, 200), (17_000, 431)]) {
        viewer
            .request("GET", "/time", &[("Cookie", &"c".repeat(size))], b"")
            .unwrap();
        assert_eq!(viewer.response().unwrap().status, status);
    }
    wait_until("a place is free", || {
        rig.viewer("/time")
            .response()
            .is_ok_and(|r| r.status == 200)
    });
}
