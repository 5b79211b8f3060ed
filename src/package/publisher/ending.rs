//! Ends the presentation.
//!
//! A static MPD from which segments have expired has another timeline, and Shaka Player fetches
//! nothing more once it has seen that. So it is put off until players have the last segments.
//! Meanwhile the MPD stays open, because dashdemux2 never ends if it reaches a stated end before the
//! MPD is static, and spare empty segments answer the players that ask on.

use super::{Publisher, Staged};
use crate::package::bulletin::End;
use crate::package::lane::Progress;
use crate::package::manifest::Stage;
use crate::package::{Notice, Output, Reason};
use crate::time::{Nanos, WallTime};

const MAX_SPARES: u64 = 64;

impl Publisher {
    /// Writes the `last` segments, which tell of the end. Returns when to call `finish`, or `None`
    /// if that has been done.
    pub fn end(&mut self, last: Vec<Staged>, now: WallTime) -> Option<WallTime> {
        let time = self.record.reached();
        let planned = self.bulletin_mut().end.take();
        let planned_end = planned.as_ref().map(|_| time);
        let add_info = planned.and_then(|end| end.add_info);
        self.bulletin.end = Some(End { time, add_info });
        self.change(Reason::End, now);
        self.release(last, true, now);

        let wait = self.config.wind_down();
        if !self.record.has_expired() || wait == Nanos::ZERO {
            self.finish(now);
            return None;
        }
        if planned_end.is_none() {
            self.write_spares(wait + self.config.minimum_update_period() * 2);
        }
        self.set_closed(planned_end.is_some());
        self.write_last(Stage::Live { planned_end }, now);
        self.set_closed(true);
        self.expect_next();
        Some(now + wait)
    }

    /// Writes the static MPD.
    pub fn finish(&mut self, now: WallTime) {
        if self.pending.is_none() {
            self.change(Reason::End, now);
        }
        self.write_last(Stage::Finished, now);
        self.expect_next();
        self.notices.push(Notice::Finished);
    }

    fn set_closed(&mut self, closed: bool) {
        if let Some(period) = self.record.periods.back_mut() {
            period.closed = closed;
        }
    }

    /// Writes the empty segments that an open MPD promises for the next `span` after the end.
    /// They stay, since nobody can know when the last player has the static MPD.
    fn write_spares(&mut self, span: Nanos) {
        let Some(period) = self.record.periods.back().filter(|period| !period.timeline) else {
            return;
        };
        let notes = self.bulletin.notes(&self.record, &self.config);
        let until = period.start_number + period.grid_count(period.reached + span);
        for number in period.next_number..until.min(period.next_number + MAX_SPARES) {
            let span = (period.grid_time(number), period.grid_time(number + 1));
            for (lane, rep) in self.lanes.iter_mut().zip(&period.representations) {
                let file = self.record.segment(rep, number);
                let body = Progress::default().dress(lane.gap(span), &notes, rep.content, true);
                self.outputs.push(Output::Put {
                    file,
                    body,
                    modified: None,
                });
            }
        }
    }

    fn write_last(&mut self, stage: Stage, now: WallTime) {
        self.pending = None;
        self.write_descriptions(self.record.modified.is_none());
        let mpd = self.mpd(Reason::End, stage, now);
        self.outputs.push(mpd);
        if self.config.dynamic {
            self.outputs.push(Output::Delete(self.config.state_name()));
        }
    }
}
