//! What an idle stream does next: which request it makes, or why it makes none.

use super::bounds::{self, PRECISION};
use super::ladder::{Ladder, Representation};
use super::order::{Order, Step, Surroundings};
use super::position::StreamPosition;
use super::schedule::{Expiry, Schedule};
use super::segment::MediaSegment;
use super::state::Stream;
use crate::log::{debug, info, trace};
use crate::mpd::AddressError;
use crate::play::catalog::{Catalog, Placement};
use crate::play::error::Error;
use crate::play::manifest::Timeline;
use crate::play::outbox::Outbox;
use crate::play::request::{Purpose, Via};
use crate::time::Nanos;

/// Plans one turn of one stream.
pub struct Planner<'a> {
    pub stream: &'a mut Stream,
    pub around: Surroundings,
    pub timeline: &'a Timeline,
    pub catalog: &'a mut Catalog,
    pub out: &'a mut Outbox,
}

impl Planner<'_> {
    /// Finds the Period and its ladder, if that has not been done. `None` if there is no Period.
    pub fn enter_period(&mut self) -> Option<usize> {
        let (stream, timeline, catalog) = (&mut *self.stream, self.timeline, &mut *self.catalog);
        let period = stream.position.find_period(timeline)?;
        if stream.position.ladder.is_some() {
            return Some(period);
        }
        let content = timeline.mpd().periods.get(period)?;
        for text in catalog.streams.absorb(content) {
            self.out.warn_once(text);
        }
        let substitute =
            (self.around.is_only_of_kind || stream.output.has_delivered()) && !stream.is_text();
        let placement = match stream.muted {
            true => Placement::default(),
            false => catalog.streams.place(content, &stream.info, substitute),
        };
        let kind = stream.info.kind;
        let ladder = Ladder::new(self.out, timeline, catalog, period, &placement, kind);
        let is_same_period = stream.position.last.is_some();
        stream.adaptation.note_ladder(&ladder, is_same_period);
        stream.position.set_ladder(timeline, ladder);
        Some(period)
    }

    /// The request for the init segment with which the stream would start in the MPD's only Period.
    pub fn first_init(mut self) -> Option<Box<Order>> {
        let timeline = self.timeline;
        let start = timeline.presentation.span(0)?.start + timeline.shift;
        if !self.stream.is_driving() || timeline.edge() < start {
            return None;
        }
        self.stream.position.move_to(0, start);
        self.enter_period()?;
        let (adaptation, position) = (&mut self.stream.adaptation, &self.stream.position);
        let rep = adaptation.choose(position, Nanos::ZERO, timeline, self.around)?;
        let target = position.next(timeline, &rep)?;
        (self.prepare(&target).ok()?).filter(|it| it.purpose == Purpose::Init)
    }

    pub fn next_step(mut self) -> Step {
        let (timeline, around, pad) = (self.timeline, self.around, self.stream.pad());
        self.stream.follow_offset(timeline);
        let position = &self.stream.position;
        let is_chunked = position.last.as_ref().is_some_and(|it| it.rep.is_chunked());
        let start = (!is_chunked).then(|| timeline.wall_time(position.time));
        if timeline.refresh.holds_back(start) {
            trace!(
                self.out.log,
                "{pad} waits for the MPD that has been announced"
            );
            return Step::Idle;
        }
        let Some(period) = self.enter_period() else {
            return bounds::run_out(&self.stream.position, timeline, self.out);
        };
        let stream = &mut *self.stream;
        let buffered = stream.output.buffered(around.played);
        let Some(rep) = (stream.adaptation).choose(&stream.position, buffered, timeline, around)
        else {
            return self.sit_out(period);
        };
        stream.declare_subtitles(&rep, self.out);
        let Some(target) = stream.position.next(timeline, &rep) else {
            return self.leave_period(Some(&rep));
        };
        if bounds::is_past_limit(&target, &stream.output, timeline) {
            return Step::Ended;
        }
        stream.wanted = target.duration();
        if let Some(step) = self.hold_back().or_else(|| self.keep_up(&target)) {
            return step;
        }
        let recovery = &mut self.stream.recovery;
        if let Some(error) = recovery.reason_to_give_up(&target, timeline, around) {
            return self.lose(target, error);
        }
        if let Some(step) = recovery.remedy(&target, timeline) {
            return step;
        }
        self.request(target).unwrap_or_else(|why| {
            let place = format!("Representation {}", rep.id);
            self.stream.refuse(Error::unplayable(place, why), self.out);
            Step::Idle
        })
    }

    /// The Period lacks this stream, so it follows the others with a gap.
    fn sit_out(&mut self, period: usize) -> Step {
        let (stream, timeline, around) = (&mut *self.stream, self.timeline, self.around);
        let is_last_period = period + 1 == timeline.mpd().periods.len();
        let ladder = stream.position.ladder.as_ref();
        let fault = ladder.and_then(|it| it.fault.clone());
        if let Some(error) = fault.filter(|_| is_last_period && !stream.output.has_delivered()) {
            stream.refusal = Some(error);
            stream.finish(self.out);
            return Step::Idle;
        }
        let period_end = timeline.presentation.span(period).and_then(|it| it.end);
        let end = timeline.limit_with(period_end.map(|it| it + timeline.shift));
        let others = around.horizon.filter(|_| !around.is_last);
        let reached = end.into_iter().chain(others.map(|it| it + PRECISION)).min();
        if let Some(reached) = reached.filter(|_| !stream.output.is_full(1)) {
            stream.output.gap(self.out, reached);
            stream.position.advance_to(reached);
        }
        match end {
            Some(end) if stream.position.time >= end => self.leave_period(None),
            None if around.is_last => bounds::run_out(&stream.position, timeline, self.out),
            _ => Step::Idle,
        }
    }

    /// The MPD names no further segment in this Period.
    fn leave_period(&mut self, rep: Option<&Representation>) -> Step {
        let (stream, out) = (&mut *self.stream, &mut *self.out);
        let (next, start) = match bounds::next_period(&stream.position, rep, self.timeline, out) {
            Ok(next) => next,
            Err(step) => return step,
        };
        let pad = stream.pad();
        info!(out.log, "{pad} enters the Period that starts at {start}");
        stream.position.move_to(next, start);
        stream.frames.alignment.begin_anew();
        stream.recovery.clear();
        Step::Again
    }

    /// The wait for another stream's alignment, or for room in the queue.
    fn hold_back(&mut self) -> Option<Step> {
        let (pad, out) = (self.stream.pad(), &mut *self.out);
        let alignment = &self.stream.frames.alignment;
        if let Some(until) = alignment.waits_until(pad, &self.catalog.corrections, out.now()) {
            return Some(Step::Wait(until));
        }
        let is_full = self.stream.output.is_full(1);
        if is_full && !std::mem::replace(&mut self.stream.held_up, true) {
            debug!(
                out.log,
                "{pad} waits until downstream has taken some of its queue"
            );
        }
        is_full.then_some(Step::Idle)
    }

    fn schedule<'a>(&'a self, target: &'a MediaSegment) -> Schedule<'a> {
        Schedule {
            target,
            time: self.stream.position.time,
            recovery: &self.stream.recovery,
            timeline: self.timeline,
        }
    }

    /// Deals with a stream that is too far behind the live edge.
    fn keep_up(&mut self, target: &MediaSegment) -> Option<Step> {
        let schedule = self.schedule(target);
        if let Some(shown) = (schedule.overtaken_by()).filter(|_| self.stream.config.is_live) {
            info!(
                self.out.log,
                "{} is too late to be shown, so {} goes on from {shown}",
                target.place(),
                self.stream.pad()
            );
            self.out.stats.rejoins += 1;
            self.stream.jump(shown, self.timeline);
            return Some(Step::Again);
        }
        let Expiry::ResumeAt(resume) = schedule.expiry(self.stream.held_up)? else {
            return Some(Step::FellBehind);
        };
        let stream = &mut *self.stream;
        let expired = || Error::unplayable(target.place(), "it has left the time-shift window");
        let error = (stream.recovery.exhausted()).map_or_else(expired, |it| it.0.clone());
        stream.recovery.note_loss(error, self.timeline, self.out);
        stream.position = StreamPosition::at(resume);
        stream.output.gap(self.out, resume);
        Some(Step::Again)
    }

    /// The request for a segment, or for what it depends on, once that is due.
    fn request(&mut self, target: MediaSegment) -> Result<Step, AddressError> {
        let (timeline, now) = (self.timeline, self.timeline.clock.now);
        // With no router the Representation is settled, so its init segment need not wait.
        if self.out.network.router.is_none() {
            let period_start = timeline.wall_time(target.period_start());
            let begins = timeline.clock.surely_reached(period_start);
            if target.available_from().is_some() && begins > now {
                return Ok(Step::Wait(begins));
            } else if let Some(order) = self.prepare(&target)? {
                return Ok(Step::Fetch(order));
            }
        }
        if let Some(wait) = self.schedule(&target).wait() {
            return Ok(wait);
        }
        let base = self.stream.recovery.base(&target.rep, now);
        let (adaptation, position) = (&mut self.stream.adaptation, &self.stream.position);
        let router = &mut self.out.network.router;
        let Some(order) = adaptation.route(target.clone(), base, position, timeline, router)?
        else {
            let error = Error::unplayable(target.place(), "there is no way to receive it");
            return Ok(self.lose(target, error));
        };
        let first = self.prepare(&order.target)?;
        Ok(Step::Fetch(first.unwrap_or(order)))
    }

    /// The request for a Representation's index, init segment or keys, if any is still needed.
    fn prepare(&mut self, target: &MediaSegment) -> Result<Option<Box<Order>>, AddressError> {
        let (stream, rep) = (&mut *self.stream, &target.rep);
        let base = stream.recovery.base(rep, self.timeline.clock.now);
        let (purpose, resource) = match rep.init(self.timeline, self.catalog) {
            _ if rep.index_key.is_some() && !rep.sidecar => {
                (Purpose::Index, rep.addressing.index(base)?)
            }
            None => (Purpose::Init, rep.addressing.init(base)?),
            Some(init) => {
                let keys = &self.catalog.keys;
                let kids = stream
                    .frames
                    .wanted_keys(rep, &init, stream.info.kind, keys);
                return Ok(Order::license(target, kids));
            }
        };
        Ok(resource.map(|it| Order::new(purpose, target.clone(), it, Via::Unicast)))
    }

    /// Leaves a gap in place of a segment.
    fn lose(&mut self, target: MediaSegment, error: Error) -> Step {
        let (stream, timeline, out) = (&mut *self.stream, self.timeline, &mut *self.out);
        stream.recovery.note_loss(error, timeline, out);
        stream.recovery.clear();
        stream.output.gap(out, timeline.within_limit(target.end()));
        stream.position.pass(target, false, false);
        Step::Again
    }
}
