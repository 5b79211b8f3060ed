use bytes::Bytes;

/// One frame, with times in its track's timescale.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sample {
    pub decode_time: i64,
    pub duration: u32,
    pub composition_offset: i32,
    /// Decoding can start here.
    pub sync: bool,
    pub data: Bytes,
}
