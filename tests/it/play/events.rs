//! Timed events.

use bytes::Bytes;
use gstlivedash::mp4::{Emsg, EmsgTime};
use gstlivedash::time::Timescale;

use super::*;

fn emsg(value: &str, id: u32, timescale: u32, time: EmsgTime) -> Emsg {
    Emsg {
        scheme: "urn:test".into(),
        value: value.into(),
        timescale: Timescale::or_one(timescale),
        time,
        duration: None,
        id,
        data: vec![0, 0xff, id as u8].into(),
    }
}

fn at_millis(value: &str, id: u32, millis: u64) -> Bytes {
    emsg(value, id, 1000, EmsgTime::Absolute(millis)).to_bytes()
}

fn offset_template(first: i64) -> String {
    let numbers = format!(
        r#"duration="2" startNumber="{}" presentationTimeOffset="{first}""#,
        first / 2 + 1
    );
    TEMPLATE.replace(r#"duration="2""#, &numbers)
}

#[test]
fn one_instant_has_one_running_time_in_all_three_forms() {
    // The second Period starts at 4 s with the media from 100 s, and the instant is 3.3 s into it.
    let stream = r#"<EventStream schemeIdUri="urn:test" timescale="30" presentationTimeOffset="900"><Event id="3" presentationTime="999"/></EventStream>"#;
    let periods = format!(
        r#"<Period duration="PT4S">{}</Period><Period>{stream}{}</Period>"#,
        sets(TEMPLATE),
        sets(&offset_template(100))
    );
    let channel = Channel {
        frames: u64::MAX,
        ..Channel::on_demand(secs(10), &periods)
    }
    .with_boxes(|id, number| match (id, number) {
        ("v", 52) => vec![emsg("", 1, 44_100, EmsgTime::Delta(57_330)).to_bytes()],
        ("a", 51) => vec![emsg("", 2, 10_000_000, EmsgTime::Absolute(1_033_000_000)).to_bytes()],
        _ => vec![],
    });
    let mut viewer = viewer_at(Nanos::ZERO);
    viewer.run_for(&mut channel.origin(), secs(1));

    assert_eq!(
        viewer
            .events()
            .iter()
            .map(|it| it.running_time)
            .collect::<Vec<_>>(),
        [ms(7_300); 3]
    );
    let in_stream: Vec<_> = viewer
        .pad(VIDEO)
        .events
        .iter()
        .map(|(before, it)| (*before, it.running_time))
        .collect();
    assert_eq!(in_stream, [(73, ms(7_300)); 3]);
    assert!(viewer.pad(AUDIO).events.is_empty());
}

#[test]
fn each_scheme_value_and_id_is_delivered_once_with_its_data() {
    let edge = |time| {
        format!(
            r#"<EventStream schemeIdUri="urn:test" value="edge"><Event id="1" presentationTime="{time}">x</Event></EventStream>"#
        )
    };
    let first = format!(
        r#"<Period id="1" start="PT0S">{}{}</Period>"#,
        edge(6),
        sets(TEMPLATE)
    );
    let second = format!(
        r#"<Period id="2" start="PT6S">{}{}</Period>"#,
        edge(0),
        sets(&offset_template(6))
    );
    let channel = Channel::changing(move |now| live_mpd(now, POLLED, &(first.clone() + &second)));
    let channel = channel.with_boxes(|_, number| match number {
        1 => vec![at_millis("x", 7, 500), at_millis("y", 7, 500)],
        2 => (20..40)
            .map(|frame| at_millis("frame", frame, u64::from(frame) * 100))
            .collect(),
        3..6 => vec![at_millis("repeated", 9, 9_000)],
        _ => vec![],
    });
    let mut viewer = viewer_at(ms(100));
    viewer.run_until(&mut channel.origin(), secs(15));

    let in_stream = &viewer.pad(VIDEO).events;
    let names: Vec<_> = in_stream
        .iter()
        .map(|(before, it)| (*before as u32, it.value.as_str(), it.id))
        .collect();
    let per_frame = (20..40).map(|frame| (frame, "frame", frame));
    let expected: Vec<_> = [(5, "x", 7), (5, "y", 7)]
        .into_iter()
        .chain(per_frame)
        .chain([(60, "edge", 1), (90, "repeated", 9)])
        .collect();
    assert_eq!((names, viewer.events().len()), (expected, 24));
    assert!(viewer.events().iter().all(|it| it.data
        == if it.in_band {
            vec![0, 0xff, it.id as u8]
        } else {
            b"x".to_vec()
        }));
    assert_eq!(viewer.pad(VIDEO).unbroken(), 0..140);
}

#[test]
fn a_viewer_who_joins_during_an_event_learns_of_it_and_not_of_one_that_is_over() {
    let stream = r#"<EventStream schemeIdUri="urn:scte:scte35:2013:bin" timescale="90000">
        <Event id="1" presentationTime="90000" duration="90000"/>
        <Event id="2" presentationTime="477000" duration="2700000" contentEncoding="base64">/DAA</Event></EventStream>"#;
    let channel = Channel::live(live_mpd(
        Nanos::ZERO,
        POLLED,
        &period(&(stream.to_owned() + &sets(TEMPLATE))),
    ));
    let mut viewer = viewer_at(ms(20_900));
    viewer.run_for(&mut channel.origin(), secs(10));
    let [event] = &viewer.events()[..] else {
        panic!("{:?}", viewer.events())
    };
    assert_eq!(
        (event.position, event.duration, &event.data[..]),
        (ms(5_300), Some(secs(30)), &[0xfc, 0x30, 0][..])
    );
    assert_eq!(
        (event.running_time, viewer.pad(VIDEO).events[0].0),
        (ms(5_300 - 14_000), 0)
    );
}

#[test]
fn the_standard_signal_brings_one_mpd_request_and_reaches_nobody_else() {
    let content = r#"<InbandEventStream schemeIdUri="urn:mpeg:dash:event:2012" value="1"/>"#
        .to_owned()
        + TEMPLATE;
    let channel = Channel::live(live_mpd(
        Nanos::ZERO,
        r#"minimumUpdatePeriod="PT0S""#,
        &period(&sets(&content)),
    ));
    let signal = Emsg {
        scheme: "urn:mpeg:dash:event:2012".into(),
        data: START.to_string().into(),
        ..emsg("1", 1, 1, EmsgTime::Delta(0))
    };
    let channel = channel.with_boxes(move |_, number| {
        Vec::from_iter((5..8).contains(&number).then(|| signal.to_bytes()))
    });
    let mut viewer = viewer_at(ms(100));
    viewer.run_until(&mut channel.origin(), secs(30));
    let times: Vec<_> = viewer
        .asked(Purpose::Manifest)
        .iter()
        .map(|it| it.at.secs())
        .collect();
    assert_eq!((times, viewer.events()), (vec![0, 10], vec![]));
}

#[test]
fn a_day_of_events_and_periods_takes_no_more_memory_than_an_hour() {
    let channel = Channel::changing(|now| {
        let minute = now.secs() / 60;
        let periods = ((minute - 1).max(0)..=minute + 1).map(|it| {
            let template = offset_template(it * 60).replace("$/init", &format!("$/init?{it}"));
            let event =
                format!(r#"<EventStream schemeIdUri="urn:mpd"><Event id="{it}"/></EventStream>"#);
            format!(
                r#"<Period id="{it}" start="PT{it}M">{event}{}</Period>"#,
                set("", &template, &["a"])
            )
        });
        live_mpd(
            secs(minute * 60),
            r#"minimumUpdatePeriod="PT50S""#,
            &periods.collect::<String>(),
        )
    });
    let channel = channel.with_boxes(|_, number| {
        [2, 1]
            .map(|back| at_millis("", (number * 2 - back) as u32, (number * 2 - back) * 1000))
            .into()
    });
    let mut viewer = viewer_at(ms(100));
    let (mut events, mut footprints) = (0, Vec::new());
    for hour in 1..=24 {
        viewer.run_until(&mut channel.origin(), secs(hour * 3600 + 1));
        events += viewer.events().iter().filter(|it| it.in_band).count();
        footprints.push(viewer.player.footprint());
        (viewer.reports, viewer.requests) = Default::default();
        viewer
            .pads
            .values_mut()
            .for_each(|pad| (pad.frames, pad.events) = Default::default());
    }
    assert_eq!((events, viewer.player.stats().requests.failed), (86_400, 0));
    assert!(
        footprints[1] < 300 && footprints[23] == footprints[1],
        "{footprints:?}"
    );
}
