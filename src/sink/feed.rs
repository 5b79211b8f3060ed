//! One pad's place in the running session. It feeds the packager, at the clock's pace unless its
//! source is live: such a source cannot wait, and loses what it cannot hand over.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use gst::prelude::*;
use gst_base::prelude::*;

use super::failure::Failure;
use super::frames::{FrameReader, ReadFrame, is_pooled};
use super::pad::SinkPad;
use super::session::Session;
use super::upstream::Upstream;
use super::{absolute, actions};
use crate::caps;
use crate::media::MediaKind;
use crate::package::{
    self, EpochLock, KeyRequest, Pacer, Packager, TrackEvent, TrackId, is_language,
};
use crate::shell;
use crate::shell::debug::{self, SINK as CAT};
use crate::time::{Nanos, WallTime};
use crate::transport::sync::lock;

/// How many of a file's buffers are collected at most.
const BATCH: usize = 24;

pub struct PadFeed {
    pub session: Arc<Session>,
    id: TrackId,
    pad: glib::WeakRef<SinkPad>,
    name: String,
    /// Whether frames wait for the clock if the source is not live.
    paced: bool,
    /// Whether frames may be collected, since no viewer is waiting for them.
    batched: bool,
    epoch_lock: EpochLock,
    interrupted: AtomicBool,
    /// Used by the streaming thread alone.
    stream: Mutex<Streaming>,
}

struct Streaming {
    reader: FrameReader,
    upstream: Upstream,
    pacer: Pacer,
    /// How far the track has come on the repaired timeline.
    position: Option<Nanos>,
    tagged_language: Option<String>,
    /// Where the other tracks stood when waiting for them was last given up.
    stuck_at: Option<Nanos>,
    /// Buffers that go to the packager together with the next one.
    batch: Vec<gst::Buffer>,
}

impl PadFeed {
    pub fn new(session: &Arc<Session>, pad: &SinkPad, kind: MediaKind) -> Self {
        // A fault in the pad's properties is reported when its caps come.
        let (config, log) = (pad.config().unwrap_or_default(), debug::log_for(pad));
        let (id, live, epoch_lock) = session.command(|packager, now| {
            let id = packager.add_track(kind, config, log, now);
            (id, packager.config().dynamic, packager.config().epoch_lock)
        });
        Self {
            session: session.clone(),
            id,
            pad: pad.downgrade(),
            name: pad.name().into(),
            // Subtitles are wanted before their time.
            paced: live && kind != MediaKind::Text,
            batched: !live && kind != MediaKind::Text,
            epoch_lock,
            interrupted: AtomicBool::new(false),
            stream: Mutex::new(Streaming {
                reader: FrameReader::new(kind),
                upstream: Upstream::default(),
                pacer: Pacer::default(),
                position: None,
                tagged_language: None,
                stuck_at: None,
                batch: Vec::new(),
            }),
        }
    }

    pub fn is_paced(&self) -> bool {
        self.paced
    }

    fn tell(&self, event: TrackEvent) {
        self.session
            .feed(|packager, now| packager.handle_event(self.id, event, now));
    }

    fn refuse(&self, cause: String) -> Failure {
        let pad = self.name.clone();
        Failure::Input { pad, cause }
    }

    fn configure(&self) -> Result<(), Failure> {
        let Some(mut config) = self.pad.upgrade().map(|pad| pad.config()).transpose()? else {
            return Ok(());
        };
        config.language = config
            .language
            .or(lock(&self.stream).tagged_language.clone());
        let session = &self.session;
        Ok(session.feed(|packager, _| packager.configure_track(self.id, config))?)
    }

    fn set_caps(&self, caps: &gst::Caps) -> Result<(), Failure> {
        self.configure()?;
        let format = lock(&self.stream).reader.set_caps(caps);
        if let Some(format) = format.map_err(|cause| self.refuse(cause))? {
            self.tell(TrackEvent::Format(format));
        }
        Ok(())
    }

    fn set_tags(&self, tags: &gst::TagListRef) -> Result<(), Failure> {
        if let Some(orientation) = caps::orientation_from_tags(tags) {
            lock(&self.stream).reader.set_orientation(orientation);
        }
        if let Some(rate) = tags.get::<gst::tags::NominalBitrate>() {
            self.tell(TrackEvent::NominalBitrate(rate.get().into()));
        }
        let language = tags
            .get::<gst::tags::LanguageCode>()
            .map(|tag| tag.get().to_owned());
        let language = language.filter(|tag| is_language(tag) && tag != "und");
        if language.is_none() || lock(&self.stream).tagged_language == language {
            return Ok(());
        }
        lock(&self.stream).tagged_language = language;
        self.configure()
    }

    pub fn handle_event(
        &self,
        sink: &gst_base::BaseSink,
        event: &gst::Event,
    ) -> Result<(), Failure> {
        self.render(sink, None)?;
        let (session, id) = (&self.session, self.id);
        match event.view() {
            gst::EventView::Caps(caps) => self.set_caps(&caps.caps_owned())?,
            gst::EventView::Tag(tags) => self.set_tags(tags.tag())?,
            gst::EventView::Segment(segment) => {
                let (from, to) = {
                    let reader = &mut lock(&self.stream).reader;
                    let result = reader.set_segment(segment.segment());
                    result.map_err(|cause| self.refuse(cause))?;
                    reader.visible()
                };
                // An encoder sends its segment just before its first frame, and has read ahead
                // by then. Asking any earlier would make x264enc 1.22 ignore every later request.
                let requests = session.feed(|packager, now| {
                    packager.handle_event(id, TrackEvent::Visible(from, to), now);
                    self.key_requests(packager)
                });
                self.ask_for_keyframes(sink.sink_pad(), requests);
            }
            gst::EventView::StreamStart(_) => {
                lock(&self.stream)
                    .reader
                    .set_orientation(Default::default());
            }
            gst::EventView::Gap(gap) => {
                let (start, duration) = gap.get();
                let end = start.saturating_add(duration.unwrap_or_default());
                let end = lock(&self.stream).reader.running_time(Some(end));
                if let Some(end) = end {
                    self.tell(TrackEvent::Gap(end));
                }
            }
            gst::EventView::FlushStop(_) => {
                lock(&self.stream).pacer.flush();
                self.tell(TrackEvent::Flush);
            }
            gst::EventView::Eos(_) => {
                session.take_over()?;
                self.tell(TrackEvent::End);
            }
            _ if gst_video::ForceKeyUnitEvent::is(event) => self.tell(TrackEvent::ForcedKeyframe),
            _ => actions::handle_event(session, event),
        }
        Ok(())
    }

    fn key_requests(&self, packager: &mut Packager) -> Vec<KeyRequest> {
        std::iter::from_fn(|| packager.poll_key_request(self.id)).collect()
    }

    fn ask_for_keyframes(&self, pad: &gst::Pad, requests: Vec<KeyRequest>) {
        for request in requests {
            let time = match request {
                KeyRequest::Now => None,
                KeyRequest::At(time) => gst::ClockTime::try_from(time.to_std()).ok(),
            };
            let event = gst_video::UpstreamForceKeyUnitEvent::builder().running_time(time);
            pad.push_event(event.all_headers(false).build());
        }
    }

    /// Keeps a file's buffer for later, or gives it back to be rendered. Handing several to the
    /// packager at once costs much less than one after each switch between threads.
    pub fn collect(&self, buffer: gst::Buffer) -> Option<gst::Buffer> {
        if !self.batched || is_pooled(&buffer) {
            return Some(buffer);
        }
        let stream = &mut *lock(&self.stream);
        // The first frame waits for PLAYING.
        if stream.position.is_none()
            || stream.batch.len() >= BATCH
            || stream.reader.is_keyframe(&buffer)
        {
            return Some(buffer);
        }
        stream.batch.push(buffer);
        None
    }

    /// Gives the packager the collected buffers, and then this one.
    pub fn render(
        &self,
        sink: &gst_base::BaseSink,
        buffer: Option<&gst::Buffer>,
    ) -> Result<package::Demand, Failure> {
        if buffer.is_some() {
            self.session.take_over()?;
        }
        let (frames, stuck_at) = self.accept(sink, buffer)?;
        if frames.is_empty() {
            return Ok(package::Demand::More);
        }
        let (wanted, requests, others, position) = self.session.feed(|packager, now| {
            (
                self.hand_over(packager, frames, now),
                self.key_requests(packager),
                packager.catching_up(self.id),
                packager.track_position(self.id),
            )
        });
        lock(&self.stream).position = position;
        self.ask_for_keyframes(sink.sink_pad(), requests);
        if others.is_some() && others != stuck_at && buffer.is_some() {
            let stuck_at = self.session.let_others_catch_up(self.id);
            lock(&self.stream).stuck_at = stuck_at;
        }
        Ok(wanted?)
    }

    fn accept(
        &self,
        sink: &gst_base::BaseSink,
        buffer: Option<&gst::Buffer>,
    ) -> Result<(Vec<ReadFrame>, Option<Nanos>), Failure> {
        let mut guard = lock(&self.stream);
        let stream = &mut *guard;
        let mut frames = Vec::with_capacity(stream.batch.len() + 1);
        for buffer in stream.batch.drain(..).chain(buffer.cloned()) {
            let read = stream.reader.accept(&buffer);
            if let Some(mut read) = read.map_err(|cause| self.refuse(cause))? {
                read.frame.slack = stream.upstream.slack(read.frame.pts, || running_time(sink));
                let time = (!read.frame.untimed).then_some(read.frame.pts);
                read.frame.absolute =
                    absolute::capture_time(self.epoch_lock, &buffer, (sink, time));
                frames.push(read);
            }
        }
        let stuck_at = stream.stuck_at;
        drop(guard);
        if frames.iter().any(|frame| frame.doubts_order) {
            self.session.warn(&format!(
                "{}: pictures have no presentation time, so B-frames would be shown out of \
                 order; take the video from a container or an encoder",
                self.name
            ));
        }
        Ok((frames, stuck_at))
    }

    fn hand_over(
        &self,
        packager: &mut Packager,
        frames: Vec<ReadFrame>,
        now: WallTime,
    ) -> Result<package::Demand, package::Error> {
        let mut wanted = package::Demand::More;
        for ReadFrame {
            frame,
            format,
            visible,
            ..
        } in frames
        {
            if let Some(format) = format {
                packager.handle_event(self.id, TrackEvent::Format(format), now);
            }
            if let Some((from, to)) = visible {
                packager.handle_event(self.id, TrackEvent::Visible(from, to), now);
            }
            wanted = packager.handle_frame(self.id, frame, now)?;
        }
        Ok(wanted)
    }

    /// Has the base class hold the buffer back until the frames before it have had their time.
    pub fn pace(&self, sink: &gst_base::BaseSink, buffer: &gst::BufferRef) {
        if !self.paced {
            return;
        }
        if lock(&self.stream).upstream.is_stale() {
            let upstream = Upstream::ask(sink.sink_pad());
            if upstream.is_live() == sink.is_sync() {
                let rule = if upstream.is_live() {
                    "live, so nothing waits"
                } else {
                    "not live, so frames wait"
                };
                gst::info!(CAT, obj = sink, "the source is {rule} for the clock");
                sink.set_sync(!upstream.is_live());
            }
            lock(&self.stream).upstream = upstream;
        }
        let mut stream = lock(&self.stream);
        let stated = stream.reader.running_time(buffer.dts_or_pts());
        let Some(stated) = stated.filter(|_| !stream.upstream.is_live()) else {
            return;
        };
        let time = stream.position.unwrap_or(stated);
        let due = stream
            .pacer
            .due(time, || running_time(sink), &mut lock(&self.session.pace));
        drop(stream);
        sink.set_ts_offset((due - stated).0);
    }

    pub fn set_interrupted(&self, on: bool) {
        if self.interrupted.swap(on, Ordering::SeqCst) != on {
            self.session.interrupt(on);
        }
    }

    /// The session goes on without this track.
    pub fn release(&self, sink: &gst_base::BaseSink) {
        let (frames, _) = self.accept(sink, None).unwrap_or_else(|failure| {
            self.session.fail(failure);
            Default::default()
        });
        let result = self.session.command(|packager, now| {
            let result = self.hand_over(packager, frames, now);
            packager.handle_event(self.id, TrackEvent::Release, now);
            result
        });
        if let Err(error) = result {
            self.session.fail(error.into());
        }
    }
}

fn running_time(sink: &gst_base::BaseSink) -> Nanos {
    let playing = sink
        .current_running_time()
        .filter(|_| sink.current_state() == gst::State::Playing);
    shell::nanos(playing.or(sink.start_time()).unwrap_or_default())
}
