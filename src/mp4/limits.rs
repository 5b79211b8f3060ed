//! What the readers refuse, so that hostile or broken input cannot exhaust the process.

/// Bytes in one `mdat`. Ten seconds at 400 Mbit/s fit.
pub const MEDIA_BYTES: u64 = 512 << 20;
/// Bytes in any other box.
pub const BOX_BYTES: u64 = 16 << 20;
/// Samples in one `moof`, over all its tracks.
pub const SAMPLES_PER_FRAGMENT: usize = 1 << 20;
/// Tracks in one `moov`, track fragments in one `moof`, and sample entries in one track.
pub const TRACKS: usize = 1024;
/// Bytes in one subtitle buffer, sample or sidecar file.
pub const SUBTITLE_BYTES: usize = 16 << 20;
/// WebVTT cues or TTML documents in one sample that is written. Further ones are left out.
pub const SIMULTANEOUS_CUES: usize = 256;
/// Bytes of WebVTT cues in one sample that is written. A cue that does not fit is left out.
pub const WEB_VTT_SAMPLE_BYTES: usize = 64 << 10;
/// Boxes in an [`outline`](super::outline()).
pub const OUTLINED_BOXES: usize = 1 << 20;
/// Sample groups with a key of their own, in one track or one track fragment.
pub const KEY_ENTRIES: usize = 1024;
/// `pssh` boxes in one `moov` or `moof`. Further ones are left out.
pub const DRM_SYSTEMS: usize = 32;
