//! Reading and writing.

use proptest::option::of;
use proptest::prelude::*;

use super::*;
use crate::time::{Nanos, Timescale, WallTime};

/// Uses every field of the model.
const EVERYTHING: &str = include_str!("../../tests/data/everything.mpd");

fn with_attribute(attribute: &str) -> Mpd {
    Mpd::parse(format!("\u{feff}<MPD {attribute}/>").as_bytes()).unwrap()
}

#[test]
fn durations_and_dates_parse_in_all_their_spellings() {
    for (text, secs) in [
        ("PT480000H", 480_000 * 3600),
        ("PT90M", 5400),
        ("PT00H00M5.00S", 5),
        ("P100Y", 36_500 * 86_400),
    ] {
        let mpd = with_attribute(&format!("timeShiftBufferDepth='{text}'"));
        assert_eq!(mpd.time_shift_buffer_depth, Some(Nanos::from_secs(secs)));
    }
    for text in [
        "1970-01-02T00:00:00Z",
        "1970-01-02T04:00:00+04:00",
        "1970-01-02T00:00:00",
    ] {
        let mpd = with_attribute(&format!("availabilityStartTime='{text}'"));
        assert_eq!(mpd.availability_start_time.unwrap().unix().secs(), 86_400);
    }
}

#[test]
fn the_described_time_is_read_in_any_namespace_and_written_in_ours() {
    for name in [
        "PresentationTimeDescribed",
        "presentationTimeDescribed",
        "x:PresentationTimeDescribed",
    ] {
        let mpd = with_attribute(&format!("xmlns:x='urn:x' {name}='PT1M'"));
        let written = mpd.to_xml();
        assert_eq!(written.matches("TimeDescribed").count(), 1);
        assert!(written.contains("livedash:PresentationTimeDescribed=\"PT60S\""));
    }
}

#[test]
fn a_fault_in_addressing_is_an_error_and_one_in_a_hint_is_a_warning() {
    let broken = EVERYTHING.replace("timescale=\"90000\"", "timescale=\"0\"");
    let line = broken
        .lines()
        .position(|it| it.contains("timescale=\"0\""))
        .unwrap()
        + 1;
    let error = Mpd::parse(broken.as_bytes()).unwrap_err();
    assert_eq!(error.position.line as usize, line);
    assert!(
        error
            .cause
            .starts_with("SegmentTemplate@timescale: \"0\" is not")
    );

    let odd = EVERYTHING.replace("width=\"1280\"", "width=\"wide\"");
    let (mpd, warnings) = Mpd::parse_with_warnings(odd.as_bytes()).unwrap();
    assert_eq!(
        mpd.periods[0].adaptation_sets[0].representations[0]
            .common
            .width,
        None
    );
    assert!(warnings[0].cause.starts_with("Representation@width"));

    let error = Mpd::parse(b"<html/>").unwrap_err();
    assert_eq!(error.cause, "not an MPD: the root is <html>, not <MPD>");
}

#[test]
fn too_many_inherited_children_are_refused() {
    let text = format!("<MPD>{}</MPD>", "<BaseURL/>".repeat(MAX_SIBLINGS + 1));
    assert!(
        Mpd::parse(text.as_bytes())
            .unwrap_err()
            .cause
            .contains("limit")
    );
}

#[test]
fn every_element_and_attribute_that_is_read_is_written_back() {
    let (mpd, warnings) = Mpd::parse_with_warnings(EVERYTHING.as_bytes()).unwrap();
    assert!(matches!(&*warnings, [only] if only.cause.contains("xlink:href")));
    let tree = |text: &str| crate::xml::parse(text.as_bytes(), &mut Default::default()).unwrap();
    assert_eq!(
        tree(&mpd.to_xml()).to_document(),
        tree(EVERYTHING).to_document()
    );
}

#[test]
fn event_messages_come_from_text_base64_an_attribute_or_xml() {
    let text = "<MPD xmlns:s='urn:s'><Period><EventStream schemeIdUri='urn:a'>\
        <Event>a &amp; b</Event><Event contentEncoding='base64'>AP8\n=</Event>\
        <Event messageData='m'/><Event> <s:Signal x='1'/> </Event></EventStream></Period></MPD>";
    let mpd = Mpd::parse(text.as_bytes()).unwrap();
    let data: Vec<_> = mpd.periods[0].event_streams[0]
        .events
        .iter()
        .map(|it| &it.data[..])
        .collect();
    let signal = br#"<s:Signal xmlns:s="urn:s" x="1"/>"#;
    assert_eq!(data, [&b"a & b"[..], &[0, 255], b"m", signal]);
}

const TEXT: &str = "[a-zé<&\"']([a-z <>&\"'\n\t$]{0,8}[a-z])?";

fn length() -> impl Strategy<Value = Nanos> {
    (0..i64::MAX).prop_map(Nanos)
}

prop_compose! {
    fn template()(
        (timescale, offset, duration, start_number) in (1..u32::MAX, any::<Option<u64>>(), any::<Option<u64>>(), any::<Option<u64>>()),
        early in of(length()),
        media in of(TEXT),
        entries in of(prop::collection::vec(any::<(Option<u64>, Option<u64>, u64, i64)>(), 0..4)),
    ) -> SegmentInfo {
        let entry = |(t, n, d, r)| TimelineEntry { t, n, d, r };
        SegmentInfo {
            timescale: Timescale::new(timescale),
            presentation_time_offset: offset,
            availability_time_offset: early.map(TimeOffset),
            timeline: entries.map(|it| SegmentTimeline::new(it.into_iter().map(entry).collect())),
            duration,
            start_number,
            media,
            ..SegmentInfo::default()
        }
    }
}

proptest! {
    #[test]
    fn what_is_written_is_read_back(
        (start, published, text) in (of(length()), any::<i64>(), TEXT),
        segments in of(template()),
        data in prop_oneof![any::<Vec<u8>>(), "(?s).{0,8}".prop_map(String::into_bytes)],
    ) {
        let mut mpd = Mpd::parse(EVERYTHING.as_bytes()).unwrap();
        mpd.publish_time = Some(WallTime::from_unix(Nanos(published)));
        mpd.presentation_time_described = start;
        mpd.locations.push(text.clone());
        let period = &mut mpd.periods[0];
        period.start = start;
        period.event_streams[0].events[0].data = data;
        let set = &mut period.adaptation_sets[0];
        set.roles.push(Descriptor::new(&text, &text));
        set.common.labels[0].text = text.clone();
        set.representations[0].id = text;
        set.representations[0].segments = segments;
        prop_assert_eq!(Mpd::parse(mpd.to_xml().as_bytes()).unwrap(), mpd);
    }
}
