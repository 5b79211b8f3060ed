//! The Media Presentation Description: model, reader, writer and segment addressing.

mod model;
pub mod scheme;
mod timeline;
mod values;

pub use model::*;
pub use timeline::{SegmentTimeline, TimelineEntry};
pub use values::{ByteRange, FrameRate, TimeOffset};
