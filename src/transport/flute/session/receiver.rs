//! Receives a session on a thread of its own: the crate's receiver cannot move between threads,
//! and a packet that is not read in time is gone.

use std::net::{IpAddr, Shutdown, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::decoder::Decoder;
use super::{Error, Inbox, socket};
use crate::announce::Session;
use crate::time::Nanos;
use crate::transport::sync::lock;

const READ_TIMEOUT: Duration = Duration::from_millis(250);
const MAX_DATAGRAM_BYTES: usize = 1 << 16;

/// Dropping it leaves the group, frees the port and ends the thread.
pub struct Receiver {
    socket: Arc<UdpSocket>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Receiver {
    pub fn open(session: &Session, interface: Option<&str>, inbox: Inbox) -> Result<Self, Error> {
        let address = session.destination;
        let failed = socket::cannot("receive on", address);
        let socket = Arc::new(socket::for_receiving(address, session.source, interface)?);
        socket
            .set_read_timeout(Some(READ_TIMEOUT))
            .map_err(&failed)?;
        let stop = Arc::<AtomicBool>::default();
        let listener = Listener {
            socket: socket.clone(),
            stop: stop.clone(),
            // Unicast may come through NAT or a relay, which changes its source.
            source: session.source.filter(|_| address.ip().is_multicast()),
            inbox,
        };
        let (tsi, base) = (session.tsi, listener.inbox.base.clone());
        let thread = thread::Builder::new().name("livedash-flute".into());
        let thread = thread
            .spawn(move || listener.run(Decoder::new(tsi, base)))
            .map_err(&failed)?;
        Ok(Self {
            socket,
            stop,
            thread: Some(thread),
        })
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        // Linux reports "not connected" but wakes the reader. Elsewhere the timeout does.
        socket2::SockRef::from(&*self.socket)
            .shutdown(Shutdown::Read)
            .ok();
        if let Some(thread) = self.thread.take() {
            thread.join().ok();
        }
    }
}

struct Listener {
    socket: Arc<UdpSocket>,
    stop: Arc<AtomicBool>,
    source: Option<IpAddr>,
    inbox: Inbox,
}

impl Listener {
    fn run(self, mut decoder: Decoder) {
        let mut buffer = vec![0; MAX_DATAGRAM_BYTES];
        let mut tidied = Nanos::ZERO;
        loop {
            let received = self.socket.recv_from(&mut buffer);
            if self.stop.load(Ordering::Relaxed) {
                return;
            }
            let now = self.inbox.now();
            let mut changed = match received {
                Ok((length, from)) if self.is_sender(from) => {
                    decoder.push(now, &buffer[..length], &self.inbox.air)
                }
                Ok(_) => {
                    lock(&self.inbox.air).counters.stray_packets += 1;
                    false
                }
                // Usually the timeout. A lasting fault must not make this a busy loop.
                Err(_) => {
                    thread::sleep(Duration::from_millis(1));
                    false
                }
            };
            if now - tidied > Nanos::SECOND {
                tidied = now;
                changed |= decoder.tidy(now, &self.inbox.air);
            }
            if changed {
                self.inbox.notify();
            }
        }
    }

    fn is_sender(&self, from: SocketAddr) -> bool {
        self.source.is_none_or(|source| source == from.ip())
    }
}
