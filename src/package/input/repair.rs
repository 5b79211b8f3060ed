//! The stages that a track's frames pass on their way to the common timeline.

use std::collections::{BTreeSet, VecDeque};

use super::discontinuity::{Setting, Shift};
use super::frame::{Arrival, Frame, Jump};
use super::frames::ROUNDING;
use super::pictures::PictureReader;
use super::timestamps::TimestampRepair;
use crate::log::Log;
use crate::media::codec::captions::Channel;
use crate::media::{Format, MediaKind};
use crate::package::config::Config;
use crate::time::{Nanos, WallTime};

const LONGEST_FRAME: Nanos = Nanos::from_secs(86_400);

#[derive(Debug)]
pub struct FrameRepair {
    kind: MediaKind,
    /// The running times between which the input's segment presents media.
    visible: (Nanos, Nanos),
    past_segment: bool,
    /// That of the latest caps, and whether a frame has carried it on yet.
    format: Option<Format>,
    format_is_new: bool,
    flushed: bool,
    /// Where the last cue starts and ends.
    last_cue: (Nanos, Nanos),
    pictures: PictureReader,
    timestamps: TimestampRepair,
    /// Under epoch lock frames have their times already, and only wait here to be fetched.
    bypass: Option<VecDeque<Arrival>>,
    pub(super) shift: Shift,
    setting: Setting,
}

impl FrameRepair {
    pub(super) fn new(kind: MediaKind, config: &Config, log: Log) -> Self {
        let (dynamic, detached) = (config.dynamic, false);
        Self {
            kind,
            visible: (Nanos::MIN, Nanos::MAX),
            past_segment: false,
            format: None,
            format_is_new: false,
            flushed: false,
            last_cue: (Nanos::MIN, Nanos::MIN),
            pictures: PictureReader::new(config, log.clone()),
            timestamps: TimestampRepair::new(kind, config.persistence(), log),
            bypass: config.is_locked().then(VecDeque::new),
            shift: Shift::default(),
            setting: Setting { dynamic, detached },
        }
    }

    pub fn format(&self) -> Option<&Format> {
        self.format.as_ref()
    }

    /// Unless the queue `knows` it already, the next frame carries it there.
    pub(super) fn set_format(&mut self, format: Format, knows: bool) {
        self.format_is_new |= !knows && self.format() != Some(&format);
        self.format = Some(format);
    }

    pub fn set_visible(&mut self, from: Nanos, to: Nanos) {
        self.visible = (from, to);
    }

    /// Where the input's segment starts and stops, so much later than in running time.
    pub(super) fn visible(&self, offset: Nanos) -> (Nanos, Option<Nanos>) {
        let (from, to) = self.visible;
        (from + offset, (to < Nanos::MAX).then(|| to + offset))
    }

    pub(super) fn flush(&mut self) {
        self.flushed = true;
    }

    /// A cue comes back at once, unless it has to wait. Other frames come out through `pop`.
    pub(super) fn push(&mut self, mut frame: Frame, now: WallTime) -> Option<Arrival> {
        let format = self.format.as_ref()?;
        frame.sync |= self.kind != MediaKind::Video;
        // Nothing that is presented depends on a keyframe that lies past the input's segment.
        if frame.sync {
            self.past_segment = frame.pts >= self.visible.1 - ROUNDING;
        }
        if self.past_segment {
            return None;
        }
        if self.kind == MediaKind::Audio || frame.duration <= Nanos::ZERO {
            let known = format.frame_duration(&frame.data);
            frame.duration = known.unwrap_or(frame.duration);
        }
        frame.duration = frame.duration.clamp(Nanos::ZERO, LONGEST_FRAME);
        frame.padding = frame.padding.clamp(Nanos::ZERO, frame.duration);
        let mut arrival = Arrival {
            frame,
            format: std::mem::take(&mut self.format_is_new).then(|| format.clone()),
            // When a file's frames arrive says nothing.
            time: if self.setting.dynamic {
                now
            } else {
                WallTime::UNIX_EPOCH
            },
            flushed: std::mem::take(&mut self.flushed),
            jump: None,
        };
        let mut pass = |arrival| match &mut self.bypass {
            Some(bypass) => bypass.push_back(arrival),
            None => self.timestamps.push(arrival),
        };
        match self.kind {
            MediaKind::Video => self.pictures.read(arrival, pass),
            MediaKind::Audio => pass(arrival),
            MediaKind::Text => {
                let cue = &mut arrival.frame;
                if cue.untimed {
                    cue.pts = cue.pts.max(self.last_cue.1);
                }
                let by = cue.pts - std::mem::replace(&mut self.last_cue, (cue.pts, cue.end())).0;
                let (pause, mended) = (Nanos::ZERO, false);
                let jumps = by < Nanos::ZERO && self.bypass.is_none();
                arrival.jump = jumps.then_some(Jump { by, pause, mended });
                return self.shift.push(arrival, self.setting);
            }
        }
        None
    }

    /// The next frame whose time is settled. With `closed`, no more evidence is waited for.
    pub(super) fn pop(&mut self, closed: bool) -> Option<Arrival> {
        if let Some(bypass) = &mut self.bypass {
            return bypass.pop_front();
        }
        let mut judged = std::iter::from_fn(|| self.timestamps.pop(closed));
        judged.find_map(|arrival| self.shift.push(arrival, self.setting))
    }

    /// Goes on with this shift from the undecided jump on, or from now on if there is none.
    pub(super) fn resolve(&mut self, shift: Nanos) -> Vec<Arrival> {
        self.shift.resolve(shift, self.setting)
    }

    /// No more frames come.
    pub(super) fn close(&mut self) {
        if let Some(field) = self.pictures.finish().filter(|_| self.bypass.is_none()) {
            self.timestamps.push(field);
        }
    }

    /// Drops the frames that are on their way.
    pub(super) fn discard(&mut self) {
        while self.timestamps.pop(true).is_some() {}
        self.shift.discard();
    }

    pub(super) fn is_detached(&self) -> bool {
        self.setting.detached
    }

    pub(super) fn set_detached(&mut self, detached: bool) {
        self.setting.detached = detached;
    }

    /// What the repairs add to the input's running times.
    pub(super) fn offset(&self) -> Nanos {
        self.timestamps.wrapped() + self.shift.by()
    }

    pub(super) fn unwrapped(&self, pts: Nanos) -> Nanos {
        self.timestamps.unwrapped(pts)
    }

    pub fn is_at_discontinuity(&self) -> bool {
        self.shift.is_waiting()
    }

    /// Whether frames have come whose time is not known yet.
    pub fn is_undecided(&self) -> bool {
        self.timestamps.is_holding() || self.shift.is_waiting()
    }

    pub fn captions(&self) -> &BTreeSet<Channel> {
        self.pictures.captions()
    }

    /// Whether a timestamp is in doubt.
    pub(super) fn is_holding(&self) -> bool {
        self.timestamps.is_holding()
    }

    /// Where the frames would go that are in doubt since a pause of at least this length.
    pub(super) fn held_after(&self, pause: Nanos) -> Option<Nanos> {
        let stamp = self.timestamps.held_after(pause)?;
        (!self.shift.is_waiting()).then(|| stamp + self.shift.by())
    }

    pub(super) fn bytes(&self) -> u64 {
        self.timestamps.bytes() + self.shift.bytes()
    }
}
