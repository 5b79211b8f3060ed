//! Writes segments and chunks.
//!
//! A round is staged first and released later. In between, the packager closes and opens Periods,
//! so that the round's segments can announce what follows them.

use super::Publisher;
use crate::package::bandwidth::bitrate;
use crate::package::lane::{Layout, Parts, Progress};
use crate::package::record::Period;
use crate::package::sampler::Part;
use crate::package::{Body, Content, File, Notice, Output, Reason, SegmentNotice};
use crate::time::{Nanos, WallTime};

/// A segment that lacks only its events.
pub(in crate::package) struct Staged {
    file: File,
    content: Content,
    fragments: Body,
    /// Stands in for `fragments` where the end of a chunked segment has events but no samples.
    carrier: Body,
    progress: Progress,
    notice: SegmentNotice,
}

impl Publisher {
    fn layout(&self) -> Layout {
        let Self { config, record, .. } = self;
        let timed = config.dynamic && config.chunk_duration.is_some();
        Layout {
            chunk: config.chunk_duration,
            produced: timed.then(|| record.availability_start - config.margin()),
        }
    }

    /// Sends one track's chunk. A multiplex that has the track keeps it for its whole segment.
    pub fn write_chunk(&mut self, parts: &Parts) {
        let layout = Layout {
            chunk: None,
            ..self.layout()
        };
        let Some(period) = self.record.periods.back() else {
            return;
        };
        let notes = self
            .notes
            .get_or_insert_with(|| self.bulletin.notes(&self.record, &self.config));
        for (lane, rep) in self.lanes.iter_mut().zip(&period.representations) {
            let has = |part: &Part| lane.tracks.iter().any(|track| track.input == part.track);
            if !parts.iter().any(has) {
                continue;
            }
            let fragments = lane.fragments(parts, layout);
            if rep.early.is_none() {
                lane.progress.held.extend(fragments);
                continue;
            }
            self.outputs.push(Output::Append {
                file: self.record.segment(rep, period.next_number),
                body: lane.progress.dress(fragments, notes, rep.content, false),
                last: false,
            });
        }
    }

    /// Records the next segment of every Representation but those in `finished`. The round covers
    /// `span`, and comes `late` after its advertised time.
    pub fn stage(
        &mut self,
        parts: &Parts,
        span: (Nanos, Nanos),
        finished: &[String],
        late: Nanos,
    ) -> Vec<Staged> {
        let layout = self.layout();
        let Some(mut period) = self.record.periods.pop_back() else {
            return Vec::new();
        };
        let Period {
            next_number: number,
            step,
            timeline,
            ..
        } = period;
        let mut staged = Vec::with_capacity(self.lanes.len());
        for (lane, rep) in self.lanes.iter_mut().zip(&mut period.representations) {
            if finished.contains(&rep.id) {
                rep.last_number.get_or_insert(number - 1);
                continue;
            }
            let mut fragments = lane.fragments(parts, layout);
            let mut progress = std::mem::take(&mut lane.progress);
            fragments.splice(..0, progress.held.drain(..));
            let mut carrier = Body::new();
            if progress.samples == 0 {
                fragments = lane.gap(span);
            } else if fragments.is_empty() {
                carrier = lane.gap((span.1, span.1));
            }
            let scale = rep.timescale;
            let whole = (scale.round(span.0), scale.round(span.1));
            let (start, end) = progress.span.unwrap_or(whole);
            if timeline || !self.config.dynamic {
                rep.push_span(start, end);
            }
            let file = self.record.segment(rep, number);
            let (start, end) = (scale.nanos(start.max(0)), scale.nanos(end));
            let notice = SegmentNotice {
                representation: rep.id.clone(),
                path: file.path.clone(),
                number,
                start,
                duration: (end - start).max(Nanos::ZERO),
                bytes: 0,
                samples: progress.samples - progress.filler,
                filler: progress.filler,
                late,
            };
            staged.push(Staged {
                file,
                content: rep.content,
                fragments,
                carrier,
                progress,
                notice,
            });
        }
        period.next_number += 1;
        period.reached = period.reached.max(span.1);
        self.record.periods.push_back(period);
        self.measure(&staged, step.nanos());
        self.unsaved = true;
        staged
    }

    fn measure(&mut self, staged: &[Staged], step: Nanos) {
        let Some(period) = self.record.periods.back_mut() else {
            return;
        };
        let writing = period.representations.iter_mut().zip(&mut self.meters);
        let writing = writing.filter(|(rep, _)| rep.last_number.is_none());
        for ((rep, meter), staged) in writing.zip(staged) {
            let duration = staged.notice.duration;
            // The event boxes are not there yet. A player's buffer absorbs a short, dense segment.
            let rate = bitrate(staged.progress.bytes + 512, duration.max(step / 2));
            rep.peak = rep.peak.map(|peak| peak.max(rate));
            let Some(needed) = meter.observe(rate, rep.bandwidth) else {
                continue;
            };
            if rep.peak.is_some() {
                rep.bandwidth = needed;
                self.outgrown = true;
            } else if !std::mem::replace(&mut meter.warned, true) {
                self.notices.push(Notice::Warning(format!(
                    "{}: its segments have {rate} bit/s, but its bitrate property says {}",
                    rep.id, rep.bandwidth
                )));
            }
        }
    }

    /// Writes staged segments. `last` says that they end their Period.
    pub fn release(&mut self, staged: Vec<Staged>, last: bool, now: WallTime) {
        if staged.is_empty() {
            return;
        }
        if std::mem::take(&mut self.outgrown) {
            self.change(Reason::Bandwidth, now);
        }
        if self.record.periods.back().is_some_and(|p| p.timeline) {
            self.change(Reason::Timeline, now);
        }
        let notes = self.notes.take();
        let notes = notes.unwrap_or_else(|| self.bulletin.notes(&self.record, &self.config));
        for mut one in staged {
            let chunked = one.progress.told.is_some();
            if last {
                one.fragments.append(&mut one.carrier);
            }
            let body = match one.fragments.is_empty() {
                true => Body::new(),
                false => one.progress.dress(one.fragments, &notes, one.content, last),
            };
            self.expected.retain(|path| *path != one.file.path);
            let file = one.file;
            self.outputs.push(match chunked {
                true => Output::Append {
                    file,
                    body,
                    last: true,
                },
                false => Output::Put {
                    file,
                    body,
                    modified: None,
                },
            });
            let bytes = one.progress.bytes;
            let notice = SegmentNotice {
                bytes,
                ..one.notice
            };
            self.notices.push(Notice::Segment(notice));
        }
        // An event that came after a segment's last chunk must be in the next segment.
        let rounds = 1 + u32::from(self.config.live_chunk().is_some());
        self.bulletin.round_done(self.record.reached(), rounds, now);
    }
}
