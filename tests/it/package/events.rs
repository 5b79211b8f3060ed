use bytes::Bytes;
use gstlivedash::mp4::{EmsgTime, ServerEvent};
use gstlivedash::mpd::{Presentation, scheme};
use gstlivedash::package::{Carriage, Command, Config, Standing, TimedEvent};
use gstlivedash::time::{Nanos, Ntp};

use super::{assert_whole, keeping, plain};
use crate::support::schema::assert_valid_mpd;
use crate::support::studio::{Feed, ReadSegment, Studio, T0, Video, millis, secs};

fn event(at: Nanos, duration: Nanos) -> TimedEvent {
    TimedEvent {
        scheme: "urn:example:test".to_owned(),
        running_time: Some(at),
        duration: Some(duration),
        data: Bytes::from_static(b"\0\xff<&>"),
        ..TimedEvent::default()
    }
}

/// The numbers of the segments for which `holds` is true.
fn numbers(studio: &Studio, id: &str, holds: impl Fn(&ReadSegment) -> bool) -> Vec<u64> {
    let segments = studio.store.read(id).into_iter().filter(holds);
    segments.map(|segment| segment.listed.number).collect()
}

fn has_test_event(segment: &ReadSegment) -> bool {
    segment.emsgs.iter().any(|e| e.scheme == "urn:example:test")
}

#[test]
fn each_carriage_puts_its_boxes_between_styp_and_moof() {
    for (carriage, expected) in [
        (Carriage::Emsg, "styp emsg moof mdat"),
        (Carriage::TopLevel, "styp sevi moof mdat"),
        (Carriage::None, "styp moof mdat"),
    ] {
        let studio = plain(
            Config {
                carriage,
                ..keeping()
            },
            7,
        )
        .run();
        let mut data = studio.store.get(&studio.store.read("v")[1].path).unwrap();
        let mut names = Vec::new();
        while let Some(size) = data.first_chunk().map(|size| u32::from_be_bytes(*size)) {
            names.push(String::from_utf8(data.split_to(size as usize)[4..8].to_vec()).unwrap());
        }
        assert_eq!(names.join(" "), expected);
        assert_eq!(
            studio.store.mpd_text().contains("sevi"),
            carriage == Carriage::Emsg
        );
    }
}

#[test]
fn an_unannounced_end_is_told_by_the_last_segment_of_every_track() {
    let studio = plain(keeping(), 7).run();
    let (live, done) = (studio.store.live_mpd(), studio.store.mpd());
    let end = live.availability_start_time.unwrap() + done.media_presentation_duration.unwrap();
    for id in ["v", "a"] {
        assert_eq!(numbers(&studio, id, |s| s.server_event(1).is_some()), [4]);
        let segments = studio.store.read(id);
        assert_eq!(segments[3].server_event(1).unwrap().next, Some(end.into()));
        let unchanged =
            |s: &ReadSegment| s.server_event(0).unwrap().prev == live.publish_time.map(Ntp::from);
        assert!(segments.iter().all(unchanged));
        let signal = segments[3]
            .emsgs
            .iter()
            .find(|e| e.scheme == scheme::MPD_EVENT)
            .unwrap();
        assert_eq!((signal.value.as_str(), signal.duration), ("1", Some(0)));
        assert_eq!(signal.data, live.publish_time.unwrap().to_string());
        assert!(live.publish_time < done.publish_time);
    }
}

#[test]
fn a_planned_end_is_announced_from_then_on_and_cuts_the_input_off() {
    for end in [secs(10), millis(11_050)] {
        let mut studio = plain(keeping(), 100);
        studio.run_until(secs(5));
        let info = Some(Bytes::from_static(b"full time"));
        studio
            .packager
            .handle_command(Command::PlanEnd(Some(end), info.clone()), studio.now)
            .unwrap();
        let studio = studio.run();
        assert!(studio.now < T0 + end + millis(300));
        assert_eq!(
            studio.store.live_mpd().media_presentation_duration,
            Some(end)
        );
        assert_eq!(studio.store.mpd().media_presentation_duration, Some(end));
        let time = studio.store.mpd().availability_start_time.unwrap() + end;
        let segments = studio.store.read("a");
        assert!(segments[1].server_event(1).is_none());
        for segment in &segments[2..] {
            let event = segment.server_event(1).unwrap();
            assert_eq!((event.next, &event.add_info), (Some(time.into()), &info));
            assert_eq!(segment.server_event(0), segments[0].server_event(0));
        }
        let shown = studio.store.shown("v").into_iter().filter(|s| s.time < end);
        assert_eq!(shown.count() as i64, (end.millis() * 30 + 999) / 1000);
    }
}

#[test]
fn a_planned_end_can_be_withdrawn() {
    let mut studio = plain(keeping(), 15);
    studio
        .packager
        .handle_command(Command::PlanEnd(Some(secs(9)), None), studio.now)
        .unwrap();
    studio.run_until(secs(5));
    studio
        .packager
        .handle_command(Command::PlanEnd(None, None), studio.now)
        .unwrap();
    let studio = studio.run();
    assert_whole(&studio);
    assert_eq!(
        numbers(&studio, "v", |s| s.server_event(1).is_some()),
        [1, 2, 8]
    );
}

#[test]
fn a_planned_end_comes_even_if_the_input_has_stopped() {
    let mut studio = Studio::new(keeping()).with("v", Video::default().feed(secs(0), secs(5)));
    studio
        .packager
        .handle_command(Command::PlanEnd(Some(secs(20)), None), studio.now)
        .unwrap();
    let store = studio.run().store;
    assert_eq!(store.mpd().media_presentation_duration, Some(secs(20)));
    assert!(store.read("v")[9].last);
    store.assert_on_time("v");
}

#[test]
fn a_scheduled_update_is_announced_and_is_there_when_it_is_due() {
    let mut studio = plain(keeping(), 15);
    studio.run_until(secs(3));
    let (at, info) = (T0 + secs(9), Some(Bytes::from_static(b"half time")));
    studio
        .packager
        .handle_command(Command::ScheduleUpdate(at, info.clone()), studio.now)
        .unwrap();
    let studio = studio.run();
    assert_eq!(
        (
            studio.store.mpds.len(),
            studio.store.live_mpd().publish_time
        ),
        (3, Some(at))
    );
    assert!(studio.store.mpds[1].0 < at);
    let announces = |s: &ReadSegment| {
        s.server_event(0)
            .is_some_and(|e| e.next == Some(at.into()) && e.add_info == info)
    };
    assert_eq!(numbers(&studio, "v", announces), [2, 3, 4]);
    let reports = |s: &ReadSegment| {
        s.server_event(0)
            .is_some_and(|e| e.prev == Some(at.into()) && e.next.is_none())
    };
    assert_eq!(numbers(&studio, "v", reports), [5, 6, 7, 8]);
    let replaced = studio.store.mpd_notices[0].publish_time.to_string();
    let standard = |s: &ReadSegment| s.emsgs.iter().any(|e| e.data == replaced);
    assert_eq!(numbers(&studio, "a", standard), [5, 6]);
}

#[test]
fn a_reserved_server_event_is_carried_until_it_is_withdrawn() {
    let mut studio = plain(keeping(), 11);
    let reserved = |id, next| ServerEvent {
        id,
        next,
        prev: None,
        add_info: None,
    };
    studio.run_until(secs(3));
    assert!(
        studio
            .packager
            .handle_command(
                Command::SetServerEvent(reserved(1, Some(Ntp(1)))),
                studio.now
            )
            .is_err()
    );
    studio
        .packager
        .handle_command(
            Command::SetServerEvent(reserved(200, Some(T0.into()))),
            studio.now,
        )
        .unwrap();
    studio.run_until(secs(7));
    studio
        .packager
        .handle_command(Command::SetServerEvent(reserved(200, None)), studio.now)
        .unwrap();
    assert_eq!(
        numbers(&studio.run(), "a", |s| s.server_event(200).is_some()),
        [2, 3]
    );
}

#[test]
fn an_event_is_repeated_for_as_long_as_it_lasts() {
    let mut studio = plain(keeping(), 50);
    studio.run_until(secs(3));
    studio
        .packager
        .handle_command(
            Command::InsertEvent(event(millis(5300), secs(30))),
            studio.now,
        )
        .unwrap();
    let studio = studio.run();
    assert_eq!(
        numbers(&studio, "v", has_test_event),
        Vec::from_iter(2..=18)
    );
    let emsg = &studio.store.read("a")[10].emsgs[0];
    assert_eq!(
        (emsg.timescale.get(), emsg.time, emsg.duration),
        (1000, EmsgTime::Absolute(5300), Some(30_000))
    );
    assert_eq!(emsg.data, event(secs(0), secs(0)).data);
    let declared = &studio.store.live_mpd().periods[0].adaptation_sets[0]
        .common
        .inband_event_streams;
    assert!(
        declared
            .iter()
            .any(|stream| stream.scheme_id_uri == emsg.scheme)
    );
}

#[test]
fn an_event_in_the_mpd_lands_in_its_period_and_is_announced() {
    let part = |height, from, to| {
        Video {
            height,
            ..Video::default()
        }
        .feed(secs(from), secs(to))
    };
    let feed: Feed = part(720, 0, 7)
        .then(part(360, 7, 13))
        .stamped(|pts| pts + secs(100));
    let mut studio = Studio::new(keeping()).with("v", feed.ended());
    studio.run_until(secs(3));
    for at in [secs(107), Nanos(109_123_456_789)] {
        let in_mpd = TimedEvent {
            in_mpd: true,
            ..event(at, secs(1))
        };
        studio
            .packager
            .handle_command(Command::InsertEvent(in_mpd), studio.now)
            .unwrap();
    }
    let studio = studio.run();
    let presentation = Presentation::new(studio.store.mpd(), "http://test/".parse().unwrap());
    let listed: Vec<_> = presentation
        .events(1)
        .map(|e| (e.start, e.event.data.clone()))
        .collect();
    let data = b"\0\xff<&>".to_vec();
    assert_eq!(
        listed,
        [(secs(7), data.clone()), (Nanos(9_123_456_789), data)]
    );
    let segments = studio.store.read("v");
    assert_ne!(segments[0].server_event(0), segments[1].server_event(0));
    assert_valid_mpd(studio.store.mpd_text());
}

#[test]
fn a_standing_event_is_repeated_until_it_expires_or_is_replaced() {
    let mut studio = plain(keeping(), 21);
    for (second, until, data) in [(3, 100, "first"), (7, 13, "second")] {
        studio.run_until(secs(second));
        let standing = Some(Standing {
            key: "weather".to_owned(),
            until: Some(T0 + secs(until)),
        });
        let event = TimedEvent {
            standing,
            data: data.into(),
            ..event(secs(second), secs(0))
        };
        studio
            .packager
            .handle_command(Command::InsertEvent(event), studio.now)
            .unwrap();
    }
    let studio = studio.run();
    let carrying =
        |data: &'static str| numbers(&studio, "v", |s| s.emsgs.iter().any(|e| e.data == data));
    assert_eq!(
        (carrying("first"), carrying("second")),
        (vec![2, 3], vec![4, 5, 6, 7])
    );
}

#[test]
fn bad_events_are_refused_and_the_stream_goes_on() {
    let mut studio = plain(keeping(), 5);
    let good = || event(secs(1000), secs(1));
    for (bad, cause) in [
        (
            TimedEvent {
                scheme: String::new(),
                ..good()
            },
            "not a URI",
        ),
        (
            TimedEvent {
                scheme: scheme::MPD_EVENT.to_owned(),
                ..good()
            },
            "sink alone",
        ),
        (
            TimedEvent {
                value: "a\0b".to_owned(),
                ..good()
            },
            "control characters",
        ),
        (
            TimedEvent {
                data: vec![0; 300_000].into(),
                ..good()
            },
            "limit",
        ),
    ] {
        let error = studio
            .packager
            .handle_command(Command::InsertEvent(bad), T0)
            .unwrap_err()
            .to_string();
        assert!(error.contains(cause), "{error}");
    }
    let accepted = (0..5000).take_while(|_| {
        studio
            .packager
            .handle_command(Command::InsertEvent(good()), T0)
            .is_ok()
    });
    assert_eq!(accepted.count(), 4096);
    assert_whole(&studio.run());
}

#[test]
fn a_day_of_events_and_periods_leaves_the_packager_no_larger() {
    let minute = |n: i64| {
        let video = Video {
            rate: (1, 1),
            b_frames: 0,
            height: 360 + (n % 2) as u32 * 360,
            ..Video::with_gops(&[6])
        };
        video.feed(secs(n * 60), secs(n * 60 + 60))
    };
    let config = Config {
        segment_duration: secs(6),
        ..Config::default()
    };
    let mut studio = Studio::new(config).with("v", Feed::of((0..1440).flat_map(minute)));
    studio.store.forgetful = true;
    let mut sizes = Vec::new();
    for second in 0..86_000 {
        studio.run_until(secs(second));
        let event = TimedEvent {
            in_mpd: second % 60 == 0,
            ..event(secs(second), secs(1))
        };
        studio
            .packager
            .handle_command(Command::InsertEvent(event), studio.now)
            .unwrap();
        if second % 3600 == 1830 {
            sizes.push((
                format!("{:?}", studio.packager).len(),
                studio.store.files.len(),
            ));
        }
    }
    let (first, last) = (sizes[0], sizes[sizes.len() - 1]);
    assert!(last.0 < first.0 * 11 / 10 && last.1 == first.1, "{sizes:?}");
}
