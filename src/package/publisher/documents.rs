//! Writes the MPD, the descriptions and the resume state, and deletes what has expired.

use super::Publisher;
use crate::package::manifest::{self, Stage};
use crate::package::{
    Descriptions, File, FileKind, MpdNotice, Notice, Output, Reason, description,
};
use crate::time::{Nanos, WallTime};

/// A scheduled update is written this much early, so that it is there when clients come for it.
const SCHEDULE_LEAD: Nanos = Nanos::from_millis(150);

impl Publisher {
    fn position(&self, now: WallTime) -> Nanos {
        now - self.record.availability_start
    }

    /// Whether there is a live MPD to write. One whose last Period is closed would end dash.js.
    fn is_on_air(&self) -> bool {
        let last = self.record.periods.back();
        self.config.dynamic && last.is_some_and(|period| !period.closed)
    }

    /// When a document must be written even if no segment is.
    pub fn next_deadline(&self) -> Option<WallTime> {
        if !self.is_on_air() {
            return None;
        }
        let scheduled = self.bulletin.next_update().map(|at| at - SCHEDULE_LEAD);
        scheduled.into_iter().chain(self.described_until()).min()
    }

    fn described_until(&self) -> Option<WallTime> {
        let lead = self.config.described_lead();
        Some(self.record.availability_start + self.record.described? - lead)
    }

    /// Writes whatever the changes since the last commit call for.
    pub fn commit(&mut self, now: WallTime) {
        if !self.is_on_air() {
            return;
        }
        while let Some(at) = self.bulletin.next_update() {
            if at - SCHEDULE_LEAD > now {
                break;
            }
            self.update_as_scheduled(at.max(now));
        }
        if self.described_until().is_some_and(|until| until <= now) {
            self.change(Reason::Described, now);
        }
        if !self.unsaved && self.pending.is_none() {
            return;
        }
        let expired = self.expire(now);
        let reason = self.pending.take();
        let mpd = reason.map(|reason| {
            let ahead = self.config.described_ahead;
            let described = ahead.map(|ahead| self.position(now) + ahead);
            self.record.described = described.map(|time| time.ceil_to(Nanos::MILLISECOND));
            self.write_descriptions(reason == Reason::Start);
            let planned_end = self.planned_end();
            self.mpd(reason, Stage::Live { planned_end }, now)
        });
        // The state goes first: whatever an MPD has named, a resumed sink must know of.
        let state = File {
            path: self.config.state_name(),
            kind: FileKind::State,
        };
        self.put(state, self.record.to_json().into(), None);
        self.unsaved = false;
        self.outputs.extend(mpd);
        self.outputs.extend(expired.into_iter().map(Output::Delete));
        self.expect_next();
    }

    fn expire(&mut self, now: WallTime) -> Vec<String> {
        let Some((depth, last)) = self.config.window().zip(self.record.periods.back()) else {
            return Vec::new();
        };
        // DASH keeps a segment available for its own duration beyond the window. A second covers
        // requests that are under way, and clocks that are a little off.
        let horizon = self.position(now) - depth - last.step.nanos() - Nanos::SECOND;
        let shown = |publisher: &Self| {
            let periods = publisher.record.periods.iter();
            let numbers = periods.map(|p| p.timeline.then_some(p.first_kept));
            Vec::from_iter(numbers)
        };
        let before = shown(self);
        let paths = self.record.expire(horizon);
        if shown(self) != before {
            self.change(Reason::Window, now);
        }
        paths
    }

    pub(super) fn expect_next(&mut self) {
        let open = self.record.periods.back().filter(|period| !period.closed);
        let next = open.into_iter().flat_map(|period| {
            let reps = period.representations.iter();
            reps.map(|rep| self.record.segment(rep, period.next_number))
        });
        let next: Vec<_> = next.collect();
        let paths = next.iter().map(|file| file.path.clone()).collect();
        let before = std::mem::replace(&mut self.expected, paths);
        let fresh = next.into_iter().filter(|file| !before.contains(&file.path));
        self.outputs.extend(fresh.map(Output::Expect));
        let withdrawn = before.into_iter().filter(|p| !self.expected.contains(p));
        self.outputs.extend(withdrawn.map(Output::Delete));
    }

    pub(super) fn mpd(&mut self, reason: Reason, stage: Stage, now: WallTime) -> Output {
        // The first version's date is the start time. Each later one needs a date of its own, or a
        // web server would answer 304 for it.
        let modified = match self.record.modified {
            None => self.record.availability_start.ceil_to(Nanos::SECOND),
            Some(last) => now.floor_to(Nanos::SECOND).max(last + Nanos::SECOND),
        };
        self.record.modified = Some(modified);
        let mpd = manifest::build(&self.record, &self.config, stage);
        self.notices.push(Notice::Mpd(MpdNotice {
            reason,
            dynamic: mpd.dynamic,
            publish_time: self.record.publish_time,
            availability_start_time: self.record.availability_start,
            position: self.record.reached(),
            periods: mpd.periods.len(),
        }));
        Output::Put {
            file: File {
                path: self.config.mpd_name.clone(),
                kind: FileKind::Mpd,
            },
            body: vec![mpd.to_xml().into()],
            modified: Some(modified),
        }
    }

    pub(super) fn write_descriptions(&mut self, first: bool) {
        if self.config.descriptions == Descriptions::None {
            return;
        }
        match description::obstacle(&self.record) {
            Some(obstacle) if first => {
                self.warn(format!("no moov description is written: {obstacle}"))
            }
            Some(obstacle) => self.retire_descriptions(obstacle),
            None if first => {
                for (path, body) in description::build(&self.record, &self.lanes, &self.config) {
                    self.record.descriptions.push(path.clone());
                    let kind = FileKind::Description;
                    self.put(
                        File { path, kind },
                        body,
                        Some(self.record.availability_start),
                    );
                }
            }
            None => {}
        }
    }

    /// A description that has stopped being true would lead clients to the wrong segments.
    pub(super) fn retire_descriptions(&mut self, reason: &str) {
        let paths = std::mem::take(&mut self.record.descriptions);
        if !paths.is_empty() {
            self.warn(format!(
                "the moov description cannot express the stream any more, and is removed: {reason}"
            ));
        }
        self.outputs.extend(paths.into_iter().map(Output::Delete));
    }
}
