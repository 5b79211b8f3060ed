//! Reads when a buffer was captured, for epoch lock.

use gst::prelude::*;

use crate::package::EpochLock;
use crate::shell::nanos;
use crate::time::{Nanos, WallTime};
use crate::transport::clock;

/// How far each scale is ahead of Unix time. PTP counts TAI, which has had no leap second since 2017.
const SCALES: [(&str, Nanos); 3] = [
    ("timestamp/x-unix", Nanos::ZERO),
    ("timestamp/x-ptp", Nanos::from_secs(37)),
    ("timestamp/x-ntp", Nanos::from_secs(2_208_988_800)),
];
const DAY: Nanos = Nanos::from_secs(86_400);

/// `running_time` is the buffer's, if it has a timestamp.
pub fn capture_time(
    source: EpochLock,
    buffer: &gst::BufferRef,
    (sink, running_time): (&gst_base::BaseSink, Option<Nanos>),
) -> Option<WallTime> {
    match source {
        EpochLock::Off => None,
        EpochLock::Reference => {
            (buffer.iter_meta::<gst::ReferenceTimestampMeta>()).find_map(|meta| {
                let name = meta.reference().structure(0)?.name();
                let (_, ahead) = SCALES.iter().find(|it| name == it.0)?;
                Some(WallTime::from_unix(nanos(meta.timestamp()) - *ahead))
            })
        }
        EpochLock::Timecode => {
            let code = buffer.meta::<gst_video::VideoTimeCodeMeta>()?.tc();
            let time = (code.fps().numer() > 0).then(|| code.time_since_daily_jam())?;
            Some(on_nearest_day(nanos(time), clock::now()))
        }
        EpochLock::Clock => Some(on_nearest_scale(
            nanos(sink.base_time()?) + running_time?,
            clock::now(),
        )),
    }
}

/// A time code seldom has a date.
fn on_nearest_day(time_of_day: Nanos, now: WallTime) -> WallTime {
    (now - time_of_day + DAY / 2).floor_to(DAY) + time_of_day
}

/// A clock does not say which scale it counts, least of all one that follows another over the network.
fn on_nearest_scale(time: Nanos, now: WallTime) -> WallTime {
    let readings = SCALES.map(|(_, ahead)| WallTime::from_unix(time - ahead));
    (readings.into_iter().min_by_key(|&it| (it - now).abs())).unwrap_or(now)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIDNIGHT: WallTime = WallTime::from_unix(Nanos::from_secs(1_893_456_000));

    #[test]
    fn a_time_code_near_midnight_gets_the_day_on_its_own_side() {
        let second = Nanos::SECOND;
        assert_eq!(
            on_nearest_day(DAY - second, MIDNIGHT + second),
            MIDNIGHT - second
        );
        assert_eq!(on_nearest_day(second, MIDNIGHT - second), MIDNIGHT + second);
    }

    #[test]
    fn real_time_ptp_and_ntp_clocks_give_the_same_time() {
        for seconds in [1_893_456_000, 1_893_456_037, 4_102_444_800] {
            let read = on_nearest_scale(Nanos::from_secs(seconds), MIDNIGHT + Nanos::SECOND * 3);
            assert_eq!(read, MIDNIGHT);
        }
    }
}
