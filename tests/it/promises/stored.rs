//! Each `tests/data/stored-v*` was written by the first sink of that format, and is never regenerated.
//! `finished` has 2.5 s, and `killed` had written 3 s; both at 10 fps, with audio and a subtitle.
//! Version 2 also has playlists, an ad marker, and audio and video encrypted with `KEYS`.

use std::fs;
use std::path::{Path, PathBuf};

use gstlivedash::mpd::Mpd;

use crate::support::media::{clip, into_sink};
use crate::support::pipeline::Run;
use crate::support::{files_in, repository};

const KEYS: &str = "00000000000000000000000000000001:00000000000000000000000000000002";

fn stored(version: u32, name: &str) -> PathBuf {
    repository().join(format!("tests/data/stored-v{version}/{name}"))
}

/// How many video frames the source gets out of a location, and its subtitles.
fn play(location: &Path) -> (usize, String) {
    let run = Run::new(&format!(
        "livedashsrc name=src location={} keys={KEYS} src.video_0 ! avdec_h264 ! fakesink name=video async=false \
         src.audio_0 ! avdec_aac ! fakesink name=audio async=false \
         src.subtitle_0 ! fakesink name=text async=false",
        location.display()
    ));
    let [video, audio, text] = ["video", "audio", "text"].map(|name| run.record(name));
    run.play();
    run.wait_eos();
    assert!(audio.buffers().len() >= 40);
    (
        video.buffers().len(),
        String::from_utf8(text.payloads().concat()).unwrap(),
    )
}

#[test]
fn a_finished_presentation_of_each_format_plays_from_its_mpd_and_its_description() {
    for version in [1, 2] {
        for name in ["finished/live.mpd", "finished/live.mp4"] {
            let (frames, text) = play(&stored(version, name));
            assert_eq!(frames, 25, "{version} {name}");
            assert!(text.contains("Stored"), "{version} {name}: {text}");
        }
    }
}

/// Resumes a copy of a killed presentation with a second of input, and checks that all of it plays.
fn resume(version: u32, properties: &str) -> tempfile::TempDir {
    let (folder, killed) = (tempfile::tempdir().unwrap(), stored(version, "killed"));
    for name in files_in(&killed) {
        let copy = folder.path().join(&name);
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(killed.join(name), copy).unwrap();
    }
    let path = folder.path().join("live.mpd");
    let mpd = || Mpd::parse(&fs::read(&path).unwrap()).unwrap();
    let before = mpd();
    let properties = format!(
        "location={} time-shift-depth=0 {properties}",
        path.display()
    );
    Run::to_end(&into_sink(&clip(1), &properties));
    assert_eq!(
        mpd().availability_start_time,
        before.availability_start_time
    );
    assert_eq!(mpd().periods.len(), 2);
    let (frames, text) = play(&path);
    assert_eq!(frames, 30 + 30);
    assert!(text.contains("Stored"), "{text}");
    folder
}

#[test]
fn a_killed_presentation_of_the_first_format_is_resumed_whole() {
    resume(1, "");
}

#[test]
fn a_killed_presentation_of_the_second_format_is_resumed_with_its_playlists_key_and_marker() {
    let settings = "hls=true ad-markers=manifest segment-duration=1000000000 encryption=cbcs";
    let folder = resume(2, &format!("{settings} keys={KEYS}"));
    let read = |path: PathBuf| fs::read_to_string(path).unwrap();
    assert!(read(folder.path().join("live.mpd")).contains("urn:scte:scte35:2014:xml+bin"));
    let names = files_in(&stored(2, "killed")).into_iter();
    let playlists = Vec::from_iter(names.filter(|it| it.contains('/') && it.ends_with(".m3u8")));
    assert_eq!(playlists.len(), 4);
    for name in playlists {
        let (before, after) = (
            read(stored(2, "killed").join(&name)),
            read(folder.path().join(&name)),
        );
        let mut later = after.lines();
        for line in before.lines() {
            assert!(
                later.any(|it| it == line),
                "{name} has lost {line}:\n{after}"
            );
        }
        assert!(after.ends_with("#EXT-X-ENDLIST\n"), "{after}");
    }
}
