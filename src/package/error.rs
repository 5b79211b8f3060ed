use crate::time::Nanos;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Config(String),
    #[error("{0}: a buffer came before any caps")]
    NoFormat(String),
    #[error(
        "{track}: no segment could be cut within max-buffered-bytes ({limit}); the input needs \
         regular keyframes and rising timestamps"
    )]
    Overflow { track: String, limit: u64 },
    #[error("{0}: a buffer's running time, {1}, is more than a century")]
    Timestamp(String, Nanos),
    #[error("{0}: {1}")]
    AbsoluteTime(String, String),
    #[error("the stream ended before any audio or video keyframe had arrived")]
    NoMedia,
    #[error("{0}")]
    Event(String),
}
