//! Opens and closes Periods.

use super::Publisher;
use crate::mp4::write_init;
use crate::package::bandwidth::Meter;
use crate::package::input::TrackQueue;
use crate::package::lane::Lane;
use crate::package::lineup::{Entry, lineup};
use crate::package::record::Period;
use crate::package::sampler::Sampler;
use crate::package::{File, FileKind, Output, Reason, captions};
use crate::time::{Nanos, Ticks, WallTime};

impl Publisher {
    /// Starts a Period with these tracks.
    pub fn open_period(
        &mut self,
        inputs: &[(&TrackQueue, &Sampler)],
        start: Nanos,
        step: Ticks,
        timeline: bool,
        now: WallTime,
    ) {
        let reason = match self.has_begun() {
            true => Reason::Period,
            false => Reason::Start,
        };
        let start_number = self.first_number(start);
        let entries = lineup(
            inputs,
            &mut self.record,
            &self.config,
            step.nanos(),
            !timeline,
        );
        let mut before = std::mem::take(&mut self.lanes);
        let mut representations = Vec::new();
        for Entry {
            mut representation,
            tracks,
        } in entries
        {
            let same = |lane: &Lane| {
                let (old, new) = (lane.tracks.iter(), tracks.iter());
                lane.id == representation.id && old.map(|t| &t.track).eq(new.map(|t| &t.track))
            };
            let lane = match before.iter().position(same) {
                Some(index) => Lane {
                    tracks,
                    ..before.swap_remove(index)
                },
                None => {
                    let (id, token) = (&representation.id, &self.record.token);
                    representation.init =
                        format!("{id}/init-{token}-{}.mp4", self.record.next_init);
                    let formats: Vec<_> = tracks.iter().map(|t| t.track.clone()).collect();
                    self.put(representation.init_file(), write_init(&formats), None);
                    Lane {
                        id: representation.id.clone(),
                        init: representation.init.clone(),
                        tracks,
                        sequence: (start_number - 1) as u32,
                        progress: Default::default(),
                    }
                }
            };
            representation.init = lane.init.clone();
            representations.push(representation);
            self.lanes.push(lane);
        }
        self.meters = self.lanes.iter().map(|_| Meter::default()).collect();
        let record = &mut self.record;
        record.periods.push_back(Period {
            id: record.next_period,
            start,
            reached: start,
            closed: false,
            step,
            timeline,
            start_number,
            first_kept: start_number,
            next_number: start_number,
            interrupted: false,
            aligned: true,
            representations,
        });
        record.next_period += 1;
        record.next_init += 1;
        self.change(reason, now);
    }

    /// After a gap, numbers skip those that clients with the old MPD have asked for meanwhile,
    /// since a cache may remember that they were missing.
    fn first_number(&self, start: Nanos) -> u64 {
        match self.record.periods.back() {
            None => 1,
            Some(last) if last.interrupted => {
                let asked = last
                    .grid_count(start)
                    .saturating_sub(last.grid_count(last.reached));
                last.next_number.saturating_add(2 + asked)
            }
            Some(last) => last.next_number,
        }
    }

    pub fn close_period(&mut self, end: Nanos) {
        if let Some(period) = self.record.periods.back_mut() {
            period.reached = end.max(period.start);
            period.closed = true;
        }
    }

    /// Gives the last Period a timeline after all. Only for one that has not been published.
    pub fn list_segments(&mut self) {
        if let Some(period) = self.record.periods.back_mut() {
            period.timeline = true;
        }
    }

    /// Brings what the MPD says of a video track up to what its segments have shown.
    pub fn describe(&mut self, track: &TrackQueue, sampler: &Sampler, now: WallTime) {
        let captions = captions::descriptors(&track.config, track.captions());
        let reps = self
            .record
            .periods
            .back_mut()
            .into_iter()
            .flat_map(|it| &mut it.representations);
        let mut changed = false;
        for (rep, lane) in reps.zip(&self.lanes) {
            let leads = lane
                .tracks
                .first()
                .is_some_and(|first| first.input == track.id);
            if leads && (rep.start_with_sap, &rep.captions) != (sampler.start_with_sap(), &captions)
            {
                (rep.start_with_sap, rep.captions) = (sampler.start_with_sap(), captions.clone());
                changed = true;
            }
        }
        if changed {
            self.change(Reason::Content, now);
        }
    }

    pub fn note_unaligned(&mut self) {
        if let Some(period) = self.record.periods.back_mut() {
            period.aligned = false;
        }
    }

    /// Takes over from a sink that stopped without finishing. The MPD stays as it is until there
    /// is a next Period to put into it.
    pub fn resume(&mut self) {
        self.outputs.extend(self.record.files().map(Output::Adopt));
        if let Some(period) = self.record.periods.back_mut() {
            period.closed = true;
            // The round that was being written may have been stored in part.
            period.interrupted = true;
        }
        self.retire_descriptions("the sink has resumed after a gap");
        self.outputs.push(Output::Adopt(File {
            path: self.config.mpd_name.clone(),
            kind: FileKind::Mpd,
        }));
        self.record.described = None;
    }

    /// Moves the whole presentation on the wall clock.
    pub fn move_start(&mut self, by: Nanos, now: WallTime) {
        self.record.availability_start = self.record.availability_start + by;
        self.retire_descriptions("the start time has moved");
        self.change(Reason::Clock, now);
    }
}
