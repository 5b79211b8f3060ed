use bytes::Bytes;

use super::protection::SampleProtection;

/// One frame, with times in its track's timescale.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sample {
    pub decode_time: i64,
    pub duration: u32,
    pub composition_offset: i32,
    /// Decoding can start here.
    pub sync: bool,
    pub data: Bytes,
    pub protection: Option<Box<SampleProtection>>,
}

impl Sample {
    /// The decoding time of the sample that follows on from it.
    pub fn end(&self) -> i64 {
        self.decode_time.saturating_add(self.duration.into())
    }
}
