//! What a lower level of the MPD takes from a higher one.

use super::{AdaptationSet, BaseUrl, Common, Period, Representation, SegmentInfo, SegmentKind};

fn either<T: Clone>(own: &Option<T>, outer: &Option<T>) -> Option<T> {
    own.as_ref().or(outer.as_ref()).cloned()
}

fn both<T: Clone>(own: &[T], outer: &[T]) -> Vec<T> {
    [own, outer].concat()
}

impl Common {
    /// A Representation's values, completed by its AdaptationSet's. In lists its own come first.
    /// Extensions are not inherited, since their meaning is unknown.
    pub fn inherit(&self, set: &Self) -> Self {
        Self {
            mime_type: either(&self.mime_type, &set.mime_type),
            codecs: either(&self.codecs, &set.codecs),
            width: self.width.or(set.width),
            height: self.height.or(set.height),
            sar: either(&self.sar, &set.sar),
            frame_rate: self.frame_rate.or(set.frame_rate),
            audio_sampling_rate: self.audio_sampling_rate.or(set.audio_sampling_rate),
            start_with_sap: self.start_with_sap.or(set.start_with_sap),
            max_playout_rate: self.max_playout_rate.or(set.max_playout_rate),
            selection_priority: self.selection_priority.or(set.selection_priority),
            audio_channel_configurations: both(
                &self.audio_channel_configurations,
                &set.audio_channel_configurations,
            ),
            content_protections: both(&self.content_protections, &set.content_protections),
            essential_properties: both(&self.essential_properties, &set.essential_properties),
            supplemental_properties: both(
                &self.supplemental_properties,
                &set.supplemental_properties,
            ),
            inband_event_streams: both(&self.inband_event_streams, &set.inband_event_streams),
            labels: both(&self.labels, &set.labels),
            producer_reference_times: both(
                &self.producer_reference_times,
                &set.producer_reference_times,
            ),
            extensions: self.extensions.clone(),
        }
    }
}

impl SegmentKind {
    pub fn element(self) -> &'static str {
        match self {
            Self::Base => "SegmentBase",
            Self::List => "SegmentList",
            Self::Template => "SegmentTemplate",
        }
    }
}

impl SegmentInfo {
    /// These values, completed by those of the level above.
    pub fn inherit(&self, outer: &Self) -> Self {
        // Each of these pairs says one thing in two ways, so a level replaces both or neither.
        let own_timing = self.duration.is_some() || self.timeline.is_some();
        let timing = if own_timing { self } else { outer };
        let own_init = self.initialization.is_some() || self.initialization_url.is_some();
        let init = if own_init { self } else { outer };
        Self {
            // A SegmentBase with no index of its own only adds attributes to a list or template.
            kind: match (self.kind, self.index_range) {
                (SegmentKind::Base, None) => outer.kind,
                (kind, _) => kind,
            },
            timescale: self.timescale.or(outer.timescale),
            presentation_time_offset: self
                .presentation_time_offset
                .or(outer.presentation_time_offset),
            ept_delta: self.ept_delta.or(outer.ept_delta),
            time_shift_buffer_depth: self
                .time_shift_buffer_depth
                .or(outer.time_shift_buffer_depth),
            availability_time_offset: self
                .availability_time_offset
                .or(outer.availability_time_offset),
            availability_time_complete: self
                .availability_time_complete
                .or(outer.availability_time_complete),
            index_range: self.index_range.or(outer.index_range),
            initialization_url: init.initialization_url.clone(),
            representation_index: either(&self.representation_index, &outer.representation_index),
            duration: timing.duration,
            start_number: self.start_number.or(outer.start_number),
            end_number: self.end_number.or(outer.end_number),
            timeline: timing.timeline.clone(),
            urls: if self.urls.is_empty() { outer } else { self }.urls.clone(),
            media: either(&self.media, &outer.media),
            initialization: init.initialization.clone(),
        }
    }
}

impl Period {
    /// What the three levels together say of a Representation's segments.
    pub fn segment_info(
        &self,
        set: &AdaptationSet,
        representation: &Representation,
    ) -> SegmentInfo {
        let nothing = SegmentInfo {
            kind: SegmentKind::Base,
            ..SegmentInfo::default()
        };
        // A sidecar file is its own BaseURL, whatever template the Period offers to the others.
        let names_a_file = |it: &BaseUrl| !it.url.is_empty() && !it.url.ends_with('/');
        let mime_type = representation.common.mime_type.as_ref();
        if representation.segments.is_none()
            && set.segments.is_none()
            && representation.base_urls.first().is_some_and(names_a_file)
            && is_sidecar(mime_type.or(set.common.mime_type.as_ref()))
        {
            return nothing;
        }
        let stated = [&self.segments, &set.segments, &representation.segments];
        (stated.into_iter().flatten()).fold(nothing, |outer, own| own.inherit(&outer))
    }
}

fn is_sidecar(mime_type: Option<&String>) -> bool {
    mime_type.is_some_and(|it| it.starts_with("text/") || it == "application/ttml+xml")
}
