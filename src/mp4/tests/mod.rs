//! Writers against readers, against `mp4-atom`, and against bytes worked out by hand.

mod events;
mod fragments;
mod inits;

use std::sync::Arc;

use bytes::Bytes;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::media::*;
use crate::time::Timescale;

pub(super) fn seeded() -> Config {
    Config {
        cases: 128,
        rng_seed: RngSeed::Fixed(0x5e71),
        failure_persistence: None,
        ..Config::default()
    }
}

fn boxed(kind: &[u8; 4], body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32 + 8).to_be_bytes(), kind, body].concat()
}

fn h264() -> Format {
    Format::new_video(
        Codec::Avc1,
        hex("01 4d401f ff e1 0002 674d 01 0002 68ee"),
        VideoFormat::new(640, 360),
    )
    .unwrap()
}

fn aac() -> Format {
    Format::new_audio(Codec::Aac, hex("1190"), 0, 0).unwrap()
}

fn track(id: u32, format: Format) -> Track {
    Track {
        id,
        timescale: Timescale::MPEG,
        format,
        language: None,
        media_start: 0,
    }
}

/// Two video tracks, so that the reader takes sync flags as they are.
fn reader() -> SegmentReader {
    let init = read_init(&write_init(&[track(1, h264()), track(2, h264())])).unwrap();
    SegmentReader::new(Arc::new(init), 0)
}

fn read_in_pieces(mut reader: SegmentReader, data: &[u8], piece: usize) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    for piece in data.chunks(piece).map(Some).chain([None]) {
        match piece {
            Some(piece) => reader.push(Bytes::copy_from_slice(piece)),
            None => reader.close(),
        }
        while let Some(item) = reader.next_item()? {
            items.push(item);
        }
    }
    reader.finish().map(|()| items)
}

fn read_all(data: &[u8]) -> Result<Vec<Item>> {
    read_in_pieces(reader(), data, usize::MAX)
}
