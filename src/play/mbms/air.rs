//! What has been heard on the air: the objects received, and how good reception is.

use std::collections::HashMap;

use bytes::Bytes;
use url::Url;

use crate::time::{Nanos, WallTime};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Presence {
    Unknown,
    /// The sender has announced it.
    Coming,
    Held(Bytes),
    /// Its transfer is over, and too little of it arrived.
    Lost,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    pub packets: u64,
    /// From another sender or session.
    pub stray_packets: u64,
    /// Unreadable, or beyond a limit.
    pub damaged_packets: u64,
    pub objects: u64,
    pub lost_objects: u64,
}

#[derive(Debug)]
struct Entry {
    presence: Presence,
    since: Nanos,
    touched: Nanos,
}

/// Times are monotonic.
#[derive(Debug, Default)]
pub struct Air {
    entries: HashMap<String, Entry>,
    bytes: usize,
    pub counters: Counters,
    pub(super) last_heard: Option<Nanos>,
    /// When the last long silence ended, and its length.
    pub(super) last_gap: Option<(Nanos, Nanos)>,
    pub(super) last_loss: Option<Nanos>,
    pub(super) last_object: Option<Nanos>,
    /// The sender's clock when the monotonic one was zero.
    sender_epoch: Option<WallTime>,
}

impl Air {
    pub const MAX_BYTES: usize = 64 << 20;
    pub const MAX_OBJECTS: usize = 1024;
    /// Counted from when the sender last announced it, so a carousel's objects stay.
    pub const MAX_AGE: Nanos = Nanos::from_secs(120);
    /// Senders repeat their file table at least once a second.
    pub const LEAST_SILENCE: Nanos = Nanos::from_millis(1250);

    const FIRST_TABLE: Nanos = Nanos::from_millis(400);

    /// A sound packet of the session has arrived.
    pub fn heard(&mut self, now: Nanos, sender_time: Option<WallTime>) {
        self.counters.packets += 1;
        let gap = self.last_heard.map_or(Nanos::MAX, |last| now - last);
        if gap > Self::LEAST_SILENCE {
            self.last_gap = Some((now, gap));
        }
        self.last_heard = Some(now);
        self.sender_epoch = sender_time.map(|time| time - now).or(self.sender_epoch);
    }

    pub fn sender_time(&self, now: Nanos) -> Option<WallTime> {
        self.sender_epoch.map(|epoch| epoch + now)
    }

    pub fn set(&mut self, now: Nanos, url: &Url, presence: Presence) {
        match &presence {
            Presence::Held(_) => {
                self.counters.objects += 1;
                self.last_object = Some(now);
            }
            Presence::Lost if self.was_announced_in_time(url) => {
                self.counters.lost_objects += 1;
                self.last_loss = Some(now);
            }
            _ => {}
        }
        self.insert(now, url, presence);
    }

    /// The first table that is heard after a silence names objects that were sent during it.
    fn was_announced_in_time(&self, url: &Url) -> bool {
        let listening = self
            .last_gap
            .map_or(Nanos::MIN, |(end, _)| end + Self::FIRST_TABLE);
        self.entries
            .get(url.as_str())
            .is_none_or(|it| it.since > listening)
    }

    fn insert(&mut self, now: Nanos, url: &Url, presence: Presence) {
        self.remove(url.as_str());
        if let Presence::Held(body) = &presence {
            self.bytes += body.len();
        }
        self.entries.insert(
            url.to_string(),
            Entry {
                presence,
                since: now,
                touched: now,
            },
        );
        self.evict(now);
    }

    /// For an object that came by other means, and says nothing about reception.
    pub fn preload(&mut self, now: Nanos, url: &Url, body: Bytes) {
        self.insert(now, url, Presence::Held(body));
    }

    /// The sender still offers this object.
    pub fn touch(&mut self, now: Nanos, url: &Url) {
        if let Some(entry) = self.entries.get_mut(url.as_str()) {
            entry.touched = now;
        }
    }

    /// Parameters that a client appends to the query, such as a token, do not matter.
    pub fn presence(&self, url: &Url) -> Presence {
        let text = url.as_str();
        let shorter = text.rmatch_indices(['&', '?']).map(|(end, _)| &text[..end]);
        let entry = std::iter::once(text)
            .chain(shorter)
            .find_map(|key| self.entries.get(key));
        entry.map_or(Presence::Unknown, |it| it.presence.clone())
    }

    fn remove(&mut self, key: &str) {
        if let Some(Presence::Held(body)) = self.entries.remove(key).map(|it| it.presence) {
            self.bytes -= body.len();
        }
    }

    fn evict(&mut self, now: Nanos) {
        while let Some((key, oldest)) = self.entries.iter().min_by_key(|(_, it)| it.touched)
            && (self.bytes > Self::MAX_BYTES
                || self.entries.len() > Self::MAX_OBJECTS
                || now - oldest.touched > Self::MAX_AGE)
        {
            self.remove(&key.clone());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn url(name: impl std::fmt::Display) -> Url {
        format!("http://bc.example/{name}").parse().unwrap()
    }

    #[test]
    fn memory_is_bounded_and_what_is_still_offered_stays() {
        for (size, step) in [(1 << 20, 1), (1, 1), (1, 1_000_000_000)] {
            let body = Presence::Held(vec![0; size].into());
            let mut air = Air::default();
            air.set(Nanos::ZERO, &url("init"), body.clone());
            for n in 1..1200 {
                air.touch(Nanos(n * step), &url("init"));
                air.set(Nanos(n * step), &url(n), body.clone());
                assert!(air.bytes <= Air::MAX_BYTES && air.entries.len() <= Air::MAX_OBJECTS);
            }
            assert_eq!(air.presence(&url(1)), Presence::Unknown);
            assert!(air.presence(&url("init")) == body && air.presence(&url(1199)) == body);
        }
    }

    #[test]
    fn what_was_sent_before_anything_was_heard_does_not_count_as_lost() {
        let mut air = Air::default();
        for (second, lost) in [(0, 0), (1, 1)] {
            let now = Nanos::from_secs(second);
            air.heard(now, None);
            air.set(now, &url(second), Presence::Coming);
            air.set(now, &url(second), Presence::Lost);
            assert_eq!(air.counters.lost_objects, lost);
        }
    }

    #[test]
    fn an_appended_token_is_ignored_but_the_objects_own_query_is_not() {
        let mut air = Air::default();
        air.set(Nanos::ZERO, &url("s?n=1"), Presence::Coming);
        assert_eq!(air.presence(&url("s?n=1&token=x")), Presence::Coming);
        assert_eq!(air.presence(&url("s?n=12")), Presence::Unknown);
    }
}
