//! The HLS playlists, on virtual time.

mod ladders;
mod markers;
mod parts;
mod updates;

use gstlivedash::hls::rules;
use gstlivedash::package::{Addressing, ChunkAccess, Command, Config, TimedEvent};
use gstlivedash::time::Nanos;

use super::{assert_whole, file, keeping, period_starts, plain, with_video};
use crate::support::studio::{
    Audio, Feed, Store, Studio, T0, Video, beside, cues, media_playlist, millis, secs,
};

fn hls(config: Config) -> Config {
    Config {
        hls: true,
        ..config
    }
}

fn windowed(seconds: i64) -> Config {
    Config {
        time_shift_depth: Some(secs(seconds)),
        ..hls(keeping())
    }
}

fn low_latency(config: Config) -> Config {
    Config {
        chunk_duration: Some(millis(200)),
        chunk_access: ChunkAccess::Held,
        has_origin: true,
        ..hls(config)
    }
}

fn insert_splice(studio: &mut Studio, time: Nanos, section: &[u8]) {
    let event = TimedEvent {
        scheme: gstlivedash::mp4::scte35::SCHEME.to_owned(),
        running_time: Some(time),
        data: section.to_vec().into(),
        ..TimedEvent::default()
    };
    let inserted = (studio.packager).handle_command(Command::InsertEvent(event), studio.now);
    assert!(inserted.is_ok() || studio.packager.is_finished());
    studio.collect();
}

/// Every version of every media playlist keeps the rules, alone and after the one before it.
#[track_caller]
fn assert_rules_kept(store: &Store) {
    let stored = store.playlists.iter().filter(|it| it.0.contains('/'));
    for (path, versions) in stored.chain(&store.served) {
        let (mut before, mut starts) = (None, store.starts.iter().peekable());
        for (time, text) in versions {
            let playlist = media_playlist(text);
            let mut breaches = rules::check_media(&playlist);
            let mut old = before.replace((playlist.clone(), text));
            // The segment that was growing has died with the sink.
            let restarts = std::iter::from_fn(|| starts.next_if(|it| *it <= time)).count();
            if let Some((old, _)) = old.as_mut().filter(|_| restarts > 0) {
                old.growing = None;
            }
            breaches.extend(
                old.iter()
                    .flat_map(|it| rules::check_update(&it.0, &playlist)),
            );
            let (old, warnings) = (old.map_or("", |it| it.1), &store.warnings);
            assert!(
                breaches.is_empty(),
                "{path}: {breaches:?}\n{old}\n{text}\n{warnings:#?}"
            );
        }
    }
    assert_eq!(rules::check_multivariant(&store.multivariant()), [""; 0]);
}

#[test]
fn the_playlists_name_the_very_files_of_the_mpd_which_are_as_they_are_without_hls() {
    for config in [keeping(), file()] {
        let (with, without) = (
            plain(hls(config.clone()), 9).run(),
            plain(config.clone(), 9).run(),
        );
        assert_rules_kept(&with.store);
        let files = |store: &Store| {
            let others = store.files.iter().filter(|it| !it.0.ends_with(".m3u8"));
            Vec::from_iter(others.map(|it| (it.0.clone(), it.1.data())))
        };
        assert!(files(&with.store) == files(&without.store) && without.store.playlists.is_empty());
        let start = with.store.mpd().availability_start_time.unwrap();
        for id in ["v", "a"] {
            let (playlist, read) = (with.store.playlist(id), with.store.read(id));
            assert!(playlist.ended && playlist.target_duration == 2);
            assert_eq!(playlist.playlist_type.is_some(), !config.dynamic);
            assert_eq!((playlist.segments.len(), read.len()), (5, 5));
            let path = |uri: &str| beside(&with.store.playlist_path(id), uri);
            for (listed, read) in playlist.segments.iter().zip(read) {
                let length = (read.samples.iter()).fold(Nanos::ZERO, |sum, it| sum + it.duration);
                assert_eq!(path(&listed.uri), read.path);
                assert_eq!(path(listed.map.as_ref().unwrap()), read.init);
                assert!((listed.duration - length).abs() < Nanos(2000), "{listed:?}");
                assert!((listed.date.unwrap() - start - read.samples[0].time).abs() < millis(1));
            }
        }
    }
}

#[test]
fn an_i_frame_entry_ends_with_the_keyframe_that_starts_its_segment() {
    for config in [hls(keeping()), low_latency(keeping())] {
        let store = plain(config, 8).run().store;
        let path = &store.multivariant().i_frame_variants[0].uri;
        let playlist = media_playlist(&store.playlists[path].last().unwrap().1);
        assert!(playlist.i_frames_only && playlist.ended && playlist.segments.len() == 4);
        for (entry, read) in playlist.segments.iter().zip(store.read("v")) {
            let range = entry.byte_range.unwrap();
            let bytes = store.get(&beside(path, &entry.uri)).unwrap();
            let ending = [b"mdat", &read.samples[0].data[..]].concat();
            assert!(range.offset == 0 && bytes[..range.length as usize].ends_with(&ending));
        }
    }
}

#[test]
fn a_change_of_format_is_a_discontinuity_in_every_playlist_and_is_counted_when_it_has_left() {
    let larger = Video {
        height: 1080,
        ..Video::default()
    };
    let video = Video::default().feed(secs(0), secs(6));
    let store = Studio::new(windowed(12))
        .with("v", video.then(larger.feed(secs(6), secs(30))).ended())
        .with("a", Audio(48_000).feed(secs(0), secs(30)).ended())
        .run()
        .store;
    assert_rules_kept(&store);
    for (id, inits) in [("v", 2), ("a", 1)] {
        let text = &store.playlists[&store.playlist_path(id)][4].1;
        let breaks = Vec::from_iter(
            media_playlist(text)
                .segments
                .iter()
                .map(|it| it.discontinuity),
        );
        assert_eq!(breaks, [false, false, false, true, false]);
        assert_eq!(text.matches("EXT-X-MAP").count(), inits);
        assert_eq!(store.playlist(id).discontinuity_sequence, 1);
    }
    assert_eq!(
        store.multivariant().variants[0].resolution,
        Some((1920, 1080))
    );
}

#[test]
fn a_track_that_leaves_has_gaps_until_its_playlist_expires_with_its_segments() {
    let mut studio =
        plain(windowed(12), 60).with("a2", Audio(44_100).feed(secs(0), millis(5900)).ended());
    studio.run_until(secs(13));
    let gaps = Vec::from_iter(studio.store.playlist("a2").segments.iter().map(|it| it.gap));
    assert_eq!(gaps, [false, false, false, true, true, true]);
    assert_eq!(studio.store.multivariant().renditions.len(), 1);
    let store = studio.run().store;
    assert_rules_kept(&store);
    assert_eq!(store.files.keys().find(|it| it.starts_with("a2/")), None);
}

#[test]
fn the_last_track_of_a_kind_is_filled_up_to_the_segment_in_which_the_others_end() {
    for config in [hls(keeping()), hls(file()), low_latency(keeping())] {
        for (video, audio) in [(11, 3), (3, 11)] {
            let studio = Studio::new(config.clone())
                .with("v", Video::default().feed(secs(0), secs(video)).ended())
                .with("a", Audio(48_000).feed(secs(0), secs(audio)).ended())
                .run();
            assert_whole(&studio);
            assert_rules_kept(&studio.store);
            assert_eq!(period_starts(&studio), [0]);
            for playlist in ["v", "a"].map(|id| studio.store.playlist(id)) {
                assert!(
                    (playlist.duration() - secs(11)).abs() < millis(50),
                    "{playlist}"
                );
                assert!(playlist.segments.iter().all(|it| !it.gap));
            }
        }
    }
}

#[test]
fn a_gop_that_outgrows_the_target_gives_a_warning_and_the_target_stays() {
    let studio = with_video(hls(keeping()), Video::with_gops(&[60, 60, 120, 60]), 12).run();
    assert_eq!(
        studio
            .store
            .warned("lasts 4.000 s, which outgrows the HLS target duration of 2"),
        1
    );
    assert_eq!(studio.store.playlist("v").target_duration, 2);
}

#[test]
fn irregular_keyframes_give_short_segments_sooner_than_any_that_is_too_long() {
    let config = Config {
        addressing: Addressing::Timeline,
        ..hls(keeping())
    };
    let studio = with_video(config, Video::with_gops(&[60, 60, 40, 60]), 14).run();
    assert_whole(&studio);
    assert_rules_kept(&studio.store);
    assert_eq!(
        studio.store.playlist("v").segments[2].duration.millis(),
        1333
    );
}

#[test]
fn an_input_that_runs_fast_moves_no_date_and_loses_no_frame() {
    let fast = |feed: Feed| feed.arriving(|at| at.scale(97, 100)).ended();
    let studio = Studio::new(hls(keeping()))
        .with("v", fast(Video::default().feed(secs(0), secs(200))))
        .with("a", fast(Audio(48_000).feed(secs(0), secs(200))))
        .run();
    assert_whole(&studio);
    assert_rules_kept(&studio.store);
    let mut starts = studio
        .store
        .mpd_notices
        .iter()
        .map(|it| it.availability_start_time);
    assert!(starts.all(|it| Some(it) == studio.store.mpd().availability_start_time));
    assert_eq!(
        studio
            .store
            .warned("ahead of the wall clock; with hls=true"),
        2
    );
}

#[test]
fn cues_are_text_files_that_expire_with_their_segments() {
    let texts = cues(&[(2, "two & <more>"), (2, "both")]);
    let mut studio = plain(windowed(12), 60).with("t", texts.ended());
    studio.run_until(secs(9));
    let (store, path) = (&studio.store, studio.store.playlist_path("t"));
    let playlist = store.playlist("t");
    assert!(
        playlist
            .segments
            .iter()
            .all(|it| it.map.is_none() && !it.gap)
    );
    let file = |index: usize| {
        store
            .get(&beside(&path, &playlist.segments[index].uri))
            .unwrap()
    };
    let header = "WEBVTT\nX-TIMESTAMP-MAP=LOCAL:00:00:00.000,MPEGTS:0\n\n";
    let timing = "00:00:02.000 --> 00:00:03.000";
    assert_eq!(file(0), header);
    assert_eq!(
        file(1),
        format!("{header}{timing}\ntwo &amp; &lt;more&gt;\n\n{timing}\nboth\n\n")
    );
    let store = studio.run().store;
    let count = |end| store.files.keys().filter(|it| it.ends_with(end)).count();
    assert!(count("-1.vtt") == 0 && count(".vtt") == store.read("t").len());
}

fn restarted(config: Config, store: Store, at: i64, seconds: i64) -> Studio {
    let again = |feed: Feed| feed.arriving(move |time| time + secs(at - 1000)).ended();
    let (from, to) = (secs(1000), secs(1000 + seconds));
    Studio::at(config, store, T0 + secs(at))
        .with("v", again(Video::default().feed(from, to)))
        .with("a", again(Audio(48_000).feed(from, to)))
}

fn killed(config: Config) -> Store {
    let mut first = plain(config, 100);
    first.run_until(secs(9));
    first.store
}

#[test]
fn a_restart_that_skips_numbers_skips_none_in_the_playlists() {
    let studio = restarted(hls(keeping()), killed(hls(keeping())), 2000, 6).run();
    assert_rules_kept(&studio.store);
    let playlist = studio.store.playlist("v");
    assert!(studio.store.read("v")[4].listed.number > 900);
    assert_eq!((playlist.media_sequence, playlist.next_sequence()), (1, 8));
    assert!(playlist.segments[4].discontinuity);
    assert!(playlist.segments[4].date > Some(T0 + secs(2000)));
}

#[test]
fn hls_can_be_turned_on_and_off_at_a_restart() {
    let on = restarted(hls(keeping()), killed(keeping()), 12, 6).run();
    assert_rules_kept(&on.store);
    assert_eq!(
        (
            period_starts(&on).len(),
            on.store.playlist("a").segments.len()
        ),
        (2, 3)
    );
    let off = restarted(keeping(), killed(hls(keeping())), 12, 6).run();
    assert_eq!(
        off.store.files.keys().find(|it| it.ends_with(".m3u8")),
        None
    );
}

#[test]
fn the_playlists_end_a_while_after_their_last_segments_even_if_the_sink_is_killed_meanwhile() {
    let ends = |store: &Store, path: &String| {
        let versions = store.playlists[path].iter().rev().take(2).rev();
        let read = versions.map(|(time, text)| (*time - T0, media_playlist(text)));
        Vec::from_iter(read.map(|(time, it)| (time.secs(), it.segments.len(), it.ended)))
    };
    let store = plain(hls(keeping()), 8).run().store;
    let path = &store.playlist_path("v");
    assert_eq!(ends(&store, path), [(7, 4, false), (10, 4, true)]);
    assert_eq!(store.get("live.mpd.state"), None);

    let mut first = plain(hls(keeping()), 8);
    first.run_until(secs(9));
    assert!(!first.store.mpd().dynamic);
    let store = restarted(hls(keeping()), first.store, 20, 4).run().store;
    assert_eq!(ends(&store, path), [(7, 4, false), (20, 4, true)]);
}

#[test]
fn a_presentation_that_is_not_resumed_keeps_playlists_that_end() {
    let (store, fresh) = (
        killed(hls(keeping())),
        Config {
            resume: false,
            ..hls(keeping())
        },
    );
    let (path, multivariant) = (store.playlist_path("v"), store.get("live.m3u8"));
    let store = restarted(fresh, store, 12, 6).run().store;
    assert_rules_kept(&store);
    let old = media_playlist(&store.playlists[&path].last().unwrap().1);
    assert!(old.ended && old.segments.len() == 4 && path != store.playlist_path("v"));
    let kept = store
        .playlists
        .keys()
        .find(|it| it.starts_with("live-before-"));
    assert_eq!(store.get(kept.unwrap()), multivariant);
}
