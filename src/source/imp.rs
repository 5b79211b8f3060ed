use std::sync::{Arc, LazyLock, Mutex};
use std::thread::JoinHandle;

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::control::Control;
use super::session::{Command, Session};
use super::settings::{Settings, URI_PREFIX, parse_location};
use super::stats::{View, stats};
use super::{driver, messages, streams};
use crate::media::MediaKind;
use crate::play::kind_name;
use crate::shell::debug::log_for;
use crate::shell::properties::{areas, with_stats};
use crate::transport::sync::lock;

#[derive(Default)]
pub struct LiveDashSrc {
    settings: Mutex<Settings>,
    /// With the driver's thread.
    running: Mutex<Option<(Arc<Control>, JoinHandle<()>)>>,
    /// Of the last run, so that the statistics can be read after it.
    last_view: Mutex<View>,
}

impl LiveDashSrc {
    fn control(&self) -> Option<Arc<Control>> {
        Some(lock(&self.running).as_ref()?.0.clone())
    }

    fn session(&self) -> Option<Arc<Session>> {
        Some(self.control()?.session.clone())
    }

    fn start(&self) -> Result<(), String> {
        let settings = lock(&self.settings).clone();
        // A parent that selects streams expects one of each kind. Anywhere else all get a pad.
        let parent = self.obj().parent().and_downcast::<gst::Bin>();
        let is_selected_for =
            parent.is_some_and(|bin| bin.bin_flags().contains(gst::BinFlags::STREAMS_AWARE));
        let location = settings.url()?;
        let config = settings.config(location.clone(), !is_selected_for, log_for(&*self.obj()))?;
        let (session, commands) = Session::new(self.obj().upcast_ref(), &config);
        let control = Control::new(session);
        // Held, so that a handler of the driver's first message finds the session.
        let mut running = lock(&self.running);
        let driver = driver::spawn(
            control.clone(),
            commands,
            config,
            settings.http(location)?,
            settings.broadcast()?,
        )?;
        *running = Some((control, driver));
        Ok(())
    }

    fn stop(&self) {
        let Some((control, driver)) = lock(&self.running).take() else {
            return;
        };
        control.session.stop();
        // A signal handler may stop the element from the driver's own thread.
        if driver.thread().id() != std::thread::current().id() && driver.join().is_err() {
            gst::error!(
                crate::shell::debug::SOURCE,
                imp = self,
                "the driver thread has panicked"
            );
        }
        control.remove_pads();
        *lock(&self.last_view) = control.session.view();
    }
}

#[glib::object_subclass]
impl ObjectSubclass for LiveDashSrc {
    const NAME: &'static str = "GstLiveDashSrc";
    type Type = super::LiveDashSrc;
    type ParentType = gst::Element;
    type Interfaces = (gst::URIHandler,);
}

impl ObjectImpl for LiveDashSrc {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: LazyLock<Vec<glib::ParamSpec>> = LazyLock::new(|| {
            let blurb = "Counts of requests, bytes and faults, and the present throughput";
            with_stats(Settings::specs(), blurb)
        });
        &PROPERTIES
    }

    fn signals() -> &'static [glib::subclass::Signal] {
        static SIGNALS: LazyLock<Vec<glib::subclass::Signal>> = LazyLock::new(|| {
            let signal = |name| {
                glib::subclass::Signal::builder(name)
                    .param_types([gst::Structure::static_type()])
                    .build()
            };
            messages::SIGNALS.into_iter().map(signal).collect()
        });
        &SIGNALS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, pspec: &glib::ParamSpec) {
        lock(&self.settings).set(pspec, value);
        if let Some(session) = self.session().filter(|_| pspec.name() == "service-areas") {
            let areas = areas(&lock(&self.settings).service_areas);
            match areas {
                Ok(areas) => drop(session.send(Command::Areas(areas))),
                Err(cause) => {
                    gst::element_imp_warning!(self, gst::ResourceError::Settings, ("{cause}"))
                }
            }
        }
    }

    fn property(&self, _id: usize, pspec: &glib::ParamSpec) -> glib::Value {
        match pspec.name() {
            "stats" => {
                let running = self.session().map(|session| session.view());
                stats(&running.unwrap_or_else(|| lock(&self.last_view).clone())).into()
            }
            _ => lock(&self.settings).get(pspec),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        self.obj().set_element_flags(gst::ElementFlags::SOURCE);
    }

    fn dispose(&self) {
        self.stop();
    }
}

impl GstObjectImpl for LiveDashSrc {}

impl ElementImpl for LiveDashSrc {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            gst::subclass::ElementMetadata::new(
                "Live DASH source",
                "Source/Network",
                "Plays live and on-demand MPEG-DASH, steered by in-band server events",
                crate::shell::AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<Vec<gst::PadTemplate>> = LazyLock::new(|| {
            let template = |kind| {
                let name = format!("{}_%u", kind_name(kind));
                gst::PadTemplate::new(
                    &name,
                    gst::PadDirection::Src,
                    gst::PadPresence::Sometimes,
                    &streams::template_caps(kind),
                )
                .ok()
            };
            [MediaKind::Video, MediaKind::Audio, MediaKind::Text]
                .into_iter()
                .filter_map(template)
                .collect()
        });
        &TEMPLATES
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        use gst::StateChange::*;
        match (transition, self.session()) {
            (ReadyToPaused, _) => self.start().map_err(|why| {
                gst::element_imp_error!(self, gst::ResourceError::Settings, ("{why}"));
                gst::StateChangeError
            })?,
            (PausedToPlaying, Some(session)) => session.set_playing(true),
            (PlayingToPaused, Some(session)) => session.set_playing(false),
            (PausedToReady | ReadyToNull, _) => self.stop(),
            _ => {}
        }
        let success = self.parent_change_state(transition)?;
        let is_live = self.session().is_some_and(|session| session.is_live);
        Ok(if is_live && transition.next() == gst::State::Paused {
            gst::StateChangeSuccess::NoPreroll
        } else {
            success
        })
    }

    fn send_event(&self, event: gst::Event) -> bool {
        self.control().is_some_and(|it| it.handle_event(&event))
    }

    fn query(&self, query: &mut gst::QueryRef) -> bool {
        self.control()
            .and_then(|it| it.answer(query))
            .unwrap_or(false)
    }
}

impl URIHandlerImpl for LiveDashSrc {
    const URI_TYPE: gst::URIType = gst::URIType::Src;

    fn protocols() -> &'static [&'static str] {
        &["dash+http", "dash+https", "dash+file"]
    }

    fn uri(&self) -> Option<String> {
        Some(format!("{URI_PREFIX}{}", lock(&self.settings).url().ok()?))
    }

    fn set_uri(&self, uri: &str) -> Result<(), glib::Error> {
        if self.session().is_some() {
            return Err(glib::Error::new(
                gst::URIError::BadState,
                "the URI cannot change while the element runs",
            ));
        }
        let url =
            parse_location(uri).map_err(|why| glib::Error::new(gst::URIError::BadUri, &why))?;
        self.obj().set_property("location", url.as_str());
        Ok(())
    }
}
