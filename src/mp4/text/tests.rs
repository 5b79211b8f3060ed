use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::mp4::tests::seeded;

const MS: Timescale = Timescale::MILLIS;
const DEFAULT_REGION: &str = r#"<head><layout><region xml:id="default-region"/></layout></head>"#;

fn ms(millis: i64) -> Nanos {
    Nanos::from_millis(millis)
}

fn web_vtt(markup: TextMarkup) -> Format {
    Format::web_vtt("WEBVTT", markup)
}

fn plain(text: &str, start: i64, end: i64) -> Vec<Cue> {
    cues_from_buffer(
        &web_vtt(TextMarkup::Plain),
        text.as_bytes(),
        ms(start),
        ms(start),
        Some(ms(end)),
    )
    .unwrap()
}

/// The text of each sample as the source would push it, `shift` later.
fn played(format: &Format, samples: &[Sample], shift: i64) -> Vec<String> {
    let text = |sample: &Sample| {
        let start = ms(sample.decode_time + shift);
        let buffer = buffer_from_sample(
            format,
            &sample.data,
            ms(sample.decode_time),
            start,
            start + ms(sample.duration.into()),
        );
        buffer.unwrap().map_or(String::new(), |buffer| {
            String::from_utf8(buffer.data.to_vec()).unwrap()
        })
    };
    samples.iter().map(text).collect()
}

fn ttml(attributes: &str, content: &str) -> Vec<u8> {
    format!("<tt xmlns='http://www.w3.org/ns/ttml' xmlns:ttp='http://www.w3.org/ns/ttml#parameter' {attributes}>{content}</tt>").into_bytes()
}

/// What lies between the root's tags.
fn inside(document: &[u8]) -> &str {
    let text = str::from_utf8(document).unwrap();
    text[text.find("<head").unwrap()..]
        .strip_suffix("</tt>")
        .unwrap()
}

#[test]
fn a_span_with_no_cues_is_one_empty_sample() {
    let samples = samples_for(
        &web_vtt(TextMarkup::Plain),
        &plain("late", 25_000, 26_000),
        ms(2000),
        ms(4000),
        MS,
    );
    assert_eq!(
        samples,
        [Sample {
            decode_time: 2000,
            duration: 2000,
            composition_offset: 0,
            sync: true,
            data: Bytes::from_static(b"\0\0\0\x08vtte"),
            protection: None
        }]
    );
    let samples = samples_for(&Format::ttml(), &[], ms(2000), ms(4000), MS);
    assert_eq!(
        (samples[0].duration, inside(&samples[0].data)),
        (2000, "<head/><body/>")
    );
    assert_eq!(played(&Format::ttml(), &samples, 0), [""]);
}

#[test]
fn a_cue_is_stored_as_the_boxes_of_the_standard() {
    let format = web_vtt(TextMarkup::Native);
    let cues = cues_from_buffer(
        &format,
        b"one\n00:01.000 --> 00:02.000 line:0\nHi\n",
        ms(1000),
        ms(0),
        None,
    )
    .unwrap();
    let samples = samples_for(&format, &cues, ms(0), ms(1000), MS);
    assert_eq!(
        samples[0].data,
        &b"\0\0\0\x2bvttc\0\0\0\x0bidenone\0\0\0\x0esttgline:0\0\0\0\x0apaylHi"[..]
    );
}

#[test]
fn overlapping_cues_share_the_samples_where_they_overlap() {
    let format = web_vtt(TextMarkup::Plain);
    let cues = [plain("a", 500, 1500), plain("b", 1000, 9000)].concat();
    let texts = played(
        &format,
        &samples_for(&format, &cues, ms(0), ms(2000), MS),
        3_600_000,
    );
    assert_eq!(
        texts,
        [
            "",
            "WEBVTT\n\n01:00:00.500 --> 01:00:01.000\na\n\n",
            "WEBVTT\n\n01:00:01.000 --> 01:00:01.500\na\n\n01:00:01.000 --> 01:00:01.500\nb\n\n",
            "WEBVTT\n\n01:00:01.500 --> 01:00:02.000\nb\n\n",
        ]
    );
}

#[test]
fn cues_past_the_limits_of_a_sample_are_left_out() {
    let format = web_vtt(TextMarkup::Plain);
    let cues = [
        plain(&"x".repeat(70_000), 0, 1000),
        vec![plain("y", 0, 1000).remove(0); 300],
    ]
    .concat();
    let text = played(
        &format,
        &samples_for(&format, &cues, ms(0), ms(1000), MS),
        0,
    )
    .remove(0);
    assert_eq!(
        (text.matches('x').count(), text.matches('y').count()),
        (0, 255)
    );
}

#[test]
fn users_text_stays_text_and_simple_pango_styles_carry_over() {
    assert_eq!(
        markup::to_web_vtt("<b> & a --> b\r\n\r\nc\0", false),
        "&lt;b&gt; &amp; a --&gt; b\nc"
    );
    assert_eq!(
        markup::to_web_vtt("<span size='9'><i>it&apos;s</i></span> &#x3c;3 & <", true),
        "<i>it's</i> &lt;3 &amp; &lt;"
    );
}

#[test]
fn the_source_resolves_only_the_entities_that_cannot_become_markup() {
    assert_eq!(
        markup::with_fewer_entities("&gt; AT&amp;T &amp; co"),
        "> AT&T & co"
    );
    let needed = "&lt;b &amp;lt; &amp;#60; --&gt; &";
    assert_eq!(markup::with_fewer_entities(needed), needed);
}

#[test]
fn timestamps_inside_a_cue_move_with_it() {
    let format = web_vtt(TextMarkup::Native);
    let cues = cues_from_buffer(
        &format,
        b"00:10.000 --> 00:12.000\nla <00:11.000>la",
        ms(10_000),
        ms(1000),
        None,
    )
    .unwrap();
    let texts = played(
        &format,
        &samples_for(
            &format,
            &[cues[0].clone().shifted(ms(1000))],
            ms(2000),
            ms(4000),
            MS,
        ),
        500,
    );
    assert_eq!(
        texts,
        ["WEBVTT\n\n00:00:02.500 --> 00:00:04.500\nla <00:00:03.500>la\n\n"]
    );
}

#[test]
fn a_sidecar_file_reads_the_same_however_it_was_saved() {
    let clean = "WEBVTT\n\nNOTE no cue\n\n2\n00:00:05.000 --> 00:00:06.000\né\ntwo\n\n00:01.000 --> 00:02.000 align:left\none\n";
    let (_, buffers) = read_sidecar(clean.as_bytes(), ms(100)).unwrap();
    let spans: Vec<_> = buffers
        .iter()
        .map(|buffer| (buffer.start, buffer.end))
        .collect();
    assert_eq!(spans, [(ms(1100), ms(2100)), (ms(5100), ms(6100))]);
    assert_eq!(
        buffers[1].data,
        "WEBVTT\n\n2\n00:00:05.100 --> 00:00:06.100\né\ntwo\n\n"
    );
    let utf16 = format!("\u{feff}{clean}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let texts = [
        format!("\u{feff}{clean}"),
        format!("\n{clean}"),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace('.', ","),
    ];
    for saved in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        assert_eq!(read_sidecar(&saved, ms(100)).unwrap().1, buffers);
    }
    assert!(read_sidecar(b"1\n00:00:01,000 --> 00:00:02,000\nx", ms(0)).is_err());
    assert!(
        read_sidecar(b"<html></html>", ms(0))
            .unwrap_err()
            .to_string()
            .contains("not <html>")
    );
}

#[test]
fn ttml_is_cut_to_the_segment_and_gets_absolute_times() {
    let body = "<body begin='10s'><div begin='1s'><p end='500ms'>gone</p><p begin='1s' dur='5s'><span>a</span> <span>b</span></p></div></body>";
    let cues = cues_from_buffer(&Format::ttml(), &ttml("", body), ms(10_000), ms(0), None).unwrap();
    assert_eq!((cues[0].start, cues[0].end), (ms(1000), ms(7000)));
    let samples = samples_for(&Format::ttml(), &cues, ms(2000), ms(4000), MS);
    let expected = r#"<head/><body><div><p begin="00:00:02.000" end="00:00:04.000"><span>a</span> <span>b</span></p></div></body>"#;
    assert_eq!(inside(&samples[0].data), expected);
    assert_eq!(
        inside(played(&Format::ttml(), &samples, 60_000)[0].as_bytes()),
        expected
            .replace("00:00:", "00:01:")
            .replace("<head/>", DEFAULT_REGION)
    );
}

#[test]
fn every_spelling_of_a_ttml_time_is_understood() {
    let cases = [
        ("", "00:00:01.5"),
        ("", "1.5s"),
        ("", "0.025m"),
        ("", "45f"),
        ("ttp:frameRate='50'", "00:00:01:25"),
        ("ttp:frameRate='50' ttp:frameRateMultiplier='1 5'", "15f"),
        ("ttp:tickRate='10000000'", "15000000t"),
    ];
    for (attributes, time) in cases {
        let (_, buffers) = read_sidecar(
            &ttml(
                attributes,
                &format!("<body><div><p begin='{time}' end='1h'>x</p></div></body>"),
            ),
            ms(0),
        )
        .unwrap();
        assert_eq!(
            (buffers[0].start, buffers[0].end),
            (ms(1500), ms(3_600_000)),
            "{time}"
        );
    }
}

#[test]
fn ttml_documents_in_one_segment_are_joined_and_keep_their_own_styles() {
    let cue = |colour: &str, start: i64| {
        let content = format!(
            "<head><styling><style xml:id='s' color='{colour}'/></styling></head><body><div><p style='s'>{colour}</p></div></body>"
        );
        cues_from_buffer(
            &Format::ttml(),
            &ttml("", &content),
            ms(start),
            ms(start),
            Some(ms(start + 1000)),
        )
        .unwrap()
    };
    let samples = samples_for(
        &Format::ttml(),
        &[cue("red", 0), cue("blue", 1000)].concat(),
        ms(0),
        ms(2000),
        MS,
    );
    assert_eq!(
        inside(&samples[0].data),
        concat!(
            r#"<head><styling><style xml:id="s" color="red"/><style xml:id="d2-s" color="blue"/></styling></head><body>"#,
            r#"<div><div><p style="s" begin="00:00:00.000" end="00:00:01.000">red</p></div></div>"#,
            r#"<div><div><p style="d2-s" begin="00:00:01.000" end="00:00:02.000">blue</p></div></div></body>"#,
        )
    );
}

#[test]
fn ttml_with_a_prefix_or_with_pictures_behind_it_comes_out_plain() {
    let prefixed = b"<t:tt xmlns:t='http://www.w3.org/ns/ttml'><t:body><t:div><t:p>x</t:p></t:div></t:body></t:tt>";
    let pictured = [
        &ttml("", "<body><div><p>x</p></div></body>")[..],
        b"\x89PNG\0",
    ]
    .concat();
    for sample in [prefixed, pictured.as_slice()] {
        let buffer = buffer_from_sample(&Format::ttml(), sample, ms(0), ms(0), ms(1000))
            .unwrap()
            .unwrap();
        assert_eq!(
            inside(&buffer.data),
            DEFAULT_REGION.to_owned()
                + r#"<body><div><p begin="00:00:00.000" end="00:00:01.000">x</p></div></body>"#
        );
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn samples_cover_their_span_and_show_each_cue_exactly_while_it_lasts(spans in vec((0..60i64, 1..30i64), 0..6), from in 0..40i64, length in 1..40i64) {
        let format = web_vtt(TextMarkup::Plain);
        let cues: Vec<_> = spans.iter().enumerate().flat_map(|(index, &(start, length))| plain(&format!("cue{index}"), start, start + length)).collect();
        let samples = samples_for(&format, &cues, ms(from), ms(from + length), MS);
        let mut now = from;
        for (sample, text) in samples.iter().zip(played(&format, &samples, 0)) {
            prop_assert_eq!(sample.decode_time, now);
            for _ in 0..sample.duration {
                for (index, &(start, length)) in spans.iter().enumerate() {
                    prop_assert_eq!(text.contains(&format!("cue{index}")), (start..start + length).contains(&now));
                }
                now += 1;
            }
        }
        prop_assert_eq!(now, from + length);
    }
}
