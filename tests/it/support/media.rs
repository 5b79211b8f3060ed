//! Small inputs made by FFmpeg, and FFmpeg as an independent decoder.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::pipeline::Run;
use super::process::output;

const RECORDINGS: &str = "/usr/share/forensics-samples/original-files";

/// A screen recording with sound: 250 video samples, of which its edit list presents 249.
pub fn movie_hello() -> PathBuf {
    Path::new(RECORDINGS).join("movie2/movie-hello.mp4")
}

/// A phone's recording, with a variable frame rate.
pub fn phone_recording() -> PathBuf {
    Path::new(RECORDINGS).join("movie1/VID_20191220_170832.mp4")
}

/// A quiet FFmpeg. The arguments are split at white space.
pub fn ffmpeg(arguments: &str) -> Command {
    let mut command = Command::new("ffmpeg");
    command
        .args(["-nostdin", "-v", "error", "-y"])
        .args(arguments.split_whitespace());
    command
}

pub fn shaka_packager() -> Command {
    let processor = std::env::consts::ARCH.replace("x86_64", "x64");
    let processor = processor.replace("aarch64", "arm64");
    let program = format!("packager/node_modules/shaka-packager/bin/packager-linux-{processor}");
    Command::new(super::tool(&program))
}

/// The file that `ffmpeg ARGUMENTS NAME` writes. It lies in a folder of its own, with whatever
/// else that command writes beside it, and is kept for later runs, so it must not be changed.
pub fn made_by_ffmpeg(name: &str, arguments: &str) -> PathBuf {
    let mut hasher = DefaultHasher::new();
    (name, arguments).hash(&mut hasher);
    let cache = Path::new(env!("CARGO_TARGET_TMPDIR")).join("inputs");
    let dir = cache.join(format!("{:016x}", hasher.finish()));
    fs::create_dir_all(&cache).unwrap();
    let lock = File::create(dir.with_extension("lock")).unwrap();
    lock.lock().unwrap();
    if !dir.exists() {
        let draft = tempfile::tempdir_in(&cache).unwrap();
        output(ffmpeg(arguments).arg(name).current_dir(&draft));
        fs::rename(draft.keep(), &dir).unwrap();
    }
    lock.unlock().unwrap();
    dir.join(name)
}

/// An MP4 of 160x90 H.264 at 30 frames a second, with B-frames and a keyframe every half second,
/// and 48 kHz mono AAC. No two frames are alike.
pub fn clip(seconds: u32) -> PathBuf {
    let arguments = format!(
        "-f lavfi -i testsrc2=size=160x90:rate=30 -f lavfi -i sine=beep_factor=4:sample_rate=48000 \
         -t {seconds} -c:v libx264 -preset veryfast -g 15 -sc_threshold 0 -bf 2 -pix_fmt yuv420p \
         -b:v 100k -c:a aac -aac_coder fast -b:a 32k -movflags faststart"
    );
    made_by_ffmpeg("clip.mp4", &arguments)
}

/// The video of `clip` over and over for this long, with a tone. It takes no video encoding.
pub fn looped(clip: &Path, seconds: u32) -> PathBuf {
    let video = made_by_ffmpeg("video.mp4", &format!("-i {} -an -c copy", clip.display()));
    let tone = "-f lavfi -i sine=sample_rate=48000:duration=8 -ac 2 -b:a 64k -aac_coder fast";
    let audio = made_by_ffmpeg("tone.aac", tone);
    let arguments = format!(
        "-stream_loop -1 -i {} -stream_loop -1 -i {} -t {seconds} -c copy -movflags faststart",
        video.display(),
        audio.display()
    );
    made_by_ffmpeg("looped.mp4", &arguments)
}

/// A description that feeds an MP4's video and audio to a `livedashsink` named `sink`.
pub fn into_sink(file: &Path, properties: &str) -> String {
    format!(
        "filesrc location={} ! qtdemux name=demux livedashsink name=sink {properties} \
         demux.video_0 ! queue ! sink.video_0 demux.audio_0 ! queue ! sink.audio_0",
        file.display()
    )
}

/// The MD5 of each frame that FFmpeg decodes from a file or URL. `stream` is like `v:0` or `a:1`.
pub fn frame_hashes(input: impl AsRef<OsStr>, stream: &str) -> Vec<String> {
    hashes(
        input.as_ref(),
        &format!("-map 0:{stream} -vsync passthrough"),
    )
}

/// The MD5 of each packet, undecoded.
pub fn packet_hashes(input: impl AsRef<OsStr>, stream: &str) -> Vec<String> {
    hashes(input.as_ref(), &format!("-map 0:{stream} -c copy"))
}

/// The hashes of the audio packets that `qtdemux` hands on. The last packet holds real sound, and
/// the sink keeps it if it comes. But version 1.22 leaves it out, since it reaches past the edit.
pub fn demuxed_sound(file: &Path) -> Vec<String> {
    let run = Run::new(&format!(
        "filesrc location={} ! qtdemux name=d d.audio_0 ! fakesink name=sound",
        file.display()
    ));
    let sound = run.record("sound");
    run.play();
    run.wait_eos();
    let (mut packets, count) = (packet_hashes(file, "a:0"), sound.buffers().len());
    assert!([count, count + 1].contains(&packets.len()), "{count}");
    packets.truncate(count);
    packets
}

fn hashes(input: &OsStr, options: &str) -> Vec<String> {
    let mut command = ffmpeg("-i");
    command
        .arg(input)
        .args(options.split(' '))
        .args(["-f", "framemd5", "-"]);
    let hash = |line: &str| Some(line.split(',').nth(5)?.trim().to_owned());
    let listing = output(&mut command);
    listing
        .lines()
        .filter(|line| !line.starts_with('#'))
        .filter_map(hash)
        .collect()
}
