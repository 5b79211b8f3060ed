//! The packager's decisions, on virtual time.

mod breaks;
mod chunks;
mod damage;
mod encryption;
mod epoch;
mod events;
mod grid;
mod hls;
mod inband_mpd;
mod pictures;
mod properties;
mod restarts;
mod stalls;
mod timestamps;
mod tracks;
mod window;

use gstlivedash::package::Config;
use gstlivedash::time::Nanos;

use crate::support::studio::{Audio, Studio, Video, secs};

/// The defaults, but nothing is deleted, so that all can be read back.
fn keeping() -> Config {
    Config {
        time_shift_depth: None,
        ..Config::default()
    }
}

fn file() -> Config {
    Config {
        dynamic: false,
        ..Config::default()
    }
}

/// Video `v` and audio `a` that end after `seconds`.
fn plain(config: Config, seconds: i64) -> Studio {
    with_video(config, Video::default(), seconds)
}

fn with_video(config: Config, video: Video, seconds: i64) -> Studio {
    Studio::new(config)
        .with("v", video.feed(Nanos::ZERO, secs(seconds)).ended())
        .with("a", Audio(48_000).feed(Nanos::ZERO, secs(seconds)).ended())
}

/// Tracks `v` and `a`, in that order, came through whole and in order.
#[track_caller]
fn assert_whole(studio: &Studio) {
    for (track, id) in ["v", "a"].into_iter().enumerate() {
        studio.assert_lossless(track, id);
        studio.store.assert_orderly(id);
    }
}

/// For each Period, whether it has a timeline.
fn timelines(studio: &Studio) -> Vec<bool> {
    let periods = studio.store.mpd().periods;
    let first = periods
        .iter()
        .map(|p| &p.adaptation_sets[0].representations[0]);
    first
        .map(|rep| rep.segments.as_ref().unwrap().timeline.is_some())
        .collect()
}

fn period_starts(studio: &Studio) -> Vec<i64> {
    let periods = studio.store.mpd().periods;
    periods.iter().map(|p| p.start.unwrap().millis()).collect()
}
