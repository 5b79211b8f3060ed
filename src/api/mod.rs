//! The elements' structures as Rust types, for applications.

mod notification;
mod server_event;
mod timed_event;

use std::time::{Duration, SystemTime};

pub use notification::{Notification, NotificationMedia, Priority};
pub use server_event::ServerEvent;
pub use timed_event::TimedEvent;

/// A field that counts nanoseconds since 1970.
fn wall_time(fields: &gst::StructureRef, name: &str) -> Option<SystemTime> {
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_nanos(fields.get(name).ok()?))
}

fn bytes(fields: &gst::StructureRef, name: &str) -> Option<Vec<u8>> {
    Some(fields.get::<glib::Bytes>(name).ok()?.to_vec())
}

/// The members of an array field that have this type.
fn list<T: for<'a> glib::value::FromValue<'a>>(fields: &gst::StructureRef, name: &str) -> Vec<T> {
    let array = fields.get::<gst::ArrayRef>(name);
    array
        .iter()
        .flat_map(|array| array.iter())
        .filter_map(|value| value.get().ok())
        .collect()
}
