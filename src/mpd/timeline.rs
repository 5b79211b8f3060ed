//! A SegmentTimeline, indexed once so that every look-up is a binary search.

use std::sync::Arc;

/// An `S` element.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TimelineEntry {
    pub t: Option<u64>,
    pub n: Option<u64>,
    pub d: u64,
    /// Further segments of this duration. Negative: up to the next entry, the Period's end or now.
    pub r: i64,
}

/// Cloning is cheap, so all Representations that inherit a timeline share it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SegmentTimeline {
    entries: Arc<[TimelineEntry]>,
    runs: Arc<[Run]>,
}

/// Segments of one duration, back to back. Runs rise in both time and position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Run {
    first: Slot,
    /// At least one. [`OPEN`] if the run goes on for ever.
    count: u64,
}

const OPEN: u64 = u64::MAX;

/// One segment's place in a timeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Slot {
    /// How many segments are listed before it.
    pub position: u64,
    pub time: u64,
    pub duration: u64,
    /// Its number, if an `S@n` has fixed it.
    stated_number: Option<u64>,
}

impl Slot {
    pub fn number(&self, start_number: u64) -> u64 {
        (self.stated_number).unwrap_or(start_number.saturating_add(self.position))
    }

    pub fn end(&self) -> u64 {
        self.time.saturating_add(self.duration)
    }
}

impl Run {
    /// `None` past the run's end, and past what 64 bits can count.
    fn nth(&self, n: u64) -> Option<Slot> {
        let first = self.first;
        let slot = Slot {
            position: first.position.checked_add(n)?,
            time: first.time.checked_add(first.duration.checked_mul(n)?)?,
            duration: first.duration,
            stated_number: first.stated_number.map(|it| it.saturating_add(n)),
        };
        (n < self.count).then_some(slot)
    }

    /// How many of its segments start before `time`, if it went on for ever.
    fn starts_before(&self, time: u64) -> u64 {
        (time.saturating_sub(self.first.time)).div_ceil(self.first.duration)
    }
}

impl SegmentTimeline {
    pub fn new(entries: Vec<TimelineEntry>) -> Self {
        Self {
            runs: index(&entries).into(),
            entries: entries.into(),
        }
    }

    pub fn entries(&self) -> &[TimelineEntry] {
        &self.entries
    }

    /// The time of the first segment, and the end of the last if there is one.
    pub fn extent(&self) -> Option<(u64, Option<u64>)> {
        let last = self.before(u64::MAX).filter(|_| !self.is_open());
        Some((self.runs.first()?.first.time, last.map(|it| it.end())))
    }

    pub(super) fn is_open(&self) -> bool {
        self.runs.last().is_some_and(|run| run.count == OPEN)
    }

    /// The first segment at or after a position.
    pub(super) fn at_position(&self, position: u64) -> Option<Slot> {
        self.seek(|run| position.checked_sub(run.first.position))
    }

    /// The segment that holds a time, or else the next.
    pub(super) fn at_time(&self, time: u64) -> Option<Slot> {
        self.seek(|run| Some(time.checked_sub(run.first.time)? / run.first.duration))
    }

    /// The first segment with this number or a higher one.
    pub(super) fn at_number(&self, number: u64, start_number: u64) -> Option<Slot> {
        self.seek(|run| number.checked_sub(run.first.number(start_number)))
    }

    /// The last segment before a position.
    pub(super) fn before(&self, position: u64) -> Option<Slot> {
        let after = self
            .runs
            .partition_point(|run| run.first.position < position);
        let run = self.runs.get(after.checked_sub(1)?)?;
        run.nth((position - run.first.position).min(run.count) - 1)
    }

    /// The position after the last segment that starts before `time`.
    pub(super) fn end_position(&self, time: u64) -> u64 {
        let after = self.runs.partition_point(|run| run.first.time < time);
        let run = after.checked_sub(1).and_then(|index| self.runs.get(index));
        run.map_or(0, |run| {
            (run.first.position).saturating_add(run.starts_before(time).min(run.count))
        })
    }

    /// `offset` says how many segments into a run the target is, or `None` if it lies before it.
    fn seek(&self, offset: impl Fn(&Run) -> Option<u64>) -> Option<Slot> {
        let after = self.runs.partition_point(|run| offset(run).is_some());
        let run = after.checked_sub(1).and_then(|index| self.runs.get(index));
        run.and_then(|run| run.nth(offset(run)?))
            .or_else(|| Some(self.runs.get(after)?.first))
    }
}

fn index(entries: &[TimelineEntry]) -> Vec<Run> {
    let mut runs: Vec<Run> = Vec::with_capacity(entries.len());
    let (mut time, mut position, mut stated_number) = (0u64, 0u64, None);
    for (index, entry) in entries.iter().enumerate() {
        time = entry.t.unwrap_or(time);
        stated_number = entry.n.or(stated_number);
        let count = match (u64::try_from(entry.r), entries.get(index + 1)) {
            (Ok(repeats), _) => repeats + 1,
            (Err(_), None) => OPEN,
            (Err(_), Some(next)) => {
                (next.t).map_or(1, |end| end.saturating_sub(time).div_ceil(entry.d.max(1)))
            }
        };
        if entry.d > 0 && count > 0 {
            // Where time steps back, the later entry holds: it is the one nearer the live edge.
            while let Some(last) = runs.last_mut() {
                last.count = last.count.min(last.starts_before(time));
                if last.count > 0 {
                    break;
                }
                runs.pop();
            }
            let first = Slot {
                position,
                time,
                duration: entry.d,
                stated_number,
            };
            runs.push(Run { first, count });
        }
        time = time.saturating_add(entry.d.saturating_mul(count));
        position = position.saturating_add(count);
        stated_number = stated_number.map(|number: u64| number.saturating_add(count));
    }
    runs
}
