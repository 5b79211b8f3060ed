//! The benchmark's inputs. They are made on first use, and kept under `target`.

use std::path::PathBuf;

use crate::support::media::{looped, made_by_ffmpeg};

/// 720p30 H.264 at 5 Mbit/s with B-frames and 2 s GOPs, and AAC.
pub fn reference(seconds: u32) -> PathBuf {
    h264("1280x720", 5000, 2, seconds)
}

/// 360p30 H.264 with 2 s GOPs, and AAC. It has no B-frames, as is usual for low latency.
pub fn light(video_kbits: u32, seconds: u32) -> PathBuf {
    h264("640x360", video_kbits, 0, seconds)
}

fn h264(size: &str, kbits: u32, b_frames: u32, seconds: u32) -> PathBuf {
    // The noise gives the encoder something to spend its bits on.
    let arguments = format!(
        "-f lavfi -i testsrc2=size={size}:rate=30,noise=alls=12:allf=t -t 20 -pix_fmt yuv420p \
         -c:v libx264 -preset veryfast -g 60 -sc_threshold 0 -bf {b_frames} \
         -b:v {kbits}k -maxrate {kbits}k -bufsize {kbits}k"
    );
    looped(&made_by_ffmpeg("clip.mp4", &arguments), seconds)
}
