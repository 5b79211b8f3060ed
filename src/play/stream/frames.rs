//! Turns the samples that a stream has fetched into frames at their positions.

use bytes::Bytes;
use uuid::Uuid;

use super::alignment::{Alignment, MediaStart, Sighting};
use super::ladder::Representation;
use super::order::{Fault, Surroundings};
use super::output::{Provenance, StreamOutput};
use super::recorder::{Recorder, Take};
use super::segment::MediaSegment;
use crate::media::{Format, MediaKind, Protection, SystemData};
use crate::mp4::text::{self, TextBuffer};
use crate::mp4::{InitTrack, SampleRun};
use crate::play::catalog::{Corrections, InitSegment, Keys};
use crate::play::manifest::Timeline;
use crate::play::outbox::Outbox;
use crate::play::output::{Batch, Frame, Item, PadId};
use crate::play::request::Via;
use crate::time::Nanos;

/// Less than any audio frame.
const SHORTFALL: Nanos = Nanos::from_millis(2);

/// One stream's part in the download of a segment.
#[derive(Debug)]
pub struct Share {
    pub pad: PadId,
    pub target: MediaSegment,
    pub leads: bool,
    pub via: Via,
    /// No other audio or video is being fetched.
    is_alone: bool,
    /// Where its Period cuts the media off.
    cut: Option<Nanos>,
    /// Where the media that has been read so far begins and ends.
    pub extent: Option<(Nanos, Nanos)>,
    /// Some of it has gone out.
    delivered: bool,
    /// The download is of no use, and the stream goes on with the segment that starts here.
    pub steps_back: Option<Nanos>,
}

/// One track's part of a fragment.
pub struct TrackPart<'a> {
    pub init: &'a InitSegment,
    pub track: &'a InitTrack,
    pub run: SampleRun,
    /// The fragment as it came, if it is being recorded and holds no other run.
    pub boxes: Option<&'a [Bytes]>,
    /// The fragment's `pssh` boxes.
    pub systems: &'a [SystemData],
    /// What a decryptor downstream needs, if the samples are left to one.
    pub protection: Option<Protection>,
}

impl TrackPart<'_> {
    /// It has no samples and takes no time, so it says nothing of where the media is.
    fn is_void(&self) -> bool {
        self.run.samples.is_empty() && self.run.duration == 0
    }

    fn start(&self) -> MediaStart {
        let (track, run) = (self.track, &self.run);
        MediaStart {
            decoded: track.time(run.decode_time),
            shown: track.time(run.earliest_time()),
            raw: track.timescale.nanos(run.decode_time),
        }
    }
}

impl Share {
    pub fn new(
        pad: PadId,
        target: MediaSegment,
        around: Surroundings,
        via: Via,
        cut: Option<Nanos>,
    ) -> Self {
        Self {
            pad,
            target,
            leads: around.leads,
            via,
            is_alone: around.is_last,
            cut,
            extent: None,
            delivered: false,
            steps_back: None,
        }
    }

    fn provenance(&self, zero: Nanos) -> Provenance {
        let representation = self.target.rep.id.clone();
        Provenance {
            representation,
            zero,
        }
    }

    /// Notes that frames go out. True if they are its first.
    pub fn note_delivery(&mut self) -> bool {
        !std::mem::replace(&mut self.delivered, true)
    }

    /// Whether the media has ended before the segment's nominal end.
    pub fn fell_short(&self) -> bool {
        self.extent
            .is_some_and(|(_, end)| end + SHORTFALL < self.target.end())
    }

    /// The segment, with its true length if that was only predicted.
    pub fn measured(&self) -> MediaSegment {
        let mut target = self.target.clone();
        if let Some((start, end)) = self
            .extent
            .filter(|(start, end)| target.predicted && end > start)
        {
            let timescale = target.rep.addressing.timescale();
            target.segment.duration = timescale.round(end - start).unsigned_abs();
            target.segment.end = end - target.shift;
        }
        target
    }
}

#[derive(Debug)]
pub struct FramePlacer {
    /// Whether the pad carries a fragmented MP4.
    records: bool,
    recorder: Option<Recorder>,
    pub alignment: Alignment,
    /// If the first segment begins after the start, the one before is wanted too.
    may_step_back: bool,
    /// The KIDs for which the last fragment had to be put off.
    lacking: Vec<Uuid>,
}

impl FramePlacer {
    /// With `exact`, nothing from the start on may be missing.
    pub fn new(records: bool, exact: bool) -> Self {
        Self {
            records,
            recorder: None,
            alignment: Alignment::default(),
            may_step_back: exact,
            lacking: Vec::new(),
        }
    }

    /// The KIDs to get a licence for before the next segment of `rep` is fetched.
    pub fn wanted_keys(
        &self,
        rep: &Representation,
        init: &InitSegment,
        kind: MediaKind,
        keys: &Keys,
    ) -> Vec<Uuid> {
        let track = init.init.tracks.iter().find(|it| it.kind == Some(kind));
        match track
            .and_then(InitTrack::protection)
            .filter(|_| !self.records)
        {
            Some(track) if self.lacking.is_empty() => rep.drm.lacking(track, &[], keys),
            _ => keys.unasked(self.lacking.iter().copied()),
        }
    }

    /// Decrypts the samples, or readies them for a decryptor downstream. False if a licence has to
    /// come first. A recording stays as it is.
    pub fn unlock(&mut self, share: &Share, part: &mut TrackPart<'_>, keys: &Keys) -> bool {
        let (drm, samples) = (&share.target.rep.drm, &mut part.run.samples);
        let own = part.track.format_of(part.run.entry).ok();
        let track = own.and_then(Format::protection).or(part.track.protection());
        self.lacking.clear();
        if let Some(track) = track.filter(|_| !self.records) {
            self.lacking = drm.lacking(track, samples, keys);
            if self.lacking.is_empty() {
                part.protection = drm.open(track, samples, keys);
            }
        }
        self.lacking.is_empty()
    }

    /// Finds the place of a segment's media, given its first `part`. False if that has to wait.
    pub fn place(
        &mut self,
        share: &Share,
        part: &TrackPart<'_>,
        output: &StreamOutput,
        corrections: &mut Corrections,
        out: &mut Outbox,
    ) -> bool {
        let (target, start) = (&share.target, part.start());
        if part.is_void() {
            return true;
        } else if !part.run.has_decode_time {
            let goes_on = output.has_delivered()
                && (output.end() - target.start()).abs() < target.duration() / 2;
            let position = if goes_on {
                output.end()
            } else {
                target.start()
            };
            self.alignment.put(target, start.decoded, position);
            return true;
        }
        let seen = Sighting {
            pad: share.pad,
            target,
            start,
            is_alone: share.is_alone,
        };
        self.alignment.place(&seen, corrections, out)
    }

    /// Returns the frames that are new as a batch. `current` is the Representation last delivered.
    pub fn read(
        &mut self,
        share: &mut Share,
        part: TrackPart<'_>,
        current: Option<&str>,
        output: &mut StreamOutput,
        timeline: &Timeline,
        out: &mut Outbox,
    ) -> Result<Option<Batch>, Fault> {
        if part.is_void() && output.format().is_some() {
            return Ok(None);
        }
        let (is_void, track, run) = (part.is_void(), part.track, part.run);
        let format = track
            .format_of(run.entry)
            .map_err(|why| Fault::Unplayable(why.to_string()))?;
        let zero = self.alignment.zero(&share.target);
        let run_start = zero + track.time(run.decode_time);
        let run_end = zero + track.time(run.decode_time.saturating_add_unsigned(run.duration));
        let count = run.samples.len();
        let entry = run.entry;
        let shown = match self.records {
            true => format.clone(),
            false => format.clone().with_protection(part.protection),
        };
        let announced = announced_format(shown, output.format(), current, share, track, &run);
        let frame = |sample: crate::media::Sample| {
            let shown = sample
                .decode_time
                .saturating_add(sample.composition_offset.into());
            let pts = zero + track.time(shown);
            Frame {
                pts,
                dts: zero + track.time(sample.decode_time),
                duration: zero + track.time(shown.saturating_add(sample.duration.into())) - pts,
                sync: sample.sync,
                data: sample.data,
                protection: sample.protection,
            }
        };
        let mut frames: Vec<_> = run.samples.into_iter().map(frame).collect();
        let first = frames.iter().map(|it| it.pts).min().unwrap_or(run_start);
        let end = frames
            .iter()
            .map(|it| it.pts + it.duration)
            .max()
            .unwrap_or(run_end);
        share.extent = Some(
            share
                .extent
                .map_or((first, end), |(start, before)| (start, before.max(end))),
        );
        if std::mem::take(&mut self.may_step_back)
            && share.pad.kind != MediaKind::Text
            && first > output.start() + Nanos::MILLISECOND
        {
            let target = &share.target;
            if let Some(previous) = target.rep.addressing.previous(&target.segment) {
                share.steps_back = Some(previous.start + target.shift);
                return Ok(None);
            }
        }

        let limit = timeline.limit_with(share.cut);
        let source = share.provenance(zero);
        output.admit(&mut frames, &source, limit, !share.delivered);
        match self.records {
            true => output.set_recording(out, &announced),
            false => output.set_format(out, &announced),
        }
        if announced.protection().is_some() && !self.records {
            (part.systems.iter()).for_each(|it| output.emit(out, Item::Protection(it.clone())));
        }
        if count == 0 && !is_void {
            output.gap(out, run_end.min(limit.unwrap_or(Nanos::MAX)));
        }
        let recorded = (self.records && !frames.is_empty()).then(|| {
            let boxes = part.boxes.filter(|_| frames.len() == count);
            let take = Take {
                init: part.init,
                track,
                format,
                entry,
                systems: part.systems,
                zero,
                boxes,
                frames: &frames,
            };
            Recorder::record(&mut self.recorder, &take)
        });
        if share.pad.kind == MediaKind::Text && recorded.is_none() {
            frames = subtitles(format, frames, zero + track.time(0))?;
        }
        let Some(mut batch) = output.account(out, frames, &source) else {
            return Ok(None);
        };
        if let Some((pieces, headers)) = recorded {
            let (pts, duration) = (batch.start, batch.end - batch.start);
            let piece = |(index, data)| Frame {
                pts,
                dts: pts,
                duration,
                sync: index <= headers,
                data,
                protection: None,
            };
            (batch.frames, batch.headers) =
                (pieces.into_iter().enumerate().map(piece).collect(), headers);
        }
        Ok(Some(batch))
    }

    /// Hands on a whole WebVTT or TTML file.
    pub fn read_sidecar(
        &self,
        share: &Share,
        file: &[u8],
        output: &mut StreamOutput,
        timeline: &Timeline,
        out: &mut Outbox,
    ) -> Result<(), Fault> {
        let zero = self.alignment.zero(&share.target);
        let (format, buffers) = text::read_sidecar(file, zero)?;
        let limit = timeline.within_limit(share.target.period_end().unwrap_or(Nanos::MAX));
        let shown = buffers.into_iter().filter(|it| it.start < limit);
        let mut frames: Vec<_> = shown
            .map(|it| {
                cue(TextBuffer {
                    end: it.end.min(limit),
                    ..it
                })
            })
            .collect();
        let source = share.provenance(zero);
        output.admit(&mut frames, &source, None, true);
        output.set_format(out, &format);
        // One by one, so that the time between two cues is declared as a gap.
        for frame in frames {
            if let Some(batch) = output.account(out, vec![frame], &source) {
                output.send(out, batch, None);
            }
        }
        Ok(())
    }
}

/// No box holds a frame rate, so it comes from the MPD, or else from the first samples.
/// `known` is the format on the pad.
fn announced_format(
    format: Format,
    known: Option<&Format>,
    current: Option<&str>,
    share: &Share,
    track: &InitTrack,
    run: &SampleRun,
) -> Format {
    if share.pad.kind != MediaKind::Video {
        let first = run.samples.first().map(|it| &it.data[..]);
        return format.with_frame(first.unwrap_or_default());
    }
    let id = &*share.target.rep.id;
    let kept = known
        .and_then(Format::video)
        .filter(|_| current == Some(id))
        .map(|video| video.frame_rate);
    if let Some(known) = known.filter(|known| {
        share.delivered
            && (known.config(), known.protection()) == (format.config(), format.protection())
    }) {
        return known.clone();
    }
    let measured = || {
        let duration = run.samples.first()?.duration;
        run.samples
            .iter()
            .all(|it| it.duration == duration)
            .then_some((track.timescale.get(), duration))
    };
    let rate = share
        .target
        .rep
        .frame_rate
        .or_else(|| kept.unwrap_or_else(measured));
    format.with_frame_rate(rate)
}

fn cue(buffer: TextBuffer) -> Frame {
    Frame {
        pts: buffer.start,
        dts: buffer.start,
        duration: buffer.end - buffer.start,
        sync: true,
        data: buffer.data,
        protection: None,
    }
}

/// `zero` is the position of the track's decode time zero.
fn subtitles(format: &Format, samples: Vec<Frame>, zero: Nanos) -> Result<Vec<Frame>, Fault> {
    let mut cues = Vec::new();
    for sample in samples {
        let (start, end) = (sample.pts, sample.pts + sample.duration);
        let buffer = text::buffer_from_sample(format, &sample.data, start - zero, start, end)?;
        cues.extend(buffer.map(cue));
    }
    Ok(cues)
}
