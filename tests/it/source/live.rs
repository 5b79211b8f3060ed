//! Live streams in real time: from our sink, and from FFmpeg.

use std::fs;
use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use super::*;
use crate::support::media::{ffmpeg, frame_hashes, into_sink};
use crate::support::nginx::Nginx;
use crate::support::process::Process;
use crate::support::{free_port, wait_until};

/// A delay that reaches back to the start, however slowly the test gets going.
const FROM_THE_START: &str = "presentation-delay=50000000000";
const SECOND: u64 = 1_000_000_000;

/// The clip, live, from the sink's own origin.
struct Broadcast {
    run: Run,
    url: String,
    _dir: tempfile::TempDir,
}

fn broadcast(seconds: u32, properties: &str) -> Broadcast {
    let (dir, port) = (tempfile::tempdir().unwrap(), free_port());
    let fixed = format!(
        "location={}/live.mpd listen=127.0.0.1:{port} linger={} segment-duration={SECOND}",
        dir.path().display(),
        80 * SECOND
    );
    let run = Run::start(&into_sink(&clip(seconds), &format!("{fixed} {properties}")));
    Broadcast {
        run,
        url: format!("http://127.0.0.1:{port}/live.mpd"),
        _dir: dir,
    }
}

fn event_ids(run: &Run) -> Vec<u32> {
    run.structures("livedash-server-event")
        .iter()
        .map(|it| it.get("event-id").unwrap())
        .collect()
}

#[test]
fn a_whole_live_stream_costs_one_mpd_request_and_no_404_with_either_carriage_or_chunks() {
    let kinds = [
        "sevi=emsg",
        "sevi=top-level",
        "addressing=timeline",
        "chunk-duration=200000000",
    ];
    let senders = kinds.map(|properties| broadcast(4, properties));
    let viewers = senders
        .each_ref()
        .map(|sender| record(&bare(&sender.url, FROM_THE_START)));
    for ((run, video, audio), kind) in viewers.iter().zip(kinds) {
        run.wait_eos();
        assert_same(video, &CLIP[0]);
        assert_same(audio, sent_audio());
        assert_eq!(
            (stat(run, "mpd-requests"), stat(run, "failed-requests")),
            (1, 0),
            "{kind}"
        );
        assert_eq!(
            (event_ids(run), run.warnings()),
            (vec![0, 1], vec![]),
            "{kind}"
        );
    }
}

#[test]
fn one_scheduled_update_costs_exactly_one_more_request_and_its_information_arrives_once() {
    let sender = broadcast(8, "");
    let run = Run::new(&bare(&sender.url, FROM_THE_START));
    let (signalled, heard) = std::sync::mpsc::channel();
    run.element("src")
        .connect("livedash-server-event", false, move |values| {
            signalled
                .send(values[1].get::<gst::Structure>().unwrap())
                .unwrap();
            None
        });
    run.play();
    run.wait_structures("livedash-segment", 1);
    let info = glib::Bytes::from_static(b"half\0time");
    assert!(
        sender
            .run
            .element("sink")
            .emit_by_name::<bool>("schedule-mpd-update", &[&(3 * SECOND), &info])
    );
    run.wait_eos();

    assert_eq!(
        (stat(&run, "mpd-requests"), stat(&run, "failed-requests")),
        (2, 0)
    );
    let heard: Vec<_> = heard.try_iter().collect();
    let announced = heard
        .iter()
        .filter(|it| it.has_field("next-event-time") && it.get("add-info") == Ok(info.clone()));
    assert_eq!(
        (announced.count(), heard.len()),
        (1, run.structures("livedash-server-event").len())
    );
}

#[test]
fn a_recording_of_fragments_plays_and_holds_no_server_event() {
    let senders = ["sevi=emsg", "sevi=top-level chunk-duration=200000000"]
        .map(|properties| broadcast(4, properties));
    let dir = tempfile::tempdir().unwrap();
    let file = |index: usize, pad: &str| dir.path().join(format!("{index}-{pad}.mp4"));
    let recorders = [0, 1].map(|index| {
        let [video, audio] = ["video_0", "audio_0"].map(|pad| {
            format!(
                "src.{pad} ! filesink location={}",
                file(index, pad).display()
            )
        });
        Run::start(&format!(
            "livedashsrc name=src output=fragments {FROM_THE_START} location={} {video} {audio}",
            senders[index].url
        ))
    });
    let (pictures, sound) = (frame_hashes(clip(4), "v:0"), sent_audio());
    for (index, run) in recorders.iter().enumerate() {
        run.wait_eos();
        assert_eq!(event_ids(run), [0, 1]);
        assert_eq!(frame_hashes(file(index, "video_0"), "v:0"), pictures);
        assert_eq!(packet_hashes(file(index, "audio_0"), "a:0"), sound);
        assert!(
            !fs::read(file(index, "video_0"))
                .unwrap()
                .windows(4)
                .any(|it| it == b"sevi")
        );
    }
}

#[test]
fn with_is_live_the_delay_is_the_latency_and_there_is_no_preroll() {
    let sender = broadcast(4, "chunk-duration=200000000");
    let run = Run::new(
        &bare(&sender.url, "is-live=true presentation-delay=1500000000")
            .replace("fakesink", "fakesink sync=true processing-deadline=0"),
    );
    assert_eq!(
        run.pipeline.set_state(gst::State::Paused),
        Ok(gst::StateChangeSuccess::NoPreroll)
    );
    run.play();
    run.wait_eos();
    let mut latency = gst::query::Latency::new();
    assert!(run.pipeline.query(&mut latency));
    assert_eq!(
        (latency.result().0, latency.result().1.mseconds()),
        (true, 1500)
    );
    assert!(
        run.pipeline
            .seek_simple(gst::SeekFlags::FLUSH, gst::ClockTime::ZERO)
            .is_err()
    );
}

#[test]
fn stock_nginx_serves_a_live_folder_by_its_mpd_and_by_each_kind_of_description() {
    let nginx = Nginx::start();
    let _senders = [("one", "single"), ("each", "per-representation")].map(|(name, kind)| {
        let properties = format!(
            "location={}/{name}/live.mpd segment-duration={SECOND} moov-description={kind}",
            nginx.root().display()
        );
        Run::start(&into_sink(&clip(4), &properties))
    });
    let open = |path: &str, pads: &str| {
        wait_until(path, || nginx.root().join(path).exists());
        let run = Run::new(&format!(
            "livedashsrc name=src location={} {FROM_THE_START} {pads} ! fakesink name=last",
            nginx.url(path)
        ));
        let recording = run.record("last");
        run.play();
        (run, recording)
    };
    let viewers = [
        (
            open("one/live.mpd", "src.audio_0 ! fakesink src.video_0"),
            &CLIP[0][..],
        ),
        (
            open("one/live.mp4", "src.audio_0 ! fakesink src.video_0"),
            &CLIP[0][..],
        ),
        (
            open("each/video_0/description.mp4", "src.video_0"),
            &CLIP[0][..],
        ),
        (
            open("each/audio_0/description.mp4", "src.audio_0"),
            sent_audio(),
        ),
    ];
    for ((run, recording), expected) in viewers {
        run.wait_eos();
        assert_same(&recording, expected);
        assert_eq!(
            (
                event_ids(&run),
                run.structures("livedash-clock")[0].get("source")
            ),
            (vec![0, 1], Ok("date"))
        );
    }
}

#[test]
fn a_server_whose_clock_is_a_day_off_is_joined_by_its_dates_alone() {
    let day = Duration::from_secs(86_400);
    let viewers = [true, false].map(|is_ahead| {
        let server_time = move || {
            if is_ahead {
                SystemTime::now() + day
            } else {
                SystemTime::now() - day
            }
        };
        let start = httpdate::parse_http_date(&httpdate::fmt_http_date(server_time())).unwrap();
        let mpd = packaged("-use_timeline 0");
        let server = Server::start(move |request| {
            let number = request
                .path
                .strip_suffix(".m4s")
                .and_then(|it| it.rsplit('-').next()?.parse().ok());
            let file = Reply::file(folder(&mpd), request);
            let reply = match number {
                Some(number) if server_time() < start + Duration::from_secs(number) => {
                    Reply::status(404)
                }
                None if request.path == "/out.mpd" => Reply::ok(
                    String::from_utf8(file.body)
                        .unwrap()
                        .replace("static", "dynamic"),
                ),
                _ => file,
            };
            let [date, modified] = [server_time(), start].map(httpdate::fmt_http_date);
            reply
                .header("Date", &date)
                .header("Last-Modified", &modified)
        });
        (
            record(&bare(&server.url("out.mpd"), FROM_THE_START)),
            server,
            is_ahead,
        )
    });
    for ((run, video, _), server, is_ahead) in viewers {
        run.wait_eos();
        let clock = run.structures("livedash-clock").pop().unwrap();
        let error = clock.get::<i64>("offset").unwrap()
            - day.as_nanos() as i64 * if is_ahead { 1 } else { -1 };
        assert!(
            error.unsigned_abs() <= clock.get::<u64>("uncertainty").unwrap() + 5_000_000,
            "{clock}"
        );
        assert_eq!((stat(&run, "not-found"), video.buffers().len()), (0, 120));
        assert!((1..=6).contains(&server.log().iter().filter(|it| it.method == "HEAD").count()));
    }
}

#[test]
fn ffmpegs_live_streams_behind_nginx_play_to_their_end() {
    let nginx = Nginx::start();
    let kinds = [
        ("timeline", ""),
        ("number", "-use_timeline 0"),
        ("ldash", "-ldash 1 -streaming 1 -use_timeline 0"),
    ];
    let _encoders = kinds.map(|(name, options)| {
        fs::create_dir(nginx.root().join(name)).unwrap();
        let output = nginx.root().join(name).join("live.mpd");
        Process::spawn(
            ffmpeg(&format!(
                "-re -i {} -map 0 -c copy -f dash -seg_duration 1 {options}",
                clip(4).display()
            ))
            .arg(output),
        )
    });
    let viewers = kinds.map(|(name, _)| {
        wait_until("FFmpeg's MPD", || {
            nginx.root().join(name).join("live.mpd").exists()
        });
        record(&bare(
            &nginx.url(&format!("{name}/live.mpd")),
            FROM_THE_START,
        ))
    });
    for ((run, video, audio), (name, _)) in viewers.iter().zip(kinds) {
        run.wait_eos();
        assert_eq!(hashes(video), CLIP[0].clone(), "{name}");
        assert_same(audio, &CLIP[1]);
        assert!(stat(run, "mpd-requests") > 1, "{name} was not live");
    }
}

#[test]
fn chunks_of_ffmpegs_low_latency_output_are_pushed_before_their_segment_ends() {
    let mpd = packaged("-ldash 1 -streaming 1 -use_timeline 0");
    let (release, released) = std::sync::mpsc::channel::<()>();
    let released = Mutex::new(released);
    let server = Server::start(move |request| {
        let file = Reply::file(folder(&mpd), request);
        let size = file.body.len();
        match (request.path.as_str(), request.repeat) {
            ("/chunk-stream0-00002.m4s", 0) => file.cut_after(size - 10),
            ("/chunk-stream0-00002.m4s", _) => {
                released.lock().unwrap().recv().map(|()| file).unwrap()
            }
            _ => file,
        }
    });
    let (run, video, audio) = record(&bare(&server.url("out.mpd"), ""));
    run.wait_until("all but the last frame of the second segment", || {
        video.buffers().len() == 59
    });
    release.send(()).unwrap();
    run.wait_eos();
    assert_eq!(
        (hashes(&video), audio.events(gst::EventType::Eos).len()),
        (CLIP[0].clone(), 1)
    );
}

#[test]
fn a_relay_keeps_timed_events_with_their_times_and_bytes() {
    let sender = broadcast(4, "");
    let dir = tempfile::tempdir().unwrap();
    let copy = dir.path().join("copy.mpd").display().to_string();
    let relay = Run::start(&format!(
        "livedashsrc name=src location={} {FROM_THE_START} livedashsink name=sink dynamic=false location={copy} segment-duration={SECOND} \
         src.video_0 ! sink.video_0 src.audio_0 ! sink.audio_0",
        sender.url
    ));
    let data = glib::Bytes::from_static(b"\0\xff<&");
    for (id, in_band) in [(1u32, true), (2, false)] {
        let event = gst::Structure::builder("livedash-event")
            .field("scheme-id-uri", "urn:test")
            .field("value", "v")
            .field("id", id)
            .field("running-time", 3_300_000_000u64)
            .field("duration", SECOND / 2)
            .field("data", &data)
            .field("in-band", in_band);
        assert!(
            sender
                .run
                .element("sink")
                .emit_by_name::<bool>("insert-event", &[&event.build()])
        );
    }
    relay.wait_eos();

    let (run, video, audio) = play_to_end(&copy, "");
    assert_same(&video, &CLIP[0]);
    assert_same(&audio, sent_audio());
    let mut told = run.structures("livedash-event");
    told.sort_by_key(|it| it.get::<u32>("id").unwrap());
    let fields = |it: &gst::Structure| {
        (
            it.get("in-band"),
            it.get("running-time"),
            it.get("duration"),
            it.get("data"),
        )
    };
    let expected = [true, false].map(|in_band| {
        (
            Ok(in_band),
            Ok(3_300_000_000u64),
            Ok(SECOND / 2),
            Ok(data.clone()),
        )
    });
    assert_eq!(told.iter().map(fields).collect::<Vec<_>>(), expected);
    assert_eq!(video.events(gst::EventType::CustomDownstream).len(), 2);
}
