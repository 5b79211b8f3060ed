//! The live sink: its viewers across a rotation, its secrecy, and its refusals.

use gst::prelude::*;
use gstlivedash::mpd::Mpd;
use serde_json::json;

use super::*;
use crate::support::browser::{Browser, PLAYERS, Play, Player, for_browsers};
use crate::support::http::get;
use crate::support::keys::{cpix, license_server};
use crate::support::media::{clip, into_sink, packet_hashes};
use crate::support::process::{Process, gst_launch};
use crate::support::schema::assert_valid_mpd;
use crate::support::{free_port, wait_until};

const KEYS: [TestKey; 4] = [KEY, TestKey::new(2), TestKey::new(3), TestKey::new(4)];

/// Writes the first or the second pair of keys.
fn write_keys(path: &Path, pair: usize) {
    let keys = [
        (KEYS[pair * 2], "<VideoFilter/>"),
        (KEYS[pair * 2 + 1], "<AudioFilter/>"),
    ];
    fs::write(path, cpix(&keys, "")).unwrap();
}

fn assert_viewers_cross_a_rotation(scheme: &str) {
    let (mut browser, server) = (Browser::launch_for(&PLAYERS), license_server(&KEYS));
    let (out, secrets) = (
        Packaged(tempfile::tempdir().unwrap()),
        tempfile::tempdir().unwrap(),
    );
    let (keys, address) = (
        secrets.path().join("keys.xml"),
        format!("127.0.0.1:{}", free_port()),
    );
    let (file, url) = (clip(16), format!("http://{address}/live.mpd"));
    write_keys(&keys, 0);
    let properties = format!(
        "location={} listen={address} linger=600000000000 chunk-duration=200000000 \
         encryption={scheme} cpix-location={} license-url={}",
        out.mpd().display(),
        keys.display(),
        server.url("license")
    );
    let sink = Run::start(&into_sink(&file, &properties));
    sink.wait_structures("livedash-segment", 2);
    let source = Run::new(&format!(
        "livedashsrc name=src location={url} presentation-delay=60000000000 \
         src.video_0 ! fakesink name=v src.audio_0 ! fakesink"
    ));
    let video = source.record("v");
    source.play();
    let playbacks = std::thread::scope(|scope| {
        scope.spawn(|| {
            let has_joined = |player: &str| {
                let log = server.log();
                let agents = log.iter().filter(|it| it.method == "POST");
                agents
                    .filter(|it| it.header("user-agent").unwrap().contains(player))
                    .count()
                    >= 2
            };
            wait_until("the browsers have licences", || has_joined("Chrome"));
            sink.wait_structures("livedash-segment", 8);
            write_keys(&keys, 1);
        });
        browser.play_all(&PLAYERS.map(|player| Play::new(player, &url)))
    });
    let text = fs::read(out.mpd()).unwrap();
    assert_valid_mpd(&text);
    let periods = Mpd::parse(&text).unwrap().periods;
    assert_eq!((periods.len(), sink.warnings()), (2, vec![]));
    let rotation = periods[1].start.unwrap().millis() as f64 / 1000.0;
    for playback in playbacks {
        let first = playback.first_position.unwrap_or(f64::MAX);
        assert!(playback.ended && playback.errors.is_empty(), "{playback:?}");
        assert!(first < rotation && playback.audio_bytes > 0, "{playback:?}");
        assert!(
            playback.frames as f64 > (15.5 - first) * 30.0,
            "{playback:?}"
        );
    }
    source.wait_eos();
    let md5 = |it: &Vec<u8>| glib::compute_checksum_for_data(glib::ChecksumType::Md5, it).unwrap();
    assert_eq!(
        Vec::from_iter(video.payloads().iter().map(md5)),
        packet_hashes(file, "v:0")
    );
}

#[test]
fn dash_js_shaka_player_and_the_source_play_live_cenc_in_chunks_across_a_rotation() {
    assert_viewers_cross_a_rotation("cenc");
}

#[test]
fn dash_js_shaka_player_and_the_source_play_live_cbcs_in_chunks_across_a_rotation() {
    assert_viewers_cross_a_rotation("cbcs");
}

#[test]
fn shaka_player_plays_encrypted_hls_by_the_key_tag_that_cpix_brings() {
    let out = Packaged(tempfile::tempdir().unwrap());
    let (server, keys) = (for_browsers(out.0.path()), out.0.path().join("keys.xml"));
    fs::write(out.0.path().join("key"), KEY.key).unwrap();
    let tag = format!("#EXT-X-KEY:METHOD=SAMPLE-AES,URI=\"{}\"", server.url("key"));
    let system = format!(
        "<DRMSystemList><DRMSystem kid='{}' systemId='3ea8778f-7742-4bf9-b18b-e834b2acbd47'>\
         <HLSSignalingData>{}</HLSSignalingData></DRMSystem></DRMSystemList>",
        KEY.kid,
        glib::base64_encode(tag.as_bytes())
    );
    fs::write(&keys, cpix(&[(KEY, "")], &system)).unwrap();
    let properties = format!(
        "dynamic=false hls=true encryption=cbcs location={} cpix-location={}",
        out.mpd().display(),
        keys.display()
    );
    Run::to_end(&into_sink(&clip(4), &properties));
    let playback = Browser::launch().play(&Play::new(Player::Shaka, &server.url("live.m3u8")));
    assert!(
        playback.ended && playback.errors.is_empty() && playback.frames >= 115,
        "{playback:?}"
    );
}

#[test]
fn hls_js_plays_encrypted_hls_by_a_license_server_and_shaka_player_with_the_key() {
    let mut browser = Browser::launch();
    for scheme in super::SCHEMES {
        let out = Packaged(tempfile::tempdir().unwrap());
        let (server, licenses) = (for_browsers(out.0.path()), license_server(&KEYS));
        let properties = format!(
            "dynamic=false hls=true encryption={scheme} location={} keys={}",
            out.mpd().display(),
            KEY.pair()
        );
        Run::to_end(&into_sink(&clip(4), &properties));
        let hls_js = json!({
            "emeEnabled": true,
            "drmSystems": {"org.w3.clearkey": {"licenseUrl": licenses.url("license")}},
        });
        let shaka = json!({
            "manifest": {"ignoreDrmInfo": true},
            "drm": {"clearKeys": {KEY.kid.simple().to_string(): KEY.hex()}},
        });
        let plays =
            [(Player::HlsJs, hls_js), (Player::Shaka, shaka)].map(|(player, settings)| Play {
                settings,
                ..Play::new(player, &server.url("live.m3u8"))
            });
        for playback in browser.play_all(&plays) {
            assert!(
                playback.ended && playback.errors.is_empty() && playback.frames >= 115,
                "{scheme}: {playback:?}"
            );
        }
    }
}

#[test]
fn no_file_log_message_figure_page_or_property_has_a_key() {
    let (out, server) = (
        Packaged(tempfile::tempdir().unwrap()),
        license_server(&KEYS),
    );
    let (keys, address) = (
        out.0.path().join("keys.xml"),
        format!("127.0.0.1:{}", free_port()),
    );
    write_keys(&keys, 0);
    let properties = format!(
        "location={} listen={address} linger=600000000000 hls=true moov-description=single \
         segment-duration=500000000 encryption=cbcs cpix-location={} license-url={}",
        out.mpd().display(),
        keys.display(),
        server.url("license")
    );
    let logged = |description: &str| {
        let mut command = gst_launch(&format!("-m -v {description}"));
        Process::spawn(command.env("GST_DEBUG", "livedash*:9"))
    };
    let mut sink = logged(&into_sink(&clip(6), &properties));
    sink.wait_until("it has an MPD", |_| out.mpd().exists());
    let mut source = logged(&format!(
        "livedashsrc name=src location=http://{address}/live.mpd keys={} \
         src.video_0 ! fakesink src.audio_0 ! fakesink",
        KEY.pair()
    ));
    let mut seen = Vec::new();
    let mut look = || {
        for name in files_in(out.0.path()).iter().filter(|it| *it != "keys.xml") {
            seen.push((
                name.clone(),
                fs::read(out.0.path().join(name)).unwrap_or_default(),
            ));
        }
        for route in ["", "stats.json", "keys.xml", "live.mpd.state"] {
            seen.push((
                route.to_owned(),
                get(&format!("http://{address}/{route}")).body,
            ));
        }
    };
    look();
    fs::write(&keys, cpix(&[(KEYS[2], "")], "").replace("==<", "AA<")).unwrap();
    sink.wait_until("it warns", |it| {
        it.stdout().contains("leaves the keys as they are")
    });
    write_keys(&keys, 1);
    assert!(source.wait().success(), "{}", source.stdout());
    look();
    assert!(sink.stderr().contains("the keys change") && source.stderr().contains("licence"));
    for process in [sink, source] {
        seen.push((
            "a log".into(),
            (process.stdout() + &process.stderr()).into(),
        ));
    }
    assert!(
        seen.iter()
            .any(|it| it.0 == "live.mpd.state" && it.1.starts_with(b"{"))
    );
    assert!(KEYS[2].is_in(&fs::read(keys).unwrap()));

    let run = Run::to_end(&into_sink(
        &clip(4),
        &format!(
            "location={} dynamic=false encryption=cenc keys={}",
            out.mpd().display(),
            KEY.pair()
        ),
    ));
    let (sink, source) = (
        run.element("sink"),
        gst::parse::launch("livedashsrc").unwrap(),
    );
    for object in [
        sink.sink_pads().remove(0).upcast::<gst::Object>(),
        sink.upcast(),
        source.upcast(),
    ] {
        object.set_property("keys", KEY.pair());
        for spec in object.list_properties() {
            let value = object.property_value(spec.name());
            // GStreamer logs a critical when it is asked to serialize a structure that is unset.
            if matches!(value.get::<Option<gst::Structure>>(), Ok(None)) {
                continue;
            }
            let text = value.serialize().unwrap_or_default();
            seen.push((spec.name().into(), text.as_bytes().into()));
        }
    }
    for (name, bytes) in seen {
        assert!(!KEYS.iter().any(|it| it.is_in(&bytes)), "{name}");
    }
}

#[test]
fn settings_that_would_leave_a_track_without_its_key_stop_the_sink_before_it_writes() {
    let (pair, secrets) = (KEY.pair(), tempfile::tempdir().unwrap());
    let keys = secrets.path().join("keys.xml");
    fs::write(&keys, cpix(&[(KEY, "<VideoFilter/>")], "")).unwrap();
    let (on, keys) = (
        "encryption=cenc",
        format!("cpix-location={}", keys.display()),
    );
    for (properties, fault) in [
        (format!("keys={pair}"), "would be published in the clear"),
        (format!("video_0::keys={pair}"), "video_0: its pad has keys"),
        (
            format!("{on} video_0::keys={pair}"),
            "audio_0: it has no key",
        ),
        (
            format!("{on} keys={pair}0"),
            "keys: the key of pair 1 has 33 hex digits",
        ),
        (
            format!("{on} keys={pair} audio_0::keys={}", KEY.kid),
            "audio_0: keys: pair 1 has a KID but no key",
        ),
        (format!("{on} keys={pair},{}", KEYS[1].pair()), "takes one"),
        (
            format!(
                "{on} keys={pair} audio_0::keys={}:{}",
                KEY.kid,
                KEYS[1].hex()
            ),
            "with another key",
        ),
        (
            format!("{on} keys={pair} license-url=file:///x"),
            "license-url",
        ),
        (format!("{on} keys={pair} {keys}"), "either"),
        (
            format!("{on} {keys}"),
            "audio_0: cpix-location has no key for it",
        ),
        (
            format!("{on} {keys}.absent"),
            "keys.xml.absent: No such file",
        ),
    ] {
        let out = Packaged(tempfile::tempdir().unwrap());
        let properties = format!(
            "dynamic=false location={} {properties}",
            out.mpd().display()
        );
        let error = {
            let (of_pads, own): (Vec<_>, Vec<_>) =
                properties.split(' ').partition(|it| it.contains("::"));
            let run = Run::new(&into_sink(&clip(4), &own.join(" ")));
            for (pad, keys) in of_pads.iter().filter_map(|it| it.split_once("::keys=")) {
                run.element("sink")
                    .static_pad(pad)
                    .unwrap()
                    .set_property("keys", keys);
            }
            run.play();
            run.wait_error()
        };
        assert!(
            error.contains(fault) && !KEY.is_in(error.as_bytes()),
            "{error}"
        );
        assert!(
            !out.mpd().exists() && out.media_files().is_empty(),
            "{properties}"
        );
    }
}
