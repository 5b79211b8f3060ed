//! The packager's notices as bus messages.

use gst::prelude::*;

use crate::package::{MpdNotice, SegmentNotice};
use crate::shell::debug::SINK as CAT;

pub fn warn(element: &gst::Element, text: &str) {
    gst::warning!(CAT, obj = element, "{text}");
    let message = gst::message::Warning::builder(gst::StreamError::Mux, text);
    let _ = element.post_message(message.src(element).build());
}

pub fn segment(element: &gst::Element, segment: &SegmentNotice) {
    let fields = gst::Structure::builder("livedash-segment")
        .field("representation-id", &segment.representation)
        .field("path", &segment.path)
        .field("number", segment.number)
        .field("start", segment.start.to_unsigned())
        .field("duration", segment.duration.to_unsigned())
        .field("size", segment.bytes)
        .field("samples", segment.samples)
        .field("filler", segment.filler)
        .field("late", segment.late.to_unsigned());
    post(element, fields.build());
}

pub fn mpd(element: &gst::Element, path: &str, mpd: &MpdNotice) {
    let fields = gst::Structure::builder("livedash-mpd")
        .field("path", path)
        .field("reason", mpd.reason.name())
        .field("dynamic", mpd.dynamic)
        .field("publish-time", mpd.publish_time.unix().to_unsigned())
        .field(
            "availability-start-time",
            mpd.availability_start_time.unix().to_unsigned(),
        )
        .field("position", mpd.position.to_unsigned())
        .field("periods", mpd.periods as u64);
    post(element, fields.build());
}

fn post(element: &gst::Element, fields: gst::Structure) {
    gst::log!(CAT, obj = element, "{fields}");
    let _ = element.post_message(gst::message::Element::builder(fields).src(element).build());
}
