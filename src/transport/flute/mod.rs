//! FLUTE over UDP. Without the `broadcast` feature, opening a session fails.

mod inbox;
#[cfg(not(feature = "broadcast"))]
#[path = "absent.rs"]
mod session;
#[cfg(feature = "broadcast")]
mod session;

use std::net::{SocketAddr, ToSocketAddrs};

pub use inbox::Inbox;
pub use session::{Receiver, Sender};

use crate::package::broadcast::Fec;
use crate::time::Nanos;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "broadcast-address {0:?} is not a HOST:PORT such as 233.252.0.1:5000 or [ff15::1]:5000"
    )]
    Address(String),
    #[error("cannot {action} {address}: {cause}")]
    Socket {
        action: &'static str,
        address: SocketAddr,
        cause: std::io::Error,
    },
    #[error("there is no network interface {0:?} with an address of the destination's family")]
    Interface(String),
    #[error("cannot broadcast {location}: {cause}")]
    Object { location: String, cause: String },
    #[error("cannot set up FEC: {0}")]
    Fec(String),
    #[error(transparent)]
    Runtime(#[from] super::runtime::RuntimeError),
    #[error("this build of the plugin lacks the broadcast feature")]
    Unsupported,
}

#[derive(Clone, Copy, Debug)]
pub struct Sending {
    pub tsi: u16,
    pub fec: Fec,
    /// Repair data as a share of the source data.
    pub fec_percent: u32,
    /// Bits of UDP payload a second. `None` sends each segment within half its duration.
    pub bitrate: Option<u64>,
    pub segment_duration: Nanos,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SentCounters {
    pub packets: u64,
    pub bytes: u64,
    pub segments: u64,
    /// Because the bitrate is too low.
    pub dropped_segments: u64,
    pub send_errors: u64,
}

/// Reads a `broadcast-address`. Of a name's addresses, IPv4 comes first.
pub fn destination(text: &str) -> Result<SocketAddr, Error> {
    let address = text.trim().trim_start_matches("udp://");
    let found = address.to_socket_addrs().into_iter().flatten();
    let usable = found
        .filter(|it| it.port() != 0)
        .min_by_key(SocketAddr::is_ipv6);
    usable.ok_or_else(|| Error::Address(text.to_owned()))
}
