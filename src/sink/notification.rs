//! Sends notification messages, from the application or from a watched file.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::session::Session;
use crate::announce::Notification;
use crate::announce::notification::MAX_BYTES;
pub use crate::announce::notification::SCHEME;
use crate::package::{Command, Standing, TimedEvent};
use crate::play::notifications::Verdict;
use crate::transport::clock;
use crate::transport::sync::lock;

const WATCH_INTERVAL: Duration = Duration::from_millis(500);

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
    let mut watcher = Watcher {
        path,
        seen: None,
        suspect: None,
    };
    watcher.check(session);
    let watched = session.clone();
    session.spawn(async move {
        loop {
            tokio::time::sleep(WATCH_INTERVAL).await;
            let (done, check) = tokio::sync::oneshot::channel();
            watched.in_background(move |session| {
                watcher.check(session);
                let _ = done.send(watcher);
            });
            match check.await {
                Ok(same) => watcher = same,
                Err(_) => return,
            }
        }
    });
}

type Content = Result<Vec<u8>, io::ErrorKind>;

struct Watcher {
    path: PathBuf,
    seen: Option<Content>,
    /// Content that was refused once. It may have been caught half-written.
    suspect: Option<Content>,
}

impl Watcher {
    fn check(&mut self, session: &Arc<Session>) {
        let content = Some(read(&self.path).map_err(|error| error.kind()));
        if content == self.seen {
            return;
        }
        let outcome = match &content {
            Some(Ok(xml)) => send(session, xml),
            Some(Err(kind)) if *kind != io::ErrorKind::NotFound => Err(kind.to_string()),
            _ => Ok(()),
        };
        match outcome {
            Err(_) if content != self.suspect => return self.suspect = content,
            Err(reason) => session.warn(&format!("{} is not sent: {reason}", self.path.display())),
            Ok(()) => {}
        }
        self.seen = content;
    }
}

/// Reads one byte past the limit, so that the parser refuses a file that is too large.
fn read(path: &Path) -> io::Result<Vec<u8>> {
    // Opening a pipe would block.
    if !path.metadata()?.is_file() {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let mut content = Vec::new();
    let file = std::fs::File::open(path)?;
    file.take(MAX_BYTES as u64 + 1).read_to_end(&mut content)?;
    Ok(content)
}
