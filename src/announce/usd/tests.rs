use proptest::collection::vec;
use proptest::option::of;
use proptest::prelude::*;

use super::*;
use crate::xml::{Error, Warnings};

fn read(content: &str) -> Result<(Service, Warnings), Error> {
    let text = format!(
        "<bundleDescription><schemaVersion>1</schemaVersion>\
        <userServiceDescription serviceId='urn:a'>{content}</userServiceDescription></bundleDescription>"
    );
    let mut warnings = Warnings::default();
    Ok((
        Usd::parse(text.as_bytes(), &mut warnings)?
            .services
            .remove(0),
        warnings,
    ))
}

fn with_areas(available: &str, broadcast: &[&str]) -> Usd {
    let service = |areas: &&str| BroadcastAppService {
        patterns: vec!["V1/".into()],
        areas: areas.parse().unwrap(),
    };
    let service = Service {
        id: "urn:a".into(),
        delivery_methods: vec![DeliveryMethod {
            sdp_uri: "a.sdp".into(),
            broadcast: broadcast.iter().map(service).collect(),
            unicast: Vec::new(),
        }],
        availability: vec![InfoBinding {
            areas: available.parse().unwrap(),
            radio_frequencies: vec![1],
        }],
        ..Service::default()
    };
    Usd {
        services: vec![service],
    }
}

#[test]
fn broadcast_areas_must_be_subsets_whose_union_is_the_available_areas_section_2_5() {
    assert!(with_areas("1,2,3", &["1,2", "2,3"]).to_xml().is_ok());
    assert!(with_areas("1,2,3", &["1", ""]).to_xml().is_ok());
    let error = with_areas("1,2", &["1,2", "2,7,8"])
        .to_xml()
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("subset") && error.contains("V1/ is broadcast in 7,8"),
        "{error}"
    );
    let error = with_areas("1,2,3", &["1", "2"])
        .to_xml()
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("union") && error.ends_with("nothing is broadcast in 3"),
        "{error}"
    );
}

#[test]
fn one_element_per_representation_is_written_back_with_one_unicast_service_section_2_3() {
    let each = |name: &str| {
        format!("<unicastAppService><basePattern>{name}/</basePattern></unicastAppService>")
    };
    let elements = ["V1", "V2", "V3", "A1", "A2", "A3"].map(each).concat();
    let (service, _) = read(&format!(
        "<deliveryMethod sessionDescriptionURI='s'>{elements}</deliveryMethod>"
    ))
    .unwrap();
    let written = Usd {
        services: vec![service],
    }
    .to_xml()
    .unwrap();
    assert_eq!(written.matches("<r12:unicastAppService>").count(), 1);
    assert_eq!(written.matches("<r12:basePattern>").count(), 6);
}

#[test]
fn disorder_blanks_and_omissions_of_real_descriptions_are_taken() {
    let (service, warnings) = read(
        "<appService appServiceDescriptionURI='a.m3u8' mimeType='application/vnd.apple.mpegurl'/>\
        <appService appServiceDescriptionURI=' a.mpd\n' mimeType='application/dash+xml;profiles=urn:p'>\
        <alternativeContent><basePattern>\n V1/ </basePattern></alternativeContent></appService>\
        <availabilityInfo><infoBinding><serviceArea> 2 </serviceArea></infoBinding></availabilityInfo>\
        <deliveryMethod sessionDescriptionURI='s'><serviceArea>9</serviceArea></deliveryMethod>",
    )
    .unwrap();
    assert_eq!(service.manifest(), Some("a.mpd"));
    assert_eq!(service.available_areas().to_string(), "2");
    assert_eq!(
        service.app_service.unwrap().alternatives[0][0].pattern,
        "V1/"
    );
    assert_eq!(warnings.len(), 1);
    assert!(warnings[0].cause.contains("radioFrequency"));
}

#[test]
fn a_bad_area_and_too_many_patterns_are_errors() {
    let inside = |content: &str| {
        read(&format!(
            "<deliveryMethod><broadcastAppService>{content}</broadcastAppService></deliveryMethod>"
        ))
    };
    let error = inside("\n<serviceArea>65536</serviceArea>").unwrap_err();
    assert!(
        error
            .to_string()
            .starts_with("line 2, column 1: serviceArea: \"65536\"")
    );
    let error = inside(&"<basePattern>a</basePattern>".repeat(MAX_PATTERNS + 1)).unwrap_err();
    assert!(error.cause.contains("limit"));
}

const TEXT: &str = "[a-zé/:<&\"]{1,8}";

prop_compose! {
    fn service()(
        (id, class, name, mpd_uri) in (TEXT, of(TEXT), TEXT, of(TEXT)),
        broadcast in vec((vec(TEXT, 1..3), vec(any::<u16>(), 0..3)), 1..3),
        unicast in vec(TEXT, 0..3),
        identical in vec(vec(TEXT, 2..4), 0..2),
        alternatives in vec(vec((TEXT, of(0..3u32)), 1..3), 0..3),
    ) -> Service {
        let areas = broadcast.iter().flat_map(|it| it.1.clone()).collect();
        let broadcast = broadcast.into_iter().map(|(patterns, areas)| BroadcastAppService { patterns, areas: Areas::from_iter(areas) });
        let alternative = |(pattern, group)| Alternative { pattern, group };
        Service {
            names: vec![Text { lang: Some("en".into()), text: name }],
            languages: vec!["en".into()],
            delivery_methods: vec![DeliveryMethod { sdp_uri: id.clone(), broadcast: broadcast.collect(), unicast }],
            availability: vec![InfoBinding { areas, radio_frequencies: vec![6300] }],
            app_service: Some(AppService {
                uri: id.clone(),
                mime_type: DASH_MEDIA_TYPE.into(),
                identical,
                alternatives: alternatives.into_iter().map(|it| it.into_iter().map(alternative).collect()).collect(),
            }),
            id,
            class,
            mpd_uri,
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn what_is_written_is_read_back(services in vec(service(), 1..3)) {
        let usd = Usd { services };
        let mut warnings = Warnings::default();
        prop_assert_eq!(Usd::parse(usd.to_xml().unwrap().as_bytes(), &mut warnings).unwrap(), usd);
        prop_assert!(warnings.is_empty());
    }
}
