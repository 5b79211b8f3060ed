//! Reads a USD by local names alone: real ones ignore the schema's order and namespaces.

use super::{
    Alternative, AppService, BroadcastAppService, DASH_MEDIA_TYPE, DeliveryMethod, InfoBinding,
    MAX_PATTERN_BYTES, MAX_PATTERNS, Service, Usd, Violation,
};
use crate::announce::areas::Areas;
use crate::announce::text::Text;
use crate::xml::{self, Element, Error, Value, Warnings};

impl Usd {
    /// Broken rules are warnings. A service area or group that is no number is an error, because
    /// leaving it out would change where and what the service broadcasts.
    pub fn parse(bytes: &[u8], warnings: &mut Warnings) -> Result<Self, Error> {
        let root = xml::parse(bytes, warnings)?;
        root.expect_root("bundleDescription", "a service description")?;
        let mut services = Vec::new();
        for element in root.children("userServiceDescription") {
            let service = service(element)?;
            for violation in service.violations() {
                warnings.push(element.error(violation));
            }
            services.push(service);
        }
        if services.is_empty() {
            return Err(root.error(Violation::Missing("userServiceDescription")));
        }
        Ok(Self { services })
    }
}

fn service(it: &Element) -> Result<Service, Error> {
    if count_patterns(it)? > MAX_PATTERNS {
        return Err(it.error(format!(
            "more basePatterns than the limit of {MAX_PATTERNS}"
        )));
    }
    let name = |it: &Element| Text {
        lang: it.string("lang"),
        text: it.text(),
    };
    let binding = |it| {
        Ok(InfoBinding {
            areas: areas(it)?,
            radio_frequencies: values(it, "radioFrequency")?,
        })
    };
    let bindings = it
        .children("availabilityInfo")
        .flat_map(|it| it.children("infoBinding"));
    let mut apps: Vec<_> = it
        .children("appService")
        .map(app_service)
        .collect::<Result<_, _>>()?;
    // Later releases allow one for DASH beside one for HLS.
    apps.sort_by_key(|it| !it.mime_type.starts_with(DASH_MEDIA_TYPE));
    Ok(Service {
        id: it.string("serviceId").unwrap_or_default(),
        class: it.string("serviceClass"),
        names: it.children("name").map(name).collect(),
        languages: values(it, "serviceLanguage")?,
        delivery_methods: it
            .children("deliveryMethod")
            .map(delivery_method)
            .collect::<Result<_, _>>()?,
        mpd_uri: it
            .child("mediaPresentationDescription")
            .and_then(|it| it.child("mpdURI"))
            .map(Element::text),
        availability: bindings.map(binding).collect::<Result<_, _>>()?,
        app_service: apps.into_iter().next(),
    })
}

fn count_patterns(it: &Element) -> Result<usize, Error> {
    if it.local() != "basePattern" {
        return it.elements().map(count_patterns).sum();
    }
    if it.text().len() > MAX_PATTERN_BYTES {
        return Err(it.error(format!(
            "a basePattern is longer than the limit of {MAX_PATTERN_BYTES} bytes"
        )));
    }
    Ok(1)
}

fn delivery_method(it: &Element) -> Result<DeliveryMethod, Error> {
    let broadcast = |it| {
        Ok(BroadcastAppService {
            patterns: patterns(it),
            areas: areas(it)?,
        })
    };
    Ok(DeliveryMethod {
        sdp_uri: it.string("sessionDescriptionURI").unwrap_or_default(),
        broadcast: it
            .children("broadcastAppService")
            .map(broadcast)
            .collect::<Result<_, _>>()?,
        // The first form of Release 12 has one element for each Representation.
        unicast: it
            .children("unicastAppService")
            .flat_map(patterns)
            .collect(),
    })
}

fn app_service(it: &Element) -> Result<AppService, Error> {
    let alternative = |it: &Element| {
        Ok(Alternative {
            pattern: it.text(),
            group: it.get("group")?,
        })
    };
    let alternatives = |it| pattern_elements(it).map(alternative).collect();
    Ok(AppService {
        uri: it.string("appServiceDescriptionURI").unwrap_or_default(),
        mime_type: it.string("mimeType").unwrap_or_default(),
        identical: it.children("identicalContent").map(patterns).collect(),
        alternatives: it
            .children("alternativeContent")
            .map(alternatives)
            .collect::<Result<_, _>>()?,
    })
}

/// An empty pattern would match everything.
fn pattern_elements(parent: &Element) -> impl Iterator<Item = &Element> {
    parent
        .children("basePattern")
        .filter(|it| !it.text().is_empty())
}

fn patterns(parent: &Element) -> Vec<String> {
    pattern_elements(parent).map(Element::text).collect()
}

fn areas(parent: &Element) -> Result<Areas, Error> {
    parent
        .children("serviceArea")
        .map(Element::value::<u16>)
        .collect()
}

fn values<T: Value>(parent: &Element, name: &str) -> Result<Vec<T>, Error> {
    parent.children(name).map(Element::value).collect()
}
