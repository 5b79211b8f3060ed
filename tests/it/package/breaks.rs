use gstlivedash::package::{ChunkAccess, Command, Config, Reason};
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
    // Silence comes in whole frames, so what follows it is at most half a frame off.
    let slack = if studio.store.filler("a") > 0 { 11 } else { 1 };
    assert!(apart.abs() < millis(slack), "{apart}");
}

#[test]
fn a_timestamp_reset_follows_on_in_the_same_period() {
    for config in [keeping(), file()] {
        let live = config.dynamic;
        let studio = in_two_parts(config, 9, |feed| feed.stamped(|pts| pts - secs(9)));
        assert_whole(&studio);
        // Live, the new GOPs are moved onto the grid. A file gets a timeline instead.
        assert_eq!(timelines(&studio), [!live]);
        let second_part = studio.store.shown("v")[270].time.millis();
        assert_eq!(second_part, if live { 10_000 } else { 9000 });
        assert_in_sync(&studio, 480, 750);
        assert_valid_mpd(studio.store.mpd_text());
    }
}

#[test]
fn a_flush_needs_no_confirmation_however_short_the_step_back_is() {
    let flushed =
        |feed: Feed| Feed::of([(secs(9), Step::Flush)]).then(feed.stamped(|t| t - millis(150)));
    let studio = in_two_parts(keeping(), 9, flushed);
    assert_whole(&studio);
    assert_eq!(timelines(&studio), [false]);
    assert_in_sync(&studio, 480, 750);
}

#[test]
fn the_last_segments_of_a_period_announce_the_next() {
    let video = of_height(720)
        .feed(secs(0), secs(9))
        .then(of_height(360).feed(secs(9), secs(20)));
    let studio = Studio::new(keeping())
        .with("v", video.ended())
        .with("a", Audio(48_000).feed(secs(0), secs(20)).ended())
        .run();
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

/// Each segment of both tracks has samples from its start to its end, and is on time.
#[track_caller]
fn assert_seamless(studio: &Studio) {
    assert_eq!(timelines(studio), [false]);
    for id in ["v", "a"] {
        studio.store.assert_on_time(id);
        assert!(
            studio
                .store
                .read(id)
                .iter()
                .all(|it| !it.samples.is_empty())
        );
        for pair in studio.store.samples(id).windows(2) {
            let hole = pair[1].decode_time - pair[0].decode_time - pair[0].duration;
            assert!(hole.abs() < millis(1), "{pair:#?}");
        }
    }
}

#[test]
fn an_input_that_stops_for_seven_seconds_is_filled_in_the_same_period() {
    let studio = in_two_parts(keeping(), 16, |feed| feed);
    assert_whole(&studio);
    assert_seamless(&studio);
    assert_eq!(studio.store.warned("the input has stopped"), 1);
    assert_in_sync(&studio, 480, 750);
    assert_eq!(studio.store.shown("v")[270].time, secs(16));
    // Each number has the last keyframe, and no viewer needs another MPD.
    let stills = studio.store.samples("v").into_iter().filter(|it| it.filler);
    let stills = Vec::from_iter(stills.map(|it| (it.serial, it.time.secs(), it.duration)));
    assert_eq!(stills, [10, 12, 14].map(|time| (240, time, secs(2))));
    assert_eq!(
        (studio.store.filler("a"), studio.store.mpds.len()),
        (750 - 422, 2)
    );
}

#[test]
fn a_pause_in_mid_gop_loses_nothing() {
    let paused = |feed: Feed| {
        feed.arriving(|at| if at < secs(9) { at } else { at + secs(7) })
            .ended()
    };
    let studio = Studio::new(keeping())
        .with("v", paused(Video::default().feed(secs(0), secs(20))))
        .with("a", paused(Audio(48_000).feed(secs(0), secs(20))))
        .run();
    assert_whole(&studio);
    assert_seamless(&studio);
    assert_in_sync(&studio, 480, 750);
    // The segment in which the GOP goes on has all of it, so that it decodes alone.
    let resumed = studio
        .store
        .read("v")
        .into_iter()
        .rfind(|it| it.samples[0].filler);
    let mut serials = Vec::from_iter(resumed.unwrap().samples.iter().map(|it| it.serial));
    serials.sort_unstable();
    assert_eq!(serials, Vec::from_iter(240..300));
}

#[test]
fn input_that_a_slow_write_has_held_up_is_not_taken_for_absent() {
    let held = |feed: Feed| {
        feed.arriving(|at| {
            if at < secs(6) {
                at
            } else {
                at.max(millis(10_100))
            }
        })
    };
    let mut studio = Studio::new(keeping())
        .with("v", held(Video::default().feed(secs(0), secs(20))).ended())
        .with("a", Audio(48_000).feed(secs(0), secs(20)).ended());
    studio.run_until(secs(6));
    studio.packager.handle_blocked(studio.now);
    studio.run_until(secs(10));
    studio.packager.handle_unblocked(studio.now);
    let studio = studio.run();
    assert_whole(&studio);
    assert_eq!(
        (studio.store.filler("v"), studio.store.warnings.len()),
        (0, 0)
    );
}

#[test]
fn frames_that_a_demuxer_holds_through_an_outage_are_kept_and_delay_nothing() {
    let holding = |feed: Feed| {
        feed.arriving(|at| {
            if (millis(8700)..secs(9)).contains(&at) {
                secs(16)
            } else {
                at
            }
        })
    };
    let video = |from, to| Video::default().feed(secs(from), secs(to));
    let audio = |from, to| Audio(48_000).feed(secs(from), secs(to));
    let studio = Studio::new(keeping())
        .with("v", holding(video(0, 9)).then(video(16, 24)).ended())
        .with("a", holding(audio(0, 9)).then(audio(16, 24)).ended())
        .run();
    assert_whole(&studio);
    assert_seamless(&studio);
    assert_eq!(studio.store.shown("v")[270].time, secs(16));
    assert_in_sync(&studio, 480, 750);
}

#[test]
fn no_segment_is_late_at_whichever_moment_the_input_returns_from_an_outage() {
    let returns = (12_000..16_000).step_by(50).map(millis);
    for (back, held) in returns.flat_map(|it| [(it, Nanos::ZERO), (it, millis(100))]) {
        // A demuxer hands over the last frames from before the outage only when it is over.
        let is_held = move |at| (secs(9) - held..secs(9)).contains(&at);
        let cut = |feed: Feed| {
            let feed = feed.losing(secs(9), back);
            feed.arriving(move |at| if is_held(at) { back } else { at })
        };
        let video = Video::default().feed(secs(0), secs(24));
        let audio = Audio(48_000).feed(secs(0), secs(24));
        let studio = Studio::new(keeping())
            .with("v", cut(video).ended())
            .with("a", cut(audio).ended())
            .run();
        println!("the input is back at {back}, first with {held} from before");
        assert_eq!(timelines(&studio), [false]);
        for id in ["v", "a"] {
            studio.store.assert_orderly(id);
            studio.store.assert_on_time(id);
        }
    }
}

#[test]
fn a_short_dropout_is_filled_for_its_own_length() {
    let studio = in_two_parts(keeping(), 10, |feed| feed);
    assert_whole(&studio);
    assert_seamless(&studio);
    assert_eq!(studio.store.shown("v")[270].time, secs(10));
}

#[test]
fn an_encoder_that_restarts_during_an_outage_is_put_back_on_the_grid() {
    let chunked = Config {
        chunk_duration: Some(millis(200)),
        chunk_access: ChunkAccess::Held,
        ..keeping()
    };
    for config in [keeping(), chunked] {
        for restarts in [false, true] {
            let shift = secs(15 * i64::from(restarts));
            let studio = in_two_parts(config.clone(), 15, |feed| {
                feed.stamped(move |pts| pts - shift)
            });
            assert_whole(&studio);
            assert_eq!(timelines(&studio), [false]);
            assert_eq!(studio.store.shown("v")[270].time, secs(16));
            assert_in_sync(&studio, 480, 750);
        }
    }
}

#[test]
fn an_outage_may_outlast_the_input_or_the_planned_end() {
    let stopping = |end: Feed| {
        Studio::new(keeping()).with("v", Video::default().feed(secs(0), secs(9)).then(end))
    };
    let studio = stopping(Feed::of([(secs(15), Step::End)])).run();
    assert!(studio.store.read("v")[7].server_event(1).is_some());
    assert_eq!(studio.store.filler("v"), 3);

    let mut studio = stopping(Feed::of([]));
    studio
        .packager
        .handle_command(Command::PlanEnd(Some(secs(15)), None), studio.now)
        .unwrap();
    let studio = studio.run();
    assert_eq!(
        studio.store.mpd().media_presentation_duration,
        Some(secs(15))
    );
    assert_eq!(studio.store.filler("v"), 3);
    studio.store.assert_on_time("v");
}

#[test]
fn a_leap_of_an_hour_takes_no_time_in_a_live_stream() {
    let studio = in_two_parts(keeping(), 9, |feed| feed.stamped(|pts| pts + secs(3600)));
    assert_whole(&studio);
    assert_seamless(&studio);
    assert_eq!(studio.store.shown("v")[270].time, secs(10));
}

#[test]
fn a_file_has_a_short_hole_filled_and_a_long_one_declared_within_its_one_period() {
    for (leap, listed) in [(0, false), (3600, true)] {
        let studio = in_two_parts(file(), 16, |feed| feed.stamped(move |pts| pts + secs(leap)));
        assert_whole(&studio);
        assert_eq!(timelines(&studio), [listed]);
        assert_eq!(studio.store.warned("left as a gap"), usize::from(listed));
        assert_eq!(studio.store.shown("v")[270].time, secs(16 + leap));
        assert_in_sync(&studio, 480, 750);
    }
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
fn a_new_resolution_gets_a_period_and_an_init_segment_of_its_own() {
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
fn a_media_clock_that_is_slow_is_reported_and_no_segment_is_ever_late() {
    let studio = a_day_with_a_clock_off_by(100);
    let store = &studio.store;
    // It loses 8.64 s, for which five segments are filled in.
    assert_eq!(store.segments.len(), 43_200 + 5);
    assert!(
        store
            .segments
            .iter()
            .all(|segment| segment.late == Nanos::ZERO)
    );
    assert_eq!(store.warned("behind the wall clock"), 5);
    assert_eq!(studio.packager.state().next_period, 1);
}

#[test]
fn a_media_clock_that_is_fast_moves_the_start_so_that_latency_stays_bounded() {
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

#[test]
fn a_process_that_has_not_run_for_a_while_takes_its_waiting_input_and_adds_no_filler() {
    for (phase, length) in (0..10).flat_map(|phase| (14..30).map(move |it| (phase, it))) {
        let mut studio = plain(keeping(), 20);
        studio.run_until(secs(10) + millis(phase * 200));
        studio.now = studio.now + millis(length * 100);
        // The timer wakes before the streaming threads.
        if studio.packager.poll_deadline() <= Some(studio.now) {
            studio.packager.handle_timeout(studio.now);
        }
        let studio = studio.run();
        assert_whole(&studio);
        assert_eq!(studio.store.warnings, [""; 0], "{phase}, {length}");
        assert_eq!(
            studio
                .store
                .mpd()
                .media_presentation_duration
                .map(Nanos::secs),
            Some(20)
        );
    }
}

#[test]
fn audio_that_wakes_just_after_the_video_from_a_short_stall_gets_no_filler() {
    let config = Config {
        segment_duration: secs(1),
        ..keeping()
    };
    let held = |until: i64| {
        move |at: Nanos| {
            if at > millis(10_600) {
                at.max(millis(until))
            } else {
                at
            }
        }
    };
    let video = Video::with_gops(&[30]).feed(secs(0), secs(20));
    let audio = Audio(48_000).feed(secs(0), secs(20));
    let studio = Studio::new(config)
        .with("v", video.arriving(held(12_000)).ended())
        .with("a", audio.arriving(held(12_020)).ended())
        .run();
    assert_whole(&studio);
    assert_eq!(studio.store.warnings, [""; 0]);
}

#[test]
fn a_late_timer_does_not_put_off_the_filler_of_a_real_outage() {
    let video = Video::default().feed(secs(0), secs(9));
    let mut studio = Studio::new(keeping()).with("v", video);
    studio.run_until(secs(10));
    let (before, due) = (
        studio.packager.state().reached(),
        studio.packager.poll_deadline(),
    );
    studio.now = due.unwrap() + millis(600);
    studio.packager.handle_timeout(studio.now);
    assert_eq!(studio.packager.state().reached(), before);
    studio.packager.handle_timeout(studio.now + millis(300));
    assert_eq!(studio.packager.state().reached(), before + secs(2));
}
