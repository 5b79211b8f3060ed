//! The init segments and indexes that have been fetched.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;

use crate::mp4::Init;
use crate::mpd::Resource;

/// A channel that runs for years names ever new init segments, so the oldest are forgotten.
const CAPACITY: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct InitSegment {
    pub init: Arc<Init>,
    /// As fetched. `None` if it was part of something else.
    pub bytes: Option<Bytes>,
}

/// Keyed by the resource at the best BaseURL, wherever it came from in the end.
#[derive(Debug)]
pub struct Cache<T>(VecDeque<(Resource, T)>);

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> Cache<T> {
    pub fn get(&self, key: &Resource) -> Option<&T> {
        let found = self.0.iter().rev().find(|(other, _)| other == key);
        found.map(|(_, value)| value)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn insert(&mut self, key: Resource, value: T) {
        if self.0.len() == CAPACITY {
            self.0.pop_front();
        }
        self.0.push_back((key, value));
    }
}
