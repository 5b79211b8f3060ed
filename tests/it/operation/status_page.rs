//! The status page of a real stream.

use std::sync::atomic::{AtomicU32, Ordering};

use gst::prelude::*;
use serde_json::json;

use crate::support::browser::{Browser, dash_js};
use crate::support::free_port;
use crate::support::http::{Reply, Server};
use crate::support::media::{clip, into_sink};
use crate::support::pipeline::Run;

#[test]
fn the_status_page_plays_the_stream_and_shows_its_tracks_requests_and_playlist() {
    let mut browser = Browser::launch();
    let library = Server::start(|_| Reply::ok(std::fs::read(dash_js()).unwrap()));
    let (dir, port) = (tempfile::tempdir().unwrap(), free_port());
    let properties = format!(
        "location={}/live.mpd listen=127.0.0.1:{port} segment-duration=500000000 hls=true player-url={}",
        dir.path().display(),
        library.url("dash.js")
    );
    let run = Run::start(&into_sink(&clip(30), &properties));

    let shown = browser.inspect(
        &format!("http://127.0.0.1:{port}/"),
        "video.getVideoPlaybackQuality().totalVideoFrames > 30 && kinds.innerText.includes('segment')",
        "({ width: video.videoWidth,
            tracks: [...document.querySelectorAll('.track')].map((label) => label.textContent).sort(),
            filled: [...document.querySelectorAll('.lane')].map((lane) => lane.children.length > 1),
            playlist: [...document.links].find((it) => it.innerText === 'HLS' && !it.hidden).pathname,
            codec: timeline.innerText.includes('avc1.') })",
        None,
    );
    let tracks = ["audio_0", "video_0"];
    assert_eq!(
        shown,
        json!({"width": 160, "tracks": tracks, "filled": [true, true], "playlist": "/live.m3u8", "codec": true})
    );
    assert_eq!(run.errors(), [""; 0]);
}

#[test]
fn on_a_phone_the_page_shows_filler_and_dropped_frames_and_scrolls_back_through_the_warnings() {
    let mut browser = Browser::launch();
    let (dir, port) = (tempfile::tempdir().unwrap(), free_port());
    let run = Run::new(&format!(
        "livedashsink name=sink location={0}/live.mpd listen=127.0.0.1:{port} segment-duration=500000000 \
         player-url=\"\" video_0::delivery=both \
         videotestsrc is-live=true ! video/x-raw,format=I420,width=160,height=90 \
         ! x264enc tune=zerolatency key-int-max=15 ! queue name=video ! sink.video_0 \
         audiotestsrc is-live=true ! avenc_aac ! queue name=audio ! sink.audio_0",
        dir.path().display()
    ));
    // The first keyframe is lost, and later a second of sound.
    for (name, lost) in [("video", 0..1), ("audio", 60..103)] {
        let (pad, seen) = (
            run.element(name).static_pad("src").unwrap(),
            AtomicU32::new(0),
        );
        pad.add_probe(gst::PadProbeType::BUFFER, move |_, _| {
            match lost.contains(&seen.fetch_add(1, Ordering::Relaxed)) {
                true => gst::PadProbeReturn::Drop,
                false => gst::PadProbeReturn::Ok,
            }
        });
    }
    run.play();
    let sink = run.element("sink");
    for _ in 0..20 {
        assert!(!sink.emit_by_name::<bool>("send-notification", &[&"no XML"]));
    }

    let shown = browser.inspect(
        &format!("http://127.0.0.1:{port}/"),
        "document.querySelector('[data-content=audio] .filled') && warnings.innerText.includes('silence')",
        "({ losses: Object.fromEntries([...losses.rows].map(({ cells }) =>
                [cells[0].innerText, [cells[1].innerText > 0, cells[2].innerText > 0]])),
            refusals: [...warnings.children].filter((it) => it.innerText.includes('is refused')).length,
            oldest: warnings.lastChild.lastChild.textContent,
            scrolls: warnings.scrollHeight > warnings.clientHeight,
            fits: document.documentElement.scrollWidth <= 360 })",
        Some((360, concat!(env!("CARGO_TARGET_TMPDIR"), "/status-page-phone.png").into())),
    );
    assert_eq!(shown["losses"]["audio_0"][0], true, "{shown}");
    assert_eq!(shown["losses"]["video_0"][1], true, "{shown}");
    assert_eq!(shown["refusals"], 20);
    assert_eq!(
        shown["oldest"],
        "video_0 is not broadcast, because broadcast-address is not set"
    );
    assert_eq!([&shown["scrolls"], &shown["fits"]], [true, true]);
}
