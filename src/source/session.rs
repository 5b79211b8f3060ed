//! What the driver and the pads share during one run.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use gst::prelude::*;
use tokio::sync::mpsc;
use url::Url;

use super::stats::View;
use crate::announce::Areas;
use crate::play::{Config, PadId, Playhead, Seek, Taken};
use crate::shell::{self, compat::await_main_loop};
use crate::time::Nanos;
use crate::transport::sync::lock;

/// What the last seek has set. It goes with every item to its pad.
#[derive(Clone, Copy, Debug)]
pub struct Mode {
    /// Counts flushes. An item from before the last one is dropped.
    pub epoch: u64,
    pub seqnum: gst::Seqnum,
    pub rate: f64,
    pub flags: gst::SegmentFlags,
}

/// For the driver.
pub enum Command {
    Taken(PadId, u64, Taken),
    /// Downstream takes nothing from this pad.
    Refused(PadId),
    /// It may do so again.
    Relinked(PadId),
    /// A new pad's first frames have been dealt with downstream.
    Arrived(PadId),
    /// A pad that is no longer selected has ended.
    Retired(PadId),
    Select(Vec<String>, gst::Seqnum),
    Seek(Seek, Mode),
    /// The receiver has moved.
    Areas(Areas),
    /// The application has sent EOS.
    End(gst::Seqnum),
    /// Something that the driver looks at by itself has changed.
    Look,
}

#[derive(Clone, Copy, Default)]
struct Playback {
    /// The running time at the last pause or flush.
    rested_at: Nanos,
    playing_since: Option<Instant>,
}

pub struct Session {
    element: glib::WeakRef<gst::Element>,
    pub location: Url,
    pub is_live: bool,
    /// The parent is a bin such as `urisourcebin`, which selects streams and plugs decoders.
    pub is_autoplugged: bool,
    pub max_buffered: Nanos,
    pub group_id: gst::GroupId,
    pub stream_prefix: String,
    /// The pads that have been added, and are not on their way out.
    active: Mutex<BTreeSet<PadId>>,
    pub collection: Mutex<Option<gst::StreamCollection>>,
    pub mode: Mutex<Mode>,
    /// How many pads have finished the segment seek with this number.
    finished: Mutex<Option<(gst::Seqnum, usize)>>,
    view: Mutex<View>,
    playback: Mutex<Playback>,
    stopped: AtomicBool,
    /// After an error or the application's EOS, nothing more is fetched.
    ended: AtomicBool,
    /// The application's EOS, which does not wait for what is queued.
    cut_short: AtomicBool,
    commands: mpsc::UnboundedSender<Command>,
}

impl Session {
    pub fn new(
        element: &gst::Element,
        config: &Config,
    ) -> (Arc<Self>, mpsc::UnboundedReceiver<Command>) {
        let (commands, receiver) = mpsc::unbounded_channel();
        let group_id = gst::GroupId::next();
        let session = Self {
            element: element.downgrade(),
            location: config.location.clone(),
            is_live: config.is_live,
            is_autoplugged: !config.select_all,
            max_buffered: config.max_buffered,
            group_id,
            stream_prefix: stream_prefix(element, config, group_id),
            active: Mutex::default(),
            collection: Mutex::default(),
            mode: Mutex::new(Mode {
                epoch: 0,
                seqnum: gst::Seqnum::next(),
                rate: 1.0,
                flags: gst::SegmentFlags::empty(),
            }),
            finished: Mutex::default(),
            view: Mutex::default(),
            playback: Mutex::default(),
            stopped: AtomicBool::new(false),
            ended: AtomicBool::new(false),
            cut_short: AtomicBool::new(false),
            commands,
        };
        (Arc::new(session), receiver)
    }

    pub fn element(&self) -> Option<gst::Element> {
        self.element.upgrade()
    }

    /// Returns false if the driver has ended.
    pub fn send(&self, command: Command) -> bool {
        self.commands.send(command).is_ok()
    }

    pub fn stop(&self) {
        self.stopped.store(true, Ordering::SeqCst);
        self.send(Command::Look);
    }

    /// Posts an error from one of the source's own threads.
    pub fn fail(&self, code: impl gst::MessageErrorDomain, text: &str) {
        await_main_loop(|| self.is_stopped());
        if let Some(element) = self.element() {
            gst::element_error!(element, code, ("{text}"));
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Ordering::SeqCst)
    }

    pub fn end(&self) {
        self.ended.store(true, Ordering::SeqCst);
    }

    pub fn has_ended(&self) -> bool {
        self.ended.load(Ordering::SeqCst) || self.is_cut_short()
    }

    pub fn cut_short(&self, seqnum: gst::Seqnum) {
        self.cut_short.store(true, Ordering::SeqCst);
        self.send(Command::End(seqnum));
    }

    pub fn is_cut_short(&self) -> bool {
        self.cut_short.load(Ordering::SeqCst)
    }

    pub fn view(&self) -> View {
        lock(&self.view).clone()
    }

    pub fn publish(&self, view: View) {
        *lock(&self.view) = view;
    }

    pub fn set_active(&self, id: PadId, active: bool) {
        match active {
            true => lock(&self.active).insert(id),
            false => lock(&self.active).remove(&id),
        };
    }

    /// Counts a pad that has finished a segment seek, and says whether all have.
    pub fn is_last_to_finish(&self, seqnum: gst::Seqnum) -> bool {
        let pads = lock(&self.active).len();
        let mut finished = lock(&self.finished);
        let count = finished.filter(|it| it.0 == seqnum).map_or(0, |it| it.1) + 1;
        *finished = Some((seqnum, count));
        count == pads
    }

    pub fn set_playing(&self, playing: bool) {
        let rested_at = self.playhead().running_time;
        *lock(&self.playback) = Playback {
            rested_at,
            playing_since: playing.then(Instant::now),
        };
        self.send(Command::Look);
    }

    pub fn reset_running_time(&self) {
        lock(&self.playback).rested_at = Nanos::ZERO;
    }

    pub fn playhead(&self) -> Playhead {
        let playback = *lock(&self.playback);
        let running = playback.playing_since.map(|since| {
            let by_clock = self
                .element()
                .and_then(|element| element.current_running_time());
            by_clock.map_or_else(|| playback.rested_at + since.elapsed().into(), shell::nanos)
        });
        Playhead {
            running_time: running.unwrap_or(playback.rested_at),
            playing: running.is_some(),
        }
    }
}

/// Negative times become zero.
pub fn clock_time(time: Nanos) -> gst::ClockTime {
    gst::ClockTime::from_nseconds(time.to_unsigned())
}

/// For converting between running time and media time at a playback rate.
pub fn scaled(time: Nanos, factor: f64) -> Nanos {
    if factor == 1.0 {
        time
    } else {
        Nanos((time.0 as f64 * factor) as i64)
    }
}

/// The topmost bin around `element`, if that holds no other source.
pub fn sole_fed_pipeline(element: &gst::Element) -> Option<gst::Bin> {
    let top = std::iter::successors(element.parent(), |it| it.parent()).last();
    let top = top.and_downcast::<gst::Bin>()?;
    let is_other_source = |it: gst::Element| {
        it != *element
            && !it.is::<gst::Bin>()
            && it.element_flags().contains(gst::ElementFlags::SOURCE)
    };
    top.iterate_recurse()
        .find(is_other_source)
        .is_none()
        .then_some(top)
}

/// What the ids of a run's streams begin with. The URL itself may hold a token, and ids turn up in logs.
///
/// After a change of URI, `decodebin3` 1.22 keeps the dead branches of the streams before, and sends
/// a stream that comes back under its old id there. So a source that follows another gets new ids.
fn stream_prefix(element: &gst::Element, config: &Config, group: gst::GroupId) -> String {
    let follows_another = !config.select_all && sole_fed_pipeline(element).is_none();
    let mut hasher = DefaultHasher::new();
    config.location.hash(&mut hasher);
    if follows_another {
        format!("{group:?}").hash(&mut hasher);
    }
    format!("{:016x}", hasher.finish())
}
