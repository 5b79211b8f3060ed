use gst::prelude::*;
use gstlivedash::time::Nanos;

use super::{Out, X264, stat, url};
use crate::support::http::get;
use crate::support::media::{clip, frame_hashes, into_sink, movie_hello};
use crate::support::pipeline::Run;
use crate::support::schema::assert_valid_mpd;

#[test]
fn a_real_recording_goes_live_through_both_elements_with_one_mpd_request() {
    let out = Out::new();
    let sink = out.serve(&movie_hello(), "");
    let source = Run::new(&format!(
        "livedashsrc name=src location={} src.video_0 ! queue ! fakesink name=video async=false \
         src.audio_0 ! queue ! fakesink name=audio async=false",
        url(&sink)
    ));
    let (video, audio) = (source.record("video"), source.record("audio"));
    source.play();
    sink.wait_structures("livedash-mpd", 1);
    assert_valid_mpd(out.xml());
    source.wait_eos();
    assert_eq!((video.buffers().len(), audio.buffers().len()), (249, 390));
    assert_eq!(
        (
            stat::<u64>(&sink, "mpd-requests"),
            stat::<u64>(&sink, "not-found")
        ),
        (1, 0)
    );
    assert_eq!(
        (stat::<u64>(&sink, "mpd-writes"), sink.warnings().len()),
        (2, 0)
    );
    assert_valid_mpd(out.xml());
    let hashes = frame_hashes(out.path(), "v:0");
    assert_eq!(
        (hashes.len(), hashes),
        (249, frame_hashes(movie_hello(), "v:0"))
    );
}

#[test]
fn eos_waits_while_the_origin_lingers() {
    let out = Out::new();
    let sink = out.serve(&clip(1), "");
    sink.wait_structures("livedash-mpd", 1);
    assert!(get(&url(&sink)).text().contains("type=\"static\""));
    assert!(!sink.is_eos());
    let other = Out::new();
    let brief = format!("{} listen=127.0.0.1:0 linger=100000000", other.location());
    Run::to_end(&into_sink(&clip(1), &brief));
}

fn endless_pattern(out: &Out, properties: &str) -> Run {
    Run::start(&format!(
        "videotestsrc is-live=true ! video/x-raw,width=64,height=36,framerate=30/1 \
         ! {X264} tune=zerolatency ! livedashsink name=sink {} segment-duration=500000000 {properties}",
        out.location()
    ))
}

#[test]
fn a_planned_end_stops_an_endless_input() {
    let out = Out::new();
    let run = endless_pattern(&out, "end-after=600000000000");
    run.wait_structures("livedash-segment", 1);
    let end = stat::<u64>(&run, "position") + 1_000_000_000;
    let end = Nanos::from_unsigned(end).ceil_to(Nanos::SECOND);
    run.element("sink")
        .set_property("end-after", end.to_unsigned());
    run.wait_eos();
    let duration = out.mpd().media_presentation_duration.unwrap();
    assert!(
        (end - Nanos::from_millis(34)..=end).contains(&duration),
        "{duration}"
    );

    drop(run);
    let run = endless_pattern(&out, "");
    run.wait_structures("livedash-segment", 1);
    let arguments: [&dyn ToValue; 2] = [&0u64, &None::<glib::Bytes>];
    assert!(
        run.element("sink")
            .emit_by_name::<bool>("schedule-end", &arguments)
    );
    run.wait_eos();
}

#[test]
fn a_paused_pipeline_goes_on_in_the_same_period_and_loses_no_frame() {
    let (out, file) = (Out::new(), clip(4));
    let run = Run::start(&into_sink(
        &file,
        &format!("{} segment-duration=1000000000", out.location()),
    ));
    run.wait_structures("livedash-segment", 2);
    run.pipeline.set_state(gst::State::Paused).unwrap();
    run.wait_until("the stall", || {
        run.warnings().iter().any(|w| w.contains("has stopped"))
    });
    run.play();
    run.wait_eos();
    assert_eq!(out.mpd().periods.len(), 1);
    let segments = run.structures("livedash-segment").into_iter();
    let video = segments.filter(|s| s.get::<&str>("representation-id") == Ok("video_0"));
    assert_eq!(
        video.map(|s| s.get::<u64>("samples").unwrap()).sum::<u64>(),
        120
    );
}

#[test]
fn a_pad_can_be_requested_and_released_while_playing() {
    let out = Out::new();
    let run = endless_pattern(&out, "");
    let sink = run.element("sink");
    let sets = || {
        out.mpd()
            .periods
            .last()
            .map(|period| period.adaptation_sets.len())
    };
    run.wait_structures("livedash-mpd", 1);
    let tone = "audiotestsrc is-live=true ! avenc_aac ! queue";
    let tone = gst::parse::bin_from_description(tone, true).unwrap();
    run.pipeline.add(&tone).unwrap();
    let pad = sink.request_pad_simple("audio_%u").unwrap();
    tone.static_pad("src").unwrap().link(&pad).unwrap();
    tone.sync_state_with_parent().unwrap();
    run.wait_until("the audio", || sets() == Some(2));

    tone.set_locked_state(true);
    tone.set_state(gst::State::Null).unwrap();
    sink.release_request_pad(&pad);
    run.pipeline.remove(&tone).unwrap();
    run.wait_until("the video alone", || sets() == Some(1));
    run.pipeline.send_event(gst::event::Eos::new());
    run.wait_eos();
    assert_valid_mpd(out.xml());
}

#[test]
fn a_pad_that_gets_nothing_does_not_keep_the_others_from_ending() {
    let out = Out::new();
    let run = Run::new(&into_sink(&clip(1), &out.location()));
    run.element("sink").request_pad_simple("audio_7").unwrap();
    run.play();
    run.wait_eos();
    assert!(run.warnings()[0].contains("audio_7 has delivered nothing"));
    assert_eq!(frame_hashes(out.path(), "v:0").len(), 30);
}
