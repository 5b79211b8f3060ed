//! A clean feed, damaged in the ways that real ones are, still arrives whole and in sync.

use std::collections::{BTreeMap, HashSet};

use gstlivedash::package::{ChunkAccess, Config, Frame};
use gstlivedash::time::Nanos;
use proptest::prelude::*;

use super::properties::runner;
use super::{file, keeping};
use crate::support::studio::h264::{FURTHER_PPS, PPS, with_sets};
use crate::support::studio::{Audio, Feed, Step, Studio, Video, millis, secs, serial_of};

const LENGTH: Nanos = secs(44);
/// 2^33 ticks of 90 kHz.
const WRAP: Nanos = Nanos((1 << 33) * 100_000 / 9);
const VIDEO: usize = 0;
const AUDIO: usize = 1;

#[derive(Clone, Copy, Debug)]
enum Damage {
    /// So many frames of a track are stamped this much too late.
    Stray(usize, usize, Nanos),
    /// So many frames repeat the timestamp before them, or have none.
    Duplicate(usize, usize),
    Untimed(usize, usize),
    /// For three seconds, timestamps are off by up to this much.
    Jitter(usize, Nanos),
    /// Nothing arrives for so long, and then all of it at once.
    Burst(Nanos),
    Wrap,
    /// All timestamps move by this much for good.
    Leap(Nanos),
    /// For eight seconds, the sound card gives so many millionths too many samples.
    Drift(i64),
    /// One track, or both, loses all frames for so long.
    Hole(Option<usize>, Nanos),
    /// The viewer tunes in to the video only now.
    LateVideo,
    /// New caps in mid-GOP bring a further PPS.
    FurtherPps,
    /// A picture that depends on others is flagged as a keyframe.
    FalseKey,
}

impl Damage {
    fn length(self) -> Nanos {
        match self {
            Self::Burst(length) | Self::Hole(_, length) => length,
            Self::Jitter(..) => secs(3),
            Self::Drift(_) => secs(8),
            _ => millis(200),
        }
    }

    fn loses_frames(self) -> bool {
        matches!(self, Self::Hole(..) | Self::LateVideo)
    }
}

fn damages() -> impl Strategy<Value = (Nanos, Damage)> {
    let track = || 0..2usize;
    let signed = |size: BoxedStrategy<i64>| {
        (size, any::<bool>()).prop_map(|(it, back)| millis(if back { -it } else { it }))
    };
    let offset = || signed(prop_oneof![3 => 200..5000i64, 1 => 5000..4_000_000i64].boxed());
    let kind = prop_oneof![
        3 => (track(), 1..4usize, offset()).prop_map(|(track, count, by)| Damage::Stray(track, count, by)),
        1 => (track(), 1..4usize).prop_map(|(track, count)| Damage::Duplicate(track, count)),
        1 => (track(), 1..6usize).prop_map(|(track, count)| Damage::Untimed(track, count)),
        1 => (1..15i64).prop_map(|size| Damage::Jitter(VIDEO, millis(size))),
        1 => (1..60i64).prop_map(|size| Damage::Jitter(AUDIO, millis(size))),
        2 => (200..7000i64).prop_map(|length| Damage::Burst(millis(length))),
        1 => Just(Damage::Wrap),
        2 => signed(prop_oneof![200..9000i64, 9000..4_000_000i64].boxed()).prop_map(Damage::Leap),
        1 => (-20_000..20_000i64).prop_map(Damage::Drift),
        4 => (prop::option::of(track()), 20..8000i64).prop_map(|(track, length)| Damage::Hole(track, millis(length))),
        1 => Just(Damage::LateVideo),
        1 => Just(Damage::FurtherPps),
        1 => Just(Damage::FalseKey),
    ];
    ((3000..20_000i64).prop_map(millis), kind)
}

/// A frame as it is sent.
#[derive(Clone)]
struct Sent {
    frame: Frame,
    /// When it should be shown, and when it would have arrived.
    time: Nanos,
    turn: Nanos,
    arrives: Nanos,
    lost: bool,
}

fn clean(feed: Feed) -> Vec<Sent> {
    let sent = |(at, step)| match step {
        Step::Frame(frame) => Some(Sent {
            time: frame.pts,
            turn: at,
            arrives: at,
            lost: false,
            frame,
        }),
        _ => None,
    };
    feed.filter_map(sent).collect()
}

fn inflict(track: usize, frames: &mut [Sent], at: Nanos, damage: Damage) {
    let first = frames.partition_point(|sent| sent.turn < at);
    let before = frames[first - 1].frame.pts;
    let (earlier, later) = frames.split_at_mut(first);
    let mut random = fastrand::Rng::with_seed(at.0 as u64);
    if matches!(damage, Damage::LateVideo) && track == VIDEO {
        earlier
            .iter_mut()
            .for_each(|sent| sent.lost |= sent.turn < at / 3);
    }
    if matches!(damage, Damage::Wrap) {
        let until_wrap = |sent: &Sent| WRAP * i64::from(sent.time < at);
        frames
            .iter_mut()
            .for_each(|sent| sent.frame.pts += until_wrap(sent) - at);
        return;
    }
    for (index, sent) in later.iter_mut().enumerate() {
        let (during, frame) = (sent.turn < at + damage.length(), &mut sent.frame);
        match damage {
            Damage::Stray(one, count, by) if one == track && index < count => frame.pts += by,
            Damage::Duplicate(one, count) if one == track && index < count => frame.pts = before,
            Damage::Untimed(one, count) if one == track && index < count => frame.untimed = true,
            Damage::Jitter(one, size) if one == track && during => {
                frame.pts += Nanos(random.i64(-size.0..size.0))
            }
            Damage::Burst(length) if during => sent.arrives = sent.arrives.max(at + length),
            Damage::Leap(by) => frame.pts += by,
            Damage::Drift(ppm) if track == AUDIO => {
                let gained = (sent.turn - at).min(damage.length()).scale(ppm, 1_000_000);
                for time in [
                    &mut frame.pts,
                    &mut sent.time,
                    &mut sent.turn,
                    &mut sent.arrives,
                ] {
                    *time -= gained;
                }
            }
            Damage::Hole(one, _) if one.is_none_or(|one| one == track) => sent.lost |= during,
            _ => {}
        }
    }
}

#[derive(Clone, Debug)]
struct Case {
    config: Config,
    video: Video,
    fields: bool,
    audio: Audio,
    /// How much later than its video the audio lies in the multiplex.
    skew: Nanos,
    damages: Vec<(Nanos, Damage)>,
}

fn cases(count: std::ops::Range<usize>) -> impl Strategy<Value = Case> {
    let chunked = Config {
        chunk_duration: Some(millis(200)),
        chunk_access: ChunkAccess::Held,
        ..keeping()
    };
    let config = prop_oneof![3 => Just(keeping()), 2 => Just(chunked), 1 => Just(file())];
    let rates = prop_oneof![
        Just(((25, 1), 50)),
        Just(((30, 1), 30)),
        Just(((30_000, 1001), 60))
    ];
    let video =
        (rates, prop_oneof![Just(0), Just(2), Just(3)]).prop_map(|((rate, gop), b_frames)| Video {
            rate,
            b_frames,
            ..Video::with_gops(&[gop])
        });
    let audio = prop_oneof![Just(Audio(48_000)), Just(Audio(44_100))];
    let skew = prop_oneof![Just(0), -3000..3000i64].prop_map(millis);
    let all = (
        config,
        video,
        prop::bool::weighted(0.2),
        audio,
        skew,
        prop::collection::vec(damages(), count),
    );
    let cases = all.prop_map(|(config, video, fields, audio, skew, damages)| Case {
        config,
        video,
        fields,
        audio,
        skew,
        damages,
    });
    cases.prop_filter("ambiguous", |case| !case.is_ambiguous())
}

impl Case {
    /// A hole in one track of a file hides a step back that is no longer than itself. What remains
    /// is the very same input as a step back in the other track alone, which has another meaning.
    fn is_ambiguous(&self) -> bool {
        let hides =
            |&(from, hole): &(Nanos, Damage), &(at, leap): &(Nanos, Damage)| match (hole, leap) {
                (Damage::Hole(Some(_), length), Damage::Leap(by)) => {
                    (from - millis(500)..from + length + millis(500)).contains(&at)
                        && (Nanos::ZERO..length + millis(200)).contains(&-by)
                }
                _ => false,
            };
        let all = || self.damages.iter();
        !self.config.dynamic && all().any(|hole| all().any(|leap| hides(hole, leap)))
    }

    fn sent(&self, track: usize) -> Vec<Sent> {
        let mut frames = clean(match track {
            VIDEO => self.video.clone().feed(secs(0), LENGTH),
            _ => self.audio.feed(secs(0), LENGTH),
        });
        // A counter wraps only once in a day.
        let wrap = self.damages.iter().find(|it| matches!(it.1, Damage::Wrap));
        let others = self
            .damages
            .iter()
            .filter(|it| !matches!(it.1, Damage::Wrap));
        for &(at, damage) in wrap.into_iter().chain(others) {
            inflict(track, &mut frames, at, damage);
        }
        frames
    }

    fn feed(&self, track: usize, frames: &[Sent]) -> Feed {
        let (format, delay) = match track {
            VIDEO => (self.video.format(), -self.skew),
            _ => (self.audio.format(), self.skew),
        };
        let mut steps = vec![(Nanos::ZERO, Step::Format(format.clone()))];
        for (index, sent) in frames.iter().enumerate().filter(|it| !it.1.lost) {
            let mut frame = sent.frame.clone();
            frame.discont = index > 0 && frames[index - 1].lost;
            frame.slack = frame.slack.filter(|_| self.config.dynamic);
            steps.push((sent.arrives + delay.max(Nanos::ZERO), Step::Frame(frame)));
        }
        if track == AUDIO {
            return Feed::of(steps).ended();
        }
        let mut steps = Vec::from_iter(Feed::of(steps).into_h264(self.fields));
        for &(at, damage) in &self.damages {
            let index = steps.partition_point(|step| step.0 < at).max(1);
            match (damage, &mut steps[index]) {
                (Damage::FurtherPps, &mut (at, _)) => {
                    steps.insert(
                        index,
                        (at, Step::Format(with_sets(&format, &[PPS, FURTHER_PPS]))),
                    );
                }
                (Damage::FalseKey, (_, Step::Frame(frame))) => frame.sync = true,
                _ => {}
            }
        }
        Feed::of(steps).ended()
    }

    /// Checks the promises, of which that of no loss holds for frames from `whole_from` on.
    fn check(&self, whole_from: impl Fn(Nanos) -> Nanos) {
        let sent = [self.sent(VIDEO), self.sent(AUDIO)];
        let studio = Studio::new(self.config.clone())
            .with("v", self.feed(VIDEO, &sent[VIDEO]))
            .with("a", self.feed(AUDIO, &sent[AUDIO]))
            .run();
        let (store, warnings) = (&studio.store, &studio.store.warnings);
        let ends = self
            .damages
            .iter()
            .map(|&(at, damage)| at + damage.length());
        let sound_from = ends.max().unwrap() + secs(5);
        // For each track, how far the frame that belongs at each time has moved.
        let moved = [(VIDEO, "v"), (AUDIO, "a")].map(|(track, id)| {
            store.assert_orderly(id);
            let shown = BTreeMap::from_iter(store.shown(id).iter().map(|it| (it.serial, it.time)));
            let (mut decodable, mut moved, mut missing) = (true, BTreeMap::new(), Vec::new());
            for sent in &sent[track] {
                decodable = !sent.lost && (decodable || sent.frame.sync || track == AUDIO);
                match shown.get(&serial_of(&sent.frame.data)) {
                    Some(&time) => drop(moved.insert(sent.time, time - sent.time)),
                    None if decodable && sent.time >= whole_from(sound_from) => {
                        missing.push(sent.time)
                    }
                    None => {}
                }
            }
            // What a fast sound card gives too much has to go.
            let surplus = |&(at, damage): &(Nanos, Damage)| match damage {
                Damage::Drift(ppm @ 1..) if track == AUDIO && at >= whole_from(sound_from) => {
                    damage.length().scale(ppm, 1_000_000).millis() as usize / 21
                }
                _ => 0,
            };
            let allowed: usize = self.damages.iter().map(surplus).sum();
            assert!(
                missing.len() <= allowed,
                "{id} lacks {missing:?}: {warnings:#?}"
            );
            moved
        });
        let frame = self.video.format().frame_duration(&[]).unwrap();
        for (time, picture) in moved[VIDEO].range(sound_from..LENGTH - secs(1)) {
            // Where filler has been put in, the sound on one side of it belongs to the picture.
            let around = moved[AUDIO].range(*time - frame * 2..*time + frame * 2);
            let off = around.map(|(_, sound)| (*picture - *sound).abs()).min();
            assert!(
                off.is_some_and(|off| off <= frame),
                "{off:?} out of sync at {time}: {warnings:#?}"
            );
        }
        let periods = store.mpd().periods;
        assert_eq!(periods.last().unwrap().adaptation_sets.len(), 2);
        if !self.damages.iter().any(|it| it.1.loses_frames()) {
            assert_eq!(periods.len(), 1, "{warnings:#?}");
        }
        // Chromium plays audio by counting it.
        for pair in store.samples("a").windows(2).filter(|_| periods.len() == 1) {
            let lengths = HashSet::from(
                [
                    pair[0].duration,
                    pair[1].duration,
                    pair[1].time - pair[0].time,
                ]
                .map(Nanos::millis),
            );
            // A file keeps a leap of minutes as a gap.
            assert!(
                lengths.len() == 1 || !self.config.dynamic && pair[1].time > secs(60),
                "{pair:#?}"
            );
        }
    }
}

#[test]
fn a_doubted_picture_is_not_held_for_good_when_a_leap_follows_it() {
    let case = |b_frames, skew, damages| Case {
        config: keeping(),
        video: Video {
            b_frames,
            ..Video::with_gops(&[50])
        },
        fields: false,
        audio: Audio(48_000),
        skew: millis(skew),
        damages,
    };
    let while_tuning_in = vec![
        (millis(3555), Damage::Leap(millis(-211_494))),
        (millis(7999), Damage::LateVideo),
    ];
    let among_duplicates = vec![
        (millis(19_487), Damage::Duplicate(VIDEO, 3)),
        (millis(19_549), Damage::Leap(millis(3189))),
    ];
    case(2, 1088, while_tuning_in).check(|sound_from| sound_from);
    case(3, -2793, among_duplicates).check(|sound_from| sound_from);
}

proptest! {
    #![proptest_config(runner(128))]

    #[test]
    fn one_kind_of_damage_costs_no_decodable_frame_and_leaves_sync_as_it_was(case in cases(1..2)) {
        case.check(|_| Nanos::ZERO);
    }

    #[test]
    fn five_seconds_after_any_mix_of_damage_all_is_whole_and_in_sync(case in cases(2..7)) {
        case.check(|sound_from| sound_from);
    }
}
