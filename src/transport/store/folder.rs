//! Stores a presentation in a folder, so that a reader never sees part of a file.

use std::collections::{HashMap, VecDeque};
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use crate::package::{self, FileKind, Output};
use crate::time::WallTime;
use crate::transport::store::lock_file::{Claims, shared_name};
use crate::transport::store::{MAX_READ_BYTES, Monitor, StoreError, byte_count};

/// Beyond this, the oldest file that cannot be deleted is left where it is.
const MAX_UNDELETED: usize = 10_000;
/// Keeps the cost of a batch low while many files cannot be deleted.
const RETRIES_PER_BATCH: usize = 16;

pub struct Folder {
    root: PathBuf,
    /// Temporary files all lie beside the MPD and bear its name. So a crash's leftovers are
    /// quickly found, and never mistaken for those of another sink in the same folder.
    temporary_prefix: String,
    temporaries_made: u64,
    growing: HashMap<String, Temporary>,
    undeleted: VecDeque<String>,
    warnings: Vec<String>,
    failure: Option<StoreError>,
    monitor: Arc<Monitor>,
    claims: Claims,
}

impl Folder {
    pub fn open(root: PathBuf, mpd_name: &str, monitor: Arc<Monitor>) -> Result<Self, StoreError> {
        let unwritable = |error| StoreError::write(&root, &error);
        fs::create_dir_all(&root).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => unwritable(ErrorKind::NotADirectory.into()),
            _ => unwritable(error),
        })?;
        let mut claims = Claims::default();
        claim(&mut claims, &root, mpd_name)?;
        let mut folder = Self {
            root: root.clone(),
            temporary_prefix: format!(".{mpd_name}.tmp"),
            temporaries_made: 0,
            growing: HashMap::new(),
            undeleted: VecDeque::new(),
            warnings: Vec::new(),
            failure: None,
            monitor,
            claims,
        };
        folder.remove_stale_temporaries();
        // A crash may have left the lock file, so taking it did not prove that we can write.
        folder.temporary().map_err(unwritable)?;
        Ok(folder)
    }

    pub fn read(&self, path: &str) -> Result<Option<Bytes>, StoreError> {
        let path = self.root.join(path);
        let read = || {
            // Opening a pipe would block.
            if !fs::metadata(&path)?.is_file() {
                return Err(io::Error::other("it is not a file"));
            }
            let file = File::open(&path)?;
            if file.metadata()?.len() > MAX_READ_BYTES {
                return Err(ErrorKind::FileTooLarge.into());
            }
            let mut bytes = Vec::new();
            file.take(MAX_READ_BYTES).read_to_end(&mut bytes)?;
            Ok(bytes)
        };
        match read() {
            Ok(bytes) => Ok(Some(bytes.into())),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(StoreError::Read {
                place: path.display().to_string(),
                cause: error.to_string(),
            }),
        }
    }

    /// Stops for good at the first file that cannot be written. Otherwise another track's thread
    /// could go on to store an MPD that names it, or the rest of its chunks as if they were all.
    pub fn apply(&mut self, outputs: &[Output]) -> Result<(), StoreError> {
        if self.failure.is_none() {
            self.failure = self.carry_out(outputs).err();
        }
        self.check()
    }

    pub fn flush(&mut self) -> Result<(), StoreError> {
        self.retry_deletes();
        self.check()
    }

    fn check(&mut self) -> Result<(), StoreError> {
        let Some(failure) = &self.failure else {
            return Ok(());
        };
        self.growing.clear();
        Err(failure.clone())
    }

    fn carry_out(&mut self, outputs: &[Output]) -> Result<(), StoreError> {
        self.retry_deletes();
        for output in outputs {
            if self.monitor.stop.is_cancelled() {
                return Err(StoreError::Cancelled);
            }
            if let Some(path) = shared_name(output) {
                claim(&mut self.claims, &self.root, path)?;
            }
            let (file, written) = match output {
                Output::Put {
                    file,
                    body,
                    modified,
                } => {
                    self.growing.remove(&file.path);
                    (file, self.write(file, body, true, *modified))
                }
                Output::Append { file, body, last } => (file, self.write(file, body, *last, None)),
                Output::Delete(path) => {
                    self.delete(path);
                    continue;
                }
                Output::Withdraw(path) => {
                    self.growing.remove(path);
                    continue;
                }
                Output::Expect(_)
                | Output::Adopt(_)
                | Output::Serve { .. }
                | Output::Defer { .. } => continue,
            };
            written.map_err(|error| StoreError::write(&self.root.join(&file.path), &error))?;
        }
        Ok(())
    }

    fn retry_deletes(&mut self) {
        for _ in 0..self.undeleted.len().min(RETRIES_PER_BATCH) {
            if let Some(path) = self.undeleted.pop_front()
                && self.remove(&path).is_err()
            {
                self.undeleted.push_back(path);
            }
        }
    }

    pub fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }

    fn write(
        &mut self,
        file: &package::File,
        body: &[Bytes],
        last: bool,
        modified: Option<WallTime>,
    ) -> io::Result<()> {
        let path = file.path.as_str();
        let mut temporary = match self.growing.remove(path) {
            Some(temporary) => temporary,
            None => self.temporary()?,
        };
        temporary.write(body)?;
        if !last {
            self.growing.insert(path.into(), temporary);
            return Ok(());
        }
        if let Some(time) = modified {
            // Some mounts refuse this. The MPD names the start time as well.
            let _ = temporary.file.set_modified(time.to_system());
        }
        // Otherwise a power cut could leave the new name with no content.
        if file.kind == FileKind::State {
            temporary.sync()?;
        }
        let size = temporary.size;
        temporary.rename(&self.root.join(path))?;
        self.undeleted.retain(|doomed| doomed != path);
        self.monitor.count_stored(size);
        Ok(())
    }

    fn temporary(&mut self) -> io::Result<Temporary> {
        self.temporaries_made += 1;
        let name = format!("{}{}", self.temporary_prefix, self.temporaries_made);
        let path = self.root.join(name);
        Ok(Temporary {
            file: OpenOptions::new()
                .write(true)
                .create_new(true)
                .open(&path)?,
            name: TemporaryName(Some(path)),
            size: 0,
        })
    }

    fn remove_stale_temporaries(&self) {
        for entry in fs::read_dir(&self.root).into_iter().flatten().flatten() {
            let name = entry.file_name();
            let number = name
                .to_str()
                .and_then(|name| name.strip_prefix(&self.temporary_prefix));
            if number.is_some_and(|number| number.parse::<u64>().is_ok()) {
                // If it stays, writing fails later with an error that names the cause.
                let _ = fs::remove_file(entry.path());
            }
        }
    }

    fn delete(&mut self, path: &str) {
        self.growing.remove(path);
        let Err(error) = self.remove(path) else {
            return;
        };
        if self.undeleted.is_empty() {
            let path = self.root.join(path);
            let warning = format!("cannot delete {}: {error}; trying again", path.display());
            self.warnings.push(warning);
        }
        if self.undeleted.len() == MAX_UNDELETED {
            self.undeleted.pop_front();
        }
        self.undeleted.push_back(path.into());
    }

    fn remove(&self, path: &str) -> io::Result<()> {
        match fs::remove_file(self.root.join(path)) {
            Ok(()) => self.monitor.count(|stats| stats.files_deleted += 1),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            Err(error) => {
                self.monitor.count(|stats| stats.failed_deletes += 1);
                return Err(error);
            }
        }
        if let Some((parent, _)) = path.rsplit_once('/') {
            // Succeeds only for the last file of a Representation that has left.
            let _ = fs::remove_dir(self.root.join(parent));
        }
        Ok(())
    }
}

fn claim(claims: &mut Claims, root: &Path, path: &str) -> Result<(), StoreError> {
    let lock = || root.join(format!(".{}.lock", path.replace('/', "+")));
    match claims.take(path, lock) {
        Ok(true) => Ok(()),
        Ok(false) => Err(StoreError::Busy(root.join(path).display().to_string())),
        Err(error) => Err(StoreError::write(root, &error)),
    }
}

struct Temporary {
    file: File,
    name: TemporaryName,
    size: u64,
}

impl Temporary {
    fn write(&mut self, body: &[Bytes]) -> io::Result<()> {
        let pieces = body.iter().filter(|piece| !piece.is_empty());
        let mut slices: Vec<_> = pieces.map(|piece| IoSlice::new(piece)).collect();
        let mut rest = slices.as_mut_slice();
        while !rest.is_empty() {
            match self.file.write_vectored(rest) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(written) => IoSlice::advance_slices(&mut rest, written),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        self.size += byte_count(body);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        // Not every file system can.
        let cannot = [ErrorKind::InvalidInput, ErrorKind::Unsupported];
        match self.file.sync_data() {
            Err(error) if cannot.contains(&error.kind()) => Ok(()),
            synced => synced,
        }
    }

    fn rename(self, target: &Path) -> io::Result<()> {
        let Self { file, mut name, .. } = self;
        close(file)?;
        let Some(path) = &name.0 else {
            return Ok(());
        };
        match (fs::rename(path, target), target.parent()) {
            (Err(error), Some(parent)) if error.kind() == ErrorKind::NotFound => {
                fs::create_dir_all(parent)?;
                fs::rename(path, target)?;
            }
            (renamed, _) => renamed?,
        }
        name.0 = None;
        Ok(())
    }
}

/// A network file system sends the data when the file is closed, and says only then that it is lost.
#[cfg(unix)]
fn close(file: File) -> io::Result<()> {
    use std::os::fd::IntoRawFd;

    // SAFETY: the descriptor is ours, and is not used again whatever the result.
    match unsafe { libc::close(file.into_raw_fd()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(not(unix))]
fn close(_file: File) -> io::Result<()> {
    Ok(())
}

/// Removes the file unless it was renamed, which gives a full disk its space back.
struct TemporaryName(Option<PathBuf>);

impl Drop for TemporaryName {
    fn drop(&mut self) {
        if let Some(path) = &self.0 {
            let _ = fs::remove_file(path);
        }
    }
}
