use std::io::Write;

use bytes::Bytes;
use proptest::prelude::*;

use super::*;
use crate::time::WallTime;

fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<(String, Bytes)>, Error> {
    let bundle = Bundle::parse(bytes.as_ref(), &mut Warnings::default())?;
    Ok(bundle
        .parts
        .into_iter()
        .map(|it| (it.location, it.body))
        .collect())
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

const PARTS: &str = "--a&b--\nContent-Type: text/plain \nContent-Location: one\n\nfirst\n\
    --a&b--\ncontent-type: r9:bogus\nCONTENT-TRANSFER-ENCODING: Base64\nContent-Location:\n two\n\nAP\n8=\n";

#[test]
fn the_deviations_of_real_bundles_give_the_same_parts() {
    let head = "MIME-Version: 1.0\nContent-Type: multipart/related;\n\tboundary=\"a&b--\"; type=\"x\"\n\npreamble\n";
    let clean = format!("{head}{PARTS}--a&b----\nepilogue");
    let expected = [("one", &b"first"[..]), ("two", &[0, 255])]
        .map(|(name, body)| (name.to_owned(), Bytes::from(body)));
    let forms: [Vec<u8>; 8] = [
        clean.clone().into(),
        format!("{head}{PARTS}--a&b--\n").into(),
        format!("{head}{PARTS}").into(),
        PARTS.replace('\n', "\r\n").into(),
        clean.replace('"', "").into(),
        format!("\u{feff}\n{clean}").into(),
        format!("\u{feff}{clean}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        gzip(clean.as_bytes()),
    ];
    for (index, form) in forms.iter().enumerate() {
        assert!(Bundle::is_bundle(&unpack(form).unwrap()), "form {index}");
        assert_eq!(read(form).unwrap(), expected, "form {index}");
    }
    assert!(!Bundle::is_bundle(b"<MPD/>") && !Bundle::is_bundle(b"-- a comment\nSELECT 1"));
}

#[test]
fn a_fragment_may_be_embedded_in_the_envelope_and_a_higher_version_wins() {
    let text = format!(
        "{PARTS}--a&b--\nContent-Type: {ENVELOPE_TYPE}\n\n<metadataEnvelope><item metadataURI='one' version='1'/>\
        <item metadataURI='one' version='2'><metadataFragment><![CDATA[newer]]></metadataFragment></item></metadataEnvelope>"
    );
    let bundle = Bundle::parse(text.as_bytes(), &mut Warnings::default()).unwrap();
    assert_eq!(bundle.part("one").unwrap().body, "newer");
}

#[test]
fn damage_and_excess_are_refused_with_the_cause() {
    let error = read(PARTS.replace("AP", "?")).unwrap_err();
    assert_eq!(
        error.to_string(),
        "line 12, column 1: in two: not valid base64"
    );
    assert!(
        read(PARTS.repeat(MAX_PARTS))
            .unwrap_err()
            .cause
            .contains("limit")
    );
    assert!(
        read(gzip(&vec![0; MAX_BYTES + 1]))
            .unwrap_err()
            .cause
            .contains("limit")
    );
    assert!(
        read(&gzip(PARTS.as_bytes())[..30])
            .unwrap_err()
            .cause
            .contains("gzip")
    );
}

proptest! {
    #[test]
    fn any_body_survives_with_its_version_and_dates(
        bodies in prop::collection::vec(
            prop_oneof![any::<Vec<u8>>(), "(--livedash-part|--|\r|\n|é|a){0,8}".prop_map(String::into_bytes)],
            0..4,
        ),
        version: u32,
    ) {
        let part = |(index, body): (usize, Vec<u8>)| Part {
            location: format!("http://tv.example/{index}"),
            content_type: "video/mp4".into(),
            body: body.into(),
            version,
            valid_from: Some(WallTime::UNIX_EPOCH),
            valid_until: Some(WallTime::MAX),
            line: 0,
        };
        let bundle = Bundle { parts: bodies.into_iter().enumerate().map(part).collect() };
        let mut read = Bundle::parse(&bundle.to_bytes(), &mut Warnings::default()).unwrap();
        read.parts.iter_mut().for_each(|it| it.line = 0);
        prop_assert_eq!(read, bundle);
    }
}
