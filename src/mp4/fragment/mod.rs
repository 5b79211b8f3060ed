//! Media segments: `styp`, and pairs of `moof` and `mdat`.

mod moof;
mod pieces;
mod reader;
mod senc;
mod write;

use bytes::Bytes;
pub use reader::{Item, SegmentReader};
pub use write::{TrackRun, write_end, write_fragment, write_styp};

use crate::media::{Sample, SystemData};

/// A `moof` with its media.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fragment {
    pub sequence: u32,
    pub runs: Vec<SampleRun>,
    /// Its `pssh` boxes.
    pub systems: Vec<SystemData>,
    /// With [`SegmentReader::keep_boxes`]: the fragment and the boxes before it, fit to be
    /// appended to a recording. Server events in either form and indexes are left out.
    pub boxes: Vec<Bytes>,
}

/// The samples of one `traf`. With none, it declares a gap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SampleRun {
    /// As in the init segment.
    pub track_id: u32,
    /// Which of the track's sample entries applies, from 1.
    pub entry: u32,
    pub decode_time: i64,
    /// Without a `tfdt`, times run on from the previous fragment, or from zero in the first.
    pub has_decode_time: bool,
    pub duration: u64,
    pub samples: Vec<Sample>,
}

/// The flags of `tfhd`.
mod tfhd {
    pub const BASE_OFFSET: u32 = 0x1;
    pub const ENTRY: u32 = 0x2;
    pub const DURATION: u32 = 0x8;
    pub const SIZE: u32 = 0x10;
    pub const FLAGS: u32 = 0x20;
    pub const DURATION_IS_EMPTY: u32 = 0x1_0000;
    pub const BASE_IS_MOOF: u32 = 0x2_0000;
}

/// The flags of `trun`.
mod trun {
    pub const DATA_OFFSET: u32 = 0x1;
    pub const FIRST_FLAGS: u32 = 0x4;
    pub const DURATIONS: u32 = 0x100;
    pub const SIZES: u32 = 0x200;
    pub const FLAGS: u32 = 0x400;
    pub const COMPOSITION_OFFSETS: u32 = 0x800;
}

/// The flags of a sample.
mod sample_flags {
    pub const NOT_SYNC: u32 = 0x1_0000;
    pub const DEPENDENT: u32 = 0x100_0000;
    pub const INDEPENDENT: u32 = 0x200_0000;
}

impl SampleRun {
    /// The presentation time of the sample that is shown first, before any edit list.
    pub fn earliest_time(&self) -> i64 {
        let shown = |it: &Sample| it.decode_time.saturating_add(it.composition_offset.into());
        self.samples
            .iter()
            .map(shown)
            .min()
            .unwrap_or(self.decode_time)
    }
}
