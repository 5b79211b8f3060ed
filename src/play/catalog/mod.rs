//! What has been learnt of the presentation so far, and outlives each MPD.

mod cache;
mod corrections;
mod events;
mod index;
mod keys;
mod language;
mod list;
pub mod offer;

use cache::Cache;
pub use cache::InitSegment;
pub use corrections::{Correction, Corrections};
pub use events::Events;
use index::Index;
pub use keys::Keys;
pub use list::Placement;
use list::StreamList;

use super::config::Config;

pub struct Catalog {
    pub streams: StreamList,
    pub events: Events,
    pub inits: Cache<InitSegment>,
    pub indexes: Cache<Index>,
    pub corrections: Corrections,
    pub keys: Keys,
}

impl Catalog {
    pub fn new(config: &Config) -> Self {
        Self {
            streams: StreamList::new(config.unshowable.clone()),
            keys: Keys::new(&config.keys),
            events: Events::default(),
            inits: Cache::default(),
            indexes: Cache::default(),
            corrections: Corrections::default(),
        }
    }

    /// The encoder has started afresh, so its old names may stand for other bytes.
    pub fn forget_media(&mut self) {
        (self.inits, self.indexes, self.corrections) = Default::default();
        self.events.forget_timed();
    }

    /// How many entries are held. It levels off in a stream of any length.
    pub fn footprint(&self) -> usize {
        self.events.footprint() + self.streams.list().len() + self.inits.len() + self.indexes.len()
    }
}
