//! The two ends of a session. `encoder` and `decoder` take the time as an argument and touch no
//! socket.

mod decoder;
mod encoder;
mod fec;
mod objects;
mod receiver;
mod sender;
mod socket;
mod tables;
#[cfg(test)]
mod tests;

pub use receiver::Receiver;
pub use sender::Sender;

use super::{Error, Inbox, Sending, SentCounters};
use crate::time::Nanos;

/// The largest object that is sent or received.
const MAX_OBJECT_BYTES: usize = 32 << 20;
/// For a table or an open object that gets no packet, and a file that no table names any more.
const FORGET_AFTER: Nanos = Nanos::from_secs(5);

/// The crate asks for one only to label its logs.
fn label() -> flute::core::UDPEndpoint {
    flute::core::UDPEndpoint::new(None, "livedash".to_owned(), 0)
}
