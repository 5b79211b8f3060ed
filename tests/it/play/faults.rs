//! Late, missing and broken segments, and a downstream that does not keep up.

use super::*;

fn requests_for(viewer: &Viewer, segment: (&str, u64)) -> Vec<Asked> {
    viewer
        .requests
        .iter()
        .filter(|it| segment_of(&it.request) == Some(segment))
        .cloned()
        .collect()
}

#[test]
fn segments_that_all_come_late_are_retried_until_the_lateness_is_learnt() {
    let channel = Channel {
        late: ms(300),
        ..Channel::live(plain_live_mpd())
    }
    .with_boxes(|_, _| vec![steering(Nanos::ZERO)]);
    let mut viewer = viewer_at(secs(100));
    viewer.run_until(&mut channel.origin(), secs(121));
    let early = viewer.player.stats().requests.not_found;
    assert!(early >= 4);
    let retried = (50..60)
        .map(|number| requests_for(&viewer, ("v", number)))
        .max_by_key(Vec::len)
        .unwrap();
    assert!(
        retried.len() >= 3 && retried[2].at - retried[1].at > retried[1].at - retried[0].at,
        "{retried:?}"
    );

    viewer.run_until(&mut channel.origin(), secs(321));
    assert!(
        viewer.player.stats().requests.not_found - early <= 4,
        "{:?}",
        viewer.player.stats()
    );
    assert!((ms(150)..ms(500)).contains(&viewer.player.status().unwrap().lateness));
    assert_eq!(
        (
            viewer.pad(VIDEO).unbroken().end,
            viewer.pad(AUDIO).unbroken().end
        ),
        (3200, 3200)
    );
    assert_eq!(
        (viewer.player.stats().requests.mpd, viewer.warnings()),
        (1, vec![])
    );
}

#[test]
fn a_segment_that_is_always_missing_becomes_a_gap_after_every_base_url() {
    let content = format!(
        "<BaseURL>http://one.test/</BaseURL><BaseURL>http://two.test/</BaseURL>{}",
        period(&sets(TEMPLATE))
    );
    let live = Channel {
        frames: 200,
        ..Channel::live(live_mpd(Nanos::ZERO, POLLED, &content))
    };
    for channel in [live, Channel::on_demand(secs(20), &content)] {
        let mut origin =
            |now, request: &Request| match (segment_of(request), request.url.host_str()) {
                (Some(("v", 4)), _) | (Some(("a", 7)), Some("one.test")) => Answer::status(404),
                _ => channel.answer(now, request),
            };
        let mut viewer = viewer_at(ms(100));
        viewer.run_until(&mut origin, secs(21));

        let (video, audio) = (viewer.pad(VIDEO), viewer.pad(AUDIO));
        assert_eq!(
            (video.runs(), audio.unbroken()),
            (vec![(0, 60), (80, 200)], 0..200)
        );
        assert_eq!(
            (&video.gaps[..], video.disconts()),
            (&[(secs(6), secs(8))][..], vec![80])
        );
        assert_eq!(video.running_time_of(150), audio.running_time_of(150));
        let asked = requests_for(&viewer, ("v", 4));
        assert!(
            (8..16).contains(&asked.len())
                && asked
                    .iter()
                    .any(|it| it.request.url.host_str() == Some("two.test")),
            "{}",
            asked.len()
        );
        assert!(
            matches!(&viewer.warnings()[..], [only] if only.contains("segment 4 of Representation v") && only.contains("404"))
        );
    }
}

#[test]
fn nothing_is_lost_to_an_origin_that_stalls_fails_or_goes_away_for_a_while() {
    for fault in [
        Answer::status(404),
        Answer::status(503),
        Answer::failure(Cause::Network("refused".into())),
    ] {
        let channel = Channel::live(plain_live_mpd());
        let mut origin = |now, request: &Request| match (secs(11)..secs(41)).contains(&now) {
            true => fault.clone(),
            false => channel.answer(now, request),
        };
        let mut viewer = viewer_at(ms(100));
        viewer.run_until(&mut origin, secs(61));
        assert_eq!(
            (viewer.pad(VIDEO).unbroken(), viewer.pad(AUDIO).unbroken()),
            (0..600, 0..600)
        );
        assert!(
            viewer.player.stats().requests.failed < 120,
            "{:?}",
            viewer.player.stats()
        );
    }
}

#[test]
fn an_outage_longer_than_the_window_loses_only_what_has_expired() {
    let mpd = live_mpd(
        Nanos::ZERO,
        r#"minimumUpdatePeriod="PT2S" timeShiftBufferDepth="PT10S""#,
        &period(&sets(TEMPLATE)),
    );
    let channel = Channel {
        depth: secs(12),
        ..Channel::live(mpd)
    };
    let mut origin = |now, request: &Request| match (secs(11)..secs(41)).contains(&now) {
        true => Answer::status(502),
        false => channel.answer(now, request),
    };
    let mut viewer = viewer_at(ms(100));
    viewer.run_until(&mut origin, secs(61));
    let runs = viewer.pad(VIDEO).runs();
    assert!(matches!(runs[..], [(0, 100), (280..=340, 600)]), "{runs:?}");
}

#[test]
fn an_origin_that_stays_away_is_an_error_that_names_it() {
    for channel in [
        Channel::live(plain_live_mpd()),
        Channel::on_demand(secs(100), &period(&sets(TEMPLATE))),
    ] {
        let mut origin = |now, request: &Request| match now > secs(11) {
            true => Answer::failure(Cause::Network("connection refused".into())),
            false => channel.answer(now, request),
        };
        let mut viewer = viewer_at(ms(100));
        viewer.set_playing(true);
        viewer.run_until(&mut origin, secs(90));
        let error = viewer.error.unwrap().to_string();
        assert!(
            error.contains("http://origin.test/") && error.contains("connection refused"),
            "{error}"
        );
    }
}

#[test]
fn a_body_cut_between_chunks_is_fetched_again_with_no_frame_twice() {
    let channel = Channel {
        chunk: Some(5),
        ..Channel::on_demand(secs(6), &period(&sets(TEMPLATE)))
    };
    let mut cut = std::collections::HashSet::new();
    let mut origin = |now, request: &Request| match segment_of(request) {
        Some(_) if cut.insert(request.url.clone()) => channel.answer(now, request).cut_after(400),
        _ => channel.answer(now, request),
    };
    let mut viewer = viewer_at(secs(10));
    viewer.run_for(&mut origin, secs(5));
    assert_eq!(viewer.player.stats().requests.failed, 6);
    assert_eq!(
        (viewer.pad(VIDEO).unbroken(), viewer.pad(AUDIO).unbroken()),
        (0..60, 0..60)
    );
}

#[test]
fn retry_after_is_obeyed() {
    let channel = Channel::on_demand(secs(4), &period(&sets(TEMPLATE)));
    let mut origin = |now, request: &Request| match (request.purpose, now < secs(7), now < secs(14))
    {
        (Purpose::Manifest, true, _) | (Purpose::Segment, _, true) => Answer::failure(Failure {
            retry_after: Some(secs(7)),
            ..Cause::Status(429).into()
        }),
        _ => channel.answer(now, request),
    };
    let mut viewer = viewer_at(Nanos::ZERO);
    viewer.run_for(&mut origin, secs(20));
    assert_eq!(
        (
            viewer.player.stats().requests.failed,
            viewer.pad(VIDEO).unbroken()
        ),
        (3, 0..40)
    );
}

#[test]
fn a_cut_box_or_a_page_in_place_of_a_segment_is_an_error_that_names_the_place() {
    let whole = fragment("v", 20..40);
    for (body, cause) in [
        (whole.slice(..whole.len() - 9), "cut off"),
        ("<html>Sorry</html>".into(), "<html>"),
        ("".into(), "no movie fragment"),
    ] {
        let channel = Channel::on_demand(secs(6), &period(&sets(TEMPLATE)));
        let mut origin = |now, request: &Request| match segment_of(request) {
            Some(("v", 2)) => Answer::ok(body.clone()),
            _ => channel.answer(now, request),
        };
        let mut viewer = viewer_at(Nanos::ZERO);
        viewer.run_for(&mut origin, secs(20));
        let error = viewer.error.unwrap().to_string();
        assert!(
            error.contains("segment 2 of Representation v (http://origin.test/v/2)")
                && error.contains(cause),
            "{error}"
        );
    }
}

fn short_window() -> Channel {
    let mpd = live_mpd(
        Nanos::ZERO,
        r#"minimumUpdatePeriod="PT2S" timeShiftBufferDepth="PT10S""#,
        &period(&sets(TEMPLATE)),
    );
    Channel {
        depth: secs(12),
        ..Channel::live(mpd)
    }
}

#[test]
fn a_downstream_that_blocks_for_longer_than_the_window_rejoins_the_edge() {
    for is_paused in [false, true] {
        let channel = short_window();
        let mut viewer = viewer_at(secs(101));
        viewer.set_playing(true);
        viewer.run_for(&mut channel.origin(), secs(10));
        for blocked in [true, false] {
            viewer
                .pads
                .values_mut()
                .for_each(|pad| pad.blocked = blocked);
            viewer.set_playing(!(blocked && is_paused));
            viewer.run_for(&mut channel.origin(), secs(if blocked { 30 } else { 40 }));
        }
        let runs = viewer.pad(VIDEO).runs();
        assert!(matches!(runs[..], [(940, _), (1340..=1380, _)]), "{runs:?}");
        for pad in [VIDEO, AUDIO].map(|pad| viewer.pad(pad)) {
            assert_eq!((pad.runs().len(), pad.disconts()), (2, vec![runs[1].0]));
            assert!(pad.running_time_rises());
            assert_eq!(
                pad.running_time_of(1500),
                viewer.pad(VIDEO).running_time_of(1500)
            );
        }
        // What comes after the rejoin is not late for the pipeline's clock.
        assert!(viewer.pad(VIDEO).frames.last().unwrap().running_time >= viewer.running_time());
        assert_eq!(
            (
                viewer.player.stats().rejoins,
                viewer.player.stats().requests.not_found
            ),
            (1, 0)
        );
    }
}

#[test]
fn a_track_that_nobody_drains_stops_growing_and_later_joins_the_other() {
    let channel = short_window();
    let mut viewer = viewer_at(secs(101));
    viewer.run_for(&mut channel.origin(), secs(1));
    viewer.pads.get_mut(&AUDIO).unwrap().blocked = true;
    viewer.run_for(&mut channel.origin(), secs(600));
    assert_eq!(viewer.pad(AUDIO).queue.len(), 8);
    viewer.pads.get_mut(&AUDIO).unwrap().blocked = false;
    viewer.run_for(&mut channel.origin(), secs(11));
    assert_eq!(viewer.pad(VIDEO).unbroken(), 940..7120);
    assert_eq!(
        viewer.pad(AUDIO).running_time_of(7100),
        viewer.pad(VIDEO).running_time_of(7100)
    );
}

#[test]
fn failing_subtitles_leave_a_gap_and_one_warning_while_the_rest_goes_on() {
    let content = period(&(sets(TEMPLATE) + &set("", TEMPLATE, &["t"])));
    for fault in [
        Answer::status(404),
        Answer::status(403),
        Answer::ok("garbage"),
    ] {
        for channel in [
            Channel::live(live_mpd(Nanos::ZERO, POLLED, &content)),
            Channel::on_demand(secs(30), &content),
        ] {
            let mut origin = |now, request: &Request| match segment_of(request) {
                Some(("t", 3 | 4)) => fault.clone(),
                _ => channel.answer(now, request),
            };
            let mut viewer = viewer_at(ms(100));
            viewer.run_until(&mut origin, secs(31));
            assert_eq!(
                (viewer.pad(VIDEO).unbroken(), viewer.pad(AUDIO).unbroken()),
                (0..300, 0..300)
            );
            let text = viewer.pad(TEXT);
            assert!(
                text.gaps.contains(&(secs(4), secs(6))) && text.gaps.contains(&(secs(6), secs(8))),
                "{:?}",
                text.gaps
            );
            assert_eq!(
                (text.frames.len(), viewer.warnings().len(), &viewer.error),
                (13, 1, &None)
            );
        }
    }
}

#[test]
fn a_subtitle_request_that_hangs_does_not_keep_an_overlay_waiting() {
    let channel = Channel::on_demand(
        secs(10),
        &period(&(sets(TEMPLATE) + &set("", TEMPLATE, &["t"]))),
    );
    let mut origin = |now, request: &Request| match request.url.path() {
        "/t/init" => Answer::hang(),
        _ => channel.answer(now, request),
    };
    let mut viewer = viewer_at(Nanos::ZERO);
    viewer.run_for(&mut origin, secs(3));
    assert_eq!(viewer.pad(VIDEO).unbroken(), 0..100);
    assert_eq!(
        viewer.pad(TEXT).gaps.last().map(|gap| gap.1),
        Some(secs(10))
    );
}

#[test]
fn what_cannot_be_played_is_skipped_with_its_reason_and_an_error_if_it_is_all() {
    let property = |scheme| format!(r#"<EssentialProperty schemeIdUri="{scheme}"/>{TEMPLATE}"#);
    let local = format!("<BaseURL>file:///etc/</BaseURL>{TEMPLATE}");
    for (unplayable, why) in [
        (
            set(r#"mimeType="image/jpeg""#, TEMPLATE, &["v1"]),
            "thumbnails",
        ),
        (
            set(r#"mimeType="video/webm""#, TEMPLATE, &["v1"]),
            "video/webm",
        ),
        (
            set(r#"mimeType="video/mp2t""#, TEMPLATE, &["v1"]),
            "video/mp2t",
        ),
        (
            set(
                "",
                &property("http://dashif.org/guidelines/trickmode"),
                &["v1"],
            ),
            "trick modes",
        ),
        (set("", &property("urn:new"), &["v1"]), "urn:new"),
        (
            set("", TEMPLATE, &["v1"]).replace("avc1.64001f", "vvc1"),
            "vvc1",
        ),
        (set("", &local, &["v1"]), "may not name the local file"),
    ] {
        let run = |content: String| {
            let mut viewer = viewer_at(Nanos::ZERO);
            viewer.run_for(
                &mut Channel::on_demand(secs(2), &period(&content)).origin(),
                secs(1),
            );
            assert!(
                viewer
                    .requests
                    .iter()
                    .all(|it| it.request.url.scheme() == "http")
            );
            viewer
        };
        let with_audio = run(unplayable.clone() + &set("", TEMPLATE, &["a"]));
        assert_eq!(with_audio.pad(AUDIO).unbroken(), 0..20);
        assert!(
            matches!(&with_audio.warnings()[..], [only] if only.contains(why)),
            "{:?}",
            with_audio.warnings()
        );
        let error = run(unplayable).error.expect(why).to_string();
        assert!(error.contains(why), "{error}");
    }
}

#[test]
fn every_mpd_of_the_corpus_leads_to_bounded_requests_and_then_an_error_if_nothing_else_is_there() {
    let Some(root) = crate::support::corpus("mpds") else {
        return;
    };
    let mut played = 0;
    for name in crate::support::files_in(&root) {
        let text = std::fs::read(root.join(&name)).unwrap();
        // The origin is this closure, whatever host the MPD names.
        let mut origin = |now, request: &Request| match request.purpose {
            Purpose::Manifest => Answer::ok(text.clone()).dated(START + now),
            _ => Answer::status(404),
        };
        let mut viewer = Viewer::new(
            Config {
                select_all: false,
                ..config()
            },
            Nanos::ZERO,
            START,
        );
        viewer.run_for(&mut origin, secs(70));
        let is_waiting = viewer.player.status().is_some_and(|it| it.dynamic);
        assert!(
            viewer.error.is_some() || is_waiting,
            "{name:?}: {:?}",
            viewer.player.stats()
        );
        assert!(
            viewer.requests.len() < 400,
            "{name:?}: {:?}",
            viewer.player.stats()
        );
        played += usize::from(viewer.player.stats().requests.init > 0);
    }
    assert!(played > 100, "{played}");
}
