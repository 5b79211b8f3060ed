use proptest::prelude::*;

use super::*;
use crate::mpd::{Mpd, Presentation};
use crate::time::WallTime;

const LIVE: &str = "type='dynamic' availabilityStartTime='1970-01-01T00:00:00Z'";
const HOME: &str = "http://cdn.example/live/a.mpd";

fn presentation(url: &str, attributes: &str, content: &str) -> Presentation {
    let text = format!("<MPD {attributes}>{content}</MPD>");
    Presentation::new(Mpd::parse(text.as_bytes()).unwrap(), url.parse().unwrap())
}

fn period(attributes: &str, segments: &str) -> String {
    format!(
        "<Period {attributes}><AdaptationSet><Representation id='v' bandwidth='500'>\
        {segments}</Representation></AdaptationSet></Period>"
    )
}

fn single(mpd: &str, period_attributes: &str, segments: &str) -> Addressing {
    let content = period(period_attributes, segments);
    presentation(HOME, mpd, &content)
        .addressing(0, 0, 0)
        .unwrap()
}

fn numbered(attributes: &str) -> String {
    format!("<SegmentTemplate media='$Number$' {attributes}/>")
}

fn timed(entries: &str) -> String {
    format!(
        "<SegmentTemplate media='$Time$'><SegmentTimeline>{entries}</SegmentTimeline></SegmentTemplate>"
    )
}

fn all(it: &Addressing) -> Vec<Segment> {
    std::iter::successors(it.first(), |segment| it.next(segment)).collect()
}

fn times(it: &Addressing) -> Vec<u64> {
    all(it).iter().map(|segment| segment.time).collect()
}

fn first_url(it: &Addressing, base: usize) -> String {
    it.media(&it.first().unwrap(), base).unwrap().url.into()
}

fn secs(secs: i64) -> Nanos {
    Nanos::from_secs(secs)
}

fn at(millis: i64) -> WallTime {
    WallTime::from_unix(Nanos::from_millis(millis))
}

#[test]
fn a_negative_repeat_runs_to_the_next_entry() {
    let it = single(
        "",
        "",
        &timed("<S t='0' d='2' r='-1'/><S t='7' d='3' r='1'/>"),
    );
    assert_eq!(times(&it), [0, 2, 4, 6, 7, 10]);
    assert_eq!(it.last().unwrap().number, 6);
}

#[test]
fn a_negative_repeat_runs_to_the_end_of_the_period() {
    let entries = timed("<S t='0' d='4' r='-1'/>");
    assert_eq!(times(&single("", "duration='PT12S'", &entries)), [0, 4, 8]);
    assert_eq!(
        times(&single("", "duration='PT13S'", &entries)),
        [0, 4, 8, 12]
    );
}

#[test]
fn a_negative_repeat_at_the_open_edge_follows_the_clock() {
    let mpd = format!("{LIVE} timeShiftBufferDepth='PT10S'");
    let it = single(&mpd, "", &timed("<S t='0' d='2' r='-1'/>"));
    assert!(it.is_endless() && it.last().is_none());
    // 900 million segments: a list of them would not fit in memory.
    let (oldest, newest) = it.available(at(1_800_000_001_000)).unwrap();
    assert_eq!((oldest.time, newest.time), (1_799_999_990, 1_799_999_998));
    assert_eq!(newest.number, 900_000_000);
}

#[test]
fn an_eleven_hour_timeline_is_searched_by_time_and_by_number() {
    let entries = "<S d='1'/><S d='3'/>".repeat(9900);
    let it = single("", "", &timed(&entries));
    assert_eq!(all(&it).len(), 19_800);
    assert_eq!(it.last().unwrap().end, secs(11 * 3600));
    assert_eq!(it.at(secs(20_002)), it.by_number(10_002));
    assert_eq!(it.by_number(10_002).unwrap().time, 20_001);
}

#[test]
fn gaps_stated_numbers_and_steps_back_are_followed() {
    let it = single(
        "",
        "",
        &timed("<S t='0' d='2' r='1'/><S t='10' n='8' d='2'/><S d='1'/>"),
    );
    let numbers: Vec<_> = all(&it).iter().map(|it| it.number).collect();
    assert_eq!(numbers, [1, 2, 8, 9]);
    assert_eq!(it.at(secs(5)).unwrap().time, 10);
    assert_eq!(it.by_number(5), None);
    assert_eq!(it.at(secs(13)), None);

    let it = single(
        "",
        "",
        &timed("<S t='0' d='2' r='4'/><S t='5' d='2' r='1'/>"),
    );
    assert_eq!(times(&it), [0, 2, 4, 5, 7]);
    assert_eq!(it.last().unwrap().number, 7);
}

#[test]
fn the_count_follows_the_period_and_the_end_number() {
    for (length, end_number, count) in [
        ("PT10S", "", 5),
        ("PT10.0004S", "", 5),
        ("PT10.02S", "", 6),
        ("PT11S", "5", 5),
        ("PT9.9S", "6", 6),
        ("PT10S", "100", 5),
    ] {
        let template = numbered(&format!("duration='2' endNumber='{end_number}'"));
        let it = single("", &format!("duration='{length}'"), &template);
        assert_eq!(all(&it).len(), count, "{length} {end_number}");
        let end = Nanos::parse_xml(length).unwrap();
        assert!((it.last().unwrap().end - end).abs() < SLIVER);
        assert!(it.is_complete());
    }
}

#[test]
fn attributes_are_inherited_one_by_one_and_tags_are_formatted() {
    let content = "<Period start='PT100S'>\
        <SegmentTemplate timescale='10' presentationTimeOffset='50' startNumber='3'/>\
        <AdaptationSet><SegmentTemplate duration='20' initialization='$RepresentationID$.mp4' \
            media='$RepresentationID$/$Bandwidth%06d$-$Number%03d$-$Time$$$'/>\
        <Representation id='v' bandwidth='500'><SegmentTemplate startNumber='7'/></Representation>\
        </AdaptationSet></Period>";
    let it = presentation(HOME, LIVE, content)
        .addressing(0, 0, 0)
        .unwrap();
    let segment = it.at(secs(103)).unwrap();
    assert_eq!((segment.start, segment.end), (secs(102), secs(104)));
    let url = it.media(&segment, 0).unwrap().url;
    assert_eq!(url.path(), "/live/v/000500-008-70$");
    assert_eq!(it.init(0).unwrap().unwrap().url.path(), "/live/v.mp4");
    let media_time = Ticks::new(7 * 90_000, Timescale::MPEG);
    assert_eq!(it.presentation_time(media_time), secs(102));
}

#[test]
fn unusable_addressing_says_why() {
    for (segments, cause) in [
        ("", "no SegmentTemplate, SegmentList or BaseURL"),
        (
            "<SegmentTemplate duration='1'/>",
            "no SegmentTemplate@media",
        ),
        ("<SegmentTemplate media='$Number$'/>", "no segment duration"),
        ("<SegmentTemplate media='$Number'/>", "not closed"),
        (
            "<SegmentTemplate media='$Index$'/>",
            "$Index$ is not supported",
        ),
        (
            "<SegmentTemplate media='$Time%0999999999d$'/>",
            "bad format",
        ),
        ("<BaseURL>ftp://a.example/b</BaseURL>", "ftp: URLs"),
    ] {
        let result = presentation(HOME, "", &period("", segments)).addressing(0, 0, 0);
        let error = result.unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn availability_is_early_then_ready_then_gone() {
    let mpd = format!("{LIVE} timeShiftBufferDepth='PT10S'");
    let segments = "<BaseURL availabilityTimeOffset='1'>./</BaseURL>".to_owned()
        + &numbered("duration='2' availabilityTimeOffset='0.5'");
    let it = single(&mpd, "start='PT10S'", &segments);
    let first = it.first().unwrap();
    let early = Availability::TooEarly(Nanos::MILLISECOND);
    assert_eq!(it.availability(&first, at(10_499)), early);
    assert_eq!(it.available(at(10_499)), None);
    assert_eq!(it.available(at(10_500)), Some((first, first)));
    assert_eq!(it.availability(&first, at(24_000)), Availability::Ready);
    assert_eq!(it.availability(&first, at(24_001)), Availability::Gone);
}

#[test]
fn a_live_timeline_is_continued_across_updates() {
    let old = single(LIVE, "", &timed("<S t='0' d='2' r='1'/>"));
    let last = old.last().unwrap();
    assert!(old.next(&last).is_none() && !old.is_complete());

    let new = single(LIVE, "duration='PT7S'", &timed("<S t='4' d='3'/>"));
    assert_eq!(new.next(&last).unwrap().time, 4);
    assert!(new.is_complete());
}

#[test]
fn a_list_gives_urls_and_ranges() {
    let list = "<BaseURL>all.mp4</BaseURL><SegmentList duration='2'><Initialization range='0-9'/>\
        <SegmentURL mediaRange='10-19'/><SegmentURL media='b.m4s'/></SegmentList>";
    let it = single("", "", list);
    let show = |it: Resource| format!("{} {}", it.url.path(), it.range.unwrap_or_default());
    let media: Vec<_> = all(&it)
        .iter()
        .map(|s| show(it.media(s, 0).unwrap()))
        .collect();
    assert_eq!(media, ["/live/all.mp4 10-19", "/live/b.m4s 0-"]);
    assert_eq!(show(it.init(0).unwrap().unwrap()), "/live/all.mp4 0-9");
}

#[test]
fn an_index_divides_a_single_file() {
    let base =
        "<BaseURL>all.mp4</BaseURL><SegmentBase indexRange='800-899' presentationTimeOffset='1'/>";
    let mut it = single("mediaPresentationDuration='PT3.5S'", "", base);
    assert_eq!(
        it.init(0).unwrap().unwrap().range.unwrap().to_string(),
        "0-799"
    );
    assert_eq!(it.index(0).unwrap().unwrap().range.unwrap().first, 800);
    assert_eq!(it.first().unwrap().end, Nanos::from_millis(3500));

    let part = |n: u64| Subsegment {
        time: 1000 + n * 2000,
        duration: 2000,
        range: ByteRange {
            first: 900 + n * 50,
            last: Some(949 + n * 50),
        },
    };
    it.set_index(vec![part(0), part(1)], Timescale::MILLIS);
    let second = it.at(secs(2)).unwrap();
    assert_eq!(second.start, secs(2));
    assert_eq!(it.media(&second, 0).unwrap().range, Some(part(1).range));
    assert_eq!(it.index(0), Ok(None));
}

#[test]
fn base_urls_nest_and_offer_every_alternative_by_priority() {
    let content =
        "<BaseURL xmlns:d='urn:d' d:priority='2'>//b.example/x/</BaseURL><BaseURL>../</BaseURL>"
            .to_owned()
            + &period(
                "",
                &format!(
                    "<BaseURL> p/ </BaseURL><BaseURL>q/</BaseURL>{}",
                    numbered("duration='1'")
                ),
            );
    let it = presentation(HOME, LIVE, &content)
        .addressing(0, 0, 0)
        .unwrap();
    let urls: Vec<_> = (0..it.base_count())
        .map(|base| first_url(&it, base))
        .collect();
    let expected = [
        "cdn.example/p",
        "cdn.example/q",
        "b.example/x/p",
        "b.example/x/q",
    ];
    assert_eq!(urls, expected.map(|it| format!("http://{it}/1")));
}

#[test]
fn only_a_local_mpd_may_name_local_files() {
    let by_base = period("", "<BaseURL>file:///media/a.mp4</BaseURL>");
    let refused = presentation(HOME, "", &by_base).addressing(0, 0, 0);
    assert!(matches!(refused, Err(AddressError::LocalFile(_))));
    let local = presentation("file:///media/a.mpd", "", &by_base);
    assert_eq!(
        first_url(&local.addressing(0, 0, 0).unwrap(), 0),
        "file:///media/a.mp4"
    );

    let it = single(
        "",
        "",
        "<SegmentTemplate media='FILE:/media/$Number$' duration='1'/>",
    );
    assert!(matches!(
        it.media(&it.first().unwrap(), 0),
        Err(AddressError::LocalFile(_))
    ));
    let moved = presentation(
        HOME,
        "",
        "<Location>file:///a.mpd</Location><Location>b.mpd</Location>",
    );
    assert_eq!(
        moved.locations(),
        ["http://cdn.example/live/b.mpd".parse().unwrap()]
    );
}

#[test]
fn the_query_of_the_mpd_reaches_its_own_origin_only() {
    let bases = "<BaseURL>./</BaseURL><BaseURL>http://other.example/</BaseURL>";
    let segments = period("", "<SegmentTemplate media='$Number$?own=1' duration='1'/>");
    for (info, forward, home, away) in [
        (
            "includeInRequests='mpd' useMPDUrlQuery='true'",
            false,
            "",
            "",
        ),
        ("includeInRequests='none'", true, "&token=a%2Fb", ""),
        (
            "queryTemplate='$querypart$' useMPDUrlQuery='true'",
            true,
            "&token=a%2Fb",
            "",
        ),
        (
            "queryTemplate='t=$query:token$' useMPDUrlQuery='true' sameOriginOnly='true'",
            false,
            "&t=a%2Fb",
            "",
        ),
        (
            "queryString='x=1' useMPDUrlQuery='true'",
            false,
            "&token=a%2Fb&x=1",
            "&x=1",
        ),
    ] {
        let content = format!(
            "{bases}{segments}<EssentialProperty schemeIdUri='urn:mpeg:dash:urlparam:2014'>\
            <UrlQueryInfo {info}/></EssentialProperty>"
        );
        let it =
            presentation(&format!("{HOME}?token=a%2Fb&own=2"), "", &content).forward_query(forward);
        let it = it.addressing(0, 0, 0).unwrap();
        assert_eq!(
            first_url(&it, 0),
            format!("http://cdn.example/live/1?own=1{home}")
        );
        assert_eq!(
            first_url(&it, 1),
            format!("http://other.example/1?own=1{away}")
        );
    }
}

#[test]
fn periods_take_their_bounds_from_each_other() {
    let spans = |mpd: &str, periods: &[&str]| {
        let content: String = periods.iter().map(|it| format!("<Period {it}/>")).collect();
        let show = |span: Interval| {
            format!(
                "{}..{}",
                span.start.secs(),
                span.end.map_or(-1, Nanos::secs)
            )
        };
        let spans = presentation(HOME, mpd, &content).mpd().period_spans();
        spans
            .into_iter()
            .map(|it| it.map_or("early".into(), show))
            .collect::<Vec<_>>()
    };
    let lasting = "mediaPresentationDuration='PT30S'";
    assert_eq!(
        spans(lasting, &["duration='PT10S'", "", "start='PT25S'"]),
        ["0..10", "10..25", "25..30"]
    );
    assert_eq!(
        spans(LIVE, &["duration='PT4S'", "start='PT9S'", ""]),
        ["0..4", "9..-1", "early"]
    );
    assert_eq!(spans(lasting, &["", "start='PT40S'"]), ["0..30", "40..40"]);
    assert_eq!(spans(lasting, &["start='PT20S'"]), ["20..30"]);
    assert_eq!(
        spans(lasting, &["duration='PT5S'", "href='ad.xml'", ""]),
        ["0..5", "5..5", "5..30"]
    );
    assert_eq!(
        spans(lasting, &["start='PT20S' duration='PT30S'"]),
        ["20..50"]
    );
    assert_eq!(spans(lasting, &["start='PT100S'"]), ["100..130"]);
}

#[test]
fn an_event_is_placed_by_its_period_offset_and_timescale() {
    let content = "<Period start='PT10S'><EventStream schemeIdUri='urn:a' timescale='10' \
        presentationTimeOffset='100'><Event presentationTime='153' duration='300'/></EventStream></Period>";
    let it = presentation(HOME, LIVE, content);
    let event = it.events(0).next().unwrap();
    assert_eq!(
        (event.start, event.duration),
        (Nanos::from_millis(15_300), Some(secs(30)))
    );
}

fn extreme() -> impl Strategy<Value = u64> {
    prop_oneof![
        0..20u64,
        Just(u64::MAX),
        Just(i64::MAX as u64),
        any::<u64>()
    ]
}

proptest! {
    #[test]
    fn searching_agrees_with_a_list_of_all_segments(
        entries in prop::collection::vec((0..3u64, 1..9u64, 0..4u64), 1..8),
        offset in 0..12u64,
    ) {
        let (mut text, mut listed, mut time) = (String::new(), Vec::new(), 0);
        for (gap, d, r) in entries {
            time += gap;
            text += &format!("<S t='{time}' d='{d}' r='{r}'/>");
            for _ in 0..=r {
                listed.push((listed.len() as u64 + 1, time, d));
                time += d;
            }
        }
        listed.retain(|(_, time, d)| time + d > offset && *time < offset + 30);
        let attributes = format!("timescale='3' presentationTimeOffset='{offset}' media");
        let it = single("", "duration='PT10S'", &timed(&text).replace("media", &attributes));
        let found = all(&it);
        prop_assert_eq!(found.iter().map(|s| (s.number, s.time, s.duration)).collect::<Vec<_>>(), listed);
        for (index, &segment) in found.iter().enumerate() {
            prop_assert_eq!(it.at(segment.start), Some(segment));
            prop_assert_eq!(it.at(segment.end), found.get(index + 1).copied());
            prop_assert_eq!(it.by_number(segment.number), Some(segment));
            prop_assert_eq!(it.previous(&segment), index.checked_sub(1).map(|index| found[index]));
        }
    }

    #[test]
    fn extreme_numbers_never_overflow_or_stand_still(
        [t, d, n, offset, start, end] in [extreme(), extreme(), extreme(), extreme(), extreme(), extreme()],
        r in prop_oneof![-1..3i64, Just(i64::MAX)],
        now: i64,
        closed: bool,
    ) {
        let attributes = format!("presentationTimeOffset='{offset}' startNumber='{start}' endNumber='{end}' media");
        let entries = timed(&format!("<S t='{t}' d='{d}' r='{r}'/><S n='{n}' d='{d}' r='{r}'/>"));
        for segments in [entries, numbered(&format!("duration='{d}'"))] {
            let content = period(if closed { "duration='P200Y'" } else { "" }, &segments.replace("media", &attributes));
            let Ok(it) = presentation(HOME, LIVE, &content).addressing(0, 0, 0) else { continue };
            let edge = it.available(WallTime::from_unix(Nanos(now))).map(|it| it.1);
            for segment in [it.first(), it.last(), it.at(Nanos(now)), it.by_number(n), edge].into_iter().flatten() {
                prop_assert!(it.next(&segment).is_none_or(|next| next.time > segment.time));
                prop_assert!(it.previous(&segment).is_none_or(|before| before.time < segment.time));
            }
        }
    }
}
