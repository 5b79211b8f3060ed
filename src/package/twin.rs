//! What a sink under epoch lock does so that viewers can change between it and its twin.

use std::sync::Arc;

use super::batch::Batch;
use super::config::Config;
use super::error::Error;
use super::events::{Command, InputPosition};
use super::notice::Reason;
use super::output::Output;
use super::state::PresentationState;
use crate::time::{Nanos, WallTime};

/// An end that lies further back than this was meant as a duration.
const LONGEST_PAST: Nanos = Nanos::from_secs(365 * 86_400);

#[derive(Debug)]
pub struct Twin {
    config: Arc<Config>,
    /// When the application last asked for something.
    commanded: WallTime,
    /// The origin sends viewers to the twin, as it does from its start.
    defers: bool,
}

impl Twin {
    pub fn new(config: Arc<Config>) -> Self {
        Self {
            config,
            commanded: WallTime::UNIX_EPOCH,
            defers: true,
        }
    }

    /// Makes of a command what a twin makes of it too. Twins are told at about the same time, so
    /// that time is rounded to one which both are likely to get.
    pub fn share(
        &mut self,
        command: &mut Command,
        input: InputPosition,
        now: WallTime,
    ) -> Result<(), Error> {
        match command {
            Command::PlanEnd(Some(end), _) if *end < now.unix() - LONGEST_PAST => {
                return Err(Error::Event(format!(
                    "an end after {end} is refused: with epoch-lock the presentation began in 1970, \
                     so end-after is a Unix time, and schedule-end needs running input"
                )));
            }
            Command::InsertEvent(event) => {
                let time = event.running_time.or(input.newest).zip(input.offset);
                let time = time.map_or(now.unix(), |it| it.0 + it.1);
                event.id = event.id.or(Some(event.common_id(time)));
            }
            _ => {}
        }
        self.commanded = now.floor_to(self.config.segment_duration);
        Ok(())
    }

    /// The `publishTime` for a change: when it has happened, which is the same for a twin.
    pub fn date_of(&self, reason: Reason, state: &PresentationState) -> WallTime {
        let time = match (reason, state.periods.back()) {
            (Reason::Period, Some(period)) => period.start,
            (Reason::End, Some(period)) => period.reached,
            (Reason::Described, _) => return WallTime::UNIX_EPOCH,
            _ => return self.commanded,
        };
        WallTime::from_unix(time - self.config.margin())
    }

    pub fn defer(&mut self, is_on: bool, batch: &mut Batch) {
        if std::mem::replace(&mut self.defers, is_on) != is_on {
            let mpd = self.config.mpd_name.clone();
            batch.outputs.push(Output::Defer { mpd, is_on });
        }
    }
}
