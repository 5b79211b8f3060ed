//! Keeps a second sink away from this one's files. The system lifts the locks when the process dies.

use std::collections::HashMap;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::path::PathBuf;

use crate::package::{FileKind, Output};

/// The path of a file that a sink with another MPD in the same folder could write too. All other
/// paths hold the MPD's name, or a token that follows from it.
pub fn shared_name(output: &Output) -> Option<&str> {
    use FileKind::{Announcement, Description, Multivariant, Sdp, Usd};
    let is_shared = |kind| matches!(kind, Description | Multivariant | Announcement | Usd | Sdp);
    match output {
        Output::Put { file, .. } if is_shared(file.kind) => Some(&file.path),
        _ => None,
    }
}

/// The files that this sink has locked, by path.
#[derive(Default)]
pub struct Claims(HashMap<String, LockFile>);

impl Claims {
    /// False if another sink has `path`. `lock` says where its lock file lies.
    pub fn take(&mut self, path: &str, lock: impl FnOnce() -> PathBuf) -> io::Result<bool> {
        if !self.0.contains_key(path) {
            self.0
                .extend(LockFile::acquire(lock())?.map(|it| (path.to_owned(), it)));
        }
        Ok(self.0.contains_key(path))
    }
}

struct LockFile {
    file: File,
    path: PathBuf,
}

impl LockFile {
    /// `None` if somebody else holds it.
    fn acquire(path: PathBuf) -> io::Result<Option<Self>> {
        // The last holder removes the file, and may do so between our opening and locking it.
        for _ in 0..8 {
            // Unlike `create`, this makes no file at the far end of a planted link.
            let file = match OpenOptions::new().write(true).create_new(true).open(&path) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                    match OpenOptions::new().read(true).write(true).open(&path) {
                        Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                        opened => opened?,
                    }
                }
                created => created?,
            };
            match file.try_lock() {
                Err(TryLockError::WouldBlock) => return Ok(None),
                // Some network file systems have no locks. That is no reason not to stream.
                Ok(()) | Err(TryLockError::Error(_)) => {}
            }
            if is_linked(&file)? {
                return Ok(Some(Self { file, path }));
            }
        }
        Err(io::Error::other("the lock file keeps vanishing"))
    }
}

#[cfg(unix)]
fn is_linked(file: &File) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;
    Ok(file.metadata()?.nlink() > 0)
}

#[cfg(not(unix))]
fn is_linked(_file: &File) -> io::Result<bool> {
    Ok(true)
}

impl Drop for LockFile {
    fn drop(&mut self) {
        // Neither failure matters: a lock file that nobody holds is simply taken over.
        let _ = fs::remove_file(&self.path);
        // Closing is not enough while a child that was just forked shares the descriptor.
        let _ = self.file.unlock();
    }
}
