//! Timestamps that are wrong in one way each. `damage` mixes them.

use gstlivedash::package::Config;
use gstlivedash::time::Nanos;

use super::{assert_whole, file, keeping, timelines};
use crate::support::studio::{Audio, Feed, Studio, Video, millis, secs, serial_of};

fn run(
    config: Config,
    b_frames: i64,
    video: impl FnOnce(Feed) -> Feed,
    audio: impl FnOnce(Feed) -> Feed,
) -> Studio {
    let pictures = Video {
        b_frames,
        ..Video::default()
    };
    Studio::new(config)
        .with("v", video(pictures.feed(secs(0), secs(30))).ended())
        .with("a", audio(Audio(48_000).feed(secs(0), secs(30))).ended())
        .run()
}

/// How far each frame of a track is from where a clean feed has it.
pub fn displacements(studio: &Studio, id: &str) -> Vec<Nanos> {
    let (ticks, rate) = if id == "v" { (1, 30) } else { (1024, 48_000) };
    let shown = studio.store.shown(id).into_iter();
    shown
        .map(|it| it.time - Nanos::SECOND.scale(it.serial as i64 * ticks, rate))
        .collect()
}

#[track_caller]
fn assert_as_if_clean(studio: &Studio) {
    assert_whole(studio);
    for id in ["v", "a"] {
        let moved = displacements(studio, id)
            .into_iter()
            .position(|it| it.abs() > millis(1));
        assert_eq!((moved, studio.store.filler(id)), (None, 0), "{id}");
    }
    assert_eq!(
        (timelines(studio), &studio.store.warnings),
        (vec![false], &vec![])
    );
}

/// Adds to the timestamps of the frames with these numbers.
fn moving(serials: std::ops::Range<u64>, by: Nanos) -> impl FnOnce(Feed) -> Feed {
    move |feed| feed.edited(move |it| it.pts += by * serials.contains(&serial_of(&it.data)).into())
}

#[test]
fn a_stray_frame_gets_its_own_place_back_and_moves_nothing_else() {
    for config in [keeping(), file()] {
        for by in [450, -450, 2000, -2000, 3_600_000].map(millis) {
            // A keyframe, a P-frame and a B-frame; and all audio frames of one MPEG-TS packet.
            for (b_frames, serial) in [(0, 120), (0, 131), (2, 120), (2, 132), (2, 131)] {
                println!("{by} in picture {serial} with {b_frames} B-frames");
                let (video, audio) = (moving(serial..serial + 1, by), moving(400..416, by));
                assert_as_if_clean(&run(config.clone(), b_frames, video, audio));
            }
        }
    }
}

#[test]
fn frames_without_a_timestamp_or_with_a_frozen_one_are_counted() {
    let untimed =
        |feed: Feed| feed.edited(|it| it.untimed = !serial_of(&it.data).is_multiple_of(20));
    assert_as_if_clean(&run(keeping(), 0, untimed, untimed));
    let frozen = |feed: Feed| {
        feed.stamped(|pts| {
            if (secs(5)..secs(9)).contains(&pts) {
                secs(5)
            } else {
                pts
            }
        })
    };
    let studio = run(keeping(), 0, frozen, |audio| audio);
    assert_as_if_clean(&studio);
}

#[test]
fn frames_that_are_stamped_as_they_arrive_after_a_stall_get_their_turns_back() {
    let held = |time: Nanos| match time - secs(7) {
        since if (Nanos::ZERO..millis(1400)).contains(&since) => millis(8400) + since / 100,
        _ => time,
    };
    let stalled = move |feed: Feed| feed.arriving(held).stamped(held);
    let studio = run(keeping(), 0, stalled, stalled);
    assert_whole(&studio);
    for id in ["v", "a"] {
        assert!(
            displacements(&studio, id)
                .iter()
                .all(|it| it.abs() <= millis(67)),
            "{id}"
        );
        assert_eq!(studio.store.filler(id), 0);
    }
}

#[test]
fn a_burst_that_a_demuxer_takes_for_a_jump_until_it_has_caught_up_loses_nothing() {
    // Its estimate of the sender's clock leaps by the length of the stall, and comes back in steps.
    let offset = |time: Nanos| match time - millis(7300) {
        since if since < Nanos::ZERO => Nanos::ZERO,
        since => (secs(4) - since.floor_to(millis(300)).scale(4, 5)).max(Nanos::ZERO),
    };
    let burst = move |feed: Feed| {
        let feed = feed.edited(move |it| it.pts += offset(it.pts - it.delay));
        feed.arriving(|at| {
            if at < millis(7300) {
                at
            } else {
                at.max(millis(11_300))
            }
        })
    };
    for b_frames in [0, 2] {
        let studio = run(keeping(), b_frames, burst, burst);
        assert_whole(&studio);
        assert_eq!(timelines(&studio), [false]);
        let last = ["v", "a"].map(|id| displacements(&studio, id).pop().unwrap());
        assert!((last[0] - last[1]).abs() <= millis(11), "{last:?}");
    }
}

#[test]
fn timestamps_that_a_demuxer_bends_in_all_tracks_cost_no_audio() {
    for size in [-90, 90].map(millis) {
        // As when it locks on to a sender's clock, and later changes its mind.
        let bend = move |time: Nanos| {
            let ramp = |from: i64| (time - secs(from)).clamp(Nanos::ZERO, secs(2));
            time + size.scale((ramp(0) - ramp(11)).0, secs(2).0)
        };
        let bent = move |feed: Feed| feed.stamped(bend);
        let studio = run(keeping(), 2, bent, bent);
        assert_whole(&studio);
        assert_eq!(
            (studio.store.filler("a"), &studio.store.warnings),
            (0, &vec![])
        );
        assert!(
            displacements(&studio, "v")
                .iter()
                .all(|it| it.abs() < millis(30))
        );
    }
}

#[test]
fn a_start_that_tsdemux_squeezes_after_a_burst_costs_no_frame_and_no_period() {
    // As measured with FFmpeg 7.1 for a sender: an S-curve of 580 ms, in steps of one PES packet.
    let squeeze = |time: Nanos| {
        let part = time.millis().clamp(0, 1700);
        millis(580).scale(part * part * (3 * 1700 - 2 * part), 1700i64.pow(3))
    };
    let packet = Nanos::SECOND.scale(8 * 1024, 48_000);
    for (gop, segment) in [(60, 2), (30, 2), (15, 2), (30, 1), (60, 1), (60, 4)] {
        let config = Config {
            segment_duration: secs(segment),
            ..keeping()
        };
        let video = Video {
            gops: vec![gop],
            ..Video::default()
        }
        .feed(secs(0), secs(30));
        let audio = Audio(48_000).feed(secs(0), secs(30));
        let studio = Studio::new(config)
            .with("v", video.stamped(move |it| it - squeeze(it)).ended())
            .with(
                "a",
                audio
                    .stamped(move |it| it - squeeze((it + millis(1)).floor_to(packet)))
                    .ended(),
            )
            .run();
        assert_eq!(studio.store.warnings, [""; 0], "{gop}, {segment}");
        assert_whole(&studio);
        assert_eq!(timelines(&studio), [false], "{gop}, {segment}");
        let [video, audio] = ["v", "a"].map(|id| displacements(&studio, id));
        let apart = video[150..].iter().map(|&it| (it - audio[300]).abs()).max();
        assert!(apart < Some(millis(34)), "{gop}, {segment}: {apart:?}");
    }
}

#[test]
fn a_jitter_buffer_that_bends_one_track_while_it_settles_costs_nothing() {
    let bend = |time: Nanos| time - (secs(2) - (time - secs(2)).abs()).max(Nanos::ZERO) / 8;
    let brief = |time: Nanos| time - (millis(1200) - (time - secs(2)).abs()).max(Nanos::ZERO) / 8;
    let studio = run(keeping(), 2, |video| video.stamped(bend), |audio| audio);
    assert_whole(&studio);
    assert_eq!(
        (timelines(&studio), studio.store.filler("a")),
        (vec![false], 0)
    );
    assert_as_if_clean(&run(
        keeping(),
        2,
        |video| video,
        |audio| audio.stamped(brief),
    ));
}

#[test]
fn a_sound_card_that_runs_fast_or_slow_is_kept_in_sync_by_whole_frames() {
    for (percent, fault) in [
        (2, "are left out to stay in sync"),
        (-2, "filled with silence"),
    ] {
        let clock = move |time: Nanos| time.scale(100, 100 + percent);
        let studio = run(
            keeping(),
            2,
            |video| video,
            |audio| audio.stamped(clock).arriving(clock),
        );
        let samples = studio.store.samples("a");
        for (index, sample) in samples.iter().enumerate().filter(|it| !it.1.filler) {
            let counted = Nanos::SECOND.scale(index as i64 * 1024, 48_000);
            let stated = clock(Nanos::SECOND.scale(sample.serial as i64 * 1024, 48_000));
            assert!((sample.time - counted).abs() < millis(1));
            // It takes some seconds to tell a drift from a jitter buffer that is settling.
            assert!(
                !(secs(6)..secs(28)).contains(&counted) || (counted - stated).abs() <= millis(40),
                "{sample:?}"
            );
        }
        assert!(
            studio.store.warned(fault) > 0 && displacements(&studio, "v")[800].abs() < millis(1)
        );
    }
}

#[test]
fn a_track_that_is_off_for_seconds_ends_up_in_sync_with_the_others() {
    for config in [keeping(), file()] {
        for by in [450, -450, 2500, -2500, 60_000, -60_000].map(millis) {
            for in_video in [false, true] {
                let (video, audio) = if in_video {
                    (300..390, 0..0)
                } else {
                    (0..0, 470..610)
                };
                let studio = run(config.clone(), 0, moving(video, by), moving(audio, by));
                studio.assert_lossless(0, "v");
                let last = ["v", "a"].map(|id| displacements(&studio, id).pop().unwrap());
                assert!(
                    (last[0] - last[1]).abs() <= millis(33),
                    "{by} {in_video}: {last:?}"
                );
            }
        }
    }
}

#[test]
fn a_stray_first_timestamp_does_not_set_the_track_apart() {
    for config in [keeping(), file()] {
        for by in [2000, -2000, 3_600_000, -3_600_000].map(millis) {
            assert_as_if_clean(&run(config.clone(), 0, moving(0..1, by), |audio| audio));
            assert_as_if_clean(&run(config.clone(), 0, |video| video, moving(0..1, by)));
        }
    }
}

#[test]
fn the_latency_that_upstream_declares_is_kept_in_hand() {
    // A jitter buffer of 2 s passes frames on at once, until it waits for a lost packet.
    let buffered = |feed: Feed| {
        let waiting = |time| (secs(9)..secs(11)).contains(&time);
        let feed = feed.edited(move |it| {
            it.slack = Some(if waiting(it.pts) {
                it.pts - secs(9)
            } else {
                secs(2)
            })
        });
        feed.arriving(move |at| if waiting(at) { secs(11) } else { at })
    };
    let studio = run(keeping(), 0, buffered, buffered);
    assert_as_if_clean(&studio);
    studio.store.assert_on_time("v");
}

#[test]
fn padding_at_the_end_of_the_audio_is_not_presented() {
    let audio = Audio(48_000).feed(secs(0), secs(1));
    let padded = audio.edited(|it| it.padding = millis(10 * i64::from(serial_of(&it.data) == 46)));
    let studio = Studio::new(file()).with("a", padded.ended()).run();
    let last = studio.store.shown("a").pop().unwrap();
    assert_eq!(last.duration, Nanos::SECOND.scale(1024 - 480, 48_000));
    let length = studio.store.mpd().media_presentation_duration.unwrap();
    assert!((length - last.time - last.duration).abs() <= Nanos::MICROSECOND);
}
