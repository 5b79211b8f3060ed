//! What a service description says about a URL: where it is delivered, and what can replace it.

use std::ops::Range;

use url::Url;

use crate::announce::usd::Service;
use crate::announce::{Areas, locate};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Transport {
    Broadcast,
    Unicast,
}

impl Transport {
    pub fn name(self) -> &'static str {
        match self {
            Self::Broadcast => "broadcast",
            Self::Unicast => "unicast",
        }
    }
}

/// How a way's URL relates to the one that was asked about. Nearest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Relation {
    Same,
    /// The same bytes under another prefix.
    Identical,
    /// Another Representation of the same group.
    Alternative,
    /// A multiplex in place of a separate Representation.
    Multiplex,
    /// A separate Representation, of which one from each group replaces a multiplex.
    Separate {
        group: u32,
    },
}

impl Relation {
    pub fn name(self) -> &'static str {
        match self {
            Self::Same => "same",
            Self::Identical => "identical",
            Self::Alternative => "alternative",
            Self::Multiplex => "multiplex",
            Self::Separate { .. } => "separate",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Way {
    pub transport: Transport,
    pub url: Url,
    pub relation: Relation,
}

#[derive(Clone, Debug)]
struct Pattern {
    /// Resolved against the MPD's URL.
    prefix: String,
    /// A relative pattern also matches anywhere inside a URL.
    relative: Option<String>,
}

#[derive(Clone, Debug)]
struct Match {
    /// A prefix beats a match inside, and then the longer beats the shorter.
    rank: (bool, usize),
    range: Range<usize>,
}

impl Pattern {
    fn new(text: &str, base: &Url) -> Self {
        Self {
            prefix: locate(base, text).map_or_else(|| text.to_owned(), String::from),
            relative: Url::parse(text).is_err().then(|| text.to_owned()),
        }
    }

    fn find(&self, url: &str) -> Option<Match> {
        let range = match url.starts_with(&self.prefix) {
            true => 0..self.prefix.len(),
            false => {
                let text = self.relative.as_ref()?;
                let start = url.rfind(text)?;
                start..start + text.len()
            }
        };
        let rank = (range.start == 0, range.len());
        Some(Match { rank, range })
    }

    /// `url` with this pattern in place of the part that another one matched.
    fn replace(&self, url: &str, found: &Match) -> Option<Url> {
        let rest = url.get(found.range.end..)?;
        let replaced = match &self.relative {
            Some(text) if found.range.start > 0 => {
                [url.get(..found.range.start)?, text, rest].concat()
            }
            _ => [&self.prefix, rest].concat(),
        };
        replaced.parse().ok()
    }
}

/// A pattern of an `identicalContent` or `alternativeContent`.
#[derive(Clone, Debug)]
struct Member {
    pattern: Pattern,
    /// Which of those elements it is in.
    list: usize,
    group: Option<u32>,
}

impl Member {
    fn replaced_by(&self, other: &Self) -> Option<Relation> {
        match (self.group, other.group) {
            (Some(own), Some(group)) if own == group => Some(Relation::Alternative),
            (Some(1..), Some(0)) => Some(Relation::Multiplex),
            (Some(0), Some(group)) => Some(Relation::Separate { group }),
            (Some(_), Some(_)) => None,
            _ => (self.list == other.list).then_some(Relation::Alternative),
        }
    }
}

fn best<'a>(members: &'a [Member], url: &str) -> Option<(&'a Member, Match)> {
    let found = members
        .iter()
        .filter_map(|it| Some((it, it.pattern.find(url)?)));
    found.max_by_key(|(_, found)| found.rank)
}

/// In all methods, empty `areas` mean that the receiver does not know where it is.
#[derive(Clone, Debug)]
pub struct Map {
    broadcast: Vec<(Pattern, Areas)>,
    unicast: Vec<Pattern>,
    identical: Vec<Member>,
    alternatives: Vec<Member>,
    available: Areas,
    /// Everything is broadcast, in these areas.
    everything: Option<Areas>,
}

impl Map {
    /// `base` is where the announcement came from.
    pub fn new(service: &Service, base: &Url) -> Self {
        let available = service.available_areas();
        let on_air = |areas: &Areas| {
            if areas.is_empty() {
                available.clone()
            } else {
                areas.clone()
            }
        };
        let pattern = |text: &String| Pattern::new(text, base);
        let member = |list, text, group| Member {
            pattern: pattern(text),
            list,
            group,
        };
        let identical = service.app_service.iter().flat_map(|it| &it.identical);
        let alternatives = service.app_service.iter().flat_map(|it| &it.alternatives);
        let stated = service.broadcast().flat_map(|it| it.areas.iter()).collect();
        Self {
            broadcast: (service.broadcast())
                .flat_map(|it| {
                    it.patterns
                        .iter()
                        .map(|text| (pattern(text), on_air(&it.areas)))
                })
                .collect(),
            unicast: service.unicast().map(pattern).collect(),
            identical: (identical.enumerate())
                .flat_map(|(list, it)| it.iter().map(move |text| member(list, text, None)))
                .collect(),
            alternatives: (alternatives.enumerate())
                .flat_map(|(list, it)| it.iter().map(move |it| member(list, &it.pattern, it.group)))
                .collect(),
            everything: service.is_all_broadcast().then(|| on_air(&stated)),
            available,
        }
    }

    /// The receiver's areas that are under `availabilityInfo`: what a consumption report states.
    pub fn reported_areas(&self, areas: &Areas) -> Areas {
        self.available.intersection(areas)
    }

    /// Whether anything is broadcast where the receiver is.
    pub fn is_on_air(&self, areas: &Areas) -> bool {
        let mut all = self
            .broadcast
            .iter()
            .map(|(_, it)| it)
            .chain(&self.everything);
        all.any(|it| covers(it, areas))
    }

    /// Whether any pattern speaks of this URL.
    pub fn knows(&self, url: &Url) -> bool {
        let members = self
            .identical
            .iter()
            .chain(&self.alternatives)
            .map(|it| &it.pattern);
        let mut patterns = self
            .broadcast
            .iter()
            .map(|(it, _)| it)
            .chain(&self.unicast)
            .chain(members);
        patterns.any(|it| it.find(url.as_str()).is_some())
    }

    /// The ways to these very bytes: broadcast before unicast, the URL itself before a copy.
    pub fn copies(&self, url: &Url, areas: &Areas) -> Vec<Way> {
        let mut names = vec![(url.clone(), Relation::Same)];
        if let Some((own, found)) = best(&self.identical, url.as_str()) {
            let others = self.identical.iter().filter(|it| it.list == own.list);
            let copies = others.filter_map(|it| it.pattern.replace(url.as_str(), &found));
            names.extend(
                copies
                    .filter(|it| it != url)
                    .map(|it| (it, Relation::Identical)),
            );
        }
        self.deliverable(names, areas)
    }

    /// How `other` can stand in for `url`, if it can.
    pub fn relation(&self, url: &Url, other: &Url) -> Option<Relation> {
        let (own, _) = best(&self.alternatives, url.as_str())?;
        let (other, _) = best(&self.alternatives, other.as_str())?;
        own.replaced_by(other)
    }

    /// Every way, best first: any broadcast before any unicast, and then the nearest relation.
    ///
    /// The URL of another Representation is found by exchanging prefixes, which is right only
    /// where the file names agree. A player takes it from the MPD instead.
    pub fn ways(&self, url: &Url, areas: &Areas) -> Vec<Way> {
        let mut ways = self.copies(url, areas);
        if let Some((own, found)) = best(&self.alternatives, url.as_str()) {
            let others = self.alternatives.iter().filter_map(|it| {
                Some((
                    it.pattern.replace(url.as_str(), &found)?,
                    own.replaced_by(it)?,
                ))
            });
            let fresh = others.filter(|(other, _)| ways.iter().all(|way| way.url != *other));
            ways.extend(self.deliverable(fresh.collect(), areas));
        }
        ways.sort_by_key(|it| (it.transport, it.relation));
        ways
    }

    fn deliverable(&self, names: Vec<(Url, Relation)>, areas: &Areas) -> Vec<Way> {
        let mut ways = Vec::new();
        for (url, relation) in names {
            ways.extend(self.transports(url.as_str(), areas).map(|transport| Way {
                transport,
                url: url.clone(),
                relation,
            }));
        }
        ways.sort_by_key(|it| it.transport);
        ways
    }

    fn transports(&self, url: &str, areas: &Areas) -> impl Iterator<Item = Transport> {
        let on_air: Vec<_> = (self.broadcast.iter())
            .filter_map(|(pattern, areas)| Some((pattern.find(url)?.rank, areas)))
            .collect();
        let served: Vec<_> = self.unicast.iter().filter_map(|it| it.find(url)).collect();
        let ranks = on_air
            .iter()
            .map(|it| it.0)
            .chain(served.iter().map(|it| it.rank));
        let longest = ranks.max();

        let broadcast = on_air
            .iter()
            .any(|(rank, it)| Some(*rank) == longest && covers(it, areas))
            || self.everything.as_ref().is_some_and(|it| covers(it, areas));
        // A server for a whole folder also has the part of it that is broadcast.
        let is_folder = |it: &Match| it.range.start == 0 && url[it.range.clone()].ends_with('/');
        let unicast = served
            .iter()
            .any(|it| Some(it.rank) == longest || is_folder(it));
        let both = [
            (broadcast, Transport::Broadcast),
            (unicast, Transport::Unicast),
        ];
        both.into_iter()
            .filter_map(|(delivered, transport)| delivered.then_some(transport))
    }
}

fn covers(broadcast: &Areas, receiver: &Areas) -> bool {
    broadcast.is_empty() || receiver.is_empty() || broadcast.overlaps(receiver)
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::announce::usd::{
        Alternative, AppService, BroadcastAppService, DeliveryMethod, InfoBinding,
    };

    /// `bc/V1/` stands for `http://bc.example.com/V1/`.
    pub fn url(short: &str) -> Url {
        let (host, path) = short.split_once('/').unwrap();
        format!("http://{host}.example.com/{path}").parse().unwrap()
    }

    /// Patterns are separated by blanks, and an alternative's group follows a `=`.
    pub fn service(
        broadcast: &[(&str, &str)],
        unicast: &str,
        identical: &[&str],
        alternatives: &[&str],
    ) -> Service {
        let patterns = |list: &str| -> Vec<String> {
            list.split_whitespace().map(|it| url(it).into()).collect()
        };
        let alternative = |text: &str| {
            let (pattern, group) = text.split_once('=').unwrap_or((text, ""));
            Alternative {
                pattern: url(pattern).into(),
                group: group.parse().ok(),
            }
        };
        let broadcast: Vec<_> = (broadcast.iter())
            .map(|(list, areas)| BroadcastAppService {
                patterns: patterns(list),
                areas: areas.parse().unwrap(),
            })
            .collect();
        Service {
            availability: vec![InfoBinding {
                areas: broadcast.iter().flat_map(|it| it.areas.iter()).collect(),
                radio_frequencies: vec![1],
            }],
            delivery_methods: vec![DeliveryMethod {
                sdp_uri: "session.sdp".into(),
                broadcast,
                unicast: patterns(unicast),
            }],
            app_service: Some(AppService {
                uri: url("www/live.mpd").into(),
                identical: identical.iter().map(|it| patterns(it)).collect(),
                alternatives: alternatives
                    .iter()
                    .map(|it| it.split(' ').map(alternative).collect())
                    .collect(),
                ..AppService::default()
            }),
            ..Service::default()
        }
    }

    pub fn figure_1() -> Service {
        service(
            &[("bc/V1/", "1")],
            "www/V1/ www/V2/",
            &["bc/V1/ www/V1/"],
            &["bc/V1/ www/V1/ www/V2/ bc/V2/"],
        )
    }

    pub fn figure_5() -> Service {
        let alternatives = ["www/V1_A1/=0", "www/V1/=1 www/V2/=1", "www/A1/=2 www/A2/=2"];
        service(
            &[("www/V1_A1/", "1")],
            "www/V1/ www/V2/ www/A1/ www/A2/",
            &[],
            &alternatives,
        )
    }

    fn ways(service: &Service, short: &str, areas: &str) -> Vec<String> {
        let ways =
            Map::new(service, &url("www/usd.xml")).ways(&url(short), &areas.parse().unwrap());
        let show = |it: Way| {
            let short = it
                .url
                .as_str()
                .replace("http://", "")
                .replace(".example.com", "");
            format!("{} {short} {}", it.transport.name(), it.relation.name())
        };
        ways.into_iter().map(show).collect()
    }

    #[test]
    fn a_url_that_nobody_delivers_is_replaced_section_2_2() {
        let outside = [
            "unicast www/V1/1 alternative",
            "unicast www/V2/1 alternative",
        ];
        assert_eq!(ways(&figure_1(), "bc/V2/1", "9"), outside);
        assert_eq!(
            ways(&figure_1(), "bc/V2/1", "1")[0],
            "broadcast bc/V1/1 alternative"
        );

        // Without the correction, the receiver has nothing to offer.
        let uncorrected = service(
            &[("bc/V1/", "1")],
            "www/V1/ www/V2/",
            &[],
            &["bc/V1/ www/V1/ www/V2/"],
        );
        assert!(ways(&uncorrected, "bc/V2/1", "1").is_empty());
    }

    #[test]
    fn an_identical_copy_is_found_in_both_directions() {
        assert_eq!(
            ways(&figure_1(), "www/V1/1?a=b", "1")[..2],
            [
                "broadcast bc/V1/1?a=b identical",
                "unicast www/V1/1?a=b same"
            ]
        );
        assert_eq!(
            ways(&figure_1(), "bc/V1/1", "9")[0],
            "unicast www/V1/1 identical"
        );
    }

    #[test]
    fn one_service_covers_several_representations_section_2_3() {
        let unicast = "www/V1/ www/V2/ www/V3/ www/A1/ www/A2/ www/A3/";
        let figure_4 = service(&[("www/V1/ www/A1/", "1")], unicast, &[], &[]);
        for name in ["V1", "A1"] {
            let expected = ["broadcast", "unicast"].map(|way| format!("{way} www/{name}/1 same"));
            assert_eq!(ways(&figure_4, &format!("www/{name}/1"), "1"), expected);
        }
        assert_eq!(ways(&figure_4, "www/A3/1", "1"), ["unicast www/A3/1 same"]);
    }

    #[test]
    fn the_areas_to_report_are_those_shared_with_availability_info_section_2_4() {
        let mut service = service(&[("www/V1/", "1,2")], "", &[], &[]);
        service.availability[0].areas = "2,3".parse().unwrap();
        let map = Map::new(&service, &url("www/usd.xml"));
        assert_eq!(
            map.reported_areas(&"1,3,4".parse().unwrap()).to_string(),
            "3"
        );
    }

    #[test]
    fn each_broadcast_service_has_its_own_areas_section_2_5() {
        let service = service(
            &[("www/HD/", "1"), ("www/SD/", "1,2"), ("www/A/", "")],
            "",
            &[],
            &["www/HD/ www/SD/"],
        );
        assert_eq!(
            ways(&service, "www/HD/1", "2,7"),
            ["broadcast www/SD/1 alternative"]
        );
        assert_eq!(ways(&service, "www/HD/1", "").len(), 2);
        assert_eq!(ways(&service, "www/A/1", "2").len(), 1);
        assert!(ways(&service, "www/A/1", "3").is_empty());
    }

    #[test]
    fn group_0_and_the_other_groups_replace_each_other_across_lists_section_2_6() {
        let inside = [
            "broadcast www/V1_A1/1 multiplex",
            "unicast www/A2/1 same",
            "unicast www/A1/1 alternative",
        ];
        assert_eq!(ways(&figure_5(), "www/A2/1", "1"), inside);
        let separate =
            ["V1", "V2", "A1", "A2"].map(|name| format!("unicast www/{name}/1 separate"));
        assert_eq!(ways(&figure_5(), "www/V1_A1/1", "9"), separate);
    }

    #[test]
    fn the_longest_pattern_wins_but_a_folder_on_unicast_keeps_its_parts() {
        let unslashed = service(&[("www/V1", "")], "www/V10", &[], &[]);
        assert_eq!(
            ways(&unslashed, "www/V10/1", ""),
            ["unicast www/V10/1 same"]
        );
        let nested = service(&[("www/V1/", "")], "www/", &[], &[]);
        assert_eq!(ways(&nested, "www/V1/1", "").len(), 2);
    }

    #[test]
    fn a_relative_pattern_matches_inside_a_url() {
        let mut service = service(&[("www/x", "")], "", &[], &[]);
        service.delivery_methods[0].broadcast[0].patterns = vec!["V1/".into()];
        assert_eq!(
            ways(&service, "cdn/live/V1/1", ""),
            ["broadcast cdn/live/V1/1 same"]
        );
    }

    #[test]
    fn a_pattern_that_names_the_mpd_stands_for_all_its_segments() {
        let mut service = service(&[("www/old.mpd", "2")], "", &[], &[]);
        service.mpd_uri = Some(url("www/old.mpd").into());
        assert_eq!(service.manifest(), service.mpd_uri.as_deref());
        assert_eq!(ways(&service, "www/any", "2"), ["broadcast www/any same"]);
        assert!(ways(&service, "www/any", "3").is_empty());
    }
}
