//! The input stage: makes clean tracks on one timeline of whatever a source delivers.
//!
//! A frame passes [`pictures`], [`timestamps`], [`discontinuity`], [`stragglers`] and [`admission`], and then waits
//! in its [`TrackQueue`]. Queued frames never go back in time, and every queued picture can be
//! decoded. Holes remain, and are filled when a segment is cut.
//!
//! Under epoch lock, [`absolute`] and [`epoch_grid`] take the place of the three stages in the
//! middle, and the queues are in Unix time.

mod absolute;
mod admission;
mod discontinuity;
mod entry_points;
mod epoch_grid;
mod faults;
mod frame;
mod frames;
mod keyframes;
mod pace;
mod parameter_sets;
mod pictures;
mod queue;
mod repair;
mod stage;
mod stragglers;
mod sync;
mod timestamps;
mod track;
mod watchdog;

pub(super) use admission::OUTAGE;
pub(super) use faults::{Fault, Faults};
pub use frame::Frame;
pub(super) use frames::{Frames, Key, ROUNDING};
pub use keyframes::KeyRequest;
pub(super) use keyframes::{KeyframeGrid, in_micros};
pub use pace::Pacer;
pub(super) use queue::TrackQueue;
pub(super) use stage::InputStage;
pub(super) use track::{Flow, InputTrack, LATEST_TIME};
pub use track::{TrackEvent, TrackId};
