//! How the pure modules log. The shell hands each of them a [`Log`], so nothing is global and
//! nothing here knows of GStreamer. A line is formatted only if its level is on.

use std::fmt;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// What an operator wants to know.
    Info,
    /// Each decision, with its reason.
    Debug,
    /// Each frame.
    Trace,
}

/// The file and the line of a statement.
pub type Place = (&'static str, u32);

pub trait Writer: Send + Sync {
    fn is_on(&self, level: Level) -> bool;
    fn write(&self, level: Level, place: Place, line: fmt::Arguments);
}

/// The default writes nothing.
#[derive(Clone, Default)]
pub struct Log(Option<Arc<dyn Writer>>);

impl Log {
    pub fn new(writer: impl Writer + 'static) -> Self {
        Self(Some(Arc::new(writer)))
    }

    pub fn writer(&self, level: Level) -> Option<&dyn Writer> {
        self.0.as_deref().filter(|writer| writer.is_on(level))
    }
}

impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Log")
    }
}

/// `log!(Debug, self.log, "format", arguments)`.
macro_rules! log {
    ($level:ident, $log:expr, $($line:tt)+) => {
        if let Some(writer) = $log.writer($crate::log::Level::$level) {
            writer.write($crate::log::Level::$level, (file!(), line!()), format_args!($($line)+));
        }
    };
}
pub(crate) use log;
