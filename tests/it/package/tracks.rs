use gstlivedash::media::{Codec, Format};
use gstlivedash::mp4::read_init;
use gstlivedash::package::{Config, Frame, TrackConfig};
use gstlivedash::time::Nanos;

use super::{assert_whole, file, keeping, period_starts, plain, timelines, with_video};
use crate::support::schema::assert_valid_mpd;
use crate::support::studio::{Audio, Feed, Step, Studio, Video, cues, millis, secs};

fn named(id: &str) -> TrackConfig {
    TrackConfig {
        id: id.to_owned(),
        ..TrackConfig::default()
    }
}

/// For each Period, its sets with their Representations.
fn lineups(studio: &Studio) -> Vec<String> {
    let set = |set: &gstlivedash::mpd::AdaptationSet| {
        Vec::from_iter(set.representations.iter().map(|rep| rep.id.as_str())).join("+")
    };
    let periods = studio.store.mpd().periods;
    let lineup = periods
        .iter()
        .map(|p| Vec::from_iter(p.adaptation_sets.iter().map(set)).join(" "));
    lineup.collect()
}

#[test]
fn a_ladder_is_grouped_by_kind_and_language() {
    let mut studio = plain(keeping(), 5);
    let audio = || Audio(48_000).feed(secs(0), secs(5)).ended();
    let french = |id| TrackConfig {
        language: Some("fr".to_owned()),
        ..named(id)
    };
    studio.add(french("a-fr"), audio());
    studio.add(named("v2"), Video::default().feed(secs(0), secs(5)).ended());
    studio.add(french("a-fr2"), audio());
    let role = Some("<commentary & more>".to_owned());
    studio.add(
        TrackConfig {
            role: role.clone(),
            ..french("a-talk")
        },
        audio(),
    );
    let studio = studio.with("t1", cues(&[])).with("t2", cues(&[])).run();
    assert_eq!(lineups(&studio), ["v+v2 a a-fr+a-fr2 a-talk t1 t2"]);
    let sets = &studio.store.mpd().periods[0].adaptation_sets;
    assert_eq!(
        (sets[2].lang.as_deref(), &sets[3].roles[0].value),
        (Some("fr"), &role)
    );
    assert_valid_mpd(studio.store.mpd_text());
}

#[test]
fn two_tracks_cannot_share_an_id() {
    let mut studio = plain(keeping(), 5);
    studio.run_until(secs(1));
    let other = studio.add(named("v2"), Feed::of([]));
    let error = studio
        .packager
        .configure_track(other, named("V"))
        .unwrap_err();
    assert!(error.to_string().contains("\"V\""), "{error}");
}

#[test]
fn a_multiplex_holds_the_frames_of_its_tracks_in_group_zero() {
    let mut studio = Studio::new(keeping());
    let muxed = |id| TrackConfig {
        multiplex: Some("both".to_owned()),
        ..named(id)
    };
    studio.add(muxed("v"), Video::default().feed(secs(0), secs(7)).ended());
    studio.add(muxed("a"), Audio(48_000).feed(secs(0), secs(7)).ended());
    let studio = studio.run();
    assert_whole(&studio);
    studio.assert_lossless(0, "both");
    let sets = &studio.store.mpd().periods[0].adaptation_sets;
    assert_eq!(
        Vec::from_iter(sets.iter().map(|set| set.group.unwrap())),
        [1, 2, 0]
    );
    let init = studio
        .store
        .get(&studio.store.read("both")[0].init)
        .unwrap();
    assert_eq!(read_init(&init).unwrap().tracks.len(), 2);
    let count = |id: &str| {
        let segments = studio
            .store
            .segments
            .iter()
            .filter(|s| s.representation == id);
        segments.map(|segment| segment.samples).sum::<u64>()
    };
    assert_eq!(count("both"), count("v") + count("a"));
    assert_valid_mpd(studio.store.mpd_text());
}

#[test]
fn sparse_subtitles_get_every_segment_on_time_and_hold_nothing_back() {
    let studio = plain(keeping(), 30)
        .with("t", cues(&[(1, "first"), (25, "second")]))
        .run();
    assert_whole(&studio);
    ["v", "t"]
        .into_iter()
        .for_each(|id| studio.store.assert_on_time(id));
    studio.store.assert_orderly("t");
    assert_eq!(
        (studio.store.read("t").len(), studio.store.mpds.len()),
        (15, 2)
    );
    let with_text = studio
        .store
        .shown("t")
        .into_iter()
        .filter(|s| s.data.len() > 8);
    let spans: Vec<_> = with_text.map(|s| (s.time, s.duration)).collect();
    assert_eq!(spans, [(secs(1), secs(1)), (secs(25), secs(1))]);
}

#[test]
fn a_file_waits_for_subtitles_that_come_after_the_video() {
    let at_once = |feed: Feed| feed.arriving(|_| Nanos::ZERO).ended();
    let studio = Studio::new(file())
        .with("v", at_once(Video::default().feed(secs(0), secs(30))))
        .with(
            "t",
            cues(&[(1, "first"), (25, "second")])
                .arriving(|_| secs(1))
                .ended(),
        )
        .run();
    assert_eq!(
        studio
            .store
            .shown("t")
            .iter()
            .filter(|s| s.data.len() > 8)
            .count(),
        2
    );
}

#[test]
fn half_second_segments_are_on_time() {
    let config = Config {
        segment_duration: millis(500),
        ..keeping()
    };
    let studio = with_video(config, Video::with_gops(&[15]), 20).run();
    assert_whole(&studio);
    assert_eq!(studio.store.read("a").len(), 40);
    studio.store.assert_on_time("a");
}

fn with_audio(config: Config, audio: Feed) -> Studio {
    let video = Video::default().feed(secs(0), secs(30)).ended();
    Studio::new(config).with("v", video).with("a", audio).run()
}

#[test]
fn a_track_that_ends_early_is_named_and_leaves() {
    let studio = with_audio(keeping(), Audio(48_000).feed(secs(0), secs(5)).ended());
    assert_whole(&studio);
    assert_eq!(studio.store.warned("a has ended before"), 1);
    assert_eq!(lineups(&studio), ["v a", "v"]);
    studio.store.assert_on_time("v");
}

#[test]
fn in_a_file_a_track_that_ends_early_just_has_fewer_segments() {
    let studio = with_audio(file(), Audio(48_000).feed(secs(0), secs(5)).ended());
    assert_whole(&studio);
    assert_eq!(
        (timelines(&studio), studio.store.read("a").len()),
        (vec![true], 4)
    );
}

#[test]
fn a_track_that_ends_within_the_last_segments_costs_no_period() {
    let studio = with_audio(
        keeping(),
        Audio(48_000).feed(secs(0), millis(27_500)).ended(),
    );
    assert_whole(&studio);
    assert_eq!(lineups(&studio), ["v a"]);
    assert!(studio.store.read("a")[14].server_event(1).is_some());
}

#[test]
fn a_track_that_never_starts_is_named_and_stalls_nothing() {
    for config in [keeping(), file()] {
        let studio = with_audio(config, Feed::of([]));
        studio.assert_lossless(0, "v");
        assert_eq!(
            (
                lineups(&studio),
                studio.store.warned("a has delivered nothing")
            ),
            (vec!["v".to_owned()], 1)
        );
    }
}

#[test]
fn audio_that_drops_out_stays_in_the_period_as_silence_and_makes_nothing_late() {
    let audio = |from, to| Audio(48_000).feed(secs(from), secs(to));
    let studio = with_audio(keeping(), audio(0, 7).then(audio(19, 30)).ended());
    assert_whole(&studio);
    studio.store.assert_on_time("v");
    studio.store.assert_on_time("a");
    assert_eq!(lineups(&studio), ["v a"]);
    assert_eq!(studio.store.filler("a"), 891 - 329);
    // Once when it begins, and once with the sum.
    assert_eq!(studio.store.warned("are filled with silence"), 2);
    let back = studio
        .store
        .shown("a")
        .into_iter()
        .find(|s| s.serial == 1125);
    assert_eq!(back.unwrap().time, secs(24));
}

#[test]
fn audio_that_has_no_silent_frame_leaves_while_it_is_away() {
    let low_delay = Format::new_audio(Codec::Aac, vec![0xb9, 0x90, 0].into(), 0, 0).unwrap();
    let frames = (0..30 * 375 / 4).map(|index: i64| {
        let pts = Nanos(index * 32_000_000 / 3);
        let data = index.to_be_bytes().to_vec().into();
        (
            pts,
            Step::Frame(Frame {
                pts,
                data,
                ..Frame::default()
            }),
        )
    });
    let frames = frames.filter(|(at, _)| !(secs(7)..secs(19)).contains(at));
    let audio = Feed::of([(secs(0), Step::Format(low_delay))]).then(Feed::of(frames));
    let studio = with_audio(keeping(), audio.ended());
    studio.assert_lossless(0, "v");
    studio.store.assert_on_time("v");
    assert_eq!(lineups(&studio), ["v a", "v", "v a"]);
    assert_eq!(studio.store.warned("a has stopped delivering"), 1);
    assert_eq!(studio.store.warned("refuse AAC LD"), 1);
}

#[test]
fn video_that_drops_out_stays_in_the_period_as_a_still_and_makes_nothing_late() {
    let video = |from, to| Video::default().feed(secs(from), secs(to));
    let studio = Studio::new(keeping())
        .with("v", video(0, 7).then(video(20, 30)).ended())
        .with("a", Audio(48_000).feed(secs(0), secs(30)).ended())
        .run();
    assert_whole(&studio);
    studio.store.assert_on_time("a");
    assert_eq!(lineups(&studio), ["v a"]);
    assert_eq!((studio.store.filler("v"), studio.store.filler("a")), (6, 0));
}

#[test]
fn video_that_starts_late_joins_at_its_first_keyframe_wherever_that_falls() {
    for (start, periods) in [(7300, &["v a"][..]), (17_300, &["a", "v a"])] {
        for delay in [0, 1500] {
            let video = Video::default().feed(millis(start), secs(30));
            let studio = Studio::new(keeping())
                .with("v", video.arriving(move |at| at + millis(delay)).ended())
                .with("a", Audio(48_000).feed(secs(0), secs(30)).ended())
                .run();
            assert_whole(&studio);
            assert_eq!(lineups(&studio), periods, "{:#?}", studio.store.warnings);
            let (picture, sound) = (&studio.store.shown("v")[0], &studio.store.shown("a")[1125]);
            assert!((sound.time - picture.time - (secs(24) - millis(start))).abs() < millis(11));
        }
    }
}

#[test]
fn audio_joins_although_it_always_arrives_behind_the_video() {
    let mut studio =
        Studio::new(keeping()).with("v", Video::default().feed(secs(0), secs(20)).ended());
    studio.run_until(secs(5));
    let audio = Audio(48_000)
        .feed(secs(5), secs(20))
        .arriving(|at| at + millis(300));
    let studio = studio.with("a", audio.ended()).run();
    assert_eq!(lineups(&studio), ["v", "v a"]);
    assert_eq!(period_starts(&studio), [0, 6000]);
    studio.store.assert_on_time("a");
}

#[test]
fn a_source_that_sends_nothing_at_all_is_reported_once() {
    let mut studio = Studio::new(keeping()).with("v", Feed::of([]));
    studio.packager.handle_playing(studio.now);
    studio.run_until(secs(600));
    assert_eq!(studio.store.warnings.len(), 1);
    assert_eq!(studio.store.warned("no audio or video has arrived"), 1);
}

#[test]
fn audio_that_is_delayed_for_a_moment_is_not_lost() {
    let delayed = |at| {
        if (secs(7)..secs(9)).contains(&at) {
            secs(9)
        } else {
            at
        }
    };
    let studio = with_audio(
        keeping(),
        Audio(48_000)
            .feed(secs(0), secs(30))
            .arriving(delayed)
            .ended(),
    );
    assert_whole(&studio);
    assert_eq!(lineups(&studio), ["v a"]);
    studio.store.assert_on_time("v");
}

#[test]
fn tracks_join_and_leave_at_segment_boundaries() {
    let mut studio = plain(keeping(), 20);
    studio.run_until(secs(5));
    let video = Video::with_gops(&[30, 60]).feed(secs(5), millis(12_500));
    studio.add(named("v2"), video.and(Step::Release));
    let studio = studio.run();
    assert_whole(&studio);
    assert_eq!(lineups(&studio), ["v a", "v+v2 a", "v a"]);
    assert_eq!(period_starts(&studio), [0, 6000, 14_000]);
    assert_eq!(studio.store.shown("v2")[0].time, secs(6));
    studio.store.assert_on_time("v");
}

#[test]
fn a_file_comes_out_the_same_whichever_track_runs_ahead() {
    let run = |video_at: i64, audio_at: i64| {
        let video = Video::default().feed(secs(0), secs(21)).ended();
        let audio = Audio(48_000).feed(secs(0), secs(21)).ended();
        let studio = Studio::new(file())
            .with("v", video.arriving(move |_| millis(video_at)))
            .with("a", audio.arriving(move |_| millis(audio_at)))
            .run();
        assert_whole(&studio);
        studio
            .store
            .files
            .iter()
            .map(|(path, file)| (path.clone(), file.data()))
            .collect::<Vec<_>>()
    };
    assert!(run(0, 1) == run(1, 0));
}

/// dash.js can fail to end otherwise, and Chromium loses up to 2 µs in rounding.
#[test]
fn a_live_stream_has_a_track_that_outlasts_its_stated_end_and_no_sample_is_moved_for_that() {
    let ends = [
        (8000, 8000),
        (8000, 7900),
        (8000, 8020),
        (7000, 7900),
        (8000, 0),
        (0, 8000),
    ];
    for (b_frames, (video, audio)) in [0, 2].into_iter().flat_map(|b| ends.map(|it| (b, it))) {
        let [live, file] = [keeping(), file()].map(|config| {
            let pictures = Video {
                b_frames,
                ..Video::default()
            };
            let feeds = [
                ("v", video, pictures.feed(Nanos::ZERO, millis(video))),
                ("a", audio, Audio(48_000).feed(Nanos::ZERO, millis(audio))),
            ];
            let present = feeds.into_iter().filter(|it| it.1 > 0);
            present
                .fold(Studio::new(config), |all, (id, _, feed)| {
                    all.with(id, feed.ended())
                })
                .run()
        });
        let samples = |studio: &Studio| {
            let ids = [("v", video), ("a", audio)]
                .into_iter()
                .filter(|it| it.1 > 0);
            Vec::from_iter(ids.flat_map(|it| studio.store.samples(it.0)))
        };
        let reached = samples(&live)
            .iter()
            .map(|it| it.time + it.duration)
            .max()
            .unwrap();
        let surplus = reached - live.store.mpd().media_presentation_duration.unwrap();
        let case = format!("{b_frames} B-frames, {video} and {audio} ms: {surplus}");
        assert!((Nanos(3000)..Nanos(50_000)).contains(&surplus), "{case}");
        let times = |studio| Vec::from_iter(samples(studio).iter().map(|it| it.time));
        assert_eq!(times(&live), times(&file), "{case}");
    }
}

#[test]
fn a_track_of_a_file_waits_when_it_is_a_segment_and_a_quarter_ahead_unless_that_has_been_in_vain() {
    let waits = |audio_end, is_widened: bool| {
        let mut studio = Studio::new(file());
        let video = studio.add(named("v"), Video::default().feed(Nanos::ZERO, secs(20)));
        let mut studio = studio.with("a", Audio(48_000).feed(Nanos::ZERO, secs(audio_end)));
        studio.run_until(secs(20));
        assert!(!is_widened || studio.packager.widen_lead());
        studio.packager.catching_up(video).is_some()
    };
    assert_eq!(
        [waits(18, false), waits(17, false), waits(17, true)],
        [false, true, false]
    );
}
