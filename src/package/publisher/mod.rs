//! Keeps the record of the presentation, and turns it into files. It works in presentation time,
//! and knows nothing of queues or keyframes.

mod documents;
mod ending;
mod filling;
mod periods;
mod segments;

use bytes::Bytes;

use super::bandwidth::Meter;
use super::bulletin::{Bulletin, End, Note};
use super::events::{MAX_SCHEMES, Placed, TimedEvent};
use super::lane::Lane;
use super::record::{MpdEvent, Record};
use super::{Config, Notice, Output, Reason};
use crate::time::{Nanos, WallTime};

pub(super) use filling::FILL_LEAD;
pub(super) use segments::Staged;

#[derive(Debug)]
pub(super) struct Publisher {
    pub config: Config,
    pub record: Record,
    pub outputs: Vec<Output>,
    pub notices: Vec<Notice>,
    bulletin: Bulletin,
    /// The bulletin as boxes, until it changes.
    notes: Option<Vec<Note>>,
    /// One for each Representation of the last Period, in the same order.
    lanes: Vec<Lane>,
    meters: Vec<Meter>,
    /// Why the MPD must be written at the next commit.
    pending: Option<Reason>,
    /// Whether the record has changed since it was stored.
    unsaved: bool,
    /// Whether the staged round has raised a bandwidth.
    outgrown: bool,
    /// Files that clients have been told to expect.
    expected: Vec<String>,
}

impl Publisher {
    pub fn new(config: Config, record: Record) -> Self {
        Self {
            config,
            record,
            outputs: Vec::new(),
            notices: Vec::new(),
            bulletin: Bulletin::default(),
            notes: None,
            lanes: Vec::new(),
            meters: Vec::new(),
            pending: None,
            unsaved: false,
            outgrown: false,
            expected: Vec::new(),
        }
    }

    pub fn warn(&mut self, text: String) {
        self.notices.push(Notice::Warning(text));
    }

    pub fn has_begun(&self) -> bool {
        !self.record.periods.is_empty()
    }

    pub fn bulletin_mut(&mut self) -> &mut Bulletin {
        self.notes = None;
        &mut self.bulletin
    }

    pub fn planned_end(&self) -> Option<Nanos> {
        self.bulletin.end.as_ref().map(|end| end.time)
    }

    pub fn set_end(&mut self, end: Option<End>, now: WallTime) {
        self.bulletin_mut().end = end;
        self.change(Reason::PlannedEnd, now);
    }

    /// The next commit writes the MPD. Its `publishTime` is fixed here, because the segments that
    /// announce it are written first.
    pub fn change(&mut self, reason: Reason, now: WallTime) {
        // With nothing published, there is nobody to tell.
        if !self.has_begun() || !self.config.dynamic && reason != Reason::Start {
            return;
        }
        let record = &mut self.record;
        let now = now.floor_to(Nanos::MILLISECOND);
        record.publish_time = match self.pending {
            None => now.max(record.publish_time + Nanos::MILLISECOND),
            Some(_) => now.max(record.publish_time),
        };
        self.pending = self.pending.max(Some(reason));
        let (publish_time, position) = (record.publish_time, record.reached());
        if reason.is_news() {
            record.news_time = publish_time;
            self.bulletin_mut().note_news(None);
        }
        if reason >= Reason::PlannedEnd && self.pending != Some(Reason::Start) {
            self.bulletin_mut().expire_mpd(publish_time, position);
        }
    }

    /// Carries out the next scheduled update, which is due at `at`.
    pub fn update_as_scheduled(&mut self, at: WallTime) {
        let add_info = self.bulletin_mut().take_update();
        self.change(Reason::Scheduled, at);
        self.bulletin.note_news(add_info);
    }

    /// Makes the MPD declare an in-band scheme and value, since dash.js ignores all others.
    pub fn declare(&mut self, scheme: &str, value: &str, now: WallTime) {
        let schemes = &mut self.record.schemes;
        if schemes
            .iter()
            .any(|known| known.0 == scheme && known.1 == value)
        {
            return;
        }
        // Values may be a counter, so the oldest declaration makes room.
        if schemes.len() >= MAX_SCHEMES {
            schemes.remove(0);
        }
        schemes.push((scheme.to_owned(), value.to_owned()));
        self.change(Reason::Scheme, now);
    }

    /// The data of every event that is still held.
    pub fn event_sizes(&self) -> impl Iterator<Item = usize> + Clone {
        let in_band = self.bulletin.events.iter().map(|placed| placed.emsg.len());
        in_band.chain(self.record.events.iter().map(|event| event.data.len()))
    }

    pub fn add_event(&mut self, mut event: TimedEvent, time: Nanos, now: WallTime) {
        let scheme = event.scheme.clone();
        // What began before the presentation is shown with what is left of it.
        let early = (-time).max(Nanos::ZERO);
        event.duration = event.duration.map(|d| (d - early).max(Nanos::ZERO));
        let time = time + early;
        if !event.in_mpd {
            let events = &mut self.bulletin_mut().events;
            events.retain(|older| !event.replaces(&older.event));
            events.push(Placed::new(event, time));
        } else {
            let id = event.id.unwrap_or(0);
            let events = &mut self.record.events;
            events.retain(|e| (e.id, &e.scheme, &e.value) != (id, &event.scheme, &event.value));
            let listed = MpdEvent {
                scheme: event.scheme,
                value: event.value,
                id,
                time,
                duration: event.duration,
                data: event.data.into(),
            };
            events.insert(events.partition_point(|other| other.time <= time), listed);
            self.change(Reason::Event, now);
        }
        self.notices.push(Notice::Event { scheme, time });
    }

    fn put(&mut self, file: super::File, body: Bytes, modified: Option<WallTime>) {
        self.outputs.push(Output::Put {
            file,
            body: vec![body],
            modified,
        });
    }
}
