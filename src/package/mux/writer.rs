//! Assembles the segments of one Representation.

use std::borrow::Cow;

use super::carried::{CarriedTrack, Protector};
use super::parts;
use super::pending::{PendingSegment, Progress};
use super::sampler::{Part, Sampler};
use crate::cenc::IvCounter;
use crate::media::{MediaKind, Sample};
use crate::mp4::{Prft, Track, TrackRun, text, write_end, write_fragment};
use crate::package::events::EventBox;
use crate::package::input::TrackId;
use crate::package::notice::SegmentNotice;
use crate::package::output::{Body, File, Output, filler_path};
use crate::package::state::{Representation, Segment};
use crate::time::{Nanos, WallTime};

/// A chunk that ends this close to the grid point may be its segment's last.
const NEAR_THE_END: Nanos = Nanos::from_millis(60);

/// How samples are laid out in fragments.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub chunk: Option<Nanos>,
    /// Chunks are cut to this, if they are the parts of Low-Latency HLS.
    pub part_target: Option<Nanos>,
    /// When presentation time zero was made, if each chunk is to say so.
    pub produced: Option<WallTime>,
    /// Under epoch lock, the sequence number of the segment's first fragment.
    pub first_sequence: Option<u32>,
}

#[derive(Debug)]
pub struct RepresentationWriter {
    id: String,
    init: String,
    /// More than one in a multiplex.
    tracks: Vec<CarriedTrack>,
    /// One for each track.
    protectors: Vec<Protector>,
    /// So many more segments name their keys.
    naming_keys: u64,
    sequence: u32,
    /// That of the layout in use.
    first_sequence: Option<u32>,
    progress: Progress,
    /// How many of the segment's samples are filler.
    filler: u64,
    /// Fragments that wait for the whole segment.
    held: Body,
    /// Samples that are too few for a part.
    waiting: Vec<Sample>,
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
            protectors: tracks.iter().map(Protector::new).collect(),
            tracks,
            naming_keys: 0,
            sequence: start_number.wrapping_sub(1) as u32,
            first_sequence: None,
            progress: Progress::default(),
            filler: 0,
            held: Body::new(),
            waiting: Vec::new(),
        }
    }

    /// Has the next `count` segments name their keys, so that they can be decrypted under an
    /// earlier init segment too.
    pub fn name_keys_for(&mut self, count: u64) {
        self.naming_keys = count;
        (self.protectors.iter_mut()).for_each(|it| it.name_key(count > 0));
    }

    pub fn tracks(&self) -> &[CarriedTrack] {
        &self.tracks
    }

    /// Whether its init segment serves these tracks of the Representation `id` too.
    pub fn fits(&self, id: &str, tracks: &[CarriedTrack]) -> bool {
        let (old, new) = (self.tracks.iter(), tracks.iter());
        self.id == id && (old.map(|it| (&it.track, &it.key))).eq(new.map(|it| (&it.track, &it.key)))
    }

    /// Goes on into the next Period. Also returns the path of its init segment.
    pub fn carry_on(self, tracks: Vec<CarriedTrack>) -> (String, Self) {
        (self.init.clone(), Self { tracks, ..self })
    }

    /// The samples that came from `input` come from this sampler from now on.
    pub fn replace_input(&mut self, input: TrackId, sampler: &Sampler) {
        for carried in self.tracks.iter_mut().filter(|it| it.input == input) {
            let (id, protection) = (carried.track.id, carried.track.format.protection().cloned());
            carried.track = Track {
                id,
                ..sampler.track_with(protection)
            };
            carried.input = sampler.id;
        }
    }

    /// The segment with this number, as far as its chunks have gone out.
    pub fn growing(&self, number: u64) -> Option<Segment> {
        (self.progress.segment(number)).filter(|_| self.progress.has_sent_chunks())
    }

    /// Under epoch lock, each segment numbers its fragments by itself.
    fn follow(&mut self, layout: Layout) {
        let before = std::mem::replace(&mut self.first_sequence, layout.first_sequence);
        if let Some(first) = layout.first_sequence.filter(|&it| Some(it) != before) {
            self.sequence = first.wrapping_sub(1);
            (self.progress, self.held, self.waiting) = Default::default();
            self.progress.keep_chunks();
        }
    }

    /// The next chunks of the segment that should end at `grid_end`. One that clients cannot ask
    /// for early, such as that of a multiplex, is kept for the whole segment.
    pub fn chunk(
        &mut self,
        rep: &Representation,
        part: &Part,
        (layout, grid_end): (Layout, Nanos),
        events: &[EventBox],
        ivs: &mut IvCounter,
    ) -> Option<Body> {
        self.tracks.iter().find(|it| it.input == part.track)?;
        self.follow(layout);
        let shares = self.shares(std::slice::from_ref(part), ivs);
        let shares = Vec::from_iter(shares.iter().map(|it| &**it));
        if rep.availability_time_offset.is_none() {
            let fragments = self.fragments(shares, layout);
            self.held.extend(fragments);
            return None;
        }
        let fragments = self.chunks(shares, layout, Some(grid_end));
        (!fragments.is_empty()).then(|| self.progress.dress(fragments, events, rep.content, false))
    }

    /// Ends its segment with its share of `parts`. `rep` has the place `index` in its Period.
    pub fn finish(
        &mut self,
        (index, rep): (usize, &Representation),
        parts: &[Part],
        layout: Layout,
        address: Address,
        ivs: &mut IvCounter,
    ) -> PendingSegment {
        let (number, interval, scale) = (address.number, address.interval, rep.timescale);
        self.follow(layout);
        let is_own = |part: &&Part| self.tracks.iter().any(|it| it.input == part.track);
        let is_withheld = parts.iter().filter(is_own).any(|it| it.is_impaired);
        let stored_as = |path: &str| match is_withheld {
            true => filler_path(path),
            false => path.to_owned(),
        };
        let shares = self.shares(parts, ivs);
        self.name_keys_for(self.naming_keys.saturating_sub(1));
        let shares = Vec::from_iter(shares.iter().map(|it| &**it));
        let text = rep
            .text_file(address.token, number)
            .map(|File { path, kind }| {
                let samples = shares.first().copied().unwrap_or_default();
                Output::put(stored_as(&path), kind, text::hls_file(samples, scale), None)
            });
        let mut fragments = match self.progress.has_sent_chunks() || !self.waiting.is_empty() {
            true => self.chunks(shares, layout, None),
            false => self.fragments(shares, layout),
        };
        fragments.splice(..0, self.held.drain(..));
        let progress = std::mem::take(&mut self.progress);
        let (filler, mut carrier) = (std::mem::take(&mut self.filler), Body::new());
        if progress.samples() == 0 {
            fragments = self.gap(interval, write_fragment);
        } else if fragments.is_empty() {
            carrier = self.gap((interval.1, interval.1), write_fragment);
        }
        let gap = Segment {
            number,
            start: scale.round(interval.0),
            end: scale.round(interval.1),
            gap: true,
            ..Segment::default()
        };
        let file = rep.segment_file(address.token, number);
        let (start, duration) = progress
            .segment(number)
            .as_ref()
            .unwrap_or(&gap)
            .times(scale);
        let notice = SegmentNotice {
            representation: rep.id.clone(),
            path: stored_as(&file.path),
            number,
            start,
            duration,
            bytes: 0,
            samples: progress.samples().saturating_sub(filler),
            filler,
            is_withheld,
            late: address.late,
        };
        PendingSegment {
            index,
            file,
            content: rep.content,
            fragments,
            carrier,
            text,
            progress,
            gap,
            notice,
        }
    }

    /// The segment after the last, which has events and no samples.
    pub fn spare(
        &mut self,
        interval: (Nanos, Nanos),
        content: MediaKind,
        events: &[EventBox],
    ) -> Body {
        Progress::default().dress(self.gap(interval, write_end), events, content, true)
    }

    /// What its tracks have had to leave out since the last call.
    pub fn take_warnings(&mut self) -> impl Iterator<Item = String> {
        let all = self
            .protectors
            .iter_mut()
            .filter_map(Protector::take_warning);
        all.map(|text| format!("{}: {text}", self.id))
    }

    /// The samples that `parts` have for each of its tracks, encrypted if they are to be. Their
    /// filler is counted here.
    fn shares<'a>(&mut self, parts: &'a [Part], ivs: &mut IvCounter) -> Vec<Cow<'a, [Sample]>> {
        let share = |(carried, protector): (&CarriedTrack, &mut Protector)| {
            let index = parts.binary_search_by_key(&carried.input, |part| part.track);
            let part = index.ok().and_then(|index| parts.get(index));
            self.filler += part.map_or(0, |it| it.filler);
            protector.protect(part.map_or(&[], |part| &part.samples), ivs)
        };
        (self.tracks.iter().zip(&mut self.protectors).map(share)).collect()
    }

    /// The fragments of all chunks that are complete. With `grid_end`, the segment goes on.
    fn chunks(&mut self, shares: Vec<&[Sample]>, layout: Layout, grid_end: Option<Nanos>) -> Body {
        let (Some(target), Some(carried)) = (layout.part_target, self.tracks.first()) else {
            return self.one_chunk(shares, layout);
        };
        let scale = carried.track.timescale;
        let ticks = |time: Nanos| scale.round(time).saturating_add(carried.preroll);
        let (end, near) = (
            grid_end.map(ticks),
            grid_end.map(|it| ticks(it - NEAR_THE_END)),
        );
        let mut samples = std::mem::take(&mut self.waiting);
        samples.extend_from_slice(shares.first().copied().unwrap_or_default());
        let (mut body, chunk) = (Body::new(), None);
        while let Some(last) = samples.last() {
            let count = match (
                parts::length(&samples, (target, scale), end.unwrap_or(last.end())),
                near,
            ) {
                // Once a part is listed, the playlist promises another, so the last one waits.
                (Some(count), Some(near)) if count == samples.len() && last.end() >= near => break,
                (None, Some(_)) => break,
                (count, _) => count.unwrap_or(samples.len()),
            };
            let part = Vec::from_iter(samples.drain(..count));
            body.extend(self.one_chunk(vec![&part], Layout { chunk, ..layout }));
        }
        self.waiting = samples;
        body
    }

    fn one_chunk(&mut self, shares: Vec<&[Sample]>, layout: Layout) -> Body {
        let first = shares.first().and_then(|it| it.first());
        let independent = first.map(|it| it.sync);
        let fragments = self.fragments(shares, layout);
        independent.inspect(|&it| self.progress.end_chunk(it));
        fragments
    }

    /// Fragments for the samples of each of its tracks.
    fn fragments(&mut self, mut rests: Vec<&[Sample]>, layout: Layout) -> Body {
        let total: usize = rests.iter().map(|rest| rest.len()).sum();
        let leading = rests.first().copied().unwrap_or_default();
        let mut body = Vec::with_capacity(total + 8);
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
                    ..TrackRun::default()
                });
            }
            self.sequence = self.sequence.wrapping_add(1);
            write_fragment(self.sequence, &runs, &mut body);
        }
        // The first sample follows its `moof`, and that perhaps a `prft`.
        let key_pieces = 2 + usize::from(layout.produced.is_some());
        let preroll = self.tracks.first().map_or(0, |it| it.preroll);
        self.progress
            .add((&body, key_pieces), (leading, preroll), total);
        body
    }

    /// A fragment that declares a gap.
    fn gap(&mut self, (from, to): (Nanos, Nanos), write: fn(u32, &[TrackRun], &mut Body)) -> Body {
        let run = |CarriedTrack { track, preroll, .. }: &CarriedTrack| {
            let ticks = |time| track.timescale.round(time).saturating_add(*preroll);
            let length = ticks(to).saturating_sub(ticks(from));
            TrackRun {
                track_id: track.id,
                decode_time: u64::try_from(ticks(from)).unwrap_or(0),
                empty_duration: length.clamp(0, u32::MAX.into()) as u32,
                ..TrackRun::default()
            }
        };
        let mut body = Vec::new();
        self.sequence = self.sequence.wrapping_add(1);
        let runs: Vec<_> = self.tracks.iter().map(run).collect();
        write(self.sequence, &runs, &mut body);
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
