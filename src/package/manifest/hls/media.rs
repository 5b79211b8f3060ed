//! The media playlist and the I-frame playlist of a Representation.

use std::sync::Arc;

use super::listing::{self, Row};
use crate::hls::{
    self, ByteRange, DateRange, MediaPlaylist, Part, PreloadHint, ServerControl, SpliceRole,
};
use crate::media::MediaKind;
use crate::package::compat;
use crate::package::config::Config;
use crate::package::state::{
    Chunk, Marker, MarkerKind, Period, PresentationState, Representation, Segment,
};
use crate::time::{Nanos, WallTime};

/// The playlists' segments start at slightly different times, but have the same date ranges.
const MARKER_SLACK: Nanos = Nanos::SECOND;

/// What all playlists of one version share.
pub struct View<'a> {
    state: &'a PresentationState,
    config: &'a Config,
    /// Those that are listed.
    pub rows: &'a [Row<'a>],
    date_zero: WallTime,
    target: Nanos,
    ended: bool,
}

/// A playlist lies in its Representation's folder.
fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

fn map(rep: &Representation) -> Option<Arc<str>> {
    (!rep.has_text_files()).then(|| file_name(&rep.init).into())
}

fn keys(rep: &Representation) -> Arc<[String]> {
    let systems = rep.protection.iter().flat_map(|it| &it.systems);
    systems.flat_map(|it| it.hls_keys.iter().cloned()).collect()
}

fn uri(state: &PresentationState, rep: &Representation, number: u64) -> String {
    let text = rep.text_file(&state.token, number).map(|it| it.path);
    file_name(&text.unwrap_or_else(|| rep.segment_path(&state.token, number))).to_owned()
}

/// Under epoch lock, a segment that this sink lacks is no gap, since a twin may have it.
fn is_gap(state: &PresentationState, rendition: &Representation, row: &Row) -> bool {
    let rep = row.period.representation(&rendition.id);
    rep.is_none_or(|rep| match rep.segments.get(row.number) {
        Some(segment) => segment.gap && !rep.has_text_files(),
        None => !state.is_locked,
    })
}

/// The start and the duration of a segment that is not in hand. Under epoch lock, it is taken to
/// lie off its row as far as the nearest does that is.
fn presumed_times(state: &PresentationState, rep: &Representation, row: &Row) -> (Nanos, Nanos) {
    let known = rep.segments.latest();
    let next = known.partition_point(|it| it.number < row.number);
    let nearest = known.get(next).or(known.back()).filter(|_| state.is_locked);
    let phase = nearest.map(|it| it.times(rep.timescale).0 - row.period.grid_time(it.number));
    (row.start + phase.unwrap_or_default(), row.end - row.start)
}

impl<'a> View<'a> {
    /// `None` before the first segments.
    pub fn new(
        state: &'a PresentationState,
        config: &'a Config,
        rows: &'a [Row<'a>],
        ended: bool,
    ) -> Option<Self> {
        let hls = state.hls.as_ref().filter(|_| !rows.is_empty())?;
        let target = hls.target()?;
        Some(Self {
            state,
            config,
            rows: listing::window(config, target).map_or(rows, |it| listing::tail(rows, it)),
            date_zero: hls.date_zero,
            target,
            ended,
        })
    }

    /// The playlist that any web server can serve.
    pub fn plain(&self, rendition: &Representation) -> MediaPlaylist {
        self.playlist(self.with_markers(self.segments(rendition, |_, _, _| ())))
    }

    /// Each segment's first keyframe, as a byte range from its start.
    pub fn i_frames(&self, rendition: &Representation) -> MediaPlaylist {
        let mut segments = self.segments(rendition, |entry, _, segment| {
            let (offset, length) = (0, segment.key_bytes);
            entry.byte_range = (length > 0).then_some(ByteRange { offset, length });
        });
        (segments.iter_mut()).for_each(|it| it.gap = it.byte_range.is_none());
        MediaPlaylist {
            i_frames_only: true,
            ..self.playlist(segments)
        }
    }

    /// The playlist that the built-in origin serves, without the segment that is growing.
    pub fn low_latency(&self, rendition: &Representation, part_target: Nanos) -> MediaPlaylist {
        // With the segment that grows, parts then reach back three target durations at most.
        let last = self.rows.last();
        let usual = last.map_or(self.target, |it| it.period.segment_duration.nanos());
        let count = (self.target.0 / usual.0.max(1)).max(2);
        let recent = self.rows.iter().rev().take(count as usize).next_back();
        let end = last.filter(|_| self.ended);
        let segments = self.segments(rendition, |entry, rep, segment| {
            if recent.is_some_and(|first| first.number <= segment.number) {
                entry.parts = parts(&entry.uri, rep, segment, part_target);
            }
            if let Some(row) = end.filter(|it| it.number == segment.number) {
                let excess = rep.timescale.nanos(segment.end) - row.shortest_end();
                (entry.parts).pop_if(|it| compat::omits_last_part(it.duration, excess));
            }
        });
        let delay = self.config.suggested_delay(Nanos::ZERO);
        MediaPlaylist {
            version: 9,
            part_target: (rendition.content != MediaKind::Text).then_some(part_target),
            server_control: Some(ServerControl {
                can_block_reload: true,
                can_skip_until: Some(self.target * 6),
                hold_back: None,
                part_hold_back: Some(delay.max(part_target * 3)),
            }),
            ..self.playlist(self.with_markers(segments))
        }
    }

    fn playlist(&self, segments: Vec<hls::Segment>) -> MediaPlaylist {
        let first = self.rows.first();
        let discontinuities = |it: &Row| it.place.discontinuity.saturating_sub(it.breaks.into());
        MediaPlaylist {
            // Some parsers want 8 for `EXT-X-GAP`.
            version: 8,
            target_duration: self.target.secs().unsigned_abs(),
            media_sequence: first.map_or(0, Row::sequence),
            discontinuity_sequence: first.map_or(0, discontinuities),
            playlist_type: (!self.config.dynamic).then(|| "VOD".to_owned()),
            segments: segments.into(),
            ended: self.ended,
            ..MediaPlaylist::default()
        }
    }

    /// Where a Period lacks the Representation, its segments are gaps. `finish` gets all others.
    fn segments(
        &self,
        rendition: &Representation,
        finish: impl Fn(&mut hls::Segment, &Representation, &Segment),
    ) -> Vec<hls::Segment> {
        let own = |row: &Row<'a>| row.period.representation(&rendition.id);
        let mut rep = self.rows.iter().find_map(own).unwrap_or(rendition);
        let mut in_force = keys(rep);
        let entry = |row: &Row<'a>| {
            if let Some(next) = own(row).filter(|&it| !std::ptr::eq(it, rep)) {
                (rep, in_force) = (next, keys(next));
            }
            let segment = own(row).and_then(|it| it.segments.get(row.number));
            let (start, duration) = segment.map_or_else(
                || presumed_times(self.state, rep, row),
                |it| it.times(rep.timescale),
            );
            let mut entry = hls::Segment {
                uri: uri(self.state, rep, row.number),
                duration,
                map: map(rep),
                keys: in_force.clone(),
                date: Some(self.date_zero + start),
                discontinuity: row.breaks,
                gap: is_gap(self.state, rendition, row),
                ..hls::Segment::default()
            };
            segment.inspect(|it| finish(&mut entry, rep, it));
            entry
        };
        let mut segments = Vec::from_iter(self.rows.iter().map(entry));
        let rows = self.rows.iter().rev();
        let gaps = (rows.take_while(|row| is_gap(self.state, rendition, row))).count();
        let listed = segments.len() - compat::unlisted_gaps(self.config, gaps);
        segments.truncate(if listed == 0 { usize::MAX } else { listed });
        segments
    }

    /// Each date range stands before the segment that it starts in, or else before the first.
    fn with_markers(&self, mut segments: Vec<hls::Segment>) -> Vec<hls::Segment> {
        let begins = self.rows.first().map_or(Nanos::MAX, |it| it.start);
        let all = self.state.markers.iter();
        for marker in all.filter(|it| it.end() >= begins - MARKER_SLACK) {
            let index = (self.rows).partition_point(|it| !is_before(marker, it.end));
            if let Some(segment) = segments.get_mut(index) {
                segment.date_ranges.push(date_range(marker, self.date_zero));
            }
        }
        segments
    }
}

/// A marker at the start of a Period is not before the end of the last one, however that is rounded.
fn is_before(marker: &Marker, time: Nanos) -> bool {
    marker.listed_at < time - Nanos::MILLISECOND
}

fn date_range(marker: &Marker, date_zero: WallTime) -> DateRange {
    let (role, began) = match marker.kind {
        MarkerKind::Out { .. } => (SpliceRole::Out, None),
        MarkerKind::In { began } => (SpliceRole::In, began),
        MarkerKind::Command => (SpliceRole::Command, None),
    };
    DateRange {
        id: marker.range.clone(),
        start: Some(date_zero + began.unwrap_or(marker.time)),
        duration: began.map(|it| marker.time - it),
        planned_duration: marker.duration,
        splices: vec![(role, marker.section.clone())],
    }
}

/// One picture can last longer than a part may. What it has over is stated with the next parts, as
/// far as they have room. `GAP` parts would say that better, but hls.js 1.7 gets stuck at them.
fn parts(uri: &str, rep: &Representation, segment: &Segment, target: Nanos) -> Vec<Part> {
    let (mut stated, mut offset) = (rep.timescale.nanos(segment.start), 0);
    let part = |chunk: &Chunk| {
        let (length, duration) = (
            chunk.end_byte - offset,
            rep.timescale.nanos(chunk.end) - stated,
        );
        let part = Part {
            uri: uri.to_owned(),
            duration: duration.min(target),
            byte_range: Some(ByteRange { offset, length }),
            independent: chunk.independent,
            gap: false,
        };
        (stated, offset) = (stated + part.duration, chunk.end_byte);
        part
    };
    segment.chunks.iter().map(part).collect()
}

/// Where the playlists end, apart from their parts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Edge {
    pub sequence: u64,
    pub discontinuity: u64,
    pub time: Nanos,
}

/// Adds what there is of the next segment of `rep`, and says where its next part will be.
pub fn add_growing(
    playlist: &mut MediaPlaylist,
    (state, period, rep): (&PresentationState, &Period, &Representation),
    growing: Option<Segment>,
    edge: Edge,
) {
    let (Some(target), Some(hls)) = (playlist.part_target, &state.hls) else {
        return;
    };
    // Behind gaps that are not listed yet, the next segment would get the wrong number.
    if playlist.next_sequence() <= edge.sequence {
        return;
    }
    let uri = uri(state, rep, period.next_number);
    let discontinuity = period
        .hls
        .is_some_and(|it| it.discontinuity != edge.discontinuity);
    playlist.growing = growing.as_ref().map(|segment| {
        let (start, duration) = segment.times(rep.timescale);
        let is_inside = |it: &&Marker| !is_before(it, edge.time) && is_before(it, start + duration);
        let markers = state.markers.iter().filter(is_inside);
        hls::Segment {
            map: map(rep),
            keys: keys(rep),
            date: Some(hls.date_zero + start),
            discontinuity,
            parts: parts(&uri, rep, segment, target),
            date_ranges: markers.map(|it| date_range(it, hls.date_zero)).collect(),
            ..hls::Segment::default()
        }
    });
    // A player would give a part after a discontinuity to the init segment before it.
    playlist.preload_hint = (growing.is_some() || !discontinuity).then(|| PreloadHint {
        uri,
        offset: growing.map_or(0, |it| it.bytes),
    });
}
