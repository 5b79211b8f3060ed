//! Deals with input that falls silent, comes late, or piles up.

use super::{Packager, Phase};
use crate::log::log;
use crate::package::Error;
use crate::package::cut::{Course, Cut, Ending, Hold, SAME, whole_steps};
use crate::package::input::{Flow, TrackId, TrackQueue};
use crate::package::publisher::FILL_LEAD;
use crate::package::sampler::Sampler;
use crate::time::{Nanos, WallTime};

/// More segments than this are not filled at once: the clock was stepped, or the machine slept.
pub(super) const LONGEST_BACKLOG: i64 = 32;
/// Frames are overdue no sooner than this after their time, however small the margin is.
const LEAST_PATIENCE: Nanos = Nanos::from_millis(300);
/// The other tracks are not delayed for one that is further behind than this.
pub(super) const FURTHEST_BEHIND: Nanos = Nanos::from_secs(10);
/// A timer that is this late, or a write that takes this long, has kept the input waiting.
const FROZEN: Nanos = Nanos::from_millis(150);
/// A file's subtitles are given up when this much media waits for them.
const TEXT_PATIENCE_BYTES: u64 = 32 << 20;
/// A track of a file that holds this much, and three segments, should let the others catch up.
const AHEAD_BYTES: u64 = 2 << 20;

impl Packager {
    pub(super) fn note_arrival(&mut self, now: WallTime) {
        if self.watchdog.note_arrival(&self.inputs, now) {
            // When all were silent, none is to blame: the others get their full time to follow.
            let starting = matches!(self.phase, Phase::Starting) && self.config().dynamic;
            self.inputs
                .iter_mut()
                .for_each(|input| input.excuse(starting, now));
            self.gate = None;
        }
    }

    /// A streaming thread is about to write, or to wait for a write. Its track's silence meanwhile
    /// is the sink's own doing.
    pub fn handle_blocked(&mut self, now: WallTime) {
        self.watchdog.block(now);
    }

    pub fn handle_unblocked(&mut self, now: WallTime) {
        if let Some(length) = self.watchdog.unblock(now).filter(|&length| length > FROZEN) {
            log!(
                Info,
                self.log,
                "writing has held the input up for {length}, so it gets time to catch up"
            );
            self.excuse(now);
            self.advance(now);
        }
    }

    /// After the process has been frozen, its input is waiting to be read, and needs no filler.
    pub(super) fn excuse_if_frozen(&mut self, now: WallTime) {
        let late = self.deadline.take().map(|due| now - due);
        if let Some(late) = late.filter(|&late| late > FROZEN && !self.watchdog.has_stopped()) {
            log!(
                Info,
                self.log,
                "the sink has run {late} late, so the input gets time to catch up"
            );
            self.excuse(now);
        }
    }

    fn excuse(&mut self, now: WallTime) {
        self.watchdog.excuse(now);
        self.inputs
            .iter_mut()
            .for_each(|input| input.excuse(false, now));
    }

    /// From a frame's time in the queue to the wall time at which filler may take its place.
    fn overdue_offset(&self, course: &Course) -> Nanos {
        let margin = self.config().margin();
        let patience = (margin - FILL_LEAD).max(LEAST_PATIENCE);
        self.record().availability_start.unix() + course.offset - margin + patience
    }

    /// Up to which time the track's frames are not waited for any more.
    pub(super) fn absent_until(&self, input: &TrackQueue, course: &Course, now: WallTime) -> Nanos {
        match !input.is_over() && self.watchdog.is_absent(&self.inputs, input, now) {
            true => now.unix() - self.overdue_offset(course),
            false => Nanos::MIN,
        }
    }

    /// How much later than planned the track's frames come.
    pub(super) fn lag(&self, input: &TrackQueue, course: &Course) -> Option<Nanos> {
        let zero = input.arrival_of(-course.offset)?;
        Some(zero + self.config().margin() - self.record().availability_start)
    }

    /// Says so if this round is filled because the whole input has stopped.
    pub(super) fn note_outage(&mut self, course: &Course, now: WallTime) {
        let absent = |input| self.absent_until(input, course, now) >= course.target();
        if self.paced().any(|it| absent(it.0)) && self.watchdog.notices_stop(&self.inputs, now) {
            let end = self.paced().map(|it| it.0.end()).max().unwrap_or_default() + course.offset;
            self.publisher.warn(format!(
                "the input has stopped at {end}; segments are filled with silence and a still \
                 picture until it goes on"
            ));
        }
    }

    /// Tells each track which of its frames would come too late.
    pub(super) fn tell_filled(&mut self, course: &Course) {
        for input in &mut self.inputs {
            let sampler = self.samplers.iter().find(|sampler| sampler.id == input.id);
            input.set_filled(sampler.and_then(|it| Some(it.filled()? - course.offset)));
        }
    }

    /// If frames have come whose place has been filled, all tracks go on whole segments later. So
    /// nothing is lost, and sync, grid and Period stay. True if the course has changed.
    pub(super) fn make_room_for_late_frames(&mut self, mut course: Course, now: WallTime) -> bool {
        let filled = self
            .paced()
            .filter_map(|(input, it)| Some((input, it.filled()? - course.offset)));
        let joining = self
            .first_video(&course)
            .map(|video| (video, course.followed));
        let late = filled.chain(joining).filter_map(|(input, until)| {
            let frames = input.current()?.frames().iter().take(16);
            let start = frames
                .map(|frame| frame.pts)
                .min()
                .or(input.format_change())?;
            // Audio that overlaps its filler by less than this loses nothing.
            let slight = if input.is_video() { SAME } else { SAME * 12 };
            (until - start > slight).then_some((until - start, input.id, until))
        });
        let Some((by, track, until)) = late.max() else {
            return false;
        };
        let others = || {
            self.paced()
                .filter(|it| it.0.id != track && !it.0.is_over())
        };
        if by > FURTHEST_BEHIND && others().any(|it| it.1.filled().is_none()) {
            return self
                .input_mut(track)
                .is_some_and(|input| input.discard_late(until));
        }
        let planned = self.record().availability_start + course.offset - self.config().margin();
        let lag = self
            .input(track)
            .map(|input| input.heard() - (planned + input.head()));
        // The frames may come in a burst, or be this late from now on.
        let lasting = (lag.unwrap_or_default() - FILL_LEAD).min(by + course.step.nanos() * 2);
        let delay = whole_steps(course.step, (by - SAME).max(lasting));
        let name = self.input(track).map_or("", TrackQueue::name);
        self.publisher.warn(format!(
            "{name}: frames have come after their place was filled, so all tracks go on {delay} later"
        ));
        course.delay(delay);
        self.drift.clear();
        self.phase = Phase::Running(self.complete_open_segments(course, now));
        true
    }

    /// Ends the segments whose chunks have begun to go out, and returns the course after them.
    fn complete_open_segments(&mut self, mut course: Course, now: WallTime) -> Course {
        if !self.samplers.iter().any(Sampler::is_open) {
            return course;
        }
        let cut = Cut::at(course.target(), self.samplers.len(), Ending::None);
        let (staged, next) = self.stage(&mut course, &cut, now);
        self.publisher.release(staged, false, now);
        next
    }

    /// Leaves a Period that is too far behind the clock to be filled. True if it has.
    pub(super) fn abandon_if_overslept(&mut self, course: Course, now: WallTime) -> bool {
        let reach = course.target() + course.step.nanos() * LONGEST_BACKLOG;
        let is_gone =
            |input: &TrackQueue| input.is_over() || self.absent_until(input, &course, now) > reach;
        if !self.paced().all(|it| is_gone(it.0)) || self.paced().all(|it| it.0.is_over()) {
            return false;
        }
        self.note_outage(&course, now);
        self.complete_open_segments(course, now);
        log!(
            Info,
            self.log,
            "the Period is too far behind the clock to be filled, so it is left"
        );
        self.inputs
            .iter_mut()
            .filter(|it| !it.is_sparse() && !it.is_over())
            .for_each(TrackQueue::stall);
        self.phase = Phase::Starting;
        true
    }

    /// When the others will go on without this track.
    fn stall_time(&self, input: &TrackQueue, now: WallTime) -> Option<WallTime> {
        let running = matches!(self.phase, Phase::Running(_)) && self.config().dynamic;
        let sampler = self.sampler(input.id).filter(|_| running);
        // Only a track that browsers would stop at leaves, and only for the sake of others.
        let stays =
            sampler.is_some_and(|it| it.can_fill() || self.watchdog.is_quiet(&self.inputs, now));
        self.watchdog
            .stall_time(&self.inputs, input)
            .filter(|_| !stays)
    }

    pub(super) fn next_deadline(&self, hold: Hold, now: WallTime) -> Option<WallTime> {
        let stalls = self
            .inputs
            .iter()
            .filter_map(|input| self.stall_time(input, now));
        let live = self.config().dynamic;
        let (first, second) = match self.phase {
            Phase::Running(course) if live => {
                let (awaited, time) = match hold {
                    Hold::Until(track, time) => (Some(track), time),
                    _ => (None, course.target()),
                };
                let time = time.min(self.planned_stop().unwrap_or(Nanos::MAX));
                let overdue = WallTime::from_unix(time + self.overdue_offset(&course));
                let awaited = self
                    .paced()
                    .filter(|it| awaited.is_none_or(|id| id == it.0.id) && !it.0.is_over());
                let absent = awaited.map(|it| self.watchdog.absence_time(it.0)).min();
                (absent.map(|absent| absent.max(overdue)), None)
            }
            Phase::Starting if live && self.publisher.has_begun() => {
                let start = self.record().availability_start;
                let end = self.publisher.planned_end();
                (
                    end.map(|end| start + end - FILL_LEAD),
                    self.publisher.fill_time(),
                )
            }
            _ => (None, None),
        };
        let undecided = live
            && self
                .inputs
                .iter()
                .any(|it| !it.is_sparse() && it.is_undecided());
        let others = [
            first,
            second,
            undecided.then_some(now),
            self.watchdog.first_due(),
            self.publisher.next_deadline(),
        ];
        stalls.chain(others.into_iter().flatten()).min()
    }

    pub(super) fn check_silence(&mut self, now: WallTime) {
        if self.watchdog.misses_first_frame(now) {
            let text = "no audio or video has arrived yet; check that the source is sending, and \
                        that its pads are linked to the sink";
            self.publisher.warn(text.to_owned());
        }
        for slot in 0..self.inputs.len() {
            if self
                .stall_time(&self.inputs[slot], now)
                .is_some_and(|at| at <= now)
            {
                let quiet = self.config().dynamic && self.watchdog.is_quiet(&self.inputs, now);
                self.give_up(slot, !quiet);
            }
        }
    }

    /// Goes on without a track until it delivers again.
    fn give_up(&mut self, slot: usize, others_flow: bool) {
        let input = &mut self.inputs[slot];
        input.stall();
        let name = input.name();
        let text = match input.current() {
            None if input.has_format() => {
                format!("{name} has delivered no keyframe; going on without it")
            }
            None => format!("{name} has delivered nothing; going on without it"),
            Some(_) if !input.is_sparse() && others_flow => {
                format!("{name} has stopped delivering; going on without it")
            }
            Some(_) => return,
        };
        self.publisher.warn(text);
    }

    /// Posts what the tracks have lost or been filled with. With `all`, nothing is kept for later.
    pub(super) fn report_faults(&mut self, all: bool, now: WallTime) {
        for input in &mut self.inputs {
            let all = all || input.flow() == Flow::Released;
            for text in input.report_faults(all, now) {
                self.publisher.warn(format!("{}: {text}", input.name()));
            }
        }
    }

    /// A track holds too much. If that is because others are behind, they are given up.
    pub(super) fn make_room(&mut self, track: TrackId, now: WallTime) -> Result<(), Error> {
        let limit = self.config().max_buffered_bytes;
        for text_only in [true, false] {
            let held = self
                .input(track)
                .and_then(|input| Some((input.bytes(), input.position()?)));
            let Some((bytes, head)) = held.filter(|&(bytes, _)| bytes > self.text_patience())
            else {
                break;
            };
            if !text_only && bytes <= limit {
                break;
            }
            let mut changed = false;
            for slot in 0..self.inputs.len() {
                let other = &self.inputs[slot];
                let far_behind =
                    other.id != track && other.head() + self.config().segment_duration < head;
                if other.flow() == Flow::Open && far_behind && (other.is_sparse() || !text_only) {
                    self.give_up(slot, true);
                    changed = true;
                }
            }
            if changed {
                self.advance(now);
            }
        }
        match self.input(track).filter(|input| input.bytes() > limit) {
            Some(input) => Err(Error::Overflow {
                track: input.name().to_owned(),
                limit,
            }),
            None => Ok(()),
        }
    }

    /// From this many queued bytes on, `make_room` has something to do.
    pub(super) fn text_patience(&self) -> u64 {
        let limit = self.config().max_buffered_bytes;
        match self.config().dynamic {
            true => limit,
            false => limit.min(TEXT_PATIENCE_BYTES),
        }
    }

    /// If this track of a file is far ahead of another, how far that other has come. The caller
    /// may hold the track back for as long as that figure rises.
    pub fn catching_up(&self, track: TrackId) -> Option<Nanos> {
        let input = self.input(track)?;
        if self.config().dynamic || input.bytes() < AHEAD_BYTES {
            return None;
        }
        let flowing = self
            .inputs
            .iter()
            .filter(|other| !other.is_sparse() && !other.is_stopped());
        let slowest = flowing
            .map(|other| other.position().unwrap_or(Nanos::MIN))
            .min()?;
        (slowest + self.config().segment_duration * 3 < input.position()?).then_some(slowest)
    }
}
