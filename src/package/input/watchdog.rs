//! Notices when one track, or the whole input, falls silent.

use super::{Flow, InputTrack};
use crate::media::MediaKind;
use crate::package::Config;
use crate::time::{Nanos, WallTime};

/// A live input with no frame on any track for this long has stopped.
const SILENCE: Nanos = Nanos::from_millis(1500);
/// Audio frames come more often than this, even several to a packet.
const AUDIO_SILENCE: Nanos = Nanos::from_millis(400);
/// After a freeze, or a stall of all tracks, the threads of the input need this long to wake.
const WAKING: Nanos = Nanos::from_millis(300);
/// How long a live presentation waits for a track's first frame, and a file for its subtitles.
const START_PATIENCE: Nanos = Nanos::from_secs(5);
/// Whoever tunes in to a stream sees no video before its next keyframe, which may be 10 s away.
const KEYFRAME_PATIENCE: Nanos = Nanos::from_secs(12);
/// How long a file's finished tracks wait for one that has never had a frame.
const FILE_PATIENCE: Nanos = Nanos::from_secs(15);

/// For how long a track is silent before that means anything. A slide show is not silent between
/// its pictures.
fn silence(track: &InputTrack) -> Nanos {
    match track.kind {
        MediaKind::Audio => AUDIO_SILENCE,
        _ => SILENCE.max(track.queue.frame_duration().unwrap_or_default() * 2),
    }
}

fn not_before(earliest: Option<WallTime>, time: WallTime) -> WallTime {
    earliest.map_or(time, |it| time.max(it))
}

pub(super) fn is_silent(track: &InputTrack, now: WallTime) -> bool {
    now - track.heard() >= silence(track)
}

#[derive(Debug, Default)]
pub struct Watchdog {
    dynamic: bool,
    segment_duration: Nanos,
    /// When the last audio or video frame came.
    last_arrival: Option<WallTime>,
    /// No track's silence counts before this time.
    awake: Option<WallTime>,
    /// No filler is written before this time.
    holds_filler: Option<WallTime>,
    chunked: bool,
    /// By when the first frame should come.
    first_due: Option<WallTime>,
    /// The input has stopped, and that has been said.
    stopped: bool,
    /// How many streaming threads the sink itself keeps from delivering, and since when.
    blocked: Option<(usize, WallTime)>,
}

impl Watchdog {
    pub fn new(config: &Config) -> Self {
        Self {
            dynamic: config.dynamic,
            chunked: config.live_chunk().is_some(),
            segment_duration: config.segment_duration,
            ..Self::default()
        }
    }

    /// The pipeline has begun to play.
    pub fn expect_input(&mut self, now: WallTime) {
        let patience = KEYFRAME_PATIENCE.max(self.segment_duration * 3);
        self.first_due = (self.dynamic && self.last_arrival.is_none()).then(|| now + patience);
    }

    pub fn first_due(&self) -> Option<WallTime> {
        self.first_due
    }

    /// True once, if no frame has come in time.
    pub fn misses_first_frame(&mut self, now: WallTime) -> bool {
        self.first_due.take_if(|due| *due <= now).is_some()
    }

    /// Audio or video has come. True if it ends a silence of all tracks.
    pub fn note_arrival(&mut self, tracks: &[InputTrack], now: WallTime) -> bool {
        let was_quiet = self.is_quiet(tracks, now);
        if self
            .last_arrival
            .is_some_and(|last| now - last > AUDIO_SILENCE)
        {
            self.awake = Some(now + WAKING);
            // After a longer silence, whole segments have been filled as they fell due, and waiting
            // would only make the next one late.
            if !was_quiet || self.chunked {
                self.holds_filler = self.awake;
            }
        }
        (self.last_arrival, self.first_due, self.stopped) = (Some(now), None, false);
        was_quiet
    }

    /// Frames may be waiting to be read, on any track.
    pub fn await_waking(&mut self, now: WallTime) {
        self.awake = Some(now + WAKING);
        self.holds_filler = self.awake;
    }

    pub fn note_end(&mut self, now: WallTime) {
        self.last_arrival.get_or_insert(now);
        self.first_due = None;
    }

    pub fn block(&mut self, now: WallTime) {
        self.blocked.get_or_insert((0, now)).0 += 1;
    }

    /// For how long threads had been blocked, if this was the last of them.
    pub fn unblock(&mut self, now: WallTime) -> Option<Nanos> {
        let (count, since) = self.blocked.take()?;
        self.blocked = (count > 1).then(|| (count - 1, since));
        self.blocked.is_none().then(|| now - since)
    }

    /// The sink has not been listening for a while, so it cannot have heard anything.
    pub fn excuse(&mut self, now: WallTime) {
        self.last_arrival = self.last_arrival.map(|_| now);
    }

    pub fn is_quiet(&self, tracks: &[InputTrack], now: WallTime) -> bool {
        self.last_arrival.is_none_or(|last| {
            let paced = tracks.iter().filter(|track| !track.is_sparse());
            now - last >= SILENCE && paced.map(silence).min().is_none_or(|it| now - last >= it)
        })
    }

    /// True once for each time that the whole input stops.
    pub fn note_stop(&mut self) -> bool {
        !std::mem::replace(&mut self.stopped, true)
    }

    pub fn has_stopped(&self) -> bool {
        self.stopped
    }

    /// The earliest time at which a live track can count as absent.
    pub fn absence_time(&self, track: &InputTrack) -> WallTime {
        let time = track.heard() + silence(track) * (!track.is_futile()).into();
        not_before(self.holds_filler, time)
    }

    /// Up to which time filler may take the place of a live track's overdue frames. A track that has
    /// just come back cannot hold up the segments before its return while that is being judged.
    pub fn absent_until(&self, tracks: &[InputTrack], track: &InputTrack, now: WallTime) -> Nanos {
        let held = || track.repair.held_after(silence(track));
        match self.dynamic && self.blocked.is_none() && !track.is_over() {
            true if self.is_absent(tracks, track, now) => Nanos::MAX,
            true if self.holds_filler <= Some(now) => held().unwrap_or(Nanos::MIN),
            _ => Nanos::MIN,
        }
    }

    /// A short silence of all tracks is waited out, since their frames are likely to come in a burst.
    fn is_absent(&self, tracks: &[InputTrack], track: &InputTrack, now: WallTime) -> bool {
        let others_flow = self
            .last_arrival
            .is_some_and(|last| last - track.heard() > AUDIO_SILENCE / 2);
        let alone =
            others_flow || track.is_video() || track.is_futile() || self.is_quiet(tracks, now);
        alone && now >= self.absence_time(track) && !track.repair.is_at_discontinuity()
    }

    /// When the others will go on without this track, unless its holes are being filled.
    pub fn stall_time(&self, tracks: &[InputTrack], track: &InputTrack) -> Option<WallTime> {
        let latest = self
            .last_arrival
            .filter(|_| track.flow() == Flow::Open && self.blocked.is_none())?;
        let started = track.queue.has_started();
        let patience = match (self.dynamic, track.kind) {
            (true, MediaKind::Text) => return None,
            (true, _) if started => {
                (self.segment_duration.max(Nanos::SECOND) + Nanos::SECOND).max(silence(track))
            }
            (true, MediaKind::Video) => KEYFRAME_PATIENCE.max(self.segment_duration * 2),
            (true, _) => START_PATIENCE.max(self.segment_duration * 2),
            (false, MediaKind::Text) => START_PATIENCE,
            (false, _) => {
                let mut others = tracks
                    .iter()
                    .filter(|it| !it.is_sparse() && it.queue.has_started());
                return (!started && others.all(InputTrack::is_ending))
                    .then_some(not_before(self.awake, latest + FILE_PATIENCE));
            }
        };
        // Frames that cannot be decoded do not buy a track more time to start.
        let since = if started {
            track.heard()
        } else {
            track.awaited_since()
        };
        Some(not_before(self.awake, since + patience))
    }
}
