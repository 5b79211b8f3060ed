//! Gives synthetic pictures the headers of real H.264, for what the sink reads from the bitstream.

use bytes::Bytes;
use gstlivedash::media::{Codec, Format};

use super::{Feed, Step};

/// Main profile, 64x64, four bits of frame number, and field pictures allowed.
const SPS: &[u8] = &[0x67, 77, 0, 30, 0xf6, 0x11, 0x12];
pub const PPS: &[u8] = &[0x68, 0xce, 0x38, 0x80];
/// The same under id 1.
pub const FURTHER_PPS: &[u8] = &[0x68, 0x53, 0x8e, 0x20];
/// With no pictures to go until recovery.
pub const RECOVERY_POINT: &[u8] = &[0x06, 6, 1, 0x84, 0x80];

#[derive(Clone, Copy, PartialEq)]
pub enum Slice {
    Idr,
    Intra,
    Predicted,
}

/// `bottom` says which field it is, if it is one.
pub fn slice(kind: Slice, bottom: Option<bool>, payload: &[u8]) -> Vec<u8> {
    let header = if kind == Slice::Idr { 0x65 } else { 0x41 };
    let structure = bottom.map_or(0, |bottom| 2 | u16::from(bottom));
    // The first macroblock, the slice type, the PPS, frame number zero, and the field flags.
    let fields: u16 = match kind {
        Slice::Predicted => 0b111 << 13 | structure << 7,
        _ => 0b10111 << 11 | structure << 5,
    };
    [&[header][..], &(fields | 1).to_be_bytes(), payload].concat()
}

pub fn sample(units: &[&[u8]]) -> Bytes {
    let framed = units
        .iter()
        .map(|unit| [&(unit.len() as u32).to_be_bytes(), *unit].concat());
    framed.flatten().collect()
}

/// `format` with real parameter sets.
pub fn with_sets(format: &Format, picture_sets: &[&[u8]]) -> Format {
    let mut config = vec![1, 77, 0, 30, 0xff, 0xe1, 0, SPS.len() as u8];
    config.extend(SPS);
    config.push(picture_sets.len() as u8);
    for set in picture_sets {
        config.extend([&[0, set.len() as u8], *set].concat());
    }
    Format::new_video(Codec::Avc1, config.into(), format.video().unwrap().clone()).unwrap()
}

impl Feed {
    /// Keyframes become IDR pictures. With `fields`, each picture comes as two, and the second has
    /// no timestamp.
    pub fn into_h264(self, fields: bool) -> Self {
        Self::of(self.flat_map(move |(at, step)| match step {
            Step::Format(format) => vec![(at, Step::Format(with_sets(&format, &[PPS])))],
            Step::Frame(frame) => {
                let kind = if frame.sync {
                    Slice::Idr
                } else {
                    Slice::Predicted
                };
                let (mut first, mut second) = (frame.clone(), frame.clone());
                first.data = sample(&[&slice(kind, fields.then_some(false), &frame.data)]);
                second.data = sample(&[&slice(Slice::Intra, Some(true), &frame.data)]);
                (second.untimed, second.sync, second.discont) = (true, true, false);
                let both = [first, second].map(|frame| (at, Step::Frame(frame)));
                both[..1 + usize::from(fields)].to_vec()
            }
            other => vec![(at, other)],
        }))
    }
}
