//! The packager on virtual time: synthetic tracks in, files in memory out.

mod feed;
pub mod h264;
mod playlists;
mod read_back;
mod store;

use std::iter::Peekable;

pub use feed::{Audio, Feed, Step, Video, cues, serial_of};
use gstlivedash::log::{Level, Log, Statement, Writer};
use gstlivedash::media::MediaKind;
use gstlivedash::package::{
    Config, Demand, Error, Found, KeyRequest, Packager, Resumption, TrackConfig, TrackEvent,
    TrackId,
};
use gstlivedash::time::{Nanos, WallTime};
pub use playlists::{beside, media_playlist};
pub use read_back::ReadSegment;
pub use store::Store;

/// When every virtual run starts: 2030-01-01, a quarter of a second past midnight.
pub const T0: WallTime = WallTime::from_unix(Nanos::from_millis(1_893_456_000_250));

pub const fn secs(secs: i64) -> Nanos {
    Nanos::from_secs(secs)
}

pub const fn millis(millis: i64) -> Nanos {
    Nanos::from_millis(millis)
}

/// With `STUDIO_LOG` set, the packager's decisions go to the test's output.
fn log(name: &str) -> Log {
    struct Print(String);
    impl Writer for Print {
        fn is_on(&self, statement: &Statement) -> bool {
            statement.level != Level::Trace
        }
        fn write(&self, _: &Statement, line: std::fmt::Arguments) {
            println!("{}: {line}", self.0);
        }
    }
    let wanted = std::env::var_os("STUDIO_LOG");
    wanted.map_or_else(Log::default, |_| Log::new(Print(name.to_owned())))
}

pub struct Studio {
    pub packager: Packager,
    pub now: WallTime,
    pub store: Store,
    /// The serial numbers of the frames that each track was given.
    pub given: Vec<Vec<u64>>,
    pub error: Option<Error>,
    tracks: Vec<(TrackId, Peekable<Feed>)>,
}

impl Studio {
    pub fn new(config: Config) -> Self {
        Self::at(config, Store::default(), T0)
    }

    /// A sink that starts on what another has left.
    pub fn at(config: Config, mut store: Store, now: WallTime) -> Self {
        // A sink that is killed cannot date its last MPD any more.
        store.shares_date = None;
        store.has_twin = config.is_locked();
        store.drop_unfinished();
        store.starts.push(now);
        let found = Found {
            mpd: store.get(&config.mpd_name),
            state: store.get(&config.state_name()),
            playlist: store.get(&config.playlist_name()).filter(|_| config.hls),
        };
        let takeover = found.take_over(&config, now);
        store.warnings.extend(takeover.warning);
        store.apply(takeover.outputs, now);
        let mut packager = Packager::new(config, log("sink"), now).unwrap();
        if let Some(state) = takeover.state {
            let Ok(earlier) = Resumption::gather::<std::convert::Infallible>(state, &mut |path| {
                Ok(store.get(path))
            });
            packager.resume(earlier, now);
        }
        let mut studio = Self {
            packager,
            now,
            store,
            given: Vec::new(),
            error: None,
            tracks: Vec::new(),
        };
        studio.collect();
        studio
    }

    /// The id's first letter gives the kind: `v`, `a` or `t`.
    pub fn with(mut self, id: &str, feed: Feed) -> Self {
        let config = TrackConfig {
            id: id.to_owned(),
            ..TrackConfig::default()
        };
        self.add(config, feed);
        self
    }

    pub fn add(&mut self, config: TrackConfig, feed: Feed) -> TrackId {
        let kind = match config.id.as_bytes()[0] {
            b'v' => MediaKind::Video,
            b'a' => MediaKind::Audio,
            _ => MediaKind::Text,
        };
        let id = self
            .packager
            .add_track(kind, config.clone(), log(&config.id), self.now);
        self.packager.configure_track(id, config).unwrap();
        self.tracks.push((id, feed.peekable()));
        self.given.push(Vec::new());
        id
    }

    /// When the next frame or deadline is due.
    pub fn next_time(&mut self) -> Option<WallTime> {
        let steps = self.tracks.iter_mut().filter_map(|(_, feed)| feed.peek());
        let next = steps.map(|step| T0 + step.0).min();
        let next = next.filter(|_| !self.packager.is_finished());
        let next = next.into_iter().chain(self.packager.poll_deadline()).min();
        next.filter(|_| self.error.is_none())
    }

    pub fn run_until(&mut self, elapsed: Nanos) {
        while let Some(time) = self.next_time().filter(|&time| time <= T0 + elapsed) {
            self.now = self.now.max(time);
            self.step();
        }
        self.now = self.now.max(T0 + elapsed);
    }

    /// Runs to the end of the presentation, which must come.
    pub fn run(mut self) -> Self {
        while let Some(time) = self.next_time() {
            self.now = self.now.max(time);
            self.step();
        }
        assert_eq!((&self.error, self.store.shares_date), (&None, None));
        assert!(self.packager.is_finished(), "{:#?}", self.store.warnings);
        self
    }

    fn step(&mut self) {
        let (packager, now) = (&mut self.packager, self.now);
        let due = self
            .tracks
            .iter_mut()
            .enumerate()
            .filter(|_| !packager.is_finished());
        let due = due.filter_map(|(index, (_, feed))| Some((feed.peek()?.0, index)));
        match due.filter(|&(at, _)| T0 + at <= now).min() {
            None => packager.handle_timeout(now),
            Some((_, index)) => {
                let (id, feed) = &mut self.tracks[index];
                match feed.next().unwrap().1 {
                    Step::Format(format) => {
                        packager.handle_event(*id, TrackEvent::Format(format), now)
                    }
                    Step::Visible(from, to) => {
                        packager.handle_event(*id, TrackEvent::Visible(from, to), now)
                    }
                    Step::Flush => packager.handle_event(*id, TrackEvent::Flush, now),
                    Step::End => packager.handle_event(*id, TrackEvent::End, now),
                    Step::Release => packager.handle_event(*id, TrackEvent::Release, now),
                    Step::Frame(frame) => {
                        if !self.store.forgetful {
                            self.given[index].push(serial_of(&frame.data));
                        }
                        match packager.handle_frame(*id, frame, now) {
                            Ok(Demand::More | Demand::Enough) => {}
                            Err(error) => self.error = Some(error),
                        }
                    }
                }
            }
        }
        self.collect();
    }

    /// The running times at which the first track's encoder is asked for keyframes by now.
    pub fn key_requests(&mut self) -> Vec<KeyRequest> {
        Vec::from_iter(std::iter::from_fn(|| {
            self.packager.poll_key_request(self.tracks[0].0)
        }))
    }

    /// Carries out what the packager has asked for.
    pub fn collect(&mut self) {
        if self.packager.has_output() {
            let batch = self.packager.poll_output();
            self.store.apply(batch.outputs, self.now);
            self.store.note(batch.notices);
            self.error = self.error.take().or(batch.failure);
        }
    }

    /// Every frame that the track was given is in the final presentation, once and in order.
    #[track_caller]
    pub fn assert_lossless(&self, track: usize, id: &str) {
        let stored: Vec<_> = self.store.shown(id).iter().map(|s| s.serial).collect();
        let given = &self.given[track];
        let same = stored.iter().zip(given).take_while(|(a, b)| a == b).count();
        assert!(
            stored == *given,
            "{id}: {} given, {} stored, equal up to {same}: {:#?}\n{}",
            given.len(),
            stored.len(),
            self.store.warnings,
            self.store.mpd_text(),
        );
    }
}
