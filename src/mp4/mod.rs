//! Fragmented MP4, both ways: init segments, fragments, event boxes and the `moov` description.

mod boxes;
pub mod codec;
mod emsg;
mod entry;
mod error;
mod format;
mod fragment;
mod init;
pub mod limits;
mod orientation;
mod outline;
mod prft;
pub mod scte35;
mod sevi;
mod sidx;
#[cfg(test)]
mod tests;
pub mod text;
mod track;

pub use boxes::{FourCc, is_mp4};
pub use codec::Codec;
pub use emsg::{Emsg, EmsgTime};
pub use entry::Unplayable;
pub use error::{Error, Result};
pub use format::{
    AudioFormat, ChannelLayout, Colour, ContentLight, Format, MasteringDisplay, MediaKind,
    TextMarkup, VideoFormat,
};
pub use fragment::{Fragment, Item, Run, SegmentReader, TrackRun, write_fragment, write_styp};
pub use init::{
    DescribedTrack, Description, Init, InitTrack, read_init, write_description, write_init,
};
pub use orientation::Orientation;
pub use outline::{Outline, outline};
pub use prft::Prft;
pub use sevi::{SEVI_SCHEME, ServerEvent};
pub use sidx::{Sidx, SidxReference, read_sidx};
pub use track::{Sample, Track};
