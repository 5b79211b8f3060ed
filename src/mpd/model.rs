//! The MPD as it is written: nothing inherited, resolved or defaulted.

use std::sync::Arc;

use super::{ByteRange, FrameRate, SegmentTimeline, TimeOffset};
use crate::time::{Nanos, Timescale, WallTime};
use crate::xml::{Element, Extensions};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Mpd {
    pub id: Option<String>,
    pub profiles: Vec<String>,
    pub dynamic: bool,
    pub availability_start_time: Option<WallTime>,
    pub availability_end_time: Option<WallTime>,
    pub publish_time: Option<WallTime>,
    pub media_presentation_duration: Option<Nanos>,
    pub minimum_update_period: Option<Nanos>,
    pub min_buffer_time: Nanos,
    pub time_shift_buffer_depth: Option<Nanos>,
    pub suggested_presentation_delay: Option<Nanos>,
    pub max_segment_duration: Option<Nanos>,
    /// The last presentation time that this MPD describes.
    pub presentation_time_described: Option<Nanos>,
    pub program_information: Vec<ProgramInformation>,
    pub base_urls: Vec<BaseUrl>,
    pub locations: Vec<String>,
    pub patch_locations: Vec<PatchLocation>,
    pub service_descriptions: Vec<ServiceDescription>,
    pub periods: Vec<Period>,
    pub essential_properties: Vec<Descriptor>,
    pub supplemental_properties: Vec<Descriptor>,
    pub utc_timings: Vec<Descriptor>,
    /// Attributes and children in other namespaces.
    pub extensions: Extensions,
}

/// Where the difference to the next MPD can be fetched.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PatchLocation {
    pub url: String,
    /// For how long after `publishTime`.
    pub ttl: Option<TimeOffset>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProgramInformation {
    pub lang: Option<String>,
    pub title: Option<String>,
    pub source: Option<String>,
    pub copyright: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Period {
    pub id: Option<String>,
    pub start: Option<Nanos>,
    pub duration: Option<Nanos>,
    /// `xlink:href`: the content is in another document.
    pub href: Option<String>,
    pub base_urls: Vec<BaseUrl>,
    pub segments: Option<SegmentInfo>,
    pub asset_identifier: Option<Descriptor>,
    pub event_streams: Vec<EventStream>,
    pub service_descriptions: Vec<ServiceDescription>,
    pub adaptation_sets: Vec<AdaptationSet>,
    pub supplemental_properties: Vec<Descriptor>,
    pub extensions: Extensions,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct AdaptationSet {
    /// The schema wants a number, but real MPDs also use names.
    pub id: Option<String>,
    pub group: Option<u32>,
    pub lang: Option<String>,
    pub content_type: Option<String>,
    pub par: Option<String>,
    pub max_width: Option<u32>,
    pub max_height: Option<u32>,
    pub max_frame_rate: Option<FrameRate>,
    pub segment_alignment: bool,
    pub bitstream_switching: Option<bool>,
    pub common: Common,
    pub accessibility: Vec<Descriptor>,
    pub roles: Vec<Descriptor>,
    pub content_components: Vec<ContentComponent>,
    pub base_urls: Vec<BaseUrl>,
    pub segments: Option<SegmentInfo>,
    pub representations: Vec<Representation>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ContentComponent {
    pub id: Option<String>,
    pub lang: Option<String>,
    pub content_type: Option<String>,
    pub roles: Vec<Descriptor>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Representation {
    pub id: String,
    /// Bits per second.
    pub bandwidth: u64,
    pub quality_ranking: Option<u32>,
    pub dependency_ids: Vec<String>,
    pub common: Common,
    pub base_urls: Vec<BaseUrl>,
    pub segments: Option<SegmentInfo>,
}

/// What both an AdaptationSet and a Representation can state.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Common {
    pub mime_type: Option<String>,
    pub codecs: Option<String>,
    pub width: Option<u32>,
    pub height: Option<u32>,
    pub sar: Option<String>,
    pub frame_rate: Option<FrameRate>,
    pub audio_sampling_rate: Option<u32>,
    pub start_with_sap: Option<u32>,
    pub max_playout_rate: Option<f64>,
    pub selection_priority: Option<u32>,
    pub audio_channel_configurations: Vec<Descriptor>,
    pub content_protections: Vec<Descriptor>,
    pub essential_properties: Vec<Descriptor>,
    pub supplemental_properties: Vec<Descriptor>,
    pub inband_event_streams: Vec<EventStream>,
    pub labels: Vec<Label>,
    pub producer_reference_times: Vec<ProducerReferenceTime>,
    pub extensions: Extensions,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Label {
    pub lang: Option<String>,
    pub text: String,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Descriptor {
    pub scheme_id_uri: String,
    pub value: Option<String>,
    pub id: Option<String>,
    /// Such as `cenc:default_KID` or `up:UrlQueryInfo`.
    pub extensions: Extensions,
}

impl Descriptor {
    pub fn new(scheme_id_uri: &str, value: impl ToString) -> Self {
        Self {
            scheme_id_uri: scheme_id_uri.to_owned(),
            value: Some(value.to_string()),
            ..Self::default()
        }
    }

    /// The DRM system that a `ContentProtection` is for.
    pub fn protection_system(&self) -> Option<uuid::Uuid> {
        let scheme = self.scheme_id_uri.to_ascii_lowercase();
        scheme.strip_prefix("urn:uuid:")?.parse().ok()
    }

    /// That of a `ContentProtection`, in any of the namespaces and spellings in use.
    pub fn license_url(&self) -> Option<String> {
        let mut children = self.extensions.elements.iter();
        let laurl = children.find(|it| it.local().eq_ignore_ascii_case("laurl"))?;
        Some(laurl.text()).filter(|it| !it.is_empty())
    }

    /// The child element of this local name.
    pub fn child(&self, local: &str) -> Option<&Element> {
        let mut children = self.extensions.elements.iter();
        children.find(|child| child.local() == local)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct BaseUrl {
    pub url: String,
    pub service_location: Option<String>,
    pub availability_time_offset: Option<TimeOffset>,
    pub availability_time_complete: Option<bool>,
    /// `dvb:priority`: the lowest is tried first.
    pub priority: Option<u32>,
}

impl BaseUrl {
    pub fn new(url: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            ..Self::default()
        }
    }
}

/// Which element a [`SegmentInfo`] is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum SegmentKind {
    Base,
    List,
    #[default]
    Template,
}

/// A SegmentBase, SegmentList or SegmentTemplate. The writer leaves out what the kind cannot have.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SegmentInfo {
    pub kind: SegmentKind,
    pub timescale: Option<Timescale>,
    pub presentation_time_offset: Option<u64>,
    pub ept_delta: Option<i64>,
    pub time_shift_buffer_depth: Option<Nanos>,
    pub availability_time_offset: Option<TimeOffset>,
    pub availability_time_complete: Option<bool>,
    pub index_range: Option<ByteRange>,
    /// The `Initialization` element.
    pub initialization_url: Option<UrlRange>,
    pub representation_index: Option<UrlRange>,

    // Lists and templates.
    pub duration: Option<u64>,
    pub start_number: Option<u64>,
    pub end_number: Option<u64>,
    pub timeline: Option<SegmentTimeline>,

    /// A list's `SegmentURL` elements, shared by all Representations that inherit them.
    pub urls: Arc<[UrlRange]>,

    // Templates.
    pub media: Option<String>,
    pub initialization: Option<String>,
}

/// With no URL, the range is in the resource that the BaseURL names.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct UrlRange {
    pub url: Option<String>,
    pub range: Option<ByteRange>,
}

/// An EventStream, or with no events an InbandEventStream.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct EventStream {
    pub scheme_id_uri: String,
    pub value: Option<String>,
    pub timescale: Option<Timescale>,
    pub presentation_time_offset: Option<u64>,
    pub events: Vec<Event>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Event {
    pub presentation_time: u64,
    pub duration: Option<u64>,
    pub id: Option<u32>,
    /// The message. Base64 is undone, and XML content is serialized with its namespaces.
    /// The writer uses base64 unless this is plain text.
    pub data: Vec<u8>,
    /// XML to write in place of `data`. The reader never sets it.
    pub element: Option<Element>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ServiceDescription {
    pub id: Option<u32>,
    pub scopes: Vec<Descriptor>,
    pub latency: Option<Latency>,
    pub playback_rate: Option<PlaybackRate>,
}

/// Written in whole milliseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Latency {
    pub reference_id: Option<u32>,
    pub target: Option<Nanos>,
    pub min: Option<Nanos>,
    pub max: Option<Nanos>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PlaybackRate {
    pub min: Option<f64>,
    pub max: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProducerReferenceTime {
    pub id: u32,
    pub inband: bool,
    /// `encoder`, `captured` or `application`.
    pub kind: Option<String>,
    pub wall_clock_time: WallTime,
    pub presentation_time: u64,
    pub utc_timing: Option<Descriptor>,
}
