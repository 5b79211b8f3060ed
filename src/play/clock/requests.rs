//! Sends the requests that the clock asks for, one at a time.

use super::server::Clock;
use crate::log::info;
use crate::play::download::OpenRequest;
use crate::play::outbox::Outbox;
use crate::play::output::Report;
use crate::play::request::{Cause, Progress, Redacted, RequestId};
use crate::time::Nanos;

/// A time server's answer is one line.
const MAX_TIME_BYTES: usize = 4096;
/// How long a time server has to answer before the next is asked.
const PATIENCE: Nanos = Nanos::from_secs(2);

#[derive(Default)]
pub struct TimeRequests {
    request: Option<OpenRequest>,
}

impl TimeRequests {
    pub fn advance(&mut self, clock: &mut Clock, out: &mut Outbox) {
        let now = out.now();
        if self.request.is_none() {
            self.request = clock.poll_request(now).map(|it| out.network.send(it, now));
        }
        clock
            .poll_timeout()
            .inspect(|&planned| out.wake_at(planned));
        if let Some(report) = clock.poll_report(now) {
            let (source, offset, uncertainty) =
                (report.source.name(), report.offset, report.uncertainty);
            info!(
                out.log,
                "by {source}, the server's clock is {offset} ahead, give or take {uncertainty}"
            );
            out.report(Report::Clock(report));
        }
        if let Some(request) = self
            .request
            .as_ref()
            .filter(|it| out.reached(it.sent + PATIENCE))
        {
            out.network.cancel(request);
            out.again();
            let cause = Cause::Network(format!("it has not answered in {PATIENCE}"));
            self.handle_progress(request.id, Progress::Failed(cause.into()), clock, out);
        }
    }

    pub fn handle_progress(
        &mut self,
        id: RequestId,
        progress: Progress,
        clock: &mut Clock,
        out: &mut Outbox,
    ) {
        let Some(request) = self.request.as_mut().filter(|it| it.id == id) else {
            return;
        };
        let Some(outcome) = out
            .network
            .gather(request, progress, MAX_TIME_BYTES, out.now())
        else {
            return;
        };
        let date = request.head.as_ref().and_then(|head| head.date);
        let answer = outcome.as_ref().ok().map(|body| (date, &body[..]));
        if let Some(source) = clock.handle_answer(request.sent, out.now(), answer) {
            let why = outcome.map_or_else(
                |it| it.cause.to_string(),
                |_| "its answer holds no time".into(),
            );
            let (url, source) = (Redacted(&request.url), source.name());
            out.warn_once(format!(
                "the time server {url} ({source}) is passed over: {why}"
            ));
        }
        self.request = None;
    }
}
