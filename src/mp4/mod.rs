//! Fragmented MP4, both ways: init segments, fragments, event boxes and the `moov` description.

mod boxes;
mod emsg;
mod entry;
mod fragment;
mod init;
pub mod limits;
mod outline;
mod prft;
mod protection;
pub mod scte35;
mod sevi;
mod sidx;
#[cfg(test)]
mod tests;
pub mod text;
mod track;

pub use boxes::is_mp4;
pub use emsg::{Emsg, EmsgTime, INBAND_MPD_SCHEME};
pub use entry::Unplayable;
pub use fragment::{
    Fragment, Item, SampleRun, SegmentReader, TrackRun, write_end, write_fragment, write_styp,
};
pub use init::{
    DescribedTrack, Description, Init, InitTrack, read_init, write_description, write_init,
};
pub use outline::{Outline, outline};
pub use prft::Prft;
pub use sevi::{SEVI_SCHEME, ServerEvent};
pub use sidx::{Sidx, SidxReference, read_sidx};
pub use track::Track;
