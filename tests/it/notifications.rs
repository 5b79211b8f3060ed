//! Notifications from the sink to viewers of the source.

use std::fs;
use std::time::{Duration, SystemTime};

use gst::prelude::*;
use gstlivedash::time::{Nanos, Ntp, WallTime};
use tempfile::TempDir;

use crate::support::media::{clip, into_sink};
use crate::support::pipeline::Run;
use crate::support::repository;

const MESSAGE: &str = "livedash-notification";

fn ntp_in(seconds: i64) -> u32 {
    Ntp::from(WallTime::from(SystemTime::now()) + Nanos::from_secs(seconds)).seconds()
}

fn message(id: &str, version: u32, valid_for: i64) -> String {
    format!(
        "<NotificationMessage id='{id}' version='{version}' notificationType='0' eventType='1' validTo='{}'>\
        <Title xml:lang='en'>Storm</Title><Title xml:lang='fr'>Tempête</Title><MediaInformation>\
        <Picture relativePreference='1' mimeType='image/png' pictureURI='storm.png'/>\
        <Video relativePreference='3' mimeType='video/mp4' videoURI='storm.mp4'/>\
        <Audio relativePreference='2' mimeType='audio/mp4' audioURI='storm.m4a'/>\
        </MediaInformation></NotificationMessage>",
        ntp_in(valid_for)
    )
}

fn station(folder: &TempDir, properties: &str) -> Run {
    let properties = format!(
        "location={}/live.mpd segment-duration=500000000 {properties}",
        folder.path().display()
    );
    let run = Run::start(&into_sink(&clip(60), &properties));
    run.wait_structures("livedash-mpd", 1);
    run
}

fn viewer(folder: &TempDir, properties: &str) -> Run {
    let location = folder.path().join("live.mpd");
    Run::start(&format!(
        "livedashsrc name=src location={} {properties} src.video_0 ! fakesink async=false src.audio_0 ! fakesink async=false",
        location.display()
    ))
}

fn wait_more_segments(run: &Run, count: usize) {
    run.wait_structures(
        "livedash-segment",
        run.structures("livedash-segment").len() + count,
    );
}

fn text(structure: &gst::StructureRef, field: &str) -> String {
    structure.get(field).unwrap()
}

fn list(structure: &gst::StructureRef, field: &str) -> Vec<gst::Structure> {
    let array = structure.get::<gst::ArrayRef>(field).unwrap();
    array.iter().map(|it| it.get().unwrap()).collect()
}

#[test]
fn a_late_viewer_gets_a_notification_once_with_its_best_media_and_then_only_a_higher_version() {
    let folder = TempDir::new().unwrap();
    let station = station(&folder, "");
    let send = |xml: String| {
        station
            .element("sink")
            .emit_by_name::<bool>("send-notification", &[&xml])
    };
    assert!(send(message("urn:storm", 2, 600)));
    assert!(send(message("urn:brief", 1, 2)));
    let expiry = std::time::SystemTime::now() + Duration::from_secs(2);
    assert!(!send(message("urn:tied", 1, 600).replace("'3'", "'2'")));
    assert!(station.warnings()[0].contains("Video and Audio both have 2"));
    send(message("urn:storm", 1, 600));
    assert!(station.warnings()[1].contains("version 1 or higher"));
    station.wait_until("the brief one has expired", || {
        std::time::SystemTime::now() > expiry
    });
    wait_more_segments(&station, 2);

    // The second starts so far back that it reads the segments which carry the expired message.
    let viewers = [
        viewer(&folder, "notification-languages=en"),
        viewer(
            &folder,
            "notification-languages=fr-CA,en notification-media-types=image/* presentation-delay=30000000000",
        ),
    ];
    for (viewer, title, uri) in [
        (&viewers[0], "Storm", "storm.mp4"),
        (&viewers[1], "Tempête", "storm.png"),
    ] {
        let first = viewer.wait_structures(MESSAGE, 1).remove(0);
        assert_eq!(
            [text(&first, "title"), text(&first, "priority")],
            [title, "high"]
        );
        assert_eq!(
            text(&first.get::<gst::Structure>("best-media").unwrap(), "uri"),
            uri
        );
        let ranked: Vec<_> = list(&first, "media")
            .iter()
            .map(|it| text(it, "kind"))
            .collect();
        assert_eq!(ranked, ["video", "audio", "picture"]);
        assert!(text(&first, "xml").contains("videoURI=\"storm.mp4\""));
    }

    assert!(send(message("urn:storm", 3, 600)));
    for viewer in &viewers {
        viewer.wait_structures(MESSAGE, 2);
        wait_more_segments(viewer, 4);
        let show = |it: &gst::Structure| {
            format!("{} {}", text(it, "id"), it.get::<u32>("version").unwrap())
        };
        let all: Vec<_> = viewer.structures(MESSAGE).iter().map(show).collect();
        assert_eq!(all, ["urn:storm 2", "urn:storm 3"]);
    }
    let carried = viewers[1].structures("livedash-event");
    let is_brief = |it: &gst::Structure| {
        String::from_utf8_lossy(&it.get::<glib::Bytes>("data").unwrap()).contains("urn:brief")
    };
    assert!(carried.iter().any(is_brief));
}

#[test]
fn a_watched_file_is_sent_when_it_changes_and_its_trigger_comes_with_a_running_time() {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("message.xml");
    let station = station(
        &folder,
        &format!("notification-location={}", file.display()),
    );
    let viewer = viewer(&folder, "");
    let rendering = ntp_in(20);
    let xml =
        fs::read_to_string(repository().join("tests/data/everything-notification.xml")).unwrap();
    let xml = xml
        .replace("4150000000", &rendering.to_string())
        .replace("4200000000", &ntp_in(600).to_string());
    fs::write(&file, &xml).unwrap();

    let trigger = list(&viewer.wait_structures(MESSAGE, 1)[0], "triggers").remove(0);
    let profile = list(&list(&trigger, "filters")[0], "target-profiles").remove(0);
    assert_eq!(text(&list(&profile, "attributes")[0], "value"), "coast");
    assert_eq!(trigger.get::<u64>("duration"), Ok(30_000_000_000));
    let mpd =
        gstlivedash::mpd::Mpd::parse(&fs::read(folder.path().join("live.mpd")).unwrap()).unwrap();
    let start = mpd.availability_start_time.unwrap();
    let joined: u64 = viewer
        .structures("livedash-segment")
        .iter()
        .map(|it| it.get("start").unwrap())
        .min()
        .unwrap();
    let expected = (Ntp::from_seconds(rendering).to_wall(start) - start).to_unsigned() - joined;
    assert_eq!(trigger.get::<u64>("running-time"), Ok(expected));

    let by_offset = xml
        .replace("version=\"3\"", "version=\"4\"")
        .replace("eventType=\"6\"", "eventType=\"7\"");
    fs::write(&file, by_offset.replace(&rendering.to_string(), "25")).unwrap();
    let trigger = list(&viewer.wait_structures(MESSAGE, 2)[1], "triggers").remove(0);
    assert_eq!(
        trigger.get::<u64>("running-time"),
        Ok(25_000_000_000 - joined)
    );
    assert_eq!(station.errors(), [""; 0]);
}
