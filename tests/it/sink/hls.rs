//! HLS in other people's players.

use std::fs;

use gst::prelude::*;
use gstlivedash::mp4::read_init;

use super::players::assert_ended;
use super::{Out, X264, url};
use crate::support::browser::{Browser, HLS_PLAYERS, PLAYERS, Play, Player, for_browsers};
use crate::support::files_in;
use crate::support::media::{clip, frame_hashes, into_sink, made_by_ffmpeg};
use crate::support::pipeline::Run;
use crate::support::splices::splice_insert;

#[test]
fn a_file_with_subtitles_of_either_kind_plays_whole_in_ffmpeg_and_the_browsers() {
    let (file, mut browser) = (clip(4), Browser::launch());
    for (caps, subtitles) in [
        (
            "application/x-subtitle-vtt",
            "WEBVTT\n\n00:01.500 --> 00:02.500\nTom and Jerry\n\n",
        ),
        (
            "application/ttml+xml",
            "<tt xmlns='http://www.w3.org/ns/ttml' xml:lang='en'><body><div>\
             <p begin='1.5s' dur='1s'>Tom and Jerry</p></div></body></tt>",
        ),
    ] {
        let out = Out::new();
        let (text, playlist) = (out.0.path().join("text"), out.0.path().join("live.m3u8"));
        fs::write(&text, subtitles).unwrap();
        let sink = into_sink(&file, &format!("{} dynamic=false hls=true", out.location()));
        let sink = Run::to_end(&format!(
            "{sink} filesrc location={} ! {caps} ! sink.subtitle_0",
            text.display()
        ));
        assert_eq!(sink.warnings(), [""; 0]);
        assert_eq!(frame_hashes(&playlist, "v:0"), frame_hashes(&file, "v:0"));

        let server = for_browsers(out.0.path());
        for playback in
            browser.play_all(&HLS_PLAYERS.map(|it| Play::new(it, &server.url("live.m3u8"))))
        {
            assert_ended(&playback, 115);
            assert!(
                playback.cues.iter().any(|it| it.contains("Jerry")),
                "{playback:?}"
            );
        }
    }
}

#[test]
fn a_file_with_web_vtt_plays_whole_in_hlsdemux2() {
    let out = Out::new();
    let text = out.0.path().join("text");
    fs::write(
        &text,
        "WEBVTT\n\n00:01.500 --> 00:02.500\nTom and Jerry\n\n",
    )
    .unwrap();
    let sink = into_sink(
        &clip(4),
        &format!("{} dynamic=false hls=true", out.location()),
    );
    Run::to_end(&format!(
        "{sink} filesrc location={} ! application/x-subtitle-vtt ! sink.subtitle_0",
        text.display()
    ));
    let server = for_browsers(out.0.path());
    let player = Run::new(&format!(
        "uridecodebin3 name=in uri={} caps=video/x-h264;audio/mpeg;text/x-raw \
         in.video_0 ! queue ! fakesink name=video in.audio_0 ! queue ! fakesink \
         in.text_0 ! queue ! fakesink name=text async=false",
        server.url("live.m3u8")
    ));
    let [video, text] = ["video", "text"].map(|it| player.record(it));
    player.play();
    player.wait_eos();
    assert_eq!(video.buffers().len(), 120);
    assert!(text.payloads()[0].starts_with(b"Tom and Jerry"));
}

#[test]
fn the_browsers_end_with_a_stream_in_which_one_track_ends_before_the_other() {
    let mut browser = Browser::launch();
    let cases = [(5.0, 2.9, false), (2.9, 6.5, true)];
    let runs = cases.map(|(video, audio, dynamic)| {
        let arguments = format!(
            "-f lavfi -i testsrc2=size=160x90:rate=10:d={video} -f lavfi -i sine=d={audio} \
             -c:v libx264 -pix_fmt yuv420p -g 10 -c:a aac"
        );
        let (file, out) = (made_by_ffmpeg("uneven.mp4", &arguments), Out::new());
        let properties = format!("{} hls=true dynamic={dynamic}", out.location());
        (Run::start(&into_sink(&file, &properties)), out)
    });
    runs.iter().for_each(|it| it.0.wait_eos());
    let servers = runs.each_ref().map(|it| for_browsers(it.1.0.path()));
    let urls = servers.each_ref().map(|it| it.url("live.m3u8"));
    for (url, (video, audio, _)) in urls.iter().zip(cases) {
        for playback in browser.play_all(&HLS_PLAYERS.map(|it| Play::new(it, url))) {
            assert_ended(&playback, (video * 10.0) as u64 - 1);
            assert!(
                playback.last_position > Some(f64::max(video, audio) - 0.1),
                "{playback:?}"
            );
        }
    }
}

#[test]
fn the_browsers_play_parts_with_b_frames_by_blocking_reload_and_hls_js_ends() {
    let (mut browser, out) = (Browser::launch_for(&HLS_PLAYERS), Out::new());
    let sink = out.serve(&clip(18), "hls=true chunk-duration=200000000");
    sink.wait_structures("livedash-segment", 8);
    let url = url(&sink).replace(".mpd", ".m3u8");
    let plays = [(Player::HlsJs, None), (Player::Shaka, Some(5.0))].map(|(player, seconds)| Play {
        seconds,
        ..Play::new(player, &url)
    });
    let playbacks = browser.play_all(&plays);
    for playback in &playbacks {
        let is_stall = |it: &String| it.contains("bufferStalledError");
        assert!(
            playback.frames >= 60 && playback.errors.iter().all(is_stall),
            "{playback:?}"
        );
        assert!(
            playback.responses.iter().all(|it| it.1 < 400),
            "{playback:?}"
        );
        assert!(
            playback
                .responses
                .iter()
                .any(|it| it.0.contains("_HLS_part="))
        );
    }
    let parts = playbacks[0]
        .responses
        .iter()
        .filter(|it| it.1 == 206)
        .count();
    assert!(playbacks[0].ended && parts >= 10, "{:?}", playbacks[0]);
    assert_eq!(sink.warnings(), [""; 0]);
}

#[test]
fn an_encoder_gives_a_break_its_keyframes_and_all_browser_players_cross_it() {
    let (mut browser, out) = (Browser::launch(), Out::new());
    let sink = Run::new(&format!(
        "videotestsrc num-buffers=300 ! video/x-raw,format=I420,width=160,height=90,framerate=25/1 \
         ! {X264} tune=zerolatency key-int-max=999 ! queue ! sink.video_0 \
         audiotestsrc num-buffers=120 samplesperbuffer=4410 ! avenc_aac ! queue ! sink.audio_0 \
         livedashsink name=sink {} hls=true ad-markers=periods",
        out.location()
    ));
    sink.pipeline.set_state(gst::State::Paused).unwrap();
    let event = gst::Structure::builder("event")
        .field("scheme-id-uri", gstlivedash::mp4::scte35::SCHEME)
        .field("running-time", 5_320_000_000u64)
        .field("data", glib::Bytes::from_owned(splice_insert(1, Some(3))));
    assert!(
        sink.element("sink")
            .emit_by_name::<bool>("insert-event", &[&event.build()])
    );
    sink.play();
    sink.wait_eos();
    let periods = out.mpd().periods;
    let starts = periods.iter().map(|it| it.start.unwrap().millis());
    assert_eq!(Vec::from_iter(starts), [0, 5320, 8320]);
    assert_eq!(sink.warnings(), [""; 0]);
    assert_eq!(
        frame_hashes(out.0.path().join("live.m3u8"), "v:0").len(),
        300
    );
    let server = for_browsers(out.0.path());
    let dash = PLAYERS.map(|it| Play::new(it, &server.url("live.mpd")));
    let hls = HLS_PLAYERS.map(|it| Play::new(it, &server.url("live.m3u8")));
    for playback in browser.play_all(&[dash, hls].concat()) {
        assert_ended(&playback, 290);
    }
}

#[test]
fn h265_becomes_hvc1_with_no_parameter_sets_in_its_samples() {
    let file = made_by_ffmpeg(
        "hev1.mp4",
        "-f lavfi -i testsrc2=size=64x64:rate=10 -t 4 -c:v libx265 -pix_fmt yuv420p -tag:v hev1 \
         -x265-params log-level=none:keyint=20:repeat-headers=1:open-gop=0",
    );
    for (hls, codec, has_sets) in [(false, "hev1", true), (true, "hvc1", false)] {
        let out = Out::new();
        Run::to_end(&format!(
            "filesrc location={} ! qtdemux ! livedashsink {} dynamic=false hls={hls}",
            file.display(),
            out.location()
        ));
        let read = |part| {
            let name = files_in(out.0.path())
                .into_iter()
                .find(|it| it.contains(part));
            bytes::Bytes::from(fs::read(out.0.path().join(name.unwrap())).unwrap())
        };
        let format = read_init(&read("init-")).unwrap().tracks[0]
            .to_track()
            .unwrap()
            .format;
        let sps = format.nal_syntax().unwrap().parameter_sets(format.config())[1];
        assert!(format.codec_string().starts_with(codec));
        assert_eq!(
            read("-2.m4s").windows(sps.len()).any(|it| it == sps),
            has_sets
        );
        assert_eq!(frame_hashes(out.path(), "v:0"), frame_hashes(&file, "v:0"));
    }
}

#[test]
fn low_latency_without_an_origin_is_warned_of_before_anything_is_written() {
    let (out, server) = (Out::new(), crate::support::nginx::Nginx::start());
    for location in [
        out.location(),
        format!("location={}", server.url("live.mpd")),
    ] {
        let run = Run::new(&format!(
            "fakesrc num-buffers=0 ! fakesink livedashsink {location} hls=true chunk-duration=200000000"
        ));
        run.pipeline.set_state(gst::State::Paused).unwrap();
        let warnings = run.warnings();
        assert!(
            warnings.len() == 1 && warnings[0].contains("HLS") && warnings[0].contains("listen")
        );
    }
    assert!(!out.path().exists() && server.log().is_empty());
}
