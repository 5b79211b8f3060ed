//! A stall before a demuxer that follows the sender's clock by the packets' arrival, as `tsdemux`
//! does. Nothing is lost, but the timestamps leap and are then squeezed.

use gstlivedash::time::Nanos;

use super::timestamps::displacements;
use super::{assert_whole, keeping, timelines};
use crate::support::studio::{Audio, Feed, Studio, Video, millis, secs};

const LENGTH: Nanos = secs(40);
/// How often the sender states its clock.
const TICK: Nanos = millis(80);

/// From `start`, nothing arrives for `length`. What has piled up then comes `speed` times as fast.
#[derive(Clone, Copy, Debug)]
struct Stall {
    start: Nanos,
    length: Nanos,
    speed: i64,
    /// So much of the delay stays for good.
    lasting: Nanos,
    /// The same happens again this much later.
    again: Option<Nanos>,
}

impl Stall {
    fn arrival(self, sent: Nanos) -> Nanos {
        let after = |start: Nanos| match sent - start {
            since if since < Nanos::ZERO => sent,
            since => (sent + self.lasting).max(start + self.length + since / self.speed),
        };
        after(self.start).max(after(self.start + self.again.unwrap_or_default()))
    }

    /// What the demuxer adds to the timestamps from each tick on. It takes the least recent delay
    /// for the sender's clock, and eases towards that. A difference of a second makes it start anew.
    fn offsets(self) -> Vec<Nanos> {
        let (mut offset, mut delays) = (Nanos::ZERO, Vec::new());
        let window = (secs(2).0 / TICK.0) as usize;
        let ticks = (0..LENGTH.0 / TICK.0 + 2).map(|tick| TICK * tick);
        Vec::from_iter(ticks.map(|sent| {
            let delay = self.arrival(sent) - sent;
            if (delay - offset).abs() > Nanos::SECOND {
                (offset, delays) = (delay, Vec::new());
            }
            delays.push(delay);
            let least = *delays.iter().rev().take(window).min().unwrap();
            offset += match delays.len() - 1 {
                age if age <= window => {
                    (least - offset).scale((age * age) as i64, (window * window) as i64)
                }
                _ => (least - offset) / 125,
            };
            offset
        }))
    }

    /// The frames of each `packet` get the same offset, and arrive together.
    fn befall(self, feed: Feed, packet: Nanos) -> Feed {
        let offsets = self.offsets();
        let last = move |time: Nanos| time.max(Nanos::ZERO).floor_to(packet) + packet;
        let offset = move |time| offsets[((last(time).0 / TICK.0) as usize).min(offsets.len() - 1)];
        feed.edited(move |it| it.pts += offset(it.pts - it.delay))
            .arriving(move |at| self.arrival(last(at)))
            .ended()
    }
}

/// How far audio and video are out of sync at the most, from this second of the feed on.
fn worst_skew(studio: &Studio, from: usize) -> Nanos {
    let (video, audio) = (displacements(studio, "v"), displacements(studio, "a"));
    let skew = |second: usize| (audio[second * 48_000 / 1024] - video[second * 30]).abs();
    (from..LENGTH.secs() as usize).map(skew).max().unwrap()
}

fn stalled(stall: Stall, audio_packet: i64) -> Studio {
    let video = stall.befall(Video::default().feed(secs(0), LENGTH), millis(1));
    let audio = stall.befall(Audio(48_000).feed(secs(0), LENGTH), millis(audio_packet));
    Studio::new(keeping())
        .with("v", video)
        .with("a", audio)
        .run()
}

#[test]
fn a_stall_and_its_backlog_cost_no_frame_no_sync_and_no_period() {
    for length in [600, 1200, 1950, 2400, 3000, 5000].map(millis) {
        for (speed, audio_packet) in [(2, 21), (2, 170), (5, 170), (20, 21), (1000, 170)] {
            for start in [10_050, 10_500, 10_900, 11_300, 11_700, 11_950].map(millis) {
                let stall = Stall {
                    start,
                    length,
                    speed,
                    lasting: Nanos::ZERO,
                    again: None,
                };
                let studio = stalled(stall, audio_packet);
                assert_eq!(timelines(&studio), [false], "{stall:?}");
                assert_whole(&studio);
                assert!(worst_skew(&studio, 20) < millis(34), "{stall:?}");
            }
        }
    }
}

#[test]
fn a_delay_that_outlasts_the_backlog_leaves_the_tracks_in_sync() {
    for lasting in [100, 600, 1500].map(millis) {
        for start in [10_050, 10_900, 11_700].map(millis) {
            let stall = Stall {
                start,
                length: secs(3),
                speed: 20,
                lasting,
                again: None,
            };
            let studio = stalled(stall, 170);
            assert_eq!(timelines(&studio), [false], "{stall:?}");
            assert_whole(&studio);
            assert!(worst_skew(&studio, 25) < millis(34), "{stall:?}");
        }
    }
}

#[test]
fn a_second_stall_while_the_timestamps_ease_back_costs_nothing_either() {
    for again in [3500, 5000, 8000].map(millis) {
        for start in [10_050, 10_900, 11_700].map(millis) {
            let stall = Stall {
                start,
                length: millis(2400),
                speed: 20,
                lasting: Nanos::ZERO,
                again: Some(again),
            };
            let studio = stalled(stall, 170);
            assert_eq!(timelines(&studio), [false], "{stall:?}");
            assert_whole(&studio);
            assert!(worst_skew(&studio, 28) < millis(34), "{stall:?}");
        }
    }
}

#[test]
fn video_alone_keeps_its_grid_through_a_stall() {
    for start in [10_050, 10_900, 11_700].map(millis) {
        let stall = Stall {
            start,
            length: millis(2400),
            speed: 5,
            lasting: Nanos::ZERO,
            again: None,
        };
        let video = stall.befall(Video::default().feed(secs(0), LENGTH), millis(1));
        let studio = Studio::new(keeping()).with("v", video).run();
        assert_eq!(timelines(&studio), [false], "{stall:?}");
        studio.assert_lossless(0, "v");
    }
}

#[test]
fn audio_that_comes_back_just_before_a_segment_is_due_does_not_make_it_late() {
    for back in (0..20).map(|step| millis(9000 + step * 100)) {
        let audio = |from, to| Audio(48_000).feed(from, to);
        let muted = audio(secs(0), secs(6)).then(audio(back, secs(16)));
        let studio = Studio::new(keeping())
            .with("v", Video::default().feed(secs(0), secs(16)).ended())
            .with("a", muted.ended())
            .run();
        assert_whole(&studio);
        let late = studio.store.segments.iter().find(|it| it.late > millis(0));
        assert_eq!(late, None, "{back}");
    }
}
