use gstlivedash::package::{Addressing, Config, Error};
use gstlivedash::time::Nanos;

use super::{assert_whole, file, keeping, period_starts, plain, timelines, with_video};
use crate::support::schema::assert_valid_mpd;
use crate::support::studio::{Audio, Feed, Step, Studio, Video, millis, secs};

#[test]
fn a_steady_stream_writes_one_live_mpd_and_every_segment_on_time() {
    let studio = plain(keeping(), 61).run();
    assert_whole(&studio);
    let store = &studio.store;
    assert_eq!(store.mpds.len(), 2);
    store.mpds.iter().for_each(|(_, xml)| assert_valid_mpd(xml));
    assert_eq!(store.warnings, [""; 0]);
    for id in ["v", "a"] {
        assert_eq!(store.read(id).len(), 31);
        store.assert_on_time(id);
    }
}

#[test]
fn eleven_seconds_from_one_hour_make_a_presentation_of_eleven_seconds() {
    let late = |feed: Feed| feed.stamped(|pts| pts + secs(3600)).ended();
    for config in [keeping(), file()] {
        let studio = Studio::new(config)
            .with("v", late(Video::default().feed(secs(0), secs(11))))
            .run();
        studio.assert_lossless(0, "v");
        let segments = studio.store.read("v");
        assert_eq!(
            studio.store.mpd().media_presentation_duration,
            Some(secs(11))
        );
        assert_eq!(segments[0].samples[0].time, Nanos::ZERO);
        let counts: Vec<_> = segments.iter().map(|s| s.samples.len()).collect();
        assert_eq!(counts, [60, 60, 60, 60, 60, 30]);
    }
}

#[test]
fn after_an_hour_audio_still_starts_within_a_frame_of_the_grid() {
    for (sample_rate, rate, step) in [(48_000, (30, 1), 2000), (44_100, (30_000, 1001), 2002)] {
        let video = Video {
            rate,
            ..Video::default()
        };
        let studio = Studio::new(keeping())
            .with("v", video.feed(secs(0), secs(3600)).ended())
            .with("a", Audio(sample_rate).feed(secs(0), secs(3600)).ended())
            .run();
        let (video, audio) = (studio.store.read("v"), studio.store.read("a"));
        assert_eq!(timelines(&studio), [false]);
        assert_eq!(
            (video.len(), audio.len()),
            (3_600_000usize.div_ceil(step), video.len())
        );
        for (n, (video, audio)) in video.iter().zip(&audio).enumerate() {
            let point = millis((n * step) as i64);
            assert_eq!((video.samples[0].time, audio.listed.start), (point, point));
            assert!((audio.samples[0].time - point).abs() < audio.samples[0].duration);
            assert!(audio.written <= audio.advertised);
        }
        assert_eq!(studio.store.mpds.len(), 2);
    }
}

#[test]
fn b_frames_and_priming_do_not_move_anything() {
    let without = Video {
        b_frames: 0,
        ..Video::default()
    };
    let primed = Feed::of([(secs(0), Step::Visible(Nanos::ZERO, Nanos::MAX))])
        .then(Audio(48_000).feed(millis(-43), secs(5)));
    let studio = Studio::new(file())
        .with("v", Video::default().feed(secs(0), secs(5)).ended())
        .with("a", primed.ended())
        .with("v2", without.feed(secs(0), secs(5)).ended())
        .run();
    assert_whole(&studio);
    let times = |id| {
        let mut times: Vec<_> = studio
            .store
            .shown(id)
            .iter()
            .map(|s| (s.serial, s.time))
            .collect();
        times.sort();
        times
    };
    assert_eq!(times("v"), times("v2"));
    assert_eq!(times("v")[90], (90, secs(3)));
    let audio = studio.store.shown("a");
    assert_eq!((audio[2].serial, audio[2].time), (0, Nanos::ZERO));
    assert_eq!(audio[0].time.millis(), -43);
}

#[test]
fn timestamps_that_settle_during_the_first_gop_do_not_set_the_segment_duration() {
    for (rate, percent) in [((30, 1), -4), ((30, 1), 4), ((30_000, 1001), -4)] {
        let bend = move |time: Nanos| time + time.min(secs(2)) * percent / 100;
        let video = Video {
            rate,
            ..Video::default()
        };
        let feed = video.feed(secs(0), secs(60)).stamped(bend).ended();
        let studio = Studio::new(keeping()).with("v", feed).run();
        assert_eq!(studio.store.warnings, [""; 0]);
        assert_eq!(timelines(&studio), [false]);
        studio.assert_lossless(0, "v");
    }
}

#[test]
fn a_regular_gop_sets_the_segment_duration() {
    for (rate, gop, step) in [
        (25, 48, 1920),
        (30, 21, 2100),
        (30, 150, 5000),
        (30, 1, 2000),
    ] {
        let video = Video {
            rate: (rate, 1),
            ..Video::with_gops(&[gop])
        };
        let studio = with_video(keeping(), video, 100).run();
        assert_whole(&studio);
        assert_eq!(timelines(&studio), [false], "{gop}");
        assert_eq!(
            studio.store.read("a")[1].listed.start,
            millis(step),
            "{gop}"
        );
        studio.store.assert_on_time("v");
    }
}

#[test]
fn a_gop_that_creeps_off_the_grid_gets_a_grid_of_its_own() {
    let config = Config {
        segment_duration: millis(500),
        ..keeping()
    };
    let video = Video {
        rate: (25, 1),
        ..Video::with_gops(&[12])
    };
    let studio = with_video(config, video, 120).run();
    assert_whole(&studio);
    assert_eq!(timelines(&studio), [false, false]);
    assert_eq!(studio.store.warned("rhythm of 0.480 s"), 1);
}

#[test]
fn a_late_keyframe_brings_a_timeline_before_the_segment_is_due() {
    let studio = with_video(keeping(), Video::with_gops(&[60, 60, 60, 110, 60]), 40).run();
    assert_whole(&studio);
    assert_eq!(
        (timelines(&studio), period_starts(&studio)),
        (vec![false, true], vec![0, 6000])
    );
    assert_eq!(studio.store.warned("v: no keyframe"), 1);
    let start = studio.store.mpd().availability_start_time.unwrap();
    assert!(studio.store.mpds[1].0 < start + secs(8));
    studio.store.assert_on_time("v");
    studio.store.assert_on_time("a");
    assert_valid_mpd(&studio.store.mpds[1].1);
    assert_valid_mpd(&studio.store.mpds[5].1);
    // Growing the timeline rewrites the MPD, but is no news.
    let listed = studio.store.read("v").split_off(3);
    assert!(studio.store.mpds.len() > listed.len());
    assert!(
        listed
            .windows(2)
            .all(|s| s[0].server_event(0) == s[1].server_event(0))
    );
}

#[test]
fn a_timeline_gives_way_to_numbers_when_the_keyframes_have_settled() {
    let studio = with_video(keeping(), Video::with_gops(&[60, 60, 100, 60]), 120).run();
    assert_whole(&studio);
    assert_eq!(timelines(&studio), [false, true, false]);
    studio.store.assert_on_time("v");
}

#[test]
fn a_slightly_late_keyframe_stays_on_the_grid_and_on_time() {
    let studio = with_video(keeping(), Video::with_gops(&[60, 73, 47, 60]), 12).run();
    assert_whole(&studio);
    assert_eq!(
        (timelines(&studio), studio.store.mpds.len()),
        (vec![false], 2)
    );
    studio.store.assert_on_time("v");
}

#[test]
fn with_number_addressing_a_late_keyframe_starts_a_new_grid() {
    let config = Config {
        addressing: Addressing::Number,
        ..keeping()
    };
    let studio = with_video(config, Video::with_gops(&[60, 60, 105, 60]), 16).run();
    assert_whole(&studio);
    assert_eq!(
        (timelines(&studio), period_starts(&studio)),
        (vec![false; 2], vec![0, 7500])
    );
}

#[test]
fn a_file_with_scene_cuts_is_one_period_with_a_timeline() {
    for gops in [&[39, 72, 11, 250, 5, 80][..], &[60, 60, 60, 200, 31]] {
        let studio = with_video(file(), Video::with_gops(gops), 30).run();
        assert_whole(&studio);
        assert_eq!(
            (timelines(&studio), studio.store.mpds.len()),
            (vec![true], 1)
        );
        for segment in studio.store.read("v") {
            assert_eq!(segment.samples[0].time, segment.listed.start);
        }
        assert_valid_mpd(studio.store.mpd_text());
    }
}

#[test]
fn videos_with_different_gops_are_cut_where_each_has_a_keyframe() {
    let studio = plain(keeping(), 40)
        .with(
            "v2",
            Video::with_gops(&[97]).feed(secs(0), secs(40)).ended(),
        )
        .run();
    assert_whole(&studio);
    studio.assert_lossless(2, "v2");
    studio.store.assert_orderly("v2");
    assert!(!studio.store.mpd().periods.last().unwrap().adaptation_sets[0].segment_alignment);
}

#[test]
fn audio_that_outlasts_the_video_by_a_frame_joins_the_last_segment() {
    let studio = plain(keeping(), 10).run();
    assert_whole(&studio);
    assert_eq!(
        studio.store.mpd().media_presentation_duration,
        Some(Nanos(10_005_334_000))
    );
    for id in ["v", "a"] {
        let segments = studio.store.read(id);
        assert_eq!(segments.len(), 5);
        assert!(segments[4].last && segments[4].server_event(1).is_some());
    }
}

#[test]
fn a_frame_past_the_end_of_the_input_segment_is_left_out() {
    for stop in [millis(4100), secs(4)] {
        let clipped = Feed::of([(secs(0), Step::Visible(Nanos::ZERO, stop))]);
        let video = Video {
            b_frames: 0,
            ..Video::default()
        };
        let feed = clipped.then(video.feed(secs(0), millis(4200))).ended();
        let studio = Studio::new(file()).with("v", feed).run();
        assert_eq!(
            studio.store.shown("v").len() as i64,
            stop.millis() * 30 / 1000
        );
        assert!(studio.store.read("v").last().unwrap().last);
    }
}

#[test]
fn a_gop_that_never_ends_hits_the_memory_limit() {
    let config = Config {
        max_buffered_bytes: 1 << 20,
        ..keeping()
    };
    let video = Video {
        frame_bytes: 1000,
        ..Video::with_gops(&[60, 60, 1_000_000])
    };
    let mut studio = with_video(config, video, 3600);
    studio.run_until(secs(60));
    let error = studio.error.unwrap();
    assert!(
        matches!(&error, Error::Overflow { track, .. } if track == "v"),
        "{error}"
    );
}

#[test]
fn a_stream_without_a_keyframe_is_an_error() {
    let mut studio = Studio::new(keeping()).with("v", Feed::of([]).ended());
    studio.run_until(secs(1));
    assert_eq!(studio.error, Some(Error::NoMedia));
    assert!(studio.store.files.is_empty());
}

#[test]
fn the_bandwidth_rises_with_the_stream_and_ends_as_the_peak() {
    let sized = |frame_bytes| Video {
        frame_bytes,
        ..Video::default()
    };
    let feed = sized(500)
        .feed(secs(0), secs(10))
        .then(sized(5000).feed(secs(10), secs(30)));
    let studio = Studio::new(keeping()).with("v", feed.ended()).run();
    let stated =
        |mpd: gstlivedash::mpd::Mpd| mpd.periods[0].adaptation_sets[0].representations[0].bandwidth;
    let peak = studio
        .store
        .segments
        .iter()
        .map(|s| s.bytes * 8 / 2)
        .max()
        .unwrap();
    assert!((peak..peak * 13 / 10).contains(&stated(studio.store.live_mpd())));
    assert!((peak..peak * 101 / 100).contains(&stated(studio.store.mpd())));
    let segments = studio.store.read("v");
    assert_eq!(segments[0].server_event(0), segments[14].server_event(0));
}

#[test]
fn a_keyframe_shortly_before_the_end_starts_no_segment_past_the_grid() {
    // The second end is that of a relay, whose last picture is a few microseconds long.
    for (end, longer) in [(9_900, 0), (10_000, 0), (10_000, 5_000)] {
        for config in [keeping(), file()] {
            let video = Video::with_gops(&[60, 60, 60, 60, 48, 60]).feed(secs(0), millis(end));
            let video = video.edited(move |frame| frame.duration += Nanos(longer));
            let studio = Studio::new(config)
                .with("v", video.ended())
                .with("a", Audio(48_000).feed(secs(0), millis(end - 30)).ended())
                .run();
            assert_whole(&studio);
            assert_eq!(
                studio.store.read("v").len(),
                5,
                "{}",
                studio.store.mpd_text()
            );
        }
    }
}
