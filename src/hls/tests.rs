use super::*;
use crate::time::Nanos;
use crate::xml::Warnings;

const LIVE: &str = r#"#EXTM3U
#EXT-X-VERSION:9
#EXT-X-TARGETDURATION:1
#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,CAN-SKIP-UNTIL=6.000,PART-HOLD-BACK=1.500
#EXT-X-PART-INF:PART-TARGET=0.500
#EXT-X-MEDIA-SEQUENCE:7
#EXT-X-DISCONTINUITY-SEQUENCE:2
#EXT-X-DISCONTINUITY
#EXT-X-MAP:URI="init.mp4"
#EXT-X-PROGRAM-DATE-TIME:2030-01-01T00:00:00.000Z
#EXT-X-DATERANGE:ID="a",START-DATE="2030-01-01T00:00:00.500Z",PLANNED-DURATION=30.000,SCTE35-OUT=0xFC01
#EXTINF:1.000,
7.m4s
#EXT-X-PROGRAM-DATE-TIME:2030-01-01T00:00:01.000Z
#EXT-X-GAP
#EXTINF:1.000,
8.m4s
#EXT-X-PROGRAM-DATE-TIME:2030-01-01T00:00:02.000Z
#EXT-X-PART:DURATION=0.500,URI="9.m4s",BYTERANGE="10@0",INDEPENDENT=YES
#EXT-X-PART:DURATION=0.333333,URI="9.m4s",BYTERANGE="5@10"
#EXTINF:0.833333,
9.m4s
#EXT-X-PART:DURATION=0.500,URI="10.m4s",BYTERANGE="10@0",INDEPENDENT=YES
#EXT-X-PRELOAD-HINT:TYPE=PART,URI="10.m4s",BYTERANGE-START=10
#EXT-X-RENDITION-REPORT:URI="../a/p.m3u8",LAST-MSN=10,LAST-PART=0
"#;

const LADDER: &str = r#"#EXTM3U
#EXT-X-VERSION:6
#EXT-X-INDEPENDENT-SEGMENTS
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="en, loud",LANGUAGE="en",DEFAULT=YES,CHANNELS="2",URI="a.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=9,CODECS="avc1.64001f,opus",RESOLUTION=16x9,FRAME-RATE=29.970,AUDIO="a"
v.m3u8
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,CODECS="avc1.64001f",URI="i.m3u8"
"#;

fn parse(data: impl AsRef<[u8]>) -> Result<Playlist, String> {
    Playlist::parse(data.as_ref(), &mut Warnings::default()).map_err(|it| it.to_string())
}

fn media(text: &str) -> MediaPlaylist {
    match parse(text).unwrap() {
        Playlist::Media(playlist) => playlist,
        other => panic!("{other:?}"),
    }
}

fn ladder(text: &str) -> MultivariantPlaylist {
    match parse(text).unwrap() {
        Playlist::Multivariant(playlist) => playlist,
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn changed(text: &str, from: &str, to: &str) -> String {
    assert!(text.contains(from), "{from}");
    text.replacen(from, to, 1)
}

#[test]
fn playlists_are_written_as_they_were_read() {
    assert_eq!(media(LIVE).to_string(), LIVE);
    assert_eq!(ladder(LADDER).to_string(), LADDER);
}

#[test]
fn other_encodings_line_ends_and_spellings_read_the_same() {
    let utf_16 = format!("\u{feff}{LIVE}");
    let utf_16 = Vec::from_iter(utf_16.encode_utf16().flat_map(u16::to_le_bytes));
    for other in [
        utf_16,
        format!("\u{feff}{LIVE}").into(),
        LIVE.replace('\n', " \r\n\r\n# a comment\r\n").into(),
        changed(LIVE, "T00:00:01.000Z", "T01:00:01+0100").into(),
        changed(LIVE, "\"5@10\"", "\"5\"").into(),
        changed(LIVE, "1.000,\n7", "1,A title\n#EXT-X-NEW:1\n7").into(),
    ] {
        assert_eq!(parse(other), parse(LIVE));
    }
}

#[test]
fn a_broken_playlist_is_refused_with_its_line() {
    for (from, to, cause) in [
        ("#EXTM3U", "", "line 1, column 1: a playlist starts with"),
        (
            "1.000,\n7",
            "soon,\n7",
            "line 12, column 1: EXTINF: \"soon\"",
        ),
        ("#EXTINF:1.000,\n7", "7", "line 12, column 1: this segment"),
        ("init.mp4\"", "init.mp4", "line 9, column 1: EXT-X-MAP: URI"),
        (
            "0xFC01",
            "0xFC0",
            "line 11, column 1: EXT-X-DATERANGE: \"0x",
        ),
        ("TARGETDURATION", "X", "the playlist has no EXT-X-TARGET"),
    ] {
        let error = parse(changed(LIVE, from, to)).unwrap_err();
        assert!(error.starts_with(cause), "{error}");
    }
    let long = format!("{LIVE}{}", "\n".repeat(1_000_000));
    assert!(parse(long).unwrap_err().contains("1000000 lines"));
}

#[test]
fn a_name_cannot_end_its_attribute_or_its_line() {
    let mut playlist = ladder(LADDER);
    playlist.renditions[0].name = "x\",URI=\"evil\n#EXT-X-ENDLIST".into();
    let again = ladder(&playlist.to_string());
    assert_eq!(again.renditions[0].name, "x',URI='evil #EXT-X-ENDLIST");
    assert_eq!(again.renditions[0].uri.as_deref(), Some("a.m3u8"));
}

#[test]
fn a_reload_waits_for_exactly_what_it_names() {
    use Readiness::{NotYet, Ready, TooFarAhead};
    let ask = |text: &str, query| Directives::parse(query).map(|it| it.readiness(&media(text)));
    for (query, readiness) in [
        ("", Some(Ready)),
        ("_HLS_msn=2", Some(Ready)),
        ("_HLS_msn=9", Some(Ready)),
        ("_HLS_msn=10", Some(NotYet)),
        ("_HLS_msn=10&_HLS_part=0", Some(Ready)),
        ("_HLS_part=1&token=x&_HLS_msn=10", Some(NotYet)),
        ("_HLS_msn=9&_HLS_part=2", Some(Ready)),
        ("_HLS_msn=10&_HLS_part=6", Some(NotYet)),
        ("_HLS_msn=10&_HLS_part=7", Some(TooFarAhead)),
        ("_HLS_msn=11&_HLS_part=0", Some(NotYet)),
        ("_HLS_msn=12", Some(TooFarAhead)),
        ("_HLS_msn=18446744073709551615", Some(TooFarAhead)),
        ("_HLS_part=0", None),
        ("_HLS_msn=-1", None),
    ] {
        assert_eq!(ask(LIVE, query), readiness, "{query}");
    }
    let at_border = LIVE
        .split_once("#EXT-X-PART:DURATION=0.500,URI=\"10")
        .unwrap();
    assert_eq!(ask(at_border.0, "_HLS_msn=9&_HLS_part=1"), Some(Ready));
    assert_eq!(ask(at_border.0, "_HLS_msn=9&_HLS_part=2"), Some(NotYet));
    let ended = format!("{LIVE}#EXT-X-ENDLIST");
    assert_eq!(ask(&ended, "_HLS_msn=99"), Some(Ready));
}

#[test]
fn a_delta_update_skips_old_segments_but_not_their_date_ranges() {
    let mut playlist = media(LIVE);
    assert_eq!(playlist.delta(), playlist);
    playlist.server_control.as_mut().unwrap().can_skip_until = Some(Nanos::SECOND);
    let delta = media(&playlist.delta().to_string());
    assert_eq!((delta.media_sequence, delta.skipped), (7, 1));
    assert_eq!(delta.segments[0].date_ranges[0].id, "a");
    assert_eq!(delta.segment(9), playlist.segment(9));
}

#[test]
fn each_rule_for_one_playlist_is_checked() {
    assert_eq!(rules::check_media(&media(LIVE)), [""; 0]);
    for (from, to, breach) in [
        ("0.833333,", "1.5,", "segment 9 lasts 1.500 s"),
        ("00:00:02.000Z", "00:00:01.000Z", "moves back at segment 9"),
        ("=0.333333", "=0.51", "part 1 of segment 9"),
        (
            "500,URI=\"10.m4s\",BYTERANGE=\"10@0\",I",
            "42,URI=\"x\",",
            "part 0 of segment 10",
        ),
        ("VERSION:9", "VERSION:5", "EXT-X-VERSION 6"),
        ("BACK=1.500", "BACK=0.9", "PART-HOLD-BACK"),
        ("UNTIL=6", "UNTIL=5", "CAN-SKIP-UNTIL"),
        ("9.m4s\n", "9.m4s\n#EXT-X-DISCONTINUITY\n", "has no date"),
        (
            "#EXT-X-GAP",
            "#EXT-X-DATERANGE:ID=\"a\",SCTE35-OUT=0xFC",
            "changes an attribute",
        ),
    ] {
        let found = rules::check_media(&media(&changed(LIVE, from, to)));
        assert!(found.len() == 1 && found[0].contains(breach), "{found:?}");
    }
    assert_eq!(rules::check_multivariant(&ladder(LADDER)), [""; 0]);
    let found = rules::check_multivariant(&ladder(&changed(LADDER, "AUDIO=\"a", "AUDIO=\"b")));
    assert_eq!(found, ["v.m3u8 names the group \"b\", which is not there"]);
}

#[test]
fn each_rule_for_an_update_is_checked() {
    let old = media(LIVE);
    let update = |from, to| rules::check_update(&old, &media(&changed(LIVE, from, to)));
    let hint = "#EXT-X-PRELOAD-HINT";
    assert_eq!(update(hint, "#EXTINF:0.5,\n10.m4s\n#X"), [""; 0]);
    let dropped = &LIVE[LIVE.find("7\n#EXT-X-DISC").unwrap()..LIVE.find("7.m4s").unwrap() + 5];
    for (from, to, breach) in [
        ("DURATION:1", "DURATION:2", "a target has changed"),
        ("SEQUENCE:7", "SEQUENCE:6", "moved back"),
        ("SEQUENCE:2", "SEQUENCE:3", "should be 2"),
        ("8.m4s", "x.m4s", "segment 8 has changed"),
        ("#EXT-X-GAP", "", "segment 8 has changed"),
        (
            "10.m4s\",BYTERANGE=\"10",
            "10.m4s\",BYTERANGE=\"9",
            "segment 10",
        ),
        (
            "PLANNED-DURATION=30",
            "PLANNED-DURATION=31",
            "changes an attribute",
        ),
        (dropped, "8", "less than three target durations"),
        (dropped, "8", "should be 3"),
        (dropped, "8", "is gone while it lasts"),
    ] {
        let found = update(from, to);
        assert!(found.iter().any(|it| it.contains(breach)), "{found:?}");
    }
}
