//! Deletes expired files in the background. A failure here never holds up the stream.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, watch};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::failure::FailureKind;
use super::link::{Link, Topic};

/// Beyond this, the oldest file that cannot be deleted is left where it is.
const MAX_UNDELETED: usize = 10_000;
const MAX_PARALLEL: usize = 4;
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

pub struct Deleter {
    link: Arc<Link>,
    pending: VecDeque<Deletion>,
    turns: Arc<Semaphore>,
    /// Each deletion holds a receiver until its first attempt is over.
    untried: watch::Sender<()>,
}

struct Deletion {
    path: String,
    /// Stops further attempts, but not one that is under way.
    withdrawn: CancellationToken,
    task: JoinHandle<()>,
}

impl Drop for Deletion {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Deleter {
    pub fn new(link: Arc<Link>) -> Self {
        Self {
            link,
            pending: VecDeque::new(),
            turns: Arc::new(Semaphore::new(MAX_PARALLEL)),
            untried: watch::Sender::default(),
        }
    }

    pub fn delete(&mut self, path: String) {
        self.pending.retain(|deletion| !deletion.task.is_finished());
        if self.pending.len() == MAX_UNDELETED {
            self.pending.pop_front();
        }
        let withdrawn = CancellationToken::new();
        let task = tokio::spawn(attempt(
            self.link.clone(),
            path.clone(),
            self.turns.clone(),
            self.untried.subscribe(),
            withdrawn.clone(),
        ));
        self.pending.push_back(Deletion {
            path,
            withdrawn,
            task,
        });
    }

    /// Returns when no request to delete `path` is under way or still to come.
    pub async fn withdraw(&mut self, path: &str) {
        let index = self
            .pending
            .iter()
            .position(|deletion| deletion.path == path);
        if let Some(mut deletion) = index.and_then(|index| self.pending.remove(index)) {
            deletion.withdrawn.cancel();
            let _ = (&mut deletion.task).await;
        }
    }

    /// Gives every deletion one attempt, unless the server is too slow for that.
    pub async fn flush(&self) {
        let _ = tokio::time::timeout(self.link.timeout, self.untried.closed()).await;
    }
}

async fn attempt(
    link: Arc<Link>,
    path: String,
    turns: Arc<Semaphore>,
    untried: watch::Receiver<()>,
    withdrawn: CancellationToken,
) {
    let mut untried = Some(untried);
    for attempt in 0..u32::MAX {
        let Some(turn) = withdrawn.run_until_cancelled(turns.acquire()).await else {
            return;
        };
        let Err(failure) = link.store.delete(&path).await else {
            return link.monitor.count(|stats| stats.files_deleted += 1);
        };
        link.monitor.count(|stats| stats.failed_deletes += 1);
        let again = failure.kind == FailureKind::Transient;
        let outlook = if again {
            "trying again"
        } else {
            "expired files stay there"
        };
        let place = link.store.place(&path);
        let text = format!("cannot delete {place}: {}; {outlook}", failure.cause);
        link.warn(Topic::Delete, text);
        drop((turn, untried.take()));
        if !again {
            return;
        }
        let pause = tokio::time::sleep(failure.pause(attempt, LONGEST_PAUSE));
        withdrawn.run_until_cancelled(pause).await;
    }
}
