//! The readers and writers of documents, against other people's files and the standards' schemas.

use std::fs;
use std::path::PathBuf;

use gstlivedash::announce::{Announcement, Usd, locate};
use gstlivedash::mpd::{Mpd, Presentation};
use gstlivedash::play::mbms::{Map, Transport};
use gstlivedash::xml::Warnings;
use url::Url;

use crate::support::schema::{assert_valid_mpd, assert_valid_usd};
use crate::support::{corpus, files_in, repository};

fn base() -> Url {
    "http://tv.example/live/a".parse().unwrap()
}

fn corpus_mpds() -> Vec<PathBuf> {
    let Some(root) = corpus("mpds") else {
        return Vec::new();
    };
    let names = files_in(&root).into_iter().filter(|it| it.contains(".mpd"));
    let paths: Vec<_> = names.map(|it| root.join(it)).collect();
    assert!(paths.len() > 100);
    paths
}

fn announcement(name: &str) -> Option<(Announcement, Warnings)> {
    let mut warnings = Warnings::default();
    let bytes = fs::read(corpus(name)?).unwrap();
    Some((
        Announcement::parse(&bytes, &mut warnings).unwrap(),
        warnings,
    ))
}

#[test]
fn an_mpd_with_every_field_is_schema_valid() {
    let text = fs::read(repository().join("tests/data/everything.mpd")).unwrap();
    assert_valid_mpd(Mpd::parse(&text).unwrap().to_xml());
}

#[test]
fn every_mpd_of_the_corpus_is_read_and_addressed_and_survives_writing() {
    let mut faults = Vec::new();
    for path in corpus_mpds() {
        let name = path.file_name().unwrap().display();
        let mpd = Mpd::parse(&fs::read(&path).unwrap()).unwrap_or_else(|it| panic!("{name}: {it}"));
        assert!(
            Mpd::parse(mpd.to_xml().as_bytes()).unwrap() == mpd,
            "{name}"
        );
        let presentation = Presentation::new(mpd.clone(), base());
        for (p, period) in mpd.periods.iter().enumerate() {
            for (s, set) in period.adaptation_sets.iter().enumerate() {
                for r in 0..set.representations.len() {
                    let first = presentation.addressing(p, s, r).and_then(|it| {
                        it.init(0)?;
                        it.first().map(|first| it.media(&first, 0)).transpose()
                    });
                    match first {
                        Ok(Some(_)) => {}
                        Ok(None) => faults.push(format!("{name}: no segment")),
                        Err(error) => faults.push(format!("{name}: {error}")),
                    }
                }
            }
        }
    }
    faults.dedup();
    // These are trimmed on purpose: they name no media, no durations, or Periods of no length.
    let expected = [
        "test_attribute_namespaces.mpd: the Representation has no SegmentTemplate, SegmentList or BaseURL",
        "test_baseurl_urljoin.mpd: no segment",
        "test_dynamic_segment_list_no_duration.mpd: the Representation has no segment duration or SegmentTimeline",
        "test_period_selection.mpd: no segment",
    ];
    assert!(faults.is_empty() || faults == expected, "{faults:#?}");
}

#[test]
fn an_mpd_that_is_not_well_formed_is_refused_with_its_line() {
    if let Some(path) = corpus("streams/testpic_2s/Manifest.mpd") {
        let error = Mpd::parse(&fs::read(path).unwrap()).unwrap_err();
        assert_eq!(error.position.line, 2, "{error}");
    }
}

#[test]
fn the_usd_for_figure_5_is_read_and_written_back_valid() {
    let Some((read, warnings)) = announcement("mbms/usd-group-example.xml") else {
        return;
    };
    assert_eq!(*warnings, []);
    let written = read.usd.to_xml().unwrap();
    assert_valid_usd(&written);
    assert_eq!(
        Usd::parse(written.as_bytes(), &mut Warnings::default()).unwrap(),
        read.usd
    );

    let map = Map::new(read.service(None).unwrap(), &base());
    let best = |areas: &str| {
        map.ways(
            &base().join("V2/seg-1.mp4").unwrap(),
            &areas.parse().unwrap(),
        )
        .remove(0)
    };
    assert_eq!(best("102").url.path(), "/live/V1_A1/seg-1.mp4");
    assert_eq!(best("103").transport, Transport::Unicast);
}

#[test]
fn the_dash_bundle_of_a_broadcast_core_leads_to_its_session_and_init_segments() {
    let Some((read, _)) = announcement("mbms/bootstrap.multipart.legacy.dash") else {
        return;
    };
    assert_eq!((read.bundle.parts.len(), read.version), (7, 1));
    let service = read.service(None).unwrap();
    let session = read
        .session(&service.delivery_methods[0].sdp_uri)
        .unwrap()
        .unwrap();
    assert_eq!(
        (session.destination.to_string().as_str(), session.tsi),
        ("238.1.1.111:40101", 0)
    );

    let name = service.manifest().unwrap();
    let mpd = Mpd::parse(&read.bundle.part(name).unwrap().body).unwrap();
    let video = Presentation::new(mpd, locate(&base(), name).unwrap())
        .addressing(0, 0, 0)
        .unwrap();
    let init = video.init(0).unwrap().unwrap().url;
    let mut parts = read.bundle.parts.iter();
    let part = parts
        .find(|it| locate(&base(), &it.location).as_ref() == Some(&init))
        .unwrap();
    assert_eq!(&part.body[4..8], b"ftyp");
    let segment = video.media(&video.first().unwrap(), 0).unwrap().url;
    let ways = Map::new(service, &base()).ways(&segment, &"2".parse().unwrap());
    assert_eq!(ways[0].transport, Transport::Broadcast);
}

#[test]
fn the_hls_bundle_of_a_broadcast_core_is_read_but_offers_no_dash() {
    let Some((read, _)) = announcement("mbms/bootstrap.multipart.seamlessswitching.hls") else {
        return;
    };
    assert!(read.service(None).is_none());
    let playlist = "http://localhost:3333/watchfolder/hls/stream_0.m3u8"
        .parse()
        .unwrap();
    let ways = Map::new(&read.usd.services[0], &base()).ways(&playlist, &Default::default());
    assert_eq!(
        (ways[0].transport.name(), ways[0].relation.name()),
        ("broadcast", "identical")
    );
}
