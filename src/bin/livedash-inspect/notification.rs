//! A notification message, with its media in the order in which a receiver prefers them.

use gstlivedash::announce::notification::{
    AuxDataTrigger, DeliverySession, FilteringData, Media, SessionInformation,
};
use gstlivedash::announce::{Notification, Text};
use gstlivedash::time::{Nanos, Ntp, WallTime};

use crate::report::Record;
use crate::{Context, Result};

pub fn explain(data: &[u8], context: &Context) -> Result<Record> {
    let (message, warnings) = Notification::parse_with_warnings(data)?;
    let now = context.now;
    let links = message.links.iter().map(|link| {
        Record::new()
            .with("url", &link.url)
            .with_list("descriptions", texts(&link.descriptions))
    });
    let media_session = message
        .media_information
        .as_ref()
        .and_then(|it| it.delivery_session.as_ref());
    Ok(Record::of_kind("notification")
        .with("id", &message.id)
        .with("version", message.version)
        .with(
            "for",
            if message.notification_type == 1 {
                "terminal"
            } else {
                "user"
            },
        )
        .with("event_type", message.event_type)
        .with("event", message.event_name())
        .with("priority", message.priority().name())
        .with("valid_to", message.expiry(now))
        .with("expired", message.is_expired(now))
        .with_list("refers_to", &message.id_refs)
        .with_list("titles", texts(&message.titles))
        .with_list("descriptions", texts(&message.descriptions))
        .with_list("links", links)
        .with_list(
            "sessions",
            message.sessions.iter().map(|it| session(it, now)),
        )
        .with("media_session", media_session.map(delivery_session))
        .with_list("media", message.ranked_media().into_iter().map(media))
        .with_list(
            "triggers",
            message
                .triggers
                .iter()
                .map(|it| trigger(it, message.event_type, now)),
        )
        .with_warnings(warnings.iter()))
}

pub fn texts(texts: &[Text]) -> impl Iterator<Item = Record> {
    texts.iter().map(|it| {
        Record::new()
            .with("language", it.lang.as_ref())
            .with("text", &it.text)
    })
}

fn wall_time(ntp_seconds: Option<u32>, now: WallTime) -> Option<WallTime> {
    Some(Ntp::from_seconds(ntp_seconds?).to_wall(now))
}

fn session(session: &SessionInformation, now: WallTime) -> Record {
    Record::new()
        .with("valid_from", wall_time(session.valid_from, now))
        .with("valid_to", wall_time(session.valid_to, now))
        .with("usage_type", session.usage_type)
        .with(
            "delivery",
            session.delivery_session.as_ref().map(delivery_session),
        )
        .with_list("alternative_uris", &session.alternative_uris)
}

fn delivery_session(session: &DeliverySession) -> Record {
    Record::new()
        .with("address", &session.ip_address)
        .with("port", session.port)
        .with("source", session.source_ip.as_ref())
        .with("tsi", session.tsi)
        .with_list("content_locations", &session.content_locations)
}

fn media(item: &Media) -> Record {
    Record::new()
        .with("element", item.kind.element())
        .with("preference", item.relative_preference)
        .with("mime_type", item.media_type())
        .with("codec", item.codec.as_ref())
        .with("uri", item.uri.as_ref())
        .with_list("alternative_uris", &item.alternative_uris)
        .with("inline_bytes", item.rich.data.as_ref().map(Vec::len))
        .with_list("alternative_texts", texts(&item.rich.alternative_texts))
        .with(
            "alternative_picture",
            item.rich.alternative_picture.as_deref().map(media),
        )
}

fn trigger(trigger: &AuxDataTrigger, event_type: u8, now: WallTime) -> Record {
    let rule = trigger.presentation_rule.as_ref();
    let time = rule.and_then(|rule| rule.rendering_time);
    let record = Record::new()
        .with(
            "action",
            match trigger.kind {
                AuxDataTrigger::DOWNLOAD => "download",
                AuxDataTrigger::INSERTION => "insertion",
                _ => "private",
            },
        )
        .with_list("content_ids", &trigger.global_content_ids)
        .with_list("filters", trigger.filters.iter().map(filter));
    let seconds = |count: u32| Nanos::from_secs(count.into());
    let record = match event_type {
        Notification::OFFSET_TRIGGER => record.with("rendering_offset", time.map(seconds)),
        _ => record.with("rendering_time", wall_time(time, now)),
    };
    let duration = rule.and_then(|rule| rule.duration);
    record.with("duration", duration.map(|it| seconds(it.into())))
}

fn filter(filter: &FilteringData) -> Record {
    let profiles = filter.target_profiles.iter().map(|profile| {
        let attributes = profile
            .attributes
            .iter()
            .map(|(name, value)| Record::new().with("name", name).with("value", value));
        Record::new()
            .with("id", profile.filter_id.as_ref())
            .with_list("attributes", attributes)
            .with("rules", profile.filter_rules.as_ref())
    });
    Record::new()
        .with("location", filter.location.as_ref())
        .with_list("ids", &filter.filter_ids)
        .with_list("target_profiles", profiles)
}
