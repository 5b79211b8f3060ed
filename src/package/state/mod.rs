//! What has been published, in presentation time. Each type here changes only through its methods.

mod hls;
mod markers;
mod period;
mod presentation;
mod representation;
mod segments;
mod version;

pub use super::keys::Signalling;
pub use hls::{HlsSequence, HlsState};
pub use markers::{Marker, MarkerKind};
pub use period::{Period, Template};
pub use presentation::{MpdEvent, PresentationState, token_for};
pub use representation::{Picture, Representation, Sound};
pub use segments::{Chunk, MAX_IN_PLAYLIST, Segment, SegmentList};
