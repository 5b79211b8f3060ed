//! All that has been published and has not yet expired. The MPD is made from it, and stored as
//! JSON it is the state from which a sink resumes.
//!
//! Stored states must open in every later release: add fields only with `#[serde(default)]`.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::config::is_safe_name;
use super::{Content, Delivery, File, FileKind};
use crate::time::{Nanos, Ticks, Timescale, WallTime};

const VERSION: u32 = 1;
/// Far above a real window, and low enough that a damaged state cannot exhaust memory.
const MAX_FILES: u64 = 1 << 26;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub version: u32,
    /// Part of every media file's name, so that two presentations never share a URL.
    pub token: String,
    pub availability_start: WallTime,
    pub publish_time: WallTime,
    /// The `publishTime` of the last change that event 0 announces.
    pub news_time: WallTime,
    /// The MPD's `Last-Modified`.
    pub modified: Option<WallTime>,
    pub described: Option<Nanos>,
    pub next_period: u64,
    pub next_init: u64,
    /// What tells the AdaptationSets apart. A set's id is its index here.
    pub sets: Vec<String>,
    /// The schemes and values of in-band events, besides those that every stream has.
    pub schemes: Vec<(String, String)>,
    pub events: Vec<MpdEvent>,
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Period {
    pub id: u64,
    pub start: Nanos,
    /// How far its segments reach.
    pub reached: Nanos,
    pub closed: bool,
    pub step: Ticks,
    pub timeline: bool,
    pub start_number: u64,
    /// The oldest segment that has not been deleted.
    pub first_kept: u64,
    pub next_number: u64,
    /// It was cut off unannounced. Clients have asked for later numbers, and files numbered
    /// `next_number` may exist.
    pub interrupted: bool,
    /// Whether all video tracks were cut at the same times.
    pub aligned: bool,
    pub representations: Vec<Representation>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Representation {
    pub id: String,
    pub set: usize,
    pub content: Content,
    /// For a multiplex, the Representations whose tracks it holds.
    pub components: Vec<String>,
    pub delivery: Delivery,
    pub language: Option<String>,
    pub role: Option<String>,
    pub codecs: String,
    pub picture: Option<Picture>,
    pub sound: Option<Sound>,
    /// The highest type of stream access point that a segment has started with.
    #[serde(default = "closed_gop")]
    pub start_with_sap: u8,
    /// The scheme and value of each descriptor that declares captions.
    #[serde(default)]
    pub captions: Vec<(String, String)>,
    pub timescale: Timescale,
    pub init: String,
    pub bandwidth: u64,
    /// The highest bitrate of a segment so far, unless the user has stated the bandwidth.
    pub peak: Option<u64>,
    /// How long before its end a segment can be requested.
    pub early: Option<Nanos>,
    /// The last segment, if the track ended before its Period.
    pub last_number: Option<u64>,
    /// The segments from `first_kept` on. Empty where the MPD will never need them.
    pub spans: VecDeque<Span>,
}

fn closed_gop() -> u8 {
    1
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Picture {
    pub width: u32,
    pub height: u32,
    pub frame_rate: Option<(u32, u32)>,
    pub pixel_aspect: (u32, u32),
    pub colour: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sound {
    pub rate: u32,
    pub channels: Option<(String, String)>,
}

/// `count` segments in a row, each `duration` ticks long.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub time: i64,
    pub duration: i64,
    pub count: i64,
}

impl Span {
    pub fn end(&self) -> i64 {
        let length = self.duration.saturating_mul(self.count);
        self.time.saturating_add(length)
    }
}

impl Record {
    pub fn new(token: String, availability_start: WallTime) -> Self {
        Self {
            version: VERSION,
            token,
            availability_start,
            publish_time: WallTime::UNIX_EPOCH,
            news_time: WallTime::UNIX_EPOCH,
            modified: None,
            described: None,
            next_period: 0,
            next_init: 0,
            sets: Vec::new(),
            schemes: Vec::new(),
            events: Vec::new(),
            descriptions: Vec::new(),
            periods: VecDeque::new(),
        }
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
        let json = json.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(json);
        let Versioned { version } = serde_json::from_slice(json).map_err(|e| e.to_string())?;
        if version != VERSION {
            return Err(format!("its format, version {version}, is unknown"));
        }
        let record: Self = serde_json::from_slice(json).map_err(|e| e.to_string())?;
        record.check()?;
        Ok(record)
    }

    /// The sink deletes and serves the files that a state names, so the names are checked.
    fn check(&self) -> Result<(), String> {
        let all = self.periods.iter().flat_map(|p| &p.representations);
        let mut names = all.flat_map(|r| r.init.split('/').chain([r.id.as_str()]));
        if let Some(name) = names.find(|name| !is_safe_name(name)) {
            return Err(format!("it names the file {name:?}"));
        }
        let outside = |path: &&String| path.split('/').any(|part| matches!(part, "" | ".."));
        if let Some(path) = self.descriptions.iter().find(outside) {
            return Err(format!("it names the file {path:?}"));
        }
        let mut files = 0u64;
        for period in &self.periods {
            let numbers = [period.start_number, period.first_kept, period.next_number];
            if !numbers.is_sorted() || period.next_number > u64::MAX / 4 || period.step.value < 1 {
                return Err(format!("Period {} makes no sense", period.id));
            }
            let kept = period.next_number - period.first_kept;
            files = files.saturating_add(kept.saturating_mul(period.representations.len() as u64));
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

    /// The path of a segment, with `number` in the place of its number.
    pub fn segment_path(&self, id: &str, number: impl std::fmt::Display) -> String {
        format!("{id}/{}-{number}.m4s", self.token)
    }

    pub fn segment(&self, representation: &Representation, number: u64) -> File {
        File {
            path: self.segment_path(&representation.id, number),
            kind: FileKind::Segment(representation.content),
        }
    }

    /// Every media file that is stored.
    pub fn files(&self) -> impl Iterator<Item = File> {
        self.periods.iter().flat_map(move |period| {
            period.representations.iter().flat_map(move |rep| {
                let numbers = period.first_kept..period.next_number;
                numbers
                    .map(move |number| self.segment(rep, number))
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
        let mut record = self.clone();
        if let Some(period) = record
            .periods
            .front_mut()
            .filter(|p| p.first_kept > p.start_number)
        {
            let listed = period.representations.first().and_then(|rep| {
                let span = rep.spans.front().filter(|_| period.timeline)?;
                Some(rep.timescale.nanos(span.time))
            });
            let oldest = listed.unwrap_or(period.grid_time(period.first_kept));
            period.start = oldest.floor_to(Nanos::MICROSECOND).max(period.start);
            period.start_number = period.first_kept;
        }
        record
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
                paths.extend(doomed.clone().map(|n| self.segment_path(&rep.id, n)));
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
        paths
    }
}

impl Period {
    pub fn is_empty(&self) -> bool {
        self.next_number == self.start_number
    }

    /// Where the grid puts the start of a segment.
    pub fn grid_time(&self, number: u64) -> Nanos {
        let index = number.saturating_sub(self.start_number);
        let index = i64::try_from(index).unwrap_or(i64::MAX);
        self.start + self.step.times(index).nanos()
    }

    /// How many segments a client expects between the Period's start and `time`.
    pub fn grid_count(&self, time: Nanos) -> u64 {
        let ticks = u64::try_from(self.step.scale.ceil(time - self.start)).unwrap_or(0);
        ticks.div_ceil(self.step.value.unsigned_abs().max(1))
    }

    fn oldest_end(&self) -> Nanos {
        if !self.timeline {
            // The last segment may be longer than the grid says.
            let last = self.first_kept + 1 == self.next_number;
            let end = self.grid_time(self.first_kept + 1);
            return if last { end.max(self.reached) } else { end };
        }
        let end = |rep: &Representation| {
            let span = rep.spans.front()?;
            Some(rep.timescale.nanos(span.time.saturating_add(span.duration)))
        };
        let ends = self.representations.iter().filter_map(end);
        ends.max().unwrap_or(self.reached)
    }

    fn forget_oldest(&mut self) {
        self.first_kept += 1;
        for rep in &mut self.representations {
            if let Some(span) = rep.spans.front_mut() {
                span.time = span.time.saturating_add(span.duration);
                span.count = span.count.saturating_sub(1);
            }
            rep.spans.pop_front_if(|span| span.count < 1);
        }
    }
}

impl Representation {
    pub fn init_file(&self) -> File {
        File {
            path: self.init.clone(),
            kind: FileKind::Init(self.content),
        }
    }

    /// Adds a segment to the timeline, which never overlaps itself.
    pub fn push_span(&mut self, time: i64, end: i64) {
        let time = time.max(self.spans.back().map_or(0, Span::end));
        let duration = end.saturating_sub(time).max(1);
        match self.spans.back_mut() {
            Some(last) if last.end() == time && last.duration == duration => last.count += 1,
            _ => self.spans.push_back(Span {
                time,
                duration,
                count: 1,
            }),
        }
    }
}
