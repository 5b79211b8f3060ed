//! `tests/data/stored-v1` was written by the first release's sink, and is never regenerated.
//! `finished` has 2.5 s, and `killed` had written 3 s; both at 10 fps, with audio and a subtitle.

use std::fs;
use std::path::{Path, PathBuf};

use gstlivedash::mpd::Mpd;

use crate::support::media::{clip, into_sink};
use crate::support::pipeline::Run;
use crate::support::{files_in, repository};

fn stored(name: &str) -> PathBuf {
    repository().join("tests/data/stored-v1").join(name)
}

/// How many video frames the source gets out of a location, and its subtitles.
fn play(location: &Path) -> (usize, String) {
    let run = Run::new(&format!(
        "livedashsrc name=src location={} src.video_0 ! avdec_h264 ! fakesink name=video async=false \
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
fn a_finished_presentation_of_the_first_format_plays_from_its_mpd_and_its_description() {
    for name in ["finished/live.mpd", "finished/live.mp4"] {
        let (frames, text) = play(&stored(name));
        assert_eq!(frames, 25, "{name}");
        assert!(text.contains("Stored"), "{name}: {text}");
    }
}

#[test]
fn a_killed_presentation_of_the_first_format_is_resumed_whole() {
    let folder = tempfile::tempdir().unwrap();
    for name in files_in(&stored("killed")) {
        let copy = folder.path().join(&name);
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(stored("killed").join(name), copy).unwrap();
    }
    let path = folder.path().join("live.mpd");
    let mpd = || Mpd::parse(&fs::read(&path).unwrap()).unwrap();
    let before = mpd();
    let properties = format!("location={} time-shift-depth=0", path.display());
    Run::to_end(&into_sink(&clip(1), &properties));
    assert_eq!(
        mpd().availability_start_time,
        before.availability_start_time
    );
    assert_eq!(mpd().periods.len(), 2);
    let (frames, text) = play(&path);
    assert_eq!(frames, 30 + 30);
    assert!(text.contains("Stored"), "{text}");
}
