use proptest::prelude::*;

use super::*;

fn read(bytes: impl AsRef<[u8]>) -> Result<Element, Error> {
    parse(bytes.as_ref(), &mut Warnings::default())
}

const CLEAN: &str = "<a xmlns=\"urn:a\" x=\"é\">\n  <b>one\ntwo ü</b>\n</a>\n";

#[test]
fn a_document_reads_the_same_however_it_was_saved() {
    let little = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let latin = |text: &str| text.chars().map(|c| c as u8).collect();
    let declared = |label: &str| format!("<?xml version='1.0' encoding='{label}'?>{CLEAN}");
    let marked = format!("\u{feff}{CLEAN}");
    let forms: [Vec<u8>; 13] = [
        marked.clone().into(),
        little(&marked),
        big(&marked),
        little(CLEAN),
        big(&declared("UTF-8")),
        declared("utf-16").into(),
        latin(&declared("ISO-8859-1")),
        latin(&declared("UTF-8")),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        format!("\n\n {}", declared("UTF-8")).into(),
        format!("{CLEAN}\0").into(),
        "<p:a xmlns:p='urn:a' x='&#233;'><p:b>one\n<![CDATA[two]]> &#xfc;</p:b></p:a>".into(),
    ];
    for (index, form) in forms.iter().enumerate() {
        assert_eq!(read(form), read(CLEAN), "form {index}");
        assert_eq!(root_name(form).as_deref(), Some("a"), "form {index}");
    }
}

#[test]
fn guessing_latin_1_is_reported() {
    let mut warnings = Warnings::default();
    parse(b"<a>\n\xe9</a>", &mut warnings).unwrap();
    let expected = "line 2, column 1: not UTF-8; read as Latin-1";
    assert_eq!(warnings[0].to_string(), expected);
}

#[test]
fn errors_name_the_cause_and_the_place() {
    let cases: [(&[u8], u32, u32, &str); 13] = [
        (b"", 1, 1, "empty"),
        (b"#EXTM3U", 1, 1, "not XML"),
        (b"<a>\r\n  <b></c></a>", 2, 6, "</b>"),
        (b"<a>\n<b>", 2, 4, "ends inside <b>"),
        (b"<a\n x='1'y='2'/>", 2, 7, "a blank must follow"),
        (b"<a x='1' x='2'/>", 1, 1, "duplicate"),
        (b"<a x='?p=1&q=2'/>", 1, 1, "&amp;"),
        (b"<a/>\n<b/>", 2, 1, "second root"),
        (b"<a>\xc3\xa9\xff</a>", 1, 5, "not valid UTF-8"),
        (b"<a>\0</a>", 1, 4, "zero byte"),
        (b"<a>&#0;</a>", 1, 4, "not permitted"),
        (b"<a x='&#0;'/>", 1, 1, "not permitted"),
        (b"<?xml version='1.0' encoding='x'?><a/>", 1, 1, "encoding"),
    ];
    for (text, line, column, cause) in cases {
        let error = read(text).unwrap_err();
        assert_eq!(error.position, Position { line, column }, "{error}");
        assert!(error.cause.contains(cause), "{error}");
    }
}

#[test]
fn declared_entities_are_never_expanded() {
    for definition in ["'text'", "SYSTEM 'other.txt'"] {
        let head = format!("<!DOCTYPE a [<!ENTITY e {definition}>]>");
        let error = read(format!("{head}<a>&e;</a>")).unwrap_err();
        assert!(error.cause.contains("not expanded"), "{error}");
        assert!(read(format!("{head}<a x='&e;'/>")).is_err());
        assert!(read(format!("{head}<a/>")).is_ok());
    }
}

#[test]
fn documents_past_a_limit_are_refused() {
    let nested = |depth| "<a>".repeat(depth) + &"</a>".repeat(depth);
    assert!(read(nested(MAX_DEPTH)).is_ok());
    let attributes: String = (0..=MAX_ATTRIBUTES).map(|n| format!(" a{n}=''")).collect();
    for text in [
        nested(MAX_DEPTH + 1),
        format!("<a{attributes}/>"),
        format!("<a xmlns='{}'/>", "n".repeat(MAX_NAMESPACE_BYTES + 1)),
        " ".repeat(MAX_BYTES + 1),
    ] {
        assert!(read(text).unwrap_err().cause.contains("limit"));
    }
}

#[test]
fn one_prefix_for_two_namespaces_survives_writing() {
    let text = "<a xmlns='urn:a'><p:b xmlns:p='urn:1' p:x='1' xml:lang='en'/>\
        <p:b xmlns:p='urn:2'>mixed <c xmlns=''/> text</p:b></a>";
    let tree = read(text).unwrap();
    assert_eq!(read(tree.to_document()).unwrap(), tree);
    let second = tree.elements().nth(1).unwrap();
    assert_eq!(&read(second.to_fragment()).unwrap(), second);
}

proptest! {
    #[test]
    fn any_text_stays_text(text in "(?s)(.|[<>&\"'\\]\t\r\n]){0,24}") {
        let written = Element::new("", "a").with("x", &text).with_text(&text).to_document();
        let legal = |c| if is_legal(c) { c } else { '\u{fffd}' };
        let expected: String = text.chars().map(legal).collect();
        let tree = read(written).unwrap();
        prop_assert_eq!(tree.attribute("x"), Some(expected.as_str()));
        prop_assert_eq!(tree.raw_text(), expected);
    }

    #[test]
    fn what_is_read_can_be_written_and_read_again(
        text in "<a( xmlns:p='u')?>(<p:b/>|<b p:x='1' x='2'>|</b>|&lt;|&|<!--|-->|[ \n'<>é]){0,8}</a>"
    ) {
        if let Ok(tree) = read(text) {
            prop_assert!(read(tree.to_document()).is_ok());
        }
    }
}
