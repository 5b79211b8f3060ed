//! The input stage: makes clean tracks on one timeline of whatever a source delivers.
//!
//! A frame passes [`pictures`], [`timestamps`], [`discontinuity`], [`stragglers`] and [`admission`], and then waits
//! in its [`TrackQueue`]. Queued frames never go back in time, and every queued picture can be
//! decoded. Holes remain, and are filled when a segment is cut.

mod admission;
mod discontinuity;
mod entry_points;
mod faults;
mod frame;
mod frames;
mod parameter_sets;
mod pictures;
mod queue;
mod stragglers;
mod timestamps;
mod tracks;
mod watchdog;

pub(super) use admission::OUTAGE;
pub(super) use faults::{Fault, Faults};
pub use frame::Frame;
pub(super) use frames::{Frames, Key, ROUNDING};
pub use queue::TrackId;
pub(super) use queue::{Flow, LATEST_TIME, TrackQueue};
pub(super) use tracks::{mend, push};
pub(super) use watchdog::Watchdog;
