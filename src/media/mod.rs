//! Coded media, whatever carries it: formats, samples, and what the codecs' bitstreams say.

pub mod codec;
mod error;
mod format;
mod orientation;
mod properties;
mod protection;
mod sample;

pub use codec::{Codec, MediaKind};
pub use error::{Error, FourCc, Result};
pub use format::{Format, uncommon_profile};
pub use orientation::Orientation;
pub use properties::{
    AudioFormat, ChannelLayout, Colour, ContentLight, MasteringDisplay, TextMarkup, VideoFormat,
};
pub use protection::{
    Encryption, Iv, Protection, SampleProtection, Scheme, Subsample, SystemData, SystemDataOrigin,
};
pub use sample::Sample;

#[cfg(test)]
pub(crate) fn hex(text: &str) -> bytes::Bytes {
    let digits: Vec<u8> = text
        .chars()
        .filter_map(|digit| Some(digit.to_digit(16)? as u8))
        .collect();
    digits
        .chunks(2)
        .map(|pair| pair[0] << 4 | pair[1])
        .collect()
}
