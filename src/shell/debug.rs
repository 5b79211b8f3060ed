//! The `GST_DEBUG` categories, and the way from the other modules' log to them.

use std::fmt;
use std::sync::LazyLock;

use gst::prelude::*;
use gst::{DebugCategory, DebugLevel};

use crate::log::{CATEGORIES, Level, Log, Statement, Writer};

fn category(name: &str, description: &str) -> DebugCategory {
    DebugCategory::new(name, gst::DebugColorFlags::empty(), Some(description))
}

pub static SINK: LazyLock<DebugCategory> =
    LazyLock::new(|| category("livedashsink", "Live DASH sink"));
pub static SOURCE: LazyLock<DebugCategory> =
    LazyLock::new(|| category("livedashsrc", "Live DASH source"));
static PARTS: LazyLock<[DebugCategory; CATEGORIES.len()]> =
    LazyLock::new(|| CATEGORIES.map(|(_, name, description)| category(name, description)));

/// Makes `--gst-debug-help` list them all.
pub fn register() {
    let _ = (*SINK, *SOURCE, *PARTS);
}

/// A log whose lines are in the name of `object`.
pub fn log_for(object: &impl IsA<gst::Object>) -> Log {
    Log::new(ForObject(object.upcast_ref().downgrade()))
}

struct ForObject(glib::WeakRef<gst::Object>);

fn level(statement: &Statement) -> DebugLevel {
    match statement.level {
        Level::Info => DebugLevel::Info,
        Level::Debug => DebugLevel::Debug,
        Level::Trace => DebugLevel::Log,
    }
}

impl Writer for ForObject {
    fn is_on(&self, statement: &Statement) -> bool {
        PARTS[statement.category].above_threshold(level(statement))
    }

    fn write(&self, at: &Statement, text: fmt::Arguments) {
        let (object, file) = (self.0.upgrade(), glib::GString::from(at.file));
        // Names from an MPD or a URL must not be able to forge a line.
        let text = text.to_string().replace(char::is_control, " ");
        let (category, text) = (PARTS[at.category], format_args!("{text}"));
        category.log(
            object.as_ref(),
            level(at),
            file.as_gstr(),
            "",
            at.line,
            text,
        );
    }
}
