//! Keys, IVs and signalling through rotations, restarts and faults.

use std::collections::HashSet;
use std::sync::Arc;

use gstlivedash::cenc::cpix::Cpix;
use gstlivedash::cenc::systems::{FAIR_PLAY, PLAY_READY, WIDEVINE};
use gstlivedash::media::Scheme;
use gstlivedash::mp4::read_init;
use gstlivedash::package::{ChunkAccess, KeySource, Keys, TrackConfig};
use gstlivedash::time::WallTime;
use gstlivedash::xml::encode_base64;

use super::*;
use crate::support::keys::{TestKey, cpix, pssh};
use crate::support::schema::assert_valid_mpd;
use crate::support::studio::{Feed, ReadSegment, Step, Store, T0, cues, h264, millis};

const KEYS: [TestKey; 3] = [TestKey::new(1), TestKey::new(2), TestKey::new(3)];

fn encrypting(scheme: Scheme, source: KeySource, config: Config) -> Config {
    let keys = Keys {
        scheme,
        source: Some(source),
        license_url: None,
        iv_seed: fastrand::u64(..),
    };
    let keys = Some(keys);
    Config { keys, ..config }
}

fn one(key: TestKey) -> KeySource {
    KeySource::One(key.content_key())
}

fn document(keys: &[(TestKey, &str)], rest: &str) -> KeySource {
    KeySource::Cpix(Arc::new(Cpix::parse(cpix(keys, rest).as_bytes()).unwrap()))
}

fn pictures(height: u32, from: i64, to: i64) -> Feed {
    let video = Video {
        height,
        frame_bytes: 200,
        ..Video::default()
    };
    video.feed(secs(from), secs(to)).into_h264(false)
}

/// A sink that starts at `from` on what is stored, and gets input until `to`.
fn studio(config: Config, mut store: Store, from: i64, to: i64) -> Studio {
    store.keys = KEYS.map(TestKey::content_key).into();
    Studio::at(config, store, T0 + secs(from))
        .with("v", pictures(720, from, to).ended())
        .with("a", Audio(48_000).feed(secs(from), secs(to)).ended())
}

/// The numbers of the Representation's keys, in turn.
fn key_numbers(store: &Store, id: &str) -> Vec<u8> {
    let samples = store.samples(id).into_iter();
    let mut all =
        Vec::from_iter(samples.map(|it| it.protection.unwrap().encryption.kid.as_bytes()[15]));
    all.dedup();
    all
}

#[test]
fn no_iv_repeats_across_tracks_multiplexes_filler_and_restarts() {
    let mut store = Store::default();
    store.keys = vec![KEYS[0].content_key()];
    for (from, to) in [(0, 11), (15, 24), (27, 36)] {
        let config = encrypting(Scheme::Cenc, one(KEYS[0]), keeping());
        let mut studio = Studio::at(config, store, T0 + secs(from));
        let sound = Audio(48_000).feed(secs(from), secs(36));
        for (id, feed) in [("v", pictures(720, from, 36)), ("a", sound)] {
            let (id, multiplex) = (id.to_owned(), Some("both".to_owned()));
            let config = TrackConfig {
                id,
                multiplex,
                ..TrackConfig::default()
            };
            studio.add(config, feed.losing(secs(4), secs(8)).ended());
        }
        studio.run_until(secs(to));
        store = if to == 36 { studio.run() } else { studio }.store;
    }
    assert_eq!(store.mpd().periods.len(), 1);
    let samples = Vec::from_iter(["v", "a", "both"].iter().flat_map(|id| store.samples(id)));
    let ivs = HashSet::<_>::from_iter(
        samples
            .iter()
            .map(|it| it.protection.as_ref().unwrap().iv()),
    );
    assert!(
        ivs.len() == samples.len() && ivs.len() > 2500,
        "{}",
        ivs.len()
    );
    // The stills of a restart are the last keyframe, which had to be decrypted for that.
    let stills = Vec::from_iter(store.samples("v").into_iter().filter(|it| it.filler));
    assert!(
        stills.len() >= 6
            && stills
                .iter()
                .all(|it| it.serial % 30 == 0 && it.serial < 1080)
    );
}

#[test]
fn a_restart_stays_in_its_period_only_with_the_same_key() {
    let forged = TestKey {
        key: [7; 16],
        ..KEYS[0]
    };
    for (second, periods) in [
        (Some(KEYS[0]), 1),
        (Some(KEYS[1]), 2),
        (Some(forged), 2),
        (None, 2),
    ] {
        let config = |key| encrypting(Scheme::Cbcs, one(key), keeping());
        let mut first = studio(config(KEYS[0]), Store::default(), 0, 99);
        first.run_until(secs(9));
        let store = studio(second.map_or(keeping(), config), first.store, 14, 20)
            .run()
            .store;
        assert_eq!(store.mpd().periods.len(), periods, "{second:?}");
        let is_filled = store
            .segments
            .iter()
            .any(|it| it.filler > 0 && it.start < secs(14));
        assert_eq!(is_filled, periods == 1, "{second:?}");
    }
}

#[test]
fn new_keys_start_a_period_at_the_next_boundary_and_lose_no_frame() {
    let chunked = Config {
        chunk_duration: Some(millis(200)),
        chunk_access: ChunkAccess::Held,
        ..keeping()
    };
    for config in [keeping(), chunked] {
        let config = encrypting(Scheme::Cenc, one(KEYS[0]), config);
        let mut studio =
            studio(config, Store::default(), 0, 14).with("t", cues(&[(1, "clear")]).ended());
        let offer = |studio: &mut Studio, at, source| {
            studio.run_until(millis(at));
            (studio.packager.handle_keys(source, studio.now)).map_err(|it| it.to_string())
        };
        offer(&mut studio, 3000, document(&[(KEYS[0], "")], "")).unwrap();
        let both = [(KEYS[1], "<VideoFilter/>"), (KEYS[2], "<AudioFilter/>")];
        offer(&mut studio, 5000, document(&both, "")).unwrap();
        let error = offer(&mut studio, 7000, document(&both[..1], "")).unwrap_err();
        assert!(
            error.starts_with("a: cpix-location has no key for it"),
            "{error}"
        );
        let forged = TestKey {
            key: [7; 16],
            ..KEYS[1]
        };
        assert!(
            offer(&mut studio, 9000, one(forged))
                .unwrap_err()
                .contains("another key")
        );
        let studio = studio.run();
        assert_whole(&studio);
        assert_eq!(
            (period_starts(&studio), &studio.store.warnings),
            (vec![0, 6000], &vec![])
        );
        assert_eq!(
            ["v", "a"].map(|id| key_numbers(&studio.store, id)),
            [[1, 2], [1, 3]]
        );
        let names_key = |it: &ReadSegment| it.samples[0].protection.as_ref().unwrap().is_grouped;
        let named = Vec::from_iter(studio.store.read("a").iter().map(names_key));
        assert_eq!(named, [false, false, false, true, true, true, false]);
        assert!(
            studio
                .store
                .samples("t")
                .iter()
                .all(|it| it.protection.is_none())
        );
        studio
            .store
            .mpds
            .iter()
            .for_each(|it| assert_valid_mpd(&it.1));
    }
}

#[test]
fn key_periods_rotate_by_the_clock_and_the_last_key_outlasts_them_with_a_warning() {
    let at = |seconds| -> WallTime { T0 + secs(seconds) };
    let periods = format!(
        "<ContentKeyPeriodList><ContentKeyPeriod id='1' end='{0}'/>\
         <ContentKeyPeriod id='2' start='{0}' end='{1}'/></ContentKeyPeriodList>",
        at(5),
        at(9)
    );
    let keys = [
        (KEYS[0], "<KeyPeriodFilter periodId='1'/>"),
        (KEYS[1], "<KeyPeriodFilter periodId='2'/>"),
    ];
    let config = encrypting(Scheme::Cbcs, document(&keys, &periods), keeping());
    let studio = studio(config, Store::default(), 0, 16).run();
    assert_whole(&studio);
    assert_eq!(
        (period_starts(&studio), key_numbers(&studio.store, "v")),
        (vec![0, 6000], vec![1, 2])
    );
    assert_eq!(studio.store.warned("the keys stay as they are"), 1);
}

#[test]
fn a_picture_that_cannot_be_parsed_is_left_out_with_a_warning_and_leaves_no_hole() {
    let mut count = 0;
    let feed = pictures(720, 0, 6).map(move |(at, mut step)| {
        if let Step::Frame(frame) = &mut step {
            count += 1;
            match count {
                // A slice for a PPS that is not there, and bytes that are no NAL unit.
                20 => frame.data = h264::sample(&[b"\x41\xc8secret picture"]),
                40 | 41 => frame.data = [&frame.data[..], b"secret picture"].concat().into(),
                _ => {}
            }
        }
        (at, step)
    });
    let config = encrypting(Scheme::Cenc, one(KEYS[0]), keeping());
    let store = Studio::new(config)
        .with("v", Feed::of(feed).ended())
        .run()
        .store;
    let samples = store.samples("v");
    assert_eq!(samples.len(), 177);
    for pair in samples.windows(2) {
        let hole = pair[1].decode_time - pair[0].decode_time - pair[0].duration;
        assert!(hole.abs() < Nanos::MICROSECOND, "{pair:?}");
    }
    assert!(!(store.files.values()).any(|it| it.data().windows(6).any(|it| it == b"secret")));
    assert_eq!(
        store.warned("v: a picture is left out"),
        1,
        "{:?}",
        store.warnings
    );
}

#[test]
fn drm_signalling_reaches_the_init_segments_the_mpd_and_the_playlists() {
    let tag = |name: &str, format: &str| {
        format!("#EXT-X-{name}:METHOD=SAMPLE-AES,URI=\"skd://x\",KEYFORMAT=\"{format}\"")
    };
    let field = |name: &str, content: &[u8]| format!("<{name}>{}</{name}>", encode_base64(content));
    let systems = String::from_iter(KEYS.iter().flat_map(|&key| {
        [
            (
                WIDEVINE,
                field("PSSH", &pssh(WIDEVINE, key))
                    + &field("HLSSignalingData", tag("KEY", "w").as_bytes()),
            ),
            (
                PLAY_READY,
                field("ContentProtectionData", b"<mspr:pro>cHJv</mspr:pro>") + "<PSSH/>",
            ),
            (
                FAIR_PLAY,
                field("HLSSignalingData", tag("KEY", "f").as_bytes())
                    + &field("HLSSignalingData", tag("SESSION-KEY", "f").as_bytes()),
            ),
        ]
        .map(|(id, content)| {
            format!(
                "<DRMSystem kid='{}' systemId='{id}'>{content}</DRMSystem>",
                key.kid
            )
        })
    }));
    let keys = [
        (KEYS[0], "<VideoFilter minPixels='500001'/>"),
        (KEYS[1], "<VideoFilter maxPixels='500000'/>"),
        (KEYS[2], "<AudioFilter/>"),
    ];
    let source = document(&keys, &format!("<DRMSystemList>{systems}</DRMSystemList>"));
    let config = Config {
        hls: true,
        ..encrypting(Scheme::Cbcs, source, keeping())
    };
    let studio = studio(config, Store::default(), 0, 6).with("v-low", pictures(360, 0, 6).ended());
    let store = studio.run().store;
    assert_valid_mpd(store.mpd_text());
    let sets = &store.mpd().periods[0].adaptation_sets;
    for (id, key, others) in [
        ("v", KEYS[0], "2"),
        ("v-low", KEYS[1], "0"),
        ("a", KEYS[2], ""),
    ] {
        let set = sets
            .iter()
            .find(|it| it.representations[0].id == id)
            .unwrap();
        let [scheme, widevine, play_ready] = &set.common.content_protections[..] else {
            panic!("{}", store.mpd_text());
        };
        assert_eq!(scheme.value.as_deref(), Some("cbcs"));
        assert_eq!(scheme.extensions.attributes[0].value, key.kid.to_string());
        assert_eq!(
            widevine.child("pssh").unwrap().text(),
            encode_base64(&pssh(WIDEVINE, key))
        );
        assert_eq!(
            play_ready.child("pro").unwrap().namespace(),
            "urn:microsoft:playready"
        );
        let switching = set.common.supplemental_properties.iter();
        assert_eq!(
            String::from_iter(switching.map(|it| it.value.clone().unwrap())),
            others
        );
        let init = read_init(&store.get(&store.read(id)[0].init).unwrap()).unwrap();
        let boxes = &init.tracks[0].protection().unwrap().systems;
        assert!(boxes.len() == 1 && boxes[0].data == pssh(WIDEVINE, key));
        let playlist = &store.playlists[&store.playlist_path(id)].last().unwrap().1;
        let tags = Vec::from_iter(playlist.lines().filter(|it| it.contains("-KEY:")));
        assert_eq!(tags, [tag("KEY", "w"), tag("KEY", "f")]);
    }
    let session_keys = store.multivariant().session_keys;
    assert_eq!(session_keys, [tag("KEY", "f").replace("#EXT-X-KEY:", "")]);
}
