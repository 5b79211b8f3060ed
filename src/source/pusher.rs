//! Turns the player's items into buffers and events on one pad.

use std::sync::Arc;

use gst::prelude::*;
use uuid::Uuid;

use super::session::{Command, Mode, Session, clock_time, scaled};
use super::{compat, messages, protection, streams};
use crate::caps::{add_orientation_tag, caps_from_format};
use crate::media::{Codec, Format, MediaKind};
use crate::play::{Batch, Item, PadId, StreamInfo, TimeSegment};
use crate::time::{Nanos, Timescale};
use crate::transport::sync::lock;

/// Parsers look at a frame or two before they pass anything on.
const FIRST_FRAMES: usize = 3;
const WEB_VTT_HEADER: &[u8] = b"WEBVTT\n\n";

pub struct Pusher {
    pad: gst::Pad,
    session: Arc<Session>,
    id: PadId,
    /// So many more frames, and the stream has arrived downstream.
    until_confirmed: Option<usize>,
    /// `subparse` sets no caps, and so passes no gap, until it has read the start of a WebVTT file.
    needs_header: bool,
    stream_id: Option<Arc<str>>,
    stream: Option<gst::Stream>,
    caps: Option<gst::Caps>,
    /// The pad carries pieces of a file.
    recording: bool,
    time_segment: Option<TimeSegment>,
    segment_is_due: bool,
    /// The epoch of the last segment event, and the position that frames have reached since.
    reached: Option<(u64, Nanos)>,
    /// Tags follow the first segment of a stream.
    tags: Option<gst::TagList>,
    format: Option<Format>,
    /// Protection events follow the segment too.
    protection_events: Vec<gst::Event>,
    /// No media has gone out since the caps last said that it is encrypted.
    is_newly_encrypted: bool,
    /// The last audio frame lasted exactly as long as it is coded.
    is_exact: bool,
    /// Added to timestamps, which cannot be negative, and taken off again by the segment.
    headroom: Nanos,
    /// The epoch in which EOS went out.
    ended: Option<u64>,
    /// The mode of that EOS, even if the stream has begun again since.
    last_end: Option<Mode>,
}

impl Pusher {
    pub fn new(pad: gst::Pad, session: Arc<Session>, id: PadId) -> Self {
        Self {
            session,
            pad,
            id,
            until_confirmed: Some(if id.kind == MediaKind::Text {
                1
            } else {
                FIRST_FRAMES
            }),
            needs_header: false,
            stream_id: None,
            stream: None,
            caps: None,
            recording: false,
            time_segment: None,
            segment_is_due: false,
            reached: None,
            tags: None,
            format: None,
            protection_events: Vec::new(),
            is_newly_encrypted: false,
            is_exact: false,
            headroom: Nanos::ZERO,
            ended: None,
            last_end: None,
        }
    }

    pub fn push(&mut self, item: Item, mode: Mode) -> Result<(), gst::FlowError> {
        let last_end = self.last_end.filter(|it| it.epoch == mode.epoch);
        // A stream that begins after an EOS can make `streamsynchronizer` 1.26 lose that of another.
        if self.session.is_autoplugged && last_end.is_some_and(|it| it.seqnum == mode.seqnum) {
            return Ok(());
        }
        match item {
            Item::Stream(info) => self.begin_stream(&info, mode),
            Item::Format(format) => {
                self.needs_header |= format.codec() == Codec::WebVtt && self.caps.is_none();
                let mut caps = caps_from_format(&format);
                if let Some((it, element)) = format.protection().zip(self.session.element()) {
                    caps = protection::caps(caps, it, &element);
                    self.protection_events = it.systems.iter().map(protection::event).collect();
                }
                self.is_newly_encrypted = format.protection().is_some();
                self.set_caps(caps, false);
                self.set_format(format);
            }
            Item::Protection(system) => self.protection_events.push(protection::event(&system)),
            Item::Recording => self.set_caps(streams::recording_caps(), true),
            Item::Segment(time_segment) => {
                (self.time_segment, self.segment_is_due) = (Some(time_segment), true)
            }
            Item::Media(batch) => {
                // After EOS and without a flush, the sinks of GStreamer 1.22 refuse every event.
                return self.push_batch(batch, mode).map_err(|flow| match flow {
                    gst::FlowError::Error if last_end.is_some() => gst::FlowError::Eos,
                    other => other,
                });
            }
            Item::Event(event) => {
                self.send_segment(mode);
                let structure = messages::timed_event(&event, mode.rate);
                self.pad
                    .push_event(gst::event::CustomDownstream::new(structure));
            }
            Item::End => self.end(mode),
        }
        Ok(())
    }

    /// The KID that downstream needs for `batch`, if the pad carries encrypted samples.
    pub fn needed_kid(&self, batch: &Batch) -> Option<Uuid> {
        let default = &self.format.as_ref()?.protection()?.default;
        let own = batch.frames.iter().filter_map(|it| it.protection.as_ref());
        let mut own = own.map(|it| &it.encryption);
        Some(own.find(|it| it.is_protected).unwrap_or(default).kid)
    }

    /// A bin that finds no decryptor would fail with an error that does not name the key.
    fn lacks_decryptor(&self) -> bool {
        (self.session.is_autoplugged || protection::feeds_autoplugger(&self.pad))
            && !self.caps.iter().any(protection::has_decryptor)
    }

    fn begin_stream(&mut self, info: &StreamInfo, mode: Mode) {
        // Only a flush or a new stream-start lifts an EOS.
        if self.stream_id.as_ref() == Some(&info.id) && self.ended.take() != Some(mode.epoch) {
            return;
        }
        let Some(collection) = lock(&self.session.collection).clone() else {
            return;
        };
        let Some(stream) = streams::find(&collection, info) else {
            return;
        };
        let start = gst::event::StreamStart::builder(&stream.stream_id().unwrap_or_default())
            .group_id(self.session.group_id)
            .flags(stream.stream_flags())
            .stream(stream.clone())
            .build();
        self.pad.push_event(start);
        // `playbin3` 1.22 takes every collection as a reason to select its defaults again.
        if self
            .pad
            .sticky_event::<gst::event::StreamCollection>(0)
            .is_none_or(|sent| sent.stream_collection() != collection)
        {
            self.pad
                .push_event(gst::event::StreamCollection::new(&collection));
        }
        (self.stream_id, self.caps, self.ended) = (Some(info.id.clone()), None, None);
        self.format = None;
        (self.tags, self.stream) = (stream.tags(), Some(stream));
    }

    fn set_caps(&mut self, caps: gst::Caps, recording: bool) {
        self.recording = recording;
        if self.caps.as_ref() != Some(&caps) {
            self.stream
                .iter()
                .for_each(|stream| stream.set_caps(Some(&caps)));
            self.pad.push_event(gst::event::Caps::new(&caps));
            self.caps = Some(caps);
        }
    }

    fn set_format(&mut self, format: Format) {
        let of = |format: &Format| Some(format.video()?.orientation);
        let orientation = of(&format).unwrap_or_default();
        let before = self.format.replace(format);
        if before.as_ref().and_then(of).unwrap_or_default() != orientation {
            let tags = self.stream.as_ref().and_then(|stream| stream.tags());
            add_orientation_tag(
                self.tags.insert(tags.unwrap_or_default()).make_mut(),
                orientation,
            );
            self.segment_is_due = true;
        }
    }

    fn send_segment(&mut self, mode: Mode) {
        let Some(time_segment) = self
            .time_segment
            .filter(|_| std::mem::take(&mut self.segment_is_due))
        else {
            return;
        };
        self.reached = Some((mode.epoch, time_segment.start));
        let mut segment = gst::FormattedSegment::<gst::ClockTime>::new();
        segment.set_flags(mode.flags);
        segment.set_rate(mode.rate);
        segment.set_start(clock_time(time_segment.start + self.headroom));
        segment.set_position(segment.start());
        segment.set_stop(
            time_segment
                .stop
                .map(|stop| clock_time(stop.max(time_segment.start) + self.headroom)),
        );
        segment.set_time(clock_time(time_segment.start));
        segment.set_base(clock_time(scaled(time_segment.base, mode.rate.recip())));
        self.pad.push_event(
            gst::event::Segment::builder(&segment)
                .seqnum(mode.seqnum)
                .build(),
        );
        if let Some(tags) = self.tags.take() {
            self.pad.push_event(gst::event::Tag::new(tags));
        }
    }

    /// The application's EOS does not wait for what is queued. But decoders fail or hang at the end
    /// of a stream without frames, so the first ones still go out.
    fn is_cut_short(&self) -> bool {
        self.session.is_cut_short() && self.until_confirmed.is_none()
    }

    fn push_batch(&mut self, batch: Batch, mode: Mode) -> Result<(), gst::FlowError> {
        if self.is_cut_short() {
            return Ok(());
        } else if compat::is_replaced(&self.session) {
            return Err(gst::FlowError::Flushing);
        } else if std::mem::take(&mut self.is_newly_encrypted) && self.lacks_decryptor() {
            return Err(gst::FlowError::NotNegotiated);
        }
        let earliest = batch
            .frames
            .iter()
            .map(|frame| frame.dts.min(frame.pts))
            .min()
            .unwrap_or(batch.start);
        if earliest + self.headroom < Nanos::ZERO {
            (self.headroom, self.segment_is_due) = (-earliest, true);
        }
        self.send_segment(mode);
        for event in self.protection_events.drain(..) {
            self.pad.push_event(event);
        }
        let needs_header = std::mem::take(&mut self.needs_header);
        if batch.frames.is_empty() {
            if needs_header {
                let mut header = gst::Buffer::from_slice(WEB_VTT_HEADER);
                header
                    .make_mut()
                    .set_pts(clock_time(batch.start + self.headroom));
                header.make_mut().set_duration(gst::ClockTime::ZERO);
                header.make_mut().set_flags(gst::BufferFlags::HEADER);
                self.pad.push(header)?;
            }
            let gap = gst::event::Gap::builder(clock_time(batch.start + self.headroom))
                .duration(clock_time(batch.end - batch.start));
            let is_taken =
                self.pad.push_event(gap.seqnum(mode.seqnum).build()) || self.pad.is_linked();
            self.count_towards_arrival(FIRST_FRAMES);
            return if is_taken {
                Ok(())
            } else {
                Err(gst::FlowError::NotLinked)
            };
        }
        let (padding, count) = (self.padding(&batch), batch.frames.len());
        for (index, frame) in batch.frames.into_iter().enumerate() {
            // A recording must not end in the middle of a fragment.
            if self.is_cut_short() && !self.recording {
                break;
            }
            let mut buffer = gst::Buffer::from_slice(frame.data);
            let fields = buffer.make_mut();
            if frame.sync || !self.recording {
                fields.set_pts(clock_time(frame.pts + self.headroom));
                fields.set_dts(clock_time(frame.dts + self.headroom));
                fields.set_duration(clock_time(frame.duration));
            }
            if let Some(padding) = padding.filter(|_| index + 1 == count) {
                gst_audio::AudioClippingMeta::add(fields, gst::format::Default::ZERO, padding);
            }
            if let Some(track) = self.format.as_ref().and_then(Format::protection) {
                protection::add_meta(fields, track, frame.protection.as_deref());
            }
            let mut flags = gst::BufferFlags::empty();
            flags.set(gst::BufferFlags::DISCONT, batch.discont && index == 0);
            flags.set(gst::BufferFlags::DELTA_UNIT, !frame.sync);
            flags.set(gst::BufferFlags::HEADER, index < batch.headers);
            if !flags.is_empty() {
                fields.set_flags(flags);
            }
            self.pad.push(buffer)?;
            self.reached = Some((mode.epoch, frame.pts + frame.duration));
            self.count_towards_arrival(1);
        }
        Ok(())
    }

    /// The samples by which a batch's last audio frame has been shortened. That is believed only
    /// where the frame before it lasts exactly as long as it is coded, as not every muxer is exact.
    fn padding(&mut self, batch: &Batch) -> Option<gst::format::Default> {
        let format = self.format.as_ref();
        let format = format.filter(|it| !self.recording && it.protection().is_none())?;
        let rate = Timescale::new(format.audio()?.rate)?;
        let mut padding = None;
        for frame in batch.frames.iter().rev().take(2).rev() {
            let short = i64::from(format.frame_ticks(&frame.data)?) - rate.round(frame.duration);
            let was_exact = std::mem::replace(&mut self.is_exact, short == 0);
            padding = u64::try_from(short)
                .ok()
                .filter(|&short| short > 1 && was_exact);
        }
        padding.map(gst::format::Default::from_u64)
    }

    fn count_towards_arrival(&mut self, frames: usize) {
        let Some(left) = self.until_confirmed else {
            return;
        };
        self.until_confirmed = Some(left.saturating_sub(frames)).filter(|&left| left > 0);
        if self.until_confirmed.is_none() && self.session.is_autoplugged {
            // The query keeps its place behind the frames, and `decodebin3` turns it down at its door.
            self.pad
                .peer_query(&mut gst::query::Allocation::new(self.caps.as_ref(), false));
            self.session.send(Command::Arrived(self.id));
        }
    }

    /// Gives a pad that has no stream the least that must come before EOS.
    pub fn begin_empty_stream(&mut self) {
        if self.stream_id.is_none() {
            let name = self.id.to_string();
            let start = gst::event::StreamStart::builder(&name);
            self.pad
                .push_event(start.group_id(self.session.group_id).build());
        }
    }

    /// `decodebin3` 1.22 holds an EOS back until all its streams have ended, which none can while a
    /// sink waits to preroll. So a stream that may not have shown anything ends with a gap.
    fn let_sink_preroll(&mut self, mode: Mode) {
        let reached = self.reached.filter(|it| it.0 == mode.epoch).map(|it| it.1);
        if reached.is_none() && !self.segment_is_due {
            let (start, stop, base) = (Nanos::ZERO, None, Nanos::ZERO);
            (self.time_segment, self.segment_is_due) =
                (Some(TimeSegment { start, stop, base }), true);
        }
        self.send_segment(mode);
        let start = self.time_segment.map_or(Nanos::ZERO, |it| it.start);
        let position = reached.unwrap_or(start).max(start);
        if position - start < Nanos::SECOND {
            let gap = gst::event::Gap::builder(clock_time(position + self.headroom));
            self.pad
                .push_event(gap.duration(gst::ClockTime::MSECOND).build());
        }
    }

    fn end(&mut self, mode: Mode) {
        if self.session.is_autoplugged
            && self.session.is_cut_short()
            && self.caps.is_some()
            && self.ended != Some(mode.epoch)
        {
            self.let_sink_preroll(mode);
        }
        self.send_segment(mode);
        if !mode.flags.contains(gst::SegmentFlags::SEGMENT) {
            self.last_end = Some(mode);
            if self.ended.replace(mode.epoch) != Some(mode.epoch) {
                self.pad
                    .push_event(gst::event::Eos::builder().seqnum(mode.seqnum).build());
            }
            return;
        }
        let position = self
            .time_segment
            .and_then(|time_segment| time_segment.stop)
            .or(self.session.view().status.and_then(|it| it.end));
        let position = position.map(clock_time);
        self.pad.push_event(
            gst::event::SegmentDone::builder(position)
                .seqnum(mode.seqnum)
                .build(),
        );
        if let Some(element) = self
            .session
            .element()
            .filter(|_| self.session.is_last_to_finish(mode.seqnum))
        {
            let done = gst::message::SegmentDone::builder(position)
                .src(&element)
                .seqnum(mode.seqnum);
            messages::post(&element, done.build());
        }
    }
}
