//! Starting and stopping.

use std::fs;
use std::process::Command;

use super::*;
use crate::support::process::output;
use crate::support::wait_until;

#[test]
fn stopping_does_not_wait_for_a_request_that_hangs() {
    for hung in ["/out.mpd", "/init-stream0.m4s", "/chunk-stream0-00002.m4s"] {
        let mpd = packaged("");
        let server = Server::start(move |request| match request.path == hung {
            true => Reply::hang(),
            false => Reply::file(folder(&mpd), request),
        });
        // With no timeout, a stop that waited for the request would never return.
        let run = Run::start(&bare(&server.url("out.mpd"), "timeout=0"));
        run.wait_until("the request", || server.count(hung) == 1);
        run.stop();
        assert_eq!(
            (run.element("src").num_src_pads(), run.errors()),
            (0, vec![])
        );
    }
}

#[test]
fn an_eos_from_the_application_ends_every_pad() {
    let mpd = packaged("");
    let server = Server::start(move |request| match request.path.ends_with("3.m4s") {
        true => Reply::hang(),
        false => Reply::file(folder(&mpd), request),
    });
    let (run, video, _) = record(&bare(&server.url("out.mpd"), "timeout=0"));
    run.wait_until("two segments", || video.buffers().len() == 60);
    assert!(run.pipeline.send_event(gst::event::Eos::new()));
    run.wait_eos();
}

/// Threads and descriptors are counted for a whole process, so this runs itself again in a new one.
#[test]
fn two_hundred_starts_and_stops_leak_no_thread_and_no_descriptor() {
    let Ok(location) = std::env::var("LIVEDASH_CYCLE") else {
        let server = Server::of_folder(folder(&packaged("")));
        let name = std::thread::current().name().unwrap().to_owned();
        let mut again = Command::new(std::env::current_exe().unwrap());
        let report = output(
            again
                .args(["--exact", &name])
                .env("LIVEDASH_CYCLE", server.url("out.mpd")),
        );
        return assert!(
            report.contains("1 passed") && server.count("out.mpd") > 100,
            "{report}"
        );
    };
    let run = Run::new(&format!(
        "livedashsrc name=src location={location} fakesink name=v"
    ));
    let sink = run.element("v").static_pad("sink").unwrap();
    run.element("src")
        .connect_pad_added(move |_, pad| _ = pad.link(&sink));
    let cycle = |turn: u64| {
        run.pipeline.set_state(gst::State::Paused).unwrap();
        match turn % 2 {
            0 => {
                _ = run
                    .pipeline
                    .state(gst::ClockTime::from_seconds(60))
                    .0
                    .unwrap()
            }
            _ => std::thread::sleep(std::time::Duration::from_micros(turn * 30)),
        }
        run.stop();
    };
    let count = |what: &str| fs::read_dir(format!("/proc/self/{what}")).unwrap().count();
    cycle(0);
    let before = [count("task"), count("fd")];
    (0..200).for_each(cycle);
    // GLib keeps two idle threads for the next task.
    wait_until("threads and descriptors to go", || {
        count("task") <= before[0] + 2 && count("fd") <= before[1]
    });
    assert_eq!(run.errors(), Vec::<String>::new());
    let source = run.element("src").downgrade();
    drop(run);
    wait_until("the element to be freed", || source.upgrade().is_none());
}
