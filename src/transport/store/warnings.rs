//! The warnings that a channel has posted, for its statistics and its status page.

use std::collections::VecDeque;
use std::sync::Mutex;

use serde::Serialize;

use crate::time::{Nanos, WallTime};
use crate::transport::sync::lock;

const KEPT: usize = 200;
const MAX_CHARS: usize = 400;

#[derive(Clone, Debug, Serialize)]
pub struct Warning {
    /// Counts from 1.
    number: u64,
    time: String,
    text: String,
}

#[derive(Debug, Default)]
pub struct Warnings(Mutex<VecDeque<Warning>>);

impl Warnings {
    pub fn note(&self, text: &str, now: WallTime) {
        let time = now.floor_to(Nanos::SECOND).to_string();
        let text = without_places(text).chars().take(MAX_CHARS).collect();
        let mut recent = lock(&self.0);
        let number = recent.back().map_or(0, |it| it.number) + 1;
        if recent.len() == KEPT {
            recent.pop_front();
        }
        recent.push_back(Warning { number, time, text });
    }

    pub fn count(&self) -> u64 {
        lock(&self.0).back().map_or(0, |it| it.number)
    }

    /// The oldest comes first.
    pub fn recent(&self) -> Vec<Warning> {
        lock(&self.0).iter().cloned().collect()
    }
}

/// Anyone who reaches the origin can read its page, and must not learn of folders or ingest servers
/// there. So all is left out from the first path or URL on, except for the advice at the end.
fn without_places(text: &str) -> String {
    let is_place = |word: &&str| word.contains(['/', '\\']) && !word.starts_with("bit/s");
    let has_place = |text: &str| text.split(' ').any(|word| is_place(&word));
    if !has_place(text) {
        return text.to_owned();
    }
    let before = String::from_iter(text.split_inclusive(' ').take_while(|it| !is_place(it)));
    match text.rsplit_once("; ").filter(|it| !has_place(it.1)) {
        Some((_, advice)) => format!("{before}…; {advice}"),
        None => format!("{before}…"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_and_urls_are_left_out() {
        for (posted, shown) in [
            ("video_0: it has 9 bit/s, too many", None),
            (
                "cannot write https://in.example/a.m4s: in.example is down; trying again",
                Some("cannot write …; trying again"),
            ),
            (r"cannot read C:\my keys; old\a.xml", Some("cannot read …")),
        ] {
            assert_eq!(without_places(posted), shown.unwrap_or(posted));
        }
    }

    #[test]
    fn all_are_counted_and_the_latest_are_kept_at_a_bounded_length() {
        let warnings = Warnings::default();
        for _ in 0..KEPT + 5 {
            warnings.note(&"é".repeat(1000), WallTime::UNIX_EPOCH);
        }
        let recent = warnings.recent();
        assert_eq!((warnings.count(), recent.len()), (205, KEPT));
        assert_eq!((recent[0].number, recent[0].text.len()), (6, MAX_CHARS * 2));
    }
}
