//! One selected stream. It joins its position, adaptation, recovery and output into the next step.

use std::sync::Arc;

use super::adaptation::Adaptation;
use super::frames::{FramePlacer, Share, TrackPart};
use super::ladder::{Ladder, Representation};
use super::order::{Fault, Order, Step, Surroundings};
use super::output::StreamOutput;
use super::position::{AUDIO_FRAME, StreamPosition};
use super::recovery::{AVOIDANCE, Recovery, Remedy};
use super::segment::MediaSegment;
use crate::log::{debug, info, trace};
use crate::media::{Codec, Format, MediaKind, TextMarkup};
use crate::mpd::{AddressError, Availability};
use crate::play::catalog::{Catalog, Events};
use crate::play::clock::Reading;
use crate::play::config::Config;
use crate::play::error::Error;
use crate::play::manifest::Timeline;
use crate::play::mbms::Router;
use crate::play::outbox::Outbox;
use crate::play::output::{Item, PadId, StreamInfo};
use crate::play::request::{Cause, Purpose, Redacted, Via};
use crate::time::Nanos;

/// Times that MPDs state are good to this.
const PRECISION: Nanos = Nanos::MILLISECOND;
/// With `is-live`, a segment whose time to be shown has passed by this much is left out.
const TOO_LATE: Nanos = Nanos::SECOND;
/// A next segment that is further off than this suggests that a clock has jumped.
const TOO_EARLY: Nanos = Nanos::from_secs(10);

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
    /// Downstream has held it up since its last request.
    held_up: bool,
}

impl Stream {
    /// A stream whose media is shown from the position `start`.
    pub fn new(
        config: Arc<Config>,
        (pad, info): (PadId, StreamInfo),
        start: Nanos,
        timeline: &Timeline,
    ) -> Self {
        let output = StreamOutput::new(config.clone(), pad, start, timeline);
        Self {
            info,
            state: StreamState::Running,
            muted: false,
            refusal: None,
            position: StreamPosition::at(start),
            adaptation: Adaptation::new(config.clone()),
            recovery: Recovery::new(config.clone(), pad),
            frames: FramePlacer::new(output, config.fragments, false),
            held_up: false,
            config,
        }
    }

    /// Begins afresh, as after a seek.
    pub fn restart(&mut self, start: Nanos, exact: bool, timeline: &Timeline, out: &mut Outbox) {
        let mut output = StreamOutput::new(self.config.clone(), self.pad(), start, timeline);
        output.emit(out, Item::Stream(Box::new(self.info.clone())));
        if let Some(format) = self.output().format().filter(|_| self.muted) {
            output.set_format(out, format);
        }
        self.frames = FramePlacer::new(output, self.config.fragments, exact);
        (self.position, self.refusal, self.held_up) = (StreamPosition::at(start), None, false);
        self.adaptation.restart(self.muted);
        self.recovery.reset();
        if self.state == StreamState::Ended {
            self.state = StreamState::Running;
        }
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
        self.frames.output.retime(position, timeline.offset);
        self.frames.output.mark_discont();
        (self.position, self.held_up) = (StreamPosition::at(self.output().end()), false);
        self.recovery.clear();
    }

    pub fn output(&self) -> &StreamOutput {
        &self.frames.output
    }

    pub fn pad(&self) -> PadId {
        self.output().pad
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
        let (substitute, same) = (
            around.is_only_of_kind && !self.is_text(),
            self.position.last.is_some(),
        );
        self.position.enter_period(timeline, |period| {
            let content = timeline.mpd().periods.get(period)?;
            catalog
                .streams
                .absorb(content)
                .into_iter()
                .for_each(|it| out.warn_once(it));
            let placement =
                (!self.muted).then(|| catalog.streams.place(content, &self.info, substitute));
            let ladder = Ladder::new(
                out,
                (timeline, catalog),
                period,
                &placement.unwrap_or_default(),
                self.info.kind,
            );
            self.adaptation.note_ladder(&ladder, same);
            Some(ladder)
        })
    }

    /// What an idle stream does next.
    pub fn plan(
        &mut self,
        (around, router): (Surroundings, &mut Option<Box<dyn Router>>),
        timeline: &Timeline,
        catalog: &mut Catalog,
        out: &mut Outbox,
    ) -> Step {
        // With `is-live`, the offset follows the clocks. Streams take it up between segments.
        if self.output().offset() != timeline.offset {
            self.frames
                .output
                .retime(self.output().end(), timeline.offset);
            if self.output().end() > self.position.time + self.position.step() {
                self.jump(self.output().end(), timeline);
            }
        }
        let is_chunked = self
            .position
            .last
            .as_ref()
            .is_some_and(|it| it.rep.is_chunked());
        if timeline
            .refresh
            .holds_back((!is_chunked).then(|| timeline.wall_time(self.position.time)))
        {
            trace!(
                out.log,
                "{} waits for the MPD that has been announced",
                self.pad()
            );
            return Step::Idle;
        }
        let Some(period) = self.enter_period(around, timeline, catalog, out) else {
            return self.run_out(timeline, out);
        };
        let buffered = self.output().buffered(around.played);
        let Some(rep) = self
            .adaptation
            .choose(&self.position, buffered, timeline, around)
        else {
            return self.sit_out(period, around, timeline, out);
        };
        // Subtitles' caps need no init segment, so their pad can carry gaps whatever fails.
        match rep
            .codec
            .filter(|_| self.output().format().is_none() && (rep.sidecar || !self.config.fragments))
        {
            Some(Codec::WebVtt) => self
                .frames
                .output
                .set_format(out, &Format::web_vtt("WEBVTT", TextMarkup::Native)),
            Some(Codec::Ttml) => self.frames.output.set_format(out, &Format::ttml()),
            _ => {}
        }
        let Some(target) = self.position.next(timeline, &rep) else {
            return self.leave_period(Some(&rep), timeline, out);
        };
        if self.is_past_limit(timeline, &target) {
            return Step::Ended;
        }
        if self.output().is_full(1) {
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
        match self.recovery.remedy(&target, timeline, around) {
            Some(Remedy::GiveUp(error)) => self.lose(target, error, timeline, out),
            Some(Remedy::Probe(order)) => Step::Fetch(order),
            Some(Remedy::WaitUntil(time)) => Step::Wait(time),
            None => self
                .request((target, router), timeline, catalog, out)
                .unwrap_or_else(|why| {
                    self.refuse(
                        Error::unplayable(format!("Representation {}", rep.id), why),
                        out,
                    );
                    Step::Idle
                }),
        }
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
        let fault = self
            .position
            .ladder
            .as_ref()
            .and_then(|it| it.fault.clone());
        if let Some(error) = fault.filter(|_| is_last_period && !self.output().has_delivered()) {
            self.refusal = Some(error);
            self.finish(out);
            return Step::Idle;
        }
        let period_end = timeline
            .presentation
            .span(period)
            .and_then(|it| Some(it.end? + timeline.shift));
        let end = period_end.into_iter().chain(timeline.limit()).min();
        let others = around
            .horizon
            .filter(|_| !around.is_last)
            .map(|it| it + PRECISION);
        if let Some(reached) = end
            .into_iter()
            .chain(others)
            .min()
            .filter(|_| !self.output().is_full(1))
        {
            self.frames.output.gap(out, reached);
            self.position.advance_to(reached);
        }
        match end {
            Some(end) if self.position.time >= end => self.leave_period(None, timeline, out),
            None if around.is_last => self.run_out(timeline, out),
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
        let Some((next, start)) = self.position.next_period(timeline) else {
            return self.run_out(timeline, out);
        };
        if !self.position.is_period_over(timeline, rep, start) {
            return Step::Starved;
        } else if timeline
            .limit()
            .is_some_and(|limit| start + PRECISION >= limit)
        {
            return Step::Ended;
        }
        info!(
            out.log,
            "{} enters the Period that starts at {start}",
            self.pad()
        );
        self.position.move_to(next, start);
        self.frames.begin_period();
        self.recovery.clear();
        Step::Again
    }

    /// The MPD names no further segment at all.
    fn run_out(&self, timeline: &Timeline, out: &mut Outbox) -> Step {
        let is_at_end = self.position.is_at_limit(timeline);
        if !is_at_end && timeline.described.is_some() {
            let why = "the presentation goes on in a way that a moov description cannot express; play its MPD";
            out.fail(Error::unplayable(
                Redacted(timeline.presentation.url()),
                why,
            ));
        }
        let is_final = !timeline.refresh.can_change()
            || timeline
                .end()
                .is_some_and(|it| timeline.is_fetched_after(it));
        if is_at_end || is_final {
            Step::Ended
        } else {
            Step::Starved
        }
    }

    fn is_past_limit(&self, timeline: &Timeline, target: &MediaSegment) -> bool {
        let Some(limit) = timeline.limit() else {
            return false;
        };
        // Near an announced end, the media's own times tell better than nominal ones what is left.
        if timeline.is_dynamic()
            && timeline.stop.is_none()
            && self.output().has_delivered()
            && !self.is_text()
        {
            let frame = if self.info.kind == MediaKind::Video {
                PRECISION
            } else {
                AUDIO_FRAME
            };
            let is_short = self.output().end() + frame < limit;
            return self.output().end() + PRECISION >= limit
                || target.start() + PRECISION
                    >= limit
                        + if is_short {
                            target.duration() / 2
                        } else {
                            Nanos::ZERO
                        };
        }
        // `endNumber` can name one more segment at the very end.
        target.start() + PRECISION >= limit
            && (target.duration() > Nanos::ZERO || target.start() > limit)
    }

    /// Deals with a stream that is too far behind the live edge.
    fn keep_up(
        &mut self,
        target: &MediaSegment,
        timeline: &Timeline,
        out: &mut Outbox,
    ) -> Option<Step> {
        let (addressing, edge, is_well) = (
            &target.rep.addressing,
            timeline.edge(),
            self.recovery.attempts().is_none(),
        );
        addressing.available_from(&target.segment)?;
        let shown = edge - timeline.delay - self.recovery.lateness();
        if self.config.is_live
            && is_well
            && target.end() + TOO_LATE < shown.min(timeline.end().unwrap_or(Nanos::MAX))
        {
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
        let (oldest, time) = (edge - addressing.time_shift_depth()?, self.position.time);
        // A timeline lists nothing that has expired, so there it shows as a hole.
        let is_hole =
            target.start() > time + target.duration() / 2 && time + target.duration() < oldest;
        let is_gone = addressing.availability(&target.segment, timeline.wall_time(edge))
            == Availability::Gone;
        // An origin keeps the end of a presentation, whatever its MPD once said.
        if timeline.end().is_some_and(|end| end < edge) && is_well {
            return None;
        } else if (is_gone || is_hole) && self.held_up {
            return Some(Step::FellBehind);
        } else if !is_gone || oldest <= time {
            return None;
        }
        let expired = || Error::unplayable(target.place(), "it has left the time-shift window");
        let error = self
            .recovery
            .exhausted()
            .map_or_else(expired, |it| it.0.clone());
        self.recovery.note_loss((self.pad(), error), timeline, out);
        let resume = addressing
            .at(oldest - target.shift)
            .map_or(oldest, |it| it.start + target.shift);
        self.position = StreamPosition::at(resume.max(target.end()));
        self.frames.output.gap(out, self.position.time);
        Some(Step::Again)
    }

    /// The request for a segment, or for what it depends on, once that is due.
    fn request(
        &mut self,
        (target, router): (MediaSegment, &mut Option<Box<dyn Router>>),
        timeline: &Timeline,
        catalog: &Catalog,
        out: &mut Outbox,
    ) -> Result<Step, AddressError> {
        let (addressing, Reading { now, .. }) = (&target.rep.addressing, timeline.clock);
        let period_start = addressing.span().start + target.shift;
        let available = addressing.available_from(&target.segment);
        // With no router the Representation is settled, so its init segment need not wait.
        if router.is_none() {
            let begins = timeline
                .clock
                .surely_reached(timeline.wall_time(period_start));
            if available.is_some() && begins > now {
                return Ok(Step::Wait(begins));
            } else if let Some(order) = self.prepare(&target, timeline, catalog)? {
                return Ok(Step::Fetch(order));
            }
        }
        let due = available.map(|it| timeline.clock.surely_reached(it + self.recovery.lateness()));
        if let Some(due) = due.filter(|&due| due > now) {
            let is_far =
                due - now > TOO_EARLY + target.duration() * 2 && self.position.time > period_start;
            let is_next = target.start() <= self.position.time + PRECISION;
            return Ok(if is_far && is_next {
                Step::RanAhead(due)
            } else {
                Step::Wait(due)
            });
        }
        let wanted = (target.clone(), self.recovery.base(&target.rep, now));
        Ok(
            match self
                .adaptation
                .route(wanted, &self.position, timeline, router)?
            {
                Some(order) => Step::Fetch(
                    self.prepare(&order.target, timeline, catalog)?
                        .unwrap_or(order),
                ),
                None => {
                    let error = Error::unplayable(target.place(), "there is no way to receive it");
                    self.lose(target, error, timeline, out)
                }
            },
        )
    }

    /// The request for a Representation's index or init segment, if either is still needed.
    fn prepare(
        &mut self,
        target: &MediaSegment,
        timeline: &Timeline,
        catalog: &Catalog,
    ) -> Result<Option<Box<Order>>, AddressError> {
        let (rep, base) = (
            &target.rep,
            self.recovery.base(&target.rep, timeline.clock.now),
        );
        let (purpose, resource) = match rep.init(timeline, catalog) {
            _ if rep.index_key.is_some() && !rep.sidecar => {
                (Purpose::Index, rep.addressing.index(base)?)
            }
            None => (Purpose::Init, rep.addressing.init(base)?),
            Some(_) => return Ok(None),
        };
        Ok(resource.map(|it| Order::new(purpose, target.clone(), it, Via::Unicast)))
    }

    /// The stream's part in fetching `target`. It `leads` the streams, or does not.
    pub fn share(
        &mut self,
        target: MediaSegment,
        (leads, via): (bool, Via),
        timeline: &Timeline,
    ) -> Share {
        self.held_up = false;
        let has_next = self
            .position
            .period
            .is_some_and(|it| it + 1 < timeline.mpd().periods.len());
        Share::new(
            self.pad(),
            target,
            (leads, via),
            has_next || !timeline.is_dynamic(),
        )
    }

    /// Hands on the stream's part of a fragment, with the `events` that belong inside it.
    pub fn deliver(
        &mut self,
        (share, part): (&mut Share, TrackPart<'_>),
        timeline: &Timeline,
        events: &mut Events,
        out: &mut Outbox,
    ) -> Result<(), Fault> {
        if let Some(batch) = self
            .frames
            .read((share, part), self.adaptation.id(), timeline, out)?
        {
            if share.note_delivery() {
                self.adaptation
                    .note(share.pad, &share.target, share.via, out);
            }
            trace!(
                out.log,
                "{} has {} frames up to {}",
                share.pad,
                batch.frames.len(),
                batch.end
            );
            self.frames
                .output
                .send(out, batch, share.leads.then_some(events));
        }
        share
            .steps_back
            .inspect(|&start| self.position.skip_to(start));
        Ok(())
    }

    /// A segment that was asked for at `sent` has come whole. `has_lmsg` is its brand, and `closed`
    /// says that it was its Period's last.
    pub fn complete(
        &mut self,
        (share, sent): (&Share, Nanos),
        (has_lmsg, closed): (bool, bool),
        timeline: &Timeline,
        out: &mut Outbox,
    ) {
        let (target, limit) = (share.measured(), timeline.limit());
        self.recovery.note_success(&target, sent, timeline);
        if self.is_text() && (target.duration() < Nanos::MAX / 4 || limit.is_some()) {
            self.frames
                .output
                .gap(out, target.end().min(limit.unwrap_or(Nanos::MAX)));
        }
        let fell_short = !has_lmsg && !self.is_text() && !target.predicted && share.fell_short();
        self.position.pass(target, closed, fell_short);
    }

    /// `order` has failed. `place` names what it asked for.
    pub fn handle_fault(
        &mut self,
        order: &Order,
        (place, fault): (String, Fault),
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
                (failure, Error::Fetch { place, cause })
            }
        };
        if !self
            .recovery
            .note_failure(order, (&failure, &error), timeline)
        {
            return;
        }
        let (is_malformed, rep, now) = (
            matches!(error, Error::Malformed { .. }),
            &order.target.rep,
            timeline.clock.now,
        );
        if !is_malformed
            && self.adaptation.has_other(&self.position, rep)
            && self.recovery.try_elsewhere(now)
        {
            return self.adaptation.shun(rep, now + AVOIDANCE, "failure");
        }
        let is_hopeless = self.recovery.is_hopeless(
            order,
            &failure.cause,
            self.output().has_delivered(),
            timeline,
        );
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
        self.recovery.note_loss((self.pad(), error), timeline, out);
        self.recovery.clear();
        self.frames.output.gap(
            out,
            target.end().min(timeline.limit().unwrap_or(Nanos::MAX)),
        );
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

    pub fn finish(&mut self, out: &mut Outbox) {
        info!(out.log, "{} ends at {}", self.pad(), self.output().end());
        self.state = StreamState::Ended;
        match self.recovery.reset() {
            Some(error) if !self.output().has_delivered() && !self.is_text() => out.fail(error),
            _ => self.frames.output.finish(out),
        }
        out.again();
    }
}
