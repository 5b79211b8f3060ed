//! Assembles the segments of one Representation.

use std::collections::HashSet;

use bytes::Bytes;

use super::bulletin::Note;
use super::input::TrackId;
use super::sampler::Part;
use super::{Body, Content};
use crate::mp4::{Prft, Sample, Track, TrackRun, write_fragment, write_styp};
use crate::time::{Nanos, WallTime};

/// The samples of all tracks for one round or chunk, in the order of their ids.
pub(super) type Parts = [Part];

/// How samples are laid out in fragments.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub chunk: Option<Nanos>,
    /// When presentation time zero was made, if each chunk is to say so.
    pub produced: Option<WallTime>,
}

/// What the segment in the making holds so far.
#[derive(Debug, Default)]
pub(super) struct Progress {
    pub bytes: u64,
    pub samples: u64,
    /// How many of the samples are filler.
    pub filler: u64,
    /// In the first track's ticks, on the presentation timeline.
    pub span: Option<(i64, i64)>,
    /// Fragments that wait for the whole segment.
    pub held: Body,
    /// The event boxes that it has, once a chunk has gone out.
    pub told: Option<HashSet<Bytes>>,
}

#[derive(Clone, Debug)]
pub(super) struct Carried {
    pub input: TrackId,
    pub track: Track,
    /// The decoding time at which the presentation starts.
    pub preroll: i64,
}

#[derive(Debug)]
pub(super) struct Lane {
    pub id: String,
    pub init: String,
    /// More than one in a multiplex.
    pub tracks: Vec<Carried>,
    pub sequence: u32,
    pub progress: Progress,
}

impl Lane {
    /// Fragments for this lane's share of `parts`.
    pub fn fragments(&mut self, parts: &Parts, layout: Layout) -> Body {
        let of = |carried: &Carried| {
            let index = parts.binary_search_by_key(&carried.input, |part| part.track);
            parts.get(index.ok()?)
        };
        let samples = |carried| of(carried).map_or(&[][..], |part| &part.samples);
        let mut rests = Vec::from_iter(self.tracks.iter().map(samples));
        self.progress.filler += self
            .tracks
            .iter()
            .filter_map(of)
            .map(|it| it.filler)
            .sum::<u64>();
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
            for (Carried { track, preroll, .. }, rest) in self.tracks.iter().zip(&mut rests) {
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
    pub fn gap(&mut self, (from, to): (Nanos, Nanos)) -> Body {
        let run = |Carried { track, preroll, .. }: &Carried| {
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
    let end = |sample: &Sample| sample.decode_time.saturating_add(sample.duration.into());
    let follows = |pair: &&[Sample]| {
        end(&pair[0]) == pair[1].decode_time && end(&pair[1]).saturating_sub(start) <= longest
    };
    (1 + samples.windows(2).take_while(follows).count()).min(samples.len())
}

impl Progress {
    fn extend(&mut self, samples: &[Sample], preroll: i64) {
        if let Some((first, last)) = samples.first().zip(samples.last()) {
            let start = first.decode_time.saturating_sub(preroll);
            let end = last.decode_time.saturating_sub(preroll);
            let end = end.saturating_add(last.duration.into());
            self.span = Some((self.span.map_or(start, |span| span.0), end));
        }
    }

    /// Puts in front of `fragments` what the segment does not have yet: its type and its events.
    pub fn dress(
        &mut self,
        mut fragments: Body,
        notes: &[Note],
        content: Content,
        last: bool,
    ) -> Body {
        let fresh = self.told.is_none();
        let told = self.told.get_or_insert_default();
        let styp = (fresh || last).then(|| write_styp(last));
        let notes = notes
            .iter()
            .filter(|note| !(note.application && content == Content::Text))
            .filter(|note| told.insert(note.inline.clone()))
            .map(|note| if fresh { &note.leading } else { &note.inline }.clone());
        let head: Vec<_> = styp.into_iter().chain(notes).collect();
        self.bytes += head.iter().map(|piece| piece.len() as u64).sum::<u64>();
        fragments.splice(..0, head);
        fragments
    }
}
