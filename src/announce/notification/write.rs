//! Writes a notification, in the order of the specification's table.

use super::rules::Violation;
use super::{
    AuxDataTrigger, DeliverySession, Link, MAX_BYTES, Media, MediaInformation, MediaKind,
    NAMESPACE, Notification, SessionInformation, TargetProfile,
};
use crate::announce::text::Text;
use crate::xml;
use crate::xml::{Element, XML_NAMESPACE};

impl Notification {
    /// The document, or the rule that the message breaks.
    pub fn to_xml(&self) -> Result<String, Violation> {
        self.validate()?;
        let document = oma("NotificationMessage")
            .with("id", &self.id)
            .with("version", self.version)
            .with("notificationType", self.notification_type)
            .with("eventType", self.event_type)
            .with_some("validTo", self.valid_to)
            .with_children(values("IDRef", &self.id_refs))
            .with_children(texts("Title", &self.titles))
            .with_children(texts("Description", &self.descriptions))
            .with_children(values("PresentationType", self.presentation_type))
            .with_children(self.links.iter().map(link))
            .with_children(self.sessions.iter().map(session))
            .with_children(self.media_information.as_ref().map(media_information))
            .with_children(self.service_guides.iter().map(adopted))
            .with_children(self.triggers.iter().map(trigger))
            .with_children(self.private_ext.as_ref().map(adopted))
            .with_extensions(&self.extensions)
            .to_document();
        if document.len() > MAX_BYTES {
            return Err(Violation::TooLarge);
        }
        // Writing moves every namespace to the root and replaces illegal characters, so a message
        // that was within the reader's limits may now pass one.
        crate::xml::parse(document.as_bytes(), &mut Default::default())
            .map_err(|error| Violation::Unreadable(error.cause))?;
        Ok(document)
    }
}

fn oma(name: &str) -> Element {
    Element::new(NAMESPACE, name)
}

/// An element that was kept whole, moved from whichever version it was read in to ours.
fn adopted(element: &Element) -> Element {
    Element {
        name: oma(element.local()).name,
        ..element.clone()
    }
}

fn values(
    name: &str,
    values: impl IntoIterator<Item = impl ToString>,
) -> impl Iterator<Item = Element> {
    values
        .into_iter()
        .map(move |value| oma(name).with_text(value))
}

fn texts(name: &str, texts: &[Text]) -> impl Iterator<Item = Element> {
    texts.iter().map(move |it| {
        oma(name)
            .with_in(XML_NAMESPACE, "xml:lang", it.lang.as_ref())
            .with_text(&it.text)
    })
}

fn link(it: &Link) -> Element {
    oma("Extension")
        .with("url", &it.url)
        .with_children(texts("Description", &it.descriptions))
        .with_extensions(&it.extensions)
}

fn session(it: &SessionInformation) -> Element {
    oma("SessionInformation")
        .with_some("validFrom", it.valid_from)
        .with_some("validTo", it.valid_to)
        .with_some("usageType", it.usage_type)
        .with_children(it.delivery_session.as_ref().map(delivery_session))
        .with_children(values("AlternativeURI", &it.alternative_uris))
        .with_extensions(&it.extensions)
}

fn delivery_session(it: &DeliverySession) -> Element {
    oma("DeliverySession")
        .with("ipAddress", &it.ip_address)
        .with("port", it.port)
        .with_some("sourceIP", it.source_ip.as_ref())
        .with("transmissionSessionID", it.tsi)
        .with_children(values("ContentLocation", &it.content_locations))
        .with_extensions(&it.extensions)
}

fn media_information(it: &MediaInformation) -> Element {
    let mut ordered: Vec<_> = it.media.iter().collect();
    ordered.sort_by_key(|it| it.kind);
    oma("MediaInformation")
        .with_children(it.delivery_session.as_ref().map(delivery_session))
        .with_children(ordered.into_iter().map(|it| media(it.kind.element(), it)))
        .with_extensions(&it.extensions)
}

fn media(name: &str, it: &Media) -> Element {
    let element = oma(name)
        .with_some("relativePreference", it.relative_preference)
        .with_some("mimeType", it.mime_type.as_ref())
        .with_some("codec", it.codec.as_ref());
    let rich = &it.rich;
    let element = match it.kind {
        MediaKind::RichMedia => element
            .with_children(rich.capabilities.as_ref().map(adopted))
            .with_children(rich.data.as_ref().map(|data| {
                oma("RichMediaData")
                    .with("encoding", "base64")
                    .with_text(xml::encode_base64(data))
            }))
            .with_children(values("RichMediaURI", &it.uri))
            .with_children(texts("AlternativeText", &rich.alternative_texts))
            .with_children(
                rich.alternative_picture
                    .as_ref()
                    .map(|it| media("AlternativePicture", it)),
            ),
        kind => element.with_some(kind.uri_attributes()[0], it.uri.as_ref()),
    };
    element
        .with_children(values("AlternativeURI", &it.alternative_uris))
        .with_extensions(&it.extensions)
}

fn trigger(it: &AuxDataTrigger) -> Element {
    oma("AuxDataTrigger")
        .with("type", it.kind)
        .with_children(values("GlobalContentID", &it.global_content_ids))
        .with_children(it.filters.iter().map(|it| {
            oma("FilteringData")
                .with_children(values("Location", &it.location))
                .with_children(it.target_profiles.iter().map(target_profile))
                .with_children(values("FilterID", &it.filter_ids))
                .with_extensions(&it.extensions)
        }))
        .with_children(it.presentation_rule.as_ref().map(|it| {
            oma("PresentationRule")
                .with_some("renderingTime", it.rendering_time)
                .with_some("duration", it.duration)
                .with_extensions(&it.extensions)
        }))
        .with_extensions(&it.extensions)
}

fn target_profile(it: &TargetProfile) -> Element {
    let attribute =
        |(name, value): &(String, String)| oma("Attribute").with("name", name).with("value", value);
    oma("TargetProfile")
        .with_some("filterID", it.filter_id.as_ref())
        .with_children(it.attributes.iter().map(attribute))
        .with_children(values("FilterRules", &it.filter_rules))
        .with_extensions(&it.extensions)
}
