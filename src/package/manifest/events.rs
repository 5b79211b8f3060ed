//! The application's events and the ad markers, as the MPD lists them.

use crate::mpd::{self, scheme};
use crate::package::state::PresentationState;
use crate::time::{Nanos, Timescale};
use crate::xml::{Element, encode_base64};

pub(super) struct Listed<'a> {
    /// The scheme and the value of its EventStream.
    stream: (&'a str, &'a str),
    timescale: Timescale,
    pub time: Nanos,
    duration: Option<Nanos>,
    /// All but its times.
    event: mpd::Event,
}

pub(super) fn of_application(state: &PresentationState) -> impl Iterator<Item = Listed<'_>> {
    // Nanoseconds since 1970 are more than JavaScript can count exactly.
    let timescale = if state.is_locked {
        Timescale::MICROS
    } else {
        Timescale::NANOS
    };
    state.events.iter().map(move |event| Listed {
        stream: (&event.scheme, &event.value),
        timescale,
        time: event.time,
        duration: event.duration,
        event: mpd::Event {
            id: Some(event.id),
            data: event.data.clone(),
            ..Default::default()
        },
    })
}

/// A section that ends one break and begins the next is listed once, as the beginning.
pub(super) fn markers(state: &PresentationState) -> impl Iterator<Item = Listed<'_>> {
    let later = state.markers.iter().skip(1).map(Some).chain([None]);
    let all = state.markers.iter().zip(later);
    let once =
        all.filter(|(it, next)| next.is_none_or(|next| next.id != it.id || next.time != it.time));
    once.map(|(marker, _)| {
        let element = |name| Element::new(scheme::SCTE35_NAMESPACE, name);
        let binary = element("scte35:Binary").with_text(encode_base64(&marker.section));
        Listed {
            stream: (scheme::SCTE35_XML_BIN, ""),
            timescale: Timescale::MPEG,
            time: marker.time,
            duration: marker.duration,
            event: mpd::Event {
                id: Some(marker.id),
                element: Some(element("scte35:Signal").with_child(binary)),
                ..Default::default()
            },
        }
    })
}

impl Listed<'_> {
    /// `period` begins at `start`.
    pub fn add_to(self, period: &mut mpd::Period, start: Nanos) {
        let value = Some(self.stream.1.to_owned()).filter(|value| !value.is_empty());
        let streams = &mut period.event_streams;
        let same = |it: &mpd::EventStream| it.scheme_id_uri == self.stream.0 && it.value == value;
        if !streams.iter().any(same) {
            streams.push(mpd::EventStream {
                scheme_id_uri: self.stream.0.to_owned(),
                value: value.clone(),
                timescale: Some(self.timescale),
                ..Default::default()
            });
        }
        // An event that began in a Period that has expired is shown with what is left of it.
        let time = self.time.max(start);
        if let Some(stream) = streams.iter_mut().find(|stream| same(stream)) {
            let scale = stream.timescale.unwrap_or(self.timescale);
            let ticks = |length| u64::try_from(scale.round(length)).unwrap_or(0);
            stream.events.push(mpd::Event {
                presentation_time: ticks(time - start),
                duration: self.duration.map(|it| ticks(self.time + it - time)),
                ..self.event
            });
        }
    }
}
