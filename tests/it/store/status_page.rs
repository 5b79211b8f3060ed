//! The origin's status page. `operation::status_page` shows it with a real stream.

use serde_json::{Value, json};
use tempfile::tempdir;

use super::*;
use crate::support::browser::Browser;

#[test]
fn without_a_player_the_page_still_works_and_shows_markup_as_text() {
    let markup = "</script><img src=x onerror=alert(1)>&amp;";
    let dir = tempdir().unwrap();
    let mut config = listening(in_folder(dir.path()));
    config.player_url = format!("http://127.0.0.1:{}/dash.js", crate::support::free_port());
    (config.warnings).note("<img src=x>", gstlivedash::time::WallTime::UNIX_EPOCH);
    let rig = Rig::open(config);
    rig.run([mpd(markup, START)]);
    let segments = [0, 1].map(
        |n| json!({"number": n + 1, "start_ms": n * 2000, "duration_ms": 2000, "bytes": 250_000}),
    );
    rig.set_status(
        json!({
            "title": markup,
            "tracks": [{"id": markup, "content": markup, "segments": segments}],
            "events": [{"time_ms": 3000, "name": markup, "detail": markup}],
        }),
        Default::default(),
    );

    let shown = Browser::launch().inspect(
        &rig.url("/"),
        "(document.querySelector('details').open = true) && mpd.textContent \
         && document.body.innerText.includes('could not be loaded')",
        "({ texts: ['h1', '.track', '#events td:last-child', '#mpd']
                .map((selector) => document.querySelector(selector).textContent),
            counts: ['.segment', '.mark', 'img'].map((s) => document.querySelectorAll(s).length),
            warning: warnings.firstChild.lastChild.textContent,
            rate: timeline.innerText.includes('1.0 Mbit/s') })",
        None,
    );
    assert_eq!(
        shown,
        json!({"texts": vec![markup; 4], "counts": [2, 1, 0], "rate": true, "warning": "<img src=x>"})
    );
}

#[test]
fn the_figures_are_also_json_and_all_can_be_turned_off() {
    let dir = tempdir().unwrap();
    let rig = Rig::open(listening(in_folder(dir.path())));
    rig.run([put(segment(1), "media")]);
    rig.set_status(json!({"state": "live"}), Default::default());
    assert_eq!(
        [rig.get("/v/t-1.m4s", &[]).status, rig.get("/x", &[]).status],
        [200, 404]
    );
    let figures: Value = serde_json::from_slice(&rig.get("/stats.json", &[]).body).unwrap();
    assert_eq!(figures["presentation"], json!({"state": "live"}));
    assert_eq!(
        figures["delivery"]["requests_by_status"],
        json!({"200": 1, "404": 1})
    );
    assert!(!figures.to_string().contains(dir.path().to_str().unwrap()));
    drop(rig);

    let mut config = listening(in_folder(dir.path()));
    config.status_page = false;
    let rig = Rig::open(config);
    for route in ["/", "/stats.json", "/metrics", "/health"] {
        assert_eq!(rig.get(route, &[]).status, 404, "{route}");
    }
}
