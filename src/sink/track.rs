//! The private sink behind each request pad, which waits for the clock and handles flushing.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex, OnceLock};
use std::time::Duration;

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst_base::prelude::*;
use gst_base::subclass::prelude::*;

use super::feed::PadFeed;
use super::pad::{SinkPad, accepts_to_advise};
use super::session::Session;
use crate::media::MediaKind;
use crate::package;
use crate::transport::sync::lock;

mod imp {
    use super::*;

    #[derive(Default)]
    pub struct TrackSink {
        pub(super) feed: Mutex<Option<Arc<PadFeed>>>,
        /// The caps of the request pad's template.
        pub(super) accepted: OnceLock<gst::Caps>,
        /// The bin is on its way from PAUSED to PLAYING.
        pub(super) starting: AtomicBool,
    }

    impl TrackSink {
        fn feed(&self) -> Option<Arc<PadFeed>> {
            lock(&self.feed).clone()
        }

        pub(super) fn set_interrupted(&self, on: bool) {
            self.feed().inspect(|feed| feed.set_interrupted(on));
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

        fn pace(&self, buffer: &gst::BufferRef) {
            self.feed()
                .inspect(|feed| feed.pace(self.obj().upcast_ref(), buffer));
        }
    }

    #[glib::object_subclass]
    impl ObjectSubclass for TrackSink {
        const NAME: &'static str = "GstLiveDashSinkTrack";
        type Type = super::TrackSink;
        type ParentType = gst_base::BaseSink;
    }

    impl ObjectImpl for TrackSink {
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

    impl GstObjectImpl for TrackSink {}

    impl ElementImpl for TrackSink {
        fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
            static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
                let about = "One input of a livedashsink";
                gst::subclass::ElementMetadata::new(
                    "Live DASH track",
                    "Sink",
                    about,
                    crate::shell::AUTHOR,
                )
            });
            Some(&METADATA)
        }

        fn pad_templates() -> &'static [gst::PadTemplate] {
            static TEMPLATES: LazyLock<Vec<gst::PadTemplate>> = LazyLock::new(|| {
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

    impl BaseSinkImpl for TrackSink {
        fn prepare(&self, buffer: &gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
            self.pace(buffer);
            Ok(gst::FlowSuccess::Ok)
        }

        fn prepare_list(&self, list: &gst::BufferList) -> Result<gst::FlowSuccess, gst::FlowError> {
            list.get(0).inspect(|first| self.pace(first));
            Ok(gst::FlowSuccess::Ok)
        }

        fn render(&self, buffer: &gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
            let feed = self.feed().ok_or(gst::FlowError::Flushing)?;
            let sink = self.obj();
            self.let_state_change_pass();
            loop {
                feed.session.flow()?;
                match feed.render(sink.upcast_ref(), Some(buffer)) {
                    Ok(package::Demand::More) => break,
                    Ok(package::Demand::Enough) => return Err(gst::FlowError::Eos),
                    Err(_) if feed.session.stop.is_cancelled() => {
                        return Err(gst::FlowError::Flushing);
                    }
                    Err(failure) if failure.is_interruption() => drop(sink.wait_preroll()?),
                    Err(failure) => feed.session.fail(failure),
                }
            }
            feed.session.flow().map(|()| gst::FlowSuccess::Ok)
        }

        fn event(&self, event: gst::Event) -> bool {
            if let Some(feed) = self.feed().filter(|_| event.is_serialized())
                && let Err(failure) = feed.handle_event(self.obj().upcast_ref(), &event)
            {
                feed.session.fail(failure);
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
    pub struct TrackSink(ObjectSubclass<imp::TrackSink>)
        @extends gst_base::BaseSink, gst::Element, gst::Object;
}

impl TrackSink {
    /// Takes a buffer from the request pad, and passes it on to this sink unless it is collected.
    pub fn chain(
        &self,
        pad: &SinkPad,
        parent: Option<&gst::Object>,
        buffer: gst::Buffer,
    ) -> Result<gst::FlowSuccess, gst::FlowError> {
        let buffer = match &*lock(&self.imp().feed) {
            Some(feed) => feed.collect(buffer),
            None => Some(buffer),
        };
        buffer.map_or(Ok(gst::FlowSuccess::Ok), |buffer| {
            gst::ProxyPad::chain_default(pad, parent, buffer)
        })
    }

    pub fn set_starting(&self, starting: bool) {
        self.imp().starting.store(starting, Ordering::SeqCst);
    }

    pub fn set_accepted(&self, caps: gst::Caps) {
        let _ = self.imp().accepted.set(caps);
    }

    pub fn attach(&self, session: &Arc<Session>, pad: &SinkPad, kind: MediaKind) {
        let feed = PadFeed::new(session, pad, kind);
        self.set_sync(feed.is_paced());
        self.set_ts_offset(0);
        *lock(&self.imp().feed) = Some(Arc::new(feed));
    }

    /// If the session goes on, it does so without this track.
    pub fn detach(&self) {
        self.imp().set_interrupted(false);
        let feed = lock(&self.imp().feed).take();
        if let Some(feed) = feed.filter(|feed| !feed.session.stop.is_cancelled()) {
            feed.release(self.upcast_ref());
        }
    }
}
