//! From frames to the bytes of segments.

mod bandwidth;
mod captions;
mod muxer;
mod representations;
mod sampler;
mod writer;

pub(super) use muxer::Muxer;
pub(super) use sampler::{Part, Reach, Sampler, Slot, StandIn};
pub(super) use writer::PendingSegment;
