//! SCTE-35 events on their way into the manifests.

use super::timed::TimedEvent;
use crate::mp4::scte35::{SCHEME, Splice};
use crate::package::config::AdMarkers;
use crate::package::state::Marker;
use crate::time::{Nanos, Timescale};

/// No section is longer (SCTE 35, 9.6.1).
const MAX_SECTION_BYTES: usize = 4096;
/// Beyond this, the oldest makes room.
const MAX_WAITING: usize = 1024;

/// An event whose data is a section that can be read.
#[derive(Debug)]
pub struct SpliceEvent {
    event: TimedEvent,
    pub splice: Splice,
}

impl SpliceEvent {
    /// `None` for an event that the manifests do not list. The error is a warning.
    pub fn of(event: &TimedEvent, wanted: AdMarkers) -> Result<Option<Self>, String> {
        if wanted == AdMarkers::Emsg || event.scheme != SCHEME || event.in_mpd {
            return Ok(None);
        }
        let splice = match event.data.len() {
            ..=MAX_SECTION_BYTES => Splice::read(&event.data).map_err(|it| it.to_string()),
            size => Err(format!("no section has {size} bytes")),
        };
        let splice = splice.map_err(|it| format!("an SCTE-35 event gets no ad marker: {it}"))?;
        Ok(splice.map(|splice| {
            let stated = (splice.duration).map(|it| Timescale::MPEG.nanos(it as i64));
            let event = TimedEvent {
                duration: event.duration.or(stated),
                ..event.clone()
            };
            Self { event, splice }
        }))
    }

    pub fn needs_period(&self, wanted: AdMarkers) -> bool {
        wanted == AdMarkers::Periods && self.splice.begins.or(self.splice.ends).is_some()
    }

    /// `None` means as soon as possible.
    pub fn running_time(&self) -> Option<Nanos> {
        self.event.running_time
    }

    pub fn marker(&self, time: Nanos) -> Marker {
        let event = &self.event;
        Marker::new(event.id.unwrap_or(0), time, event.duration, &event.data)
    }
}

/// Those that wait for the Period which they are to start. An ad inserter takes only the first
/// event of a Period, so they are not listed before it is there.
#[derive(Debug, Default)]
pub struct WaitingSplices(Vec<SpliceEvent>);

impl WaitingSplices {
    /// Takes the event if it needs a Period, and drops those that it replaces or calls off.
    pub fn offer(&mut self, new: SpliceEvent, wanted: AdMarkers) {
        let is_void = |it: &SpliceEvent| {
            let ids = [it.splice.begins, it.splice.ends];
            new.event.replaces(&it.event)
                || new.splice.cancels.is_some() && ids.contains(&new.splice.cancels)
        };
        self.0.retain(|it| !is_void(it));
        if new.needs_period(wanted) {
            self.0.drain(..usize::from(self.0.len() >= MAX_WAITING));
            let time = new.running_time();
            let index = self.0.partition_point(|it| it.running_time() <= time);
            self.0.insert(index, new);
        }
    }

    /// The running times of the splices, and of the planned ends of their breaks.
    pub fn times(&self) -> impl Iterator<Item = Nanos> {
        let times = self.0.iter().flat_map(|it| {
            let length = it.event.duration.filter(|_| it.splice.begins.is_some());
            let end = it.running_time().zip(length).map(|it| it.0 + it.1);
            [it.running_time(), end]
        });
        times.flatten()
    }

    pub fn take_until(&mut self, running_time: Nanos) -> Vec<SpliceEvent> {
        let count = (self.0).partition_point(|it| it.running_time() <= Some(running_time));
        self.0.drain(..count).collect()
    }
}
