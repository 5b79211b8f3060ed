//! Takes jobs off the queue in order, and decides which of them may run side by side.
//!
//! Segments do, because a far server would otherwise not keep up. A file that names others, such
//! as the MPD, starts only when all before it is stored, and holds back all that comes after it.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::select_all;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use super::deleter::Deleter;
use super::link::{Charge, Link};
use crate::package::{File, Output};
use crate::time::WallTime;
use crate::transport::store::{Feed, FeedWriter};

/// Complete files that are sent at once. Each growing segment has a request of its own besides.
const MAX_PARALLEL: usize = 8;

pub enum Job {
    Output(Output, Charge),
    Flush(oneshot::Sender<()>),
}

struct Upload {
    path: String,
    task: JoinHandle<()>,
    /// Takes the file's share of the queue, and holds it for as long as the task runs.
    charges: mpsc::UnboundedSender<Charge>,
}

impl Drop for Upload {
    fn drop(&mut self) {
        self.task.abort();
    }
}

struct Dispatcher {
    link: Arc<Link>,
    /// The uploads of complete files.
    running: Vec<Upload>,
    growing: HashMap<String, (Upload, FeedWriter)>,
    deleter: Deleter,
}

pub async fn run(link: Arc<Link>, mut queue: mpsc::UnboundedReceiver<Job>) {
    let mut dispatcher = Dispatcher {
        running: Vec::new(),
        growing: HashMap::new(),
        deleter: Deleter::new(link.clone()),
        link,
    };
    while let Some(job) = queue.recv().await {
        match job {
            Job::Output(output, charge) => dispatcher.carry_out(output, charge).await,
            Job::Flush(done) => {
                dispatcher.wait_until_running(0).await;
                dispatcher.deleter.flush().await;
                // The caller may have been interrupted.
                let _ = done.send(());
            }
        }
    }
}

impl Dispatcher {
    async fn carry_out(&mut self, output: Output, charge: Charge) {
        match output {
            Output::Put {
                file,
                body,
                modified,
            } => {
                let alone = !file.kind.is_immutable();
                let others = if alone { 0 } else { MAX_PARALLEL - 1 };
                self.settle(&file.path).await;
                self.wait_until_running(others).await;
                let upload = self.start(file, Feed::whole(&body), modified);
                self.add_running(upload, charge);
                if alone {
                    self.wait_until_running(0).await;
                }
            }
            Output::Append { file, body, last } => {
                let (upload, writer) = match self.growing.remove(&file.path) {
                    Some(open) => open,
                    None => {
                        self.settle(&file.path).await;
                        self.wait_until_running(MAX_PARALLEL + self.growing.len())
                            .await;
                        let writer = FeedWriter::default();
                        (self.start(file, writer.feed(), None), writer)
                    }
                };
                writer.push(body, last);
                if last {
                    self.add_running(upload, charge);
                } else {
                    self.growing.insert(upload.path.clone(), (upload, writer));
                }
            }
            Output::Delete(path) => {
                self.settle(&path).await;
                self.deleter.delete(path);
            }
            Output::Expect(_) | Output::Adopt(_) => {}
        }
    }

    fn start(&self, file: File, feed: Feed, modified: Option<WallTime>) -> Upload {
        let (link, path) = (self.link.clone(), file.path.clone());
        let (charges, held) = mpsc::unbounded_channel();
        let task = tokio::spawn(async move {
            let _held = held;
            link.put(&file, feed, modified).await;
        });
        Upload {
            path,
            task,
            charges,
        }
    }

    fn add_running(&mut self, upload: Upload, charge: Charge) {
        // If the task is over already, the charge is given back here.
        let _ = upload.charges.send(charge);
        self.running.push(upload);
    }

    /// Lets no earlier request for this path overtake the one that comes now.
    async fn settle(&mut self, path: &str) {
        if let Some((mut upload, _writer)) = self.growing.remove(path) {
            // The task goes before its feed does, or it would report a failure.
            upload.task.abort();
            let _ = (&mut upload.task).await;
        }
        if self.running.iter().any(|upload| upload.path == path) {
            self.wait_until_running(0).await;
        }
        self.deleter.withdraw(path).await;
    }

    /// Never returns once an upload has failed for good: this task is about to be dropped then.
    async fn wait_until_running(&mut self, at_most: usize) {
        self.running.retain(|upload| !upload.task.is_finished());
        while self.running.len() > at_most {
            let tasks = self.running.iter_mut().map(|upload| &mut upload.task);
            let (_, index, _) = select_all(tasks).await;
            self.running.swap_remove(index);
        }
        if self.link.stop.is_cancelled() {
            std::future::pending::<()>().await;
        }
    }
}
