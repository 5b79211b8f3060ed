use crate::media::Format;
use crate::time::Timescale;

/// What an init segment says about one track.
#[derive(Clone, Debug, PartialEq)]
pub struct Track {
    pub id: u32,
    pub timescale: Timescale,
    pub format: Format,
    /// A BCP 47 tag or an ISO 639-2 code.
    pub language: Option<String>,
    /// The edit list: presentation time = decode time + composition offset − `media_start`.
    pub media_start: i64,
}
