//! The SCTE-35 sections that the manifests list, with each return tied to its break.

use serde::{Deserialize, Serialize};

use crate::gzip::checksum;
use crate::mp4::scte35::Splice;
use crate::time::Nanos;

/// Beyond this, the oldest makes room.
const MAX_MARKERS: usize = 1024;
/// A break of unknown length is forgotten after this time.
const LONGEST_BREAK: Nanos = Nanos::from_secs(3600);
/// A return with another event id belongs to a break whose planned end is at most this long ago.
const LATEST_RETURN: Nanos = Nanos::from_secs(10);

/// Times are presentation times.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Marker {
    /// That of its `emsg`.
    pub id: u32,
    /// The ID of its date range, which a return shares with its break.
    pub range: String,
    pub time: Nanos,
    pub duration: Option<Nanos>,
    /// Playlists only grow at their end, so a late marker stands behind its time.
    pub listed_at: Nanos,
    pub section: Vec<u8>,
    pub kind: MarkerKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MarkerKind {
    Out {
        event: u32,
        planned_end: Option<Nanos>,
        returned: Option<Nanos>,
    },
    In {
        began: Option<Nanos>,
    },
    Command,
}

impl Marker {
    pub fn new(id: u32, time: Nanos, duration: Option<Nanos>, section: &[u8]) -> Self {
        Self {
            id,
            range: format!("{}-{:08x}", time.millis(), checksum(&[section])),
            time,
            duration,
            listed_at: time,
            section: section.to_vec(),
            kind: MarkerKind::Command,
        }
    }

    /// Until when a viewer may need it.
    pub fn end(&self) -> Nanos {
        let length = match self.kind {
            MarkerKind::Out {
                returned: Some(time),
                ..
            } => time - self.time,
            MarkerKind::Out { .. } => self.duration.unwrap_or(LONGEST_BREAK),
            _ => self.duration.unwrap_or_default(),
        };
        (self.time + length).max(self.listed_at)
    }

    /// The event id and the planned end of a break that has had no return.
    fn open_break(&self) -> Option<(u32, Option<Nanos>)> {
        match self.kind {
            MarkerKind::Out {
                event,
                planned_end,
                returned: None,
            } => Some((event, planned_end)),
            _ => None,
        }
    }
}

/// In the order of their times.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Markers(Vec<Marker>);

impl Markers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Marker> {
        self.0.iter()
    }

    /// Those of the breaks that have had no return.
    pub fn planned_ends(&self) -> impl Iterator<Item = Nanos> {
        self.0.iter().filter_map(|it| it.open_break()?.1)
    }

    /// Adds a section that was meant for the time `meant`, when the playlists have `reached` so far.
    /// One that ends a break and begins the next becomes two markers.
    pub fn add(&mut self, mut marker: Marker, splice: Splice, (meant, reached): (Nanos, Nanos)) {
        let is_same = |it: &Marker| (it.time, &it.section) == (marker.time, &marker.section);
        if self.0.iter().any(is_same) {
            return;
        }
        marker.listed_at = marker.time.max(reached);
        let ended = splice.ends.and_then(|it| self.end_break(it, marker.time));
        if let Some((range, began)) = ended.clone() {
            self.insert(Marker {
                range,
                duration: None,
                kind: MarkerKind::In { began: Some(began) },
                ..marker.clone()
            });
        }
        marker.kind = match (splice.begins, splice.ends) {
            (Some(event), _) => MarkerKind::Out {
                event,
                planned_end: marker.duration.map(|it| meant + it),
                returned: None,
            },
            _ if ended.is_some() => return,
            (None, Some(_)) => MarkerKind::In { began: None },
            (None, None) => MarkerKind::Command,
        };
        self.insert(marker);
    }

    /// Returns the date range and the start of the break that ends at `time`.
    fn end_break(&mut self, event: u32, time: Nanos) -> Option<(String, Nanos)> {
        let fitness = |it: &Marker| {
            let (own, planned_end) = it.open_break().filter(|_| it.time <= time)?;
            let is_due = planned_end.is_none_or(|end| time <= end + LATEST_RETURN);
            (own == event || is_due).then_some(own == event)
        };
        let fitting = self.0.iter_mut().filter_map(|it| Some((fitness(it)?, it)));
        let (_, marker) = fitting.max_by_key(|it| it.0)?;
        if let MarkerKind::Out { returned, .. } = &mut marker.kind {
            *returned = Some(time);
        }
        Some((marker.range.clone(), marker.time))
    }

    fn insert(&mut self, marker: Marker) {
        self.0.drain(..usize::from(self.0.len() >= MAX_MARKERS));
        let index = self.0.partition_point(|it| it.time <= marker.time);
        self.0.insert(index, marker);
    }

    pub(super) fn expire(&mut self, horizon: Nanos) {
        self.0.retain(|it| it.end() >= horizon);
    }
}
