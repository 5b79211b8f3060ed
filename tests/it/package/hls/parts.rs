use gstlivedash::hls::Part;

use super::*;

fn served(store: &Store, id: &str) -> Vec<(Nanos, gstlivedash::hls::MediaPlaylist)> {
    let versions = store.served[&store.playlist_path(id)].iter();
    let all = versions.map(|(time, text)| (*time - T0, media_playlist(text)));
    Vec::from_iter(all.filter(|it| it.1.preload_hint.is_some()))
}

#[test]
fn parts_keep_to_their_target_at_any_frame_rate_and_with_b_frames() {
    for (rate, gop, b_frames, target) in [
        ((25, 1), 50, 3, 200),
        ((30, 1), 60, 0, 200),
        ((30_000, 1001), 60, 2, 201),
        ((24, 1), 48, 7, 167),
    ] {
        let video = Video {
            rate,
            b_frames,
            ..Video::with_gops(&[gop])
        };
        let studio = with_video(low_latency(keeping()), video, 13).run();
        assert_whole(&studio);
        assert_rules_kept(&studio.store);
        for id in ["v", "a"] {
            let (_, last) = served(&studio.store, id).pop().unwrap();
            assert_eq!(last.part_target, Some(millis(target)));
            let newest = last.segments.len() - 1;
            assert!(last.segments[newest - 2].parts.is_empty());
            // The stated durations are the true ones, and the ranges cover the file.
            let (segment, read) = (&last.segments[newest], &studio.store.read(id)[newest]);
            let sum = (segment.parts.iter()).fold(Nanos::ZERO, |sum, it| sum + it.duration);
            assert!((sum - segment.duration).abs() < Nanos(20_000), "{last}");
            assert_eq!(segment.parts.len(), read.fragments);
            let shortest = segment.parts.iter().map(|it| it.duration).min();
            assert!(target != 200 || shortest > Some(millis(170)), "{last}");
            let (file, mut end) = (studio.store.get(&read.path).unwrap(), 0);
            for (index, part) in segment.parts.iter().enumerate() {
                let range = part.byte_range.unwrap();
                let first_box = &file[end + 4..end + 8];
                assert!(
                    [b"styp", b"prft", b"emsg"]
                        .iter()
                        .any(|it| *it == first_box)
                );
                assert_eq!(
                    (range.offset, part.independent),
                    (end as u64, id == "a" || index == 0)
                );
                end += range.length as usize;
            }
            assert_eq!(end, file.len());
        }
    }
}

#[test]
fn each_part_is_listed_at_once_and_each_hint_comes_true() {
    let video = Video {
        b_frames: 0,
        ..Video::default()
    };
    let store = with_video(low_latency(keeping()), video, 12).run().store;
    for (id, other) in [("v", "a"), ("a", "v")] {
        let versions = served(&store, id);
        let parts = versions.iter().flat_map(|it| it.1.numbered());
        let parts = Vec::from_iter(parts.flat_map(|it| &it.1.parts));
        assert!(versions.len() >= 50);
        for pair in versions.windows(2) {
            let (hint, report) = (
                pair[0].1.preload_hint.as_ref().unwrap(),
                &pair[0].1.reports[0],
            );
            let is_hinted =
                |it: &&Part| (&it.uri, it.byte_range.unwrap().offset) == (&hint.uri, hint.offset);
            assert!(parts.iter().any(is_hinted), "{}", pair[0].1);
            assert!(pair[1].0 - pair[0].0 <= millis(220), "{}", pair[1].1);
            let own = pair[0].1.report(String::new()).unwrap();
            assert_eq!(beside("x/y", &report.uri), store.playlist_path(other));
            assert!(report.last_sequence.abs_diff(own.last_sequence) <= 1);
        }
    }
    let stored = store.playlists.values().flatten();
    assert!({ stored }.all(|it| !it.1.contains("PART") && !it.1.contains("SERVER-CONTROL")));
}

#[test]
fn a_picture_that_stays_up_through_an_outage_is_in_a_part_that_keeps_to_the_target() {
    let lost = |feed: Feed| feed.losing(secs(5), secs(8)).ended();
    let studio = Studio::new(low_latency(keeping()))
        .with("v", lost(Video::default().feed(secs(0), secs(10))))
        .with("a", lost(Audio(48_000).feed(secs(0), secs(10))))
        .run();
    assert_rules_kept(&studio.store);
    let versions = served(&studio.store, "v");
    let (_, playlist) = versions.iter().find(|it| it.1.segments.len() == 3).unwrap();
    let segment = &playlist.segments[2];
    let range = segment.parts.last().unwrap().byte_range.unwrap();
    let file = studio.store.get(&format!("v/{}", segment.uri)).unwrap();
    assert_eq!(
        (segment.duration, segment.parts.len()),
        (secs(2), 5),
        "{playlist}"
    );
    assert_eq!(range.offset + range.length, file.len() as u64);
}

#[test]
fn the_middle_of_each_last_part_lies_before_the_end_of_every_track() {
    for length in (0..12).map(|step| millis(6700 + step * 37)) {
        let studio = Studio::new(low_latency(keeping()))
            .with("v", Video::default().feed(secs(0), length).ended())
            .with("a", Audio(48_000).feed(secs(0), length).ended())
            .run();
        assert_rules_kept(&studio.store);
        let last = |id| {
            &studio.store.served[&studio.store.playlist_path(id)]
                .last()
                .unwrap()
                .1
        };
        let playlists = ["v", "a"].map(|id| media_playlist(last(id)));
        let end = playlists.iter().map(|it| it.duration()).min().unwrap();
        for playlist in playlists {
            let segment = playlist.segments.last().unwrap();
            let start = playlist.duration() - segment.duration;
            let reach = (segment.parts.iter()).fold(start, |sum, it| sum + it.duration);
            let middle = reach - segment.parts.last().unwrap().duration / 2;
            assert!(
                playlist.ended && middle < end && end - reach < millis(30),
                "{playlist}"
            );
        }
    }
}

#[test]
fn timestamps_that_a_demuxer_bends_early_make_no_segment_of_double_length() {
    for (bend, at) in [(60, 0), (120, 0), (120, 3), (400, 3)] {
        let bent = move |time: Nanos| {
            let part = (time - secs(at)).clamp(Nanos::ZERO, secs(2));
            time - millis(bend).scale(part.0, secs(2).0)
        };
        let input = |feed: Feed| feed.stamped(bent).ended();
        let studio = Studio::new(low_latency(keeping()))
            .with("v", input(Video::default().feed(secs(0), secs(14))))
            .with("a", input(Audio(48_000).feed(secs(0), secs(14))))
            .run();
        assert_rules_kept(&studio.store);
        let counts = (
            studio.store.mpd().periods.len(),
            studio.store.playlist("v").segments.len(),
        );
        assert_eq!(counts, (1, 7), "{bend} {at} {:#?}", studio.store.warnings);
    }
}

#[test]
fn after_a_restart_no_part_is_hinted_at_before_its_discontinuity_is_listed() {
    let mut first = plain(low_latency(keeping()), 99);
    first.run_until(secs(9));
    let again = |feed: Feed| feed.arriving(|it| it + secs(14)).ended();
    let store = Studio::at(low_latency(keeping()), first.store, T0 + secs(12))
        .with("v", again(Video::default().feed(secs(0), secs(6))))
        .with("a", again(Audio(48_000).feed(secs(0), secs(6))))
        .run()
        .store;
    let hinting = Vec::from_iter(
        served(&store, "a")
            .into_iter()
            .filter(|it| it.0 >= secs(12)),
    );
    let has_break =
        |it: &gstlivedash::hls::MediaPlaylist| it.numbered().any(|it| it.1.discontinuity);
    assert!(hinting.len() > 10 && hinting.iter().all(|it| has_break(&it.1)));
}
