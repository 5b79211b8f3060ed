//! What the application can ask for while the stream runs.

use bytes::Bytes;

use super::{Packager, Phase};
use crate::mp4::{SEVI_SCHEME, ServerEvent};
use crate::package::bulletin::{End, check_add_info};
use crate::package::events::{MAX_EVENTS, MAX_HELD_BYTES, TimedEvent};
use crate::package::input::TrackQueue;
use crate::package::{Carriage, Error};
use crate::time::{Nanos, WallTime};

/// Segments announce an in-band event this long before it starts, if it is known by then.
const ANNOUNCED_AHEAD: Nanos = Nanos::from_secs(10);

impl Packager {
    /// The running time of the newest audio or video.
    pub fn newest(&self) -> Option<Nanos> {
        let paced = self.inputs.iter().filter(|input| !input.is_sparse());
        let heads = paced.filter_map(|input| Some((input.newest()?.head(), input.offset())));
        heads.max().map(|(head, offset)| head - offset)
    }

    /// How far the input has come, in presentation time.
    pub fn position(&self) -> Nanos {
        let reached = self.record().reached();
        match self.phase {
            Phase::Running(course) => {
                let head = self.paced().map(|(input, _)| input.head()).min();
                head.map_or(reached, |head| reached.max(head + course.offset))
            }
            _ => reached,
        }
    }

    fn check_running(&self) -> Result<(), Error> {
        match self.is_finished() {
            true => Err(Error::Event("the presentation has ended".to_owned())),
            false => Ok(()),
        }
    }

    /// Plans the presentation's duration, or with `None` withdraws the plan. An end that has
    /// passed means now.
    pub fn plan_end(
        &mut self,
        duration: Option<Nanos>,
        add_info: Option<Bytes>,
        now: WallTime,
    ) -> Result<(), Error> {
        self.check_running()?;
        check_add_info(&add_info)?;
        let soonest = self.position() + Nanos::MILLISECOND;
        let time = duration.map(|time| time.max(soonest).floor_to(Nanos::MICROSECOND));
        if time.is_some() || self.publisher.planned_end().is_some() {
            let end = time.map(|time| End { time, add_info });
            self.publisher.set_end(end, now);
            self.advance(now);
        }
        Ok(())
    }

    /// The running time at which the planned end cuts the input off.
    pub(super) fn planned_stop(&self) -> Option<Nanos> {
        match self.phase {
            Phase::Running(course) => Some(self.publisher.planned_end()? - course.offset),
            _ => None,
        }
    }

    /// Announces that the MPD will be published again at `at`, and does so then.
    pub fn schedule_update(
        &mut self,
        at: WallTime,
        add_info: Option<Bytes>,
        now: WallTime,
    ) -> Result<(), Error> {
        self.check_running()?;
        if !self.config().dynamic {
            let reason = "with dynamic=false the MPD is written only once".to_owned();
            return Err(Error::Event(reason));
        }
        let at = at.ceil_to(Nanos::MILLISECOND);
        self.publisher
            .bulletin_mut()
            .schedule_update(at, add_info)?;
        self.advance(now);
        Ok(())
    }

    /// Every segment from now on carries this server event, which has a reserved id. One with
    /// neither time withdraws its id.
    pub fn set_server_event(&mut self, event: ServerEvent, now: WallTime) -> Result<(), Error> {
        self.check_running()?;
        let value = event.id.to_string();
        self.publisher.bulletin_mut().set_reserved(event)?;
        if self.config().carriage == Carriage::Emsg {
            self.publisher.declare(SEVI_SCHEME, &value, now);
            self.advance(now);
        }
        Ok(())
    }

    pub fn insert_event(&mut self, mut event: TimedEvent, now: WallTime) -> Result<(), Error> {
        self.check_running()?;
        event.validate()?;
        self.waiting.retain(|older| !event.replaces(older));
        let waiting = self.waiting.iter().map(|event| event.data.len());
        let sizes = waiting.chain(self.publisher.event_sizes());
        let (count, bytes) = (sizes.clone().count(), sizes.sum::<usize>());
        if count >= MAX_EVENTS || bytes + event.data.len() > MAX_HELD_BYTES {
            return Err(Error::Event(format!(
                "{count} events with {bytes} bytes are pending or current, and the limit is \
                 {MAX_EVENTS} events or {MAX_HELD_BYTES} bytes"
            )));
        }
        if !event.in_mpd {
            self.publisher.declare(&event.scheme, &event.value, now);
        }
        event.running_time = event.running_time.or(self.newest());
        event.id.get_or_insert_with(|| {
            self.next_event_id = self.next_event_id.wrapping_add(1);
            self.next_event_id
        });
        self.waiting.push(event);
        self.advance(now);
        Ok(())
    }

    /// Gives the events that are near enough their presentation time. This is left until late,
    /// because a jump or a drift correction changes what a running time means.
    pub(super) fn place_events(&mut self, horizon: Nanos, whole_round: bool, now: WallTime) {
        let Phase::Running(course) = self.phase else {
            return;
        };
        if self.waiting.is_empty() {
            return;
        }
        let resetting = self.inputs.iter().any(TrackQueue::is_undecided);
        let shift = self
            .paced()
            .next()
            .map_or(Nanos::ZERO, |(input, _)| input.offset());
        let time_of =
            |event: &TimedEvent| event.running_time.map_or(course.start, |time| time + shift);
        let near = |event: &mut TimedEvent| {
            let time = time_of(event);
            // A time that seems past belongs to the timeline that is about to start.
            let premature = resetting && time < course.start;
            // Clients learn of the MPD's events through segments, so one update a round will do.
            let due = match event.in_mpd {
                true => whole_round,
                false => time <= horizon + ANNOUNCED_AHEAD,
            };
            due && !premature
        };
        for event in self.waiting.extract_if(.., near) {
            let time = time_of(&event) + course.offset;
            self.publisher.add_event(event, time, now);
        }
    }
}
