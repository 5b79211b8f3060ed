//! Sends a session as a task of the shared runtime, so that a channel costs no thread.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::AbortHandle;

use super::encoder::{CAROUSEL_PAUSE, Encoder};
use super::{Error, Sending, SentCounters, socket};
use crate::package::broadcast::Transmission;
use crate::time::{Nanos, Throttle, WallTime};
use crate::transport::sync::lock;
use crate::transport::{clock, runtime};

#[derive(Default)]
struct Status {
    counters: SentCounters,
    /// Transmissions that the task has not yet taken.
    waiting: usize,
    busy: bool,
    last_change: Option<Instant>,
    warning: Option<String>,
}

/// Dropping it stops the session.
pub struct Sender {
    queue: mpsc::UnboundedSender<Transmission>,
    status: Arc<Mutex<Status>>,
    source: IpAddr,
    task: AbortHandle,
}

impl Sender {
    pub fn open(
        to: SocketAddr,
        ttl: u8,
        interface: Option<&str>,
        sending: Sending,
    ) -> Result<Self, Error> {
        let (socket, source) = socket::for_sending(to, ttl, interface)?;
        let runtime = runtime::handle()?;
        let _inside = runtime.enter();
        // The task takes from the queue before each packet, and the encoder bounds what it keeps.
        let (queue, transmissions) = mpsc::unbounded_channel();
        let status = Arc::<Mutex<Status>>::default();
        let task = Task {
            socket: UdpSocket::from_std(socket).map_err(socket::cannot("send to", to))?,
            to,
            encoder: Encoder::new(sending)?,
            status: status.clone(),
            epoch: Instant::now(),
            wall: WallTime::UNIX_EPOCH,
            warnings: Throttle::default(),
        };
        let task = runtime.spawn(task.run(transmissions)).abort_handle();
        Ok(Self {
            queue,
            status,
            source,
            task,
        })
    }

    pub fn stop(&self) {
        self.task.abort();
    }

    /// The address that the packets come from.
    pub fn source(&self) -> IpAddr {
        self.source
    }

    pub fn send(&self, transmission: Transmission) {
        let mut status = lock(&self.status);
        status.waiting += usize::from(self.queue.send(transmission).is_ok());
        status.last_change = Some(Instant::now());
    }

    /// Whether all segments are out, and the carousel has gone round twice since it last changed.
    pub fn is_drained(&self) -> bool {
        let status = lock(&self.status);
        let settled = status
            .last_change
            .is_none_or(|it| it.elapsed() > CAROUSEL_PAUSE * 5 / 4);
        (status.waiting == 0 && !status.busy && settled) || self.task.is_finished()
    }

    pub fn counters(&self) -> SentCounters {
        lock(&self.status).counters
    }

    pub fn take_warning(&self) -> Option<String> {
        lock(&self.status).warning.take()
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        self.stop();
    }
}

struct Task {
    socket: UdpSocket,
    to: SocketAddr,
    encoder: Encoder,
    status: Arc<Mutex<Status>>,
    epoch: Instant,
    wall: WallTime,
    warnings: Throttle<Nanos>,
}

impl Task {
    async fn run(mut self, mut queue: mpsc::UnboundedReceiver<Transmission>) {
        loop {
            while let Ok(transmission) = queue.try_recv() {
                self.take(transmission);
            }
            // The crate times its repetitions by this clock, and would fall silent if it went back.
            let now = self.now();
            self.wall = self.wall.max(clock::now() - now);
            match self.encoder.poll(now, self.wall + now) {
                Ok(packet) => {
                    if let Err(cause) = self.socket.send_to(&packet, self.to).await {
                        self.encoder.counters.send_errors += 1;
                        self.warn(format!("cannot send to {}: {cause}", self.to));
                    }
                }
                Err(next) => {
                    self.publish(0);
                    match tokio::time::timeout((next - now).to_std(), queue.recv()).await {
                        Ok(Some(transmission)) => self.take(transmission),
                        Ok(None) => return,
                        Err(_) => {}
                    }
                }
            }
        }
    }

    fn now(&self) -> Nanos {
        self.epoch.elapsed().into()
    }

    fn take(&mut self, transmission: Transmission) {
        let dropped = self.encoder.counters.dropped_segments;
        if let Err(error) = self.encoder.handle(self.now(), transmission) {
            self.warn(error.to_string());
        }
        if self.encoder.counters.dropped_segments > dropped {
            self.warn(
                "segments are left out of the broadcast: broadcast-bitrate is too low".to_owned(),
            );
        }
        self.publish(1);
    }

    fn publish(&self, taken: usize) {
        let mut status = lock(&self.status);
        status.counters = self.encoder.counters;
        status.busy = !self.encoder.is_idle();
        status.waiting = status.waiting.saturating_sub(taken);
    }

    fn warn(&mut self, text: String) {
        if self.warnings.admits(self.now()) {
            lock(&self.status).warning = Some(text);
        }
    }
}
