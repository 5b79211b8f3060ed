//! The player's face to its driver, and the order in which its parts get their turn.

use std::sync::Arc;

use fastrand::Rng;
use url::Url;

use super::clock::{Clock, TimeRequests};
use super::config::Config;
use super::error::Error;
use super::manifest::{Loaded, Loader, Timeline};
use super::mbms::Router;
use super::outbox::Outbox;
use super::output::{Output, PadId, Stats, Taken};
use super::playback::{Playback, Status};
use super::request::{Cause, Failure, Head, Progress, Redacted, RequestId, same_origin};
use super::retry::Attempts;
use super::selection::Playhead;
use super::silence::Silence;
use crate::log::info;
use crate::play::join::{Seek, Start};
use crate::time::{Nanos, WallTime};

pub struct Player {
    config: Arc<Config>,
    out: Outbox,
    clock: Clock,
    time_requests: TimeRequests,
    loader: Loader,
    /// The failures of the MPD's fetches since the last that worked.
    attempts: Option<Attempts>,
    /// The wait for the first MPD, and why its last fetch failed.
    silence: (Silence, Option<Error>),
    /// The driver is looking at a document that the player does not know.
    awaits_open: bool,
    /// `None` until the first MPD has come.
    playback: Option<Playback>,
    rng: Rng,
}

impl Player {
    /// `wall` is the local wall time at `now`.
    pub fn new(config: Config, now: Nanos, wall: WallTime) -> Self {
        Self {
            out: Outbox::new(config.log.clone(), now),
            clock: Clock::new(now, wall),
            time_requests: TimeRequests::default(),
            loader: Loader::new(&config),
            attempts: None,
            silence: (Silence::new(now), None),
            awaits_open: false,
            playback: None,
            rng: Rng::with_seed(config.seed),
            config: Arc::new(config),
        }
    }

    /// Answers [`Output::Foreign`]: plays the MPD at `url`, with every request going by `router`.
    /// With no router, the document may be foreign again.
    pub fn open(&mut self, now: Nanos, url: Url, router: Option<Box<dyn Router>>) {
        self.wake(now);
        if url.scheme() == "file" && self.config.location.scheme() != "file" {
            let why = "a remote document may not name a local file";
            return self
                .out
                .fail(Error::unplayable(Redacted(&self.config.location), why));
        }
        let config = Arc::make_mut(&mut self.config);
        (config.location, config.fallbacks) = (url, Vec::new());
        self.loader = Loader::new(config);
        self.out.network.set_router(router);
        (self.attempts, self.awaits_open) = (None, false);
        self.silence = (Silence::new(now), None);
    }

    /// Has the player look again, as when something that its router knows has changed.
    pub fn wake(&mut self, now: Nanos) {
        self.read_clock(now);
        self.out.again();
    }

    fn read_clock(&mut self, now: Nanos) {
        self.out.set_now(now);
        if let Some(playback) = &mut self.playback {
            playback.timeline.set_clock(self.clock.read(self.out.now()));
        }
    }

    /// The local wall clock matters only for reports, and where no server states its time.
    pub fn handle_local_time(&mut self, now: Nanos, wall: WallTime) {
        self.clock.handle_local_time(now, wall);
    }

    /// Between calls, running time is taken to move with `now` for as long as it is playing.
    pub fn handle_playhead(&mut self, now: Nanos, playhead: Playhead) {
        if self
            .playback
            .as_mut()
            .is_some_and(|it| it.streams.set_playhead(playhead, now))
        {
            self.wake(now);
        }
    }

    pub fn handle_taken(&mut self, now: Nanos, pad: PadId, taken: Taken) {
        self.wake(now);
        if let Some(stream) = self
            .playback
            .as_mut()
            .and_then(|it| it.streams.get_mut(pad))
        {
            stream.output.handle_taken(taken);
        }
    }

    /// A stream that nobody takes is not fetched. Once linked again, it joins the others.
    pub fn set_linked(&mut self, now: Nanos, pad: PadId, linked: bool) {
        self.wake(now);
        if let Some(playback) = &mut self.playback {
            playback.set_linked(pad, linked, &mut self.out);
        }
    }

    /// Plays the streams with these ids, and no others.
    pub fn select(&mut self, now: Nanos, ids: Vec<String>) {
        self.wake(now);
        if let Some(playback) = &mut self.playback {
            playback.streams.select(Some(ids));
        }
    }

    pub fn seek(&mut self, now: Nanos, seek: Seek) {
        self.wake(now);
        if let Some(playback) = &mut self.playback {
            if seek.flush {
                self.out.drop_items();
            }
            playback.begin(Start::Seek(seek), &mut self.out);
        }
    }

    /// Whether the body of this request is to be read now. A driver that ignores this loses
    /// nothing but the bound on memory.
    pub fn wants_data(&self, id: RequestId) -> bool {
        let wants =
            |playback: &Playback| Some(playback.downloads.get(id)?.wants_data(&playback.streams));
        self.playback.as_ref().and_then(wants).unwrap_or(true)
    }

    /// Progress of a request that has been cancelled is ignored.
    pub fn handle_progress(&mut self, now: Nanos, id: RequestId, progress: Progress) {
        self.wake(now);
        let download = self.playback.as_ref().and_then(|it| it.downloads.get(id));
        let manifest = self.loader.request().filter(|it| it.id == id);
        let Some(request) = download.map(|it| &it.request).or(manifest) else {
            return self.time_requests.handle_progress(
                id,
                progress,
                &mut self.clock,
                &mut self.out,
            );
        };
        let is_manifest = manifest.is_some();
        let is_own = same_origin(&request.url, self.loader.url());
        match &progress {
            Progress::Head(Head {
                date: Some(date), ..
            })
            | Progress::Failed(Failure {
                date: Some(date), ..
            }) => {
                self.clock
                    .handle_date(*date, request.sent, self.out.now(), is_own);
                self.read_clock(now);
            }
            Progress::Data(data) => self.out.stats.bytes += data.len() as u64,
            _ => {}
        }
        if is_manifest {
            let takes_foreign = self.playback.is_none() && self.out.network.router.is_none();
            let loaded = self.loader.handle_progress(
                progress,
                takes_foreign,
                &mut self.clock,
                &mut self.out,
            );
            self.read_clock(now);
            loaded.into_iter().for_each(|it| self.handle_loaded(it));
        } else if let Some((downloads, mut to)) =
            self.playback.as_mut().map(|it| it.split(&mut self.out))
        {
            let init = downloads.handle_progress(id, progress, &mut to);
            init.inspect(|url| self.clock.set_date_url(url));
            let offer = to.timeline.refresh.take_offer();
            if let Some(manifest) =
                offer.and_then(|it| self.loader.take_inband(it, to.timeline.mpd(), to.out))
            {
                self.handle_loaded(Loaded::New(manifest));
            }
        }
    }

    fn handle_loaded(&mut self, loaded: Loaded) {
        match (loaded, &mut self.playback) {
            (Loaded::New(manifest), None) => {
                if manifest.described.is_some() {
                    self.clock.set_date_url(manifest.presentation.url());
                }
                let timeline = Timeline::new(
                    manifest,
                    self.clock.read(self.out.now()),
                    self.rng.clone(),
                    &mut self.out,
                );
                self.playback = Some(Playback::new(self.config.clone(), timeline));
            }
            (Loaded::New(manifest), Some(playback)) => playback.succeed(manifest, &mut self.out),
            (Loaded::Unchanged, Some(playback)) => {
                playback.timeline.note_fetch(playback.streams.reach())
            }
            (Loaded::Unchanged, None) => {}
            (Loaded::Foreign { url, body, error }, None) if self.out.network.router.is_none() => {
                self.awaits_open = true;
                self.out.emit(Output::Foreign { url, body, error });
            }
            (Loaded::Foreign { error, .. }, _) => return self.handle_failure(error, Nanos::ZERO),
            (Loaded::Failed { error, retry_after }, _) => {
                return self.handle_failure(error, retry_after);
            }
        }
        self.attempts = None;
    }

    fn handle_failure(&mut self, error: Error, retry_after: Nanos) {
        info!(self.out.log, "{error}");
        let (now, is_first) = (self.out.now(), self.attempts.is_none());
        let attempts = self.attempts.get_or_insert_with(|| Attempts::new(now));
        let is_final = match (&mut self.playback, &error) {
            (Some(playback), _) => {
                let is_denied = matches!(&error, Error::Fetch { cause, .. } if cause.is_denied());
                playback.timeline.note_failure(retry_after, is_denied);
                // While segments keep coming, the MPD in hand will do.
                now - attempts.since.max(playback.downloads.last_success()) > self.config.patience()
            }
            (None, Error::Fetch { cause, .. }) => {
                let failure = Failure {
                    retry_after: Some(retry_after),
                    ..cause.clone().into()
                };
                self.silence.1 = Some(error.clone());
                attempts.record(now, &failure, 1, Nanos::SECOND, &mut self.rng);
                !cause.is_transient() || attempts.is_exhausted(cause, &self.config, 1)
            }
            (None, _) => true,
        };
        if is_final {
            self.out.fail(error);
        } else if is_first && self.playback.is_some() {
            self.out
                .warn(format!("the MPD is not updated for now: {error}"));
        }
    }

    /// The next thing to do. Call it until it returns `None`, and again after any other call.
    pub fn poll_output(&mut self, now: Nanos) -> Option<Output> {
        loop {
            self.read_clock(now);
            if let Some(output) = self.out.pop() {
                return Some(output);
            } else if let Some(id) = self.out.network.pop_unroutable() {
                let cause = Cause::Network("there is no way to receive it".into());
                self.handle_progress(now, id, Progress::Failed(cause.into()));
            } else if self.out.take_turn() && !self.out.has_failed() {
                self.advance();
            } else {
                return None;
            }
        }
    }

    /// When [`Self::poll_output`] may have something, if nothing happens before.
    pub fn poll_timeout(&self) -> Option<Nanos> {
        self.out.wake()
    }

    fn advance(&mut self) {
        let Self { out, loader, .. } = self;
        let Some(playback) = &mut self.playback else {
            let is_due = self
                .attempts
                .as_ref()
                .is_none_or(|it| out.reached(it.retry_at));
            if loader.request().is_none() && !self.awaits_open && is_due {
                loader.fetch("playback cannot start without it", false, &self.clock, out);
            }
            loader.watch(&self.clock, out);
            let (silence, error) = &mut self.silence;
            let pending = || format!("{} has not come", Redacted(loader.url()));
            let why = || error.as_ref().map_or_else(pending, Error::to_string);
            return silence.watch_start(&self.config, why, out);
        };
        let needs = playback.advance(out);
        if playback.is_finished() {
            // After the end there is no further request, unless a seek asks for one.
            return loader.cancel(out);
        }
        let timeline = &mut playback.timeline;
        if !timeline.is_dynamic() {
            return;
        }
        self.time_requests.advance(&mut self.clock, out);
        if loader.request().is_none() {
            timeline.refresh.set_doubted(needs.doubted);
            let moment = timeline.moment(playback.streams.reach(), needs.starved);
            let due = timeline.refresh.due(moment);
            if let Some((_, reason)) = due.filter(|(due, _)| out.reached(*due)) {
                loader.fetch(reason, timeline.refresh.suspects_cache(), &self.clock, out);
            }
        }
        loader.watch(&self.clock, out);
    }

    pub fn stats(&self) -> Stats {
        Stats {
            requests: self.out.network.counts,
            ..self.out.stats
        }
    }

    /// As of the last call that gave the time. `None` until there is an MPD.
    pub fn status(&self) -> Option<Status> {
        self.playback.as_ref().map(Playback::status)
    }

    /// The best guess at the server's time.
    pub fn server_time(&self, now: Nanos) -> WallTime {
        self.clock.read(now).estimate()
    }

    /// The running time at which the media that was live at `time` is shown.
    pub fn running_time_at(&self, time: WallTime) -> Option<Nanos> {
        let timeline = &self.playback.as_ref()?.timeline;
        timeline.mpd().availability_start_time?;
        Some(timeline.position_at_server_time(time) + timeline.offset)
    }

    /// How many entries the player's growing tables hold. It levels off in a stream of any length.
    pub fn footprint(&self) -> usize {
        self.playback
            .as_ref()
            .map_or(0, |it| it.catalog.footprint())
    }
}
