//! A segment on its way out: what it holds so far, and the boxes that go in front of its fragments.

use std::collections::HashSet;

use bytes::Bytes;

use super::bandwidth::bitrate;
use crate::log::{Log, debug};
use crate::media::{MediaKind, Sample};
use crate::mp4::write_styp;
use crate::package::batch::Batch;
use crate::package::events::EventBox;
use crate::package::notice::{Notice, SegmentNotice};
use crate::package::output::{Body, File, Output};
use crate::package::state::{Chunk, Segment};
use crate::time::Nanos;

/// What the segment in the making holds so far.
#[derive(Debug, Default)]
pub(super) struct Progress {
    bytes: u64,
    samples: u64,
    /// In the first track's ticks, on the presentation timeline.
    ticks: Option<(i64, i64)>,
    key_bytes: u64,
    /// The event boxes that it has, once a chunk has gone out.
    told: Option<HashSet<Bytes>>,
    chunks: Vec<Chunk>,
    /// How many bytes have gone out.
    sent: u64,
    /// Under epoch lock, those bytes, since the segment may have to be stored anew as filler.
    kept: Option<Body>,
}

fn size(pieces: &[Bytes]) -> u64 {
    pieces.iter().map(|piece| piece.len() as u64).sum()
}

impl Progress {
    pub fn keep_chunks(&mut self) {
        self.kept.get_or_insert_default();
    }

    pub fn samples(&self) -> u64 {
        self.samples
    }

    pub fn has_sent_chunks(&self) -> bool {
        self.told.is_some()
    }

    /// Takes note of `count` samples in `fragments`. Those of the first track are `leading`, and if
    /// they begin with a keyframe, that ends after `key_pieces`.
    pub fn add(
        &mut self,
        (fragments, key_pieces): (&[Bytes], usize),
        (leading, preroll): (&[Sample], i64),
        count: usize,
    ) {
        if let Some((first, last)) = leading.first().zip(leading.last()) {
            if self.ticks.is_none() && first.sync {
                self.key_bytes = size(fragments.get(..key_pieces).unwrap_or_default());
            }
            let start = first.decode_time.saturating_sub(preroll);
            let end = last.end().saturating_sub(preroll);
            self.ticks = Some((self.ticks.map_or(start, |ticks| ticks.0), end));
        }
        self.bytes += size(fragments);
        self.samples += count as u64;
    }

    pub fn end_chunk(&mut self, independent: bool) {
        self.chunks.push(Chunk {
            end: self.ticks.map_or(0, |it| it.1),
            end_byte: self.bytes,
            independent,
        });
    }

    /// The segment as far as it has come, unless it has no samples.
    pub fn segment(&self, number: u64) -> Option<Segment> {
        self.ticks.map(|(start, end)| Segment {
            number,
            start,
            end,
            bytes: self.bytes,
            key_bytes: self.key_bytes,
            gap: false,
            chunks: self.chunks.clone(),
        })
    }

    /// Puts in front of `fragments` what the segment does not have yet: its type and its events.
    pub fn dress(
        &mut self,
        mut fragments: Body,
        events: &[EventBox],
        content: MediaKind,
        last: bool,
    ) -> Body {
        let fresh = self.told.is_none();
        let told = self.told.get_or_insert_default();
        let styp = (fresh || last).then(|| write_styp(last));
        let events = events
            .iter()
            .filter(|event| !(event.application && content == MediaKind::Text))
            .filter(|event| told.insert(event.inline.clone()))
            .map(|event| if fresh { &event.leading } else { &event.inline }.clone());
        let head: Vec<_> = styp.into_iter().chain(events).collect();
        let shift = size(&head);
        self.key_bytes += shift * u64::from(fresh && self.key_bytes > 0);
        let unsent = self.chunks.iter_mut().filter(|it| it.end_byte > self.sent);
        unsent.for_each(|it| it.end_byte += shift);
        fragments.splice(..0, head);
        self.sent += size(&fragments);
        self.bytes = self.sent;
        (self.kept.iter_mut()).for_each(|it| it.extend_from_slice(&fragments));
        fragments
    }
}

/// A segment that lacks only its events. Those wait until it is known what follows it.
#[derive(Debug)]
pub struct PendingSegment {
    /// Its Representation's place in the Period.
    pub(super) index: usize,
    pub(super) file: File,
    pub(super) content: MediaKind,
    pub(super) fragments: Body,
    /// Stands in for `fragments` where the end of a chunked segment has events but no samples.
    pub(super) carrier: Body,
    /// Writes the same cues as WebVTT text.
    pub(super) text: Option<Output>,
    pub(super) progress: Progress,
    /// Its entry if it has no samples.
    pub(super) gap: Segment,
    pub(super) notice: SegmentNotice,
}

impl PendingSegment {
    /// Its bitrate, taken over `least` if it is shorter. The event boxes are not there yet.
    pub fn bitrate(&self, least: Nanos) -> u64 {
        bitrate(self.progress.bytes + 512, self.notice.duration.max(least))
    }

    /// Its Representation's place, and its entry there as far as that is known before its events are.
    pub fn entry(&self) -> (usize, Segment) {
        let own = self.progress.segment(self.gap.number);
        (self.index, own.unwrap_or_else(|| self.gap.clone()))
    }

    /// Writes it, and returns its entry for the list of the Representation at that place. `last`
    /// says that it ends its Period. One that is withheld has no entry.
    pub fn write(
        mut self,
        events: &[EventBox],
        last: bool,
        batch: &mut Batch,
        log: &Log,
    ) -> Option<(usize, Segment)> {
        let (mut file, chunked) = (self.file, self.progress.has_sent_chunks());
        if last {
            self.fragments.append(&mut self.carrier);
        }
        let mut body = self.fragments;
        if !body.is_empty() {
            body = self.progress.dress(body, events, self.content, last);
        }
        let mut segment = self.progress.segment(self.gap.number).unwrap_or(self.gap);
        let mut notice = self.notice;
        (notice.bytes, segment.bytes) = (self.progress.bytes, self.progress.bytes);
        debug!(
            log,
            "{} has {} from {}: {} bytes, {} chunks, {} samples of filler",
            file.path,
            notice.duration,
            notice.start,
            notice.bytes,
            segment.chunks.len(),
            notice.filler
        );
        let (last, modified) = (true, None);
        let is_withheld = notice.is_withheld;
        if is_withheld {
            let own = std::mem::replace(&mut file.path, notice.path.clone());
            batch.outputs.push(Output::Withdraw(own));
            body = self.progress.kept.unwrap_or(body);
        }
        batch.outputs.push(match chunked && !is_withheld {
            true => Output::Append { file, body, last },
            false => Output::Put {
                file,
                body,
                modified,
            },
        });
        batch.outputs.extend(self.text);
        batch.notices.push(Notice::Segment(notice));
        (!is_withheld).then_some((self.index, segment))
    }

    /// The names of filler under which it is stored, if it is withheld.
    pub fn filler_paths(&self) -> impl Iterator<Item = &str> {
        let text = self.text.iter().map(Output::path);
        text.chain([&*self.notice.path])
            .filter(|_| self.notice.is_withheld)
    }

    pub fn path(&self) -> &str {
        &self.file.path
    }
}
