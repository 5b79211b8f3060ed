//! `livedashsrc` in real pipelines, against real servers.

mod applications;
mod http;
mod lifecycle;
mod live;
mod on_demand;
mod playbin;
mod whims;

use std::path::{Path, PathBuf};

use gst::prelude::*;

use crate::support::http::{Reply, Server};
use crate::support::media::{clip, made_by_ffmpeg, packet_hashes};
use crate::support::pipeline::{Recording, Run};

/// The source, named `src`, into the fakesinks `v` and `a`.
fn bare(location: &str, properties: &str) -> String {
    format!(
        "livedashsrc name=src location=\"{location}\" {properties} src.video_0 ! fakesink name=v src.audio_0 ! fakesink name=a"
    )
}

/// Starts a pipeline with the fakesinks `v` and `a`, and records both.
fn record(description: &str) -> (Run, Recording, Recording) {
    let run = Run::new(description);
    let (video, audio) = (run.record("v"), run.record("a"));
    run.play();
    (run, video, audio)
}

fn play_to_end(location: &str, properties: &str) -> (Run, Recording, Recording) {
    let (run, video, audio) = record(&bare(location, properties));
    run.wait_eos();
    (run, video, audio)
}

fn error_of(location: &str, properties: &str) -> String {
    Run::start(&bare(location, properties)).wait_error()
}

/// Four seconds, packaged by FFmpeg in segments of one.
fn packaged(options: &str) -> PathBuf {
    made_by_ffmpeg(
        "out.mpd",
        &format!(
            "-i {} -map 0 -c copy -f dash -seg_duration 1 {options}",
            clip(4).display()
        ),
    )
}

fn folder(file: &Path) -> &Path {
    file.parent().unwrap()
}

fn md5(data: &[u8]) -> String {
    glib::compute_checksum_for_data(glib::ChecksumType::Md5, data)
        .unwrap()
        .into()
}

/// Comparable with FFmpeg's hashes.
fn hashes(recording: &Recording) -> Vec<String> {
    recording.payloads().iter().map(|it| md5(it)).collect()
}

/// The hashes of the clip's packets: video, then audio.
static CLIP: std::sync::LazyLock<[Vec<String>; 2]> =
    std::sync::LazyLock::new(|| ["v:0", "a:0"].map(|it| packet_hashes(clip(4), it)));

/// The audio that reaches the sink.
fn sent_audio() -> &'static [String] {
    static SENT: std::sync::OnceLock<Vec<String>> = std::sync::OnceLock::new();
    SENT.get_or_init(|| crate::support::media::demuxed_sound(&clip(4)))
}

#[track_caller]
fn assert_same(recording: &Recording, expected: &[String]) {
    let got = hashes(recording);
    let first_difference = got.iter().zip(expected).position(|(a, b)| a != b);
    assert_eq!((got.len(), first_difference), (expected.len(), None));
}

#[track_caller]
fn assert_is_the_clip(video: &Recording, audio: &Recording) {
    assert_same(video, &CLIP[0]);
    assert_same(audio, &CLIP[1]);
}

fn stat(run: &Run, name: &str) -> u64 {
    run.element("src")
        .property::<gst::Structure>("stats")
        .get(name)
        .unwrap()
}
