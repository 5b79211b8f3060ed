//! Answers a simulated player from a simulated sink's files.

use bytes::Bytes;
use gstlivedash::play::{Config, Request};
use gstlivedash::time::{Nanos, WallTime};

use crate::play::rig::{Answer, Viewer};
use crate::support::studio::T0;

/// Virtual time counts from `T0` for sink and viewers alike.
pub fn viewer(seed: u64, joins: Nanos, clock: WallTime, retries: Option<u32>) -> Viewer {
    let config = Config {
        seed,
        retries,
        ..Config::new("http://origin.test/live.mpd".parse().unwrap())
    };
    Viewer::new(config, joins, clock)
}

pub fn path_of(request: &Request) -> &str {
    &request.url.path()[1..]
}

pub fn answer(file: Option<Bytes>, now: Nanos) -> Answer {
    file.map_or_else(|| Answer::status(404), Answer::ok)
        .dated(T0 + now)
}
