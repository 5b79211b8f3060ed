//! Keeps a second sink away from a location. The system lifts the lock when the process dies.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::path::PathBuf;

pub struct LockFile {
    file: File,
    path: PathBuf,
}

impl LockFile {
    /// `None` if somebody else holds it.
    pub fn acquire(path: PathBuf) -> io::Result<Option<Self>> {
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
