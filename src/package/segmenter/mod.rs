//! Where segments and chunks end.

mod boundary;
mod duration;
pub(super) mod epoch;
mod gops;
mod grid;
mod squeeze;

pub(super) use boundary::{Boundary, Ending, PeriodTrack, Rules, TrackEnd, Wait, next_chunk, plan};
pub(super) use duration::{Remedy, Segmenter};
pub(super) use grid::{SAME, SegmentGrid, whole_segments};
