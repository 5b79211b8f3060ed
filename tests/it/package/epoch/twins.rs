//! Whenever twins start, however their frames arrive and whatever befalls one, they agree.

use fastrand::Rng;
use gstlivedash::cenc::parse_keys;
use gstlivedash::media::Scheme;
use gstlivedash::package::{KeySource, Keys};

use super::*;
use crate::support::seeds;
use crate::support::studio::media_playlist;

const SECONDS: i64 = 70;

fn encrypted(config: Config) -> Config {
    let key = parse_keys("00112233445566778899aabbccddeeff:0123456789abcdef0123456789abcdef");
    let keys = Keys {
        scheme: Scheme::Cenc,
        source: Some(KeySource::One(key.unwrap().remove(0))),
        license_url: None,
        iv_seed: fastrand::u64(..),
    };
    Config {
        keys: Some(keys),
        ..config
    }
}

/// The common input.
#[derive(Clone, Debug)]
struct Source {
    video: Video,
    audio: Audio,
    phase: Nanos,
    /// Of the sound card, in parts per million.
    drift: i64,
    /// Of the absolute times, in microseconds.
    jitter: i64,
}

impl Source {
    fn any(random: &mut Rng, config: &Config) -> Self {
        let is_chunked = config.chunk_duration.is_some();
        let (rate, gop) = random
            .choice([
                ((25, 1), 50),
                ((30, 1), 60),
                ((30, 1), 15),
                ((30_000, 1001), 60),
                ((25, 1), 30),
            ])
            .unwrap();
        Self {
            video: Video {
                rate,
                gops: vec![if is_chunked && gop == 30 { 25 } else { gop }],
                b_frames: random.i64(0..3),
                ..Video::default()
            },
            audio: Audio(random.choice([44_100, 48_000]).unwrap()),
            phase: secs(2)
                + Nanos(random.i64(..).rem_euclid(if is_chunked {
                    200_000_000
                } else {
                    2_000_000_000
                })) * random.i64(0..2),
            drift: random.choice([0, -400, 400]).unwrap(),
            jitter: random.choice([0, 500]).unwrap(),
        }
    }

    /// As it arrives at one twin, in order and up to `spread` late.
    fn feeds(&self, random: &mut Rng, spread: Nanos) -> [Feed; 2] {
        let (drift, jitter, end) = (self.drift, self.jitter, secs(SECONDS));
        let audio = self.audio.feed(secs(0), end);
        let audio = audio.stamped(move |it| it.scale(1_000_000 + drift, 1_000_000));
        [self.video.clone().feed(secs(0), end), audio].map(|feed| {
            let (mut common, mut own, mut last) = (Rng::with_seed(1), random.fork(), Nanos::MIN);
            let feed = feed.stamped(move |it| it + Nanos::MICROSECOND * common.i64(0..=jitter));
            captured(feed, self.phase).arriving(move |time| {
                last = last.max(time + Nanos(own.i64(0..=spread.0)));
                last
            })
        })
    }
}

fn media(store: &Store) -> BTreeMap<&str, Bytes> {
    let is_media =
        |it: &&String| it.ends_with(".mp4") || it.ends_with(".m4s") && !it.contains("filler");
    let paths = store.files.keys().filter(is_media);
    paths
        .filter_map(|it| Some((it.as_str(), store.get(it)?)))
        .collect()
}

/// For each last segment that a playlist has had, the numbers and names that it has listed.
fn listings(store: &Store, id: &str) -> BTreeMap<u64, Vec<(u64, String, bool)>> {
    let versions = store.playlists[&store.playlist_path(id)].iter();
    BTreeMap::from_iter(versions.map(|(_, text)| {
        let playlist = media_playlist(text);
        assert_eq!(
            (playlist.discontinuity_sequence, playlist.target_duration),
            (0, 2)
        );
        let all = playlist
            .numbered()
            .map(|(number, it)| (number, it.uri.clone(), it.gap));
        (playlist.next_sequence(), Vec::from_iter(all))
    }))
}

fn assert_twins_agree(seed: u64) {
    let random = &mut Rng::with_seed(seed);
    let mut config = Config {
        hls: random.bool(),
        resume: random.bool(),
        time_shift_depth: Some(secs(random.i64(8..40))),
        ..locked()
    };
    if random.bool() {
        config = chunked(config);
    }
    let source = Source::any(random, &config);
    let steady = source.feeds(random, millis(50)).map(Feed::ended);
    let steady = sink(&config, Store::default(), steady, secs(0)).run().store;
    // Only the input's end can leave a segment incomplete.
    let (whole, filler) = (numbers(&steady, "v", false), numbers(&steady, "v", true));
    assert!(
        whole.len() >= 32 && filler.iter().all(|it| Some(it) > whole.last()),
        "seed {seed}: {whole:?} {filler:?} {source:?}"
    );
    assert_seamless(&steady, "v");

    let (expected, mut store) = (media(&steady), Store::default());
    let (mut from, mut common) = (millis(random.i64(0..9000)), HashSet::new());
    while from < secs(SECONDS - 20) {
        let (life, outage) = (
            millis(random.i64(18_000..30_000)),
            from + millis(random.i64(0..20_000)),
        );
        let (length, lost) = (
            millis(random.i64(1500..5000)),
            [random.bool(), random.bool()],
        );
        let mut lost = lost.into_iter();
        let spread = millis(random.i64(0..250));
        let feeds = source
            .feeds(random, spread)
            .map(|it| it.losing(outage, outage + length * lost.next().unwrap().into()));
        // It is shut down, or else killed.
        let stop = from + life - secs(random.i64(-1..2));
        let feeds = feeds.map(|it| Feed::of(it.take_while(move |it| it.0 < stop)).ended());
        let mut twin = sink(&config, store, feeds, from);
        twin.run_until(from + life);
        assert_eq!(twin.error, None);
        for (path, bytes) in media(&twin.store) {
            if let Some(own) = expected.get(path) {
                let outline = |store, bytes: &Bytes| {
                    Vec::from_iter(
                        read(store, &path[..1], bytes.clone())
                            .iter()
                            .map(|it| (serial_of(&it.data), it.decode_time)),
                    )
                };
                assert!(
                    bytes == own,
                    "seed {seed}: {path} differs; {source:?} {config:?}\n{:?}\n{:?}",
                    outline(&twin.store, &bytes),
                    outline(&steady, own)
                );
                common.insert(path.to_owned());
            }
        }
        assert!(
            twin.store.mpds.iter().all(|it| it.1 == steady.mpds[0].1),
            "seed {seed}"
        );
        for id in ["v", "a"].into_iter().filter(|_| config.hls) {
            assert_eq!(twin.store.get("live.m3u8"), steady.get("live.m3u8"));
            let (own, all) = (listings(&twin.store, id), listings(&steady, id));
            let shared = Vec::from_iter(own.iter().filter_map(|it| Some((it.1, all.get(it.0)?))));
            assert!(
                shared.len() > 3 && shared.iter().all(|it| it.0 == it.1),
                "seed {seed}"
            );
        }
        store = if random.bool() {
            twin.store
        } else {
            Store::default()
        };
        from += life + millis(random.i64(0..4000));
    }
    assert!(common.len() >= 12, "seed {seed}: only {common:?}");
}

#[test]
fn twins_with_different_starts_jitter_outages_and_restarts_write_the_same_files() {
    seeds(40).for_each(assert_twins_agree);
}

#[test]
fn twins_share_a_cenc_iv_only_for_the_same_frame() {
    // The synthetic pictures have no slices to encrypt.
    let run = |start: i64, mark: u8| {
        let audio = captured(Audio(48_000).feed(secs(0), secs(13)), secs(2)).ended();
        let audio = audio.edited(move |it| it.data = vec![mark; 40].into());
        let studio = Studio::at(encrypted(locked()), Store::default(), T0 + secs(start));
        studio
            .with("a", between(audio, secs(start), Nanos::MAX))
            .run()
            .store
    };
    let (one, same, other) = (run(0, 1), run(5, 1), run(0, 2));
    let (all, later) = (media(&one), media(&same));
    assert!(later.len() == 5 && later.iter().all(|(path, bytes)| all[path] == bytes));
    let samples = [&one, &other].map(|it| samples(it, "a").concat()).concat();
    let ivs = samples
        .iter()
        .map(|it| it.protection.as_ref().unwrap().iv().block());
    assert_eq!(
        (HashSet::<_>::from_iter(ivs).len(), samples.len()),
        (1124, 1124)
    );
}
