//! One run of the sink, from PAUSED back to READY: joins the packager to the store.
//!
//! The packager is behind a mutex that is held only while it computes. What it wants done is
//! carried out after that by one thread at a time, normally the streaming thread that completed
//! the segments.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, Weak};
use std::time::Duration;

use gst::prelude::*;
use tokio_util::sync::CancellationToken;

use super::broadcast::Broadcast;
use super::failure::Failure;
use super::settings::{Settings, optional};
use super::status::Status;
use super::timer::Timer;
use super::watched_file::WatchedFile;
use super::{keys, messages, takeover};
use crate::log::Log;
use crate::package::{Batch, Command, Config, Notice, Packager, TrackId};
use crate::play::notifications::Versions;
use crate::shell::compat::await_main_loop;
use crate::shell::debug;
use crate::shell::debug::SINK as CAT;
use crate::time::{Nanos, WallTime};
use crate::transport::store::{self, Store, StoreConfig, StoreError, Warnings};
use crate::transport::sync::lock;
use crate::transport::{clock, runtime};

/// A track that is ahead waits for the others only while they move at least this often. So a
/// demuxer that feeds both from one thread cannot be deadlocked.
const CATCH_UP_CHECK: Duration = Duration::from_millis(200);
const WATCH_INTERVAL: Duration = Duration::from_millis(500);
const REMEMBERED_EVENTS: usize = 256;

pub struct Session {
    element: glib::WeakRef<gst::Element>,
    store: Store,
    broadcast: Option<Broadcast>,
    linger: Nanos,
    shared: Mutex<Shared>,
    /// Signalled when a batch has been written, and when a waiting track should look again.
    written: Condvar,
    /// Held while the location is examined.
    takeover: Mutex<()>,
    taken_over: AtomicBool,
    failed: AtomicBool,
    done: AtomicBool,
    interruptions: AtomicUsize,
    timer: Timer,
    /// Has the element post EOS for all its tracks.
    post_eos: fn(&gst::Element),
    pub stop: CancellationToken,
    /// The offset that the tracks' pacers share.
    pub pace: Mutex<Nanos>,
    pub splices: Mutex<super::scte35::Splices>,
    /// The versions of the notifications that have been sent.
    pub notified: Mutex<Versions>,
}

struct Shared {
    packager: Packager,
    status: Status,
    writing: bool,
    /// The latest downstream events that carried a timed event.
    seen: VecDeque<gst::Seqnum>,
}

impl Session {
    pub fn start(
        element: &gst::Element,
        settings: &Settings,
        warnings: Arc<Warnings>,
        post_eos: fn(&gst::Element),
    ) -> Result<Arc<Self>, Failure> {
        settings.package_config().validate()?;
        let keys = keys::from_settings(settings)?;
        let (log, started) = (
            debug::log_for(element),
            Arc::new(OnceLock::<Weak<Self>>::new()),
        );
        let own = started.clone();
        let store_config = StoreConfig {
            warnings: warnings.clone(),
            ..settings.store_config(log.clone())?
        };
        let store = Store::open(store_config, move |notice| {
            own.get().and_then(Weak::upgrade).inspect(|it| {
                it.in_background(|session| match notice {
                    store::Notice::Warning(text) => session.warn(&text),
                    store::Notice::Failed(error) => session.fail(error.into()),
                })
            });
        })?;
        let broadcast = Broadcast::start(element, settings, &store)?;
        let config = Config {
            broadcast_url: broadcast.as_ref().and_then(|it| it.url.clone()),
            keys,
            ..settings.package_config_for(&store)
        };
        (config.latency_warning()).inspect(|text| messages::warn(element, text));
        let linger = store.origin_address().map(|_| config.origin_linger());
        let now = clock::now();
        let mut packager = Packager::new(config, log, now)?;
        packager.handle_command(Command::PlanEnd(optional(settings.end_after), None), now)?;
        let session = Arc::new(Self {
            element: element.downgrade(),
            broadcast,
            linger: linger.unwrap_or_default(),
            shared: Mutex::new(Shared {
                packager,
                status: Status::new(warnings),
                writing: false,
                seen: VecDeque::new(),
            }),
            store,
            written: Condvar::new(),
            takeover: Mutex::default(),
            taken_over: AtomicBool::new(false),
            failed: AtomicBool::new(false),
            done: AtomicBool::new(false),
            interruptions: AtomicUsize::new(0),
            timer: Timer::default(),
            post_eos,
            splices: Mutex::default(),
            stop: CancellationToken::new(),
            pace: Mutex::default(),
            notified: Mutex::default(),
        });
        started.get_or_init(|| Arc::downgrade(&session));
        Ok(session)
    }

    fn is_taken_over(&self) -> bool {
        self.taken_over.load(Ordering::Acquire)
    }

    pub fn is_remote(&self) -> bool {
        self.store.is_remote()
    }

    /// Resumes or sets aside what is at the location, once. It blocks on the network for a remote
    /// location, so there it is left to the first streaming thread.
    pub fn take_over(self: &Arc<Self>) -> Result<(), Failure> {
        if self.is_taken_over() {
            return Ok(());
        }
        let turn = lock(&self.takeover);
        if self.is_taken_over() {
            return Ok(());
        }
        let config = lock(&self.shared).packager.config().clone();
        let found = takeover::look(&self.store, &config)?;
        let plan = found.take_over(&config, clock::now());
        if let Some(name) = &plan.archive {
            self.element.upgrade().inspect(|it| {
                gst::info!(
                    CAT,
                    obj = it,
                    "the earlier {} is kept as {name}",
                    config.mpd_name
                )
            });
        }
        self.store.apply(plan.outputs)?;
        if let Some(state) = plan.state {
            let earlier = takeover::gather(&self.store, state)?;
            lock(&self.shared).packager.resume(earlier, clock::now());
        }
        self.taken_over.store(true, Ordering::Release);
        drop(turn);
        plan.warning.inspect(|text| self.warn(text));
        self.command(|_, _| ());
        Ok(())
    }

    pub fn stop(&self) {
        self.stop.cancel();
        self.broadcast.iter().for_each(Broadcast::stop);
        self.store.cancel();
        self.wake();
    }

    /// Lets go of the pipeline's buffers. A task may keep the session itself a little longer, and
    /// the application may shut GStreamer down meanwhile.
    pub fn drop_media(&self) {
        let config = lock(&self.shared).packager.config().clone();
        if let Ok(empty) = Packager::new(config, Log::default(), clock::now()) {
            let full = std::mem::replace(&mut lock(&self.shared).packager, empty);
            drop(full);
        }
    }

    fn wake(&self) {
        // Taking the lock keeps the signal from falling between a waiter's check and its wait.
        drop(lock(&self.shared));
        self.written.notify_all();
    }

    /// While any track is told to unblock, nothing waits for the network or for another thread.
    pub fn interrupt(&self, on: bool) {
        match on {
            true => self.interruptions.fetch_add(1, Ordering::SeqCst),
            false => self.interruptions.fetch_sub(1, Ordering::SeqCst),
        };
        let shared = lock(&self.shared);
        let interrupted = self.interruptions.load(Ordering::SeqCst) > 0;
        self.store.set_interrupted(interrupted);
        drop(shared);
        self.written.notify_all();
    }

    fn may_wait(&self) -> bool {
        self.interruptions.load(Ordering::SeqCst) == 0 && self.flow().is_ok()
    }

    /// What a streaming thread should return on account of the session.
    pub fn flow(&self) -> Result<(), gst::FlowError> {
        match self.failed.load(Ordering::Relaxed) {
            true => Err(gst::FlowError::Error),
            false => Ok(()),
        }
    }

    /// Posts the first failure. Nothing is written after it.
    pub fn fail(&self, failure: Failure) {
        if failure.is_interruption() {
            return;
        }
        await_main_loop(|| self.stop.is_cancelled() || self.flow().is_err());
        if !self.failed.swap(true, Ordering::Relaxed) {
            self.element
                .upgrade()
                .inspect(|element| failure.post(element));
            self.wake();
        }
    }

    pub fn warn(&self, text: &str) {
        if let Some(element) = self.element.upgrade() {
            messages::warn(&element, text);
        }
    }

    /// False for an event that has come down another pad already.
    pub fn is_new_event(&self, seqnum: gst::Seqnum) -> bool {
        let seen = &mut lock(&self.shared).seen;
        let new = !seen.contains(&seqnum);
        if new {
            seen.truncate(REMEMBERED_EVENTS);
            seen.push_front(seqnum);
        }
        new
    }

    /// Whether everything is stored, and EOS may be posted.
    pub fn is_done(&self) -> bool {
        self.done.load(Ordering::SeqCst)
    }

    pub fn stats(&self) -> gst::Structure {
        let shared = lock(&self.shared);
        let position = shared.packager.position();
        let mut stats = shared.status.structure(position, Some(&self.store));
        self.broadcast
            .iter()
            .for_each(|it| it.add_stats(&mut stats));
        stats
    }

    /// For streaming threads: works on the packager, and writes what results.
    pub fn feed<T>(self: &Arc<Self>, work: impl FnOnce(&mut Packager, WallTime) -> T) -> T {
        let mut shared = lock(&self.shared);
        let result = work(&mut shared.packager, clock::now());
        self.arm(&shared.packager);
        if !shared.packager.has_output() {
            return result;
        }
        shared.packager.handle_blocked(clock::now());
        // Waiting for the writer is what carries a slow store's back-pressure to every track.
        while shared.writing && shared.packager.has_output() && self.may_wait() {
            shared = self.wait(shared).0;
        }
        self.write(shared);
        self.command(Packager::handle_unblocked);
        result
    }

    /// For the application's threads, which must not be made to wait for I/O.
    pub fn command<T>(self: &Arc<Self>, work: impl FnOnce(&mut Packager, WallTime) -> T) -> T {
        let mut shared = lock(&self.shared);
        let result = work(&mut shared.packager, clock::now());
        self.arm(&shared.packager);
        let pending = shared.packager.has_output();
        drop(shared);
        if pending {
            self.in_background(|session| session.write(lock(&session.shared)));
        }
        result
    }

    /// A refusal comes with its reason.
    pub fn obey(self: &Arc<Self>, command: Command) -> Result<(), String> {
        let result = self.command(|packager, now| packager.handle_command(command, now));
        result.map_err(|error| error.to_string())
    }

    /// Rotates the keys to those of a CPIX document.
    pub fn rotate_keys(self: &Arc<Self>, cpix: &[u8]) -> Result<(), String> {
        let source = keys::parse_cpix(cpix)?;
        let result = self.command(|packager, now| packager.handle_keys(source, now));
        result.map_err(|error| error.to_string())
    }

    /// Gives the file to `take` now, and whenever it changes. A warning says that it `fails`.
    pub fn watch(
        self: &Arc<Self>,
        mut file: WatchedFile,
        fails: &'static str,
        take: fn(&Arc<Self>, &[u8]) -> Result<(), String>,
    ) {
        let check = move |session: &Arc<Self>, file: &mut WatchedFile| {
            if let Err(reason) = file.check(|bytes| take(session, bytes)) {
                session.warn(&format!("{} {fails}: {reason}", file.path.display()));
            }
        };
        check(self, &mut file);
        let watched = self.clone();
        self.spawn(async move {
            loop {
                tokio::time::sleep(WATCH_INTERVAL).await;
                let (done, checked) = tokio::sync::oneshot::channel();
                watched.in_background(move |session| {
                    check(session, &mut file);
                    let _ = done.send(file);
                });
                match checked.await {
                    Ok(same) => file = same,
                    Err(_) => return,
                }
            }
        });
    }

    /// Makes sure that the timer wakes no later than the packager wants.
    fn arm(self: &Arc<Self>, packager: &Packager) {
        if self.timer.set(packager.poll_deadline()) {
            let session = self.clone();
            self.spawn(async move {
                loop {
                    session.timer.expiry().await;
                    session.command(Packager::handle_timeout);
                }
            });
        }
    }

    /// Runs `work` on a thread of GStreamer's. Whatever may block, or reach the application, must
    /// leave the shared runtime in this way.
    pub fn in_background(self: &Arc<Self>, work: impl FnOnce(&Arc<Self>) + Send + 'static) {
        let session = self.clone();
        if let Some(element) = self.element.upgrade().filter(|_| !self.stop.is_cancelled()) {
            element.call_async(move |_| work(&session));
        }
    }

    fn wait<'a>(&self, shared: MutexGuard<'a, Shared>) -> (MutexGuard<'a, Shared>, bool) {
        let waited = self.written.wait_timeout(shared, CATCH_UP_CHECK);
        let (shared, result) = waited.unwrap_or_else(|poisoned| poisoned.into_inner());
        (shared, result.timed_out())
    }

    /// Holds back a file's track while the others catch up, which keeps memory flat. Returns how
    /// far they had come if they stopped moving.
    pub fn let_others_catch_up(&self, track: TrackId) -> Option<Nanos> {
        let mut shared = lock(&self.shared);
        while let Some(before) = shared.packager.catching_up(track) {
            if !self.may_wait() || self.stop.is_cancelled() {
                break;
            }
            let timed_out;
            (shared, timed_out) = self.wait(shared);
            if timed_out && !shared.writing {
                let is_stuck = shared.packager.catching_up(track) == Some(before);
                if !shared.packager.widen_lead() && is_stuck {
                    return Some(before);
                }
            }
        }
        None
    }

    fn write<'a>(self: &'a Arc<Self>, mut shared: MutexGuard<'a, Shared>) {
        while !shared.writing && shared.packager.has_output() {
            shared.writing = true;
            let Shared {
                packager, status, ..
            } = &mut *shared;
            let mut batch = packager.poll_output();
            let (notices, failure) = (std::mem::take(&mut batch.notices), batch.failure.take());
            let serving = self.store.origin_address().is_some();
            notices
                .iter()
                .for_each(|notice| status.count(notice, packager));
            let page = (serving && !notices.is_empty()).then(|| status.page(packager));
            drop(shared);

            if self.flow().is_ok() {
                match self.publish(batch) {
                    Ok(()) => notices.iter().for_each(|notice| self.announce(notice)),
                    Err(failure) => self.fail(failure),
                }
            }
            page.into_iter()
                .for_each(|(page, vitals)| self.store.set_status(page, vitals));
            failure
                .into_iter()
                .for_each(|error| self.fail(error.into()));

            shared = lock(&self.shared);
            shared.writing = false;
            self.written.notify_all();
        }
    }

    fn publish(&self, mut batch: Batch) -> Result<(), Failure> {
        // What goes to the shared runtime can outlive the pipeline, and must not hold its buffers.
        if self.is_remote() || self.broadcast.is_some() {
            batch.join_bodies();
        }
        self.broadcast
            .iter()
            .try_for_each(|it| it.pass(&mut batch))?;
        Ok(self.store.apply(batch.outputs)?)
    }

    fn announce(self: &Arc<Self>, notice: &Notice) {
        let Some(element) = self.element.upgrade() else {
            return;
        };
        match notice {
            Notice::Warning(text) => messages::warn(&element, text),
            Notice::Segment(segment) => messages::segment(&element, segment),
            Notice::Mpd(mpd) => messages::mpd(&element, self.store.mpd_name(), mpd),
            Notice::Event { .. } => {}
            Notice::Finished => self.in_background(Self::finish),
        }
    }

    /// Waits for the last write, lingers, and posts EOS.
    fn finish(self: &Arc<Self>) {
        loop {
            match self.store.flush() {
                Ok(()) => break,
                Err(StoreError::Interrupted) => std::thread::sleep(CATCH_UP_CHECK / 4),
                Err(error) => return self.fail(error.into()),
            }
        }
        if self.linger == Nanos::ZERO && self.broadcast.is_none() {
            return self.post_eos();
        }
        let session = self.clone();
        self.spawn(async move {
            let lingering = tokio::time::sleep(session.linger.to_std());
            if let Some(broadcast) = &session.broadcast {
                broadcast.drained().await;
            }
            lingering.await;
            session.in_background(Self::post_eos);
        });
    }

    fn post_eos(self: &Arc<Self>) {
        if let Some(element) = self.element.upgrade().filter(|_| !self.stop.is_cancelled()) {
            self.done.store(true, Ordering::SeqCst);
            super::compat::deliver_eos(&element, || (self.post_eos)(&element));
        }
    }

    /// Runs `task` on the shared runtime until the session stops.
    pub fn spawn(self: &Arc<Self>, task: impl Future<Output = ()> + Send + 'static) {
        match runtime::handle() {
            Ok(handle) => drop(handle.spawn(self.stop.clone().run_until_cancelled_owned(task))),
            Err(error) => {
                let failure = Failure::Settings(error.to_string());
                self.in_background(|session| session.fail(failure));
            }
        }
    }
}
