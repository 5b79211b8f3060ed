//! A USD or a service announcement, and the way that it sends a URL.

use gstlivedash::announce::bundle::Part;
use gstlivedash::announce::usd::{Alternative, DeliveryMethod, Service};
use gstlivedash::announce::{Announcement, Areas};
use gstlivedash::play::mbms::Map;
use gstlivedash::xml::Warnings;
use url::Url;

use crate::notification::texts;
use crate::report::Record;
use crate::{Context, Result};

/// `url` is what a receiver in `areas` wants. With no areas, it does not know where it is.
pub fn explain(data: &[u8], url: Option<&Url>, areas: &Areas, context: &Context) -> Result<Record> {
    let mut warnings = Warnings::default();
    let announcement = Announcement::parse(data, &mut warnings)?;
    let parts = &announcement.bundle.parts;
    let services = announcement.usd.services.iter().map(|it| {
        let map = Map::new(it, &context.url);
        let receiver = Record::new()
            .with("on_air", map.is_on_air(areas))
            .with_list("areas_to_report", map.reported_areas(areas).iter());
        service(it, &announcement)
            .with("receiver", (!areas.is_empty()).then_some(receiver))
            .with("route", url.map(|url| route(&map, url, areas)))
    });
    Ok(
        Record::of_kind(if parts.is_empty() { "usd" } else { "bundle" })
            .with_list("parts", parts.iter().map(part))
            .with_list("services", services)
            .with_warnings(warnings.iter()),
    )
}

fn part(part: &Part) -> Record {
    Record::new()
        .with("location", &part.location)
        .with("content_type", &part.content_type)
        .with("bytes", part.body.len())
        .with("version", part.version)
        .with("valid_from", part.valid_from)
        .with("valid_until", part.valid_until)
}

fn service(service: &Service, announcement: &Announcement) -> Record {
    let identical = service.app_service.iter().flat_map(|it| &it.identical);
    let alternatives = service.app_service.iter().flat_map(|it| &it.alternatives);
    let alternative = |it: &Alternative| {
        Record::new()
            .with("pattern", &it.pattern)
            .with("group", it.group)
    };
    let broken = service.area_violations();
    Record::new()
        .with("id", &service.id)
        .with_list("names", texts(&service.names))
        .with_list("languages", &service.languages)
        .with("mpd", service.manifest())
        .with_unless_default("all_broadcast", service.is_all_broadcast())
        .with_list("available_areas", service.available_areas().iter())
        .with_list(
            "delivery_methods",
            service
                .delivery_methods
                .iter()
                .map(|it| delivery_method(it, announcement)),
        )
        .with_list(
            "identical_content",
            identical.map(|list| Record::new().with_list("patterns", list)),
        )
        .with_list(
            "alternative_content",
            alternatives
                .map(|list| Record::new().with_list("patterns", list.iter().map(alternative))),
        )
        .with("area_rules_hold", broken.is_empty())
        .with_list("broken_area_rules", broken.iter().map(ToString::to_string))
}

fn delivery_method(method: &DeliveryMethod, announcement: &Announcement) -> Record {
    let session = announcement
        .session(&method.sdp_uri)
        .map(|session| match session {
            Ok(session) => Record::new()
                .with("destination", session.destination.to_string())
                .with_text("source", session.source)
                .with("tsi", session.tsi)
                .with("ttl", session.ttl)
                .with("fec_encoding_id", session.fec_encoding_id)
                .with("kbit_per_second", session.kbit_per_second),
            Err(error) => Record::new().with("problem", error.to_string()),
        });
    let broadcast = method.broadcast.iter().map(|it| {
        Record::new()
            .with_list("patterns", &it.patterns)
            .with_list("areas", it.areas.iter())
    });
    Record::new()
        .with("sdp", &method.sdp_uri)
        .with("session", session)
        .with_list("broadcast", broadcast)
        .with_list("unicast", &method.unicast)
}

fn route(map: &Map, url: &Url, areas: &Areas) -> Record {
    let ways = map.ways(url, areas);
    let verdict = match ways.first() {
        Some(best) => best.transport.name(),
        None if map.knows(url) => "undeliverable",
        None => "not described",
    };
    let ways = ways.iter().map(|way| {
        Record::new()
            .with("transport", way.transport.name())
            .with("relation", way.relation.name())
            .with("url", &way.url)
    });
    Record::new()
        .with("url", url)
        .with("goes_by", verdict)
        .with_list("ways", ways)
}
