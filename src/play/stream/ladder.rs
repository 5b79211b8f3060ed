//! The Representations that one stream can be fetched from in one Period.

use std::sync::Arc;

use super::protection::Drm;
use crate::media::{Codec, Format, MediaKind, TextMarkup};
use crate::mpd::{Addressing, Resource};
use crate::play::Error;
use crate::play::catalog::{Catalog, InitSegment, Placement, offer};
use crate::play::manifest::Timeline;
use crate::play::outbox::Outbox;
use crate::play::stream::abr::Rung;
use crate::time::{Nanos, Ticks};

/// One Representation.
#[derive(Debug)]
pub struct Representation {
    pub id: Arc<str>,
    pub addressing: Addressing,
    pub rung: Rung,
    pub multiplexed: bool,
    pub sidecar: bool,
    pub codec: Option<Codec>,
    pub drm: Drm,
    pub frame_rate: Option<(u32, u32)>,
    /// The schemes whose `emsg` times count from an offset of their own.
    pub event_offsets: Vec<(String, Ticks)>,
    /// At the best BaseURL. `None` if there is nothing to fetch.
    pub init_key: Option<Resource>,
    pub index_key: Option<Resource>,
    /// The time of a last segment that stands for all of the file that its index leaves out.
    pub unindexed: Option<u64>,
}

impl Representation {
    /// Whether its segments can be fetched while they are being made.
    pub fn is_chunked(&self) -> bool {
        !self.addressing.availability_time_complete()
            && self.addressing.availability_time_offset().0 > Nanos::ZERO
    }

    /// Its format if it holds subtitles, for which the codec tells enough.
    pub fn subtitle_format(&self) -> Option<Format> {
        match self.codec? {
            Codec::WebVtt => Some(Format::web_vtt("WEBVTT", TextMarkup::Native)),
            Codec::Ttml => Some(Format::ttml()),
            _ => None,
        }
    }

    /// What initializes its segments. `None` while that has yet to be fetched.
    pub fn init(&self, timeline: &Timeline, catalog: &Catalog) -> Option<InitSegment> {
        match (&self.init_key, &timeline.described) {
            (Some(key), _) if !self.sidecar => catalog.inits.get(key).cloned(),
            (_, described) => Some(InitSegment {
                init: described
                    .as_ref()
                    .and_then(|it| it.get(&*self.id))
                    .cloned()
                    .unwrap_or_default(),
                bytes: None,
            }),
        }
    }
}

#[derive(Debug, Default)]
pub struct Ladder {
    /// The stream's own set by rising bandwidth, and then the multiplexes.
    pub reps: Vec<Arc<Representation>>,
    /// Those of the own set.
    pub rungs: Vec<Rung>,
    /// Why a Representation is not among them.
    pub fault: Option<Error>,
}

impl Ladder {
    pub fn new(
        out: &mut Outbox,
        timeline: &Timeline,
        catalog: &Catalog,
        period: usize,
        placement: &Placement,
        kind: MediaKind,
    ) -> Self {
        let mut fault = None;
        let mut of_set = |set| reps(out, timeline, catalog, period, set, kind, &mut fault);
        let mut reps = placement.set.map(&mut of_set).unwrap_or_default();
        reps.sort_by_key(|it| it.rung.bandwidth);
        let rungs: Vec<_> = reps.iter().map(|it| it.rung).collect();
        if !rungs.is_empty() {
            reps.extend(placement.multiplexes.iter().flat_map(|&set| of_set(set)));
        }
        Self { reps, rungs, fault }
    }

    pub fn find(&self, id: &str) -> Option<&Arc<Representation>> {
        self.reps.iter().find(|it| &*it.id == id)
    }
}

fn reps(
    out: &mut Outbox,
    timeline: &Timeline,
    catalog: &Catalog,
    period: usize,
    index: usize,
    kind: MediaKind,
    fault: &mut Option<Error>,
) -> Vec<Arc<Representation>> {
    let set = timeline
        .mpd()
        .periods
        .get(period)
        .and_then(|it| it.adaptation_sets.get(index));
    let mut reps = Vec::new();
    let Some(set) = set else {
        return reps;
    };
    for (number, representation) in set.representations.iter().enumerate() {
        let common = representation.common.inherit(&set.common);
        let content = offer::content(set, representation, &common).unwrap_or_default();
        let Some(codec) = content.codec(kind) else {
            continue;
        };
        let addressed = (timeline.presentation.addressing(period, index, number))
            .and_then(|it| Ok((it.init(0)?, it.index(0)?, it)));
        let (init_key, mut index_key, mut addressing) = match addressed {
            Ok(addressed) => addressed,
            Err(why) => {
                let error = Error::unplayable(format!("Representation {}", representation.id), why);
                out.warn_once(fault.insert(error).to_string());
                continue;
            }
        };
        let index = index_key.as_ref().and_then(|key| catalog.indexes.get(key));
        let unindexed = index.and_then(|it| it.divide(&mut addressing));
        index_key.take_if(|_| index.is_some());
        let event_offsets = common.inband_event_streams.iter().filter_map(|it| {
            let offset = i64::try_from(it.presentation_time_offset?).ok()?;
            Some((it.scheme_id_uri.clone(), Ticks::new(offset, it.timescale?)))
        });
        reps.push(Arc::new(Representation {
            id: representation.id.as_str().into(),
            addressing,
            rung: Rung {
                bandwidth: representation.bandwidth,
                width: common.width.unwrap_or(0),
                height: common.height.unwrap_or(0),
            },
            multiplexed: content.tracks.len() > 1,
            sidecar: content.sidecar,
            codec,
            drm: Drm::new(&common.content_protections, timeline.presentation.url()),
            frame_rate: common.frame_rate.map(|it| (it.numerator, it.denominator)),
            event_offsets: event_offsets.collect(),
            init_key,
            index_key,
            unindexed,
        }));
    }
    reps
}
