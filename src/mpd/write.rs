//! Writes an MPD, with children in the order that the schema demands.

use super::model::{
    AdaptationSet, BaseUrl, Common, ContentComponent, Descriptor, Event, EventStream, Label, Mpd,
    Period, ProducerReferenceTime, ProgramInformation, Representation, SegmentInfo, SegmentKind,
    ServiceDescription, UrlRange,
};
use super::scheme::{DASH_NAMESPACE, DVB_NAMESPACE, LIVEDASH_NAMESPACE, XLINK_NAMESPACE};
use super::timeline::SegmentTimeline;
use crate::time::Nanos;
use crate::xml::{self, Element};

impl Mpd {
    /// The document. It is schema-valid if the values are: a profile and a Period are present,
    /// AdaptationSet ids are numbers, and so on.
    pub fn to_xml(&self) -> String {
        let length = |value: Option<Nanos>| value.map(Nanos::to_xml);
        dash("MPD")
            .with_some("id", self.id.as_ref())
            .with_some("profiles", joined(&self.profiles, ","))
            .with("type", if self.dynamic { "dynamic" } else { "static" })
            .with_some("availabilityStartTime", self.availability_start_time)
            .with_some("availabilityEndTime", self.availability_end_time)
            .with_some("publishTime", self.publish_time)
            .with_some(
                "mediaPresentationDuration",
                length(self.media_presentation_duration),
            )
            .with_some("minimumUpdatePeriod", length(self.minimum_update_period))
            .with("minBufferTime", self.min_buffer_time.to_xml())
            .with_some("timeShiftBufferDepth", length(self.time_shift_buffer_depth))
            .with_some(
                "suggestedPresentationDelay",
                length(self.suggested_presentation_delay),
            )
            .with_some("maxSegmentDuration", length(self.max_segment_duration))
            .with_in(
                LIVEDASH_NAMESPACE,
                "livedash:PresentationTimeDescribed",
                length(self.presentation_time_described),
            )
            .with_children(self.program_information.iter().map(program_information))
            .with_children(self.base_urls.iter().map(base_url))
            .with_children(
                self.locations
                    .iter()
                    .map(|url| dash("Location").with_text(url)),
            )
            .with_children(self.patch_locations.iter().map(|it| {
                dash("PatchLocation")
                    .with_some("ttl", it.ttl)
                    .with_text(&it.url)
            }))
            .with_children(self.service_descriptions.iter().map(service_description))
            .with_children(self.periods.iter().map(period))
            .with_children(descriptors("EssentialProperty", &self.essential_properties))
            .with_children(descriptors(
                "SupplementalProperty",
                &self.supplemental_properties,
            ))
            .with_children(descriptors("UTCTiming", &self.utc_timings))
            .with_extensions(&self.extensions)
            .to_document()
    }
}

/// One `ContentProtection` element, with the namespaces that it uses.
pub fn content_protection_xml(descriptor: &Descriptor) -> String {
    let element = descriptors("ContentProtection", std::slice::from_ref(descriptor));
    element.map(|it| it.to_fragment()).collect()
}

fn dash(name: &str) -> Element {
    Element::new(DASH_NAMESPACE, name)
}

fn joined(words: &[String], separator: &str) -> Option<String> {
    (!words.is_empty()).then(|| words.join(separator))
}

fn program_information(it: &ProgramInformation) -> Element {
    let text = |name, text: &Option<String>| text.as_ref().map(|text| dash(name).with_text(text));
    dash("ProgramInformation")
        .with_some("lang", it.lang.as_ref())
        .with_children(text("Title", &it.title))
        .with_children(text("Source", &it.source))
        .with_children(text("Copyright", &it.copyright))
}

fn period(it: &Period) -> Element {
    dash("Period")
        .with_some("id", it.id.as_ref())
        .with_some("start", it.start.map(Nanos::to_xml))
        .with_some("duration", it.duration.map(Nanos::to_xml))
        .with_in(XLINK_NAMESPACE, "xlink:href", it.href.as_ref())
        .with_children(it.base_urls.iter().map(base_url))
        .with_children(it.segments.as_ref().map(segments))
        .with_children(descriptors(
            "AssetIdentifier",
            it.asset_identifier.as_slice(),
        ))
        .with_children(event_streams("EventStream", &it.event_streams))
        .with_children(it.service_descriptions.iter().map(service_description))
        .with_children(it.adaptation_sets.iter().map(adaptation_set))
        .with_children(descriptors(
            "SupplementalProperty",
            &it.supplemental_properties,
        ))
        .with_extensions(&it.extensions)
}

fn adaptation_set(it: &AdaptationSet) -> Element {
    let element = dash("AdaptationSet")
        .with_some("id", it.id.as_ref())
        .with_some("group", it.group)
        .with_some("contentType", it.content_type.as_ref())
        .with_some("lang", it.lang.as_ref())
        .with_some("par", it.par.as_ref())
        .with_some("maxWidth", it.max_width)
        .with_some("maxHeight", it.max_height)
        .with_some("maxFrameRate", it.max_frame_rate)
        .with_some("segmentAlignment", it.segment_alignment.then_some(true))
        .with_some("bitstreamSwitching", it.bitstream_switching);
    with_common(element, &it.common)
        .with_children(descriptors("Accessibility", &it.accessibility))
        .with_children(descriptors("Role", &it.roles))
        .with_children(it.content_components.iter().map(content_component))
        .with_children(it.base_urls.iter().map(base_url))
        .with_children(it.segments.as_ref().map(segments))
        .with_children(it.representations.iter().map(representation))
}

fn content_component(it: &ContentComponent) -> Element {
    dash("ContentComponent")
        .with_some("id", it.id.as_ref())
        .with_some("contentType", it.content_type.as_ref())
        .with_some("lang", it.lang.as_ref())
        .with_children(descriptors("Role", &it.roles))
}

fn representation(it: &Representation) -> Element {
    let element = dash("Representation")
        .with("id", &it.id)
        .with("bandwidth", it.bandwidth.min(u32::MAX.into()))
        .with_some("qualityRanking", it.quality_ranking)
        .with_some("dependencyId", joined(&it.dependency_ids, " "));
    with_common(element, &it.common)
        .with_children(it.base_urls.iter().map(base_url))
        .with_children(it.segments.as_ref().map(segments))
}

fn with_common(element: Element, it: &Common) -> Element {
    let label = |it: &Label| {
        dash("Label")
            .with_some("lang", it.lang.as_ref())
            .with_text(&it.text)
    };
    element
        .with_some("mimeType", it.mime_type.as_ref())
        .with_some("codecs", it.codecs.as_ref())
        .with_some("width", it.width)
        .with_some("height", it.height)
        .with_some("sar", it.sar.as_ref())
        .with_some("frameRate", it.frame_rate)
        .with_some("audioSamplingRate", it.audio_sampling_rate)
        .with_some("startWithSAP", it.start_with_sap)
        .with_some("maxPlayoutRate", it.max_playout_rate)
        .with_some("selectionPriority", it.selection_priority)
        .with_children(descriptors(
            "AudioChannelConfiguration",
            &it.audio_channel_configurations,
        ))
        .with_children(descriptors("ContentProtection", &it.content_protections))
        .with_children(descriptors("EssentialProperty", &it.essential_properties))
        .with_children(descriptors(
            "SupplementalProperty",
            &it.supplemental_properties,
        ))
        .with_children(event_streams("InbandEventStream", &it.inband_event_streams))
        .with_children(it.labels.iter().map(label))
        .with_children(
            it.producer_reference_times
                .iter()
                .map(producer_reference_time),
        )
        .with_extensions(&it.extensions)
}

fn producer_reference_time(it: &ProducerReferenceTime) -> Element {
    dash("ProducerReferenceTime")
        .with("id", it.id)
        .with_some("inband", it.inband.then_some(true))
        .with_some("type", it.kind.as_ref())
        .with("wallClockTime", it.wall_clock_time)
        .with("presentationTime", it.presentation_time)
        .with_children(descriptors("UTCTiming", it.utc_timing.as_slice()))
}

fn service_description(it: &ServiceDescription) -> Element {
    let millis = |value: Option<Nanos>| value.map(|it| it.millis().clamp(0, u32::MAX.into()));
    dash("ServiceDescription")
        .with_some("id", it.id)
        .with_children(descriptors("Scope", &it.scopes))
        .with_children(it.latency.map(|it| {
            dash("Latency")
                .with_some("referenceId", it.reference_id)
                .with_some("target", millis(it.target))
                .with_some("min", millis(it.min))
                .with_some("max", millis(it.max))
        }))
        .with_children(it.playback_rate.map(|it| {
            dash("PlaybackRate")
                .with_some("min", it.min)
                .with_some("max", it.max)
        }))
}

fn base_url(it: &BaseUrl) -> Element {
    dash("BaseURL")
        .with_some("serviceLocation", it.service_location.as_ref())
        .with_some("availabilityTimeOffset", it.availability_time_offset)
        .with_some("availabilityTimeComplete", it.availability_time_complete)
        .with_in(DVB_NAMESPACE, "dvb:priority", it.priority)
        .with_text(&it.url)
}

fn descriptors(name: &str, list: &[Descriptor]) -> impl Iterator<Item = Element> {
    list.iter().map(move |it| {
        dash(name)
            .with("schemeIdUri", &it.scheme_id_uri)
            .with_some("value", it.value.as_ref())
            .with_some("id", it.id.as_ref())
            .with_extensions(&it.extensions)
    })
}

fn segments(it: &SegmentInfo) -> Element {
    let resource = |name, resource: &Option<UrlRange>| {
        resource.as_ref().map(|it| {
            dash(name)
                .with_some("sourceURL", it.url.as_ref())
                .with_some("range", it.range)
        })
    };
    let base = dash(it.kind.element())
        .with_some("timescale", it.timescale)
        .with_some("presentationTimeOffset", it.presentation_time_offset)
        .with_some("eptDelta", it.ept_delta)
        .with_some(
            "timeShiftBufferDepth",
            it.time_shift_buffer_depth.map(Nanos::to_xml),
        )
        .with_some("availabilityTimeOffset", it.availability_time_offset)
        .with_some("availabilityTimeComplete", it.availability_time_complete)
        .with_some("indexRange", it.index_range)
        .with_children(resource("Initialization", &it.initialization_url))
        .with_children(resource("RepresentationIndex", &it.representation_index));
    let multiple = |element: Element| {
        element
            .with_some("duration", it.duration)
            .with_some("startNumber", it.start_number)
            .with_some("endNumber", it.end_number)
            .with_children(it.timeline.as_ref().map(timeline))
    };
    match it.kind {
        SegmentKind::Base => base,
        SegmentKind::List => multiple(base).with_children(it.urls.iter().map(|it| {
            dash("SegmentURL")
                .with_some("media", it.url.as_ref())
                .with_some("mediaRange", it.range)
        })),
        SegmentKind::Template => multiple(base)
            .with_some("initialization", it.initialization.as_ref())
            .with_some("media", it.media.as_ref()),
    }
}

fn timeline(it: &SegmentTimeline) -> Element {
    dash("SegmentTimeline").with_children(it.entries().iter().map(|it| {
        dash("S")
            .with_some("t", it.t)
            .with_some("n", it.n)
            .with("d", it.d)
            .with_some("r", (it.r != 0).then_some(it.r))
    }))
}

fn event_streams(name: &str, list: &[EventStream]) -> impl Iterator<Item = Element> {
    list.iter().map(move |it| {
        dash(name)
            .with("schemeIdUri", &it.scheme_id_uri)
            .with_some("value", it.value.as_ref())
            .with_some("timescale", it.timescale)
            .with_some("presentationTimeOffset", it.presentation_time_offset)
            .with_children(it.events.iter().map(event))
    })
}

fn event(it: &Event) -> Element {
    let element = dash("Event")
        .with("presentationTime", it.presentation_time)
        .with_some("duration", it.duration)
        .with_some("id", it.id);
    if let Some(content) = &it.element {
        return element.with_child(content.clone());
    }
    // Players trim the text, so blanks around it survive only in base64.
    match std::str::from_utf8(&it.data) {
        Ok(text) if text.chars().all(xml::is_legal) && text.trim() == text => {
            element.with_text(text)
        }
        _ => (element.with("contentEncoding", "base64")).with_text(xml::encode_base64(&it.data)),
    }
}
