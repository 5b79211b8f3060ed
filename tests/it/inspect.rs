//! `livedash-inspect`, run as users run it.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Command;

use bytes::Bytes;
use gstlivedash::mp4::{self, Emsg, EmsgTime, ServerEvent};
use gstlivedash::time::{Ticks, Timescale, WallTime};
use serde_json::{Value, json};

use crate::support::keys::TestKey;
use crate::support::media::{clip, made_by_ffmpeg, shaka_packager};
use crate::support::process::output;
use crate::support::{corpus, files_in, repository};

const LIVE: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="dynamic" profiles="p" minBufferTime="PT2S"
     availabilityStartTime="2026-03-01T12:00:00Z" timeShiftBufferDepth="PT10S">
  <ProgramInformation><Title>Café</Title></ProgramInformation>
  <Period id="1" start="PT0S">
    <AdaptationSet mimeType="video/mp4">
      <SegmentTemplate duration="2" initialization="$RepresentationID$/i.mp4" media="$RepresentationID$/$Number%03d$.m4s"/>
      <Representation id="hd" bandwidth="3000000"/>
    </AdaptationSet>
  </Period>
</MPD>
"#;
const VIEW: [&str; 4] = [
    "--at",
    "2026-03-01T12:01:01Z",
    "--base",
    "https://tv.example/a/live.mpd",
];

/// The standard output, or with exit status 1 the standard error.
fn inspect(arguments: &[&str], content: &[u8]) -> Result<String, String> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(content).unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_livedash-inspect"))
        .args(arguments)
        .arg(file.path())
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    match output.status.code() {
        Some(0) => Ok(text(output.stdout)),
        Some(1) if output.stdout.is_empty() => Err(text(output.stderr)),
        _ => panic!("{output:?}"),
    }
}

#[track_caller]
fn report(arguments: &[&str], content: &[u8]) -> Value {
    serde_json::from_str(&inspect(&[&["--json"], arguments].concat(), content).unwrap()).unwrap()
}

fn ffmpeg_segment(name: &str) -> Vec<u8> {
    let arguments = "-f lavfi -i testsrc2=size=64x64:rate=10 -t 2 -c:v libx264 -g 10 -pix_fmt yuv420p -seg_duration 1";
    fs::read(made_by_ffmpeg("out.mpd", arguments).with_file_name(name)).unwrap()
}

/// The ways in which editors and other tools save the same document.
fn resaved(clean: &str) -> Vec<(&'static str, Vec<u8>)> {
    let body = clean.trim_start_matches('\u{feff}').trim_start();
    let body = body
        .strip_prefix("<?xml")
        .map_or(body, |rest| rest.split_once("?>").unwrap().1);
    let declared = |encoding| format!("<?xml version=\"1.0\" encoding=\"{encoding}\"?>{body}");
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{}", declared("UTF-16"))
            .encode_utf16()
            .flat_map(bytes)
            .collect()
    };
    let latin1 = |character: char| {
        u8::try_from(character).map_or(format!("&#{};", u32::from(character)).into(), |byte| {
            vec![byte]
        })
    };
    let prefixed = |part: &str| {
        let (slash, name) = part.split_at(part.starts_with('/').into());
        let bare = name
            .split([' ', '>', '/', '\n', '\r', '\t'])
            .next()
            .is_some_and(|name| name.chars().all(char::is_alphanumeric));
        format!("<{slash}{}{name}", if bare { "dash:" } else { "" })
    };
    let with_prefix: String = declared("UTF-8").split('<').skip(1).map(prefixed).collect();
    vec![
        ("a BOM", format!("\u{feff}{}", declared("UTF-8")).into()),
        ("UTF-16LE", utf16(u16::to_le_bytes)),
        ("UTF-16BE", utf16(u16::to_be_bytes)),
        (
            "Latin-1",
            declared("ISO-8859-1").chars().flat_map(latin1).collect(),
        ),
        (
            "CRLF",
            declared("UTF-8")
                .replace("\r\n", "\n")
                .replace('\n', "\r\n")
                .into(),
        ),
        ("a blank line", format!("\n{}", declared("UTF-8")).into()),
        (
            "a prefix",
            with_prefix.replace("xmlns=", "xmlns:dash=").into(),
        ),
    ]
}

/// The line of the first fault that xmllint finds.
fn fault_by_xmllint(mpd: &Path, schema: &Path) -> Option<u32> {
    let mut command = Command::new("xmllint");
    command.env("XML_CATALOG_FILES", schema.with_file_name("catalog.xml"));
    let output = command
        .args(["--nonet", "--noout", "--noent", "--schema"])
        .args([schema, mpd])
        .output()
        .unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    (!output.status.success()).then(|| errors.split(':').nth(1).unwrap().parse().unwrap())
}

#[test]
fn a_live_mpd_shows_the_segments_that_exist_at_the_given_time() {
    let segments = &report(&VIEW, LIVE.as_bytes())["periods"][0]["adaptation_sets"][0]["representations"]
        [0]["segments"];
    assert_eq!(segments["init"]["url"], "https://tv.example/a/hd/i.mp4");
    assert_eq!(segments["first"]["url"], "https://tv.example/a/hd/026.m4s");
    assert_eq!(
        segments["last"],
        json!({
            "url": "https://tv.example/a/hd/030.m4s", "number": 30, "start": 58.0, "end": 60.0,
            "available_from": "2026-03-01T12:01:00Z", "available_until": "2026-03-01T12:01:12Z",
        })
    );
    assert_eq!(segments["available"], 5);
    let text = inspect(&VIEW, LIVE.as_bytes()).unwrap();
    assert!(
        text.contains("url: https://tv.example/a/hd/030.m4s\n") && text.contains("title: Café\n"),
        "{text}"
    );
}

#[test]
fn an_mpd_gives_the_same_report_however_it_was_saved() {
    let mut documents = vec![LIVE.to_owned()];
    if let Some(folder) = corpus("mpds/streamlink") {
        documents.extend(
            ["test_1.mpd", "test_9.mpd", "test_segment_list.mpd"]
                .map(|name| fs::read_to_string(folder.join(name)).unwrap()),
        );
    }
    for clean in documents {
        let expected = report(&VIEW, clean.as_bytes());
        for (how, saved) in resaved(&clean) {
            assert_eq!(report(&VIEW, &saved), expected, "with {how}");
        }
    }
}

#[test]
fn every_valid_mpd_of_the_corpus_is_read_and_each_invalid_one_has_its_line_named() {
    let (Some(root), Some(schema)) = (corpus(""), corpus("schema/DASH-MPD.xsd")) else {
        return;
    };
    let (mut valid, mut invalid) = (0, 0);
    for name in files_in(&root).iter().filter(|name| name.contains(".mpd")) {
        let outcome = inspect(&VIEW, &fs::read(root.join(name)).unwrap());
        match fault_by_xmllint(&root.join(name), &schema) {
            None => {
                let text = outcome.unwrap();
                assert!(
                    text.contains("periods:")
                        && (!text.contains("warnings:")
                            || text.contains("xlink:href is not followed")),
                    "{name}: {text}"
                );
                valid += 1;
            }
            Some(line) => {
                let (Ok(text) | Err(text)) = outcome;
                assert!(
                    text.contains(&format!("line {line}, column")),
                    "{name}: {text}"
                );
                invalid += 1;
            }
        }
    }
    assert!(
        valid > 100 && invalid > 4,
        "{valid} valid, {invalid} invalid"
    );
}

#[test]
fn a_segment_shows_its_timing_and_its_events_in_words() {
    let time = |text| Some(WallTime::parse(text).unwrap().into());
    let sevi = |id, next, prev| {
        ServerEvent {
            id,
            next,
            prev,
            add_info: Some("why".into()),
        }
        .to_bytes()
        .unwrap()
    };
    let emsg = |scheme: &str, data| {
        let (scheme, value) = (scheme.into(), "1".into());
        Emsg {
            scheme,
            value,
            timescale: Timescale::MILLIS,
            time: EmsgTime::Absolute(5300),
            duration: Some(30_000),
            id: 7,
            data,
        }
        .to_bytes()
    };
    let segment = [
        sevi(0, None, time("2026-03-01T12:00:00Z")),
        emsg(
            mp4::SEVI_SCHEME,
            sevi(1, time("2026-03-01T13:00:00Z"), None),
        ),
        emsg("urn:scte:scte35:2013:bin", Bytes::from_static(b"\xfc\x30")),
        emsg(mp4::SEVI_SCHEME, "cut".into()),
        ffmpeg_segment("chunk-stream0-00002.m4s").into(),
    ];
    let mut init = tempfile::NamedTempFile::new().unwrap();
    init.write_all(&ffmpeg_segment("init-stream0.m4s")).unwrap();
    let report = report(
        &[
            "--at",
            "2026-03-01",
            "--init",
            init.path().to_str().unwrap(),
        ],
        &segment.concat(),
    );
    assert_eq!(
        report["server_events"][0]["meaning"],
        "the MPD last changed at 2026-03-01T12:00:00Z"
    );
    assert_eq!(
        report["server_events"][1]["meaning"],
        "the presentation ends at 2026-03-01T13:00:00Z"
    );
    assert_eq!(report["server_events"][1]["add_info"]["text"], "why");
    assert_eq!(
        report["events"],
        json!([{
            "scheme": "urn:scte:scte35:2013:bin", "value": "1", "id": 7, "meaning": "an SCTE-35 splice",
            "media_time": 5.3, "duration": 30.0, "data": { "hex": "fc30" },
        }])
    );
    let fragment = &report["fragments"][0];
    assert_eq!(
        ["samples", "sync_samples", "start", "duration"]
            .map(|name| fragment[name].as_f64().unwrap()),
        [10.0, 1.0, 1.0, 1.0]
    );
    assert_eq!(
        report["boxes"][0],
        json!({ "type": "sevi", "offset": 0, "size": 26 })
    );
    assert!(
        report["warnings"][0]
            .as_str()
            .unwrap()
            .starts_with("box 'sevi' at byte")
    );
}

#[test]
fn a_description_shows_the_newest_segment_of_each_track() {
    let init = ffmpeg_segment("init-stream0.m4s");
    assert_eq!(report(&[], &init)["kind"], "init-segment");
    let track = mp4::read_init(&init).unwrap().tracks[0].to_track().unwrap();
    let report = report(
        &VIEW,
        &mp4::write_description(&mp4::Description {
            created: WallTime::parse("2026-03-01T12:00:00Z").unwrap(),
            segment_duration: Ticks::new(2002, Timescale::MILLIS),
            tracks: vec![mp4::DescribedTrack {
                track,
                url_template: "hd/{index}.m4s".into(),
                alternate_group: 1,
                bandwidth: 1,
                id: "hd".into(),
            }],
        }),
    );
    assert_eq!(
        (&report["kind"], &report["tracks"][0]["codecs"]),
        (&json!("description"), &json!("avc1.64000a"))
    );
    assert_eq!(
        report["tracks"][0]["newest"],
        json!({ "url": "https://tv.example/a/hd/30.m4s", "index": 30 })
    );
}

#[test]
fn a_notification_shows_its_media_by_preference_and_whether_it_has_expired() {
    let message = fs::read(repository().join("tests/data/everything-notification.xml")).unwrap();
    let now = report(&VIEW, &message);
    assert_eq!(
        [0, 1, 2].map(|rank| now["media"][rank]["element"].as_str().unwrap()),
        ["Video", "Audio", "Picture"]
    );
    assert_eq!(now["expired"], false);
    assert_eq!(
        report(&["--at", "2040-01-01T00:00:00Z"], &message)["expired"],
        true
    );
}

#[test]
fn a_usd_tells_which_way_a_url_goes_and_which_rule_on_areas_is_broken() {
    let usd = fs::read_to_string(repository().join("tests/data/two-ways-usd.xml")).unwrap();
    let service = |usd: &str, url: &str, areas: &str| {
        report(
            &[
                "--url",
                &format!("http://tv.example/{url}"),
                "--service-areas",
                areas,
            ],
            usd.as_bytes(),
        )["services"][0]
            .take()
    };
    let way = |transport, relation, url| json!({ "transport": transport, "relation": relation, "url": format!("http://tv.example/{url}") });
    let inside = service(&usd, "sd/7.m4s", "2,9");
    assert_eq!(
        inside["route"]["ways"],
        json!([
            way("broadcast", "alternative", "hd/7.m4s"),
            way("unicast", "same", "sd/7.m4s")
        ])
    );
    assert_eq!(
        inside["receiver"],
        json!({ "on_air": true, "areas_to_report": [2] })
    );
    assert_eq!(inside["area_rules_hold"], true);
    assert_eq!(
        service(&usd, "hd/7.m4s", "9")["route"]["ways"],
        json!([way("unicast", "alternative", "sd/7.m4s")])
    );
    assert_eq!(
        service(&usd, "other/7.m4s", "1")["route"]["goes_by"],
        "not described"
    );

    let broken = service(
        &usd.replace("<r12:serviceArea>2<", "<r12:serviceArea>3<"),
        "hd/7.m4s",
        "1",
    );
    let rules = broken["broken_area_rules"].to_string();
    assert!(
        broken["area_rules_hold"] == false && rules.contains("subset") && rules.contains("union"),
        "{broken}"
    );
}

#[test]
fn other_peoples_bundles_show_their_parts_and_their_session() {
    let Some(bundle) = corpus("mbms/bootstrap.multipart.legacy.dash") else {
        return;
    };
    let report = report(&[], &fs::read(bundle).unwrap());
    assert_eq!(report["kind"], "bundle");
    assert!(
        report["parts"]
            .as_array()
            .unwrap()
            .iter()
            .any(|part| part["content_type"] == "application/dash+xml")
    );
    assert_eq!(
        report["services"][0]["delivery_methods"][0]["session"]["destination"],
        "238.1.1.111:40101"
    );
}

#[test]
fn bad_input_ends_with_status_1_and_the_cause() {
    let segment = ffmpeg_segment("chunk-stream0-00002.m4s");
    let cases = [
        (&b""[..], "the file is empty"),
        (b"[playlist]\n", "it starts with \"[playlist]"),
        (b"#EXTM3U\n", "has no EXT-X-TARGETDURATION"),
        (
            b"\n<html><body>Not found</body></html>",
            "line 2, column 1: the root is <html>",
        ),
        (&LIVE.as_bytes()[..400], "line 7"),
        (&segment[..segment.len() - 1], "box 'mdat' at byte"),
    ];
    for (content, cause) in cases {
        let error = inspect(&[], content).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn text_from_a_file_cannot_steer_the_terminal_or_add_lines() {
    let text = inspect(
        &VIEW,
        LIVE.replace("Café", "a&#x9b;2J&#10;type: static")
            .as_bytes(),
    )
    .unwrap();
    assert!(
        text.contains("title: a\\u{9b}2J\\ntype: static\n"),
        "{text}"
    );
}

#[test]
fn a_playlist_is_explained_and_checked_alone_and_against_an_earlier_version() {
    let arguments = "-f lavfi -i testsrc2=size=64x64:rate=10 -t 4 -c:v libx264 -g 10 -hls_time 1 \
        -hls_segment_type fmp4 -master_pl_name all.m3u8 -b:v 50k";
    let path = made_by_ffmpeg("out.m3u8", arguments);
    let (text, base) = (fs::read_to_string(&path).unwrap(), &VIEW[2..]);
    let media = report(base, text.as_bytes());
    assert_eq!(
        [
            &media["kind"],
            &media["segments"],
            &media["keeps_the_rules"],
            &media["last"]["url"]
        ],
        [
            &json!("media-playlist"),
            &json!(4),
            &json!(true),
            &json!("https://tv.example/a/out3.m4s")
        ]
    );
    let all = report(base, &fs::read(path.with_file_name("all.m3u8")).unwrap());
    assert_eq!(all["variants"][0]["url"], "https://tv.example/a/out.m3u8");

    let changed = text.replace("1.000000,\nout2", "1.500000,\nout2");
    assert_eq!(
        report(&["--earlier", path.to_str().unwrap()], changed.as_bytes())["breaches"],
        json!([
            "segment 2 lasts 1.500 s, but the target duration is 1.000 s",
            "it has changed after its end",
            "segment 2 has changed"
        ])
    );
    let error = inspect(&[], text.replace(":1.000000", ":x").as_bytes()).unwrap_err();
    assert!(error.contains("line 6, column 1: EXTINF"), "{error}");
}

#[test]
fn the_scheme_the_kid_and_the_drm_systems_of_shaka_packagers_files_are_shown() {
    let (folder, key) = (tempfile::tempdir().unwrap(), TestKey::new(1));
    let arguments = format!(
        "in={},stream=video,init_segment=init.mp4,segment_template=$Number$.m4s --mpd_output a.mpd \
         --generate_static_live_mpd --clear_lead 0 --protection_scheme cbcs \
         --enable_raw_key_encryption --keys key_id={}:key={} --protection_systems Widevine,PlayReady",
        clip(4).display(),
        key.kid.simple(),
        key.hex()
    );
    let mut packager = shaka_packager();
    output(
        packager
            .args(arguments.split_whitespace())
            .current_dir(&folder),
    );
    let read = |name: &str| fs::read(folder.path().join(name)).unwrap();
    let kid = key.kid.to_string();

    let mut track = report(&[], &read("init.mp4"))["tracks"][0].take();
    let systems = track["encryption"]["drm_systems"].as_array_mut().unwrap();
    systems.sort_by_key(Value::to_string);
    assert_eq!(
        track["encryption"],
        json!({"scheme": "cbcs", "default_kid": kid, "pattern": "1:9", "drm_systems": ["PlayReady", "Widevine"]})
    );
    let init = folder.path().join("init.mp4");
    let segment = inspect(&["--init", init.to_str().unwrap()], &read("1.m4s")).unwrap();
    assert!(segment.contains(&kid), "{segment}");
    let mpd = inspect(&[], &read("a.mpd")).unwrap();
    for fact in [
        "cbcs",
        &format!("default kid: {kid}"),
        "drm system: Widevine",
        "drm system: PlayReady",
    ] {
        assert!(mpd.contains(fact), "{fact} in {mpd}");
    }
}
