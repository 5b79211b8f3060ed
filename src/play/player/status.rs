//! What the player can be asked.

use super::Player;
use crate::play::{PadId, Stats};
use crate::time::{Nanos, WallTime};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Status {
    pub dynamic: bool,
    /// The position of the end, once it is known.
    pub end: Option<Nanos>,
    /// The positions that a seek can go to.
    pub first: Nanos,
    pub last: Option<Nanos>,
    /// The distance from the live edge.
    pub delay: Nanos,
    /// Bits per second.
    pub throughput: Option<u64>,
    /// How long after their time segments have been found to appear.
    pub lateness: Nanos,
    /// The least that an audio or video stream has in hand.
    pub buffered: Nanos,
}

impl Player {
    pub fn stats(&self) -> Stats {
        self.cx.stats
    }

    /// As of the last call that gave the time. `None` until there is an MPD.
    pub fn status(&self) -> Option<Status> {
        let show = self.show.as_ref()?;
        let (first, last) = show.range(&self.cx);
        let main = || show.lanes.iter().filter(|lane| lane.is_driving());
        Some(Status {
            dynamic: show.programme.is_dynamic(),
            end: show.programme.end(&self.cx),
            first,
            last,
            delay: show.programme.delay,
            throughput: show.programme.throughput.estimate(),
            lateness: main().map(|lane| lane.lateness()).max().unwrap_or_default(),
            buffered: main()
                .map(|lane| lane.outlet.buffered(show.played(self.cx.now)))
                .min()
                .unwrap_or_default(),
        })
    }

    /// The best guess at the server's time.
    pub fn server_time(&self, now: Nanos) -> WallTime {
        self.cx.clock.estimate(now)
    }

    /// The running time at which the media that was live at `time` is shown.
    pub fn running_time_at(&self, time: WallTime) -> Option<Nanos> {
        let programme = &self.show.as_ref()?.programme;
        programme.mpd().availability_start_time?;
        Some(programme.position_at(time) + programme.offset)
    }

    /// The Representation that a pad last got media from.
    pub fn representation(&self, pad: PadId) -> Option<&str> {
        self.show
            .as_ref()?
            .lanes
            .iter()
            .find(|lane| lane.pad() == pad)?
            .representation()
    }

    /// How many entries the player's growing tables hold. It levels off in a stream of any length.
    pub fn footprint(&self) -> usize {
        self.show.as_ref().map_or(0, |show| {
            let programme = &show.programme;
            programme.events.footprint()
                + programme.streams.list().len()
                + programme.inits.len()
                + programme.indexes.len()
        })
    }
}
