//! All that the packager has to hand over at one time.

use std::collections::HashSet;

use super::error::Error;
use super::notice::Notice;
use super::output::{Output, join};
use crate::mpd::Mpd;

#[derive(Debug, Default)]
pub struct Batch {
    pub outputs: Vec<Output>,
    /// What the last MPD among the outputs says.
    pub mpd: Option<Box<Mpd>>,
    /// They hold once the outputs have been carried out.
    pub notices: Vec<Notice>,
    /// Why there will be no presentation.
    pub failure: Option<Error>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.outputs.is_empty() && self.notices.is_empty() && self.failure.is_none()
    }

    /// Makes one piece of each body.
    pub fn join_bodies(&mut self) {
        for output in &mut self.outputs {
            if let Output::Put { body, .. } | Output::Append { body, .. } = output
                && body.len() > 1
            {
                *body = vec![join(body)];
            }
        }
    }

    /// The segments at these paths are stored already, so they are neither written nor announced.
    pub(super) fn adopt(&mut self, paths: &HashSet<String>) {
        for output in &mut self.outputs {
            if let Output::Put { file, .. } = output
                && paths.contains(&file.path)
            {
                *output = Output::Adopt(file.clone());
            }
        }
        (self.notices).retain(|it| !matches!(it, Notice::Segment(it) if paths.contains(&it.path)));
    }

    pub(super) fn fail(&mut self, error: Error) {
        self.failure.get_or_insert(error);
    }

    /// After a track has been refused for want of a key, nothing is written: it could name the track.
    pub(super) fn take(&mut self) -> Self {
        match std::mem::take(self) {
            Self {
                failure: failure @ Some(Error::Config(_)),
                ..
            } => Self {
                failure,
                ..Self::default()
            },
            batch => batch,
        }
    }

    pub(super) fn warn(&mut self, text: String) {
        self.notices.push(Notice::Warning(text));
    }
}
