//! What a resuming sink reads back besides the state, to fill the segments that it has missed.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;

use super::config::Config;
use super::input::TrackId;
use super::mux::StandIn;
use super::output::{File, FileKind};
use super::state::{Period, PresentationState, Signalling};
use crate::cenc::Key;
use crate::media::Sample;
use crate::mp4::{Init, Item, SegmentReader, read_init};

/// So many segments are looked through for a keyframe, since a power cut may have emptied the last.
const LOOK_BACK: u64 = 20;
/// The state lags behind the segments by at most so many.
const LOOK_AHEAD: u64 = 64;
/// Above the id of any input.
const FIRST_ID: u64 = u64::MAX / 2;

#[derive(Debug)]
pub struct Resumption {
    pub(super) state: PresentationState,
    /// One for each Representation of the last Period that is no multiplex, or none at all.
    pub(super) stand_ins: Vec<StandIn>,
    /// The init segment of each of its Representations.
    pub(super) inits: Vec<Bytes>,
    /// The paths of the segments that were stored after the state, and how many numbers they have.
    pub(super) later: (HashSet<String>, u64),
}

type Reader<'a, E> = &'a mut dyn FnMut(&str) -> Result<Option<Bytes>, E>;

impl Resumption {
    /// `read` gives the file at a path, if it is there.
    pub fn gather<E>(state: PresentationState, read: Reader<E>) -> Result<Self, E> {
        let mut it = Self {
            state,
            stand_ins: Vec::new(),
            inits: Vec::new(),
            later: Default::default(),
        };
        if let Some(period) = it
            .state
            .periods
            .back()
            .filter(|last| !last.closed && !it.state.is_locked)
            .cloned()
        {
            let parsed = it.read_inits(&period, read)?;
            it.look_back(&period, &parsed, read)?;
            it.look_ahead(&period, &parsed, read)?;
        }
        Ok(it)
    }

    /// Gives each stand-in for an encrypted track its key. If one is not known, there is no filler.
    pub(super) fn unlock(&mut self, key_for: impl Fn(&Signalling) -> Option<Key>) {
        let reps = self.state.periods.back().into_iter();
        let reps = reps.flat_map(|it| &it.representations);
        for (stand_in, rep) in self.stand_ins.iter_mut().zip(reps) {
            (rep.protection.as_ref().and_then(&key_for)).inspect(|key| stand_in.unlock(key));
        }
        let is_locked = |it: &StandIn| it.track.format.protection().is_some() && it.key.is_none();
        if self.stand_ins.iter().any(is_locked) {
            self.stand_ins.clear();
        }
    }

    fn read_inits<E>(&mut self, period: &Period, read: Reader<E>) -> Result<Vec<Arc<Init>>, E> {
        let mut parsed = Vec::new();
        for (rep, id) in period.representations.iter().zip(FIRST_ID..) {
            let bytes = read(&rep.init)?.unwrap_or_default();
            let init = read_init(&bytes).unwrap_or_default();
            let Some(track) = init.tracks.first().and_then(|it| it.to_track()) else {
                self.stand_ins.clear();
                return Ok(Vec::new());
            };
            if rep.components.is_empty() {
                let (has_idrs, offset) = (rep.start_with_sap <= 2, self.state.media_time_offset);
                self.stand_ins.push(StandIn::new(
                    TrackId(id),
                    track,
                    bytes.clone(),
                    has_idrs,
                    offset,
                ));
                parsed.push(Arc::new(init));
            }
            self.inits.push(bytes);
        }
        Ok(parsed)
    }

    fn look_back<E>(
        &mut self,
        period: &Period,
        inits: &[Arc<Init>],
        read: Reader<E>,
    ) -> Result<(), E> {
        let numbers = period
            .first_kept
            .max(period.next_number.saturating_sub(LOOK_BACK))
            ..period.next_number;
        for ((stand_in, init), rep) in self
            .stand_ins
            .iter_mut()
            .zip(inits)
            .zip(&period.representations)
        {
            for number in numbers.clone().rev() {
                let file = read(&rep.segment_path(&self.state.token, number))?;
                if let Some(samples) = samples(init, file).filter(|it| !it.is_empty()) {
                    stand_in.follow(&samples);
                    break;
                }
            }
        }
        Ok(())
    }

    /// Viewers and caches may have such segments, so their names cannot be given to filler.
    fn look_ahead<E>(
        &mut self,
        period: &Period,
        inits: &[Arc<Init>],
        read: Reader<E>,
    ) -> Result<(), E> {
        let (paths, count) = &mut self.later;
        while *count < LOOK_AHEAD && !self.stand_ins.is_empty() {
            let (before, mut found) = (paths.len(), Vec::new());
            for rep in &period.representations {
                let path = rep.segment_path(&self.state.token, period.next_number + *count);
                let file = read(&path)?.filter(|it| !it.is_empty());
                paths.extend(file.is_some().then_some(path));
                found.push(file);
            }
            if paths.len() == before {
                break;
            }
            for ((stand_in, init), file) in self.stand_ins.iter_mut().zip(inits).zip(found) {
                stand_in.push_stored(samples(init, file));
            }
            *count += 1;
        }
        Ok(())
    }
}

/// `None` for a segment that is absent or damaged.
fn samples(init: &Arc<Init>, segment: Option<Bytes>) -> Option<Vec<Sample>> {
    let (mut reader, mut samples) = (SegmentReader::new(init.clone(), 0), Vec::new());
    reader.push(segment?);
    reader.close();
    while let Some(item) = reader.next_item().ok()? {
        if let Item::Fragment(fragment) = item {
            samples.extend(fragment.runs.into_iter().flat_map(|run| run.samples));
        }
    }
    Some(samples)
}

/// All that the earlier sink has stored, apart from its playlists and its state.
pub(super) fn stored_files<'a>(
    state: &'a PresentationState,
    config: &'a Config,
) -> impl Iterator<Item = File> + 'a {
    let descriptions = (state.descriptions.iter()).map(|it| (it, FileKind::Description));
    let documents = descriptions.chain([(&config.mpd_name, FileKind::Mpd)]);
    state.files().chain(documents.map(|(path, kind)| File {
        path: path.clone(),
        kind,
    }))
}
