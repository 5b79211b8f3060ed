//! Writes the init segments, chunks and segments of all Representations.

use std::sync::Arc;

use bytes::Bytes;

use super::bandwidth::Meter;
use super::carried::CarriedTrack;
use super::keyring::Keyring;
use super::pending::PendingSegment;
use super::representations::{Entry, representations};
use super::sampler::{Part, Sampler, StandIn};
use super::writer::{Address, Layout, RepresentationWriter};
use super::{captions, parts};
use crate::media::Format;
use crate::mp4::{Track, write_init};
use crate::package::batch::Batch;
use crate::package::compat;
use crate::package::config::Config;
use crate::package::events::EventBox;
use crate::package::input::InputTrack;
use crate::package::output::{Body, File, Output};
use crate::package::state::{Period, PresentationState, Representation, Segment, Template};
use crate::time::{Nanos, WallTime};

#[derive(Debug)]
pub struct Muxer {
    config: Arc<Config>,
    /// One for each Representation of the last Period, in the same order.
    writers: Vec<(RepresentationWriter, Meter)>,
    /// After a restart, these feed the writers until the input is back.
    stand_ins: Vec<StandIn>,
    /// Whether a bandwidth has been raised since that was last asked.
    outgrown: bool,
    pub keyring: Keyring,
}

/// The tracks with the formats that their keys are chosen by.
pub fn with_formats<'a>(
    tracks: impl IntoIterator<Item = (&'a InputTrack, &'a Sampler)>,
) -> impl Iterator<Item = (&'a InputTrack, &'a Format)> {
    (tracks.into_iter()).map(|(input, sampler)| (input, &sampler.track().format))
}

impl Muxer {
    pub fn new(config: Arc<Config>) -> Self {
        Self {
            keyring: Keyring::new(config.keys.clone(), config.is_locked()),
            config,
            writers: Vec::new(),
            stand_ins: Vec::new(),
            outgrown: false,
        }
    }

    /// The Representations of the Period that is about to open. Those that are new or have
    /// changed get an init segment.
    pub fn open_period(
        &mut self,
        tracks: &[(&InputTrack, &Sampler)],
        state: &mut PresentationState,
        (start_number, template): (u64, Template),
        batch: &mut Batch,
        now: WallTime,
    ) -> Vec<Representation> {
        let mut before = std::mem::take(&mut self.writers);
        let mut all = Vec::new();
        self.stand_ins.clear();
        if let Err(error) = (self.keyring).assign(with_formats(tracks.iter().copied()), now) {
            batch.fail(error);
            return all;
        }
        if self.config.hls {
            let hls = state.begin_hls();
            if let Some(chunk) = self.config.hls_chunk() {
                hls.fix_part_target(parts::target(chunk, tracks.iter().map(|it| it.0)));
            }
        }
        for Entry {
            representation: mut rep,
            tracks,
        } in representations(tracks, state, (&self.config, &self.keyring), template)
        {
            let mut writer;
            if let Some(index) = before.iter().position(|it| it.0.fits(&rep.id, &tracks)) {
                (rep.init, writer) = before.swap_remove(index).0.carry_on(tracks);
            } else {
                let init = write_init(&Vec::from_iter(tracks.iter().map(|it| it.track.clone())));
                rep.init = state.init_path(&rep.id, &init);
                let File { path, kind } = rep.init_file();
                batch.outputs.push(Output::put(path, kind, init, None));
                writer = RepresentationWriter::new(&rep, tracks, start_number);
                let mut known = state
                    .periods
                    .back()
                    .into_iter()
                    .flat_map(|it| &it.representations);
                if known.all(|it| it.init != rep.init) {
                    writer.name_keys_for(compat::segments_that_name_keys(
                        &self.config,
                        state,
                        template,
                    ));
                }
            }
            all.push(rep);
            self.writers.push((writer, Meter::default()));
        }
        all
    }

    /// Goes on with the Representations of a Period that another sink has begun. Their init segments
    /// are written again as they were, since a broadcast needs them.
    pub fn resume(
        &mut self,
        period: &Period,
        stand_ins: Vec<StandIn>,
        inits: Vec<Bytes>,
        batch: &mut Batch,
    ) {
        for (rep, init) in period.representations.iter().zip(inits) {
            let own = std::slice::from_ref(&rep.id);
            let names = if rep.components.is_empty() {
                own
            } else {
                &rep.components
            };
            let members = names
                .iter()
                .filter_map(|name| stand_ins.get(period.index_of(name)?));
            let carried = members.zip(1..).map(|(it, id)| CarriedTrack {
                input: it.id,
                track: Track {
                    id,
                    ..it.track.clone()
                },
                preroll: it.preroll(),
                key: it.key.clone(),
            });
            let writer = RepresentationWriter::new(rep, carried.collect(), period.next_number);
            self.writers.push((writer, Meter::default()));
            let File { path, kind } = rep.init_file();
            batch.outputs.push(Output::put(path, kind, init, None));
        }
        self.stand_ins = stand_ins;
    }

    /// The filler for an interval in which there is no input. Without stand-ins, that is nothing.
    pub fn filler(&mut self, interval: (Nanos, Nanos)) -> Vec<Part> {
        Vec::from_iter(self.stand_ins.iter_mut().map(|it| it.take(interval)))
    }

    /// Where the next segments end, if the last sink has stored any of them.
    pub fn stored_end(&self) -> Option<Nanos> {
        self.stand_ins.iter().find_map(StandIn::stored_end)
    }

    /// Gives these tracks their keys, and says whether they could then take over from the stand-ins,
    /// in the same Period.
    pub fn can_relieve(
        &mut self,
        tracks: &[(&InputTrack, &Sampler)],
        state: &PresentationState,
        template: Template,
        now: WallTime,
    ) -> bool {
        let Some(period) = state.periods.back().filter(|_| !self.stand_ins.is_empty()) else {
            return false;
        };
        let has_keys = (self.keyring).assign(with_formats(tracks.iter().copied()), now);
        let fits = |(input, sampler): &(&InputTrack, &Sampler)| {
            let stand_in = period
                .index_of(input.name())
                .and_then(|it| self.stand_ins.get(it));
            let protection = self.keyring.of(input.id).map(|it| it.protection.clone());
            stand_in.is_some_and(|it| sampler.can_relieve(it, protection))
        };
        let new = representations(
            tracks,
            &mut state.clone(),
            (&self.config, &self.keyring),
            template,
        );
        let is_known = |it: &Entry| {
            period
                .representations
                .iter()
                .any(|old| old.is_like(&it.representation))
        };
        (period.segment_duration.nanos(), period.timeline)
            == (template.duration.nanos(), template.timeline)
            && has_keys.is_ok()
            && period.hls.is_some() == self.config.hls
            && new.len() == period.representations.len()
            && new.iter().all(is_known)
            && tracks.iter().all(fits)
    }

    /// The track of the Representation at `index` takes over from its stand-in.
    pub fn relieve(&mut self, index: usize, sampler: &mut Sampler) {
        if let Some(stand_in) = self.stand_ins.get(index) {
            sampler.relieve(stand_in);
            for (writer, _) in &mut self.writers {
                writer.replace_input(stand_in.id, sampler);
            }
        }
    }

    pub fn has_stand_ins(&self) -> bool {
        !self.stand_ins.is_empty()
    }

    pub fn dismiss_stand_ins(&mut self) {
        self.stand_ins.clear();
    }

    pub fn first_tracks(&self) -> Vec<Track> {
        let firsts = self.writers.iter().filter_map(|it| it.0.tracks().first());
        firsts.map(|first| first.track.clone()).collect()
    }

    fn layout(&self, state: &PresentationState, chunk: Option<Nanos>) -> Layout {
        let timed = self.config.dynamic && self.config.chunk_duration.is_some();
        let produced = timed.then(|| state.availability_start - self.config.margin());
        // Chunks may be shorter than asked for, and a segment may last twice its duration.
        let chunks =
            (self.config.chunk_duration).map(|it| self.config.segment_duration.0 / it.0.max(1));
        let stride = chunks.map_or(1, |it| (it as u32).saturating_add(1).saturating_mul(4));
        let period = state.periods.back().filter(|_| state.is_locked);
        Layout {
            first_sequence: period.map(|it| (it.next_number as u32).wrapping_mul(stride)),
            chunk,
            part_target: state.part_target(&self.config),
            produced,
        }
    }

    /// The segment that the Representation at `index` in the last Period is sending in chunks.
    pub fn growing(&self, index: usize, period: &Period) -> Option<Segment> {
        self.writers.get(index)?.0.growing(period.next_number)
    }

    /// Returns the place of the Representation whose chunks have gone out.
    pub fn write_chunk(
        &mut self,
        part: &Part,
        state: &PresentationState,
        events: &[EventBox],
        batch: &mut Batch,
    ) -> Option<usize> {
        let (period, layout) = (state.periods.back()?, self.layout(state, None));
        let (grid_end, mut sent) = (period.grid_time(period.next_number + 1), None);
        let all = self.writers.iter_mut().zip(&period.representations);
        for (index, ((writer, _), rep)) in all.enumerate() {
            let body = writer.chunk(rep, part, (layout, grid_end), events, &mut self.keyring.ivs);
            writer.take_warnings().for_each(|text| batch.warn(text));
            if let Some(body) = body {
                let (file, last) = (rep.segment_file(&state.token, period.next_number), false);
                batch.outputs.push(Output::Append { file, body, last });
                sent = Some(index);
            }
        }
        sent
    }

    /// Ends the next segment of every Representation that has not ended. They cover `interval`,
    /// and come `late` after their advertised time.
    pub fn finish_segments(
        &mut self,
        parts: &[Part],
        state: &mut PresentationState,
        (interval, late): ((Nanos, Nanos), Nanos),
        batch: &mut Batch,
    ) -> Vec<PendingSegment> {
        let layout = self.layout(state, self.config.chunk_duration);
        let Some(period) = state.periods.back_mut() else {
            return Vec::new();
        };
        let (token, number) = (&state.token, period.take_number(interval.1));
        let address = Address {
            token,
            number,
            interval,
            late,
        };
        let all = self
            .writers
            .iter_mut()
            .zip(&mut period.representations)
            .enumerate();
        let writing = all.filter(|(_, (_, rep))| rep.last_number.is_none());
        let segments = writing.map(|(index, ((writer, meter), rep))| {
            let segment =
                writer.finish((index, rep), parts, layout, address, &mut self.keyring.ivs);
            writer.take_warnings().for_each(|text| batch.warn(text));
            // A player's buffer absorbs a short, dense segment.
            let rate = segment.bitrate(period.segment_duration.nanos() / 2);
            let needed = meter.observe(rate, rep.bandwidth);
            rep.measure(rate, needed);
            self.outgrown |= needed.and(rep.peak).is_some();
            if needed.is_some() && rep.peak.is_none() && meter.should_warn() {
                batch.warn(format!(
                    "{}: its segments have {rate} bit/s, but the MPD says {}; set the pad's bitrate property to the true rate",
                    rep.id, rep.bandwidth
                ));
            }
            segment
        });
        segments.collect()
    }

    pub fn take_outgrown(&mut self) -> bool {
        std::mem::take(&mut self.outgrown)
    }

    /// Brings the Representations of a video track up to what its segments have shown. True if
    /// that is news.
    pub fn describe(&self, track: &InputTrack, sampler: &Sampler, period: &mut Period) -> bool {
        let captions = captions::descriptors(&track.config, track.repair.captions());
        let leads = |writer: &RepresentationWriter| {
            writer
                .tracks()
                .first()
                .is_some_and(|it| it.input == track.id)
        };
        let all = period.representations.iter_mut().zip(&self.writers);
        let own = all.filter(|(_, (writer, _))| leads(writer));
        own.fold(false, |news, (rep, _)| {
            rep.describe(sampler.start_with_sap(), &captions) | news
        })
    }

    /// Writes empty segments beyond the end. They stay, since nobody can know when the last
    /// player has the static MPD.
    pub fn write_spares(
        &mut self,
        state: &PresentationState,
        untold: Option<Nanos>,
        events: &[EventBox],
        batch: &mut Batch,
    ) {
        let Some(period) = state.periods.back() else {
            return;
        };
        for number in compat::spare_numbers(&self.config, period, untold) {
            let interval = (period.grid_time(number), period.grid_time(number + 1));
            for ((writer, _), rep) in self.writers.iter_mut().zip(&period.representations) {
                let (file, modified) = (rep.segment_file(&state.token, number), None);
                let body = match compat::spare_has_boxes(period, number) {
                    true => writer.spare(interval, rep.content, events),
                    false => Body::new(),
                };
                batch.outputs.push(Output::Put {
                    file,
                    body,
                    modified,
                });
            }
        }
    }
}
