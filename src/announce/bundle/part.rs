//! One file of a bundle.

use bytes::Bytes;

use crate::time::WallTime;
use crate::xml::{Error, Position};

pub const MAX_PARTS: usize = 1024;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Part {
    /// The key by which other parts name it.
    pub location: String,
    pub content_type: String,
    pub body: Bytes,
    /// A higher one retires a lower. Zero if the envelope does not say.
    pub version: u32,
    pub valid_from: Option<WallTime>,
    pub valid_until: Option<WallTime>,
    /// The line of the bundle on which the body starts. Zero if it is not there as it is.
    pub line: u32,
}

impl Part {
    /// Turns a place in the body into one in the bundle, and names the part.
    pub fn locate(&self, error: &Error) -> Error {
        if self.line == 0 {
            return Error::unplaced(format!("in {}: {error}", self.location));
        }
        let Position { line, column } = error.position;
        let position = Position {
            line: self.line.saturating_add(line.saturating_sub(1)),
            column: column.max(1),
        };
        Error::new(position, format!("in {}: {}", self.location, error.cause))
    }
}
