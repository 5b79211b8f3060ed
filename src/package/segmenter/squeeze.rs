//! Sees through timestamps that a demuxer has squeezed together.
//!
//! When a sender starts with a burst, as FFmpeg 7.1 does, `tsdemux` takes that for a fast clock and
//! shortens the first two seconds of all tracks by over half a second. The count of pictures then
//! tells where a keyframe belongs. A frame rate can be stated wrongly, so the count is believed only
//! as far as the count of audio samples bears it out.

use crate::media::MediaKind;
use crate::package::input::{InputTrack, Key};
use crate::time::Nanos;

/// Less than this is jitter, or a sound card's drift.
const LEAST: Nanos = Nanos::from_millis(100);

/// How much longer the queued audio lasts than its timestamps say.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Squeeze(Nanos);

impl Squeeze {
    pub fn of<'a>(tracks: impl Iterator<Item = &'a InputTrack>) -> Self {
        let audio = tracks.filter(|it| it.kind == MediaKind::Audio);
        let surpluses = audio.filter_map(|track| {
            let frames = track.queue.current()?.frames();
            let counted = frames.iter().fold(Nanos::ZERO, |sum, it| sum + it.duration);
            Some(counted - (frames.back()?.end() - frames.front()?.pts))
        });
        let shared = surpluses.min().filter(|&it| it >= LEAST);
        Self(shared.unwrap_or_default())
    }

    /// How long after the track's first queued picture `key` belongs, if its timestamp is squeezed.
    pub fn true_offset(self, track: &InputTrack, key: Key) -> Option<Nanos> {
        let queued = track.queue.current().filter(|_| !key.resumes)?;
        let stamped = key.pts - queued.frames().front()?.pts;
        let counted = queued.format.frame_duration(&[])? * key.index as i64;
        let most = (self.0 * 2).min(counted / 2);
        (stamped < counted && counted - stamped <= most).then_some(counted)
    }
}
