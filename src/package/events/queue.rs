//! The application's events, until they have their place in the presentation. That is left until
//! late, because a jump or a drift correction changes what a running time means.

use super::timed::TimedEvent;
use crate::log::{Log, debug};
use crate::package::error::Error;
use crate::time::{Nanos, WallTime};

/// Of events that are waiting, running or listed in the MPD.
const MAX_EVENTS: usize = 4096;
const MAX_HELD_BYTES: usize = 4 << 20;
/// Segments announce an in-band event this long before it starts, if it is known by then.
const ANNOUNCED_AHEAD: Nanos = Nanos::from_secs(10);

/// How far the segments have come. Times are those of the track queues.
#[derive(Clone, Copy, Debug)]
pub struct Horizon {
    /// Where the segments in the making start, and how far they reach.
    pub interval: (Nanos, Nanos),
    /// They are complete.
    pub at_boundary: bool,
    /// Leads from a running time to the queues, and from there to presentation time.
    pub offsets: (Nanos, Nanos),
    /// Timestamps are about to jump.
    pub undecided: bool,
}

#[derive(Debug)]
pub struct EventQueue {
    waiting: Vec<TimedEvent>,
    last_id: u32,
    log: Log,
}

impl EventQueue {
    pub fn new(log: Log, now: WallTime) -> Self {
        // Players drop an event whose id they have seen, also from before a restart.
        let (waiting, last_id) = (Vec::new(), now.unix().millis() as u32);
        Self {
            waiting,
            last_id,
            log,
        }
    }

    pub fn count(&self) -> usize {
        self.waiting.len()
    }

    /// `held` are the sizes of the events that have their place already. Returns it with its id.
    pub fn push(
        &mut self,
        mut event: TimedEvent,
        held: impl Iterator<Item = usize> + Clone,
    ) -> Result<TimedEvent, Error> {
        event.validate()?;
        self.waiting.retain(|older| !event.replaces(older));
        let sizes = self.waiting.iter().map(|it| it.data.len()).chain(held);
        let (count, bytes) = (sizes.clone().count(), sizes.sum::<usize>());
        if count >= MAX_EVENTS || bytes + event.data.len() > MAX_HELD_BYTES {
            return Err(Error::Event(format!(
                "{count} events with {bytes} bytes are pending or current, and the limit is \
                 {MAX_EVENTS} events or {MAX_HELD_BYTES} bytes"
            )));
        }
        event.id.get_or_insert_with(|| {
            self.last_id = self.last_id.wrapping_add(1);
            self.last_id
        });
        self.waiting.push(event.clone());
        Ok(event)
    }

    /// The events that are near enough, each with its presentation time.
    pub fn take_due(&mut self, horizon: Horizon) -> Vec<(TimedEvent, Nanos)> {
        let ((start, end), (shift, offset)) = (horizon.interval, horizon.offsets);
        let time_of = |event: &TimedEvent| event.running_time.map_or(start, |time| time + shift);
        let is_due = |event: &mut TimedEvent| match event.in_mpd {
            // A time that seems past belongs to the timeline that is about to start.
            _ if horizon.undecided && time_of(event) < start => false,
            // Clients learn of the MPD's events through segments, so one update for each will do.
            true => horizon.at_boundary,
            false => time_of(event) <= end + ANNOUNCED_AHEAD,
        };
        let place = |mut event: TimedEvent| {
            // What began before the presentation is shown with what is left of it.
            let time = time_of(&event) + offset;
            let missed = (-time).max(Nanos::ZERO);
            event.duration = event.duration.map(|it| (it - missed).max(Nanos::ZERO));
            debug!(self.log, "an event of {} is placed at {time}", event.scheme);
            (event, time + missed)
        };
        self.waiting.extract_if(.., is_due).map(place).collect()
    }
}
