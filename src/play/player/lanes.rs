//! Gives each lane its turn, and looks after what spans them.

use super::Show;
use super::start::Start;
use crate::play::buffering::Buffering;
use crate::play::context::Context;
use crate::play::download::Download;
use crate::play::lane::{Lane, LaneState, Step, Surroundings, Target};
use crate::play::*;
use crate::time::Nanos;

/// A request that has been silent for a segment's duration and this much more counts as missing.
const SILENCE: Nanos = Nanos::from_secs(2);
/// With `is-live`, the distance from the edge may be off by this before it is set right.
const TOLERANCE: Nanos = Nanos::from_millis(50);
const SHORTEST_TARGET: Nanos = Nanos::from_millis(500);

/// What the lanes want of the MPD.
#[derive(Clone, Copy, Debug, Default)]
pub struct Needs {
    pub starved: bool,
    /// A segment stays missing.
    pub doubted: bool,
}

impl Show {
    pub(super) fn lane(&mut self, pad: PadId) -> Option<&mut Lane> {
        self.lanes.iter_mut().find(|lane| lane.pad() == pad)
    }

    pub(super) fn is_finished(&self) -> bool {
        self.start.is_none()
            && !self.lanes.is_empty()
            && self.lanes.iter().all(|lane| lane.state == LaneState::Ended)
    }

    pub(super) fn is_playing(&self) -> bool {
        self.playhead.is_some_and(|(playhead, _)| playhead.playing)
    }

    /// The running time that playback has reached.
    pub(super) fn played(&self, now: Nanos) -> Option<Nanos> {
        let (playhead, at) = self.playhead?;
        Some(
            playhead.running_time
                + if playhead.playing {
                    now - at
                } else {
                    Nanos::ZERO
                },
        )
    }

    /// The position that is being shown, as near as can be told.
    pub(super) fn position(&self, cx: &Context) -> Nanos {
        let leader = self
            .lanes
            .iter()
            .find(|lane| lane.state != LaneState::Unlinked)
            .or(self.lanes.first());
        let Some(outlet) = leader.map(|lane| &lane.outlet) else {
            return Nanos::ZERO;
        };
        let latency = if cx.config.is_live {
            self.programme.delay
        } else {
            Nanos::ZERO
        };
        let shown = self
            .played(cx.now)
            .map(|played| played - latency - self.programme.offset);
        shown
            .map_or(outlet.taken(), |shown| shown.min(outlet.taken()))
            .max(outlet.start())
    }

    pub(super) fn surroundings(&self, cx: &Context, index: usize) -> Surroundings {
        let others = || {
            self.lanes
                .iter()
                .enumerate()
                .filter(move |(other, _)| *other != index)
                .map(|(_, lane)| lane)
        };
        let kind = self.lanes.get(index).map(|lane| lane.stream.kind);
        let has_media = |lane: &&Lane| {
            lane.cursor
                .ladder
                .as_ref()
                .is_none_or(|it| !it.choices.is_empty())
        };
        let driving = others().filter(|lane| lane.is_driving()).filter(has_media);
        let latency = if cx.config.is_live {
            self.programme.delay
        } else {
            Nanos::ZERO
        };
        let ended = others().filter(|lane| {
            lane.state == LaneState::Ended && lane.outlet.has_delivered() && !lane.is_text()
        });
        let ended = ended.map(|lane| lane.cursor.position);
        // Gaps on a muted pad keep close to playback, so that a stream can soon take it over again.
        let is_muted = self.lanes.get(index).is_some_and(|lane| lane.muted);
        let reached = |lane: &Lane| {
            if is_muted {
                lane.outlet.taken()
            } else {
                lane.cursor.position
            }
        };
        Surroundings {
            leads: self
                .lanes
                .iter()
                .position(|lane| lane.is_running() && !lane.muted)
                == Some(index),
            is_only_of_kind: !others()
                .any(|lane| Some(lane.stream.kind) == kind && lane.state != LaneState::Unlinked),
            horizon: driving.clone().map(reached).chain(ended).max(),
            is_last: driving.count() == 0,
            others_bandwidth: others()
                .filter(|lane| lane.is_running())
                .map(Lane::bandwidth)
                .fold(0, u64::saturating_add),
            played: self.played(cx.now).map(|played| played - latency),
        }
    }

    pub(super) fn cancel(&mut self, cx: &mut Context, doomed: impl Fn(&Download) -> bool) {
        for download in self.downloads.extract_if(.., |it| doomed(it)) {
            cx.cancel(&download.flight);
        }
    }

    pub(super) fn advance(&mut self, cx: &mut Context) -> Needs {
        let mut needs = Needs::default();
        if self.start.is_some() {
            needs.starved = self.try_start(cx);
            return needs;
        }
        if self.follow_selection(cx) {
            return needs;
        }
        self.watch_downloads(cx, &mut needs);
        if cx.config.is_live && self.programme.is_dynamic() {
            if !self.is_playing() {
                return needs;
            }
            self.hold_distance(cx);
        }
        for index in 0..self.lanes.len() {
            let pad = self.lanes[index].pad();
            if self.start.is_none()
                && self.lanes[index].is_running()
                && !self.downloads.iter().any(|it| it.serves(pad))
            {
                self.take_turn(cx, index, &mut needs);
            }
        }
        for lane in self.lanes.iter().filter(|lane| !lane.is_text()) {
            if let Some(trouble) = lane.trouble.as_ref().filter(|it| it.attempts > 0) {
                needs.doubted |=
                    cx.reached(trouble.since + (lane.cursor.step() / 2).max(Nanos::SECOND));
            }
        }
        self.wind_up(cx);
        self.report_buffering(cx);
        needs
    }

    fn take_turn(&mut self, cx: &mut Context, index: usize, needs: &mut Needs) {
        let around = self.surroundings(cx, index);
        let lane = &mut self.lanes[index];
        match lane.plan(cx, &mut self.programme, around) {
            Step::Idle => {}
            Step::Starved => needs.starved |= !lane.is_text() || around.is_last,
            Step::RanAhead if lane.outlet.has_delivered() || lane.is_text() => needs.doubted = true,
            Step::RanAhead => self.begin(cx, Start::Join),
            Step::FellBehind => self.catch_up(cx, index),
            Step::Fetch(order) => self.place_order(cx, index, *order, around),
        }
        let lane = &self.lanes[index];
        let has_failed = lane
            .trouble
            .as_ref()
            .is_some_and(|it| it.exhausted.is_some() && it.probes >= 2);
        // A description stays after the end. If its live edge is not there, it describes a recording.
        if has_failed
            && self.programme.described.is_some()
            && !lane.outlet.has_delivered()
            && lane.outlet.start() > Nanos::ZERO
        {
            self.begin(cx, Start::Beginning);
        }
        if self.programme.streams.changed {
            cx.again();
        }
    }

    /// A lane's next segment expired while downstream held it up.
    fn catch_up(&mut self, cx: &mut Context, index: usize) {
        let target = self.programme.edge(cx) - self.programme.delay;
        let is_at_edge = |lane: &Lane| lane.is_driving() && lane.cursor.position >= target;
        if self.lanes.iter().any(is_at_edge) || self.lanes[index].is_text() {
            cx.stats.rejoins += 1;
            self.lanes[index].jump(&self.programme, target);
            cx.again();
        } else {
            cx.warn(
                "playback has fallen out of the time-shift window, and goes on from the live edge",
            );
            self.begin(cx, Start::Rejoin { afresh: false });
        }
    }

    /// Deals with downloads that are too slow, silent, or no longer needed.
    fn watch_downloads(&mut self, cx: &mut Context, needs: &mut Needs) {
        let end = self
            .programme
            .end(cx)
            .filter(|_| self.programme.is_dynamic());
        let is_beyond =
            |target: &Target| end.is_some_and(|end| target.start() >= end + target.duration() / 2);
        self.cancel(cx, |it| {
            it.flight.head.is_none() && it.target().is_some_and(is_beyond)
        });
        for at in (0..self.downloads.len()).rev() {
            let download = &self.downloads[at];
            let Some(index) = self
                .lanes
                .iter()
                .position(|lane| lane.pad() == download.pad)
            else {
                continue;
            };
            let around = self.surroundings(cx, index);
            let lane = &mut self.lanes[index];
            if let Some(horizon) = around.horizon.filter(|_| lane.is_text()) {
                // An overlay downstream waits for subtitles, so a hung request must not be silent.
                let is_chunked = download.target().is_some_and(|it| it.choice.is_chunked());
                let patience = if is_chunked {
                    SILENCE + lane.cursor.step()
                } else {
                    SILENCE
                };
                if cx.reached(download.heard + patience) && !lane.outlet.is_full(&cx.config, 1) {
                    lane.outlet.gap(cx, horizon);
                }
            } else if download.is_hopeless(cx, lane, around.played) {
                self.downloads
                    .swap_remove(at)
                    .abandon(cx, &mut self.programme, lane);
            } else if self.programme.is_dynamic() && download.wants_data(cx, &self.lanes) {
                let duration = download.target().map_or(Nanos::ZERO, Target::duration);
                needs.doubted |= cx.reached(download.heard + duration + SILENCE);
            }
        }
    }

    /// Keeps running time tied to the server's clock, through drift and pauses.
    fn hold_distance(&mut self, cx: &Context) {
        let Some(played) = self.played(cx.now) else {
            return;
        };
        let offset = played - self.programme.edge(cx);
        if (offset - self.programme.offset).abs() > TOLERANCE.max(cx.clock.uncertainty(cx.now)) {
            self.programme.offset = offset;
        }
    }

    /// Ends the lanes that nobody takes once the others have ended.
    fn wind_up(&mut self, cx: &mut Context) {
        let main = || {
            self.lanes
                .iter()
                .filter(|lane| !lane.is_text() || self.lanes.iter().all(Lane::is_text))
        };
        if let Some(error) = main()
            .map(|lane| lane.refusal.as_ref())
            .reduce(Option::and)
            .flatten()
        {
            return cx.fail(error.clone());
        }
        if self.lanes.iter().any(Lane::is_running)
            || !self.lanes.iter().any(|lane| lane.state == LaneState::Ended)
        {
            return;
        }
        for lane in self
            .lanes
            .iter_mut()
            .filter(|lane| lane.state == LaneState::Unlinked)
        {
            lane.finish(cx);
        }
    }

    fn report_buffering(&mut self, cx: &mut Context) {
        let played = self.played(cx.now);
        if cx.config.is_live || played.is_none() || cx.config.location.scheme() == "file" {
            return;
        }
        let programme = &self.programme;
        let is_filling = |lane: &&Lane| lane.is_driving() && !lane.outlet.is_full(&cx.config, 1);
        let lanes = || self.lanes.iter().filter(is_filling);
        let least = lanes()
            .map(|lane| lane.outlet.buffered(played))
            .min()
            .unwrap_or(Nanos::MAX);
        let mut target = programme
            .mpd()
            .min_buffer_time
            .max(SHORTEST_TARGET)
            .min(cx.config.max_buffered);
        if programme.is_dynamic() {
            // At the live edge there is no more to be had than the delay allows.
            let step = lanes()
                .map(|lane| lane.cursor.step())
                .max()
                .unwrap_or_default();
            target = (programme.delay - step)
                .max(programme.delay / 2)
                .max(Nanos::MILLISECOND);
            target = target.min(cx.config.max_buffered);
        }
        // A lane that waits for a full one, as in a multiplex, cannot fill any further.
        let is_blocked = self.downloads.is_empty()
            && self
                .lanes
                .iter()
                .any(|lane| !lane.is_text() && lane.outlet.is_full(&cx.config, 1));
        let was_done = self.buffering.is_done();
        if let Some(percent) = self.buffering.update(
            if is_blocked && least > Nanos::ZERO {
                Nanos::MAX
            } else {
                least
            },
            target,
        ) {
            cx.stats.stalls += u64::from(was_done);
            cx.report(Report::Buffering(percent));
        }
        if self.buffering.is_done() && self.is_playing() && least < Nanos::MAX {
            cx.wake_at(cx.now + least.max(TOLERANCE));
        }
    }

    pub(super) fn restart_buffering(&mut self) {
        self.buffering = Buffering::default();
    }
}
