//! Conditional and range requests, after RFC 9110, sections 13 and 14.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use hyper::header::{self, HeaderMap, HeaderName};

use crate::package::File;
use crate::time::{Nanos, WallTime};
use crate::transport::fields::parse_date;

/// What tells one version of a file from the others.
#[derive(Clone, Debug)]
pub struct Version {
    pub etag: String,
    /// Whole seconds.
    pub modified: Option<WallTime>,
    /// The latest date that an earlier version had.
    earlier: Option<WallTime>,
}

impl Version {
    fn new(tag: u64, modified: Option<WallTime>) -> Self {
        Self {
            etag: format!("\"{tag:x}\""),
            modified: modified.map(|time| time.floor_to(Nanos::SECOND)),
            earlier: None,
        }
    }

    /// A media file's name is never used for other bytes, so its tag is the same in memory, on disk
    /// and after a restart. The versions of any other file are told apart by `mark`.
    pub fn of(file: &File, size: u64, mark: impl Hash, modified: Option<WallTime>) -> Self {
        let mut hasher = DefaultHasher::new();
        (
            &file.path,
            size,
            (!file.kind.is_immutable()).then_some(mark),
        )
            .hash(&mut hasher);
        Self::new(hasher.finish(), modified)
    }

    /// That of other bytes for the same content.
    pub fn of_form(&self, name: &str) -> Self {
        Self {
            etag: format!("{}-{name}\"", self.etag.trim_end_matches('"')),
            ..self.clone()
        }
    }

    pub fn following(self, earlier: Option<&Self>) -> Self {
        Self {
            earlier: earlier.and_then(|version| version.modified.max(version.earlier)),
            ..self
        }
    }

    /// Only the very date that we sent proves which version a client has, and only if no
    /// other version may have had it: two MPDs may be written in one second.
    fn has_date(&self, text: &str) -> bool {
        self.modified > self.earlier && parse_date(text) == self.modified
    }

    fn is_in(&self, list: &str, allow_weak: bool) -> bool {
        list.split(',').map(str::trim).any(|tag| {
            let strong = tag.strip_prefix("W/").filter(|_| allow_weak).unwrap_or(tag);
            tag == "*" || strong == self.etag
        })
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Answer {
    Whole,
    Part(Range<u64>),
    NotModified,
    PreconditionFailed,
    Unsatisfiable,
}

pub fn evaluate(request: &HeaderMap, version: &Version, size: u64) -> Answer {
    let get = |name: HeaderName| request.get(name).and_then(|value| value.to_str().ok());
    let changed = match (get(header::IF_MATCH), get(header::IF_UNMODIFIED_SINCE)) {
        (Some(list), _) => !version.is_in(list, false),
        (None, Some(date)) => parse_date(date).is_some_and(|date| version.modified > Some(date)),
        (None, None) => false,
    };
    if changed {
        return Answer::PreconditionFailed;
    }
    let known = match (get(header::IF_NONE_MATCH), get(header::IF_MODIFIED_SINCE)) {
        (Some(list), _) => version.is_in(list, true),
        (None, Some(date)) => version.has_date(date),
        (None, None) => false,
    };
    if known {
        return Answer::NotModified;
    }
    let same = get(header::IF_RANGE).is_none_or(|tag| tag == version.etag || version.has_date(tag));
    match get(header::RANGE)
        .filter(|_| same)
        .and_then(|text| parse_range(text, size))
    {
        Some(range) if range.is_empty() => Answer::Unsatisfiable,
        Some(range) => Answer::Part(range),
        None => Answer::Whole,
    }
}

/// The end that stands for "as far as it goes" in a range of a growing file (RFC 8673, 4).
const OPEN_END: u64 = 1 << 53;

/// The range that is wanted of a file that is still growing, and has no version yet. The last so
/// many bytes cannot be told, and a range of all is no range.
pub fn growing_range(request: &HeaderMap) -> Option<Range<u64>> {
    let text = request.get(header::RANGE)?.to_str().ok()?;
    let is_possible =
        !request.contains_key(header::IF_RANGE) && !text.replace(' ', "").contains("=-");
    parse_range(text, OPEN_END)
        .filter(|it| is_possible && (it.start > 0 || !text.trim_end().ends_with('-')))
}

/// `None` for what a server may ignore: bad syntax, other units, and several ranges at once.
fn parse_range(text: &str, size: u64) -> Option<Range<u64>> {
    let (unit, range) = text.split_once('=')?;
    if !unit.trim().eq_ignore_ascii_case("bytes") {
        return None;
    }
    let number = |digits: &str| {
        let valid = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        valid.then(|| digits.parse().unwrap_or(u64::MAX))
    };
    match range.trim().split_once('-')? {
        ("", count) => Some(size.saturating_sub(number(count)?)..size),
        (first, "") => Some(number(first)?..size),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..last.saturating_add(1).min(size))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DATE: &str = "Tue, 14 Nov 2023 22:13:20 GMT";
    const LATER: &str = "Tue, 14 Nov 2023 22:13:21 GMT";
    const EARLIER: &str = "Tue, 14 Nov 2023 22:13:19 GMT";

    fn version(tag: u64, date: &str) -> Version {
        Version::new(tag, parse_date(date))
    }

    fn ask(version: &Version, headers: &[(&'static str, &str)]) -> Answer {
        let headers = headers
            .iter()
            .map(|(name, value)| (HeaderName::from_static(name), value.parse().unwrap()));
        evaluate(&headers.collect(), version, 100)
    }

    #[test]
    fn ranges_are_cut_to_the_file_refused_or_ignored() {
        for (text, answer) in [
            ("bytes=0-", Answer::Part(0..100)),
            ("bytes=10-19", Answer::Part(10..20)),
            ("Bytes=99-99999999999999999999999", Answer::Part(99..100)),
            ("bytes=-10", Answer::Part(90..100)),
            ("bytes=-500", Answer::Part(0..100)),
            ("bytes=100-", Answer::Unsatisfiable),
            ("bytes=200-300", Answer::Unsatisfiable),
            ("bytes=-0", Answer::Unsatisfiable),
            ("bytes=5-4", Answer::Whole),
            ("bytes=-", Answer::Whole),
            ("bytes=+1-2", Answer::Whole),
            ("bytes=0-1,5-6", Answer::Whole),
            ("frames=0-1", Answer::Whole),
        ] {
            assert_eq!(ask(&version(1, DATE), &[("range", text)]), answer, "{text}");
        }
    }

    #[test]
    fn conditions_apply_in_the_standard_order() {
        let range = ("range", "bytes=0-0");
        let cases: [(&[_], _); 13] = [
            (&[("if-none-match", "\"0\", W/\"1\"")], Answer::NotModified),
            (&[("if-none-match", "*"), range], Answer::NotModified),
            (
                &[("if-none-match", "\"0\""), ("if-modified-since", DATE)],
                Answer::Whole,
            ),
            (&[("if-modified-since", DATE)], Answer::NotModified),
            (&[("if-modified-since", LATER)], Answer::Whole),
            (&[("if-modified-since", "soon")], Answer::Whole),
            (&[("if-match", "\"1\"")], Answer::Whole),
            (&[("if-match", "W/\"1\"")], Answer::PreconditionFailed),
            (
                &[("if-unmodified-since", EARLIER)],
                Answer::PreconditionFailed,
            ),
            (&[("if-unmodified-since", DATE)], Answer::Whole),
            (&[("if-range", "\"1\""), range], Answer::Part(0..1)),
            (&[("if-range", DATE), range], Answer::Part(0..1)),
            (&[("if-range", "\"0\""), range], Answer::Whole),
        ];
        for (headers, answer) in cases {
            assert_eq!(ask(&version(1, DATE), headers), answer, "{headers:?}");
        }
    }

    #[test]
    fn a_date_that_two_versions_had_proves_nothing() {
        let since = [("if-modified-since", DATE)];
        let first = version(1, DATE);
        let stepped_back = version(2, EARLIER).following(Some(&first));
        for earlier in [&first, &stepped_back] {
            assert_eq!(
                ask(&version(3, DATE).following(Some(earlier)), &since),
                Answer::Whole
            );
        }
        let later = version(2, LATER).following(Some(&first));
        assert_eq!(
            ask(&later, &[("if-modified-since", LATER)]),
            Answer::NotModified
        );
    }
}
