//! One selected stream: from the choice of its next segment to the items on its pad.

mod choose;
mod cursor;
mod deliver;
mod faults;
mod ladder;
mod outlet;
mod parameter_sets;
mod periods;
mod plan;
mod recorder;
mod switches;

use std::sync::Arc;

pub use self::cursor::{Cursor, Target};
pub use self::deliver::{Delivery, Ticket};
pub use self::faults::Fault;
pub use self::ladder::Choice;
use self::outlet::Outlet;
pub use self::plan::{Order, Step, Task};
use self::recorder::Recorder;
use super::context::Context;
use super::programme::Programme;
use super::retry::{Lateness, Trouble};
use super::*;
use crate::mp4::MediaKind;
use crate::play::routing::Detour;
use crate::time::Nanos;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneState {
    Running,
    /// Nobody takes its media, so none is fetched.
    Unlinked,
    Ended,
}

/// What a lane needs to know of the others, and of playback.
#[derive(Clone, Copy, Debug)]
pub struct Surroundings {
    /// It is the first running lane. That one measures the link and carries the timed events.
    pub leads: bool,
    /// No other lane has its kind of media.
    pub is_only_of_kind: bool,
    /// The furthest position that audio or video has been fetched to, if there is any.
    pub horizon: Option<Nanos>,
    /// No other audio or video is still being fetched.
    pub is_last: bool,
    /// Bits per second that the other lanes use.
    pub others_bandwidth: u64,
    /// The running time that playback has reached.
    pub played: Option<Nanos>,
}

/// The Representation last delivered.
#[derive(Clone, Debug)]
struct Current {
    /// As of the last switch that was reported, like `via`.
    detour: Option<Detour>,
    id: Arc<str>,
    bandwidth: u64,
    via: Via,
}

#[derive(Debug)]
pub struct Lane {
    pub stream: StreamInfo,
    pub state: LaneState,
    /// Its stream is no longer selected, and its pad carries only gaps.
    pub muted: bool,
    pub cursor: Cursor,
    pub outlet: Outlet,
    pub trouble: Option<Trouble>,
    /// Why the stream turned out to be unplayable.
    pub refusal: Option<Error>,
    current: Option<Current>,
    /// Of the segment that was last routed.
    detour: Option<Detour>,
    /// Why the next switch happens, if not for the bandwidth.
    reason: Option<&'static str>,
    lateness: Lateness,
    /// The BaseURL in use, and when to go back to the best.
    base: (usize, Nanos),
    /// Representations to avoid, each until a time.
    shunned: Vec<(Arc<str>, Nanos)>,
    /// The origin is known to have published up to this position.
    published: Nanos,
    /// How many segments in a row are lost, and why the last was.
    losses: Option<(u32, Error)>,
    /// Downstream has held the lane up since its last request.
    held_up: bool,
    /// Added to the times of media that lies nowhere near where the MPD puts it.
    correction: Nanos,
    /// If the first segment begins after the start, the one before is wanted too.
    may_step_back: bool,
    recorder: Option<Recorder>,
}

impl Lane {
    /// A lane whose media is shown from the position `start`.
    pub fn new(pad: PadId, stream: StreamInfo, programme: &Programme, start: Nanos) -> Self {
        Self {
            stream,
            state: LaneState::Running,
            muted: false,
            cursor: Cursor::at(start),
            outlet: Outlet::new(pad, start, programme.stop, programme.offset),
            trouble: None,
            refusal: None,
            current: None,
            detour: None,
            reason: Some("start"),
            lateness: Lateness::default(),
            base: (0, Nanos::ZERO),
            shunned: Vec::new(),
            published: Nanos::MIN,
            losses: None,
            held_up: false,
            correction: Nanos::ZERO,
            may_step_back: false,
            recorder: None,
        }
    }

    /// Begins afresh, as after a seek.
    pub fn restart(&mut self, cx: &mut Context, programme: &Programme, start: Nanos, exact: bool) {
        let format = self.outlet.format().filter(|_| self.muted).cloned();
        let is_unlinked = self.state == LaneState::Unlinked;
        *self = Self {
            state: if is_unlinked {
                self.state
            } else {
                LaneState::Running
            },
            muted: self.muted,
            current: self.current.take(),
            reason: self.reason,
            lateness: self.lateness,
            base: self.base,
            may_step_back: exact,
            ..Self::new(self.pad(), self.stream.clone(), programme, start)
        };
        self.outlet
            .emit(cx, Item::Stream(Box::new(self.stream.clone())));
        if let Some(format) = format {
            self.outlet.set_format(cx, &format);
        }
    }

    pub fn into_muted(self) -> Self {
        Self {
            muted: true,
            current: None,
            ..self
        }
    }

    /// Goes on from a later position, with running time still rising.
    pub fn jump(&mut self, programme: &Programme, position: Nanos) {
        self.outlet.retime(position, programme.offset);
        self.outlet.mark_discont();
        self.cursor = Cursor::at(self.outlet.end());
        (self.trouble, self.held_up) = (None, false);
    }

    pub fn pad(&self) -> PadId {
        self.outlet.pad
    }

    pub fn is_running(&self) -> bool {
        self.state == LaneState::Running
    }

    /// Whether it fetches audio or video.
    pub fn is_driving(&self) -> bool {
        self.is_running() && !self.muted && !self.is_text()
    }

    pub fn is_text(&self) -> bool {
        self.stream.kind == MediaKind::Text
    }

    pub fn bandwidth(&self) -> u64 {
        self.current.as_ref().map_or(0, |it| it.bandwidth)
    }

    pub fn representation(&self) -> Option<&str> {
        self.current.as_ref().map(|it| &*it.id)
    }

    pub fn lateness(&self) -> Nanos {
        self.lateness.get()
    }

    pub fn finish(&mut self, cx: &mut Context) {
        (self.state, self.trouble) = (LaneState::Ended, None);
        match self.losses.take() {
            Some((_, error)) if !self.outlet.has_delivered() && !self.is_text() => cx.fail(error),
            _ => self.outlet.finish(cx),
        }
        cx.again();
    }
}
