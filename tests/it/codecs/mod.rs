//! Every codec through the sink, into FFmpeg, and back out of the source.

mod audio;
mod subtitles;
mod video;

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::support::browser::{Browser, Play, Player, for_browsers};
use crate::support::media::{
    frame_hashes, into_sink, made_by_ffmpeg, movie_hello, phone_recording,
};
use crate::support::pipeline::{Recording, Run, record};
use crate::support::schema::assert_valid_mpd;

const PICTURE: &str = "-f lavfi -i testsrc2=size=96x64:rate=10 -t 3 -g 10 -pix_fmt yuv420p";

struct Packaged {
    mpd: PathBuf,
    text: String,
    _folder: TempDir,
}

/// `front` is a pipeline that ends in one stream.
fn package(pad: &str, front: &str) -> Packaged {
    package_with_warnings(pad, front, &[])
}

/// The sink must post one warning with each of these texts, and no other.
#[track_caller]
fn package_with_warnings(pad: &str, front: &str, expected: &[&str]) -> Packaged {
    let folder = tempfile::tempdir().unwrap();
    let mpd = folder.path().join("out.mpd");
    let run = Run::new(&format!(
        "{front} ! sink.{pad}_0 livedashsink name=sink dynamic=false segment-duration=1000000000 location={}",
        mpd.display()
    ));
    run.play();
    run.wait_eos();
    let warnings = run.warnings();
    let as_expected = warnings
        .iter()
        .zip(expected)
        .all(|(warning, text)| warning.contains(text));
    assert!(
        as_expected && warnings.len() == expected.len(),
        "{warnings:#?}"
    );
    let text = fs::read_to_string(&mpd).unwrap();
    assert_valid_mpd(&text);
    Packaged {
        mpd,
        text,
        _folder: folder,
    }
}

impl Packaged {
    #[track_caller]
    fn declares(&self, parts: &[&str]) {
        for part in parts {
            assert!(self.text.contains(part), "no {part} in {}", self.text);
        }
    }

    fn played(&self, back: &str) -> Recording {
        record(&format!(
            "livedashsrc location={} ! {back}",
            self.mpd.display()
        ))
    }
}

fn demuxed(file: &Path, rest: &str) -> String {
    let demuxer = match file.extension().unwrap().to_str() {
        Some("mp4") => "qtdemux",
        Some("mkv") => "matroskademux",
        Some("ogg") => "oggdemux",
        _ => "identity",
    };
    format!("filesrc location={} ! {demuxer} ! {rest}", file.display())
}

/// FFmpeg's DASH demuxer also gives AAC's priming frame, as it does for FFmpeg's own streams. An
/// input's last frame may be trimmed by its container, or left out by `qtdemux`.
#[track_caller]
fn assert_same_sound(mpd: &Path, input: &[String]) {
    let ours = frame_hashes(mpd, "a:0");
    let primed = usize::from(ours[1] == input[0] && ours[0] != input[0]);
    assert!(
        ours[primed..].starts_with(&input[..input.len() - 1]),
        "FFmpeg's sound differs"
    );
    assert!(ours.len() - primed <= input.len());
}

#[test]
fn what_gstreamers_encoders_send_decodes_the_same_and_plays_in_a_browser() {
    let video =
        "videotestsrc num-buffers=20 ! video/x-raw,format=I420,width=96,height=64,framerate=10/1";
    let audio = "audiotestsrc num-buffers=20 samplesperbuffer=4800 ! audio/x-raw,rate=48000,channels=2 ! audioconvert";
    let cases = [
        (
            "video",
            video,
            "x264enc ! h264parse ! video/x-h264,stream-format=avc3",
            "h264parse ! avdec_h264",
        ),
        (
            "video",
            video,
            "av1enc cpu-used=5 lag-in-frames=0 keyframe-max-dist=10",
            "av1dec",
        ),
        ("video", video, "vp9enc deadline=1", "vp9dec"),
        ("audio", audio, "opusenc", "opusdec"),
        ("audio", audio, "flacenc", "flacdec"),
    ];
    let mut streams = Vec::new();
    for (pad, input, encoder, decoder) in cases {
        let packaged = package(pad, &format!("{input} ! {encoder}"));
        let size = |recording: Recording| recording.payloads().concat().len();
        let direct = size(record(&format!(
            "{input} ! {encoder} ! {} ! {decoder}",
            if encoder == "flacenc" {
                "flacparse"
            } else {
                "identity"
            }
        )));
        assert_eq!(size(packaged.played(decoder)), direct, "{encoder}");
        streams.push((for_browsers(packaged.mpd.parent().unwrap()), packaged));
    }
    let plays: Vec<_> = streams
        .iter()
        .map(|(server, _)| Play::new(Player::DashJs, &server.url("out.mpd")))
        .collect();
    for (playback, case) in Browser::launch().play_all(&plays).iter().zip(cases) {
        let decoded = playback.frames >= 20 || playback.audio_bytes > 0;
        assert!(
            playback.ended && playback.errors.is_empty() && decoded,
            "{case:?}: {playback:?}"
        );
    }
}

#[test]
fn real_recordings_and_scene_cuts_lose_no_frame_with_default_properties() {
    let cuts = "-f lavfi -i testsrc2=size=96x64:rate=25 -f lavfi -i sine -t 14 -c:v libx264 -pix_fmt yuv420p \
        -g 999 -force_key_frames 0,0.28,3.4,3.6,9.12,10";
    let files = [
        (movie_hello(), 249),
        (phone_recording(), 41),
        (made_by_ffmpeg("cuts.mp4", cuts), 350),
    ];
    let folder = tempfile::tempdir().unwrap();
    let mut runs = Vec::new();
    for (file, count) in &files {
        for properties in ["", "dynamic=false"] {
            let mpd = folder.path().join(format!("{}/out.mpd", runs.len()));
            let sink = into_sink(file, &format!("{properties} location={}", mpd.display()));
            runs.push((Run::start(&sink), mpd, file, *count));
        }
    }
    for (run, mpd, file, count) in runs {
        run.wait_eos();
        assert_valid_mpd(fs::read(&mpd).unwrap());
        let frames = frame_hashes(file, "v:0");
        assert_eq!(frames.len(), count);
        let segments = run.structures("livedash-segment").into_iter();
        let video = segments.filter(|s| s.get::<&str>("representation-id") == Ok("video_0"));
        let stored: u64 = video.map(|s| s.get::<u64>("samples").unwrap()).sum();
        let warnings = run.warnings();
        assert_eq!(stored, count as u64, "{warnings:?}");
        assert!(frame_hashes(&mpd, "v:0") == frames, "{warnings:?}");
        assert_same_sound(&mpd, &frame_hashes(file, "a:0"));
    }
}
