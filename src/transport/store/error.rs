//! What can go wrong on the way out. No text in here may hold a credential.

use std::io;
use std::path::Path;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// A property's value cannot be used.
    #[error("{0}")]
    Settings(String),
    #[error("{0} is in use by another livedashsink")]
    Busy(String),
    #[error("cannot listen on {address}: {cause}")]
    Listen { address: String, cause: String },
    #[error("cannot write {place}: the disk or the quota is full")]
    NoSpace { place: String },
    #[error("cannot write {place}: {cause}")]
    Write { place: String, cause: String },
    #[error("cannot read {place}: {cause}")]
    Read { place: String, cause: String },
    #[error("{0:?} is not the name of a file inside the output folder")]
    UnsafePath(String),
    /// The call may be repeated once the interruption is over.
    #[error("the output was interrupted")]
    Interrupted,
    #[error("the output was stopped")]
    Cancelled,
}

impl StoreError {
    pub(crate) fn write(path: &Path, error: &io::Error) -> Self {
        let place = path.display().to_string();
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::NoSpace { place },
            _ => Self::Write {
                place,
                cause: error.to_string(),
            },
        }
    }
}

/// Something that happened in the background.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    Warning(String),
    /// Nothing more will be stored, and later calls return this error too.
    Failed(StoreError),
}
