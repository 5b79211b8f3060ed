//! Whatever befalls the input and the sink, each playlist follows from the one before it.

use std::collections::HashMap;
use std::io::Write;

use fastrand::Rng;
use gstlivedash::package::AdMarkers;

use super::*;
use crate::support::browser::node;
use crate::support::process::Process;
use crate::support::splices::splice_insert;
use crate::support::{repository, seeds, tool};

fn pick<T: Clone>(random: &mut Rng, all: &[T]) -> T {
    all[random.usize(..all.len())].clone()
}

fn any_config(random: &mut Rng) -> Config {
    let config = Config {
        time_shift_depth: pick(random, &[None, Some(secs(4)), Some(secs(14))]),
        ad_markers: pick(
            random,
            &[AdMarkers::Emsg, AdMarkers::Manifest, AdMarkers::Periods],
        ),
        ..hls(keeping())
    };
    let addressing = Addressing::Timeline;
    let listing = Config {
        addressing,
        ..config.clone()
    };
    pick(random, &[low_latency(config.clone()), config, listing])
}

/// Video and audio that arrive from `start` to `end`, with a fault every few seconds.
fn faulty_input(random: &mut Rng, video: &Video, start: Nanos, end: Nanos) -> [Feed; 2] {
    let mut feeds = [Feed::of([]), Feed::of([])];
    let (mut at, mut shift, mut late, mut video) = (Nanos::ZERO, Nanos::ZERO, start, video.clone());
    let gop = Nanos::SECOND.scale(video.gops[0] * i64::from(video.rate.1), video.rate.0.into());
    let pace = pick(random, &[100, 100, 97, 103]);
    while at + late < end {
        let to = at + gop * random.i64(2..7);
        let hole = at + millis(random.i64(500..4000));
        let hole = (
            hole,
            (hole + millis(random.i64(100..5000))).min(to - millis(300)),
        );
        let mut loses = [false; 2];
        match random.u8(..8) {
            0 => loses = [true, true],
            1 => loses[0] = true,
            2 => loses[1] = true,
            3 => video.height += 90,
            4 => shift = millis(random.i64(-100_000..100_000)),
            5 => late += millis(random.i64(300..6000)),
            _ => {}
        }
        let mut pieces = [video.clone().feed(at, to), Audio(48_000).feed(at, to)]
            .into_iter()
            .zip(loses);
        feeds = feeds.map(|feed| {
            let (piece, loses) = pieces.next().unwrap();
            let piece = if loses {
                piece.losing(hole.0, hole.1)
            } else {
                piece
            };
            let piece = piece.arriving(move |it| it.scale(pace, 100) + late);
            feed.then(piece.stamped(move |it| it + shift))
        });
        at = to;
    }
    feeds
}

fn run(seed: u64) -> Store {
    let random = &mut Rng::with_seed(seed);
    let config = any_config(random);
    let (rate, gop) = pick(
        random,
        &[((25, 1), 50), ((30, 1), 30), ((30_000, 1001), 60)],
    );
    let video = Video {
        rate,
        b_frames: pick(random, &[0, 3]),
        ..Video::with_gops(&[gop])
    };
    let (mut store, mut start) = (Store::default(), Nanos::ZERO);
    for is_last in (0..random.u8(1..4)).rev().map(|left| left == 0) {
        let end = start + millis(random.i64(12_000..50_000));
        let [pictures, sound] = faulty_input(random, &video, start, end);
        let mut studio = Studio::at(config.clone(), store, T0 + start);
        for (id, feed) in [("v", pictures), ("a", sound), ("t", cues(&[(3, "three")]))] {
            if id != "t" || random.bool() {
                studio = studio.with(id, if is_last { feed.ended() } else { feed });
            }
        }
        for event in 0..random.u8(..4) {
            studio.run_until((studio.now - T0 + millis(random.i64(1000..12_000))).min(end));
            let time =
                studio.packager.newest().unwrap_or_default() + millis(random.i64(-3000..6000));
            let length = random.bool().then(|| random.u64(2..20));
            insert_splice(&mut studio, time, &splice_insert(event / 2, length));
        }
        studio.run_until(end);
        store = if is_last { studio.run() } else { studio }.store;
        start = end
            + pick(
                random,
                &[millis(300), secs(3), secs(9), secs(45), secs(600)],
            );
    }
    store
}

/// After it has left the playlist, a segment stays for its own duration and that of the playlist.
/// Only a playlist that no sink has written for that long may lose its segments with its update.
fn assert_segments_outlast_their_listing(store: &Store) {
    for (path, versions) in store.playlists.iter().filter(|it| it.0.contains('/')) {
        let mut needed = HashMap::new();
        for pair in versions.windows(2) {
            let (playlist, replaced) = (media_playlist(&pair[0].1), pair[1].0);
            let since = if store.starts.contains(&replaced) {
                pair[0].0
            } else {
                replaced
            };
            for segment in playlist.segments.iter().filter(|it| !it.gap) {
                needed.insert(
                    segment.uri.clone(),
                    since + segment.duration + playlist.duration(),
                );
            }
        }
        for (uri, until) in needed {
            let deleted = store.deleted.get(&beside(path, &uri));
            assert!(
                deleted.is_none_or(|&it| it >= until),
                "{uri}: {deleted:?} {until}"
            );
        }
    }
}

#[test]
fn under_random_faults_and_restarts_every_update_keeps_the_rules_as_hls_parser_reads_it() {
    let mut command = std::process::Command::new(node());
    command
        .arg(repository().join("tests/playlists.mjs"))
        .arg(tool("node"));
    let (mut parser, mut count) = (Process::spawn(&mut command), 0);
    // In 63 a segment starts early, after one that has ended in a short hole.
    for seed in seeds(64) {
        println!("seed {seed}");
        let store = run(seed);
        assert_rules_kept(&store);
        assert_segments_outlast_their_listing(&store);
        assert!(store.playlist("v").ended);
        let live = store
            .mpd_notices
            .iter()
            .map(|it| it.availability_start_time);
        assert!(live.is_sorted(), "{:#?}", store.warnings);
        for versions in store.playlists.values().chain(store.served.values()) {
            let texts = Vec::from_iter(versions.iter().map(|it| &it.1));
            let written = writeln!(parser.stdin(), "{}", serde_json::to_string(&texts).unwrap());
            assert!(written.is_ok(), "{}", parser.stderr());
            count += texts.len();
        }
    }
    assert!(parser.wait().success(), "{}", parser.stderr());
    assert_eq!(parser.stdout().trim(), count.to_string());
    println!("{count} versions");
}
