//! What every part of the player needs: the time, the settings, and the way out.

use std::collections::VecDeque;

use bytes::Bytes;
use fastrand::Rng;
use url::Url;

use super::clock::Clock;
use super::routing::{Outcome, Router};
use super::*;
use crate::time::{Nanos, WallTime};

/// So many warnings are remembered, in order not to repeat them.
const REMEMBERED_WARNINGS: usize = 256;

pub struct Context {
    pub now: Nanos,
    pub config: Config,
    pub clock: Clock,
    pub rng: Rng,
    pub router: Option<Box<dyn Router>>,
    pub stats: Stats,
    pub outbox: VecDeque<Output>,
    /// When the player must next look at its state.
    pub wake: Option<Nanos>,
    /// Requests for which the router has no way. They fail at the next look.
    pub unroutable: Vec<RequestId>,
    pub failed: bool,
    next_id: u64,
    warned: VecDeque<String>,
}

impl Context {
    pub fn new(config: Config, now: Nanos, wall: WallTime) -> Self {
        Self {
            now,
            rng: Rng::with_seed(config.seed),
            config,
            clock: Clock::new(now, wall),
            router: None,
            stats: Stats::default(),
            outbox: VecDeque::new(),
            wake: Some(now),
            unroutable: Vec::new(),
            failed: false,
            next_id: 0,
            warned: VecDeque::new(),
        }
    }

    pub fn wake_at(&mut self, time: Nanos) {
        self.wake = Some(self.wake.map_or(time, |wake| wake.min(time)));
    }

    /// Has the player look again before it rests.
    pub fn again(&mut self) {
        self.wake_at(self.now);
    }

    /// Whether `time` has come. If not, the player will look again then.
    pub fn reached(&mut self, time: Nanos) -> bool {
        if time > self.now {
            self.wake_at(time);
        }
        time <= self.now
    }

    pub fn emit(&mut self, output: Output) {
        if !self.failed {
            self.outbox.push_back(output);
        }
    }

    pub fn report(&mut self, report: Report) {
        self.emit(Output::Report(report));
    }

    pub fn warn(&mut self, text: impl ToString) {
        self.report(Report::Warning(text.to_string()));
    }

    /// For faults that every MPD or segment repeats.
    pub fn warn_once(&mut self, text: String) {
        if !self.warned.contains(&text) {
            if self.warned.len() == REMEMBERED_WARNINGS {
                self.warned.pop_front();
            }
            self.warn(&text);
            self.warned.push_back(text);
        }
    }

    pub fn fail(&mut self, error: Error) {
        self.emit(Output::Error(error));
        self.failed = true;
    }

    /// Sends a request that has been routed.
    pub fn send(&mut self, request: Request) -> Flight {
        let flight = self.launch(&request);
        let stats = &mut self.stats;
        *match request.purpose {
            Purpose::Manifest => &mut stats.mpd_requests,
            Purpose::Clock => &mut stats.clock_requests,
            Purpose::Init | Purpose::Index => &mut stats.init_requests,
            Purpose::Segment | Purpose::Probe => &mut stats.segment_requests,
        } += u64::from(request.via == Via::Unicast);
        self.emit(Output::Fetch(Request {
            id: flight.id,
            ..request
        }));
        flight
    }

    /// Routes and sends a request for anything but a media segment.
    pub fn send_document(&mut self, request: Request) -> Flight {
        let Some(router) = &mut self.router else {
            return self.send(request);
        };
        if let Some((url, via)) = router.document(self.now, &request.url) {
            return self.send(Request {
                url,
                via,
                ..request
            });
        }
        let flight = self.launch(&request);
        self.unroutable.push(flight.id);
        self.again();
        flight
    }

    fn launch(&mut self, request: &Request) -> Flight {
        self.next_id += 1;
        Flight {
            id: RequestId(self.next_id),
            url: request.url.clone(),
            via: request.via,
            sent: self.now,
            head: None,
            received: 0,
            body: Vec::new(),
        }
    }

    pub fn cancel(&mut self, flight: &Flight) {
        self.emit(Output::Cancel(flight.id));
    }

    /// Tells the statistics and the router how a request has ended.
    pub fn conclude(&mut self, flight: &Flight, failure: Option<&Failure>, duration: Nanos) {
        // Waiting for a broadcast asks nothing of any server, and has counts of its own.
        self.stats.failed_requests += u64::from(failure.is_some() && flight.via == Via::Unicast);
        self.stats.not_found += u64::from(failure.is_some_and(|it| it.cause.is_missing()));
        if let Some(router) = &mut self.router {
            let outcome = Outcome {
                url: &flight.url,
                via: flight.via,
                ok: failure.is_none(),
                bytes: flight.received,
                duration,
            };
            router.report(self.now, &outcome);
        }
    }
}

/// A request under way.
#[derive(Debug)]
pub struct Flight {
    pub id: RequestId,
    pub url: Url,
    pub via: Via,
    pub sent: Nanos,
    pub head: Option<Head>,
    pub received: u64,
    body: Vec<u8>,
}

impl Flight {
    /// Gathers a body of at most `limit` bytes, counted after decompression. Returns the outcome
    /// once there is one.
    pub fn gather(
        &mut self,
        cx: &mut Context,
        progress: Progress,
        limit: usize,
    ) -> Option<Result<Bytes, Failure>> {
        let outcome = match progress {
            Progress::Head(head) => {
                self.head = Some(head);
                return None;
            }
            Progress::Data(data) if self.body.len() + data.len() <= limit => {
                self.received += data.len() as u64;
                self.body.extend_from_slice(&data);
                return None;
            }
            Progress::Data(_) => {
                cx.cancel(self);
                Err(Cause::Refused(format!("it is larger than the limit of {limit} bytes")).into())
            }
            Progress::End => Ok(std::mem::take(&mut self.body).into()),
            Progress::Failed(failure) => Err(failure),
        };
        cx.conclude(self, outcome.as_ref().err(), Nanos::ZERO);
        Some(outcome)
    }
}
