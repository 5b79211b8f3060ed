//! HLS: what it costs, how far behind a browser plays with parts, and a crowd in blocking reload.

use std::time::{Duration, Instant};

use crate::latency::{SETTLING, sender};
use crate::measure::{cpu_so_far, percentile, scratch};
use crate::support::browser::{Browser, Play, Player};
use crate::support::process::memory;
use crate::support::{free_port, http, wait_for, wait_until};
use crate::{Plan, Report, batch, viewers};

const PARTS: &str = "hls=true chunk-duration=200000000";

pub fn measure(plan: &Plan, report: &mut Report) {
    batch::package_with_hls(plan, report);
    in_browsers(plan, report);
    crowd(plan, report);
}

/// Both players watch the same sink at the same time.
fn in_browsers(plan: &Plan, report: &mut Report) {
    let players = [Player::HlsJs, Player::DashJs];
    let (folder, mut browser) = (scratch(), Browser::launch_for(&players));
    let (sender, url) = sender(plan.live_seconds * 2 + 20, folder.path(), PARTS);
    sender.play();
    wait_until("the MPD", || http::get(&url).status == 200);
    std::thread::sleep(SETTLING * 2);
    let urls = [url.replace(".mpd", ".m3u8"), url];
    let plays = [0, 1].map(|index| Play {
        seconds: Some(plan.live_seconds.into()),
        ..Play::new(players[index], &urls[index])
    });
    let (mut rows, mut medians) = (Vec::new(), Vec::new());
    for (playback, name) in browser.play_all(&plays).iter().zip(["hls.js", "dash.js"]) {
        assert!(!playback.timed_out && !playback.ended, "{playback:?}");
        let settled = &playback.latencies[playback.latencies.len() / 2..];
        let [median, worst] = [50, 100].map(|it| percentile(settled.iter().copied(), it));
        let counts = [playback.frames, playback.errors.len() as u64].map(|it| it.to_string());
        let figures = [median, worst].map(|it| format!("{it:.2}"));
        rows.push([&[name.to_owned()][..], &counts, &figures].concat());
        medians.push(median);
    }
    report.table(
        &[
            "200 ms parts",
            "Frames",
            "Errors",
            "Median latency s",
            "Worst latency s",
        ],
        rows,
    );
    report.at_most("Median latency of hls.js s", medians[0], 1.5);
}

#[derive(Default)]
struct Tally {
    reloads: usize,
    parts: usize,
    errors: usize,
}

/// The media sequence number and the index of the last part, and its file and byte range.
fn last_part(playlist: &str) -> Option<((u64, usize), &str, String)> {
    let line = playlist
        .lines()
        .rfind(|it| it.starts_with("#EXT-X-PART:"))?;
    let mut quoted = line.split('"').skip(1).step_by(2);
    let (uri, (length, offset)) = (quoted.next()?, quoted.next()?.split_once('@')?);
    let (length, offset): (u64, u64) = (length.parse().ok()?, offset.parse().ok()?);
    // No number is skipped here, so the file's is the media sequence number.
    let sequence = uri.rsplit_once('-')?.1.strip_suffix(".m4s")?.parse().ok()?;
    let count = playlist.matches(&format!("{uri}\",BYTERANGE=")).count();
    Some((
        (sequence, count - 1),
        uri,
        format!("bytes={offset}-{}", offset + length - 1),
    ))
}

/// Waits for the next part in a blocking reload, fetches it, and so on.
async fn view(url: url::Url, until: Instant) -> Tally {
    let (client, mut tally, mut query) = (viewers::client(), Tally::default(), String::new());
    while Instant::now() < until {
        let turn = async {
            let response = client.get(format!("{url}{query}")).send().await?;
            let playlist = response.error_for_status()?.text().await?;
            tally.reloads += 1;
            let Some(((sequence, index), uri, range)) = last_part(&playlist) else {
                query = "?_HLS_msn=2&_HLS_part=0".to_owned();
                return Ok(());
            };
            query = format!("?_HLS_msn={sequence}&_HLS_part={}&_HLS_skip=YES", index + 1);
            let request = client.get(url.join(uri).unwrap()).header("Range", range);
            let response = request.send().await?.error_for_status()?;
            assert_eq!(response.status(), 206);
            tally.parts += usize::from(!response.bytes().await?.is_empty());
            Ok::<_, reqwest::Error>(())
        };
        let failed = turn.await.is_err();
        tally.errors += usize::from(failed);
    }
    tally
}

fn crowd(plan: &Plan, report: &mut Report) {
    let (folder, port) = (scratch(), free_port());
    let sink = viewers::sender(
        plan,
        folder.path(),
        &format!("listen=127.0.0.1:{port} {PARTS}"),
    );
    let url: url::Url = format!("http://127.0.0.1:{port}/live.m3u8")
        .parse()
        .unwrap();
    let first = wait_for("the playlist", || {
        (http::try_send("GET", url.as_str(), &[], b"").ok()).filter(|it| it.status == 200)
    });
    let variant = first
        .text()
        .lines()
        .find(|it| !it.starts_with('#'))
        .map(|it| url.join(it));
    let (url, length) = (
        variant.unwrap().unwrap(),
        Duration::from_secs(plan.live_seconds.into()),
    );
    let (runtime, until) = (viewers::runtime(), Instant::now() + length);
    let all = (0..plan.viewers).map(|_| runtime.spawn(view(url.clone(), until)));
    let tallies = runtime
        .block_on(futures_util::future::try_join_all(all))
        .unwrap();
    let sum = |count: fn(&Tally) -> usize| tallies.iter().map(count).sum::<usize>();
    let counts = [
        sum(|it| it.reloads),
        sum(|it| it.parts),
        sum(|it| it.errors),
    ];
    let costs = [cpu_so_far(sink.id()), memory(sink.id(), "VmHWM")].map(|it| format!("{it:.1}"));
    let title = format!(
        "Reloads by {} viewers in {} s",
        plan.viewers, plan.live_seconds
    );
    report.table(
        &[&title, "Parts", "Errors", "Server CPU s", "Peak MiB"],
        [[&counts.map(|it| it.to_string())[..], &costs].concat()],
    );
    report.at_most("Errors in blocking reload", counts[2] as f64, 0.0);
}
