//! One source pad: its queue, its task, and what downstream does with it.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use gst::prelude::*;
use uuid::Uuid;

use super::protection;
use super::pusher::Pusher;
use super::session::{Command, Mode, Session};
use crate::play::{Item, PadId};
use crate::shell::debug::SOURCE as CAT;
use crate::time::Nanos;
use crate::transport::sync::lock;

#[derive(Default)]
struct Queue {
    items: VecDeque<(Item, Mode)>,
    epoch: u64,
    /// The task is to rest: for a flush, or for good.
    resting: bool,
    /// Why downstream takes nothing.
    refusal: Option<gst::FlowError>,
    /// The KID of the encrypted samples that it has refused.
    refused_kid: Option<Uuid>,
    /// The pad is to end and go.
    retired: bool,
    /// EOS has to wait for other pads to begin.
    holds_end: bool,
    position: Option<Nanos>,
}

pub struct Pad {
    pub id: PadId,
    pad: gst::Pad,
    session: Arc<Session>,
    queue: Mutex<Queue>,
    filled: Condvar,
    /// Used by the task, or by whoever has stopped it.
    pusher: Mutex<Pusher>,
}

impl Pad {
    pub fn new(pad: gst::Pad, session: Arc<Session>, id: PadId, mode: Mode) -> Self {
        Self {
            id,
            pusher: Mutex::new(Pusher::new(pad.clone(), session.clone(), id)),
            pad,
            session,
            queue: Mutex::new(Queue {
                epoch: mode.epoch,
                ..Queue::default()
            }),
            filled: Condvar::new(),
        }
    }

    /// Returns false for an item from before the last flush.
    pub fn queue(&self, item: Item, mode: Mode) -> bool {
        let mut queue = lock(&self.queue);
        if mode.epoch < queue.epoch {
            return false;
        }
        queue.items.push_back((item, mode));
        self.filled.notify_one();
        true
    }

    /// Ends the stream with EOS, even within a segment seek.
    pub fn queue_eos(&self, mode: Mode) {
        let flags = gst::SegmentFlags::empty();
        self.queue(Item::End, Mode { flags, ..mode });
    }

    pub fn hold_end(&self, holds: bool) {
        lock(&self.queue).holds_end = holds;
        self.filled.notify_one();
    }

    pub fn recall(&self) {
        lock(&self.queue).items.clear();
    }

    pub fn position(&self) -> Option<Nanos> {
        let queue = lock(&self.queue);
        queue.position.filter(|_| queue.refusal.is_none())
    }

    pub fn refusal(&self) -> Option<gst::FlowError> {
        lock(&self.queue).refusal
    }

    pub fn refused_kid(&self) -> Option<Uuid> {
        lock(&self.queue).refused_kid
    }

    pub fn may_reopen(&self) -> bool {
        matches!(
            self.refusal(),
            Some(gst::FlowError::NotLinked | gst::FlowError::Flushing)
        )
    }

    /// Lets a pad that was refused flow again. Returns whether it had been refused.
    pub fn reopen(&self) -> bool {
        let mut queue = lock(&self.queue);
        let was_refused = queue.refusal.take().is_some();
        if was_refused {
            queue.items.clear();
        }
        was_refused
    }

    pub fn is_added(&self) -> bool {
        self.pad.parent().is_some()
    }

    /// Adds the pad to the element, with its stream and caps already on it.
    pub fn add(&self, element: &gst::Element) {
        let _ = self.pad.set_active(true);
        let is_sticky = |(item, _): &(Item, Mode)| {
            matches!(item, Item::Stream(_) | Item::Format(_) | Item::Recording)
        };
        let sticky: Vec<_> = {
            let mut queue = lock(&self.queue);
            let count = queue.items.iter().take_while(|it| is_sticky(it)).count();
            queue.items.drain(..count).collect()
        };
        for (item, mode) in sticky {
            let _ = lock(&self.pusher).push(item, mode);
        }
        lock(&self.pusher).begin_empty_stream();
        self.session.set_active(self.id, true);
        if let Err(error) = element.add_pad(&self.pad) {
            gst::error!(CAT, obj = element, "{} cannot be added: {error}", self.id);
        }
    }

    pub fn start(self: &Arc<Self>) {
        let this = self.clone();
        if !self.session.is_stopped()
            && self.is_added()
            && let Err(error) = self.pad.start_task(move || this.step())
        {
            let text = format!("{} cannot start its task: {error}", self.id);
            self.session.fail(gst::CoreError::Thread, &text);
        }
    }

    fn step(&self) {
        let is_idle = |queue: &mut Queue| {
            let next = queue.items.front();
            !queue.resting && next.is_none_or(|(item, _)| queue.holds_end && *item == Item::End)
        };
        let mut queue = self
            .filled
            .wait_while(lock(&self.queue), is_idle)
            .unwrap_or_else(PoisonError::into_inner);
        let next = if queue.resting {
            None
        } else {
            queue.items.pop_front()
        };
        let is_refused = queue.refusal.is_some();
        if let Some((Item::Media(batch), _)) = &next {
            queue.position = Some(batch.start);
        }
        drop(queue);
        let Some((item, mode)) = next else {
            let _ = self.pad.pause_task();
            return;
        };
        match &item {
            Item::Media(_) | Item::Event(_) if is_refused => {
                self.session.send(Command::Refused(self.id));
                return;
            }
            Item::Media(batch) => {
                _ = self
                    .session
                    .send(Command::Taken(self.id, mode.epoch, batch.taken()))
            }
            _ => {}
        }
        let ends = item == Item::End;
        let kid = match &item {
            Item::Media(batch) => lock(&self.pusher).needed_kid(batch),
            _ => None,
        };
        let flow = lock(&self.pusher).push(item, mode);
        if ends && self.is_retired() {
            self.session.send(Command::Retired(self.id));
        }
        if let Err(flow) = flow {
            self.handle_refusal(flow, kid, mode);
        }
    }

    fn handle_refusal(&self, flow: gst::FlowError, kid: Option<Uuid>, mode: Mode) {
        {
            let mut queue = lock(&self.queue);
            if queue.resting || queue.epoch != mode.epoch {
                return;
            }
            (queue.refusal, queue.refused_kid) = (Some(flow), kid);
        }
        gst::debug!(CAT, obj = self.pad, "downstream takes no more: {flow}");
        if !self.may_reopen() {
            match (flow, kid) {
                (gst::FlowError::Eos, _) => {}
                (gst::FlowError::NotNegotiated, Some(kid)) => {
                    protection::post_missing_key(&self.session, self.id, kid)
                }
                _ => {
                    let text = format!("downstream of {} has stopped the stream ({flow})", self.id);
                    self.session.fail(gst::StreamError::Failed, &text);
                }
            }
            let _ = lock(&self.pusher).push(Item::End, mode);
        } else if flow == gst::FlowError::NotLinked
            && self.pad.is_linked()
            && self.pad.check_reconfigure()
        {
            // It was linked just now, too late for that push and too early to be noticed.
            self.session.send(Command::Relinked(self.id));
            return;
        }
        self.session.send(Command::Refused(self.id));
    }

    fn rest(&self) {
        let mut queue = lock(&self.queue);
        queue.resting = true;
        queue.items.clear();
        self.filled.notify_one();
    }

    pub fn start_flush(&self, mode: Mode) {
        lock(&self.queue).epoch = mode.epoch;
        self.rest();
        if self.is_added() {
            self.pad.push_event(
                gst::event::FlushStart::builder()
                    .seqnum(mode.seqnum)
                    .build(),
            );
        }
    }

    pub fn stop_flush(self: &Arc<Self>, mode: Mode) {
        let was_running = self.pad.task_state() != gst::TaskState::Stopped;
        // This waits for the task to come out of its push.
        let _ = self.pad.pause_task();
        if self.is_added() {
            self.pad.push_event(
                gst::event::FlushStop::builder(true)
                    .seqnum(mode.seqnum)
                    .build(),
            );
        }
        let mut queue = lock(&self.queue);
        (queue.resting, queue.position) = (false, None);
        if queue.retired {
            self.session.send(Command::Retired(self.id));
        } else if queue
            .refusal
            .is_some_and(|flow| flow != gst::FlowError::NotLinked)
        {
            self.session.send(Command::Relinked(self.id));
        }
        drop(queue);
        if was_running {
            self.start();
        }
    }

    /// A pad whose stream is no longer selected ends, and then asks to be removed. It cannot go at
    /// once, since downstream may hold its task for a long time.
    pub fn set_retired(&self, retired: bool, mode: Mode) {
        self.session
            .set_active(self.id, !retired && self.is_added());
        if !std::mem::replace(&mut lock(&self.queue).retired, retired) && retired {
            self.queue_eos(mode);
        }
    }

    pub fn is_retired(&self) -> bool {
        lock(&self.queue).retired
    }

    /// Stops the task and takes the pad off the element.
    pub fn remove(&self) {
        self.rest();
        let _ = self.pad.set_active(false);
        let _ = self.pad.stop_task();
        if let Some(element) = self.pad.parent_element() {
            let _ = element.remove_pad(&self.pad);
        }
    }
}
