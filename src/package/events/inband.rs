//! What the segments tell their readers: server events, their standard equivalent, and the
//! application's in-band events.

use bytes::Bytes;

use super::timed::{Placed, TimedEvent, emsg};
use crate::gzip;
use crate::mp4::{INBAND_MPD_SCHEME, SEVI_SCHEME, ServerEvent};
use crate::mpd::scheme::MPD_EVENT;
use crate::package::state::PresentationState;
use crate::package::{Carriage, Config, Error, compat};
use crate::time::{Nanos, Ntp, WallTime};

const MAX_SCHEDULED: usize = 1024;
/// Compressed. Every track carries the MPD, so a larger one is better fetched.
const MAX_INBAND_MPD: usize = 32 << 10;
/// So many segments of each track carry it, since a chunked one may have ended before the change.
const CARRYING: u32 = 2;

/// One box, in the two places where it can stand.
#[derive(Clone, Debug)]
pub struct EventBox {
    /// Before a segment's first `moof`.
    pub leading: Bytes,
    /// Between chunks, where only `emsg` may be.
    pub inline: Bytes,
    /// Subtitle tracks leave out the application's events.
    pub application: bool,
}

#[derive(Clone, Debug)]
pub struct End {
    pub time: Nanos,
    pub add_info: Option<Bytes>,
}

#[derive(Debug, Default)]
pub struct InbandEvents {
    end: Option<End>,
    events: Vec<Placed>,
    /// MPD updates to come, soonest first.
    scheduled: Vec<(WallTime, Option<Bytes>)>,
    /// The `add_info` of the last update, if that was a scheduled one.
    last_info: Option<Bytes>,
    /// Server events with reserved ids.
    reserved: Vec<ServerEvent>,
    /// The standard signal for the latest change, and how many more segments carry it.
    expiry: Option<(Bytes, u32)>,
    /// The same for the MPD that event 0 announces.
    mpd: Option<(Bytes, u32)>,
    /// All of that as boxes, until it changes.
    boxes: Option<Vec<EventBox>>,
}

impl InbandEvents {
    pub fn end(&self) -> Option<&End> {
        self.end.as_ref()
    }

    pub fn set_end(&mut self, end: Option<End>) {
        (self.end, self.boxes) = (end, None);
    }

    /// The sizes of the application's events.
    pub fn sizes(&self) -> impl Iterator<Item = usize> + Clone {
        self.events.iter().map(|placed| placed.emsg.len())
    }

    pub fn add(&mut self, event: TimedEvent, time: Nanos, media_time_offset: Nanos) {
        self.events.retain(|older| !event.replaces(&older.event));
        self.events
            .push(Placed::new(event, time, media_time_offset));
        self.boxes = None;
    }

    pub fn schedule_update(&mut self, at: WallTime, add_info: Option<Bytes>) -> Result<(), Error> {
        check_add_info(&add_info)?;
        if self.scheduled.len() >= MAX_SCHEDULED {
            let reason = format!("{MAX_SCHEDULED} MPD updates are scheduled already");
            return Err(Error::Event(reason));
        }
        let index = self.scheduled.partition_point(|other| other.0 <= at);
        self.scheduled.insert(index, (at, add_info));
        self.boxes = None;
        Ok(())
    }

    pub fn next_update(&self) -> Option<WallTime> {
        self.scheduled.first().map(|next| next.0)
    }

    /// Removes the next update, and returns its `add_info`.
    pub fn take_update(&mut self) -> Option<Bytes> {
        self.scheduled
            .drain(..1.min(self.scheduled.len()))
            .next()?
            .1
    }

    /// Every segment carries the event from now on, in place of an earlier one with its id.
    pub fn set_reserved(&mut self, event: ServerEvent) -> Result<(), Error> {
        if event.id <= ServerEvent::PRESENTATION_END {
            let reason = format!("server event {} is written by the sink alone", event.id);
            return Err(Error::Event(reason));
        }
        let withdrawn = event.next.is_none() && event.prev.is_none();
        check_add_info(&event.add_info)?;
        self.reserved.retain(|other| other.id != event.id);
        self.reserved.extend((!withdrawn).then_some(event));
        self.boxes = None;
        Ok(())
    }

    pub fn note_news(&mut self, add_info: Option<Bytes>) {
        (self.last_info, self.mpd, self.boxes) = (add_info, None, None);
    }

    /// Has the next segments carry the MPD of this state. False if it is too large.
    pub fn carry_mpd(&mut self, xml: &[u8], state: &PresentationState) -> bool {
        let data = gzip::pack(xml, Default::default());
        let id = state.mpd.publish_time.unix().millis() as u32;
        let time = state.reached() + state.media_time_offset;
        self.mpd = (data.len() <= MAX_INBAND_MPD).then(|| {
            let header = (INBAND_MPD_SCHEME, "gzip");
            (
                emsg(header, id, time, Some(Nanos::ZERO), data.into()),
                CARRYING,
            )
        });
        self.boxes = None;
        self.mpd.is_some()
    }

    /// Tells players that know no `sevi` that the MPD which is being replaced, and all before it,
    /// hold only as far as the segments reach
    /// (ISO/IEC 23009-1, 5.10.4.2).
    pub fn expire_mpd(&mut self, state: &PresentationState, config: &Config) {
        let (publish_time, (position, segments)) = (
            state.mpd.publish_time,
            compat::expiry(config, state.reached()),
        );
        let remaining = self.end.as_ref().map(|end| end.time - position);
        let remaining = remaining.map(|remaining| remaining.max(Nanos::ZERO));
        let data = Bytes::from(state.mpd.replaced.to_string());
        let id = publish_time.unix().millis() as u32;
        let position = compat::time_of_endless_event(position + state.media_time_offset);
        self.expiry = Some((
            emsg((MPD_EVENT, "1"), id, position, remaining, data),
            segments,
        ));
        self.boxes = None;
    }

    /// Segments that reach `position` have gone out. Each event is carried by `least` in a row.
    pub fn note_segments(&mut self, position: Nanos, least: u32, now: WallTime) {
        self.boxes = None;
        self.events.retain_mut(|placed| {
            placed.segments = placed.segments.saturating_add(1);
            placed.segments < least || placed.is_current(position, now)
        });
        for told in [&mut self.expiry, &mut self.mpd] {
            *told =
                (told.take().filter(|it| it.1 > 1)).map(|(emsg, segments)| (emsg, segments - 1));
        }
    }

    pub fn boxes(&mut self, state: &PresentationState, config: &Config) -> &[EventBox] {
        if self.boxes.is_none() {
            self.boxes = Some(self.write(state, config));
        }
        self.boxes.as_deref().unwrap_or_default()
    }

    fn write(&self, state: &PresentationState, config: &Config) -> Vec<EventBox> {
        let start = state.availability_start;
        let next = self.scheduled.first();
        let update = ServerEvent {
            id: ServerEvent::MPD_UPDATE,
            next: next.map(|next| next.0.into()),
            prev: Some(state.mpd.news_time.into()),
            add_info: next.map_or(&self.last_info, |next| &next.1).clone(),
        };
        let end = self.end.as_ref().map(|end| ServerEvent {
            id: ServerEvent::PRESENTATION_END,
            next: Some(Ntp::from(start + end.time)),
            prev: None,
            add_info: end.add_info.clone(),
        });
        let server = [&update].into_iter().chain(&end).chain(&self.reserved);
        let server = server.filter(|_| config.carriage != Carriage::None);
        let mut boxes: Vec<_> = server
            .filter_map(|event| server_box(event, state, config.carriage))
            .collect();
        let plain = |emsg: &Bytes, application| EventBox {
            leading: emsg.clone(),
            inline: emsg.clone(),
            application,
        };
        let expiry = self.expiry.iter().filter(|_| config.dynamic);
        boxes.extend(
            self.mpd
                .iter()
                .chain(expiry)
                .map(|(emsg, _)| plain(emsg, false)),
        );
        boxes.extend(self.events.iter().map(|placed| plain(&placed.emsg, true)));
        boxes
    }
}

pub fn check_add_info(add_info: &Option<Bytes>) -> Result<(), Error> {
    match add_info.as_ref().map_or(0, Bytes::len) {
        ..=0xffff => Ok(()),
        size => Err(Error::Event(format!(
            "add_info has {size} bytes, and at most 65535 fit"
        ))),
    }
}

fn server_box(
    event: &ServerEvent,
    state: &PresentationState,
    carriage: Carriage,
) -> Option<EventBox> {
    let start = state.availability_start;
    let sevi = event.to_bytes().ok()?;
    let time = event.next.or(event.prev)?.to_wall(start + state.reached()) - start;
    // Players pass an `emsg` on once per id, so the id follows the content, across restarts too.
    let id = gzip::checksum(&[&sevi]);
    let value = event.id.to_string();
    let time = time.max(Nanos::ZERO).floor_to(Nanos::MILLISECOND);
    let inline = emsg(
        (SEVI_SCHEME, &value),
        id,
        time + state.media_time_offset,
        None,
        sevi.clone(),
    );
    Some(EventBox {
        leading: match carriage {
            Carriage::TopLevel => sevi,
            _ => inline.clone(),
        },
        inline,
        application: false,
    })
}
