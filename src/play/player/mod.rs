//! The player's face to its driver, and the order in which its parts get their turn.

mod lanes;
mod manifests;
mod multiplex;
mod selection;
mod start;
mod status;

use url::Url;

use self::start::Start;
pub use self::start::{Seek, Snap};
pub use self::status::Status;
use super::buffering::Buffering;
use super::context::{Context, Flight};
use super::download::Download;
use super::lane::Lane;
use super::manifest::Loader;
use super::programme::Programme;
use super::retry::Trouble;
use super::routing::Router;
use super::*;
use crate::time::{Nanos, WallTime};

/// A time server's answer is one line.
const MAX_TIME_BYTES: usize = 4096;

/// How far playback has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Playhead {
    pub running_time: Nanos,
    /// Running time is moving.
    pub playing: bool,
}

pub struct Player {
    cx: Context,
    loader: Loader,
    /// The failures of the MPD's fetches since the last that worked.
    manifest_trouble: Option<Trouble>,
    /// The driver is looking at a document that the player does not know.
    awaits_open: bool,
    clock_flight: Option<Flight>,
    /// `None` until the first MPD has come.
    show: Option<Show>,
}

/// All that exists once there is an MPD.
struct Show {
    programme: Programme,
    /// In the order of their pads, so video comes first.
    lanes: Vec<Lane>,
    downloads: Vec<Download>,
    /// Lanes wait while this is set.
    start: Option<Start>,
    /// The ids of the streams that the user has asked for.
    selection: Option<Vec<String>>,
    selection_changed: bool,
    /// With the time at which it was true.
    playhead: Option<(Playhead, Nanos)>,
    buffering: Buffering,
}

impl Player {
    /// `wall` is the local wall time at `now`.
    pub fn new(config: Config, now: Nanos, wall: WallTime) -> Self {
        Self {
            loader: Loader::new(config.location.clone()),
            cx: Context::new(config, now, wall),
            manifest_trouble: None,
            awaits_open: false,
            clock_flight: None,
            show: None,
        }
    }

    /// Answers [`Output::Foreign`]: plays the MPD at `url`, with every request going by `router`.
    /// With no router, the document may be foreign again.
    pub fn open(&mut self, now: Nanos, url: Url, router: Option<Box<dyn Router>>) {
        self.touch(now);
        if url.scheme() == "file" && self.cx.config.location.scheme() != "file" {
            let place = Redacted(&self.cx.config.location).to_string();
            return self.cx.fail(Error::unplayable(
                place,
                "a remote document may not name a local file",
            ));
        }
        self.cx.config.location = url.clone();
        self.cx.router = router;
        (self.loader, self.manifest_trouble, self.awaits_open) = (Loader::new(url), None, false);
    }

    fn touch(&mut self, now: Nanos) {
        self.cx.now = self.cx.now.max(now);
        self.cx.again();
    }

    /// Has the player look again, because something that its router knows has changed.
    pub fn wake(&mut self, now: Nanos) {
        self.touch(now);
    }

    /// The local wall clock matters only for reports, and where no server states its time.
    pub fn handle_local_time(&mut self, now: Nanos, wall: WallTime) {
        self.cx.clock.handle_local_time(now, wall);
    }

    /// Between calls, running time is taken to move with `now` for as long as it is playing.
    pub fn handle_playhead(&mut self, now: Nanos, playhead: Playhead) {
        let Some(show) = &mut self.show else { return };
        if show
            .playhead
            .replace((playhead, now))
            .is_none_or(|(before, _)| before.playing != playhead.playing)
        {
            self.touch(now);
        }
    }

    pub fn handle_taken(&mut self, now: Nanos, pad: PadId, taken: Taken) {
        self.touch(now);
        if let Some(lane) = self.show.as_mut().and_then(|show| show.lane(pad)) {
            lane.outlet.handle_taken(taken);
        }
    }

    /// A stream that nobody takes is not fetched. Once linked again, it joins the others.
    pub fn set_linked(&mut self, now: Nanos, pad: PadId, linked: bool) {
        self.touch(now);
        if let Some(show) = &mut self.show {
            show.set_linked(&mut self.cx, pad, linked);
        }
    }

    /// Plays the streams with these ids, and no others.
    pub fn select(&mut self, now: Nanos, ids: Vec<String>) {
        self.touch(now);
        if let Some(show) = &mut self.show {
            (show.selection, show.selection_changed) = (Some(ids), true);
        }
    }

    pub fn seek(&mut self, now: Nanos, seek: Seek) {
        self.touch(now);
        if let Some(show) = &mut self.show {
            if seek.flush {
                self.cx
                    .outbox
                    .retain(|output| !matches!(output, Output::Item(..)));
            }
            show.begin(&mut self.cx, Start::Seek(seek));
        }
    }

    /// Whether the body of this request is to be read now. A driver that ignores this loses
    /// nothing but the bound on memory.
    pub fn wants_data(&self, id: RequestId) -> bool {
        self.show.as_ref().is_none_or(|show| {
            let download = show.downloads.iter().find(|it| it.flight.id == id);
            download.is_none_or(|it| it.wants_data(&self.cx, &show.lanes))
        })
    }

    /// Progress of a request that has been cancelled is ignored.
    pub fn handle_progress(&mut self, now: Nanos, id: RequestId, progress: Progress) {
        self.touch(now);
        let downloads = self
            .show
            .iter()
            .flat_map(|show| &show.downloads)
            .map(|it| &it.flight);
        let Some(flight) = self
            .loader
            .flight()
            .into_iter()
            .chain(downloads)
            .find(|it| it.id == id)
        else {
            return self.handle_clock_progress(id, progress);
        };
        let date = match &progress {
            Progress::Head(head) => head.date,
            Progress::Failed(failure) => failure.date,
            Progress::Data(data) => {
                self.cx.stats.bytes += data.len() as u64;
                None
            }
            Progress::End => None,
        };
        if let Some(date) = date {
            self.cx.clock.handle_date(
                date,
                flight.sent,
                self.cx.now,
                same_origin(&flight.url, self.loader.url()),
            );
        }
        if let Some(show) = &mut self.show
            && let Some(index) = show.downloads.iter().position(|it| it.flight.id == id)
        {
            if show.downloads[index].handle_progress(
                &mut self.cx,
                &mut show.programme,
                &mut show.lanes,
                progress,
            ) {
                show.downloads.swap_remove(index);
            }
        } else if let Some(loaded) = self.loader.handle_progress(&mut self.cx, progress) {
            self.handle_loaded(loaded);
        }
    }

    fn handle_clock_progress(&mut self, id: RequestId, progress: Progress) {
        let cx = &mut self.cx;
        let Some(flight) = self.clock_flight.as_mut().filter(|it| it.id == id) else {
            return;
        };
        let Some(outcome) = flight.gather(cx, progress, MAX_TIME_BYTES) else {
            return;
        };
        let date = flight.head.as_ref().and_then(|head| head.date);
        let answer = outcome.as_ref().ok().map(|body| (date, &body[..]));
        if let Some(source) = cx.clock.handle_answer(flight.sent, cx.now, answer) {
            let why = outcome.map_or_else(
                |failure| failure.cause.to_string(),
                |_| "its answer holds no time".into(),
            );
            cx.warn_once(format!(
                "the time server {} ({}) is passed over: {why}",
                Redacted(&flight.url),
                source.name()
            ));
        }
        self.clock_flight = None;
    }

    /// The next thing to do. Call it until it returns `None`, and again after any other call.
    pub fn poll_output(&mut self, now: Nanos) -> Option<Output> {
        self.cx.now = self.cx.now.max(now);
        loop {
            if let Some(output) = self.cx.outbox.pop_front() {
                return Some(output);
            }
            self.cx.wake.take_if(|wake| *wake <= self.cx.now)?;
            if !self.cx.failed {
                self.advance();
            }
        }
    }

    /// When [`Self::poll_output`] may have something, if nothing happens before.
    pub fn poll_timeout(&self) -> Option<Nanos> {
        self.cx.wake
    }

    fn advance(&mut self) {
        for id in std::mem::take(&mut self.cx.unroutable) {
            let cause = Cause::Network("there is no way to receive it".into());
            self.handle_progress(self.cx.now, id, Progress::Failed(cause.into()));
        }
        let Some(show) = &mut self.show else {
            return self.load_first();
        };
        let needs = show.advance(&mut self.cx);
        if show.is_finished() {
            // After the end there is no further request, unless a seek asks for one.
            self.loader.cancel(&mut self.cx);
            return;
        }
        if show.programme.is_dynamic() {
            self.keep_time();
            self.keep_fresh(needs);
        }
    }

    fn keep_time(&mut self) {
        let cx = &mut self.cx;
        if self.clock_flight.is_none() {
            self.clock_flight = cx
                .clock
                .poll_request(cx.now)
                .map(|request| cx.send_document(request));
        }
        if let Some(planned) = cx.clock.poll_timeout() {
            cx.wake_at(planned);
        }
        if let Some(report) = cx.clock.poll_report(cx.now) {
            cx.report(Report::Clock(report));
        }
        if let Some(flight) = &self.clock_flight
            && cx.reached(flight.sent + clock::PATIENCE)
        {
            cx.cancel(flight);
            cx.again();
            let cause = Cause::Network(format!("it has not answered in {}", clock::PATIENCE));
            self.handle_clock_progress(flight.id, Progress::Failed(cause.into()));
        }
    }
}
