//! The element in real pipelines, checked with other people's players.

mod epoch;
mod faults;
mod hls;
mod input;
mod live;
mod matrix;
mod metrics;
mod players;
mod refusals;

use std::path::{Path, PathBuf};

use gst::prelude::*;
use gstlivedash::mpd::Mpd;
use tempfile::TempDir;

use crate::support::media::into_sink;
use crate::support::pipeline::Run;

const X264: &str = "x264enc speed-preset=ultrafast threads=1";

/// A folder for one presentation.
struct Out(TempDir);

impl Out {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("live.mpd")
    }

    fn location(&self) -> String {
        format!("location={}", self.path().display())
    }

    fn xml(&self) -> Vec<u8> {
        std::fs::read(self.path()).unwrap()
    }

    fn mpd(&self) -> Mpd {
        Mpd::parse(&self.xml()).unwrap()
    }

    /// Plays a file into an element named `sink`, whose origin stays up until the run is dropped.
    fn serve(&self, file: &Path, properties: &str) -> Run {
        let origin = "listen=127.0.0.1:0 linger=600000000000";
        Run::start(&into_sink(
            file,
            &format!("{} {origin} {properties}", self.location()),
        ))
    }
}

fn stat<T: for<'a> glib::value::FromValue<'a> + 'static>(run: &Run, field: &str) -> T {
    let stats = run.element("sink").property::<gst::Structure>("stats");
    stats.get(field).unwrap()
}

fn url(run: &Run) -> String {
    format!("http://{}/live.mpd", stat::<String>(run, "listen-address"))
}
