//! Which of the URLs that have the MPD is asked.

use url::Url;

use crate::time::Nanos;

/// A server that is silent for so long is left for the next, in a first round.
const PATIENCE: Nanos = Nanos::from_secs(2);

/// The one that has last worked is kept until it fails. The others are then tried in one round.
#[derive(Clone)]
pub struct Locations {
    present: Url,
    /// In the order of their turns.
    others: Vec<Url>,
    /// Since the last MPD came.
    failures: usize,
}

impl Locations {
    pub fn new(location: Url, fallbacks: Vec<Url>) -> Self {
        Self {
            present: location,
            others: fallbacks,
            failures: 0,
        }
    }

    pub fn present(&self) -> &Url {
        &self.present
    }

    pub fn others(&self) -> &[Url] {
        &self.others
    }

    /// How long the present one may be silent. `None` for the last of a round, which has all of the
    /// transport's timeout. It doubles with each round, so that slow servers get their chance.
    pub fn patience(&self) -> Option<Nanos> {
        let count = self.others.len() + 1;
        let round = (self.failures / count).min(16);
        (self.failures % count < self.others.len()).then(|| PATIENCE * (1 << round))
    }

    /// Moves on. True if the round goes on, so that the next is to be asked at once.
    pub fn note_failure(&mut self) -> bool {
        let goes_on = self.patience().is_some();
        self.failures = self.failures.wrapping_add(1);
        self.others.push(self.present.clone());
        self.present = self.others.remove(0);
        goes_on
    }

    pub fn note_success(&mut self) {
        self.failures = 0;
    }
}
