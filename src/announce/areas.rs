//! Sets of service area identities (SAIs).

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Areas(BTreeSet<u16>);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a service area: expected numbers from 0 to 65535, separated by commas")]
pub struct ParseAreasError(String);

impl Areas {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = u16> {
        self.0.iter().copied()
    }

    pub fn intersection(&self, other: &Self) -> Self {
        self.0.intersection(&other.0).copied().collect()
    }

    pub fn without(&self, other: &Self) -> Self {
        self.0.difference(&other.0).copied().collect()
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        !self.0.is_disjoint(&other.0)
    }
}

impl FromIterator<u16> for Areas {
    fn from_iter<I: IntoIterator<Item = u16>>(areas: I) -> Self {
        Self(areas.into_iter().collect())
    }
}

impl FromStr for Areas {
    type Err = ParseAreasError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let words = text
            .split([',', ' ', '\t', '\n'])
            .filter(|it| !it.is_empty());
        let area = |word: &str| {
            word.parse::<u16>()
                .map_err(|_| ParseAreasError(word.to_owned()))
        };
        words.map(area).collect()
    }
}

impl fmt::Display for Areas {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words: Vec<_> = self.iter().map(|it| it.to_string()).collect();
        f.write_str(&words.join(","))
    }
}
