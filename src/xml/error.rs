use std::fmt;

/// A place in a document. Lines and columns count characters from one; zero means unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    pub line: u32,
    pub column: u32,
}

impl Position {
    pub(super) const START: Self = Self { line: 1, column: 1 };

    /// Moves past UTF-8 text whose line ends are `\n`.
    pub(super) fn advance(&mut self, text: &[u8]) {
        for &byte in text {
            if byte == b'\n' {
                self.line = self.line.saturating_add(1);
                self.column = 1;
            } else if byte & 0xc0 != 0x80 {
                self.column = self.column.saturating_add(1);
            }
        }
    }
}

/// Why a document was refused, or what was odd about it, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Error {
    pub position: Position,
    pub cause: String,
}

impl Error {
    /// Causes quote the document, which must not be able to flood a log.
    const MAX_CAUSE_CHARS: usize = 400;

    pub fn new(position: Position, cause: impl ToString) -> Self {
        let cause = cause.to_string();
        let cause = cause.chars().take(Self::MAX_CAUSE_CHARS).collect();
        Self { position, cause }
    }

    pub fn on_line(line: u32, cause: impl ToString) -> Self {
        Self::new(Position { line, column: 1 }, cause)
    }

    /// About the document as a whole.
    pub fn unplaced(cause: impl ToString) -> Self {
        Self::new(Position::default(), cause)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.position {
            Position { line: 0, .. } => f.write_str(&self.cause),
            Position { line, column } => write!(f, "line {line}, column {column}: {}", self.cause),
        }
    }
}

/// What a lenient reader passed over. Only the first [`Self::MAX`] are kept.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Warnings(Vec<Error>);

impl Warnings {
    pub const MAX: usize = 64;

    pub fn push(&mut self, warning: Error) {
        if self.0.len() < Self::MAX {
            self.0.push(warning);
        }
    }

    /// Turns an error into a warning and a default value.
    pub fn tolerate<T: Default>(&mut self, result: Result<T, Error>) -> T {
        result.unwrap_or_else(|warning| {
            self.push(warning);
            T::default()
        })
    }
}

impl std::ops::Deref for Warnings {
    type Target = [Error];
    fn deref(&self) -> &[Error] {
        &self.0
    }
}
