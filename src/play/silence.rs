//! Silence is a fault. Media that is wanted and does not come gives a warning with the reason, and
//! in the end an error.

use std::collections::BTreeMap;

use super::config::Config;
use super::download::Downloads;
use super::error::Error;
use super::manifest::Timeline;
use super::outbox::Outbox;
use super::output::PadId;
use super::request::Redacted;
use super::selection::StreamSet;
use super::stream::{Step, Stream};
use crate::time::Nanos;

/// How long a segment is taken to be while none is known.
const USUAL_SEGMENT: Nanos = Nanos::from_secs(2);
/// However short the segments are, one lost packet can cost a second.
const SHORTEST_SEGMENT: Nanos = Nanos::SECOND;
/// A longer one is a whole file, whose media comes bit by bit.
const LONGEST_SEGMENT: Nanos = Nanos::from_secs(10);
const LONGEST_LIVE_SEGMENT: Nanos = Nanos::from_secs(60);

/// One time of waiting for media.
#[derive(Clone, Copy, Debug)]
pub struct Silence {
    since: Nanos,
    is_reported: bool,
}

impl Silence {
    pub fn new(now: Nanos) -> Self {
        Self {
            since: now,
            is_reported: false,
        }
    }

    /// Watches the wait before any stream has started.
    pub fn watch_start(&mut self, config: &Config, why: impl Fn() -> String, out: &mut Outbox) {
        let allowance = USUAL_SEGMENT * 3;
        if self.is_news(allowance, out) {
            out.warn(format!(
                "playback has not started after {allowance}: {}",
                why()
            ));
        } else if self.is_reported && out.reached(self.since + allowance + config.patience()) {
            out.fail(silent(config, why()));
        }
    }

    /// True once, when it has lasted for `allowance`.
    fn is_news(&mut self, allowance: Nanos, out: &mut Outbox) -> bool {
        let is_news = !self.is_reported && out.reached(self.since + allowance);
        if is_news {
            self.is_reported = true;
            out.again();
        }
        is_news
    }
}

fn silent(config: &Config, cause: String) -> Error {
    let place = Redacted(&config.location).to_string();
    Error::Silent { place, cause }
}

/// Why a stream asked for nothing at its last turn.
#[derive(Clone, Copy, Debug, Default)]
enum Obstacle {
    #[default]
    None,
    Unlisted,
    /// Until this monotonic time.
    NotDue(Nanos),
    Update,
}

#[derive(Debug, Default)]
struct Watch {
    progress: u64,
    silence: Option<Silence>,
    /// Since when no media is wanted. That time does not count.
    sated: Option<Nanos>,
    obstacle: Obstacle,
}

#[derive(Debug, Default)]
pub struct Watchdog {
    streams: BTreeMap<PadId, Watch>,
    /// While the streams wait to start.
    start: Option<Silence>,
    /// When any stream last got further.
    last_progress: Nanos,
    /// The wait for an event that has not begun has been reported.
    is_early: bool,
}

impl Watchdog {
    pub fn note_step(&mut self, pad: PadId, step: &Step) {
        self.streams.entry(pad).or_default().obstacle = match *step {
            Step::Starved => Obstacle::Unlisted,
            Step::Wait(until) | Step::RanAhead(until) => Obstacle::NotDue(until),
            Step::Idle => Obstacle::Update,
            _ => Obstacle::None,
        };
    }

    /// Whether the MPD itself says that there is nothing to play for now. That is no fault, however
    /// long it lasts, and is reported once.
    pub fn awaits_event(&mut self, timeline: &Timeline, out: &mut Outbox) -> bool {
        let start = timeline.next_start().filter(|_| timeline.clock.is_settled);
        let left = start.map(|it| it - timeline.clock.estimate());
        let Some((start, left)) = start
            .zip(left)
            .filter(|it| self.is_early || it.1 > SHORTEST_SEGMENT * 3)
        else {
            self.is_early = false;
            return false;
        };
        if !std::mem::replace(&mut self.is_early, true) {
            out.warn(format!(
                "the event has not begun: its start time is {start}, in {left}"
            ));
        }
        out.wake_at(out.now() + left);
        self.forget();
        true
    }

    /// Nothing has been wanted until now.
    pub fn forget(&mut self) {
        self.start = None;
        self.streams.values_mut().for_each(|it| it.silence = None);
    }

    pub fn watch_start(&mut self, config: &Config, why: &str, out: &mut Outbox) {
        let silence = self.start.get_or_insert(Silence::new(out.now()));
        silence.watch_start(config, || why.to_owned(), out);
    }

    /// True while a stream has been silent for too long.
    pub fn watch(
        &mut self,
        config: &Config,
        streams: &StreamSet,
        downloads: &Downloads,
        timeline: &Timeline,
        out: &mut Outbox,
    ) -> bool {
        let now = out.now();
        self.start = None;
        self.streams.retain(|&pad, _| streams.get(pad).is_some());
        for stream in streams.iter() {
            let watch = self.streams.entry(stream.pad()).or_default();
            if std::mem::replace(&mut watch.progress, stream.progress) != stream.progress
                && !stream.is_text()
            {
                (watch.silence, self.last_progress) = (None, now);
            }
            let silence = watch.silence.get_or_insert(Silence::new(now));
            let sated = watch.sated.take().unwrap_or(now).max(silence.since);
            silence.since += now - sated;
            watch.sated = (!streams.wants_media(stream)).then_some(now);
        }
        let mut is_silent = self.is_silent();
        for (&pad, watch) in self.streams.iter_mut().filter(|it| it.1.sated.is_none()) {
            let (Some(stream), Some(silence)) = (streams.get(pad), &mut watch.silence) else {
                continue;
            };
            let allowance = segment_duration(stream, timeline) * 3;
            let why = || reason(stream, watch.obstacle, downloads, now);
            if silence.is_news(allowance, out) && !std::mem::replace(&mut is_silent, true) {
                out.warn(format!(
                    "{pad} has had no media for {}: {}",
                    now - silence.since,
                    why()
                ));
            }
            // A large segment on a slow link is on its way, if slowly.
            let slow = downloads.serving(pad).filter(|it| {
                it.request.received > 0 && it.request.heard - it.request.sent > allowance
            });
            let since = silence
                .since
                .max(self.last_progress)
                .max(slow.map_or(Nanos::MIN, |it| it.request.heard));
            if silence.is_reported && out.reached(since + allowance + config.patience()) {
                let refusal = stream
                    .recovery
                    .last_error()
                    .filter(|it| matches!(it, Error::Fetch { .. }));
                out.fail(refusal.cloned().unwrap_or_else(|| silent(config, why())));
            }
        }
        is_silent
    }

    fn is_silent(&self) -> bool {
        self.streams
            .values()
            .any(|it| it.sated.is_none() && it.silence.is_some_and(|it| it.is_reported))
    }
}

fn segment_duration(stream: &Stream, timeline: &Timeline) -> Nanos {
    let known = Some(stream.wanted.max(stream.position.step())).filter(|&it| it > Nanos::ZERO);
    let longest = if timeline.is_dynamic() {
        LONGEST_LIVE_SEGMENT
    } else {
        LONGEST_SEGMENT
    };
    let duration = known.or(timeline.mpd().max_segment_duration);
    duration
        .unwrap_or(USUAL_SEGMENT)
        .clamp(SHORTEST_SEGMENT, longest)
}

fn reason(stream: &Stream, obstacle: Obstacle, downloads: &Downloads, now: Nanos) -> String {
    let download = downloads.serving(stream.pad()).map(|it| &it.request);
    let has_all = stream.position.time <= stream.output.end() + stream.wanted;
    match (obstacle, stream.recovery.last_error(), download) {
        (Obstacle::Unlisted, ..) if has_all => {
            format!("the MPD lists no segment from {} on", stream.position.time)
        }
        (_, Some(error), _) => error.to_string(),
        (_, _, Some(request)) if now - request.sent > SHORTEST_SEGMENT => format!(
            "{} was asked for {} ago, and {} bytes have come",
            Redacted(&request.url),
            now - request.sent,
            request.received
        ),
        (Obstacle::NotDue(until), ..) if until - now > stream.wanted => {
            format!(
                "by the server's clock, its next segment is due only in {}",
                until - now
            )
        }
        (Obstacle::Update, ..) => "it waits for an MPD that the segments have announced".into(),
        _ => "its segments hold no new frames".into(),
    }
}
