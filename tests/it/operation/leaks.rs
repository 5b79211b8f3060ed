//! What is left when a pipeline stops or fails. GStreamer's leaks tracer lists every object that is
//! still alive when a process ends.

use std::sync::Arc;

use gst::prelude::*;

use crate::support::media::{clip, into_sink};
use crate::support::pipeline::Run;
use crate::support::process::{Process, gst_launch};
use crate::support::{free_port, http, wait_until};

fn traced(description: &str) -> Process {
    let mut command = gst_launch(description);
    command
        .env("GST_TRACERS", "leaks")
        .env("GST_DEBUG", "GST_TRACER:7");
    Process::spawn(command.env("GST_DEBUG_NO_COLOR", "1"))
}

#[track_caller]
fn assert_no_leak(mut process: Process, succeeds: bool) {
    assert_eq!(process.wait().success(), succeeds, "{}", process.stderr());
    let log = process.stderr();
    assert!(
        log.contains("object-alive.class"),
        "the tracer did not run:\n{log}"
    );
    let leaks: Vec<_> = log
        .lines()
        .filter(|line| line.contains(":: object-alive,"))
        .collect();
    assert!(leaks.is_empty(), "{leaks:#?}");
}

/// A live sink and a source that plays it, and the URL between them.
fn pair(folder: &std::path::Path, seconds: u32, properties: &str) -> (Process, Process, String) {
    let address = format!("127.0.0.1:{}", free_port());
    let properties = format!(
        "location={}/live.mpd listen={address} segment-duration=500000000 {properties}",
        folder.display()
    );
    let sink = traced(&into_sink(&clip(seconds), &properties));
    let url = format!("http://{address}/live.mpd");
    wait_until("the origin", || {
        http::try_send("GET", &url, &[], b"").is_ok()
    });
    let source = traced(&format!(
        "-m livedashsrc name=s location={url} s.video_0 ! queue ! fakesink s.audio_0 ! queue ! fakesink"
    ));
    (sink, source, url)
}

#[test]
fn a_stream_that_runs_to_its_end_leaks_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let (sink, source, _) = pair(dir.path(), 3, "linger=5000000000");
    assert_no_leak(source, true);
    assert_no_leak(sink, true);
}

#[test]
fn stopping_in_the_middle_of_a_chunked_segment_leaks_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let (mut sink, mut source, url) = pair(dir.path(), 30, "chunk-duration=100000000");
    source.wait_until("segments", |source| {
        source.stdout().matches("livedash-segment").count() >= 4
    });
    // A viewer who is still connected must not keep buffers alive either.
    let mut viewer = http::Connection::open(url.split('/').nth(2).unwrap()).unwrap();
    viewer.get("/live.mpd").unwrap();
    source.interrupt();
    assert_no_leak(source, true);
    sink.interrupt();
    assert_no_leak(sink, true);
}

#[test]
fn failing_leaks_nothing() {
    let server = http::Server::start(|_| http::Reply::status(403));
    let location = format!("location={}", server.url("live.mpd"));
    assert_no_leak(
        traced(&into_sink(&clip(3), &format!("{location} dynamic=false"))),
        false,
    );
    assert_no_leak(traced(&format!("livedashsrc {location} ! fakesink")), false);
}

#[test]
fn a_sink_that_is_stopped_during_an_upload_holds_no_buffer_by_the_time_that_it_is_ready() {
    /// The bytes of one buffer, which count as a holder of the token.
    struct Watched(Vec<u8>, #[expect(dead_code)] Arc<()>);
    impl AsRef<[u8]> for Watched {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }
    let server = http::Server::start(|request| match request.method.as_str() {
        "PUT" => http::Reply::hang(),
        _ => http::Reply::status(404),
    });
    let properties = format!(
        "location={} segment-duration=1000000000",
        server.url("held.mpd")
    );
    let (run, token) = (Run::new(&into_sink(&clip(30), &properties)), Arc::new(()));
    let (pad, weak) = (
        run.element("sink").static_pad("video_0"),
        Arc::downgrade(&token),
    );
    pad.unwrap()
        .add_probe(gst::PadProbeType::BUFFER, move |_, info| {
            let buffer = info.buffer_mut().unwrap().make_mut();
            let bytes = Watched(
                buffer.map_readable().unwrap().to_vec(),
                weak.upgrade().unwrap(),
            );
            buffer.replace_all_memory(gst::Memory::from_slice(bytes));
            gst::PadProbeReturn::Ok
        });
    run.play();
    run.wait_structures("livedash-segment", 2);
    wait_until("frames are queued", || Arc::strong_count(&token) > 5);
    run.pipeline.set_state(gst::State::Ready).unwrap();
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn gst_launch_ends_however_soon_the_source_fails() {
    let folder = tempfile::tempdir().unwrap();
    let description = format!(
        "livedashsrc location={}/absent.mpd ! fakesink",
        folder.path().display()
    );
    for _ in 0..25 {
        let runs = [(); 4].map(|()| Process::spawn(&mut gst_launch(&description)));
        assert_eq!(runs.map(|mut it| it.wait().code()), [Some(1); 4]);
    }
}
