//! MPD updates and the end of a presentation.

use gstlivedash::mp4::write_styp;

use super::*;

fn steered(channel: Channel) -> Channel {
    channel.with_boxes(|_, _| vec![steering(Nanos::ZERO)])
}

#[test]
fn an_unannounced_end_costs_one_mpd_request_and_no_404() {
    let end = ms(21_300);
    let channel = Channel {
        frames: 213,
        ..Channel::live(plain_live_mpd())
    }
    .with_boxes(move |_, number| match number {
        11 => vec![
            write_styp(true),
            steering(Nanos::ZERO),
            server_event(1, None, Some(end)),
        ],
        _ => vec![steering(Nanos::ZERO)],
    });
    let mut viewer = viewer_at(ms(100));
    viewer.run_for(&mut channel.origin(), secs(60));

    for pad in [VIDEO, AUDIO] {
        assert_eq!(
            (viewer.pad(pad).unbroken(), viewer.pad(pad).ends),
            (0..213, 1)
        );
    }
    let stats = viewer.player.stats();
    assert_eq!(
        (
            stats.requests.mpd,
            stats.requests.failed,
            stats.requests.segment
        ),
        (1, 0, 22)
    );
    let told = viewer.picked(|report| match report {
        Report::ServerEvent(event) => Some(event),
        _ => None,
    });
    let told: Vec<_> = told.iter().map(|it| (it.id, it.prev, it.next)).collect();
    assert_eq!(told, [(0, Some(START), None), (1, None, Some(START + end))]);
}

#[test]
fn a_planned_end_stops_requests_at_its_time_unless_it_is_called_off() {
    for (told_until, frames) in [(u64::MAX, 0..120), (4, 0..280)] {
        let channel = Channel::live(plain_live_mpd()).with_boxes(move |_, number| {
            let end = (number <= told_until).then(|| server_event(1, None, Some(secs(12))));
            [steering(Nanos::ZERO)].into_iter().chain(end).collect()
        });
        let mut viewer = viewer_at(ms(100));
        viewer.run_until(&mut channel.origin(), secs(30));
        assert_eq!(viewer.player.stats().requests.segment, frames.end / 10);
        assert_eq!(viewer.pad(AUDIO).unbroken(), frames);
    }
}

#[test]
fn a_scheduled_update_costs_one_request_and_viewers_do_not_come_at_once() {
    let channel = Channel::changing(|now| {
        let published = if now < secs(15) {
            Nanos::ZERO
        } else {
            secs(15)
        };
        live_mpd(published, POLLED, &period(&sets(TEMPLATE)))
    });
    let channel = channel.with_boxes(|_, number| match number {
        ..8 => vec![server_event(0, Some(Nanos::ZERO), Some(secs(15)))],
        _ => vec![steering(secs(15))],
    });
    let mut times = Vec::new();
    for seed in 0..20 {
        let mut viewer = Viewer::new(Config { seed, ..config() }, ms(100), START);
        viewer.run_for(&mut channel.origin(), secs(40));
        let asked = viewer.asked(Purpose::Manifest);
        assert_eq!(asked.len(), 2);
        times.push(asked[1].at);
    }
    times.sort();
    assert!(
        times[0] > secs(15) && times[19] - times[0] > ms(500),
        "{times:?}"
    );
}

#[test]
fn news_of_a_period_is_fetched_before_the_next_segment_even_through_a_stale_cache() {
    let later = TEMPLATE.replace(
        r#"duration="2""#,
        r#"duration="2" startNumber="6" presentationTimeOffset="10""#,
    );
    let second = set("", &later, &["v9"]) + &set("", &later, &["a"]);
    let periods =
        period(&sets(TEMPLATE)) + &format!(r#"<Period id="q" start="PT10S">{second}</Period>"#);
    let channel = Channel::changing(move |now| match now < secs(12) {
        true => plain_live_mpd(),
        false => live_mpd(secs(10), POLLED, &periods),
    });
    let channel =
        channel.with_boxes(|_, number| vec![steering(secs(if number < 5 { 0 } else { 10 }))]);
    let mut viewer = viewer_at(ms(100));
    viewer.run_until(&mut channel.origin(), secs(21));

    assert_eq!(viewer.pad(VIDEO).unbroken(), 0..200);
    assert!(
        viewer
            .requests
            .iter()
            .all(|it| segment_of(&it.request) != Some(("v", 6)))
    );
    assert!(
        viewer
            .asked(Purpose::Manifest)
            .last()
            .unwrap()
            .request
            .no_cache
    );
    let formats: Vec<_> = viewer.pad(VIDEO).formats.iter().map(|it| it.0).collect();
    assert_eq!(formats, [0, 100]);
}

#[test]
fn polling_returns_when_the_boxes_stop() {
    let channel = Channel::live(plain_live_mpd())
        .with_boxes(|_, number| Vec::from_iter((number <= 10).then(|| steering(Nanos::ZERO))));
    let mut viewer = viewer_at(ms(100));
    viewer.run_until(&mut channel.origin(), secs(22));
    assert_eq!(viewer.player.stats().requests.mpd, 1);
    viewer.run_until(&mut channel.origin(), secs(42));
    assert_eq!(viewer.player.stats().requests.mpd, 11);
}

#[test]
fn a_segment_that_stays_missing_sends_a_steered_viewer_back_to_the_mpd() {
    let last = static_mpd(secs(10), &period(&sets(TEMPLATE)));
    let channel = Channel::changing(move |now| {
        if now < secs(10) {
            plain_live_mpd()
        } else {
            last.clone()
        }
    });
    let channel = steered(Channel {
        frames: 100,
        ..channel
    });
    let mut viewer = viewer_at(ms(100));
    viewer.run_until(&mut channel.origin(), secs(30));
    assert_eq!(
        (viewer.pad(VIDEO).unbroken(), viewer.pad(VIDEO).ends),
        (0..100, 1)
    );
    assert_eq!(
        (viewer.player.stats().requests.mpd, viewer.warnings()),
        (2, vec![])
    );
}

#[test]
fn a_malformed_server_event_gives_one_warning_and_playback_goes_on() {
    let channel = Channel::on_demand(secs(10), &period(&set("", TEMPLATE, &["v"])));
    let channel =
        channel.with_boxes(|_, _| vec![bytes::Bytes::from_static(b"\0\0\0\x0dsevi\0\0\0\x01\0")]);
    let mut viewer = viewer_at(Nanos::ZERO);
    viewer.run_for(&mut channel.origin(), secs(5));
    assert_eq!(viewer.pad(VIDEO).unbroken(), 0..100);
    assert!(matches!(&viewer.warnings()[..], [only] if only.contains("sevi")));
}

fn timeline_mpd(now: Nanos) -> String {
    let (first, last) = ((now.secs() / 2 - 10).max(0), now.secs() / 2);
    let entry = if last > 0 {
        format!(
            r#"<S t="{}" d="2000" r="{}"/>"#,
            first * 2000,
            last - first - 1
        )
    } else {
        String::new()
    };
    let template = format!(
        r#"<SegmentTemplate timescale="1000" startNumber="{}" initialization="$RepresentationID$/init" media="$RepresentationID$/$Number$"><SegmentTimeline>{entry}</SegmentTimeline></SegmentTemplate>"#,
        first + 1
    );
    live_mpd(
        now.floor_to(secs(2)),
        r#"minimumUpdatePeriod="PT2S" timeShiftBufferDepth="PT20S""#,
        &period(&sets(&template)),
    )
}

#[test]
fn a_growing_timeline_is_polled_and_with_server_events_worked_out() {
    for (channel, requests) in [
        (Channel::changing(timeline_mpd), 28..33),
        (steered(Channel::changing(timeline_mpd)), 1..2),
    ] {
        let mut viewer = viewer_at(secs(41));
        viewer.run_for(&mut channel.origin(), ms(60_500));
        assert_eq!(viewer.pad(VIDEO).unbroken(), 340..1000);
        assert!(
            requests.contains(&viewer.player.stats().requests.mpd),
            "{:?}",
            viewer.player.stats()
        );
        assert_eq!(viewer.player.stats().requests.failed, 0);
    }
}

#[test]
fn every_sample_up_to_the_final_mpds_end_comes_and_then_no_request() {
    // The live MPD implies 20 s when it turns static, and a viewer who lags is still before that.
    for (end, frames) in [(19, 190), (23, 230)] {
        let last = static_mpd(secs(end), &period(&sets(TEMPLATE)));
        let mut channel = Channel::changing(move |now| {
            if now < secs(20) {
                plain_live_mpd()
            } else {
                last.clone()
            }
        });
        (channel.frames, channel.late) = (240, Nanos::MIN);
        let mut viewer = Viewer::new(
            Config {
                max_buffered: secs(2),
                ..config()
            },
            ms(100),
            START,
        );
        viewer.set_playing(false);
        viewer.run_until(&mut channel.origin(), secs(7));
        viewer.set_playing(true);
        viewer.run_until(&mut channel.origin(), secs(35));

        for pad in [VIDEO, AUDIO] {
            assert_eq!(
                (viewer.pad(pad).unbroken(), viewer.pad(pad).ends),
                (0..frames, 1)
            );
        }
        let requests = viewer.requests.len();
        viewer.run_for(&mut channel.origin(), secs(3600));
        assert_eq!(
            (viewer.requests.len(), viewer.player.stats().requests.failed),
            (requests, 0)
        );
    }
}

#[test]
fn a_final_mpd_with_another_timeline_repeats_and_loses_nothing() {
    let live = live_mpd(
        Nanos::ZERO,
        POLLED,
        &format!(r#"<Period start="PT100S">{}</Period>"#, sets(TEMPLATE)),
    );
    let moved = TEMPLATE.replace(
        r#"duration="2""#,
        r#"duration="2" startNumber="6" presentationTimeOffset="10""#,
    );
    let last = static_mpd(secs(30), &format!("<Period>{}</Period>", sets(&moved)));
    let mut channel = Channel::changing(move |now| {
        if now < secs(140) {
            live.clone()
        } else {
            last.clone()
        }
    });
    (channel.frames, channel.late) = (400, secs(100));
    let config = Config {
        presentation_delay: Some(secs(10)),
        max_buffered: secs(2),
        ..config()
    };
    let mut viewer = Viewer::new(config, secs(121), START);
    viewer.set_playing(true);
    viewer.run_until(&mut channel.origin(), secs(160));

    for pad in [VIDEO, AUDIO].map(|pad| viewer.pad(pad)) {
        assert_eq!(
            (pad.unbroken(), pad.ends, pad.disconts()),
            (100..400, 1, vec![])
        );
        assert_eq!(pad.running_time_of(399), ms(29_900));
    }
}

#[test]
fn a_dynamic_mpd_with_no_update_period_is_fetched_once() {
    let channel = Channel::live(live_mpd(Nanos::ZERO, "", &period(&sets(TEMPLATE))));
    let mut viewer = viewer_at(ms(100));
    viewer.run_until(&mut channel.origin(), secs(601));
    assert_eq!(
        (
            viewer.pad(VIDEO).unbroken(),
            viewer.player.stats().requests.mpd
        ),
        (0..6000, 1)
    );
}

#[test]
fn a_new_start_time_is_followed_with_a_warning_and_an_older_mpd_is_ignored() {
    let restarted = plain_live_mpd().replace(&START.to_string(), &(START + secs(30)).to_string());
    let (before, after) = (Channel::live(plain_live_mpd()), Channel::live(restarted));
    let mut origin = |now: Nanos, request: &Request| {
        let is_cached = request.purpose == Purpose::Manifest && (secs(40)..secs(50)).contains(&now);
        match now < secs(30) || is_cached {
            true => before.answer(now, request),
            false => after.answer(now - secs(30), request).dated(START + now),
        }
    };
    let mut viewer = viewer_at(ms(100));
    viewer.run_until(&mut origin, secs(61));

    for pad in [VIDEO, AUDIO].map(|pad| viewer.pad(pad)) {
        assert_eq!(
            (pad.runs(), pad.disconts()),
            (vec![(0, 280), (0, 300)], vec![0])
        );
        assert!(pad.running_time_rises());
    }
    assert_eq!(
        viewer.pad(VIDEO).running_time_of(0),
        viewer.pad(AUDIO).running_time_of(0)
    );
    assert!(matches!(&viewer.warnings()[..], [only] if only.contains("availabilityStartTime")));
}

#[test]
fn a_start_time_corrected_for_drift_loses_no_frame() {
    let moved = live_mpd(secs(100), POLLED, &period(&sets(TEMPLATE)))
        .replace(&START.to_string(), &(START + secs(3)).to_string());
    let channel = Channel::changing(move |now| {
        if now < secs(100) {
            plain_live_mpd()
        } else {
            moved.clone()
        }
    });
    let mut viewer = viewer_at(secs(80));
    viewer.run_until(&mut channel.origin(), secs(124));
    assert_eq!(
        (viewer.pad(AUDIO).unbroken().end, viewer.warnings().len()),
        (1200, 1)
    );
}

#[test]
fn the_update_window_is_kept_in_every_spelling_of_its_attribute() {
    for attribute in [
        "PresentationTimeDescribed",
        "presentationTimeDescribed",
        r#"xmlns:x="urn:x" x:PresentationTimeDescribed"#,
    ] {
        let channel = Channel::changing(move |now| {
            let (published, described) = if now < secs(230) {
                (0, 300)
            } else {
                (230, 900)
            };
            live_mpd(
                secs(published),
                &format!(r#"{POLLED} {attribute}="PT{described}S""#),
                &period(&sets(TEMPLATE)),
            )
        });
        let mut viewer = viewer_at(secs(10));
        viewer.run_until(&mut channel.origin(), secs(400));
        let asked = viewer.asked(Purpose::Manifest);
        assert!(
            matches!(asked[..], [_, second] if second.at > secs(238) && second.at < secs(301)),
            "{asked:?}"
        );
    }
}

#[test]
fn a_refresh_is_conditional_and_goes_to_the_mpds_location() {
    let content = format!("<Location>/moved.mpd</Location>{}", period(&sets(TEMPLATE)));
    let channel = Channel::live(live_mpd(Nanos::ZERO, POLLED, &content));
    let mut origin = |now, request: &Request| {
        let answer = channel.answer(now, request);
        answer.with_head(|head| {
            (head.etag, head.not_modified) = (Some("\"1\"".into()), request.etag.is_some())
        })
    };
    let mut viewer = viewer_at(ms(100));
    viewer.run_until(&mut origin, secs(11));
    let last = &viewer.asked(Purpose::Manifest).pop().unwrap().request;
    assert_eq!(
        (last.url.path(), last.etag.as_deref()),
        ("/moved.mpd", Some("\"1\""))
    );
    assert_eq!(viewer.pad(VIDEO).unbroken(), 0..100);
}

#[test]
fn a_final_mpd_whose_start_time_has_moved_with_its_timeline_repeats_and_loses_nothing() {
    let moved = TEMPLATE.replace(
        r#"duration="2""#,
        r#"duration="2" startNumber="6" presentationTimeOffset="10""#,
    );
    let attributes = format!(
        r#"availabilityStartTime="{}" mediaPresentationDuration="PT30S""#,
        START + secs(10)
    );
    let last = mpd(&attributes, &period(&sets(&moved)));
    let channel = Channel::changing(move |now| {
        if now < secs(40) {
            plain_live_mpd()
        } else {
            last.clone()
        }
    });
    let channel = Channel {
        frames: 400,
        ..channel
    };
    let config = Config {
        presentation_delay: Some(secs(10)),
        max_buffered: secs(2),
        ..config()
    };
    let mut viewer = Viewer::new(config, secs(21), START);
    viewer.set_playing(true);
    viewer.run_until(&mut channel.origin(), secs(60));
    let video = viewer.pad(VIDEO);
    assert_eq!(
        (video.unbroken(), video.running_time_of(399), video.ends),
        (100..400, ms(29_900), 1)
    );
    assert_eq!(viewer.warnings(), Vec::<String>::new());
}
