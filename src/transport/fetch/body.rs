//! The body of an answer, and the part of it that a range asks for.

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt, TryStreamExt};

use crate::play::{Failure, Request};

pub(super) type Body = BoxStream<'static, Result<Bytes, Failure>>;

/// The part of `body` that begins `skip` bytes in and has at most `length`.
pub(super) fn part(
    body: impl Stream<Item = Result<Bytes, Failure>> + Send + 'static,
    skip: u64,
    length: u64,
) -> Body {
    let clamp = |count: u64, bytes: &Bytes| {
        usize::try_from(count).map_or(bytes.len(), |count| count.min(bytes.len()))
    };
    stream::try_unfold(
        (body.boxed(), skip, length),
        move |(mut body, mut skip, left)| async move {
            while left > 0
                && let Some(mut bytes) = body.try_next().await?
            {
                skip -= bytes.split_to(clamp(skip, &bytes)).len() as u64;
                bytes.truncate(clamp(left, &bytes));
                if !bytes.is_empty() {
                    let left = left - bytes.len() as u64;
                    return Ok(Some((bytes, (body, skip, left))));
                }
            }
            Ok(None)
        },
    )
    .boxed()
}

/// Where a request's range begins, and how many bytes it has at most.
pub(super) fn extent(request: &Request) -> (u64, u64) {
    let range = request.range.unwrap_or_default();
    let end = range.last.map_or(u64::MAX, |last| last.saturating_add(1));
    (range.first, end.saturating_sub(range.first))
}
