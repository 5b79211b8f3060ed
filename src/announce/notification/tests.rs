use proptest::prelude::*;

use super::*;
use crate::time::Nanos;
use crate::xml;

const EVERYTHING: &str = include_str!("../../../tests/data/everything-notification.xml");

fn document(content: &str) -> Vec<u8> {
    let attributes = "id='urn:a' version='1' notificationType='0' eventType='200'";
    format!("<NotificationMessage {attributes}>{content}</NotificationMessage>").into()
}

#[test]
fn the_whole_tree_and_its_extensions_are_written_back() {
    let message = Notification::parse_strict(EVERYTHING.as_bytes()).unwrap();
    assert_eq!(message.titles.len(), 2);
    assert_eq!(message.extensions.elements.len(), 1);
    let rich = &message.media()[3];
    assert_eq!(rich.media_type().unwrap(), "image/svg+xml");
    assert_eq!(rich.rich.data.as_deref(), Some(&b"<svg/>"[..]));
    let tree = xml::parse(EVERYTHING.as_bytes(), &mut Default::default()).unwrap();
    assert_eq!(message.to_xml().unwrap(), tree.to_document());
}

#[test]
fn each_broken_rule_is_named_to_a_sender_and_only_a_warning_to_a_receiver() {
    let media = |content| format!("<MediaInformation>{content}</MediaInformation>");
    let download = |content| {
        format!(
            "<AuxDataTrigger type='0'><GlobalContentID>c</GlobalContentID>{content}</AuxDataTrigger>"
        )
    };
    let session = "<SessionInformation/>";
    for (content, cause) in [
        (media("<Picture relativePreference='1'/><Video/>"), "but Video has none"),
        (media("<Picture relativePreference='2'/><Audio relativePreference='2'/>"), "Picture and Audio both have 2"),
        (media("<Video relativePreference='1'/><Video relativePreference='2'/>"), "at most one Video"),
        (media("<Video relativePreference='high'/>"), "Video@relativePreference"),
        (media("<RichMedia><RichMediaURI>u</RichMediaURI></RichMedia>"), "Capabilities"),
        (media("<RichMedia><Capabilities/></RichMedia>"), "RichMediaData or RichMediaURI"),
        (media("<RichMedia><RichMediaData encoding='base64'>?</RichMediaData></RichMedia>"), "not valid base64"),
        (media("") + &media(""), "at most one MediaInformation"),
        ("<Description xml:lang='en'/><Description xml:lang='EN'/>".into(), "per language"),
        ("<PresentationType>256</PresentationType>".into(), "0 to 255"),
        ("<Extension/>".into(), "Extension@url"),
        (download("") + "<IDRef>s</IDRef>", "forbids IDRef"),
        ("<AuxDataTrigger type='0'/>".into(), "GlobalContentID in a download trigger"),
        ("<AuxDataTrigger type='1'/>".into(), "IDRef with an insertion trigger"),
        (download("").replace("'0'", "'1'") + "<IDRef>s</IDRef>", "forbids GlobalContentID"),
        (download("") + session + session, "GlobalContentID and SessionInformation pair"),
        (download("<FilteringData><TargetProfile/><TargetProfile/></FilteringData>") + session, "TargetProfile and SessionInformation pair"),
        (download("<FilteringData><Location>l</Location><FilterID>f</FilterID></FilteringData>"), "only one of"),
        (
            "<SessionInformation><DeliverySession ipAddress='a' port='1' transmissionSessionID='1'>\
            <ContentLocation>c</ContentLocation></DeliverySession><AlternativeURI>a</AlternativeURI>\
            <AlternativeURI>b</AlternativeURI></SessionInformation>".into(),
            "there are 1 and 2",
        ),
    ] {
        let refusal = Notification::parse_strict(&document(&content)).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
        let (_, warnings) = Notification::parse_with_warnings(&document(&content)).unwrap();
        assert_eq!(warnings[0].to_string(), refusal);
    }
}

#[test]
fn what_the_specification_leaves_open_is_accepted() {
    let content = "<AuxDataTrigger type='130'><FilteringData><FilterIDs>f</FilterIDs></FilteringData></AuxDataTrigger>\
        <MediaInformation><Audio AudioURI='a'/></MediaInformation><Title>last</Title>";
    let message = Notification::parse_strict(&document(content)).unwrap();
    let written = message.to_xml().unwrap();
    assert!(written.contains("audioURI=\"a\"") && written.contains("<FilterID>f<"));

    let older = EVERYTHING.replace("message:1.1", "message:1.0");
    assert_eq!(
        Notification::parse_strict(older.as_bytes())
            .unwrap()
            .media()
            .len(),
        4
    );
}

#[test]
fn inline_data_may_be_cdata() {
    let content = "<MediaInformation><RichMedia><Capabilities/>\
        <RichMediaData><![CDATA[<svg>&</svg>]]></RichMediaData></RichMedia></MediaInformation>";
    let message = Notification::parse_strict(&document(content)).unwrap();
    assert_eq!(
        message.media()[0].rich.data.as_deref(),
        Some(&b"<svg>&</svg>"[..])
    );
}

#[test]
fn a_message_without_an_id_or_past_a_limit_is_unreadable() {
    let long_id = format!(
        "<NotificationMessage id='{}'/>",
        "i".repeat(MAX_ID_BYTES + 1)
    );
    for (text, cause) in [
        (b"<NotificationMessage/>".to_vec(), "@id is missing"),
        (long_id.into(), "limit"),
        (document(&" ".repeat(MAX_BYTES)), "limit"),
    ] {
        assert!(
            Notification::parse(&text)
                .unwrap_err()
                .cause
                .contains(cause)
        );
    }
}

#[test]
fn expiry_is_right_across_the_ntp_wrap_of_2036() {
    let wrap = WallTime::parse("2036-02-07T06:28:16Z").unwrap();
    let message = Notification {
        valid_to: Some(10),
        ..Notification::default()
    };
    assert!(!message.is_expired(wrap - Nanos::SECOND));
    assert!(message.is_expired(wrap + Nanos::from_secs(10)));
}

proptest! {
    #[test]
    fn a_message_is_written_exactly_when_its_preferences_differ_and_then_reads_back(
        preferences in prop::array::uniform4(prop::option::weighted(0.9, 0..8u32)),
        text in "[a-z<&]([a-zé <>&\"'\\]\n]{0,12}[a-z])?",
        data: Vec<u8>,
        (version, valid_to, event_type) in any::<(u32, Option<u32>, u8)>(),
    ) {
        let mut message = Notification::parse(EVERYTHING.as_bytes()).unwrap();
        (message.version, message.valid_to, message.event_type) = (version, valid_to, event_type);
        message.id = text.clone();
        message.titles[0].text = text;
        let media = &mut message.media_information.as_mut().unwrap().media;
        media[3].rich.data = Some(data);
        for (media, preference) in media.iter_mut().zip(preferences) {
            media.relative_preference = preference;
        }
        let distinct: std::collections::HashSet<_> = preferences.into_iter().flatten().collect();
        match message.to_xml() {
            Ok(written) => {
                prop_assert_eq!(distinct.len(), 4);
                prop_assert_eq!(Notification::parse_strict(written.as_bytes()).unwrap(), message);
            }
            Err(_) => prop_assert!(distinct.len() < 4),
        }
    }
}

#[test]
fn a_message_that_receivers_would_refuse_is_not_written() {
    let many: String = (0..200)
        .map(|n| format!("<p:a xmlns:p='urn:{n}'/>"))
        .collect();
    let growing = format!("<p:a xmlns:p='{}'/>", "\u{3}".repeat(100));
    for extensions in [many, growing] {
        let text = format!(
            "<NotificationMessage id='urn:a' version='1' notificationType='0' eventType='1'><PrivateExt>{extensions}</PrivateExt></NotificationMessage>"
        );
        let refusal = Notification::parse(text.as_bytes())
            .unwrap()
            .to_xml()
            .unwrap_err();
        assert!(matches!(refusal, Violation::Unreadable(_)), "{refusal}");
    }
}
