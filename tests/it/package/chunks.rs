use gstlivedash::package::{ChunkAccess, Command, Config, TimedEvent};

use super::{assert_whole, keeping, plain, timelines, with_video};
use crate::support::schema::assert_valid_mpd;
use crate::support::studio::{Audio, Feed, Studio, T0, Video, millis, secs};

fn chunked(chunk_access: ChunkAccess) -> Config {
    Config {
        chunk_duration: Some(millis(100)),
        chunk_access,
        ..keeping()
    }
}

#[test]
fn each_chunk_leaves_within_a_chunk_of_its_first_frame() {
    let video = Video {
        b_frames: 0,
        ..Video::default()
    };
    let studio = with_video(chunked(ChunkAccess::Held), video, 9).run();
    assert_whole(&studio);
    let segment = &studio.store.read("v")[2];
    assert_eq!(segment.fragments, 20);
    let pieces = &studio.store.files[&segment.path].pieces;
    let times = pieces
        .iter()
        .filter(|piece| !piece.1.is_empty())
        .map(|piece| (piece.0 - T0).millis());
    assert!(times.eq((41..=60).map(|tenth| tenth * 100)));
    assert!(pieces[0].1.windows(4).any(|name| name == b"prft"));
    assert_eq!(studio.store.mpds.len(), 2);
    let live = String::from_utf8(studio.store.mpds[0].1.to_vec()).unwrap();
    for part in [
        "availabilityTimeOffset=\"2\"",
        "<Latency",
        "<ProducerReferenceTime",
    ] {
        assert!(live.contains(part), "{live}");
    }
    assert_valid_mpd(live);
}

#[test]
fn uploaded_chunks_exist_when_the_mpd_says() {
    let studio = plain(chunked(ChunkAccess::Uploaded), 21).run();
    assert_whole(&studio);
    for segment in studio
        .store
        .read("v")
        .iter()
        .chain(&studio.store.read("a"))
        .filter(|s| s.listed.number > 1)
    {
        let first = studio.store.files[&segment.path].pieces[0].0;
        assert!(
            first < segment.advertised - millis(1900),
            "{}",
            segment.path
        );
    }
}

#[test]
fn every_number_that_begins_within_an_update_period_of_the_end_is_answered() {
    let studio = plain(chunked(ChunkAccess::Held), 16).run();
    let token = &studio.packager.state().token;
    let exists = |number| (studio.store.files).contains_key(&format!("v/{token}-{number}.m4s"));
    assert_eq!([8, 9, 10, 11].map(exists), [true, true, true, false]);
}

#[test]
fn in_a_plain_folder_chunked_segments_are_advertised_whole() {
    let studio = plain(chunked(ChunkAccess::Complete), 9).run();
    assert_whole(&studio);
    assert_eq!(studio.store.read("v")[1].fragments, 20);
    assert!(!String::from_utf8_lossy(&studio.store.mpds[0].1).contains("availabilityTimeOffset"));
    studio.store.assert_on_time("v");
}

#[test]
fn an_end_and_an_event_in_mid_segment_go_into_the_next_chunk() {
    let mut studio = plain(chunked(ChunkAccess::Held), 7);
    studio.run_until(millis(4950));
    let event = TimedEvent {
        scheme: "urn:example:goal".to_owned(),
        ..TimedEvent::default()
    };
    studio
        .packager
        .handle_command(Command::InsertEvent(event), studio.now)
        .unwrap();
    let studio = studio.run();
    assert_whole(&studio);
    for id in ["v", "a"] {
        let segments = studio.store.read(id);
        let pieces = &studio.store.files[&segments[2].path].pieces;
        let mut with_event = pieces
            .iter()
            .filter(|piece| piece.1.windows(4).any(|w| w == b"goal"));
        assert!(with_event.next().unwrap().0 < T0 + millis(5060) && with_event.next().is_none());
        assert!(segments[3].last && segments[3].server_event(1).is_some());
    }
}

#[test]
fn one_late_keyframe_does_not_cost_the_low_latency() {
    let studio = with_video(
        chunked(ChunkAccess::Held),
        Video::with_gops(&[60, 60, 100, 60]),
        15,
    )
    .run();
    assert_whole(&studio);
    assert_eq!(timelines(&studio), [false, false]);
}

#[test]
fn a_stall_completes_the_segment_that_is_under_way_and_loses_nothing() {
    let paused = |feed: Feed| {
        feed.arriving(|at| if at < secs(5) { at } else { at + secs(7) })
            .ended()
    };
    let studio = Studio::new(chunked(ChunkAccess::Held))
        .with("v", paused(Video::default().feed(secs(0), secs(12))))
        .with("a", paused(Audio(48_000).feed(secs(0), secs(12))))
        .run();
    assert!(studio.store.files.values().all(|file| file.complete));
    assert_eq!(timelines(&studio), [false]);
    assert_eq!(studio.store.read("v")[2].samples.len(), 30);
    assert_whole(&studio);
}

#[test]
fn muted_audio_gets_chunks_of_silence_as_time_goes_by() {
    let audio = |from, to| Audio(48_000).feed(secs(from), secs(to));
    let studio = Studio::new(chunked(ChunkAccess::Held))
        .with("v", Video::default().feed(secs(0), secs(14)).ended())
        .with("a", audio(0, 5).then(audio(11, 14)).ended())
        .run();
    assert_whole(&studio);
    assert_eq!(studio.store.shown("v")[360].time, secs(12));
    let muted = &studio.store.read("a")[4];
    assert!(muted.samples.iter().all(|sample| sample.filler));
    let times = Vec::from_iter(studio.store.files[&muted.path].pieces.iter().map(|it| it.0));
    assert!(times[0] < T0 + millis(8500) && muted.written < T0 + millis(10_400));
    assert!(
        times
            .windows(2)
            .all(|pair| pair[1] - pair[0] <= millis(250))
    );
}
