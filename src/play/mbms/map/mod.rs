//! What a service description says about a URL: where it is delivered, and what can replace it.

#[cfg(test)]
pub(super) mod tests;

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
