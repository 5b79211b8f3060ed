//! Live sources that misbehave, and what viewers at the live edge make of it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use gst::prelude::*;
use gstlivedash::mp4::read_init;

use super::{Out, X264, url};
use crate::support::browser::{Browser, PLAYERS, Play, Player, for_browsers};
use crate::support::files_in;
use crate::support::media::{clip, into_sink};
use crate::support::pipeline::Run;

#[test]
fn a_live_source_is_not_held_up_however_far_ahead_of_the_clock_it_is() {
    let out = Out::new();
    // Paced, an hour would take an hour.
    let run = Run::start(&format!(
        "appsrc name=in is-live=true format=time max-bytes=0 caps=audio/x-opus,channels=2,channel-mapping-family=0 \
         ! sink.audio_0 livedashsink name=sink {} segment-duration=600000000000 time-shift-depth=0",
        out.location()
    ));
    let input = run.element("in").downcast::<gst_app::AppSrc>().unwrap();
    for index in 0..30_000 {
        // Six frames of 20 ms.
        let mut buffer = gst::Buffer::from_slice([0xfb, 6, 0, 0, 0, 0, 0, 0]);
        buffer
            .make_mut()
            .set_pts(gst::ClockTime::from_mseconds(120 * index));
        input.push_buffer(buffer).unwrap();
    }
    input.end_of_stream().unwrap();
    run.wait_eos();
    assert_eq!(out.mpd().media_presentation_duration.unwrap().secs(), 3600);
}

/// Calls `fault` with the time of each buffer on its way to this pad of the sink.
pub fn tamper(
    run: &Run,
    pad: &str,
    fault: impl Fn(&mut gst::BufferRef, u64) -> bool + Send + Sync + 'static,
) {
    let pad = run.element("sink").static_pad(pad).unwrap();
    pad.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
        let buffer = info.buffer_mut().unwrap().make_mut();
        let time = buffer.dts_or_pts().unwrap().mseconds();
        if fault(buffer, time) {
            gst::PadProbeReturn::Ok
        } else {
            gst::PadProbeReturn::Handled
        }
    });
}

#[test]
fn a_stray_timestamp_does_not_hold_up_a_paced_file() {
    let out = Out::new();
    let run = Run::new(&into_sink(&clip(2), &out.location()));
    let count = AtomicU64::new(0);
    tamper(&run, "video_0", move |buffer, _| {
        if count.fetch_add(1, Ordering::Relaxed) == 20 {
            let late =
                |time: Option<gst::ClockTime>| time.map(|it| it + gst::ClockTime::from_seconds(9));
            buffer.set_pts(late(buffer.pts()));
            buffer.set_dts(late(buffer.dts()));
        }
        true
    });
    run.play();
    run.wait_eos();
    assert_eq!(run.warnings(), [""; 0]);
    assert_eq!(out.mpd().media_presentation_duration.unwrap().secs(), 2);
}

#[test]
fn viewers_at_the_live_edge_play_on_through_a_mute_a_lost_picture_an_outage_and_a_stall() {
    let (mut browser, out) = (Browser::launch_for(&PLAYERS), Out::new());
    let run = Run::new(&into_sink(
        &clip(34),
        &format!(
            "{} listen=127.0.0.1:0 linger=600000000000 segment-duration=1000000000",
            out.location()
        ),
    ));
    // A busy machine can leave the presentation seconds ahead of its schedule, and a stall within
    // that lead needs no filler. So it lasts for 3 s, and for as long again as the sink stays silent.
    let noticed = Arc::new(AtomicBool::new(false));
    let stalled_until = Arc::new(std::sync::OnceLock::new());
    for (pad, lost) in [
        ("audio_0", [7000..10_000, 16_000..19_000]),
        ("video_0", [11_500..14_500, 16_000..19_000]),
    ] {
        let (stalled_until, pipeline) = (stalled_until.clone(), run.pipeline.downgrade());
        let noticed = noticed.clone();
        tamper(&run, pad, move |buffer, time| {
            if time >= 21_200 {
                let now = || pipeline.upgrade().and_then(|it| it.current_running_time());
                let until =
                    *stalled_until.get_or_init(|| now().unwrap() + gst::ClockTime::from_seconds(3));
                let more = || {
                    gst::ClockTime::from_seconds(if noticed.load(Ordering::SeqCst) { 0 } else { 3 })
                };
                while now().is_some_and(|now| now < until + more()) {
                    std::thread::sleep(Duration::from_millis(20));
                }
            }
            if lost.iter().any(|it| (it.end..it.end + 30).contains(&time)) {
                buffer.set_flags(gst::BufferFlags::DISCONT);
            }
            !lost.iter().any(|it| it.contains(&time))
        });
    }
    run.play();
    run.wait_structures("livedash-segment", 6);
    let plays = PLAYERS.map(|player| Play::new(player, &url(&run)));
    let playbacks = std::thread::scope(|scope| {
        scope.spawn(|| {
            run.wait_until("the stall is noticed", || {
                run.warnings().concat().contains("the input has stopped")
            });
            noticed.store(true, Ordering::SeqCst);
        });
        browser.play_all(&plays)
    });
    for playback in playbacks {
        assert!(playback.ended && playback.errors.is_empty(), "{playback:?}");
        assert!(
            playback.first_position < Some(16.0) && playback.frames > 450,
            "{playback:?}"
        );
    }
    assert_eq!(out.mpd().periods.len(), 1);
    let warnings = run.warnings().concat();
    for text in [
        "with silence",
        "with a still picture",
        "the input has stopped",
        "all tracks go on",
    ] {
        assert!(warnings.contains(text), "{warnings}");
    }
}

#[test]
fn captions_inside_the_video_are_declared_and_reach_a_dash_js_viewer() {
    let mut browser = Browser::launch();
    for (property, declared) in [
        ("", "CC1=und"),
        ("video_0::captions=CC1=eng;CC3=spa", "CC1=eng;CC3=spa"),
    ] {
        let out = Out::new();
        let run = Run::new(&format!(
            "videotestsrc num-buffers=90 ! video/x-raw,format=I420,width=160,height=90,framerate=30/1 \
             ! {X264} name=encoder ! sink.video_0 livedashsink name=sink dynamic=false {} {property}",
            out.location()
        ));
        // Load a caption, write "HI" into its last row, show it, and later erase it.
        let pairs = [
            (0, [0x94, 0x20]),
            (1, [0x94, 0x70]),
            (2, [0xc8, 0x49]),
            (3, [0x94, 0x2f]),
            (40, [0x94, 0x2c]),
        ];
        let pad = run.element("encoder").static_pad("sink").unwrap();
        pad.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
            let buffer = info.buffer_mut().unwrap().make_mut();
            let pair = pairs
                .iter()
                .find(|it| it.0 == buffer.offset())
                .map_or([0x80; 2], |it| it.1);
            gst_video::VideoCaptionMeta::add(
                buffer,
                gst_video::VideoCaptionType::Cea708Raw,
                &[0xfc, pair[0], pair[1]],
            );
            gst::PadProbeReturn::Ok
        });
        run.play();
        run.wait_eos();
        let mpd = out.mpd();
        let descriptor = &mpd.periods[0].adaptation_sets[0].accessibility[0];
        assert_eq!(descriptor.value.as_deref(), Some(declared));
        let server = for_browsers(out.0.path());
        let playback = browser.play(&Play::new(Player::DashJs, &server.url("live.mpd")));
        assert!(
            playback.cues.iter().any(|cue| cue.contains("HI")),
            "{playback:?}"
        );
    }
}

#[test]
fn a_tag_that_turns_the_picture_gets_a_period_at_the_next_keyframe() {
    let out = Out::new();
    let run = Run::new(&into_sink(
        &clip(2),
        &format!("{} dynamic=false", out.location()),
    ));
    let (pad, count) = (
        run.element("sink").static_pad("video_0").unwrap(),
        AtomicU64::new(0),
    );
    let weak = pad.downgrade();
    tamper(&run, "video_0", move |_, _| {
        if count.fetch_add(1, Ordering::Relaxed) == 20 {
            let mut tags = gst::TagList::new();
            tags.make_mut()
                .add::<gst::tags::ImageOrientation>(&"rotate-90", gst::TagMergeMode::Replace);
            weak.upgrade()
                .unwrap()
                .send_event(gst::event::Tag::new(tags));
        }
        true
    });
    run.play();
    run.wait_eos();
    assert_eq!(out.mpd().periods[1].start.unwrap().millis(), 1000);
    let folder = out.0.path().join("video_0");
    let inits = files_in(&folder)
        .into_iter()
        .filter(|name| name.starts_with("init"));
    let turns = inits.map(|name| {
        let init = read_init(&std::fs::read(folder.join(name)).unwrap()).unwrap();
        init.tracks[0]
            .format()
            .unwrap()
            .video()
            .unwrap()
            .orientation
            .quarter_turns
    });
    assert_eq!(
        (Vec::from_iter(turns), run.warnings().len()),
        (vec![0, 1], 0)
    );
}
