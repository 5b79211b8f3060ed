//! What Low-Latency HLS needs of the built-in origin.

use std::io::Read;

use tempfile::tempdir;

use super::origin_live::{assert_unanswered, patient};
use super::*;
use crate::support::studio::media_playlist;

const PATH: &str = "v/t.m3u8";

/// Segments 1 to 10, and so many parts of the next.
fn playlist(target: u32, parts: usize) -> String {
    let segments = (1..=10).map(|it| format!("#EXTINF:{target},\nt-{it}.m4s\n"));
    let text = format!(
        "#EXTM3U\n#EXT-X-TARGETDURATION:{target}\n#EXT-X-MEDIA-SEQUENCE:1\n\
         #EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,CAN-SKIP-UNTIL={}\n\
         #EXT-X-PART-INF:PART-TARGET=0.2\n{}{}",
        target * 6,
        String::from_iter(segments),
        "#EXT-X-PART:DURATION=0.2,URI=\"t-11.m4s\"\n".repeat(parts)
    );
    media_playlist(&text).to_string()
}

fn serve(text: &str) -> [Output; 2] {
    let served = Output::Serve {
        path: PATH.into(),
        playlist: media_playlist(text).into(),
        hides_end: true,
    };
    [put(file(PATH, FileKind::Playlist), "plain"), served]
}

#[test]
fn a_reload_is_held_until_its_part_is_listed_or_the_stream_has_ended() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(patient(dir.path()));
    rig.run(serve(&playlist(30, 1)));
    assert_eq!(std::fs::read(dir.path().join(PATH)).unwrap(), b"plain");
    let mut viewers = ["11&_HLS_part=2", "11&_HLS_part=2&_HLS_skip=YES", "12"]
        .map(|query| rig.viewer(&format!("/{PATH}?_HLS_msn={query}")));
    rig.run(serve(&playlist(30, 2)));
    viewers.iter_mut().for_each(assert_unanswered);
    rig.run(serve(&playlist(30, 3)));
    let [full, delta] = [0, 1].map(|index| viewers[index].response().unwrap());
    assert_eq!(full.text(), playlist(30, 3));
    assert_eq!(
        full.header("Content-Type"),
        Some("application/vnd.apple.mpegurl")
    );
    assert_eq!(full.header("Cache-Control"), Some("max-age=180"));
    assert!(
        delta
            .text()
            .contains("SKIPPED-SEGMENTS=4\n#EXTINF:30.000,\nt-5.m4s")
    );
    assert_ne!(full.header("ETag"), delta.header("ETag"));
    let plain = rig.get(&format!("/{PATH}"), &[]);
    assert_eq!(plain.header("Cache-Control"), Some("max-age=0, s-maxage=1"));

    assert_unanswered(&mut viewers[2]);
    rig.run(serve(&(playlist(30, 0) + "#EXT-X-ENDLIST")));
    assert!(viewers[2].response().unwrap().text().ends_with("ENDLIST\n"));
    assert_eq!(rig.get(&format!("/{PATH}"), &[]).text(), playlist(30, 0));
}

#[test]
fn a_reload_that_cannot_be_met_gets_400_at_once_or_503_after_three_targets() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(patient(dir.path()));
    rig.run(serve(&playlist(1, 1)));
    for (query, status) in [
        ("_HLS_part=0", 400),
        ("_HLS_msn=x", 400),
        ("_HLS_msn=13", 400),
        ("_HLS_msn=11&_HLS_part=16", 400),
        ("_HLS_msn=11&_HLS_part=15", 503),
    ] {
        let response = rig.get(&format!("/{PATH}?{query}"), &[]);
        assert_eq!(
            (response.status, response.header("Cache-Control")),
            (status, Some("no-store"))
        );
    }
}

#[test]
fn a_range_of_a_growing_segment_comes_as_soon_as_its_bytes_do() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(patient(dir.path()));
    rig.run([append(1, "0123", false), append(1, "456", false)]);
    let ask = |range: &str| {
        let mut viewer = Connection::open(rig.origin_address().unwrap()).unwrap();
        let range = format!("bytes={range}");
        viewer
            .request("GET", "/v/t-1.m4s", &[("Range", &range)], b"")
            .unwrap();
        viewer
    };
    let facts = |mut viewer: Connection| {
        let response = viewer.response().unwrap();
        let range = response.header("Content-Range").unwrap_or_default();
        format!("{} {range} {}", response.status, response.text())
    };
    assert_eq!(facts(ask("2-5")), "206 bytes 2-5/* 2345");
    let [mut hinted, mut open, mut past] = ["7-9007199254740991", "7-", "10-"].map(ask);
    let mut early = ["5-7", "0-", "-2"].map(ask);
    for viewer in [&mut hinted, &mut open, &mut past] {
        assert_unanswered(viewer);
    }
    for viewer in &mut early {
        viewer.0.get_ref().peek(&mut [0]).unwrap();
    }
    rig.run([append(1, "78", false)]);
    for viewer in [&mut hinted, &mut open] {
        let head = viewer.head().unwrap();
        assert_eq!(
            head.header("Content-Range"),
            Some("bytes 7-9007199254740991/*")
        );
        assert_eq!((head.status, viewer.chunk().unwrap()), (206, b"78".into()));
    }
    rig.run([append(1, "9", true)]);
    assert_eq!(
        [hinted.chunk().unwrap(), hinted.chunk().unwrap()],
        [&b"9"[..], b""]
    );
    assert_eq!(
        early.map(facts),
        ["206 bytes 5-7/* 567", "200  0123456789", "200  0123456789"]
    );
    assert!(facts(past).starts_with("416 bytes */10"));
}

#[test]
fn playlists_and_mpds_are_compressed_for_those_who_take_it() {
    let dir = tempdir().unwrap();
    let (rig, text) = (Rig::open(patient(dir.path())), playlist(2, 5));
    rig.run(serve(&text));
    rig.run([mpd(&text, START), put(segment(1), &text)]);
    let takes = ("Accept-Encoding", "br, GZip;q=0.5");
    for target in ["/live.mpd", "/v/t.m3u8"] {
        let (packed, mut unpacked) = (rig.get(target, &[takes]), String::new());
        let mut decoder = flate2::read::GzDecoder::new(&packed.body[..]);
        decoder.read_to_string(&mut unpacked).unwrap();
        assert!(unpacked == text && packed.body.len() < text.len() / 2);
        assert_eq!(packed.header("Content-Encoding"), Some("gzip"));
        let known = ("If-None-Match", packed.header("ETag").unwrap());
        assert_eq!(rig.get(target, &[takes, known]).status, 304);
        for headers in [
            &[known][..],
            &[("Accept-Encoding", "gzip;q=0.0")],
            &[takes, ("Range", "bytes=0-")],
        ] {
            let plain = rig.get(target, headers);
            assert_eq!(
                (plain.text(), plain.header("Vary")),
                (text.clone(), Some("Accept-Encoding"))
            );
        }
    }
    assert_eq!(rig.get("/v/t-1.m4s", &[takes]).text(), text);
}
