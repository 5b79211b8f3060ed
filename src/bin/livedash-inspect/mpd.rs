//! An MPD, down to the first and last segment of each Representation.

use gstlivedash::mpd::{
    AdaptationSet, AddressError, Addressing, Common, Descriptor, Mpd, Period, Presentation,
    Representation, Resource, Segment, SegmentKind, TimeOffset, TimedEvent,
};
use gstlivedash::time::WallTime;
use gstlivedash::xml::{self, Element};

use crate::report::Record;
use crate::{Context, Result, lint};

/// Inheritance lets a small MPD stand for a huge report.
const MAX_REPRESENTATIONS: usize = 100_000;

pub fn explain(data: &[u8], context: &Context) -> Result<Record> {
    let (mpd, warnings) = Mpd::parse_with_warnings(data)?;
    let sets = mpd
        .periods
        .iter()
        .flat_map(|period| &period.adaptation_sets);
    if sets.map(|set| set.representations.len()).sum::<usize>() > MAX_REPRESENTATIONS {
        return Err(format!(
            "the MPD has more than the limit of {MAX_REPRESENTATIONS} Representations"
        )
        .into());
    }
    let root = xml::parse(data, &mut xml::Warnings::default())?;
    let faults = lint::faults(&root);
    let presentation = Presentation::new(mpd, context.url.clone());
    let mpd = presentation.mpd();
    let latency = mpd
        .service_descriptions
        .iter()
        .find_map(|it| it.latency?.target);
    let mut elements = root.children("Period");
    let periods = mpd.periods.iter().enumerate();
    Ok(Record::of_kind("mpd")
        .with("type", if mpd.dynamic { "dynamic" } else { "static" })
        .with("id", mpd.id.as_ref())
        .with(
            "title",
            mpd.program_information
                .iter()
                .find_map(|it| it.title.as_ref()),
        )
        .with_list("profiles", &mpd.profiles)
        .with("at", mpd.dynamic.then_some(context.now))
        .with("availability_start_time", mpd.availability_start_time)
        .with("availability_end_time", mpd.availability_end_time)
        .with("publish_time", mpd.publish_time)
        .with("end", presentation.end())
        .with("minimum_update_period", mpd.minimum_update_period)
        .with(
            "presentation_time_described",
            mpd.presentation_time_described,
        )
        .with("time_shift_buffer_depth", mpd.time_shift_buffer_depth)
        .with(
            "suggested_presentation_delay",
            mpd.suggested_presentation_delay,
        )
        .with("target_latency", latency)
        .with_list("locations", &presentation.locations())
        .with_list("utc_timings", mpd.utc_timings.iter().map(descriptor))
        .with_list(
            "essential_properties",
            mpd.essential_properties.iter().map(descriptor),
        )
        .with_list(
            "periods",
            periods
                .map(|(index, it)| period(&presentation, index, it, elements.next(), context.now)),
        )
        .with_warnings(warnings.iter().chain(faults.iter())))
}

/// `element` is the Period as it was written, which knows its lines.
fn period(
    presentation: &Presentation,
    index: usize,
    period: &Period,
    element: Option<&Element>,
    now: WallTime,
) -> Record {
    let span = presentation.span(index);
    let sets = element
        .into_iter()
        .flat_map(|it| it.children("AdaptationSet"));
    let mut positions = sets
        .flat_map(|it| it.children("Representation"))
        .map(|it| it.position);
    let mut sets = Vec::new();
    for (set_index, set) in period.adaptation_sets.iter().enumerate() {
        let mut representations = Vec::new();
        for (position, it) in set.representations.iter().enumerate() {
            let record = representation(period, set, it);
            let place = positions.next().unwrap_or_default();
            let addressing = presentation.addressing(index, set_index, position);
            let segments = addressing.and_then(|addressing| segments(&addressing, now));
            representations.push(match segments {
                Ok(segments) => record.with("segments", segments),
                // The Period says so itself.
                Err(AddressError::PeriodHasNoStart) => record,
                Err(error) => record.with("problem", xml::Error::new(place, error).to_string()),
            });
        }
        sets.push(adaptation_set(set).with_list("representations", representations));
    }
    Record::new()
        .with("id", period.id.as_ref())
        .with("start", span.map(|span| span.start))
        .with("end", span.and_then(|span| span.end))
        .with_unless_default("start_unknown", span.is_none())
        .with("xlink", period.href.as_ref())
        .with_list("events", presentation.events(index).map(event))
        .with_list("adaptation_sets", sets)
}

fn event(timed: TimedEvent) -> Record {
    Record::new()
        .with("scheme", &timed.stream.scheme_id_uri)
        .with("value", timed.stream.value.as_ref())
        .with("id", timed.event.id)
        .with("start", timed.start)
        .with("duration", timed.duration)
        .with_data("data", &timed.event.data)
}

fn adaptation_set(set: &AdaptationSet) -> Record {
    let record = Record::new()
        .with("id", set.id.as_ref())
        .with("content_type", set.content_type.as_ref())
        .with("group", set.group)
        .with("language", set.lang.as_ref())
        .with_list(
            "roles",
            set.roles.iter().filter_map(|role| role.value.as_ref()),
        );
    with_descriptors(record, &set.common)
}

/// These are shown at the level that states them.
fn with_descriptors(record: Record, common: &Common) -> Record {
    let streams = common.inband_event_streams.iter();
    record
        .with_list("labels", common.labels.iter().map(|label| &label.text))
        .with_list(
            "content_protection",
            (common.content_protections.iter())
                .map(|it| crate::protection::with_content_protection(descriptor(it), it)),
        )
        .with_list(
            "essential_properties",
            common.essential_properties.iter().map(descriptor),
        )
        .with_list(
            "inband_events",
            streams.map(|it| {
                Record::new()
                    .with("scheme", &it.scheme_id_uri)
                    .with("value", it.value.as_ref())
            }),
        )
}

fn representation(period: &Period, set: &AdaptationSet, representation: &Representation) -> Record {
    let common = representation.common.inherit(&set.common);
    let levels = [&representation.segments, &set.segments, &period.segments];
    let kind = levels.into_iter().flatten().next().map(|info| info.kind);
    let record = Record::new()
        .with("id", &representation.id)
        .with("bandwidth", representation.bandwidth)
        .with("mime_type", common.mime_type)
        .with("codecs", common.codecs)
        .with("width", common.width)
        .with("height", common.height)
        .with_text("frame_rate", common.frame_rate)
        .with("sampling_rate", common.audio_sampling_rate)
        .with("addressing", kind.map_or("BaseURL", SegmentKind::element));
    with_descriptors(record, &representation.common)
}

fn segments(addressing: &Addressing, now: WallTime) -> Result<Record, AddressError> {
    let offset = addressing.availability_time_offset();
    let record = Record::new()
        .with("timescale", addressing.timescale().get())
        .with(
            "base_urls",
            Some(addressing.base_count()).filter(|&count| count > 1),
        )
        .with_text(
            "availability_time_offset",
            (offset != TimeOffset::default()).then_some(offset),
        )
        .with("init", addressing.init(0)?.map(resource))
        .with("index", addressing.index(0)?.map(resource));
    let describe = |it: &Segment| segment(addressing, it);
    Ok(match addressing.available(now) {
        Some((first, last)) => record
            .with(
                "available",
                last.number.saturating_sub(first.number).saturating_add(1),
            )
            .with("first", describe(&first)?)
            .with("last", describe(&last)?),
        // What the MPD describes still says whether the time is too early or too late.
        None => record
            .with("available", 0u8)
            .with(
                "first_described",
                addressing.first().as_ref().map(describe).transpose()?,
            )
            .with(
                "last_described",
                addressing.last().as_ref().map(describe).transpose()?,
            ),
    })
}

fn segment(addressing: &Addressing, segment: &Segment) -> Result<Record, AddressError> {
    Ok(resource(addressing.media(segment, 0)?)
        .with("number", segment.number)
        .with("start", segment.start)
        .with("end", segment.end)
        .with("available_from", addressing.available_from(segment))
        .with("available_until", addressing.available_until(segment)))
}

fn resource(resource: Resource) -> Record {
    Record::new()
        .with("url", &resource.url)
        .with_text("range", resource.range)
}

fn descriptor(descriptor: &Descriptor) -> Record {
    Record::new()
        .with("scheme", &descriptor.scheme_id_uri)
        .with("value", descriptor.value.as_ref())
}
