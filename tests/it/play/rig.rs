//! Drives a [`Player`] on virtual time, over a link with a round trip and a bit rate, and keeps
//! what it asks for and hands on.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use gstlivedash::media::{Format, MediaKind};
use gstlivedash::play::*;
use gstlivedash::time::{Nanos, WallTime};

const PACKET: usize = 1400;

pub const VIDEO: PadId = PadId {
    kind: MediaKind::Video,
    index: 0,
};
pub const AUDIO: PadId = PadId {
    kind: MediaKind::Audio,
    index: 0,
};
pub const TEXT: PadId = PadId {
    kind: MediaKind::Text,
    index: 0,
};

pub fn secs(seconds: i64) -> Nanos {
    Nanos::from_secs(seconds)
}

pub fn ms(millis: i64) -> Nanos {
    Nanos::from_millis(millis)
}

/// What an origin sends: each step, and the time before which it is not ready.
#[derive(Clone, Debug, Default)]
pub struct Answer(pub VecDeque<(Nanos, Progress)>);

impl Answer {
    pub fn ok(body: impl Into<Bytes>) -> Self {
        let body = body.into();
        let head = Head {
            length: Some(body.len() as u64),
            ..Head::default()
        };
        Self(
            [Progress::Head(head), Progress::Data(body), Progress::End]
                .map(|it| (Nanos::MIN, it))
                .into(),
        )
    }

    /// A body whose parts become ready at these times.
    pub fn chunked(parts: impl IntoIterator<Item = (Nanos, Bytes)>) -> Self {
        let parts = parts
            .into_iter()
            .map(|(time, part)| (time, Progress::Data(part)));
        let head = (Nanos::MIN, Progress::Head(Head::default()));
        Self(
            [head]
                .into_iter()
                .chain(parts)
                .chain([(Nanos::MIN, Progress::End)])
                .collect(),
        )
    }

    pub fn failure(failure: impl Into<Failure>) -> Self {
        Self([(Nanos::MIN, Progress::Failed(failure.into()))].into())
    }

    pub fn status(status: u16) -> Self {
        Self::failure(Cause::Status(status))
    }

    /// Nothing comes, ever.
    pub fn hang() -> Self {
        Self([(Nanos::MAX, Progress::End)].into())
    }

    /// Breaks the connection after so many bytes of the body.
    pub fn cut_after(self, mut bytes: usize) -> Self {
        let steps = self.0.into_iter().map(|(time, step)| match step {
            Progress::Data(mut data) => {
                data.truncate(bytes);
                bytes -= data.len();
                (time, Progress::Data(data))
            }
            Progress::End => (
                time,
                Progress::Failed(Cause::Network("reset".into()).into()),
            ),
            other => (time, other),
        });
        Self(steps.collect())
    }

    pub fn with_head(mut self, change: impl FnOnce(&mut Head)) -> Self {
        if let Some((_, Progress::Head(head))) = self.0.front_mut() {
            change(head);
        }
        self
    }

    /// Adds a `Date` header.
    pub fn dated(mut self, time: WallTime) -> Self {
        if let Some((
            _,
            Progress::Head(Head { date, .. }) | Progress::Failed(Failure { date, .. }),
        )) = self.0.front_mut()
        {
            *date = Some(ServerDate::http(time, None));
        }
        self
    }
}

/// Answers a request that reaches the origin at the given virtual time.
pub trait Origin: FnMut(Nanos, &Request) -> Answer {}
impl<T: FnMut(Nanos, &Request) -> Answer> Origin for T {}

#[derive(Clone, Debug)]
pub struct Asked {
    pub at: Nanos,
    pub request: Request,
}

/// A frame as downstream got it.
#[derive(Clone, Debug)]
pub struct Got {
    pub at: Nanos,
    pub frame: Frame,
    pub running_time: Nanos,
    pub discont: bool,
    /// It lies within its span.
    pub shown: bool,
}

#[derive(Clone, Debug, Default)]
pub struct PadLog {
    pub frames: Vec<Got>,
    pub gaps: Vec<(Nanos, Nanos)>,
    /// These two with the number of frames that came before each.
    pub formats: Vec<(usize, Format)>,
    pub events: Vec<(usize, TimedEvent)>,
    pub streams: Vec<StreamInfo>,
    pub ends: usize,
    /// Downstream takes nothing while this is set.
    pub blocked: bool,
    pub queue: VecDeque<Item>,
    span: Option<TimeSegment>,
}

pub struct Viewer {
    pub player: Player,
    pub now: Nanos,
    pub round_trip: Nanos,
    /// Bits per second, shared by all requests. `None` is a link of any speed.
    pub link: Option<i64>,
    /// Whether requests, frames and reports are kept. A long run clears this, or drains them.
    pub keeps: bool,
    /// The data of the latest timed event, which is kept in any case.
    pub last_event: Bytes,
    pub requests: Vec<Asked>,
    pub reports: Vec<(Nanos, Report)>,
    pub pads: BTreeMap<PadId, PadLog>,
    pub streams: Vec<StreamInfo>,
    pub error: Option<Error>,
    pub failed_at: Option<Nanos>,
    /// With a playhead, media is taken only when its running time is near.
    playhead: Option<(Playhead, Nanos)>,
    transfers: VecDeque<(RequestId, Answer)>,
    link_free: Nanos,
}

impl Viewer {
    /// A viewer who starts at `now`, when its own wall clock shows `wall`.
    pub fn new(config: Config, now: Nanos, wall: WallTime) -> Self {
        Self {
            player: Player::new(config, now, wall),
            now,
            round_trip: ms(10),
            link: None,
            keeps: true,
            last_event: Bytes::new(),
            requests: Vec::new(),
            reports: Vec::new(),
            pads: BTreeMap::new(),
            streams: Vec::new(),
            error: None,
            failed_at: None,
            playhead: None,
            transfers: VecDeque::new(),
            link_free: now,
        }
    }

    /// The Representation that a pad last got media from.
    pub fn representation(&self, pad: PadId) -> Option<&str> {
        self.reports
            .iter()
            .rev()
            .find_map(|(_, report)| match report {
                Report::Switch(switch) if switch.pad == pad => Some(&*switch.to),
                _ => None,
            })
    }

    pub fn running_time(&self) -> Nanos {
        let moved = |playing, since| {
            if playing {
                self.now - since
            } else {
                Nanos::ZERO
            }
        };
        self.playhead.map_or(Nanos::ZERO, |(it, since)| {
            it.running_time + moved(it.playing, since)
        })
    }

    /// Starts or pauses a pipeline clock. Until this is called, media is taken as fast as it comes.
    pub fn set_playing(&mut self, playing: bool) {
        self.playhead = Some((
            Playhead {
                running_time: self.running_time(),
                playing,
            },
            self.now,
        ));
    }

    pub fn seek(&mut self, seek: Seek) {
        self.pads
            .values_mut()
            .for_each(|pad| *pad = PadLog::default());
        self.player.seek(self.now, seek);
    }

    /// When the viewer next does something by itself.
    pub fn next_wake(&self) -> Option<Nanos> {
        let wanted = self
            .transfers
            .iter()
            .filter(|(id, _)| self.player.wants_data(*id));
        let ready = wanted.filter_map(|(_, answer)| Some(answer.0.front()?.0.max(self.link_free)));
        let is_waiting = self.playhead.is_some_and(|it| it.0.playing)
            && self.pads.values().any(|pad| !pad.queue.is_empty());
        ready
            .chain(self.player.poll_timeout())
            .chain(is_waiting.then(|| self.now + ms(50)))
            .min()
    }

    /// Runs up to the virtual time `until`.
    pub fn run_until(&mut self, origin: &mut impl Origin, until: Nanos) {
        loop {
            while self.take_outputs(origin) | self.consume() {}
            match self.next_wake().filter(|&time| time <= until) {
                Some(time) => self.now = self.now.max(time),
                None => return self.now = self.now.max(until),
            }
            self.transmit();
        }
    }

    pub fn run_for(&mut self, origin: &mut impl Origin, span: Nanos) {
        self.run_until(origin, self.now + span);
    }

    fn take_outputs(&mut self, origin: &mut impl Origin) -> bool {
        if let Some((playhead, _)) = self.playhead {
            self.player.handle_playhead(
                self.now,
                Playhead {
                    running_time: self.running_time(),
                    ..playhead
                },
            );
        }
        let Some(output) = self.player.poll_output(self.now) else {
            return false;
        };
        match output {
            Output::Fetch(request) => self.ask(origin, request),
            Output::Cancel(id) => self.transfers.retain(|(other, _)| *other != id),
            Output::Streams(streams) => self.streams = streams,
            Output::Pads(pads) => {
                self.pads
                    .retain(|pad, _| pads.iter().any(|it| it.0 == *pad));
                pads.iter()
                    .for_each(|it| _ = self.pads.entry(it.0).or_default());
            }
            Output::Item(pad, item) => self.pads.get_mut(&pad).unwrap().queue.push_back(item),
            Output::Recall(pad) => self.pads.get_mut(&pad).unwrap().queue.clear(),
            Output::Report(report) => {
                if let Report::Event(event) = &report {
                    self.last_event = event.data.clone();
                }
                self.reports
                    .extend(self.keeps.then_some((self.now, report)));
            }
            Output::Foreign { error, .. } | Output::Error(error) => {
                (self.error, self.failed_at) = (Some(error), Some(self.now))
            }
        }
        true
    }

    fn ask(&mut self, origin: &mut impl Origin, request: Request) {
        let mut answer = origin(self.now + self.round_trip / 2, &request);
        answer.0.retain(|(_, step)| {
            request.method == Method::Get || !matches!(step, Progress::Data(_))
        });
        for (time, _) in &mut answer.0 {
            *time = (*time + self.round_trip / 2).max(self.now + self.round_trip);
        }
        self.transfers.push_back((request.id, answer));
        if self.keeps {
            self.requests.push(Asked {
                at: self.now,
                request,
            });
        }
    }

    /// Delivers one step of one transfer, in turns.
    fn transmit(&mut self) {
        let is_ready = |(id, answer): &(RequestId, Answer)| {
            self.link_free <= self.now
                && answer.0.front().is_some_and(|it| it.0 <= self.now)
                && self.player.wants_data(*id)
        };
        let Some((id, mut answer)) = self
            .transfers
            .iter()
            .position(is_ready)
            .and_then(|at| self.transfers.remove(at))
        else {
            return;
        };
        let (time, mut step) = answer.0.pop_front().unwrap();
        if let (Progress::Data(data), Some(rate)) = (&mut step, self.link) {
            if data.len() > PACKET {
                answer
                    .0
                    .push_front((time, Progress::Data(data.split_off(PACKET))));
            }
            self.link_free = self.now + Nanos::SECOND.scale(data.len() as i64 * 8, rate);
        }
        if !answer.0.is_empty() {
            self.transfers.push_back((id, answer));
        }
        self.player.handle_progress(self.now, id, step);
    }

    fn consume(&mut self) -> bool {
        let horizon = self
            .playhead
            .map_or(Nanos::MAX, |_| self.running_time() + ms(200));
        let mut took = false;
        for (&id, pad) in self.pads.iter_mut().filter(|(_, pad)| !pad.blocked) {
            while let Some(item) = pad.queue.pop_front_if(|item| match (item, pad.span) {
                (Item::Media(batch), Some(span)) => batch.start - span.start + span.base <= horizon,
                _ => true,
            }) {
                took = true;
                if let Item::Media(batch) = &item {
                    self.player.handle_taken(self.now, id, batch.taken());
                }
                pad.take(self.now, item, self.keeps);
            }
        }
        took
    }

    pub fn pad(&self, pad: PadId) -> &PadLog {
        &self.pads[&pad]
    }

    pub fn asked(&self, purpose: Purpose) -> Vec<&Asked> {
        self.requests
            .iter()
            .filter(|it| it.request.purpose == purpose)
            .collect()
    }

    pub fn picked<T>(&self, pick: impl Fn(&Report) -> Option<&T>) -> Vec<T>
    where
        T: Clone,
    {
        self.reports
            .iter()
            .filter_map(|(_, report)| pick(report).cloned())
            .collect()
    }

    pub fn warnings(&self) -> Vec<String> {
        self.picked(|report| match report {
            Report::Warning(text) => Some(text),
            _ => None,
        })
    }

    pub fn events(&self) -> Vec<TimedEvent> {
        self.picked(|report| match report {
            Report::Event(event) => Some(&**event),
            _ => None,
        })
    }

    pub fn switches(&self) -> Vec<Switch> {
        self.picked(|report| match report {
            Report::Switch(switch) => Some(switch),
            _ => None,
        })
    }
}

impl PadLog {
    fn take(&mut self, now: Nanos, item: Item, keeps: bool) {
        match item {
            Item::Segment(span) => self.span = Some(span),
            Item::End => self.ends += 1,
            _ if !keeps => {}
            Item::Protection(_) | Item::Recording => {}
            Item::Stream(info) => self.streams.push(*info),
            Item::Format(format) => self.formats.push((self.frames.len(), format)),
            Item::Event(event) => self.events.push((self.frames.len(), *event)),
            Item::Media(batch) if batch.frames.is_empty() => {
                self.gaps.push((batch.start, batch.end))
            }
            Item::Media(batch) => {
                let span = self.span.expect("a span comes before any media");
                self.frames
                    .extend(
                        batch
                            .frames
                            .into_iter()
                            .enumerate()
                            .map(|(index, frame)| Got {
                                at: now,
                                running_time: frame.pts - span.start + span.base,
                                discont: batch.discont && index == 0,
                                shown: frame.pts + frame.duration > span.start
                                    && span.stop.is_none_or(|stop| frame.pts < stop),
                                frame,
                            }),
                    );
            }
        }
    }
}
