//! The jobs that must not pass earlier segments: files that name others, and deletions.

use std::collections::VecDeque;

use super::link::Charge;
use crate::package::{FileKind, Output};

pub struct Document {
    /// Its place among all jobs.
    pub serial: u64,
    pub output: Output,
    pub _charge: Charge,
}

impl Document {
    pub fn kind(&self) -> Option<FileKind> {
        match &self.output {
            Output::Put { file, .. } => Some(file.kind),
            _ => None,
        }
    }
}

#[derive(Default)]
pub struct Documents(VecDeque<Document>);

impl Documents {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn push(&mut self, document: Document) {
        self.0.push_back(document);
    }

    /// The file is written again, so an earlier wish to delete it no longer holds.
    pub fn keep(&mut self, path: &str) {
        self.0
            .retain(|it| !matches!(&it.output, Output::Delete(doomed) if doomed == path));
    }

    /// The files to write one after the other, of those that came before the job `unfinished`. Only
    /// the newest version of each is among them, so a slow server skips versions and does not fall
    /// behind. The state goes first, since it must know of all that an MPD names, and the
    /// multivariant playlist last.
    pub fn take_files(&mut self, unfinished: u64) -> Vec<Document> {
        let is_ready =
            |it: &Document| it.serial < unfinished && matches!(it.output, Output::Put { .. });
        let (ready, rest): (VecDeque<_>, _) = self.0.drain(..).partition(is_ready);
        self.0 = rest;
        let mut files = Vec::<Document>::new();
        for mut document in ready {
            // What waited for an older version now waits for this one.
            let path = document.output.path().to_owned();
            for older in files.extract_if(.., |it| it.output.path() == path) {
                document.serial = older.serial;
            }
            files.push(document);
        }
        let rank = |kind| {
            (
                kind != Some(FileKind::State),
                kind == Some(FileKind::Multivariant),
            )
        };
        files.sort_by_key(|it| rank(it.kind()));
        files
    }

    /// The deletions before which nothing is left to write, if `unfinished` is the first upload.
    pub fn take_deletions(&mut self, unfinished: u64) -> impl Iterator<Item = String> {
        let is_due = move |it: &mut Document| {
            it.serial < unfinished && matches!(it.output, Output::Delete(_))
        };
        std::iter::from_fn(move || Some(self.0.pop_front_if(is_due)?.output.path().to_owned()))
    }
}
