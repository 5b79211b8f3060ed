//! The NotificationMessage of OMA BCAST 1.1, with `relativePreference` on its media elements.

mod read;
mod rules;
#[cfg(test)]
mod tests;
mod write;

pub use rules::{Refusal, Violation};

use super::Text;
use crate::time::{Ntp, WallTime};
use crate::xml::{Element, Extensions};

pub const NAMESPACE: &str = "urn:oma:xml:bcast:nt:message:1.1";
/// The scheme of the events that carry notifications. It is this project's own convention.
pub const SCHEME: &str = "urn:gst-livedash:notification:1";

/// A message is repeated in many segments, so it has to stay small.
pub const MAX_BYTES: usize = 256 << 10;
/// Receivers remember ids.
pub const MAX_ID_BYTES: usize = 1024;

/// Codes stay plain numbers, because half of each range is open to private use.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Notification {
    pub id: String,
    pub version: u32,
    /// 0: for the user. 1: for the terminal.
    pub notification_type: u8,
    pub event_type: u8,
    /// NTP seconds. See [`Self::expiry`].
    pub valid_to: Option<u32>,
    pub id_refs: Vec<String>,
    pub titles: Vec<Text>,
    pub descriptions: Vec<Text>,
    /// 0: high priority. 1: medium. 2: low.
    pub presentation_type: Option<u8>,
    /// The `Extension` elements.
    pub links: Vec<Link>,
    pub sessions: Vec<SessionInformation>,
    pub media_information: Option<MediaInformation>,
    /// Placeholders in the specification, kept whole.
    pub service_guides: Vec<Element>,
    pub triggers: Vec<AuxDataTrigger>,
    pub private_ext: Option<Element>,
    pub extensions: Extensions,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub url: String,
    pub descriptions: Vec<Text>,
    pub extensions: Extensions,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SessionInformation {
    pub valid_from: Option<u32>,
    pub valid_to: Option<u32>,
    pub usage_type: Option<u8>,
    pub delivery_session: Option<DeliverySession>,
    pub alternative_uris: Vec<String>,
    pub extensions: Extensions,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DeliverySession {
    pub ip_address: String,
    pub port: u16,
    pub source_ip: Option<String>,
    pub tsi: u16,
    pub content_locations: Vec<String>,
    pub extensions: Extensions,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MediaInformation {
    pub delivery_session: Option<DeliverySession>,
    /// In the document's order.
    pub media: Vec<Media>,
    pub extensions: Extensions,
}

/// In the order that a document has them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum MediaKind {
    #[default]
    Picture,
    Video,
    Audio,
    RichMedia,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Media {
    pub kind: MediaKind,
    /// The greatest is the best.
    pub relative_preference: Option<u32>,
    /// Rich media states it in its capabilities. See [`Self::media_type`].
    pub mime_type: Option<String>,
    pub codec: Option<String>,
    /// The `Content-Location` in the delivery session. For rich media, any URI.
    pub uri: Option<String>,
    /// Mirrors on the unicast network.
    pub alternative_uris: Vec<String>,
    /// Empty for the other kinds.
    pub rich: RichMedia,
    pub extensions: Extensions,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RichMedia {
    /// Its type belongs to the Service Guide specification, so it is kept whole.
    pub capabilities: Option<Element>,
    pub data: Option<Vec<u8>>,
    pub alternative_texts: Vec<Text>,
    pub alternative_picture: Option<Box<Media>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AuxDataTrigger {
    /// [`Self::DOWNLOAD`], [`Self::INSERTION`] or a private value.
    pub kind: u8,
    pub global_content_ids: Vec<String>,
    pub filters: Vec<FilteringData>,
    pub presentation_rule: Option<PresentationRule>,
    pub extensions: Extensions,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FilteringData {
    pub location: Option<String>,
    pub target_profiles: Vec<TargetProfile>,
    pub filter_ids: Vec<String>,
    pub extensions: Extensions,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TargetProfile {
    pub filter_id: Option<String>,
    /// Names and values.
    pub attributes: Vec<(String, String)>,
    pub filter_rules: Option<String>,
    pub extensions: Extensions,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PresentationRule {
    /// NTP seconds, or with [`Notification::OFFSET_TRIGGER`] an offset into the content.
    pub rendering_time: Option<u32>,
    /// Seconds.
    pub duration: Option<u16>,
    pub extensions: Extensions,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    High,
    Medium,
    Low,
}

impl Priority {
    pub fn name(self) -> &'static str {
        match self {
            Self::High => "high",
            Self::Medium => "medium",
            Self::Low => "low",
        }
    }
}

impl Notification {
    pub const EMERGENCY: u8 = 1;
    /// The event type whose rendering times count from the start of the content.
    pub const OFFSET_TRIGGER: u8 = 7;

    /// `validTo`, in the NTP era that is nearest to `now`.
    pub fn expiry(&self, now: WallTime) -> Option<WallTime> {
        self.valid_to.map(|it| Ntp::from_seconds(it).to_wall(now))
    }

    pub fn is_expired(&self, now: WallTime) -> bool {
        self.expiry(now).is_some_and(|expiry| expiry <= now)
    }

    /// A message that states none is of high priority in an emergency, and otherwise of medium.
    pub fn priority(&self) -> Priority {
        match (self.presentation_type, self.event_type) {
            (Some(1), _) => Priority::Medium,
            (Some(2), _) => Priority::Low,
            (Some(0), _) | (_, Self::EMERGENCY) => Priority::High,
            _ => Priority::Medium,
        }
    }

    pub fn media(&self) -> &[Media] {
        self.media_information.as_ref().map_or(&[], |it| &it.media)
    }

    /// Greatest preference first. Those with none come last, and ties keep the document's order.
    pub fn ranked_media(&self) -> Vec<&Media> {
        let mut ranked: Vec<_> = self.media().iter().collect();
        ranked.sort_by_key(|it| std::cmp::Reverse(it.relative_preference));
        ranked
    }

    /// The event type in words.
    pub fn event_name(&self) -> &'static str {
        match self.event_type {
            Self::EMERGENCY => "emergency",
            2 => "service guide update",
            3 => "file update",
            4 => "service availability",
            5 => "supplemental information",
            6 => "auxiliary data trigger for real-time content",
            Self::OFFSET_TRIGGER => "auxiliary data trigger for stored content",
            128.. => "proprietary",
            _ => "reserved",
        }
    }
}

impl AuxDataTrigger {
    pub const DOWNLOAD: u8 = 0;
    pub const INSERTION: u8 = 1;
}

impl MediaKind {
    const ALL: [Self; 4] = [Self::Picture, Self::Video, Self::Audio, Self::RichMedia];

    pub fn element(self) -> &'static str {
        match self {
            Self::Picture => "Picture",
            Self::Video => "Video",
            Self::Audio => "Audio",
            Self::RichMedia => "RichMedia",
        }
    }

    /// The name to write, and the capitalized one that the specification also uses.
    fn uri_attributes(self) -> [&'static str; 2] {
        match self {
            Self::Picture => ["pictureURI", "PictureURI"],
            Self::Video => ["videoURI", "VideoURI"],
            Self::Audio => ["audioURI", "AudioURI"],
            Self::RichMedia => ["richMediaURI", "RichMediaURI"],
        }
    }
}

impl Media {
    /// `mimeType`, or the first value in the capabilities that is named like a type and is one.
    pub fn media_type(&self) -> Option<String> {
        fn search(element: &Element) -> Option<String> {
            let named = |name: &str| name.to_ascii_lowercase().ends_with("type");
            let attributes = element.attributes.iter().filter(|it| named(&it.name.local));
            let own = named(element.local()).then(|| element.text());
            (attributes.map(|it| it.value.trim().to_owned()).chain(own))
                .find(|value| value.contains('/'))
                .or_else(|| element.elements().find_map(search))
        }
        (self.mime_type.clone()).or_else(|| search(self.rich.capabilities.as_ref()?))
    }
}
