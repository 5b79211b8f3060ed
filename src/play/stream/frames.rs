//! Turns the samples that a stream has fetched into frames at their positions.

use bytes::Bytes;

use super::order::Fault;
use super::output::{Provenance, StreamOutput};
use super::recorder::{Recorder, Take};
use super::segment::MediaSegment;
use crate::media::{Format, MediaKind};
use crate::mp4::text::{self, TextBuffer};
use crate::mp4::{InitTrack, SampleRun};
use crate::play::catalog::InitSegment;
use crate::play::manifest::{Timeline, succession};
use crate::play::outbox::Outbox;
use crate::play::output::{Batch, Frame, PadId};
use crate::play::request::Via;
use crate::time::Nanos;

/// Media that is further than this from where the MPD puts it has a timeline of its own.
const ASTRAY: Nanos = Nanos::from_secs(10);

/// Less than any audio frame.
const SHORTFALL: Nanos = Nanos::from_millis(2);

/// One stream's part in the download of a segment.
#[derive(Debug)]
pub struct Share {
    pub pad: PadId,
    pub target: MediaSegment,
    pub leads: bool,
    pub via: Via,
    /// Another Period follows its own, or the presentation is static. The end of a live MPD's last
    /// Period may yet move, so nothing is cut off there.
    ends_with_period: bool,
    /// Where the media that has been read so far begins and ends.
    pub extent: Option<(Nanos, Nanos)>,
    /// Some of it has gone out.
    delivered: bool,
    /// The segment before this one, which starts here, is wanted first.
    pub steps_back: Option<Nanos>,
}

/// One track's part of a fragment.
pub struct TrackPart<'a> {
    pub init: &'a InitSegment,
    pub track: &'a InitTrack,
    pub run: SampleRun,
    /// The fragment as it came, if it is being recorded and holds no other run.
    pub boxes: Option<&'a [Bytes]>,
}

impl Share {
    pub fn new(
        pad: PadId,
        target: MediaSegment,
        leads: bool,
        via: Via,
        ends_with_period: bool,
    ) -> Self {
        Self {
            pad,
            target,
            leads,
            via,
            ends_with_period,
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
    /// Added to the times of media that lies nowhere near where the MPD puts it.
    correction: Nanos,
    /// If the first segment begins after the start, the one before is wanted too.
    may_step_back: bool,
}

impl FramePlacer {
    /// With `exact`, nothing from the start on may be missing.
    pub fn new(records: bool, exact: bool) -> Self {
        Self {
            records,
            recorder: None,
            correction: Nanos::ZERO,
            may_step_back: exact,
        }
    }

    pub fn begin_period(&mut self) {
        self.correction = Nanos::ZERO;
    }

    /// The position of a Representation's media time zero.
    pub fn zero(&self, target: &MediaSegment) -> Nanos {
        succession::zero(&target.rep.addressing) + target.shift + self.correction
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
        let (track, run) = (part.track, part.run);
        let format = track
            .format_of(run.entry)
            .map_err(|why| Fault::Unplayable(why.to_string()))?;
        let time = |ticks: i64| {
            track
                .timescale
                .nanos(ticks.saturating_sub(track.media_start))
        };
        if share.extent.is_none() {
            self.place(
                out,
                output,
                share,
                time(run.decode_time),
                run.has_decode_time,
            );
        }
        let zero = self.zero(&share.target);
        let run_start = zero + time(run.decode_time);
        let run_end = zero + time(run.decode_time.saturating_add_unsigned(run.duration));
        let count = run.samples.len();
        let announced = announced_format(format, output.format(), current, share, track, &run);
        let frame = |sample: crate::media::Sample| {
            let shown = sample
                .decode_time
                .saturating_add(sample.composition_offset.into());
            let pts = zero + time(shown);
            Frame {
                pts,
                dts: zero + time(sample.decode_time),
                duration: zero + time(shown.saturating_add(sample.duration.into())) - pts,
                sync: sample.sync,
                data: sample.data,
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

        let limit =
            timeline.limit_with(share.target.period_end().filter(|_| share.ends_with_period));
        let source = share.provenance(zero);
        output.admit(&mut frames, &source, limit, !share.delivered);
        match self.records {
            true => output.set_recording(out, &announced),
            false => output.set_format(out, &announced),
        }
        if count == 0 {
            output.gap(out, run_end.min(limit.unwrap_or(Nanos::MAX)));
        }
        let recorded = (self.records && !frames.is_empty()).then(|| {
            let boxes = part.boxes.filter(|_| frames.len() == count);
            let take = Take {
                init: part.init,
                track,
                format,
                zero,
                boxes,
                frames: &frames,
            };
            Recorder::record(&mut self.recorder, &take)
        });
        if share.pad.kind == MediaKind::Text && recorded.is_none() {
            frames = subtitles(format, frames, zero + time(0))?;
        }
        let Some(mut batch) = output.account(out, frames, &source, timeline.stop) else {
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
            };
            (batch.frames, batch.headers) =
                (pieces.into_iter().enumerate().map(piece).collect(), headers);
        }
        Ok(Some(batch))
    }

    /// Brings a segment to where the MPD puts it, if its own times are missing or far off.
    fn place(
        &mut self,
        out: &mut Outbox,
        output: &StreamOutput,
        share: &Share,
        media_time: Nanos,
        is_stated: bool,
    ) {
        let target = &share.target;
        let position = self.zero(target) + media_time;
        let follows = output.has_delivered()
            && (position - output.end()).abs() < Nanos::SECOND + target.duration();
        if !is_stated {
            let goes_on = output.has_delivered()
                && (output.end() - target.start()).abs() < target.duration() / 2;
            let start = if goes_on {
                output.end()
            } else {
                target.start()
            };
            self.correction += start - position;
        } else if !follows && (position - target.start()).abs() > ASTRAY + target.duration() * 2 {
            self.correction += target.start() - position;
            let id = &target.rep.id;
            out.warn_once(format!("the media times of Representation {id} do not match the MPD, and are moved to fit it"));
        }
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
        let zero = self.zero(&share.target);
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
            if let Some(batch) = output.account(out, vec![frame], &source, timeline.stop) {
                output.send(out, batch, None);
            }
        }
        Ok(())
    }
}

/// No box holds a frame rate, so it comes from the MPD, or else from the first samples.
/// `known` is the format on the pad.
fn announced_format(
    format: &Format,
    known: Option<&Format>,
    current: Option<&str>,
    share: &Share,
    track: &InitTrack,
    run: &SampleRun,
) -> Format {
    if share.pad.kind != MediaKind::Video {
        return format.clone();
    }
    let id = &*share.target.rep.id;
    let kept = known
        .and_then(Format::video)
        .filter(|_| current == Some(id))
        .map(|video| video.frame_rate);
    if let Some(known) = known.filter(|known| share.delivered && known.config() == format.config())
    {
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
    format.clone().with_frame_rate(rate)
}

fn cue(buffer: TextBuffer) -> Frame {
    Frame {
        pts: buffer.start,
        dts: buffer.start,
        duration: buffer.end - buffer.start,
        sync: true,
        data: buffer.data,
    }
}

/// `origin` is the position of the track's decode time zero.
fn subtitles(format: &Format, samples: Vec<Frame>, zero: Nanos) -> Result<Vec<Frame>, Fault> {
    let mut cues = Vec::new();
    for sample in samples {
        let (start, end) = (sample.pts, sample.pts + sample.duration);
        let buffer = text::buffer_from_sample(format, &sample.data, start - zero, start, end)?;
        cues.extend(buffer.map(cue));
    }
    Ok(cues)
}
