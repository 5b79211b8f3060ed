//! Gathers a Representation's addressing from the four levels of the MPD.

use std::sync::Arc;

use url::Url;

use super::window::Window;
use super::{Addressing, Base, Media};
use crate::mpd::error::AddressError;
use crate::mpd::interval::Interval;
use crate::mpd::model::{
    AdaptationSet, BaseUrl, Mpd, Period, Representation, SegmentInfo, SegmentKind, UrlRange,
};
use crate::mpd::scheme::LAST_SEGMENT_NUMBER;
use crate::mpd::template::Template;
use crate::mpd::timeline::{SegmentTimeline, TimelineEntry};
use crate::mpd::urls::{self, Query};
use crate::mpd::values::{ByteRange, TimeOffset};
use crate::time::{Nanos, Timescale};

type Levels<'a> = (&'a Period, &'a AdaptationSet, &'a Representation);

impl Addressing {
    pub(in crate::mpd) fn new<'a>(
        mpd: &Mpd,
        documents: impl Iterator<Item = &'a Url>,
        forward_query: bool,
        span: Interval,
        levels: Levels,
    ) -> Result<Self, AddressError> {
        let (period, set, representation) = levels;
        let base_urls: [&[BaseUrl]; 4] = [
            &mpd.base_urls,
            &period.base_urls,
            &set.base_urls,
            &representation.base_urls,
        ];
        let properties = [
            &mpd.essential_properties,
            &mpd.supplemental_properties,
            &period.supplemental_properties,
            &set.common.essential_properties,
            &set.common.supplemental_properties,
            &representation.common.essential_properties,
            &representation.common.supplemental_properties,
        ];
        let properties = properties.into_iter().flatten();

        let info = period.segment_info(set, representation);
        if info.kind == SegmentKind::Base && base_urls.iter().all(|level| level.is_empty()) {
            return Err(AddressError::Missing(
                "SegmentTemplate, SegmentList or BaseURL",
            ));
        }
        let media = media(&info, representation)?;
        let scale = info.timescale.unwrap_or(Timescale::SECONDS);
        let last_number = (properties.clone().rev())
            .find(|it| it.scheme_id_uri == LAST_SEGMENT_NUMBER)
            .and_then(|it| it.value.as_ref()?.parse().ok());
        let mut bases: Vec<Base> = Vec::new();
        for document in documents {
            let query = Query::new(document, forward_query, "segment", properties.clone())?;
            let document = Arc::new((document.clone(), query));
            for url in urls::bases(&document.0, &base_urls)? {
                if bases.iter().all(|it| it.url != url) {
                    let document = document.clone();
                    bases.push(Base { url, document });
                }
            }
        }
        let mut addressing = Self {
            bases: bases.into(),
            init: init(&info, representation)?,
            index: index(&info),
            timeline: timeline(&info, &media, span, mpd.dynamic)?,
            media,
            span,
            scale,
            offset: info.presentation_time_offset.unwrap_or(0),
            nominal: info.timeline.is_none() || info.kind == SegmentKind::Base,
            start_number: info.start_number.unwrap_or(1),
            end_number: info.end_number.or(last_number),
            positions: 0..0,
            window: window(mpd, &info, &base_urls),
        };
        addressing.positions = addressing.find_positions();
        Ok(addressing)
    }
}

fn media(info: &SegmentInfo, representation: &Representation) -> Result<Media, AddressError> {
    Ok(match info.kind {
        SegmentKind::Base => Media::List(Arc::new([UrlRange::default()])),
        SegmentKind::List => Media::List(info.urls.clone()),
        SegmentKind::Template => {
            let text =
                (info.media.as_ref()).ok_or(AddressError::Missing("SegmentTemplate@media"))?;
            Media::Template(Arc::new(Template::parse(text, representation)?))
        }
    })
}

fn init(
    info: &SegmentInfo,
    representation: &Representation,
) -> Result<Option<UrlRange>, AddressError> {
    if let Some(text) = &info.initialization {
        let template = Template::parse(text, representation)?;
        if template.varies() {
            return Err(AddressError::Template {
                template: text.chars().take(200).collect(),
                cause: "an initialization segment has no number or time".into(),
            });
        }
        let url = Some(template.expand(0, 0));
        return Ok(Some(UrlRange { url, range: None }));
    }
    // In an indexed file, all that comes before the index initializes it.
    let before_index = || {
        let index = info
            .index_range
            .filter(|_| info.kind == SegmentKind::Base)?;
        let last = Some(index.first.checked_sub(1)?);
        let range = Some(ByteRange { first: 0, last });
        Some(UrlRange { url: None, range })
    };
    Ok(info.initialization_url.clone().or_else(before_index))
}

fn index(info: &SegmentInfo) -> Option<UrlRange> {
    match (info.kind, info.index_range) {
        (SegmentKind::Base, None) => info.representation_index.clone(),
        (SegmentKind::Base, range) => Some(UrlRange { url: None, range }),
        _ => None,
    }
}

fn timeline(
    info: &SegmentInfo,
    media: &Media,
    span: Interval,
    dynamic: bool,
) -> Result<SegmentTimeline, AddressError> {
    let divided = info.kind != SegmentKind::Base;
    if let Some(timeline) = info.timeline.as_ref().filter(|_| divided) {
        return Ok(timeline.clone());
    }
    let offset = info.presentation_time_offset.unwrap_or(0);
    let entry = |t, d, r| {
        SegmentTimeline::new(vec![TimelineEntry {
            t: Some(t),
            n: None,
            d,
            r,
        }])
    };
    if let Some(duration) = info.duration.filter(|&it| divided && it > 0) {
        let mut start = offset;
        // A live list slides: its first entry is where its number puts it, not at the start.
        if dynamic && info.kind == SegmentKind::List && offset == 0 {
            let gone = info.start_number.unwrap_or(1).saturating_sub(1);
            start = start.saturating_add(gone.saturating_mul(duration));
        }
        let start = start.saturating_add_signed(info.ept_delta.unwrap_or(0));
        return Ok(entry(start, duration, -1));
    }
    let several = match media {
        Media::Template(template) => template.varies(),
        Media::List(urls) => urls.len() > 1,
    };
    if several {
        return Err(AddressError::Missing("segment duration or SegmentTimeline"));
    }
    // One segment lasts the whole Period, however long that turns out to be.
    let length = span.end.map_or(Nanos::MAX, |end| end - span.start);
    let ticks = info.timescale.unwrap_or(Timescale::SECONDS).ceil(length);
    Ok(entry(offset, u64::try_from(ticks).unwrap_or(0), 0))
}

fn window(mpd: &Mpd, info: &SegmentInfo, base_urls: &[&[BaseUrl]]) -> Window {
    let best: Vec<&BaseUrl> = (base_urls.iter())
        .filter_map(|level| urls::ranked(level).first().copied())
        .collect();
    let offsets = best.iter().map(|it| it.availability_time_offset);
    let offsets = offsets.chain([info.availability_time_offset]).flatten();
    let complete = best
        .iter()
        .rev()
        .find_map(|it| it.availability_time_complete);
    // A file that lasts the whole of a live Period, such as subtitles, is there from its start.
    let whole_period = info.kind == SegmentKind::Base;
    Window {
        dynamic: mpd.dynamic,
        zero: (mpd.availability_start_time).filter(|_| mpd.dynamic && !whole_period),
        closes: mpd.availability_end_time,
        depth: info.time_shift_buffer_depth.or(mpd.time_shift_buffer_depth),
        offset: TimeOffset(offsets.fold(Nanos::ZERO, |sum, it| sum + it.0)),
        complete: info.availability_time_complete.or(complete).unwrap_or(true),
    }
}
