use gst::prelude::*;

/// An event at a point of the media, such as an ad marker.
///
/// ```
/// # gst::init()?;
/// let mut goal = gstlivedash::TimedEvent::new("urn:example:score", "1:0");
/// goal.running_time = Some(gst::ClockTime::from_seconds(90));
/// let received = gstlivedash::TimedEvent::from_structure(&goal.to_structure());
/// assert_eq!(received, Some(goal));
/// # Ok::<(), glib::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TimedEvent {
    /// Says what kind of event this is, and how to read `data`.
    pub scheme_id_uri: String,
    /// A subdivision of the scheme. It may be empty.
    pub value: String,
    /// Events with the same scheme, value and id are one event. The sink chooses an absent one.
    pub id: Option<u32>,
    /// To the sink, absent means now.
    pub running_time: Option<gst::ClockTime>,
    /// Absent if unknown.
    pub duration: Option<gst::ClockTime>,
    /// The message.
    pub data: Vec<u8>,
    /// Carried in the segments. Otherwise it is listed in the MPD.
    pub in_band: bool,
}

impl TimedEvent {
    /// The name of the structure, and of the source's signal.
    pub const NAME: &str = "livedash-event";

    /// An in-band event for the present moment.
    pub fn new(scheme_id_uri: impl Into<String>, data: impl Into<Vec<u8>>) -> Self {
        Self {
            scheme_id_uri: scheme_id_uri.into(),
            value: String::new(),
            id: None,
            running_time: None,
            duration: None,
            data: data.into(),
            in_band: true,
        }
    }

    /// Reads the structure of a message, a signal or a downstream event. `None` for any other.
    pub fn from_structure(fields: &gst::StructureRef) -> Option<Self> {
        fields.has_name(Self::NAME).then_some(())?;
        Some(Self {
            scheme_id_uri: fields.get("scheme-id-uri").ok()?,
            value: fields.get("value").unwrap_or_default(),
            id: fields.get("id").ok(),
            running_time: fields.get("running-time").unwrap_or_default(),
            duration: fields.get("duration").unwrap_or_default(),
            data: super::bytes(fields, "data").unwrap_or_default(),
            in_band: fields.get("in-band").unwrap_or(true),
        })
    }

    /// The argument of the sink's `insert-event` signal.
    pub fn to_structure(&self) -> gst::Structure {
        gst::Structure::builder(Self::NAME)
            .field("scheme-id-uri", &self.scheme_id_uri)
            .field("value", &self.value)
            .field_if_some("id", self.id)
            .field_if_some("running-time", self.running_time)
            .field_if_some("duration", self.duration)
            .field("data", glib::Bytes::from(&self.data))
            .field("in-band", self.in_band)
            .build()
    }

    /// A serialized downstream event, which the sink takes on any pad.
    pub fn to_event(&self) -> gst::Event {
        gst::event::CustomDownstream::new(self.to_structure())
    }

    /// Gives the event to a `livedashsink`. False if the sink refuses it, with a warning that says why.
    ///
    /// # Panics
    ///
    /// If `sink` is another element.
    pub fn insert_into(&self, sink: &impl IsA<gst::Element>) -> bool {
        sink.emit_by_name("insert-event", &[&self.to_structure()])
    }
}
