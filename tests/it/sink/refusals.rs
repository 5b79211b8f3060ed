use std::net::TcpListener;

use gst::prelude::*;

use super::{Out, X264};
use crate::support::media::made_by_ffmpeg;
use crate::support::pipeline::Run;

fn tone(properties: &str) -> String {
    format!(
        "audiotestsrc num-buffers=50 ! avenc_aac ! sink.audio_0 livedashsink name=sink {properties}"
    )
}

#[test]
fn bad_settings_are_errors_that_name_the_cause() {
    let out = Out::new();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let listen = format!("listen={}", taken.local_addr().unwrap());
    let file = out.0.path().join("file");
    std::fs::write(&file, "").unwrap();
    let under_a_file = format!("location={}/live.mpd", file.display());
    let playlist = format!("hls=true location={}/live.m3u8", out.0.path().display());
    for (properties, cause) in [
        (listen.as_str(), "in use"),
        (&under_a_file, "/file"),
        ("segment-duration=2", "segment-duration is 2 ns"),
        ("described-ahead=10000000000", "at least 66.000 s"),
        (
            "moov-description=single addressing=timeline",
            "cannot express",
        ),
        ("ssl-cert-file=absent.pem", "needs listen"),
        (&playlist, "location must name the MPD"),
        ("audio_0::representation-id=../up", "\"../up\" is refused"),
        ("audio_0::language=\"e n\"", "not a language tag"),
    ] {
        let error = Run::start(&tone(&format!("{} {properties}", out.location()))).wait_error();
        assert!(error.contains(cause), "{properties}: {error}");
        assert!(!out.path().exists());
    }
}

#[test]
fn a_second_sink_on_one_location_is_refused() {
    let out = Out::new();
    let first = Run::new(&tone(&out.location()));
    first.pipeline.set_state(gst::State::Paused).unwrap();
    let error = Run::start(&tone(&out.location())).wait_error();
    assert!(error.contains("another livedashsink"), "{error}");
}

#[test]
fn caps_that_cannot_be_packaged_are_an_error_that_names_the_pad() {
    let out = Out::new();
    let run = Run::start(&format!(
        "videotestsrc num-buffers=5 ! {X264} ! video/x-h264,stream-format=avc \
         ! capssetter caps=video/x-h264,codec_data=(buffer)00 ! livedashsink {}",
        out.location()
    ));
    let error = run.wait_error();
    assert!(error.contains("video_0: "), "{error}");
    let raw = gst::parse::launch("videotestsrc ! livedashsink").unwrap_err();
    assert!(raw.to_string().contains("could not link"), "{raw}");
}

#[test]
fn audio_that_needs_converting_is_an_error_whose_advice_works() {
    let tone = |name, options: &str| {
        let file = made_by_ffmpeg(
            name,
            &format!("-f lavfi -i sine=sample_rate=48000 -t 1 {options}"),
        );
        format!("filesrc location={}", file.display())
    };
    for front in [
        "audiotestsrc num-buffers=9 ! alawenc".to_owned(),
        "audiotestsrc num-buffers=9 ! mulawenc".to_owned(),
        tone("in.mp2", "") + " ! mpegaudioparse",
        tone("in.loas", "-c:a aac -f latm") + " ! aacparse",
    ] {
        let out = Out::new();
        let line = |middle: &str| {
            format!(
                "{front} ! {middle} ! sink.audio_0 livedashsink name=sink dynamic=false {}",
                out.location()
            )
        };
        let error = Run::start(&line("queue")).wait_error();
        let advice = error
            .split_once("; put ")
            .and_then(|it| it.1.split_once(" before the sink"));
        Run::to_end(&line(advice.expect(&error).0));
    }
}

#[test]
fn a_demuxer_behind_a_queue_still_picks_the_audio_that_can_be_packaged() {
    let arguments = "-f lavfi -i sine -t 1 -map 0 -map 0 -c:a:0 mp2 -c:a:1 ac3";
    let (out, file) = (Out::new(), made_by_ffmpeg("two.mkv", arguments));
    Run::to_end(&format!(
        "filesrc location={} ! matroskademux ! queue ! sink.audio_0 livedashsink name=sink dynamic=false {}",
        file.display(),
        out.location()
    ));
    assert!(String::from_utf8(out.xml()).unwrap().contains("ac-3"));
}

#[test]
fn a_refused_action_is_a_warning_and_the_stream_goes_on() {
    let out = Out::new();
    let run = Run::new(&tone(&format!("{} dynamic=false", out.location())));
    let sink = run.element("sink");
    let no_info = None::<glib::Bytes>;
    assert!(!sink.emit_by_name::<bool>("schedule-end", &[&0u64, &no_info]));
    run.pipeline.set_state(gst::State::Paused).unwrap();
    let event: gst::Structure = "livedash-event,scheme-id-uri=urn:x,duration=soon"
        .parse()
        .unwrap();
    assert!(!sink.emit_by_name::<bool>("insert-event", &[&event]));
    assert!(!sink.emit_by_name::<bool>("schedule-mpd-update", &[&0u64, &no_info]));
    run.play();
    run.wait_eos();
    let causes = ["not PAUSED", "duration is not", "only once"];
    assert_eq!(run.warnings().len(), causes.len());
    for (warning, cause) in run.warnings().iter().zip(causes) {
        assert!(warning.contains(cause), "{warning}");
    }
}
