//! How a lane enters and leaves Periods, and when it has reached the end.

use super::ladder::Ladder;
use super::plan::{PRECISION, moved_on};
use super::{Choice, Cursor, Lane, Step, Surroundings, Target};
use crate::mp4::MediaKind;
use crate::play::context::Context;
use crate::play::programme::Programme;
use crate::play::{Error, Redacted};
use crate::time::Nanos;

/// An audio track may end this much before the presentation and still be complete.
const AUDIO_FRAME: Nanos = Nanos::from_millis(50);

impl Lane {
    /// Finds the Period and its ladder, if that has not been done. `None` if there is no Period.
    pub fn enter_period(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        around: Surroundings,
    ) -> Option<usize> {
        let presentation = &programme.presentation;
        let period = (self.cursor.period)
            .or_else(|| presentation.period_at(self.cursor.position - programme.shift))?;
        self.cursor.period = Some(period);
        if self.cursor.ladder.is_none() {
            let content = presentation.mpd().periods.get(period)?;
            programme
                .streams
                .absorb(content)
                .into_iter()
                .for_each(|text| cx.warn_once(text));
            let substitute = around.is_only_of_kind && !self.is_text();
            let placement = programme.streams.place(content, &self.stream, substitute);
            let placement = if self.muted {
                Default::default()
            } else {
                placement
            };
            let ladder = Ladder::new(cx, programme, period, &placement, self.stream.kind);
            if self
                .current
                .as_ref()
                .is_some_and(|it| ladder.find(&it.id).is_none())
            {
                self.reason = Some(if self.cursor.last.is_some() {
                    "removed"
                } else {
                    "period"
                });
            }
            self.cursor.set_ladder(programme, ladder);
        }
        Some(period)
    }

    /// The Period lacks this stream, so it follows the others with a gap.
    pub(super) fn sit_out(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        period: usize,
        around: Surroundings,
    ) -> Step {
        let is_last_period = period + 1 == programme.mpd().periods.len();
        let fault = self.cursor.ladder.as_ref().and_then(|it| it.fault.clone());
        if let Some(error) = fault.filter(|_| is_last_period && !self.outlet.has_delivered()) {
            self.refusal = Some(error);
            self.finish(cx);
            return Step::Idle;
        }
        let period_end = programme
            .presentation
            .span(period)
            .and_then(|span| span.end)
            .map(|end| end + programme.shift);
        let end = period_end.into_iter().chain(programme.limit(cx)).min();
        let reached = end
            .into_iter()
            .chain(
                around
                    .horizon
                    .filter(|_| !around.is_last)
                    .map(|horizon| horizon + PRECISION),
            )
            .min();
        if let Some(reached) = reached.filter(|_| !self.outlet.is_full(&cx.config, 1)) {
            self.outlet.gap(cx, reached);
            self.cursor.position = self.cursor.position.max(reached);
        }
        match end {
            Some(end) if self.cursor.position >= end => {
                self.leave_period(cx, programme, period, None, around)
            }
            None if around.is_last => self.run_out(cx, programme, around),
            _ => Step::Idle,
        }
    }

    /// The MPD names no further segment in this Period.
    pub(super) fn leave_period(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        period: usize,
        choice: Option<&Choice>,
        around: Surroundings,
    ) -> Step {
        let presentation = &programme.presentation;
        let next = (period + 1..presentation.mpd().periods.len()).find_map(|index| {
            let span = presentation
                .span(index)
                .filter(|span| span.end != Some(span.start))?;
            Some((index, span.start + programme.shift))
        });
        let Some((next, start)) = next else {
            return self.run_out(cx, programme, around);
        };
        // A timeline may stop short of its Period's end. An MPD from well after that end is final.
        let settled = cx
            .clock
            .surely_reached(programme.wall_time(start) + self.cursor.step() * 2);
        let is_over = self.cursor.closed
            || choice.is_none_or(|it| it.addressing.is_complete())
            || self.cursor.position + AUDIO_FRAME >= start
            || !programme.refresh.can_change()
            || programme.refresh.fetched() >= settled;
        if !is_over {
            return Step::Starved;
        }
        if programme
            .limit(cx)
            .is_some_and(|limit| start + PRECISION >= limit)
        {
            return self.end(cx, programme, around);
        }
        self.cursor = Cursor::in_period(next, start);
        (self.correction, self.trouble) = (Nanos::ZERO, None);
        moved_on(cx)
    }

    /// The MPD names no further segment at all.
    pub(super) fn run_out(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        around: Surroundings,
    ) -> Step {
        let reach = self.cursor.position
            + if self.cursor.closed {
                self.cursor.step()
            } else {
                AUDIO_FRAME
            };
        let is_at_end = programme.limit(cx).is_some_and(|limit| limit <= reach);
        if !is_at_end && programme.described.is_some() {
            let why = "the presentation goes on in a way that a moov description cannot express; play its MPD";
            cx.fail(Error::unplayable(
                Redacted(programme.presentation.url()),
                why,
            ));
        }
        if is_at_end
            || !programme.refresh.can_change()
            || programme
                .end(cx)
                .is_some_and(|end| programme.is_fetched_after(cx, end))
        {
            return self.end(cx, programme, around);
        }
        Step::Starved
    }

    pub(super) fn is_past_limit(
        &self,
        cx: &Context,
        programme: &Programme,
        target: &Target,
    ) -> bool {
        let Some(limit) = programme.limit(cx) else {
            return false;
        };
        // Near an announced end, the media's own times tell better than nominal ones what is left.
        if programme.is_dynamic()
            && programme.stop.is_none()
            && self.outlet.has_delivered()
            && !self.is_text()
        {
            let frame = if self.stream.kind == MediaKind::Video {
                PRECISION
            } else {
                AUDIO_FRAME
            };
            let is_short = self.outlet.end() + frame < limit;
            return self.outlet.end() + PRECISION >= limit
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

    pub(super) fn end(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        around: Surroundings,
    ) -> Step {
        if around.leads {
            let until = programme.stop.unwrap_or(Nanos::MAX);
            self.outlet.send_events(cx, &mut programme.events, until);
        }
        self.finish(cx);
        Step::Idle
    }
}
