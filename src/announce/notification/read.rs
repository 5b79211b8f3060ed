//! Reads a notification, in any order of elements and any namespace.

use super::rules::{Refusal, Violation};
use super::{
    AuxDataTrigger, DeliverySession, FilteringData, Link, MAX_BYTES, MAX_ID_BYTES, Media,
    MediaInformation, MediaKind, Notification, PresentationRule, RichMedia, SessionInformation,
    TargetProfile,
};
use crate::announce::text::Text;
use crate::xml;
use crate::xml::{Element, Error, Extensions, Value, Warnings};

impl Notification {
    /// For receivers: only a message that is not XML, or has no id, fails.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        read(bytes, &mut Warnings::default()).map(|(message, _)| message)
    }

    /// Like [`Self::parse`], with all that was passed over and every rule that is broken.
    pub fn parse_with_warnings(bytes: &[u8]) -> Result<(Self, Warnings), Error> {
        let mut warnings = Warnings::default();
        let (message, faults) = read(bytes, &mut warnings)?;
        let broken = message.violations().into_iter().map(Error::unplaced);
        for warning in faults.iter().cloned().chain(broken) {
            warnings.push(warning);
        }
        Ok((message, warnings))
    }

    /// For senders: a bad value or a broken rule fails too.
    pub fn parse_strict(bytes: &[u8]) -> Result<Self, Refusal> {
        let (message, faults) = read(bytes, &mut Warnings::default())?;
        if let Some(fault) = faults.first() {
            return Err(fault.clone().into());
        }
        message.validate()?;
        Ok(message)
    }
}

/// Oddities of the encoding go to `warnings`; the faults of the message itself are returned.
fn read(bytes: &[u8], warnings: &mut Warnings) -> Result<(Notification, Warnings), Error> {
    if bytes.len() > MAX_BYTES {
        return Err(Error::unplaced(Violation::TooLarge));
    }
    let root = xml::parse(bytes, warnings)?;
    root.expect_root("NotificationMessage", "a notification")?;
    let mut faults = Warnings::default();
    let message = message(Fields::new(&root, &mut faults))?;
    Ok((message, faults))
}

/// Takes an element apart and remembers what was asked for, so that the rest can be kept.
struct Fields<'a> {
    element: &'a Element,
    faults: &'a mut Warnings,
    attributes: Vec<&'static str>,
    children: Vec<&'static str>,
}

impl<'a> Fields<'a> {
    fn new(element: &'a Element, faults: &'a mut Warnings) -> Self {
        Self {
            element,
            faults,
            attributes: Vec::new(),
            children: Vec::new(),
        }
    }

    fn optional<T: Value>(&mut self, name: &'static str) -> Option<T> {
        self.attributes.push(name);
        self.faults.tolerate(self.element.get(name))
    }

    fn required<T: Value + Default>(&mut self, name: &'static str) -> T {
        self.attributes.push(name);
        self.faults.tolerate(self.element.require(name))
    }

    /// A private element may share its local name with one of ours.
    fn is_ours(&self, child: &Element) -> bool {
        ["", self.element.namespace()].contains(&child.namespace())
            || child.namespace().starts_with("urn:oma:xml:bcast:")
    }

    fn any_of<T>(&mut self, names: &[&'static str], mut read: impl FnMut(Fields) -> T) -> Vec<T> {
        self.children.extend(names);
        let mut items = Vec::new();
        for child in self.element.elements() {
            if names.contains(&child.local()) && self.is_ours(child) {
                items.push(read(Fields::new(child, self.faults)));
            }
        }
        items
    }

    fn all<T>(&mut self, name: &'static str, read: impl FnMut(Fields) -> T) -> Vec<T> {
        self.any_of(&[name], read)
    }

    fn one<T>(&mut self, name: &'static str, mut read: impl FnMut(Fields) -> T) -> Option<T> {
        let mut found = self
            .all(name, |it| (it.element.position, read(it)))
            .into_iter();
        let first = found.next();
        if let Some((position, _)) = found.next() {
            self.faults
                .push(Error::new(position, Violation::Repeated(name)));
        }
        first.map(|(_, value)| value)
    }

    fn rest(&self) -> Extensions {
        let mut rest = Extensions::of(self.element, &self.attributes, &[]);
        (rest.elements).retain(|it| !(self.children.contains(&it.local()) && self.is_ours(it)));
        rest
    }
}

fn string(it: Fields) -> String {
    it.element.text()
}

fn whole(it: Fields) -> Element {
    it.element.clone()
}

fn text(mut it: Fields) -> Text {
    Text {
        lang: it.optional("lang"),
        text: it.element.text(),
    }
}

fn message(mut it: Fields) -> Result<Notification, Error> {
    if it.element.require::<String>("id")?.len() > MAX_ID_BYTES {
        return Err(it.element.error(Violation::IdTooLong));
    }
    let code = |it: Fields| it.faults.tolerate(it.element.value().map(Some));
    Ok(Notification {
        id: it.required("id"),
        version: it.required("version"),
        notification_type: it.required("notificationType"),
        event_type: it.required("eventType"),
        valid_to: it.optional("validTo"),
        id_refs: it.all("IDRef", string),
        titles: it.all("Title", text),
        descriptions: it.all("Description", text),
        presentation_type: it.one("PresentationType", code).flatten(),
        links: it.all("Extension", |mut it| Link {
            url: it.required("url"),
            descriptions: it.all("Description", text),
            extensions: it.rest(),
        }),
        sessions: it.all("SessionInformation", session),
        media_information: it.one("MediaInformation", |mut it| MediaInformation {
            delivery_session: it.one("DeliverySession", delivery_session),
            media: it.any_of(&MediaKind::ALL.map(MediaKind::element), media),
            extensions: it.rest(),
        }),
        service_guides: it.all("ServiceGuide", whole),
        triggers: it.all("AuxDataTrigger", trigger),
        private_ext: it.one("PrivateExt", whole),
        extensions: it.rest(),
    })
}

fn session(mut it: Fields) -> SessionInformation {
    SessionInformation {
        valid_from: it.optional("validFrom"),
        valid_to: it.optional("validTo"),
        usage_type: it.optional("usageType"),
        delivery_session: it.one("DeliverySession", delivery_session),
        alternative_uris: it.all("AlternativeURI", string),
        extensions: it.rest(),
    }
}

fn delivery_session(mut it: Fields) -> DeliverySession {
    DeliverySession {
        ip_address: it.required("ipAddress"),
        port: it.required("port"),
        source_ip: it.optional("sourceIP"),
        tsi: it.required("transmissionSessionID"),
        content_locations: it.all("ContentLocation", string),
        extensions: it.rest(),
    }
}

fn media(mut it: Fields) -> Media {
    let named = MediaKind::ALL
        .into_iter()
        .find(|kind| kind.element() == it.element.local());
    let kind = named.unwrap_or(MediaKind::Picture);
    let [uri, capitalized] = kind.uri_attributes().map(|name| it.optional(name));
    let mut media = Media {
        kind,
        relative_preference: it.optional("relativePreference"),
        mime_type: it.optional("mimeType"),
        codec: it.optional("codec"),
        uri: uri.or(capitalized),
        alternative_uris: it.all("AlternativeURI", string),
        ..Media::default()
    };
    if kind == MediaKind::RichMedia {
        media.uri = it
            .one("RichMediaURI", string)
            .filter(|it| !it.is_empty())
            .or(media.uri);
        media.rich = RichMedia {
            capabilities: it.one("Capabilities", whole),
            data: it.one("RichMediaData", inline_data).flatten(),
            alternative_texts: it.all("AlternativeText", text),
            alternative_picture: it.one("AlternativePicture", self::media).map(Box::new),
        };
    }
    media.extensions = it.rest();
    media
}

fn inline_data(it: Fields) -> Option<Vec<u8>> {
    let element = it.element;
    let data = match element.string("encoding") {
        _ if element.elements().next().is_some() => Err("must be in CDATA or base64"),
        None => Ok(element.raw_text().into_bytes()),
        Some(name) if name.eq_ignore_ascii_case("base64") => {
            xml::decode_base64(&element.raw_text()).ok_or("is not valid base64")
        }
        Some(_) => Err("can have no encoding but base64"),
    };
    let data = data.map_err(|cause| element.error(format!("RichMediaData {cause}")));
    it.faults.tolerate(data.map(Some))
}

fn trigger(mut it: Fields) -> AuxDataTrigger {
    AuxDataTrigger {
        kind: it.required("type"),
        global_content_ids: it.all("GlobalContentID", string),
        filters: it.all("FilteringData", |mut it| FilteringData {
            location: it.one("Location", string),
            target_profiles: it.all("TargetProfile", target_profile),
            filter_ids: it.any_of(&["FilterID", "FilterIDs"], string),
            extensions: it.rest(),
        }),
        presentation_rule: it.one("PresentationRule", |mut it| PresentationRule {
            rendering_time: it.optional("renderingTime"),
            duration: it.optional("duration"),
            extensions: it.rest(),
        }),
        extensions: it.rest(),
    }
}

fn target_profile(mut it: Fields) -> TargetProfile {
    TargetProfile {
        filter_id: it.optional("filterID"),
        attributes: it.all("Attribute", |mut it| {
            (
                it.required("name"),
                it.optional("value").unwrap_or_default(),
            )
        }),
        filter_rules: it.one("FilterRules", string),
        extensions: it.rest(),
    }
}
