//! Turns a track's queued frames into the samples of a segment, and fills the holes between them.

mod audio;
mod slot;
mod stand_in;
mod still;
mod text;
mod track;
mod video;

pub use slot::{Part, Reach, Slot};
pub use stand_in::StandIn;
pub use track::Sampler;
