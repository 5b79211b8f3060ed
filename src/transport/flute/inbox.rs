//! Where receivers put what they hear, and where the player's requests wait for it.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::sync::watch;
use url::Url;

use crate::play::mbms::{Air, Presence};
use crate::play::{Cause, Head, Purpose, Request, ServerDate, Via};
use crate::time::Nanos;
use crate::transport::fetch::{Transfer, transfer};
use crate::transport::sync::lock;

/// How far the sender's time may be off by when its packet has been read.
const TIME_RESOLUTION: Nanos = Nanos::from_millis(100);

/// Clones share it.
#[derive(Clone)]
pub struct Inbox {
    pub air: Arc<Mutex<Air>>,
    /// Locations that are not absolute lie beside this.
    pub base: Url,
    changed: watch::Sender<()>,
    epoch: Instant,
}

impl Inbox {
    /// `epoch` is the zero of all times in it.
    pub fn new(epoch: Instant, base: Url) -> Self {
        Self {
            air: Arc::default(),
            base,
            changed: watch::Sender::new(()),
            epoch,
        }
    }

    pub fn now(&self) -> Nanos {
        self.epoch.elapsed().into()
    }

    /// Wakes the requests that wait.
    pub fn notify(&self) {
        self.changed.send_replace(());
    }

    /// Answers a request as a server would, with the sender's time for a `Date`.
    pub fn fetch(&self, request: &Request) -> Transfer {
        let (inbox, request) = (self.clone(), request.clone());
        transfer(async move {
            let missed = || Cause::Network("it was not received by broadcast".into());
            let body = inbox.wait(&request).await.ok_or_else(missed)?;
            let range = request.range.unwrap_or_default();
            let within =
                |offset: u64| usize::try_from(offset).map_or(body.len(), |it| it.min(body.len()));
            let end = within(range.last.map_or(u64::MAX, |last| last.saturating_add(1)));
            let body = body.slice(within(range.first).min(end)..end);
            let date = lock(&inbox.air).sender_time(inbox.now());
            let head = Head {
                date: date.map(|time| ServerDate {
                    time,
                    resolution: TIME_RESOLUTION,
                    age: None,
                }),
                length: Some(body.len() as u64),
                ..Head::default()
            };
            Ok((head, stream::iter([Ok(body)]).boxed()))
        })
    }

    async fn wait(&self, request: &Request) -> Option<Bytes> {
        let Via::Broadcast { deadline } = request.via else {
            return None;
        };
        let mut changes = self.changed.subscribe();
        loop {
            let presence = lock(&self.air).presence(&request.url);
            match presence {
                Presence::Held(body) => return Some(body),
                // Anything else goes round, and may come with the next turn.
                Presence::Lost if request.purpose == Purpose::Segment => return None,
                _ => {}
            }
            let left = (deadline - self.now()).to_std();
            tokio::time::timeout(left, changes.changed())
                .await
                .ok()?
                .ok()?;
        }
    }
}
