//! Local files.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use bytes::Bytes;
use futures_util::{StreamExt, stream};

use super::body::{Body, extent};
use crate::play::{Cause, Failure, Head, Method, Request, ServerDate};
use crate::transport::blocking::Blocking;
use crate::transport::clock;

const PIECE: u64 = 512 * 1024;

/// The reads run on other threads, so that a hung file system cannot keep the element from stopping.
pub async fn open(request: Request, blocking: Blocking) -> Result<(Head, Body), Failure> {
    let path = (request.url.to_file_path())
        .map_err(|()| Cause::Refused("it is not a local path".into()))?;
    let (first, most) = extent(&request);
    let (file, mut head) = blocking
        .run(move || open_at(&path, first))
        .await
        .map_err(failure)?;
    head.length = head.length.map(|length| length.min(most));
    let left = head
        .length
        .filter(|_| request.method == Method::Get)
        .unwrap_or(0);
    let start = (blocking, file, left);
    let body = stream::try_unfold(start, |(blocking, file, left)| async move {
        if left == 0 {
            return Ok(None);
        }
        let read = blocking.run(move || read_piece(file, left.min(PIECE)));
        let (file, piece) = read.await.map_err(failure)?;
        let left = left - piece.len() as u64;
        Ok((!piece.is_empty()).then_some((piece, (blocking, file, left))))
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

fn read_piece(mut file: File, size: u64) -> io::Result<(File, Bytes)> {
    let mut piece = Vec::with_capacity(size as usize);
    (&mut file).take(size).read_to_end(&mut piece)?;
    Ok((file, piece.into()))
}

fn failure(error: io::Error) -> Failure {
    match error.kind() {
        io::ErrorKind::NotFound => Cause::NoSuchFile.into(),
        _ => Cause::Refused(error.to_string()).into(),
    }
}
