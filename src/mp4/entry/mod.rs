//! Sample entries, to and from a [`Format`](super::Format).

mod read;
mod write;

pub use read::Unplayable;
pub(super) use read::{read_bandwidth, read_entry};
pub(super) use write::write_entry;

/// From the start of an entry's body to its first child box.
const VISUAL_FIELDS: usize = 78;
const AUDIO_FIELDS: usize = 28;
const PLAIN_FIELDS: usize = 8;
