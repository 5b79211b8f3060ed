//! By how much the streams have moved media that did not lie where the MPD puts it. They follow each
//! other in that, since the media's own times are what keeps them in sync.

use std::collections::VecDeque;

use crate::play::output::PadId;
use crate::time::Nanos;

const CAPACITY: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Correction {
    pub pad: PadId,
    /// The positions at which its Period and its segment begin.
    pub period: Nanos,
    pub segment: Nanos,
    /// Zero if the media was left where it is.
    pub by: Nanos,
    /// The stream has not acted on it, and waits for another to find the same.
    pub is_proposal: bool,
}

#[derive(Debug, Default)]
pub struct Corrections(VecDeque<Correction>);

impl Corrections {
    /// The newest come first.
    pub fn iter(&self) -> impl Iterator<Item = &Correction> + Clone {
        self.0.iter()
    }

    pub fn add(&mut self, new: Correction) {
        self.0
            .retain(|it| *it != new && !(it.is_proposal && it.pad == new.pad));
        self.0.truncate(CAPACITY - 1);
        self.0.push_front(new);
    }
}
