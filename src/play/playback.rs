//! All that exists once there is an MPD. It starts the streams, and gives each its turn.

use std::sync::Arc;

use super::buffering::Buffering;
use super::catalog::Catalog;
use super::config::Config;
use super::demux::Recipients;
use super::download::Downloads;
use super::manifest::{Manifest, Succession, Timeline};
use super::outbox::Outbox;
use super::output::{Output, PadId, Report};
use super::request::same_origin;
use super::selection::StreamSet;
use super::silence::Watchdog;
use super::stream::{Step, Stream};
use crate::log::{debug, info};
use crate::play::join::{self, Seek, Start};
use crate::time::Nanos;

/// With `is-live`, the distance from the edge may be off by this before it is set right.
const TOLERANCE: Nanos = Nanos::from_millis(50);
/// After a rejoin, the first segment has this long to arrive before it is due.
const HEAD_START: Nanos = Nanos::from_millis(300);
const ROUTER_POLL: Nanos = Nanos::from_millis(100);

/// What the streams want of the MPD.
#[derive(Clone, Copy, Debug, Default)]
pub struct Needs {
    pub starved: bool,
    /// A segment stays missing.
    pub doubted: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Status {
    pub dynamic: bool,
    /// The position of the end, once it is known.
    pub end: Option<Nanos>,
    /// The positions that a seek can go to.
    pub first: Nanos,
    pub last: Option<Nanos>,
    /// The distance from the live edge.
    pub delay: Nanos,
    /// Bits per second.
    pub throughput: Option<u64>,
    /// How long after their time segments have been found to appear.
    pub lateness: Nanos,
    /// The least that an audio or video stream has in hand.
    pub buffered: Nanos,
}

pub struct Playback {
    config: Arc<Config>,
    pub timeline: Timeline,
    pub catalog: Catalog,
    pub streams: StreamSet,
    pub downloads: Downloads,
    /// The streams wait while this is set.
    start: Option<Start>,
    /// A seek may well lead to where there is nothing.
    has_sought: bool,
    has_fetched_ahead: bool,
    buffering: Buffering,
    watchdog: Watchdog,
}

impl Playback {
    pub fn new(config: Arc<Config>, timeline: Timeline) -> Self {
        Self {
            catalog: Catalog::new(&config),
            streams: StreamSet::new(config.clone()),
            downloads: Downloads::new(config.clone(), timeline.clock.now),
            start: Some(Start::Join),
            has_sought: false,
            has_fetched_ahead: false,
            buffering: Buffering::default(),
            watchdog: Watchdog::default(),
            timeline,
            config,
        }
    }

    pub fn split<'a>(&'a mut self, out: &'a mut Outbox) -> (&'a mut Downloads, Recipients<'a>) {
        let to = Recipients {
            streams: &mut self.streams,
            timeline: &mut self.timeline,
            catalog: &mut self.catalog,
            out,
        };
        (&mut self.downloads, to)
    }

    pub fn is_finished(&self) -> bool {
        self.start.is_none() && self.streams.have_ended()
    }

    pub fn status(&self) -> Status {
        let (timeline, driving) = (&self.timeline, self.streams.driving());
        let ((first, last), played) = (timeline.range(), self.streams.played(timeline.clock.now));
        Status {
            dynamic: timeline.is_dynamic(),
            end: timeline.end(),
            first,
            last,
            delay: timeline.delay,
            throughput: self.downloads.throughput(),
            lateness: driving
                .clone()
                .map(|it| it.recovery.lateness())
                .max()
                .unwrap_or_default(),
            buffered: driving
                .map(|it| it.output.buffered(played))
                .min()
                .unwrap_or_default(),
        }
    }

    /// Has the streams begin anew, once all that it takes is there.
    pub fn begin(&mut self, start: Start, out: &mut Outbox) {
        self.downloads.cancel(out, |_| true);
        // Segments have not been telling of changes, or not of those at the new position.
        self.timeline.refresh.urge(out.now());
        self.start = Some(start);
        if let Start::Seek(_) = start {
            self.has_sought = true;
            self.watchdog.forget();
        }
        out.again();
    }

    pub fn set_linked(&mut self, pad: PadId, linked: bool, out: &mut Outbox) {
        let position = self.streams.position(&self.timeline);
        let Some(stream) = self.streams.get_mut(pad) else {
            return;
        };
        if !linked && !stream.is_running() {
            return stream.output.forget_queue();
        } else if linked && (stream.is_running() || stream.refusal.is_some()) {
            return;
        }
        debug!(out.log, "does downstream take {pad}? {linked}");
        stream.set_linked(linked);
        self.downloads
            .cancel(out, |it| it.pad == pad || linked && it.serves(pad));
        if linked {
            out.emit(Output::Recall(pad));
            stream.restart(position, true, &self.timeline, out);
        }
    }

    /// Puts a later MPD in force.
    pub fn succeed(&mut self, manifest: Manifest, out: &mut Outbox) {
        let status = |it: &Timeline| (it.is_dynamic(), it.presentation.end());
        let before = status(&self.timeline);
        let position = self
            .streams
            .iter()
            .map(|it| it.position.time.max(it.output.end()))
            .max();
        let succession = self
            .timeline
            .succeed(out, manifest, position.unwrap_or_default());
        self.timeline.note_fetch(self.streams.reach());
        match succession {
            Succession::Ignored => return,
            Succession::Restarted => {
                self.catalog.forget_media();
                if self.start != Some(Start::Join) {
                    self.begin(Start::Rejoin { afresh: true }, out);
                }
            }
            Succession::Continued {
                old,
                moved,
                has_new_edge,
            } => {
                if has_new_edge && out.stats.segments == 0 && !self.has_sought {
                    self.begin(Start::Join, out);
                }
                for stream in self.streams.iter_mut() {
                    stream.position.carry_over(&self.timeline, &old);
                    if !same_origin(old.url(), self.timeline.presentation.url()) {
                        stream.recovery.return_to_best_base();
                    }
                    if moved {
                        stream.output.mark_discont();
                    }
                }
                if self.start.is_none() {
                    let from = self.streams.position(&self.timeline);
                    self.catalog.events.handle_mpd(out, &self.timeline, from);
                    let (downloads, mut to) = self.split(out);
                    downloads.withdraw(&mut to);
                }
            }
        }
        if before != status(&self.timeline) {
            out.report(Report::Status);
        }
    }

    pub fn advance(&mut self, out: &mut Outbox) -> Needs {
        let mut needs = self.give_turns(out);
        let (config, watchdog) = (&*self.config, &mut self.watchdog);
        if watchdog.awaits_event(&self.timeline, out) {
            // Its time may yet change.
            needs.starved = true;
        } else if config.is_live && !self.streams.is_playing() {
            watchdog.forget();
        } else if self.start.is_some() {
            let why = match self.catalog.streams.list() {
                _ if !needs.starved => "the server's time or the present MPD has not come",
                [] => "the MPD has no Representation",
                _ => "nothing has come by broadcast",
            };
            watchdog.watch_start(config, why, out);
        } else {
            needs.doubted |=
                watchdog.watch(config, &self.streams, &self.downloads, &self.timeline, out);
        }
        if self.is_finished() && out.stats.segments == 0 && !self.has_sought {
            let why = match self.timeline.is_dynamic() {
                true => "it is over, and its segments have expired",
                false => "it has no segment within its Periods",
            };
            out.fail(self.timeline.unplayable(why));
        }
        needs
    }

    fn give_turns(&mut self, out: &mut Outbox) -> Needs {
        let mut needs = Needs::default();
        if let Some(start) = self.start {
            needs.starved = self.try_start(start, out);
            return needs;
        }
        if self.follow_selection(out) {
            return needs;
        }
        let (downloads, mut to) = self.split(out);
        needs.doubted = downloads.watch(&mut to);
        if self.config.is_live && self.timeline.is_dynamic() {
            let Some(played) = self
                .streams
                .played(out.now())
                .filter(|_| self.streams.is_playing())
            else {
                return needs;
            };
            // Running time stays tied to the server's clock, through drift and pauses.
            let offset = played - self.timeline.edge();
            if (offset - self.timeline.offset).abs()
                > TOLERANCE.max(self.timeline.clock.uncertainty())
            {
                debug!(
                    out.log,
                    "running time moves by {} to keep its distance from the edge",
                    offset - self.timeline.offset
                );
                self.timeline.set_offset(offset);
            }
        }
        for index in 0..self.streams.len() {
            let stream = &self.streams[index];
            if self.start.is_none() && stream.is_running() && !self.downloads.serve(stream.pad()) {
                self.take_turn(index, &mut needs, out);
            }
        }
        for stream in self.streams.iter().filter(|it| !it.is_text()) {
            let since = stream
                .recovery
                .attempts()
                .filter(|it| it.count > 0)
                .map(|it| it.since);
            needs.doubted |= since.is_some_and(|it| {
                out.reached(it + (stream.position.step() / 2).max(Nanos::SECOND))
            });
        }
        self.streams.wind_up(&self.timeline, out);
        if !self.config.is_live && self.config.location.scheme() != "file" {
            let (is_idle, most) = (self.downloads.is_empty(), self.config.max_buffered);
            self.buffering
                .report(&self.streams, is_idle, most, &self.timeline, out);
        }
        needs
    }

    fn take_turn(&mut self, index: usize, needs: &mut Needs, out: &mut Outbox) {
        let (downloads, mut to) = self.split(out);
        let planner = to.planner(index, downloads.throughput());
        let (around, step) = (planner.around, planner.next_step());
        let stream = &mut self.streams[index];
        self.watchdog.note_step(stream.pad(), &step);
        match step {
            Step::Idle => {}
            Step::Again => out.again(),
            Step::Wait(until) => out.wake_at(until),
            Step::Starved => needs.starved |= !stream.is_text() || around.is_last,
            Step::RanAhead(until) if stream.output.has_delivered() || stream.is_text() => {
                needs.doubted = true;
                out.wake_at(until);
            }
            Step::RanAhead(_) => self.begin(Start::Join, out),
            Step::FellBehind => self.catch_up(index, out),
            Step::Ended => {
                if around.leads {
                    let until = self.timeline.stop.unwrap_or(Nanos::MAX);
                    stream
                        .output
                        .send_events(out, &mut self.catalog.events, until);
                }
                stream.conclude(&self.timeline, out);
            }
            Step::Fetch(order) => {
                let (downloads, mut to) = self.split(out);
                downloads.place(index, order, &mut to);
            }
        }
        // A description stays after the end. If its live edge is not there, it describes a recording.
        let (stream, is_described) = (&self.streams[index], self.timeline.described.is_some());
        let has_failed = stream
            .recovery
            .exhausted()
            .is_some_and(|(_, probes)| probes >= 2);
        if has_failed
            && is_described
            && !stream.output.has_delivered()
            && stream.output.start() > Nanos::ZERO
        {
            self.begin(Start::Beginning, out);
        }
        if self.catalog.streams.has_changed() {
            out.again();
        }
    }

    /// A stream's next segment expired while downstream held it up.
    fn catch_up(&mut self, index: usize, out: &mut Outbox) {
        let target = self.timeline.edge() - self.timeline.delay;
        if self.streams.driving().any(|it| it.position.time >= target)
            || self.streams[index].is_text()
        {
            info!(
                out.log,
                "{} has fallen behind, and goes on from {target}",
                self.streams[index].pad()
            );
            out.stats.rejoins += 1;
            self.streams[index].jump(target, &self.timeline);
            out.again();
        } else {
            out.warn(
                "playback has fallen out of the time-shift window, and goes on from the live edge",
            );
            self.begin(Start::Rejoin { afresh: false }, out);
        }
    }

    /// Brings the streams in line with the catalog and the selection. Returns true if it has listed
    /// new streams, since the driver may answer that with a selection before anything is fetched.
    fn follow_selection(&mut self, out: &mut Outbox) -> bool {
        if let Some(list) = self.catalog.streams.take_news() {
            out.emit(Output::Streams(list));
            out.again();
            self.streams.select(None);
            return true;
        }
        let Some(changed) = self
            .streams
            .apply_selection(self.catalog.streams.list(), &self.timeline)
        else {
            return false;
        };
        self.downloads
            .cancel(out, |it| changed.iter().any(|(pad, _)| it.serves(*pad)));
        let gone = changed.iter().filter(|it| it.1.is_none());
        gone.for_each(|(pad, _)| out.emit(Output::Recall(*pad)));
        let carried = |it: &Stream| (it.pad(), (!it.muted).then(|| it.info.clone()));
        out.emit(Output::Pads(self.streams.iter().map(carried).collect()));
        let is_under_way = self.start.is_none_or(|start| !start.is_afresh());
        for (pad, start) in changed
            .into_iter()
            .filter_map(|(pad, start)| Some((pad, start?)))
        {
            out.emit(Output::Recall(pad));
            if let Some(stream) = self.streams.get_mut(pad).filter(|_| is_under_way) {
                info!(out.log, "the selection has changed {pad} from {start} on");
                stream.restart(start, true, &self.timeline, out);
            }
        }
        false
    }

    /// While the server's time is on its way, fetches the init segments, which saves a round trip.
    /// Of several Periods, only that time tells which is wanted.
    fn fetch_ahead(&mut self, out: &mut Outbox) {
        let is_plain = self.timeline.mpd().periods.len() == 1 && out.network.router.is_none();
        if !is_plain || self.has_fetched_ahead || self.timeline.clock.is_settled {
            return;
        }
        let is_listed = !self.catalog.streams.list().is_empty();
        if !(is_listed || join::find_streams(&mut self.split(out).1)) || self.follow_selection(out)
        {
            return;
        }
        self.has_fetched_ahead = true;
        for index in 0..self.streams.len() {
            let (downloads, mut to) = self.split(out);
            if let Some(order) = to.planner(index, None).first_init() {
                downloads.place(index, order, &mut to);
            }
        }
    }

    /// Starts the streams if all that it takes is there. Returns whether another MPD is needed.
    fn try_start(&mut self, start: Start, out: &mut Outbox) -> bool {
        let (is_dynamic, is_live) = (self.timeline.is_dynamic(), self.config.is_live);
        if is_dynamic && (!self.timeline.clock.is_settled || self.timeline.refresh.is_urged()) {
            self.fetch_ahead(out);
            return false;
        }
        if matches!(start, Start::Join | Start::Rejoin { afresh: true }) {
            self.timeline.find_edge(out);
        }
        if self.catalog.streams.list().is_empty() && !join::find_streams(&mut self.split(out).1) {
            return true;
        }
        if self.follow_selection(out)
            || (is_live && !self.streams.is_playing() && start == Start::Join)
        {
            return false;
        }
        let (stated_delay, to) = (self.config.presentation_delay, &mut self.split(out).1);
        if start == Start::Join {
            let delay = stated_delay.unwrap_or_else(|| join::delay(to));
            to.timeline.set_delay(delay);
            if is_dynamic && !join::router_lets_start(to) {
                to.out.wake_at(to.out.now() + ROUTER_POLL);
                return true;
            }
        }
        let mut position = match start {
            Start::Seek(seek) => join::seek_position(to, seek),
            Start::Join | Start::Rejoin { .. } if is_dynamic => join::live_position(to),
            _ => to.timeline.range().0,
        };
        let outputs = to.streams.iter().map(|it| &it.output);
        let played = to.streams.played(to.out.now()).unwrap_or_default();
        let running_end = outputs
            .clone()
            .map(|it| it.running_end())
            .max()
            .unwrap_or_default();
        let (base, stop) = match start {
            Start::Seek(seek) => (running_end * (!seek.flush).into(), seek.stop),
            Start::Rejoin { .. } => (running_end.max(played + HEAD_START), to.timeline.stop),
            Start::Join if is_dynamic => (Nanos::ZERO, to.timeline.stop),
            Start::Join | Start::Beginning => (played * is_live.into(), to.timeline.stop),
        };
        let delivered = outputs
            .map(|it| it.end())
            .max()
            .filter(|_| start == Start::Rejoin { afresh: true });
        let shift = delivered.map_or(Nanos::ZERO, |it| it - position);
        to.timeline.start(shift, stop);
        position += shift;
        to.timeline.set_offset(base - position);
        if is_live && is_dynamic && start != Start::Beginning {
            // Media is stamped with the running time at which it was live, which cannot be negative.
            to.timeline.set_offset(played - to.timeline.edge());
            position = position.max(-to.timeline.offset);
        }
        self.start_streams(start, position, out);
        false
    }

    fn start_streams(&mut self, start: Start, position: Nanos, out: &mut Outbox) {
        info!(
            out.log,
            "playback starts at {position}, with a delay of {}: {start:?}", self.timeline.delay
        );
        self.start = None;
        if let Start::Seek(_) = start {
            self.catalog.events.forget_timed();
        }
        if !matches!(
            start,
            Start::Seek(Seek { flush: false, .. }) | Start::Rejoin { .. }
        ) {
            self.buffering = Buffering::default();
        }
        out.stats.rejoins += u64::from(!start.is_afresh());
        let is_exact = matches!(start, Start::Seek(Seek { snap: None, .. }));
        for stream in self.streams.iter_mut() {
            if start.is_afresh() {
                stream.restart(position, is_exact, &self.timeline, out);
            } else if stream.is_running() {
                stream.jump(position, &self.timeline);
            }
        }
        self.timeline.note_start(self.streams.reach());
        out.report(Report::Status);
        self.catalog
            .events
            .handle_mpd(out, &self.timeline, position);
        out.again();
    }
}
