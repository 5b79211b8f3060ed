//! What an idle lane does next.

use std::sync::Arc;

use super::choose::Way;
use super::{Choice, Cursor, Lane, Surroundings, Target};
use crate::mp4::{Codec, Format, TextMarkup};
use crate::mpd::{AddressError, Availability, Resource};
use crate::play::context::Context;
use crate::play::programme::Programme;
use crate::play::*;
use crate::time::Nanos;

/// Times that MPDs state are good to this.
pub(super) const PRECISION: Nanos = Nanos::MILLISECOND;
/// With `is-live`, a segment whose time to be shown has passed by this much is left out.
const TOO_LATE: Nanos = Nanos::SECOND;
/// A next segment that is further off than this suggests that a clock has jumped.
const TOO_EARLY: Nanos = Nanos::from_secs(10);

pub enum Step {
    /// It waits for a time, for downstream or for an MPD that is on its way.
    Idle,
    /// It needs a segment that the MPD does not describe.
    Starved,
    /// Downstream held it up until its next segment had expired.
    FellBehind,
    /// By the server's clock, its next segment is far in the future.
    RanAhead,
    Fetch(Box<Order>),
}

pub struct Order {
    pub task: Task,
    pub resource: Resource,
    pub via: Via,
}

pub enum Task {
    Init(Arc<Choice>),
    Index(Arc<Choice>),
    Segment(Target),
    /// Looks for a later segment, which ends at this position.
    Probe(Nanos),
}

fn order(task: Task, resource: Resource, via: Via) -> Step {
    Step::Fetch(Box::new(Order {
        task,
        resource,
        via,
    }))
}

/// Something has changed, so the lane wants to be asked again.
pub(super) fn moved_on(cx: &mut Context) -> Step {
    cx.again();
    Step::Idle
}

impl Lane {
    pub fn plan(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        around: Surroundings,
    ) -> Step {
        if self.outlet.offset() != programme.offset {
            self.adopt_offset(programme);
        }
        let is_chunked = self
            .cursor
            .last
            .as_ref()
            .is_some_and(|last| last.choice.is_chunked());
        if programme
            .refresh
            .holds_back((!is_chunked).then(|| programme.wall_time(self.cursor.position)))
        {
            return Step::Idle;
        }
        let Some(period) = self.enter_period(cx, programme, around) else {
            return self.run_out(cx, programme, around);
        };
        let Some(choice) = self.choose(cx, programme, around) else {
            return self.sit_out(cx, programme, period, around);
        };
        self.announce_subtitles(cx, &choice);
        let Some(target) = self.cursor.next(programme, &choice) else {
            return self.leave_period(cx, programme, period, Some(&choice), around);
        };
        if self.is_past_limit(cx, programme, &target) {
            return self.end(cx, programme, around);
        }
        if self.outlet.is_full(&cx.config, 1) {
            self.held_up = true;
            return Step::Idle;
        }
        let step = self
            .keep_up(cx, programme, &target)
            .or_else(|| self.persevere(cx, programme, &target, around));
        let step = step.map_or_else(|| self.request(cx, programme, target), Ok);
        step.unwrap_or_else(|why| {
            self.refuse(
                cx,
                Error::unplayable(format!("Representation {}", choice.id), why),
            );
            Step::Idle
        })
    }

    /// With `is-live`, the offset follows the clocks. Lanes take it up between segments.
    fn adopt_offset(&mut self, programme: &Programme) {
        self.outlet.retime(self.outlet.end(), programme.offset);
        if self.outlet.end() > self.cursor.position + self.cursor.step() {
            self.jump(programme, self.outlet.end());
        }
    }

    /// Subtitles' caps need no init segment, so their pad can carry gaps whatever fails.
    fn announce_subtitles(&mut self, cx: &mut Context, choice: &Choice) {
        if self.outlet.format().is_none() && (choice.sidecar || !cx.config.fragments) {
            match choice.codec {
                Some(Codec::WebVtt) => self
                    .outlet
                    .set_format(cx, &Format::web_vtt("WEBVTT", TextMarkup::Native)),
                Some(Codec::Ttml) => self.outlet.set_format(cx, &Format::ttml()),
                _ => {}
            }
        }
    }

    /// Deals with a lane that is too far behind the live edge.
    fn keep_up(
        &mut self,
        cx: &mut Context,
        programme: &Programme,
        target: &Target,
    ) -> Option<Step> {
        let addressing = &target.choice.addressing;
        addressing.available_from(&target.segment)?;
        let edge = programme.edge(cx);
        let shown = edge - programme.delay - self.lateness.get();
        if cx.config.is_live
            && self.trouble.is_none()
            && target.end() + TOO_LATE < shown.min(programme.end(cx).unwrap_or(Nanos::MAX))
        {
            cx.stats.rejoins += 1;
            self.jump(programme, shown);
            return Some(moved_on(cx));
        }
        let oldest = edge - addressing.time_shift_depth()?;
        // A timeline lists nothing that has expired, so there it shows as a hole.
        let is_hole = target.start() > self.cursor.position + target.duration() / 2
            && self.cursor.position + target.duration() < oldest;
        let is_gone = addressing.availability(&target.segment, programme.wall_time(edge))
            == Availability::Gone;
        // An origin keeps the end of a presentation, whatever its MPD once said.
        let has_ended = programme.end(cx).is_some_and(|end| end < edge) && self.trouble.is_none();
        if (is_gone || is_hole) && self.held_up && !has_ended {
            return Some(Step::FellBehind);
        }
        if !is_gone || has_ended || oldest <= self.cursor.position {
            return None;
        }
        let place = format!(
            "segment {} of Representation {}",
            target.segment.number, target.choice.id
        );
        let expired = || Error::unplayable(place, "it has left the time-shift window");
        let error = self
            .trouble
            .as_ref()
            .and_then(|it| it.exhausted.clone())
            .map_or_else(expired, |it| it.0);
        self.count_loss(cx, programme, error);
        let resume = addressing
            .at(oldest - target.shift)
            .map_or(oldest, |it| it.start + target.shift)
            .max(target.end());
        self.outlet.gap(cx, resume);
        self.cursor = Cursor::at(resume);
        Some(moved_on(cx))
    }

    /// The request for a segment, or for what it depends on, once that is due.
    fn request(
        &mut self,
        cx: &mut Context,
        programme: &Programme,
        target: Target,
    ) -> Result<Step, AddressError> {
        let addressing = &target.choice.addressing;
        let period_start = addressing.span().start + target.shift;
        let available = addressing.available_from(&target.segment);
        if available.is_some()
            && cx.router.is_none()
            && !cx.reached(cx.clock.surely_reached(programme.wall_time(period_start)))
        {
            return Ok(Step::Idle);
        }
        // With no router the Representation is settled, so its init segment need not wait.
        if cx.router.is_none()
            && let Some(step) = self.prepare(cx, programme, &target.choice)?
        {
            return Ok(step);
        }
        if let Some(available) = available {
            let due = cx.clock.surely_reached(available + self.lateness.get());
            if !cx.reached(due) {
                let is_far = due - cx.now > TOO_EARLY + target.duration() * 2
                    && self.cursor.position > period_start;
                return Ok(
                    if is_far && target.start() <= self.cursor.position + PRECISION {
                        Step::RanAhead
                    } else {
                        Step::Idle
                    },
                );
            }
        }
        match self.route(cx, programme, target.clone())? {
            Way::Take(target, resource, via) => {
                let prepared = self.prepare(cx, programme, &target.choice)?;
                Ok(prepared.unwrap_or_else(|| order(Task::Segment(target), resource, via)))
            }

            Way::Skip => {
                let place = format!(
                    "segment {} of Representation {}",
                    target.segment.number, target.choice.id
                );
                self.lose(
                    cx,
                    programme,
                    target,
                    Error::unplayable(place, "there is no way to receive it"),
                );
                Ok(moved_on(cx))
            }
        }
    }

    /// The request for a Representation's index or init segment, if either is still needed.
    fn prepare(
        &mut self,
        cx: &Context,
        programme: &Programme,
        choice: &Arc<Choice>,
    ) -> Result<Option<Step>, AddressError> {
        let base = self.base(cx, choice);
        let (task, resource) = if choice.index_key.is_some() && !choice.sidecar {
            (Task::Index(choice.clone()), choice.addressing.index(base)?)
        } else if choice.init(programme).is_none() {
            (Task::Init(choice.clone()), choice.addressing.init(base)?)
        } else {
            return Ok(None);
        };
        Ok(resource.map(|resource| order(task, resource, Via::Unicast)))
    }
}
