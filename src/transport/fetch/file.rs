//! Local files.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use bytes::Bytes;
use futures_util::{StreamExt, stream};

use super::body::{Body, extent};
use crate::play::{Cause, Failure, Head, Method, Request, ServerDate};
use crate::transport::clock;

const PIECE: u64 = 512 * 1024;

pub async fn open(request: Request) -> Result<(Head, Body), Failure> {
    let path = (request.url.to_file_path())
        .map_err(|()| Cause::Refused("it is not a local path".into()))?;
    let (first, most) = extent(&request);
    let (file, mut head) = blocking(move || open_at(&path, first)).await?;
    head.length = head.length.map(|length| length.min(most));
    let left = head
        .length
        .filter(|_| request.method == Method::Get)
        .unwrap_or(0);
    let body = stream::try_unfold((file, left), |(mut file, left)| async move {
        if left == 0 {
            return Ok(None);
        }
        blocking(move || {
            let size = left.min(PIECE);
            let mut piece = Vec::with_capacity(size as usize);
            let read = (&mut file).take(size).read_to_end(&mut piece)? as u64;
            Ok((read > 0).then(|| (Bytes::from(piece), (file, left - read))))
        })
        .await
    });
    Ok((head, body.boxed()))
}

fn open_at(path: &Path, first: u64) -> io::Result<(File, Head)> {
    // Opening a pipe would block, and a device may never end.
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut file = File::open(path)?;
    let metadata = file.metadata()?;
    file.seek(SeekFrom::Start(first))?;
    let head = Head {
        date: Some(ServerDate::exact(clock::now())),
        last_modified: metadata.modified().ok().map(Into::into),
        length: Some(metadata.len().saturating_sub(first)),
        ..Head::default()
    };
    Ok((file, head))
}

/// Runs `work` on another thread, so that a hung file system cannot keep the element from stopping.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T, Failure> {
    let result = tokio::task::spawn_blocking(work)
        .await
        .unwrap_or_else(|error| Err(error.into()));
    result.map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => Cause::NoSuchFile.into(),
        _ => Cause::Refused(error.to_string()).into(),
    })
}
