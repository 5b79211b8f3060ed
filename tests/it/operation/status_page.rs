//! The status page of a real stream.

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
