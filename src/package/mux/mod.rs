//! From frames to the bytes of segments.

mod bandwidth;
mod captions;
mod carried;
mod keyring;
mod muxer;
mod parts;
mod pending;
mod representations;
mod sampler;
mod writer;

pub(super) use bandwidth::bitrate;
pub(super) use captions::caption_channels;
pub(super) use keyring::Keyring;
pub(super) use muxer::{Muxer, with_formats};
pub(super) use pending::PendingSegment;
pub(super) use sampler::{Part, Reach, Sampler, Slot, StandIn};
