//! The Media Presentation Description: model, reader, writer and segment addressing.

mod addressing;
mod error;
mod inherit;
mod interval;
mod model;
mod patch;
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

pub use addressing::{Addressing, Availability, Resource, Segment, Subsegment};
pub use error::{AddressError, MAX_URL_BYTES};
pub use interval::Interval;
pub use model::{
    AdaptationSet, BaseUrl, Common, ContentComponent, Descriptor, Event, EventStream, Label,
    Latency, Mpd, PatchLocation, Period, PlaybackRate, ProducerReferenceTime, ProgramInformation,
    Representation, SegmentInfo, SegmentKind, ServiceDescription, UrlRange,
};
pub use patch::apply_patch;
pub use presentation::{Presentation, TimedEvent};
pub use read::MAX_SIBLINGS;
pub use timeline::{SegmentTimeline, TimelineEntry};
pub use urls::{MAX_BASE_URLS, path_as_url, resolve};
pub use values::{ByteRange, FrameRate, TimeOffset};
pub use write::content_protection_xml;
