//! Places the input's frames in Periods and on the wall clock.

mod cutter;
mod drift;
mod epoch;
mod policy;
mod recovery;
mod sampling;
mod schedule;
mod sequencer;
mod splices;
mod tracks;
mod vacancy;

pub(super) use sequencer::Sequencer;
pub(super) use tracks::PeriodTracks;
