//! Which Representation is delivered how and where, and the USD that says so.

use std::collections::BTreeMap;

use super::config::{Config, SDP_NAME};
use crate::announce::usd::{
    self, Alternative, AppService, BroadcastAppService, DeliveryMethod, InfoBinding, Service,
};
use crate::announce::{Areas, Text, Usd};
use crate::mpd::Mpd;
use crate::package::Delivery;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("service-areas are refused: {0}")]
    Rule(#[from] usd::Violation),
    #[error("broadcast-address is set, but no pad has delivery=broadcast or both, or a multiplex")]
    NothingOnAir,
}

/// A pad's settings.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Track {
    pub id: String,
    pub delivery: Delivery,
    pub multiplex: Option<String>,
    /// Empty for wherever the service is available.
    pub areas: Areas,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Ways {
    /// Where it is broadcast, if it is.
    on_air: Option<Areas>,
    unicast: bool,
}

/// By Representation id. One that is not listed goes by unicast.
#[derive(Clone, Debug, Default)]
pub struct Plan(BTreeMap<String, Ways>);

impl Plan {
    /// Fails if the areas break the subset rule. The other rules have to wait for the first MPD,
    /// because more tracks may come.
    pub fn new(tracks: &[Track], available: &Areas) -> Result<Self, Error> {
        let mut plan = Self::default();
        plan.update(tracks, available)?;
        Ok(plan)
    }

    /// A track that has gone keeps its entry, because its last segments are still to be played.
    pub(super) fn update(&mut self, tracks: &[Track], available: &Areas) -> Result<(), Error> {
        let any_asks = tracks.iter().any(|it| it.delivery != Delivery::Unicast);
        let mut own = BTreeMap::<String, Ways>::new();
        for track in tracks {
            let asks = track.delivery != Delivery::Unicast;
            // A multiplex goes on the air in place of its members, which stay for unicast.
            let ways = own
                .entry(track.multiplex.as_ref().unwrap_or(&track.id).clone())
                .or_default();
            ways.unicast |=
                track.delivery == Delivery::Both || (!asks && track.multiplex.is_none());
            if asks || (track.multiplex.is_some() && !any_asks) {
                let earlier = ways.on_air.take().unwrap_or_default();
                ways.on_air = Some(earlier.iter().chain(track.areas.iter()).collect());
            }
        }
        let mut next = self.clone();
        next.0.extend(own);

        let service = Service {
            delivery_methods: vec![DeliveryMethod {
                broadcast: next.broadcast(available, |id| format!("{id}/")),
                ..DeliveryMethod::default()
            }],
            availability: availability(available, 0),
            ..Service::default()
        };
        let is_final = |it: &usd::Violation| matches!(it, usd::Violation::NotASubset { .. });
        if let Some(violation) = service.area_violations().into_iter().find(is_final) {
            return Err(violation.into());
        }
        *self = next;
        Ok(())
    }

    pub(super) fn is_on_air(&self, id: &str) -> bool {
        self.0.get(id).is_some_and(|it| it.on_air.is_some())
    }

    fn is_unicast(&self, id: &str) -> bool {
        self.0
            .get(id)
            .is_none_or(|it| it.unicast || it.on_air.is_none())
    }

    /// One service for each set of areas.
    fn broadcast(
        &self,
        available: &Areas,
        pattern: impl Fn(&str) -> String,
    ) -> Vec<BroadcastAppService> {
        let mut by_areas = BTreeMap::<&Areas, Vec<String>>::new();
        for (id, ways) in &self.0 {
            if let Some(areas) = &ways.on_air {
                let areas = if areas.is_empty() { available } else { areas };
                by_areas.entry(areas).or_default().push(pattern(id));
            }
        }
        let service = |(areas, patterns): (&Areas, _)| BroadcastAppService {
            patterns,
            areas: areas.clone(),
        };
        by_areas.into_iter().map(service).collect()
    }

    /// The USD, as XML.
    pub(super) fn describe(&self, config: &Config, mpd: &Mpd) -> Result<String, Error> {
        if self.0.values().all(|it| it.on_air.is_none()) {
            return Err(Error::NothingOnAir);
        }
        let public = |id: &str| config.public(&format!("{id}/"));
        let on_air = |id: &str| config.broadcast(&format!("{id}/"));
        let has_two_prefixes = public("") != on_air("");

        // The ids of each AdaptationSet, and its group, over all Periods.
        let mut sets = BTreeMap::<_, (Vec<&str>, Option<u32>)>::new();
        let mut languages = Vec::new();
        for set in mpd.periods.iter().flat_map(|it| &it.adaptation_sets) {
            let (ids, group) = sets.entry(&set.id).or_default();
            for representation in &set.representations {
                push_new(ids, representation.id.as_str());
            }
            *group = set.group.or(*group);
            set.lang
                .iter()
                .for_each(|it| push_new(&mut languages, it.clone()));
        }
        let mut ids = Vec::new();
        sets.values()
            .flat_map(|it| &it.0)
            .for_each(|id| push_new(&mut ids, *id));

        // Every prefix that a client can build is listed, whether or not anyone delivers it.
        let alternatives = sets.values().map(|(ids, group)| {
            let second = ids.iter().filter(|_| has_two_prefixes).map(|id| on_air(id));
            let patterns = ids.iter().map(|id| public(id)).chain(second);
            patterns
                .map(|pattern| Alternative {
                    pattern,
                    group: *group,
                })
                .collect::<Vec<_>>()
        });
        let says_something =
            |list: &Vec<Alternative>| list.len() > 1 || list.iter().any(|it| it.group.is_some());
        let twice = ids
            .iter()
            .filter(|id| has_two_prefixes && self.is_on_air(id) && self.is_unicast(id));
        let title = mpd
            .program_information
            .iter()
            .filter_map(|it| it.title.clone());
        let default_id = || {
            format!(
                "urn:gst-livedash:service:{}",
                mpd.id.as_deref().unwrap_or("live")
            )
        };
        let service = Service {
            id: config.service_id.clone().unwrap_or_else(default_id),
            names: title.map(|text| Text { lang: None, text }).collect(),
            languages,
            delivery_methods: vec![DeliveryMethod {
                sdp_uri: config.public(SDP_NAME),
                broadcast: self.broadcast(&config.areas, on_air),
                unicast: ids
                    .iter()
                    .filter(|id| self.is_unicast(id))
                    .map(|id| public(id))
                    .collect(),
            }],
            availability: availability(&config.areas, config.radio_frequency),
            app_service: Some(AppService {
                uri: config.public(&config.mpd_name),
                mime_type: usd::DASH_MEDIA_TYPE.to_owned(),
                identical: twice.map(|id| vec![on_air(id), public(id)]).collect(),
                alternatives: alternatives.filter(says_something).collect(),
            }),
            ..Service::default()
        };
        Ok(Usd {
            services: vec![service],
        }
        .to_xml()?)
    }
}

fn availability(areas: &Areas, frequency: u32) -> Vec<InfoBinding> {
    Vec::from_iter((!areas.is_empty()).then(|| InfoBinding {
        areas: areas.clone(),
        radio_frequencies: vec![frequency],
    }))
}

fn push_new<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}
