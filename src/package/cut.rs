//! Where the next round of segments ends.
//!
//! All tracks are cut together. The video tracks vote with their keyframes; audio and subtitles
//! follow. Everything here is in running time.

use super::input::{Input, TrackId};
use super::run::{Joint, Key};
use crate::mp4::MediaKind;
use crate::time::{Nanos, Ticks};

/// Times this close are the same instant.
pub(super) const SAME: Nanos = Nanos::MILLISECOND;
/// An audio change this soon after a video change belongs to it.
const SAME_CHANGE: Nanos = Nanos::from_millis(100);
/// In a chunked segment a keyframe before the grid point holds back its chunk for this long at most.
const EARLY_IN_CHUNKS: Nanos = Nanos::from_millis(50);

/// The current Period, as the cutting sees it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Course {
    /// Where the Period starts.
    pub origin: Nanos,
    /// Running time plus this is presentation time.
    pub offset: Nanos,
    /// Where the last round was cut.
    pub start: Nanos,
    /// Where the last round's audio and subtitles were cut.
    pub followed: Nanos,
    pub rounds: i64,
    pub step: Ticks,
    pub timeline: bool,
    pub chunked: bool,
    /// The grid point was missed, so this round ends the Period at the next keyframe. The next
    /// Period has this step.
    pub overdue: Option<Ticks>,
}

impl Course {
    pub fn grid_point(&self, round: i64) -> Nanos {
        self.origin + self.step.times(round).nanos()
    }

    /// Where this round should end.
    pub fn target(&self) -> Nanos {
        match self.timeline {
            true => self.start + self.step.nanos(),
            false => self.grid_point(self.rounds + 1),
        }
    }

    /// The first time at which a keyframe can end this round.
    pub fn earliest(&self, limit: Nanos) -> Nanos {
        match self.chunked {
            true => self.target() - limit.min(EARLY_IN_CHUNKS),
            false => self.target() - limit,
        }
    }

    fn is_bound_to_grid(&self) -> bool {
        !self.timeline && self.overdue.is_none()
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Rules {
    /// How far from the grid point a segment may end.
    pub limit: Nanos,
    /// The round is known to end the Period, so audio is cut at the keyframe, not on the grid.
    pub closing: bool,
    pub wait_for_audio: bool,
    pub wait_for_text: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    /// An ordinary round.
    None,
    /// A track's format changes here.
    Format,
    /// Every track has run out.
    Drained,
}

#[derive(Debug)]
pub(super) struct Cut {
    pub boundary: Nanos,
    /// The earliest of the video tracks' cuts. It differs from `boundary` if they are not aligned.
    pub first_key: Nanos,
    /// Where audio and subtitles are cut.
    pub followed: Nanos,
    /// For each input, how many frames it gives.
    pub takes: Vec<usize>,
    pub ending: Ending,
}

/// Why there is no cut yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hold {
    /// Nothing changes until this track has reached this time.
    Until(TrackId, Nanos),
    /// The same, for an audio track that the video is waiting for.
    Laggard(TrackId, Nanos),
    /// Any track's progress may settle it.
    Undecided,
    /// This track has no keyframe near the grid point.
    Stray(TrackId),
}

#[derive(Clone, Copy)]
enum Vote {
    Key(Key),
    /// The track has run out, and gives all that it has.
    Spent,
    /// The track's frames start in a later round.
    Later,
}

pub(super) fn plan(inputs: &[Input], course: &Course, rules: Rules) -> Result<Cut, Hold> {
    let pacers = inputs.iter().filter(|input| input.sets_pace());
    let change = pacers.filter_map(format_change).min();
    let target = course.target();
    let mut cut = match change {
        Some(at) if at <= target - rules.limit => format_cut(inputs, course, at)?,
        _ => match (grid_cut(inputs, course, rules), change) {
            (Ok(cut), Some(at)) if at <= cut.boundary + SAME => format_cut(inputs, course, at)?,
            (Err(Hold::Stray(_)), Some(at)) if at <= target + rules.limit => {
                format_cut(inputs, course, at)?
            }
            (cut, _) => cut?,
        },
    };
    follow(inputs, &mut cut, rules)?;
    if cut.ending == Ending::None && runs_out(inputs, &cut, rules.limit)? {
        cut = drain(inputs, course);
        follow(inputs, &mut cut, rules)?;
    }
    Ok(cut)
}

/// The cut that takes all that is queued.
pub(super) fn drain(inputs: &[Input], course: &Course) -> Cut {
    let pacers = inputs.iter().filter(|input| input.sets_pace());
    let end = pacers.map(Input::end).fold(course.start, Nanos::max);
    let take = |input: &Input| match input.member {
        Some(_) if input.is_dense() => input.queued(),
        Some(_) => cues_before(input, end),
        None => 0,
    };
    Cut {
        boundary: end,
        first_key: end,
        followed: end,
        takes: inputs.iter().map(take).collect(),
        ending: Ending::Drained,
    }
}

fn format_change(input: &Input) -> Option<Nanos> {
    let (joint, at) = input.next_joint()?;
    (joint == Joint::Format).then_some(at)
}

fn videos(inputs: &[Input]) -> impl Iterator<Item = (usize, &Input)> {
    let members = inputs.iter().enumerate();
    members.filter(|(_, input)| input.member.is_some() && input.is_video())
}

/// The keyframes that would leave this round's segment something, and the first frame of a new
/// format, which is one too.
fn candidates(input: &Input) -> impl Iterator<Item = Key> {
    let open = input.is_open();
    let keys = input.run().into_iter().flat_map(|run| run.keys());
    let index = input.queued();
    keys.filter(move |key| key.index > 0 || open)
        .chain(format_change(input).map(|pts| Key { index, pts }))
}

fn vote(input: &Input, course: &Course, limit: Nanos) -> Result<Vote, Hold> {
    let (target, earliest) = (course.target(), course.earliest(limit));
    if !input.is_open() && input.start().is_some_and(|start| start >= earliest) {
        return Ok(Vote::Later);
    }
    let latest = match course.is_bound_to_grid() {
        true => target + limit,
        false => Nanos::MAX,
    };
    let distance = |key: &Key| (key.pts - target).abs();
    let nearest = candidates(input)
        .filter(|key| (earliest..=latest).contains(&key.pts))
        .min_by_key(distance);
    let head = input.head();
    match nearest {
        Some(key) if key.pts >= target - SAME || input.is_stopped() => Ok(Vote::Key(key)),
        // A later keyframe may still come closer.
        Some(key) if head >= target + distance(&key) => Ok(Vote::Key(key)),
        None if head > latest => Err(Hold::Stray(input.id)),
        None if input.is_stopped() => Ok(Vote::Spent),
        _ => Err(Hold::Until(input.id, earliest)),
    }
}

fn grid_cut(inputs: &[Input], course: &Course, rules: Rules) -> Result<Cut, Hold> {
    let target = course.target();
    let mut votes = Vec::new();
    for (slot, input) in videos(inputs) {
        votes.push((slot, input, vote(input, course, rules.limit)?));
    }
    let bound = course.is_bound_to_grid();
    let reach = |&(_, input, vote): &(usize, &Input, Vote)| match vote {
        Vote::Key(key) => Some(key.pts),
        Vote::Spent if !bound && input.end() > target => Some(input.end()),
        _ => None,
    };
    let boundary = votes.iter().filter_map(reach).max().unwrap_or(target);
    let mut cut = Cut {
        boundary,
        first_key: boundary,
        followed: if bound && !rules.closing {
            target
        } else {
            boundary
        },
        takes: vec![0; inputs.len()],
        ending: Ending::None,
    };
    for (slot, input, vote) in votes {
        cut.takes[slot] = match vote {
            Vote::Later => 0,
            Vote::Spent => input.queued(),
            Vote::Key(mut key) => {
                // Off the grid, a track with short GOPs keeps up with one that has long ones.
                if !bound && key.pts < boundary - SAME {
                    if input.head() < boundary - SAME && !input.is_stopped() {
                        return Err(Hold::Until(input.id, boundary - SAME));
                    }
                    let within = candidates(input).filter(|key| key.pts <= boundary + SAME);
                    key = within.last().unwrap_or(key);
                }
                cut.first_key = cut.first_key.min(key.pts);
                key.index
            }
        };
    }
    Ok(cut)
}

/// A Period can start only where the video has a keyframe. So a change in one track takes effect
/// at the next keyframe of the video tracks that do not change.
fn format_cut(inputs: &[Input], course: &Course, at: Nanos) -> Result<Cut, Hold> {
    let mut takes = vec![0; inputs.len()];
    let mut keys = Vec::new();
    for (slot, input) in videos(inputs) {
        takes[slot] = match candidates(input).find(|key| key.pts >= at - SAME) {
            Some(key) => {
                let steady = key.index < input.queued();
                keys.push((steady, key.pts));
                key.index
            }
            None if input.is_stopped() => input.queued(),
            None => return Err(Hold::Until(input.id, at - SAME)),
        };
    }
    let (steady, boundary) = keys.iter().copied().max().unwrap_or((false, at));
    let peers = keys.iter().filter(|key| key.0 == steady);
    let first_key = peers.map(|key| key.1).fold(boundary, Nanos::min);
    let least = course.start + SAME;
    Ok(Cut {
        boundary: boundary.max(least),
        first_key: first_key.max(least),
        followed: first_key.max(least),
        takes,
        ending: Ending::Format,
    })
}

/// Adds audio and subtitles to the video's cut.
fn follow(inputs: &[Input], cut: &mut Cut, rules: Rules) -> Result<(), Hold> {
    let time = cut.followed;
    let video_flows = videos(inputs).any(|(_, video)| !video.is_stopped());
    for (input, take) in inputs.iter().zip(&mut cut.takes) {
        let Some(run) = input.run().filter(|_| input.member.is_some()) else {
            continue;
        };
        let behind = run.head < time && !input.is_stopped();
        let changes = format_change(input).is_some_and(|at| at <= time + SAME_CHANGE);
        *take = match (input.kind, cut.ending) {
            (MediaKind::Video, _) | (MediaKind::Audio, Ending::Drained) => continue,
            (MediaKind::Audio, _) if behind && !video_flows => {
                return Err(Hold::Until(input.id, time));
            }
            (MediaKind::Audio, _) if behind && rules.wait_for_audio => {
                return Err(Hold::Laggard(input.id, time));
            }
            (MediaKind::Audio, Ending::Format) if changes => input.queued(),
            (MediaKind::Audio, _) => run.count_before(time),
            (MediaKind::Text, _) if behind && rules.wait_for_text => {
                return Err(Hold::Until(input.id, time));
            }
            (MediaKind::Text, _) => cues_before(input, time),
        };
    }
    Ok(())
}

fn cues_before(input: &Input, time: Nanos) -> usize {
    let cues = input.run().into_iter().flat_map(|run| run.frames());
    cues.take_while(|cue| cue.pts < time).count()
}

/// Whether this round should take everything. A short remainder joins the last segment when some
/// track would have nothing to put into another.
fn runs_out(inputs: &[Input], cut: &Cut, limit: Nanos) -> Result<bool, Hold> {
    let pacers = || {
        let all = inputs.iter().zip(cut.takes.iter().copied());
        all.filter(|(input, _)| input.sets_pace())
    };
    let exhausted = |&(input, take): &(&Input, usize)| {
        input.is_stopped() && input.queued() == take && format_change(input).is_none()
    };
    if pacers().all(|pacer| exhausted(&pacer)) {
        return Ok(true);
    }
    let mut finishing = pacers().filter(exhausted).peekable();
    if finishing.peek().is_none() {
        return Ok(false);
    }
    let close = cut.boundary + limit;
    let stopped = |input: &Input| input.is_stopped() && format_change(input).is_none();
    let just_now = |(input, take): (&Input, usize)| take > 0 || input.is_open();
    if pacers().all(|(input, _)| stopped(input)) {
        return Ok(pacers().all(|(input, _)| input.end() <= close));
    }
    // A track's timestamps have jumped, and it is not yet clear whether the others' will.
    if pacers().any(|pacer| exhausted(&pacer) && pacer.0.next_run().is_some()) {
        return match pacers().any(|(input, _)| format_change(input).is_some()) {
            true => Ok(false),
            false => Err(Hold::Undecided),
        };
    }
    match finishing.any(just_now) && pacers().all(|(input, _)| input.end() <= close) {
        true => Err(Hold::Undecided),
        false => Ok(false),
    }
}

/// How many frames make the track's next chunk, if it is complete.
pub(super) fn next_chunk(input: &Input, course: &Course, limit: Nanos, chunk: Nanos) -> usize {
    let Some((run, start)) = input.run().zip(input.start()) else {
        return 0;
    };
    let (target, earliest) = (course.target(), course.earliest(limit));
    let mut shown_until = Nanos::MIN;
    for (index, frame) in run.frames().iter().enumerate() {
        let next_segment = match input.is_video() {
            true => frame.sync && frame.pts >= earliest && (index > 0 || input.is_open()),
            false => frame.pts + frame.duration / 2 >= target,
        };
        if next_segment || start >= target && !input.is_open() {
            return index;
        }
        // A chunk never ends between a picture and those that are shown before it.
        if frame.pts > shown_until && index > 0 && frame.end() > start + chunk + SAME {
            return index;
        }
        shown_until = shown_until.max(frame.pts);
    }
    0
}
