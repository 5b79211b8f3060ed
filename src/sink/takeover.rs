//! Looks at what an earlier sink has left at the location, before anything is written there.

use std::time::Duration;

use super::failure::Failure;
use crate::package::{Config, Found, PresentationState, Resumption};
use crate::time::{Nanos, WallTime};
use crate::transport::clock;
use crate::transport::store::{Store, StoreError};

const POLL: Duration = Duration::from_millis(250);

pub fn look(store: &Store, config: &Config) -> Result<Found, Failure> {
    let found = Found {
        mpd: store.read(&config.mpd_name)?,
        state: store.read(&config.state_name())?,
        playlist: match config.hls {
            true => store.read(&config.playlist_name())?,
            false => None,
        },
    };
    // A folder has a lock. A remote store has none, but a running sink rewrites its state with
    // every segment. Under epoch lock, that sink is a twin.
    if let Some(until) = heartbeat_due(&found).filter(|_| store.is_remote() && !config.is_locked())
    {
        while clock::now() < until {
            std::thread::sleep(POLL);
            if store.read(&config.state_name())? != found.state {
                return Err(StoreError::Busy(config.mpd_name.clone()).into());
            }
        }
    }
    Ok(found)
}

/// Reads the last segments back. One that cannot be read only makes the filler poorer.
pub fn gather(store: &Store, state: PresentationState) -> Result<Resumption, Failure> {
    Resumption::gather(state, &mut |path| match store.read(path) {
        Err(StoreError::Read { .. }) => Ok(None),
        read => Ok(read?),
    })
}

/// By when the sink that wrote this state will have written it again, if it is still running.
fn heartbeat_due(found: &Found) -> Option<WallTime> {
    let state = found.state.as_ref().filter(|_| found.is_unfinished())?;
    let earlier = PresentationState::from_json(state).ok()?;
    let patience = earlier.periods.back()?.segment_duration.nanos() * 2 + Nanos::SECOND;
    let written = earlier.availability_start + earlier.reached();
    Some(written.min(clock::now()) + patience)
}
