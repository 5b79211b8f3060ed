//! Places the input's frames in Periods and on the wall clock.

mod anchor;
mod arrival;
mod cutter;
mod drift;
mod epoch;
mod opening;
mod recovery;
mod sampling;
mod schedule;
mod sequencer;
mod splices;
mod tracks;
mod vacancy;

pub(super) use sequencer::Sequencer;
pub(super) use tracks::PeriodTracks;
