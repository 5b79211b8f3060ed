use std::time::SystemTime;

use super::{bytes, wall_time};

/// What a `sevi` box has told the source. Times are by the server's clock.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerEvent {
    /// [`Self::MPD_UPDATE`], [`Self::PRESENTATION_END`] or a reserved value.
    pub id: u8,
    /// When the event will next occur.
    pub next: Option<SystemTime>,
    /// When it last occurred.
    pub prev: Option<SystemTime>,
    /// Whatever the sender has added.
    pub add_info: Option<Vec<u8>>,
}

impl ServerEvent {
    /// The name of the structure, and of the source's signal.
    pub const NAME: &str = "livedash-server-event";
    /// The MPD has changed, or will.
    pub const MPD_UPDATE: u8 = crate::mp4::ServerEvent::MPD_UPDATE;
    /// The presentation ends.
    pub const PRESENTATION_END: u8 = crate::mp4::ServerEvent::PRESENTATION_END;

    /// Reads the structure of a message or a signal. `None` for any other.
    pub fn from_structure(fields: &gst::StructureRef) -> Option<Self> {
        fields.has_name(Self::NAME).then_some(())?;
        Some(Self {
            id: fields.get::<u32>("event-id").ok()?.try_into().ok()?,
            next: wall_time(fields, "next-event-time"),
            prev: wall_time(fields, "prev-event-time"),
            add_info: bytes(fields, "add-info"),
        })
    }
}
