use std::time::SystemTime;

use super::{bytes, list, wall_time};

/// What a viewer is shown of a notification. Its sessions and triggers are in the structure.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Notification {
    /// A higher `version` with the same id takes this one's place.
    pub id: String,
    /// See `id`.
    pub version: u32,
    /// False for one that is meant for the terminal.
    pub for_user: bool,
    /// How urgently it must be shown.
    pub priority: Priority,
    /// When it expires, by the server's clock.
    pub valid_to: Option<SystemTime>,
    /// In the best language.
    pub title: Option<String>,
    /// In the best language.
    pub description: Option<String>,
    /// The most preferred first.
    pub media: Vec<NotificationMedia>,
    /// The most preferred that `notification-media-types` allows.
    pub best_media: Option<NotificationMedia>,
    /// The whole message.
    pub xml: String,
}

/// How urgently a notification must be shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    /// Keep it for when the viewer asks.
    Low,
    /// Show it without interrupting.
    Medium,
    /// Show it at once.
    High,
}

/// A picture, video, sound or rich media that comes with a notification.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NotificationMedia {
    /// `picture`, `video`, `audio` or `rich-media`.
    pub kind: String,
    /// Such as `image/png`.
    pub mime_type: Option<String>,
    /// Its own URI, and then its mirrors.
    pub uris: Vec<String>,
    /// The content, if the message holds it.
    pub data: Option<Vec<u8>>,
}

impl Notification {
    /// The name of the structure, and of the source's signal.
    pub const NAME: &str = "livedash-notification";

    /// Reads the structure of a message or a signal. `None` for any other.
    pub fn from_structure(fields: &gst::StructureRef) -> Option<Self> {
        fields.has_name(Self::NAME).then_some(())?;
        Some(Self {
            id: fields.get("id").ok()?,
            version: fields.get("version").ok()?,
            for_user: fields.get::<u32>("notification-type").ok()? != 1,
            priority: match fields.get("priority").ok()? {
                "high" => Priority::High,
                "low" => Priority::Low,
                _ => Priority::Medium,
            },
            valid_to: wall_time(fields, "valid-to"),
            title: fields.get("title").ok(),
            description: fields.get("description").ok(),
            media: list(fields, "media")
                .into_iter()
                .filter_map(media)
                .collect(),
            best_media: fields.get("best-media").ok().and_then(media),
            xml: fields.get("xml").ok()?,
        })
    }
}

fn media(fields: gst::Structure) -> Option<NotificationMedia> {
    let own = fields.get("uri").into_iter();
    Some(NotificationMedia {
        kind: fields.get("kind").ok()?,
        mime_type: fields.get("mime-type").ok(),
        uris: own.chain(list(&fields, "alternative-uris")).collect(),
        data: bytes(&fields, "data"),
    })
}
