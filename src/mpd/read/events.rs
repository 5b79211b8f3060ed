//! Event streams. A faulty one is left out, because the media can play without it.

use super::reader::Reader;
use crate::mpd::{Event, EventStream};
use crate::xml::{self, Element, Error, Node};

impl Reader<'_> {
    pub(super) fn event_streams(
        &mut self,
        parent: &Element,
        name: &str,
    ) -> Result<Vec<EventStream>, Error> {
        let streams = self.all(parent, name, |reader, it| {
            let stream = reader.event_stream(it);
            Ok(reader.warnings.tolerate(stream.map(Some)))
        })?;
        Ok(streams.into_iter().flatten().collect())
    }

    fn event_stream(&mut self, it: &Element) -> Result<EventStream, Error> {
        Ok(EventStream {
            scheme_id_uri: it.require("schemeIdUri")?,
            value: it.attribute("value").map(str::to_owned),
            timescale: it.get("timescale")?,
            presentation_time_offset: it.get("presentationTimeOffset")?,
            events: (it.children("Event"))
                .filter_map(|it| self.event(it))
                .collect(),
        })
    }

    fn event(&mut self, it: &Element) -> Option<Event> {
        let id = self.hint(it, "id");
        let event = || {
            Ok(Some(Event {
                presentation_time: it.get("presentationTime")?.unwrap_or(0),
                duration: it.get("duration")?,
                id,
                data: message(it)?,
                element: None,
            }))
        };
        self.warnings.tolerate(event())
    }
}

fn message(it: &Element) -> Result<Vec<u8>, Error> {
    let text = match it.attribute("messageData") {
        Some(text) if it.elements().next().is_none() && it.text().is_empty() => text.to_owned(),
        _ if it.elements().next().is_none() => it.raw_text(),
        _ => (it.nodes.iter())
            .map(|node| match node {
                Node::Element(child) => child.to_fragment(),
                Node::Text(text) => xml::escape(text),
            })
            .collect(),
    };
    match it.string("contentEncoding") {
        Some(encoding) if encoding.eq_ignore_ascii_case("base64") => {
            xml::decode_base64(&text).ok_or_else(|| it.error("the Event is not valid base64"))
        }
        _ => Ok(text.into_bytes()),
    }
}
