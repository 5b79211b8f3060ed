//! Sends notification messages, from the application or from a watched file.

use std::path::PathBuf;
use std::sync::Arc;

use super::session::Session;
use super::watched_file::WatchedFile;
use crate::announce::Notification;
use crate::announce::notification::MAX_BYTES;
pub use crate::announce::notification::SCHEME;
use crate::package::{Command, Standing, TimedEvent};
use crate::play::notifications::Verdict;
use crate::transport::clock;
use crate::transport::sync::lock;

pub fn send(session: &Arc<Session>, xml: &[u8]) -> Result<(), String> {
    let message = Notification::parse_strict(xml).map_err(|error| error.to_string())?;
    let xml = message.to_xml().map_err(|error| error.to_string())?;
    let now = clock::now();
    let until = message.expiry(now);
    if let Some(until) = until.filter(|_| message.is_expired(now)) {
        return Err(format!(
            "the notification {} expired at {until}",
            message.id
        ));
    }
    let verdict = lock(&session.notified).admit(&message, now);
    if verdict != Verdict::New {
        session.warn(&format!("the notification {} has been sent in version {} or higher, so viewers who have it ignore this one", message.id, message.version));
    }
    // It must not take the place of the newer one for those who join later.
    if verdict == Verdict::Outdated {
        return Ok(());
    }
    let event = TimedEvent {
        scheme: SCHEME.to_owned(),
        data: xml.into(),
        standing: Some(Standing {
            key: message.id,
            until,
        }),
        ..TimedEvent::default()
    };
    session.obey(Command::InsertEvent(event))
}

/// Sends the file as soon as it exists, and again whenever its content changes.
pub fn watch(session: &Arc<Session>, path: PathBuf) {
    session.watch(WatchedFile::new(path, MAX_BYTES), "is not sent", send);
}
