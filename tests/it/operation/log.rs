//! What an operator can tell from `GST_DEBUG=livedash*:5` alone.

use crate::support::http::{Reply, Server};
use crate::support::media::clip;
use crate::support::process::{Process, gst_launch};

fn with_log(level: u8, description: &str) -> Process {
    let mut command = gst_launch(description);
    command.env("GST_DEBUG", format!("livedash*:{level}"));
    Process::spawn(command.env("GST_DEBUG_NO_COLOR", "1"))
}

#[track_caller]
fn wait_for_line(process: &mut Process, words: &[&str]) {
    let has_all = |line: &str| words.iter().all(|word| line.contains(word));
    process.wait_until(&words.join(" "), |it| it.stderr().lines().any(has_all));
}

#[test]
fn the_log_says_why_segments_are_late_periods_begin_the_mpd_is_fetched_and_a_stream_switches() {
    let folder = tempfile::tempdir().unwrap();
    let encoder = "x264enc tune=zerolatency speed-preset=ultrafast key-int-max=10";
    let pictures =
        |height: u32| format!("video/x-raw,format=I420,width=64,height={height},framerate=10/1");
    // The second pad's pictures change their size after 6 s, and then come at a third of their pace.
    let mut sink = with_log(
        5,
        &format!(
            "livedashsink name=s location={}/live.mpd inband-mpd=false segment-duration=1000000000 video_0::bitrate=50000 video_1::bitrate=90000 \
         videotestsrc ! {} ! {encoder} ! queue ! s.video_0 concat name=c ! {encoder} ! queue ! s.video_1 \
         videotestsrc num-buffers=60 ! {} ! c. videotestsrc ! {} ! identity sleep-time=300000 ! c.",
            folder.path().display(),
            pictures(36),
            pictures(48),
            pictures(64),
        ),
    );
    wait_for_line(
        &mut sink,
        &[
            "livedash-timeline",
            "Period p0 begins",
            "the presentation starts",
        ],
    );
    sink.wait_until("there is an MPD", |_| {
        folder.path().join("live.mpd").exists()
    });
    let server = Server::of_folder(folder.path());
    let mut source = with_log(
        5,
        &format!("livedashsrc location={} ! fakesink", server.url("live.mpd")),
    );

    wait_for_line(
        &mut source,
        &["livedash-mpd", "is fetched: playback cannot start"],
    );
    wait_for_line(
        &mut source,
        &[
            "livedash-stream",
            "video_1 (90000 bit/s) is chosen for a budget of",
        ],
    );
    wait_for_line(
        &mut source,
        &["livedash-stream", "video_0 takes video_1", "bandwidth"],
    );
    wait_for_line(
        &mut sink,
        &["livedash-timeline", "Period p1 begins", "format changes"],
    );
    wait_for_line(
        &mut source,
        &[
            "livedash-mpd",
            "is fetched: a segment says that it has changed",
        ],
    );
    wait_for_line(
        &mut sink,
        &["livedash-segmenter", "end at", "keyframe is the nearest"],
    );
    wait_for_line(&mut sink, &["livedash-timeline", "late: video_1 has"]);
}

#[test]
fn no_password_header_or_query_is_logged_at_any_level() {
    let folder = tempfile::tempdir().unwrap();
    let (root, file) = (folder.path().to_owned(), clip(2));
    let secrets = "user-id=user user-pw=secret1 extra-headers=headers,X-Key=secret2";
    let sink = |location: &str| {
        format!(
            "filesrc location={} ! qtdemux ! h264parse ! livedashsink dynamic=false location={location} {secrets}",
            file.display()
        )
    };
    assert!(
        with_log(9, &sink(&format!("{}/live.mpd", root.display())))
            .wait()
            .success()
    );
    // Each first request for a path is cut off, so that failures are logged too.
    let seen = std::sync::Mutex::new(std::collections::HashSet::new());
    let server = Server::start(move |request| match request.method.as_str() {
        _ if seen.lock().unwrap().insert(request.path.clone()) => Reply::reset(),
        "GET" if !request.path.starts_with("/up/") => Reply::file(&root, request),
        "GET" => Reply::status(404),
        _ => Reply::status(201),
    });
    let url = |path: &str| {
        server
            .url(&format!("{path}?token=secret3"))
            .replace("//", "//user:secret4@")
    };
    let source = format!(
        "livedashsrc location={} forward-query=true {secrets} ! fakesink",
        url("live.mpd")
    );
    for (description, category) in [
        (sink(&url("up/live.mpd")), "livedash-store"),
        (source, "livedash-download"),
    ] {
        let mut process = with_log(9, &description);
        assert!(process.wait().success(), "{}", process.stderr());
        let log = process.stderr();
        assert!(
            log.lines()
                .any(|it| it.contains(category) && it.contains(".m4s")),
            "{log}"
        );
        assert!(!log.contains("secret"), "{log}");
    }
}
