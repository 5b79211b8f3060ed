//! One selected stream. It joins its position, adaptation, recovery and output into the next step.

use std::sync::Arc;

use super::adaptation::Adaptation;
use super::bounds::{self, PRECISION};
use super::frames::{FramePlacer, Share, TrackPart};
use super::ladder::{Ladder, Representation};
use super::order::{Fault, Order, Step, Surroundings};
use super::output::{NOTABLE_HOLE, StreamOutput};
use super::position::StreamPosition;
use super::recovery::{AVOIDANCE, Recovery};
use super::schedule::{Expiry, Schedule};
use super::segment::MediaSegment;
use crate::log::{debug, info, trace};
use crate::media::{Format, MediaKind};
use crate::mpd::AddressError;
use crate::play::catalog::{Catalog, Placement};
use crate::play::config::Config;
use crate::play::error::Error;
use crate::play::manifest::Timeline;
use crate::play::outbox::Outbox;
use crate::play::output::{Item, PadId, StreamInfo};
use crate::play::request::{Cause, Purpose, Via};
use crate::time::Nanos;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamState {
    Running,
    /// Nobody takes its media, so none is fetched.
    Unlinked,
    Ended,
}

#[derive(Debug)]
pub struct Stream {
    config: Arc<Config>,
    pub info: StreamInfo,
    pub state: StreamState,
    /// It is no longer selected, and its pad carries only gaps.
    pub muted: bool,
    /// Why it turned out to be unplayable.
    pub refusal: Option<Error>,
    pub position: StreamPosition,
    pub adaptation: Adaptation,
    pub recovery: Recovery,
    pub frames: FramePlacer,
    pub output: StreamOutput,
    /// What the pad carried before the output began afresh.
    earlier_format: Option<Format>,
    /// Downstream has held it up since its last request.
    held_up: bool,
    /// Rises whenever the origin's media takes the stream further.
    pub progress: u64,
    /// How long the segment is that it wants, or last wanted.
    pub wanted: Nanos,
}

impl Stream {
    /// A stream whose media is shown from the position `start`.
    pub fn new(
        config: Arc<Config>,
        pad: PadId,
        info: StreamInfo,
        start: Nanos,
        timeline: &Timeline,
    ) -> Self {
        Self {
            info,
            state: StreamState::Running,
            muted: false,
            refusal: None,
            position: StreamPosition::at(start),
            adaptation: Adaptation::new(config.clone()),
            recovery: Recovery::new(config.clone(), pad),
            frames: FramePlacer::new(config.fragments, false),
            output: StreamOutput::new(config.clone(), pad, start, timeline),
            earlier_format: None,
            held_up: false,
            progress: 0,
            wanted: Nanos::ZERO,
            config,
        }
    }

    /// Begins afresh, as after a seek.
    pub fn restart(&mut self, start: Nanos, exact: bool, timeline: &Timeline, out: &mut Outbox) {
        let mut output = StreamOutput::new(self.config.clone(), self.pad(), start, timeline);
        output.emit(out, Item::Stream(Box::new(self.info.clone())));
        self.earlier_format = self.pad_format().cloned();
        if let Some(format) = self.earlier_format.as_ref().filter(|_| self.muted) {
            output.set_format(out, format);
        }
        self.output = output;
        self.frames = FramePlacer::new(self.config.fragments, exact);
        (self.position, self.refusal, self.held_up) = (StreamPosition::at(start), None, false);
        self.adaptation.restart(self.muted);
        self.recovery.reset();
        if self.state == StreamState::Ended {
            self.state = StreamState::Running;
        }
    }

    /// The same stream, on the pad that `old` had.
    pub fn in_place_of(mut self, old: Option<&Self>) -> Self {
        self.earlier_format = old.and_then(Self::pad_format).cloned();
        self
    }

    /// `None` if the pad has never had caps.
    pub fn pad_format(&self) -> Option<&Format> {
        self.output.format().or(self.earlier_format.as_ref())
    }

    pub fn mute(&mut self) {
        self.muted = true;
        self.adaptation.restart(true);
    }

    pub fn set_linked(&mut self, linked: bool) {
        self.state = if linked {
            StreamState::Running
        } else {
            StreamState::Unlinked
        };
        self.recovery.clear();
    }

    /// Goes on from a later position, with running time still rising.
    pub fn jump(&mut self, position: Nanos, timeline: &Timeline) {
        self.output.retime(position, timeline.offset);
        self.output.mark_discont();
        self.frames.alignment.begin_anew();
        (self.position, self.held_up) = (StreamPosition::at(self.output.end()), false);
        self.recovery.clear();
    }

    pub fn pad(&self) -> PadId {
        self.output.pad
    }

    pub fn is_running(&self) -> bool {
        self.state == StreamState::Running
    }

    /// Whether it fetches audio or video.
    pub fn is_driving(&self) -> bool {
        self.is_running() && !self.muted && !self.is_text()
    }

    pub fn is_text(&self) -> bool {
        self.info.kind == MediaKind::Text
    }

    /// Finds the Period and its ladder, if that has not been done. `None` if there is no Period.
    pub fn enter_period(
        &mut self,
        around: Surroundings,
        timeline: &Timeline,
        catalog: &mut Catalog,
        out: &mut Outbox,
    ) -> Option<usize> {
        let period = self.position.find_period(timeline)?;
        if self.position.ladder.is_some() {
            return Some(period);
        }
        let content = timeline.mpd().periods.get(period)?;
        for text in catalog.streams.absorb(content) {
            out.warn_once(text);
        }
        let substitute = (around.is_only_of_kind || self.output.has_delivered()) && !self.is_text();
        let placement = match self.muted {
            true => Placement::default(),
            false => catalog.streams.place(content, &self.info, substitute),
        };
        let ladder = Ladder::new(out, timeline, catalog, period, &placement, self.info.kind);
        let is_same_period = self.position.last.is_some();
        self.adaptation.note_ladder(&ladder, is_same_period);
        self.position.set_ladder(timeline, ladder);
        Some(period)
    }

    /// The request for the init segment with which it would start in the MPD's only Period.
    pub fn first_init(
        &mut self,
        around: Surroundings,
        timeline: &Timeline,
        catalog: &mut Catalog,
        out: &mut Outbox,
    ) -> Option<Box<Order>> {
        let start = timeline.presentation.span(0)?.start + timeline.shift;
        if !self.is_driving() || timeline.edge() < start {
            return None;
        }
        self.position.move_to(0, start);
        self.enter_period(around, timeline, catalog, out)?;
        let rep = (self.adaptation).choose(&self.position, Nanos::ZERO, timeline, around)?;
        let target = self.position.next(timeline, &rep)?;
        (self.prepare(&target, timeline, catalog).ok()?).filter(|it| it.purpose == Purpose::Init)
    }

    /// What an idle stream does next.
    pub fn plan(
        &mut self,
        around: Surroundings,
        timeline: &Timeline,
        catalog: &mut Catalog,
        out: &mut Outbox,
    ) -> Step {
        // With `is-live`, the offset follows the clocks. Streams take it up between segments.
        if self.output.offset() != timeline.offset {
            self.output.retime(self.output.end(), timeline.offset);
            if self.output.end() > self.position.time + self.position.step() {
                self.jump(self.output.end(), timeline);
            }
        }
        let last = self.position.last.as_ref();
        let is_chunked = last.is_some_and(|it| it.rep.is_chunked());
        let start = (!is_chunked).then(|| timeline.wall_time(self.position.time));
        if timeline.refresh.holds_back(start) {
            trace!(
                out.log,
                "{} waits for the MPD that has been announced",
                self.pad()
            );
            return Step::Idle;
        }
        let Some(period) = self.enter_period(around, timeline, catalog, out) else {
            return bounds::run_out(&self.position, timeline, out);
        };
        let buffered = self.output.buffered(around.played);
        let Some(rep) = self
            .adaptation
            .choose(&self.position, buffered, timeline, around)
        else {
            return self.sit_out(period, around, timeline, out);
        };
        // Subtitles' caps need no init segment, so their pad can carry gaps whatever fails.
        if self.output.format().is_none()
            && (rep.sidecar || !self.config.fragments)
            && let Some(format) = rep.subtitle_format()
        {
            self.output.set_format(out, &format);
        }
        let Some(target) = self.position.next(timeline, &rep) else {
            return self.leave_period(Some(&rep), timeline, out);
        };
        if bounds::is_past_limit(&target, &self.output, timeline) {
            return Step::Ended;
        }
        self.wanted = target.duration();
        let alignment = &self.frames.alignment;
        if let Some(until) = alignment.waits_until(self.pad(), &catalog.corrections, out.now()) {
            return Step::Wait(until);
        }
        if self.output.is_full(1) {
            if !std::mem::replace(&mut self.held_up, true) {
                debug!(
                    out.log,
                    "{} waits until downstream has taken some of its queue",
                    self.pad()
                );
            }
            return Step::Idle;
        }
        if let Some(step) = self.keep_up(&target, timeline, out) {
            return step;
        }
        if let Some(error) = self.recovery.reason_to_give_up(&target, timeline, around) {
            return self.lose(target, error, timeline, out);
        }
        if let Some(step) = self.recovery.remedy(&target, timeline) {
            return step;
        }
        self.request(target, timeline, catalog, out)
            .unwrap_or_else(|why| {
                let place = format!("Representation {}", rep.id);
                self.refuse(Error::unplayable(place, why), out);
                Step::Idle
            })
    }

    /// The Period lacks this stream, so it follows the others with a gap.
    fn sit_out(
        &mut self,
        period: usize,
        around: Surroundings,
        timeline: &Timeline,
        out: &mut Outbox,
    ) -> Step {
        let is_last_period = period + 1 == timeline.mpd().periods.len();
        let ladder = self.position.ladder.as_ref();
        let fault = ladder.and_then(|it| it.fault.clone());
        if let Some(error) = fault.filter(|_| is_last_period && !self.output.has_delivered()) {
            self.refusal = Some(error);
            self.finish(out);
            return Step::Idle;
        }
        let period_end = timeline.presentation.span(period).and_then(|it| it.end);
        let end = timeline.limit_with(period_end.map(|it| it + timeline.shift));
        let others = around.horizon.filter(|_| !around.is_last);
        let reached = end.into_iter().chain(others.map(|it| it + PRECISION)).min();
        if let Some(reached) = reached.filter(|_| !self.output.is_full(1)) {
            self.output.gap(out, reached);
            self.position.advance_to(reached);
        }
        match end {
            Some(end) if self.position.time >= end => self.leave_period(None, timeline, out),
            None if around.is_last => bounds::run_out(&self.position, timeline, out),
            _ => Step::Idle,
        }
    }

    /// The MPD names no further segment in this Period.
    fn leave_period(
        &mut self,
        rep: Option<&Representation>,
        timeline: &Timeline,
        out: &mut Outbox,
    ) -> Step {
        let (next, start) = match bounds::next_period(&self.position, rep, timeline, out) {
            Ok(next) => next,
            Err(step) => return step,
        };
        info!(
            out.log,
            "{} enters the Period that starts at {start}",
            self.pad()
        );
        self.position.move_to(next, start);
        self.frames.alignment.begin_anew();
        self.recovery.clear();
        Step::Again
    }

    fn schedule<'a>(&'a self, target: &'a MediaSegment, timeline: &'a Timeline) -> Schedule<'a> {
        Schedule {
            target,
            time: self.position.time,
            recovery: &self.recovery,
            timeline,
        }
    }

    /// Deals with a stream that is too far behind the live edge.
    fn keep_up(
        &mut self,
        target: &MediaSegment,
        timeline: &Timeline,
        out: &mut Outbox,
    ) -> Option<Step> {
        let schedule = self.schedule(target, timeline);
        if let Some(shown) = schedule.overtaken_by().filter(|_| self.config.is_live) {
            info!(
                out.log,
                "{} is too late to be shown, so {} goes on from {shown}",
                target.place(),
                self.pad()
            );
            out.stats.rejoins += 1;
            self.jump(shown, timeline);
            return Some(Step::Again);
        }
        let Expiry::ResumeAt(resume) = schedule.expiry(self.held_up)? else {
            return Some(Step::FellBehind);
        };
        let expired = || Error::unplayable(target.place(), "it has left the time-shift window");
        let error = self
            .recovery
            .exhausted()
            .map_or_else(expired, |it| it.0.clone());
        self.recovery.note_loss(error, timeline, out);
        self.position = StreamPosition::at(resume);
        self.output.gap(out, self.position.time);
        Some(Step::Again)
    }

    /// The request for a segment, or for what it depends on, once that is due.
    fn request(
        &mut self,
        target: MediaSegment,
        timeline: &Timeline,
        catalog: &Catalog,
        out: &mut Outbox,
    ) -> Result<Step, AddressError> {
        let (clock, period_start) = (&timeline.clock, target.period_start());
        let (now, available) = (clock.now, target.available_from());
        // With no router the Representation is settled, so its init segment need not wait.
        if out.network.router.is_none() {
            let begins = clock.surely_reached(timeline.wall_time(period_start));
            if available.is_some() && begins > now {
                return Ok(Step::Wait(begins));
            } else if let Some(order) = self.prepare(&target, timeline, catalog)? {
                return Ok(Step::Fetch(order));
            }
        }
        if let Some(wait) = self.schedule(&target, timeline).wait() {
            return Ok(wait);
        }
        let base = self.recovery.base(&target.rep, now);
        let router = &mut out.network.router;
        let routed =
            self.adaptation
                .route(target.clone(), base, &self.position, timeline, router)?;
        let Some(order) = routed else {
            let error = Error::unplayable(target.place(), "there is no way to receive it");
            return Ok(self.lose(target, error, timeline, out));
        };
        let first = self.prepare(&order.target, timeline, catalog)?;
        Ok(Step::Fetch(first.unwrap_or(order)))
    }

    /// The request for a Representation's index, init segment or keys, if any is still needed.
    fn prepare(
        &mut self,
        target: &MediaSegment,
        timeline: &Timeline,
        catalog: &Catalog,
    ) -> Result<Option<Box<Order>>, AddressError> {
        let rep = &target.rep;
        let base = self.recovery.base(rep, timeline.clock.now);
        let (purpose, resource) = match rep.init(timeline, catalog) {
            _ if rep.index_key.is_some() && !rep.sidecar => {
                (Purpose::Index, rep.addressing.index(base)?)
            }
            None => (Purpose::Init, rep.addressing.init(base)?),
            Some(init) => {
                let kids = self
                    .frames
                    .wanted_keys(rep, &init, self.info.kind, &catalog.keys);
                return Ok(Order::license(target, kids));
            }
        };
        Ok(resource.map(|it| Order::new(purpose, target.clone(), it, Via::Unicast)))
    }

    /// The stream's part in fetching `target`.
    pub fn share(
        &mut self,
        target: MediaSegment,
        around: Surroundings,
        via: Via,
        timeline: &Timeline,
    ) -> Share {
        self.held_up = false;
        let cut = self.position.cut(&target, timeline);
        Share::new(self.pad(), target, around, via, cut)
    }

    /// Hands on the stream's part of a fragment, with the events that belong inside it.
    pub fn deliver(
        &mut self,
        share: &mut Share,
        mut part: TrackPart<'_>,
        timeline: &Timeline,
        catalog: &mut Catalog,
        out: &mut Outbox,
    ) -> Result<(), Fault> {
        let (current, output) = (self.adaptation.id(), &mut self.output);
        let (end, read) = (output.end(), share.extent);
        if !self.frames.unlock(share, &mut part, &catalog.keys)
            || read.is_none()
                && !self
                    .frames
                    .place(share, &part, output, &mut catalog.corrections, out)
        {
            share.steps_back = Some(share.target.start());
        } else if let Some(batch) = self
            .frames
            .read(share, part, current, output, timeline, out)?
        {
            if share.note_delivery() {
                self.adaptation.note(share, out);
            }
            trace!(
                out.log,
                "{} has {} frames up to {}",
                share.pad,
                batch.frames.len(),
                batch.end
            );
            self.output
                .send(out, batch, share.leads.then_some(&mut catalog.events));
        }
        // On demand, what is read only to reach a seek's position leads somewhere too.
        self.progress += u64::from(
            self.output.end() > end || !timeline.is_dynamic() && !self.output.has_delivered(),
        );
        if let Some(start) = share.steps_back {
            self.position.skip_to(start);
        }
        Ok(())
    }

    /// A segment that was asked for at `sent` has come whole. `has_lmsg` is its brand, and `closed`
    /// says that it was its Period's last.
    pub fn complete(
        &mut self,
        share: &Share,
        sent: Nanos,
        has_lmsg: bool,
        closed: bool,
        timeline: &Timeline,
        out: &mut Outbox,
    ) {
        let target = share.measured();
        self.recovery.note_success(&target, sent, timeline);
        if let Some((_, end)) = share.extent {
            self.frames.alignment.pass(&target, end);
        }
        if self.is_text() && (target.duration() < Nanos::MAX / 4 || timeline.limit().is_some()) {
            self.output.gap(out, timeline.within_limit(target.end()));
        }
        let fell_short = !has_lmsg && !self.is_text() && !target.predicted && share.fell_short();
        self.position.pass(target, closed, fell_short);
    }

    /// `order` has failed. `place` names what it asked for.
    pub fn handle_fault(
        &mut self,
        order: &Order,
        place: String,
        fault: Fault,
        timeline: &Timeline,
        out: &mut Outbox,
    ) {
        let is_transient = matches!(&fault, Fault::Fetch(it) if it.cause.is_transient());
        if let Some(target) = order.segment().filter(|it| it.surplus && !is_transient) {
            return self.position.pass(target.clone(), false, false);
        }
        let (failure, error) = match fault {
            Fault::Unplayable(why) => return self.refuse(Error::unplayable(place, why), out),
            // It may be a file that is still being written, so it is asked for again.
            Fault::Malformed(why) => (Cause::NoSuchFile.into(), Error::malformed(place, why)),
            Fault::Fetch(failure) => {
                let cause = failure.cause.clone();
                (
                    self.recovery.interpret(failure, timeline),
                    Error::Fetch { place, cause },
                )
            }
        };
        if !self
            .recovery
            .note_failure(order, &failure, &error, timeline)
        {
            return;
        }
        let is_malformed = matches!(error, Error::Malformed { .. });
        let (rep, now) = (&order.target.rep, timeline.clock.now);
        if !is_malformed
            && self.adaptation.has_other(&self.position, rep)
            && self.recovery.try_elsewhere(now)
        {
            return self.adaptation.shun(rep, now + AVOIDANCE, "failure");
        }
        let (cause, has_worked) = (&failure.cause, self.output.has_delivered());
        let is_hopeless = self
            .recovery
            .is_hopeless(order, cause, has_worked, timeline);
        if (is_malformed || is_hopeless) && !self.is_text() {
            out.fail(error);
        }
    }

    /// Leaves a gap in place of a segment.
    fn lose(
        &mut self,
        target: MediaSegment,
        error: Error,
        timeline: &Timeline,
        out: &mut Outbox,
    ) -> Step {
        self.recovery.note_loss(error, timeline, out);
        self.recovery.clear();
        self.output.gap(out, timeline.within_limit(target.end()));
        self.position.pass(target, false, false);
        Step::Again
    }

    /// Ends a stream that cannot be played. The player fails if that leaves nothing.
    fn refuse(&mut self, error: Error, out: &mut Outbox) {
        out.warn(format!("{} ends: {error}", self.pad()));
        self.refusal = Some(error);
        self.recovery.reset();
        self.finish(out);
    }

    /// Ends a stream that has come to the end of playback.
    pub fn conclude(&mut self, timeline: &Timeline, out: &mut Outbox) {
        let end = self.output.end();
        if let Some(limit) = timeline.limit().filter(|&it| it - end > NOTABLE_HOLE)
            && self.is_driving()
            && out.stats.segments > 0
        {
            out.warn(format!(
                "{} ends at {end}, although the presentation goes on to {limit}",
                self.pad()
            ));
        }
        self.finish(out);
    }

    pub fn finish(&mut self, out: &mut Outbox) {
        info!(out.log, "{} ends at {}", self.pad(), self.output.end());
        self.state = StreamState::Ended;
        match (self.recovery.reset(), self.pad_format().cloned()) {
            (Some(error), _) if !self.output.has_delivered() && !self.is_text() => out.fail(error),
            (_, Some(format)) if self.is_text() && !self.config.select_all => {
                self.output.finish_with_others(out, &format);
            }
            _ => self.output.finish(out),
        }
        out.again();
    }

    /// Whether downstream has yet to take some of its media.
    pub fn is_unfinished(&self) -> bool {
        self.is_running() || (self.state == StreamState::Ended && self.output.has_queued())
    }
}
