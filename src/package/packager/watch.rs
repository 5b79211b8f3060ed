//! Deals with input that falls silent, jumps, or piles up.

use super::{Packager, Phase};
use crate::mp4::MediaKind;
use crate::package::Error;
use crate::package::cut::Course;
use crate::package::input::{Flow, Input, TrackId, frame_duration};
use crate::package::publisher::FILL_LEAD;
use crate::package::run::Joint;
use crate::time::{Nanos, WallTime};

/// A live input with no frame on any track for this long has stopped.
const SILENCE: Nanos = Nanos::from_millis(1500);
/// How long the video's overdue segment waits for a silent audio track.
const AUDIO_PATIENCE: Nanos = Nanos::from_millis(300);
/// How long a live presentation waits for a track's first frame, and a file for its subtitles.
const START_PATIENCE: Nanos = Nanos::from_secs(5);
/// How long a file's finished tracks wait for one that has never had a frame.
const FILE_PATIENCE: Nanos = Nanos::from_secs(15);
/// A file's subtitles are also given up when this much media waits for them.
const TEXT_PATIENCE_BYTES: u64 = 32 << 20;
/// A track of a file that holds this much, and three segments, should let the others catch up.
const AHEAD_BYTES: u64 = 2 << 20;
/// A track that gains this much on the wall clock is delivering a backlog.
const SURGE: Nanos = Nanos::from_millis(300);
const LONGEST_BACKLOG: Nanos = Nanos::from_secs(30);
/// A hole in every track that is longer than this ends the Period.
const GAP: Nanos = Nanos::from_millis(500);
/// How far a track may go on past another's jump before that jump counts as the other's alone.
const GAP_SKEW: Nanos = Nanos::from_millis(400);
const RESET_SKEW: Nanos = Nanos::from_millis(1500);

impl Packager {
    fn dense(&self) -> impl Iterator<Item = &Input> + Clone {
        self.inputs.iter().filter(|input| input.is_dense())
    }

    /// A slide show is not silent between its pictures.
    fn silence(&self) -> Nanos {
        let frame = |input: &Input| input.run().and_then(|run| frame_duration(&run.format));
        let shortest = self.dense().map(frame).min().flatten();
        SILENCE.max(shortest.unwrap_or_default() * 2)
    }

    fn is_quiet(&self, now: WallTime) -> bool {
        self.last_arrival
            .is_none_or(|last| now - last >= SILENCE && now - last >= self.silence())
    }

    pub(super) fn note_arrival(&mut self, slot: usize, pts: Nanos, now: WallTime) {
        let dense = self.inputs[slot].is_dense();
        if dense && self.is_quiet(now) {
            // When all were silent, none is to blame: the others get their full time to follow.
            let starting = matches!(self.phase, Phase::Starting) && self.config().dynamic;
            for input in &mut self.inputs {
                input.last_arrival = now;
                if starting && input.flow == Flow::Stalled {
                    input.flow = Flow::Open;
                }
            }
            self.gate = None;
        }
        if dense {
            self.last_arrival = Some(now);
        }
        let input = &mut self.inputs[slot];
        input.last_arrival = now;
        let lead = pts - now.unix();
        if input
            .surge
            .is_none_or(|(_, before)| (lead - before).abs() > SURGE)
        {
            input.surge = Some((now, lead));
        }
        if std::mem::replace(&mut input.flow, Flow::Open) != Flow::Open {
            self.gate = None;
        }
    }

    /// Whether the track is delivering a backlog, so that its arrival says nothing of its pace.
    pub(super) fn is_surging(&self, input: &Input, now: WallTime) -> bool {
        let backlog = input
            .start()
            .map_or(Nanos::ZERO, |start| input.head() - start);
        let recent = |(at, _)| (Nanos::ZERO..SURGE / 2).contains(&(now - at));
        self.config().dynamic && backlog < LONGEST_BACKLOG && input.surge.is_some_and(recent)
    }

    /// A track's frame has started a run.
    pub(super) fn note_run(&mut self, slot: usize) {
        self.gate = None;
        let input = &self.inputs[slot];
        // A Period can start only at a keyframe, and until then the new format is not heard.
        if input.kind == MediaKind::Audio && input.member.is_some() {
            for video in self.inputs.iter_mut().filter(|input| input.is_video()) {
                video.requested.urgent = true;
            }
        }
    }

    /// A file keeps its holes as they are, since FFmpeg plays only one Period. Without audio, a
    /// short hole is just a picture that stays up.
    pub(super) fn gap_threshold(&self) -> Nanos {
        match self.config().dynamic {
            false => Nanos::MAX,
            true if self.inputs.iter().any(|i| i.kind == MediaKind::Audio) => GAP,
            true => SILENCE,
        }
    }

    /// When the others will go on without this track.
    fn stall_time(&self, input: &Input) -> Option<WallTime> {
        let config = self.config();
        let latest = self.last_arrival?;
        let started = input.run().is_some();
        match (input.flow, config.dynamic, input.is_dense()) {
            (Flow::Open, true, true) if started => {
                let patience = config.segment_duration.max(Nanos::SECOND) + Nanos::SECOND;
                let frame = input.run().and_then(|run| frame_duration(&run.format));
                let patience = patience.max(frame.unwrap_or_default() * 2);
                Some(input.last_arrival + patience)
            }
            (Flow::Open, true, true) => {
                Some(input.last_arrival + START_PATIENCE.max(config.segment_duration * 2))
            }
            (Flow::Open, false, true) if !started => {
                let mut others = self.dense().filter(|other| other.run().is_some());
                others.all(Input::is_over).then_some(latest + FILE_PATIENCE)
            }
            (Flow::Open, false, false) => Some(input.last_arrival + START_PATIENCE),
            _ => None,
        }
    }

    /// When this round's segments are advertised.
    pub(super) fn due(&self, course: &Course) -> WallTime {
        self.record().availability_start + course.target() + course.offset
    }

    /// When the video will go on without the audio that it is waiting for.
    pub(super) fn laggard_time(&self, course: &Course) -> Option<WallTime> {
        let (track, since) = self.laggard.filter(|_| self.config().dynamic)?;
        let heard = self.inputs.get(self.slot(track)?)?.last_arrival;
        let due = self.due(course) - FILL_LEAD;
        // If the video is silent too, the whole input has stopped.
        let video_flows = self.last_arrival? > since.max(heard) + AUDIO_PATIENCE / 2;
        let time = due.max(since.max(heard) + AUDIO_PATIENCE);
        video_flows.then_some(time)
    }

    pub(super) fn next_deadline(&self, now: WallTime) -> Option<WallTime> {
        let stalls = self
            .inputs
            .iter()
            .filter_map(|input| self.stall_time(input));
        let live = self.config().dynamic;
        let (first, second) = match self.phase {
            Phase::Running(course) if live => {
                let silence = self.last_arrival.map(|last| last + self.silence());
                let recheck = self.laggard.map(|_| now + AUDIO_PATIENCE / 2);
                let laggard = self.laggard_time(&course).or(recheck);
                (
                    silence.map(|at| at.max(self.due(&course) - FILL_LEAD)),
                    laggard,
                )
            }
            Phase::Starting if live && self.publisher.has_begun() => {
                let start = self.record().availability_start;
                (
                    self.publisher
                        .planned_end()
                        .map(|end| start + end - FILL_LEAD),
                    self.publisher.fill_time(),
                )
            }
            _ => (None, None),
        };
        let others = [first, second, self.publisher.next_deadline()];
        stalls.chain(others.into_iter().flatten()).min()
    }

    pub(super) fn check_silence(&mut self, now: WallTime) {
        let timed_out = |input: &Input| self.stall_time(input).is_some_and(|at| at <= now);
        let silent = self.inputs.iter().enumerate().filter(|(_, i)| timed_out(i));
        let silent: Vec<_> = silent.map(|(slot, _)| slot).collect();
        let quiet = self.is_quiet(now) && self.config().dynamic;
        if let Phase::Running(course) = self.phase
            && quiet
            && self.dense().any(|input| !input.is_over())
            && (!silent.is_empty() || now >= self.due(&course) - FILL_LEAD)
        {
            self.suspend(course, now);
            let open = self
                .inputs
                .iter_mut()
                .filter(|i| i.is_dense() && !i.is_over());
            open.for_each(|input| input.flow = Flow::Stalled);
            return;
        }
        for slot in silent {
            self.give_up(slot, !quiet);
        }
    }

    /// Goes on without a track until it delivers again.
    fn give_up(&mut self, slot: usize, others_flow: bool) {
        let input = &mut self.inputs[slot];
        input.flow = Flow::Stalled;
        let name = input.name();
        let text = match input.run() {
            None => format!("{name} has delivered nothing; going on without it"),
            Some(_) if input.is_dense() && others_flow => {
                format!("{name} has stopped delivering; going on without it")
            }
            Some(_) => return,
        };
        self.publisher.warn(text);
    }

    /// A track holds too much. If that is because others are behind, they are given up.
    pub(super) fn make_room(&mut self, track: TrackId, now: WallTime) -> Result<(), Error> {
        let limit = self.config().max_buffered_bytes;
        for text_only in [true, false] {
            let held = self
                .input_mut(track)
                .map(|input| (input.bytes(), input.head()));
            let Some((_, head)) = held.filter(|&(bytes, _)| bytes > self.text_patience()) else {
                return Ok(());
            };
            if !text_only && held.is_some_and(|(bytes, _)| bytes <= limit) {
                return Ok(());
            }
            let mut changed = false;
            for slot in 0..self.inputs.len() {
                let other = &self.inputs[slot];
                let far_behind = other.head() + self.config().segment_duration < head;
                if other.flow == Flow::Open && far_behind && !(text_only && other.is_dense()) {
                    self.give_up(slot, true);
                    changed = true;
                }
            }
            if changed {
                self.advance(now);
            }
        }
        match self.input_mut(track).filter(|input| input.bytes() > limit) {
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
        let input = self.inputs.get(self.slot(track)?)?;
        if self.config().dynamic || input.bytes() < AHEAD_BYTES {
            return None;
        }
        let flowing = self.dense().filter(|other| !other.is_stopped());
        let slowest = flowing.map(Input::head).min()?;
        (slowest + self.config().segment_duration * 3 < input.head()).then_some(slowest)
    }

    /// Joins the runs of a track whose timestamps jumped while the other tracks went on.
    pub(super) fn mend_jumps(&mut self) {
        for slot in 0..self.inputs.len() {
            while let Some((shift, warning)) = self.solitary_jump(&self.inputs[slot]) {
                self.inputs[slot].bridge(shift);
                if let Some(text) = warning {
                    self.publisher.warn(text);
                }
            }
        }
    }

    fn solitary_jump(&self, input: &Input) -> Option<(Nanos, Option<String>)> {
        let (joint, next) = input.next_joint()?;
        let (name, end) = (input.name(), input.end());
        let others = || self.dense().filter(|other| other.id != input.id);
        let passed = |skew| others().any(|other| other.end() > end + skew);
        match joint {
            Joint::Format => None,
            // Cues may come in any order. A real reset is shared with the other tracks.
            _ if !input.is_dense() => {
                let start = others().filter_map(Input::start).min()?;
                (input.next_run()?.head + RESET_SKEW >= start).then_some((Nanos::ZERO, None))
            }
            Joint::Gap => {
                let text = format!("{name}: {} of media are missing", next - end);
                passed(GAP_SKEW).then(|| (Nanos::ZERO, (!input.is_video()).then_some(text)))
            }
            Joint::Reset => passed(RESET_SKEW).then(|| {
                // If another track has been moved for the same reset, this one keeps in step.
                let skews = others().filter_map(|other| Some(other.run()?.skew));
                let fits = |skew: &Nanos| (next + *skew - end).abs() <= RESET_SKEW;
                let shared = skews.filter(|&skew| skew != Nanos::ZERO).find(fits);
                let text = format!(
                    "{name}: its timestamps went back by {}, but not those of the other tracks",
                    end - next
                );
                (shared.unwrap_or(end - next), Some(text))
            }),
        }
    }
}
