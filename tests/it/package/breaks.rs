use gstlivedash::package::{Config, Reason};
use gstlivedash::time::{Nanos, Ntp};

use super::{assert_whole, file, keeping, period_starts, plain, timelines};
use crate::support::schema::assert_valid_mpd;
use crate::support::studio::{Audio, Feed, Step, Studio, Video, millis, secs};

/// Video and audio from 0 to 9 s, and then what `second` makes of the same from `from` to 20 s.
fn in_two_parts(config: Config, from: i64, second: impl Fn(Feed) -> Feed) -> Studio {
    let video = |from, to| Video::default().feed(secs(from), secs(to));
    let audio = |from, to| Audio(48_000).feed(secs(from), secs(to));
    Studio::new(config)
        .with("v", video(0, 9).then(second(video(from, 20))).ended())
        .with("a", audio(0, 9).then(second(audio(from, 20))).ended())
        .run()
}

#[track_caller]
fn assert_in_sync(studio: &Studio, video_frame: u64, audio_frame: u64) {
    let at = |id, serial| {
        studio
            .store
            .shown(id)
            .into_iter()
            .find(|s| s.serial == serial)
    };
    let apart = at("v", video_frame).unwrap().time - at("a", audio_frame).unwrap().time;
    assert!(apart.abs() < millis(1), "{apart}");
}

#[test]
fn a_timestamp_reset_starts_a_period_that_follows_on_s4() {
    for config in [keeping(), file()] {
        let studio = in_two_parts(config, 9, |feed| feed.stamped(|pts| pts - secs(9)));
        assert_whole(&studio);
        assert_eq!(period_starts(&studio), [0, 9002]);
        assert_in_sync(&studio, 480, 750);
        assert_valid_mpd(studio.store.mpd_text());
    }
}

#[test]
fn the_last_segments_of_a_period_announce_the_next_s4() {
    let flushed =
        |feed: Feed| Feed::of([(secs(9), Step::Flush)]).then(feed.stamped(|t| t - secs(9)));
    let studio = in_two_parts(keeping(), 9, flushed);
    let update = studio
        .store
        .mpd_notices
        .iter()
        .find(|m| m.reason == Reason::Period);
    let published = Some(Ntp::from(update.unwrap().publish_time));
    for id in ["v", "a"] {
        let segments = studio.store.read(id);
        let told = segments
            .iter()
            .map(|s| s.server_event(0).unwrap().prev == published);
        assert_eq!(
            told.collect::<Vec<_>>(),
            [[false; 4].as_slice(), &[true; 7]].concat()
        );
        assert!(segments[4].last && !segments[3].last);
        studio.store.assert_on_time(id);
    }
}

#[test]
fn an_input_that_stops_for_seven_seconds_declares_a_gap_and_loses_nothing_s4() {
    let studio = in_two_parts(keeping(), 16, |feed| feed);
    assert_whole(&studio);
    assert_eq!(studio.store.warned("the input has stopped"), 1);
    assert_in_sync(&studio, 480, 750);
    assert_eq!(period_starts(&studio).len(), 3);
    studio.store.assert_on_time("v");
    // Meanwhile every segment exists, and the last of them announces the next Period.
    let segments = studio.store.read("v");
    let empty: Vec<_> = segments.iter().filter(|s| s.samples.is_empty()).collect();
    assert_eq!(
        Vec::from_iter(empty.iter().map(|s| s.listed.number)),
        [5, 6, 7, 8]
    );
    assert_eq!(empty[2].server_event(0), segments[0].server_event(0));
    assert!(empty[3].last && empty[3].server_event(0) != empty[2].server_event(0));
    studio
        .store
        .mpds
        .iter()
        .for_each(|(_, xml)| assert_valid_mpd(xml));
}

#[test]
fn a_pause_in_mid_gop_loses_nothing_s4() {
    let paused = |feed: Feed| {
        feed.arriving(|at| if at < secs(9) { at } else { at + secs(7) })
            .ended()
    };
    let studio = Studio::new(keeping())
        .with("v", paused(Video::default().feed(secs(0), secs(20))))
        .with("a", paused(Audio(48_000).feed(secs(0), secs(20))))
        .run();
    assert_whole(&studio);
    assert_eq!(timelines(&studio), [false, false]);
    assert_eq!(period_starts(&studio), [0, 16_000]);
    assert_in_sync(&studio, 480, 750);
    studio.store.assert_on_time("v");
}

#[test]
fn a_short_dropout_is_a_gap_of_its_own_length() {
    let studio = in_two_parts(keeping(), 10, |feed| feed);
    assert_whole(&studio);
    assert_eq!(period_starts(&studio).len(), 2);
    assert!((period_starts(&studio)[1] - 10_000).abs() < 50);
}

#[test]
fn a_leap_of_an_hour_takes_no_time_in_a_live_stream() {
    let studio = in_two_parts(keeping(), 9, |feed| feed.stamped(|pts| pts + secs(3600)));
    assert_whole(&studio);
    assert_eq!(period_starts(&studio), [0, 9002]);
}

#[test]
fn a_file_declares_a_gap_within_its_one_period() {
    let studio = in_two_parts(file(), 16, |feed| feed);
    assert_whole(&studio);
    assert_eq!(timelines(&studio), [true]);
    assert_eq!(
        studio
            .store
            .shown("a")
            .iter()
            .find(|s| s.serial == 750)
            .unwrap()
            .time,
        secs(16)
    );
    assert_in_sync(&studio, 480, 750);
}

#[test]
fn a_reset_in_one_track_alone_is_spliced() {
    let audio = |from, to| Audio(48_000).feed(secs(from), secs(to));
    let studio = Studio::new(keeping())
        .with("v", Video::default().feed(secs(0), secs(20)).ended())
        .with(
            "a",
            audio(0, 9)
                .then(audio(9, 20).stamped(|pts| pts - secs(9)))
                .ended(),
        )
        .run();
    assert_whole(&studio);
    assert_eq!(
        (
            period_starts(&studio),
            studio.store.warned("a: its timestamps")
        ),
        (vec![0], 1)
    );
    assert_in_sync(&studio, 480, 750);
}

fn of_height(height: u32) -> Video {
    Video {
        height,
        ..Video::default()
    }
}

#[test]
fn a_new_resolution_gets_a_period_and_an_init_segment_of_its_own_s5() {
    let part = |height, from, to| of_height(height).feed(secs(from), secs(to));
    for config in [keeping(), file()] {
        let video = part(720, 0, 4).then(part(720, 4, 7)).then(part(360, 7, 13));
        let studio = Studio::new(config)
            .with("v", video.ended())
            .with("a", Audio(48_000).feed(secs(0), secs(13)).ended())
            .run();
        assert_whole(&studio);
        assert_eq!(
            (timelines(&studio), period_starts(&studio)),
            (vec![false; 2], vec![0, 7000])
        );
        let (video, audio) = (studio.store.read("v"), studio.store.read("a"));
        assert_ne!(video[3].init, video[4].init);
        assert_eq!(audio[3].init, audio[4].init);
        assert_eq!(video[4].samples[0].time, secs(7));
        let height = |period: &gstlivedash::mpd::Period| period.adaptation_sets[0].max_height;
        let heights: Vec<_> = studio.store.mpd().periods.iter().map(height).collect();
        assert_eq!(heights, [Some(720), Some(360)]);
    }
}

#[test]
fn an_audio_change_in_mid_gop_takes_effect_at_the_next_keyframe() {
    let audio = Audio(48_000)
        .feed(secs(0), secs(7))
        .then(Audio(44_100).feed(millis(7020), secs(13)));
    let studio = Studio::new(keeping())
        .with("v", Video::default().feed(secs(0), secs(13)).ended())
        .with("a", audio.ended())
        .run();
    assert_whole(&studio);
    assert_eq!(period_starts(&studio), [0, 8000]);
}

#[test]
fn a_change_in_one_rendition_waits_for_the_keyframe_of_the_others() {
    let changing = of_height(480).feed(secs(0), secs(7));
    let second = Video {
        gops: vec![30, 60],
        ..of_height(360)
    };
    let studio = plain(keeping(), 13)
        .with("v2", changing.then(second.feed(secs(7), secs(13))).ended())
        .run();
    assert_whole(&studio);
    studio.assert_lossless(2, "v2");
    assert_eq!(
        (timelines(&studio), period_starts(&studio)),
        (vec![false; 2], vec![0, 8000])
    );
}

/// One frame a second and no audio make a day affordable.
fn a_day_with_a_clock_off_by(ppm: i64) -> Studio {
    let video = Video {
        rate: (1, 1),
        b_frames: 0,
        ..Video::with_gops(&[2])
    };
    let feed = video
        .feed(secs(0), secs(86_400))
        .arriving(move |at| at.scale(1_000_000 + ppm, 1_000_000));
    Studio::new(Config::default()).with("v", feed.ended()).run()
}

#[test]
fn a_media_clock_that_is_slow_is_reported_and_no_segment_is_ever_late_s11() {
    let studio = a_day_with_a_clock_off_by(100);
    let store = &studio.store;
    assert_eq!(store.segments.len(), 43_200);
    assert!(
        store
            .segments
            .iter()
            .all(|segment| segment.late == Nanos::ZERO)
    );
    assert!(
        (40..=43).contains(&store.warned("behind the wall clock")),
        "{}",
        store.warnings.len()
    );
    let lasts = studio.packager.record().reached() - secs(86_400);
    assert!((lasts - millis(8640)).abs() < millis(250), "{lasts}");
}

#[test]
fn a_media_clock_that_is_fast_moves_the_start_so_that_latency_stays_bounded_s11() {
    let studio = a_day_with_a_clock_off_by(-100);
    assert_eq!(studio.store.warned("ahead of the wall clock"), 4);
    let last = studio.store.read("v").pop().unwrap();
    assert!(last.advertised - last.written < secs(4));
    assert!(
        studio
            .store
            .segments
            .iter()
            .all(|segment| segment.late == Nanos::ZERO)
    );
}

#[test]
fn a_backlog_at_the_start_does_not_set_the_clock() {
    let late = |feed: Feed| feed.arriving(|at| at.max(secs(4) + at / 100)).ended();
    let studio = Studio::new(keeping())
        .with("v", late(Video::default().feed(secs(0), secs(40))))
        .with("a", late(Audio(48_000).feed(secs(0), secs(40))))
        .run();
    assert_whole(&studio);
    assert_eq!(
        (studio.store.mpds.len(), studio.store.warnings.len()),
        (2, 0)
    );
    let last = &studio.store.read("v")[15];
    assert!((last.advertised - last.written - millis(750)).abs() < millis(50));
}
