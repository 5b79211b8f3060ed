//! Which files the origin serves, and which of them it holds in memory.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::watch;

use super::conditions::Version;
use super::name_set::NameSet;
use super::playlist::LivePlaylist;
use super::whole::Whole;
use crate::package::{File, FileKind, Output, filler_path, join};
use crate::time::{Nanos, WallTime};
use crate::transport::store::{Feed, FeedWriter};

pub struct Catalog {
    entries: HashMap<String, Entry>,
    /// Everything that the folder or the remote store has of this presentation.
    stored: NameSet,
    /// The entries that may leave memory, oldest first, each with the time it came.
    cached: VecDeque<(String, WallTime)>,
    cached_bytes: usize,
    max_cached_bytes: usize,
    max_cached_age: Nanos,
    /// Starts at random, so that no tag of an earlier run is used for other bytes.
    next_tag: u64,
    /// The channel lacks input, so a twin has better manifests and the next segments.
    defers: bool,
}

enum Entry {
    /// Those who wait are woken when the sender is dropped.
    Expected(FileKind, watch::Sender<()>),
    Growing(FileKind, FeedWriter),
    Whole(Whole),
    /// Here too, those who wait for the next version are woken when the sender is dropped.
    Live(Arc<LivePlaylist>, watch::Sender<()>),
}

pub enum Found {
    /// Look again when this changes.
    Expected(FileKind, watch::Receiver<()>),
    Growing(FileKind, Feed),
    Whole(Whole),
    Live(Arc<LivePlaylist>, watch::Receiver<()>),
    Stored(FileKind),
}

impl Catalog {
    pub fn new(max_cached_bytes: usize, max_cached_age: Nanos) -> Self {
        Self {
            entries: HashMap::new(),
            stored: NameSet::default(),
            cached: VecDeque::new(),
            cached_bytes: 0,
            max_cached_bytes,
            max_cached_age,
            defers: false,
            next_tag: fastrand::u64(..),
        }
    }

    pub fn cached_bytes(&self) -> usize {
        self.cached_bytes
    }

    fn has(&self, path: &str) -> bool {
        self.entries.contains_key(path) || self.stored.get(path).is_some()
    }

    /// Whether the file is this channel's, if only as filler.
    pub fn knows(&self, path: &str) -> bool {
        self.has(path) || self.filler_for(path).is_some()
    }

    /// The path of what stands in for a segment that is withheld.
    pub fn filler_for(&self, path: &str) -> Option<String> {
        (!self.has(path))
            .then(|| filler_path(path))
            .filter(|it| self.has(it))
    }

    /// Whether a twin should be asked for this file. Segments that are there are as good as its own.
    pub fn defers(&self, path: &str) -> bool {
        let is_at_hand = |found| match found {
            Found::Growing(..) => true,
            Found::Whole(Whole { kind, .. }) | Found::Stored(kind) => kind.is_immutable(),
            Found::Expected(..) | Found::Live(..) => false,
        };
        self.defers && !self.find(path).is_some_and(is_at_hand) || self.filler_for(path).is_some()
    }

    pub fn find(&self, path: &str) -> Option<Found> {
        Some(match self.entries.get(path) {
            Some(Entry::Expected(kind, arrival)) => Found::Expected(*kind, arrival.subscribe()),
            Some(Entry::Growing(kind, writer)) => Found::Growing(*kind, writer.feed()),
            Some(Entry::Whole(whole)) => Found::Whole(whole.clone()),
            Some(Entry::Live(live, next)) => Found::Live(live.clone(), next.subscribe()),
            None => Found::Stored(self.stored.get(path)?),
        })
    }

    pub fn apply(&mut self, output: &Output, now: WallTime) {
        match output {
            Output::Put { file, .. }
            | Output::Append { file, .. }
            | Output::Expect(file)
            | Output::Adopt(file)
                if matches!(file.kind, FileKind::State | FileKind::Archive) => {}
            Output::Put {
                file,
                body,
                modified,
            } => self.put(file, join(body), *modified, now),
            Output::Append { file, body, last } => self.append(file, join(body), *last, now),
            Output::Expect(file) => {
                if !self.has(&file.path) {
                    let entry = Entry::Expected(file.kind, watch::Sender::default());
                    self.entries.insert(file.path.clone(), entry);
                }
            }
            Output::Adopt(file) => {
                self.stored.insert(&file.path, file.kind);
                if let Some(Entry::Expected(..)) = self.entries.get(&file.path) {
                    self.entries.remove(&file.path);
                }
            }
            Output::Serve {
                path,
                playlist,
                hides_end,
            } => {
                self.next_tag = self.next_tag.wrapping_add(1);
                let (path, kind) = (path.clone(), FileKind::Playlist);
                let file = File { path, kind };
                let version = Version::of(&file, 0, self.next_tag, None);
                let live = Arc::new(LivePlaylist::new(playlist.clone(), *hides_end, version));
                let entry = Entry::Live(live, watch::Sender::default());
                self.entries.insert(file.path, entry);
            }
            Output::Withdraw(path) => {
                if let Some(Entry::Expected(..) | Entry::Growing(..)) = self.entries.get(path) {
                    self.entries.remove(path);
                }
            }
            Output::Defer { is_on, .. } => self.defers = *is_on,
            Output::Delete(path) => {
                self.stored.remove(path);
                self.forget(path);
            }
        }
        self.trim(now);
    }

    /// Keeps a file that was fetched from the remote store, unless it has changed meanwhile.
    pub fn keep_fetched(&mut self, path: &str, bytes: Bytes, now: WallTime) -> Option<Whole> {
        let whole = match self.find(path)? {
            Found::Stored(kind) => {
                let path = path.into();
                self.hold(&File { path, kind }, bytes, None, now)
            }
            Found::Whole(whole) => whole,
            Found::Expected(..) | Found::Growing(..) | Found::Live(..) => return None,
        };
        self.trim(now);
        Some(whole)
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.max_cached_bytes, self.max_cached_age);
    }

    fn append(&mut self, file: &File, chunk: Bytes, last: bool, now: WallTime) {
        let writer = match self.forget(&file.path) {
            Some(Entry::Growing(_, writer)) => writer,
            _ => FeedWriter::default(),
        };
        writer.push([chunk], last);
        match writer.feed().pieces() {
            Some(chunks) => self.put(file, join(&chunks), None, now),
            None => {
                let entry = Entry::Growing(file.kind, writer);
                self.entries.insert(file.path.clone(), entry);
            }
        }
    }

    fn put(&mut self, file: &File, bytes: Bytes, modified: Option<WallTime>, now: WallTime) {
        self.hold(file, bytes, Some(modified.unwrap_or(now)), now);
        self.stored.insert(&file.path, file.kind);
    }

    fn hold(&mut self, file: &File, bytes: Bytes, date: Option<WallTime>, now: WallTime) -> Whole {
        self.next_tag = self.next_tag.wrapping_add(1);
        let earlier = match self.forget(&file.path) {
            Some(Entry::Whole(whole)) => Some(whole.version),
            _ => None,
        };
        let version = Version::of(file, bytes.len() as u64, self.next_tag, date);
        let whole = Whole::new(file.kind, bytes, version.following(earlier.as_ref()));
        if file.kind.is_immutable() {
            self.cached_bytes += whole.bytes.len();
            self.cached.push_back((file.path.clone(), now));
        }
        let entry = Entry::Whole(whole.clone());
        self.entries.insert(file.path.clone(), entry);
        whole
    }

    fn forget(&mut self, path: &str) -> Option<Entry> {
        let entry = self.entries.remove(path)?;
        if let Entry::Whole(whole) = &entry
            && whole.kind.is_immutable()
        {
            self.cached_bytes -= whole.bytes.len();
            // Files leave in about the order in which they came, so this is found early.
            if let Some(index) = self.cached.iter().position(|(cached, _)| cached == path) {
                self.cached.remove(index);
            }
        }
        Some(entry)
    }

    fn trim(&mut self, now: WallTime) {
        while let Some((path, _)) = self.cached.front().filter(|(_, since)| {
            self.cached_bytes > self.max_cached_bytes || (now - *since).abs() > self.max_cached_age
        }) {
            let path = path.clone();
            self.forget(&path);
        }
    }
}
