//! Sends every request on its way, and keeps count of how they end.

use std::collections::VecDeque;

use bytes::Bytes;
use url::Url;

use crate::log::{Log, debug, trace};
use crate::play::mbms::{Outcome, Router};
use crate::play::output::{Output, RequestCounts};
use crate::play::request::{
    Cause, Failure, Head, Progress, Purpose, Redacted, Request, RequestId, Via,
};
use crate::time::Nanos;

/// A request under way.
#[derive(Debug)]
pub struct OpenRequest {
    pub id: RequestId,
    pub url: Url,
    pub via: Via,
    pub sent: Nanos,
    /// When something last came.
    pub heard: Nanos,
    pub head: Option<Head>,
    pub received: u64,
    body: Vec<u8>,
}

impl OpenRequest {
    pub fn note(&mut self, progress: &Progress, now: Nanos) {
        self.heard = now;
        match progress {
            Progress::Head(head) => self.head = Some(head.clone()),
            Progress::Data(data) => self.received += data.len() as u64,
            Progress::End | Progress::Failed(_) => {}
        }
    }

    pub fn silence(&self, now: Nanos) -> Failure {
        Cause::Network(format!(
            "the server has sent nothing for {}",
            now - self.heard
        ))
        .into()
    }
}

#[derive(Default)]
pub struct Network {
    /// With none, every request goes by unicast to the URL that it names.
    pub router: Option<Box<dyn Router>>,
    pub counts: RequestCounts,
    queue: VecDeque<Output>,
    /// Requests for which the router has no way.
    unroutable: Vec<RequestId>,
    last_id: u64,
    log: Log,
}

impl Network {
    pub fn new(log: Log) -> Self {
        Self {
            log,
            ..Self::default()
        }
    }

    pub fn set_router(&mut self, router: Option<Box<dyn Router>>) {
        self.router = router;
    }

    pub fn pop(&mut self) -> Option<Output> {
        self.queue.pop_front()
    }

    /// A request that is to fail because there is no way for it.
    pub fn pop_unroutable(&mut self) -> Option<RequestId> {
        self.unroutable.pop()
    }

    /// A media segment has been routed already, and a licence is never broadcast. Anything else is
    /// routed here.
    pub fn send(&mut self, request: Request, now: Nanos) -> OpenRequest {
        self.last_id += 1;
        let (id, purpose) = (RequestId(self.last_id), request.purpose);
        let has_way = matches!(purpose, Purpose::Segment | Purpose::License);
        let way = match self.router.as_mut().filter(|_| !has_way) {
            Some(router) => router.document(now, &request.url),
            None => Some((request.url.clone(), request.via)),
        };
        let (url, via) = way.clone().unwrap_or((request.url, request.via));
        if way.is_some() {
            trace!(
                self.log,
                "request {}: {purpose:?} {} {:?} by {via:?}",
                id.0,
                Redacted(&url),
                request.range
            );
            *match purpose {
                Purpose::Manifest => &mut self.counts.mpd,
                Purpose::Clock => &mut self.counts.clock,
                Purpose::Init | Purpose::Index | Purpose::License => &mut self.counts.init,
                Purpose::Segment | Purpose::Probe => &mut self.counts.segment,
            } += u64::from(via == Via::Unicast);
            let url = url.clone();
            self.queue.push_back(Output::Fetch(Request {
                id,
                url,
                via,
                ..request
            }));
        } else {
            self.unroutable.push(id);
        }
        OpenRequest {
            id,
            url,
            via,
            sent: now,
            heard: now,
            head: None,
            received: 0,
            body: Vec::new(),
        }
    }

    pub fn cancel(&mut self, request: &OpenRequest) {
        trace!(self.log, "request {} is cancelled", request.id.0);
        self.queue.push_back(Output::Cancel(request.id));
    }

    /// Ends a request that hangs, before the transport would.
    pub fn give_up(&mut self, request: &OpenRequest, now: Nanos) -> Failure {
        let failure = request.silence(now);
        self.cancel(request);
        self.conclude(request, Some(&failure), Nanos::ZERO, now);
        failure
    }

    /// Gathers a body of at most `limit` bytes, counted after decompression. Returns the outcome
    /// once there is one.
    pub fn gather(
        &mut self,
        request: &mut OpenRequest,
        progress: Progress,
        limit: usize,
        now: Nanos,
    ) -> Option<Result<Bytes, Failure>> {
        request.note(&progress, now);
        let outcome = match progress {
            Progress::Head(_) => return None,
            Progress::Data(data) if request.body.len() + data.len() <= limit => {
                request.body.extend_from_slice(&data);
                return None;
            }
            Progress::Data(_) => {
                self.cancel(request);
                Err(Cause::Refused(format!("it is larger than the limit of {limit} bytes")).into())
            }
            Progress::End => Ok(std::mem::take(&mut request.body).into()),
            Progress::Failed(failure) => Err(failure),
        };
        self.conclude(request, outcome.as_ref().err(), Nanos::ZERO, now);
        Some(outcome)
    }

    /// Tells the statistics and the router how a request for `duration` of media has ended.
    pub fn conclude(
        &mut self,
        request: &OpenRequest,
        failure: Option<&Failure>,
        duration: Nanos,
        now: Nanos,
    ) {
        let (url, via, bytes) = (&request.url, request.via, request.received);
        let took = now - request.sent;
        match failure {
            Some(Failure { cause, .. }) => debug!(
                self.log,
                "{} has failed after {took}: {cause}",
                Redacted(url)
            ),
            None => trace!(
                self.log,
                "request {} has brought {bytes} bytes in {took}", request.id.0
            ),
        }
        // Waiting for a broadcast asks nothing of any server, and has counts of its own.
        self.counts.failed += u64::from(failure.is_some() && via == Via::Unicast);
        self.counts.not_found += u64::from(failure.is_some_and(|it| it.cause.is_missing()));
        if let Some(router) = &mut self.router {
            let ok = failure.is_none();
            router.report(
                now,
                &Outcome {
                    url,
                    via,
                    ok,
                    bytes,
                    duration,
                },
            );
        }
    }
}
