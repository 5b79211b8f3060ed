//! A file that is read while it grows. All readers share its chunks, each at its own pace.

use std::io;
use std::ops::Range;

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

    /// Waits until the file is longer than `offset` or complete, and gives its size so far and
    /// whether it is complete. `None` if it was given up.
    pub async fn passed(&mut self, offset: u64) -> Option<(u64, bool)> {
        let has_passed = |it: &Chunks| it.complete || byte_count(&it.list) > offset;
        let chunks = self.0.wait_for(has_passed).await.ok()?;
        Some((byte_count(&chunks.list), chunks.complete))
    }

    /// The bytes in `range`, as they come.
    pub fn into_stream(self, range: Range<u64>) -> impl Stream<Item = io::Result<Bytes>> + Send {
        let Range { start, end } = range;
        stream::try_unfold(
            (self, 0, 0),
            move |(mut feed, mut index, mut at)| async move {
                while at < end
                    && let Some(piece) = feed.piece(index).await?
                {
                    let [from, to] =
                        [start, end].map(|it| it.saturating_sub(at).min(piece.len() as u64));
                    (index, at) = (index + 1, at + piece.len() as u64);
                    if from < to {
                        let wanted = piece.slice(from as usize..to as usize);
                        return Ok(Some((wanted, (feed, index, at))));
                    }
                }
                Ok(None)
            },
        )
    }
}

pub fn byte_count(pieces: &[bytes::Bytes]) -> u64 {
    pieces.iter().map(|piece| piece.len() as u64).sum()
}
