//! One channel and one viewer for a week, with everything going wrong now and then.

use gstlivedash::package::Config;
use gstlivedash::play::Request;
use gstlivedash::time::Nanos;

use super::heap;
use super::origin::{answer, path_of, viewer};
use crate::play::rig::{Answer, VIDEO};
use crate::support::studio::{Feed, Store, Studio, T0, Video, millis, secs, serial_of};

const WEEK: Nanos = secs(7 * 86_400);

/// A picture every two seconds and five to a segment keep a week affordable.
fn pictures(from: Nanos, to: Nanos) -> Feed {
    let video = Video {
        rate: (1, 2),
        b_frames: 0,
        ..Video::with_gops(&[5])
    };
    video.feed(from, to)
}

struct Channel {
    studio: Studio,
    random: fastrand::Rng,
    killed_at: Nanos,
    outage: std::ops::Range<Nanos>,
    faults: [u32; 5],
}

impl Channel {
    fn start(store: Store, at: Nanos, random: &mut fastrand::Rng) -> Studio {
        let config = Config {
            segment_duration: secs(10),
            time_shift_depth: Some(secs(300)),
            ..Config::default()
        };
        // The encoder stalls once in each life, and its clock is up to 100 ppm off.
        let stall = (at + secs(random.i64(600..7200)))
            .min(WEEK - secs(600))
            .max(at);
        let feed = pictures(at, stall).then(pictures(stall + secs(random.i64(5..90)), WEEK));
        let ppm = random.i64(-100..=100);
        let feed = feed.arriving(move |time| time + (time - at).scale(ppm, 1_000_000));
        Studio::at(config, store, T0 + at).with("v", feed.ended())
    }

    fn run_until(&mut self, now: Nanos) {
        if now >= self.killed_at && self.killed_at < WEEK - secs(3600) {
            self.studio.run_until(self.killed_at);
            let back = self.killed_at + secs(self.random.i64(2..60));
            if now < back {
                return;
            }
            self.faults[0] += 1;
            let store = std::mem::take(&mut self.studio.store);
            self.studio = Self::start(store, back, &mut self.random);
            self.killed_at = back + secs(self.random.i64(3600..30_000));
        }
        self.studio.run_until(now);
    }

    fn serve(&mut self, now: Nanos, request: &Request) -> Answer {
        self.run_until(now);
        if now >= self.outage.end {
            let start = now + secs(self.random.i64(1000..20_000));
            self.outage = start..start + secs(self.random.i64(5..120));
        }
        let good = answer(self.studio.store.get(path_of(request)), now);
        let (fault, bad) = match self.random.u32(..300) {
            _ if self.outage.contains(&now) => (1, Answer::status(502)),
            0..3 => (2, Answer::status(503)),
            3 => (3, Answer::hang()),
            4..6 => (4, good.cut_after(100)),
            _ => return good,
        };
        self.faults[fault] += 1;
        match bad.0.front() {
            // The transport's timeout ends a request that gets no answer.
            Some((Nanos::MAX, _)) => {
                let mut failure =
                    Answer::failure(gstlivedash::play::Cause::Network("timed out".into()));
                failure.0[0].0 = now + secs(15);
                failure
            }
            _ => bad,
        }
    }
}

#[test]
fn a_week_of_faults_delivers_each_stored_sample_once_and_keeps_memory_flat() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut store = Store::default();
    store.forgetful = true;
    let mut channel = Channel {
        studio: Channel::start(store, Nanos::ZERO, &mut random),
        random: random.fork(),
        killed_at: secs(9000),
        outage: secs(500)..secs(560),
        faults: [0; 5],
    };
    let mut viewer = viewer(7, secs(12), T0 + secs(12), None);
    let (mut delivered, mut last, mut heap_by_day) = (0, None, Vec::new());
    let mut last_key = None;
    for hour in 1..=7 * 24 + 1 {
        viewer.run_until(
            &mut |now, request: &Request| channel.serve(now, request),
            secs(hour * 3600),
        );
        assert_eq!(viewer.error, None, "in hour {hour}");
        let stepped = T0 + viewer.now + millis(random.i64(-600_000..600_000));
        viewer.player.handle_local_time(viewer.now, stepped);

        let pad = viewer.pads.get_mut(&VIDEO).unwrap();
        for got in std::mem::take(&mut pad.frames) {
            let next = Some((serial_of(&got.frame.data), got.running_time));
            // A stall is filled with the keyframe before it.
            let key = got.frame.sync.then(|| serial_of(&got.frame.data));
            let is_still = key.is_some() && key == last_key;
            last_key = key.or(last_key);
            let rises = last
                .zip(next)
                .is_none_or(|(a, b): ((u64, Nanos), _)| (a.0 < b.0 || is_still) && a.1 < b.1);
            assert!(rises, "{next:?} follows {last:?}");
            (last, delivered) = (next, delivered + 1);
        }
        (pad.gaps, pad.formats, pad.streams) = Default::default();
        let behind = channel.studio.store.samples - delivered;
        assert!(
            behind < 70,
            "{behind} behind in hour {hour}: {:#?}",
            viewer.warnings()
        );
        (viewer.requests, viewer.reports) = Default::default();
        if hour % 24 == 0 {
            heap_by_day.push(heap::held());
        }
    }
    assert_eq!(
        (delivered, viewer.pad(VIDEO).ends),
        (channel.studio.store.samples, 1)
    );
    assert!(
        delivered > 295_000 && channel.faults.iter().all(|&count| count > 20),
        "{:?}",
        channel.faults
    );
    // The player's small caches of init segments, events and warnings take weeks to fill. A leak of
    // three bytes a segment would exceed this.
    assert!(
        heap_by_day[6] - heap_by_day[0] < 128 << 10,
        "{heap_by_day:?}"
    );
}
