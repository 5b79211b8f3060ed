//! Reads a media segment as it arrives, and hands each part to whom it concerns.

use bytes::Bytes;

use super::catalog::{Catalog, InitSegment};
use super::manifest::Timeline;
use super::outbox::Outbox;
use super::output::{Report, kind_name};
use super::selection::StreamSet;
use super::stream::{Fault, Planner, Share, TrackPart};
use crate::mp4::{Emsg, EmsgTime, Fragment, INBAND_MPD_SCHEME, Item, SegmentReader, ServerEvent};
use crate::mpd::scheme;
use crate::play::TimedEvent;
use crate::time::{Nanos, WallTime};

/// Events before a segment's first fragment wait for it, since it may give their time.
const MAX_EARLY_EVENT_BYTES: usize = 32 << 20;

/// Those to whom the parts of a segment go.
pub struct Recipients<'a> {
    pub streams: &'a mut StreamSet,
    pub timeline: &'a mut Timeline,
    pub catalog: &'a mut Catalog,
    pub out: &'a mut Outbox,
}

impl Recipients<'_> {
    /// For the stream at `index`, on a link with this `throughput`.
    pub fn planner(&mut self, index: usize, throughput: Option<u64>) -> Planner<'_> {
        Planner {
            around: self.streams.surroundings(index, self.timeline, throughput),
            stream: &mut self.streams[index],
            timeline: self.timeline,
            catalog: self.catalog,
            out: self.out,
        }
    }
}

pub struct SegmentParser {
    /// The first is of the stream that asked. Others share a multiplexed segment.
    pub shares: Vec<Share>,
    /// It carries event 0.
    pub steered: bool,
    pub has_lmsg: bool,
    /// A compressed MPD that it has brought, until that is taken.
    pub mpd: Option<Bytes>,
    /// It was asked for while it was being made.
    growing: bool,
    reader: SegmentReader,
    init: InitSegment,
    tells_end: bool,
    has_fragment: bool,
    early: Vec<Emsg>,
    early_bytes: usize,
}

impl SegmentParser {
    /// `offset` is where the data begins in its file. With `records`, fragments are kept as they came.
    pub fn new(
        shares: Vec<Share>,
        init: InitSegment,
        offset: u64,
        growing: bool,
        records: bool,
    ) -> Self {
        let reader = SegmentReader::new(init.init.clone(), offset);
        Self {
            shares,
            steered: false,
            has_lmsg: false,
            mpd: None,
            growing,
            reader: if records { reader.keep_boxes() } else { reader },
            init,
            tells_end: false,
            has_fragment: false,
            early: Vec::new(),
            early_bytes: 0,
        }
    }

    pub fn steps_back(&self) -> bool {
        self.shares.iter().any(|it| it.steps_back.is_some())
    }

    pub fn is_between_fragments(&self) -> bool {
        self.reader.is_between_fragments()
    }

    pub fn handle_data(&mut self, data: Bytes, to: &mut Recipients) -> Result<(), Fault> {
        self.reader.push(data);
        self.read(to)
    }

    pub fn handle_end(&mut self, to: &mut Recipients) -> Result<(), Fault> {
        self.reader.close();
        self.read(to)?;
        self.reader.finish()?;
        // An origin may close a Period with a segment that holds nothing but the news.
        if !self.has_fragment && !self.has_lmsg {
            return Err(Fault::Malformed("it holds no movie fragment".into()));
        }
        if let Some(share) = self
            .shares
            .first()
            .filter(|_| self.steered && !self.tells_end)
        {
            to.timeline.withdraw_end(to.out, share.target.start());
        }
        // A plain web server gives as much of a growing file as there is.
        let share = self
            .shares
            .first()
            .filter(|it| it.target.rep.is_chunked() && !self.has_lmsg);
        let edge = to
            .timeline
            .edge()
            .min(to.timeline.end().unwrap_or(Nanos::MAX));
        let is_unfinished = |it: &Share| {
            let reached = it.extent.map_or(it.target.start(), |(_, end)| end);
            self.growing
                && !self.steered
                && !it.target.predicted
                && edge < it.target.end()
                && reached + it.target.duration() / 4 < it.target.end()
        };
        match share.is_some_and(is_unfinished) {
            true => Err(Fault::Malformed("it ends early".into())),
            false => Ok(()),
        }
    }

    fn read(&mut self, to: &mut Recipients) -> Result<(), Fault> {
        while !self.steps_back()
            && let Some(item) = self.reader.next_item()?
        {
            match item {
                Item::Styp { last } => self.has_lmsg |= last,
                Item::ServerEvent(event) => self.handle_server_event(&event, to),
                Item::Emsg(emsg) if emsg.scheme == INBAND_MPD_SCHEME => self.mpd = Some(emsg.data),
                Item::Emsg(emsg) if self.has_fragment => self.handle_emsg(emsg, None, to),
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
                    let id = self.shares.first().map_or("", |it| &it.target.rep.id);
                    to.out.warn_once(format!(
                        "a box in a segment of Representation {id} is ignored: {error}"
                    ));
                }
                Item::Fragment(fragment) => self.handle_fragment(fragment, to)?,
                Item::Prft(_) | Item::Sidx(_) => {}
            }
        }
        Ok(())
    }

    fn handle_server_event(&mut self, event: &ServerEvent, to: &mut Recipients) {
        self.steered |= event.id == ServerEvent::MPD_UPDATE;
        self.tells_end |= event.id == ServerEvent::PRESENTATION_END;
        if let Some(Share { target, .. }) = self.shares.first() {
            // The change may concern this very segment, so the MPD is needed before that is shown.
            let usual = to.timeline.edge() - to.timeline.delay;
            let in_hand = target.start() - to.streams.position(to.timeline).max(usual);
            let spare = match self.growing {
                true => to.timeline.delay / 8,
                false => in_hand.scale(3, 4).max(target.duration() / 2),
            };
            let report = to
                .timeline
                .handle_server_event(to.out, event, target.start(), spare);
            if to.catalog.events.is_new_server_event(event) {
                to.out.report(Report::ServerEvent(report));
            }
        }
    }

    fn handle_fragment(&mut self, fragment: Fragment, to: &mut Recipients) -> Result<(), Fault> {
        let Fragment {
            runs,
            boxes,
            systems,
            ..
        } = fragment;
        if !self.early.is_empty() {
            let earliest = runs.first().and_then(|run| {
                let track = self.init.init.track(run.track_id)?;
                run.has_decode_time.then(|| track.time(run.earliest_time()))
            });
            for emsg in std::mem::take(&mut self.early) {
                self.handle_emsg(emsg, earliest, to);
            }
        }
        self.has_fragment = true;
        let boxes = (runs.len() == 1).then_some(boxes.as_slice());
        let mut runs: Vec<_> = runs.into_iter().map(Some).collect();
        for share in &mut self.shares {
            let Some(stream) = to.streams.get_mut(share.pad) else {
                continue;
            };
            let kind = share.pad.kind;
            let mut tracks = self.init.init.tracks.iter();
            let track = tracks.find(|it| it.kind == Some(kind)).ok_or_else(|| {
                Fault::Unplayable(format!("its init segment has no {} track", kind_name(kind)))
            })?;
            for run in runs
                .iter_mut()
                .filter_map(|run| run.take_if(|run| run.track_id == track.id))
            {
                let part = TrackPart {
                    init: &self.init,
                    track,
                    run,
                    boxes,
                    systems: &systems,
                    protection: None,
                };
                stream.deliver(share, part, to.timeline, to.catalog, to.out)?;
            }
        }
        Ok(())
    }

    /// `earliest` is the media time of the segment's first sample, if none has been delivered yet.
    fn handle_emsg(&mut self, emsg: Emsg, earliest: Option<Nanos>, to: &mut Recipients) {
        let Some(share) = self.shares.first() else {
            return;
        };
        let Some(stream) = to.streams.get(share.pad) else {
            return;
        };
        let (target, zero) = (&share.target, stream.frames.alignment.zero(&share.target));
        let ticks = |value: u64| emsg.timescale.unsigned_nanos(value);
        let mut offsets = target.rep.event_offsets.iter();
        let position = match emsg.time {
            EmsgTime::Delta(delta) => {
                let start = earliest
                    .map(|time| zero + time)
                    .or(share.extent.map(|(start, _)| start));
                start.unwrap_or(target.start()) + ticks(delta.into())
            }
            EmsgTime::Absolute(time) => match offsets.find(|it| it.0 == emsg.scheme) {
                Some((_, offset)) => target.period_start() + (ticks(time) - offset.nanos()),
                None => zero + ticks(time),
            },
        };
        let event = TimedEvent {
            duration: emsg.duration.map(|duration| ticks(duration.into())),
            scheme: emsg.scheme,
            value: emsg.value,
            id: emsg.id,
            position,
            running_time: position + to.timeline.offset,
            data: emsg.data,
            in_band: true,
        };
        if !to.catalog.events.is_new(&event, target.start()) {
            return;
        }
        if event.scheme == scheme::MPD_EVENT {
            let date = event
                .data
                .split(|&byte| byte == 0)
                .next()
                .and_then(|it| std::str::from_utf8(it).ok());
            to.timeline
                .refresh
                .handle_expiry(date.and_then(|text| WallTime::parse(text).ok()));
        } else {
            to.catalog.events.pass_on(to.out, event);
        }
    }
}
