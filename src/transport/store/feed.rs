//! A file that is read while it grows. All readers share its chunks, each at its own pace.

use std::io;

use bytes::Bytes;
use futures_util::{Stream, stream};
use tokio::sync::watch;

#[derive(Default)]
struct Chunks {
    list: Vec<Bytes>,
    complete: bool,
}

/// Dropping it before the last chunk gives every reader an error, never a short file.
#[derive(Default)]
pub struct FeedWriter(watch::Sender<Chunks>);

impl FeedWriter {
    pub fn push(&self, pieces: impl IntoIterator<Item = Bytes>, last: bool) {
        self.0.send_modify(|chunks| {
            let filled = pieces.into_iter().filter(|piece| !piece.is_empty());
            chunks.list.extend(filled);
            chunks.complete = last;
        });
    }

    pub fn feed(&self) -> Feed {
        Feed(self.0.subscribe())
    }
}

#[derive(Clone)]
pub struct Feed(watch::Receiver<Chunks>);

impl Feed {
    pub fn whole(pieces: &[Bytes]) -> Self {
        let writer = FeedWriter::default();
        writer.push(pieces.iter().cloned(), true);
        writer.feed()
    }

    /// All pieces, if the last one has come.
    pub fn pieces(&self) -> Option<Vec<Bytes>> {
        let chunks = self.0.borrow();
        chunks.complete.then(|| chunks.list.clone())
    }

    /// Waits for the last piece. `None` if the file was given up.
    pub async fn completed(&mut self) -> Option<Vec<Bytes>> {
        let chunks = self.0.wait_for(|chunks| chunks.complete).await.ok()?;
        Some(chunks.list.clone())
    }

    /// Waits for the piece at `index`. `None` is the end of the file.
    pub async fn piece(&mut self, index: usize) -> io::Result<Option<Bytes>> {
        let ready = |chunks: &Chunks| chunks.complete || index < chunks.list.len();
        match self.0.wait_for(ready).await {
            Ok(chunks) => Ok(chunks.list.get(index).cloned()),
            Err(_) => Err(io::Error::other("the segment was given up")),
        }
    }

    pub fn into_stream(self) -> impl Stream<Item = io::Result<Bytes>> + Send {
        stream::try_unfold((self, 0), |(mut feed, index)| async move {
            let piece = feed.piece(index).await?;
            Ok(piece.map(|piece| (piece, (feed, index + 1))))
        })
    }
}

pub fn byte_count(pieces: &[bytes::Bytes]) -> u64 {
    pieces.iter().map(|piece| piece.len() as u64).sum()
}
