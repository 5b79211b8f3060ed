//! The bin: pads, state changes and EOS.

use std::sync::{Arc, LazyLock, Mutex};

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst_base::prelude::*;

use super::failure::Failure;
use super::pad::SinkPad;
use super::session::Session;
use super::settings::{Settings, optional};
use super::status::Status;
use super::track::TrackSink;
use super::watched_file::WatchedFile;
use super::{actions, messages, notification};
use crate::caps;
use crate::cenc::cpix;
use crate::media::MediaKind;
use crate::package::{Command, Packager};
use crate::shell::properties::{given, with_stats};
use crate::transport::clock;
use crate::transport::store::Warnings;
use crate::transport::sync::lock;

/// The start of a pad's name, its kind, and its caps.
type Template = (&'static str, MediaKind, fn() -> gst::Caps);

const TEMPLATES: [Template; 3] = [
    ("video_", MediaKind::Video, caps::video_caps),
    ("audio_", MediaKind::Audio, caps::audio_caps),
    ("subtitle_", MediaKind::Text, caps::subtitle_caps),
];

#[derive(Clone)]
struct Input {
    pad: SinkPad,
    track: TrackSink,
    kind: MediaKind,
}

#[derive(Default)]
pub struct Sink {
    settings: Mutex<Settings>,
    inputs: Mutex<Vec<Input>>,
    session: Mutex<Option<Arc<Session>>>,
    /// The figures of the last run, which stay readable after it.
    last_stats: Mutex<Option<gst::Structure>>,
    /// Those of this run, which can come before its session exists.
    warnings: Mutex<Arc<Warnings>>,
}

fn imp(element: &gst::Element) -> Option<&Sink> {
    Some(element.downcast_ref::<super::Sink>()?.imp())
}

impl Sink {
    fn session(&self) -> Option<Arc<Session>> {
        lock(&self.session).clone()
    }

    fn inputs(&self) -> Vec<Input> {
        lock(&self.inputs).clone()
    }

    fn start(&self) -> Result<(), Failure> {
        let settings = lock(&self.settings).clone();
        for input in self.inputs() {
            input.pad.config()?.validate()?;
        }
        let warnings = Arc::<Warnings>::default();
        *lock(&self.warnings) = warnings.clone();
        let session = Session::start(self.obj().upcast_ref(), &settings, warnings, |it| {
            imp(it).iter().for_each(|it| it.post_eos())
        })?;
        *lock(&self.session) = Some(session.clone());
        for input in self.inputs() {
            input.track.attach(&session, &input.pad, input.kind);
        }
        if !session.is_remote() {
            session.take_over()?;
        }
        if let Some(path) = given(&settings.notification_location) {
            notification::watch(&session, path.into());
        }
        if let Some(path) = given(&settings.cpix_location) {
            let file = WatchedFile::new(path.into(), cpix::MAX_BYTES);
            session.watch(file, "leaves the keys as they are", Session::rotate_keys);
        }
        Ok(())
    }

    fn stop(&self) {
        let session = lock(&self.session).take();
        if let Some(session) = &session {
            *lock(&self.last_stats) = Some(session.stats());
            session.stop();
        }
        self.inputs().iter().for_each(|input| input.track.detach());
        session.inspect(|it| it.drop_media());
    }

    /// Posts EOS for every track, since one that was cut off or never started gets none.
    fn post_eos(&self) {
        for Input { track, .. } in self.inputs() {
            self.parent_handle_message(gst::message::Eos::builder().src(&track).build());
        }
    }

    fn stats(&self) -> gst::Structure {
        let running = self.session().map(|session| session.stats());
        let last = running.or_else(|| lock(&self.last_stats).clone());
        last.unwrap_or_else(|| Status::default().structure(Default::default(), None))
    }

    /// The name that was asked for if it is free, or else the first free one.
    fn pad_name(&self, prefix: &str, wanted: Option<&str>) -> Option<String> {
        let free = |name: &String| self.obj().static_pad(name).is_none();
        match wanted.filter(|name| !name.contains('%')) {
            Some(name) => Some(name.to_owned()).filter(free),
            None => (0..u32::MAX).map(|n| format!("{prefix}{n}")).find(free),
        }
    }
}

#[glib::object_subclass]
impl ObjectSubclass for Sink {
    const NAME: &'static str = "GstLiveDashSink";
    type Type = super::Sink;
    type ParentType = gst::Bin;
    type Interfaces = (gst::ChildProxy,);
}

impl ObjectImpl for Sink {
    fn properties() -> &'static [glib::ParamSpec] {
        static PROPERTIES: LazyLock<Vec<glib::ParamSpec>> = LazyLock::new(|| {
            with_stats(Settings::specs(), "Counts of segments, writes and requests")
        });
        &PROPERTIES
    }

    fn signals() -> &'static [glib::subclass::Signal] {
        static SIGNALS: LazyLock<Vec<glib::subclass::Signal>> =
            LazyLock::new(|| actions::signals(|it| imp(it)?.session()));
        &SIGNALS
    }

    fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        lock(&self.settings).set(spec, value);
        if let Some(session) = self.session().filter(|_| spec.name() == "end-after") {
            let duration = optional(lock(&self.settings).end_after);
            let planned = session.obey(Command::PlanEnd(duration, None));
            if let Err(error) = planned {
                messages::warn(
                    self.obj().upcast_ref(),
                    &format!("end-after is refused: {error}"),
                );
            }
        }
    }

    fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
        match spec.name() {
            "stats" => self.stats().to_value(),
            _ => lock(&self.settings).get(spec),
        }
    }

    fn constructed(&self) {
        self.parent_constructed();
        let bin = self.obj();
        bin.set_suppressed_flags(gst::ElementFlags::SINK | gst::ElementFlags::SOURCE);
        bin.set_element_flags(gst::ElementFlags::SINK);
    }
}

impl GstObjectImpl for Sink {}

impl ElementImpl for Sink {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            gst::subclass::ElementMetadata::new(
                "Live DASH sink",
                "Sink/Muxer/Network",
                "Packages and publishes live MPEG-DASH with in-band server events",
                crate::shell::AUTHOR,
            )
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static PAD_TEMPLATES: LazyLock<Vec<gst::PadTemplate>> = LazyLock::new(|| {
            let template = |(prefix, _, caps): Template| {
                let (direction, presence) = (gst::PadDirection::Sink, gst::PadPresence::Request);
                let (name, pad_type) = (format!("{prefix}%u"), SinkPad::static_type());
                gst::PadTemplate::with_gtype(&name, direction, presence, &caps(), pad_type).ok()
            };
            TEMPLATES.into_iter().filter_map(template).collect()
        });
        &PAD_TEMPLATES
    }

    fn request_new_pad(
        &self,
        template: &gst::PadTemplate,
        name: Option<&str>,
        _caps: Option<&gst::Caps>,
    ) -> Option<gst::Pad> {
        let bin = self.obj();
        let matches = |row: &Template| template.name_template().starts_with(row.0);
        let (prefix, kind, _) = TEMPLATES.into_iter().find(matches)?;
        let name = self.pad_name(prefix, name)?;
        let track: TrackSink = glib::Object::builder()
            .property("name", format!("{name}-track"))
            .build();
        track.set_accepted(template.caps().clone());
        let target = track.clone();
        let pad = gst::PadBuilder::<SinkPad>::from_template(template)
            .name(&name)
            .query_function(SinkPad::answer)
            .chain_function(move |pad, parent, buffer| target.chain(pad, parent, buffer))
            .build();
        bin.add(&track).ok()?;
        if let Some(session) = self.session() {
            track.attach(&session, &pad, kind);
        }
        let input = Input { pad, track, kind };
        lock(&self.inputs).push(input.clone());
        let added = (input.pad.set_target(Some(input.track.sink_pad())))
            .and_then(|()| input.track.sync_state_with_parent())
            .and_then(|()| bin.add_pad(&input.pad));
        if added.is_err() {
            self.release_pad(input.pad.upcast_ref());
            return None;
        }
        bin.child_added(&input.pad, &name);
        Some(input.pad.upcast())
    }

    fn release_pad(&self, pad: &gst::Pad) {
        let bin = self.obj();
        let input = lock(&self.inputs)
            .extract_if(.., |input| input.pad == *pad)
            .next();
        let Some(Input { track, .. }) = input else {
            return;
        };
        track.set_locked_state(true);
        let _ = track.set_state(gst::State::Null);
        track.detach();
        if pad.has_as_parent(&*bin) {
            let _ = pad.set_active(false);
            bin.child_removed(pad, &pad.name());
            let _ = bin.remove_pad(pad);
        }
        let _ = bin.remove(&track);
    }

    fn post_message(&self, message: gst::Message) -> bool {
        if let gst::MessageView::Warning(warning) = message.view() {
            lock(&self.warnings).note(warning.error().message(), clock::now());
        }
        self.parent_post_message(message)
    }

    fn change_state(
        &self,
        transition: gst::StateChange,
    ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        use gst::StateChange::{PausedToPlaying, PausedToReady, ReadyToNull, ReadyToPaused};
        match (transition, self.session()) {
            (ReadyToPaused, _) => {
                if let Err(failure) = self.start() {
                    self.stop();
                    failure.post(self.obj().upcast_ref());
                    return Err(gst::StateChangeError);
                }
            }
            // The streaming threads must be out of their I/O before their pads can stop.
            (PausedToReady, Some(session)) => session.stop(),
            _ => {}
        }
        let inputs = self.inputs();
        let set_starting = |on| inputs.iter().for_each(|input| input.track.set_starting(on));
        set_starting(transition == PausedToPlaying);
        let result = self.parent_change_state(transition);
        set_starting(false);
        match transition {
            ReadyToPaused if result.is_err() => self.stop(),
            PausedToReady | ReadyToNull => self.stop(),
            // A bin forgets EOS while it is paused.
            PausedToPlaying if self.session().is_some_and(|s| s.is_done()) => self.post_eos(),
            PausedToPlaying => {
                self.session()
                    .inspect(|session| session.command(Packager::handle_playing));
            }
            _ => {}
        }
        result
    }
}

impl BinImpl for Sink {
    fn handle_message(&self, message: gst::Message) {
        // The tracks end before the last write does, so `post_eos` speaks for them.
        if message.type_() != gst::MessageType::Eos {
            self.parent_handle_message(message);
        }
    }
}

/// The children that users reach are the pads, not the private sinks behind them.
impl ChildProxyImpl for Sink {
    fn children_count(&self) -> u32 {
        self.obj().num_sink_pads().into()
    }

    fn child_by_index(&self, index: u32) -> Option<glib::Object> {
        let pad = self.obj().sink_pads().into_iter().nth(index as usize);
        pad.map(Cast::upcast)
    }

    fn child_by_name(&self, name: &str) -> Option<glib::Object> {
        self.obj().static_pad(name).map(Cast::upcast)
    }
}
