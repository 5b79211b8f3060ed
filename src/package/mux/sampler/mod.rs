//! Turns a track's queued frames into the samples of a segment, and fills the holes between them.

mod audio;
mod slot;
mod still;
mod text;
mod track;
mod video;

pub use slot::{Part, Reach, Slot};
pub use track::Sampler;
