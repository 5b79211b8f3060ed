//! Why a segment cannot be named.

pub const MAX_URL_BYTES: usize = 16 << 10;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AddressError {
    #[error("there is no such Representation")]
    NoSuchRepresentation,
    #[error("there is no such segment or BaseURL")]
    NoSuchSegment,
    #[error("the Period has no start yet")]
    PeriodHasNoStart,
    #[error("the Representation has no {0}")]
    Missing(&'static str),
    #[error("in the template {template:?}, {cause}")]
    Template { template: String, cause: String },
    #[error("{reference:?} is not a URL: {cause}")]
    Url {
        reference: String,
        cause: url::ParseError,
    },
    #[error("a URL is longer than the limit of {MAX_URL_BYTES} bytes")]
    UrlTooLong,
    #[error("a remote document may not name the local file {0}")]
    LocalFile(String),
    #[error("{0}: URLs are not supported")]
    Scheme(String),
}
