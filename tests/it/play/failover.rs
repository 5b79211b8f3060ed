//! Two servers with the same presentation, by `fallback-locations` or by BaseURLs.

use super::*;

fn with_fallback() -> Config {
    Config {
        fallbacks: vec!["http://two.test/b/live.mpd?token=2".parse().unwrap()],
        forward_query: true,
        ..Config::new("http://one.test/a/live.mpd?token=1".parse().unwrap())
    }
}

fn is_for(request: &Request, host: &str) -> bool {
    request.url.host_str() == Some(host)
}

type Breakdown = fn(Answer) -> Answer;

const BREAKDOWNS: [Breakdown; 6] = [
    |_| Answer::hang(),
    |_| Answer::status(503),
    |_| Answer::status(404),
    |_| Answer::failure(Cause::Network("refused".into())),
    |answer| answer.cut_after(100),
    // It hangs in the middle of the body.
    |mut answer| {
        answer.0.truncate(answer.0.len().div_ceil(2));
        answer.0.push_back((Nanos::MAX, Progress::End));
        answer
    },
];

/// The longest that a frame came after it was live.
fn worst_delay(viewer: &Viewer) -> Nanos {
    let frames = viewer.pads.values().flat_map(|it| &it.frames);
    let delays = frames.map(|it| it.at - FRAME * number_of(&it.frame.data) as i64);
    delays.max().unwrap()
}

#[test]
fn every_frame_comes_once_and_in_time_while_each_server_breaks_down_in_turn() {
    let bases = "<BaseURL>http://one.test/a/</BaseURL><BaseURL>http://two.test/b/</BaseURL>";
    for (index, breakdown) in BREAKDOWNS.into_iter().enumerate() {
        for (chunk, has_bases) in [(None, false), (Some(2), false), (None, true)] {
            let content = [if has_bases { bases } else { "" }, &period(&sets(TEMPLATE))].concat();
            let channel = Channel {
                chunk,
                ..Channel::live(live_mpd(Nanos::ZERO, POLLED, &content))
            };
            let mut origin = |now: Nanos, request: &Request| {
                let answer = channel.answer(now, request);
                match now.secs() {
                    11..90 | 191.. if is_for(request, "one.test") => breakdown(answer),
                    101..180 if is_for(request, "two.test") => breakdown(answer),
                    _ => answer,
                }
            };
            let config = if has_bases { config() } else { with_fallback() };
            let mut viewer = Viewer::new(config, ms(100), START + ms(100));
            viewer.run_until(&mut origin, ms(241_900));
            let case = format!("breakdown {index}, {chunk:?}, {has_bases}");
            for pad in [VIDEO, AUDIO] {
                let log = viewer.pad(pad);
                assert_eq!(
                    (log.runs(), log.disconts()),
                    (vec![(0, 2400)], vec![]),
                    "{case}"
                );
                assert_eq!(log.formats.len(), 1, "{case}");
            }
            assert!(
                worst_delay(&viewer) < secs(5),
                "{case}: {}",
                worst_delay(&viewer)
            );
            assert_eq!(viewer.warnings(), [""; 0], "{case}");
        }
    }
}

#[test]
fn playback_starts_from_the_fallback_and_each_server_gets_only_its_own_query() {
    let page: Breakdown = |_| Answer::ok("<html><body>Back soon</body></html>");
    for breakdown in BREAKDOWNS.into_iter().chain([page]) {
        let channel = Channel::on_demand(secs(20), &period(&sets(TEMPLATE)));
        let mut origin = |now, request: &Request| match is_for(request, "one.test") {
            true => breakdown(channel.answer(now, request)),
            false => channel.answer(now, request),
        };
        let mut viewer = Viewer::new(with_fallback(), Nanos::ZERO, START);
        viewer.run_until(&mut origin, secs(3));
        assert_eq!(
            (viewer.pad(VIDEO).unbroken(), viewer.pad(VIDEO).ends),
            (0..200, 1)
        );
        let (first, rest) = viewer.requests.split_first().unwrap();
        assert_eq!(first.request.url.query(), Some("token=1"));
        for Asked { request, .. } in rest {
            let url = request.url.as_str();
            assert!(
                url.starts_with("http://two.test/b/") && url.ends_with("?token=2"),
                "{url}"
            );
        }
    }
}

#[test]
fn slow_servers_are_waited_for_once_their_pace_is_known() {
    let channel = Channel::on_demand(secs(40), &period(&sets(TEMPLATE)));
    let mut viewer = Viewer::new(with_fallback(), Nanos::ZERO, START);
    viewer.round_trip = secs(3);
    viewer.run_until(&mut channel.origin(), secs(90));
    assert_eq!(
        (viewer.pad(VIDEO).unbroken(), viewer.pad(VIDEO).ends),
        (0..400, 1)
    );
    assert_eq!(viewer.asked(Purpose::Segment).len(), 40);
}

#[test]
fn with_all_servers_down_the_error_comes_after_the_retries_of_each() {
    let mut viewer = Viewer::new(with_fallback(), Nanos::ZERO, START);
    viewer.run_until(&mut |_, _: &Request| Answer::status(503), secs(60));
    assert!(viewer.error.as_ref().unwrap().to_string().contains("503"));
    let hosts = viewer
        .requests
        .iter()
        .map(|it| it.request.url.host_str().unwrap());
    assert_eq!(Vec::from_iter(hosts), ["one.test", "two.test"].repeat(4));
}
