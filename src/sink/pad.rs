//! The request pads, whose properties describe their Representations.

use std::sync::{LazyLock, Mutex};

use gst::prelude::*;
use gst::subclass::prelude::*;

use super::enums::Delivery;
use super::failure::Failure;
use super::keys;
use crate::caps;
use crate::package::TrackConfig;
use crate::shell::properties::{Secret, given, properties};
use crate::transport::sync::lock;

properties!(PadSettings {
    "representation-id" representation_id: Option<String>,
        "Representation id", "The Representation's id and the name of its folder (unset = the pad's name)";
    "language" language: Option<String>,
        "Language", "A language tag such as en or pt-BR (unset = from the stream's tags)";
    "role" role: Option<String>,
        "Role", "A DASH role such as main, alternate, commentary or caption";
    "bitrate" bitrate: u32,
        "Bitrate", "The bandwidth that the MPD states for this track, in bits per second (0 = measured)";
    "adaptation-set" adaptation_set: Option<String>,
        "Adaptation set", "Pads of one kind with the same name here share an AdaptationSet (unset = automatic)";
    "captions" captions: Option<String>,
        "Captions", "The CEA-608 and CEA-708 captions in the video, as in CC1=eng;CC3=spa, or none (unset = detected)";
    "keys" keys: Secret,
        "Keys", "This track's own encryption key as KID:KEY in hex (it cannot be read back)";
    "delivery" delivery: Delivery,
        "Delivery", "Whether this track goes out over HTTP, to the element's broadcast-address, or both";
    "multiplex" multiplex: Option<String>,
        "Multiplex", "Pads with the same name here also form one multiplexed Representation of that name";
    "service-areas" service_areas: Option<String>,
        "Service areas", "The service area identities in which this track is broadcast, separated by commas (unset = all of the element's)";
});

mod imp {
    use super::*;

    #[derive(Default)]
    pub struct SinkPad {
        pub(super) settings: Mutex<PadSettings>,
    }

    #[glib::object_subclass]
    impl ObjectSubclass for SinkPad {
        const NAME: &'static str = "GstLiveDashSinkPad";
        type Type = super::SinkPad;
        type ParentType = gst::GhostPad;
    }

    impl ObjectImpl for SinkPad {
        fn properties() -> &'static [glib::ParamSpec] {
            static PROPERTIES: LazyLock<Vec<glib::ParamSpec>> = LazyLock::new(PadSettings::specs);
            &PROPERTIES
        }

        fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
            lock(&self.settings).set(spec, value);
        }

        fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
            match spec.name() {
                "representation-id" => self.obj().representation_id().to_value(),
                _ => lock(&self.settings).get(spec),
            }
        }
    }

    impl GstObjectImpl for SinkPad {}
    impl PadImpl for SinkPad {}
    impl ProxyPadImpl for SinkPad {}
    impl GhostPadImpl for SinkPad {}
}

glib::wrapper! {
    pub struct SinkPad(ObjectSubclass<imp::SinkPad>)
        @extends gst::GhostPad, gst::ProxyPad, gst::Pad, gst::Object;
}

impl SinkPad {
    fn representation_id(&self) -> String {
        given(&lock(&self.imp().settings).representation_id).unwrap_or_else(|| self.name().into())
    }

    pub fn config(&self) -> Result<TrackConfig, Failure> {
        let settings = lock(&self.imp().settings).clone();
        let refuse = |cause| Failure::Settings(format!("{}: {cause}", self.name()));
        Ok(TrackConfig {
            id: self.representation_id(),
            key: keys::single(&settings.keys).map_err(refuse)?,
            adaptation_set: given(&settings.adaptation_set),
            language: given(&settings.language),
            role: given(&settings.role),
            bitrate: Some(settings.bitrate.into()).filter(|&rate| rate > 0),
            delivery: settings.delivery.into(),
            multiplex: given(&settings.multiplex),
            captions: given(&settings.captions).filter(|_| self.name().starts_with("video")),
        })
    }

    /// Lets audio that needs converting get as far as the error that says how. A link that is
    /// refused could say nothing. Once the pad is linked it offers such audio only to one who asks
    /// for nothing else, so that a demuxer behind a queue still picks a stream that can be packaged.
    pub fn answer(&self, parent: Option<&gst::Object>, query: &mut gst::QueryRef) -> bool {
        if accepts_to_advise(query) {
            return true;
        }
        let answered = gst::Pad::query_default(self, parent, query);
        if let gst::QueryViewMut::Caps(query) = query.view_mut()
            && self.name().starts_with("audio")
        {
            let mut offer = query.result_owned().unwrap_or_else(gst::Caps::new_empty);
            let convertible = caps::convertible_audio_caps();
            match query.filter() {
                None if !self.is_linked() => offer.merge(convertible),
                Some(filter) if offer.is_empty() => offer = filter.intersect(&convertible),
                _ => {}
            }
            query.set_result(&offer);
        }
        answered
    }
}

/// Answers a query for caps that are accepted, only to be refused with advice when they come.
pub fn accepts_to_advise(query: &mut gst::QueryRef) -> bool {
    match query.view_mut() {
        gst::QueryViewMut::AcceptCaps(query) if caps::conversion(query.caps()).is_some() => {
            query.set_result(true);
            true
        }
        _ => false,
    }
}
