use super::*;
use crate::announce::usd::Service;
use crate::announce::{Announcement, Session};
use crate::media::MediaKind;
use crate::package::Delivery::{self, Both, Broadcast, Unicast};

const NOW: WallTime = WallTime::from_unix(Nanos::from_secs(1_800_000_000));

fn config(public: &str, broadcast: &str, areas: &str) -> Config {
    Config {
        mpd_name: "a b.mpd".into(),
        session: Session::parse(
            b"m=application 5000 FLUTE/UDP 0\nc=IN IP4 233.252.0.1/1\na=flute-tsi:1",
        )
        .unwrap(),
        service_id: None,
        areas: areas.parse().unwrap(),
        radio_frequency: 6300,
        public_url: public.parse().ok(),
        broadcast_url: broadcast.parse().ok(),
    }
}

fn track(id: &str, delivery: Delivery, multiplex: &str, areas: &str) -> Track {
    Track {
        id: id.into(),
        delivery,
        multiplex: Some(multiplex.to_owned()).filter(|it| !it.is_empty()),
        areas: areas.parse().unwrap(),
    }
}

fn file(path: &str) -> File {
    let kind = match path {
        _ if path.ends_with(".mpd") => FileKind::Mpd,
        _ if path.contains("init") => FileKind::Init(MediaKind::Video),
        _ => FileKind::Segment(MediaKind::Video),
    };
    File {
        path: path.into(),
        kind,
    }
}

fn put(path: &str, body: &str) -> Output {
    let body = vec![body.to_owned().into()];
    Output::Put {
        file: file(path),
        body,
        modified: None,
    }
}

/// Each set is its attributes and its ids.
fn mpd(sets: &[(&str, &str)], period: u32) -> Output {
    let representation = |id: &str| {
        format!(
            "<Representation id='{id}'><SegmentTemplate initialization='{id}/init{period}'/></Representation>"
        )
    };
    let set = |(index, (attributes, ids)): (usize, &(&str, &str))| {
        let representations: String = ids.split(' ').map(representation).collect();
        format!("<AdaptationSet id='{index}' {attributes}>{representations}</AdaptationSet>")
    };
    let sets: String = sets.iter().enumerate().map(set).collect();
    put("a b.mpd", &format!("<MPD><Period>{sets}</Period></MPD>"))
}

fn broadcaster(config: Config, tracks: &[Track]) -> Result<Broadcaster, Error> {
    Broadcaster::new(config, tracks, Log::default())
}

#[derive(Debug)]
struct Effects {
    outputs: Vec<Output>,
    transmissions: Vec<Transmission>,
}

impl Broadcaster {
    fn pass(&mut self, outputs: Vec<Output>) -> Result<Effects, Error> {
        let mpd = outputs.iter().find_map(|it| match it {
            Output::Put { body, .. } => Mpd::parse(&body.concat()).ok().map(Box::new),
            _ => None,
        });
        let mut batch = Batch {
            outputs,
            mpd,
            ..Batch::default()
        };
        let transmissions = self.handle(NOW, &mut batch)?;
        Ok(Effects {
            outputs: batch.outputs,
            transmissions,
        })
    }
}

fn stored(effects: &Effects, name: &str) -> Vec<u8> {
    let body = effects.outputs.iter().find_map(|it| match it {
        Output::Put { file, body, .. } if file.path == name => Some(body.concat()),
        _ => None,
    });
    body.unwrap()
}

fn announced(effects: &Effects) -> (Announcement, Service) {
    let announcement =
        Announcement::parse(&stored(effects, BUNDLE_NAME), &mut Default::default()).unwrap();
    let service = announcement.service(None).unwrap().clone();
    (announcement, service)
}

fn sent(effects: &Effects) -> Vec<String> {
    let show = |it: &Transmission| match it {
        Transmission::Once(it) => format!("once {} {}", it.location, it.size()),
        Transmission::Carousel(it) => format!("round {}", it.location),
        Transmission::Withdraw(location) => format!("stop {location}"),
    };
    effects.transmissions.iter().map(show).collect()
}

fn alternatives(service: &Service) -> Vec<String> {
    let show = |it: &usd::Alternative| {
        format!(
            "{}{}",
            it.pattern,
            it.group.map(|it| format!("={it}")).unwrap_or_default()
        )
    };
    let lists = &service.app_service.as_ref().unwrap().alternatives;
    lists
        .iter()
        .map(|it| it.iter().map(show).collect::<Vec<_>>().join(" "))
        .collect()
}

#[test]
fn a_prefix_that_can_be_built_but_is_not_delivered_is_an_alternative_section_2_2() {
    let tracks = [track("V1", Both, "", ""), track("V2", Unicast, "", "")];
    let mut it = broadcaster(config("http://www/", "http://bc/", ""), &tracks).unwrap();
    let effects = it
        .pass(vec![
            put("V1/1", "x"),
            put("V2/1", "x"),
            mpd(&[("", "V1 V2")], 0),
        ])
        .unwrap();
    let (_, service) = announced(&effects);
    assert_eq!(
        service.broadcast().next().unwrap().patterns,
        ["http://bc/V1/"]
    );
    assert_eq!(
        service.delivery_methods[0].unicast,
        ["http://www/V1/", "http://www/V2/"]
    );
    assert_eq!(
        alternatives(&service),
        ["http://www/V1/ http://www/V2/ http://bc/V1/ http://bc/V2/"]
    );
    assert_eq!(
        service.app_service.unwrap().identical,
        [["http://bc/V1/", "http://www/V1/"]]
    );
    let expected = [
        "once http://bc/V1/1 1",
        "round http://www/a%20b.mpd",
        "round http://www/service.multipart",
    ];
    assert_eq!(sent(&effects), expected);
}

#[test]
fn a_segment_of_no_bytes_stays_off_the_air() {
    let tracks = [track("V1", Both, "", "")];
    let mut it = broadcaster(config("http://www/", "http://bc/", ""), &tracks).unwrap();
    let nothing = Output::Put {
        file: file("V1/2"),
        body: Vec::new(),
        modified: None,
    };
    let effects = it.pass(vec![put("V1/1", "x"), nothing]).unwrap();
    assert_eq!(sent(&effects), ["once http://bc/V1/1 1"]);
}

#[test]
fn representations_with_the_same_areas_share_a_service_sections_2_3_and_2_5() {
    let tracks = [
        track("V1", Both, "", ""),
        track("V2", Broadcast, "", "2"),
        track("A1", Both, "", "1,2"),
    ];
    let mut it = broadcaster(config("", "", "1,2"), &tracks).unwrap();
    let (_, service) = announced(
        &it.pass(vec![mpd(&[("", "V1 V2 V3"), ("", "A1")], 0)])
            .unwrap(),
    );
    let show = |it: &usd::BroadcastAppService| format!("{} in {}", it.patterns.join(" "), it.areas);
    assert_eq!(
        service.broadcast().map(show).collect::<Vec<_>>(),
        ["A1/ V1/ in 1,2", "V2/ in 2"]
    );
    assert_eq!(service.delivery_methods[0].unicast, ["V1/", "V3/", "A1/"]);
    assert_eq!(alternatives(&service), ["V1/ V2/ V3/"]);
}

#[test]
fn areas_that_break_a_rule_and_a_broadcast_of_nothing_are_refused() {
    for (delivery, areas, cause) in [
        (Both, "1,2,3", "subset"),
        (Both, "1", "union"),
        (Unicast, "", "no pad"),
    ] {
        let result = broadcaster(config("", "", "1,2"), &[track("V1", delivery, "", areas)]);
        let result = result.and_then(|mut it| it.pass(vec![mpd(&[("", "V1")], 0)]));
        let error = result.unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_multiplex_goes_on_the_air_in_place_of_its_members_section_2_6() {
    for delivery in [Broadcast, Unicast] {
        let tracks = ["V1", "A1"].map(|id| track(id, delivery, "V1_A1", ""));
        let mut it = broadcaster(config("", "", "1"), &tracks).unwrap();
        let sets = [
            ("group='1'", "V1 V2"),
            ("group='2'", "A1 A2"),
            ("group='0'", "V1_A1"),
        ];
        let effects = it
            .pass(vec![put("V1/1", "x"), put("V1_A1/1", "xy"), mpd(&sets, 0)])
            .unwrap();
        let (_, service) = announced(&effects);
        assert_eq!(service.broadcast().next().unwrap().patterns, ["V1_A1/"]);
        assert_eq!(
            service.delivery_methods[0].unicast,
            ["V1/", "V2/", "A1/", "A2/"]
        );
        assert_eq!(
            alternatives(&service),
            ["V1/=1 V2/=1", "A1/=2 A2/=2", "V1_A1/=0"]
        );
        assert_eq!(sent(&effects)[0], "once file:///V1_A1/1 2");
    }
}

#[test]
fn chunks_go_out_as_one_object() {
    let mut it = broadcaster(config("", "", ""), &[track("V", Both, "", "")]).unwrap();
    let chunk = |last| Output::Append {
        file: file("V/1"),
        body: vec!["abc".into()],
        last,
    };
    assert!(
        it.pass(vec![chunk(false)])
            .unwrap()
            .transmissions
            .is_empty()
    );
    let effects = it.pass(vec![chunk(true)]).unwrap();
    assert_eq!(
        (sent(&effects), effects.outputs),
        (vec!["once file:///V/1 6".to_owned()], vec![chunk(true)])
    );
}

#[test]
fn the_announcement_follows_the_mpd_and_changes_only_with_the_service() {
    let mut it = broadcaster(config("", "", ""), &[track("V", Both, "", "")]).unwrap();
    let first = it
        .pass(vec![put("V/init0", "i"), mpd(&[("", "V")], 0)])
        .unwrap();
    assert_eq!(first.outputs[1], mpd(&[("", "V")], 0));
    assert_eq!(
        it.pass(vec![mpd(&[("", "V")], 0)]).unwrap().outputs.len(),
        1
    );

    let next = it
        .pass(vec![put("V/init1", "j"), mpd(&[("", "V")], 1)])
        .unwrap();
    assert!(sent(&next).contains(&"stop file:///V/init0".to_owned()));
    let (announcement, _) = announced(&next);
    assert_eq!(announcement.version, announced(&first).0.version + 1);
    assert_eq!(announcement.bundle.part("V/init1").unwrap().body, "j");
    assert_eq!(
        announcement.session(SDP_NAME).unwrap().unwrap(),
        config("", "", "").session
    );
}
