//! What the packager is asked to make, and the times that follow from it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Error;
use super::keys::Keys;
use crate::cenc::ContentKey;
use crate::media::codec::captions::Channel;
use crate::time::Nanos;

const MIN_SEGMENT: Nanos = Nanos::from_millis(100);
const MAX_SEGMENT: Nanos = Nanos::from_secs(600);
/// Shorter segments, counted from 1970, would have numbers of more than 32 bits.
const MIN_LOCKED_SEGMENT: Nanos = Nanos::from_millis(500);
const MAX_EPOCH_DELAY: Nanos = Nanos::from_secs(600);
const MAX_NAME: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Addressing {
    #[default]
    Auto,
    Number,
    Timeline,
}

/// How `sevi` boxes travel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Carriage {
    #[default]
    Emsg,
    TopLevel,
    None,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Descriptions {
    #[default]
    None,
    Single,
    PerRepresentation,
}

/// Where SCTE-35 goes. Each includes those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum AdMarkers {
    #[default]
    Emsg,
    Manifest,
    Periods,
}

/// Where the absolute time comes from that ties a presentation to the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EpochLock {
    #[default]
    Off,
    Reference,
    Timecode,
    Clock,
}

/// How soon a client can have the first chunk of a segment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ChunkAccess {
    /// Only with the whole segment, as from a folder or a bucket.
    #[default]
    Complete,
    /// Once the chunk has been uploaded.
    Uploaded,
    /// As it is made, because the origin holds an early request.
    Held,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Delivery {
    #[default]
    Unicast,
    Broadcast,
    Both,
}

#[derive(Clone, Debug)]
pub struct Config {
    /// The MPD's file name.
    pub mpd_name: String,
    pub title: Option<String>,
    pub dynamic: bool,
    /// Whether an unfinished presentation is continued, and the state for that is stored.
    pub resume: bool,
    pub epoch_lock: EpochLock,
    /// How long after its absolute time media is said to be available, if the user says so.
    pub epoch_delay: Option<Nanos>,
    pub segment_duration: Nanos,
    pub chunk_duration: Option<Nanos>,
    pub chunk_access: ChunkAccess,
    /// Whether the built-in origin serves the presentation.
    pub has_origin: bool,
    pub hls: bool,
    pub ad_markers: AdMarkers,
    /// With these, audio and video are encrypted.
    pub keys: Option<Keys>,
    pub addressing: Addressing,
    /// `None` keeps every segment.
    pub time_shift_depth: Option<Nanos>,
    pub update_period: Option<Nanos>,
    pub presentation_delay: Option<Nanos>,
    pub carriage: Carriage,
    /// Whether the segments that announce a changed MPD carry it.
    pub inband_mpd: bool,
    pub described_ahead: Option<Nanos>,
    pub descriptions: Descriptions,
    pub utc_timing_url: Option<String>,
    /// In-band schemes, with their values, to declare before their first event.
    pub event_schemes: Vec<(String, String)>,
    /// How long the end may be put off for the sake of players. `None` for as long as they need.
    pub linger: Option<Nanos>,
    /// A prefix of its own for what is broadcast, which becomes the second BaseURL.
    pub broadcast_url: Option<String>,
    /// The most media that one track may hold.
    pub max_buffered_bytes: u64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            mpd_name: "live.mpd".to_owned(),
            title: None,
            dynamic: true,
            resume: true,
            epoch_lock: EpochLock::Off,
            epoch_delay: None,
            segment_duration: Self::DEFAULT_SEGMENT_DURATION,
            chunk_duration: None,
            chunk_access: ChunkAccess::default(),
            has_origin: false,
            hls: false,
            ad_markers: AdMarkers::default(),
            keys: None,
            addressing: Addressing::default(),
            time_shift_depth: Some(Self::DEFAULT_TIME_SHIFT_DEPTH),
            update_period: None,
            presentation_delay: None,
            carriage: Carriage::default(),
            inband_mpd: true,
            described_ahead: None,
            descriptions: Descriptions::default(),
            utc_timing_url: None,
            event_schemes: Vec::new(),
            linger: None,
            broadcast_url: None,
            max_buffered_bytes: Self::DEFAULT_MAX_BUFFERED_BYTES,
        }
    }
}

impl Config {
    pub const DEFAULT_SEGMENT_DURATION: Nanos = Nanos::from_secs(2);
    pub const DEFAULT_TIME_SHIFT_DEPTH: Nanos = Nanos::from_secs(60);
    pub const DEFAULT_MAX_BUFFERED_BYTES: u64 = 256 << 20;

    pub fn validate(&self) -> Result<(), Error> {
        let refuse = |reason: String| Err(Error::Config(reason));
        let segment = self.segment_duration;
        if !(MIN_SEGMENT..=MAX_SEGMENT).contains(&segment) {
            return refuse(format!(
                "segment-duration is {} ns, but must be from {MIN_SEGMENT} to {MAX_SEGMENT}",
                segment.0
            ));
        }
        if let Some(chunk) = self.chunk_duration {
            if chunk < Nanos::MILLISECOND || chunk > segment {
                return refuse(format!(
                    "chunk-duration is {} ns, but must be from 1 ms to segment-duration ({segment})",
                    chunk.0
                ));
            }
            if self.dynamic && self.addressing == Addressing::Timeline {
                return refuse(
                    "chunk-duration needs addressing=number or auto: a timeline cannot name a \
                     segment before it has ended"
                        .to_owned(),
                );
            }
        }
        if let Some(depth) = self.window().filter(|&depth| depth < segment) {
            return refuse(format!(
                "time-shift-depth ({depth}) is shorter than segment-duration ({segment})"
            ));
        }
        if self.descriptions != Descriptions::None && self.addressing == Addressing::Timeline {
            return refuse(
                "moov-description cannot express addressing=timeline: it has one segment duration"
                    .to_owned(),
            );
        }
        if self.hls && self.playlist_name().eq_ignore_ascii_case(&self.mpd_name) {
            return refuse(format!(
                "location must name the MPD, as in {0}.mpd; hls=true then writes {0}.m3u8 beside it",
                self.stem()
            ));
        }
        let least = self.described_lead() + segment;
        if let Some(ahead) = self.described_ahead.filter(|&a| self.dynamic && a < least) {
            return refuse(format!(
                "described-ahead ({ahead}) leaves no time to republish before the clients' update \
                 window opens: with this time-shift-depth, update-period and segment-duration it \
                 must be at least {least}"
            ));
        }
        match self.obstacle_to_lock().filter(|_| self.is_locked()) {
            Some(need) => refuse(format!("epoch-lock needs {need}")),
            None => Ok(()),
        }
    }

    fn obstacle_to_lock(&self) -> Option<&'static str> {
        Some(if !self.dynamic {
            "dynamic=true: only live media has an absolute time"
        } else if self.time_shift_depth.is_none() {
            "a time-shift-depth: without one, the MPD would promise every segment since 1970"
        } else if self.segment_duration < MIN_LOCKED_SEGMENT {
            "a segment-duration of at least 0.5 s, or the numbers would outgrow 32 bits"
        } else if self.addressing == Addressing::Timeline {
            "addressing=number or auto: a twin could not list the segments from before its start"
        } else if self.ad_markers == AdMarkers::Periods {
            "ad-markers=emsg or manifest: a twin could not know the Periods from before its start"
        } else if self.epoch_delay > Some(MAX_EPOCH_DELAY) {
            "an epoch-delay of at most 600 s"
        } else {
            return None;
        })
    }

    /// Whether all that is written follows from the settings and the media's absolute time.
    pub fn is_locked(&self) -> bool {
        self.epoch_lock != EpochLock::Off
    }

    /// A keyframe may be half a segment late. The delay is a whole number of ticks at the usual
    /// rates, and of seconds for a description.
    fn epoch_delay(&self) -> Nanos {
        let delay = self.epoch_delay.unwrap_or(match self.live_chunk() {
            Some(_) => Nanos::from_millis(500),
            None => self.segment_duration / 2 + Nanos::SECOND,
        });
        delay.ceil_to(match self.descriptions {
            Descriptions::None => Nanos::from_millis(20),
            _ => Nanos::SECOND,
        })
    }

    /// How long segments are kept, if they are ever deleted.
    pub fn window(&self) -> Option<Nanos> {
        self.time_shift_depth.filter(|_| self.dynamic)
    }

    /// The chunk duration, if chunks are sent as they are made.
    pub fn live_chunk(&self) -> Option<Nanos> {
        self.chunk_duration
            .filter(|_| self.dynamic && self.chunk_access != ChunkAccess::Complete)
    }

    /// The same, if the chunks are also the parts of Low-Latency HLS.
    pub fn hls_chunk(&self) -> Option<Nanos> {
        self.live_chunk().filter(|_| self.hls && self.has_origin)
    }

    /// Why `chunk-duration` does less than the user may expect.
    pub fn latency_warning(&self) -> Option<&'static str> {
        match self.chunk_duration.filter(|_| self.dynamic) {
            Some(_) if self.live_chunk().is_none() && self.hls => Some(
                "chunks cannot leave before their segment is complete, so chunk-duration lowers \
                 the latency of HLS only with listen, and that of DASH also with an http(s) location",
            ),
            Some(_) if self.live_chunk().is_none() => Some(
                "chunks cannot leave before their segment is complete, so chunk-duration lowers \
                 the latency only with listen or an http(s) location",
            ),
            Some(_) if self.hls && !self.has_origin => Some(
                "Low-Latency HLS needs the built-in origin, so without listen the playlists have \
                 only whole segments",
            ),
            _ => None,
        }
    }

    /// How far a segment may start from its grid point. DASH allows half a segment, but every
    /// segment is advertised later by this much, so that one cut late is still on time.
    pub fn stray_limit(&self) -> Nanos {
        (self.segment_duration / 4).min(Nanos::from_millis(500))
    }

    /// From the arrival of media, or under epoch lock from its absolute time, to the time at which
    /// the MPD says that it is available.
    pub fn margin(&self) -> Nanos {
        match (self.live_chunk(), self.chunk_access) {
            _ if self.is_locked() => self.epoch_delay(),
            (Some(chunk), ChunkAccess::Held) => (chunk / 4).min(Nanos::from_millis(50)),
            (Some(_), _) => Nanos::from_millis(200),
            (None, _) => self.stray_limit() + Nanos::from_millis(250),
        }
    }

    /// For how long a jump in the timestamps must last before it is believed. Live, that is as
    /// long as a segment or a chunk can wait.
    pub fn persistence(&self) -> Nanos {
        match (self.dynamic, self.live_chunk()) {
            (false, _) => Nanos::from_secs(5),
            (true, Some(_)) => Nanos::from_millis(250),
            (true, None) => Nanos::from_millis(500),
        }
    }

    pub fn minimum_update_period(&self) -> Nanos {
        self.update_period
            .unwrap_or(self.segment_duration.max(Nanos::SECOND))
    }

    /// `in_use` is the actual segment duration, which may be longer than the configured one.
    pub fn suggested_delay(&self, in_use: Nanos) -> Nanos {
        self.presentation_delay.unwrap_or(match self.live_chunk() {
            Some(chunk) => (chunk * 3).max(Nanos::SECOND),
            None => self.segment_duration.max(in_use) * 2 + Nanos::SECOND,
        })
    }

    /// How long a player may take to ask for a changed MPD: until it polls, or until it plays the
    /// segment that tells of the change.
    pub fn time_to_learn(&self) -> Nanos {
        let segment = self.segment_duration;
        (self.minimum_update_period()).min(self.suggested_delay(segment) + segment)
    }

    /// Whether players depend on `urn:mpeg:dash:event:2012`, since they would poll too late.
    pub fn polls_rarely(&self) -> bool {
        self.time_to_learn() < self.minimum_update_period()
    }

    /// By default, long enough for a polling player to learn of the end and fetch what it still lacks.
    pub fn origin_linger(&self) -> Nanos {
        let segment = self.segment_duration;
        (self.linger).unwrap_or(self.suggested_delay(segment) + self.time_to_learn() + segment)
    }

    /// How long before the described time the MPD is republished: the clients' window, and a
    /// segment for the new MPD to reach the caches.
    pub fn described_lead(&self) -> Nanos {
        self.window().unwrap_or_default() + self.minimum_update_period() + self.segment_duration
    }

    /// The MPD's name without its extension.
    pub fn stem(&self) -> &str {
        match self.mpd_name.rsplit_once('.') {
            Some((stem, _)) if !stem.is_empty() => stem,
            _ => &self.mpd_name,
        }
    }

    /// That of the multivariant playlist.
    pub fn playlist_name(&self) -> String {
        format!("{}.m3u8", self.stem())
    }

    pub fn resumes(&self) -> bool {
        self.dynamic && self.resume
    }

    pub fn state_name(&self) -> String {
        format!("{}.state", self.mpd_name)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TrackConfig {
    /// The Representation's id, and the name of its folder.
    pub id: String,
    pub adaptation_set: Option<String>,
    pub language: Option<String>,
    pub role: Option<String>,
    /// Bits per second, as the user states it.
    pub bitrate: Option<u64>,
    pub delivery: Delivery,
    pub multiplex: Option<String>,
    /// The caption channels with their languages, as the user states them.
    pub captions: Option<String>,
    /// It takes the place of the element's keys.
    pub key: Option<ContentKey>,
}

impl TrackConfig {
    /// The channels and languages of the `captions` property, if it is set.
    pub(super) fn stated_captions(&self) -> Result<Option<BTreeMap<Channel, &str>>, Error> {
        let Some(text) = &self.captions else {
            return Ok(None);
        };
        let items = text.split([';', ',']).map(str::trim);
        let items = items.filter(|item| !item.is_empty() && !item.eq_ignore_ascii_case("none"));
        let channels = items.map(|item| {
            let (name, language) = item
                .split_once('=')
                .unwrap_or((item, self.caption_language()));
            match (name.trim().parse(), language.trim()) {
                (Ok(channel), language) if is_language(language) => Ok((channel, language)),
                _ => Err(Error::Config(format!(
                    "captions of {}: {item:?} is refused; give CC1 to CC4 or SERVICE1 to SERVICE63 \
                     with a language, as in \"CC1=eng;CC3=spa\", or \"none\"",
                    self.id
                ))),
            }
        });
        channels.collect::<Result<_, _>>().map(Some)
    }

    /// The language of captions that state none.
    pub(super) fn caption_language(&self) -> &str {
        self.language.as_deref().unwrap_or("und")
    }

    pub fn validate(&self) -> Result<(), Error> {
        let names = [
            ("representation-id", Some(&self.id)),
            ("multiplex", self.multiplex.as_ref()),
        ];
        for (property, name) in names {
            if let Some(name) = name.filter(|name| !is_safe_name(name)) {
                return Err(Error::Config(format!(
                    "{property} {name:?} is refused: it names a folder and is part of URLs, so it \
                     must be 1 to {MAX_NAME} ASCII letters, digits, '-', '_' or single dots, and \
                     may not start with a dot"
                )));
            }
        }
        self.stated_captions()?;
        match self.language.as_ref().filter(|tag| !is_language(tag)) {
            Some(tag) => Err(Error::Config(format!(
                "language {tag:?} of {} is not a language tag such as \"en\" or \"pt-BR\"",
                self.id
            ))),
            None => Ok(()),
        }
    }
}

pub(super) fn is_safe_name(name: &str) -> bool {
    (1..=MAX_NAME).contains(&name.len())
        && !name.starts_with('.')
        && !name.contains("..")
        && name
            .bytes()
            .all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b))
}

/// Whether `tag` has the form of `xs:language`.
pub fn is_language(tag: &str) -> bool {
    tag.split('-').enumerate().all(|(index, part)| {
        (1..=8).contains(&part.len())
            && part
                .bytes()
                .all(|b| b.is_ascii_alphabetic() || (index > 0 && b.is_ascii_digit()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_that_could_leave_the_folder_or_break_a_template_are_refused() {
        let track = |id: &str| TrackConfig {
            id: id.to_owned(),
            ..TrackConfig::default()
        };
        for id in ["", "..", "../x", "a/b", "a b", "a&b", "$Number$", "ü", ".x"] {
            let error = track(id).validate().unwrap_err().to_string();
            assert!(error.contains(&format!("{id:?}")), "{error}");
        }
        track("720p_v2.1-hd").validate().unwrap();
    }

    #[test]
    fn only_well_formed_language_tags_pass() {
        assert!(["en", "pt-BR", "es-419"].into_iter().all(is_language));
        assert!(
            !["", "e n", "en_US", "en-", "1a"]
                .into_iter()
                .any(is_language)
        );
    }

    #[test]
    fn a_described_time_that_leaves_no_room_is_refused_with_the_least_that_would() {
        let ahead = |secs| Config {
            described_ahead: Some(Nanos::from_secs(secs)),
            ..Config::default()
        };
        let error = ahead(65).validate().unwrap_err().to_string();
        assert!(error.contains("at least 66.000 s"), "{error}");
        ahead(66).validate().unwrap();
    }
}
