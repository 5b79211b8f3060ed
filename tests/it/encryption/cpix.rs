//! Which key a CPIX document gives a track, and what it refuses.

use gstlivedash::cenc::TrackFacts;
use gstlivedash::cenc::cpix::Cpix;
use gstlivedash::cenc::systems::WIDEVINE;
use gstlivedash::media::Format;
use gstlivedash::xml::encode_base64;

use super::*;
use crate::support::corpus;
use crate::support::keys::{cpix, pssh};
use crate::support::studio::{Audio, Feed, Step, T0, Video, secs};

fn format(mut feed: Feed) -> Format {
    match feed.next() {
        Some((_, Step::Format(format))) => format,
        _ => unreachable!(),
    }
}

fn video(height: u32) -> Format {
    let video = Video {
        height,
        ..Video::default()
    };
    format(video.feed(secs(0), secs(1)))
}

fn audio() -> Format {
    format(Audio(48_000).feed(secs(0), secs(1)))
}

fn select(document: &[u8], format: &Format, label: &str) -> Result<String, String> {
    let facts = TrackFacts {
        format,
        labels: [None, Some(label), None],
        bitrate: (label == "stated").then_some(3_000_000),
        now: T0,
    };
    let cpix = Cpix::parse(document).map_err(|it| it.to_string())?;
    cpix.select(&facts).map(|it| it.key.kid.to_string())
}

#[test]
fn a_track_must_pass_one_filter_of_each_type() {
    let periods = "<ContentKeyPeriodList>\
        <ContentKeyPeriod id='past' start='2029-01-01T00:00:00Z' end='2030-01-01T00:00:00Z'/>\
        <ContentKeyPeriod id='now' start='2030-01-01T00:00:00Z' duration='PT1H'/>\
        </ContentKeyPeriodList>";
    let (yes, no) = (KEY.kid.to_string(), "no usage rule applies".to_owned());
    for (filters, format, label, outcome) in [
        ("<VideoFilter maxPixels='500000'/>", video(360), "", &*yes),
        ("<VideoFilter maxPixels='500000'/>", video(720), "", &no),
        ("<VideoFilter minFps='30'/>", video(720), "", &no),
        (
            "<VideoFilter maxFps='30' hdr='false' wcg='0'/>",
            video(720),
            "",
            &yes,
        ),
        ("<VideoFilter hdr='true'/>", video(720), "", &no),
        ("<VideoFilter/>", audio(), "", &no),
        (
            "<AudioFilter minChannels='3'/><AudioFilter maxChannels='2'/>",
            audio(),
            "",
            &yes,
        ),
        (
            "<AudioFilter/><LabelFilter label='a'/><LabelFilter label='b'/>",
            audio(),
            "b",
            &yes,
        ),
        ("<AudioFilter/><LabelFilter label='a'/>", audio(), "b", &no),
        (
            "<BitrateFilter minBitrate='2000000'/>",
            video(720),
            "stated",
            &yes,
        ),
        (
            "<BitrateFilter minBitrate='2000000'/>",
            video(720),
            "",
            "asks for its bitrate",
        ),
        ("<BitrateFilter/><VideoFilter/>", audio(), "", &no),
        ("<KeyPeriodFilter periodId='now'/>", audio(), "", &yes),
        ("<KeyPeriodFilter periodId='past'/>", audio(), "", &no),
        (
            "<KeyPeriodFilter periodId='x'/>",
            audio(),
            "",
            "no ContentKeyPeriod \"x\"",
        ),
        (
            "<MoodFilter/>",
            audio(),
            "",
            "line 7, column 65: the filter <MoodFilter>",
        ),
    ] {
        let found = select(cpix(&[(KEY, filters)], periods).as_bytes(), &format, label);
        let (Ok(text) | Err(text)) = found;
        assert!(text.contains(outcome), "{filters}: {text}");
    }
    let both = cpix(&[(KEY, "<AudioFilter/>"), (TestKey::new(2), " ")], "");
    assert!(
        select(both.as_bytes(), &audio(), "")
            .unwrap_err()
            .contains("both")
    );
}

#[test]
fn a_faulty_document_is_refused_with_the_place_and_without_the_key() {
    let (good, key) = (cpix(&[(KEY, "")], ""), encode_base64(&KEY.key));
    let system = |kid: TestKey, name: &str, content: &[u8]| {
        let entry = format!(
            "<DRMSystemList><DRMSystem kid='{}' systemId='{WIDEVINE}'><{name}>{}</{name}>\
             </DRMSystem></DRMSystemList>",
            kid.kid,
            encode_base64(content)
        );
        cpix(&[(KEY, "")], &entry)
    };
    let leak = format!("#EXT-X-KEY:METHOD=SAMPLE-AES,URI=\"data:text/plain;base64,{key}\"");
    for (document, fault) in [
        (
            good.replace(&key, &key[..20]),
            "line 3, column 75: the key 61204b49",
        ),
        (good.replace(&key, &key[..20]), "has 15 bytes, not 16"),
        (good.replace(&key, &format!("{key}!")), "is not base64"),
        (good.replace(&key, &format!("&{key};")), "not well-formed"),
        (good.replace("PlainValue", "x"), "has no key"),
        (
            good.replace("PlainValue", "EncryptedValue"),
            "encrypted to a certificate",
        ),
        (
            system(TestKey::new(2), "PSSH", &pssh(WIDEVINE, KEY)),
            "<DRMSystem> has no key",
        ),
        (
            system(KEY, "PSSH", &pssh(WIDEVINE, KEY)[1..]),
            "not a whole 'pssh' box",
        ),
        (
            system(KEY, "ContentProtectionData", b"<a>"),
            "not well-formed",
        ),
        (
            system(KEY, "HLSSignalingData", b"#EXT-X-ENDLIST"),
            "more than key tags",
        ),
        (
            system(KEY, "HLSSignalingData", leak.as_bytes()),
            "holds the key itself",
        ),
        (
            system(KEY, "ContentProtectionData", &[b' '; 70_000]),
            "limit of 64 KiB",
        ),
        (good.clone() + &" ".repeat(4 << 20), "limit of 4 MiB"),
    ] {
        let error = Cpix::parse(document.as_bytes()).unwrap_err().to_string();
        assert!(
            error.contains(fault) && !error.contains(&key[..12]),
            "{error}"
        );
    }
    let utf16 = format!("\u{feff}{}", good.replace('\n', "\r\n"));
    let utf16 = Vec::from_iter(utf16.encode_utf16().flat_map(u16::to_le_bytes));
    assert_eq!(
        Cpix::parse(&utf16).unwrap(),
        Cpix::parse(good.as_bytes()).unwrap()
    );
}

#[test]
fn the_test_vectors_of_dash_if_give_their_keys_or_a_reason() {
    for (name, format, label, outcome) in [
        ("KeyRotationMultiKeySinglePeriod", audio(), "", "988395ce"),
        ("KeyRotationMultiKeyMulitPeriod", video(720), "", "7ce7f10d"),
        ("UsageRulesBasedOnLabels", audio(), "Stereo", "ba6c62d6"),
        (
            "ClearContentKeysOnly",
            audio(),
            "",
            "4 keys but no usage rule",
        ),
        (
            "EncryptedContentKeys",
            audio(),
            "",
            "encrypted to a certificate",
        ),
        ("EmptyDocument", audio(), "", "it has no ContentKey"),
    ] {
        let Some(path) = corpus(&format!("cpix/{name}.xml")) else {
            return;
        };
        let (Ok(text) | Err(text)) = select(&fs::read(path).unwrap(), &format, label);
        assert!(text.contains(outcome), "{name}: {text}");
    }
}
