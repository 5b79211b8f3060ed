//! The choice of Representation.

use gstlivedash::play::mbms::{Outcome, Route, Router, Wanted};
use url::Url;

use super::*;

const LADDER: &[&str] = &["v500", "v1000", "v3000"];

fn chosen(viewer: &Viewer, pad: PadId) -> Vec<String> {
    viewer
        .switches()
        .iter()
        .filter(|it| it.pad == pad)
        .map(|it| it.to.to_string())
        .collect()
}

#[test]
fn the_choice_follows_the_link_at_segment_borders_with_every_frame_once() {
    let channel = Channel::on_demand(
        secs(120),
        &period(&(set("", TEMPLATE, LADDER) + &set("", TEMPLATE, &["a64"]))),
    );
    let mut viewer = viewer_at(Nanos::ZERO);
    viewer.set_playing(true);
    for (link, expected) in [
        (1_600_000, "v1000"),
        (6_000_000, "v3000"),
        (800_000, "v500"),
    ] {
        viewer.link = Some(link);
        viewer.run_for(&mut channel.origin(), secs(30));
        assert_eq!(viewer.representation(VIDEO), Some(expected));
    }
    viewer.run_for(&mut channel.origin(), secs(40));
    let video = viewer.pad(VIDEO);
    assert_eq!(
        (
            video.unbroken(),
            video.disconts(),
            viewer.player.stats().stalls
        ),
        (0..1200, vec![], 0)
    );
    assert_eq!(video.formats.len(), chosen(&viewer, VIDEO).len());
    assert!(video.formats.iter().all(|(before, _)| before % 20 == 0));
}

#[test]
fn a_download_that_would_stall_playback_is_abandoned_for_a_lower_one() {
    let channel = Channel::live(live_mpd(
        Nanos::ZERO,
        POLLED,
        &period(&set("", TEMPLATE, LADDER)),
    ));
    let mut viewer = viewer_at(ms(100_900));
    viewer.set_playing(true);
    for link in [20_000_000, 700_000] {
        viewer.link = Some(link);
        viewer.run_for(&mut channel.origin(), secs(12));
    }
    let stats = viewer.player.stats();
    assert_eq!((stats.abandoned_segments, stats.stalls), (1, 0));
    assert_eq!(
        viewer.switches().last().map(|it| (&*it.to, it.reason)),
        Some(("v500", "stall"))
    );
    viewer.pad(VIDEO).unbroken();
}

#[test]
fn the_choice_follows_the_id_through_a_reordering_and_a_removal() {
    let channel = Channel::changing(|now| {
        let (published, ids): (_, &[_]) = match now.secs() {
            ..10 => (0, LADDER),
            10..20 => (10, &["v3000", "v500", "v1000"]),
            _ => (20, &["v3000", "v500"]),
        };
        live_mpd(secs(published), POLLED, &period(&set("", TEMPLATE, ids)))
    });
    let limits = Limits {
        connection_speed: 1_200_000,
        ..Limits::default()
    };
    let mut viewer = Viewer::new(Config { limits, ..config() }, ms(100), START);
    viewer.run_until(&mut channel.origin(), secs(31));

    assert_eq!(chosen(&viewer, VIDEO), ["v1000", "v500"]);
    assert_eq!(viewer.switches()[1].reason, "removed");
    let video = viewer.pad(VIDEO);
    let first_of_new = video
        .frames
        .iter()
        .position(|it| it.frame.data[8..].starts_with(b"v500"));
    let (before, format) = &video.formats[1];
    assert_eq!(
        (
            Some(*before),
            format.video().unwrap().width,
            video.unbroken()
        ),
        (first_of_new, 516, 0..300)
    );
}

#[test]
fn a_representation_that_fails_is_replaced_by_another_with_no_gap() {
    let channel = Channel::on_demand(secs(20), &period(&set("", TEMPLATE, &["v10", "v20"])));
    let mut origin = |now, request: &Request| match segment_of(request) {
        Some(("v20", 5..)) => Answer::status(404),
        _ => channel.answer(now, request),
    };
    let mut viewer = viewer_at(Nanos::ZERO);
    viewer.run_for(&mut origin, secs(10));
    assert_eq!(
        (
            viewer.pad(VIDEO).unbroken(),
            viewer.switches().pop().unwrap().reason
        ),
        (0..200, "failure")
    );
}

#[test]
fn chunks_are_pushed_as_they_come_and_idle_time_does_not_count_as_a_slow_link() {
    let template = TEMPLATE.replace(
        "<SegmentTemplate",
        r#"<SegmentTemplate availabilityTimeOffset="1.8" availabilityTimeComplete="false""#,
    );
    let channel = Channel {
        chunk: Some(2),
        ..Channel::live(live_mpd(
            Nanos::ZERO,
            POLLED,
            &period(&set("", &template, LADDER)),
        ))
    };
    let mut viewer = viewer_at(secs(100));
    // The link parts every chunk into packets, with no regard for its boxes.
    viewer.link = Some(1_500_000);
    viewer.run_for(&mut channel.origin(), secs(40));
    assert_eq!(chosen(&viewer, VIDEO), ["v500", "v1000"]);
    let throughput = viewer.player.status().unwrap().throughput.unwrap();
    assert!((1_400_000..1_600_000).contains(&throughput), "{throughput}");
    let late = viewer
        .pad(VIDEO)
        .frames
        .iter()
        .skip(100)
        .map(|it| it.at - it.frame.pts)
        .max()
        .unwrap();
    assert!(late < ms(450), "{late}");

    viewer.link = Some(6_000_000);
    viewer.run_for(&mut channel.origin(), secs(20));
    assert_eq!(chosen(&viewer, VIDEO), ["v500", "v1000", "v3000"]);
    assert!(viewer.pad(VIDEO).unbroken().end > 1590);
}

#[test]
fn a_multiplexed_representation_feeds_two_pads_from_one_request() {
    let channel = Channel::on_demand(secs(40), &period(&set("", TEMPLATE, &["m10", "m20"])));
    let mut viewer = viewer_at(Nanos::ZERO);
    viewer.set_playing(true);
    viewer.run_for(&mut channel.origin(), secs(45));
    assert_eq!(
        (viewer.pad(VIDEO).unbroken(), viewer.pad(AUDIO).unbroken()),
        (0..400, 0..400)
    );
    assert_eq!(
        (
            viewer.player.stats().requests.segment,
            viewer.player.stats().requests.init
        ),
        (20, 2)
    );
}

/// Takes the multiplex for segments 4 to 6.
struct Alternating;

impl Router for Alternating {
    fn segment(&mut self, _: Nanos, wanted: &Wanted<'_>) -> Route {
        let multiplexed = (secs(6)..secs(12)).contains(&wanted.position);
        let candidate = wanted
            .candidates
            .iter()
            .position(|it| it.url.path().starts_with("/m/") == multiplexed)
            .unwrap();
        Route::Take {
            candidate,
            url: wanted.candidates[candidate].url.clone(),
            via: Via::Unicast,
            detour: None,
        }
    }

    fn document(&mut self, _: Nanos, url: &Url) -> Option<(Url, Via)> {
        Some((url.clone(), Via::Unicast))
    }

    fn may_start(&mut self, _: Nanos, _: Nanos) -> bool {
        true
    }

    fn report(&mut self, _: Nanos, _: &Outcome<'_>) {}
}

#[test]
fn a_router_moves_between_a_multiplex_and_separate_representations_on_the_same_pads() {
    let content = period(&(set(r#"group="0""#, TEMPLATE, &["m"]) + &sets(TEMPLATE)));
    let channel = Channel::live(live_mpd(Nanos::ZERO, POLLED, &content));
    let mut viewer = viewer_at(ms(100));
    viewer
        .player
        .open(viewer.now, config().location, Some(Box::new(Alternating)));
    viewer.run_until(&mut channel.origin(), secs(21));
    assert_eq!(
        (
            viewer.pads.len(),
            viewer.pad(VIDEO).unbroken(),
            viewer.pad(AUDIO).unbroken()
        ),
        (2, 0..200, 0..200)
    );
    assert_eq!(chosen(&viewer, AUDIO), ["a", "m", "a"]);
    assert_eq!(viewer.player.stats().requests.segment, 7 * 2 + 3);
}

/// Notes how old each segment is said to be.
struct Ages(std::sync::mpsc::Sender<Nanos>);

impl Router for Ages {
    fn segment(&mut self, now: Nanos, wanted: &Wanted<'_>) -> Route {
        self.0.send(wanted.available_for).unwrap();
        Alternating.segment(now, wanted)
    }

    fn document(&mut self, now: Nanos, url: &Url) -> Option<(Url, Via)> {
        Alternating.document(now, url)
    }

    fn may_start(&mut self, _: Nanos, _: Nanos) -> bool {
        true
    }

    fn report(&mut self, _: Nanos, _: &Outcome<'_>) {}
}

#[test]
fn the_router_may_wait_for_the_last_segments_of_a_presentation_that_has_just_ended() {
    let attributes = format!(r#"availabilityStartTime="{START}" mediaPresentationDuration="PT4S""#);
    let channel = Channel::live(mpd(&attributes, &period(&sets(TEMPLATE))));
    let (mut viewer, (ages, noted)) = (viewer_at(ms(4500)), std::sync::mpsc::channel());
    let router = Box::new(Ages(ages));
    viewer
        .player
        .open(viewer.now, config().location, Some(router));
    viewer.run_until(&mut channel.origin(), secs(10));
    let mut seconds = Vec::from_iter(noted.try_iter().map(Nanos::secs));
    seconds.dedup();
    assert!(
        seconds.contains(&0) && seconds.iter().all(|&it| it <= 3),
        "{seconds:?}"
    );
    assert_eq!(viewer.pad(VIDEO).unbroken(), 0..40);
}
