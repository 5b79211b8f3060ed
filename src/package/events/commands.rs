//! What the application asks for, from its command to a place in the segments or the MPD.

use std::sync::Arc;

use bytes::Bytes;

use super::inband::{End, InbandEvents, check_add_info};
use super::queue::{EventQueue, Horizon};
use super::splices::{SpliceEvent, WaitingSplices};
use super::timed::TimedEvent;
use crate::log::{Log, debug};
use crate::mp4::{SEVI_SCHEME, ServerEvent};
use crate::package::batch::Batch;
use crate::package::config::{Carriage, Config};
use crate::package::error::Error;
use crate::package::notice::{Notice, Reason};
use crate::package::state::{MpdEvent, PresentationState};
use crate::time::{Nanos, WallTime};

/// What the application can ask for while the stream runs.
#[derive(Clone, Debug)]
pub enum Command {
    /// Plans the presentation's duration, or with `None` withdraws the plan. An end that has passed
    /// means now. The bytes are the server event's `add_info`.
    PlanEnd(Option<Nanos>, Option<Bytes>),
    /// Announces that the MPD will be published again at this time, and does so then.
    ScheduleUpdate(WallTime, Option<Bytes>),
    /// Every segment from now on carries this event, which has a reserved id. One with neither
    /// time withdraws its id.
    SetServerEvent(ServerEvent),
    InsertEvent(TimedEvent),
}

/// How far the input has come.
#[derive(Clone, Copy, Debug)]
pub struct InputPosition {
    /// The running time of the newest frame, and what leads from there to the queues.
    pub newest: Option<Nanos>,
    pub offset: Option<Nanos>,
    /// In presentation time.
    pub time: Nanos,
}

/// The application's events that have no place yet. A method that returns a `Reason` has put the
/// MPD out of date.
#[derive(Debug)]
pub struct Commands {
    config: Arc<Config>,
    waiting: EventQueue,
    splices: WaitingSplices,
    log: Log,
}

impl Commands {
    pub fn new(config: Arc<Config>, log: Log, now: WallTime) -> Self {
        Self {
            waiting: EventQueue::new(log.clone(), now),
            splices: WaitingSplices::default(),
            config,
            log,
        }
    }

    pub fn waiting(&self) -> usize {
        self.waiting.count()
    }

    pub fn splices(&self) -> &WaitingSplices {
        &self.splices
    }

    pub fn obey(
        &mut self,
        command: Command,
        input: InputPosition,
        (state, inband): (&mut PresentationState, &mut InbandEvents),
        batch: &mut Batch,
    ) -> Result<Option<Reason>, Error> {
        let scheme = match command {
            Command::PlanEnd(None, _) if inband.end().is_none() => None,
            Command::PlanEnd(duration, add_info) => {
                check_add_info(&add_info)?;
                let soonest = input.time + Nanos::MILLISECOND;
                let time = duration.map(|it| it.max(soonest).floor_to(Nanos::MICROSECOND));
                inband.set_end(time.map(|time| End { time, add_info }));
                return Ok(Some(Reason::PlannedEnd));
            }
            Command::ScheduleUpdate(..) if !self.config.dynamic => {
                let reason = "with dynamic=false the MPD is written only once";
                return Err(Error::Event(reason.to_owned()));
            }
            Command::ScheduleUpdate(at, add_info) => {
                inband.schedule_update(at.ceil_to(Nanos::MILLISECOND), add_info)?;
                None
            }
            Command::SetServerEvent(event) => {
                let scheme = (SEVI_SCHEME.to_owned(), event.id.to_string());
                inband.set_reserved(event)?;
                (self.config.carriage == Carriage::Emsg).then_some(scheme)
            }
            Command::InsertEvent(mut event) => {
                let scheme = (!event.in_mpd).then(|| (event.scheme.clone(), event.value.clone()));
                let listed = state.events.iter().map(|it| it.data.len());
                event.running_time = event.running_time.or(input.newest);
                let event = self.waiting.push(event, inband.sizes().chain(listed))?;
                match SpliceEvent::of(&event, self.config.ad_markers) {
                    Ok(Some(splice)) => self.splices.offer(splice, self.config.ad_markers),
                    Ok(None) => {}
                    Err(warning) => batch.warn(warning),
                }
                scheme
            }
        };
        let is_new = scheme.is_some_and(|(scheme, value)| state.declare(&scheme, &value));
        Ok(is_new.then_some(Reason::Scheme))
    }

    /// Gives the events that are near enough their presentation times.
    pub fn place(
        &mut self,
        horizon: Horizon,
        (state, inband): (&mut PresentationState, &mut InbandEvents),
        batch: &mut Batch,
    ) -> Option<Reason> {
        let mut reason = None;
        for (event, time) in self.waiting.take_due(horizon) {
            let (scheme, wanted) = (event.scheme.clone(), self.config.ad_markers);
            let splice = SpliceEvent::of(&event, wanted).ok().flatten();
            if let Some(splice) = splice.filter(|it| !it.needs_period(wanted)) {
                reason = Some(self.list_marker(&splice, (time, time), state));
            }
            if event.in_mpd {
                state.list_event(MpdEvent {
                    scheme: event.scheme,
                    value: event.value,
                    id: event.id.unwrap_or(0),
                    time,
                    duration: event.duration,
                    data: event.data.into(),
                });
                reason = Some(Reason::Event);
            } else {
                inband.add(event, time, state.media_time_offset);
            }
            batch.notices.push(Notice::Event { scheme, time });
        }
        reason
    }

    /// Lists the splices up to a running time at the presentation time `start`. `offset` leads from
    /// one kind of time to the other.
    pub fn list_splices(
        &mut self,
        (until, offset): (Nanos, Nanos),
        start: Nanos,
        state: &mut PresentationState,
    ) -> Option<Reason> {
        let mut reason = None;
        for splice in self.splices.take_until(until) {
            let meant = splice.running_time().map_or(start, |it| it + offset);
            reason = Some(self.list_marker(&splice, (start, meant), state));
        }
        reason
    }

    fn list_marker(
        &self,
        event: &SpliceEvent,
        (time, meant): (Nanos, Nanos),
        state: &mut PresentationState,
    ) -> Reason {
        debug!(self.log, "an ad marker for {meant} is listed at {time}");
        let times = (meant, state.reached());
        state.markers.add(event.marker(time), event.splice, times);
        Reason::Event
    }
}
