use std::path::Path;
use std::sync::{OnceLock, mpsc};
use std::time::Duration;

use gst::prelude::*;
use gstlivedash::mp4::{SEVI_SCHEME, ServerEvent};
use gstlivedash::mpd::Mpd;

use super::{Out, X264, stat, url};
use crate::support::browser::{Browser, PLAYERS, Play, Playback, Player, for_browsers};
use crate::support::files_in;
use crate::support::http::{Reply, Server};
use crate::support::media::{clip, frame_hashes, made_by_ffmpeg};
use crate::support::pipeline::Run;
use crate::support::process::{Process, gst_launch};

fn from_start(player: Player, url: &str) -> Play {
    Play {
        from_start: true,
        ..Play::new(player, url)
    }
}

#[track_caller]
pub fn assert_ended(playback: &Playback, frames: u64) {
    assert!(playback.ended && playback.errors.is_empty(), "{playback:?}");
    assert!(
        playback.frames >= frames && playback.audio_bytes > 0,
        "{playback:?}"
    );
}

fn in_both_browser_players(browser: &mut Browser, run: &Run) -> Vec<Playback> {
    browser.play_all(&PLAYERS.map(|player| from_start(player, &url(run))))
}

/// Plays to the end, and returns the video's buffers.
fn video_through_gstreamer(uri: &str) -> (Run, Vec<gst::Buffer>) {
    let player = Run::new(&format!(
        "uridecodebin3 name=in uri={uri} caps=video/x-h264;audio/mpeg \
         in.video_0 ! queue ! fakesink name=video in.audio_0 ! queue ! fakesink"
    ));
    let video = player.record("video");
    player.play();
    player.wait_eos();
    (player, video.buffers())
}

#[test]
fn the_live_stream_plays_to_its_end_in_dashdemux2() {
    let out = Out::new();
    let sink = out.serve(&clip(10), "");
    sink.wait_structures("livedash-segment", 6);
    let (player, video) = video_through_gstreamer(&url(&sink));
    let mut elements = player.pipeline.iterate_recurse().into_iter().flatten();
    assert!(elements.any(|element| element.name().starts_with("dashdemux2")));
    let last = video.iter().map(|buffer| buffer.pts().unwrap()).max();
    assert!(last > Some(gst::ClockTime::from_mseconds(9900)));
    assert!(video.len().is_multiple_of(60), "{}", video.len());
}

#[test]
fn the_live_stream_plays_to_its_end_in_dash_js_and_shaka_player() {
    let (mut browser, out, file) = (Browser::launch_for(&PLAYERS), Out::new(), clip(10));
    let sink = out.serve(&file, "");
    sink.wait_structures("livedash-segment", 6);
    for playback in in_both_browser_players(&mut browser, &sink) {
        assert_ended(&playback, 290);
        assert!(
            playback.responses.iter().all(|(_, status)| *status < 400),
            "{playback:?}"
        );
    }
}

#[test]
fn players_follow_a_stream_that_outlasts_its_window_to_the_end() {
    assert_followed_to_the_end(&clip(15), "", 0);
}

#[test]
fn players_follow_a_stream_that_outlasts_its_window_to_its_planned_end() {
    assert_followed_to_the_end(&clip(20), "end-after=15000000000", 150);
}

/// The stream lasts for 15 s, and the file has `surplus` more pictures.
fn assert_followed_to_the_end(file: &Path, end: &str, surplus: usize) {
    let (mut browser, out) = (Browser::launch_for(&PLAYERS), Out::new());
    let properties = format!("segment-duration=1000000000 time-shift-depth=6000000000 {end}");
    let sink = out.serve(file, &properties);
    sink.wait_structures("livedash-segment", 10);
    let plays = PLAYERS.map(|player| Play::new(player, &url(&sink)));
    for playback in browser.play_all(&plays) {
        assert_ended(&playback, 30);
        assert!(playback.last_position > Some(14.5), "{playback:?}");
    }
    assert!(stat::<u64>(&sink, "files-deleted") > 0);
    // What is left plays on demand.
    sink.wait_until("the static MPD", || !out.mpd().dynamic);
    for playback in browser.play_all(&plays) {
        assert_ended(&playback, 30);
    }
    assert_eq!(sink.warnings(), [""; 0]);
    let left = frame_hashes(out.path(), "v:0");
    let first = 450 - out.mpd().media_presentation_duration.unwrap().millis() as usize * 30 / 1000;
    let all = frame_hashes(file, "v:0");
    assert_eq!(left, all[first..all.len() - surplus]);
    for uri in [url(&sink), format!("dash+{}", url(&sink))] {
        assert_eq!(video_through_gstreamer(&uri).1.len(), left.len(), "{uri}");
    }
}

#[test]
fn dash_js_ends_though_the_mpd_turns_static_while_it_loads_the_last_segment() {
    let (mut browser, out) = (Browser::launch_for(&[Player::DashJs]), Out::new());
    let sink = out.serve(&clip(4), "segment-duration=1000000000");
    sink.wait_until("the MPD", || out.path().exists());
    let dynamic = out.xml();
    assert!(Mpd::parse(&dynamic).unwrap().dynamic);
    sink.wait_until("the static MPD", || !out.mpd().dynamic);
    let (root, is_loading, knows_the_end) =
        (out.0.path().to_owned(), OnceLock::new(), OnceLock::new());
    let server = Server::start(move |request| {
        let reply = match request.path.as_str() {
            "/live.mpd" if is_loading.get().is_none() => Reply::ok(dynamic.clone()),
            "/live.mpd" => {
                knows_the_end.get_or_init(|| ());
                Reply::file(&root, request)
            }
            path if path.ends_with("-5.m4s") => Reply::hang(),
            path if path.starts_with("/video_0") && path.ends_with("-4.m4s") => {
                is_loading.get_or_init(|| ());
                knows_the_end.wait();
                Reply::file(&root, request).paced(4000, Duration::from_millis(300))
            }
            _ => Reply::file(&root, request),
        };
        reply.header("Access-Control-Allow-Origin", "*")
    });
    let playback = browser.play(&from_start(Player::DashJs, &server.url("live.mpd")));
    assert_ended(&playback, 115);
}

/// The first end is no whole microsecond. The second is, but not in floating point.
#[test]
fn dash_js_comes_to_rest_though_its_timer_sees_the_end_before_the_element_does() {
    let streams = [(30, 62), (100, 201)].map(|(rate, pictures)| {
        let file = made_by_ffmpeg(
            &format!("{pictures}-pictures.mp4"),
            &format!(
                "-f lavfi -i testsrc2=size=160x90:rate={rate},trim=end_frame={pictures} \
                 -f lavfi -i sine=sample_rate=48000:duration=1.9 -c:v libx264 -g {rate} -c:a aac"
            ),
        );
        let out = Out::new();
        (out.serve(&file, ""), out)
    });
    let mut browser = Browser::launch();
    for (sink, out) in &streams {
        sink.wait_until("the end", || out.path().exists() && !out.mpd().dynamic);
        let server = for_browsers(out.0.path());
        let playback = browser.play(&Play {
            late_ended_event: true,
            ..from_start(Player::DashJs, &server.url("live.mpd"))
        });
        assert_ended(&playback, 30);
        let has_sought = playback.trace.iter().any(|it| it.contains("seeking at 2."));
        assert!(has_sought, "{playback:?}");
    }
}

#[test]
fn browser_players_cross_a_pause_and_a_change_to_a_timeline() {
    let file = made_by_ffmpeg(
        "late-keyframe.mp4",
        "-f lavfi -i testsrc2=size=160x90:rate=30 -f lavfi -i sine=sample_rate=48000 -t 12 \
         -c:v libx264 -g 999 -sc_threshold 0 -force_key_frames 1,2,3,4,5,6,7,8.6,9.4,11 -c:a aac",
    );
    let (mut browser, out) = (Browser::launch_for(&PLAYERS), Out::new());
    let sink = out.serve(&file, "segment-duration=1000000000");
    sink.wait_structures("livedash-segment", 8);
    let (pipeline, (resume, resumed)) = (sink.pipeline.clone(), mpsc::channel::<()>());
    let pause = std::thread::spawn(move || {
        pipeline.set_state(gst::State::Paused).unwrap();
        let _ = resumed.recv_timeout(Duration::from_secs(4));
        pipeline.set_state(gst::State::Playing).unwrap();
    });
    for playback in in_both_browser_players(&mut browser, &sink) {
        assert_ended(&playback, 330);
    }
    drop(resume);
    pause.join().unwrap();
    assert_eq!(out.mpd().periods.len(), 2);
    assert!(
        sink.warnings()
            .iter()
            .any(|it| it.contains("the input has stopped"))
    );
}

#[test]
fn dash_js_receives_our_events_at_their_times() {
    let (mut browser, out, file) = (Browser::launch_for(&[Player::DashJs]), Out::new(), clip(8));
    let schemes = ["urn:example:in-band", "urn:example:listed"];
    let properties = format!("segment-duration=1000000000 event-schemes={}", schemes[0]);
    let sink = out.serve(&file, &properties);
    sink.wait_structures("livedash-segment", 4);
    for (scheme, millis) in schemes.into_iter().zip([5300u64, 6100]) {
        let event = gst::Structure::builder("livedash-event")
            .field("scheme-id-uri", scheme)
            .field("running-time", millis * 1_000_000)
            .field("duration", 500_000_000u64)
            .field("data", "goal")
            .field("in-band", scheme == schemes[0]);
        assert!(
            sink.element("sink")
                .emit_by_name::<bool>("insert-event", &[&event.build()])
        );
    }
    sink.wait_structures("livedash-segment", 8);
    let playback = browser.play(&Play {
        schemes: [schemes[0], schemes[1], SEVI_SCHEME]
            .map(str::to_owned)
            .into(),
        ..from_start(Player::DashJs, &url(&sink))
    });
    assert_ended(&playback, 230);
    let of = |scheme: &'static str| playback.events.iter().filter(move |e| e.scheme == scheme);
    for (scheme, time) in schemes.into_iter().zip([5.3, 6.1]) {
        let seen: Vec<_> = of(scheme)
            .map(|e| ((e.time * 1000.0).round() / 1000.0, e.duration, &e.data[..]))
            .collect();
        assert_eq!(seen, [(time, Some(0.5), &b"goal"[..])], "{playback:?}");
    }
    let start = out.mpd().availability_start_time.unwrap();
    assert!(of(SEVI_SCHEME).count() > 0);
    for event in of(SEVI_SCHEME) {
        let sevi = ServerEvent::parse(&event.data, 0).unwrap();
        let time = sevi.next.or(sevi.prev).unwrap().to_wall(start) - start;
        assert!(
            (event.time - time.millis() as f64 / 1000.0).abs() < 0.002,
            "{event:?}"
        );
    }
}

#[test]
fn a_ladder_plays_in_dash_js_across_a_new_resolution_and_a_killed_sink() {
    let (mut browser, out) = (Browser::launch_for(&[Player::DashJs]), Out::new());
    let subtitles = out.0.path().join("text.srt");
    std::fs::write(
        &subtitles,
        "1\n00:00:01,000 --> 00:00:03,000\nGood evening\n\n",
    )
    .unwrap();
    let rung = |index: u32, first: u32, second: u32| {
        let part = |height: u32, frames: i32| {
            let size = format!("width={},height={height},framerate=15/1", height * 16 / 9);
            format!(
                "videotestsrc num-buffers={frames} ! video/x-raw,format=I420,{size} ! join{index}."
            )
        };
        let encoder = format!("{X264} key-int-max=15 tune=zerolatency bitrate={first}");
        let (first, second) = (part(first, 45), part(second, -1));
        format!("concat name=join{index} ! {encoder} ! queue ! sink.video_{index} {first} {second}")
    };
    let sound = |index: u32| {
        format!("audiotestsrc ! audio/x-raw,rate=48000 ! avenc_aac ! queue ! sink.audio_{index}")
    };
    let description = format!(
        "livedashsink name=sink {} segment-duration=1000000000 audio_0::language=en audio_1::language=fr \
         subtitle_0::language=en {} {} {} {} {} filesrc location={} ! subparse ! sink.subtitle_0",
        out.location(),
        rung(0, 72, 54),
        rung(1, 108, 90),
        rung(2, 144, 126),
        sound(0),
        sound(1),
        subtitles.display()
    );
    // The web server outlives the sink, as it would in production.
    let server = for_browsers(out.0.path());
    let mut first = Process::spawn(&mut gst_launch(&description));
    let periods =
        || std::fs::read_to_string(out.path()).map_or(0, |mpd| mpd.matches("<Period").count());
    let segments = || {
        let names = files_in(&out.0.path().join("video_0")).into_iter();
        names.filter(|name| name.ends_with(".m4s")).count()
    };
    first.wait_until("the MPD", |_| periods() > 0);
    // Until it is well into the resumed sink's second resolution.
    let play = Play {
        seconds: Some(20.0),
        ..from_start(Player::DashJs, &server.url("live.mpd"))
    };
    let playback = std::thread::scope(|scope| {
        let second = scope.spawn(|| {
            first.wait_until(
                "a viewer, and two segments of the second resolution",
                |_| segments() >= 5 && server.count(".m4s") > 0,
            );
            first.kill();
            Process::spawn(&mut gst_launch(&description))
        });
        let playback = browser.play(&play);
        second.join().unwrap().kill();
        playback
    });
    assert!(
        !playback.timed_out && playback.errors.is_empty(),
        "{playback:?}"
    );
    assert!(
        playback.frames >= 130 && playback.audio_bytes > 0,
        "{playback:?}"
    );
    assert!(periods() >= 4);
    let mpd = out.mpd();
    let sizes = mpd.periods[0]
        .adaptation_sets
        .iter()
        .map(|set| set.representations.len());
    assert_eq!(Vec::from_iter(sizes), [3, 1, 1, 1]);
    let mut parts: Vec<_> = playback
        .resolutions
        .iter()
        .map(|size| size.1 % 36 == 0)
        .collect();
    parts.dedup();
    assert_eq!(parts, [true, false, true, false], "{playback:?}");
    assert_eq!(playback.cues, ["Good evening"]);
}
