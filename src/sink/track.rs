//! The private sink behind each request pad. It feeds the session, at the clock's pace unless its
//! source is live: such a source cannot wait, and loses what it cannot hand over.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst_base::prelude::*;
use gst_base::subclass::prelude::*;
use once_cell::sync::{Lazy, OnceCell};

use super::actions;
use super::failure::Failure;
use super::intake::{Arrival, Intake};
use super::pad::{SinkPad, accepts_to_advise};
use super::session::Session;
use super::upstream::Upstream;
use crate::log::{Log, log};
use crate::mp4::MediaKind;
use crate::package::{self, KeyRequest, Pacer, Packager, TrackId, is_language};
use crate::time::Nanos;
use crate::transport::sync::lock;
use crate::{caps, debug};

/// The track's place in the running session.
struct Link {
    session: Arc<Session>,
    id: TrackId,
    pad: glib::WeakRef<SinkPad>,
    name: String,
    /// Whether frames wait for the clock if the source is not live.
    paced: bool,
    log: Log,
    interrupted: AtomicBool,
    /// Used by the streaming thread alone.
    stream: Mutex<Stream>,
}

struct Stream {
    intake: Intake,
    upstream: Upstream,
    pacer: Pacer,
    /// How far the track has come on the repaired timeline.
    position: Option<Nanos>,
    tagged_language: Option<String>,
    /// Where the other tracks stood when waiting for them was last given up.
    stuck_at: Option<Nanos>,
}

impl Link {
    fn refuse(&self, cause: String) -> Failure {
        let pad = self.name.clone();
        Failure::Input { pad, cause }
    }

    fn configure(&self) -> Result<(), Failure> {
        let Some(mut config) = self.pad.upgrade().map(|pad| pad.config()) else {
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
        let format = lock(&self.stream).intake.set_caps(caps);
        if let Some(format) = format.map_err(|cause| self.refuse(cause))? {
            self.session
                .feed(|packager, _| packager.handle_format(self.id, format));
        }
        Ok(())
    }

    fn set_tags(&self, tags: &gst::TagListRef) -> Result<(), Failure> {
        if let Some(orientation) = caps::orientation_from_tags(tags) {
            lock(&self.stream).intake.set_orientation(orientation);
        }
        if let Some(rate) = tags.get::<gst::tags::NominalBitrate>() {
            let rate = rate.get().into();
            self.session
                .feed(|packager, _| packager.handle_nominal_bitrate(self.id, rate));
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

    fn handle_event(&self, pad: &gst::Pad, event: &gst::Event) -> Result<(), Failure> {
        let (session, id) = (&self.session, self.id);
        match event.view() {
            gst::EventView::Caps(caps) => self.set_caps(&caps.caps_owned())?,
            gst::EventView::Tag(tags) => self.set_tags(tags.tag())?,
            gst::EventView::Segment(segment) => {
                let (from, to) = {
                    let intake = &mut lock(&self.stream).intake;
                    let result = intake.set_segment(segment.segment());
                    result.map_err(|cause| self.refuse(cause))?;
                    intake.visible()
                };
                // An encoder sends its segment just before its first frame, and has read ahead
                // by then. Asking any earlier would make x264enc ignore every later request.
                let requests = session.feed(|packager, _| {
                    packager.handle_visible(id, from, to);
                    self.key_requests(packager)
                });
                self.ask_for_keyframes(pad, requests);
            }
            gst::EventView::StreamStart(_) => {
                lock(&self.stream)
                    .intake
                    .set_orientation(Default::default());
            }
            gst::EventView::Gap(gap) => {
                let (start, duration) = gap.get();
                let end = start.saturating_add(duration.unwrap_or_default());
                let end = lock(&self.stream).intake.running_time(Some(end));
                if let Some(end) = end {
                    session.feed(|packager, now| packager.handle_gap(id, end, now));
                }
            }
            gst::EventView::FlushStop(_) => {
                lock(&self.stream).pacer.flush();
                session.feed(|packager, _| packager.handle_flush(id));
            }
            gst::EventView::Eos(_) => {
                session.take_over()?;
                session.feed(|packager, now| packager.handle_end(id, now));
            }
            _ if gst_video::ForceKeyUnitEvent::is(event) => {
                session.feed(|packager, _| packager.handle_forced_key(id));
            }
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

    fn render(&self, sink: &Track, buffer: &gst::Buffer) -> Result<package::Intake, Failure> {
        self.session.take_over()?;
        let (arrival, visible, stuck_at) = {
            let stream = &mut *lock(&self.stream);
            let arrival = stream
                .intake
                .accept(buffer)
                .map_err(|cause| self.refuse(cause))?;
            let Some(mut arrival) = arrival else {
                return Ok(package::Intake::More);
            };
            arrival.frame.slack = stream.upstream.slack(arrival.frame.pts, || sink.now());
            let visible = arrival
                .audible_from
                .map(|from| (from, stream.intake.visible().1));
            (arrival, visible, stream.stuck_at)
        };
        if arrival.doubts_order {
            self.session.warn(&format!(
                "{}: pictures have no presentation time, so B-frames would be shown out of \
                 order; take the video from a container or an encoder",
                self.name
            ));
        }
        let (wanted, requests, others, position) = self.session.feed(|packager, now| {
            let Arrival { frame, format, .. } = arrival;
            format
                .into_iter()
                .for_each(|f| packager.handle_format(self.id, f));
            if let Some((from, to)) = visible {
                packager.handle_visible(self.id, from, to);
            }
            let wanted = packager.handle_frame(self.id, frame, now);
            (
                wanted,
                self.key_requests(packager),
                packager.catching_up(self.id),
                self.paced.then(|| packager.track_position(self.id)),
            )
        });
        if let Some(position) = position {
            lock(&self.stream).position = position;
        }
        self.ask_for_keyframes(sink.sink_pad(), requests);
        if others.is_some() && others != stuck_at {
            let stuck_at = self.session.let_others_catch_up(self.id);
            lock(&self.stream).stuck_at = stuck_at;
        }
        Ok(wanted?)
    }
}

mod imp {
    use super::*;

    #[derive(Default)]
    pub struct Track {
        pub(super) link: Mutex<Option<Arc<Link>>>,
        /// The caps of the request pad's template.
        pub(super) accepted: OnceCell<gst::Caps>,
        /// The bin is on its way from PAUSED to PLAYING.
        pub(super) starting: AtomicBool,
    }

    impl Track {
        fn link(&self) -> Option<Arc<Link>> {
            lock(&self.link).clone()
        }

        pub(super) fn set_interrupted(&self, on: bool) {
            let link = self.link();
            if let Some(link) =
                link.filter(|link| link.interrupted.swap(on, Ordering::SeqCst) != on)
            {
                link.session.interrupt(on);
            }
        }

        /// A buffer that comes while PLAYING is pending is rendered at once, under the lock that the
        /// state change is about to take. If rendering then waited for the network, so would the
        /// application. So the state change goes first.
        fn let_state_change_pass(&self) {
            while self.starting.load(Ordering::SeqCst) {
                // SAFETY: the base class holds this lock around `render`, and releases it in the
                // same way whenever it waits. The bindings have no way to do so.
                unsafe {
                    let sink = self.obj().upcast_ref::<gst_base::BaseSink>().as_ptr();
                    glib::ffi::g_mutex_unlock(&raw mut (*sink).preroll_lock);
                    std::thread::sleep(Duration::from_millis(1));
                    glib::ffi::g_mutex_lock(&raw mut (*sink).preroll_lock);
                }
            }
        }

        /// Has the base class hold the buffer back until the frames before it have had their time.
        fn pace(&self, buffer: &gst::BufferRef) {
            let sink = self.obj();
            let Some(link) = self.link().filter(|link| link.paced) else {
                return;
            };
            if lock(&link.stream).upstream.is_stale() {
                let upstream = Upstream::ask(sink.sink_pad());
                if upstream.is_live() == sink.is_sync() {
                    let rule = if upstream.is_live() {
                        "live, so nothing waits"
                    } else {
                        "not live, so frames wait"
                    };
                    log!(Info, link.log, "the source is {rule} for the clock");
                    sink.set_sync(!upstream.is_live());
                }
                lock(&link.stream).upstream = upstream;
            }
            let mut stream = lock(&link.stream);
            let stated = stream.intake.running_time(buffer.dts_or_pts());
            let Some(stated) = stated.filter(|_| !stream.upstream.is_live()) else {
                return;
            };
            let time = stream.position.unwrap_or(stated);
            let due = stream
                .pacer
                .due(time, || sink.now(), &mut lock(&link.session.pace));
            drop(stream);
            sink.set_ts_offset((due - stated).0);
        }
    }

    #[glib::object_subclass]
    impl ObjectSubclass for Track {
        const NAME: &'static str = "GstLiveDashSinkTrack";
        type Type = super::Track;
        type ParentType = gst_base::BaseSink;
    }

    impl ObjectImpl for Track {
        fn constructed(&self) {
            self.parent_constructed();
            let sink = self.obj();
            // A sparse or missing track must not keep the pipeline from starting.
            sink.set_async(false);
            sink.set_enable_last_sample(false);
            sink.set_processing_deadline(gst::ClockTime::ZERO);
            // Frames outside the segment may be needed to decode those inside it.
            sink.set_drop_out_of_segment(false);
        }
    }

    impl GstObjectImpl for Track {}

    impl ElementImpl for Track {
        fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
            static METADATA: Lazy<gst::subclass::ElementMetadata> = Lazy::new(|| {
                let about = "One input of a livedashsink";
                gst::subclass::ElementMetadata::new("Live DASH track", "Sink", about, crate::AUTHOR)
            });
            Some(&METADATA)
        }

        fn pad_templates() -> &'static [gst::PadTemplate] {
            static TEMPLATES: Lazy<Vec<gst::PadTemplate>> = Lazy::new(|| {
                let (direction, presence) = (gst::PadDirection::Sink, gst::PadPresence::Always);
                Vec::from_iter(gst::PadTemplate::new(
                    "sink",
                    direction,
                    presence,
                    &gst::Caps::new_any(),
                ))
            });
            &TEMPLATES
        }
    }

    impl BaseSinkImpl for Track {
        fn prepare(&self, buffer: &gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
            self.pace(buffer);
            Ok(gst::FlowSuccess::Ok)
        }

        fn prepare_list(&self, list: &gst::BufferList) -> Result<gst::FlowSuccess, gst::FlowError> {
            list.get(0).inspect(|first| self.pace(first));
            Ok(gst::FlowSuccess::Ok)
        }

        fn render(&self, buffer: &gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
            let link = self.link().ok_or(gst::FlowError::Flushing)?;
            let sink = self.obj();
            self.let_state_change_pass();
            loop {
                link.session.flow()?;
                match link.render(&sink, buffer) {
                    Ok(package::Intake::More) => break,
                    Ok(package::Intake::Enough) => return Err(gst::FlowError::Eos),
                    Err(_) if link.session.stop.is_cancelled() => {
                        return Err(gst::FlowError::Flushing);
                    }
                    Err(failure) if failure.is_interruption() => drop(sink.wait_preroll()?),
                    Err(failure) => link.session.fail(failure),
                }
            }
            link.session.flow().map(|()| gst::FlowSuccess::Ok)
        }

        fn event(&self, event: gst::Event) -> bool {
            if let Some(link) = self.link().filter(|_| event.is_serialized())
                && let Err(failure) = link.handle_event(self.obj().sink_pad(), &event)
            {
                link.session.fail(failure);
                return false;
            }
            self.parent_event(event)
        }

        fn query(&self, query: &mut gst::QueryRef) -> bool {
            accepts_to_advise(query) || BaseSinkImplExt::parent_query(self, query)
        }

        fn caps(&self, filter: Option<&gst::Caps>) -> Option<gst::Caps> {
            let accepted = self.accepted.get()?;
            let filtered =
                filter.map(|f| f.intersect_with_mode(accepted, gst::CapsIntersectMode::First));
            Some(filtered.unwrap_or_else(|| accepted.clone()))
        }

        fn unlock(&self) -> Result<(), gst::ErrorMessage> {
            self.set_interrupted(true);
            Ok(())
        }

        fn unlock_stop(&self) -> Result<(), gst::ErrorMessage> {
            self.set_interrupted(false);
            Ok(())
        }
    }
}

glib::wrapper! {
    pub struct Track(ObjectSubclass<imp::Track>)
        @extends gst_base::BaseSink, gst::Element, gst::Object;
}

impl Track {
    /// The clock's running time.
    fn now(&self) -> Nanos {
        let playing = self
            .current_running_time()
            .filter(|_| self.current_state() == gst::State::Playing);
        Nanos::from_unsigned(playing.or(self.start_time()).unwrap_or_default().nseconds())
    }

    pub fn set_starting(&self, starting: bool) {
        self.imp().starting.store(starting, Ordering::SeqCst);
    }

    pub fn set_accepted(&self, caps: gst::Caps) {
        let _ = self.imp().accepted.set(caps);
    }

    pub fn attach(&self, session: &Arc<Session>, pad: &SinkPad, kind: MediaKind) {
        let (config, log) = (pad.config(), debug::log_for(*debug::INPUT, pad));
        let (id, live) = session.command(|packager, now| {
            (
                packager.add_track(kind, config, log.clone(), now),
                packager.config().dynamic,
            )
        });
        // Subtitles are wanted before their time, so they do not wait for the clock.
        let paced = live && kind != MediaKind::Text;
        self.set_sync(paced);
        self.set_ts_offset(0);
        let link = Link {
            session: session.clone(),
            id,
            pad: pad.downgrade(),
            name: pad.name().into(),
            paced,
            log,
            interrupted: AtomicBool::new(false),
            stream: Mutex::new(Stream {
                intake: Intake::new(kind),
                upstream: Upstream::default(),
                pacer: Pacer::default(),
                position: None,
                tagged_language: None,
                stuck_at: None,
            }),
        };
        *lock(&self.imp().link) = Some(Arc::new(link));
    }

    /// If the session goes on, it does so without this track.
    pub fn detach(&self) {
        self.imp().set_interrupted(false);
        let link = lock(&self.imp().link).take();
        if let Some(link) = link.filter(|link| !link.session.stop.is_cancelled()) {
            link.session
                .command(|packager, now| packager.release_track(link.id, now));
        }
    }
}
