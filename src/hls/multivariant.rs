//! The playlist that names all others (clause 4.4.6).

#[derive(Clone, Debug, Default, PartialEq)]
pub struct MultivariantPlaylist {
    pub version: u64,
    pub independent_segments: bool,
    /// The attribute list of each `EXT-X-SESSION-KEY`.
    pub session_keys: Vec<String>,
    pub renditions: Vec<Rendition>,
    pub variants: Vec<Variant>,
    pub i_frame_variants: Vec<Variant>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum MediaType {
    #[default]
    Audio,
    Video,
    Subtitles,
    ClosedCaptions,
}

impl MediaType {
    pub const ALL: [Self; 4] = [
        Self::Audio,
        Self::Video,
        Self::Subtitles,
        Self::ClosedCaptions,
    ];

    /// Also that of the attribute by which a variant names a group of this type.
    pub fn name(self) -> &'static str {
        match self {
            Self::Audio => "AUDIO",
            Self::Video => "VIDEO",
            Self::Subtitles => "SUBTITLES",
            Self::ClosedCaptions => "CLOSED-CAPTIONS",
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rendition {
    pub media_type: MediaType,
    pub group: String,
    pub name: String,
    pub language: Option<String>,
    pub default: bool,
    pub autoselect: bool,
    pub forced: bool,
    pub characteristics: Option<String>,
    pub channels: Option<String>,
    pub instream_id: Option<String>,
    pub uri: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Variant {
    pub uri: String,
    pub bandwidth: u64,
    pub average_bandwidth: Option<u64>,
    pub codecs: Option<String>,
    pub resolution: Option<(u32, u32)>,
    /// Frames in a thousand seconds.
    pub frame_rate: Option<u64>,
    pub video_range: Option<String>,
    /// The groups of renditions that go with it.
    pub groups: Vec<(MediaType, String)>,
}
