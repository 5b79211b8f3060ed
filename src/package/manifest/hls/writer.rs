//! When the playlists are written, and how long their segments must stay.

use std::fmt::Display;
use std::sync::Arc;

use super::listing::{self, Row, i_frame_path, playlist_path};
use super::media::{self, Edge, View};
use super::multivariant;
use crate::hls::rules::too_long;
use crate::hls::{MediaPlaylist, MultivariantPlaylist};
use crate::log::{Log, debug, info};
use crate::package::batch::Batch;
use crate::package::config::{Addressing, Config};
use crate::package::mux::Muxer;
use crate::package::output::{File, FileKind, Output};
use crate::package::state::PresentationState;
use crate::time::{Nanos, Throttle};

/// How far the playlists have come towards their end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    No,
    LastSegments,
    /// Blocking reloads get `ENDLIST`.
    ForReloads,
    ForAll,
}

#[derive(Debug)]
pub struct PlaylistWriter {
    config: Arc<Config>,
    listed: Option<(Edge, Ending)>,
    /// The media playlists that are stored.
    paths: Vec<String>,
    multivariant: Option<MultivariantPlaylist>,
    /// What the origin serves for each Representation's id, at each path.
    served: Vec<(String, String, MediaPlaylist)>,
    warnings: Throttle<Nanos>,
    log: Log,
}

fn put(path: String, kind: FileKind, playlist: impl Display) -> Output {
    Output::put(path, kind, playlist.to_string().into(), None)
}

fn paths(state: &PresentationState) -> Vec<String> {
    let reps = listing::renditions(state.periods.iter()).into_iter();
    let paths = reps.flat_map(|it| [Some(playlist_path(state, it)), i_frame_path(state, it)]);
    paths.flatten().collect()
}

fn media_playlists(state: &PresentationState, view: &View) -> Vec<Output> {
    let mut outputs = Vec::new();
    for rep in listing::renditions(state.periods.iter()) {
        let kind = FileKind::Playlist;
        outputs.push(put(playlist_path(state, rep), kind, view.plain(rep)));
        outputs.extend(i_frame_path(state, rep).map(|it| put(it, kind, view.i_frames(rep))));
    }
    outputs
}

/// Ends the media playlists of a presentation that is not resumed.
pub fn closing_playlists(state: &PresentationState, config: &Config) -> Vec<Output> {
    let rows = listing::rows(state, true);
    let live = Config {
        dynamic: true,
        ..config.clone()
    };
    let view = View::new(state, &live, &rows, true);
    view.map_or_else(Vec::new, |view| media_playlists(state, &view))
}

fn longest(row: &Row) -> Nanos {
    let reps = row.period.representations.iter();
    let own = reps.filter_map(|it| Some(it.segments.get(row.number)?.times(it.timescale).1));
    own.max().unwrap_or_default()
}

impl PlaylistWriter {
    pub fn new(config: Arc<Config>, log: Log) -> Self {
        Self {
            config,
            listed: None,
            paths: Vec::new(),
            multivariant: None,
            served: Vec::new(),
            warnings: Throttle::default(),
            log,
        }
    }

    /// Takes over the playlists of a sink that has stopped, or removes them if none are wanted.
    pub fn resume(&mut self, state: &mut PresentationState, batch: &mut Batch) {
        let has_written = state.target_duration().is_some();
        self.paths = if has_written { paths(state) } else { vec![] };
        let name = has_written.then(|| (self.config.playlist_name(), FileKind::Multivariant));
        let files = self.paths.iter().map(|it| (it.clone(), FileKind::Playlist));
        for (path, kind) in files.chain(name) {
            batch.outputs.push(match self.config.hls {
                true => Output::Adopt(File { path, kind }),
                false => Output::Delete(path),
            });
        }
        if !self.config.hls {
            self.paths.clear();
            state.end_hls();
        }
    }

    /// For how long a segment must stay after its end. It is listed for a window, and a viewer may
    /// take as long again to play that list (6.2.2).
    pub fn retention(&self, state: &PresentationState) -> Option<Nanos> {
        let target = state.target_duration()?;
        Some(listing::window(&self.config, target)? * 2 + target * 3 + Nanos::SECOND)
    }

    /// The presentation time from which segments must stay, when the clock is at `position`.
    pub fn horizon(&self, state: &PresentationState, position: Nanos) -> Option<Nanos> {
        let (retention, rows) = (self.retention(state)?, listing::rows(state, true));
        let first = listing::tail(&rows, retention).first()?;
        Some(first.start.min(position - retention))
    }

    /// Chooses the target duration once there are segments. That goes into the state, and so comes
    /// before the state is stored.
    pub fn prepare(&self, state: &mut PresentationState) {
        let config = &self.config;
        if state.hls.as_ref().is_none_or(|it| it.target().is_some()) {
            return;
        }
        if state.is_locked {
            let usual = config.segment_duration + config.stray_limit() / 2;
            return state.begin_hls().fix_target(usual);
        }
        let expected = |row: &Row| match row
            .period
            .segment_duration
            .nanos()
            .max(config.segment_duration)
        {
            _ if !config.dynamic => longest(row),
            // The keyframes are irregular.
            usual if row.period.timeline && config.addressing == Addressing::Auto => {
                longest(row).max(usual * 2)
            }
            usual => longest(row).max(usual + config.stray_limit() / 2),
        };
        let rows = listing::rows(state, config.dynamic);
        if let Some(expected) = rows.iter().map(expected).max() {
            let hls = state.begin_hls();
            hls.fix_target(expected);
            let target = hls.target().unwrap_or_default();
            info!(self.log, "the playlists' target duration is {target}");
        }
    }

    /// Writes the playlists that new segments, or the end, have changed.
    pub fn write(&mut self, state: &PresentationState, ending: Ending, batch: &mut Batch) {
        let (config, ended) = (self.config.clone(), ending == Ending::ForAll);
        let rows = listing::rows(state, config.dynamic);
        let Some((view, last)) = View::new(state, &config, &rows, ended).zip(rows.last()) else {
            return;
        };
        let edge = Edge {
            sequence: last.sequence(),
            discontinuity: last.place.discontinuity,
            time: last.end,
        };
        let paths = paths(state);
        let before = self.listed.replace((edge, ending));
        if before == self.listed && paths == self.paths {
            return;
        }
        debug!(self.log, "the playlists reach segment {}", edge.sequence);
        let is_new = |it: &&Row| before.is_some_and(|before| it.sequence() > before.0.sequence);
        self.watch_target(state, rows.iter().rev().take_while(is_new), batch);
        batch.outputs.extend(media_playlists(state, &view));

        let new = multivariant::build(state, view.rows, ended);
        let serves = |old: &_| *old == new || !ended && multivariant::is_close(old, &new);
        if !self.multivariant.as_ref().is_some_and(serves) {
            debug!(self.log, "the multivariant playlist is written");
            (batch.outputs).push(put(config.playlist_name(), FileKind::Multivariant, &new));
            self.multivariant = Some(new);
        }
        let gone = std::mem::replace(&mut self.paths, paths).into_iter();
        let gone = gone.filter(|it| !self.paths.contains(it));
        batch.outputs.extend(gone.map(Output::Delete));

        self.served.clear();
        let view = View::new(state, &config, &rows, ending != Ending::No);
        if let Some((view, part_target)) = view.zip(state.part_target(&config)) {
            for rep in listing::renditions(state.periods.iter()) {
                let playlist = view.low_latency(rep, part_target);
                (self.served).push((rep.id.clone(), playlist_path(state, rep), playlist));
            }
        }
    }

    fn watch_target<'a>(
        &mut self,
        state: &PresentationState,
        new: impl Iterator<Item = &'a Row<'a>>,
        batch: &mut Batch,
    ) {
        let target = state.target_duration();
        let Some(((length, start), target)) =
            new.map(|it| (longest(it), it.start)).max().zip(target)
        else {
            return;
        };
        if length >= too_long(target) && self.warnings.admits(start) {
            batch.warn(format!(
                "the segment at {start} lasts {length}, which outgrows the HLS target duration of \
                 {target}, so players may stall; shorten the encoder's GOP or raise segment-duration"
            ));
        }
    }

    /// Hands the origin the low-latency playlists, after all else in the batch. With `only`, just
    /// the Representation at that place in the last Period has a new part.
    pub fn serve(
        &mut self,
        (state, muxer): (&PresentationState, &Muxer),
        only: Option<usize>,
        batch: &mut Batch,
    ) {
        let (Some((edge, ending)), Some(period)) = (self.listed, state.periods.back()) else {
            return;
        };
        // After a restart the next segment may follow a discontinuity, so it cannot be hinted at.
        let grows = !period.closed && ending == Ending::No && !muxer.has_stand_ins();
        let is_due = |id: &str| only.is_none() || period.index_of(id) == only;
        for (id, _, playlist) in self.served.iter_mut().filter(|it| is_due(&it.0)) {
            (playlist.growing, playlist.preload_hint) = (None, None);
            let own = period.index_of(id).zip(period.representation(id));
            if let Some((index, rep)) = own.filter(|_| grows) {
                let growing = muxer.growing(index, period);
                media::add_growing(playlist, (state, period, rep), growing, edge);
            }
        }
        for (_, path, playlist) in self.served.iter().filter(|it| is_due(&it.0)) {
            let others = self.served.iter().filter(|it| it.1 != *path);
            let reports = others.filter_map(|it| it.2.report(format!("../{}", it.1)));
            let playlist = MediaPlaylist {
                reports: reports.collect(),
                ended: ending >= Ending::ForReloads,
                ..playlist.clone()
            };
            batch.outputs.push(Output::Serve {
                path: path.clone(),
                playlist: playlist.into(),
                hides_end: ending == Ending::ForReloads,
            });
        }
    }
}
