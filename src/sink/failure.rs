//! Everything that stops the sink, and the one place where it becomes a bus error.

use gst::prelude::*;
use gst::{ResourceError, StreamError};

use crate::package;
use crate::transport::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    Settings(String),
    /// Caps, segments or buffers that cannot be packaged.
    #[error("{pad}: {cause}")]
    Input { pad: String, cause: String },
    #[error(transparent)]
    Package(#[from] package::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Failure {
    /// Whether this only says that the element is stopping or flushing.
    pub fn is_interruption(&self) -> bool {
        matches!(
            self,
            Self::Store(StoreError::Cancelled | StoreError::Interrupted)
        )
    }

    pub fn post(&self, element: &gst::Element) {
        use package::Error as Package;
        let text = self.to_string();
        let resource = |code: ResourceError| gst::message::Error::builder(code, &text);
        let stream = |code: StreamError| gst::message::Error::builder(code, &text);
        let message = match self {
            Self::Settings(_) | Self::Package(Package::Config(_) | Package::Event(_)) => {
                resource(ResourceError::Settings)
            }
            Self::Input { .. }
            | Self::Package(
                Package::NoFormat { .. } | Package::Timestamp { .. } | Package::AbsoluteTime(..),
            ) => stream(StreamError::Format),
            Self::Package(Package::Overflow { .. } | Package::NoMedia) => stream(StreamError::Mux),
            Self::Store(error) => resource(match error {
                StoreError::Settings(_) | StoreError::UnsafePath(_) => ResourceError::Settings,
                StoreError::Busy(_) => ResourceError::Busy,
                StoreError::Listen { .. } => ResourceError::OpenReadWrite,
                StoreError::NoSpace { .. } => ResourceError::NoSpaceLeft,
                StoreError::Read { .. } => ResourceError::Read,
                _ => ResourceError::Write,
            }),
        };
        gst::error!(crate::shell::debug::SINK, obj = element, "{text}");
        let _ = element.post_message(message.src(element).build());
    }
}
