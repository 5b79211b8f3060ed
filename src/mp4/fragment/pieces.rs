use std::collections::VecDeque;
use std::ops::Range;

use bytes::{Buf, Bytes, BytesMut};

/// Pieces smaller than this are joined, so that a sender who trickles bytes cannot make the
/// bookkeeping outgrow the data.
const SMALL_PIECE: usize = 256;

/// A stretch of a file, held in the pieces that it arrived in.
#[derive(Debug, Default)]
pub struct Pieces {
    /// Each with its offset in the file.
    pieces: VecDeque<(u64, Bytes)>,
    start: u64,
    end: u64,
}

impl Pieces {
    pub fn at(offset: u64) -> Self {
        Self {
            pieces: VecDeque::new(),
            start: offset,
            end: offset,
        }
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    pub fn len(&self) -> u64 {
        self.end - self.start
    }

    pub fn push(&mut self, piece: Bytes) {
        let offset = self.end;
        self.end += piece.len() as u64;
        match self.pieces.back_mut() {
            _ if piece.is_empty() => {}
            Some((_, last)) if last.len() + piece.len() < SMALL_PIECE => {
                *last = [last.as_ref(), &piece].concat().into()
            }
            _ => self.pieces.push_back((offset, piece)),
        }
    }

    /// Forgets everything before `offset`, or all there is.
    pub fn discard_to(&mut self, offset: u64) {
        self.start = offset.clamp(self.start, self.end);
        while let Some((at, piece)) = self.pieces.front_mut() {
            let excess = self.start - *at;
            if excess < piece.len() as u64 {
                piece.advance(excess as usize);
                *at = self.start;
                break;
            }
            self.pieces.pop_front();
        }
    }

    /// The pieces that overlap `range`, each with the part of it that does.
    fn overlap(&self, range: Range<u64>) -> impl Iterator<Item = (&Bytes, Range<usize>)> {
        let first = self
            .pieces
            .partition_point(|(at, piece)| at + piece.len() as u64 <= range.start);
        let pieces = self
            .pieces
            .range(first..)
            .take_while(move |(at, _)| *at < range.end);
        pieces.map(move |(at, piece)| {
            let end = (range.end - at).min(piece.len() as u64);
            (
                piece,
                range.start.saturating_sub(*at) as usize..end as usize,
            )
        })
    }

    pub fn slices(&self, range: Range<u64>) -> impl Iterator<Item = Bytes> {
        self.overlap(range).map(|(piece, part)| piece.slice(part))
    }

    /// How many bytes [`Self::join`] would copy.
    pub fn cost_of_joining(&self, range: Range<u64>) -> usize {
        let length = (range.end - range.start) as usize;
        if self.overlap(range).nth(1).is_some() {
            length
        } else {
            0
        }
    }

    /// A range as one piece. Only one that lies across pieces is copied, into `spare`.
    pub fn join(&self, range: Range<u64>, spare: &mut BytesMut) -> Bytes {
        let length = (range.end - range.start) as usize;
        for (piece, part) in self.overlap(range) {
            if part.len() == length {
                return piece.slice(part);
            }
            spare.reserve(length - spare.len());
            spare.extend_from_slice(piece.get(part).unwrap_or_default());
        }
        spare.split().freeze()
    }

    /// Copies the first bytes, and gives as much of `buffer` as there were.
    pub fn peek<'a>(&self, buffer: &'a mut [u8]) -> &'a [u8] {
        let bytes = self.pieces.iter().flat_map(|(_, piece)| piece.as_ref());
        let count = buffer
            .iter_mut()
            .zip(bytes)
            .map(|(to, from)| *to = *from)
            .count();
        buffer.get(..count).unwrap_or_default()
    }
}
