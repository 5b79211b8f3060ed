//! One selected stream. It owns its position, adaptation, recovery and output, and takes the
//! results of its requests.

use std::sync::Arc;

use super::adaptation::Adaptation;
use super::frames::{FramePlacer, Share, TrackPart};
use super::ladder::Representation;
use super::order::{Fault, Order, Surroundings};
use super::output::{NOTABLE_HOLE, StreamOutput};
use super::position::StreamPosition;
use super::recovery::{AVOIDANCE, Recovery};
use super::segment::MediaSegment;
use crate::log::{info, trace};
use crate::media::{Format, MediaKind};
use crate::play::catalog::Catalog;
use crate::play::config::Config;
use crate::play::error::Error;
use crate::play::manifest::Timeline;
use crate::play::outbox::Outbox;
use crate::play::output::{Item, PadId, StreamInfo};
use crate::play::request::{Cause, Via};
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
    pub(super) config: Arc<Config>,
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
    pub(super) held_up: bool,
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

    /// With `is-live`, the offset follows the clocks. A stream takes it up between segments.
    pub(super) fn follow_offset(&mut self, timeline: &Timeline) {
        if self.output.offset() != timeline.offset {
            self.output.retime(self.output.end(), timeline.offset);
            if self.output.end() > self.position.time + self.position.step() {
                self.jump(self.output.end(), timeline);
            }
        }
    }

    /// Subtitles' caps need no init segment, so their pad can carry gaps whatever fails.
    pub(super) fn declare_subtitles(&mut self, rep: &Representation, out: &mut Outbox) {
        if self.output.format().is_none()
            && (rep.sidecar || !self.config.fragments)
            && let Some(format) = rep.subtitle_format()
        {
            self.output.set_format(out, &format);
        }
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

    /// Ends a stream that cannot be played. The player fails if that leaves nothing.
    pub(super) fn refuse(&mut self, error: Error, out: &mut Outbox) {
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
