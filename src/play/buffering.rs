//! When playback should wait for more media.

use super::manifest::Timeline;
use super::outbox::Outbox;
use super::output::Report;
use super::selection::StreamSet;
use crate::log::info;
use crate::time::Nanos;

const SHORTEST_TARGET: Nanos = Nanos::from_millis(500);
/// What is in hand is looked at no more often than this.
const SHORTEST_REST: Nanos = Nanos::from_millis(50);
/// A link that brings media this many times faster than it plays needs no reserve at the start.
const FAST: i64 = 4;

#[derive(Clone, Copy, Debug, Default)]
pub struct Buffering {
    /// The last percentage reported. `None` after a start or a seek.
    percent: Option<u8>,
    /// When the wait after a start or a seek began, for as long as it lasts.
    starting_since: Option<Nanos>,
}

impl Buffering {
    /// Reports how full the streams are, if that is news. `most` is all that they may hold, and
    /// `is_idle` says that nothing is being fetched.
    pub fn report(
        &mut self,
        streams: &StreamSet,
        is_idle: bool,
        most: Nanos,
        timeline: &Timeline,
        out: &mut Outbox,
    ) {
        let Some(played) = streams.played(out.now()) else {
            return;
        };
        let filling = streams.driving().filter(|it| !it.output.is_full(1));
        let least = filling
            .clone()
            .map(|it| it.output.buffered(Some(played)))
            .min()
            .unwrap_or(Nanos::MAX);
        let step = filling
            .map(|it| it.position.step())
            .max()
            .unwrap_or_default();
        let target = match timeline.is_dynamic() {
            // At the live edge there is no more to be had than the delay allows.
            true => (timeline.delay - step)
                .max(timeline.delay / 2)
                .max(Nanos::MILLISECOND),
            false => timeline.mpd().min_buffer_time.max(SHORTEST_TARGET),
        };
        // A stream that waits for a full one, as in a multiplex, cannot fill any further.
        let is_blocked = is_idle
            && streams
                .iter()
                .any(|it| !it.is_text() && it.output.is_full(1));
        let was_done = self.is_done();
        if self.percent.is_none() {
            self.starting_since = Some(out.now());
        }
        // If the origin has the rest of the target already, such a link brings it long before it is due.
        let is_fast = (self.starting_since).is_some_and(|it| least > (out.now() - it) * FAST);
        let is_behind_edge = || {
            timeline.is_dynamic() && timeline.edge() - streams.position(timeline) >= timeline.delay
        };
        let level = if (is_blocked || is_fast && is_behind_edge()) && least > Nanos::ZERO {
            Nanos::MAX
        } else {
            least
        };
        if let Some(percent) = self.update(level, target.min(most)) {
            if was_done {
                info!(out.log, "playback stalls, since a stream has run dry");
                out.stats.stalls += 1;
            }
            out.report(Report::Buffering(percent));
        }
        self.starting_since = self.starting_since.filter(|_| !self.is_done());
        if self.is_done() && streams.is_playing() && least < Nanos::MAX {
            out.wake_at(out.now() + least.max(SHORTEST_REST));
        }
    }

    fn is_done(self) -> bool {
        self.percent == Some(100)
    }

    /// Takes the least that any stream has in hand, and returns a percentage if it is news. Once
    /// `target` has been reached, nothing but running dry begins another wait.
    fn update(&mut self, buffered: Nanos, target: Nanos) -> Option<u8> {
        if self.is_done() && buffered > Nanos::ZERO {
            return None;
        }
        let percent = Nanos(100).scale(buffered.0, target.0).0.clamp(0, 100) as u8;
        (self.percent.replace(percent) != Some(percent)).then_some(percent)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_lasts_until_the_target_and_only_running_dry_begins_the_next() {
        let mut buffering = Buffering::default();
        let reports = [0, 0, 2, 5, 1, 0, 1]
            .map(|level| buffering.update(Nanos::from_secs(level), Nanos::from_secs(4)));
        assert_eq!(
            reports,
            [Some(0), None, Some(50), Some(100), None, Some(0), Some(25)]
        );
    }
}
