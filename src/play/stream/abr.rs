//! Which bit rate to fetch: by measured throughput, tempered by how much is buffered.

use crate::time::Nanos;

/// Less time than this cannot be told from none.
const SHORTEST: Nanos = Nanos::MILLISECOND;
/// With so much in hand, a dip in throughput is no reason to switch down.
const COMFORTABLE: Nanos = Nanos::from_secs(8);

/// Bytes, and the time for which they kept the link busy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Transfer {
    pub bytes: u64,
    pub busy: Nanos,
}

impl Transfer {
    pub fn add(&mut self, bytes: usize, busy: Nanos) {
        self.bytes = self.bytes.saturating_add(bytes as u64);
        self.busy += busy;
    }

    pub fn bits_per_second(self) -> u64 {
        let bits = u128::from(self.bytes) * 8 * 1_000_000_000;
        let rate = bits / u128::from(self.busy.max(SHORTEST).to_unsigned());
        u64::try_from(rate).unwrap_or(u64::MAX)
    }
}

/// Falls at once and rises over a few segments.
#[derive(Clone, Copy, Debug, Default)]
pub struct Throughput {
    /// Recent transfers, each weighing half as much as the next.
    recent: Transfer,
    last: Option<u64>,
}

impl Throughput {
    pub fn record(&mut self, transfer: Transfer) {
        self.recent = Transfer {
            bytes: (self.recent.bytes / 2).saturating_add(transfer.bytes),
            busy: self.recent.busy / 2 + transfer.busy,
        };
        self.last = Some(transfer.bits_per_second());
    }

    pub fn estimate(&self) -> Option<u64> {
        Some(self.last?.min(self.recent.bits_per_second()))
    }
}

/// The user's bounds. Zero is no bound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Limits {
    /// Bits per second, to be used in place of the measurement.
    pub connection_speed: u64,
    pub min_bitrate: u64,
    pub max_bitrate: u64,
    pub max_width: u32,
    pub max_height: u32,
}

/// One Representation, as far as the choice goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rung {
    pub bandwidth: u64,
    pub width: u32,
    pub height: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Situation {
    /// Bits per second that this stream may use. `None` before anything has been measured.
    pub budget: Option<u64>,
    /// The bandwidth of the Representation in use.
    pub current: Option<u64>,
    pub buffered: Nanos,
    pub segment_duration: Nanos,
    /// Segments come as they are made. There is little in hand then, and the measurement is rough.
    pub chunked: bool,
}

impl Limits {
    /// The indices of the rungs that may be used. `ladder` is sorted by bandwidth. If the bounds
    /// leave nothing, the nearest rung is taken, and the upper bounds win.
    pub fn allowed<'a>(
        self,
        ladder: &'a [Rung],
    ) -> impl DoubleEndedIterator<Item = usize> + Clone + 'a {
        let fits = move |&(_, rung): &(usize, &Rung)| self.fits(rung);
        let rungs = ladder.iter().enumerate();
        let top = rungs.clone().rfind(fits).map_or(0, |(index, _)| index);
        rungs
            .filter(move |entry| {
                entry.0 == top || (fits(entry) && entry.1.bandwidth >= self.min_bitrate)
            })
            .map(|(index, _)| index)
    }

    /// Whether a rung is above none of the maxima.
    pub fn fits(self, rung: &Rung) -> bool {
        let within = |value: u64, limit: u64| limit == 0 || value <= limit;
        within(rung.bandwidth, self.max_bitrate)
            && within(rung.width.into(), self.max_width.into())
            && within(rung.height.into(), self.max_height.into())
    }

    /// The index of the rung to fetch next.
    pub fn choose(self, ladder: &[Rung], situation: Situation) -> usize {
        let bandwidth = |index: usize| ladder.get(index).map_or(0, |rung| rung.bandwidth);
        let allowed = self.allowed(ladder);
        let lowest = allowed.clone().next().unwrap_or(0);
        let Some(budget) = situation.budget else {
            return lowest;
        };
        let best_within = |rate: u64| {
            let found = allowed.clone().rfind(|&index| bandwidth(index) <= rate);
            found.unwrap_or(lowest)
        };
        let Some(current) = situation.current.filter(|_| self.connection_speed == 0) else {
            return best_within(if self.connection_speed == 0 {
                budget / 10 * 8
            } else {
                budget
            });
        };
        let is_short = !situation.chunked && situation.buffered < situation.segment_duration / 2;
        let affordable = best_within(budget / 10 * if is_short { 7 } else { 8 });
        if bandwidth(affordable) > current && situation.chunked {
            let next = allowed.clone().find(|&index| bandwidth(index) > current);
            return next.unwrap_or(affordable);
        }
        let rides_out = situation.buffered >= COMFORTABLE.max(situation.segment_duration * 3);
        let sustainable = if rides_out {
            budget.saturating_mul(2)
        } else {
            budget / 20 * 19
        };
        affordable.max(best_within(current.min(sustainable)))
    }
}

/// A download under way.
#[derive(Clone, Copy, Debug)]
pub struct Attempt {
    pub so_far: Transfer,
    pub size: u64,
    pub segment_duration: Nanos,
    pub buffered: Nanos,
}

impl Attempt {
    /// Whether finishing would stall playback, and the whole segment at `lowest` bits per second
    /// would come much sooner.
    pub fn is_hopeless(self, lowest: u64) -> bool {
        let remaining = self.size.saturating_sub(self.so_far.bytes);
        let signed = |value: u64| i64::try_from(value).unwrap_or(i64::MAX);
        let needs = self
            .so_far
            .busy
            .scale(signed(remaining), signed(self.so_far.bytes));
        let instead = self
            .segment_duration
            .scale(signed(lowest / 8), Nanos::SECOND.0)
            .to_unsigned();
        self.so_far.busy >= Self::trial(self.segment_duration)
            && needs > self.buffered
            && instead.saturating_add(instead / 2) < remaining
    }

    /// How long a download runs before it is judged.
    pub fn trial(segment_duration: Nanos) -> Nanos {
        (segment_duration / 4).clamp(Nanos::from_millis(250), Nanos::SECOND)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const K: u64 = 1000;

    fn ladder() -> [Rung; 3] {
        [(500, 360), (1000, 720), (3000, 1080)].map(|(rate, height)| Rung {
            bandwidth: rate * K,
            width: height * 16 / 9,
            height,
        })
    }

    fn choose(limits: Limits, budget: u64, current: u64, buffered: i64) -> usize {
        let situation = Situation {
            budget: Some(budget * K),
            current: Some(current * K),
            buffered: Nanos::from_secs(buffered),
            segment_duration: Nanos::from_secs(2),
            chunked: false,
        };
        limits.choose(&ladder(), situation)
    }

    #[test]
    fn the_choice_needs_headroom_to_climb_and_a_full_buffer_to_ride_out_a_dip() {
        for (budget, current, buffered, rung) in [
            (100, 500, 4, 0),
            (1200, 500, 4, 0),
            (1300, 500, 4, 1),
            (1300, 500, 0, 0),
            (1100, 1000, 4, 1),
            (900, 1000, 4, 0),
            (900, 1000, 12, 1),
            (400, 1000, 12, 0),
            (9000, 500, 4, 2),
        ] {
            assert_eq!(
                choose(Limits::default(), budget, current, buffered),
                rung,
                "{budget} {current} {buffered}"
            );
        }
    }

    #[test]
    fn the_users_bounds_hold_and_leave_at_least_one_rung() {
        let none = Limits::default();
        for (limits, budget, rung) in [
            (
                Limits {
                    max_bitrate: 1000 * K,
                    ..none
                },
                9000,
                1,
            ),
            (
                Limits {
                    max_height: 400,
                    ..none
                },
                9000,
                0,
            ),
            (
                Limits {
                    max_width: 1280,
                    ..none
                },
                9000,
                1,
            ),
            (
                Limits {
                    max_bitrate: 1,
                    ..none
                },
                9000,
                0,
            ),
            (
                Limits {
                    min_bitrate: 900 * K,
                    ..none
                },
                1,
                1,
            ),
            (
                Limits {
                    min_bitrate: 9000 * K,
                    ..none
                },
                1,
                2,
            ),
            (
                Limits {
                    min_bitrate: 9000 * K,
                    max_height: 720,
                    ..none
                },
                1,
                1,
            ),
            (
                Limits {
                    connection_speed: 1000 * K,
                    ..none
                },
                1000,
                1,
            ),
        ] {
            assert_eq!(choose(limits, budget, 3000, 4), rung, "{limits:?}");
        }
    }

    #[test]
    fn the_estimate_falls_at_once_and_rises_by_steps() {
        let second = |bytes| Transfer {
            bytes,
            busy: Nanos::SECOND,
        };
        let mut throughput = Throughput::default();
        assert_eq!(throughput.estimate(), None);
        throughput.record(second(1_000_000));
        throughput.record(second(100_000));
        assert_eq!(throughput.estimate(), Some(800_000));
        throughput.record(second(1_000_000));
        assert!((4_000_000..8_000_000).contains(&throughput.estimate().unwrap()));
    }

    #[test]
    fn a_download_is_given_up_only_if_it_would_stall_and_another_would_be_sooner() {
        let attempt = |bytes, buffered| Attempt {
            so_far: Transfer {
                bytes,
                busy: Nanos::SECOND,
            },
            size: 750_000,
            segment_duration: Nanos::from_secs(2),
            buffered: Nanos::from_secs(buffered),
        };
        assert!(attempt(75_000, 3).is_hopeless(500 * K));
        assert!(attempt(0, 3).is_hopeless(500 * K));
        assert!(!attempt(75_000, 10).is_hopeless(500 * K));
        assert!(!attempt(650_000, 0).is_hopeless(500 * K));
    }
}
