//! The keys that the source has, and those that it has yet to ask a licence server for.

use std::collections::VecDeque;

use uuid::Uuid;

use crate::cenc::{Cipher, ContentKey};

/// A channel that rotates its keys has ever new ones, so the oldest licences are forgotten.
const CAPACITY: usize = 256;
/// So many KIDs go into one request.
const MAX_WANTED: usize = 16;

#[derive(Debug)]
pub struct Keys {
    given: Vec<(Uuid, Cipher)>,
    /// `None` for a KID that the server has no key for.
    licensed: VecDeque<(Uuid, Option<Cipher>)>,
}

impl Keys {
    pub fn new(given: &[ContentKey]) -> Self {
        Self {
            given: Vec::from_iter(given.iter().map(|it| (it.kid, Cipher::new(&it.key)))),
            licensed: VecDeque::new(),
        }
    }

    pub fn get(&self, kid: Uuid) -> Option<&Cipher> {
        let given = self.given.iter().find(|it| it.0 == kid).map(|it| &it.1);
        given.or_else(|| self.licensed.iter().rfind(|it| it.0 == kid)?.1.as_ref())
    }

    pub fn is_empty(&self) -> bool {
        self.given.is_empty() && self.licensed.iter().all(|it| it.1.is_none())
    }

    /// Those of the KIDs that have no key, and have not been asked for.
    pub fn unasked(&self, kids: impl IntoIterator<Item = Uuid>) -> Vec<Uuid> {
        let is_new =
            |kid: &Uuid| self.get(*kid).is_none() && self.licensed.iter().all(|it| it.0 != *kid);
        kids.into_iter().filter(is_new).take(MAX_WANTED).collect()
    }

    /// Takes the answer to a request for the KIDs `asked`.
    pub fn learn(&mut self, asked: &[Uuid], license: &[ContentKey]) {
        let others = license.iter().map(|it| it.kid).take(MAX_WANTED);
        for kid in self.unasked(asked.iter().copied().chain(others)) {
            let key = license.iter().find(|it| it.kid == kid);
            self.licensed
                .push_back((kid, key.map(|it| Cipher::new(&it.key))));
        }
        (self.licensed).drain(..self.licensed.len().saturating_sub(CAPACITY));
    }
}
