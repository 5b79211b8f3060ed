//! Whatever the input's timing, the segments hold each sample once.

use gstlivedash::package::{Addressing, ChunkAccess, Config};
use gstlivedash::time::Nanos;
use proptest::prelude::*;
use proptest::test_runner::{Config as Runner, RngSeed};

use super::{assert_whole, keeping};
use crate::support::studio::{Audio, Feed, Step, Studio, Video, cues, millis, secs};

/// The same cases in every run. `PROPTEST_CASES` asks for more of them.
pub fn runner(cases: u32) -> Runner {
    let default = Runner::default();
    Runner {
        cases: if std::env::var_os("PROPTEST_CASES").is_some() {
            default.cases
        } else {
            cases
        },
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..default
    }
}

fn configs() -> impl Strategy<Value = Config> {
    let addressing = prop_oneof![
        Just(Addressing::Auto),
        Just(Addressing::Number),
        Just(Addressing::Timeline)
    ];
    (any::<bool>(), 200..3000i64, addressing, any::<bool>()).prop_map(
        |(dynamic, segment, addressing, chunks)| Config {
            dynamic,
            segment_duration: millis(segment),
            addressing,
            chunk_duration: (chunks && addressing != Addressing::Timeline).then_some(millis(100)),
            chunk_access: ChunkAccess::Held,
            ..keeping()
        },
    )
}

fn videos() -> impl Strategy<Value = Video> {
    let rates = prop_oneof![
        Just((30, 1)),
        Just((30_000, 1001)),
        Just((24_000, 1001)),
        Just((25, 1)),
        Just((7, 1))
    ];
    (rates, prop::collection::vec(1..130i64, 1..8), 0..4i64).prop_map(|(rate, gops, b_frames)| {
        Video {
            rate,
            gops,
            b_frames,
            ..Video::default()
        }
    })
}

/// Frames with any timestamps at all, and whatever else a pad can be told.
fn chaos(format: Step) -> impl Strategy<Value = Vec<(Nanos, Step)>> {
    let times =
        prop_oneof![8 => (-3000..20_000i64).prop_map(millis), 1 => any::<i64>().prop_map(Nanos)];
    let frames = (times.clone(), times.clone(), any::<bool>()).prop_map(|(pts, duration, sync)| {
        let data = vec![0; 8].into();
        Step::Frame(gstlivedash::package::Frame {
            absolute: None,
            pts,
            duration,
            sync,
            data,
            own_time: pts,
            delay: duration,
            padding: duration,
            untimed: pts.0 % 7 == 0,
            discont: pts.0 % 3 == 0,
            slack: sync.then_some(Nanos::ZERO),
            entry: None,
        })
    });
    let visible = (times.clone(), times).prop_map(|(from, to)| Step::Visible(from, to));
    let steps =
        prop_oneof![30 => frames, 1 => Just(Step::Flush), 1 => Just(Step::End), 1 => visible];
    prop::collection::vec((0..2500i64, steps), 0..40).prop_map(move |steps| {
        let timed = steps.into_iter().scan(0, |now, (wait, step)| {
            *now += wait * wait / 2500;
            Some((millis(*now), step))
        });
        std::iter::once((Nanos::ZERO, format.clone()))
            .chain(timed)
            .collect()
    })
}

proptest! {
    #![proptest_config(runner(256))]

    #[test]
    fn any_keyframes_rates_and_lengths_give_contiguous_segments(
        config in configs(),
        video in videos(),
        sample_rate in prop_oneof![Just(48_000), Just(44_100)],
        start in 0..100_000i64,
        length in 100..12_000i64,
        audio_longer in -1500..1500i64,
        audio_delay in 0..200i64,
    ) {
        let shifted = move |feed: Feed| feed.stamped(move |pts| pts + millis(start)).ended();
        let audio = Audio(sample_rate).feed(secs(0), millis((length + audio_longer).max(50)));
        let studio = Studio::new(config)
            .with("v", shifted(video.feed(secs(0), millis(length))))
            .with("a", shifted(audio.arriving(move |at| at + millis(audio_delay))))
            .run();
        assert_whole(&studio);
        for id in ["v", "a"] {
            let shown = studio.store.shown(id);
            for pair in shown.windows(2) {
                let hole = pair[1].decode_time - pair[0].decode_time - pair[0].duration;
                prop_assert!(hole < millis(1), "{pair:?} {:?}", studio.store.warnings);
            }
        }
    }

    #[test]
    fn resets_gaps_and_format_changes_lose_no_picture(
        config in configs(),
        video in videos(),
        parts in prop::collection::vec((700..5000i64, 0..4u8, 0..4000i64), 1..5),
    ) {
        let (mut pictures, mut sound) = (Feed::of([]), Feed::of([]));
        let (mut at, mut shift, mut height) = (0, 0, 720);
        for (length, kind, size) in parts {
            match kind {
                0 => shift = -at,
                1 => at += size,
                2 => shift += size * 1000,
                _ => height += 90,
            }
            let moved = move |feed: Feed| feed.stamped(move |pts| pts + millis(shift));
            let (from, to) = (millis(at), millis(at + length));
            pictures = pictures.then(moved(Video { height, ..video.clone() }.feed(from, to)));
            sound = sound.then(moved(Audio(48_000).feed(from, to)));
            at += length;
        }
        let studio = Studio::new(config).with("v", pictures.ended()).with("a", sound.ended()).run();
        studio.assert_lossless(0, "v");
        ["v", "a"].into_iter().for_each(|id| studio.store.assert_orderly(id));
    }

    #[test]
    fn nonsense_timestamps_neither_panic_nor_hang(
        config in configs(),
        video in chaos(Step::Format(Video::default().format())),
        audio in chaos(Step::Format(Audio(48_000).format())),
    ) {
        let limited = Config { max_buffered_bytes: 1 << 16, ..config };
        let mut studio = Studio::new(limited)
            .with("v", Feed::of(video).ended())
            .with("a", Feed::of(audio).ended())
            .with("t", cues(&[(1, "one")]).ended());
        studio.run_until(secs(200));
        prop_assert!(studio.packager.is_finished() || studio.error.is_some());
        prop_assert!(studio.store.files.len() < 20_000);
    }
}
