//! A file that is read again whenever its content changes.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

type Content = Result<Vec<u8>, io::ErrorKind>;

pub struct WatchedFile {
    pub path: PathBuf,
    limit: usize,
    seen: Option<Content>,
    /// Content that was refused once. It may have been caught half-written.
    suspect: Option<Content>,
}

impl WatchedFile {
    pub fn new(path: PathBuf, limit: usize) -> Self {
        Self {
            path,
            limit,
            seen: None,
            suspect: None,
        }
    }

    /// Gives new content to `take`. An error comes once, and only for content that has lasted.
    pub fn check(&mut self, take: impl FnOnce(&[u8]) -> Result<(), String>) -> Result<(), String> {
        let content = Some(read(&self.path, self.limit).map_err(|error| error.kind()));
        let outcome = match &content {
            _ if content == self.seen => return Ok(()),
            Some(Ok(bytes)) => take(bytes),
            Some(Err(kind)) if *kind != io::ErrorKind::NotFound => Err(kind.to_string()),
            _ => Ok(()),
        };
        if outcome.is_err() && content != self.suspect {
            self.suspect = content;
            return Ok(());
        }
        self.seen = content;
        outcome
    }
}

/// Reads one byte past the `limit`, so that a parser refuses a file that is too large.
pub fn read(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    // Opening a pipe would block.
    if !path.metadata()?.is_file() {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let mut content = Vec::new();
    let file = std::fs::File::open(path)?;
    file.take(limit as u64 + 1).read_to_end(&mut content)?;
    Ok(content)
}
