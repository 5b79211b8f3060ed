//! All that has been published and has not yet expired. Every manifest is made from it, and stored
//! as JSON it is the state from which a sink resumes.
//!
//! Stored states must open in every later release: add fields only with `#[serde(default)]`.

use std::collections::VecDeque;

use encoding_rs::{Encoding, UTF_8};
use serde::{Deserialize, Serialize};

use super::hls::HlsState;
use super::markers::Markers;
use super::period::{Period, Template};
use super::representation::Representation;
use super::segments::Segment;
use super::version::MpdVersion;
use crate::package::config::{Config, is_safe_name};
use crate::package::output::File;
use crate::time::{Nanos, WallTime};

const MAX_SCHEMES: usize = 64;
/// No property can end in this, so no other name of a set does.
const BRANCH: char = '\0';
/// Version 1 lacks only fields that have a default. Its sinks would ignore those, and so resume wrongly.
const VERSION: u32 = 2;
/// Far above a real window, and low enough that a damaged state cannot exhaust memory.
const MAX_FILES: u64 = 1 << 26;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PresentationState {
    pub version: u32,
    /// Part of every media file's name, so that two presentations never share a URL.
    pub token: String,
    pub availability_start: WallTime,
    /// It is under epoch lock, so a twin may have segments that this sink lacks.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_locked: bool,
    /// The files of withheld segments, each with its end.
    #[serde(default, skip_serializing_if = "VecDeque::is_empty")]
    pub filler: VecDeque<(Nanos, String)>,
    /// The media time, in every track, at which the presentation starts.
    #[serde(default)]
    pub media_time_offset: Nanos,
    #[serde(flatten)]
    pub mpd: MpdVersion,
    /// The last segments are out, and only the static MPD is still to be written.
    #[serde(default)]
    pub ended: bool,
    pub next_period: u64,
    pub next_init: u64,
    /// What tells the AdaptationSets apart. A set's id is its index here.
    pub sets: Vec<String>,
    /// The schemes and values of in-band events, besides those that every stream has.
    pub schemes: Vec<(String, String)>,
    pub events: Vec<MpdEvent>,
    #[serde(default, skip_serializing_if = "Markers::is_empty")]
    pub markers: Markers,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hls: Option<HlsState>,
    /// The `moov` descriptions that are published.
    pub descriptions: Vec<String>,
    pub periods: VecDeque<Period>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MpdEvent {
    pub scheme: String,
    pub value: String,
    pub id: u32,
    pub time: Nanos,
    pub duration: Option<Nanos>,
    pub data: Vec<u8>,
}

impl PresentationState {
    pub fn new(config: &Config, now: WallTime) -> Self {
        let state = Self {
            version: VERSION,
            token: token_for(&config.mpd_name, now),
            availability_start: now,
            ..Self::default()
        };
        match config.is_locked() {
            false => state,
            true => Self {
                token: format!(
                    "epoch{}{}",
                    base_36(config.segment_duration.to_unsigned() / 1000, 6),
                    checksum(config.mpd_name.as_bytes())
                ),
                availability_start: WallTime::UNIX_EPOCH,
                media_time_offset: -config.margin(),
                is_locked: true,
                ..state
            },
        }
    }

    /// Whether a sink with these settings can go on with it.
    pub fn suits(&self, config: &Config) -> bool {
        let own = Self::new(config, WallTime::UNIX_EPOCH);
        let is_alike = (&self.token, self.media_time_offset, self.hls.is_some())
            == (&own.token, own.media_time_offset, config.hls);
        config.resumes()
            && !self.ended
            && self.is_locked == own.is_locked
            && (is_alike || !own.is_locked)
    }

    /// The wall time at which the first segments start.
    pub fn first_start(&self) -> WallTime {
        self.availability_start - self.media_time_offset * self.is_locked.into()
    }

    /// Where a new init segment goes. Twins cannot count them alike, so theirs are named by content.
    pub fn init_path(&self, id: &str, init: &[u8]) -> String {
        let mark = match self.is_locked {
            true => checksum(init),
            false => self.next_init.to_string(),
        };
        format!("{id}/init-{}-{mark}.mp4", self.token)
    }

    pub fn to_json(&self) -> Vec<u8> {
        // Only maps with keys that are not strings can fail, and there are none.
        serde_json::to_vec(self).unwrap_or_default()
    }

    pub fn from_json(json: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        // An editor may have saved it with a byte order mark, or as UTF-16.
        let (encoding, mark) = Encoding::for_bom(json).unwrap_or((UTF_8, 0));
        let json = encoding
            .decode_without_bom_handling_and_without_replacement(&json[mark..])
            .ok_or_else(|| format!("it is not valid {}", encoding.name()))?;
        let Versioned { version } = serde_json::from_str(&json).map_err(|e| e.to_string())?;
        if !(1..=VERSION).contains(&version) {
            return Err(format!("its format, version {version}, is unknown"));
        }
        let state: Self = serde_json::from_str(&json).map_err(|e| e.to_string())?;
        state.check()?;
        Ok(Self {
            version: VERSION,
            ..state
        })
    }

    /// The sink deletes and serves the files that a state names, so the names are checked.
    fn check(&self) -> Result<(), String> {
        let all = self.periods.iter().flat_map(|p| &p.representations);
        let mut names = all.flat_map(|r| r.init.split('/').chain([r.id.as_str()]));
        if let Some(name) = names.find(|name| !is_safe_name(name)) {
            return Err(format!("it names the file {name:?}"));
        }
        let outside = |path: &&String| path.split('/').any(|part| matches!(part, "" | ".."));
        let filler = self.filler.iter().map(|it| &it.1);
        if let Some(path) = self.descriptions.iter().chain(filler).find(outside) {
            return Err(format!("it names the file {path:?}"));
        }
        let mut files = 0u64;
        for period in &self.periods {
            let numbers = [period.start_number, period.first_kept, period.next_number];
            if !numbers.is_sorted()
                || period.next_number > u64::MAX / 4
                || period.segment_duration.value < 1
            {
                return Err(format!("Period {} makes no sense", period.id));
            }
            let kept = period.next_number - period.first_kept;
            files = files.saturating_add(kept.saturating_mul(period.representations.len() as u64));
        }
        let part_target = self.hls.as_ref().and_then(|it| it.part_target);
        if part_target.is_some_and(|it| it < Nanos::MILLISECOND) {
            return Err("its part target makes no sense".to_owned());
        }
        let counters = self.next_period.max(self.next_init);
        match is_safe_name(&self.token) && files <= MAX_FILES && counters <= u64::MAX / 4 {
            true if self.periods.is_empty() => Err("it has no Period".to_owned()),
            true => Ok(()),
            false => Err("its token or its counts make no sense".to_owned()),
        }
    }

    /// How far the presentation has come.
    pub fn reached(&self) -> Nanos {
        self.periods.back().map_or(Nanos::ZERO, |last| last.reached)
    }

    /// Every media file that is stored.
    pub fn files(&self) -> impl Iterator<Item = File> {
        self.periods.iter().flat_map(move |period| {
            period.representations.iter().flat_map(move |rep| {
                let numbers = period.first_kept..period.next_number;
                numbers
                    .flat_map(move |number| rep.files(&self.token, number))
                    .chain([rep.init_file()])
            })
        })
    }

    /// Whether the presentation's first segments have been deleted.
    pub fn has_expired(&self) -> bool {
        let first = self.periods.front();
        first.is_some_and(|p| p.start > Nanos::ZERO || p.first_kept > p.start_number)
    }

    /// The same, with the first Period starting at its oldest segment.
    pub fn without_expired(&self) -> Self {
        let mut state = self.clone();
        if let Some(period) = state
            .periods
            .front_mut()
            .filter(|p| p.first_kept > p.start_number)
        {
            let listed = period.representations.first().and_then(|rep| {
                let first = rep
                    .segments
                    .timeline()
                    .front()
                    .filter(|_| period.timeline)?;
                Some(rep.timescale.nanos(first.time))
            });
            let oldest = listed.unwrap_or(period.grid_time(period.first_kept));
            period.start = oldest.floor_to(Nanos::MICROSECOND).max(period.start);
            period.start_number = period.first_kept;
        }
        state
    }

    /// Opens a Period whose first segment has the number `start_number`.
    pub fn open_period(
        &mut self,
        start: Nanos,
        start_number: u64,
        template: Template,
        representations: Vec<Representation>,
    ) {
        let mut period = Period {
            id: match self.is_locked {
                true => start_number - 1,
                false => self.next_period,
            },
            start,
            reached: start,
            closed: false,
            segment_duration: template.duration,
            timeline: template.timeline,
            start_number,
            first_kept: start_number,
            next_number: start_number,
            interrupted: false,
            aligned: true,
            hls: None,
            representations,
        };
        if self.hls.is_some() {
            let earlier = self.periods.iter().rfind(|it| !it.is_empty());
            // A twin that starts later could not count discontinuities, and the times run on.
            let place = (earlier.filter(|_| !self.is_locked)).and_then(|it| period.hls_after(it));
            period.hls = Some(place.unwrap_or_default());
        }
        self.periods.push_back(period);
        self.next_period += 1;
        self.next_init += 1;
    }

    /// Becomes what a sink has left unfinished, with the schemes that have been declared since.
    pub fn resume(&mut self, earlier: Self) {
        let schemes = std::mem::replace(self, earlier).schemes;
        self.schemes.retain(|scheme| !schemes.contains(scheme));
        self.schemes.extend(schemes);
        self.mpd.describe_until(None);
    }

    /// The next Period is in the playlists. Only the first call counts.
    pub fn begin_hls(&mut self) -> &mut HlsState {
        let date_zero = self.availability_start + self.media_time_offset * self.is_locked.into();
        self.hls.get_or_insert_with(|| HlsState::new(date_zero))
    }

    /// That of the playlists, once the first has been written.
    pub fn target_duration(&self) -> Option<Nanos> {
        self.hls.as_ref()?.target()
    }

    /// That of the playlists, if they have parts.
    pub fn part_target(&self, config: &Config) -> Option<Nanos> {
        config.hls_chunk().and(self.hls.as_ref()?.part_target)
    }

    pub fn end_hls(&mut self) {
        self.hls = None;
        self.periods.iter_mut().for_each(|it| it.hls = None);
    }

    pub fn close_periods(&mut self) {
        self.periods.iter_mut().for_each(|it| it.closed = true);
    }

    /// The same, as if its last Period went on.
    pub fn left_open(&self) -> Self {
        let mut state = self.clone();
        state
            .periods
            .back_mut()
            .into_iter()
            .for_each(|it| it.closed = false);
        state
    }

    /// Adds a segment to the list of the Representation at `index` in its Period.
    pub fn add_segment(&mut self, index: usize, segment: Segment, dynamic: bool) {
        let period = self
            .periods
            .iter_mut()
            .rfind(|it| it.start_number <= segment.number);
        if let Some(period) = period
            && let Some(rep) = period.representations.get_mut(index)
        {
            rep.segments.push(segment, period.timeline, dynamic);
        }
    }

    /// Returns the paths of the descriptions that were published before.
    pub fn replace_descriptions(&mut self, paths: Vec<String>) -> Vec<String> {
        std::mem::replace(&mut self.descriptions, paths)
    }

    /// The id of the AdaptationSet that `key` stands for. Where its tracks have several content
    /// keys, each after the first has a `branch` of its own.
    pub fn set_id(&mut self, mut key: String, branch: usize) -> usize {
        key.extend(std::iter::repeat_n(BRANCH, branch));
        let known = self.sets.iter().position(|set| *set == key);
        known.unwrap_or_else(|| {
            self.sets.push(key);
            self.sets.len() - 1
        })
    }

    /// Whether only their content keys keep two AdaptationSets apart.
    pub fn are_branches(&self, one: usize, other: usize) -> bool {
        let trunk = |id: usize| self.sets.get(id).map(|it| it.trim_end_matches(BRANCH));
        one != other && trunk(one) == trunk(other)
    }

    /// Declares an in-band scheme and value, since clients ignore all others. True if it is new.
    pub fn declare(&mut self, scheme: &str, value: &str) -> bool {
        let is_new = self
            .schemes
            .iter()
            .all(|it| it.0 != scheme || it.1 != value);
        if is_new {
            // Values may be a counter, so the oldest declaration makes room.
            self.schemes
                .drain(..usize::from(self.schemes.len() >= MAX_SCHEMES));
            self.schemes.push((scheme.to_owned(), value.to_owned()));
        }
        is_new
    }

    /// Lists an event in the MPD, in place of any with its scheme, value and id.
    pub fn list_event(&mut self, event: MpdEvent) {
        let key = (event.id, &event.scheme, &event.value);
        self.events
            .retain(|it| (it.id, &it.scheme, &it.value) != key);
        let index = self.events.partition_point(|it| it.time <= event.time);
        self.events.insert(index, event);
    }

    /// Lets the open Period go on with the segment that `time` falls in, if all before that has
    /// expired. Returns the paths of the files that it no longer has.
    pub fn skip_to(&mut self, time: Nanos) -> Vec<String> {
        let is_behind = |it: &Period| !it.timeline && it.next_interval().1 < time;
        if !self.periods.back().is_some_and(is_behind) {
            return Vec::new();
        }
        let mut paths = self.expire(time);
        if let Some(period) = self.periods.back_mut() {
            let number = period.start_number + period.grid_count(time) - 1;
            while period.first_kept < period.next_number {
                let all = period.representations.iter();
                let files = all.flat_map(|it| it.files(&self.token, period.first_kept));
                paths.extend(files.map(|it| it.path));
                period.forget_oldest();
            }
            (period.first_kept, period.next_number) = (number, number);
            period.reached = period.grid_time(number);
        }
        paths
    }

    /// Forgets what ended before `horizon`, and returns the paths of its files.
    pub fn expire(&mut self, horizon: Nanos) -> Vec<String> {
        let mut paths = Vec::new();
        while let Some(mut period) = self.periods.pop_front() {
            // The newest segment stays, so that there is always something to describe.
            let empty = |period: &Period| period.first_kept == period.next_number;
            let keep = u64::from(self.periods.iter().all(empty));
            let mut doomed = period.first_kept..period.first_kept;
            while period.first_kept + keep < period.next_number && period.oldest_end() < horizon {
                period.forget_oldest();
                doomed.end += 1;
            }
            let gone = keep == 0 && empty(&period);
            doomed.end += u64::from(gone && period.interrupted);
            for rep in &period.representations {
                let files = doomed.clone().flat_map(|n| rep.files(&self.token, n));
                paths.extend(files.map(|it| it.path));
                let mut later = self.periods.iter().flat_map(|p| &p.representations);
                if gone && !later.any(|other| other.init == rep.init) {
                    paths.push(rep.init.clone());
                }
            }
            if !gone {
                self.periods.push_front(period);
                break;
            }
        }
        let lasts = |event: &MpdEvent| event.time + event.duration.unwrap_or_default() >= horizon;
        self.events.retain(lasts);
        self.markers.expire(horizon);
        while let Some((_, path)) = self.filler.pop_front_if(|it| it.0 < horizon) {
            paths.push(path);
        }
        paths
    }
}

/// A name for a presentation that starts `now`, which sorts after those of earlier ones. Its end
/// tells apart the presentations that start together in one folder.
pub fn token_for(mpd_name: &str, now: WallTime) -> String {
    base_36(now.unix().millis().unsigned_abs(), 8) + &checksum(mpd_name.as_bytes())
}

fn checksum(bytes: &[u8]) -> String {
    base_36(crate::gzip::checksum(&[bytes]).into(), 7)
}

fn base_36(mut rest: u64, least_digits: usize) -> String {
    let mut digits = Vec::new();
    while digits.len() < least_digits || rest > 0 {
        digits.extend(char::from_digit((rest % 36) as u32, 36));
        rest /= 36;
    }
    digits.iter().rev().collect()
}
