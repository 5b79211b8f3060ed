//! Reads a stored file for a viewer who is behind the live edge.

use std::fs::{self, File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use futures_util::{Stream, stream};
use hyper::StatusCode;

use super::conditions::Version;
use crate::package;
use crate::transport::blocking::Blocking;

const BLOCK_BYTES: u64 = 256 << 10;

pub struct DiskFile {
    path: PathBuf,
    stamp: Stamp,
    blocking: Blocking,
}

#[derive(PartialEq, Eq, Hash)]
struct Stamp {
    size: u64,
    modified: Option<SystemTime>,
}

impl From<Metadata> for Stamp {
    fn from(metadata: Metadata) -> Self {
        Self {
            size: metadata.len(),
            modified: metadata.modified().ok(),
        }
    }
}

impl DiskFile {
    /// A link in a segment's place is not ours, and is not followed.
    pub async fn find(path: PathBuf, blocking: Blocking) -> Result<Self, StatusCode> {
        let found = blocking.run(|| Ok((fs::symlink_metadata(&path)?, path)));
        match found.await {
            Ok((metadata, path)) if metadata.is_file() => {
                let stamp = metadata.into();
                Ok(Self {
                    path,
                    stamp,
                    blocking,
                })
            }
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                Err(StatusCode::INTERNAL_SERVER_ERROR)
            }
            _ => Err(StatusCode::NOT_FOUND),
        }
    }

    pub fn size(&self) -> u64 {
        self.stamp.size
    }

    pub fn version(&self, file: &package::File) -> Version {
        let modified = self.stamp.modified.map(Into::into);
        Version::of(file, self.stamp.size, &self.stamp, modified)
    }

    pub fn into_stream(self, range: Range<u64>) -> impl Stream<Item = io::Result<Bytes>> + Send {
        let file = Arc::new(self);
        stream::try_unfold(range, move |rest| {
            let file = file.clone();
            async move {
                if rest.is_empty() {
                    return Ok(None);
                }
                let (start, length) = (rest.start, BLOCK_BYTES.min(rest.end - rest.start));
                let blocking = file.blocking.clone();
                let block = blocking.run(move || file.read(start, length)).await?;
                Ok(Some((block, start + length..rest.end)))
            }
        })
    }

    /// Opens the file anew for each block, so that a slow viewer holds no second descriptor.
    fn read(&self, start: u64, length: u64) -> io::Result<Bytes> {
        let mut file = File::open(&self.path)?;
        if Stamp::from(file.metadata()?) != self.stamp {
            return Err(io::Error::other("the file was replaced"));
        }
        file.seek(SeekFrom::Start(start))?;
        let mut block = vec![0; length as usize];
        file.read_exact(&mut block)?;
        Ok(block.into())
    }
}
