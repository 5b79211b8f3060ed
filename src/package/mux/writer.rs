//! Assembles the segments of one Representation.

use std::collections::HashSet;

use bytes::Bytes;

use super::bandwidth::bitrate;
use super::sampler::{Part, Sampler};
use crate::log::{Log, debug};
use crate::media::{MediaKind, Sample};
use crate::mp4::{Prft, Track, TrackRun, write_fragment, write_styp};
use crate::package::batch::Batch;
use crate::package::events::EventBox;
use crate::package::input::TrackId;
use crate::package::notice::{Notice, SegmentNotice};
use crate::package::output::{Body, File, Output};
use crate::package::state::{Chunk, Representation, Segment};
use crate::time::{Nanos, WallTime};

/// How samples are laid out in fragments.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub chunk: Option<Nanos>,
    /// When presentation time zero was made, if each chunk is to say so.
    pub produced: Option<WallTime>,
}

/// What the segment in the making holds so far.
#[derive(Debug, Default)]
struct Progress {
    bytes: u64,
    samples: u64,
    /// How many of the samples are filler.
    filler: u64,
    /// In the first track's ticks, on the presentation timeline.
    ticks: Option<(i64, i64)>,
    /// Fragments that wait for the whole segment.
    held: Body,
    /// The event boxes that it has, once a chunk has gone out.
    told: Option<HashSet<Bytes>>,
    chunks: Vec<Chunk>,
}

#[derive(Clone, Debug)]
pub struct CarriedTrack {
    pub input: TrackId,
    pub track: Track,
    /// The decoding time at which the presentation starts.
    pub preroll: i64,
}

#[derive(Debug)]
pub struct RepresentationWriter {
    id: String,
    init: String,
    /// More than one in a multiplex.
    tracks: Vec<CarriedTrack>,
    sequence: u32,
    progress: Progress,
}

/// A segment that lacks only its events. Those wait until it is known what follows it.
#[derive(Debug)]
pub struct PendingSegment {
    /// Its Representation's place in the Period.
    index: usize,
    file: File,
    content: MediaKind,
    fragments: Body,
    /// Stands in for `fragments` where the end of a chunked segment has events but no samples.
    carrier: Body,
    progress: Progress,
    segment: Segment,
    notice: SegmentNotice,
}

/// The segments that all Representations are about to get.
#[derive(Clone, Copy, Debug)]
pub struct Address<'a> {
    pub token: &'a str,
    pub number: u64,
    /// What they cover in presentation time.
    pub interval: (Nanos, Nanos),
    /// How long after their advertised time they come.
    pub late: Nanos,
}

impl RepresentationWriter {
    /// For a Representation whose first segment has the number `start_number`.
    pub fn new(rep: &Representation, tracks: Vec<CarriedTrack>, start_number: u64) -> Self {
        Self {
            id: rep.id.clone(),
            init: rep.init.clone(),
            tracks,
            sequence: start_number.wrapping_sub(1) as u32,
            progress: Progress::default(),
        }
    }

    pub fn tracks(&self) -> &[CarriedTrack] {
        &self.tracks
    }

    /// Whether its init segment serves these tracks of the Representation `id` too.
    pub fn fits(&self, id: &str, tracks: &[CarriedTrack]) -> bool {
        let (old, new) = (self.tracks.iter(), tracks.iter());
        self.id == id && old.map(|it| &it.track).eq(new.map(|it| &it.track))
    }

    /// Goes on into the next Period. Also returns the path of its init segment.
    pub fn carry_on(self, tracks: Vec<CarriedTrack>) -> (String, Self) {
        (self.init.clone(), Self { tracks, ..self })
    }

    /// The samples that came from `input` come from this sampler from now on.
    pub fn replace_input(&mut self, input: TrackId, sampler: &Sampler) {
        for carried in self.tracks.iter_mut().filter(|it| it.input == input) {
            let id = carried.track.id;
            carried.track = Track {
                id,
                ..sampler.track().clone()
            };
            carried.input = sampler.id;
        }
    }

    /// The next chunk of its segment. One that clients cannot ask for early, such as that of a
    /// multiplex, is kept for the whole segment.
    pub fn chunk(
        &mut self,
        rep: &Representation,
        part: &Part,
        layout: Layout,
        events: &[EventBox],
    ) -> Option<Body> {
        self.tracks.iter().find(|it| it.input == part.track)?;
        let fragments = self.fragments(std::slice::from_ref(part), layout);
        if rep.availability_time_offset.is_none() {
            self.progress.held.extend(fragments);
            return None;
        }
        let body = self.progress.dress(fragments, events, rep.content, false);
        self.progress.end_chunk();
        Some(body)
    }

    /// Ends its segment with its share of `parts`. `rep` has the place `index` in its Period.
    pub fn finish(
        &mut self,
        (index, rep): (usize, &Representation),
        parts: &[Part],
        layout: Layout,
        address: Address,
    ) -> PendingSegment {
        let (number, interval, scale) = (address.number, address.interval, rep.timescale);
        let mut fragments = self.fragments(parts, layout);
        let mut progress = std::mem::take(&mut self.progress);
        fragments.splice(..0, progress.held.drain(..));
        let mut carrier = Body::new();
        if progress.samples == 0 {
            fragments = self.gap(interval);
        } else if fragments.is_empty() {
            carrier = self.gap((interval.1, interval.1));
        }
        let nominal = (scale.round(interval.0), scale.round(interval.1));
        let (start, end) = progress.ticks.unwrap_or(nominal);
        let segment = Segment {
            number,
            start,
            end,
            bytes: 0,
            chunks: Vec::new(),
        };
        let file = rep.segment_file(address.token, number);
        let (start, duration) = segment.times(scale);
        let notice = SegmentNotice {
            representation: rep.id.clone(),
            path: file.path.clone(),
            number,
            start,
            duration,
            bytes: 0,
            samples: progress.samples - progress.filler,
            filler: progress.filler,
            late: address.late,
        };
        let content = rep.content;
        PendingSegment {
            index,
            file,
            content,
            fragments,
            carrier,
            progress,
            segment,
            notice,
        }
    }

    /// An empty segment beyond the end.
    pub fn spare(
        &mut self,
        interval: (Nanos, Nanos),
        content: MediaKind,
        events: &[EventBox],
    ) -> Body {
        Progress::default().dress(self.gap(interval), events, content, true)
    }

    /// Fragments for this Representation's share of `parts`.
    fn fragments(&mut self, parts: &[Part], layout: Layout) -> Body {
        let of = |carried: &CarriedTrack| {
            let index = parts.binary_search_by_key(&carried.input, |part| part.track);
            parts.get(index.ok()?)
        };
        let samples = |carried| of(carried).map_or(&[][..], |part| &part.samples);
        let mut rests = Vec::from_iter(self.tracks.iter().map(samples));
        let own = self.tracks.iter().filter_map(of);
        self.progress.filler += own.map(|it| it.filler).sum::<u64>();
        let total: usize = rests.iter().map(|rest| rest.len()).sum();
        let mut body = Vec::with_capacity(total + 8);
        self.progress.samples += total as u64;
        if let Some((first, samples)) = self.tracks.first().zip(rests.first()) {
            self.progress.extend(samples, first.preroll);
        }
        let chunk = layout.chunk.filter(|_| self.tracks.len() == 1);
        let mut runs = Vec::with_capacity(rests.len());
        while rests.iter().any(|rest| !rest.is_empty()) {
            runs.clear();
            for (CarriedTrack { track, preroll, .. }, rest) in self.tracks.iter().zip(&mut rests) {
                let longest = chunk.map_or(i64::MAX, |chunk| track.timescale.ceil(chunk));
                let (samples, later) = rest.split_at(fragment_length(rest, longest));
                *rest = later;
                let Some(first) = samples.first() else {
                    continue;
                };
                let decode_time = u64::try_from(first.decode_time).unwrap_or(0);
                if let Some(zero) = layout.produced.filter(|_| runs.is_empty()) {
                    let shown = first.decode_time.saturating_sub(*preroll);
                    let prft = Prft {
                        track_id: track.id,
                        ntp: (zero + track.timescale.nanos(shown)).into(),
                        media_time: decode_time,
                    };
                    body.push(prft.to_bytes());
                }
                runs.push(TrackRun {
                    track_id: track.id,
                    decode_time,
                    samples,
                    empty_duration: 0,
                });
            }
            self.sequence = self.sequence.wrapping_add(1);
            write_fragment(self.sequence, &runs, &mut body);
        }
        self.progress.bytes += body.iter().map(|piece| piece.len() as u64).sum::<u64>();
        body
    }

    /// A fragment that declares a gap.
    fn gap(&mut self, (from, to): (Nanos, Nanos)) -> Body {
        let run = |CarriedTrack { track, preroll, .. }: &CarriedTrack| {
            let ticks = |time| track.timescale.round(time).saturating_add(*preroll);
            let length = ticks(to).saturating_sub(ticks(from));
            TrackRun {
                track_id: track.id,
                decode_time: u64::try_from(ticks(from)).unwrap_or(0),
                samples: &[],
                empty_duration: length.clamp(0, u32::MAX.into()) as u32,
            }
        };
        let mut body = Vec::new();
        self.sequence = self.sequence.wrapping_add(1);
        let runs: Vec<_> = self.tracks.iter().map(run).collect();
        write_fragment(self.sequence, &runs, &mut body);
        body
    }
}

/// How many samples share the next fragment: it ends at a hole, or after `longest` ticks.
fn fragment_length(samples: &[Sample], longest: i64) -> usize {
    let start = samples.first().map_or(0, |first| first.decode_time);
    let follows = |pair: &&[Sample]| {
        pair[0].end() == pair[1].decode_time && pair[1].end().saturating_sub(start) <= longest
    };
    (1 + samples.windows(2).take_while(follows).count()).min(samples.len())
}

impl PendingSegment {
    /// Its bitrate, taken over `least` if it is shorter. The event boxes are not there yet.
    pub fn bitrate(&self, least: Nanos) -> u64 {
        bitrate(self.progress.bytes + 512, self.notice.duration.max(least))
    }

    /// Writes it, and returns its entry for the list of the Representation at that place. `last`
    /// says that it ends its Period.
    pub fn write(
        mut self,
        events: &[EventBox],
        last: bool,
        batch: &mut Batch,
        log: &Log,
    ) -> (usize, Segment) {
        let (file, chunked) = (self.file, self.progress.told.is_some());
        if last {
            self.fragments.append(&mut self.carrier);
        }
        let mut body = self.fragments;
        if !body.is_empty() {
            body = self.progress.dress(body, events, self.content, last);
        }
        if chunked && !body.is_empty() {
            self.progress.end_chunk();
        }
        let (mut notice, mut segment) = (self.notice, self.segment);
        (notice.bytes, segment.bytes) = (self.progress.bytes, self.progress.bytes);
        segment.chunks = self.progress.chunks;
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
        batch.outputs.push(match chunked {
            true => Output::Append { file, body, last },
            false => Output::Put {
                file,
                body,
                modified,
            },
        });
        batch.notices.push(Notice::Segment(notice));
        (self.index, segment)
    }

    pub fn path(&self) -> &str {
        &self.file.path
    }
}

impl Progress {
    fn end_chunk(&mut self) {
        let (end, end_byte) = (self.ticks.map_or(0, |it| it.1), self.bytes);
        self.chunks.push(Chunk { end, end_byte });
    }

    fn extend(&mut self, samples: &[Sample], preroll: i64) {
        if let Some((first, last)) = samples.first().zip(samples.last()) {
            let start = first.decode_time.saturating_sub(preroll);
            let end = last.decode_time.saturating_sub(preroll);
            let end = end.saturating_add(last.duration.into());
            self.ticks = Some((self.ticks.map_or(start, |ticks| ticks.0), end));
        }
    }

    /// Puts in front of `fragments` what the segment does not have yet: its type and its events.
    fn dress(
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
        self.bytes += head.iter().map(|piece| piece.len() as u64).sum::<u64>();
        fragments.splice(..0, head);
        fragments
    }
}
