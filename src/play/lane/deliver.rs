//! Turns what a lane has fetched into frames at their positions.

use bytes::Bytes;

use super::outlet::Source;
use super::recorder::{Recorder, Take};
use super::{Fault, Lane, Target};
use crate::mp4::text::{self, TextBuffer};
use crate::mp4::{Format, InitTrack, MediaKind, Run};
use crate::play::context::{Context, Flight};
use crate::play::manifest::succession;
use crate::play::programme::Programme;
use crate::play::store::InitSegment;
use crate::play::*;
use crate::time::Nanos;

/// Media that is further than this from where the MPD puts it has a timeline of its own.
const ASTRAY: Nanos = Nanos::from_secs(10);

/// Less than any audio frame.
const SHORTFALL: Nanos = Nanos::from_millis(2);

/// One lane's part in the download of a segment.
#[derive(Debug)]
pub struct Ticket {
    pub pad: PadId,
    pub target: Target,
    pub leads: bool,
    /// Where the media that has been read so far begins and ends.
    pub extent: Option<(Nanos, Nanos)>,
    /// Some of it has gone out.
    pub delivered: bool,
    /// The segment before this one is wanted first.
    pub steps_back: bool,
    /// The segment has the brand `lmsg`.
    pub is_last: bool,
}

/// One track's part of a fragment.
pub struct Delivery<'a> {
    pub init: &'a InitSegment,
    pub track: &'a InitTrack,
    pub run: Run,
    /// The fragment as it came, if it is being recorded and holds no other run.
    pub boxes: Option<&'a [Bytes]>,
    pub via: Via,
}

impl Lane {
    /// The lane's part in fetching `target`.
    pub fn ticket(&mut self, target: Target, leads: bool) -> Ticket {
        self.held_up = false;
        Ticket {
            pad: self.pad(),
            target,
            leads,
            extent: None,
            delivered: false,
            steps_back: false,
            is_last: false,
        }
    }

    /// The position of a Representation's media time zero.
    pub fn origin(&self, target: &Target) -> Nanos {
        succession::origin(&target.choice.addressing) + target.shift + self.correction
    }

    pub fn deliver(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        ticket: &mut Ticket,
        delivery: Delivery<'_>,
    ) -> Result<(), Fault> {
        let Delivery {
            init,
            track,
            run,
            boxes,
            via,
        } = delivery;
        let format = track
            .format_of(run.entry)
            .map_err(|why| Fault::Unplayable(why.to_string()))?;
        let time = |ticks: i64| {
            track
                .timescale
                .nanos(ticks.saturating_sub(track.media_start))
        };
        if ticket.extent.is_none() {
            self.place(cx, ticket, time(run.decode_time), run.has_decode_time);
        }
        let origin = self.origin(&ticket.target);
        let run_start = origin + time(run.decode_time);
        let run_end = origin + time(run.decode_time.saturating_add_unsigned(run.duration));
        let count = run.samples.len();
        let announced = self.announced_format(format, ticket, track, &run);
        let frame = |sample: crate::mp4::Sample| {
            let shown = sample
                .decode_time
                .saturating_add(sample.composition_offset.into());
            let pts = origin + time(shown);
            Frame {
                pts,
                dts: origin + time(sample.decode_time),
                duration: origin + time(shown.saturating_add(sample.duration.into())) - pts,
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
        ticket.extent = Some(
            ticket
                .extent
                .map_or((first, end), |(start, before)| (start, before.max(end))),
        );
        if std::mem::take(&mut self.may_step_back)
            && !self.is_text()
            && first > self.outlet.start() + Nanos::MILLISECOND
        {
            let target = &ticket.target;
            if let Some(previous) = target.choice.addressing.previous(&target.segment) {
                self.cursor.skip_to(previous.start + target.shift);
                ticket.steps_back = true;
                return Ok(());
            }
        }

        let period_end = ticket
            .target
            .choice
            .addressing
            .span()
            .end
            .filter(|_| self.is_cut_at_period_end(programme));
        let limit = period_end
            .map(|end| end + ticket.target.shift)
            .into_iter()
            .chain(programme.limit(cx))
            .min();
        let source = Source {
            representation: ticket.target.choice.id.clone(),
            origin,
        };
        self.outlet
            .admit(&mut frames, &source, limit, !ticket.delivered);
        match cx.config.fragments {
            true => self.outlet.set_recording(cx, &announced),
            false => self.outlet.set_format(cx, &announced),
        }
        if count == 0 {
            self.outlet
                .gap(cx, run_end.min(limit.unwrap_or(Nanos::MAX)));
        }
        let recorded = (cx.config.fragments && !frames.is_empty()).then(|| {
            let boxes = boxes.filter(|_| frames.len() == count);
            Recorder::record(
                &mut self.recorder,
                &Take {
                    init,
                    track,
                    format,
                    origin,
                    boxes,
                    frames: &frames,
                },
            )
        });
        if self.is_text() && recorded.is_none() {
            frames = subtitles(format, frames, origin + time(0))?;
        }
        let Some(mut batch) = self.outlet.account(cx, frames, &source, programme.stop) else {
            return Ok(());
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
        if !std::mem::replace(&mut ticket.delivered, true) {
            self.note_representation(cx, &ticket.target, via);
        }
        self.outlet
            .send(cx, batch, ticket.leads.then_some(&mut programme.events));
        Ok(())
    }

    /// The end of a live MPD's last Period may yet move, so nothing is cut off there.
    fn is_cut_at_period_end(&self, programme: &Programme) -> bool {
        !programme.is_dynamic()
            || self
                .cursor
                .period
                .is_some_and(|period| period + 1 < programme.mpd().periods.len())
    }

    /// Brings a segment to where the MPD puts it, if its own times are missing or far off.
    fn place(&mut self, cx: &mut Context, ticket: &Ticket, media_time: Nanos, is_stated: bool) {
        let target = &ticket.target;
        let position = self.origin(target) + media_time;
        let follows = self.outlet.has_delivered()
            && (position - self.outlet.end()).abs() < Nanos::SECOND + target.duration();
        if !is_stated {
            let goes_on = self.outlet.has_delivered()
                && (self.outlet.end() - target.start()).abs() < target.duration() / 2;
            self.correction += if goes_on {
                self.outlet.end()
            } else {
                target.start()
            } - position;
        } else if !follows && (position - target.start()).abs() > ASTRAY + target.duration() * 2 {
            self.correction += target.start() - position;
            let id = &target.choice.id;
            cx.warn_once(format!("the media times of Representation {id} do not match the MPD, and are moved to fit it"));
        }
    }

    /// No box holds a frame rate, so it comes from the MPD, or else from the first samples.
    fn announced_format(
        &self,
        format: &Format,
        ticket: &Ticket,
        track: &InitTrack,
        run: &Run,
    ) -> Format {
        let known = self.outlet.format();
        if self.stream.kind != MediaKind::Video {
            return format.clone();
        }
        let id = &*ticket.target.choice.id;
        let kept = known
            .and_then(Format::video)
            .filter(|_| self.representation() == Some(id))
            .map(|video| video.frame_rate);
        if let Some(known) =
            known.filter(|known| ticket.delivered && known.config() == format.config())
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
        let rate = ticket
            .target
            .choice
            .frame_rate
            .or_else(|| kept.unwrap_or_else(measured));
        format.clone().with_frame_rate(rate)
    }

    /// Hands on a whole WebVTT or TTML file.
    pub fn deliver_sidecar(
        &mut self,
        cx: &mut Context,
        programme: &Programme,
        ticket: &mut Ticket,
        file: &[u8],
        via: Via,
    ) -> Result<(), Fault> {
        let origin = self.origin(&ticket.target);
        let (format, buffers) = text::read_sidecar(file, origin)?;
        let period_end = ticket
            .target
            .choice
            .addressing
            .span()
            .end
            .map(|end| end + ticket.target.shift);
        let limit = period_end
            .into_iter()
            .chain(programme.limit(cx))
            .min()
            .unwrap_or(Nanos::MAX);
        let shown = buffers.into_iter().filter(|it| it.start < limit);
        let mut frames: Vec<_> = shown
            .map(|it| {
                cue(TextBuffer {
                    end: it.end.min(limit),
                    ..it
                })
            })
            .collect();
        let source = Source {
            representation: ticket.target.choice.id.clone(),
            origin,
        };
        self.outlet.admit(&mut frames, &source, None, true);
        self.outlet.set_format(cx, &format);
        self.note_representation(cx, &ticket.target, via);
        // One by one, so that the time between two cues is declared as a gap.
        for frame in frames {
            if let Some(batch) = self
                .outlet
                .account(cx, vec![frame], &source, programme.stop)
            {
                self.outlet.send(cx, batch, None);
            }
        }
        Ok(())
    }

    /// A segment has come whole. `closed` says that it was its Period's last.
    pub fn complete(
        &mut self,
        cx: &mut Context,
        programme: &Programme,
        ticket: Ticket,
        flight: &Flight,
        closed: bool,
    ) {
        let mut target = ticket.target;
        let addressing = &target.choice.addressing;
        if let Some((start, end)) = ticket
            .extent
            .filter(|(start, end)| target.predicted && end > start)
        {
            target.segment.duration = addressing.timescale().round(end - start).unsigned_abs();
            target.segment.end = end - target.shift;
        }
        let available = addressing
            .available_from(&target.segment)
            .map(|time| cx.clock.surely_reached(time));
        match (self.trouble.take(), available) {
            (None, _) => self.lateness.on_time(),
            // Trouble that began long after the segment was due says nothing about lateness.
            (Some(trouble), Some(available))
                if trouble.was_missing
                    && trouble.since - available < self.lateness.get() + target.duration() * 2 =>
            {
                self.lateness.late(flight.sent - available);
            }
            _ => {}
        }
        self.losses = None;
        if self.is_text() && (target.duration() < Nanos::MAX / 4 || programme.limit(cx).is_some()) {
            self.outlet.gap(
                cx,
                target.end().min(programme.limit(cx).unwrap_or(Nanos::MAX)),
            );
        }
        let fell_short = !ticket.is_last
            && !self.is_text()
            && ticket
                .extent
                .is_some_and(|(_, end)| end + SHORTFALL < target.end());
        self.cursor.pass(target, closed);
        self.cursor.fell_short = fell_short;
    }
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
fn subtitles(format: &Format, samples: Vec<Frame>, origin: Nanos) -> Result<Vec<Frame>, Fault> {
    let mut cues = Vec::new();
    for Frame {
        pts,
        duration,
        data,
        ..
    } in samples
    {
        cues.extend(
            text::buffer_from_sample(format, &data, pts - origin, pts, pts + duration)?.map(cue),
        );
    }
    Ok(cues)
}
