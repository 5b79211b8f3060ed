//! Server events and timed events, each passed on once.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};

use bytes::Bytes;

use crate::mp4::ServerEvent;
use crate::mpd::scheme;
use crate::play::manifest::Timeline;
use crate::play::outbox::Outbox;
use crate::play::{Report, TimedEvent};
use crate::time::Nanos;

/// An in-band event is remembered for this long after it was last seen or ended.
const MEMORY: Nanos = Nanos::from_secs(120);
const MAX_REMEMBERED: usize = 1 << 16;
/// For events that wait for their place in the stream.
const MAX_WAITING_BYTES: usize = 32 << 20;
const WAITING_OVERHEAD: usize = 256;
const REMEMBERED_SERVER_EVENTS: usize = 256;

/// Stands for an event's scheme, value and id, so that long names cost no memory.
type Key = u64;

fn key(parts: impl Hash) -> Key {
    let mut hasher = DefaultHasher::new();
    parts.hash(&mut hasher);
    hasher.finish()
}

#[derive(Debug, Default)]
pub struct Events {
    /// Each with the position up to which it is remembered, and the same in that order.
    in_band: HashMap<Key, Nanos>,
    expiries: BTreeSet<(Nanos, Key)>,
    /// Those of the present MPD that have been dealt with.
    in_mpd: HashSet<Key>,
    /// By position, and then by arrival.
    waiting: BTreeMap<(Nanos, u64), Box<TimedEvent>>,
    waiting_bytes: usize,
    arrivals: u64,
    server_events: VecDeque<ServerEvent>,
}

fn weight(event: &TimedEvent) -> usize {
    WAITING_OVERHEAD + event.scheme.len() + event.value.len() + event.data.len()
}

impl Events {
    /// Whether this has not been seen lately. Every segment of every track repeats its events.
    pub fn is_new_server_event(&mut self, event: &ServerEvent) -> bool {
        let known = self.server_events.iter().rposition(|other| other == event);
        let kept = known.and_then(|index| self.server_events.remove(index));
        if self.server_events.len() == REMEMBERED_SERVER_EVENTS {
            self.server_events.pop_front();
        }
        self.server_events
            .push_back(kept.unwrap_or_else(|| event.clone()));
        known.is_none()
    }

    /// Whether an in-band event, found in the segment at `seen_at`, is new.
    pub fn is_new(&mut self, event: &TimedEvent, seen_at: Nanos) -> bool {
        while let Some(&(until, key)) = self.expiries.first()
            && (until < seen_at || self.in_band.len() >= MAX_REMEMBERED)
        {
            self.expiries.pop_first();
            self.in_band.remove(&key);
        }
        let key = key((&event.scheme, &event.value, event.id));
        let until = seen_at.max(event.position + event.duration.unwrap_or_default()) + MEMORY;
        let known = self.in_band.insert(key, until);
        if let Some(earlier) = known {
            self.expiries.remove(&(earlier, key));
        }
        self.expiries.insert((until, key));
        known.is_none() && !self.in_mpd.contains(&key)
    }

    /// Passes on the MPD's new events, but for those that were over by the position `from`.
    pub fn handle_mpd(&mut self, out: &mut Outbox, timeline: &Timeline, from: Nanos) {
        let (presentation, shift, offset) =
            (&timeline.presentation, timeline.shift, timeline.offset);
        let known = std::mem::take(&mut self.in_mpd);
        for it in
            (0..presentation.mpd().periods.len()).flat_map(|period| presentation.events(period))
        {
            let scheme = &it.stream.scheme_id_uri;
            let value = it.stream.value.as_deref().unwrap_or_default();
            let position = it.start + shift;
            let key = match it.event.id {
                Some(id) => key((scheme, value, id)),
                None => key((scheme, value, position.millis(), &it.event.data)),
            };
            let is_over = it
                .duration
                .is_some_and(|duration| position + duration <= from && position < from);
            let is_new = self.in_mpd.insert(key)
                && !known.contains(&key)
                && !self.in_band.contains_key(&key);
            if is_new && !is_over && scheme != scheme::MPD_EVENT {
                let event = TimedEvent {
                    scheme: scheme.clone(),
                    value: value.to_owned(),
                    id: it.event.id.unwrap_or(0),
                    position,
                    running_time: position + offset,
                    duration: it.duration,
                    data: Bytes::copy_from_slice(&it.event.data),
                    in_band: false,
                };
                self.pass_on(out, event);
            }
        }
    }

    /// Reports an event now, and keeps it for its place in the stream.
    pub fn pass_on(&mut self, out: &mut Outbox, event: TimedEvent) {
        let event = Box::new(event);
        out.report(Report::Event(event.clone()));
        if self.waiting_bytes + weight(&event) > MAX_WAITING_BYTES {
            return out.warn_once(format!(
                "events beyond the limit of {MAX_WAITING_BYTES} bytes that wait for their time are not sent downstream"
            ));
        }
        self.waiting_bytes += weight(&event);
        self.arrivals += 1;
        self.waiting.insert((event.position, self.arrivals), event);
    }

    pub fn next_position(&self) -> Option<Nanos> {
        self.waiting
            .first_key_value()
            .map(|(&(position, _), _)| position)
    }

    /// The next event that belongs at or before `position`.
    pub fn pop_due(&mut self, position: Nanos) -> Option<Box<TimedEvent>> {
        let event = self
            .waiting
            .first_entry()
            .filter(|entry| entry.key().0 <= position)?
            .remove();
        self.waiting_bytes -= weight(&event);
        Some(event)
    }

    /// After a seek timed events come again, since their running times are different.
    pub fn forget_timed(&mut self) {
        *self = Self {
            server_events: std::mem::take(&mut self.server_events),
            ..Self::default()
        };
    }

    /// How many entries are held.
    pub fn footprint(&self) -> usize {
        self.in_band.len() + self.in_mpd.len() + self.waiting.len() + self.server_events.len()
    }
}
