//! Writes a Release 12 USD. Some receivers compare prefixed names, so the prefixes are fixed.

use super::{Alternative, AppService, DeliveryMethod, Service, Usd, Violation};
use crate::announce::text::Text;
use crate::xml::Element;

const BASE: &str = "urn:3GPP:metadata:2005:MBMS:userServiceDescription";
const R7: &str = "urn:3GPP:metadata:2007:MBMS:userServiceDescription";
const R9: &str = "urn:3GPP:metadata:2009:MBMS:userServiceDescription";
const R12: &str = "urn:3GPP:metadata:2013:MBMS:userServiceDescription";
const SV: &str = "urn:3gpp:metadata:2009:MBMS:schemaVersion";
const SCHEMA_VERSION: u32 = 2;

impl Usd {
    /// The document, or the first rule that the description breaks.
    pub fn to_xml(&self) -> Result<String, Violation> {
        if let Some(violation) = self.violations().into_iter().next() {
            return Err(violation);
        }
        Ok(element("bundleDescription")
            .with_children(self.services.iter().map(service))
            .with_child(element("sv:schemaVersion").with_text(SCHEMA_VERSION))
            .to_document())
    }
}

fn element(name: &str) -> Element {
    let namespace = match name.split_once(':') {
        Some(("r9", _)) => R9,
        Some(("r12", _)) => R12,
        Some(("sv", _)) => SV,
        _ => BASE,
    };
    Element::new(namespace, name)
}

fn values(
    name: &str,
    values: impl IntoIterator<Item = impl ToString>,
) -> impl Iterator<Item = Element> {
    values
        .into_iter()
        .map(move |value| element(name).with_text(value))
}

/// Closes the additions of one release.
fn delimiter() -> Element {
    element("sv:delimiter").with_text(0)
}

fn patterns(name: &str, patterns: &[String]) -> Element {
    element(name).with_children(values("r12:basePattern", patterns))
}

fn service(it: &Service) -> Element {
    let name = |it: &Text| {
        element("name")
            .with_some("lang", it.lang.as_ref())
            .with_text(&it.text)
    };
    let bindings = it.availability.iter().map(|it| {
        element("r9:infoBinding")
            .with_children(values("r9:serviceArea", it.areas.iter()))
            .with_children(values("r9:radioFrequency", &it.radio_frequencies))
    });
    let availability = element("r9:availabilityInfo").with_children(bindings);
    element("userServiceDescription")
        .with("serviceId", &it.id)
        .with_in(R7, "r7:serviceClass", it.class.as_ref())
        .with_children(it.names.iter().map(name))
        .with_children(values("serviceLanguage", &it.languages))
        .with_children(it.delivery_methods.iter().map(delivery_method))
        .with_children(it.mpd_uri.as_ref().map(|uri| {
            element("r9:mediaPresentationDescription").with_children(values("r9:mpdURI", [uri]))
        }))
        .with_children((!it.availability.is_empty()).then_some(availability))
        .with_child(delimiter())
        .with_children(it.app_service.as_ref().map(app_service))
        .with_child(delimiter())
}

fn delivery_method(it: &DeliveryMethod) -> Element {
    element("deliveryMethod")
        .with("sessionDescriptionURI", &it.sdp_uri)
        .with_child(delimiter())
        .with_children(it.broadcast.iter().map(|it| {
            patterns("r12:broadcastAppService", &it.patterns)
                .with_children(values("r12:serviceArea", it.areas.iter()))
        }))
        .with_children(
            (!it.unicast.is_empty()).then(|| patterns("r12:unicastAppService", &it.unicast)),
        )
        .with_child(delimiter())
}

fn app_service(it: &AppService) -> Element {
    let alternative = |it: &Alternative| {
        element("r12:basePattern")
            .with_some("group", it.group)
            .with_text(&it.pattern)
    };
    element("r12:appService")
        .with("appServiceDescriptionURI", &it.uri)
        .with("mimeType", &it.mime_type)
        .with_children(
            it.identical
                .iter()
                .map(|it| patterns("r12:identicalContent", it)),
        )
        .with_children(
            it.alternatives.iter().map(|it| {
                element("r12:alternativeContent").with_children(it.iter().map(alternative))
            }),
        )
}
