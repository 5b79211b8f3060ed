//! Where the coded picture lies in a video sample, behind all headers. Encryption covers only that.

mod av1;
mod av1_frame;
mod av1_references;
mod avc;
mod hevc;
mod hevc_sets;
mod units;
mod vp9;

use std::ops::Range;

use super::{Codec, nal};
use crate::media::Result;

/// Reads the samples of one track, in decoding order: a header may depend on earlier ones.
#[derive(Debug)]
pub struct PayloadFinder(Reader);

#[derive(Debug)]
enum Reader {
    Avc(nal::Syntax, avc::Reader),
    Hevc(nal::Syntax, hevc::Reader),
    Av1(Box<av1::Reader>),
    Vp9(vp9::Reader),
}

impl PayloadFinder {
    /// `None` unless the codec is one for video. A fault in `config` shows in the samples that need it.
    pub fn new(codec: Codec, config: &[u8]) -> Option<Self> {
        let (mut finder, headers) = match (codec, nal::Syntax::new(codec, config)) {
            (Codec::Av1, _) => (Reader::Av1(Box::default()), config.get(4..)?.to_vec()),
            (Codec::Vp9, _) => return Some(Self(Reader::Vp9(vp9::Reader::default()))),
            (_, syntax) => {
                let syntax = syntax?;
                let reader = match syntax.is_hevc() {
                    true => Reader::Hevc(syntax, hevc::Reader::default()),
                    false => Reader::Avc(syntax, avc::Reader::default()),
                };
                (reader, syntax.join(syntax.parameter_sets(config)).into())
            }
        };
        finder.find(&headers).ok();
        Some(Self(finder))
    }

    /// The data of each slice, tile or frame in the sample.
    pub fn find(&mut self, sample: &[u8]) -> Result<Vec<Range<usize>>> {
        self.0.find(sample)
    }
}

impl Reader {
    fn find(&mut self, sample: &[u8]) -> Result<Vec<Range<usize>>> {
        match self {
            Self::Avc(syntax, it) => units::find(*syntax, sample, it),
            Self::Hevc(syntax, it) => units::find(*syntax, sample, it),
            Self::Av1(it) => it.find(sample),
            Self::Vp9(it) => it.find(sample),
        }
    }
}
