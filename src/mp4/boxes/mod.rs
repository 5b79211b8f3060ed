//! The box structure itself, whatever the boxes mean.

mod read;
mod write;

pub(super) use read::{BoxReader, Boxes, Header};
pub(super) use write::BoxWriter;

/// Whether a file that starts like this is made of boxes.
pub fn is_mp4(start: &[u8]) -> bool {
    const OPENERS: [&[u8]; 11] = [
        b"ftyp", b"styp", b"moov", b"moof", b"sidx", b"emsg", b"prft", b"sevi", b"free", b"skip",
        b"uuid",
    ];
    // The size's first byte tells a box from text that happens to hold one of these words.
    start.first().is_some_and(|&size| size <= 1)
        && start.get(4..8).is_some_and(|kind| OPENERS.contains(&kind))
}
