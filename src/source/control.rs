//! Owns the pads, and answers events and queries from the application and from downstream.

use std::sync::{Arc, Mutex};

use gst::prelude::*;

use super::compat;
use super::pad::Pad;
use super::session::{Command, Mode, Session, clock_time};
use super::settings::URI_PREFIX;
use crate::play::{PadId, Seek, Snap, Status, kind_name};
use crate::shell;
use crate::time::Nanos;
use crate::transport::sync::lock;

pub struct Control {
    pub session: Arc<Session>,
    pads: Mutex<Vec<Arc<Pad>>>,
    /// Held throughout a seek, so that two do not interleave. No streaming thread takes it.
    seeking: Mutex<()>,
    last_selection: Mutex<Option<gst::Seqnum>>,
}

impl Control {
    pub fn new(session: Arc<Session>) -> Arc<Self> {
        let (pads, seeking, last_selection) = Default::default();
        Arc::new(Self {
            session,
            pads,
            seeking,
            last_selection,
        })
    }

    pub fn create_pad(self: &Arc<Self>, element: &gst::Element, id: PadId, mode: Mode) -> Arc<Pad> {
        let (for_events, for_queries) = (Arc::downgrade(self), Arc::downgrade(self));
        let builder = match element.pad_template(&format!("{}_%u", kind_name(id.kind))) {
            Some(template) => gst::Pad::builder_from_template(&template),
            None => gst::Pad::builder(gst::PadDirection::Src),
        };
        let pad = builder
            .name(id.to_string())
            .flags(gst::PadFlags::FIXED_CAPS)
            .event_function(move |_, _, event| {
                let Some(control) = for_events.upgrade() else {
                    return false;
                };
                if event.type_() == gst::EventType::Reconfigure
                    && control.pad(id).is_some_and(|pad| pad.may_reopen())
                {
                    control.session.send(Command::Relinked(id));
                }
                control.handle_event(&event)
            })
            .query_function(move |pad, parent, query| {
                let answer = for_queries
                    .upgrade()
                    .and_then(|control| control.answer(query));
                answer.unwrap_or_else(|| gst::Pad::query_default(pad, parent, query))
            })
            .build();
        let pad = Arc::new(Pad::new(pad, self.session.clone(), id, mode));
        lock(&self.pads).push(pad.clone());
        pad
    }

    pub fn pads(&self) -> Vec<Arc<Pad>> {
        lock(&self.pads).clone()
    }

    pub fn pad(&self, id: PadId) -> Option<Arc<Pad>> {
        lock(&self.pads).iter().find(|pad| pad.id == id).cloned()
    }

    pub fn remove_pads(&self) {
        let pads = std::mem::take(&mut *lock(&self.pads));
        pads.iter().for_each(|pad| pad.remove());
    }

    pub fn remove_if_retired(&self, id: PadId) {
        let retired = lock(&self.pads)
            .extract_if(.., |pad| pad.id == id && pad.is_retired())
            .next();
        retired.inspect(|pad| pad.remove());
    }

    /// Every sink sends its own copy of an event, so each is acted on once per sequence number.
    pub fn handle_event(&self, event: &gst::Event) -> bool {
        match event.view() {
            gst::EventView::Seek(seek) => self.seek(seek).is_some(),
            gst::EventView::SelectStreams(select) => {
                let wanted = select.streams();
                let Some(collection) = lock(&self.session.collection).clone() else {
                    return false;
                };
                let own: Vec<_> = collection
                    .iter()
                    .filter_map(|stream| stream.stream_id())
                    .filter(|id| wanted.iter().any(|it| it.as_str() == id.as_str()))
                    .filter_map(|id| id.rsplit('/').next().map(str::to_owned))
                    .collect();
                if own.is_empty() {
                    return false;
                }
                let is_repeat =
                    lock(&self.last_selection).replace(event.seqnum()) == Some(event.seqnum());
                is_repeat || self.session.send(Command::Select(own, event.seqnum()))
            }
            gst::EventView::Eos(_) => {
                self.session.cut_short(event.seqnum());
                true
            }
            gst::EventView::Latency(_)
            | gst::EventView::Qos(_)
            | gst::EventView::Reconfigure(_) => true,
            _ => false,
        }
    }

    fn can_seek(&self, status: &Status) -> bool {
        !(self.session.has_ended() || self.session.is_live && status.dynamic)
    }

    fn position(&self) -> Option<Nanos> {
        self.pads().iter().find_map(|pad| pad.position())
    }

    fn seek(&self, event: &gst::event::Seek) -> Option<()> {
        let (rate, flags, start_type, start, stop_type, stop) = event.get();
        let (gst::GenericFormattedValue::Time(start), gst::GenericFormattedValue::Time(stop)) =
            (start, stop)
        else {
            return None;
        };
        let seqnum = event.seqnum();
        if lock(&self.session.mode).seqnum == seqnum {
            return Some(());
        }
        let status = self.session.view().status.filter(|it| self.can_seek(it))?;
        let place = |kind, time: Option<gst::ClockTime>| match kind {
            gst::SeekType::Set => time.map(shell::nanos),
            // The distance from the end is negative, in an unsigned field.
            gst::SeekType::End => Some(
                status.last? + Nanos(time.map_or(0, |it| it.nseconds() as i64)).min(Nanos::ZERO),
            ),
            _ => None,
        };
        let snap = match (
            flags.contains(gst::SeekFlags::SNAP_BEFORE),
            flags.contains(gst::SeekFlags::SNAP_AFTER),
        ) {
            (true, true) => Snap::Nearest,
            (false, true) => Snap::After,
            _ => Snap::Before,
        };
        let seek = Seek {
            position: place(start_type, start)
                .or_else(|| self.position())
                .unwrap_or(status.first),
            stop: place(stop_type, stop),
            snap: flags.contains(gst::SeekFlags::KEY_UNIT).then_some(snap),
            flush: flags.contains(gst::SeekFlags::FLUSH),
        };
        if !(rate > 0.0 && rate.is_finite())
            || flags.contains(gst::SeekFlags::INSTANT_RATE_CHANGE)
            || seek.flush && compat::is_prerolling_in_playbin(&self.session)
            || seek.stop.is_some_and(|stop| stop < seek.position)
        {
            return None;
        }

        let _seeking = lock(&self.seeking);
        let mode = {
            let mut mode = lock(&self.session.mode);
            if mode.seqnum == seqnum || (!seek.flush && rate != mode.rate) {
                return (mode.seqnum == seqnum).then_some(());
            }
            let mut segment = gst::FormattedSegment::<gst::ClockTime>::new();
            segment.do_seek(
                rate,
                flags,
                gst::SeekType::Set,
                gst::ClockTime::ZERO,
                gst::SeekType::None,
                gst::ClockTime::NONE,
            );
            *mode = Mode {
                epoch: mode.epoch + u64::from(seek.flush),
                seqnum,
                rate,
                flags: segment.flags(),
            };
            *mode
        };
        if seek.flush {
            let pads = self.pads();
            pads.iter().for_each(|pad| pad.start_flush(mode));
            pads.iter().for_each(|pad| pad.stop_flush(mode));
            self.session.reset_running_time();
        }
        if self.session.has_ended() {
            // The end has come meanwhile, and the flush may have taken its EOS away.
            self.pads().iter().for_each(|pad| pad.queue_eos(mode));
        }
        self.session.send(Command::Seek(seek, mode));
        Some(())
    }

    /// `None` if the query is not one for the element as a whole.
    pub fn answer(&self, query: &mut gst::QueryRef) -> Option<bool> {
        let status = self.session.view().status;
        match query.view_mut() {
            gst::QueryViewMut::Latency(latency) if self.session.is_live => {
                let delay = status.map_or(Nanos::ZERO, |it| it.delay);
                latency.set(
                    true,
                    clock_time(delay),
                    clock_time(delay + self.session.max_buffered),
                );
            }
            gst::QueryViewMut::Latency(latency) => {
                latency.set(false, gst::ClockTime::ZERO, gst::ClockTime::NONE)
            }
            gst::QueryViewMut::Duration(duration) if duration.format() == gst::Format::Time => {
                duration.set(status?.end.map(clock_time));
            }
            gst::QueryViewMut::Position(position) if position.format() == gst::Format::Time => {
                position.set(clock_time(self.position()?));
            }
            gst::QueryViewMut::Seeking(seeking) if seeking.format() == gst::Format::Time => {
                let status = status?;
                seeking.set(
                    self.can_seek(&status),
                    Some(clock_time(status.first)),
                    status.last.map(clock_time),
                );
            }
            gst::QueryViewMut::Seeking(seeking) => {
                let unknown = gst::GenericFormattedValue::new(seeking.format(), -1);
                seeking.set(false, unknown, unknown);
            }
            gst::QueryViewMut::Selectable(selectable) => selectable.set_selectable(true),
            gst::QueryViewMut::Scheduling(scheduling) => {
                scheduling.set(gst::SchedulingFlags::SEQUENTIAL, 1, -1, 0);
                scheduling.add_scheduling_modes([gst::PadMode::Push]);
            }
            gst::QueryViewMut::Uri(uri) => {
                uri.set_uri(Some(&format!("{URI_PREFIX}{}", self.session.location)))
            }
            _ => return None,
        }
        Some(true)
    }
}
