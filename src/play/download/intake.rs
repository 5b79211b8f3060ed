//! Reads a media segment as it arrives, and hands each part to whom it concerns.

use bytes::Bytes;

use super::meter::Meter;
use crate::mp4::{Emsg, EmsgTime, Fragment, Item, SegmentReader, ServerEvent};
use crate::mpd::scheme;
use crate::play::context::Context;
use crate::play::lane::{Delivery, Fault, Lane, Ticket};
use crate::play::programme::Programme;
use crate::play::store::InitSegment;
use crate::play::{TimedEvent, Via, kind_name};
use crate::time::{Nanos, WallTime};

/// Events before a segment's first fragment wait for it, since it may give their time.
const MAX_EARLY_EVENT_BYTES: usize = 32 << 20;

pub struct Intake {
    /// The first is of the lane that asked. Others share a multiplexed segment.
    pub tickets: Vec<Ticket>,
    pub meter: Meter,
    /// It carries event 0.
    pub steered: bool,
    reader: SegmentReader,
    init: InitSegment,
    via: Via,
    tells_end: bool,
    has_fragment: bool,
    early: Vec<Emsg>,
    early_bytes: usize,
}

impl Intake {
    /// `offset` is where the data begins in its file.
    pub fn new(
        cx: &Context,
        tickets: Vec<Ticket>,
        init: InitSegment,
        offset: u64,
        via: Via,
        meter: Meter,
    ) -> Self {
        let reader = SegmentReader::new(init.init.clone(), offset);
        Self {
            tickets,
            meter,
            steered: false,
            reader: if cx.config.fragments {
                reader.keep_boxes()
            } else {
                reader
            },
            init,
            via,
            tells_end: false,
            has_fragment: false,
            early: Vec::new(),
            early_bytes: 0,
        }
    }

    pub fn is_last(&self) -> bool {
        self.tickets.iter().any(|it| it.is_last)
    }

    pub fn steps_back(&self) -> bool {
        self.tickets.iter().any(|it| it.steps_back)
    }

    pub fn handle_data(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        lanes: &mut [Lane],
        data: Bytes,
    ) -> Result<(), Fault> {
        let (began, size) = (self.reader.is_between_fragments(), data.len());
        self.reader.push(data);
        self.read(cx, programme, lanes)?;
        self.meter
            .handle_piece(cx.now, size, began, self.reader.is_between_fragments());
        Ok(())
    }

    pub fn handle_end(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        lanes: &mut [Lane],
    ) -> Result<(), Fault> {
        self.reader.close();
        self.read(cx, programme, lanes)?;
        self.reader.finish()?;
        // An origin may close a Period with a segment that holds nothing but the news.
        if !self.has_fragment && !self.is_last() {
            return Err(Fault::Malformed("it holds no movie fragment".into()));
        }
        if let Some(ticket) = self
            .tickets
            .first()
            .filter(|_| self.steered && !self.tells_end)
        {
            programme.withdraw_end(cx, ticket.target.start());
        }
        // A plain web server gives as much of a growing file as there is.
        let ticket = self
            .tickets
            .first()
            .filter(|it| it.target.choice.is_chunked() && !self.is_last());
        let edge = programme
            .edge(cx)
            .min(programme.end(cx).unwrap_or(Nanos::MAX));
        let is_unfinished = |it: &Ticket| {
            let reached = it.extent.map_or(it.target.start(), |(_, end)| end);
            self.meter.chunked
                && !self.steered
                && !it.target.predicted
                && edge < it.target.end()
                && reached + it.target.duration() / 4 < it.target.end()
        };
        match ticket.is_some_and(is_unfinished) {
            true => Err(Fault::Malformed("it ends early".into())),
            false => Ok(()),
        }
    }

    fn read(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        lanes: &mut [Lane],
    ) -> Result<(), Fault> {
        while !self.steps_back()
            && let Some(item) = self.reader.next_item()?
        {
            match item {
                Item::Styp { last } => self.tickets.iter_mut().for_each(|it| it.is_last |= last),
                Item::ServerEvent(event) => self.handle_server_event(cx, programme, &event),
                Item::Emsg(emsg) if self.has_fragment => {
                    self.handle_emsg(cx, programme, lanes, emsg, None)
                }
                Item::Emsg(emsg) => {
                    self.early_bytes +=
                        size_of::<Emsg>() + emsg.scheme.len() + emsg.value.len() + emsg.data.len();
                    if self.early_bytes > MAX_EARLY_EVENT_BYTES {
                        return Err(Fault::Malformed(format!(
                            "its events pass the limit of {MAX_EARLY_EVENT_BYTES} bytes"
                        )));
                    }
                    self.early.push(emsg);
                }
                Item::Init(init) => self.init = InitSegment { init, bytes: None },
                Item::Warning(error) => {
                    let id = self.tickets.first().map_or("", |it| &it.target.choice.id);
                    cx.warn_once(format!(
                        "a box in a segment of Representation {id} is ignored: {error}"
                    ));
                }
                Item::Fragment(fragment) => self.handle_fragment(cx, programme, lanes, fragment)?,
                Item::Prft(_) | Item::Sidx(_) => {}
            }
        }
        Ok(())
    }

    fn handle_server_event(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        event: &ServerEvent,
    ) {
        self.steered |= event.id == ServerEvent::MPD_UPDATE;
        self.tells_end |= event.id == ServerEvent::PRESENTATION_END;
        if let Some(Ticket { target, .. }) = self.tickets.first() {
            let spare = if self.meter.chunked {
                programme.delay / 8
            } else {
                target.duration() / 2
            };
            programme.handle_server_event(cx, event, target.start(), spare);
        }
    }

    fn handle_fragment(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        lanes: &mut [Lane],
        fragment: Fragment,
    ) -> Result<(), Fault> {
        let Fragment { runs, boxes, .. } = fragment;
        if !self.early.is_empty() {
            let earliest = runs.first().and_then(|run| {
                let track = self.init.init.track(run.track_id)?;
                let shown = run
                    .samples
                    .iter()
                    .map(|it| it.decode_time.saturating_add(it.composition_offset.into()));
                let ticks = shown
                    .min()
                    .unwrap_or(run.decode_time)
                    .saturating_sub(track.media_start);
                run.has_decode_time.then(|| track.timescale.nanos(ticks))
            });
            for emsg in std::mem::take(&mut self.early) {
                self.handle_emsg(cx, programme, lanes, emsg, earliest);
            }
        }
        self.has_fragment = true;
        let boxes = (runs.len() == 1).then_some(boxes.as_slice());
        let mut runs: Vec<_> = runs.into_iter().map(Some).collect();
        for ticket in &mut self.tickets {
            let Some(lane) = lanes.iter_mut().find(|lane| lane.pad() == ticket.pad) else {
                continue;
            };
            let kind = ticket.pad.kind;
            let track = self
                .init
                .init
                .tracks
                .iter()
                .find(|track| track.kind == Some(kind));
            let track = track.ok_or_else(|| {
                Fault::Unplayable(format!("its init segment has no {} track", kind_name(kind)))
            })?;
            for run in runs
                .iter_mut()
                .filter_map(|run| run.take_if(|run| run.track_id == track.id))
            {
                let delivery = Delivery {
                    init: &self.init,
                    track,
                    run,
                    boxes,
                    via: self.via,
                };
                lane.deliver(cx, programme, ticket, delivery)?;
            }
        }
        Ok(())
    }

    /// `earliest` is the media time of the segment's first sample, if none has been delivered yet.
    fn handle_emsg(
        &mut self,
        cx: &mut Context,
        programme: &mut Programme,
        lanes: &[Lane],
        emsg: Emsg,
        earliest: Option<Nanos>,
    ) {
        let Some(ticket) = self.tickets.first() else {
            return;
        };
        let Some(lane) = lanes.iter().find(|lane| lane.pad() == ticket.pad) else {
            return;
        };
        let (target, origin) = (&ticket.target, lane.origin(&ticket.target));
        let ticks = |value: u64| {
            emsg.timescale
                .nanos(i64::try_from(value).unwrap_or(i64::MAX))
        };
        let position = match emsg.time {
            EmsgTime::Delta(delta) => {
                let start = earliest
                    .map(|time| origin + time)
                    .or(ticket.extent.map(|(start, _)| start));
                start.unwrap_or(target.start()) + ticks(delta.into())
            }
            EmsgTime::Absolute(time) => match target
                .choice
                .event_offsets
                .iter()
                .find(|it| it.0 == emsg.scheme)
            {
                Some((_, offset)) => {
                    target.choice.addressing.span().start
                        + target.shift
                        + (ticks(time) - offset.nanos())
                }
                None => origin + ticks(time),
            },
        };
        let event = TimedEvent {
            duration: emsg.duration.map(|duration| ticks(duration.into())),
            scheme: emsg.scheme,
            value: emsg.value,
            id: emsg.id,
            position,
            running_time: position + programme.offset,
            data: emsg.data,
            in_band: true,
        };
        if !programme.events.is_new(&event, target.start()) {
            return;
        }
        if event.scheme == scheme::MPD_EVENT {
            let date = event
                .data
                .split(|&byte| byte == 0)
                .next()
                .and_then(|it| std::str::from_utf8(it).ok());
            programme
                .refresh
                .handle_expiry(date.and_then(|text| WallTime::parse(text).ok()));
        } else {
            programme.events.pass_on(cx, event);
        }
    }
}
