//! Epoch lock: sinks that know nothing of each other write one presentation.

mod twins;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use bytes::Bytes;
use gstlivedash::media::Sample;
use gstlivedash::mp4::{Item, SegmentReader, read_init};
use gstlivedash::package::{
    AdMarkers, Addressing, ChunkAccess, Command, Config, EpochLock, Error, KeyRequest, TimedEvent,
};
use gstlivedash::time::{Nanos, WallTime};

use crate::support::schema::assert_valid_mpd;
use crate::support::studio::{
    Audio, Feed, Step, Store, Studio, T0, Video, cues, millis, secs, serial_of,
};

/// The grid point before `T0`, and the number of the 2 s segment that starts there.
const POINT: WallTime = WallTime::from_unix(secs(1_893_456_000));
const NUMBER: u64 = 946_728_001;
/// From a frame's capture to its arrival.
const LATENCY: Nanos = millis(100);

fn locked() -> Config {
    Config {
        epoch_lock: EpochLock::Reference,
        ..Config::default()
    }
}

fn chunked(config: Config) -> Config {
    Config {
        chunk_duration: Some(millis(200)),
        chunk_access: ChunkAccess::Held,
        has_origin: true,
        ..config
    }
}

/// The feed's time zero is captured `phase` after `POINT`, and each frame says when it was.
fn captured(feed: Feed, phase: Nanos) -> Feed {
    feed.edited(move |frame| frame.absolute = Some(POINT + phase + frame.pts))
        .arriving(move |time| POINT + phase + time + LATENCY - T0)
}

/// What a sink gets that runs from `from` to `to`. Its running time starts with it.
fn between(feed: Feed, from: Nanos, to: Nanos) -> Feed {
    let steps = feed.take_while(move |it| it.0 < to);
    let steps = steps.filter(move |it| it.0 >= from || !matches!(it.1, Step::Frame(_)));
    Feed::of(steps).stamped(move |pts| pts - from)
}

fn programme(video: Video, phase: Nanos, seconds: i64) -> [Feed; 2] {
    let to = secs(seconds);
    [video.feed(secs(0), to), Audio(48_000).feed(secs(0), to)].map(|it| captured(it, phase))
}

/// A sink that starts at `from` on this store, which keeps what expires.
fn sink(config: &Config, store: Store, [video, audio]: [Feed; 2], from: Nanos) -> Studio {
    let mut studio = Studio::at(config.clone(), store, T0 + from);
    studio.store.hoards = true;
    let own = |feed| between(feed, from, Nanos::MAX);
    studio.with("v", own(video)).with("a", own(audio))
}

/// The numbers of a track's segments, counted from `NUMBER`: those under their own name, or filler.
fn numbers(store: &Store, id: &str, withheld: bool) -> Vec<u64> {
    let own = store.segments.iter().filter(|it| it.representation == id);
    let own = own.filter(|it| it.is_withheld == withheld && store.get(&it.path).is_some());
    Vec::from_iter(own.map(|it| it.number - NUMBER))
}

/// The samples of one of a track's segments, read with its last init segment.
fn read(store: &Store, id: &str, segment: Bytes) -> Vec<Sample> {
    let init = (store.files.keys()).rfind(|it| it.starts_with(&format!("{id}/init")));
    let init = Arc::new(read_init(&store.get(init.unwrap()).unwrap()).unwrap());
    let (mut reader, mut samples) = (SegmentReader::new(init, 0), Vec::new());
    reader.push(segment);
    reader.close();
    while let Some(item) = reader.next_item().unwrap() {
        if let Item::Fragment(fragment) = item {
            samples.extend(fragment.runs.into_iter().flat_map(|it| it.samples));
        }
    }
    samples
}

/// Those of each segment that is not withheld.
fn samples(store: &Store, id: &str) -> Vec<Vec<Sample>> {
    let own = (store.segments.iter()).filter(|it| it.representation == id && !it.is_withheld);
    Vec::from_iter(own.map(|it| read(store, id, store.get(&it.path).unwrap())))
}

/// Its samples follow one another in time, and no frame is missing among them.
#[track_caller]
fn assert_seamless(store: &Store, id: &str) {
    let all = samples(store, id).concat();
    let gap = all.windows(2).find(|it| it[0].end() != it[1].decode_time);
    assert!(gap.is_none(), "{id}: {gap:?}");
    let mut serials = Vec::from_iter(all.iter().map(|it| serial_of(&it.data)));
    serials.sort_unstable();
    assert!(
        serials.len() > 100 && serials.windows(2).all(|it| it[0] + 1 == it[1]),
        "{id}: {serials:?}"
    );
}

#[test]
fn numbers_and_times_are_those_of_the_unix_epoch() {
    let feeds = programme(Video::default(), secs(2), 11).map(Feed::ended);
    let store = sink(&locked(), Store::default(), feeds, secs(0))
        .run()
        .store;
    assert_eq!(store.warnings, [""; 0]);
    for (id, rate) in [("v", 90_000), ("a", 48_000)] {
        assert_eq!(numbers(&store, id, false), [1, 2, 3, 4, 5]);
        assert_seamless(&store, id);
        let start = samples(&store, id)[0][0].decode_time;
        assert!(
            (start - 1_893_456_002 * rate).abs() <= 512 * i64::from(id == "a"),
            "{start}"
        );
    }
    let (mpd, text) = (store.mpd(), store.mpd_text());
    assert_valid_mpd(text.as_bytes());
    let epoch = Some(WallTime::UNIX_EPOCH);
    assert_eq!(
        (mpd.availability_start_time, mpd.publish_time),
        (epoch, epoch)
    );
    assert!(text.contains(r#"<Period id="p0" start="PT2S">"#), "{text}");
    assert!(text.contains(r#"startNumber="1""#) && !text.contains("presentationTimeOffset"));
    assert!(store.segments.iter().all(|it| it.late == Nanos::ZERO));
}

#[test]
fn an_input_that_ends_leaves_the_presentation_open_for_the_twin() {
    for config in [locked(), chunked(locked())] {
        let config = Config {
            hls: true,
            ..config
        };
        let feeds = programme(Video::default(), secs(2), 7).map(Feed::ended);
        let store = sink(&config, Store::default(), feeds, secs(0)).run().store;
        assert!(store.mpd().dynamic && store.mpds.len() == 1 && !store.playlist("v").ended);
        assert_eq!(numbers(&store, "v", false), [1, 2, 3]);
        assert!(store.files.values().all(|it| it.complete));
        assert_eq!(
            Vec::from_iter(store.deferrals.iter().map(|it| it.1)),
            [false, true]
        );
    }
}

#[test]
fn a_planned_end_is_a_unix_time_and_ends_both_twins_alike() {
    let end = (POINT + secs(15)).unix();
    let [one, other] = [0, 5].map(|start| {
        let feeds = programme(Video::default(), secs(2), 30);
        let mut studio = sink(&locked(), Store::default(), feeds, secs(start));
        let mut plan =
            |end| (studio.packager).handle_command(Command::PlanEnd(Some(end), None), T0);
        assert!(
            plan(secs(60))
                .unwrap_err()
                .to_string()
                .contains("Unix time")
        );
        plan(end).unwrap();
        studio.run().store
    });
    assert!(!one.mpd().dynamic);
    assert_eq!(numbers(&one, "v", false), [1, 2, 3, 4, 5, 6]);
    assert_eq!(numbers(&other, "a", false), [3, 4, 5, 6]);
    assert_seamless(&one, "v");
    let last = |store: &Store| store.get(&store.segments.last().unwrap().path);
    assert_eq!(last(&one), last(&other));
    assert_eq!(one.live_mpd().to_xml(), other.live_mpd().to_xml());
}

#[test]
fn what_lacks_input_is_stored_as_filler_and_the_origin_defers_meanwhile() {
    for config in [locked(), chunked(locked())] {
        let feeds = programme(Video::default(), secs(2), 21);
        let feeds = feeds.map(|it| it.losing(secs(7), secs(12)).ended());
        let store = sink(&config, Store::default(), feeds, secs(0)).run().store;
        for id in ["v", "a"] {
            assert_eq!(numbers(&store, id, false), [1, 2, 7, 8, 9, 10]);
            assert_eq!(numbers(&store, id, true), [3, 4, 5, 6]);
        }
        for segment in store.segments.iter().filter(|it| it.is_withheld) {
            assert_eq!(store.get(&segment.path.replace("-filler", "")), None);
            assert!(
                (segment.duration - secs(2)).abs() < millis(22),
                "{segment:?}"
            );
        }
        let deferrals = Vec::from_iter(store.deferrals.iter().map(|it| it.1));
        assert_eq!(deferrals, [false, true, false, true]);
        assert_eq!(
            (store.warned("the input has stopped"), store.mpds.len()),
            (1, 1)
        );
    }
}

#[test]
fn filler_and_what_an_earlier_run_has_left_expire_with_the_window() {
    let config = Config {
        time_shift_depth: Some(secs(10)),
        resume: false,
        ..locked()
    };
    let feeds = || programme(Video::default(), secs(2), 61);
    let mut first = sink(&config, Store::default(), feeds(), secs(0));
    first.run_until(secs(9));
    let feeds = feeds().map(|it| it.losing(secs(17), secs(22)).ended());
    let mut second = sink(&config, first.store, feeds, secs(11));
    second.store.hoards = false;
    let store = second.run().store;
    let kept = Vec::from_iter(store.files.keys().filter(|it| it.starts_with("v/epoch")));
    assert!(store.segments.iter().any(|it| it.is_withheld));
    assert!(
        kept.len() == 8 && kept.iter().all(|it| !it.contains("filler")),
        "{kept:?}"
    );
}

#[test]
fn a_camera_whose_keyframes_are_off_the_grid_is_cut_at_the_nearest_and_loses_nothing() {
    for (phase, gop) in [(900, 60), (1100, 60), (500, 45), (0, 61)] {
        let feeds = programme(Video::with_gops(&[gop]), millis(2000 + phase), 100);
        let store = sink(&locked(), Store::default(), feeds.map(Feed::ended), secs(0))
            .run()
            .store;
        assert_seamless(&store, "v");
        assert!(store.segments.iter().all(|it| it.late == Nanos::ZERO));
        let all = samples(&store, "v");
        for (segment, number) in all.iter().zip(numbers(&store, "v", false)) {
            let point = (NUMBER + number - 1) as i64 * 180_000;
            assert!(
                (segment[0].decode_time - point).abs() <= 90_000,
                "{phase} {gop}"
            );
        }
        // GOPs that are longer than a segment miss a boundary in the end.
        let unkeyed = all.iter().filter(|it| !it[0].sync).count();
        assert_eq!(
            (unkeyed, store.warned("start without a keyframe")),
            ((gop > 60).into(), (gop > 60).into())
        );
    }
}

#[test]
fn a_source_whose_clock_steps_back_a_little_loses_no_picture() {
    for step in [20, 150, 450] {
        let feeds = programme(Video::default(), secs(2), 21).map(|feed| {
            let back = move |time| time - millis(step) * (time >= POINT + secs(10)).into();
            feed.edited(move |it| it.absolute = it.absolute.map(back))
                .ended()
        });
        let store = sink(&locked(), Store::default(), feeds, secs(0))
            .run()
            .store;
        assert_eq!(
            numbers(&store, "v", false)[..9],
            [1, 2, 3, 4, 5, 6, 7, 8, 9]
        );
        assert_seamless(&store, "v");
    }
}

#[test]
fn a_sound_card_that_drifts_stays_within_a_frame_of_its_absolute_time() {
    for ppm in [-500, 500] {
        let [video, _] = programme(Video::default(), secs(2), 201);
        let fast = move |time: Nanos| time.scale(1_000_000 + ppm, 1_000_000);
        let audio = captured(
            Audio(48_000).feed(secs(0), secs(201)).stamped(fast),
            secs(2),
        );
        let feeds = [video, audio].map(Feed::ended);
        let store = sink(&locked(), Store::default(), feeds, secs(0))
            .run()
            .store;
        let all = samples(&store, "a").concat();
        assert!(all.len() > 9000 && all.windows(2).all(|it| it[0].end() == it[1].decode_time));
        for sample in all.iter().filter(|it| it.data.len() == 8) {
            let stated = (POINT + secs(2)).unix()
                + fast(secs(serial_of(&sample.data) as i64 * 1024) / 48_000);
            let stored = Nanos::SECOND.scale(sample.decode_time, 48_000);
            assert!((stored - stated).abs() < millis(21));
        }
    }
}

#[test]
fn a_change_of_format_gets_the_same_period_in_twins_that_see_it_or_have_their_state() {
    for (phase, change) in [(0, 10_000), (0, 10_500), (0, 11_500), (700, 10_000)] {
        let feeds = move || {
            let large = Video {
                height: 1080,
                ..Video::default()
            };
            let video = Video::default().feed(secs(0), millis(change));
            let video = video.then(large.feed(millis(change), secs(31)));
            [video, Audio(48_000).feed(secs(0), secs(31))]
                .map(|it| captured(it, millis(2000 + phase)).ended())
        };
        let config = Config {
            hls: true,
            ..locked()
        };
        let one = sink(&config, Store::default(), feeds(), secs(0))
            .run()
            .store;
        let mut other = sink(&config, Store::default(), feeds(), secs(5));
        other.run_until(secs(19));
        let other = sink(&config, other.store, feeds(), secs(22)).run().store;
        let mpd = one.mpd();
        assert_eq!((mpd.periods.len(), one.mpd_text()), (2, other.mpd_text()));
        let start = mpd.periods[1].start.unwrap();
        assert_eq!(mpd.publish_time, Some(WallTime::from_unix(start - secs(2))));
        assert_eq!(numbers(&one, "v", true), [0; 0]);
        let all = samples(&one, "v").concat();
        assert!(
            all.windows(2).all(|it| it[0].end() == it[1].decode_time),
            "{change}"
        );
        assert_eq!(
            one.playlist("v").media_sequence,
            other.playlist("v").media_sequence
        );
    }
}

#[test]
fn twins_give_an_event_the_same_id_and_the_mpd_that_lists_it_the_same_date() {
    let [one, other] = [0, 3].map(|start| {
        let feeds = programme(Video::default(), secs(2), 21).map(Feed::ended);
        let config = Config {
            described_ahead: Some(secs(74)),
            ..locked()
        };
        let mut studio = sink(&config, Store::default(), feeds, secs(start));
        studio.run_until(secs(12) + millis(start * 20));
        for in_mpd in [false, true] {
            let event = TimedEvent {
                scheme: "urn:test".into(),
                running_time: Some(secs(14 - start)),
                in_mpd,
                data: Bytes::from(in_mpd.to_string()),
                ..TimedEvent::default()
            };
            (studio
                .packager
                .handle_command(Command::InsertEvent(event), studio.now))
            .unwrap();
        }
        studio.run().store
    });
    assert!(one.mpd_text().contains("<Event "));
    let later = |store: &Store| {
        Vec::from_iter(
            store
                .mpds
                .iter()
                .filter(|it| it.0 > T0 + secs(8))
                .map(|it| it.1.clone()),
        )
    };
    assert!(later(&one).len() >= 3);
    assert_eq!(later(&one), later(&other));
    let path = &(one.segments.iter().find(|it| it.number == NUMBER + 7))
        .unwrap()
        .path;
    let segment = one.get(path).unwrap();
    assert!(segment.windows(8).any(|it| it == b"urn:test"));
    assert_eq!(Some(segment), other.get(path));
}

#[test]
fn a_cue_gets_its_absolute_time_in_both_twins() {
    let config = Config {
        hls: true,
        ..locked()
    };
    let [one, other] = [0, 3].map(|start| {
        let feeds = programme(Video::default(), secs(2), 11).map(Feed::ended);
        let text = between(
            captured(cues(&[(7, "seven")]), secs(2)).ended(),
            secs(start),
            Nanos::MAX,
        );
        let text = text.arriving(|it| it - secs(1));
        sink(&config, Store::default(), feeds, secs(start))
            .with("t", text)
            .run()
            .store
    });
    assert_eq!(
        (numbers(&other, "t", false), one.mpds.len()),
        (vec![2, 3, 4, 5], 1)
    );
    let path = format!("t/{}-{}", one.mpd().id.unwrap(), NUMBER + 4);
    let text = String::from_utf8(one.get(&format!("{path}.vtt")).unwrap().to_vec()).unwrap();
    assert!(
        text.contains("525960:00:09.000 --> 525960:00:10.000\nseven"),
        "{text}"
    );
    for path in [format!("{path}.vtt"), format!("{path}.m4s")] {
        assert_eq!(one.get(&path), other.get(&path));
    }
}

#[test]
fn encoders_are_asked_for_the_picture_that_is_nearest_to_each_point_of_the_common_grid() {
    let feeds = programme(Video::default(), millis(2700), 9);
    let mut studio = sink(&locked(), Store::default(), feeds, secs(0));
    assert_eq!(studio.key_requests(), []);
    studio.run_until(secs(3));
    let requests = studio.key_requests().into_iter().filter_map(|it| match it {
        KeyRequest::At(time) => Some(time.millis()),
        KeyRequest::Now => None,
    });
    assert_eq!(Vec::from_iter(requests), [1283, 3283, 5283]);
}

#[test]
fn audio_takes_its_time_from_the_time_codes_of_the_video() {
    let config = Config {
        epoch_lock: EpochLock::Timecode,
        ..locked()
    };
    let [video, audio] = programme(Video::default(), secs(2), 11).map(Feed::ended);
    let feeds = [video, audio.edited(|it| it.absolute = None)];
    let lent = sink(&config, Store::default(), feeds, secs(1)).run().store;
    let feeds = programme(Video::default(), secs(2), 11).map(Feed::ended);
    let own = sink(&locked(), Store::default(), feeds, secs(1))
        .run()
        .store;
    assert_eq!(numbers(&lent, "a", false), [1, 2, 3, 4, 5]);
    assert!(samples(&lent, "a") == samples(&own, "a"));
}

#[test]
fn input_without_a_time_or_far_from_now_is_an_error_that_says_so() {
    let day = Some(T0 + secs(86_400));
    for (seconds, time, words) in [
        (30, None, "ReferenceTimestampMeta"),
        (2, None, "ReferenceTimestampMeta"),
        (30, day, "too far from now"),
    ] {
        let feeds = programme(Video::default(), secs(2), seconds);
        let feeds = feeds.map(|it| it.edited(move |it| it.absolute = time).ended());
        let mut studio = sink(&locked(), Store::default(), feeds, secs(0));
        studio.run_until(secs(15));
        assert!(
            matches!(&studio.error, Some(Error::AbsoluteTime(_, text)) if text.contains(words)),
            "{:?}",
            studio.error
        );
        assert!(studio.store.files.is_empty());
    }
}

#[test]
fn a_track_that_keeps_the_sink_from_starting_and_input_that_comes_too_late_are_warned_of() {
    let [video, _] = programme(Video::default(), secs(2), 30);
    let mut silent = sink(&locked(), Store::default(), [video, Feed::of([])], secs(0));
    silent.run_until(secs(25));
    assert_eq!(silent.store.warned("a has delivered nothing"), 1);
    assert!(silent.store.files.is_empty());

    let feeds =
        programme(Video::default(), secs(2), 21).map(|it| it.arriving(|it| it + secs(3)).ended());
    let late = sink(&locked(), Store::default(), feeds, secs(0))
        .run()
        .store;
    assert_eq!(late.warned("raise epoch-delay"), 1);
    assert_seamless(&late, "v");
}

#[test]
fn after_a_long_sleep_the_sink_joins_again_without_filling_the_time_between() {
    let piece = |from, to| {
        [
            Video::default().feed(secs(from), secs(to)),
            Audio(48_000).feed(secs(from), secs(to)),
        ]
    };
    let ([v1, a1], [v2, a2]) = (piece(0, 9), piece(86_400, 86_409));
    let feeds = [v1.then(v2), a1.then(a2)].map(|it| captured(it, secs(2)).ended());
    let mut studio = sink(&locked(), Store::default(), feeds, secs(0));
    studio.run_until(secs(11));
    studio.now = T0 + secs(86_400);
    let store = studio.run().store;
    assert_eq!(
        numbers(&store, "v", false),
        [1, 2, 3, 4, 43_201, 43_202, 43_203, 43_204]
    );
    assert_eq!((numbers(&store, "v", true).len(), store.mpds.len()), (1, 1));
}

#[test]
fn settings_that_twins_could_not_agree_on_are_refused() {
    type Edit = fn(&mut Config);
    let edits: [(Edit, _); 5] = [
        (|it| it.dynamic = false, "dynamic=true"),
        (|it| it.time_shift_depth = None, "time-shift-depth"),
        (|it| it.segment_duration = millis(400), "32 bits"),
        (|it| it.addressing = Addressing::Timeline, "addressing"),
        (|it| it.ad_markers = AdMarkers::Periods, "ad-markers"),
    ];
    for (edit, words) in edits {
        let mut config = locked();
        edit(&mut config);
        let error = config.validate().unwrap_err().to_string();
        assert!(
            error.contains("epoch-lock") && error.contains(words),
            "{error}"
        );
    }
}
