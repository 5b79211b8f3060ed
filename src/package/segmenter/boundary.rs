//! Where the next segments end.
//!
//! All tracks are cut together. The video tracks vote with their keyframes; audio and subtitles
//! follow. Everything here is in the times of the track queues.

use std::ops::Deref;

use super::grid::{SAME, SegmentGrid};
use super::squeeze::Squeeze;
use crate::log::{Log, debug};
use crate::media::MediaKind;
use crate::package::input::{Frame, InputTrack, Key, TrackId};
use crate::time::Nanos;

/// An audio change this soon after a video change, or under epoch lock after a boundary, belongs to it.
pub(super) const SAME_CHANGE: Nanos = Nanos::from_millis(100);

/// A track of the current Period.
#[derive(Clone, Copy, Debug)]
pub struct PeriodTrack<'a> {
    pub track: &'a InputTrack,
    /// Whether chunks of its current segment have gone out.
    pub open: bool,
    /// How many of its frames those chunks have.
    pub given: usize,
    /// Where the frames end that it has given so far.
    pub given_end: Option<Nanos>,
    /// Up to this time, its frames are not waited for any more.
    pub absent_until: Nanos,
}

impl Deref for PeriodTrack<'_> {
    type Target = InputTrack;

    fn deref(&self) -> &InputTrack {
        self.track
    }
}

impl<'a> PeriodTrack<'a> {
    /// One that has yet to join, and is waited for.
    pub fn outside(track: &'a InputTrack) -> Self {
        Self {
            track,
            open: false,
            given: 0,
            given_end: None,
            absent_until: Nanos::MIN,
        }
    }

    /// Whether the track has given all that it will give before `time`.
    fn is_done_with(&self, time: Nanos) -> bool {
        self.is_stopped() || time <= self.absent_until
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Rules {
    /// How far from the grid point a segment may end.
    pub limit: Nanos,
    /// The segment is known to end the Period, so audio is cut at the keyframe, not on the grid.
    pub closing: bool,
    /// Where the first video of a Period without any is about to join, or an ad break begins or ends.
    pub period_ends: Option<Nanos>,
    /// A segment this long would outgrow the HLS target duration.
    pub too_long: Option<Nanos>,
    pub live: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// An ordinary boundary.
    Regular,
    /// The video has taken up its GOPs again off the grid. The segment ends at their first keyframe
    /// and is filled up to its grid point, where that keyframe goes.
    Realigned,
    /// A track's format changes here, or the Period ends for another reason of its own.
    Format,
    /// Every track has run out.
    Drained,
}

#[derive(Debug)]
pub struct Boundary {
    pub time: Nanos,
    /// The earliest of the video tracks' keyframes. It differs from `time` if they are not aligned.
    pub first_key: Nanos,
    /// Where audio and subtitles are cut.
    pub audio: Nanos,
    /// For each track, how many frames it gives.
    pub counts: Vec<usize>,
    pub ending: Ending,
    /// Every video track is cut at a keyframe that follows on from the frames that it gives.
    pub keyed: bool,
    /// Under epoch lock, one for each track.
    pub ends: Vec<TrackEnd>,
}

/// How one track's segment ends under epoch lock.
#[derive(Clone, Copy, Debug)]
pub struct TrackEnd {
    pub time: Nanos,
    /// The next segment starts in the middle of a GOP.
    pub is_unkeyed: bool,
    /// Input is missing, so a twin may have a better segment.
    pub is_impaired: bool,
}

impl Boundary {
    /// A boundary at which none of so many tracks gives anything.
    pub fn at(time: Nanos, tracks: usize, ending: Ending) -> Self {
        Self {
            time,
            first_key: time,
            audio: time,
            counts: vec![0; tracks],
            ending,
            keyed: false,
            ends: Vec::new(),
        }
    }
}

/// Why there is no boundary yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// Nothing changes until this track has reached this time.
    Until(TrackId, Nanos),
    /// Any track's progress may settle it.
    Undecided,
    /// This track has no keyframe near the grid point.
    NoKeyframe(TrackId),
}

#[derive(Clone, Copy)]
enum Vote {
    Key(Key),
    /// The track has run out, and gives all that it has.
    Spent,
    /// The track gives so many frames, and goes on in a later segment.
    Later(usize),
}

fn paced<'a>(tracks: &[PeriodTrack<'a>]) -> impl Iterator<Item = PeriodTrack<'a>> + Clone {
    tracks.iter().copied().filter(|track| !track.is_sparse())
}

pub fn plan(
    tracks: &[PeriodTrack],
    grid: &SegmentGrid,
    rules: Rules,
    log: &Log,
) -> Result<Boundary, Wait> {
    let changes = paced(tracks).filter_map(|track| track.queue.format_change());
    let change = changes.chain(rules.period_ends).min();
    let target = grid.target();
    let regular = grid_boundary(tracks, grid, rules);
    // A change up to this time comes before the regular boundary, or takes its place.
    let reach = match &regular {
        Ok(boundary) => (boundary.time + SAME).max(target - rules.limit),
        Err(Wait::NoKeyframe(_)) => target + rules.limit,
        Err(_) => target - rules.limit,
    };
    let mut boundary = match (change, regular) {
        (Some(at), _) if at <= reach => format_boundary(tracks, grid, at)?,
        (_, Err(Wait::NoKeyframe(track))) if rules.live => {
            realigning_boundary(tracks, grid, rules.limit, track)?
        }
        (_, regular) => regular?,
    };
    follow(tracks, &mut boundary, rules)?;
    if boundary.ending == Ending::Regular && runs_out(tracks, &boundary, rules.limit)? {
        boundary = drain(tracks, grid);
        follow(tracks, &mut boundary, rules)?;
    }
    let reason = match boundary.ending {
        Ending::Regular if boundary.keyed && videos(tracks).next().is_some() => {
            "that keyframe is the nearest"
        }
        Ending::Regular => "no keyframe calls for another time",
        Ending::Realigned => "the video has come back with its keyframes off the grid",
        Ending::Format => "a format changes, video joins, or there is a splice",
        Ending::Drained => "every track has run out",
    };
    let (time, target) = (boundary.time + grid.offset, target + grid.offset);
    debug!(
        log,
        "the segments aimed at {target} end at {time}: {reason}"
    );
    Ok(boundary)
}

/// The boundary that takes all that is queued.
fn drain(tracks: &[PeriodTrack], grid: &SegmentGrid) -> Boundary {
    let end = paced(tracks)
        .map(|track| track.queue.end())
        .fold(grid.start, Nanos::max);
    Boundary {
        counts: tracks.iter().map(|track| track.queue.len()).collect(),
        ..Boundary::at(end, 0, Ending::Drained)
    }
}

fn videos<'a>(tracks: &[PeriodTrack<'a>]) -> impl Iterator<Item = (usize, PeriodTrack<'a>)> {
    let all = tracks.iter().copied().enumerate();
    all.filter(|(_, track)| track.is_video())
}

/// The keyframes that would leave this segment something, and the first frame of a new
/// format, which is one too.
fn candidates(track: &PeriodTrack) -> impl Iterator<Item = Key> {
    let (index, resumes) = (track.queue.len(), false);
    let keys = track.queue.keys().filter(|key| key.index > 0 || track.open);
    keys.chain(track.queue.format_change().map(|pts| Key {
        index,
        pts,
        resumes,
    }))
}

/// The keyframe with which the video takes up its GOPs again, if that is far from both ends of
/// this segment.
fn misplaced_key(track: &PeriodTrack, grid: &SegmentGrid, limit: Nanos) -> Option<Key> {
    let inside = grid.grid_point(grid.count) + limit..grid.earliest(limit);
    let mut keys = track.queue.keys().filter(|_| grid.is_bound_to_grid());
    keys.find(|key| key.resumes && inside.contains(&key.pts))
}

/// Chunks cannot be called back, so they do not wait to see whether a keyframe comes on the grid
/// after all, unless the encoder puts them where it is asked to.
fn key_to_realign_at_once(track: &PeriodTrack, grid: &SegmentGrid, limit: Nanos) -> Option<Key> {
    misplaced_key(track, grid, limit)
        .filter(|_| grid.chunked && !track.queue.keyframes.are_obeyed())
}

/// The early keyframe that a whole segment of pictures has led up to. Only its timestamp is off, as
/// after `tsdemux` has started, so chunks stop at it although they pass other early ones.
fn counted_key(track: &PeriodTrack, grid: &SegmentGrid, limit: Nanos) -> Option<Key> {
    let is_wanted = grid.chunked && grid.is_bound_to_grid();
    let format = &track.queue.current().filter(|_| is_wanted)?.format;
    let (frame, early) = (
        format.video().and(format.frame_duration(&[]))?,
        grid.target() - limit..grid.earliest(limit),
    );
    let is_due = |key: &Key| {
        let counted = frame * (track.given + key.index) as i64;
        (counted - grid.template.duration.nanos()).abs() < frame / 2
    };
    (track.queue.keys()).find(|key| early.contains(&key.pts) && !key.resumes && is_due(key))
}

fn vote(track: &PeriodTrack, grid: &SegmentGrid, rules: Rules) -> Result<Vote, Wait> {
    let limit = rules.limit;
    let (target, earliest) = (grid.target(), grid.earliest(limit));
    if key_to_realign_at_once(track, grid, limit).is_some() {
        return Err(Wait::NoKeyframe(track.id));
    }
    let starts_later = |key: Key| key.index == 0 && key.pts >= earliest && !track.open;
    if track.queue.keys().next().is_some_and(starts_later) {
        return Ok(Vote::Later(0));
    }
    let beyond = target + limit;
    let after_hole = track
        .queue
        .keys()
        .find(|key| key.pts >= earliest)
        .filter(|key| {
            key.resumes
                && key.pts > beyond
                && track
                    .queue
                    .frames()
                    .take(key.index)
                    .all(|it| it.pts < beyond)
        });
    if let Some(key) = after_hole.filter(|_| grid.overdue.is_none()) {
        return Ok(Vote::Later(key.index));
    }
    let latest = if grid.is_bound_to_grid() {
        beyond
    } else {
        Nanos::MAX
    };
    let distance = |key: &Key| (key.pts - target).abs();
    let nearest = candidates(track)
        .filter(|key| (earliest..=latest).contains(&key.pts))
        .min_by_key(distance);
    let (head, done) = (track.queue.head(), track.is_done_with(target));
    let most = rules.too_long.filter(|_| !grid.is_bound_to_grid());
    if let Some(vote) =
        most.and_then(|it| vote_sooner(track, grid, nearest, grid.start + it - SAME))
    {
        return Ok(vote);
    }
    // The GOP goes on in a later segment, which will start it again.
    let goes_on_later = !track.open && track.queue.start().is_some_and(|start| start >= target);
    match nearest {
        _ if goes_on_later
            && nearest.is_none_or(|key| key.pts > beyond)
            && (head > beyond || done) =>
        {
            Ok(Vote::Later(0))
        }
        // What follows an early keyframe would be a segment past the end, which few players ask for.
        Some(key) if key.pts < target - SAME && ends_by(track, target) => Ok(Vote::Spent),
        Some(key) if key.pts >= target - SAME || done => Ok(Vote::Key(key)),
        // A later keyframe may still come closer.
        Some(key) if head >= target + distance(&key) => Ok(Vote::Key(key)),
        None if head > latest && !track.queue.is_empty() => Err(Wait::NoKeyframe(track.id)),
        None if done => Ok(Vote::Spent),
        _ => Err(Wait::Until(track.id, earliest)),
    }
}

/// Off the grid, a short segment is better than one that HLS forbids, as it would if it reached
/// `most`. So it ends at the last keyframe before that, or else in a hole.
fn vote_sooner(
    track: &PeriodTrack,
    grid: &SegmentGrid,
    nearest: Option<Key>,
    most: Nanos,
) -> Option<Vote> {
    if nearest.map_or(track.queue.end(), |key| key.pts) < most {
        return None;
    }
    let keys = track.queue.keys().chain(candidates(track));
    let early = keys.filter(|key| (grid.start + SAME * 2..most).contains(&key.pts));
    let ends_in_hole = |key: &Key| (track.queue.frames().take(key.index)).all(|it| it.end() < most);
    (early.max_by_key(|key| key.pts).map(Vote::Key)).or(nearest
        .filter(ends_in_hole)
        .map(|key| Vote::Later(key.index)))
}

fn ends_by(track: &PeriodTrack, time: Nanos) -> bool {
    track.is_stopped() && track.queue.format_change().is_none() && track.queue.end() <= time + SAME
}

fn grid_boundary(
    tracks: &[PeriodTrack],
    grid: &SegmentGrid,
    rules: Rules,
) -> Result<Boundary, Wait> {
    let target = grid.target();
    let mut votes = Vec::new();
    let bound = grid.is_bound_to_grid();
    let all = tracks.iter().map(|it| it.track);
    let squeeze = Squeeze::of(all.filter(|_| rules.live && bound));
    for (slot, track) in videos(tracks) {
        let is_due = |offset: Nanos| (offset - grid.template.duration.nanos()).abs() < SAME;
        let squeezed = track
            .queue
            .keys()
            .find(|&key| !track.open && squeeze.true_offset(&track, key).is_some_and(is_due))
            .or_else(|| counted_key(&track, grid, rules.limit));
        let vote = squeezed.map_or_else(|| vote(&track, grid, rules), |key| Ok(Vote::Key(key)));
        votes.push((slot, track, vote?));
    }
    let reach = |&(_, track, vote): &(usize, PeriodTrack, Vote)| match vote {
        Vote::Key(key) => Some(key.pts),
        Vote::Spent if !bound && track.queue.end() > target => Some(track.queue.end()),
        _ => None,
    };
    let time = votes.iter().filter_map(reach).max().unwrap_or(target);
    let mut boundary = Boundary {
        audio: if bound && !rules.closing {
            target
        } else {
            time
        },
        keyed: votes
            .iter()
            .all(|it| matches!(it.2, Vote::Key(key) if !key.resumes)),
        ..Boundary::at(time, tracks.len(), Ending::Regular)
    };
    for (slot, track, vote) in votes {
        boundary.counts[slot] = match vote {
            Vote::Later(count) => count,
            Vote::Spent => track.queue.len(),
            Vote::Key(mut key) => {
                // Off the grid, a track with short GOPs keeps up with one that has long ones.
                if !bound && key.pts < time - SAME {
                    if track.queue.head() < time - SAME && !track.is_done_with(time) {
                        return Err(Wait::Until(track.id, time - SAME));
                    }
                    let within = candidates(&track).filter(|key| key.pts <= time + SAME);
                    key = within.last().unwrap_or(key);
                }
                boundary.first_key = boundary.first_key.min(key.pts);
                key.index
            }
        };
    }
    Ok(boundary)
}

/// The boundary that brings a track with no keyframe on the grid back onto it, if it has just resumed
/// and all video tracks have their keyframe with it.
fn realigning_boundary(
    tracks: &[PeriodTrack],
    grid: &SegmentGrid,
    limit: Nanos,
    stray: TrackId,
) -> Result<Boundary, Wait> {
    let track = tracks.iter().find(|track| track.id == stray);
    let key = track.and_then(|track| misplaced_key(track, grid, limit));
    let at = key.ok_or(Wait::NoKeyframe(stray))?.pts;
    let mut boundary = Boundary::at(at, tracks.len(), Ending::Realigned);
    for (slot, track) in videos(tracks) {
        boundary.counts[slot] = match track.queue.keys().find(|key| (key.pts - at).abs() <= SAME) {
            Some(key) => key.index,
            None if track.queue.head() > at => return Err(Wait::NoKeyframe(stray)),
            None if track.is_done_with(at) => track.queue.len(),
            None => return Err(Wait::Until(track.id, at - SAME)),
        };
    }
    Ok(boundary)
}

/// A Period can start only where the video has a keyframe. So a change in one track takes effect
/// at the next keyframe of the video tracks that do not change.
fn format_boundary(
    tracks: &[PeriodTrack],
    grid: &SegmentGrid,
    at: Nanos,
) -> Result<Boundary, Wait> {
    let mut counts = vec![0; tracks.len()];
    let mut keys = Vec::new();
    for (slot, track) in videos(tracks) {
        counts[slot] = match candidates(&track).find(|key| key.pts >= at - SAME) {
            Some(key) => {
                let steady = key.index < track.queue.len();
                keys.push((steady, key.pts));
                key.index
            }
            None if track.is_done_with(at) => track.queue.len(),
            None => return Err(Wait::Until(track.id, at - SAME)),
        };
    }
    let (steady, time) = keys.iter().copied().max().unwrap_or((false, at));
    let peers = keys.iter().filter(|key| key.0 == steady);
    let first_key = peers.map(|key| key.1).fold(time, Nanos::min);
    let least = grid.start + SAME;
    Ok(Boundary {
        time: time.max(least),
        counts,
        ..Boundary::at(first_key.max(least), 0, Ending::Format)
    })
}

/// Adds audio and subtitles to the video's boundary.
fn follow(tracks: &[PeriodTrack], boundary: &mut Boundary, rules: Rules) -> Result<(), Wait> {
    let time = boundary.audio;
    for (track, take) in tracks.iter().zip(&mut boundary.counts) {
        let Some(frames) = track.queue.current() else {
            continue;
        };
        let behind = frames.head() < time && !track.is_done_with(time);
        let changes = track
            .queue
            .format_change()
            .is_some_and(|at| at <= time + SAME_CHANGE);
        *take = match (track.kind, boundary.ending) {
            (MediaKind::Video, _) | (MediaKind::Audio, Ending::Drained) => continue,
            (MediaKind::Audio, _) if behind => return Err(Wait::Until(track.id, time)),
            (MediaKind::Audio, Ending::Format) if changes => track.queue.len(),
            (MediaKind::Audio, _) => frames.count_before(time),
            (MediaKind::Text, _)
                if behind && !rules.live && !track.repair.is_at_discontinuity() =>
            {
                return Err(Wait::Until(track.id, time));
            }
            (MediaKind::Text, _) => track.queue.frames().take_while(|it| it.pts < time).count(),
        };
    }
    Ok(())
}

/// Whether this segment should take everything. A short remainder joins the last segment when some
/// track would have nothing to put into another.
fn runs_out(tracks: &[PeriodTrack], boundary: &Boundary, limit: Nanos) -> Result<bool, Wait> {
    let shares = || {
        let all = tracks.iter().zip(boundary.counts.iter().copied());
        all.filter(|(track, _)| !track.is_sparse())
    };
    let stopped = |track: &PeriodTrack| track.is_stopped() && track.queue.format_change().is_none();
    let exhausted =
        |&(track, take): &(&PeriodTrack, usize)| stopped(track) && track.queue.len() == take;
    if shares().all(|share| exhausted(&share)) {
        return Ok(true);
    }
    let mut finishing = shares().filter(exhausted).peekable();
    if finishing.peek().is_none() {
        return Ok(false);
    }
    let close = boundary.time + limit;
    let all_close = paced(tracks).all(|track| track.queue.end() <= close);
    if paced(tracks).all(|track| stopped(&track)) {
        return Ok(all_close);
    }
    let just_now = |(track, take): (&PeriodTrack, usize)| take > 0 || track.open;
    match paced(tracks).find(|track| !track.is_done_with(boundary.time)) {
        Some(_) if finishing.any(just_now) && all_close => Err(Wait::Undecided),
        _ => Ok(false),
    }
}

/// How many frames make the track's next chunk, if it is complete.
pub fn next_chunk(track: &PeriodTrack, grid: &SegmentGrid, limit: Nanos, chunk: Nanos) -> usize {
    let (target, earliest) = (grid.target(), grid.earliest(limit));
    let last = key_to_realign_at_once(track, grid, limit).or(counted_key(track, grid, limit));
    let last = last.map(|key| key.index);
    if track.queue.start() >= Some(target) && !track.open {
        return 0;
    }
    chunk_length(track, chunk, |index, frame| {
        last == Some(index)
            || match track.is_video() {
                true => frame.sync && frame.pts >= earliest,
                false => frame.pts + frame.duration / 2 >= target,
            }
    })
}

/// The same, given which frame `begins_next` segment.
pub(super) fn chunk_length(
    track: &PeriodTrack,
    chunk: Nanos,
    begins_next: impl Fn(usize, &Frame) -> bool,
) -> usize {
    let (start, mut shown_until) = (track.queue.start().unwrap_or_default(), Nanos::MIN);
    let is_past = |(index, frame): (usize, &Frame)| {
        // A chunk never ends between a picture and those that are shown before it.
        let is_full = frame.pts > shown_until && index > 0 && frame.end() > start + chunk + SAME;
        shown_until = shown_until.max(frame.pts);
        is_full || begins_next(index, frame)
    };
    (track.queue.frames().enumerate().position(is_past)).unwrap_or(0)
}
