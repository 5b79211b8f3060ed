//! Periods, seeks, stream selection and recordings.

use std::sync::Arc;

use gstlivedash::mp4::{self, SegmentReader};

use super::*;

fn seek(position: Nanos, snap: Option<Snap>) -> Seek {
    Seek {
        position,
        stop: None,
        snap,
        flush: true,
    }
}

fn timed_period(duration: i64, offset: i64, content: impl Fn(&str) -> String) -> String {
    let timeline =
        r#"><SegmentTimeline><S t="0" d="2" r="99"/></SegmentTimeline></SegmentTemplate>"#;
    let template = TEMPLATE
        .replace(
            r#"duration="2""#,
            &format!(r#"presentationTimeOffset="{offset}""#),
        )
        .replace("/>", timeline);
    format!(
        r#"<Period duration="PT{duration}S">{}</Period>"#,
        content(&template)
    )
}

fn played(channel: &Channel, config: Config) -> Viewer {
    let mut viewer = Viewer::new(config, Nanos::ZERO, START);
    viewer.run_for(&mut channel.origin(), secs(5));
    assert_eq!(viewer.error, None);
    viewer
}

/// A programme with a break at 5 s, in the middle of a segment, whose media starts at zero again.
fn with_a_break() -> Channel {
    let advert = |template: &str| set("", template, &["v7"]) + &set("", template, &["a7"]);
    let periods =
        timed_period(5, 0, sets) + &timed_period(4, 0, advert) + &timed_period(5, 5, sets);
    Channel::on_demand(secs(14), &periods)
}

#[test]
fn periods_that_begin_and_end_inside_segments_show_each_instant_once() {
    let viewer = played(&with_a_break(), config());
    for pad in [VIDEO, AUDIO].map(|pad| viewer.pad(pad)) {
        assert_eq!(pad.runs(), [(0, 50), (0, 40), (50, 100)]);
        let times = pad
            .frames
            .iter()
            .filter(|it| it.shown)
            .map(|it| it.running_time);
        assert!(times.eq((0..140).map(|frame| FRAME * frame)));
    }
    // The programme's video comes back from the keyframe before.
    assert_eq!(
        viewer
            .pad(VIDEO)
            .frames
            .iter()
            .filter(|it| !it.shown)
            .count(),
        10
    );
}

#[test]
fn a_segment_that_two_periods_share_is_delivered_once() {
    let viewer = played(
        &Channel::on_demand(
            secs(10),
            &(timed_period(5, 0, sets) + &timed_period(5, 5, sets)),
        ),
        config(),
    );
    assert_eq!(
        (viewer.pad(VIDEO).frames.len(), viewer.pad(VIDEO).unbroken()),
        (100, 0..100)
    );
}

#[test]
fn a_stream_that_a_period_lacks_has_a_gap_there_and_one_that_it_adds_gets_a_pad() {
    let video = |template: &str| set("", template, &["v"]);
    let with_text = |template: &str| sets(template) + &set("", template, &["t"]);
    let periods =
        timed_period(4, 0, sets) + &timed_period(4, 4, video) + &timed_period(4, 8, with_text);
    let viewer = played(&Channel::on_demand(secs(12), &periods), config());
    assert_eq!(
        (viewer.pad(VIDEO).unbroken(), viewer.pad(AUDIO).runs()),
        (0..120, vec![(0, 40), (80, 120)])
    );
    assert_eq!(viewer.pad(AUDIO).gaps.last().unwrap().1, secs(8));
    assert_eq!(
        (viewer.pad(TEXT).frames.len(), viewer.pad(TEXT).ends),
        (2, 1)
    );
}

#[test]
fn a_seek_is_exact_or_goes_to_a_keyframe_and_may_stop_early() {
    let channel = Channel::on_demand(secs(20), &period(&sets(TEMPLATE)));
    let mut viewer = played(&channel, config());
    for (seek, frames) in [
        (seek(ms(7_300), None), 73..200),
        (seek(ms(7_300), Some(Snap::Before)), 60..200),
        (seek(ms(6_300), Some(Snap::After)), 80..200),
        (seek(ms(7_300), Some(Snap::Nearest)), 80..200),
        (
            Seek {
                stop: Some(ms(4_500)),
                ..seek(secs(1), None)
            },
            10..45,
        ),
    ] {
        viewer.seek(seek);
        viewer.run_for(&mut channel.origin(), secs(5));
        for pad in [VIDEO, AUDIO].map(|pad| viewer.pad(pad)) {
            assert_eq!(
                (pad.unbroken(), pad.running_time_of(frames.start), pad.ends),
                (frames.clone(), Nanos::ZERO, 1)
            );
            assert!(pad.frames[0].frame.sync && pad.frames[0].discont);
        }
    }
}

#[test]
fn a_seek_in_a_live_stream_stays_within_the_time_shift_window() {
    let channel = Channel {
        depth: secs(62),
        ..Channel::live(plain_live_mpd())
    };
    let mut viewer = viewer_at(secs(200));
    viewer.run_for(&mut channel.origin(), secs(1));
    for (wanted, first) in [(170, 1700..1701), (0, 1400..1440), (900, 1960..2000)] {
        viewer.seek(seek(secs(wanted), None));
        viewer.run_for(&mut channel.origin(), secs(1));
        assert!(
            first.contains(&viewer.pad(AUDIO).unbroken().start),
            "{:?}",
            viewer.pad(AUDIO).runs()
        );
    }
    assert_eq!(viewer.player.stats().requests.failed, 0);
}

fn two_languages() -> Channel {
    let commentary =
        format!(r#"<Role schemeIdUri="urn:mpeg:dash:role:2011" value="commentary"/>{TEMPLATE}"#);
    let content = set("", TEMPLATE, &["v"])
        + &set(r#"lang="fr""#, &commentary, &["afr"])
        + &set(r#"lang="en""#, TEMPLATE, &["aen"]);
    Channel::on_demand(secs(60), &period(&content))
}

#[test]
fn only_selected_streams_are_fetched_and_another_language_takes_over_the_pad_without_a_hole() {
    let channel = two_languages();
    let mut viewer = Viewer::new(
        Config {
            select_all: false,
            ..config()
        },
        Nanos::ZERO,
        START,
    );
    viewer.set_playing(true);
    viewer.run_for(&mut channel.origin(), secs(9));
    assert!(
        viewer
            .requests
            .iter()
            .all(|it| !it.request.url.path().contains("afr"))
    );
    assert_eq!(viewer.streams[2].language.as_deref(), Some("fr"));

    viewer
        .player
        .select(viewer.now, vec!["video-0".into(), "audio-1".into()]);
    viewer.run_for(&mut channel.origin(), secs(60));
    let audio = viewer.pad(AUDIO);
    let french = audio
        .frames
        .iter()
        .find(|it| it.shown && it.frame.data[8..].starts_with(b"afr"))
        .unwrap();
    assert_eq!(
        (viewer.pads.len(), audio.unbroken(), french.running_time),
        (2, 0..600, secs(10))
    );
}

#[test]
fn an_unlinked_stream_is_not_fetched_until_it_is_linked() {
    let channel = two_languages();
    let mut viewer = viewer_at(Nanos::ZERO);
    viewer.set_playing(true);
    viewer.run_for(&mut channel.origin(), ms(10));
    viewer.player.set_linked(viewer.now, AUDIO, false);
    viewer.run_until(&mut channel.origin(), secs(30));
    assert!(
        viewer
            .requests
            .iter()
            .all(|it| !matches!(segment_of(&it.request), Some(("aen", _))))
    );
    viewer.player.set_linked(viewer.now, AUDIO, true);
    viewer.run_for(&mut channel.origin(), secs(40));
    assert_eq!(
        (
            viewer.pad(AUDIO).unbroken(),
            viewer.pad(AUDIO).running_time_of(300)
        ),
        (300..600, secs(30))
    );
}

#[test]
fn a_sidecar_file_is_placed_in_its_period() {
    let sidecar = r#"<AdaptationSet mimeType="text/vtt"><Representation id="s" bandwidth="1"><BaseURL>s.vtt</BaseURL></Representation></AdaptationSet>"#;
    let with_text = |template: &str| sets(template) + sidecar;
    let channel = Channel::on_demand(
        secs(8),
        &(timed_period(4, 0, with_text) + &timed_period(4, 0, with_text)),
    );
    let mut origin = |now, request: &Request| match request.url.path() {
        "/s.vtt" => Answer::ok(
            "\u{feff}WEBVTT\r\n\r\n00:01.000 --> 00:02.000\r\nOne\r\n\r\n00:09.000 --> 00:10.000\r\nCut\r\n",
        ),
        _ => channel.answer(now, request),
    };
    let mut viewer = viewer_at(Nanos::ZERO);
    viewer.run_for(&mut origin, secs(1));
    let cues = &viewer.pad(TEXT).frames;
    assert_eq!(
        cues.iter().map(|it| it.running_time).collect::<Vec<_>>(),
        [secs(1), secs(5)]
    );
    assert!(String::from_utf8_lossy(&cues[1].frame.data).contains("00:00:05.000 --> 00:00:06.000"));
}

#[test]
fn subtitles_that_have_ended_or_failed_keep_their_pad_for_others_until_the_media_has_been_taken() {
    let sidecar = |name: &str| {
        format!(
            r#"<AdaptationSet mimeType="text/vtt" lang="{name}"><Representation id="{name}" bandwidth="1">
               <BaseURL>{name}.vtt</BaseURL></Representation></AdaptationSet>"#
        )
    };
    let content = sets(TEMPLATE) + &sidecar("de") + &sidecar("fr");
    let channel = Channel::on_demand(secs(60), &period(&content));
    let cue = "WEBVTT\n\n00:58.000 --> 00:59.000\nFin\n";
    for (german, refuses_audio) in [(cue, false), ("no subtitles", false), (cue, true)] {
        let mut origin = |now, request: &Request| match request.url.path() {
            "/de.vtt" => Answer::ok(german),
            "/fr.vtt" => Answer::ok(cue),
            _ => channel.answer(now, request),
        };
        let config = Config {
            select_all: false,
            ..config()
        };
        let mut viewer = Viewer::new(config, Nanos::ZERO, START);
        viewer.set_playing(true);
        viewer.run_until(&mut origin, secs(53));
        viewer.pads.get_mut(&AUDIO).unwrap().blocked = true;
        viewer.run_until(&mut origin, secs(54));
        let ids = viewer.streams.iter().map(|it| it.id.to_string());
        let french = Vec::from_iter(ids.filter(|id| *id != *viewer.pad(TEXT).streams[0].id));
        viewer.player.select(viewer.now, french);
        viewer.run_until(&mut origin, secs(70));
        let text = viewer.pad(TEXT);
        assert_eq!(text.streams.last().unwrap().language.as_deref(), Some("fr"));
        assert_eq!(text.frames.last().unwrap().running_time, secs(58));
        assert_eq!((viewer.pad(VIDEO).ends, text.ends), (1, 0));

        match refuses_audio {
            true => viewer.player.set_linked(viewer.now, AUDIO, false),
            false => viewer.pads.get_mut(&AUDIO).unwrap().blocked = false,
        }
        viewer.run_for(&mut origin, secs(1));
        assert_eq!(viewer.pad(TEXT).ends, 1);
    }
}

#[test]
fn a_recording_has_one_timeline_across_periods_and_no_server_event() {
    let channel = with_a_break().with_boxes(|_, _| vec![steering(Nanos::ZERO)]);
    let viewer = played(
        &channel,
        Config {
            fragments: true,
            ..config()
        },
    );
    let file: Vec<u8> = viewer
        .pad(AUDIO)
        .frames
        .iter()
        .flat_map(|it| it.frame.data.to_vec())
        .collect();
    let mut reader = SegmentReader::new(Arc::default(), 0);
    reader.push(file.into());
    let (mut inits, mut times) = (0, Vec::new());
    while let Some(item) = reader.next_item().unwrap() {
        match item {
            mp4::Item::Init(_) => inits += 1,
            mp4::Item::Fragment(fragment) => {
                times.extend(fragment.runs[0].samples.iter().map(|it| it.decode_time))
            }
            other => panic!("{other:?}"),
        }
    }
    assert_eq!(
        (inits, times),
        (1, (0..140).map(|frame| frame * 4800).collect())
    );
}

#[test]
fn buffering_is_reported_at_the_start_and_when_the_link_falls_behind() {
    let channel = Channel::on_demand(secs(20), &period(&set("", TEMPLATE, &["v100"])));
    let mut viewer = viewer_at(Nanos::ZERO);
    viewer.link = Some(70_000);
    viewer.set_playing(false);
    viewer.run_for(&mut channel.origin(), secs(4));
    viewer.set_playing(true);
    viewer.run_for(&mut channel.origin(), secs(6));
    let percents = viewer.picked(|report| match report {
        Report::Buffering(percent) => Some(percent),
        _ => None,
    });
    assert_eq!(percents[..3], [0, 100, 0]);
}

#[test]
fn a_stream_that_is_turned_off_leaves_gaps_on_its_pad_and_comes_back_there() {
    let channel = two_languages();
    let mut viewer = Viewer::new(
        Config {
            select_all: false,
            ..config()
        },
        Nanos::ZERO,
        START,
    );
    viewer.set_playing(true);
    for ids in [&["video-0"][..], &["video-0", "audio-0"]] {
        viewer.run_for(&mut channel.origin(), secs(21));
        viewer
            .player
            .select(viewer.now, ids.iter().map(ToString::to_string).collect());
    }
    viewer.run_for(&mut channel.origin(), secs(30));
    let audio = viewer.pad(AUDIO);
    assert!(
        matches!(audio.runs()[..], [(0, 220), (420..=440, 600)]),
        "{:?}",
        audio.runs()
    );
    assert_eq!(
        (audio.gaps[0].0, audio.ends, viewer.pad(VIDEO).unbroken()),
        (secs(22), 1, 0..600)
    );
}

#[test]
fn a_stream_that_is_turned_off_before_its_first_frame_keeps_the_pad_that_it_has_taken_over() {
    let channel = two_languages();
    let mut viewer = played(
        &channel,
        Config {
            select_all: false,
            ..config()
        },
    );
    viewer.seek(seek(Nanos::ZERO, None));
    for ids in [&["video-0", "audio-1"][..], &["video-0"]] {
        viewer
            .player
            .select(viewer.now, ids.iter().map(|&it| it.into()).collect());
        viewer.run_for(&mut channel.origin(), ms(1));
    }
    viewer.run_for(&mut channel.origin(), secs(5));
    let audio = viewer.pad(AUDIO);
    assert_eq!(
        (audio.frames.len(), audio.formats.len(), audio.ends),
        (0, 1, 1)
    );
}
