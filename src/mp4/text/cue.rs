//! One subtitle, in either format.

use std::sync::Arc;

use crate::time::Nanos;
use crate::xml;

/// Something to show for a while: a WebVTT cue or a TTML document. Cloning it is cheap.
#[derive(Clone, Debug, PartialEq)]
pub struct Cue {
    pub start: Nanos,
    pub end: Nanos,
    /// What must be added to the times within the content.
    pub(super) shift: Nanos,
    pub(super) content: Arc<Content>,
    pub(super) size: usize,
}

#[derive(Debug, PartialEq)]
pub(super) enum Content {
    WebVtt(Text),
    Ttml(xml::Element),
}

impl Cue {
    /// The same cue, so much later.
    pub fn shifted(self, by: Nanos) -> Self {
        Self {
            start: self.start + by,
            end: self.end + by,
            shift: self.shift + by,
            ..self
        }
    }

    /// About how many bytes it holds.
    pub fn size(&self) -> usize {
        self.size
    }

    pub(super) fn web_vtt(start: Nanos, end: Nanos, text: Text) -> Self {
        let size = text.id.len() + text.settings.len() + text.payload.len();
        Self {
            start,
            end,
            shift: Nanos::ZERO,
            content: Arc::new(Content::WebVtt(text)),
            size,
        }
    }

    pub(super) fn text(&self) -> Option<&Text> {
        match &*self.content {
            Content::WebVtt(text) => Some(text),
            Content::Ttml(_) => None,
        }
    }
}

/// A cue without its times. Absent parts are empty.
#[derive(Debug, Default, PartialEq)]
pub struct Text {
    pub id: String,
    pub settings: String,
    pub payload: String,
}
