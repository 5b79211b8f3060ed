//! Takes jobs off the queue in order, and decides which of them may run side by side.
//!
//! Segments do, and wait for nothing else, because a far server would otherwise not keep up. A file
//! that names others, such as the MPD, starts only when all before it is stored.

use std::collections::HashMap;
use std::future::pending;
use std::sync::Arc;

use futures_util::future::{join_all, select_all};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use super::deleter::Deleter;
use super::documents::{Document, Documents};
use super::link::{Charge, Link};
use crate::package::{File, FileKind, Output};
use crate::transport::store::{Feed, FeedWriter};

/// Complete files that are sent at once. Each growing segment has a request of its own besides.
const MAX_PARALLEL: usize = 8;

pub enum Job {
    Output(Output, Charge),
    Flush(oneshot::Sender<()>),
}

struct Task(JoinHandle<()>);

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// The upload of a complete media file, or of some documents in a row.
struct Upload {
    /// The first of its jobs.
    serial: u64,
    task: Task,
    media: Option<(String, Charge)>,
}

struct Dispatcher {
    link: Arc<Link>,
    /// That of the job in hand.
    serial: u64,
    running: Vec<Upload>,
    growing: HashMap<String, (Task, FeedWriter)>,
    documents: Documents,
    deleter: Deleter,
}

pub async fn run(link: Arc<Link>, mut queue: mpsc::UnboundedReceiver<Job>) {
    let mut dispatcher = Dispatcher {
        serial: 0,
        running: Vec::new(),
        growing: HashMap::new(),
        documents: Documents::default(),
        deleter: Deleter::new(link.clone()),
        link,
    };
    loop {
        let job = tokio::select! {
            job = queue.recv() => job,
            () = dispatcher.finish_one() => continue,
        };
        match job {
            Some(Job::Output(output, charge)) => dispatcher.carry_out(output, charge).await,
            Some(Job::Flush(done)) => {
                while !dispatcher.running.is_empty() || !dispatcher.documents.is_empty() {
                    dispatcher.finish_one().await;
                }
                dispatcher.deleter.flush().await;
                // The caller may have been interrupted.
                let _ = done.send(());
            }
            None => return,
        }
    }
}

impl Dispatcher {
    async fn carry_out(&mut self, output: Output, charge: Charge) {
        self.serial += 1;
        match output {
            Output::Put { file, body, .. } if file.kind.is_immutable() => {
                self.settle(&file.path).await;
                self.wait_until_sending(MAX_PARALLEL - 1).await;
                let task = self.start(file.clone(), Feed::whole(&body));
                self.add_running(task, file, charge);
            }
            Output::Append { file, body, last } => {
                let (task, writer) = match self.growing.remove(&file.path) {
                    Some(open) => open,
                    None => {
                        self.settle(&file.path).await;
                        self.wait_until_sending(MAX_PARALLEL + self.growing.len())
                            .await;
                        let writer = FeedWriter::default();
                        (self.start(file.clone(), writer.feed()), writer)
                    }
                };
                writer.push(body, last);
                if last {
                    self.add_running(task, file, charge);
                } else {
                    self.growing.insert(file.path, (task, writer));
                }
            }
            Output::Withdraw(path) => self.settle(&path).await,
            output => {
                self.settle(output.path()).await;
                let serial = self.serial;
                self.documents.push(Document {
                    serial,
                    output,
                    _charge: charge,
                });
                self.start_documents();
            }
        }
    }

    fn start(&self, file: File, feed: Feed) -> Task {
        let link = self.link.clone();
        Task(tokio::spawn(
            async move { link.put(&file, feed, None).await },
        ))
    }

    fn add_running(&mut self, task: Task, file: File, charge: Charge) {
        let (serial, media) = (self.serial, Some((file.path, charge)));
        self.running.push(Upload {
            serial,
            task,
            media,
        });
    }

    fn media(&self) -> impl Iterator<Item = &str> {
        self.running
            .iter()
            .filter_map(|it| Some(it.media.as_ref()?.0.as_str()))
    }

    /// Starts the documents and deletions that have nothing left to wait for.
    fn start_documents(&mut self) {
        // After an upload has failed for good, no MPD may come to name its file.
        if self.link.stop.is_cancelled() {
            return;
        }
        let unfinished = self
            .running
            .iter()
            .map(|it| it.serial)
            .min()
            .unwrap_or(u64::MAX);
        for path in self.documents.take_deletions(unfinished) {
            self.deleter.delete(path);
        }
        if self.running.iter().any(|it| it.media.is_none()) {
            return;
        }
        let (files, link) = (self.documents.take_files(unfinished), self.link.clone());
        if let Some(serial) = files.iter().map(|it| it.serial).min() {
            let media = None;
            let task = Task(tokio::spawn(write_in_turn(link, files)));
            self.running.push(Upload {
                serial,
                task,
                media,
            });
        }
    }

    /// Lets no earlier request for this path overtake the one that comes now.
    async fn settle(&mut self, path: &str) {
        if let Some((mut task, _writer)) = self.growing.remove(path) {
            // The task goes before its feed does, or it would report a failure.
            task.0.abort();
            let _ = (&mut task.0).await;
        }
        while self.media().any(|running| running == path) {
            self.finish_one().await;
        }
        self.documents.keep(path);
        self.deleter.withdraw(path).await;
    }

    async fn wait_until_sending(&mut self, at_most: usize) {
        while self.media().count() > at_most {
            self.finish_one().await;
        }
    }

    /// Waits for an upload to end. Never returns once one has failed for good: this task is about
    /// to be dropped then.
    async fn finish_one(&mut self) {
        if self.running.is_empty() {
            return pending().await;
        }
        let (_, index, _) = select_all(self.running.iter_mut().map(|it| &mut it.task.0)).await;
        let upload = self.running.swap_remove(index);
        if self.link.stop.is_cancelled() {
            return pending().await;
        }
        if let Some((path, charge)) = &upload.media {
            self.link.note_delay(path, charge.since.elapsed());
        }
        self.start_documents();
    }
}

/// Media playlists do not name one another, and a ladder has many, so those go side by side.
async fn write_in_turn(link: Arc<Link>, documents: Vec<Document>) {
    let is_playlist = |it: &Document| it.kind() == Some(FileKind::Playlist);
    let turns = documents.chunk_by(|one, other| is_playlist(one) && is_playlist(other));
    for turn in Vec::from_iter(turns.flat_map(|it| it.chunks(MAX_PARALLEL))) {
        join_all(Vec::from_iter(
            turn.iter().map(|it| write(&link, &it.output)),
        ))
        .await;
    }
}

async fn write(link: &Link, output: &Output) {
    if let Output::Put {
        file,
        body,
        modified,
    } = output
        && !link.stop.is_cancelled()
    {
        link.put(file, Feed::whole(body), *modified).await;
    }
}
