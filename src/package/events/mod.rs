//! Server events and the application's timed events, from insertion to the boxes in a segment.

mod commands;
mod inband;
mod queue;
mod splices;
mod timed;

pub use commands::Command;
pub(super) use commands::{Commands, InputPosition};
pub(super) use inband::{End, EventBox, InbandEvents};
pub(super) use queue::Horizon;
pub(super) use splices::WaitingSplices;
pub(super) use timed::validate_scheme;
pub use timed::{Standing, TimedEvent};
