//! Looks at what an earlier sink has left at the location, before anything is written there.

use std::time::Duration;

use super::failure::Failure;
use crate::package::{Config, Found, Record};
use crate::time::{Nanos, WallTime};
use crate::transport::clock;
use crate::transport::outlet::{Outlet, OutletError};

const POLL: Duration = Duration::from_millis(250);

pub fn look(outlet: &Outlet, config: &Config) -> Result<Found, Failure> {
    let found = Found {
        mpd: outlet.read(&config.mpd_name)?,
        state: outlet.read(&config.state_name())?,
    };
    // A folder has a lock. A remote store has none, but a running sink rewrites its state with
    // every segment.
    if let Some(until) = heartbeat_due(&found).filter(|_| outlet.is_remote()) {
        while clock::now() < until {
            std::thread::sleep(POLL);
            if outlet.read(&config.state_name())? != found.state {
                return Err(OutletError::Busy(config.mpd_name.clone()).into());
            }
        }
    }
    Ok(found)
}

/// By when the sink that wrote this state will have written it again, if it is still running.
fn heartbeat_due(found: &Found) -> Option<WallTime> {
    let state = found.state.as_ref().filter(|_| found.is_unfinished())?;
    let record = Record::from_json(state).ok()?;
    let patience = record.periods.back()?.step.nanos() * 2 + Nanos::SECOND;
    let written = record.availability_start + record.reached();
    Some(written.min(clock::now()) + patience)
}
