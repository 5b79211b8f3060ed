//! The sink's state machine. Frames, commands and the time go in through `handle_*` and its like;
//! files, notices, keyframe requests and the next deadline come out through `poll_*`.

mod begin;
mod commands;
mod round;
mod transition;
mod watch;

use super::cut::{Course, Hold};
use super::drift::Drift;
use super::events::{TimedEvent, validate_scheme};
use super::input::{self, Flow, Frame, TrackId, TrackQueue, Watchdog};
use super::keyframes::{KeyGrid, KeyRequest, step_of};
use super::publisher::Publisher;
use super::record::Record;
use super::rhythm::History;
use super::sampler::Sampler;
use super::{Config, Error, Notice, Output, TrackConfig};
use crate::log::Log;
use crate::mp4::{Format, MediaKind};
use crate::time::{Nanos, WallTime};

/// An input that ends during an outage gets a last segment of this length, to tell of the end.
const LAST_FILLER: Nanos = Nanos::from_millis(100);
const RECHECK: Nanos = Nanos::from_millis(50);

#[derive(Clone, Copy, Debug)]
enum Phase {
    /// Collecting frames for a Period: the first, or one after a time with no tracks.
    Starting,
    Running(Course),
    /// The stream has ended, and the static MPD is written at this time.
    Closing(WallTime),
    Finished,
}

/// Whether a track is still wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intake {
    More,
    /// The track, or the whole presentation, has reached its end.
    Enough,
}

#[derive(Debug)]
pub struct Packager {
    publisher: Publisher,
    /// In the order of their ids.
    inputs: Vec<TrackQueue>,
    /// Of the tracks in the current Period, in the same order.
    samplers: Vec<Sampler>,
    watchdog: Watchdog,
    next_track: u64,
    phase: Phase,
    key_grid: KeyGrid,
    history: History,
    drift: Drift,
    /// Events that have no presentation time yet.
    waiting: Vec<TimedEvent>,
    next_event_id: u32,
    /// Frames change nothing before this track has reached this time, which spares most of them
    /// a look at the other tracks.
    gate: Option<(TrackId, Nanos)>,
    /// Some track waits at a discontinuity, on which any frame may decide.
    undecided: bool,
    log: Log,
    deadline: Option<WallTime>,
    failure: Option<Error>,
}

/// A name for a presentation that starts `now`, which sorts after those of earlier ones.
pub fn token_for(now: WallTime) -> String {
    let mut rest = now.unix().millis().unsigned_abs();
    let mut digits = Vec::new();
    while digits.len() < 8 || rest > 0 {
        digits.extend(char::from_digit((rest % 36) as u32, 36));
        rest /= 36;
    }
    digits.iter().rev().collect()
}

impl Packager {
    /// Starts a new presentation.
    pub fn new(config: Config, log: Log, now: WallTime) -> Result<Self, Error> {
        config.validate()?;
        let key_grid = KeyGrid {
            anchor: Nanos::ZERO,
            step: step_of(config.segment_duration),
        };
        let schemes = config.event_schemes.clone();
        let watchdog = Watchdog::new(&config);
        let mut publisher = Publisher::new(config, Record::new(token_for(now), now));
        for (scheme, value) in &schemes {
            validate_scheme(scheme)?;
            publisher.declare(scheme, value, now);
        }
        Ok(Self {
            publisher,
            inputs: Vec::new(),
            samplers: Vec::new(),
            watchdog,
            next_track: 0,
            phase: Phase::Starting,
            key_grid,
            history: History::default(),
            drift: Drift::default(),
            waiting: Vec::new(),
            // Players drop an event whose id they have seen, also from before a restart.
            next_event_id: now.unix().millis() as u32,
            gate: None,
            undecided: false,
            log,
            deadline: None,
            failure: None,
        })
    }

    /// Continues an earlier presentation instead. Only before the first frame.
    pub fn resume(&mut self, record: Record, now: WallTime) {
        let fresh = std::mem::replace(&mut self.publisher.record, record);
        let known = &mut self.publisher.record.schemes;
        known.retain(|scheme| !fresh.schemes.contains(scheme));
        known.extend(fresh.schemes);
        self.publisher.resume();
        self.advance(now);
    }

    pub fn config(&self) -> &Config {
        &self.publisher.config
    }

    pub fn record(&self) -> &Record {
        &self.publisher.record
    }

    /// Whether the presentation takes no more media.
    pub fn is_finished(&self) -> bool {
        matches!(self.phase, Phase::Closing(_) | Phase::Finished)
    }

    /// Whether the input has yet to start, or to go on after a stall.
    pub fn is_waiting(&self) -> bool {
        matches!(self.phase, Phase::Starting) || self.watchdog.has_stopped()
    }

    fn slot(&self, track: TrackId) -> Option<usize> {
        self.inputs.binary_search_by_key(&track, |i| i.id).ok()
    }

    fn input(&self, track: TrackId) -> Option<&TrackQueue> {
        self.inputs.get(self.slot(track)?)
    }

    fn input_mut(&mut self, track: TrackId) -> Option<&mut TrackQueue> {
        self.slot(track).and_then(|slot| self.inputs.get_mut(slot))
    }

    fn sampler(&self, track: TrackId) -> Option<&Sampler> {
        let index = self
            .samplers
            .binary_search_by_key(&track, |sampler| sampler.id);
        self.samplers.get(index.ok()?)
    }

    /// The tracks of the current Period.
    fn members(&self) -> impl Iterator<Item = (&TrackQueue, &Sampler)> + Clone {
        self.samplers
            .iter()
            .filter_map(|sampler| Some((self.input(sampler.id)?, sampler)))
    }

    /// Those that set the pace, which subtitles do not.
    fn paced(&self) -> impl Iterator<Item = (&TrackQueue, &Sampler)> + Clone {
        self.members().filter(|(input, _)| !input.is_sparse())
    }

    /// The presentation waits a while for a track that has been added.
    pub fn add_track(
        &mut self,
        kind: MediaKind,
        config: TrackConfig,
        log: Log,
        now: WallTime,
    ) -> TrackId {
        let id = TrackId(self.next_track);
        self.next_track += 1;
        let queue = TrackQueue::new(id, kind, config, self.config(), log, now);
        self.inputs.push(queue);
        id
    }

    /// The pipeline plays, so frames should come.
    pub fn handle_playing(&mut self, now: WallTime) {
        self.watchdog.expect_input(now);
        self.advance(now);
    }

    /// Checks and sets how the track is described. A change shows in the next Period.
    pub fn configure_track(&mut self, track: TrackId, config: TrackConfig) -> Result<(), Error> {
        config.validate()?;
        let others = self.inputs.iter().filter(|other| other.id != track);
        let mut others = others.filter(|o| o.flow() != Flow::Released && o.has_format());
        // Ids name folders, and some file systems ignore case.
        let same =
            |a: &str, b: &Option<String>| b.as_ref().is_some_and(|b| a.eq_ignore_ascii_case(b));
        let clashes = |other: &TrackQueue| {
            config.id.eq_ignore_ascii_case(other.name())
                || same(&config.id, &other.config.multiplex)
                || same(other.name(), &config.multiplex)
        };
        if same(&config.id, &config.multiplex) || others.any(clashes) {
            return Err(Error::Config(format!(
                "the representation-id {:?} or its multiplex has the name of another Representation",
                config.id
            )));
        }
        let on_air = self.sampler(track).is_some();
        if let Some(input) = self.input_mut(track) {
            // The id of a Representation that is on air cannot change.
            let id = on_air.then(|| input.config.id.clone());
            input.config = TrackConfig {
                id: id.unwrap_or_else(|| config.id.clone()),
                ..config
            };
        }
        Ok(())
    }

    pub fn release_track(&mut self, track: TrackId, now: WallTime) {
        self.stop_track(track, Flow::Released, now);
    }

    pub fn handle_end(&mut self, track: TrackId, now: WallTime) {
        self.stop_track(track, Flow::Ended, now);
    }

    fn stop_track(&mut self, track: TrackId, flow: Flow, now: WallTime) {
        let filled = match (self.phase, self.sampler(track).and_then(Sampler::filled)) {
            (Phase::Running(course), Some(until)) => Some(until - course.offset),
            _ => None,
        };
        if let Some(input) = self.input_mut(track) {
            input.finish(flow);
            if let Some(until) = filled {
                input.extend_to(until + LAST_FILLER);
            }
        }
        self.watchdog.note_end(now);
        self.advance(now);
    }

    /// The format of the frames that follow.
    pub fn handle_format(&mut self, track: TrackId, format: Format) {
        if let Some(input) = self.input_mut(track) {
            input.set_format(format);
        }
        self.gate = None;
    }

    /// The bitrate that the encoder is set to.
    pub fn handle_nominal_bitrate(&mut self, track: TrackId, bitrate: u64) {
        if let Some(input) = self.input_mut(track) {
            input.tagged_bitrate = Some(bitrate);
        }
    }

    /// Frames outside these running times are needed for decoding, but are not to be presented.
    pub fn handle_visible(&mut self, track: TrackId, from: Nanos, to: Nanos) {
        if let Some(input) = self.input_mut(track) {
            input.set_visible(from, to);
        }
    }

    pub fn handle_flush(&mut self, track: TrackId) {
        if let Some(input) = self.input_mut(track) {
            input.flush();
        }
    }

    /// A subtitle track has no cue before `until`.
    pub fn handle_gap(&mut self, track: TrackId, until: Nanos, now: WallTime) {
        if let Some(input) = self.input_mut(track).filter(|input| input.is_sparse()) {
            input.skip_to(until, now);
            self.advance(now);
        }
    }

    pub fn handle_frame(
        &mut self,
        track: TrackId,
        frame: Frame,
        now: WallTime,
    ) -> Result<Intake, Error> {
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            self.advance(now);
        }
        let usable = |&slot: &usize| !self.is_finished() && !self.inputs[slot].is_ending();
        let Some(slot) = self.slot(track).filter(usable) else {
            return Ok(Intake::Enough);
        };
        if !self.inputs[slot].is_sparse() {
            self.note_arrival(now);
        }
        let input = &self.inputs[slot];
        // The gate knows nothing of these.
        let state = |input: &TrackQueue| {
            let waits = (input.is_futile(), input.queued() == 0, input.is_undecided());
            (input.format_change(), input.flow(), waits)
        };
        let before = state(input);
        input::push(
            &mut self.inputs,
            slot,
            frame,
            self.publisher.config.dynamic,
            now,
        )?;
        let input = &self.inputs[slot];
        let after = state(input);
        let (head, full) = (input.head(), input.bytes() > self.text_patience());
        let news = before != after || input.is_at_discontinuity() || self.undecided;
        // A Period can start only at a keyframe, and until then the new format is not heard.
        if input.kind == MediaKind::Audio && before.0 != after.0 && self.sampler(track).is_some() {
            for video in self.inputs.iter_mut().filter(|input| input.is_video()) {
                video.requested.urgent = true;
            }
        }
        if news
            || self
                .gate
                .is_none_or(|gate| gate.0 == track && head >= gate.1)
        {
            self.advance(now);
        }
        if full {
            self.make_room(track, now)?;
        }
        self.send_chunks(track, now);
        Ok(match self.input(track).is_none_or(TrackQueue::is_over) {
            true => Intake::Enough,
            false => Intake::More,
        })
    }

    /// How far the track has come on the repaired timeline, by which a file is paced.
    pub fn track_position(&self, track: TrackId) -> Option<Nanos> {
        self.input(track)?.position()
    }

    pub fn handle_timeout(&mut self, now: WallTime) {
        self.advance(now);
    }

    /// Does all that can be done now.
    fn advance(&mut self, now: WallTime) {
        self.excuse_if_frozen(now);
        self.check_silence(now);
        input::mend(&mut self.inputs, self.publisher.config.dynamic, now);
        let hold = loop {
            let step = match self.phase {
                Phase::Starting => self.begin(now),
                Phase::Running(course) => self.round(course, now),
                Phase::Closing(at) if at <= now => {
                    self.phase = Phase::Finished;
                    self.publisher.finish(now);
                    Ok(())
                }
                Phase::Closing(_) | Phase::Finished => Err(Hold::Undecided),
            };
            if let Err(hold) = step {
                break hold;
            }
        };
        let end = self.planned_stop().unwrap_or(Nanos::MAX);
        self.gate = match hold {
            Hold::Until(track, time) => Some((track, time.min(end))),
            _ => None,
        };
        self.undecided = self.inputs.iter().any(TrackQueue::is_at_discontinuity);
        self.report_faults(false, now);
        self.inputs.retain(|input| {
            let is_member = self.samplers.iter().any(|sampler| sampler.id == input.id);
            input.flow() != Flow::Released || is_member || input.queued() > 0
        });
        if matches!(self.phase, Phase::Starting) {
            self.publisher.fill(now);
        }
        if !self.is_finished() {
            self.publisher.commit(now);
        }
        // A deadline that has passed without effect is for something that needs a frame as well.
        let deadline = match self.phase {
            Phase::Closing(at) => Some(at),
            Phase::Finished => None,
            _ => self.next_deadline(hold, now),
        };
        self.deadline = deadline.map(|at| if at > now { at } else { now + RECHECK });
    }

    /// When `handle_timeout` should be called.
    pub fn poll_deadline(&self) -> Option<WallTime> {
        self.deadline
    }

    pub fn has_output(&self) -> bool {
        let Publisher {
            outputs, notices, ..
        } = &self.publisher;
        !outputs.is_empty() || !notices.is_empty() || self.failure.is_some()
    }

    pub fn poll_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.publisher.outputs)
    }

    /// A notice holds once the outputs that were polled with it have been carried out.
    pub fn poll_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.publisher.notices)
    }

    /// Why there will be no presentation.
    pub fn poll_failure(&mut self) -> Option<Error> {
        self.failure.take()
    }

    /// The track's encoder says that the next keyframe answers a request.
    pub fn handle_forced_key(&mut self, track: TrackId) {
        if let Some(input) = self.input_mut(track) {
            input.requested.obeyed = true;
        }
    }

    pub fn poll_key_request(&mut self, track: TrackId) -> Option<KeyRequest> {
        let grid = self.key_grid;
        let input = self.input_mut(track).filter(|input| input.is_video())?;
        let head = input.newest().map_or(Nanos::ZERO, |frames| frames.head());
        let (frame, offset) = (input.frame_duration(), input.offset());
        match input
            .requested
            .poll(grid, head, frame.unwrap_or_default())?
        {
            KeyRequest::At(time) => Some(KeyRequest::At(time - offset)),
            now => Some(now),
        }
    }
}
