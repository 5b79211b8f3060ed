//! Starts Periods: chooses their tracks, their rhythm and their place in the presentation.

use super::watch::FURTHEST_BEHIND;
use super::{Packager, Phase};
use crate::log::log;
use crate::package::cut::{Course, Hold, SAME, whole_steps};
use crate::package::input::{Fault, Flow, LATEST_TIME, TrackQueue};
use crate::package::keyframes::{KeyGrid, step_of};
use crate::package::publisher::{FILL_LEAD, Staged};
use crate::package::rhythm::{self, Rhythm};
use crate::package::sampler::Sampler;
use crate::package::{Addressing, Descriptions, Error};
use crate::time::{Nanos, Ticks, WallTime};

/// Audio before the start is kept this far back, to prime the decoder.
const PRIMING: Nanos = Nanos::from_millis(200);
/// The first Period keeps this much of the sound that comes before its first keyframe. A track
/// that delivers more than this at once is not waited for to slow down.
const LONGEST_LEAD: Nanos = Nanos::from_secs(30);
/// A live Period that would start this soon after the last one follows on without a gap.
const SEAMLESS: Nanos = Nanos::from_millis(200);

/// Period boundaries are whole microseconds. The few nanoseconds undo the input's rounding.
pub(super) fn period_time(time: Nanos) -> Nanos {
    (time + Nanos(10)).floor_to(Nanos::MICROSECOND)
}

fn has_media(input: &&TrackQueue) -> bool {
    !input.is_sparse() && input.queued() > 0
}

/// The first time at which the track has something to present.
fn visible_start(input: &TrackQueue) -> Option<Nanos> {
    Some(
        input
            .start()?
            .max(input.current()?.visible_from.min(input.head())),
    )
}

impl Packager {
    /// Opens a Period once the first keyframes have shown their rhythm.
    pub(super) fn begin(&mut self, now: WallTime) -> Result<(), Hold> {
        self.skip_to_keyframes();
        let live = self.config().dynamic;
        let end = self
            .publisher
            .planned_end()
            .filter(|_| self.publisher.has_begun());
        let past_end =
            end.is_some_and(|end| now - self.record().availability_start >= end - FILL_LEAD);
        let queued = || self.inputs.iter().filter(has_media);
        if live && past_end || queued().next().is_none() && self.has_ended() {
            self.finish(Vec::new(), now);
            return Ok(());
        }
        let awaited = |input: &&TrackQueue| match input.is_sparse() {
            false => input.flow() == Flow::Open && input.queued() == 0,
            true => input.flow() == Flow::Open && input.current().is_none() && !live,
        };
        if let Some(input) = self.inputs.iter().find(awaited) {
            return Err(Hold::Until(input.id, Nanos::MIN));
        }
        // What was held when the input stopped waits for the input to go on.
        let flows = |flow| queued().any(|input| input.flow() == flow);
        if flows(Flow::Stalled) && !flows(Flow::Open) && live {
            return Err(Hold::Undecided);
        }
        let origin = self.origin().ok_or(Hold::Undecided)?;
        let wanted = step_of(self.config().segment_duration);
        self.align_key_grid(origin, wanted);
        let leader = self.leader().ok_or(Hold::Undecided)?;
        let rhythm = match self.config().addressing {
            Addressing::Timeline => Rhythm::Irregular,
            _ => rhythm::detect(leader, self.key_grid).ok_or(Hold::Until(leader.id, Nanos::MIN))?,
        };
        let step = match rhythm {
            Rhythm::Regular(step) => step,
            Rhythm::Irregular => wanted,
        };
        // The first MPD is worth having only together with the first segments.
        let first_cut = origin + step.nanos() - SAME;
        let mut flowing = self
            .inputs
            .iter()
            .filter(has_media)
            .filter(|i| !i.is_stopped());
        // The arrival of a backlog says nothing of the track's pace.
        let surges = |input: &TrackQueue| {
            live && input.is_surging(now) && input.head() - origin < LONGEST_LEAD
        };
        if let Some(input) = flowing.find(|i| i.head() < first_cut || surges(i)) {
            return Err(Hold::Until(input.id, first_cut));
        }
        let timeline =
            rhythm == Rhythm::Irregular && self.config().addressing != Addressing::Number;
        if timeline && self.config().addressing == Addressing::Auto && live {
            let name = leader.name();
            let cause = match leader.requested.obeyed {
                true => "its encoder looks further ahead than one segment",
                false => "its keyframes are irregular",
            };
            let text = format!("{name}: {cause}, so the MPD starts with a timeline");
            self.publisher.warn(text);
        }
        if !self.restart(step, timeline, now) {
            self.finish(Vec::new(), now);
        }
        Ok(())
    }

    /// A Period starts with frames that need no earlier ones.
    pub(super) fn skip_to_keyframes(&mut self) {
        for input in self.inputs.iter_mut().filter(|input| !input.is_sparse()) {
            input.set_filled(None);
            loop {
                let first = input.current().and_then(|frames| frames.frames().front());
                if first.is_some_and(|first| !first.sync) {
                    input.discard_to_key(0, Fault::Undecodable);
                }
                if !input.next_format() {
                    break;
                }
            }
        }
    }

    /// Whether no more audio or video will come. A released pad may yet be replaced.
    pub(super) fn has_ended(&self) -> bool {
        let done = |input: &TrackQueue| match input.flow() {
            Flow::Open => false,
            Flow::Stalled => input.current().is_none(),
            Flow::Ended | Flow::Released => true,
        };
        let mut paced = self.inputs.iter().filter(|input| !input.is_sparse());
        self.inputs.iter().any(|input| input.flow() == Flow::Ended) && paced.all(done)
    }

    /// The track whose keyframes set the rhythm.
    pub(super) fn leader(&self) -> Option<&TrackQueue> {
        let queued = self.inputs.iter().filter(has_media);
        queued.min_by_key(|input| (input.kind, visible_start(input)))
    }

    /// The running time of the first queued frame that is meant to be presented.
    fn earliest(&self) -> Option<Nanos> {
        self.inputs
            .iter()
            .filter(has_media)
            .filter_map(visible_start)
            .min()
    }

    /// The running time from which the grid of a Period with the queued frames counts.
    fn origin(&self) -> Option<Nanos> {
        let (key, earliest) = (visible_start(self.leader()?)?, self.earliest()?);
        // Live, sound that comes long before the first keyframe is not worth giving up the grid.
        let slight = key - earliest <= self.config().stray_limit() / 2;
        Some(if slight || !self.config().dynamic {
            earliest
        } else {
            key
        })
    }

    /// Keyframes have been asked for ahead. If they will fall close enough to the new grid, asking
    /// for others beside them would only waste bits.
    pub(super) fn align_key_grid(&mut self, origin: Nanos, step: Ticks) {
        let near = self.key_grid.distance(origin) <= self.config().stray_limit() / 2;
        if !near || self.key_grid.step.nanos() != step.nanos() {
            self.key_grid = KeyGrid {
                anchor: origin,
                step,
            };
        }
    }

    /// Opens a Period with frames that do not follow on from the last one's. False if it would
    /// start after the planned end.
    pub(super) fn restart(&mut self, step: Ticks, timeline: bool, now: WallTime) -> bool {
        let Some((mut origin, earliest)) = self.origin().zip(self.earliest()) else {
            return false;
        };
        let first = !self.publisher.has_begun();
        if first && earliest < origin {
            let lead = (origin - earliest).min(LONGEST_LEAD);
            origin -= if timeline {
                lead
            } else {
                whole_steps(step, lead)
            };
            log!(
                Info,
                self.log,
                "sound comes {lead} before the first keyframe, which stands still until then"
            );
        }
        let start = self.place(origin, now);
        if !first && start >= self.publisher.planned_end().unwrap_or(LATEST_TIME) {
            return false;
        }
        let keep_from = if first { origin - PRIMING } else { origin };
        self.samplers.iter_mut().for_each(Sampler::restart);
        for input in self
            .inputs
            .iter_mut()
            .filter(|it| !it.is_sparse() && !it.is_video())
        {
            input.discard_before(keep_from, Fault::Early);
        }
        self.history.clear();
        self.drift.clear();
        let last = self.publisher.fill_and_close(start, now);
        self.open(origin, start - origin, step, timeline, now);
        self.publisher.release(last, true, now);
        true
    }

    /// Where in the presentation a Period starts whose first frame has the running time `origin`.
    /// Live, that is wherever makes its media available just after it arrives.
    fn place(&mut self, origin: Nanos, now: WallTime) -> Nanos {
        let config = self.config();
        let reached = self.record().reached();
        let queued = || self.inputs.iter().filter(has_media);
        let flowing = queued().filter(|input| !input.is_stopped());
        let due = flowing.filter_map(|input| input.arrival_of(origin)).max();
        let queued = queued()
            .map(TrackQueue::end)
            .max()
            .map_or(Nanos::ZERO, |end| end - origin);
        let due = due.unwrap_or(now - queued.max(Nanos::ZERO));
        let begins = match config.dynamic {
            true => (due + config.margin()).ceil_to(Nanos::MILLISECOND),
            false => now.floor_to(Nanos::SECOND),
        };
        if !self.publisher.has_begun() {
            // A description has only whole seconds for the start.
            self.publisher.record.availability_start = match config.descriptions {
                Descriptions::None => begins,
                _ => begins.ceil_to(Nanos::SECOND),
            };
            return Nanos::ZERO;
        }
        let start = begins - self.record().availability_start;
        match config.dynamic && start > reached + SEAMLESS.min(config.margin()) {
            true => start,
            false => reached,
        }
    }

    /// Opens a Period at the running time `origin`, with every track that has something for it.
    pub(super) fn open(
        &mut self,
        origin: Nanos,
        offset: Nanos,
        step: Ticks,
        timeline: bool,
        now: WallTime,
    ) {
        let joining = self
            .inputs
            .iter()
            .filter(|input| self.can_join(input, origin));
        let joining = Vec::from_iter(joining.map(|input| input.id));
        let mut before = std::mem::take(&mut self.samplers);
        for input in &self.inputs {
            let leaves = match input.is_sparse() {
                false => {
                    input.is_stopped() && input.queued() == 0 && input.format_change().is_none()
                }
                true => input.flow() == Flow::Released,
            };
            let sampler = before
                .extract_if(.., |it| it.id == input.id)
                .next()
                .filter(|_| !leaves);
            let Some(frames) = input
                .current()
                .filter(|_| sampler.is_some() || joining.contains(&input.id))
            else {
                continue;
            };
            let language = &input.config.language;
            let same = |it: &Sampler| {
                it.track().format == frames.format && it.track().language == *language
            };
            let new = || Sampler::new(input.id, frames, language.clone(), offset);
            self.samplers.push(sampler.filter(same).unwrap_or_else(new));
        }
        self.samplers.iter_mut().for_each(Sampler::begin_period);
        let start = period_time(origin + offset);
        let origin = start - offset;
        self.align_key_grid(origin, step);
        if self.paced().next().is_none() {
            self.phase = Phase::Starting;
            return;
        }
        let input = |id| self.inputs.iter().find(|input| input.id == id);
        let members = self
            .samplers
            .iter()
            .filter_map(|it| Some((input(it.id)?, it)));
        self.publisher
            .open_period(&Vec::from_iter(members), start, step, timeline, now);
        let key = self
            .paced()
            .find(|it| it.0.is_video())
            .and_then(|it| it.0.start());
        let phase = key
            .map(|key| key - origin)
            .filter(|it| it.abs() <= self.config().stray_limit());
        self.phase = Phase::Running(Course {
            origin,
            offset,
            start: origin,
            followed: origin,
            rounds: 0,
            step,
            timeline,
            chunked: self.config().live_chunk().is_some() && !timeline,
            overdue: None,
            phase,
        });
    }

    /// Whether a track that is not in the current Period could be in one that starts at `origin`.
    pub(super) fn can_join(&self, input: &TrackQueue, origin: Nanos) -> bool {
        // Audio that comes later than the video has not reached the origin yet, and never will have.
        let behind = if input.is_stopped() {
            Nanos::ZERO
        } else {
            FURTHEST_BEHIND
        };
        let ready = match input.is_sparse() {
            false => {
                input.queued() > 0 && input.end().max(input.head() + SAME * 2) + behind > origin
            }
            true => input.current().is_some() && input.flow() != Flow::Released,
        };
        // A released pad's last frames go out before those of the pad that has taken its name.
        ready
            && !self
                .members()
                .any(|(member, _)| member.name() == input.name() || member.id == input.id)
    }

    /// The video that is about to join a Period without any. Its keyframe will end that Period.
    pub(super) fn first_video(&self, course: &Course) -> Option<&TrackQueue> {
        let has_video = || self.paced().any(|(input, _)| input.is_video());
        let joins =
            |input: &&TrackQueue| input.is_video() && self.can_join(input, course.start + SAME);
        self.inputs.iter().find(joins).filter(|_| !has_video())
    }

    /// Ends the presentation with `last` as its last segments.
    pub(super) fn finish(&mut self, mut last: Vec<Staged>, now: WallTime) {
        self.phase = Phase::Finished;
        self.report_faults(true, now);
        if self.record().periods.iter().all(|period| period.is_empty()) {
            self.failure = Some(Error::NoMedia);
            return;
        }
        last.extend(self.publisher.fill_to_the_end(now));
        if !self.waiting.is_empty() {
            let count = self.waiting.len();
            let text = format!("{count} events lie beyond the end, and are left out");
            self.publisher.warn(text);
        }
        if let Some(at) = self.publisher.end(last, now) {
            self.phase = Phase::Closing(at);
        }
        for input in &mut self.inputs {
            input.finish_at(Nanos::MIN);
        }
    }
}
