//! The MBMS User Service Description: which URLs are broadcast where, and what can replace them.

mod read;
#[cfg(test)]
mod tests;
mod write;

use super::{Areas, Text};

pub const MEDIA_TYPE: &str = "application/mbms-user-service-description+xml";
pub const DASH_MEDIA_TYPE: &str = "application/dash+xml";

/// Every segment's URL is compared with all the patterns of its service.
pub const MAX_PATTERNS: usize = 1024;
pub const MAX_PATTERN_BYTES: usize = 2048;

/// A `bundleDescription`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Usd {
    pub services: Vec<Service>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Service {
    pub id: String,
    pub class: Option<String>,
    pub names: Vec<Text>,
    pub languages: Vec<String>,
    pub delivery_methods: Vec<DeliveryMethod>,
    /// The MPD for receivers that know only broadcast.
    pub mpd_uri: Option<String>,
    /// `availabilityInfo`.
    pub availability: Vec<InfoBinding>,
    pub app_service: Option<AppService>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DeliveryMethod {
    pub sdp_uri: String,
    pub broadcast: Vec<BroadcastAppService>,
    /// The patterns of the one `unicastAppService`.
    pub unicast: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BroadcastAppService {
    pub patterns: Vec<String>,
    /// Empty for wherever the service is available.
    pub areas: Areas,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct InfoBinding {
    pub areas: Areas,
    pub radio_frequencies: Vec<u32>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AppService {
    /// The unified MPD.
    pub uri: String,
    pub mime_type: String,
    /// In each list, the patterns under which the same bytes are found.
    pub identical: Vec<Vec<String>>,
    /// In each list, the patterns of Representations that can replace each other.
    pub alternatives: Vec<Vec<Alternative>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Alternative {
    pub pattern: String,
    /// `AdaptationSet@group`. It relates patterns across lists, and 0 is a multiplex.
    pub group: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error(
        "the service areas of a broadcastAppService must be a subset of those of availabilityInfo, \
         but {pattern} is broadcast in {extra}, outside \"{available}\""
    )]
    NotASubset {
        pattern: String,
        extra: Areas,
        available: Areas,
    },
    #[error(
        "the union of the service areas of all broadcastAppServices must equal those of \
         availabilityInfo, but nothing is broadcast in {0}"
    )]
    NotCovered(Areas),
    #[error("{0} is required")]
    Missing(&'static str),
}

impl Usd {
    pub fn violations(&self) -> Vec<Violation> {
        let empty =
            (self.services.is_empty()).then_some(Violation::Missing("userServiceDescription"));
        self.services
            .iter()
            .flat_map(Service::violations)
            .chain(empty)
            .collect()
    }
}

impl Service {
    pub fn broadcast(&self) -> impl Iterator<Item = &BroadcastAppService> {
        self.delivery_methods.iter().flat_map(|it| &it.broadcast)
    }

    pub fn unicast(&self) -> impl Iterator<Item = &String> {
        self.delivery_methods.iter().flat_map(|it| &it.unicast)
    }

    /// The areas under `availabilityInfo`, with which a receiver's are compared for its reports.
    pub fn available_areas(&self) -> Areas {
        self.availability
            .iter()
            .flat_map(|it| it.areas.iter())
            .collect()
    }

    /// Whether all that [`Self::manifest`] names is broadcast, with no pattern to say so.
    ///
    /// Descriptions from before Release 12 have no patterns, and some later ones list the MPD's
    /// own URI in place of its segments.
    pub fn is_all_broadcast(&self) -> bool {
        let mut patterns = self.broadcast().flat_map(|it| &it.patterns).peekable();
        (self.mpd_uri.as_ref()).is_some_and(|uri| {
            (patterns.peek().is_none() && self.unicast().next().is_none())
                || patterns.any(|it| it == uri)
        })
    }

    /// The URI of the MPD to play. `None` if this is no DASH service.
    pub fn manifest(&self) -> Option<&str> {
        let is_dash = |it: &&AppService| {
            let essence = it.mime_type.split(';').next().unwrap_or_default().trim();
            essence.is_empty() || essence.eq_ignore_ascii_case(DASH_MEDIA_TYPE)
        };
        let unified = self
            .app_service
            .as_ref()
            .filter(is_dash)
            .map(|it| it.uri.as_str());
        let unified = unified.filter(|uri| !uri.is_empty() && !self.is_all_broadcast());
        unified.or(self.mpd_uri.as_deref())
    }

    /// How the service areas break the subset rule and the union rule.
    pub fn area_violations(&self) -> Vec<Violation> {
        let available = self.available_areas();
        let outside = self.broadcast().find_map(|it| {
            let extra = it.areas.without(&available);
            (!extra.is_empty()).then(|| Violation::NotASubset {
                pattern: it.patterns.first().cloned().unwrap_or_default(),
                extra,
                available: available.clone(),
            })
        });
        let covered = self.broadcast().flat_map(|it| it.areas.iter()).collect();
        let bare = available.without(&covered);
        let everywhere =
            self.broadcast().any(|it| it.areas.is_empty()) || self.broadcast().next().is_none();
        let uncovered = (!everywhere && !bare.is_empty()).then_some(Violation::NotCovered(bare));
        outside.into_iter().chain(uncovered).collect()
    }

    /// The rules on service areas, and what the schema requires.
    pub fn violations(&self) -> Vec<Violation> {
        let app = self.app_service.iter();
        let required = [
            (!self.id.is_empty(), "userServiceDescription@serviceId"),
            (!self.delivery_methods.is_empty(), "deliveryMethod"),
            (
                self.delivery_methods
                    .iter()
                    .all(|it| !it.sdp_uri.is_empty()),
                "deliveryMethod@sessionDescriptionURI",
            ),
            (
                self.broadcast().all(|it| !it.patterns.is_empty()),
                "a basePattern in each broadcastAppService",
            ),
            (
                self.availability
                    .iter()
                    .all(|it| !it.radio_frequencies.is_empty()),
                "a radioFrequency in each infoBinding",
            ),
            (
                app.clone()
                    .flat_map(|it| &it.identical)
                    .all(|it| it.len() > 1),
                "a second basePattern in each identicalContent",
            ),
            (
                app.flat_map(|it| &it.alternatives).all(|it| !it.is_empty()),
                "a basePattern in each alternativeContent",
            ),
        ];
        let missing = required.into_iter().filter(|(present, _)| !present);
        let mut violations = self.area_violations();
        violations.extend(missing.map(|(_, what)| Violation::Missing(what)));
        violations
    }
}
