use super::Cause;

/// Why playback cannot go on. `place` names the thing at fault and its URL.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("{place} cannot be fetched: {cause}")]
    Fetch { place: String, cause: Cause },
    #[error("{place} is not an MPD, a moov description or a service announcement: {found}")]
    WrongType { place: String, found: String },
    #[error("{place} cannot be read: {cause}")]
    Malformed { place: String, cause: String },
    #[error("{place} cannot be played: {cause}")]
    Unplayable { place: String, cause: String },
    #[error("{place} has given no media for too long: {cause}")]
    Silent { place: String, cause: String },
}

impl Error {
    pub fn malformed(place: impl ToString, cause: impl ToString) -> Self {
        let (place, cause) = (place.to_string(), cause.to_string());
        Self::Malformed { place, cause }
    }

    pub fn unplayable(place: impl ToString, cause: impl ToString) -> Self {
        let (place, cause) = (place.to_string(), cause.to_string());
        Self::Unplayable { place, cause }
    }
}
