//! Runs the programs in `examples/`.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Command;

use gst::prelude::*;
use gstlivedash::{ServerEvent, TimedEvent};

use crate::support::media::{clip, frame_hashes, into_sink};
use crate::support::pipeline::Run;
use crate::support::process::{Process, output, with_plugin};
use crate::support::{free_port, repository};

/// Cargo builds the examples for a whole `cargo test`, but not for `cargo test --test it`.
fn example(name: &str) -> Command {
    let path = Path::new(env!("CARGO_BIN_EXE_livedash-inspect"))
        .with_file_name("examples")
        .join(name);
    assert!(path.exists(), "run cargo build --examples first");
    Command::new(path)
}

#[test]
fn the_embedding_example_receives_its_own_event_and_the_end() {
    let folder = tempfile::tempdir().unwrap();
    let printed = output(
        example("embed")
            .arg(format!("127.0.0.1:{}", free_port()))
            .arg(folder.path().join("live.mpd")),
    );
    let mut lines: Vec<_> = printed.lines().collect();
    lines.sort();
    assert_eq!(lines, ["the end is announced", "urn:example:score: 1:0"]);
}

#[test]
fn the_python_example_ends_its_stream_and_sends_an_event() {
    let folder = tempfile::tempdir().unwrap();
    let mpd = folder.path().join("live.mpd");
    // The distribution's Python is the one that has PyGObject.
    output(
        with_plugin("/usr/bin/python3")
            .arg(repository().join("examples/end_and_event.py"))
            .arg(&mpd),
    );

    let run = Run::to_end(&format!(
        "livedashsrc location={} ! fakesink",
        mpd.display()
    ));
    let events: Vec<_> = run
        .structures(TimedEvent::NAME)
        .iter()
        .filter_map(|it| TimedEvent::from_structure(it))
        .collect();
    assert_eq!(
        Vec::from_iter(events.iter().map(|it| (&*it.scheme_id_uri, &*it.data))),
        [("urn:example:score", &b"2:1"[..])]
    );
    let announced = run.structures(ServerEvent::NAME);
    let end = announced
        .iter()
        .filter_map(|it| ServerEvent::from_structure(it))
        .find(|it| it.id == ServerEvent::PRESENTATION_END)
        .unwrap();
    assert_eq!(
        (end.add_info.unwrap(), end.prev, end.next.is_some()),
        (b"final whistle".into(), None, true)
    );
}

#[test]
fn in_the_channels_example_one_failure_leaves_the_others_running() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("3"), "a file in the place of a folder").unwrap();
    let printed = output(example("channels").arg(folder.path()).args(["8", "2"]));
    assert_eq!(printed.matches("ended").count(), 7, "{printed}");
    assert!(printed.contains("channel 3 failed"), "{printed}");
    assert_eq!(
        frame_hashes(folder.path().join("7/live.mpd"), "v:0").len(),
        20
    );
}

#[test]
fn the_notifications_example_shows_an_emergency_at_once_and_a_low_one_only_in_the_list() {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let properties = format!(
        "location={}/live.mpd listen=127.0.0.1:{port} segment-duration=500000000",
        folder.path().display()
    );
    let sender = Run::start(&into_sink(&clip(60), &properties));
    sender.wait_structures("livedash-segment", 1);
    for (id, event, presentation, title) in
        [("a", 5, 2, "New episode"), ("b", 1, 0, "Storm &lt;now&gt;")]
    {
        let xml = format!(
            "<NotificationMessage xmlns='urn:oma:xml:bcast:nt:message:1.1' id='urn:{id}' version='1' notificationType='0' \
             eventType='{event}'><Title>{title}</Title><PresentationType>{presentation}</PresentationType></NotificationMessage>"
        );
        assert!(
            sender
                .element("sink")
                .emit_by_name::<bool>("send-notification", &[&xml]),
            "{:?}",
            sender.warnings()
        );
    }

    let mut viewer = Process::spawn(
        example("notifications").args([&format!("http://127.0.0.1:{port}/live.mpd"), "fakesink"]),
    );
    viewer.wait_until("both messages", |viewer| {
        viewer.stdout().contains("list: \"Messages: 2\"")
    });
    assert!(
        viewer
            .stdout()
            .contains("alert: \"<b>Storm &lt;now&gt;</b> \""),
        "{}",
        viewer.stdout()
    );
    assert!(!viewer.stdout().contains("New episode"));
    writeln!(viewer.stdin()).unwrap();
    viewer.wait_until("the list", |viewer| {
        viewer.stdout().contains("list: \"<b>New episode</b>")
    });
}
