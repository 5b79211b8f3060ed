//! Which notifications are news, and which of their media a receiver should show.

use std::collections::HashMap;

use crate::announce::notification::{Media, MediaKind};
use crate::announce::{Notification, Text};
use crate::time::WallTime;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    New,
    /// This version has been seen.
    Known,
    /// A higher version has been seen.
    Outdated,
    Expired,
}

#[derive(Debug)]
struct Seen {
    version: u32,
    /// Counts up with each message received.
    turn: u64,
}

/// Remembers the highest version of each id. When it is full, the id unheard for longest goes.
#[derive(Debug, Default)]
pub struct Versions {
    seen: HashMap<String, Seen>,
    turn: u64,
}

impl Versions {
    pub const MAX_IDS: usize = 1024;

    /// `now` is the server's time. An expired version is remembered too: it cancels older ones.
    pub fn admit(&mut self, message: &Notification, now: WallTime) -> Verdict {
        self.turn += 1;
        let known = self.seen.get(&message.id).map(|it| it.version);
        let seen = Seen {
            version: known.unwrap_or(0).max(message.version),
            turn: self.turn,
        };
        self.seen.insert(message.id.clone(), seen);
        if self.seen.len() > Self::MAX_IDS {
            let oldest = self.seen.values().map(|it| it.turn).min();
            self.seen.retain(|_, it| Some(it.turn) != oldest);
        }
        match known {
            Some(version) if version > message.version => Verdict::Outdated,
            Some(version) if version == message.version => Verdict::Known,
            _ if message.is_expired(now) => Verdict::Expired,
            _ => Verdict::New,
        }
    }
}

/// The media types that a receiver can show, such as `image/*, video/mp4`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MediaTypes(Vec<String>);

impl MediaTypes {
    pub const ANY: &str = "*/*";

    pub fn new(list: &str) -> Self {
        Self(list.split(',').map(essence).collect())
    }

    /// Media that states no type is allowed only by a range that holds all of its kind.
    pub fn allow(&self, media: &Media) -> bool {
        let stated = media.media_type().as_deref().map(essence);
        let family = match (&stated, media.kind) {
            (Some(stated), _) => stated.split('/').next(),
            (None, MediaKind::Picture) => Some("image"),
            (None, MediaKind::Video) => Some("video"),
            (None, MediaKind::Audio) => Some("audio"),
            (None, MediaKind::RichMedia) => None,
        };
        self.0.iter().any(|range| match range.strip_suffix("/*") {
            Some(wanted) => wanted == "*" || Some(wanted) == family,
            None => Some(range) == stated.as_ref(),
        })
    }
}

fn essence(media_type: &str) -> String {
    let essence = media_type.split(';').next().unwrap_or_default();
    essence.trim().to_ascii_lowercase()
}

/// What to show beside a notification's title and description.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Choice<'a> {
    /// The most preferred that is allowed, or else rich media's alternative picture.
    pub media: Option<&'a Media>,
    /// Present when rich media cannot be shown and nothing else takes its place.
    pub alternative_text: Option<&'a Text>,
}

pub fn choose<'a>(
    message: &'a Notification,
    types: &MediaTypes,
    languages: &[String],
) -> Choice<'a> {
    let usable = |it: &&Media| {
        let has_content =
            it.uri.is_some() || !it.alternative_uris.is_empty() || it.rich.data.is_some();
        has_content && types.allow(it)
    };
    let ranked = message.ranked_media();
    if let Some(media) = ranked.iter().copied().find(usable) {
        return Choice {
            media: Some(media),
            alternative_text: None,
        };
    }
    Choice {
        media: ranked
            .iter()
            .filter_map(|it| it.rich.alternative_picture.as_deref())
            .find(usable),
        alternative_text: ranked
            .iter()
            .find_map(|it| Text::best(&it.rich.alternative_texts, languages)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::{Nanos, Ntp};

    const NOW: WallTime = WallTime::from_unix(Nanos::from_secs(1_800_000_000));

    fn message(id: impl ToString, version: u32, valid_for: i64) -> Notification {
        Notification {
            id: id.to_string(),
            version,
            valid_to: Some(Ntp::from(NOW + Nanos::from_secs(valid_for)).seconds()),
            ..Notification::default()
        }
    }

    #[test]
    fn only_a_higher_version_that_has_not_expired_is_news() {
        let mut store = Versions::default();
        for (version, valid_for, verdict) in [
            (0, 9, Verdict::New),
            (0, 9, Verdict::Known),
            (3, 9, Verdict::New),
            (2, 9, Verdict::Outdated),
            (5, 0, Verdict::Expired),
            (4, 9, Verdict::Outdated),
        ] {
            assert_eq!(store.admit(&message("a", version, valid_for), NOW), verdict);
        }
    }

    #[test]
    fn the_store_is_bounded_and_keeps_a_message_that_is_still_repeated() {
        let mut store = Versions::default();
        store.admit(&message("repeated", 1, 9), NOW);
        for n in 0..Versions::MAX_IDS + 50 {
            assert_eq!(store.admit(&message(n, 1, 9), NOW), Verdict::New);
            assert_eq!(store.admit(&message("repeated", 1, 9), NOW), Verdict::Known);
        }
        assert_eq!(store.seen.len(), Versions::MAX_IDS);
    }

    #[test]
    fn the_most_preferred_allowed_media_is_chosen_or_else_the_alternatives() {
        let message = include_bytes!("../../tests/data/everything-notification.xml");
        let message = Notification::parse(message).unwrap();
        for (types, uri, has_text) in [
            ("*/*", Some("storm.mp4"), false),
            ("image/*, Audio/MP4; codecs=mp4a", Some("storm.m4a"), false),
            ("image/*", Some("storm.png"), false),
            (
                "image/svg+xml",
                Some("https://cdn.example/storm.svg"),
                false,
            ),
            ("image/jpeg", Some("storm.jpg"), true),
            ("", None, true),
        ] {
            let choice = choose(&message, &MediaTypes::new(types), &[]);
            assert_eq!(
                choice.media.and_then(|it| it.uri.as_deref()),
                uri,
                "{types}"
            );
            assert_eq!(choice.alternative_text.is_some(), has_text, "{types}");
        }
    }

    #[test]
    fn media_with_no_preference_ranks_last_and_ties_keep_their_order() {
        let text = "<NotificationMessage id='a'><MediaInformation><Picture pictureURI='p'/>\
            <Audio relativePreference='0'/><Video relativePreference='0'/></MediaInformation></NotificationMessage>";
        let message = Notification::parse(text.as_bytes()).unwrap();
        let kinds: Vec<_> = message.ranked_media().iter().map(|it| it.kind).collect();
        assert_eq!(
            kinds,
            [MediaKind::Audio, MediaKind::Video, MediaKind::Picture]
        );
        // The two that are preferred name no content.
        let choice = choose(&message, &MediaTypes::new(MediaTypes::ANY), &[]);
        assert_eq!(choice.media.unwrap().kind, MediaKind::Picture);
    }
}
