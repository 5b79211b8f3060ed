//! A store in memory, which also checks the rules that hold for every presentation.

use std::collections::{BTreeMap, HashSet};

use bytes::Bytes;
use gstlivedash::mpd::Mpd;
use gstlivedash::package::{FileKind, MpdNotice, Notice, Output, SegmentNotice};
use gstlivedash::time::{Nanos, WallTime};

#[derive(Clone, Debug)]
pub struct Stored {
    /// Each piece with the time at which it was written. Only a chunked segment has several.
    pub pieces: Vec<(WallTime, Bytes)>,
    pub complete: bool,
    pub modified: Option<WallTime>,
}

impl Stored {
    pub fn data(&self) -> Bytes {
        match &self.pieces[..] {
            [(_, whole)] => whole.clone(),
            pieces => Bytes::from_iter(pieces.iter().flat_map(|piece| piece.1.iter().copied())),
        }
    }

    pub fn written(&self) -> WallTime {
        self.pieces.last().unwrap().0
    }
}

pub type Versions = Vec<(WallTime, String)>;

#[derive(Clone, Debug, Default)]
pub struct Store {
    pub files: BTreeMap<String, Stored>,
    /// Keeps no history, for runs that measure memory.
    pub forgetful: bool,
    /// Keeps the files that it is told to delete.
    pub hoards: bool,
    /// How many samples have been stored.
    pub samples: u64,
    /// Every version of the MPD, with when it was written.
    pub mpds: Vec<(WallTime, Bytes)>,
    pub warnings: Vec<String>,
    pub segments: Vec<SegmentNotice>,
    pub mpd_notices: Vec<MpdNotice>,
    /// When each file was deleted.
    pub deleted: BTreeMap<String, WallTime>,
    /// Since when the MPD has had the date of the one before it.
    pub shares_date: Option<WallTime>,
    /// When each sink has started.
    pub starts: Vec<WallTime>,
    /// Every version of each playlist that was stored, and of each that the origin was to serve.
    pub playlists: BTreeMap<String, Versions>,
    pub served: BTreeMap<String, Versions>,
    /// What is read back is decrypted with these.
    pub keys: Vec<gstlivedash::cenc::ContentKey>,
    /// Under epoch lock, files are named that only a twin has.
    pub has_twin: bool,
    /// When the origin was told to send viewers to that twin, and to stop doing so.
    pub deferrals: Vec<(WallTime, bool)>,
    media_names: HashSet<String>,
}

impl Store {
    pub fn get(&self, path: &str) -> Option<Bytes> {
        let file = self.files.get(path).filter(|file| file.complete);
        file.map(Stored::data)
    }

    pub fn mpd_text(&self) -> String {
        String::from_utf8(self.get("live.mpd").unwrap_or_default().to_vec()).unwrap()
    }

    pub fn mpd(&self) -> Mpd {
        Mpd::parse(&self.get("live.mpd").unwrap()).unwrap()
    }

    /// The last version that was dynamic.
    pub fn live_mpd(&self) -> Mpd {
        let mut all = self.mpds.iter().map(|(_, xml)| Mpd::parse(xml).unwrap());
        all.rfind(|mpd| mpd.dynamic).unwrap()
    }

    pub fn warned(&self, words: &str) -> usize {
        self.warnings.iter().filter(|w| w.contains(words)).count()
    }

    /// Loses the segments that were growing, as a kill does.
    pub fn drop_unfinished(&mut self) {
        for (path, _) in self.files.extract_if(.., |_, it| !it.complete) {
            self.media_names.remove(&path);
        }
    }

    /// Loses a file, as if the sink had been killed before it.
    pub fn unwrite(&mut self, path: &str) {
        self.files.remove(path).unwrap();
        self.media_names.remove(path);
    }

    fn claim(&mut self, path: &str, kind: FileKind) {
        if matches!(kind, FileKind::Init(_) | FileKind::Segment(_)) && !self.forgetful {
            assert!(
                self.media_names.insert(path.to_owned()),
                "{path} is used twice"
            );
        }
    }

    pub fn apply(&mut self, outputs: Vec<Output>, now: WallTime) {
        let has_own_date = |since| now - since <= Nanos::SECOND;
        assert!(
            self.shares_date.is_none_or(has_own_date),
            "a web server answers 304"
        );
        for output in outputs {
            match output {
                Output::Put {
                    file,
                    body,
                    modified,
                } => {
                    let data = Bytes::from(body.concat());
                    if !matches!(file.kind, FileKind::Init(_))
                        || self.get(&file.path).as_ref() != Some(&data)
                    {
                        self.claim(&file.path, file.kind);
                    }
                    let is_new = self.get(&file.path).as_ref() != Some(&data);
                    if file.kind == FileKind::Mpd && is_new && !self.forgetful {
                        self.mpds.push((now, data.clone()));
                    }
                    if matches!(file.kind, FileKind::Playlist | FileKind::Multivariant) {
                        let text = String::from_utf8(data.to_vec()).unwrap();
                        self.assert_names_only_what_is_there(&file.path, &text);
                        (self.playlists.entry(file.path.clone()).or_default()).push((now, text));
                    }
                    let stored = Stored {
                        pieces: vec![(now, data)],
                        complete: true,
                        modified,
                    };
                    let is_mpd = file.kind == FileKind::Mpd;
                    assert!(!is_mpd || modified <= Some(now), "a date in the future");
                    let older = self.files.insert(file.path, stored);
                    let older = older.and_then(|it| it.modified);
                    // Only a changed MPD may share a date, until it is written again with its own.
                    let shares = is_mpd && is_new && older.is_some() && modified == older;
                    assert!(
                        older.is_none() || modified > older || shares,
                        "a web server answers 304"
                    );
                    if is_mpd {
                        self.shares_date = shares.then_some(now);
                    }
                }
                Output::Append { file, body, last } => {
                    if !self.files.contains_key(&file.path) {
                        self.claim(&file.path, file.kind);
                    }
                    let stored = self.files.entry(file.path).or_insert(Stored {
                        pieces: Vec::new(),
                        complete: false,
                        modified: None,
                    });
                    assert!(!stored.complete, "a chunk follows the last");
                    stored.pieces.push((now, body.concat().into()));
                    stored.complete = last;
                }
                Output::Delete(path) => {
                    if !self.hoards && self.files.remove(&path).is_some() && !self.forgetful {
                        self.deleted.insert(path, now);
                    }
                }
                Output::Withdraw(path) => {
                    if self.files.get(&path).is_some_and(|it| !it.complete) {
                        self.unwrite(&path);
                    }
                }
                Output::Defer { is_on, .. } => self.deferrals.push((now, is_on)),
                Output::Adopt(file) => assert!(
                    self.has_twin || self.files.contains_key(&file.path),
                    "{file:?}"
                ),
                Output::Serve { path, playlist, .. } => {
                    let text = playlist.to_string();
                    self.assert_names_only_what_is_there(&path, &text);
                    self.served.entry(path).or_default().push((now, text));
                }
                Output::Expect(_) => {}
            }
        }
    }

    pub fn note(&mut self, notices: Vec<Notice>) {
        for notice in notices {
            if let Notice::Segment(segment) = &notice {
                self.samples += segment.samples + segment.filler;
            }
            match notice {
                _ if self.forgetful => {}
                Notice::Warning(text) => self.warnings.push(text),
                Notice::Segment(segment) => self.segments.push(segment),
                Notice::Mpd(mpd) => self.mpd_notices.push(mpd),
                Notice::Event { .. } | Notice::Finished => {}
            }
        }
    }
}
