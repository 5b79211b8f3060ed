//! A sink is killed, and another takes over.

use gstlivedash::package::{Addressing, Config, TrackConfig};
use gstlivedash::time::Nanos;

use super::{keeping, period_starts, plain};
use crate::support::schema::assert_valid_mpd;
use crate::support::studio::{
    Audio, Feed, ReadSegment, Store, Studio, T0, Video, cues, millis, secs,
};

fn windowed() -> Config {
    Config {
        time_shift_depth: Some(secs(10)),
        ..Config::default()
    }
}

fn killed(config: &Config, at: Nanos) -> Store {
    let mut first = plain(config.clone(), 100);
    first.run_until(at);
    first.store
}

/// A sink that starts `at` this time, and gets `video` and sound for so many seconds. Its pictures
/// are numbered from 30,000 on.
fn restarted(config: Config, store: Store, at: Nanos, video: Video, seconds: i64) -> Studio {
    let (from, to) = (secs(1000), secs(1000 + seconds));
    let again = |feed: Feed| feed.arriving(move |time| time - from + at).ended();
    Studio::at(config, store, T0 + at)
        .with("v", again(video.feed(from, to)))
        .with("a", again(Audio(48_000).feed(from, to)))
}

/// Every number has a segment with samples, and those follow one another without a hole.
#[track_caller]
fn assert_unbroken(store: &Store, id: &str) {
    store.assert_orderly(id);
    let segments = store.read(id);
    for pair in segments.windows(2) {
        assert_eq!(pair[0].listed.number + 1, pair[1].listed.number, "{id}");
    }
    let longest_hole = if store.mpd().periods.len() > 1 {
        millis(43)
    } else {
        millis(1)
    };
    for pair in store.samples(id).windows(2) {
        let hole = pair[1].decode_time - pair[0].decode_time - pair[0].duration;
        assert!(hole < longest_hole, "{id}: {pair:#?}");
    }
    store.mpds.iter().for_each(|(_, xml)| assert_valid_mpd(xml));
}

/// The second sink's frames are all there, and its sound begins with its first picture.
#[track_caller]
fn assert_second_life_whole(studio: &Studio) {
    let starts = ["v", "a"]
        .into_iter()
        .zip(&studio.given)
        .map(|(id, given)| {
            let shown = studio.store.shown(id);
            let own = &shown[shown.len() - given.len()..];
            assert!(
                own.iter().map(|it| it.serial).eq(given.iter().copied()),
                "{id}"
            );
            own[0].time
        });
    let starts = Vec::from_iter(starts);
    assert!((starts[0] - starts[1]).abs() <= millis(25), "{starts:?}");
}

#[test]
fn the_missed_numbers_are_filled_at_once_and_the_period_goes_on() {
    for addressing in [Addressing::Number, Addressing::Timeline] {
        for restart in (0..12).map(|step| millis(21_000 + step * 730)) {
            let config = Config {
                addressing,
                ..keeping()
            };
            let store = killed(&config, secs(21));
            let start = store.mpd().availability_start_time;
            let studio = restarted(config, store, restart, Video::default(), 10).run();
            assert_eq!(
                (
                    studio.store.mpd().availability_start_time,
                    period_starts(&studio)
                ),
                (start, vec![0])
            );
            assert_second_life_whole(&studio);
            for id in ["v", "a"] {
                assert_unbroken(&studio.store, id);
                let is_in_time =
                    |it: &ReadSegment| it.written <= (T0 + restart).max(it.advertised + millis(22));
                // Nobody asks for a segment before a timeline lists it.
                let is_listed = addressing == Addressing::Timeline;
                assert!(
                    is_listed || studio.store.read(id).iter().all(is_in_time),
                    "{id} {restart}"
                );
            }
            assert_eq!(
                studio.store.warned("the last sink has stopped at 20.000 s"),
                1
            );
        }
    }
}

#[test]
fn another_format_or_gop_gets_a_period_that_follows_the_filler_without_a_gap() {
    let chunked = Config {
        chunk_duration: Some(millis(200)),
        chunk_access: gstlivedash::package::ChunkAccess::Held,
        ..keeping()
    };
    for (config, video) in [
        (
            keeping(),
            Video {
                height: 1080,
                ..Video::default()
            },
        ),
        (keeping(), Video::with_gops(&[75])),
        (chunked, Video::default()),
    ] {
        let store = killed(&config, secs(21));
        let studio = restarted(config, store, secs(27), video, 10).run();
        let periods = studio.store.mpd().periods;
        assert_eq!((periods.len(), periods[0].duration), (2, periods[1].start));
        assert_second_life_whole(&studio);
        assert_unbroken(&studio.store, "v");
        assert_unbroken(&studio.store, "a");
    }
}

#[test]
fn segments_that_were_stored_after_the_state_stay_and_those_that_they_lack_are_filled() {
    for addressing in [Addressing::Number, Addressing::Timeline] {
        let config = Config {
            addressing,
            ..keeping()
        };
        let (earlier, mut store) = (killed(&config, secs(17)), killed(&config, secs(21)));
        for name in ["live.mpd", "live.mpd.state"] {
            store
                .files
                .insert(name.to_owned(), earlier.files[name].clone());
        }
        let token = store.mpd().id.unwrap();
        store.unwrite(&format!("a/{token}-10.m4s"));
        // The store refuses a name that is used twice.
        let studio = restarted(config, store, secs(24), Video::default(), 6).run();
        assert_eq!(period_starts(&studio), [0]);
        let first_life = studio
            .store
            .shown("v")
            .into_iter()
            .filter(|it| it.serial < 600);
        assert_eq!(first_life.count(), 600);
        assert!(studio.store.read("a")[9].samples.iter().all(|it| it.filler));
        assert_unbroken(&studio.store, "v");
        assert_unbroken(&studio.store, "a");
    }
}

#[test]
fn after_days_only_the_window_is_filled_and_the_old_files_are_gone() {
    let (store, days) = (killed(&windowed(), secs(21)), secs(3 * 86_400));
    let old = Vec::from_iter(
        store
            .files
            .keys()
            .filter(|it| it.ends_with(".m4s"))
            .cloned(),
    );
    let written = store.segments.len();
    let studio = restarted(windowed(), store, days, Video::default(), 4);
    assert!(old.iter().all(|it| !studio.store.files.contains_key(it)));
    let filled = &studio.store.segments[written..];
    let position = studio.now - studio.store.mpd().availability_start_time.unwrap();
    assert!(filled.len() <= 2 * 8 && filled.iter().all(|it| it.filler > 0));
    assert!(
        filled[0].start < position - secs(12)
            && filled[filled.len() - 1].start > position - secs(4)
    );
    let studio = studio.run();
    assert_eq!(studio.store.live_mpd().periods.len(), 1);
    assert_unbroken(&studio.store, "v");
    assert_unbroken(&studio.store, "a");
}

#[test]
fn the_files_from_before_a_restart_still_expire() {
    for loses_init in [false, true] {
        let mut store = killed(&windowed(), secs(21));
        // Without it nothing can be filled, and the old Period stays interrupted.
        let init = store.files.iter_mut().find(|it| it.0.starts_with("a/init"));
        if let Some((_, init)) = init.filter(|_| loses_init) {
            init.pieces[0].1.clear();
        }
        let studio = restarted(windowed(), store, secs(27), Video::default(), 40).run();
        let named = ["v", "a"].map(|id| studio.store.read(id).len() + 1);
        assert_eq!(period_starts(&studio).len(), 1);
        // Beside the static and the final MPD, each track has three spare segments past the end.
        assert_eq!(studio.store.files.len(), named[0] + named[1] + 2 + 2 * 3);
    }
}

#[test]
fn what_cannot_be_filled_stays_a_gap_whose_numbers_are_passed_over() {
    for (restart, loses_init) in [(secs(3600), false), (secs(27), true)] {
        let mut store = killed(&keeping(), secs(21));
        let init = store
            .files
            .keys()
            .find(|it| it.starts_with("a/init"))
            .unwrap()
            .clone();
        let (whole, start) = (
            store.files[&init].clone(),
            store.mpd().availability_start_time,
        );
        if loses_init {
            store.files.get_mut(&init).unwrap().pieces[0].1.clear();
        }
        let mut studio = restarted(keeping(), store, restart, Video::default(), 10).run();
        studio.store.files.insert(init, whole);
        assert_eq!(period_starts(&studio), [0, restart.millis()]);
        let segments = studio.store.read("v");
        // Clients with the old MPD have asked for the numbers in between.
        assert!(segments.len() == 15 && segments[10].listed.number > restart.secs() as u64 / 2 + 1);
        assert_eq!(studio.store.mpd().availability_start_time, start);
        studio.store.assert_on_time("v");
        studio.store.assert_orderly("a");
        assert_second_life_whole(&studio);
        studio
            .store
            .mpds
            .iter()
            .for_each(|(_, xml)| assert_valid_mpd(xml));
    }
}

#[test]
fn segments_that_a_power_cut_has_emptied_are_passed_over_for_a_picture() {
    let mut store = killed(&keeping(), secs(21));
    let token = store.mpd().id.unwrap();
    for number in 8..=10 {
        store
            .files
            .get_mut(&format!("v/{token}-{number}.m4s"))
            .unwrap()
            .pieces[0]
            .1
            .clear();
    }
    let studio = restarted(keeping(), store, secs(27), Video::default(), 4);
    let filled = studio
        .store
        .segments
        .iter()
        .filter(|it| it.representation == "v" && it.number > 10);
    assert_eq!(Vec::from_iter(filled.map(|it| it.filler)), [1; 3]);
}

#[test]
fn subtitles_and_a_multiplex_are_filled_too() {
    let life = |store, at: Nanos, from: Nanos, seconds| {
        let mut studio = Studio::at(keeping(), store, T0 + at);
        let to = from + secs(seconds);
        for (id, feed) in [
            ("v", Video::default().feed(from, to)),
            ("a", Audio(48_000).feed(from, to)),
            ("t", cues(&[])),
        ] {
            let multiplex = (id != "t").then(|| "m".to_owned());
            let config = TrackConfig {
                id: id.to_owned(),
                multiplex,
                ..TrackConfig::default()
            };
            studio.add(
                config,
                feed.arriving(move |time| (time - from).max(Nanos::ZERO) + at)
                    .ended(),
            );
        }
        studio
    };
    let mut first = life(Store::default(), Nanos::ZERO, Nanos::ZERO, 100);
    first.run_until(secs(9));
    let studio = life(first.store, secs(14), secs(1000), 6).run();
    assert_eq!(period_starts(&studio), [0]);
    assert_unbroken(&studio.store, "m");
    assert_eq!(studio.store.samples("m"), studio.store.samples("v"));
    assert!(
        studio
            .store
            .read("t")
            .iter()
            .all(|it| !it.samples.is_empty())
    );
}
