//! Sends a presentation to a remote store. This is the side that the streaming threads see: a
//! bounded queue. The `dispatch` task empties it.

mod client;
mod deleter;
mod dispatch;
mod documents;
mod failure;
mod http;
mod link;
mod remote;
#[cfg(feature = "s3")]
mod s3;

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use dispatch::Job;
use link::Link;
pub use remote::Remote;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};

use crate::package::Output;
use crate::transport::runtime;
use crate::transport::store::lock_file::{Claims, shared_name};
use crate::transport::store::{Monitor, StoreConfig, StoreError, byte_count};
use crate::transport::sync::lock;

/// What a job costs beside its body, so that a queue of deletions is bounded too.
const JOB_BYTES: u64 = 256;

pub struct Uploader {
    pub link: Arc<Link>,
    jobs: mpsc::UnboundedSender<Job>,
    /// The sizes of the chunked segments that are still open. They count towards the queue only
    /// once they are complete: waiting for one to leave would keep it from being completed.
    growing: Mutex<HashMap<String, u64>>,
    /// Twins claim nothing.
    claims: Option<Mutex<Claims>>,
    runtime: &'static Handle,
}

impl Uploader {
    pub fn start(
        store: Remote,
        mpd_name: &str,
        config: &StoreConfig,
        monitor: Arc<Monitor>,
    ) -> Result<Self, StoreError> {
        let runtime = runtime::handle().map_err(|error| StoreError::Write {
            place: store.place(mpd_name),
            cause: error.to_string(),
        })?;
        let claims = (!config.has_twin).then(Mutex::default);
        claim(&claims, &store, mpd_name)?;
        let link = Arc::new(Link::new(store, mpd_name, config, monitor));
        let (jobs, queue) = mpsc::unbounded_channel();
        let dispatch = dispatch::run(link.clone(), queue);
        runtime.spawn(link.stop.clone().run_until_cancelled_owned(dispatch));
        Ok(Self {
            link,
            jobs,
            growing: Mutex::default(),
            claims,
            runtime,
        })
    }

    pub fn enqueue(&self, outputs: &[Output]) -> Result<(), StoreError> {
        self.link.check()?;
        for path in outputs.iter().filter_map(shared_name) {
            claim(&self.claims, &self.link.store, path)?;
        }
        let mut growing = lock(&self.growing);
        for output in outputs {
            let bytes = match output {
                Output::Put { file, body, .. } => {
                    growing.remove(&file.path);
                    byte_count(body) + JOB_BYTES
                }
                Output::Append { file, body, last } => {
                    let size = growing.remove(&file.path).unwrap_or(JOB_BYTES) + byte_count(body);
                    if *last {
                        size
                    } else {
                        growing.insert(file.path.clone(), size);
                        0
                    }
                }
                Output::Delete(path) => growing.remove(path).unwrap_or(JOB_BYTES),
                Output::Withdraw(path) => match growing.remove(path) {
                    Some(size) => size,
                    None => continue,
                },
                Output::Expect(_)
                | Output::Adopt(_)
                | Output::Serve { .. }
                | Output::Defer { .. } => continue,
            };
            self.submit(Job::Output(output.clone(), self.link.charge(bytes)));
        }
        Ok(())
    }

    pub fn flush(&self) -> Result<(), StoreError> {
        let (done, flushed) = oneshot::channel();
        self.submit(Job::Flush(done));
        let link = self.link.clone();
        self.block_on(async move { flushed.await.map_err(|_| link.end()) })
    }

    pub fn read(&self, path: &str) -> Result<Option<Bytes>, StoreError> {
        let (link, path) = (self.link.clone(), path.to_owned());
        self.block_on(async move { link.get(&path).await })
    }

    pub fn close(&self) {
        self.link.halt(StoreError::Cancelled);
        (self.claims.iter()).for_each(|it| *lock(it) = Claims::default());
    }

    fn submit(&self, job: Job) {
        // The queue closes only when the link has halted, which the caller learns from the link.
        let _ = self.jobs.send(job);
    }

    /// tokio's own `block_on` panics in a thread that belongs to the application's runtime.
    fn block_on<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, StoreError>> + Send + 'static,
    ) -> Result<T, StoreError> {
        let (answer, mut answered) = oneshot::channel();
        let link = self.link.clone();
        let task = self.runtime.spawn(async move {
            let _ = answer.send(work.await);
            link.wake();
        });
        let result = self.link.wait_for(|| answered.try_recv().ok());
        task.abort();
        result?
    }
}

/// HTTP has no locks, but one in the temporary folder keeps out every sink on this machine.
fn claim(claims: &Option<Mutex<Claims>>, store: &Remote, path: &str) -> Result<(), StoreError> {
    let Some(claims) = claims else {
        return Ok(());
    };
    let lock_file = || {
        let mut hasher = DefaultHasher::new();
        store.identity(path).hash(&mut hasher);
        std::env::temp_dir().join(format!("livedash-{:016x}.lock", hasher.finish()))
    };
    match lock(claims).take(path, lock_file) {
        Ok(false) => Err(StoreError::Busy(store.place(path))),
        // A container may have nothing writable, and must still be able to stream.
        Ok(true) | Err(_) => Ok(()),
    }
}
