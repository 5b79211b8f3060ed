//! The downloads under way. Streams that want the same multiplexed segment share one.

use std::sync::Arc;

use url::Url;

use super::transfer::{Download, Outcome};
use crate::log::info;
use crate::play::config::Config;
use crate::play::demux::Recipients;
use crate::play::outbox::Outbox;
use crate::play::output::PadId;
use crate::play::request::{Progress, Purpose, RequestId};
use crate::play::selection::StreamSet;
use crate::play::stream::abr::Throughput;
use crate::play::stream::{MediaSegment, Order};
use crate::time::Nanos;

/// A request that has been silent for a segment's duration and this much more counts as missing.
const SILENCE: Nanos = Nanos::from_secs(2);
/// A server is never left for another sooner than this.
const LEAST_PATIENCE: Nanos = Nanos::SECOND;

pub struct Downloads {
    config: Arc<Config>,
    all: Vec<Download>,
    throughput: Throughput,
    /// When a media segment last came whole.
    last_success: Nanos,
    /// The longest that a server has lately been silent before it went on.
    usual_silence: Nanos,
}

impl Downloads {
    pub fn new(config: Arc<Config>, now: Nanos) -> Self {
        Self {
            config,
            all: Vec::new(),
            throughput: Throughput::default(),
            last_success: now,
            usual_silence: Nanos::ZERO,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn throughput(&self) -> Option<u64> {
        self.throughput.estimate()
    }

    pub fn last_success(&self) -> Nanos {
        self.last_success
    }

    pub fn get(&self, id: RequestId) -> Option<&Download> {
        self.all.iter().find(|it| it.request.id == id)
    }

    pub fn serving(&self, pad: PadId) -> Option<&Download> {
        self.all.iter().find(|it| it.serves(pad))
    }

    pub fn serve(&self, pad: PadId) -> bool {
        self.serving(pad).is_some()
    }

    pub fn cancel(&mut self, out: &mut Outbox, doomed: impl Fn(&Download) -> bool) {
        self.all
            .extract_if(.., |it| doomed(it))
            .for_each(|it| out.network.cancel(&it.request));
    }

    /// Returns the URL of an init segment that has come, which will do to ask for the server's date.
    pub fn handle_progress(
        &mut self,
        id: RequestId,
        progress: Progress,
        to: &mut Recipients,
    ) -> Option<Url> {
        let index = self.all.iter().position(|it| it.request.id == id)?;
        if !matches!(progress, Progress::Failed(_)) && !self.all[index].is_held {
            let silence = to.out.now() - self.all[index].request.heard;
            self.usual_silence = self.usual_silence.max(silence);
        }
        let outcome = self.all[index].handle_progress(progress, to)?;
        self.all.swap_remove(index);
        match outcome {
            Outcome::Init(url) => return Some(url),
            Outcome::Segment(transfer) => {
                self.last_success = to.out.now();
                self.usual_silence -= self.usual_silence / 8;
                transfer.inspect(|&it| self.throughput.record(it));
            }
            Outcome::Other => {}
        }
        None
    }

    /// Starts what the stream at `index` has ordered, unless another stream will take it along.
    pub fn place(&mut self, index: usize, order: Box<Order>, to: &mut Recipients) {
        let (rep, via) = (&order.target.rep, order.via);
        let is_shared = rep.multiplexed && order.purpose != Purpose::Probe;
        let may_ride = |&other: &usize| other != index && is_shared && order.segment().is_some();
        let riders = Vec::from_iter((0..to.streams.len()).filter(may_ride));
        for &other in &riders {
            to.planner(other, None).enter_period();
        }
        let prepares = |it: &Download| {
            matches!(it.order.purpose, Purpose::Init | Purpose::Index)
                && it.order.target.rep.id == rep.id
        };
        let is_coming = order.segment().is_none() && self.all.iter().any(prepares);
        if is_shared && (is_coming || self.defers(to.streams, index, &rep.id)) {
            return;
        }
        let period = to.streams[index].position.period;
        let own = order.segment().map(|it| (index, it.clone()));
        let riders = riders.into_iter().filter_map(|other| {
            let stream = &to.streams[other];
            let is_free =
                stream.is_running() && !self.serve(stream.pad()) && !stream.output.is_full(2);
            let next = stream.position.next_by_id(to.timeline, &rep.id)?;
            let is_same = next.segment.number == order.target.segment.number
                && stream.position.period == period;
            (is_free && is_same).then_some((other, next))
        });
        let wanted = Vec::from_iter(own.into_iter().chain(riders));
        let share = |(at, target): (usize, _)| {
            let around = to.streams.surroundings(at, to.timeline, None);
            to.streams[at].share(target, around, via, to.timeline)
        };
        let shares = wanted.into_iter().map(share).collect();
        let pad = to.streams[index].pad();
        let download = Download::start(pad, order, shares, self.config.fragments, to);
        self.all.push(download);
        to.out.again();
    }

    /// Whether a stream leaves the fetching of a multiplex to another that will take it along.
    fn defers(&self, streams: &StreamSet, index: usize, id: &str) -> bool {
        let own = &streams[index];
        let mut others = streams.iter().enumerate().filter(|(other, it)| {
            *other != index && it.is_running() && it.position.find(id).is_some()
        });
        others.any(|(other, it)| {
            let is_not_ahead = it.position.time <= own.position.time + own.position.step() / 2;
            let first = it.position.reps().first();
            let has_no_other = first.is_some_and(|rep| rep.multiplexed);
            let is_stuck = it.output.is_full(1) && own.output.is_drained();
            is_not_ahead && (self.serve(it.pad()) || (other < index && has_no_other && !is_stuck))
        })
    }

    /// Fails the downloads that hang while another server has the same files.
    fn fail_over(&mut self, to: &mut Recipients) {
        let (now, mut hung) = (to.out.now(), Vec::new());
        let first_patience = LEAST_PATIENCE.max(self.usual_silence * 2);
        for download in &mut self.all {
            let is_held = !download.wants_data(to.streams);
            if std::mem::replace(&mut download.is_held, is_held) || is_held {
                download.request.heard = now;
            }
            // The router chooses the servers of a broadcast service.
            let patience = (to.streams.get_mut(download.pad))
                .filter(|_| !is_held && to.out.network.router.is_none())
                .and_then(|it| it.recovery.patience(&download.order, first_patience));
            if patience.is_some_and(|it| to.out.reached(download.request.heard + it)) {
                to.out.network.cancel(&download.request);
                hung.push((download.request.id, download.request.silence(now)));
            }
        }
        for (id, failure) in hung {
            self.handle_progress(id, Progress::Failed(failure), to);
            to.out.again();
        }
    }

    /// Deals with downloads that are too slow, silent, or no longer needed. True if a live one has
    /// been silent for so long that the MPD is in doubt.
    pub fn watch(&mut self, to: &mut Recipients) -> bool {
        self.fail_over(to);
        let timeline = &*to.timeline;
        let end = timeline.end().filter(|_| timeline.is_dynamic());
        let is_beyond =
            |it: &MediaSegment| end.is_some_and(|end| it.start() >= end + it.duration() / 2);
        self.cancel(to.out, |it| {
            it.request.head.is_none() && it.order.segment().is_some_and(is_beyond)
        });
        let (streams, out) = (&mut *to.streams, &mut *to.out);
        let mut doubted = false;
        for at in (0..self.all.len()).rev() {
            let download = &self.all[at];
            let Some(index) = streams.iter().position(|it| it.pad() == download.pad) else {
                continue;
            };
            let around = streams.surroundings(index, timeline, None);
            let target = download.order.segment();
            let stream = &mut streams[index];
            let buffered = stream.output.buffered(around.played);
            if let Some(horizon) = around.horizon.filter(|_| stream.is_text()) {
                // An overlay downstream waits for subtitles, so a hung request must not be silent.
                let making =
                    stream.position.step() * target.is_some_and(|it| it.rep.is_chunked()).into();
                if out.reached(download.request.heard + SILENCE + making)
                    && !stream.output.is_full(1)
                {
                    stream.output.gap(out, horizon);
                }
            } else if let Some(so_far) = download.too_slow(stream, buffered, &self.config, out) {
                let (target, rate) = (&download.order.target, so_far.bits_per_second());
                info!(
                    out.log,
                    "{} is given up: at {rate} bit/s it outlasts the {buffered} in hand",
                    target.place()
                );
                out.stats.abandoned_segments += 1;
                stream
                    .adaptation
                    .shun(&target.rep, out.now() + target.duration(), "stall");
                self.throughput.record(so_far);
                out.network.cancel(&self.all.swap_remove(at).request);
            } else if timeline.is_dynamic() && download.wants_data(streams) {
                doubted |= out.reached(
                    download.request.heard
                        + target.map_or(Nanos::ZERO, MediaSegment::duration)
                        + SILENCE,
                );
            }
        }
        doubted
    }

    /// Cancels requests for segments that a new MPD does not name. An origin may hold them open.
    pub fn withdraw(&mut self, to: &mut Recipients) {
        for index in 0..to.streams.len() {
            let pad = to.streams[index].pad();
            if self.all.iter().any(|it| it.pad == pad) {
                to.planner(index, None).enter_period();
            }
            let position = &to.streams[index].position;
            let is_unnamed = |asked: &MediaSegment| {
                let named = position.next_by_id(to.timeline, &asked.rep.id);
                named.is_none_or(|it| {
                    it.segment.number != asked.segment.number
                        && it.segment.time.abs_diff(asked.segment.time) > asked.segment.duration / 4
                })
            };
            self.cancel(to.out, |it| {
                it.pad == pad
                    && it.request.head.is_none()
                    && it.order.segment().is_some_and(is_unnamed)
            });
        }
    }
}
