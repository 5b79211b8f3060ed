use super::*;
use crate::announce::usd::{
    Alternative, AppService, BroadcastAppService, DeliveryMethod, InfoBinding,
};

/// `bc/V1/` stands for `http://bc.example.com/V1/`.
pub fn url(short: &str) -> Url {
    let (host, path) = short.split_once('/').unwrap();
    format!("http://{host}.example.com/{path}").parse().unwrap()
}

/// Patterns are separated by blanks, and an alternative's group follows a `=`.
pub fn service(
    broadcast: &[(&str, &str)],
    unicast: &str,
    identical: &[&str],
    alternatives: &[&str],
) -> Service {
    let patterns =
        |list: &str| -> Vec<String> { list.split_whitespace().map(|it| url(it).into()).collect() };
    let alternative = |text: &str| {
        let (pattern, group) = text.split_once('=').unwrap_or((text, ""));
        Alternative {
            pattern: url(pattern).into(),
            group: group.parse().ok(),
        }
    };
    let broadcast: Vec<_> = (broadcast.iter())
        .map(|(list, areas)| BroadcastAppService {
            patterns: patterns(list),
            areas: areas.parse().unwrap(),
        })
        .collect();
    Service {
        availability: vec![InfoBinding {
            areas: broadcast.iter().flat_map(|it| it.areas.iter()).collect(),
            radio_frequencies: vec![1],
        }],
        delivery_methods: vec![DeliveryMethod {
            sdp_uri: "session.sdp".into(),
            broadcast,
            unicast: patterns(unicast),
        }],
        app_service: Some(AppService {
            uri: url("www/live.mpd").into(),
            identical: identical.iter().map(|it| patterns(it)).collect(),
            alternatives: alternatives
                .iter()
                .map(|it| it.split(' ').map(alternative).collect())
                .collect(),
            ..AppService::default()
        }),
        ..Service::default()
    }
}

pub fn figure_1() -> Service {
    service(
        &[("bc/V1/", "1")],
        "www/V1/ www/V2/",
        &["bc/V1/ www/V1/"],
        &["bc/V1/ www/V1/ www/V2/ bc/V2/"],
    )
}

pub fn figure_5() -> Service {
    let alternatives = ["www/V1_A1/=0", "www/V1/=1 www/V2/=1", "www/A1/=2 www/A2/=2"];
    service(
        &[("www/V1_A1/", "1")],
        "www/V1/ www/V2/ www/A1/ www/A2/",
        &[],
        &alternatives,
    )
}

fn ways(service: &Service, short: &str, areas: &str) -> Vec<String> {
    let ways = Map::new(service, &url("www/usd.xml")).ways(&url(short), &areas.parse().unwrap());
    let show = |it: Way| {
        let short = it
            .url
            .as_str()
            .replace("http://", "")
            .replace(".example.com", "");
        format!("{} {short} {}", it.transport.name(), it.relation.name())
    };
    ways.into_iter().map(show).collect()
}

#[test]
fn a_url_that_nobody_delivers_is_replaced_section_2_2() {
    let outside = [
        "unicast www/V1/1 alternative",
        "unicast www/V2/1 alternative",
    ];
    assert_eq!(ways(&figure_1(), "bc/V2/1", "9"), outside);
    assert_eq!(
        ways(&figure_1(), "bc/V2/1", "1")[0],
        "broadcast bc/V1/1 alternative"
    );

    // Without the correction, the receiver has nothing to offer.
    let uncorrected = service(
        &[("bc/V1/", "1")],
        "www/V1/ www/V2/",
        &[],
        &["bc/V1/ www/V1/ www/V2/"],
    );
    assert!(ways(&uncorrected, "bc/V2/1", "1").is_empty());
}

#[test]
fn an_identical_copy_is_found_in_both_directions() {
    assert_eq!(
        ways(&figure_1(), "www/V1/1?a=b", "1")[..2],
        [
            "broadcast bc/V1/1?a=b identical",
            "unicast www/V1/1?a=b same"
        ]
    );
    assert_eq!(
        ways(&figure_1(), "bc/V1/1", "9")[0],
        "unicast www/V1/1 identical"
    );
}

#[test]
fn one_service_covers_several_representations_section_2_3() {
    let unicast = "www/V1/ www/V2/ www/V3/ www/A1/ www/A2/ www/A3/";
    let figure_4 = service(&[("www/V1/ www/A1/", "1")], unicast, &[], &[]);
    for name in ["V1", "A1"] {
        let expected = ["broadcast", "unicast"].map(|way| format!("{way} www/{name}/1 same"));
        assert_eq!(ways(&figure_4, &format!("www/{name}/1"), "1"), expected);
    }
    assert_eq!(ways(&figure_4, "www/A3/1", "1"), ["unicast www/A3/1 same"]);
}

#[test]
fn the_areas_to_report_are_those_shared_with_availability_info_section_2_4() {
    let mut service = service(&[("www/V1/", "1,2")], "", &[], &[]);
    service.availability[0].areas = "2,3".parse().unwrap();
    let map = Map::new(&service, &url("www/usd.xml"));
    assert_eq!(
        map.reported_areas(&"1,3,4".parse().unwrap()).to_string(),
        "3"
    );
}

#[test]
fn each_broadcast_service_has_its_own_areas_section_2_5() {
    let service = service(
        &[("www/HD/", "1"), ("www/SD/", "1,2"), ("www/A/", "")],
        "",
        &[],
        &["www/HD/ www/SD/"],
    );
    assert_eq!(
        ways(&service, "www/HD/1", "2,7"),
        ["broadcast www/SD/1 alternative"]
    );
    assert_eq!(ways(&service, "www/HD/1", "").len(), 2);
    assert_eq!(ways(&service, "www/A/1", "2").len(), 1);
    assert!(ways(&service, "www/A/1", "3").is_empty());
}

#[test]
fn group_0_and_the_other_groups_replace_each_other_across_lists_section_2_6() {
    let inside = [
        "broadcast www/V1_A1/1 multiplex",
        "unicast www/A2/1 same",
        "unicast www/A1/1 alternative",
    ];
    assert_eq!(ways(&figure_5(), "www/A2/1", "1"), inside);
    let separate = ["V1", "V2", "A1", "A2"].map(|name| format!("unicast www/{name}/1 separate"));
    assert_eq!(ways(&figure_5(), "www/V1_A1/1", "9"), separate);
}

#[test]
fn the_longest_pattern_wins_but_a_folder_on_unicast_keeps_its_parts() {
    let unslashed = service(&[("www/V1", "")], "www/V10", &[], &[]);
    assert_eq!(
        ways(&unslashed, "www/V10/1", ""),
        ["unicast www/V10/1 same"]
    );
    let nested = service(&[("www/V1/", "")], "www/", &[], &[]);
    assert_eq!(ways(&nested, "www/V1/1", "").len(), 2);
}

#[test]
fn a_relative_pattern_matches_inside_a_url() {
    let mut service = service(&[("www/x", "")], "", &[], &[]);
    service.delivery_methods[0].broadcast[0].patterns = vec!["V1/".into()];
    assert_eq!(
        ways(&service, "cdn/live/V1/1", ""),
        ["broadcast cdn/live/V1/1 same"]
    );
}

#[test]
fn a_pattern_that_names_the_mpd_stands_for_all_its_segments() {
    let mut service = service(&[("www/old.mpd", "2")], "", &[], &[]);
    service.mpd_uri = Some(url("www/old.mpd").into());
    assert_eq!(service.manifest(), service.mpd_uri.as_deref());
    assert_eq!(ways(&service, "www/any", "2"), ["broadcast www/any same"]);
    assert!(ways(&service, "www/any", "3").is_empty());
}
