use std::fmt;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why some media could not be read or written, and in which box.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    cause: String,
    place: Option<(FourCc, u64)>,
}

impl Error {
    pub fn new(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            place: None,
        }
    }

    /// Names the box at fault, unless one further inside is named already.
    pub(crate) fn within(mut self, kind: FourCc, offset: u64) -> Self {
        self.place.get_or_insert((kind, offset));
        self
    }

    /// The type of the box at fault, and the offset of its header.
    pub fn place(&self) -> Option<(FourCc, u64)> {
        self.place
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((kind, offset)) = self.place {
            write!(f, "box '{kind}' at byte {offset}: ")?;
        }
        f.write_str(&self.cause)
    }
}

impl std::error::Error for Error {}

/// A box type, a brand or a handler.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FourCc(pub [u8; 4]);

impl fmt::Display for FourCc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_ascii().fmt(f)
    }
}

impl fmt::Debug for FourCc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "'{self}'")
    }
}
