//! An audience watches one event, in each of the four ways of keeping its MPD up to date.
//!
//! The event has 2 s segments and a 60 s window. Its MPD changes three times, each time gaining an
//! event that is due a twelfth of the programme later, and it ends
//! unannounced. Viewers join at random and stay. They cannot affect one another, so the sink runs
//! once and each viewer is replayed against its files.

use std::collections::HashMap;

use bytes::Bytes;
use gstlivedash::mpd::Mpd;
use gstlivedash::package::{Carriage, Command, Config, TimedEvent};
use gstlivedash::play::{Purpose, Request};
use gstlivedash::time::{Nanos, WallTime};

use super::origin::{answer, path_of, viewer};
use crate::play::rig::VIDEO;
use crate::support::studio::{Studio, T0, Video, millis, secs};

const WINDOW: Nanos = secs(62);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Polling,
    Window,
    ServerEvents,
    /// The same, with the MPD in the segments that announce it.
    InBand,
}

#[derive(Debug, Default)]
pub struct Outcome {
    pub viewers: usize,
    /// MPD requests in each second of the event.
    pub per_second: Vec<usize>,
    /// The sum of the viewers' time.
    pub watched: Nanos,
    pub changes_while_watching: usize,
    /// Events that a viewer had not learnt of when they were due.
    pub missed_changes: usize,
    pub not_found: usize,
    /// From the sink's EOS to each viewer's, in ascending order.
    pub end_delays: Vec<Nanos>,
    /// Updates by the quarter of the update window in which they were asked for.
    pub window_quarters: [usize; 4],
}

impl Outcome {
    pub fn requests(&self) -> usize {
        self.per_second.iter().sum()
    }
}

struct Broadcast {
    /// Each version, with when it appeared and up to when it describes the presentation.
    mpds: Vec<(WallTime, Bytes, Option<WallTime>)>,
    media: HashMap<String, (WallTime, Bytes)>,
    /// When each change was published, and when its event is due.
    changes: Vec<(Nanos, Nanos)>,
    end: Nanos,
}

fn broadcast(mode: Mode, length: Nanos) -> Broadcast {
    let notice = length / 12;
    let config = Config {
        carriage: match mode {
            Mode::ServerEvents | Mode::InBand => Carriage::Emsg,
            _ => Carriage::None,
        },
        inband_mpd: mode == Mode::InBand,
        described_ahead: (mode == Mode::Window).then_some(notice),
        ..Config::default()
    };
    let video = Video {
        rate: (1, 1),
        b_frames: 0,
        ..Video::with_gops(&[2])
    };
    let mut studio = Studio::new(config).with("v", video.feed(secs(0), length).ended());
    studio.store.hoards = true;
    let changes: Vec<_> = (1..=3)
        .map(|n| length * n / 4 + secs(1))
        .map(|at| (at, at + notice + secs(4)))
        .collect();
    for (count, &(at, due)) in (1..).zip(&changes) {
        studio.run_until(at);
        let event = TimedEvent {
            scheme: "urn:example:break".to_owned(),
            running_time: Some(due),
            in_mpd: true,
            data: vec![count].into(),
            ..TimedEvent::default()
        };
        studio
            .packager
            .handle_command(Command::InsertEvent(event), studio.now)
            .unwrap();
    }
    let store = studio.run().store;
    let described = |xml: &Bytes| {
        let mpd = Mpd::parse(xml).unwrap();
        Some(mpd.availability_start_time? + mpd.presentation_time_described?)
    };
    let end = store.files[&store.segments.last().unwrap().path].written() - T0;
    let media = store.files.into_iter().map(|(path, file)| {
        let keep = matches!(mode, Mode::ServerEvents | Mode::InBand) || !path.ends_with(".m4s");
        (
            path,
            (
                file.written(),
                if keep {
                    file.data()
                } else {
                    without_signals(file.data())
                },
            ),
        )
    });
    Broadcast {
        mpds: store
            .mpds
            .into_iter()
            .map(|(at, xml)| (at, xml.clone(), described(&xml)))
            .collect(),
        media: media.collect(),
        changes,
        end,
    }
}

/// Even with `sevi=none` our segments tell of changes, by the standard's `emsg` and `lmsg`. The
/// two modes that stand for other packagers must do without.
fn without_signals(segment: Bytes) -> Bytes {
    let moof = segment.windows(4).position(|name| name == b"moof");
    segment.slice(moof.map_or(0, |it| it - 4)..)
}

pub fn simulate(mode: Mode, length: Nanos, viewers: usize) -> Outcome {
    let broadcast = broadcast(mode, length);
    let mut random = fastrand::Rng::with_seed(1);
    let mut outcome = Outcome {
        viewers,
        per_second: vec![0; length.secs() as usize + 120],
        ..Outcome::default()
    };
    for seed in 0..viewers as u64 {
        let joins = millis(random.i64(5000..length.millis() - 5000));
        watch(&broadcast, joins, seed, &mut outcome);
    }
    outcome.end_delays.sort_unstable();
    outcome
}

fn watch(broadcast: &Broadcast, joins: Nanos, seed: u64, outcome: &mut Outcome) {
    let mut viewer = viewer(seed, joins, T0 + joins, Some(3));
    viewer.keeps = false;
    let mut held: Option<WallTime> = None;
    let mut origin = |now: Nanos, request: &Request| {
        if request.purpose != Purpose::Manifest {
            let file = broadcast
                .media
                .get(path_of(request))
                .filter(|file| file.0 <= T0 + now);
            outcome.not_found += usize::from(file.is_none());
            return answer(file.map(|file| file.1.clone()), now);
        }
        outcome.per_second[now.secs() as usize] += 1;
        let (_, xml, described) = broadcast
            .mpds
            .iter()
            .rfind(|mpd| mpd.0 <= T0 + now)
            .unwrap();
        if let Some(until) =
            std::mem::replace(&mut held, *described).filter(|_| now < broadcast.end)
        {
            let into = T0 + now - (until - WINDOW);
            outcome.window_quarters[(into.0 * 4 / WINDOW.0).clamp(0, 3) as usize] += 1;
        }
        answer(Some(xml.clone()), now)
    };
    for (count, &(published, due)) in (1..).zip(&broadcast.changes) {
        if joins < published + secs(1) {
            viewer.run_until(&mut origin, due);
            outcome.changes_while_watching += 1;
            outcome.missed_changes += usize::from(viewer.last_event[..] != [count]);
        }
    }
    viewer.run_until(&mut origin, broadcast.end);
    while viewer.pad(VIDEO).ends == 0 {
        assert_eq!(viewer.error, None);
        assert!(
            viewer.now < broadcast.end + secs(110),
            "viewer {seed} never ends"
        );
        viewer.run_for(&mut origin, millis(20));
    }
    outcome.end_delays.push(viewer.now - broadcast.end);
    outcome.watched += broadcast.end - joins;
}
