//! Turns the events that carry notifications into `livedash-notification` messages.

use gst::prelude::*;

use super::messages::{self, NOTIFICATION, warn};
use crate::announce::notification::{
    self, AuxDataTrigger, DeliverySession, FilteringData, Media, MediaKind, SessionInformation,
};
use crate::announce::{Notification, Text};
use crate::play::notifications::{MediaTypes, Verdict, Versions, choose};
use crate::play::{Player, TimedEvent};
use crate::time::{Nanos, Ntp, WallTime};

#[derive(Default)]
pub struct Notifier {
    store: Versions,
}

impl Notifier {
    /// Passes over any event that is no notification.
    pub fn handle(
        &mut self,
        element: &gst::Element,
        event: &TimedEvent,
        player: &Player,
        now: Nanos,
        rate: f64,
    ) {
        if event.scheme != notification::SCHEME {
            return;
        }
        let (message, warnings) = match Notification::parse_with_warnings(&event.data) {
            Ok(read) => read,
            Err(error) => return warn(element, &format!("a notification is dropped: {error}")),
        };
        let now = player.server_time(now);
        if self.store.admit(&message, now) != Verdict::New {
            return;
        }
        if let Some(first) = warnings.first() {
            let id = &message.id;
            warn(
                element,
                &format!("the notification {id} is faulty: {first}"),
            );
        }
        let types: Option<String> = element.property("notification-media-types");
        let running_time = |seconds: u32| {
            let time = match message.event_type {
                Notification::OFFSET_TRIGGER => {
                    event.running_time - event.position + Nanos::from_secs(seconds.into())
                }
                _ => player.running_time_at(Ntp::from_seconds(seconds).to_wall(now))?,
            };
            Some(super::session::scaled(time, rate.recip()))
        };
        let writer = Writer {
            now,
            types: MediaTypes::new(types.as_deref().unwrap_or(MediaTypes::ANY)),
            languages: languages(element.property("notification-languages")),
            running_time: &running_time,
        };
        let xml = crate::xml::decode(&event.data, &mut Default::default()).unwrap_or_default();
        messages::announce(
            element,
            writer.message(&message, xml.trim_end_matches('\0')),
        );
    }
}

/// With none stated, those of the locale.
fn languages(stated: Option<String>) -> Vec<String> {
    match stated.filter(|it| !it.is_empty()) {
        Some(list) => list.split(',').map(str::to_owned).collect(),
        None => glib::language_names()
            .into_iter()
            .map(String::from)
            .collect(),
    }
}

struct Writer<'a> {
    now: WallTime,
    types: MediaTypes,
    languages: Vec<String>,
    /// Of a `renderingTime`.
    running_time: &'a dyn Fn(u32) -> Option<Nanos>,
}

fn strings(list: &[String]) -> gst::Array {
    gst::Array::new(list.iter().map(String::as_str))
}

impl Writer<'_> {
    fn text<'t>(&self, texts: &'t [Text]) -> Option<&'t str> {
        Text::best(texts, &self.languages).map(|it| it.text.as_str())
    }

    /// Nanoseconds since 1970, like the times of server events.
    fn time(&self, seconds: Option<u32>) -> Option<u64> {
        seconds.map(|it| Ntp::from_seconds(it).to_wall(self.now).unix().to_unsigned())
    }

    fn message(&self, it: &Notification, xml: &str) -> gst::Structure {
        let choice = choose(it, &self.types, &self.languages);
        let spoken = [&it.descriptions, &it.titles]
            .into_iter()
            .find_map(|texts| Text::best(texts, &self.languages));
        let session = it
            .media_information
            .as_ref()
            .and_then(|it| it.delivery_session.as_ref());
        let links = it.links.iter().map(|link| {
            let builder = gst::Structure::builder("link").field("url", &link.url);
            builder
                .field_if_some("description", self.text(&link.descriptions))
                .build()
        });
        gst::Structure::builder(NOTIFICATION)
            .field("id", &it.id)
            .field("version", it.version)
            .field("notification-type", u32::from(it.notification_type))
            .field("event-type", u32::from(it.event_type))
            .field("priority", it.priority().name())
            .field_if_some("presentation-type", it.presentation_type.map(u32::from))
            .field_if_some("valid-to", self.time(it.valid_to))
            .field_if_some("title", self.text(&it.titles))
            .field_if_some("description", self.text(&it.descriptions))
            .field_if_some("language", spoken.and_then(|it| it.lang.as_deref()))
            .field(
                "media",
                gst::Array::new(it.ranked_media().into_iter().map(media)),
            )
            .field_if_some("best-media", choice.media.map(media))
            .field_if_some(
                "alternative-text",
                choice.alternative_text.map(|it| it.text.as_str()),
            )
            .field_if_some("media-session", session.map(delivery_session))
            .field("links", gst::Array::new(links))
            .field("id-refs", strings(&it.id_refs))
            .field(
                "sessions",
                gst::Array::new(it.sessions.iter().map(|it| self.session(it))),
            )
            .field(
                "triggers",
                gst::Array::new(it.triggers.iter().map(|it| self.trigger(it))),
            )
            .field("xml", xml)
            .build()
    }

    fn session(&self, it: &SessionInformation) -> gst::Structure {
        gst::Structure::builder("session")
            .field("usage-type", u32::from(it.usage_type.unwrap_or(0)))
            .field_if_some("valid-from", self.time(it.valid_from))
            .field_if_some("valid-to", self.time(it.valid_to))
            .field_if_some(
                "delivery-session",
                it.delivery_session.as_ref().map(delivery_session),
            )
            .field("alternative-uris", strings(&it.alternative_uris))
            .build()
    }

    fn trigger(&self, it: &AuxDataTrigger) -> gst::Structure {
        let rule = it.presentation_rule.as_ref();
        let start = rule
            .and_then(|it| it.rendering_time)
            .and_then(self.running_time);
        let duration = rule
            .and_then(|it| it.duration)
            .map(|it| Nanos::from_secs(it.into()));
        gst::Structure::builder("trigger")
            .field("type", u32::from(it.kind))
            .field("global-content-ids", strings(&it.global_content_ids))
            .field("filters", gst::Array::new(it.filters.iter().map(filter)))
            .field_if_some("running-time", start.map(Nanos::to_unsigned))
            .field_if_some(
                "elapsed",
                start
                    .filter(|it| *it < Nanos::ZERO)
                    .map(|it| (-it).to_unsigned()),
            )
            .field_if_some("duration", duration.map(Nanos::to_unsigned))
            .build()
    }
}

fn media(it: &Media) -> gst::Structure {
    let kind = match it.kind {
        MediaKind::Picture => "picture",
        MediaKind::Video => "video",
        MediaKind::Audio => "audio",
        MediaKind::RichMedia => "rich-media",
    };
    gst::Structure::builder("media")
        .field("kind", kind)
        .field_if_some("relative-preference", it.relative_preference)
        .field_if_some("mime-type", it.media_type())
        .field_if_some("codec", it.codec.as_deref())
        .field_if_some("uri", it.uri.as_deref())
        .field("alternative-uris", strings(&it.alternative_uris))
        .field_if_some("data", it.rich.data.as_ref().map(glib::Bytes::from))
        .build()
}

fn delivery_session(it: &DeliverySession) -> gst::Structure {
    gst::Structure::builder("delivery-session")
        .field("address", &it.ip_address)
        .field("port", u32::from(it.port))
        .field("tsi", u32::from(it.tsi))
        .field_if_some("source", it.source_ip.as_deref())
        .field("content-locations", strings(&it.content_locations))
        .build()
}

fn filter(it: &FilteringData) -> gst::Structure {
    let attribute = |(name, value): &(String, String)| {
        gst::Structure::builder("attribute")
            .field("name", name)
            .field("value", value)
            .build()
    };
    let profiles = it.target_profiles.iter().map(|it| {
        gst::Structure::builder("target-profile")
            .field_if_some("filter-id", it.filter_id.as_deref())
            .field(
                "attributes",
                gst::Array::new(it.attributes.iter().map(attribute)),
            )
            .field_if_some("filter-rules", it.filter_rules.as_deref())
            .build()
    });
    gst::Structure::builder("filter")
        .field_if_some("location", it.location.as_deref())
        .field("target-profiles", gst::Array::new(profiles))
        .field("filter-ids", strings(&it.filter_ids))
        .build()
}
