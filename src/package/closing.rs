//! What is still to be written after the last segments, and when.

use super::compat;
use super::config::Config;
use super::manifest::Ending;
use super::state::PresentationState;
use crate::time::{Nanos, WallTime};

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Playlists(Ending),
    StaticMpd,
}

/// The soonest comes first.
#[derive(Debug, Default)]
pub struct Closing(Vec<(WallTime, Step)>);

impl Closing {
    /// For a presentation whose last segments are written `now`.
    pub fn new(config: &Config, state: &PresentationState, now: WallTime) -> Self {
        let mut steps = Vec::new();
        if let Some(target) = state.target_duration() {
            let [for_reloads, for_all] = compat::endlist_delays(config, target);
            let has_parts = state.part_target(config).is_some();
            let endings = [
                (for_all > Nanos::ZERO).then_some((Nanos::ZERO, Ending::LastSegments)),
                has_parts.then_some((for_reloads, Ending::ForReloads)),
                Some((for_all, Ending::ForAll)),
            ];
            let endings = endings.into_iter().flatten();
            steps.extend(endings.map(|(delay, it)| (now + delay, Step::Playlists(it))));
        }
        let delay = compat::static_mpd_delay(config, state);
        steps.push((now + delay.unwrap_or_default(), Step::StaticMpd));
        steps.sort_by_key(|it| it.0);
        Self(steps)
    }

    pub fn take_due(&mut self, now: WallTime) -> Option<Step> {
        self.next_time().filter(|&time| time <= now)?;
        Some(self.0.remove(0).1)
    }

    pub fn next_time(&self) -> Option<WallTime> {
        self.0.first().map(|it| it.0)
    }
}
