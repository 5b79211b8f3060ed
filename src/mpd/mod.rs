//! The Media Presentation Description: model, reader, writer and segment addressing.

mod addressing;
mod inherit;
mod model;
mod presentation;
mod read;
pub mod scheme;
mod template;
#[cfg(test)]
mod tests;
mod timeline;
mod urls;
mod values;
mod write;

pub use addressing::{AddressError, Addressing, Availability, Resource, Segment, Subsegment};
pub use model::*;
pub use presentation::{Presentation, Span, TimedEvent};
pub use read::MAX_SIBLINGS;
pub use timeline::{SegmentTimeline, TimelineEntry};
pub use urls::{MAX_BASE_URLS, MAX_URL_BYTES, UrlQueryInfo, resolve};
pub use values::{ByteRange, FrameRate, TimeOffset};
