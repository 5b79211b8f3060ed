//! Viewers at the live edge behind nginx: does each player show the seconds after a fault, and end?

mod feed;
mod twins;
mod viewers;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};
use std::time::Instant;

use feed::{AFTER, FRAME_RATE, Fault, Outcome};
use viewers::{Program, Sight, watch_in};

use crate::support::browser::{Browser, HLS_PLAYERS, PLAYERS, Player};
use crate::support::free_port;
use crate::support::nginx::Nginx;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Protocol {
    Dash,
    /// The same for browsers that are told to poll every ten minutes.
    QuietDash,
    Hls,
    /// From the built-in origin, with parts of 200 ms. While that is down, nginx serves the folder.
    LowLatencyHls,
}

impl Protocol {
    /// VLC comes last, since only `scripts/matrix` installs it.
    fn programs(self) -> &'static [Program] {
        use Program::{DashDemux2, FFmpeg, HlsDemux2, LiveDashSrc, Vlc};
        match self {
            Self::Dash => &[LiveDashSrc, DashDemux2, FFmpeg, Vlc],
            Self::Hls => &[HlsDemux2, FFmpeg, Vlc],
            Self::QuietDash | Self::LowLatencyHls => &[],
        }
    }

    fn players(self) -> [Player; 2] {
        match self {
            Self::Dash | Self::QuietDash => PLAYERS,
            _ => HLS_PLAYERS,
        }
    }

    /// The viewers' web server as docs/deploying.md has it, the sink's properties, and the URL.
    fn set_up(self) -> (Nginx, String, String) {
        // Browsers would otherwise guess how long they may keep these.
        let folder = r"location ~ \.(mpd|m3u8)$ { expires 0; }".to_owned();
        let address = format!("127.0.0.1:{}", free_port());
        let (directives, properties, name) = match self {
            Self::Dash => (folder, String::new(), "live.mpd"),
            Self::QuietDash => (folder, "update-period=600000000000".into(), "live.mpd"),
            Self::Hls => (folder, "hls=true".into(), "live.m3u8"),
            Self::LowLatencyHls => (
                format!(
                    "location / {{ proxy_pass http://{address}; proxy_http_version 1.1; \
                     proxy_buffering off; proxy_hide_header Access-Control-Allow-Origin; \
                     error_page 502 = @folder; }} location @folder {{ expires -1; }}"
                ),
                format!("hls=true chunk-duration=200000000 listen={address}"),
                "live.m3u8",
            ),
        };
        let nginx = Nginx::with(&directives);
        let url = nginx.url(name);
        (nginx, properties, url)
    }
}

/// One run, which so many of the protocol's programs and its browser players watch at the same time.
fn run(
    (protocol, fault): (Protocol, Fault),
    programs: usize,
    browsers: &mut [Browser],
) -> (Vec<Sight>, Outcome) {
    let (programs, players) = (
        protocol.programs().iter().take(programs),
        protocol.players(),
    );
    browsers.iter_mut().for_each(|it| it.prepare(&players));
    let ((nginx, properties, url), sink_ended) = (&protocol.set_up(), &OnceLock::new());
    std::thread::scope(|scope| {
        let mut viewers = Vec::new();
        let join = || {
            for program in programs {
                viewers.push(scope.spawn(move || vec![program.watch(url, sink_ended)]));
            }
            for browser in browsers {
                viewers
                    .push(scope.spawn(move || watch_in(browser, &players.map(|it| (it, &**url)))));
            }
        };
        let sink = (&*nginx.root(), properties.as_str());
        let transmit = std::panic::AssertUnwindSafe(|| feed::transmit(fault, sink, join));
        let outcome = std::panic::catch_unwind(transmit);
        sink_ended.set(Instant::now()).unwrap();
        let sights = viewers.into_iter().flat_map(|it| it.join().unwrap());
        let sights = Vec::from_iter(sights);
        if !sights.iter().all(Sight::has_passed) {
            nginx.save_to(&keep_evidence(
                &format!("{fault:?}-{}", nginx.port),
                &sights,
            ));
        }
        (sights, outcome.unwrap())
    })
}

/// A failure may take a hundred runs to come back.
fn keep_evidence(run: &str, sights: &[Sight]) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("matrix-{run}"));
    std::fs::create_dir_all(&folder).unwrap();
    for sight in sights {
        for (extension, bytes) in &sight.evidence.0 {
            std::fs::write(folder.join(format!("{}.{extension}", sight.player)), bytes).unwrap();
        }
    }
    println!("{run}: the files and logs are in {}", folder.display());
    folder
}

/// docs/players.md has the cause of each.
fn is_known(protocol: Protocol, fault: Fault, sight: &Sight) -> bool {
    let player = sight.player.split(' ').next().unwrap();
    match (protocol, fault, player) {
        (Protocol::Dash, Fault::Short, "FFmpeg") | (Protocol::Hls, Fault::Size, "Vlc") => true,
        (_, Fault::Size, "HlsJs") => sight.crossed(),
        (Protocol::LowLatencyHls, Fault::Kill, _) | (Protocol::LowLatencyHls, _, "Shaka") => {
            sight.crossed()
        }
        _ => false,
    }
}

/// All have passed within one Period, and those that are no browsers have shown every picture.
#[track_caller]
fn assert_whole(sights: &[Sight], programs: usize, outcome: &Outcome) {
    let is_whole = |it: &Sight| it.pictures_after == AFTER.len() * FRAME_RATE as usize;
    assert!(
        sights.len() == programs + PLAYERS.len()
            && sights.iter().all(Sight::has_passed)
            && sights[..programs]
                .iter()
                .all(|it| is_whole(it) || !it.can_end)
            && outcome.periods.len() == 1,
        "{sights:?}\n{outcome:?}"
    );
}

#[test]
fn viewers_at_the_live_edge_show_every_second_after_a_restart_and_end() {
    let (sights, outcome) = run(
        (Protocol::Dash, Fault::Kill),
        3,
        &mut [Browser::launch_alone()],
    );
    assert_whole(&sights, 3, &outcome);
    // Browsers may report the segments that were missing while there was no sink.
    let is_missing = |it: &&String| it.starts_with("dash.js 27:") || it.starts_with("Shaka 1001:");
    let mut errors = sights[3..].iter().flat_map(|it| &it.errors);
    assert_eq!(errors.find(|it| !is_missing(it)), None);
}

#[test]
fn viewers_at_the_live_edge_end_with_a_short_stream_that_stops_on_a_segment_border() {
    let (sights, outcome) = run(
        (Protocol::Dash, Fault::Short),
        2,
        &mut [Browser::launch_alone()],
    );
    assert_whole(&sights, 2, &outcome);
    assert!(sights.iter().all(|it| it.errors.is_empty()), "{sights:?}");
}

#[test]
fn hls_viewers_at_the_live_edge_show_every_second_after_a_restart_and_end() {
    let (sights, outcome) = run(
        (Protocol::Hls, Fault::Kill),
        2,
        &mut [Browser::launch_alone()],
    );
    assert_whole(&sights, 2, &outcome);
}

#[test]
#[ignore = "takes half an hour; scripts/matrix runs it"]
fn every_player_crosses_every_fault() {
    let setting = |name: &str| std::env::var(format!("LIVEDASH_MATRIX_{name}")).unwrap_or_default();
    let (runs, named) = (setting("RUNS").parse().unwrap_or(10), setting("FAULTS"));
    let is_named = |it: &Fault| named.contains(&format!("{it:?}").to_lowercase());
    let faults =
        Vec::from_iter((Fault::ALL.into_iter()).filter(|it| named.is_empty() || is_named(it)));
    let protocol = match setting("PROTOCOL").as_str() {
        "" | "dash" => Protocol::Dash,
        "quiet-dash" => Protocol::QuietDash,
        "hls" => Protocol::Hls,
        "ll-hls" => Protocol::LowLatencyHls,
        other => panic!("{other} is not dash, quiet-dash, hls or ll-hls"),
    };
    let (browsers, programs) = match setting("BROWSER").as_str() {
        "chromium" => (&["chromium"][..], usize::MAX),
        "firefox" => (&["firefox"][..], 0),
        _ => (&["chromium", "firefox"][..], usize::MAX),
    };
    let queue = Mutex::new((0..runs).flat_map(|_| 0..faults.len()));
    let next = || queue.lock().unwrap().next();
    // For each player and fault, in how many runs it crossed and in how many it ended.
    let counts = Mutex::new(BTreeMap::<String, [(u32, u32); Fault::ALL.len()]>::new());
    let failed = Mutex::new(Vec::new());
    std::thread::scope(|scope| {
        for _ in 0..setting("PARALLEL").parse().unwrap_or(2) {
            scope.spawn(|| {
                let mut browsers =
                    Vec::from_iter(browsers.iter().map(|it| Browser::launch_named(it)));
                while let Some(index) = next() {
                    let fault = faults[index];
                    let (sights, outcome) = run((protocol, fault), programs, &mut browsers);
                    if !sights.iter().all(Sight::has_passed) {
                        let Outcome { warnings, periods } = outcome;
                        println!(
                            "{fault:?}: the sink has warned {warnings:?}, and left {periods:?}"
                        );
                    }
                    for sight in sights {
                        let mut counts = counts.lock().unwrap();
                        let cell = &mut counts.entry(sight.player.clone()).or_default()[index];
                        cell.0 += u32::from(sight.crossed());
                        cell.1 += u32::from(sight.ended);
                        if !sight.has_passed() {
                            println!("{fault:?}: {sight:?}");
                        }
                        let is_quiet = protocol == Protocol::QuietDash;
                        if is_quiet {
                            println!(
                                "{fault:?}: {} MPD requests by {}",
                                sight.mpd_requests, sight.player
                            );
                        }
                        let is_noisy = is_quiet && fault == Fault::Size && sight.mpd_requests > 5;
                        if is_noisy || !sight.has_passed() && !is_known(protocol, fault, &sight) {
                            failed.lock().unwrap().push(sight.player);
                        }
                    }
                }
            });
        }
    });
    let heads = String::from_iter(faults.iter().map(|it| format!(" {it:?} |")));
    println!("\nOf {runs} runs, in how many each player crossed the fault / ended:\n");
    println!("| Player |{heads}\n|---|{}", "---|".repeat(faults.len()));
    for (player, cells) in counts.into_inner().unwrap() {
        let cells = cells[..faults.len()].iter();
        let cells = String::from_iter(cells.map(|it| format!(" {} / {} |", it.0, it.1)));
        println!("| {player} |{cells}");
    }
    assert_eq!(failed.into_inner().unwrap(), [""; 0]);
}
