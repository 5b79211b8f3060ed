use gstlivedash::hls::{DateRange, SpliceRole};
use gstlivedash::mpd::scheme;
use gstlivedash::package::{AdMarkers, KeyRequest};

use super::*;
use crate::support::schema::assert_valid_mpd;
use crate::support::splices::{decoded_by_threefive, section, splice_insert, time_signal};

fn marking(ad_markers: AdMarkers) -> Config {
    Config {
        ad_markers,
        ..hls(keeping())
    }
}

/// Each section comes 3 s before its time, which is in milliseconds.
fn with_splices(mut studio: Studio, splices: &[(i64, Vec<u8>)]) -> Studio {
    for (time, section) in splices {
        studio.run_until(millis(time - 3000));
        insert_splice(&mut studio, millis(*time), section);
    }
    let studio = studio.run();
    assert_whole(&studio);
    assert_rules_kept(&studio.store);
    studio
}

fn date_ranges(store: &Store, id: &str) -> Vec<(u64, DateRange)> {
    let playlist = store.playlist(id);
    let all = playlist.numbered().flat_map(|(sequence, segment)| {
        segment
            .date_ranges
            .iter()
            .map(move |it| (sequence, it.clone()))
    });
    all.collect()
}

/// For each Period, the times of its markers in milliseconds.
fn mpd_markers(store: &Store) -> Vec<Vec<u64>> {
    let periods = store.mpd().periods.into_iter().map(|period| {
        let streams = period.event_streams.into_iter();
        let streams = streams.filter(|it| it.scheme_id_uri == scheme::SCTE35_XML_BIN);
        streams
            .flat_map(|it| it.events)
            .map(|it| it.presentation_time / 90)
            .collect()
    });
    periods.collect()
}

#[test]
fn a_break_is_in_the_segments_the_mpd_and_the_playlists_as_threefive_reads_them() {
    let splices = [
        (5300, splice_insert(7, Some(30))),
        (11_000, splice_insert(7, None)),
    ];
    let store = with_splices(plain(marking(AdMarkers::Manifest), 16), &splices).store;
    assert_eq!(mpd_markers(&store), [[5300, 11_000]]);
    assert!(
        store.read("v")[2]
            .emsgs
            .iter()
            .any(|it| it.data == splices[0].1)
    );
    store.mpds.iter().for_each(|it| assert_valid_mpd(&it.1));
    let [(3, out), (6, back)] = &date_ranges(&store, "v")[..] else {
        panic!("{}", store.playlist("v"));
    };
    assert_eq!(date_ranges(&store, "v"), date_ranges(&store, "a"));
    let start = store
        .mpd()
        .availability_start_time
        .map(|it| it + millis(5300));
    assert_eq!((&out.id, out.start, back.start), (&back.id, start, start));
    assert_eq!(
        (out.planned_duration, back.duration),
        (Some(secs(30)), Some(millis(5700)))
    );

    let (mpd, playlist) = (store.mpd_text(), store.playlist("v").to_string());
    let between = |text: &str, from: &str, index: usize| {
        let rest = text.split(from).nth(index + 1).unwrap();
        decoded_by_threefive(rest.split(['<', '\n']).next().unwrap())["command"].clone()
    };
    for (index, attribute) in ["SCTE35-OUT=", "SCTE35-IN="].into_iter().enumerate() {
        let command = between(&playlist, attribute, 0);
        assert_eq!(command, between(&mpd, "<scte35:Binary>", index));
        assert_eq!(command["splice_event_id"], 7);
        assert_eq!(command["out_of_network_indicator"], index == 0);
        assert_eq!(
            command["break_duration"].as_f64(),
            (index == 0).then_some(30.0)
        );
    }
}

#[test]
fn by_default_sections_stay_in_the_segments() {
    let splices = [(5000, splice_insert(7, Some(4)))];
    let store = with_splices(plain(hls(keeping()), 12), &splices).store;
    assert_eq!(
        (mpd_markers(&store), date_ranges(&store, "v")),
        (vec![vec![]], vec![])
    );
}

#[test]
fn each_return_finds_its_own_break_and_other_signals_are_commands() {
    let splices = [
        (4000, time_signal(&[(1, 0x22)])),
        (5000, time_signal(&[(2, 0x30)])),
        (6000, time_signal(&[(2, 0x31), (3, 0x30)])),
        (7000, time_signal(&[(1, 0x23)])),
        (8000, time_signal(&[(9, 0x10)])),
    ];
    let store = with_splices(plain(marking(AdMarkers::Manifest), 12), &splices).store;
    let found = date_ranges(&store, "v").into_iter().map(|(_, it)| {
        (
            it.id[..4].parse().unwrap(),
            it.splices[0].0,
            it.duration.map(Nanos::secs),
        )
    });
    let (out, back) = (SpliceRole::Out, SpliceRole::In);
    assert_eq!(
        Vec::from_iter(found),
        [
            (4000, out, None),
            (5000, out, None),
            (5000, back, Some(1)),
            (6000, out, None),
            (4000, back, Some(3)),
            (8000, SpliceRole::Command, None)
        ]
    );
    assert_eq!(mpd_markers(&store), [[4000, 5000, 6000, 7000, 8000]]);
}

#[test]
fn a_break_gets_keyframes_and_a_period_that_starts_with_its_marker() {
    let periods = marking(AdMarkers::Periods);
    for config in [low_latency(periods.clone()), periods] {
        // The encoder has put a keyframe at 5.3 s, and counts its GOPs from there.
        let mut studio = with_video(config, Video::with_gops(&[60, 60, 39, 60]), 20);
        studio.run_until(millis(2300));
        studio.key_requests();
        insert_splice(&mut studio, millis(5300), &splice_insert(7, Some(2)));
        let asked = studio.key_requests().into_iter().map(|it| match it {
            KeyRequest::At(time) => time.millis(),
            KeyRequest::Now => -1,
        });
        assert_eq!(Vec::from_iter(asked), [5283, 7283]);
        let studio = with_splices(studio, &[]);
        assert_eq!(period_starts(&studio), [0, 5300, 7300]);
        assert_eq!(mpd_markers(&studio.store), [vec![], vec![0], vec![]]);
        assert_eq!(studio.store.warnings, [""; 0]);
        assert_eq!(date_ranges(&studio.store, "a")[0].0, 4);
        assert!(
            studio
                .store
                .playlist("v")
                .segments
                .iter()
                .all(|it| !it.discontinuity)
        );
        let periods = studio.store.mpd().periods;
        let signals = periods[2]
            .adaptation_sets
            .iter()
            .flat_map(|it| &it.common.supplemental_properties);
        assert_eq!(
            Vec::from_iter(signals.map(|it| (it.scheme_id_uri.as_str(), it.value.as_deref()))),
            [scheme::PERIOD_CONTINUITY, scheme::PERIOD_CONNECTIVITY].map(|it| (it, Some("p1")))
        );
        studio
            .store
            .mpds
            .iter()
            .for_each(|it| assert_valid_mpd(&it.1));
    }
}

#[test]
fn periods_follow_early_returns_cancellations_and_whatever_keyframes_there_are() {
    let (out, back) = (splice_insert(7, Some(8)), splice_insert(7, None));
    let cancel = section(5, &[0, 0, 0, 7, 0xff], &[]);
    for (gops, splices, starts) in [
        (
            &[60][..],
            vec![(6000, out.clone()), (10_000, back.clone())],
            &[0, 6000, 10_000][..],
        ),
        (
            &[60],
            vec![(6000, out.clone()), (14_000, back)],
            &[0, 6000, 14_000],
        ),
        (&[60], vec![(6000, out.clone()), (6500, cancel)], &[0]),
        // No keyframe at the splice, and one that leaves the encoder's rhythm as it was.
        (&[60], vec![(5300, out.clone())], &[0, 6000, 14_000]),
        (
            &[60, 60, 21, 39, 60],
            vec![(4700, out.clone())],
            &[0, 4700, 14_000],
        ),
    ] {
        let studio = with_video(marking(AdMarkers::Periods), Video::with_gops(gops), 20);
        let studio = with_splices(studio, &splices);
        assert_eq!(period_starts(&studio), starts);
        assert_eq!(studio.store.warnings, [""; 0]);
    }
}

#[test]
fn radio_gets_periods_too_and_a_restart_still_ends_the_break() {
    let config = marking(AdMarkers::Periods);
    let mut radio =
        Studio::new(config.clone()).with("a", Audio(48_000).feed(secs(0), secs(14)).ended());
    radio.run_until(secs(3));
    insert_splice(&mut radio, millis(5300), &splice_insert(7, Some(4)));
    let radio = radio.run();
    radio.assert_lossless(0, "a");
    assert_eq!(period_starts(&radio), [0, 5300, 9300]);

    let mut first = plain(config.clone(), 100);
    first.run_until(secs(3));
    insert_splice(&mut first, secs(6), &splice_insert(7, Some(14)));
    first.run_until(secs(9));
    let second = restarted(config, first.store, 10, 16).run();
    assert_eq!(period_starts(&second), [0, 6000, 20_000]);
    assert_rules_kept(&second.store);
}

#[test]
fn a_section_that_cannot_be_read_gets_a_warning_and_no_marker() {
    let studio = with_splices(
        plain(marking(AdMarkers::Periods), 8),
        &[(5000, vec![0xfc, 1])],
    );
    assert_eq!(
        studio
            .store
            .warned("gets no ad marker: the SCTE-35 section is cut off"),
        1
    );
    assert_eq!(mpd_markers(&studio.store), [[0; 0]]);
}
