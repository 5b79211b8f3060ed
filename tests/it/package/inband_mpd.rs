//! The segments that announce a changed MPD carry it.

use gstlivedash::gzip;
use gstlivedash::mp4::{EmsgTime, INBAND_MPD_SCHEME, Item, SegmentReader, read_init};
use gstlivedash::mpd::Mpd;
use gstlivedash::mpd::scheme::MPD_EVENT;
use gstlivedash::package::{Addressing, Carriage, ChunkAccess, Command, TimedEvent};

use super::*;
use crate::support::studio::{Store, millis};

/// The size changes at 10 s.
fn changing(config: Config) -> Store {
    let large = Video {
        height: 1080,
        ..Video::default()
    };
    let video = Video::default()
        .feed(secs(0), secs(10))
        .then(large.feed(secs(10), secs(20)));
    let audio = Audio(48_000).feed(secs(0), secs(20));
    Studio::new(config)
        .with("v", video.ended())
        .with("a", audio.ended())
        .run()
        .store
}

/// The numbers of the segments that carry an MPD, each with that.
fn carried(store: &Store, id: &str) -> Vec<(u64, Vec<u8>)> {
    let all = store.read(id).into_iter().flat_map(|segment| {
        let own = segment
            .emsgs
            .into_iter()
            .filter(|it| it.scheme == INBAND_MPD_SCHEME);
        own.map(move |it| {
            (
                segment.listed.number,
                gzip::unpack(&it.data, 1 << 20).unwrap(),
            )
        })
    });
    all.collect()
}

#[test]
fn two_segments_of_each_track_carry_the_very_mpd_that_is_stored() {
    let listed = Config {
        addressing: Addressing::Timeline,
        ..keeping()
    };
    let chunked = Config {
        chunk_duration: Some(millis(200)),
        chunk_access: ChunkAccess::Held,
        ..keeping()
    };
    for config in [keeping(), listed, chunked] {
        let store = changing(config);
        let has_change = |xml: &&[u8]| String::from_utf8_lossy(xml).contains("1080");
        let stored = store
            .mpds
            .iter()
            .map(|it| &it.1[..])
            .find(has_change)
            .unwrap();
        for id in ["v", "a"] {
            assert_eq!(carried(&store, id), [5, 6].map(|it| (it, stored.to_vec())));
        }
        assert!(!store.mpd_text().contains(INBAND_MPD_SCHEME));
    }
}

#[test]
fn none_is_carried_if_that_is_turned_off_or_there_is_no_event_0() {
    let off = Config {
        inband_mpd: false,
        ..keeping()
    };
    let silent = Config {
        carriage: Carriage::None,
        ..keeping()
    };
    for config in [off, silent, file()] {
        assert_eq!(carried(&changing(config), "v"), []);
    }
}

#[test]
fn an_mpd_that_is_too_large_is_only_announced() {
    let mut studio = plain(keeping(), 12);
    studio.run_until(secs(5));
    let event = TimedEvent {
        scheme: "urn:test".into(),
        data: std::iter::repeat_with(|| fastrand::u8(..))
            .take(40_000)
            .collect(),
        in_mpd: true,
        ..TimedEvent::default()
    };
    (studio
        .packager
        .handle_command(Command::InsertEvent(event), studio.now))
    .unwrap();
    let store = studio.run().store;
    let told = Vec::from_iter(
        store
            .read("v")
            .iter()
            .map(|it| it.server_event(0).unwrap().prev),
    );
    assert!(told[2] != told[1] && carried(&store, "v").is_empty());
}

#[test]
fn the_boxes_that_are_kept_for_a_recording_hold_none() {
    let store = changing(keeping());
    let segment = store.read("v").swap_remove(4);
    let (init, bytes) = (
        read_init(&store.get(&segment.init).unwrap()),
        store.get(&segment.path).unwrap(),
    );
    let mut reader = SegmentReader::new(init.unwrap().into(), 0).keep_boxes();
    reader.push(bytes.clone());
    let mut kept = Vec::new();
    while let Some(item) = reader.next_item().unwrap() {
        if let Item::Fragment(fragment) = item {
            kept.extend(fragment.boxes.concat());
        }
    }
    let has = |bytes: &[u8], text: &str| String::from_utf8_lossy(bytes).contains(text);
    assert!(has(&bytes, INBAND_MPD_SCHEME) && has(&kept, "mdat") && !has(&kept, INBAND_MPD_SCHEME));
}

#[test]
fn with_a_long_update_period_the_standard_event_comes_in_time_and_the_end_does_not_wait() {
    let config = Config {
        update_period: Some(secs(600)),
        time_shift_depth: Some(secs(10)),
        ..keeping()
    };
    assert_eq!(config.origin_linger(), secs(14));
    let store = changing(config);
    let told = store.read("v").into_iter().flat_map(|segment| {
        let own = segment
            .emsgs
            .into_iter()
            .filter(|it| it.scheme == MPD_EVENT);
        own.map(move |it| (segment.listed.number, it.time, it.duration))
    });
    let expected = [
        (5, EmsgTime::Absolute(8000), None),
        (10, EmsgTime::Absolute(18_011), Some(2000)),
    ];
    assert_eq!(Vec::from_iter(told), expected);
    let first = String::from_utf8_lossy(&store.mpds[0].1);
    assert_eq!(first.matches(MPD_EVENT).count(), 1);
    let [.., (ended, last), (trimmed, _)] = &store.mpds[..] else {
        panic!()
    };
    let last = Mpd::parse(last).unwrap();
    assert!(
        !last.dynamic && last.availability_start_time == store.live_mpd().availability_start_time
    );
    assert_eq!(*trimmed - *ended, secs(11));
}
