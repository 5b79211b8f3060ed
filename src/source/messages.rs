//! What the application hears: messages, signals, errors and statistics.

use gst::prelude::*;

use super::session::{Session, scaled};
use super::streams::without_nul;
use crate::api;
use crate::play::{Cause, Error, Redacted, Report, TimedEvent, Via};
use crate::time::{Nanos, WallTime};

const SERVER_EVENT: &str = api::ServerEvent::NAME;
const EVENT: &str = api::TimedEvent::NAME;
pub const NOTIFICATION: &str = api::Notification::NAME;
/// The messages that are signals too.
pub const SIGNALS: [&str; 3] = [SERVER_EVENT, EVENT, NOTIFICATION];

/// Sends a structure as an element message, and as a signal if it is one.
pub fn announce(element: &gst::Element, structure: gst::Structure) {
    if SIGNALS.contains(&structure.name().as_str()) {
        element.emit_by_name::<()>(structure.name(), &[&structure]);
    }
    post(
        element,
        gst::message::Element::builder(structure)
            .src(element)
            .build(),
    );
}

/// An element outside a pipeline has no bus, and that is no fault.
pub fn post(element: &gst::Element, message: gst::Message) {
    let _ = element.post_message(message);
}

fn transport(via: Via) -> &'static str {
    match via {
        Via::Unicast => "unicast",
        Via::Broadcast { .. } => "broadcast",
    }
}

/// The structure of a timed event, for its message and for its place in the stream.
pub fn timed_event(event: &TimedEvent, rate: f64) -> gst::Structure {
    gst::Structure::builder(EVENT)
        .field("scheme-id-uri", without_nul(&event.scheme))
        .field("value", without_nul(&event.value))
        .field("id", event.id)
        .field(
            "running-time",
            scaled(event.running_time, rate.recip()).to_unsigned(),
        )
        .field("stream-time", event.position.to_unsigned())
        .field_if(
            "elapsed",
            (-event.running_time).to_unsigned(),
            event.running_time < Nanos::ZERO,
        )
        .field_if_some("duration", event.duration.map(Nanos::to_unsigned))
        .field("data", glib::Bytes::from_owned(event.data.clone()))
        .field("in-band", event.in_band)
        .build()
}

pub fn report(element: &gst::Element, report: Report, rate: f64) {
    let since_1970 = |time: Option<WallTime>| time.map(|it| it.unix().to_unsigned());
    let structure = match report {
        Report::ServerEvent(event) => gst::Structure::builder(SERVER_EVENT)
            .field("event-id", u32::from(event.id))
            .field_if_some("next-event-time", since_1970(event.next))
            .field_if_some("prev-event-time", since_1970(event.prev))
            .field_if_some("add-info", event.add_info.map(glib::Bytes::from_owned)),
        Report::Event(event) => return announce(element, timed_event(&event, rate)),
        Report::Clock(clock) => gst::Structure::builder("livedash-clock")
            .field("source", clock.source.name())
            .field("offset", clock.offset.0)
            .field("uncertainty", clock.uncertainty.to_unsigned()),
        Report::Switch(switch) => gst::Structure::builder("livedash-switch")
            .field("pad", switch.pad.to_string())
            .field_if_some("from", switch.from.as_deref().map(without_nul))
            .field("representation-id", without_nul(&switch.to))
            .field("bandwidth", switch.bandwidth)
            .field("start", switch.position.to_unsigned())
            .field("transport", transport(switch.via))
            .field("reason", switch.reason),
        Report::Segment(segment) => gst::Structure::builder("livedash-segment")
            .field("pad", segment.pad.to_string())
            .field("representation-id", without_nul(&segment.representation))
            .field("url", Redacted(&segment.url).to_string())
            .field("number", segment.number)
            .field("start", segment.start.to_unsigned())
            .field("duration", segment.duration.to_unsigned())
            .field("size", segment.bytes)
            .field("download-time", segment.download_time.to_unsigned())
            .field("transport", transport(segment.via)),
        Report::Buffering(percent) => {
            return post(
                element,
                gst::message::Buffering::builder(percent.into())
                    .src(element)
                    .build(),
            );
        }
        Report::Status => {
            post(
                element,
                gst::message::DurationChanged::builder()
                    .src(element)
                    .build(),
            );
            return post(
                element,
                gst::message::Latency::builder().src(element).build(),
            );
        }
        Report::Warning(text) => return warn(element, &text),
    };
    announce(element, structure.build());
}

pub fn warn(element: &gst::Element, text: &str) {
    gst::element_warning!(element, gst::StreamError::Demux, ("{}", without_nul(text)));
}

pub fn fail(session: &Session, error: &Error) {
    use gst::{ResourceError as Resource, StreamError as Stream};
    let text = &without_nul(&error.to_string());
    match error {
        Error::Fetch { cause, .. } if cause.is_missing() => session.fail(Resource::NotFound, text),
        Error::Fetch { cause, .. } if cause.is_denied() => {
            session.fail(Resource::NotAuthorized, text)
        }
        Error::Fetch {
            cause: Cause::Refused(_),
            ..
        } => session.fail(Resource::OpenRead, text),
        Error::Fetch { .. } | Error::Silent { .. } => session.fail(Resource::Read, text),
        Error::WrongType { .. } => session.fail(Stream::WrongType, text),
        Error::Malformed { .. } => session.fail(Stream::Demux, text),
        Error::Unplayable { .. } => session.fail(Stream::Format, text),
    }
}
