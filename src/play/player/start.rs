//! Where the lanes begin: at a join, a seek, or a rejoin.

use std::sync::Arc;

use super::Show;
use crate::mp4::MediaKind;
use crate::play::context::Context;
use crate::play::lane::{Choice, Cursor, Lane};
use crate::play::*;
use crate::time::Nanos;

/// A segment longer than this is a whole file, and its start is no place to snap to.
const LONGEST_SNAP: Nanos = Nanos::from_secs(30);
/// After a rejoin, the first segment has this long to arrive before it is due.
const HEAD_START: Nanos = Nanos::from_millis(300);
/// The delay where the MPD states none: for chunks, and for `is-live` on demand.
const SHORT_DELAY: Nanos = Nanos::from_secs(2);

const ROUTER_POLL: Nanos = Nanos::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seek {
    pub position: Nanos,
    pub stop: Option<Nanos>,
    /// Go to a segment's start, so that the first frame is a keyframe.
    pub snap: Option<Snap>,
    /// The queues have been emptied, and running time starts again from zero.
    pub flush: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Snap {
    Before,
    After,
    Nearest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// At the live edge, or at the beginning if there is none.
    Join,
    Beginning,
    Seek(Seek),
    /// At the live edge again. With `afresh`, on a timeline that has nothing to do with the last.
    Rejoin {
        afresh: bool,
    },
}

impl Start {
    /// Whether the lanes forget what they have delivered.
    pub fn is_afresh(self) -> bool {
        !matches!(self, Self::Rejoin { .. })
    }
}

impl Show {
    pub(super) fn begin(&mut self, cx: &mut Context, start: Start) {
        self.cancel(cx, |_| true);
        // Segments have not been telling of changes, or not of those at the new position.
        self.programme.refresh.urge(cx.now);
        self.start = Some(start);
        cx.again();
    }

    /// Starts the lanes if all that it takes is there. Returns whether another MPD is needed.
    pub(super) fn try_start(&mut self, cx: &mut Context) -> bool {
        let Some(start) = self.start else {
            return false;
        };
        let is_dynamic = self.programme.is_dynamic();
        if is_dynamic && (!cx.clock.is_settled() || self.programme.refresh.is_urged()) {
            return false;
        }
        if self.programme.streams.list().is_empty() && !self.find_streams(cx) {
            return true;
        }
        if self.follow_selection(cx)
            || (cx.config.is_live && !self.is_playing() && start == Start::Join)
        {
            return false;
        }
        if start == Start::Join {
            self.programme.delay = self.delay(cx);
            if is_dynamic && !self.router_lets_start(cx) {
                return true;
            }
        }
        let played = self.played(cx.now).unwrap_or_default();
        let running_end = self
            .lanes
            .iter()
            .map(|lane| lane.outlet.running_end())
            .max()
            .unwrap_or_default();
        let (mut position, base) = match start {
            Start::Join if is_dynamic => (self.live_position(cx), Nanos::ZERO),
            Start::Join | Start::Beginning => (
                self.range(cx).0,
                if cx.config.is_live {
                    played
                } else {
                    Nanos::ZERO
                },
            ),
            Start::Seek(seek) => (
                self.seek_position(cx, seek),
                if seek.flush { Nanos::ZERO } else { running_end },
            ),
            Start::Rejoin { .. } => {
                let position = if is_dynamic {
                    self.live_position(cx)
                } else {
                    self.range(cx).0
                };
                (position, running_end.max(played + HEAD_START))
            }
        };
        if start == (Start::Rejoin { afresh: true }) {
            let delivered = self
                .lanes
                .iter()
                .map(|lane| lane.outlet.end())
                .max()
                .unwrap_or(position);
            self.programme.shift += delivered - position;
            position = delivered;
        }
        self.programme.offset = base - position;
        if cx.config.is_live && is_dynamic && start != Start::Beginning {
            // Media is stamped with the running time at which it was live, which cannot be negative.
            self.programme.offset = played - self.programme.edge(cx);
            position = position.max(-self.programme.offset);
        }
        self.start_lanes(cx, start, position);
        false
    }

    fn start_lanes(&mut self, cx: &mut Context, start: Start, position: Nanos) {
        self.start = None;
        if let Start::Seek(seek) = start {
            self.programme.stop = seek.stop;
            self.programme.events.forget_timed();
        }
        if !matches!(
            start,
            Start::Seek(Seek { flush: false, .. }) | Start::Rejoin { .. }
        ) {
            self.restart_buffering();
        }
        cx.stats.rejoins += u64::from(!start.is_afresh());
        let is_exact = matches!(start, Start::Seek(Seek { snap: None, .. }));
        for lane in &mut self.lanes {
            if start.is_afresh() {
                lane.restart(cx, &self.programme, position, is_exact);
            } else if lane.is_running() {
                lane.jump(&self.programme, position);
            }
        }
        let reached = self.programme.moment(cx, self.reach(), false).position;
        self.programme.refresh.draw_in_window(reached, &mut cx.rng);
        cx.report(Report::Status);
        self.programme.collect_events(cx, position);
        cx.again();
    }

    /// A broadcast is joined with a segment that was sent after listening began.
    fn router_lets_start(&mut self, cx: &mut Context) -> bool {
        if cx.router.is_none() {
            return true;
        }
        let position = self.live_position(cx);
        let shift = self.programme.shift;
        let segment = self
            .leading_choice(cx, position)
            .and_then(|it| it.addressing.at(position - shift));
        let end = segment.map_or(position, |it| it.end + shift);
        let available_for = self.programme.edge(cx) - end;
        let is_over = self.programme.end(cx).is_some_and(|last| last <= end);
        let now = cx.now;
        let may = is_over
            || cx
                .router
                .as_mut()
                .is_none_or(|it| it.may_start(now, available_for));
        if !may {
            cx.wake_at(now + ROUTER_POLL);
        }
        may
    }

    /// Lists the streams of the first Period that has any. If there is none to come, that is an error.
    fn find_streams(&mut self, cx: &mut Context) -> bool {
        let first = self
            .period_near(self.programme.edge(cx))
            .filter(|_| self.programme.is_dynamic());
        let programme = &mut self.programme;
        let mut skipped = Vec::new();
        for period in programme
            .presentation
            .mpd()
            .periods
            .iter()
            .skip(first.unwrap_or(0))
        {
            skipped.extend(programme.streams.absorb(period));
            // Subtitles are of no use without the film that was skipped.
            let list = programme.streams.list();
            if list
                .iter()
                .any(|it| it.kind != MediaKind::Text || skipped.is_empty())
            {
                skipped.into_iter().for_each(|text| cx.warn_once(text));
                return true;
            }
        }
        if !skipped.is_empty() || !programme.refresh.can_change() {
            skipped.truncate(8);
            let why = if skipped.is_empty() {
                "it has no Representation".into()
            } else {
                skipped.join("; ")
            };
            cx.fail(Error::unplayable(
                Redacted(programme.presentation.url()),
                why,
            ));
        }
        false
    }

    /// The Period that holds a position, or the next, or else the last.
    fn period_near(&self, position: Nanos) -> Option<usize> {
        let presentation = &self.programme.presentation;
        let last = || {
            (0..presentation.mpd().periods.len()).rfind(|&index| presentation.span(index).is_some())
        };
        presentation
            .period_at(position - self.programme.shift)
            .or_else(last)
    }

    /// A Representation of the leading stream around a position.
    fn leading_choice(&mut self, cx: &mut Context, position: Nanos) -> Option<Arc<Choice>> {
        let period = self.period_near(position)?;
        let index = self.lanes.iter().position(Lane::is_driving).unwrap_or(0);
        let around = self.surroundings(cx, index);
        let lane = self.lanes.get_mut(index)?;
        lane.cursor = Cursor::in_period(period, position);
        lane.enter_period(cx, &mut self.programme, around);
        let choices = &lane.cursor.ladder.as_ref()?.choices;
        choices
            .iter()
            .find(|it| it.index_key.is_none())
            .or(choices.first())
            .cloned()
    }

    /// The distance from the live edge: the user's, the MPD's, or what the segments call for.
    fn delay(&mut self, cx: &mut Context) -> Nanos {
        if let Some(delay) = cx.config.presentation_delay {
            return delay;
        }
        let edge = self.programme.edge(cx);
        let Some(choice) = self
            .leading_choice(cx, edge)
            .filter(|_| self.programme.is_dynamic())
        else {
            return SHORT_DELAY;
        };
        let (mpd, addressing) = (self.programme.mpd(), &choice.addressing);
        let segment = addressing
            .at(edge - self.programme.shift)
            .or_else(|| addressing.last());
        let length = |it: crate::mpd::Segment| it.end - it.start;
        let duration =
            segment.map(|it| length(it).max(addressing.previous(&it).map_or(Nanos::ZERO, length)));
        let duration = duration
            .or(mpd.max_segment_duration)
            .unwrap_or(SHORT_DELAY)
            .min(LONGEST_SNAP);
        let services = mpd
            .periods
            .last()
            .into_iter()
            .flat_map(|it| &it.service_descriptions)
            .chain(&mpd.service_descriptions);
        let stated = services
            .filter_map(|it| it.latency?.target)
            .next()
            .or(mpd.suggested_presentation_delay);
        let delay = match (choice.is_chunked(), stated) {
            (true, stated) => stated.unwrap_or(SHORT_DELAY),
            // One segment passes before it exists, and there must be time to fetch it.
            (false, Some(stated)) => stated.max(duration * 2),
            (false, None) => mpd.min_buffer_time.max(duration * 3),
        };
        // A broadcast segment is sent only when it is whole, and a silence takes time to notice.
        let least = cx.router.as_ref().map(|_| duration * 2 + Nanos::SECOND);
        let delay = delay.max(least.unwrap_or_default());
        addressing
            .time_shift_depth()
            .map_or(delay, |depth| delay.min(depth.max(duration * 2)))
    }

    /// The start of the segment that is `delay` behind the edge, or of the nearest that exists.
    fn live_position(&mut self, cx: &mut Context) -> Nanos {
        let wanted = (self.programme.edge(cx) - self.programme.delay).max(self.range(cx).0);
        let Some(choice) = self.leading_choice(cx, wanted) else {
            return wanted;
        };
        let (addressing, shift) = (&choice.addressing, self.programme.shift);
        let newest = addressing
            .available(cx.clock.earliest(cx.now))
            .map(|(_, newest)| newest.start);
        let segment =
            addressing.at(newest.map_or(wanted - shift, |newest| newest.min(wanted - shift)));
        segment
            .filter(|it| it.end - it.start <= LONGEST_SNAP)
            .map_or(wanted, |it| it.start + shift)
    }

    fn seek_position(&mut self, cx: &mut Context, seek: Seek) -> Nanos {
        let (first, last) = self.range(cx);
        let position = seek.position.min(last.unwrap_or(Nanos::MAX)).max(first);
        let choice = seek
            .snap
            .and_then(|_| self.leading_choice(cx, position))
            .filter(|it| it.index_key.is_none());
        let shift = self.programme.shift;
        let segment = choice.and_then(|it| it.addressing.at(position - shift));
        let Some(segment) = segment.filter(|it| it.end - it.start <= LONGEST_SNAP) else {
            return position;
        };
        let (before, after) = (
            (segment.start + shift).max(Nanos::ZERO),
            segment.end + shift,
        );
        let has_after = position > before && last.is_none_or(|last| after < last);
        match seek.snap {
            Some(Snap::After) if has_after => after,
            Some(Snap::Nearest) if has_after && after - position < position - before => after,
            _ => before,
        }
    }

    /// The first position that can be played, and the last if there is one.
    pub(super) fn range(&self, cx: &Context) -> (Nanos, Option<Nanos>) {
        let programme = &self.programme;
        let first = programme
            .presentation
            .span(0)
            .map_or(Nanos::ZERO, |span| span.start)
            + programme.shift;
        let end = programme.end(cx);
        if !programme.is_dynamic() {
            return (first, end);
        }
        let edge = programme.edge(cx);
        let first = programme
            .mpd()
            .time_shift_buffer_depth
            .map_or(first, |depth| first.max(edge - depth));
        (
            first,
            Some(
                (edge - programme.delay)
                    .min(end.unwrap_or(Nanos::MAX))
                    .max(first),
            ),
        )
    }
}
