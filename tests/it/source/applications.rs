//! What applications do with the source, and with what it puts out.

use std::fs;
use std::time::{Duration, SystemTime};

use gstlivedash::time::WallTime;

use super::on_demand::picture_hashes;
use super::*;
use crate::support::media::{ffmpeg, frame_hashes};
use crate::support::pipeline::Item;
use crate::support::process::output;

/// The packaged clip as a live presentation that starts at `start`. It has no update.
pub fn as_live(mpd: &Path, start: SystemTime) -> String {
    let live = format!(
        r#"type="dynamic" availabilityStartTime="{}""#,
        WallTime::from(start)
    );
    fs::read_to_string(mpd)
        .unwrap()
        .replace(r#"type="static""#, &live)
}

/// Servers with which the source never gets as far as pads.
fn without_pads() -> [Server; 3] {
    let early = as_live(&packaged(""), SystemTime::now() + Duration::from_secs(600));
    let mpd = packaged("");
    [
        Server::start(|_| Reply::hang()),
        Server::start(move |_| Reply::ok(early.clone())),
        Server::start(move |request| match request.path.contains("init") {
            true => Reply::hang(),
            false => Reply::file(folder(&mpd), request),
        }),
    ]
}

#[test]
fn an_eos_ends_the_pipeline_before_there_are_pads() {
    for server in without_pads() {
        let url = server.url("out.mpd");
        for description in [
            bare(&url, "timeout=0"),
            // A second source that has nothing yet. The `appsrc` of 1.26 would itself never end.
            bare(&url, "timeout=0") + " tcpserversrc host=127.0.0.1 port=0 ! fakesink",
            format!("livedashsrc location={url} timeout=0 ! decodebin ! fakesink"),
            format!("playbin3 uri=dash+{url} video-sink=fakesink audio-sink=fakesink"),
        ] {
            let before = server.count("out.mpd");
            let run = Run::start(&description);
            run.wait_until("the request", || server.count("out.mpd") > before);
            assert!(
                run.pipeline.send_event(gst::event::Eos::new()),
                "{description}"
            );
            run.wait_until(&description, || run.is_eos());
        }
    }
}

#[test]
fn an_eos_ends_the_buffering_and_a_seek_after_it_is_refused() {
    let mpd = packaged("");
    let server = Server::start(move |request| match request.path.ends_with("2.m4s") {
        true => Reply::hang(),
        false => Reply::file(folder(&mpd), request),
    });
    let (run, video, _) = record(&bare(&server.url("out.mpd"), "timeout=0"));
    let percent = || {
        run.messages().iter().rev().find_map(|it| match it.view() {
            gst::MessageView::Buffering(it) => Some(it.percent()),
            _ => None,
        })
    };
    run.wait_until("buffering", || {
        video.buffers().len() == 30 && percent().is_some_and(|it| it < 100)
    });
    assert!(run.pipeline.send_event(gst::event::Eos::new()));
    run.wait_until("the end", || run.is_eos() && percent() == Some(100));
    assert!(
        run.pipeline
            .seek_simple(gst::SeekFlags::FLUSH, gst::ClockTime::ZERO)
            .is_err()
    );
    assert_eq!(video.events(gst::EventType::FlushStart).len(), 0);
}

#[test]
fn playbin3_plays_each_channel_that_instant_uri_changes_to_and_no_more_of_the_one_before() {
    let channels = [("160x90", 48_000), ("256x144", 32_000)].map(|(size, rate)| {
        let arguments = format!(
            "-f lavfi -i testsrc2=s={size}:r=10:d=100 -f lavfi -i sine=r={rate}:d=100 -c:v libx264 \
             -preset ultrafast -g 10 -c:a aac -aac_coder fast -f dash -seg_duration 1"
        );
        let mpd = made_by_ffmpeg("out.mpd", &arguments);
        let live = as_live(&mpd, SystemTime::now() - Duration::from_secs(6));
        Server::start(move |request| match request.path.as_str() {
            "/out.mpd" => {
                // A server so slow that the channel before gets another segment meanwhile.
                std::thread::sleep(Duration::from_millis(1200));
                Reply::ok(live.clone())
            }
            _ => Reply::file(folder(&mpd), request),
        })
    });
    let run = Run::new("playbin3 instant-uri=true");
    let [video, audio] = ["video-sink", "audio-sink"].map(|property| {
        let sink = gst::ElementFactory::make("fakesink")
            .property("sync", true)
            .build()
            .unwrap();
        run.pipeline.set_property(property, &sink);
        Recording::of(&sink.static_pad("sink").unwrap())
    });
    for turn in 0..5 {
        run.pipeline
            .set_property("uri", format!("dash+{}", channels[turn % 2].url("out.mpd")));
        run.play();
        for (sink, field, values) in [
            (&video, "width", [160, 256]),
            (&audio, "rate", [48_000, 32_000]),
        ] {
            let now = || {
                sink.caps()
                    .pop()
                    .and_then(|it| it.structure(0)?.get::<i32>(field).ok())
            };
            run.wait_until(&format!("the {field} of turn {turn}"), || {
                now() == Some(values[turn % 2])
            });
            let before = sink.buffers().len();
            run.wait_until(&format!("the frames of turn {turn}"), || {
                sink.buffers().len() > before + 12
            });
        }
    }
    for sink in [video, audio] {
        let (mut is_flushed, mut stale) = (false, 0);
        for item in sink.items() {
            match item {
                Item::Event(it) if it.type_() == gst::EventType::FlushStop => is_flushed = true,
                Item::Event(it) if it.type_() == gst::EventType::StreamStart => is_flushed = false,
                Item::Event(_) => {}
                Item::Buffer(_) => stale += usize::from(is_flushed),
            }
        }
        assert_eq!(stale, 0);
    }
}

#[test]
fn mpeg_audio_in_mp4_plays_in_every_layer_and_version() {
    for (encoder, rate, codecs, layer) in [
        ("libmp3lame", 44_100, "mp4a.40.34", 3),
        ("libmp3lame", 22_050, "mp4a.69", 3),
        ("mp2", 48_000, "mp4a.6B", 2),
    ] {
        let arguments = format!(
            "-f lavfi -i sine=r={rate}:d=3 -c:a {encoder} -f dash -dash_segment_type mp4 -seg_duration 1"
        );
        let mpd = made_by_ffmpeg("out.mpd", &arguments);
        let text = fs::read_to_string(&mpd).unwrap();
        let (before, rest) = text.split_once("codecs=\"").unwrap();
        let text = format!(
            "{before}codecs=\"{codecs}{}",
            &rest[rest.find('"').unwrap()..]
        );
        let expected = packet_hashes(&mpd, "a:0");
        let server = Server::start(move |request| match request.path.as_str() {
            "/out.mpd" => Reply::ok(text.clone()),
            _ => Reply::file(folder(&mpd), request),
        });
        let run = Run::new(&format!(
            "livedashsrc location={} ! mpg123audiodec name=coded ! fakesink name=a",
            server.url("out.mpd")
        ));
        let (coded, decoded) = (run.record("coded"), run.record("a"));
        run.play();
        run.wait_eos();
        assert_same(&coded, &expected);
        assert_eq!(
            coded.caps()[0].structure(0).unwrap().get("layer"),
            Ok(layer)
        );
        assert!(decoded.buffers().len() + 3 >= expected.len() && run.warnings().is_empty());
    }
}

/// Two seconds of video in one GOP with B-frames: a whole file, its init segment and its segment.
fn one_gop(size: &str) -> (PathBuf, Vec<u8>, Vec<u8>) {
    let arguments = format!(
        "-f lavfi -i testsrc2=s={size}:r=25:d=2 -c:v libx264 -bf 3 -b_strategy 0 -g 50 -pix_fmt yuv420p \
         -video_track_timescale 1000 -movflags empty_moov+frag_keyframe+default_base_moof+negative_cts_offsets+skip_trailer"
    );
    let file = made_by_ffmpeg("gop.mp4", &arguments);
    let mut init = fs::read(&file).unwrap();
    let segment = init.split_off(init.windows(4).position(|it| it == b"moof").unwrap() - 4);
    (file, init, segment)
}

/// Serves a Period for each Representation id, picture size, and span of that GOP in milliseconds.
fn periods_of_one_gop(periods: &[(&str, &str, std::ops::Range<u32>)]) -> Server {
    let periods = String::from_iter(periods.iter().map(|(id, size, span)| {
        format!(
            r#"<Period duration="PT{}S"><AdaptationSet mimeType="video/mp4"><Representation id="{id}" bandwidth="1">
            <SegmentTemplate timescale="1000" presentationTimeOffset="{}" initialization="{size}/init" media="{size}/media">
            <SegmentTimeline><S t="0" d="2000"/></SegmentTimeline></SegmentTemplate></Representation></AdaptationSet></Period>"#,
            span.len() as f64 / 1000.0,
            span.start
        )
    }));
    Server::start(move |request| match request.path[1..].split_once('/') {
        Some((size, "init")) => Reply::ok(one_gop(size).1),
        Some((size, _)) => Reply::ok(one_gop(size).2),
        None => Reply::ok(format!(
            r#"<MPD xmlns="urn:mpeg:dash:schema:mpd:2011">{periods}</MPD>"#
        )),
    })
}

#[test]
fn a_period_border_inside_a_gop_loses_no_picture() {
    let size = "160x90";
    let expected = frame_hashes(one_gop(size).0, "v:0");
    for (border, id) in [960, 1000, 1040, 1080]
        .into_iter()
        .flat_map(|it| [(it, "same"), (it, "other")])
    {
        let server = periods_of_one_gop(&[("same", size, 0..border), (id, size, border..2000)]);
        let run = Run::new(&format!(
            "livedashsrc location={} ! avdec_h264 ! fakesink name=v",
            server.url("m.mpd")
        ));
        let video = run.record("v");
        run.play();
        run.wait_eos();
        assert!(
            picture_hashes(&video) == expected,
            "{border} {id}: {:?}",
            video.running_times()
        );
    }
}

/// mp4mux 1.22 files the last picture before new caps under the new sample entry, whatever feeds it.
#[test]
fn a_recording_through_mp4mux_crosses_a_change_of_size_with_parameter_sets_in_the_stream() {
    let sizes = ["160x90", "320x180"];
    let server = periods_of_one_gop(&sizes.map(|size| (size, size, 0..2000)));
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("recording.mp4");
    Run::to_end(&format!(
        "livedashsrc location={} ! h264parse ! video/x-h264,stream-format=avc3 ! mp4mux ! filesink location={}",
        server.url("m.mpd"),
        file.display()
    ));
    let decoded = output(&mut ffmpeg(&format!(
        "-xerror -i {} -noautoscale -vsync passthrough -f framemd5 -",
        file.display()
    )));
    let hashes = decoded
        .lines()
        .filter(|it| !it.starts_with('#'))
        .map(|it| it.rsplit(' ').next().unwrap());
    assert!(
        hashes.eq(sizes
            .map(|size| frame_hashes(one_gop(size).0, "v:0"))
            .concat())
    );
}

#[test]
fn a_seek_without_a_flush_after_the_end_is_no_error_and_one_with_a_flush_plays() {
    let (run, video, _) = play_to_end(&packaged("").display().to_string(), "");
    let pad = run.element("src").static_pad("video_0").unwrap();
    let segment = || {
        pad.sticky_event::<gst::event::Segment>(0)
            .map(|it| it.seqnum())
    };
    let first = segment();
    run.pipeline
        .seek_simple(gst::SeekFlags::empty(), gst::ClockTime::ZERO)
        .unwrap();
    // It goes out with the first frame.
    run.wait_until("the new segment", || {
        segment().is_some() && segment() != first
    });
    assert_eq!(run.errors(), [""; 0]);
    run.pipeline
        .seek_simple(gst::SeekFlags::FLUSH, gst::ClockTime::from_seconds(3))
        .unwrap();
    run.wait_until("the last second", || {
        let items = video.items();
        let since_flush = items.iter().rev().take_while(
            |it| !matches!(it, Item::Event(it) if it.type_() == gst::EventType::FlushStop),
        );
        since_flush
            .filter(|it| matches!(it, Item::Buffer(_)))
            .count()
            == 30
    });
}
