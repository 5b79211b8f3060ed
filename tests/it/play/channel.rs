//! A made-up origin whose every frame carries its own number, so a test can see exactly what came.
//!
//! Each track has ten frames a second. Representations named `v…` are video, `a…` audio, `t…`
//! subtitles, and `m…` a multiplex of video and audio. A number in the name is its kbit/s.

use std::ops::Range;

use bytes::Bytes;
use gstlivedash::media::{Codec, Format, MediaKind, Sample, TextMarkup, VideoFormat};
use gstlivedash::mp4::text::{cues_from_buffer, samples_for};
use gstlivedash::mp4::*;
use gstlivedash::play::{Config, Request};
use gstlivedash::time::{Nanos, Timescale, WallTime};

use super::rig::{Answer, PadLog, Viewer, ms, secs};

/// The server's wall time at virtual time zero, which is when the presentation starts.
pub const START: WallTime = WallTime::from_unix(Nanos::from_secs(1_800_000_000));
pub const FRAME: Nanos = Nanos::from_millis(100);
pub const FRAMES_PER_SEGMENT: u64 = 20;
pub const TEMPLATE: &str = r#"<SegmentTemplate duration="2" initialization="$RepresentationID$/init" media="$RepresentationID$/$Number$"/>"#;

pub fn config() -> Config {
    Config::new("http://origin.test/live.mpd".parse().unwrap())
}

/// A viewer with a right clock who joins at `now`.
pub fn viewer_at(now: Nanos) -> Viewer {
    Viewer::new(config(), now, START + now)
}

pub fn kbit(id: &str) -> u64 {
    id.trim_matches(char::is_alphabetic).parse().unwrap_or(1)
}

/// An AdaptationSet with these Representations. `inside` comes before them.
pub fn set(attributes: &str, inside: &str, ids: &[&str]) -> String {
    let representation = |id: &&str| {
        let codecs = match id.as_bytes()[0] {
            b'v' => "avc1.64001f",
            b'a' => "mp4a.40.2",
            b't' => "wvtt",
            _ => "avc1.64001f,mp4a.40.2",
        };
        format!(
            r#"<Representation id="{id}" codecs="{codecs}" bandwidth="{}"/>"#,
            kbit(id) * 1000
        )
    };
    format!(
        "<AdaptationSet {attributes}>{inside}{}</AdaptationSet>",
        ids.iter().map(representation).collect::<String>()
    )
}

/// One video and one audio.
pub fn sets(template: &str) -> String {
    set("", template, &["v"]) + &set("", template, &["a"])
}

pub fn period(content: &str) -> String {
    format!(r#"<Period id="p" start="PT0S">{content}</Period>"#)
}

pub fn mpd(attributes: &str, content: &str) -> String {
    format!(
        r#"<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" minBufferTime="PT2S" {attributes}>{content}</MPD>"#
    )
}

/// A dynamic MPD that was published at `published`.
pub fn live_mpd(published: Nanos, attributes: &str, content: &str) -> String {
    let time = START + published;
    mpd(
        &format!(
            r#"type="dynamic" availabilityStartTime="{START}" publishTime="{time}" {attributes}"#
        ),
        content,
    )
}

pub fn static_mpd(duration: Nanos, content: &str) -> String {
    mpd(
        &format!(r#"mediaPresentationDuration="{}""#, duration.to_xml()),
        content,
    )
}

pub const POLLED: &str = r#"minimumUpdatePeriod="PT2S" timeShiftBufferDepth="PT60S""#;

pub fn plain_live_mpd() -> String {
    live_mpd(Nanos::ZERO, POLLED, &period(&sets(TEMPLATE)))
}

pub fn tracks(id: &str) -> Vec<Track> {
    let config = Bytes::from_static(&[1, 0x64, 0, 0x1f, 0xff, 0xe0, 0]);
    let video = || {
        (
            Format::new_video(
                Codec::Avc1,
                config.clone(),
                VideoFormat::new(16 + kbit(id) as u32, 90),
            )
            .unwrap(),
            90_000,
        )
    };
    let audio = || {
        (
            Format::new_audio(Codec::Aac, Bytes::from_static(&[0x11, 0x90]), 0, 0).unwrap(),
            48_000,
        )
    };
    let formats = match id.as_bytes()[0] {
        b'v' => vec![video()],
        b'a' => vec![audio()],
        b't' => vec![(Format::web_vtt("WEBVTT", TextMarkup::Plain), 1000)],
        _ => vec![video(), audio()],
    };
    let track = |((format, scale), id)| Track {
        id,
        timescale: Timescale::or_one(scale),
        format,
        language: None,
        media_start: 0,
    };
    formats.into_iter().zip(1..).map(track).collect()
}

/// A fragment with these frames. Each segment's first is a keyframe.
pub fn fragment(id: &str, frames: Range<u64>) -> Bytes {
    moved_fragment(id, frames, Nanos::ZERO)
}

/// The same, with media times that are later `by` so much.
pub fn moved_fragment(id: &str, frames: Range<u64>, by: Nanos) -> Bytes {
    let time = |frame: u64| FRAME * frame as i64 + by;
    let samples = |track: &Track| -> Vec<Sample> {
        if track.format.kind() == MediaKind::Text {
            let (start, end) = (time(frames.start), time(frames.end));
            let cues = cues_from_buffer(
                &track.format,
                format!("cue {}", frames.start).as_bytes(),
                start,
                start,
                Some(start + secs(1)),
            );
            return samples_for(&track.format, &cues.unwrap(), start, end, track.timescale);
        }
        let sample = |frame: u64| {
            let mut data = frame.to_be_bytes().to_vec();
            data.extend(id.bytes());
            data.resize(data.len().max(kbit(id) as usize * 100 / 8), 0);
            Sample {
                decode_time: track.timescale.round(time(frame)),
                duration: track.timescale.get() / 10,
                composition_offset: 0,
                sync: track.format.kind() == MediaKind::Audio
                    || frame.is_multiple_of(FRAMES_PER_SEGMENT),
                data: data.into(),
                protection: None,
            }
        };
        frames.clone().map(sample).collect()
    };
    let tracks: Vec<_> = tracks(id)
        .into_iter()
        .map(|track| (samples(&track), track))
        .collect();
    let runs = tracks.iter().map(|(samples, track)| TrackRun {
        track_id: track.id,
        decode_time: track.timescale.round(time(frames.start)) as u64,
        samples,
        ..TrackRun::default()
    });
    let mut pieces = Vec::new();
    write_fragment(frames.start as u32, &runs.collect::<Vec<_>>(), &mut pieces);
    pieces.concat().into()
}

pub fn server_event(id: u8, prev: Option<Nanos>, next: Option<Nanos>) -> Bytes {
    let [prev, next] = [prev, next].map(|time| time.map(|it| (START + it).into()));
    ServerEvent {
        id,
        next,
        prev,
        add_info: None,
    }
    .to_bytes()
    .unwrap()
}

/// Event 0, saying that the MPD last changed at this time.
pub fn steering(changed: Nanos) -> Bytes {
    server_event(0, Some(changed), None)
}

/// The Representation and the number of the segment that a request names.
pub fn segment_of(request: &Request) -> Option<(&str, u64)> {
    let mut parts = request.url.path_segments()?.rev();
    let number = parts.next()?.parse().ok()?;
    Some((parts.next()?, number))
}

type Boxes = Box<dyn Fn(&str, u64) -> Vec<Bytes>>;

pub struct Channel {
    /// The MPD at a given time.
    pub mpd: Box<dyn Fn(Nanos) -> String>,
    /// What precedes the media in a Representation's segment of a given number.
    pub boxes: Boxes,
    /// How long after its end a segment appears. `Nanos::MIN` makes it on demand.
    pub late: Nanos,
    /// How many frames there are in all.
    pub frames: u64,
    /// Segments are sent as they grow, in chunks of so many frames.
    pub chunk: Option<u64>,
    /// How long a segment stays.
    pub depth: Nanos,
}

impl Channel {
    pub fn changing(mpd: impl Fn(Nanos) -> String + 'static) -> Self {
        Self {
            mpd: Box::new(mpd),
            boxes: Box::new(|_, _| Vec::new()),
            late: Nanos::ZERO,
            frames: u64::MAX,
            chunk: None,
            depth: Nanos::MAX,
        }
    }

    pub fn live(mpd: String) -> Self {
        Self::changing(move |_| mpd.clone())
    }

    pub fn on_demand(duration: Nanos, content: &str) -> Self {
        Self {
            late: Nanos::MIN,
            frames: (duration.millis() / 100) as u64,
            ..Self::live(static_mpd(duration, content))
        }
    }

    pub fn with_boxes(self, boxes: impl Fn(&str, u64) -> Vec<Bytes> + 'static) -> Self {
        Self {
            boxes: Box::new(boxes),
            ..self
        }
    }

    pub fn answer(&self, now: Nanos, request: &Request) -> Answer {
        let path = request.url.path();
        let answer = match (segment_of(request), path.strip_suffix("/init")) {
            (Some((id, number)), _) => self.segment(now, id, number),
            (_, Some(folder)) => {
                Answer::ok(write_init(&tracks(folder.rsplit('/').next().unwrap())))
            }
            _ if path.ends_with(".mpd") => Answer::ok((self.mpd)(now)),
            _ => Answer::status(404),
        };
        answer.dated(START + now)
    }

    pub fn origin(&self) -> impl FnMut(Nanos, &Request) -> Answer {
        |now, request| self.answer(now, request)
    }

    fn segment(&self, now: Nanos, id: &str, number: u64) -> Answer {
        let frames =
            (number - 1) * FRAMES_PER_SEGMENT..(number * FRAMES_PER_SEGMENT).min(self.frames);
        let made = |frame: u64| ms(100) * frame as i64;
        let appears = made(if self.chunk.is_some() {
            frames.start
        } else {
            frames.end
        });
        if frames.is_empty() || now < appears + self.late || now > made(frames.end) + self.depth {
            return Answer::status(404);
        }
        let boxes = Bytes::from((self.boxes)(id, number).concat());
        let Some(size) = self.chunk else {
            return Answer::ok([boxes, fragment(id, frames)].concat());
        };
        let chunks = frames.clone().step_by(size as usize).map(|first| {
            let (end, boxes) = (
                (first + size).min(frames.end),
                if first == frames.start {
                    &boxes[..]
                } else {
                    &[]
                },
            );
            (
                made(end),
                Bytes::from([boxes, &fragment(id, first..end)].concat()),
            )
        });
        Answer::chunked(chunks)
    }
}

pub fn number_of(data: &[u8]) -> u64 {
    u64::from_be_bytes(*data.first_chunk().unwrap())
}

impl PadLog {
    /// The numbers of the frames that came, as runs without a hole or a repeat.
    pub fn runs(&self) -> Vec<(u64, u64)> {
        let mut runs: Vec<(u64, u64)> = Vec::new();
        for number in self
            .frames
            .iter()
            .filter(|it| it.shown)
            .map(|it| number_of(&it.frame.data))
        {
            match runs.last_mut().filter(|run| run.1 == number) {
                Some(run) => run.1 += 1,
                None => runs.push((number, number + 1)),
            }
        }
        runs
    }

    /// The one run of frames that came.
    #[track_caller]
    pub fn unbroken(&self) -> Range<u64> {
        let runs = self.runs();
        assert_eq!(runs.len(), 1, "{runs:?}");
        runs[0].0..runs[0].1
    }

    pub fn disconts(&self) -> Vec<u64> {
        let flagged = self.frames.iter().skip(1).filter(|it| it.discont);
        flagged.map(|it| number_of(&it.frame.data)).collect()
    }

    pub fn running_time_rises(&self) -> bool {
        let shown = self.frames.iter().filter(|it| it.shown);
        shown.map(|it| it.running_time).is_sorted_by(|a, b| a < b)
    }

    /// The running time of the frame with this number.
    pub fn running_time_of(&self, number: u64) -> Nanos {
        self.frames
            .iter()
            .rfind(|it| number_of(&it.frame.data) == number)
            .unwrap()
            .running_time
    }
}
