//! Channels and applications that share a process with the plugin.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use crate::support::http::{Reply, Server};
use crate::support::media::{clip, into_sink};
use crate::support::pipeline::Run;
use crate::support::process::{output, with_plugin};
use crate::support::{repository, wait_until};

/// Runs a pipeline until a message has these words. Returns the messages whose handler ran inside
/// a runtime, where it would hold up other channels, and could not use a runtime of its own.
fn handled_inside_a_runtime(description: &str, words: &str) -> Vec<String> {
    let (run, seen) = (Run::new(description), Arc::new(Mutex::new(Vec::new())));
    let (bus, noted) = (run.pipeline.bus().unwrap(), seen.clone());
    bus.unset_sync_handler();
    bus.set_sync_handler(move |_, message| {
        let is_inside = tokio::runtime::Handle::try_current().is_ok();
        let text = match message.view() {
            gst::MessageView::Warning(it) => it.error().to_string(),
            gst::MessageView::Error(it) => it.error().to_string(),
            _ => format!("{message:?}"),
        };
        noted.lock().unwrap().push((is_inside, text));
        gst::BusSyncReply::Drop
    });
    let _ = run.pipeline.set_state(gst::State::Playing);
    wait_until(words, || {
        seen.lock().unwrap().iter().any(|it| it.1.contains(words))
    });
    let seen = seen.lock().unwrap().clone();
    seen.into_iter().filter(|it| it.0).map(|it| it.1).collect()
}

#[test]
fn no_bus_handler_runs_on_the_shared_runtime() {
    let (server, folder) = (
        Server::start(|_| Reply::status(503)),
        tempfile::tempdir().unwrap(),
    );
    let (url, place) = (server.url("live.mpd"), folder.path().display());
    let refusing = Server::start(|it| Reply::status(if it.method == "GET" { 404 } else { 403 }));
    std::fs::write(folder.path().join("news.xml"), "no notification").unwrap();
    let sink = |properties: String| into_sink(&clip(10), &properties);
    let stored = repository().join("tests/data/stored-v1/finished/live.mpd");
    for (description, words) in [
        (sink(format!("location={url}")), "trying again"),
        (
            sink(format!("location={}", refusing.url("live.mpd"))),
            "403",
        ),
        (
            sink(format!(
                "location={place}/live.mpd notification-location={place}/news.xml"
            )),
            "is not sent",
        ),
        (
            format!("livedashsrc location={url} retries=0 ! fakesink"),
            "503",
        ),
        (
            format!("livedashsrc location={} ! fakesink", stored.display()),
            "livedash-segment",
        ),
    ] {
        assert_eq!(handled_inside_a_runtime(&description, words), [""; 0]);
    }
}

#[test]
fn a_forked_child_serves_its_own_channel_and_the_parent_goes_on() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = with_plugin("/usr/bin/python3");
    command
        .arg(repository().join("tests/fork.py"))
        .arg(folder.path());
    assert_eq!(output(&mut command), "parent 200\nchild 200\nparent 200\n");
}
