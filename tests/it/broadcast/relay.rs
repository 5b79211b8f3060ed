//! Forwards UDP on loopback, and loses what it is told to.

use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64};
use std::time::Duration;

use crate::support::free_port;

#[derive(Default)]
struct Shared {
    loss: AtomicU8,
    dropped: AtomicU64,
}

pub struct Relay {
    /// Where to send.
    pub entry: String,
    /// Where to receive.
    pub exit: String,
    shared: Arc<Shared>,
}

impl Relay {
    pub fn start() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket
            .set_read_timeout(Some(Duration::from_millis(200)))
            .unwrap();
        let relay = Self {
            entry: socket.local_addr().unwrap().to_string(),
            exit: format!("127.0.0.1:{}", free_port()),
            shared: Arc::default(),
        };
        let (exit, shared) = (relay.exit.clone(), Arc::downgrade(&relay.shared));
        std::thread::spawn(move || {
            let (mut buffer, mut random) = ([0; 2048], fastrand::Rng::with_seed(1));
            while let Some(shared) = shared.upgrade() {
                match socket.recv(&mut buffer) {
                    Ok(_) if random.u8(..100) < shared.loss.load(Relaxed) => {
                        shared.dropped.fetch_add(1, Relaxed);
                    }
                    Ok(length) => drop(socket.send_to(&buffer[..length], &exit)),
                    Err(_) => {}
                }
            }
        });
        relay
    }

    pub fn set_loss(&self, percent: u8) {
        self.shared.loss.store(percent, Relaxed);
    }

    pub fn dropped(&self) -> u64 {
        self.shared.dropped.load(Relaxed)
    }
}
