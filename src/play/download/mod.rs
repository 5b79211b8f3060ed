//! Requests, from the order of a stream to their outcome.

mod meter;
mod network;
mod set;
mod transfer;

pub use network::{Network, OpenRequest};
pub use set::Downloads;
