//! Everything that stops the sink, and the one place where it becomes a bus error.

use gst::prelude::*;
use gst::{ResourceError, StreamError};

use crate::package;
use crate::transport::outlet::OutletError;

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
    Outlet(#[from] OutletError),
}

impl Failure {
    /// Whether this only says that the element is stopping or flushing.
    pub fn is_interruption(&self) -> bool {
        matches!(
            self,
            Self::Outlet(OutletError::Cancelled | OutletError::Interrupted)
        )
    }

    pub fn post(&self, element: &super::Sink) {
        use package::Error as Package;
        let text = self.to_string();
        let resource = |code: ResourceError| gst::message::Error::builder(code, &text);
        let stream = |code: StreamError| gst::message::Error::builder(code, &text);
        let message = match self {
            Self::Settings(_) | Self::Package(Package::Config(_) | Package::Event(_)) => {
                resource(ResourceError::Settings)
            }
            Self::Input { .. }
            | Self::Package(Package::NoFormat { .. } | Package::Timestamp { .. }) => {
                stream(StreamError::Format)
            }
            Self::Package(Package::Overflow { .. } | Package::NoMedia) => stream(StreamError::Mux),
            Self::Package(Package::State { .. }) => resource(ResourceError::Read),
            Self::Outlet(error) => resource(match error {
                OutletError::Settings(_) | OutletError::UnsafePath(_) => ResourceError::Settings,
                OutletError::Busy(_) => ResourceError::Busy,
                OutletError::Listen { .. } => ResourceError::OpenReadWrite,
                OutletError::NoSpace { .. } => ResourceError::NoSpaceLeft,
                OutletError::Read { .. } => ResourceError::Read,
                _ => ResourceError::Write,
            }),
        };
        gst::error!(super::CAT, obj = element, "{text}");
        let _ = element.post_message(message.src(element).build());
    }
}
