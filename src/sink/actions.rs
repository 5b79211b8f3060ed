//! The action signals, and the downstream events that mean the same.

use std::sync::Arc;

use bytes::Bytes;
use glib::subclass::Signal;
use gst::prelude::*;

use super::session::Session;
use super::{messages, notification, scte35};
use crate::mp4::ServerEvent;
use crate::package::{Command, TimedEvent};
use crate::time::{Nanos, WallTime};
use crate::transport::clock;
use crate::transport::sync::lock;

const TIMED_EVENT: &str = crate::api::TimedEvent::NAME;

/// An action is refused with a reason, which becomes a warning. The stream goes on.
type Outcome = Result<(), String>;
type Handler = fn(&Arc<Session>, &[glib::Value]) -> Outcome;

/// Finds the running session of a sink.
type Lookup = fn(&gst::Element) -> Option<Arc<Session>>;

pub fn signals(session: Lookup) -> Vec<Signal> {
    let action =
        |name, parameters: &[glib::Type], handler| action(name, parameters, session, handler);
    let (time, bytes) = (u64::static_type(), glib::Bytes::static_type());
    vec![
        action("schedule-end", &[time, bytes], schedule_end),
        action("schedule-mpd-update", &[time, bytes], schedule_mpd_update),
        action(
            "set-server-event",
            &[u32::static_type(), time, time, bytes],
            set_server_event,
        ),
        action(
            "insert-event",
            &[gst::Structure::static_type()],
            insert_event,
        ),
        action(
            "send-notification",
            &[String::static_type()],
            send_notification,
        ),
    ]
}

fn action(
    name: &'static str,
    parameters: &[glib::Type],
    session: Lookup,
    handler: Handler,
) -> Signal {
    let handle = move |values: &[glib::Value]| {
        let (element, arguments) = values.split_first()?;
        let element = element.get::<gst::Element>().ok()?;
        let session = session(&element);
        let session = session.ok_or_else(|| "the element is not PAUSED or PLAYING".to_owned());
        let outcome = session.and_then(|session| handler(&session, arguments));
        let refusal = outcome.err();
        refusal.inspect(|reason| messages::warn(&element, &format!("{name} is refused: {reason}")))
    };
    Signal::builder(name)
        .param_types(parameters.iter().copied())
        .return_type::<bool>()
        .action()
        .class_handler(move |values| Some(handle(values).is_none().to_value()))
        .build()
}

fn nanos(arguments: &[glib::Value], index: usize) -> Option<Nanos> {
    let nanos = arguments.get(index)?.get::<u64>().ok()?;
    (nanos != u64::MAX).then(|| Nanos::from_unsigned(nanos))
}

fn add_info(arguments: &[glib::Value]) -> Option<Bytes> {
    let bytes = arguments.last()?.get::<Option<glib::Bytes>>().ok()??;
    Some(Bytes::from_owner(bytes))
}

fn schedule_end(session: &Arc<Session>, arguments: &[glib::Value]) -> Outcome {
    let result = session.command(|packager, now| {
        let duration = nanos(arguments, 0).map(|delay| packager.position() + delay);
        packager.handle_command(Command::PlanEnd(duration, add_info(arguments)), now)
    });
    result.map_err(|error| error.to_string())
}

fn schedule_mpd_update(session: &Arc<Session>, arguments: &[glib::Value]) -> Outcome {
    let delay = nanos(arguments, 0).unwrap_or_default();
    session.obey(Command::ScheduleUpdate(
        clock::now() + delay,
        add_info(arguments),
    ))
}

fn set_server_event(session: &Arc<Session>, arguments: &[glib::Value]) -> Outcome {
    let id = arguments.first().and_then(|id| id.get::<u32>().ok());
    let id = id.and_then(|id| u8::try_from(id).ok());
    let time = |index| nanos(arguments, index).map(|unix| WallTime::from_unix(unix).into());
    let event = ServerEvent {
        id: id.ok_or("a server event's id must be from 2 to 255")?,
        next: time(1),
        prev: time(2),
        add_info: add_info(arguments),
    };
    session.obey(Command::SetServerEvent(event))
}

fn insert_event(session: &Arc<Session>, arguments: &[glib::Value]) -> Outcome {
    let fields = arguments
        .first()
        .and_then(|f| f.get::<gst::Structure>().ok());
    let fields = fields.ok_or("no event was given")?;
    session.obey(Command::InsertEvent(timed_event(&fields, 0)?))
}

fn send_notification(session: &Arc<Session>, arguments: &[glib::Value]) -> Outcome {
    let xml = arguments.first().and_then(|xml| xml.get::<&str>().ok());
    notification::send(session, xml.ok_or("no message was given")?.as_bytes())
}

/// Takes the timed event out of a downstream event, if it has one.
pub fn handle_event(session: &Arc<Session>, event: &gst::Event) {
    if event.has_name(scte35::EVENT) && session.is_new_event(event.seqnum()) {
        let newest = session.command(|packager, _| packager.newest());
        let splice = lock(&session.splices).admit(event, newest.unwrap_or_default());
        if let Err(reason) = splice
            .and_then(|splice| splice.map_or(Ok(()), |it| session.obey(Command::InsertEvent(it))))
        {
            session.warn(&format!("an SCTE-35 event is refused: {reason}"));
        }
    }
    let Some(fields) = event
        .structure()
        .filter(|fields| fields.has_name(TIMED_EVENT))
    else {
        return;
    };
    // One event that a tee or a demuxer has sent down several pads counts once.
    if !session.is_new_event(event.seqnum()) {
        return;
    }
    let outcome = timed_event(fields, event.running_time_offset()).and_then(|event| {
        match event.scheme == notification::SCHEME {
            true => notification::send(session, &event.data),
            false => session.obey(Command::InsertEvent(event)),
        }
    });
    if let Err(reason) = outcome {
        session.warn(&format!("a {TIMED_EVENT} is refused: {reason}"));
    }
}

/// `offset` is what pad offsets on the way have added to the running time.
fn timed_event(fields: &gst::StructureRef, offset: i64) -> Result<TimedEvent, String> {
    let wrong = |name: &str, kind: &str| format!("its field {name} is not {kind}");
    let text = |name| {
        fields
            .get_optional::<String>(name)
            .map_err(|_| wrong(name, "a string"))
    };
    // Language bindings and gst-launch choose the integer type for their users.
    let number = |name: &str| match fields.value(name) {
        Err(_) => Ok(None),
        Ok(value) => {
            let signed = value
                .get::<i64>()
                .or(value.get::<i32>().map(i64::from))
                .ok();
            let unsigned = value
                .get::<u64>()
                .or(value.get::<u32>().map(u64::from))
                .ok();
            let number = unsigned.or(signed.and_then(|signed| u64::try_from(signed).ok()));
            let number = number.ok_or_else(|| wrong(name, "an unsigned integer"))?;
            Ok::<_, String>(Some(number).filter(|&number| number != u64::MAX))
        }
    };
    let data = match fields.value("data") {
        Err(_) => Some(Bytes::new()),
        Ok(value) => data_of(value),
    };
    let id = number("id")?.map(|id| u32::try_from(id).map_err(|_| wrong("id", "below 2³²")));
    let in_band = fields.get_optional::<bool>("in-band");
    Ok(TimedEvent {
        scheme: text("scheme-id-uri")?.ok_or("it has no scheme-id-uri")?,
        value: text("value")?.unwrap_or_default(),
        id: id.transpose()?,
        running_time: number("running-time")?.map(|t| Nanos::from_unsigned(t) + Nanos(offset)),
        duration: number("duration")?.map(Nanos::from_unsigned),
        data: data.ok_or_else(|| wrong("data", "bytes, a buffer or a string"))?,
        in_mpd: in_band.map_err(|_| wrong("in-band", "a boolean"))? == Some(false),
        standing: None,
    })
}

fn data_of(value: &glib::Value) -> Option<Bytes> {
    if let Ok(bytes) = value.get::<glib::Bytes>() {
        return Some(Bytes::from_owner(bytes));
    }
    if let Ok(buffer) = value.get::<gst::Buffer>() {
        return Some(Bytes::copy_from_slice(&buffer.map_readable().ok()?));
    }
    value.get::<String>().ok().map(Bytes::from)
}
