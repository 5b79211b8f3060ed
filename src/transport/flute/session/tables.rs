//! Tells the file tables of a session apart.
//!
//! The crate's receiver knows a table by its FDT Instance ID alone, and remembers half a table for
//! ever. But an ID comes again when it wraps or its sender restarts, and a damaged packet can bear
//! one that is yet to come. So the crate is given serial numbers in place of the IDs.

use std::collections::{HashMap, HashSet};

use super::FORGET_AFTER;
use crate::time::Nanos;

const MAX_OPEN: usize = 32;
const MAX_HEARD: usize = 4096;

struct Heard {
    serial: u32,
    last: Nanos,
}

#[derive(Default)]
pub struct Tables {
    /// By ID and length.
    heard: HashMap<(u32, u64), Heard>,
    newest: u32,
    /// Those of which the crate holds a part.
    open: HashSet<u32>,
    /// The table of the packet being pushed, and the last one that was complete.
    in_hand: u32,
    last_complete: Option<u32>,
}

impl Tables {
    /// The serial number of the table that a packet belongs to.
    pub fn admit(&mut self, now: Nanos, id: u32, length: u64) -> u32 {
        let heard = self.heard.entry((id, length)).or_insert_with(|| {
            self.newest = self.newest.wrapping_add(1);
            Heard {
                serial: self.newest,
                last: now,
            }
        });
        (heard.last, self.in_hand) = (now, heard.serial);
        if self.last_complete != Some(self.in_hand) {
            self.open.insert(self.in_hand);
        }
        self.in_hand
    }

    /// The last packet has completed its table.
    pub fn note_complete(&mut self) {
        self.open.remove(&self.in_hand);
        self.last_complete = Some(self.in_hand);
    }

    pub fn tidy(&mut self, now: Nanos) {
        self.heard.retain(|_, it| now - it.last <= FORGET_AFTER);
    }

    pub fn are_too_many(&self) -> bool {
        self.open.len() > MAX_OPEN || self.heard.len() > MAX_HEARD
    }
}
