//! Epoch lock in real pipelines: where the time comes from, and what the origin and a shared server get.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use gst::prelude::*;
use gstlivedash::transport::clock;

use super::faults::tamper;
use super::{Out, X264, url};
use crate::support::http::get;
use crate::support::media::ffmpeg;
use crate::support::nginx::Nginx;
use crate::support::pipeline::Run;
use crate::support::process::{Process, gst_launch};
use crate::support::{files_in, wait_until};

const PICTURES: &str =
    "videotestsrc is-live=true ! video/x-raw,format=I420,width=64,height=64,framerate=25/1";

fn description(filter: &str, properties: &str) -> String {
    format!(
        "{PICTURES} ! {filter} ! {X264} tune=zerolatency ! sink.video_0 \
         audiotestsrc is-live=true ! avenc_aac ! sink.audio_0 livedashsink name=sink {properties}"
    )
}

/// A twin that encodes for itself, on a real-time clock. Its input passes while the switch is on.
fn twin(properties: &str) -> (Run, Arc<AtomicBool>) {
    let run = Run::new(&description(
        "identity",
        &format!("epoch-lock=clock {properties}"),
    ));
    let clock = glib::Object::builder::<gst::SystemClock>()
        .property("clock-type", gst::ClockType::Realtime);
    run.pipeline.use_clock(Some(&clock.build()));
    let switch = Arc::new(AtomicBool::new(true));
    for pad in ["video_0", "audio_0"] {
        let own = switch.clone();
        tamper(&run, pad, move |_, _| own.load(Ordering::SeqCst));
    }
    run.play();
    (run, switch)
}

#[derive(Debug, PartialEq)]
struct Written {
    path: String,
    start: u64,
    duration: u64,
    bytes: u64,
}

fn segments(run: &Run) -> Vec<Written> {
    Vec::from_iter(run.structures("livedash-segment").iter().map(|it| Written {
        path: it.get("path").unwrap(),
        start: it.get("start").unwrap(),
        duration: it.get("duration").unwrap(),
        bytes: it.get("size").unwrap(),
    }))
}

#[test]
fn twins_that_encode_for_themselves_on_a_common_clock_have_the_same_mpd_and_times() {
    let outs = [Out::new(), Out::new()];
    let properties = |out: &Out| format!("{} listen=127.0.0.1:0 hls=true", out.location());
    let first = twin(&properties(&outs[0])).0;
    first.wait_structures("livedash-segment", 2);
    let second = twin(&properties(&outs[1])).0;
    second.wait_structures("livedash-segment", 6);
    let times = |run| {
        Vec::from_iter(
            segments(run)
                .into_iter()
                .map(|it| (it.path, it.start, it.duration)),
        )
    };
    let later = times(&second);
    first.wait_until("it has the same segments", || {
        later.iter().all(|it| times(&first).contains(it))
    });
    assert_eq!(
        String::from_utf8(outs[0].xml()),
        String::from_utf8(outs[1].xml())
    );
    let [one, other] = outs
        .each_ref()
        .map(|it| std::fs::read(it.0.path().join("live.m3u8")).unwrap());
    assert_eq!(one, other);
    assert_eq!([first.warnings(), second.warnings()].concat(), [""; 0]);
}

#[test]
fn a_twin_without_input_answers_503_and_gives_filler_only_as_a_last_resort() {
    let out = Out::new();
    let (run, switch) = twin(&format!("{} listen=127.0.0.1:0 hls=true", out.location()));
    let mpd = url(&run);
    let status = |path: &str| get(&mpd.replace("live.mpd", path)).status;
    assert_eq!(status("live.mpd"), 503);
    run.wait_until("it is well", || status("health") == 200);
    let good = segments(&run).remove(0).path;
    assert_eq!(
        [status("live.mpd"), status("live.m3u8"), status(&good)],
        [200; 3]
    );

    switch.store(false, Ordering::SeqCst);
    let filler = || {
        segments(&run)
            .into_iter()
            .find(|it| it.path.contains("-filler"))
    };
    run.wait_until("it fills", || filler().is_some());
    let lacking = filler().unwrap().path.replace("-filler", "");
    for path in ["live.mpd", "live.m3u8", &lacking] {
        assert_eq!(
            [status(path), status(&format!("{path}?last-resort"))],
            [503, 200],
            "{path}"
        );
    }
    run.wait_until("it is unwell", || status("health") == 503);
    assert_eq!(status(&good), 200);
    assert!(!out.0.path().join(&lacking).exists());

    switch.store(true, Ordering::SeqCst);
    run.wait_until("it is well again", || status("health") == 200);
    assert_eq!([status("live.mpd"), status(&lacking)], [200, 503]);
}

#[test]
fn twins_share_an_ingest_server_and_neither_hides_the_other_or_ends_the_stream() {
    let nginx = Nginx::start();
    let location = format!("location={} hls=true", nginx.url("live.mpd"));
    let (steady, _) = twin(&location);
    steady.wait_structures("livedash-segment", 2);
    let (failing, switch) = twin(&location);
    failing.wait_structures("livedash-segment", 2);
    switch.store(false, Ordering::SeqCst);
    let filler = || {
        Vec::from_iter(
            segments(&failing)
                .into_iter()
                .filter(|it| it.path.contains("-filler")),
        )
    };
    failing.wait_until("it fills", || filler().len() >= 4);
    failing.pipeline.send_event(gst::event::Eos::new());
    failing.wait_eos();
    for lacking in filler() {
        let path = lacking.path.replace("-filler", "");
        let own = || segments(&steady).into_iter().find(|it| it.path == path);
        steady.wait_until("it is stored", || {
            own().is_some() && get(&nginx.url(&path)).status == 200
        });
        assert_eq!(
            get(&nginx.url(&path)).body.len() as u64,
            own().unwrap().bytes
        );
    }
    assert!(
        get(&nginx.url("live.mpd"))
            .text()
            .contains(r#"type="dynamic""#)
    );
    assert!(
        nginx
            .log()
            .iter()
            .all(|it| it.method != "DELETE" || it.status == 404)
    );
    let files = files_in(&nginx.root());
    assert!(files.iter().all(|it| !it.contains("before")), "{files:?}");
}

#[test]
fn ffmpeg_and_the_source_play_a_locked_stream_by_its_mpd_and_its_description() {
    let out = Out::new();
    let (run, _) = twin(&format!(
        "{} listen=127.0.0.1:0 moov-description=single",
        out.location()
    ));
    run.wait_structures("livedash-segment", 8);
    let mut other = Process::spawn(&mut ffmpeg(&format!(
        "-re -i {} -map v -frames 100 -f framecrc -",
        url(&run)
    )));
    for location in [url(&run), url(&run).replace(".mpd", ".mp4")] {
        let source = Run::new(&format!(
            "livedashsrc location={location} ! video/x-h264 ! fakesink name=video"
        ));
        let video = source.record("video");
        source.play();
        source.wait_until("it has pictures", || video.buffers().len() >= 100);
        let times = video.running_times();
        assert!(
            times.windows(2).all(|it| it[1] - it[0] == 40_000_000),
            "{times:?}"
        );
    }
    assert!(other.wait().success(), "{}", other.stderr());
    assert_eq!(
        other
            .stdout()
            .lines()
            .filter(|it| it.starts_with("0,"))
            .count(),
        100
    );
}

#[test]
fn utc_time_codes_give_the_numbers_of_the_present() {
    let out = Out::new();
    let properties = format!("{} epoch-lock=timecode", out.location());
    let mut command = gst_launch(&description("timecodestamper source=rtc", &properties));
    let mut sink = Process::spawn(command.env("TZ", "UTC"));
    let before = clock::now().unix().secs() / 2;
    let numbers = |id: &str| {
        let files = files_in(out.0.path())
            .into_iter()
            .filter(|it| it.starts_with(id));
        Vec::from_iter(files.filter_map(|it| {
            it.strip_suffix(".m4s")?
                .rsplit('-')
                .next()?
                .parse::<i64>()
                .ok()
        }))
    };
    wait_until("it has segments", || {
        numbers("audio").len() >= 2 && numbers("video").len() >= 2 || !sink.is_running()
    });
    let (video, now) = (numbers("video"), clock::now().unix().secs() / 2);
    assert!(
        video.len() >= 2 && video.iter().all(|it| (before..=now + 1).contains(it)),
        "{video:?} {}",
        sink.stderr()
    );
    assert_eq!(numbers("audio")[..2], video[..2]);
}

#[test]
fn a_monotonic_clock_and_buffers_without_their_time_are_errors_that_name_the_remedy() {
    let cases = [
        ("clock", "real-time clock"),
        ("reference", "add-reference-timestamp-meta"),
        ("timecode", "VideoTimeCodeMeta"),
    ];
    let runs = cases.map(|(source, words)| {
        let out = Out::new();
        let properties = format!("{} epoch-lock={source}", out.location());
        (
            Run::start(&description("identity", &properties)),
            out,
            words,
        )
    });
    for (run, out, words) in runs {
        let error = run.wait_error();
        assert!(error.contains(words) && !out.path().exists(), "{error}");
    }
}
