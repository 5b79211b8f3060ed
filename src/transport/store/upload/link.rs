//! The state that streaming threads and upload tasks share, and the repeating of requests.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio_util::sync::CancellationToken;

use super::client;
use super::failure::{Failure, FailureKind};
use super::remote::Remote;
use crate::log::{debug, info};
use crate::package::{File, FileKind};
use crate::time::{Nanos, Throttle, WallTime};
use crate::transport::clock;
use crate::transport::store::{Feed, Monitor, Notice, StoreConfig, StoreError, byte_count};
use crate::transport::sync::lock;

const LONGEST_PAUSE: Duration = Duration::from_secs(5);

pub struct Link {
    pub store: Arc<Remote>,
    pub monitor: Arc<Monitor>,
    pub timeout: Duration,
    /// Ends the upload tasks. The origin outlives a failed upload.
    pub stop: CancellationToken,
    mpd_place: String,
    retries: Option<u32>,
    max_queue_bytes: u64,
    /// Viewers miss a segment that takes longer than this.
    longest_delay: Option<Duration>,
    /// The server does not take the state.
    stateless: AtomicBool,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    queued_bytes: u64,
    interrupted: bool,
    end: Option<StoreError>,
    warnings: [Throttle<WallTime>; 6],
}

/// Warnings are spaced out for each of these separately.
#[derive(Clone, Copy)]
pub enum Topic {
    Retry,
    FullQueue,
    Delete,
    Read,
    State,
    Behind,
}

/// A job's share of the queue, which is given back when the job is dropped.
pub struct Charge {
    link: Arc<Link>,
    bytes: u64,
    pub since: Instant,
}

impl Drop for Charge {
    fn drop(&mut self) {
        if self.bytes > 0 {
            self.link.resize_queue(|queued| queued - self.bytes);
        }
    }
}

impl Link {
    pub fn new(store: Remote, mpd_name: &str, config: &StoreConfig, monitor: Arc<Monitor>) -> Self {
        Self {
            mpd_place: store.place(mpd_name),
            store: Arc::new(store),
            timeout: client::timeout(config),
            stop: monitor.stop.child_token(),
            monitor,
            retries: config.retries.try_into().ok(),
            max_queue_bytes: config.max_queue_bytes,
            longest_delay: config
                .live
                .then(|| config.segment_duration.max(Nanos::SECOND).to_std()),
            stateless: AtomicBool::new(false),
            state: Mutex::default(),
            changed: Condvar::new(),
        }
    }

    pub fn check(&self) -> Result<(), StoreError> {
        lock(&self.state).end.clone().map_or(Ok(()), Err)
    }

    /// Why the upload tasks have ended.
    pub fn end(&self) -> StoreError {
        self.check().err().unwrap_or(StoreError::Cancelled)
    }

    /// Ends all uploads. Only the first cause is kept; the result tells whether this is it.
    pub fn halt(&self, cause: StoreError) -> bool {
        let mut state = lock(&self.state);
        let first = state.end.is_none();
        state.end.get_or_insert(cause);
        drop(state);
        self.stop.cancel();
        self.changed.notify_all();
        first
    }

    pub fn set_interrupted(&self, interrupted: bool) {
        lock(&self.state).interrupted = interrupted;
        self.changed.notify_all();
    }

    pub fn charge(self: &Arc<Self>, bytes: u64) -> Charge {
        self.resize_queue(|queued| queued + bytes);
        let (link, since) = (self.clone(), Instant::now());
        Charge { link, bytes, since }
    }

    pub fn wait_for_room(&self) -> Result<(), StoreError> {
        let limit = self.max_queue_bytes;
        if lock(&self.state).queued_bytes > limit {
            let place = &self.mpd_place;
            let text = format!("over {limit} bytes wait for {place}; the input is held back");
            debug!(self.monitor.log, "{text}");
            self.warn(Topic::FullQueue, text);
        }
        let mut state = lock(&self.state);
        while state.queued_bytes > limit && !state.interrupted && state.end.is_none() {
            state = self.sleep(state);
        }
        state.end.clone().map_or(Ok(()), Err)
    }

    /// Blocks until `poll` has an answer. Whoever gives it one calls `wake`.
    pub fn wait_for<T>(&self, mut poll: impl FnMut() -> Option<T>) -> Result<T, StoreError> {
        let mut state = lock(&self.state);
        loop {
            match (&state.end, poll()) {
                (Some(end), _) => return Err(end.clone()),
                (None, Some(answer)) => return Ok(answer),
                (None, None) if state.interrupted => return Err(StoreError::Interrupted),
                (None, None) => state = self.sleep(state),
            }
        }
    }

    pub fn wake(&self) {
        // The lock keeps this from falling between a waiter's poll and its sleep.
        let _state = lock(&self.state);
        self.changed.notify_all();
    }

    pub fn warn(&self, topic: Topic, text: String) {
        let is_due = lock(&self.state).warnings[topic as usize].admits(clock::now());
        if is_due {
            self.monitor.warn(text);
        }
    }

    /// The media file at `path` has been stored so long after it was complete.
    pub fn note_delay(&self, path: &str, delay: Duration) {
        if self.longest_delay.is_some_and(|longest| delay > longest) {
            let place = self.store.place(path);
            let text = format!(
                "uploads fall behind: {place} was stored {delay:.1?} after it was complete, so \
                 viewers may stall; check the link, or lower the bitrate"
            );
            self.warn(Topic::Behind, text);
        }
    }

    /// The stream can do without its state. One attempt is enough, since a newer state soon follows.
    async fn put_state(&self, file: &File, feed: Feed) {
        if self.stateless.load(Ordering::Relaxed) {
            return;
        }
        let Err(failure) = self.store.put(file, feed.clone(), None).await else {
            return self
                .monitor
                .count_stored(byte_count(&feed.pieces().unwrap_or_default()));
        };
        let is_final = failure.kind != FailureKind::Transient;
        self.stateless.store(is_final, Ordering::Relaxed);
        let outlook = match is_final {
            true => "the stream goes on, but cannot be resumed; resume=false sends no state",
            false => "the next one is tried",
        };
        let place = self.store.place(&file.path);
        let text = format!("cannot write {place}: {}; {outlook}", failure.cause);
        self.warn(Topic::State, text);
    }

    /// If the file cannot be stored, nothing after it is: no MPD may come to name it.
    pub async fn put(&self, file: &File, mut feed: Feed, modified: Option<WallTime>) {
        if file.kind == FileKind::State {
            return self.put_state(file, feed).await;
        }
        let attempt = || self.store.put(file, feed.clone(), modified);
        let began = Instant::now();
        match self.repeat("write", &file.path, attempt).await {
            Ok(()) => {
                debug!(
                    self.monitor.log,
                    "{} is stored after {:.3?}",
                    file.path,
                    began.elapsed()
                );
                if let Some(pieces) = feed.completed().await {
                    self.monitor.count_stored(byte_count(&pieces));
                }
            }
            Err(Failure { cause, .. }) => {
                let place = self.store.place(&file.path);
                let error = StoreError::Write { place, cause };
                if self.halt(error.clone()) {
                    self.monitor.notify(Notice::Failed(error));
                }
            }
        }
    }

    pub async fn get(&self, path: &str) -> Result<Option<Bytes>, StoreError> {
        let place = self.store.place(path);
        match self.repeat("read", path, || self.store.get(path)).await {
            Ok(body) => Ok(body),
            // Many ingest servers only take files, and S3 says 403 for a missing key.
            Err(failure) if failure.kind == FailureKind::Refused => {
                let text = format!("cannot read {place}: {}; taken as absent", failure.cause);
                self.warn(Topic::Read, text);
                Ok(None)
            }
            Err(Failure { cause, .. }) => Err(StoreError::Read { place, cause }),
        }
    }

    async fn repeat<T, F: Future<Output = Result<T, Failure>>>(
        &self,
        verb: &str,
        path: &str,
        attempt: impl Fn() -> F,
    ) -> Result<T, Failure> {
        let mut retries: u32 = 0;
        loop {
            let mut failure = match attempt().await {
                Err(failure) if failure.kind == FailureKind::Transient => failure,
                result => return result,
            };
            if self.retries == Some(retries) {
                failure.cause = format!("{} (after {retries} retries)", failure.cause);
                return Err(failure);
            }
            self.monitor.count(|stats| stats.retries += 1);
            let place = self.store.place(path);
            let text = format!("cannot {verb} {place}: {}; trying again", failure.cause);
            info!(self.monitor.log, "{text}");
            self.warn(Topic::Retry, text);
            tokio::time::sleep(failure.pause(retries, LONGEST_PAUSE)).await;
            retries = retries.saturating_add(1);
        }
    }

    fn resize_queue(&self, resize: impl FnOnce(u64) -> u64) {
        let mut state = lock(&self.state);
        state.queued_bytes = resize(state.queued_bytes);
        self.monitor
            .count(|stats| stats.queued_bytes = state.queued_bytes);
        self.changed.notify_all();
    }

    fn sleep<'a>(&self, state: MutexGuard<'a, State>) -> MutexGuard<'a, State> {
        self.changed
            .wait(state)
            .unwrap_or_else(PoisonError::into_inner)
    }
}
