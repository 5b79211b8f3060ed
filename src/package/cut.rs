//! Where the next round of segments ends.
//!
//! All tracks are cut together. The video tracks vote with their keyframes; audio and subtitles
//! follow. Everything here is in running time.

use std::ops::Deref;

use super::input::{Key, TrackId, TrackQueue};
use crate::mp4::MediaKind;
use crate::time::{Nanos, Ticks};

/// Times this close are the same instant.
pub(super) const SAME: Nanos = Nanos::MILLISECOND;
/// An audio change this soon after a video change belongs to it.
const SAME_CHANGE: Nanos = Nanos::from_millis(100);
/// In a chunked segment a keyframe before the grid point holds back its chunk for this long at most.
const EARLY_IN_CHUNKS: Nanos = Nanos::from_millis(50);

/// The least whole number of steps, and at least one, that lasts for `time`.
pub(super) fn whole_steps(step: Ticks, time: Nanos) -> Nanos {
    let ticks = step.scale.ceil(time).max(1).unsigned_abs();
    let steps = ticks.div_ceil(step.value.unsigned_abs().max(1));
    step.times(steps.cast_signed()).nanos()
}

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
    /// How far from the grid the keyframes were when they last took up their rhythm.
    pub phase: Option<Nanos>,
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

    /// Places the queued frames so much later in the presentation, whose grid stays as it is.
    pub fn shift(&mut self, by: Nanos) {
        self.offset += by;
        self.origin -= by;
        self.followed -= by;
    }

    /// The same, with a hole of that length before them.
    pub fn delay(&mut self, by: Nanos) {
        self.shift(by);
        self.start -= by;
    }

    pub fn is_bound_to_grid(&self) -> bool {
        !self.timeline && self.overdue.is_none()
    }
}

/// A track of the current Period.
#[derive(Clone, Copy, Debug)]
pub(super) struct Member<'a> {
    pub queue: &'a TrackQueue,
    /// Whether chunks of its current segment have gone out.
    pub open: bool,
    /// Up to this time, its frames are not waited for any more.
    pub absent_until: Nanos,
}

impl Deref for Member<'_> {
    type Target = TrackQueue;

    fn deref(&self) -> &TrackQueue {
        self.queue
    }
}

impl Member<'_> {
    /// Whether the track has given all that it will give before `time`.
    fn is_done_with(&self, time: Nanos) -> bool {
        self.is_stopped() || time <= self.absent_until
    }

    fn keys(&self) -> impl Iterator<Item = Key> {
        self.queue
            .current()
            .into_iter()
            .flat_map(|frames| frames.keys())
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Rules {
    /// How far from the grid point a segment may end.
    pub limit: Nanos,
    /// The round is known to end the Period, so audio is cut at the keyframe, not on the grid.
    pub closing: bool,
    /// Where the first video of a Period without any is about to join.
    pub video_joins: Option<Nanos>,
    pub live: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    /// An ordinary round.
    None,
    /// The video has taken up its GOPs again off the grid. The round ends at their first keyframe
    /// and is filled up to its grid point, where that keyframe goes.
    Realigned,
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
    /// For each member, how many frames it gives.
    pub takes: Vec<usize>,
    pub ending: Ending,
    /// Every video track is cut at a keyframe that follows on from the frames that it gives.
    pub keyed: bool,
}

impl Cut {
    /// A cut at which none of so many members gives anything.
    pub fn at(time: Nanos, members: usize, ending: Ending) -> Self {
        Self {
            boundary: time,
            first_key: time,
            followed: time,
            takes: vec![0; members],
            ending,
            keyed: false,
        }
    }
}

/// Why there is no cut yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hold {
    /// Nothing changes until this track has reached this time.
    Until(TrackId, Nanos),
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
    /// The track gives so many frames, and goes on in a later round.
    Later(usize),
}

fn paced<'a>(members: &[Member<'a>]) -> impl Iterator<Item = Member<'a>> + Clone {
    members.iter().copied().filter(|member| !member.is_sparse())
}

pub(super) fn plan(members: &[Member], course: &Course, rules: Rules) -> Result<Cut, Hold> {
    let changes = paced(members).filter_map(|member| member.format_change());
    let change = changes.chain(rules.video_joins).min();
    let target = course.target();
    let mut cut = match change {
        Some(at) if at <= target - rules.limit => format_cut(members, course, at)?,
        _ => match (grid_cut(members, course, rules), change) {
            (Ok(cut), Some(at)) if at <= cut.boundary + SAME => format_cut(members, course, at)?,
            (Err(Hold::Stray(_)), Some(at)) if at <= target + rules.limit => {
                format_cut(members, course, at)?
            }
            (Err(Hold::Stray(track)), _) if rules.live => {
                realigning_cut(members, course, rules.limit, track)?
            }
            (cut, _) => cut?,
        },
    };
    follow(members, &mut cut, rules)?;
    if cut.ending == Ending::None && runs_out(members, &cut, rules.limit)? {
        cut = drain(members, course);
        follow(members, &mut cut, rules)?;
    }
    Ok(cut)
}

/// The cut that takes all that is queued.
fn drain(members: &[Member], course: &Course) -> Cut {
    let end = paced(members)
        .map(|member| member.end())
        .fold(course.start, Nanos::max);
    Cut {
        takes: members.iter().map(|member| member.queued()).collect(),
        ..Cut::at(end, 0, Ending::Drained)
    }
}

fn videos<'a>(members: &[Member<'a>]) -> impl Iterator<Item = (usize, Member<'a>)> {
    let all = members.iter().copied().enumerate();
    all.filter(|(_, member)| member.is_video())
}

/// The keyframes that would leave this round's segment something, and the first frame of a new
/// format, which is one too.
fn candidates(member: &Member) -> impl Iterator<Item = Key> {
    let (index, resumes) = (member.queued(), false);
    let keys = member.keys().filter(|key| key.index > 0 || member.open);
    keys.chain(member.format_change().map(|pts| Key {
        index,
        pts,
        resumes,
    }))
}

/// The keyframe with which the video takes up its GOPs again, if that is far from both ends of
/// this round.
fn misplaced_key(member: &Member, course: &Course, limit: Nanos) -> Option<Key> {
    let inside = course.grid_point(course.rounds) + limit..course.earliest(limit);
    let mut keys = member.keys().filter(|_| course.is_bound_to_grid());
    keys.find(|key| key.resumes && inside.contains(&key.pts))
}

/// Chunks cannot be called back, so they do not wait to see whether a keyframe comes on the grid
/// after all, unless the encoder puts them where it is asked to.
fn key_to_realign_at_once(member: &Member, course: &Course, limit: Nanos) -> Option<Key> {
    misplaced_key(member, course, limit).filter(|_| course.chunked && !member.requested.obeyed)
}

fn vote(member: &Member, course: &Course, limit: Nanos) -> Result<Vote, Hold> {
    let (target, earliest) = (course.target(), course.earliest(limit));
    if key_to_realign_at_once(member, course, limit).is_some() {
        return Err(Hold::Stray(member.id));
    }
    let starts_later = |key: Key| key.index == 0 && key.pts >= earliest && !member.open;
    if member.keys().next().is_some_and(starts_later) {
        return Ok(Vote::Later(0));
    }
    let beyond = target + limit;
    let frames = || {
        member
            .current()
            .into_iter()
            .flat_map(|frames| frames.frames())
    };
    let after_hole = member.keys().find(|key| key.pts >= earliest).filter(|key| {
        key.resumes && key.pts > beyond && frames().take(key.index).all(|it| it.pts < beyond)
    });
    if let Some(key) = after_hole.filter(|_| course.overdue.is_none()) {
        return Ok(Vote::Later(key.index));
    }
    let latest = if course.is_bound_to_grid() {
        beyond
    } else {
        Nanos::MAX
    };
    let distance = |key: &Key| (key.pts - target).abs();
    let nearest = candidates(member)
        .filter(|key| (earliest..=latest).contains(&key.pts))
        .min_by_key(distance);
    let (head, done) = (member.head(), member.is_done_with(target));
    // The GOP goes on in a later round, which will start it again.
    let goes_on_later = !member.open && member.start().is_some_and(|start| start >= target);
    match nearest {
        _ if goes_on_later
            && nearest.is_none_or(|key| key.pts > beyond)
            && (head > beyond || done) =>
        {
            Ok(Vote::Later(0))
        }
        Some(key) if key.pts >= target - SAME || done => Ok(Vote::Key(key)),
        // A later keyframe may still come closer.
        Some(key) if head >= target + distance(&key) => Ok(Vote::Key(key)),
        None if head > latest && member.queued() > 0 => Err(Hold::Stray(member.id)),
        None if done => Ok(Vote::Spent),
        _ => Err(Hold::Until(member.id, earliest)),
    }
}

fn grid_cut(members: &[Member], course: &Course, rules: Rules) -> Result<Cut, Hold> {
    let target = course.target();
    let mut votes = Vec::new();
    for (slot, member) in videos(members) {
        votes.push((slot, member, vote(&member, course, rules.limit)?));
    }
    let bound = course.is_bound_to_grid();
    let reach = |&(_, member, vote): &(usize, Member, Vote)| match vote {
        Vote::Key(key) => Some(key.pts),
        Vote::Spent if !bound && member.end() > target => Some(member.end()),
        _ => None,
    };
    let boundary = votes.iter().filter_map(reach).max().unwrap_or(target);
    let mut cut = Cut {
        followed: if bound && !rules.closing {
            target
        } else {
            boundary
        },
        keyed: votes
            .iter()
            .all(|it| matches!(it.2, Vote::Key(key) if !key.resumes)),
        ..Cut::at(boundary, members.len(), Ending::None)
    };
    for (slot, member, vote) in votes {
        cut.takes[slot] = match vote {
            Vote::Later(count) => count,
            Vote::Spent => member.queued(),
            Vote::Key(mut key) => {
                // Off the grid, a track with short GOPs keeps up with one that has long ones.
                if !bound && key.pts < boundary - SAME {
                    if member.head() < boundary - SAME && !member.is_done_with(boundary) {
                        return Err(Hold::Until(member.id, boundary - SAME));
                    }
                    let within = candidates(&member).filter(|key| key.pts <= boundary + SAME);
                    key = within.last().unwrap_or(key);
                }
                cut.first_key = cut.first_key.min(key.pts);
                key.index
            }
        };
    }
    Ok(cut)
}

/// The cut that brings a track with no keyframe on the grid back onto it, if it has just resumed
/// and all video tracks have their keyframe with it.
fn realigning_cut(
    members: &[Member],
    course: &Course,
    limit: Nanos,
    stray: TrackId,
) -> Result<Cut, Hold> {
    let member = members.iter().find(|member| member.id == stray);
    let key = member.and_then(|member| misplaced_key(member, course, limit));
    let at = key.ok_or(Hold::Stray(stray))?.pts;
    let mut cut = Cut::at(at, members.len(), Ending::Realigned);
    for (slot, member) in videos(members) {
        cut.takes[slot] = match member.keys().find(|key| (key.pts - at).abs() <= SAME) {
            Some(key) => key.index,
            None if member.head() > at => return Err(Hold::Stray(stray)),
            None if member.is_done_with(at) => member.queued(),
            None => return Err(Hold::Until(member.id, at - SAME)),
        };
    }
    Ok(cut)
}

/// A Period can start only where the video has a keyframe. So a change in one track takes effect
/// at the next keyframe of the video tracks that do not change.
fn format_cut(members: &[Member], course: &Course, at: Nanos) -> Result<Cut, Hold> {
    let mut takes = vec![0; members.len()];
    let mut keys = Vec::new();
    for (slot, member) in videos(members) {
        takes[slot] = match candidates(&member).find(|key| key.pts >= at - SAME) {
            Some(key) => {
                let steady = key.index < member.queued();
                keys.push((steady, key.pts));
                key.index
            }
            None if member.is_done_with(at) => member.queued(),
            None => return Err(Hold::Until(member.id, at - SAME)),
        };
    }
    let (steady, boundary) = keys.iter().copied().max().unwrap_or((false, at));
    let peers = keys.iter().filter(|key| key.0 == steady);
    let first_key = peers.map(|key| key.1).fold(boundary, Nanos::min);
    let least = course.start + SAME;
    Ok(Cut {
        boundary: boundary.max(least),
        takes,
        ..Cut::at(first_key.max(least), 0, Ending::Format)
    })
}

/// Adds audio and subtitles to the video's cut.
fn follow(members: &[Member], cut: &mut Cut, rules: Rules) -> Result<(), Hold> {
    let time = cut.followed;
    for (member, take) in members.iter().zip(&mut cut.takes) {
        let Some(frames) = member.current() else {
            continue;
        };
        let behind = frames.head() < time && !member.is_done_with(time);
        let changes = member
            .format_change()
            .is_some_and(|at| at <= time + SAME_CHANGE);
        *take = match (member.kind, cut.ending) {
            (MediaKind::Video, _) | (MediaKind::Audio, Ending::Drained) => continue,
            (MediaKind::Audio, _) if behind => return Err(Hold::Until(member.id, time)),
            (MediaKind::Audio, Ending::Format) if changes => member.queued(),
            (MediaKind::Audio, _) => frames.count_before(time),
            (MediaKind::Text, _) if behind && !rules.live && !member.is_at_discontinuity() => {
                return Err(Hold::Until(member.id, time));
            }
            (MediaKind::Text, _) => frames
                .frames()
                .iter()
                .take_while(|cue| cue.pts < time)
                .count(),
        };
    }
    Ok(())
}

/// Whether this round should take everything. A short remainder joins the last segment when some
/// track would have nothing to put into another.
fn runs_out(members: &[Member], cut: &Cut, limit: Nanos) -> Result<bool, Hold> {
    let shares = || {
        let all = members.iter().zip(cut.takes.iter().copied());
        all.filter(|(member, _)| !member.is_sparse())
    };
    let stopped = |member: &Member| member.is_stopped() && member.format_change().is_none();
    let exhausted = |&(member, take): &(&Member, usize)| stopped(member) && member.queued() == take;
    if shares().all(|share| exhausted(&share)) {
        return Ok(true);
    }
    let mut finishing = shares().filter(exhausted).peekable();
    if finishing.peek().is_none() {
        return Ok(false);
    }
    let close = cut.boundary + limit;
    let all_close = paced(members).all(|member| member.end() <= close);
    if paced(members).all(|member| stopped(&member)) {
        return Ok(all_close);
    }
    let just_now = |(member, take): (&Member, usize)| take > 0 || member.open;
    match paced(members).find(|member| !member.is_done_with(cut.boundary)) {
        Some(_) if finishing.any(just_now) && all_close => Err(Hold::Undecided),
        _ => Ok(false),
    }
}

/// How many frames make the track's next chunk, if it is complete.
pub(super) fn next_chunk(member: &Member, course: &Course, limit: Nanos, chunk: Nanos) -> usize {
    let Some((frames, start)) = member.current().zip(member.start()) else {
        return 0;
    };
    let (target, earliest) = (course.target(), course.earliest(limit));
    let realigned = key_to_realign_at_once(member, course, limit).map(|key| key.index);
    let mut shown_until = Nanos::MIN;
    for (index, frame) in frames.frames().iter().enumerate() {
        let next_segment = match member.is_video() {
            true => frame.sync && frame.pts >= earliest,
            false => frame.pts + frame.duration / 2 >= target,
        };
        if next_segment || realigned == Some(index) || start >= target && !member.open {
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
