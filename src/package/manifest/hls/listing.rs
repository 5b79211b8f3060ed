//! Which segments the playlists have. All playlists have the same ones, under the same numbers.

use crate::media::MediaKind;
use crate::package::config::Config;
use crate::package::state::{
    HlsSequence, MAX_IN_PLAYLIST, Period, PresentationState, Representation,
};
use crate::time::Nanos;

/// A file's Period can have holes. A longer one is a discontinuity.
const LONGEST_HOLE: Nanos = Nanos::SECOND;

/// The segments that have one number.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub period: &'a Period,
    pub number: u64,
    pub place: HlsSequence,
    /// A discontinuity comes before it.
    pub breaks: bool,
    pub start: Nanos,
    pub end: Nanos,
}

impl Row<'_> {
    pub fn sequence(&self) -> u64 {
        self.number.saturating_sub(self.place.skipped)
    }

    /// Where the first of its tracks ends.
    pub fn shortest_end(&self) -> Nanos {
        let end = |it: &Representation| Some(it.timescale.nanos(it.segments.get(self.number)?.end));
        let ends = self.period.representations.iter().filter_map(end);
        ends.min().unwrap_or(self.end)
    }
}

/// All that are stored, oldest first.
pub fn rows(state: &PresentationState, dynamic: bool) -> Vec<Row<'_>> {
    let periods = state.periods.iter().filter_map(|it| Some((it, it.hls?)));
    let rows = periods.flat_map(|(period, place)| {
        (period.first_kept..period.next_number).map(move |number| (period, place, number))
    });
    let most = if dynamic { MAX_IN_PLAYLIST } else { usize::MAX };
    let rows = rows.rev().take(most).map(|(period, place, number)| {
        let own = period.representations.iter();
        // Twins have different segments in hand, but must list the same numbers.
        let own = own.filter(|_| !state.is_locked);
        let own = own.filter_map(|rep| Some((rep, rep.segments.get(number)?)));
        let (start, duration) = match own.min_by_key(|(rep, it)| (it.gap, rep.content)) {
            Some((rep, segment)) => segment.times(rep.timescale),
            None => (period.grid_time(number), period.segment_duration.nanos()),
        };
        Row {
            period,
            number,
            place,
            breaks: false,
            start,
            end: start + duration,
        }
    });
    let mut rows = Vec::from_iter(rows);
    rows.reverse();
    let mut before = None::<Row>;
    for row in &mut rows {
        row.breaks = before.replace(*row).is_some_and(|it| {
            it.place.discontinuity != row.place.discontinuity
                || !dynamic && row.start - it.end > LONGEST_HOLE
        });
    }
    rows
}

/// The fewest rows at the end that last for `length`, or all of them.
pub fn tail<'a, 'b>(rows: &'b [Row<'a>], length: Nanos) -> &'b [Row<'a>] {
    let mut left = length;
    let is_enough = |row: &Row| {
        left -= row.end - row.start;
        left <= Nanos::ZERO
    };
    rows.split_at(rows.iter().rposition(is_enough).unwrap_or(0))
        .1
}

/// For how long a live playlist lasts at least. Apple asks for six segments.
pub fn window(config: &Config, target: Nanos) -> Option<Nanos> {
    config.window().map(|depth| depth.max(target * 6))
}

/// The newest description of each Representation that these Periods have, multiplexes aside.
pub fn renditions<'a>(periods: impl Iterator<Item = &'a Period>) -> Vec<&'a Representation> {
    let mut found = Vec::<&Representation>::new();
    let all = periods.filter(|it| it.hls.is_some());
    for rep in all.flat_map(|it| &it.representations) {
        match found.iter_mut().find(|it| it.id == rep.id) {
            _ if !rep.components.is_empty() => {}
            Some(older) => *older = rep,
            None => found.push(rep),
        }
    }
    found
}

/// The token keeps the playlists of two presentations apart, whose numbers both start at one.
pub fn playlist_path(state: &PresentationState, rep: &Representation) -> String {
    format!("{}/{}.m3u8", rep.id, state.token)
}

pub fn i_frame_path(state: &PresentationState, rep: &Representation) -> Option<String> {
    (rep.content == MediaKind::Video).then(|| format!("{}/{}-i-frames.m3u8", rep.id, state.token))
}
