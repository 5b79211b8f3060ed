//! A source that delivers nothing says why.

use super::service::{Death, Form, Service};
use super::*;

#[test]
fn silence_gives_one_warning_with_its_cause_and_an_error_at_the_limit() {
    for (form, death, cause) in [
        (
            Form::Timed,
            Death::Encoder,
            "the MPD lists no segment from 80",
        ),
        (Form::Counted, Death::Encoder, "HTTP status 404"),
        (Form::Counted, Death::Hang, "and 0 bytes have come"),
        (Form::Counted, Death::Void, "no new frames"),
    ] {
        let service = Service {
            death: Some((81, death)),
            has_zero_depth: true,
            ..Service::live(form)
        };
        let viewer = service.watch(config(), 61, 300);
        let last = viewer.pad(AUDIO).frames.last().unwrap().at;
        let is_silence = |it: &&(Nanos, Report)| matches!(&it.1, Report::Warning(it) if it.contains("has had no media"));
        let [(at, Report::Warning(text))] =
            Vec::from_iter(viewer.reports.iter().filter(is_silence))[..]
        else {
            panic!("{:?}", viewer.warnings());
        };
        let error = viewer.error.as_ref().unwrap().to_string();
        assert!(
            text.contains(cause) && error.contains(cause),
            "{text}\n{error}"
        );
        assert_eq!(
            (*at - last, viewer.failed_at.unwrap() - last),
            (secs(6), secs(66))
        );

        let patient = service.watch(
            Config {
                retries: None,
                ..config()
            },
            61,
            1000,
        );
        assert_eq!(patient.error, None);
    }
}

#[test]
fn a_viewer_who_has_paused_wants_nothing() {
    let channel = Channel::on_demand(secs(600), &period(&sets(TEMPLATE)));
    let mut viewer = viewer_at(Nanos::ZERO);
    for playing in [false, true] {
        viewer.set_playing(playing);
        viewer.run_for(&mut channel.origin(), secs(300));
    }
    assert_eq!((viewer.warnings(), viewer.error), (vec![], None));
}

#[test]
fn an_mpd_that_does_not_come_or_has_nothing_to_play_is_an_error() {
    let empty = TEMPLATE
        .replace(r#"duration="2""#, "")
        .replace("/>", "><SegmentTimeline/></SegmentTemplate>");
    for (answer, warning, cause) in [
        (Answer::hang(), true, "live.mpd has not come"),
        (
            Answer::ok(live_mpd(Nanos::ZERO, POLLED, &period(""))),
            true,
            "no Representation",
        ),
        (
            Answer::ok(live_mpd(Nanos::ZERO, POLLED, &period(&sets(&empty)))),
            true,
            "lists no segment",
        ),
        (
            Answer::ok(static_mpd(secs(9), &period(&sets(&empty)))),
            false,
            "no segment within",
        ),
        (
            Answer::ok(static_mpd(Nanos::ZERO, &period(&sets(TEMPLATE)))),
            false,
            "no segment within",
        ),
    ] {
        let mut viewer = viewer_at(secs(10));
        viewer.run_for(&mut |_, _: &Request| answer.clone(), secs(67));
        assert!(
            viewer
                .error
                .as_ref()
                .is_some_and(|it| it.to_string().contains(cause)),
            "{cause}: {:?}",
            viewer.error
        );
        assert_eq!(
            viewer
                .warnings()
                .iter()
                .filter(|it| it.contains(cause))
                .count(),
            usize::from(warning)
        );
    }
}

#[test]
fn an_event_that_has_not_begun_gives_one_warning_with_its_time_and_then_plays() {
    for (form, has_period) in [
        (Form::Counted, true),
        (Form::Timed, true),
        (Form::Timed, false),
    ] {
        let service = Service::live(form);
        let mut origin = |now, request: &Request| match now < Nanos::ZERO && !has_period {
            true => Answer::ok(live_mpd(now, POLLED, &period(""))).dated(START + now),
            false => service.answer(now, request),
        };
        let mut viewer = viewer_at(secs(-600));
        viewer.run_until(&mut origin, secs(23));
        assert!(
            matches!(&viewer.warnings()[..], [only] if only.contains(&START.to_string())),
            "{:?}",
            viewer.warnings()
        );
        assert_eq!(
            (
                viewer.pad(VIDEO).unbroken().start,
                viewer.player.stats().requests.failed
            ),
            (0, 0)
        );
    }
}

#[test]
fn media_that_the_mpd_leaves_out_is_warned_of() {
    for (entries, warning) in [
        (
            r#"<S t="0" d="2"/><S t="6" d="2" r="1"/>"#,
            "no media from 2",
        ),
        (r#"<S t="0" d="2" r="1"/>"#, "ends at 4"),
    ] {
        let template = format!(
            r#"<SegmentTemplate initialization="v/init" media="v/$Time$"><SegmentTimeline>{entries}</SegmentTimeline></SegmentTemplate>"#
        );
        let channel = Channel::on_demand(secs(10), &period(&set("", &template, &["v"])));
        let mut origin = |now, request: &Request| match segment_of(request) {
            Some((id, time)) => Answer::ok(fragment(id, time * 10..time * 10 + 20)),
            None => channel.answer(now, request),
        };
        let mut viewer = viewer_at(Nanos::ZERO);
        viewer.run_for(&mut origin, secs(5));
        assert!(
            matches!(&viewer.warnings()[..], [only] if only.contains(warning)),
            "{:?}",
            viewer.warnings()
        );
    }
}
