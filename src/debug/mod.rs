//! The `GST_DEBUG` categories, and the way from the pure modules' log to them.

use std::fmt;

use gst::prelude::*;
use once_cell::sync::Lazy;

use crate::log::{Level, Log, Place, Writer};

fn category(name: &str, description: &str) -> gst::DebugCategory {
    gst::DebugCategory::new(name, gst::DebugColorFlags::empty(), Some(description))
}

pub static SINK: Lazy<gst::DebugCategory> =
    Lazy::new(|| category("livedashsink", "Live DASH sink"));
pub static INPUT: Lazy<gst::DebugCategory> = Lazy::new(|| {
    category(
        "livedash-input",
        "Live DASH sink: timestamps, entry points and holes of each pad",
    )
});

/// A log whose lines go to `category`, in the name of `object`.
pub fn log_for(category: gst::DebugCategory, object: &impl IsA<gst::Object>) -> Log {
    let object = object.upcast_ref().downgrade();
    Log::new(ToCategory { category, object })
}

struct ToCategory {
    category: gst::DebugCategory,
    object: glib::WeakRef<gst::Object>,
}

fn debug_level(level: Level) -> gst::DebugLevel {
    match level {
        Level::Info => gst::DebugLevel::Info,
        Level::Debug => gst::DebugLevel::Debug,
        Level::Trace => gst::DebugLevel::Log,
    }
}

impl Writer for ToCategory {
    fn is_on(&self, level: Level) -> bool {
        self.category.above_threshold(debug_level(level))
    }

    fn write(&self, level: Level, (file, line): Place, text: fmt::Arguments) {
        let (object, file) = (self.object.upgrade(), glib::GString::from(file));
        self.category.log(
            object.as_ref(),
            debug_level(level),
            file.as_gstr(),
            "",
            line,
            text,
        );
    }
}
