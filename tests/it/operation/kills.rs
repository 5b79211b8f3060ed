//! `kill -9` at random moments.

use std::time::Duration;

use super::assert_intact;
use crate::support::media::{into_sink, made_by_ffmpeg};
use crate::support::process::{Process, gst_launch};
use crate::support::{files_in, published};

fn survives_25_kills(seed: u64, properties: &str) {
    // Ten segments a second put many of the kills close to a write.
    let input = made_by_ffmpeg(
        "short-gops.mp4",
        "-f lavfi -i testsrc2=size=64x36:rate=30 -f lavfi -i sine=sample_rate=48000 -t 30 \
         -c:v libx264 -preset ultrafast -g 3 -pix_fmt yuv420p -aac_coder fast -b:a 16k",
    );
    let dir = tempfile::tempdir().unwrap();
    let folder = dir.path();
    let properties = format!(
        "location={}/live.mpd segment-duration=100000000 time-shift-depth=0 {properties}",
        folder.display()
    );
    let stored = || {
        files_in(folder)
            .iter()
            .filter(|name| name.ends_with(".m4s"))
            .count()
    };
    let mut random = fastrand::Rng::with_seed(seed);
    let (mut start_time, mut named) = (None, 0);
    for life in 0..25 {
        let before = stored();
        let mut sink = Process::spawn(&mut gst_launch(&into_sink(&input, &properties)));
        // Every third kill falls into starting and resuming.
        if life % 3 != 1 {
            sink.wait_until("new segments", |_| stored() >= before + 4);
        }
        std::thread::sleep(Duration::from_micros(random.u64(..200_000)));
        assert!(sink.is_running(), "{}", sink.stderr());
        sink.kill();

        named = assert_intact(folder);
        let mpd = published::in_folder(folder).unwrap();
        let found = mpd.mpd().availability_start_time.unwrap();
        assert_eq!(
            *start_time.get_or_insert(found),
            found,
            "life {life} did not resume"
        );
    }
    assert!(named >= 17 * 2, "the last MPD names {named} segments");
    let temporaries = files_in(folder)
        .iter()
        .filter(|name| name.contains(".tmp"))
        .count();
    assert!(temporaries <= 3, "{:?}", files_in(folder));
}

#[test]
fn fifty_kills_never_leave_an_mpd_that_names_a_missing_or_partial_file() {
    std::thread::scope(|scope| {
        scope.spawn(|| survives_25_kills(1, "addressing=timeline"));
        survives_25_kills(2, "addressing=number chunk-duration=34000000");
    });
}
