//! Cuts a round of segments, and sends chunks between rounds.

use super::watch::LONGEST_BACKLOG;
use super::{Packager, Phase};
use crate::log::log;
use crate::mp4::MediaKind;
use crate::package::Addressing;
use crate::package::cut::{self, Course, Cut, Ending, Hold, Member, Rules, SAME};
use crate::package::drift::Correction;
use crate::package::input::{Flow, OUTAGE, TrackId};
use crate::package::publisher::Staged;
use crate::package::sampler::{Part, Reach, Sampler, Slot};
use crate::time::{Nanos, WallTime};

/// How far live audio may stray from its timestamps at the end of a Period, where no keyframe on
/// the grid shows what the video's have done.
const UNKNOWN_BEND: Nanos = Nanos::from_millis(50);
/// A longer hole in all tracks is left as a gap, unless the clock has been running through it.
const LONGEST_HOLE: Nanos = Nanos::from_secs(60);

impl Packager {
    pub(super) fn round(&mut self, mut course: Course, now: WallTime) -> Result<(), Hold> {
        self.tell_filled(&course);
        if self.make_room_for_late_frames(course, now) || self.abandon_if_overslept(course, now) {
            return Ok(());
        }
        self.apply_planned_end(&course, now);
        let live = self.config().dynamic;
        let correction = self.drift.correction(self.config(), course.step.nanos());
        // A whole segment of filler each time would be too much for low latency.
        let gap = match correction {
            Some(Correction::Behind(by))
                if course.chunked || by > course.step.nanos() * LONGEST_BACKLOG =>
            {
                Some(by)
            }
            _ => None,
        };
        let rules = Rules {
            limit: self.config().stray_limit(),
            closing: gap.is_some() || self.lineup_changes(course.target()),
            video_joins: self.first_video(&course).and_then(|video| video.start()),
            live,
        };
        let members = Vec::from_iter(
            self.samplers
                .iter()
                .filter_map(|it| self.member(it, &course, now)),
        );
        let cut = match cut::plan(&members, &course, rules) {
            Ok(cut) => cut,
            Err(Hold::Stray(track)) => {
                self.leave_grid(course, track, now);
                return Ok(());
            }
            Err(hold) => return Err(hold),
        };
        let next_frame = self
            .paced()
            .filter_map(|it| it.0.start().or(it.0.format_change()))
            .min();
        let longest = LONGEST_HOLE.max(course.step.nanos() * (LONGEST_BACKLOG + 2));
        if let Some(next) = next_frame.filter(|&next| next - course.start > longest)
            && cut.ending == Ending::None
            && self.is_empty(&cut)
        {
            self.cross_hole(course, next, now);
            return Ok(());
        }
        if live && cut.ending == Ending::None {
            self.observe_lag(&course, now);
        }
        self.note_outage(&course, now);
        let (staged, mut next) = self.stage(&mut course, &cut, now);
        self.phase = Phase::Running(next);
        match cut.ending {
            Ending::Drained => {
                self.after_drain(next, staged, now);
                return Ok(());
            }
            Ending::Realigned => {
                self.history.clear();
                self.align_key_grid(cut.boundary, course.step);
            }
            _ if cut.keyed => self.history.push(cut.boundary - course.start),
            _ => self.history.clear(),
        }
        match correction {
            Some(Correction::Behind(by)) if gap.is_none() => {
                next.delay(if next.timeline {
                    by
                } else {
                    cut::whole_steps(next.step, by)
                });
                self.phase = Phase::Running(next);
            }
            Some(Correction::Ahead(by)) => self.publisher.move_start(-by, now),
            _ => {}
        }
        if let Some(correction) = correction {
            self.publisher.warn(correction.to_string());
            self.drift.clear();
        }
        self.trim_outsiders(cut.first_key);
        let (step, timeline) = self.next_addressing(&next);
        let closes = cut.ending == Ending::Format
            || course.overdue.is_some()
            || timeline != course.timeline
            || gap.is_some()
            || self.lineup_changes(cut.first_key);
        if closes {
            // The new Period starts where the segments so far end, whatever comes after them.
            let origin = cut.first_key + next.start - cut.boundary;
            self.reopen(
                &next,
                origin,
                gap.unwrap_or_default(),
                (step, timeline),
                now,
            );
        }
        self.publisher.release(staged, closes, now);
        Ok(())
    }

    fn member(&self, sampler: &Sampler, course: &Course, now: WallTime) -> Option<Member<'_>> {
        let queue = self.input(sampler.id)?;
        Some(Member {
            queue,
            open: sampler.is_open(),
            absent_until: self.absent_until(queue, course, now),
        })
    }

    fn is_empty(&self, cut: &Cut) -> bool {
        let mut shares = self.members().zip(&cut.takes);
        shares.all(|((input, sampler), &take)| input.is_sparse() || take == 0 && !sampler.is_open())
    }

    /// Cuts off the tracks that have reached the planned end.
    fn apply_planned_end(&mut self, course: &Course, now: WallTime) {
        let Some(stop) = self.planned_stop() else {
            return;
        };
        let is_near = stop <= course.target() + self.config().stray_limit();
        let mut reached = false;
        for slot in 0..self.inputs.len() {
            let input = &self.inputs[slot];
            if input.is_sparse() || self.sampler(input.id).is_none() {
                continue;
            }
            let absent = is_near && stop <= self.absent_until(input, course, now);
            let input = &mut self.inputs[slot];
            if absent || input.is_past(stop) {
                input.finish_at(stop);
                if absent || input.end() < stop - OUTAGE {
                    input.extend_to(stop);
                }
            }
            reached |= input.is_over() && input.end() >= stop - SAME;
        }
        // Tracks that are silent or outside the Period have nothing to add.
        for input in self
            .inputs
            .iter_mut()
            .filter(|input| !input.is_sparse() && reached)
        {
            if !self.samplers.iter().any(|sampler| sampler.id == input.id) {
                input.finish_at(Nanos::MIN);
            } else if input.flow() == Flow::Stalled {
                input.finish_at(stop);
            }
        }
    }

    fn observe_lag(&mut self, course: &Course, now: WallTime) {
        // A track that has been left behind says nothing about the clock.
        let flowing = self
            .paced()
            .filter(|it| !it.0.is_stopped() && it.0.head() >= course.start);
        if let Some(lag) = flowing.filter_map(|it| self.lag(it.0, course)).max() {
            self.drift.observe(now, lag);
        }
    }

    /// How far the audio may stray from its timestamps, because the video has strayed as far from
    /// its grid. A demuxer that follows a sender's clock bends both alike; the media is right then.
    fn leeway(&self, course: &mut Course, cut: &Cut) -> (Nanos, Nanos) {
        let limit = self.config().stray_limit();
        let has_video = self.paced().any(|it| it.0.is_video());
        let creep = cut.boundary - course.target();
        course.phase = course.phase.or(Some(creep)).filter(|_| cut.keyed);
        match (cut.ending, course.phase) {
            _ if !self.config().dynamic => Default::default(),
            (Ending::Drained | Ending::Format, _) => (-UNKNOWN_BEND, UNKNOWN_BEND),
            // With no keyframes to keep on a grid, nothing needs to be left out.
            (Ending::None, _) if !has_video || course.timeline => (Nanos::ZERO, limit),
            (Ending::None, Some(phase)) if course.is_bound_to_grid() => {
                let bend = (phase - creep).clamp(-limit, limit);
                (bend.min(Nanos::ZERO), bend.max(Nanos::ZERO))
            }
            _ => Default::default(),
        }
    }

    /// By how much the timeline should give way to the audio that has just been taken.
    fn slew(&self, cut: &Cut, leeway: (Nanos, Nanos)) -> Nanos {
        let surpluses = self.samplers.iter().filter_map(Sampler::surplus);
        let shared = surpluses
            .map(|it| it.clamp(leeway.0, leeway.1))
            .min_by_key(|it| it.abs());
        let videos = self.paced().filter(|it| it.0.is_video());
        let left = videos
            .map(|it| cut.boundary - it.0.start().unwrap_or(cut.boundary))
            .min();
        let slew = shared
            .unwrap_or_default()
            .max(-left.unwrap_or_default().max(Nanos::ZERO) / 2);
        if cut.ending == Ending::None && slew.abs() >= SAME {
            slew
        } else {
            Nanos::ZERO
        }
    }

    /// Takes the cut's frames off the queues and makes segments of them. Also returns the course
    /// of the next round.
    pub(super) fn stage(
        &mut self,
        course: &mut Course,
        cut: &Cut,
        now: WallTime,
    ) -> (Vec<Staged>, Course) {
        let leeway = self.leeway(course, cut);
        let mut next = Course {
            start: cut.boundary,
            followed: cut.followed,
            rounds: course.rounds + 1,
            ..*course
        };
        let is_filling = self.samplers.iter().any(|it| it.filled().is_some());
        if cut.ending == Ending::Drained
            && self.is_empty(cut)
            && !(is_filling && cut.boundary > course.start)
        {
            return (Vec::new(), next);
        }
        self.place_events(cut.boundary, true, now);
        let end = if cut.ending == Ending::Realigned {
            course.target()
        } else {
            cut.followed
        };
        let from = course.followed + course.offset;
        let mut slot = Slot {
            offset: course.offset,
            span: (from, (end + course.offset).max(from + SAME)),
            reach: if cut.ending == Ending::Drained {
                Reach::Last
            } else {
                Reach::Segment
            },
            delay: end - cut.followed,
            slew: Nanos::ZERO,
            leeway,
        };
        log!(
            Debug,
            self.log,
            "segments end at {}, cut at {} ({:?})",
            slot.span.1,
            cut.boundary + course.offset,
            cut.ending
        );
        let mut parts = self.take(cut, slot, true);
        slot.slew = self.slew(cut, leeway);
        slot.delay += slot.slew;
        if slot.slew != Nanos::ZERO {
            log!(
                Debug,
                self.log,
                "the timeline gives way by {} to the count of audio samples",
                slot.slew
            );
        }
        parts.extend(self.take(cut, slot, false));
        parts.sort_unstable_by_key(|part| part.track);
        next.followed = end;
        next.shift(slot.delay);

        let finished = self.review_tracks(cut, now);
        if cut.first_key < cut.boundary - SAME {
            self.publisher.note_unaligned();
        }
        if !finished.is_empty() && self.config().addressing == Addressing::Auto {
            self.publisher.list_segments();
        }
        let advertised = if course.timeline {
            slot.span.1
        } else {
            course.target() + course.offset
        };
        // Before the first MPD, nobody can have asked.
        let late = match self.config().dynamic && self.record().modified.is_some() {
            true => (now - self.record().availability_start - advertised).max(Nanos::ZERO),
            false => Nanos::ZERO,
        };
        (
            self.publisher.stage(&parts, slot.span, &finished, late),
            next,
        )
    }

    /// The parts of the audio tracks, or of all the others.
    fn take(&mut self, cut: &Cut, slot: Slot, audio: bool) -> Vec<Part> {
        let mut parts = Vec::new();
        for (sampler, &count) in self.samplers.iter_mut().zip(&cut.takes) {
            let input = self.inputs.iter_mut().find(|input| input.id == sampler.id);
            if let Some(input) = input.filter(|input| audio == (input.kind == MediaKind::Audio)) {
                parts.push(sampler.take(input, count, slot));
            }
        }
        parts
    }

    /// Tells what the round has shown of its tracks, and names those of a file that have no more
    /// segments.
    fn review_tracks(&mut self, cut: &Cut, now: WallTime) -> Vec<String> {
        let mut finished = Vec::new();
        for sampler in &self.samplers {
            let Some(input) = self.inputs.iter().find(|input| input.id == sampler.id) else {
                continue;
            };
            if input.is_video() {
                self.publisher.describe(input, sampler, now);
            }
            let over = input.is_over() && input.queued() == 0;
            // One empty segment bridges tracks that end a little apart.
            let early = input.flow() == Flow::Ended && cut.ending != Ending::Drained;
            if over && early && sampler.missing() == 1 {
                self.publisher.warn(format!(
                    "{} has ended before the other tracks",
                    input.name()
                ));
            }
            if over && !self.publisher.config.dynamic && sampler.missing() > 1 {
                finished.push(input.name().to_owned());
            }
        }
        finished
    }

    /// Sends the chunks that the track has ready. With video, those of absent audio go too.
    pub(super) fn send_chunks(&mut self, track: TrackId, now: WallTime) {
        let (Phase::Running(course), Some(chunk)) = (self.phase, self.config().live_chunk()) else {
            return;
        };
        let limit = self.config().stray_limit();
        let stop = self.planned_stop().unwrap_or(Nanos::MAX);
        for index in (0..self.samplers.len()).filter(|_| course.chunked) {
            while let Some(member) = self.member(&self.samplers[index], &course, now) {
                let absent_until = member.absent_until.min(course.target().min(stop) - chunk);
                let covered = self.samplers[index]
                    .end()
                    .filter(|_| self.samplers[index].can_fill());
                let (count, reach) = match (member.kind, member.current()) {
                    (MediaKind::Text, _) => break,
                    _ if member.head() >= stop - SAME => break,
                    _ if member.id == track => (
                        cut::next_chunk(&member, &course, limit, chunk),
                        Reach::Chunk,
                    ),
                    (MediaKind::Audio, Some(frames))
                        if covered
                            .is_some_and(|end| end + chunk <= absent_until + course.offset) =>
                    {
                        (
                            frames.count_before(absent_until),
                            Reach::FilledChunk(absent_until + course.offset),
                        )
                    }
                    _ => break,
                };
                if count == 0 && reach == Reach::Chunk
                    || !self.send_chunk(index, count, reach, &course, now)
                {
                    break;
                }
            }
        }
    }

    /// False if there was nothing to send.
    fn send_chunk(
        &mut self,
        index: usize,
        count: usize,
        reach: Reach,
        course: &Course,
        now: WallTime,
    ) -> bool {
        // What the video's timestamps have done shows only at the end of the segment.
        let has_video = self.paced().any(|it| it.0.is_video());
        let over = if has_video {
            Nanos::ZERO
        } else {
            self.config().stray_limit()
        };
        let sampler = &mut self.samplers[index];
        let Some(input) = self.inputs.iter_mut().find(|input| input.id == sampler.id) else {
            return false;
        };
        let slot = Slot {
            offset: course.offset,
            span: (
                course.followed + course.offset,
                course.target() + course.offset,
            ),
            reach,
            leeway: (Nanos::ZERO, over),
            ..Slot::default()
        };
        let (part, head) = (sampler.take(input, count, slot), input.head());
        let sent = !part.samples.is_empty();
        if sent {
            self.place_events(head, false, now);
            self.publisher.write_chunk(&[part]);
            self.tell_filled(course);
        }
        sent
    }
}
