//! Finding the live edge, and keeping a distance from it.

use gstlivedash::mp4::{DescribedTrack, Description, write_description, write_styp};
use gstlivedash::time::{Ticks, Timescale, WallTime};

use super::*;

fn clock(viewer: &Viewer) -> ClockReport {
    let reports = viewer.picked(|report| match report {
        Report::Clock(clock) => Some(clock),
        _ => None,
    });
    *reports.last().unwrap()
}

fn without_start_time() -> String {
    mpd(r#"type="dynamic""#, &period(&sets(TEMPLATE)))
}

#[test]
fn date_and_last_modified_are_enough_for_a_clock_that_is_minutes_or_a_day_off() {
    let channel = Channel::live(without_start_time());
    let mut origin = |now, request: &Request| {
        channel
            .answer(now, request)
            .with_head(|head| head.last_modified = Some(START))
    };
    for off in [-86_400, -240, 240, 86_400].map(secs) {
        for join in (0..2000).step_by(170).map(|phase| secs(500) + ms(phase)) {
            let mut viewer = Viewer::new(config(), join, START + join - off);
            viewer.run_for(&mut origin, secs(30));

            let (stats, clock) = (viewer.player.stats(), clock(&viewer));
            assert_eq!(
                (stats.requests.failed, clock.source),
                (0, ClockSource::Date)
            );
            assert!(
                (clock.offset - off).abs() < ms(100) && clock.uncertainty < ms(100),
                "{clock:?}"
            );
            assert!(stats.requests.clock <= 6, "{stats:?}");
            assert!(
                viewer
                    .asked(Purpose::Clock)
                    .iter()
                    .all(|it| it.request.method == Method::Head
                        && it.request.url.path().ends_with("init"))
            );
            // The MPD, an init segment for its creation time, the init segment, the segment.
            assert_eq!(viewer.pad(VIDEO).frames[0].at - join, viewer.round_trip * 4);
            assert!((4900..4980).contains(&viewer.pad(VIDEO).unbroken().start));
        }
    }
}

#[test]
fn the_second_time_server_is_used_when_the_first_fails_or_hangs() {
    let timing = |name| {
        format!(r#"<UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="/{name}"/>"#)
    };
    let channel = Channel::live(live_mpd(
        Nanos::ZERO,
        POLLED,
        &(period(&sets(TEMPLATE)) + &timing("bad") + &timing("good")),
    ));
    for (bad, off) in [
        (Answer::status(500), secs(240)),
        (Answer::hang(), secs(-240)),
    ] {
        // Here `Date` comes from a cache whose clock is as wrong as the viewer's.
        let mut origin = |now, request: &Request| match request.url.path() {
            "/bad" => bad.clone(),
            "/good" => Answer::ok((START + now + Nanos(1)).to_string()),
            _ => channel.answer(now, request).dated(START + now - off),
        };
        let mut viewer = Viewer::new(config(), secs(500), START + secs(500) - off);
        viewer.run_for(&mut origin, secs(20));
        assert_eq!(
            (
                viewer.player.stats().requests.not_found,
                clock(&viewer).source
            ),
            (0, ClockSource::HttpIso)
        );
        assert!((clock(&viewer).offset - off).abs() < ms(10));
        assert!(viewer.pad(AUDIO).unbroken().contains(&5150));
        assert!(matches!(&viewer.warnings()[..], [only] if only.contains("/bad")));
    }
}

#[test]
fn an_mpd_that_names_itself_for_the_time_costs_no_further_request() {
    let requests = |timing: &str| {
        let mpd = live_mpd(Nanos::ZERO, POLLED, &(period(&sets(TEMPLATE)) + timing));
        let (channel, mut count) = (Channel::live(mpd), 0);
        let mut origin = |now, request: &Request| {
            count += 1;
            channel.answer(now, request).dated(START + now)
        };
        let mut viewer = viewer_at(secs(500));
        viewer.run_for(&mut origin, secs(20));
        (clock(&viewer).source, count)
    };
    let own = r#"<UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-head:2014" value="live.mpd"/>"#;
    assert_eq!(requests(own), (ClockSource::Date, requests("").1));
}

#[test]
fn a_live_mpd_with_nothing_to_start_from_is_refused() {
    let mut viewer = viewer_at(secs(10));
    viewer.run_for(&mut Channel::live(without_start_time()).origin(), secs(1));
    assert!(
        viewer
            .error
            .unwrap()
            .to_string()
            .contains("no availabilityStartTime")
    );
}

fn description(created: WallTime) -> bytes::Bytes {
    let track = |(id, alternate_group): (&str, u16)| DescribedTrack {
        track: tracks(id).remove(0),
        url_template: format!("{id}/{{index}}"),
        alternate_group,
        bandwidth: kbit(id) * 1000,
        id: id.to_owned(),
    };
    let tracks = [("v100", 1), ("v400", 1), ("a", 2)].map(track).into();
    write_description(&Description {
        created,
        segment_duration: Ticks::new(2, Timescale::SECONDS),
        tracks,
    })
}

fn described_channel() -> Channel {
    Channel {
        frames: 300,
        ..Channel::live(String::new())
    }
    .with_boxes(|_, number| match number {
        15 => vec![
            write_styp(true),
            steering(Nanos::ZERO),
            server_event(1, None, Some(secs(30))),
        ],
        _ => vec![steering(Nanos::ZERO)],
    })
}

#[test]
fn a_description_alone_is_enough_to_tune_in_switch_and_end() {
    let channel = described_channel();
    // A creation time of zero leaves `Last-Modified` to go by.
    for (created, modified) in [(START, START + secs(9)), (WallTime::MP4_EPOCH, START)] {
        let mut origin = |now, request: &Request| match request.url.path() {
            "/live.mpd" => Answer::ok(description(created))
                .dated(START + now)
                .with_head(|head| head.last_modified = Some(modified)),
            _ => channel.answer(now, request),
        };
        let mut viewer = Viewer::new(config(), ms(17_500), START + secs(240));
        viewer.run_for(&mut origin, secs(30));
        assert_eq!(
            (viewer.pad(VIDEO).unbroken(), viewer.pad(AUDIO).ends),
            (100..300, 1)
        );
        assert_eq!(viewer.representation(VIDEO), Some("v400"));
        assert_eq!(
            (
                viewer.player.stats().requests.mpd,
                viewer.player.stats().requests.failed
            ),
            (1, 0)
        );
    }
}

#[test]
fn the_description_of_a_finished_presentation_plays_from_its_beginning() {
    let channel = described_channel();
    let mut origin = |now, request: &Request| match request.url.path() {
        "/live.mpd" => Answer::ok(description(START)).dated(START + now),
        _ => channel.answer(now, request),
    };
    let mut viewer = viewer_at(secs(5000));
    viewer.run_for(&mut origin, secs(10));
    assert_eq!(
        (viewer.pad(VIDEO).unbroken(), viewer.pad(VIDEO).ends),
        (0..300, 1)
    );
}

#[test]
fn with_is_live_the_distance_is_held_through_a_pause() {
    let channel = Channel::live(plain_live_mpd());
    let delay = secs(4);
    let mut viewer = Viewer::new(
        Config {
            is_live: true,
            presentation_delay: Some(delay),
            ..config()
        },
        ms(100_300),
        START,
    );
    // How long after it was live the newest frame is shown, the reported latency included.
    let distance = |viewer: &Viewer| {
        let last = viewer.pad(VIDEO).frames.last().unwrap();
        viewer.now + (last.running_time + delay - viewer.running_time()) - last.frame.pts
    };
    for pause in [secs(1), secs(30), ms(400)] {
        viewer.set_playing(false);
        viewer.run_for(&mut channel.origin(), pause);
        viewer.set_playing(true);
        viewer.run_for(&mut channel.origin(), secs(20));
        assert!(
            (distance(&viewer) - delay).abs() < ms(100),
            "{}",
            distance(&viewer)
        );
    }
    assert_eq!(viewer.player.status().unwrap().delay, delay);
    for pad in [VIDEO, AUDIO].map(|pad| viewer.pad(pad)) {
        assert!(pad.running_time_rises());
    }
    let (video, audio) = (viewer.pad(VIDEO), viewer.pad(AUDIO));
    assert_eq!(video.running_time_of(1800), audio.running_time_of(1800));
}

#[test]
fn the_first_frame_takes_three_round_trips_although_the_time_is_asked_for() {
    let timing = r#"<UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-xsdate:2014" value="/time"/>"#;
    let channel = Channel::live(live_mpd(
        Nanos::ZERO,
        POLLED,
        &(period(&sets(TEMPLATE)) + timing),
    ));
    let mut origin = |now: Nanos, request: &Request| match request.url.path() {
        "/time" => Answer::ok((START + now).to_string()),
        _ => channel.answer(now, request),
    };
    let mut viewer = viewer_at(secs(30));
    viewer.round_trip = ms(50);
    viewer.run_for(&mut origin, ms(150));
    assert!(!viewer.pad(VIDEO).frames.is_empty() && !viewer.pad(AUDIO).frames.is_empty());
    let sent = |purpose| Vec::from_iter(viewer.asked(purpose).iter().map(|it| it.at - secs(30)));
    assert_eq!(
        (sent(Purpose::Init), sent(Purpose::Segment)[0]),
        (vec![ms(50); 2], ms(100))
    );
}

#[test]
fn one_segment_ends_the_first_wait_only_on_a_fast_link_and_far_enough_behind_the_edge() {
    let segments_awaited = |age, round_trip| {
        let channel = Channel::live(live_mpd(Nanos::ZERO, POLLED, &period(&sets(TEMPLATE))));
        let mut viewer = viewer_at(age);
        viewer.round_trip = round_trip;
        viewer.set_playing(false);
        viewer.run_for(&mut channel.origin(), secs(8));
        let is_done = |it: &&(Nanos, Report)| matches!(it.1, Report::Buffering(100));
        let done = viewer.reports.iter().find(is_done).unwrap().0;
        let asked = viewer.asked(Purpose::Segment);
        asked.iter().filter(|it| it.at < done).count() / 2
    };
    assert_eq!(segments_awaited(secs(30), ms(50)), 1);
    assert_eq!(segments_awaited(secs(30), ms(600)), 2);
    assert_eq!(segments_awaited(secs(3), ms(50)), 2);
}
