//! Reads an MPD. A fault in what locates or times media is an error; any other is a warning.

mod events;
mod reader;
mod segments;

pub use reader::MAX_SIBLINGS;

use self::reader::{Reader, length};
use super::model::{
    AdaptationSet, BaseUrl, Common, ContentComponent, Descriptor, Label, Latency, Mpd,
    PatchLocation, Period, PlaybackRate, ProducerReferenceTime, ProgramInformation, Representation,
    ServiceDescription,
};
use crate::time::Nanos;
use crate::xml::{self, Element, Error, Extensions, Value, Warnings};

const DESCRIBED: [&str; 2] = ["PresentationTimeDescribed", "presentationTimeDescribed"];
const RESOLVE_TO_ZERO: &str = "urn:mpeg:dash:resolve-to-zero:2013";

impl Mpd {
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        Self::parse_with_warnings(bytes).map(|(mpd, _)| mpd)
    }

    pub fn parse_with_warnings(bytes: &[u8]) -> Result<(Self, Warnings), Error> {
        let mut warnings = Warnings::default();
        let root = xml::parse(bytes, &mut warnings)?;
        root.expect_root("MPD", "an MPD")?;
        let mut reader = Reader {
            namespace: root.namespace(),
            warnings,
        };
        Ok((reader.mpd(&root)?, reader.warnings))
    }
}

impl Reader<'_> {
    fn mpd(&mut self, it: &Element) -> Result<Mpd, Error> {
        let dynamic = match it
            .string("type")
            .map(|kind| kind.to_ascii_lowercase())
            .as_deref()
        {
            None | Some("static") => false,
            Some("dynamic") => true,
            Some(other) => {
                return Err(it.error(format!("MPD@type: {other:?} is not static or dynamic")));
            }
        };
        let availability_start_time = it.get("availabilityStartTime")?;
        if dynamic && availability_start_time.is_none() {
            let cause = "a dynamic MPD needs MPD@availabilityStartTime";
            self.warnings.push(it.error(cause));
        }
        let mut periods = self.all(it, "Period", Self::period)?;
        periods.retain(|period| period.href.as_deref() != Some(RESOLVE_TO_ZERO));
        if periods.is_empty() {
            self.warnings.push(it.error("the MPD has no Period"));
        }
        let mut extensions = self.foreign(it);
        (extensions.attributes).retain(|it| !DESCRIBED.contains(&it.name.local.as_str()));
        Ok(Mpd {
            id: it.string("id"),
            profiles: words(it.attribute("profiles"), ','),
            dynamic,
            availability_start_time,
            availability_end_time: self.hint(it, "availabilityEndTime"),
            publish_time: self.hint(it, "publishTime"),
            media_presentation_duration: length(it, "mediaPresentationDuration")?,
            minimum_update_period: length(it, "minimumUpdatePeriod")?,
            min_buffer_time: self.length_hint(it, "minBufferTime").unwrap_or_default(),
            time_shift_buffer_depth: length(it, "timeShiftBufferDepth")?,
            suggested_presentation_delay: self.length_hint(it, "suggestedPresentationDelay"),
            max_segment_duration: self.length_hint(it, "maxSegmentDuration"),
            presentation_time_described: DESCRIBED
                .iter()
                .find_map(|name| self.length_hint(it, name)),
            program_information: self.few(it, "ProgramInformation", Self::program_information)?,
            base_urls: self.few(it, "BaseURL", Self::base_url)?,
            locations: self.few(it, "Location", |_, it| Ok(it.text()))?,
            patch_locations: self.few(it, "PatchLocation", |reader, it| {
                let (url, ttl) = (it.text(), reader.hint(it, "ttl"));
                Ok(PatchLocation { url, ttl })
            })?,
            service_descriptions: self.few(it, "ServiceDescription", Self::service_description)?,
            periods,
            essential_properties: self.descriptors(it, "EssentialProperty")?,
            supplemental_properties: self.descriptors(it, "SupplementalProperty")?,
            utc_timings: self.descriptors(it, "UTCTiming")?,
            extensions,
        })
    }

    fn program_information(&mut self, it: &Element) -> Result<ProgramInformation, Error> {
        let text = |name| it.child(name).map(Element::text);
        Ok(ProgramInformation {
            lang: it.string("lang"),
            title: text("Title"),
            source: text("Source"),
            copyright: text("Copyright"),
        })
    }

    fn period(&mut self, it: &Element) -> Result<Period, Error> {
        let mut extensions = self.foreign(it);
        extensions.attributes.retain(|it| it.name.local != "href");
        let href = it.string("href");
        if href.as_ref().is_some_and(|href| href != RESOLVE_TO_ZERO) {
            self.warnings
                .push(it.error("Period@xlink:href is not followed"));
        }
        Ok(Period {
            id: it.string("id"),
            start: it.get("start")?,
            duration: length(it, "duration")?,
            href,
            base_urls: self.few(it, "BaseURL", Self::base_url)?,
            segments: self.segments(it)?,
            asset_identifier: self.descriptors(it, "AssetIdentifier")?.pop(),
            event_streams: self.event_streams(it, "EventStream")?,
            service_descriptions: self.few(it, "ServiceDescription", Self::service_description)?,
            adaptation_sets: self.all(it, "AdaptationSet", Self::adaptation_set)?,
            supplemental_properties: self.descriptors(it, "SupplementalProperty")?,
            extensions,
        })
    }

    fn adaptation_set(&mut self, it: &Element) -> Result<AdaptationSet, Error> {
        Ok(AdaptationSet {
            id: it.string("id"),
            group: self.hint(it, "group"),
            lang: it.string("lang"),
            content_type: it.string("contentType"),
            par: it.string("par"),
            max_width: self.hint(it, "maxWidth"),
            max_height: self.hint(it, "maxHeight"),
            max_frame_rate: self.hint(it, "maxFrameRate"),
            // Early editions also allow the number of an alignment group.
            segment_alignment: (it.get("segmentAlignment").unwrap_or(Some(true))) == Some(true),
            bitstream_switching: self.hint(it, "bitstreamSwitching"),
            common: self.common(it)?,
            accessibility: self.descriptors(it, "Accessibility")?,
            roles: self.descriptors(it, "Role")?,
            content_components: self.few(it, "ContentComponent", Self::content_component)?,
            base_urls: self.few(it, "BaseURL", Self::base_url)?,
            segments: self.segments(it)?,
            representations: self.few(it, "Representation", Self::representation)?,
        })
    }

    fn content_component(&mut self, it: &Element) -> Result<ContentComponent, Error> {
        Ok(ContentComponent {
            id: it.string("id"),
            lang: it.string("lang"),
            content_type: it.string("contentType"),
            roles: self.descriptors(it, "Role")?,
        })
    }

    fn representation(&mut self, it: &Element) -> Result<Representation, Error> {
        Ok(Representation {
            id: self.warnings.tolerate(it.require("id")),
            bandwidth: self.warnings.tolerate(it.require("bandwidth")),
            quality_ranking: self.hint(it, "qualityRanking"),
            dependency_ids: words(it.attribute("dependencyId"), ' '),
            common: self.common(it)?,
            base_urls: self.few(it, "BaseURL", Self::base_url)?,
            segments: self.segments(it)?,
        })
    }

    fn common(&mut self, it: &Element) -> Result<Common, Error> {
        // Two rates are the least and the greatest.
        let rates = words(it.attribute("audioSamplingRate"), ' ');
        let references = self.few(it, "ProducerReferenceTime", |reader, it| {
            let reference = reader.producer_reference_time(it);
            Ok(reader.warnings.tolerate(reference.map(Some)))
        })?;
        Ok(Common {
            mime_type: it.string("mimeType"),
            codecs: it.string("codecs"),
            width: self.hint(it, "width"),
            height: self.hint(it, "height"),
            sar: it.string("sar"),
            frame_rate: self.hint(it, "frameRate"),
            audio_sampling_rate: rates.last().and_then(|rate| u32::from_xml(rate)),
            start_with_sap: self.hint(it, "startWithSAP"),
            max_playout_rate: self.hint(it, "maxPlayoutRate"),
            selection_priority: self.hint(it, "selectionPriority"),
            audio_channel_configurations: self.descriptors(it, "AudioChannelConfiguration")?,
            content_protections: self.descriptors(it, "ContentProtection")?,
            essential_properties: self.descriptors(it, "EssentialProperty")?,
            supplemental_properties: self.descriptors(it, "SupplementalProperty")?,
            inband_event_streams: self.event_streams(it, "InbandEventStream")?,
            labels: self.few(it, "Label", |_, it| {
                let (lang, text) = (it.string("lang"), it.text());
                Ok(Label { lang, text })
            })?,
            producer_reference_times: references.into_iter().flatten().collect(),
            extensions: self.foreign(it),
        })
    }

    fn producer_reference_time(&mut self, it: &Element) -> Result<ProducerReferenceTime, Error> {
        Ok(ProducerReferenceTime {
            id: it.get("id")?.unwrap_or_default(),
            inband: it.get("inband")?.unwrap_or_default(),
            kind: it.string("type"),
            wall_clock_time: it.require("wallClockTime")?,
            presentation_time: it.require("presentationTime")?,
            utc_timing: self.descriptors(it, "UTCTiming")?.pop(),
        })
    }

    fn service_description(&mut self, it: &Element) -> Result<ServiceDescription, Error> {
        let millis = |value: Option<u32>| value.map(|value| Nanos::from_millis(value.into()));
        Ok(ServiceDescription {
            id: self.hint(it, "id"),
            scopes: self.descriptors(it, "Scope")?,
            latency: it.child("Latency").map(|it| Latency {
                reference_id: self.hint(it, "referenceId"),
                target: millis(self.hint(it, "target")),
                min: millis(self.hint(it, "min")),
                max: millis(self.hint(it, "max")),
            }),
            playback_rate: it.child("PlaybackRate").map(|it| PlaybackRate {
                min: self.hint(it, "min"),
                max: self.hint(it, "max"),
            }),
        })
    }

    fn base_url(&mut self, it: &Element) -> Result<BaseUrl, Error> {
        Ok(BaseUrl {
            url: it.text(),
            service_location: it.string("serviceLocation"),
            availability_time_offset: self.hint(it, "availabilityTimeOffset"),
            availability_time_complete: self.hint(it, "availabilityTimeComplete"),
            priority: self.hint(it, "priority"),
        })
    }

    fn descriptors(&mut self, parent: &Element, name: &str) -> Result<Vec<Descriptor>, Error> {
        self.few(parent, name, |reader, it| {
            Ok(Descriptor {
                scheme_id_uri: reader.warnings.tolerate(it.require("schemeIdUri")),
                value: it.string("value"),
                id: it.string("id"),
                extensions: Extensions::of(it, &["schemeIdUri", "value", "id"], &[]),
            })
        })
    }
}

fn words(text: Option<&str>, separator: char) -> Vec<String> {
    let words = text.unwrap_or_default().split(separator).map(str::trim);
    words
        .filter(|it| !it.is_empty())
        .map(str::to_owned)
        .collect()
}
