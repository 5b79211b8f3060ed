//! `ftyp` and `moov` with no samples: an init segment, or the description of a presentation.

mod read;
mod write;

pub use read::{Init, InitTrack, read_init};
pub(super) use read::{SampleDefaults, read_moov};
pub use write::{DescribedTrack, Description, write_description, write_init};

/// In `moov/udta`: the duration of every segment. `docs/codecs.md` defines it.
const SEGMENT_DURATION: &[u8; 4] = b"sgdu";
/// In `trak/udta`: the id of the track's Representation.
const REPRESENTATION_ID: &[u8; 4] = b"rpid";
/// The flag of a data reference that says that the media is in the same file.
const SELF_CONTAINED: u32 = 1;
