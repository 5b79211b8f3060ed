//! Both elements over FLUTE: handovers, FEC, reception alone, and multicast.

mod multicast;
mod relay;

use std::fs;
use std::net::UdpSocket;

use gst::prelude::*;
use gstlivedash::announce::Announcement;
use gstlivedash::mpd::Mpd;
use tempfile::TempDir;

use self::relay::Relay;
use crate::support::browser::{Browser, Play, Player};
use crate::support::free_port;
use crate::support::http::{Reply, Server};
use crate::support::media::{clip, frame_hashes, into_sink};
use crate::support::pipeline::{Recording, Run};
use crate::support::schema::{assert_valid_mpd, assert_valid_usd};

/// Longer than any test needs. They end the presentation when they have seen enough.
const CLIP_SECONDS: u32 = 60;
const SEPARATE: &str = "video_0::delivery=both audio_0::delivery=both";
const MULTIPLEX: &str = "video_0::multiplex=av audio_0::multiplex=av video_0::delivery=broadcast";

struct Station {
    run: Run,
    /// What went into the sink: video and audio.
    sent: [Recording; 2],
    relay: Relay,
    folder: TempDir,
}

/// Pads' properties are set by hand, since pads that a demuxer links do not exist at first.
fn sink_pipeline(properties: &str) -> Run {
    let (of_pads, own): (Vec<_>, Vec<_>) = properties
        .split_whitespace()
        .partition(|it| it.contains("::"));
    let run = Run::new(&into_sink(&clip(CLIP_SECONDS), &own.join(" ")));
    for setting in of_pads {
        let (pad, setting) = setting.split_once("::").unwrap();
        let (name, value) = setting.split_once('=').unwrap();
        run.element("sink")
            .static_pad(pad)
            .unwrap()
            .set_property_from_str(name, value);
    }
    run
}

impl Station {
    fn start(properties: &str) -> Self {
        let (relay, folder) = (Relay::start(), TempDir::new().unwrap());
        let run = sink_pipeline(&format!(
            "location={}/live.mpd segment-duration=1000000000 presentation-delay=3000000000 \
             service-areas=1,2 broadcast-address={} {properties}",
            folder.path().display(),
            relay.entry,
        ));
        let sent = ["video_0", "audio_0"]
            .map(|pad| Recording::of(&run.element("sink").static_pad(pad).unwrap()));
        run.play();
        run.wait_until("the announcement", || {
            folder.path().join("service.multipart").exists()
        });
        Self {
            run,
            sent,
            relay,
            folder,
        }
    }

    fn with_origin(properties: &str) -> Self {
        Self::start(&format!("listen=127.0.0.1:0 {properties}"))
    }

    fn stats(&self) -> gst::Structure {
        self.run.element("sink").property("stats")
    }

    fn segment_requests(&self) -> u64 {
        self.stats().get("segment-requests").unwrap()
    }

    fn url(&self, name: &str) -> String {
        format!(
            "http://{}/{name}",
            self.stats().get::<&str>("listen-address").unwrap()
        )
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.folder.path().join(name)).unwrap()
    }

    fn viewer(&self, location: &str, properties: &str) -> Viewer {
        let run = Run::new(&format!(
            "livedashsrc name=src location={location} broadcast-address={} {properties} \
             src.video_0 ! queue ! fakesink name=video sync=true \
             src.audio_0 ! queue ! fakesink name=audio sync=true",
            self.relay.exit
        ));
        let received = ["video", "audio"].map(|name| run.record(name));
        run.play();
        Viewer { run, received }
    }

    /// Ends the presentation, and checks that the viewer got every frame once from its first on.
    #[track_caller]
    fn finish(&self, viewer: &Viewer) {
        // Sent to each pad, it would wait for that pad's thread, and the tracks could end far apart.
        self.run.pipeline.send_event(gst::event::Eos::new());
        viewer.run.wait_eos();
        for (sent, received) in self.sent.iter().zip(&viewer.received) {
            let (sent, payloads) = (sent.payloads(), received.payloads());
            assert!(payloads.len() >= 60);
            assert!(
                sent.ends_with(&payloads),
                "{} of {} frames; {:#?}",
                payloads.len(),
                sent.len(),
                [&self.run, &viewer.run].map(Run::warnings)
            );
            assert_eq!(received.events(gst::EventType::StreamStart).len(), 1);
            assert!(
                received.running_times().len() == payloads.len()
                    && received.events(gst::EventType::Gap).is_empty()
            );
        }
    }
}

struct Viewer {
    run: Run,
    received: [Recording; 2],
}

impl Viewer {
    fn stat(&self, name: &str) -> u64 {
        self.run
            .element("src")
            .property::<gst::Structure>("stats")
            .get(name)
            .unwrap_or(0)
    }

    /// Waits for so many more segments to be received by broadcast.
    fn wait_broadcast(&self, count: u64) {
        let wanted = self.stat("broadcast-segments") + count;
        self.run.wait_until("broadcast segments", || {
            self.stat("broadcast-segments") >= wanted
        });
    }

    /// A pad's switches, as "transport representation reason".
    fn switches(&self, pad: &str) -> Vec<String> {
        let all = self.run.structures("livedash-switch");
        let show = |it: &gst::Structure| {
            ["transport", "representation-id", "reason"]
                .map(|name| it.get::<&str>(name).unwrap())
                .join(" ")
        };
        all.iter()
            .filter(|it| it.get::<&str>("pad") == Ok(pad))
            .map(show)
            .collect()
    }
}

/// `on_air` names the Representation that a pad gets from the broadcast.
fn cut_and_restore(pads: &str, on_air: impl Fn(&str) -> &str) {
    let station = Station::with_origin(pads);
    let viewer = station.viewer(&station.url("service.multipart"), "service-areas=2");
    viewer.wait_broadcast(6);
    assert_eq!(station.segment_requests(), 0);

    station.relay.set_loss(100);
    viewer
        .run
        .wait_until("unicast has stood in for a while", || {
            station.segment_requests() >= 10
        });
    station.relay.set_loss(0);
    // Counting switches would not do, since the repair of a torn segment is one too.
    let restored = |pad| {
        viewer
            .switches(pad)
            .iter()
            .any(|it| it.ends_with("reception-restored"))
    };
    viewer.run.wait_until("the return to broadcast", || {
        restored("video_0") && restored("audio_0")
    });
    let requests = station.segment_requests();
    viewer.wait_broadcast(2);
    station.finish(&viewer);
    let switches = viewer.switches("video_0");
    assert_eq!(station.segment_requests(), requests, "{switches:?}");

    for pad in ["video_0", "audio_0"] {
        let mut switches = viewer.switches(pad);
        // A segment that the cut tears may be repaired before the silence is noticed.
        switches.retain(|it| !it.ends_with("not-received"));
        assert!(
            switches[0].starts_with(&format!("broadcast {} ", on_air(pad))),
            "{switches:?}"
        );
        let later = [
            format!("unicast {pad} no-reception"),
            format!("broadcast {} reception-restored", on_air(pad)),
        ];
        assert_eq!(switches[1..], later);
    }
    assert_eq!(viewer.run.warnings(), [""; 0]);
    assert_valid_usd(station.read("usd.xml"));
    assert_valid_mpd(station.read("live.mpd"));
    // An ordinary player gets the unicast part of the same MPD.
    let frames = frame_hashes(station.folder.path().join("live.mpd"), "v:0");
    assert!(frames.len() > 300 && frame_hashes(clip(CLIP_SECONDS), "v:0")[..300] == frames[..300]);
}

#[test]
fn separate_tracks_cross_a_cut_of_six_seconds_by_unicast_and_return() {
    cut_and_restore(SEPARATE, |pad| pad);
}

#[test]
fn a_multiplex_crosses_a_cut_of_six_seconds_by_its_separate_tracks_and_returns() {
    cut_and_restore(MULTIPLEX, |_| "av");
}

#[test]
fn an_encrypted_multiplex_with_a_key_for_each_track_is_received_and_decrypted() {
    let [video, audio] = [1, 2].map(|it| crate::support::keys::TestKey::new(it).pair());
    let keys = format!("encryption=cenc keys={video} audio_0::keys={audio}");
    let station = Station::with_origin(&format!("{MULTIPLEX} {keys}"));
    let viewer = station.viewer(&station.url("usd.xml"), &format!("keys={video},{audio}"));
    viewer.wait_broadcast(4);
    station.finish(&viewer);
    let init = station.read(&format!(
        "av/init-{}-0.mp4",
        Mpd::parse(&station.read("live.mpd")).unwrap().id.unwrap()
    ));
    let tracks = gstlivedash::mp4::read_init(&init).unwrap().tracks;
    assert_eq!(tracks.iter().filter_map(|it| it.protection()).count(), 2);
}

#[test]
fn with_fec_five_percent_loss_and_stray_packets_cost_no_request() {
    let station = Station::with_origin(&format!("{SEPARATE} addressing=timeline"));
    station.relay.set_loss(5);
    let viewer = station.viewer(&station.url("usd.xml"), "");
    viewer.wait_broadcast(2);
    let noise = UdpSocket::bind("127.0.0.1:0").unwrap();
    noise
        .send_to(b"no FLUTE packet", &station.relay.exit)
        .unwrap();
    viewer.wait_broadcast(10);
    station.finish(&viewer);
    assert!(station.relay.dropped() >= 15, "{}", station.relay.dropped());
    assert_eq!(
        (station.segment_requests(), viewer.stat("repaired-segments")),
        (0, 0)
    );
    assert_eq!(viewer.stat("damaged-packets"), 1);
}

#[test]
fn moving_between_service_areas_switches_transport_and_is_reported() {
    let station = Station::with_origin(&format!(
        "{SEPARATE} broadcast-url=http://127.0.0.1:{}/tv",
        free_port()
    ));
    let properties = "service-areas=2,7 broadcast-fast-start=true consumption-interval=500000000";
    let viewer = station.viewer(&station.url("service.multipart"), properties);
    viewer.wait_broadcast(2);
    let reported = || viewer.run.structures("livedash-consumption").pop();
    viewer.run.wait_until("a report", || reported().is_some());
    assert_eq!(reported().unwrap().get::<&str>("service-areas"), Ok("2"));

    for (areas, reason) in [
        ("7", "unicast video_0 outside-service-area"),
        ("1", "broadcast video_0 inside-service-area"),
    ] {
        viewer
            .run
            .element("src")
            .set_property("service-areas", areas);
        viewer.run.wait_until(reason, || {
            viewer.switches("video_0").pop().unwrap() == reason
        });
    }
    station.finish(&viewer);
    assert!(viewer.stat("unicast-bytes") > 0 && viewer.stat("broadcast-bytes") > 0);
    let frames = viewer.received[0].buffers().len() as u64;
    let counted =
        (viewer.stat("unicast-time") + viewer.stat("broadcast-time")) * 30 / 1_000_000_000;
    assert!(counted.abs_diff(frames) <= 30, "{counted} {frames}");

    let usd = String::from_utf8(station.read("usd.xml")).unwrap();
    assert!(usd.contains("identicalContent"));
    assert_valid_usd(usd);
    assert_valid_mpd(station.read("live.mpd"));
    assert!(
        frame_hashes(station.folder.path().join("live.mpd"), "v:0").len() >= frames as usize - 30
    );
}

#[test]
fn with_no_http_the_broadcast_alone_brings_media_notifications_and_the_end() {
    let station = Station::start("video_0::delivery=broadcast audio_0::delivery=broadcast");
    let elsewhere = TempDir::new().unwrap();
    let location = elsewhere.path().join("announcement");
    fs::write(&location, station.read("service.multipart")).unwrap();
    let announcement =
        Announcement::parse(&fs::read(&location).unwrap(), &mut Default::default()).unwrap();
    assert_eq!(announcement.usd.services[0].unicast().count(), 0);

    let viewer = station.viewer(location.to_str().unwrap(), "");
    let message =
        "<NotificationMessage id='urn:a' version='1' notificationType='0' eventType='1'/>";
    assert!(
        station
            .run
            .element("sink")
            .emit_by_name::<bool>("send-notification", &[&message])
    );
    viewer.wait_broadcast(6);
    station.finish(&viewer);
    assert_eq!(viewer.run.structures("livedash-notification").len(), 1);
    let events = viewer.run.structures("livedash-server-event");
    assert!(events.iter().any(|it| it.get::<u32>("event-id") == Ok(1)));
    // The one request is for the announcement.
    assert_eq!(
        (viewer.stat("mpd-requests"), viewer.stat("segment-requests")),
        (1, 0)
    );
}

#[test]
fn ordinary_players_play_the_unicast_part_of_the_unified_mpd() {
    let (relay, folder) = (Relay::start(), TempDir::new().unwrap());
    let root = folder.path().to_owned();
    let server =
        Server::start(move |it| Reply::file(&root, it).header("Access-Control-Allow-Origin", "*"));
    let run = sink_pipeline(&format!(
        "location={}/live.mpd segment-duration=1000000000 end-after=2000000000 {MULTIPLEX} \
         broadcast-address={} broadcast-url={}",
        folder.path().display(),
        relay.entry,
        server.url("on-air")
    ));
    run.play();
    run.wait_structures("livedash-mpd", 1);
    let is_final = |it: gst::Structure| it.get::<bool>("dynamic") == Ok(false);
    run.wait_until("the end", || {
        run.structures("livedash-mpd").into_iter().any(is_final)
    });

    let mpd = Mpd::parse(&std::fs::read(folder.path().join("live.mpd")).unwrap()).unwrap();
    let bases = Vec::from_iter(mpd.base_urls.iter().map(|it| &it.url));
    assert_eq!(bases, ["./", &server.url("on-air/")]);
    let url = server.url("live.mpd");
    assert_eq!(frame_hashes(&url, "v:0").len(), 60);
    let playbin = Run::start(&format!(
        "playbin3 uri={url} video-sink=\"fakesink name=video\" audio-sink=fakesink"
    ));
    playbin.wait_eos();
    for playback in
        Browser::launch().play_all(&[Player::DashJs, Player::Shaka].map(|it| Play::new(it, &url)))
    {
        assert!(
            playback.ended
                && playback.errors.is_empty()
                && playback.audio_bytes > 0
                && playback.frames >= 55,
            "{playback:?}"
        );
    }
    assert!(
        server
            .log()
            .iter()
            .all(|it| !it.path.starts_with("/on-air"))
    );
}

#[test]
fn settings_that_cannot_be_broadcast_are_refused_with_the_reason() {
    let relay = Relay::start();
    for (properties, reason) in [
        ("video_0::service-areas=1,3", "subset"),
        ("video_0::service-areas=1", "union"),
        ("service-areas=north", "\"north\" is not a service area"),
        ("video_0::delivery=unicast", "no pad has delivery"),
        ("broadcast-address=127.0.0.1", "HOST:PORT"),
        ("broadcast-interface=nosuch0", "no network interface"),
        ("broadcast-ttl=256", "at most 255"),
        ("public-url=http://user:secret@127.0.0.1/", "no user"),
        ("dynamic=false", "dynamic=true"),
    ] {
        let folder = TempDir::new().unwrap();
        let run = sink_pipeline(&format!(
            "location={}/live.mpd segment-duration=500000000 service-areas=1,2 broadcast-address={} \
             video_0::delivery=both {properties}",
            folder.path().display(),
            relay.entry
        ));
        run.play();
        let error = run.wait_error();
        assert!(error.contains(reason), "{properties}: {error}");
        assert!(!folder.path().join("usd.xml").exists());
    }
}
