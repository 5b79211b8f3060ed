//! Carries out the player's requests: over HTTP, from files, and by NTP.

mod body;
mod file;
mod http;
mod ntp;

use std::sync::Arc;
use std::task::{Context, Poll};

use futures_util::future::ready;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use tokio::runtime::Handle;

use self::body::Body;
pub use self::http::{HttpSettings, SettingsError};
use super::blocking::Blocking;
use crate::play::{Cause, Failure, Head, Progress, Request, RequestId, Via};

/// The course of one request. It ends with `End` or `Failed`, and dropping it cancels the request.
pub type Transfer = BoxStream<'static, Progress>;

/// Meets requests that are routed [`Via::Broadcast`].
pub type Receiver = Box<dyn FnMut(&Request) -> Transfer + Send>;

/// The requests under way. It must be polled inside the runtime.
pub struct Fetcher {
    http: Arc<http::Client>,
    runtime: Handle,
    blocking: Blocking,
    broadcast: Option<Receiver>,
    transfers: Vec<(RequestId, Transfer)>,
}

impl Fetcher {
    pub fn new(settings: HttpSettings, runtime: Handle) -> Result<Self, SettingsError> {
        Ok(Self {
            http: Arc::new(http::Client::new(settings)?),
            runtime,
            blocking: Blocking::default(),
            broadcast: None,
            transfers: Vec::new(),
        })
    }

    pub fn set_broadcast(&mut self, receiver: Receiver) {
        self.broadcast = Some(receiver);
    }

    pub fn start(&mut self, request: Request) {
        let id = request.id;
        let refuse = |why: String| transfer(ready(Err(Cause::Refused(why).into())));
        let transfer = match (request.via, &mut self.broadcast, request.url.scheme()) {
            (Via::Broadcast { .. }, Some(receiver), _) => receiver(&request),
            (Via::Broadcast { .. }, None, _) => refuse("no broadcast is being received".into()),
            (_, _, "http" | "https") => transfer(self.http.clone().open(request)),
            (_, _, "file") => transfer(file::open(request, self.blocking.clone())),
            (_, _, "ntp") => transfer(ntp::open(request, self.blocking.clone())),
            (_, _, scheme) => refuse(format!("the URL scheme {scheme} is not supported")),
        };
        self.transfers.push((id, transfer));
    }

    pub fn cancel(&mut self, id: RequestId) {
        // A connection that goes back to its pool starts a task.
        let _inside = self.runtime.enter();
        self.transfers.retain(|(other, _)| *other != id);
    }

    /// The next step of any request for which `wanted` holds. The others are left unread, so that
    /// flow control holds their servers back.
    pub fn poll(
        &mut self,
        cx: &mut Context<'_>,
        wanted: impl Fn(RequestId) -> bool,
    ) -> Poll<(RequestId, Progress)> {
        let mut polled = self
            .transfers
            .iter_mut()
            .enumerate()
            .filter(|(_, (id, _))| wanted(*id));
        let found = polled.find_map(
            |(index, (id, transfer))| match transfer.poll_next_unpin(cx) {
                Poll::Ready(progress) => Some((index, *id, progress.unwrap_or(Progress::End))),
                Poll::Pending => None,
            },
        );
        let Some((index, id, progress)) = found else {
            return Poll::Pending;
        };
        // To the back, so that a fast transfer starves no other.
        let entry = self.transfers.remove(index);
        if matches!(progress, Progress::Head(_) | Progress::Data(_)) {
            self.transfers.push(entry);
        }
        Poll::Ready((id, progress))
    }
}

impl Drop for Fetcher {
    fn drop(&mut self) {
        let _inside = self.runtime.enter();
        self.transfers.clear();
    }
}

pub(super) fn transfer(
    opening: impl Future<Output = Result<(Head, Body), Failure>> + Send + 'static,
) -> Transfer {
    stream::once(opening)
        .map_ok(|(head, body)| {
            stream::iter([Ok(Progress::Head(head))]).chain(body.map_ok(Progress::Data))
        })
        .try_flatten()
        .map(|step| step.unwrap_or_else(Progress::Failed))
        .chain(stream::iter([Progress::End]))
        .boxed()
}
