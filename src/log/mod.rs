//! How all modules but the GStreamer shells log. The shell hands them a [`Log`], so nothing is
//! global and nothing here knows of GStreamer. A line is formatted only if its level is on.
//!
//! A line's category follows from the module that it stands in.

use std::fmt;
use std::sync::Arc;

/// The start of a module's path, with its category. The first that fits counts.
pub const CATEGORIES: [(&str, &str, &str); 15] = [
    (
        "package::input",
        "livedash-input",
        "Timestamps, entry points and holes of each sink pad",
    ),
    (
        "package::segmenter",
        "livedash-segmenter",
        "Where segments end",
    ),
    (
        "package::mux",
        "livedash-mux",
        "Each segment and its filler",
    ),
    (
        "package::events",
        "livedash-events",
        "The events that the sink writes",
    ),
    (
        "package::manifest",
        "livedash-manifest",
        "Why the MPD and the playlists are written",
    ),
    (
        "package::broadcast",
        "livedash-broadcast",
        "What is announced and sent over FLUTE",
    ),
    (
        "package",
        "livedash-timeline",
        "Periods, late segments and clock drift",
    ),
    (
        "transport::store",
        "livedash-store",
        "Writes, uploads and their retries",
    ),
    (
        "transport::origin",
        "livedash-origin",
        "The built-in origin and its requests",
    ),
    (
        "play::manifest",
        "livedash-mpd",
        "Why the MPD is fetched, and whether it has changed",
    ),
    ("play::clock", "livedash-clock", "The server's time"),
    (
        "play::stream",
        "livedash-stream",
        "Each stream's Representation, waits and retries",
    ),
    (
        "play::mbms",
        "livedash-mbms",
        "The choice between broadcast and unicast",
    ),
    (
        "play::download",
        "livedash-download",
        "Each request and its outcome",
    ),
    (
        "",
        "livedash-playback",
        "Joins, seeks, selections and the end",
    ),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// What an operator wants to know.
    Info,
    /// Each decision, with its reason.
    Debug,
    /// Each frame and request.
    Trace,
}

/// All that is known of a statement before it runs.
#[derive(Debug)]
pub struct Statement {
    pub level: Level,
    /// An index into [`CATEGORIES`].
    pub category: usize,
    pub file: &'static str,
    pub line: u32,
}

pub trait Writer: Send + Sync {
    fn is_on(&self, statement: &Statement) -> bool;
    fn write(&self, statement: &Statement, line: fmt::Arguments);
}

/// The default writes nothing.
#[derive(Clone, Default)]
pub struct Log(Option<Arc<dyn Writer>>);

impl Log {
    pub fn new(writer: impl Writer + 'static) -> Self {
        Self(Some(Arc::new(writer)))
    }

    pub fn writer(&self, statement: &Statement) -> Option<&dyn Writer> {
        self.0.as_deref().filter(|writer| writer.is_on(statement))
    }
}

impl fmt::Debug for Log {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Log")
    }
}

/// Runs while compiling, where there is no `starts_with`.
pub(crate) const fn category_of(module_path: &str) -> usize {
    let path = module_path.as_bytes();
    let (mut category, mut at) = (0, 0);
    while at < CATEGORIES[category].0.len() {
        let own = "gstlivedash::".len() + at;
        let fits = own < path.len() && path[own] == CATEGORIES[category].0.as_bytes()[at];
        (category, at) = if fits {
            (category, at + 1)
        } else {
            (category + 1, 0)
        };
    }
    category
}

macro_rules! log {
    ($level:ident, $log:expr, $($line:tt)+) => {{
        const STATEMENT: $crate::log::Statement = $crate::log::Statement {
            level: $crate::log::Level::$level,
            category: $crate::log::category_of(module_path!()),
            file: file!(),
            line: line!(),
        };
        if let Some(writer) = $log.writer(&STATEMENT) {
            writer.write(&STATEMENT, format_args!($($line)+));
        }
    }};
}
macro_rules! info {
    ($($all:tt)+) => { $crate::log::log!(Info, $($all)+) };
}
macro_rules! debug {
    ($($all:tt)+) => { $crate::log::log!(Debug, $($all)+) };
}
macro_rules! trace {
    ($($all:tt)+) => { $crate::log::log!(Trace, $($all)+) };
}
pub(crate) use debug;
pub(crate) use info;
pub(crate) use log;
pub(crate) use trace;
