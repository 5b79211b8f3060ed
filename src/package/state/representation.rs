//! What is published of one Representation in one Period.

use serde::{Deserialize, Serialize};

use super::segments::SegmentList;
use crate::media::MediaKind;
use crate::package::config::Delivery;
use crate::package::keys::Signalling;
use crate::package::output::{File, FileKind};
use crate::time::{Nanos, Timescale};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Representation {
    pub id: String,
    pub set: usize,
    pub content: MediaKind,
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub protection: Option<Signalling>,
    pub timescale: Timescale,
    pub init: String,
    pub bandwidth: u64,
    /// The highest bitrate of a segment so far, unless the user has stated the bandwidth.
    pub peak: Option<u64>,
    /// How long before its end a segment can be requested.
    #[serde(rename = "early")]
    pub availability_time_offset: Option<Nanos>,
    /// The last segment, if the track ended before its Period.
    pub last_number: Option<u64>,
    #[serde(flatten)]
    pub segments: SegmentList,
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
    /// Only for HLS.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub channel_count: Option<u32>,
}

impl Representation {
    pub fn init_file(&self) -> File {
        let (path, kind) = (self.init.clone(), FileKind::Init(self.content));
        File { path, kind }
    }

    /// The path of a segment, with `number` in the place of its number.
    pub fn segment_path(&self, token: &str, number: impl std::fmt::Display) -> String {
        format!("{}/{token}-{number}.m4s", self.id)
    }

    pub fn segment_file(&self, token: &str, number: u64) -> File {
        let (path, kind) = (
            self.segment_path(token, number),
            FileKind::Segment(self.content),
        );
        File { path, kind }
    }

    /// Neither Apple's players nor hls.js read WebVTT from MP4, so HLS gets it as text too.
    pub fn has_text_files(&self) -> bool {
        self.segments.has_playlist() && self.codecs == "wvtt"
    }

    pub fn text_file(&self, token: &str, number: u64) -> Option<File> {
        self.has_text_files().then(|| File {
            path: format!("{}/{token}-{number}.vtt", self.id),
            kind: FileKind::WebVtt,
        })
    }

    /// All that is stored under this number.
    pub fn files(&self, token: &str, number: u64) -> impl Iterator<Item = File> + use<> {
        std::iter::once(self.segment_file(token, number)).chain(self.text_file(token, number))
    }

    /// Whether `new` says the same, apart from what its segments will show.
    pub fn is_like(&self, new: &Self) -> bool {
        let is_measured = self.peak.is_some() && new.peak.is_some();
        *self
            == Self {
                init: self.init.clone(),
                bandwidth: if is_measured {
                    self.bandwidth
                } else {
                    new.bandwidth
                },
                peak: if is_measured { self.peak } else { new.peak },
                start_with_sap: self.start_with_sap.max(new.start_with_sap),
                captions: self.captions.clone(),
                segments: self.segments.clone(),
                ..new.clone()
            }
    }

    /// The track has ended before its Period, and has no segment with this number.
    pub fn end_before(&mut self, number: u64) {
        self.last_number.get_or_insert(number - 1);
    }

    /// Takes a segment's bitrate, and the bandwidth that it calls for, unless the user has stated one.
    pub fn measure(&mut self, rate: u64, needed: Option<u64>) {
        self.peak = self.peak.map(|peak| peak.max(rate));
        self.bandwidth = self.peak.and(needed).unwrap_or(self.bandwidth);
    }

    /// Takes what the segments have shown of the video. True if it is news.
    pub fn describe(&mut self, start_with_sap: u8, captions: &[(String, String)]) -> bool {
        let is_news = (self.start_with_sap, &self.captions[..]) != (start_with_sap, captions);
        (self.start_with_sap, self.captions) = (start_with_sap, captions.to_vec());
        is_news
    }
}
