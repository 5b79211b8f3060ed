//! A set of file names that stays small however many numbered segments it holds.

use std::collections::{BTreeMap, HashMap};

use crate::package::FileKind;

#[derive(Default)]
pub struct NameSet {
    series: HashMap<Pattern, Series>,
}

/// A name without its number. A name that has none is all in `before`, with the number 0.
#[derive(PartialEq, Eq, Hash)]
struct Pattern {
    before: String,
    after: Option<String>,
}

struct Series {
    kind: FileKind,
    /// From the first number of each run to its last.
    runs: BTreeMap<u64, u64>,
}

impl Series {
    fn run_of(&self, number: u64) -> Option<(u64, u64)> {
        let (&first, &last) = self.runs.range(..=number).next_back()?;
        (number <= last).then_some((first, last))
    }
}

impl NameSet {
    pub fn get(&self, name: &str) -> Option<FileKind> {
        let (pattern, number) = split(name);
        let series = self.series.get(&pattern)?;
        series.run_of(number).map(|_| series.kind)
    }

    pub fn insert(&mut self, name: &str, kind: FileKind) {
        let (pattern, number) = split(name);
        let runs = BTreeMap::new();
        let series = self.series.entry(pattern).or_insert(Series { kind, runs });
        series.kind = kind;
        if series.run_of(number).is_some() {
            return;
        }
        let before = number.checked_sub(1).and_then(|n| series.run_of(n));
        let after = number.checked_add(1).and_then(|n| series.runs.remove(&n));
        let first = before.map_or(number, |(first, _)| first);
        series.runs.insert(first, after.unwrap_or(number));
    }

    pub fn remove(&mut self, name: &str) {
        let (pattern, number) = split(name);
        let Some(series) = self.series.get_mut(&pattern) else {
            return;
        };
        let Some((first, last)) = series.run_of(number) else {
            return;
        };
        series.runs.remove(&first);
        if first < number {
            series.runs.insert(first, number - 1);
        }
        if number < last {
            series.runs.insert(number + 1, last);
        }
        if series.runs.is_empty() {
            self.series.remove(&pattern);
        }
    }
}

/// The number is the one just before the extension. Leading zeros count as part of the pattern,
/// so that no two names come out the same.
fn split(name: &str) -> (Pattern, u64) {
    let (stem, extension) = name.split_at(name.rfind('.').unwrap_or(name.len()));
    let digits = stem.bytes().rev().take_while(u8::is_ascii_digit).count();
    let (_, number) = stem.split_at(stem.len() - digits);
    let significant = number.trim_start_matches('0').len().max(1).min(digits);
    let (before, number) = stem.split_at(stem.len() - significant);
    let (before, after, number) = match number.parse() {
        Ok(number) => (before, Some(extension.into()), number),
        Err(_) => (name, None, 0),
    };
    let before = before.into();
    (Pattern { before, after }, number)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::media::MediaKind;

    const KIND: FileKind = FileKind::Segment(MediaKind::Video);

    #[test]
    fn a_day_of_segments_is_one_run() {
        let mut set = NameSet::default();
        for number in 1..=43_200 {
            set.insert(&format!("v/a1b2-{number}.m4s"), KIND);
        }
        let runs: Vec<_> = set.series.values().flat_map(|s| &s.runs).collect();
        assert_eq!(runs, [(&1, &43_200)]);
    }

    #[test]
    fn it_holds_exactly_what_a_plain_set_holds() {
        let odd = [
            "a",
            "a.",
            "a0",
            "a00",
            "é1.é",
            "18446744073709551615",
            "18446744073709551616",
        ];
        let names: Vec<String> = (0..12)
            .flat_map(|n| [format!("v/{n}.m4s"), format!("v/0{n}.m4s")])
            .chain(odd.map(String::from))
            .collect();
        let mut random = fastrand::Rng::with_seed(1);
        let (mut set, mut plain) = (NameSet::default(), HashSet::new());
        for _ in 0..1000 {
            let name = random.choice(&names).unwrap();
            if random.bool() {
                set.insert(name, KIND);
                plain.insert(name);
            } else {
                set.remove(name);
                plain.remove(name);
            }
            for name in &names {
                assert_eq!(set.get(name).is_some(), plain.contains(name), "{name}");
            }
        }
        names.iter().for_each(|name| set.remove(name));
        assert!(set.series.is_empty());
    }
}
