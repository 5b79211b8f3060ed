//! Synthetic tracks. Each frame's data ends with a number that no other frame of its track has.

use std::iter::once;

use bytes::Bytes;
use gstlivedash::media::{Codec, Format, TextMarkup, VideoFormat};
use gstlivedash::package::Frame;
use gstlivedash::time::{Nanos, Timescale};

#[derive(Clone, Debug)]
pub enum Step {
    Format(Format),
    Visible(Nanos, Nanos),
    Frame(Frame),
    Flush,
    End,
    Release,
}

/// Steps, each with the time after `T0` at which it reaches the sink.
pub struct Feed(Box<dyn Iterator<Item = (Nanos, Step)>>);

impl Iterator for Feed {
    type Item = (Nanos, Step);
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

impl Feed {
    pub fn of(steps: impl IntoIterator<Item = (Nanos, Step)> + 'static) -> Self {
        Self(Box::new(steps.into_iter()))
    }

    pub fn then(self, next: Self) -> Self {
        Self::of(self.chain(next))
    }

    /// Adds a step that comes straight after the last.
    pub fn and(self, step: Step) -> Self {
        self.then(Self::of(once((Nanos::ZERO, step))))
    }

    pub fn ended(self) -> Self {
        self.and(Step::End)
    }

    /// Changes when the steps arrive.
    pub fn arriving(self, mut at: impl FnMut(Nanos) -> Nanos + 'static) -> Self {
        Self::of(self.map(move |(time, step)| (at(time), step)))
    }

    /// Changes the frames' timestamps.
    pub fn stamped(self, mut pts: impl FnMut(Nanos) -> Nanos + 'static) -> Self {
        self.edited(move |frame| frame.pts = pts(frame.pts))
    }

    pub fn edited(self, mut edit: impl FnMut(&mut Frame) + 'static) -> Self {
        Self::of(self.map(move |(time, mut step)| {
            if let Step::Frame(frame) = &mut step {
                edit(frame);
            }
            (time, step)
        }))
    }

    /// Loses the frames that would arrive from `from` to `to`, and says so on the next one.
    pub fn losing(self, from: Nanos, to: Nanos) -> Self {
        let mut lost = false;
        Self::of(self.filter_map(move |(time, mut step)| {
            if let Step::Frame(frame) = &mut step {
                frame.discont = std::mem::replace(&mut lost, (from..to).contains(&time));
            }
            (!lost).then_some((time, step))
        }))
    }
}

pub fn serial_of(data: &[u8]) -> u64 {
    data.last_chunk()
        .map_or(0, |bytes| u64::from_be_bytes(*bytes))
}

fn payload(serial: i64, size: usize) -> Bytes {
    let padding = vec![0xff; size.saturating_sub(8)];
    [&padding[..], &serial.to_be_bytes()].concat().into()
}

#[derive(Clone, Debug)]
pub struct Video {
    pub rate: (u32, u32),
    /// The GOPs' lengths in frames. The last is repeated.
    pub gops: Vec<i64>,
    pub b_frames: i64,
    pub height: u32,
    pub frame_bytes: usize,
}

impl Default for Video {
    fn default() -> Self {
        Self {
            rate: (30, 1),
            gops: vec![60],
            b_frames: 2,
            height: 720,
            frame_bytes: 8,
        }
    }
}

impl Video {
    pub fn with_gops(gops: &[i64]) -> Self {
        Self {
            gops: gops.to_vec(),
            ..Self::default()
        }
    }

    pub fn format(&self) -> Format {
        let video = VideoFormat {
            frame_rate: Some(self.rate),
            ..VideoFormat::new(self.height * 16 / 9, self.height)
        };
        let config = Bytes::from_static(&[1, 0x64, 0, 0x1f, 0xff, 0xe0, 0]);
        Format::new_video(Codec::Avc1, config, video).unwrap()
    }

    /// The frames that are shown from `from` to `to`, arriving at their decoding times.
    pub fn feed(self, from: Nanos, to: Nanos) -> Feed {
        let (scale, ticks) = (Timescale::or_one(self.rate.0), i64::from(self.rate.1));
        let time = move |index: i64| scale.nanos(index * ticks);
        let count = |time: Nanos| (scale.ceil(time - Nanos(10)) + ticks - 1) / ticks;
        let (first, end) = (count(from), count(to));
        let format = (from, Step::Format(self.format()));
        let (group, bytes) = (self.b_frames + 1, self.frame_bytes);
        let lengths = self.gops.clone().into_iter();
        let lengths = lengths.chain(std::iter::repeat(*self.gops.last().unwrap()));
        let gops = lengths.scan(first, move |start, length| {
            let gop = (*start, (*start + length).min(end));
            *start = gop.1;
            (gop.0 < end).then_some(gop)
        });
        let order = gops.flat_map(move |(key, stop)| {
            let groups = (key + 1..stop)
                .step_by(group as usize)
                .flat_map(move |low| {
                    let high = (low + group).min(stop) - 1;
                    once(high).chain(low..high)
                });
            once((key, true)).chain(groups.map(|index| (index, false)))
        });
        let frames = order.zip(first..).map(move |((index, sync), decoded)| {
            let frame = Frame {
                pts: time(index),
                duration: time(index + 1) - time(index),
                delay: time(index + (group - 1).min(1)) - time(decoded),
                slack: Some(Nanos::ZERO),
                sync,
                data: payload(index, bytes),
                ..Frame::default()
            };
            (time(decoded), Step::Frame(frame))
        });
        Feed::of(once(format).chain(frames))
    }
}

/// AAC at 48 or 44.1 kHz.
#[derive(Clone, Copy, Debug)]
pub struct Audio(pub u32);

impl Audio {
    pub fn format(self) -> Format {
        let config: &[u8] = match self.0 {
            48_000 => &[0x11, 0x90],
            _ => &[0x12, 0x10],
        };
        Format::new_audio(Codec::Aac, Bytes::from_static(config), 0, 0).unwrap()
    }

    /// The frames that start from `from` to `to`, of those that lie on multiples of 1024 samples.
    pub fn feed(self, from: Nanos, to: Nanos) -> Feed {
        let scale = Timescale::or_one(self.0);
        let count = |time| (scale.round(time) + 1023).div_euclid(1024);
        let frames = (count(from)..count(to)).map(move |index| {
            let pts = scale.nanos(index * 1024);
            let frame = Frame {
                pts,
                slack: Some(Nanos::ZERO),
                data: payload(index, 8),
                ..Frame::default()
            };
            (pts, Step::Frame(frame))
        });
        Feed::of(once((from, Step::Format(self.format()))).chain(frames))
    }
}

/// Plain text, each cue lasting a second and arriving on time.
pub fn cues(cues: &'static [(i64, &'static str)]) -> Feed {
    let format = Step::Format(Format::web_vtt("WEBVTT", TextMarkup::Plain));
    let cues = cues.iter().map(|&(second, text)| {
        let pts = Nanos::from_secs(second);
        let frame = Frame {
            pts,
            duration: Nanos::SECOND,
            sync: true,
            data: Bytes::from_static(text.as_bytes()),
            own_time: pts,
            ..Frame::default()
        };
        (pts, Step::Frame(frame))
    });
    Feed::of(once((Nanos::ZERO, format)).chain(cues))
}
