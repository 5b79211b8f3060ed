//! `output=fragments`: makes one playable fragmented MP4 of what a pad receives.
//!
//! Fragments pass as they came, less the server events, for as long as they fit the init segment
//! that went out first. Others are written anew on that init segment's track and timeline.

use bytes::Bytes;

use super::parameter_sets;
use crate::media::{Format, Sample, SystemData};
use crate::mp4::{self, InitTrack, Track, TrackRun};
use crate::play::Frame;
use crate::play::catalog::InitSegment;
use crate::time::Nanos;

#[derive(Debug)]
pub struct Recorder {
    track: Track,
    /// What the file's header says, if it is the origin's own.
    verbatim: Option<InitTrack>,
    /// The position of the file's media time zero.
    zero: Nanos,
    sequence: u32,
    /// Parameter sets that differ from the header's, and go before each keyframe.
    in_band: Option<Bytes>,
}

/// The samples of one track in one fragment.
pub struct Take<'a> {
    pub init: &'a InitSegment,
    pub track: &'a InitTrack,
    pub format: &'a Format,
    /// The number of that sample entry.
    pub entry: u32,
    /// The fragment's `pssh` boxes.
    pub systems: &'a [SystemData],
    pub zero: Nanos,
    /// The fragment as it came, if `frames` are all that it holds.
    pub boxes: Option<&'a [Bytes]>,
    pub frames: &'a [Frame],
}

impl Recorder {
    /// Returns the pieces to append, and how many at the front are an init segment.
    pub fn record(slot: &mut Option<Self>, take: &Take<'_>) -> (Vec<Bytes>, usize) {
        let mut pieces = Vec::new();
        let recorder = slot.get_or_insert_with(|| Self::open(take, &mut pieces));
        // The origin's own header has all its sample entries, as for a lead that is clear.
        let is_known = recorder.verbatim.as_ref() == Some(take.track);
        if !is_known && !is_same_entry(&recorder.track.format, take.format) {
            recorder.in_band = parameter_sets::in_band(&recorder.track.format, take.format);
            recorder.track.format = take.format.clone();
            recorder.verbatim = None;
            if recorder.in_band.is_none() {
                pieces.push(mp4::write_init(std::slice::from_ref(&recorder.track)));
            }
        }
        recorder.track.format = take.format.clone();
        let headers = pieces.len();
        recorder.sequence = recorder.sequence.wrapping_add(1);
        let fits = is_known && (recorder.zero - take.zero).abs() < Nanos::MICROSECOND;
        match take.boxes.filter(|_| fits) {
            Some(boxes) => pieces.extend_from_slice(boxes),
            None => recorder.rewrite(take, is_known, &mut pieces),
        }
        (pieces, headers)
    }

    fn open(take: &Take<'_>, pieces: &mut Vec<Bytes>) -> Self {
        let track = Track {
            id: take.track.id,
            timescale: take.track.timescale,
            format: take.format.clone(),
            language: take.track.language.clone(),
            media_start: take.track.media_start,
        };
        let own = take
            .init
            .bytes
            .clone()
            .filter(|_| take.init.init.tracks.len() == 1);
        let verbatim = own.as_ref().map(|_| take.track.clone());
        pieces.push(own.unwrap_or_else(|| mp4::write_init(std::slice::from_ref(&track))));
        Self {
            track,
            verbatim,
            zero: take.zero,
            sequence: 0,
            in_band: None,
        }
    }

    /// With `is_known`, the file's header has the track as the origin has it.
    fn rewrite(&self, take: &Take<'_>, is_known: bool, pieces: &mut Vec<Bytes>) {
        let ticks = |position: Nanos| {
            self.track
                .timescale
                .round(position - self.zero)
                .saturating_add(self.track.media_start)
        };
        let sample = |frame: &Frame| {
            let decode_time = ticks(frame.dts);
            let units = self.in_band.as_ref().filter(|_| frame.sync);
            Sample {
                decode_time,
                duration: u32::try_from(
                    ticks(frame.dts + frame.duration).saturating_sub(decode_time),
                )
                .unwrap_or(0),
                composition_offset: i32::try_from(ticks(frame.pts).saturating_sub(decode_time))
                    .unwrap_or(0),
                sync: frame.sync,
                protection: frame.protection.as_ref().map(|it| match units {
                    Some(units) => Box::new(it.after_clear_bytes(units.len(), frame.data.len())),
                    None => it.clone(),
                }),
                data: match units {
                    Some(units) => [&units[..], &frame.data].concat().into(),
                    None => frame.data.clone(),
                },
            }
        };
        let samples: Vec<_> = take.frames.iter().map(sample).collect();
        let run = TrackRun {
            track_id: self.track.id,
            decode_time: samples
                .first()
                .map_or(0, |first| first.decode_time.max(0).unsigned_abs()),
            samples: &samples,
            empty_duration: 0,
            entry: if is_known { take.entry } else { 1 },
            systems: take.systems,
        };
        mp4::write_fragment(self.sequence, &[run], pieces);
    }
}

/// The frame rate is left aside, since no box holds it.
fn is_same_entry(a: &Format, b: &Format) -> bool {
    a == b || a.clone().with_frame_rate(None) == b.clone().with_frame_rate(None)
}
