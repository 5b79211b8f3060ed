//! An MPD that comes in the segments that announce it.

use bytes::Bytes;
use gstlivedash::gzip;
use gstlivedash::mp4::{Emsg, EmsgTime, INBAND_MPD_SCHEME};
use gstlivedash::time::Timescale;

use super::*;

/// From 10 s on, the video is `v9`. With `later`, the MPD says so.
fn version(base: &str, later: bool) -> String {
    let first = format!("{base}{}", period(&sets(TEMPLATE)));
    let template = TEMPLATE.replace(
        r#"duration="2""#,
        r#"duration="2" startNumber="6" presentationTimeOffset="10""#,
    );
    let second = set("", &template, &["v9"]) + &set("", &template, &["a"]);
    match later {
        false => live_mpd(Nanos::ZERO, POLLED, &first),
        true => live_mpd(
            secs(10),
            POLLED,
            &format!(r#"{first}<Period id="q" start="PT10S">{second}</Period>"#),
        ),
    }
}

fn packed(text: &str) -> Bytes {
    gzip::pack(text.as_bytes(), Default::default()).into()
}

/// Segment 5 announces the change, and carries `data`.
fn channel(base: &'static str, data: Bytes) -> Channel {
    let emsg = Emsg {
        scheme: INBAND_MPD_SCHEME.into(),
        value: "gzip".into(),
        timescale: Timescale::MILLIS,
        time: EmsgTime::Absolute(10_000),
        duration: Some(0),
        id: 1,
        data,
    };
    Channel::changing(move |now| version(base, now >= secs(10))).with_boxes(move |_, number| {
        let news = steering(secs(if number < 5 { 0 } else { 10 }));
        [news]
            .into_iter()
            .chain((number == 5).then(|| emsg.to_bytes()))
            .collect()
    })
}

/// The viewer has crossed the change, and passed no event on. Returns its MPD requests and warnings.
#[track_caller]
fn cross(channel: Channel) -> (usize, Vec<String>) {
    let mut viewer = viewer_at(ms(100));
    viewer.run_until(&mut channel.origin(), secs(21));
    assert_eq!(viewer.pad(VIDEO).unbroken(), 0..200);
    let formats = Vec::from_iter(viewer.pad(VIDEO).formats.iter().map(|it| it.0));
    assert_eq!((formats, viewer.events().len()), (vec![0, 100], 0));
    (viewer.asked(Purpose::Manifest).len(), viewer.warnings())
}

#[test]
fn it_takes_the_place_of_a_request() {
    assert_eq!(cross(channel("", packed(&version("", true)))), (1, vec![]));
}

#[test]
fn one_from_another_origin_or_older_than_announced_is_fetched_instead() {
    let base = "<BaseURL>http://other.test/</BaseURL>";
    assert_eq!(
        cross(channel(base, packed(&version(base, true)))),
        (2, vec![])
    );
    assert_eq!(cross(channel("", packed(&version("", false)))), (2, vec![]));
}

#[test]
fn one_that_is_damaged_too_large_or_of_another_presentation_is_warned_of_and_fetched_instead() {
    let good = version("", true);
    for (data, words) in [
        (packed(&good).slice(..100), "fetched instead"),
        (packed(&(good.clone() + &" ".repeat(33 << 20))), "32 MiB"),
        (
            packed(&good.replace("<MPD ", r#"<MPD id="other" "#)),
            "another presentation",
        ),
    ] {
        let (requests, warnings) = cross(channel("", data));
        assert!(
            requests == 2 && warnings.len() == 1 && warnings[0].contains(words),
            "{warnings:?}"
        );
    }
}

#[test]
fn viewers_who_must_fetch_use_most_of_the_time_before_they_show_the_segment() {
    let delay = r#"suggestedPresentationDelay="PT10S" minimumUpdatePeriod="PT2S""#;
    let channel = Channel::changing(move |now| {
        live_mpd(
            secs(30) * (now >= secs(30)).into(),
            delay,
            &period(&sets(TEMPLATE)),
        )
    })
    .with_boxes(|_, number| vec![steering(secs(if number < 15 { 0 } else { 30 }))]);
    let mut times = Vec::from_iter((0..30).map(|seed| {
        let mut viewer = Viewer::new(Config { seed, ..config() }, secs(20), START + secs(20));
        viewer.set_playing(true);
        viewer.run_until(&mut channel.origin(), secs(45));
        assert!(viewer.pad(VIDEO).unbroken().end > 340 && viewer.warnings().is_empty());
        viewer.asked(Purpose::Manifest)[1].at
    }));
    times.sort();
    // The segment comes at 30 s, and is shown from 38 s on.
    assert!(
        times[0] < secs(31) && (secs(35)..secs(37)).contains(&times[29]),
        "{times:?}"
    );
}
