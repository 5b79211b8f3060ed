//! Server events and the application's timed events, from insertion to the boxes in a segment.

mod inband;
mod queue;
mod splices;
mod timed;

pub(super) use inband::{End, EventBox, InbandEvents, check_add_info};
pub(super) use queue::{EventQueue, Horizon};
pub(super) use splices::{SpliceEvent, WaitingSplices};
pub(super) use timed::validate_scheme;
pub use timed::{Standing, TimedEvent};
