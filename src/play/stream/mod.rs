//! One selected stream: from the choice of its next segment to the items on its pad.

pub mod abr;
mod adaptation;
mod alignment;
mod bounds;
mod frames;
mod ladder;
mod order;
mod output;
mod parameter_sets;
mod planner;
mod position;
mod protection;
mod recorder;
mod recovery;
mod schedule;
mod segment;
mod state;

pub use frames::{Share, TrackPart};
pub use ladder::Representation;
pub use order::{Fault, Order, Step, Surroundings};
pub use planner::Planner;
pub use segment::MediaSegment;
pub use state::{Stream, StreamState};
