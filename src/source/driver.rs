//! The thread that runs the player and carries out what it says.
//!
//! It is a thread of its own, and no task of the shared runtime, because it calls into the
//! application, which may block. It is inside its own runtime only while it waits, since an application
//! may use a runtime of its own in a handler.

use std::future::poll_fn;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use tokio::sync::mpsc::UnboundedReceiver;

use super::broadcast::{self, Tuner};
use super::control::Control;
use super::messages;
use super::notification::Notifier;
use super::pads::Pads;
use super::session::{Command, Mode, Session, scaled};
use super::stats::View;
use crate::play::{Config, Error, Output, Player, Report};
use crate::time::Nanos;
use crate::transport::clock;
use crate::transport::fetch::{Fetcher, HttpSettings};
use crate::transport::runtime::OwnRuntime;
use crate::transport::sync::lock;

/// Queries are answered from what was last published, so that is renewed this often at least.
const LONGEST_REST: Nanos = Nanos::SECOND;

pub fn spawn(
    control: Arc<Control>,
    commands: UnboundedReceiver<Command>,
    config: Config,
    http: HttpSettings,
    broadcast: broadcast::Settings,
) -> Result<JoinHandle<()>, String> {
    let (runtime, handle) = OwnRuntime::new().map_err(|error| error.to_string())?;
    let session = control.session.clone();
    let mode = *lock(&session.mode);
    let began = Instant::now();
    let driver = Driver {
        fetcher: Fetcher::new(http, handle).map_err(|error| error.to_string())?,
        player: Player::new(config, Nanos::ZERO, clock::now()),
        pads: Pads::new(control.clone()),
        tuner: Tuner::new(broadcast, began),
        notifier: Notifier::default(),
        began,
        ended: false,
        is_buffering: false,
        session,
        control,
        commands,
        mode,
    };
    let thread = std::thread::Builder::new().name("livedashsrc".into());
    (thread.spawn(move || driver.run(&runtime)))
        .map_err(|error| format!("no thread can be started: {error}"))
}

struct Driver {
    session: Arc<Session>,
    control: Arc<Control>,
    commands: UnboundedReceiver<Command>,
    player: Player,
    fetcher: Fetcher,
    pads: Pads,
    tuner: Tuner,
    notifier: Notifier,
    mode: Mode,
    began: Instant,
    /// After an error or the application's EOS the pads only have to run out.
    ended: bool,
    /// The application has been told to wait.
    is_buffering: bool,
}

impl Driver {
    fn now(&self) -> Nanos {
        self.began.elapsed().into()
    }

    fn run(mut self, runtime: &OwnRuntime) {
        while self.work().is_some() {
            if let Some(command) = runtime.block_on(self.wait()) {
                self.obey(command);
            }
        }
        self.publish();
    }

    /// Waits for a command, for a step of a request, or for the player's next deadline.
    async fn wait(&mut self) -> Option<Command> {
        let due = self.player.poll_timeout().filter(|_| !self.ended);
        let rest = due.map_or(LONGEST_REST, |time| (time - self.now()).min(LONGEST_REST));
        let (player, fetcher) = (&self.player, &mut self.fetcher);
        tokio::select! {
            biased;
            Some(command) = self.commands.recv() => return Some(command),
            (id, progress) = poll_fn(|cx| fetcher.poll(cx, |id| player.wants_data(id))) => {
                self.player.handle_progress(self.now(), id, progress);
            }
            () = tokio::time::sleep(rest.to_std()) => {}
        }
        None
    }

    /// Does all that the player has to say. `None` if the run is over.
    fn work(&mut self) -> Option<()> {
        let element = self.session.element()?;
        let mut playhead = self.session.playhead();
        playhead.running_time = scaled(playhead.running_time, self.mode.rate);
        let now = self.now();
        self.player.handle_local_time(now, clock::now());
        self.tuner.tick(&element, now);
        self.player.handle_playhead(now, playhead);
        loop {
            // The application may have answered the last output with a command.
            while let Ok(command) = self.commands.try_recv() {
                self.obey(command);
            }
            if self.session.is_stopped() {
                return None;
            } else if self.ended {
                break;
            }
            match self.player.poll_output(self.now()) {
                Some(output) => self.act(&element, output),
                None => break,
            }
        }
        self.pads.start_next(self.ended);
        self.publish();
        (!self.ended || self.pads.start_order.is_busy()).then_some(())
    }

    fn publish(&self) {
        self.session.publish(View {
            status: self.player.status(),
            stats: self.player.stats(),
            broadcast: self.tuner.figures(),
        });
    }

    fn obey(&mut self, command: Command) {
        let now = self.now();
        match command {
            Command::Taken(pad, epoch, taken) if epoch == self.mode.epoch => {
                self.player.handle_taken(now, pad, taken)
            }
            Command::Taken(..) | Command::Look => {}
            Command::Refused(id) => {
                if self
                    .control
                    .pad(id)
                    .is_some_and(|pad| pad.refusal().is_some())
                {
                    self.player.set_linked(now, id, false);
                    if self.pads.fail_if_none_linked() {
                        self.end(None);
                    }
                }
            }
            Command::Relinked(id) => {
                if self.control.pad(id).is_some_and(|pad| pad.reopen()) {
                    self.player.set_linked(now, id, false);
                    self.player.set_linked(now, id, true);
                }
            }
            Command::Areas(areas) => {
                self.tuner.set_areas(areas);
                self.player.wake(now);
            }
            Command::Arrived(id) => self.pads.start_order.confirm(id),
            Command::Retired(id) => self.control.remove_if_retired(id),
            Command::Select(ids, seqnum) => {
                self.pads.answer_to(seqnum);
                self.player.select(now, ids);
            }
            Command::Seek(seek, mode) => {
                self.mode = mode;
                self.player.seek(now, seek);
            }
            Command::End(_) if self.ended => {}
            Command::End(seqnum) => {
                self.end(Some(seqnum));
                if let Some(element) = self.session.element() {
                    // A pipeline posts its EOS only while it plays.
                    if self.is_buffering {
                        self.report(&element, Report::Buffering(100));
                    }
                    self.pads.end_unexposed(&element, seqnum);
                }
            }
        }
    }

    fn end(&mut self, seqnum: Option<gst::Seqnum>) {
        self.session.end();
        let mode = *lock(&self.session.mode);
        let seqnum = seqnum.unwrap_or(mode.seqnum);
        self.pads.end_all(Mode { seqnum, ..mode });
        self.ended = true;
    }

    fn act(&mut self, element: &gst::Element, output: Output) {
        match output {
            Output::Fetch(request) => self.fetcher.start(request),
            Output::Cancel(id) => self.fetcher.cancel(id),
            Output::Streams(streams) => {
                self.publish();
                self.pads.list_streams(element, &streams);
            }
            Output::Pads(selected) => self.pads.select(element, &selected, self.mode),
            Output::Item(pad, item) => self.pads.queue(element, pad, item, self.mode),
            Output::Recall(id) => {
                if let Some(pad) = self.control.pad(id) {
                    pad.reopen();
                    pad.recall();
                }
            }
            Output::Report(report) => self.report(element, report),
            Output::Foreign { url, body, .. } if self.tuner.takes(&body) => {
                if let Err(error) =
                    self.tuner
                        .open(element, url, body, &mut self.player, &mut self.fetcher)
                {
                    self.fail(&error);
                }
            }
            Output::Foreign { error, .. } | Output::Error(error) => self.fail(&error),
        }
    }

    fn report(&mut self, element: &gst::Element, report: Report) {
        // A handler may well query the element or read its statistics.
        self.publish();
        if let Report::Buffering(percent) = report {
            self.is_buffering = percent < 100;
        } else if let Report::Event(event) = &report {
            self.notifier
                .handle(element, event, &self.player, self.now(), self.mode.rate);
        }
        messages::report(element, report, self.mode.rate);
    }

    fn fail(&mut self, error: &Error) {
        self.publish();
        messages::fail(&self.session, error);
        self.end(None);
    }
}
