//! Two sinks under epoch lock get one RTP feed, and stand behind a cache. Each is killed and started
//! again in turn, and each loses its input in turn.

use std::net::UdpSocket;
use std::ops::Range;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use gstlivedash::time::Nanos;
use gstlivedash::transport::clock;

use super::feed::{FRAME_RATE, Fault, programme};
use super::keep_evidence;
use super::viewers::{Program, Sight, watch_in};
use crate::support::browser::{Browser, Player};
use crate::support::process::{Process, gst_launch};
use crate::support::proxy::Proxy;
use crate::support::{files_in, free_port};

/// These are seconds of the feed, and for the faults one range for each twin.
const JOIN: u32 = 18;
const DEAD: [Range<u32>; 2] = [21..22, 33..34];
const CUT_OFF: [Range<u32>; 2] = [43..46, 51..54];
const END: u32 = 61;
/// Every viewer must have shown these.
const WATCHED: Range<u32> = 20..58;

/// The ports of video, its RTCP, audio and its RTCP.
type Ports = [u16; 4];

fn start_sender(ports: Ports) -> Process {
    let session = |name: &str, rtp, rtcp| {
        format!(
            "{name}.send_rtp_sink rtpsession name={name} rtcp-min-interval=500000000 \
             {name}.send_rtp_src ! udpsink host=127.0.0.1 port={rtp} \
             {name}.send_rtcp_src ! udpsink host=127.0.0.1 port={rtcp} sync=false async=false"
        )
    };
    Process::spawn(&mut gst_launch(&format!(
        "filesrc location={} ! tsdemux name=d \
         d. ! h264parse ! queue ! rtph264pay config-interval=-1 ! {} \
         d. ! aacparse ! queue ! rtpmp4gpay pt=97 ! {}",
        programme(Fault::None, END + 5).display(),
        session("v", ports[0], ports[1]),
        session("a", ports[2], ports[3]),
    )))
}

fn start_sink(ports: Ports, properties: &str) -> Process {
    let session = |name: &str, caps: &str, rtp, rtcp| {
        format!(
            "rtpjitterbuffer name={name} latency=100 add-reference-timestamp-meta=true \
             udpsrc uri=udp://127.0.0.1:{rtp} caps=application/x-rtp,{caps} ! {name}.sink \
             udpsrc uri=udp://127.0.0.1:{rtcp} caps=application/x-rtcp ! {name}.sink_rtcp {name}."
        )
    };
    let aac = "media=audio,clock-rate=48000,encoding-name=MPEG4-GENERIC,mode=AAC-hbr,config=(string)1188,\
               sizelength=(string)13,indexlength=(string)3,indexdeltalength=(string)3";
    Process::spawn(&mut gst_launch(&format!(
        "livedashsink name=s epoch-lock=reference hls=true {properties} \
         {} ! rtph264depay ! h264parse ! queue ! s.video_0 \
         {} ! rtpmp4gdepay ! aacparse ! queue ! s.audio_0",
        session(
            "v",
            "media=video,clock-rate=90000,encoding-name=H264",
            ports[0],
            ports[1]
        ),
        session("a", aac, ports[2], ports[3]),
    )))
}

/// Runs the twins through their faults to a planned end, and calls `join` when it is time for the
/// viewers. Returns what each has warned of.
fn transmit(origins: [u16; 2], properties: &str, join: impl FnOnce()) -> String {
    programme(Fault::None, END + 5);
    let (folders, inputs) = (
        [(); 2].map(|_| tempfile::tempdir().unwrap()),
        [(); 2].map(|_| [(); 4].map(|_| free_port())),
    );
    let relays = [(); 4].map(|_| UdpSocket::bind("127.0.0.1:0").unwrap());
    // With chunks, keyframes must come soon after the grid points.
    let start = (clock::now() + Nanos::SECOND).ceil_to(Nanos::from_secs(2));
    let start_twin = |index: usize| {
        let own = format!(
            "location={}/live.mpd listen=127.0.0.1:{} end-after={} {properties}",
            folders[index].path().display(),
            origins[index],
            (start.unix() + Nanos::from_secs(END.into())).0
        );
        start_sink(inputs[index], &own)
    };
    let mut twins = [0, 1].map(|index| Some(start_twin(index)));
    std::thread::sleep((start - clock::now()).to_std());
    let _sender = start_sender(relays.each_ref().map(|it| it.local_addr().unwrap().port()));
    let second = move || (clock::now() - start).secs() as u32;
    let mut said = String::new();
    std::thread::scope(|scope| {
        for (channel, relay) in relays.iter().enumerate() {
            relay
                .set_read_timeout(Some(Duration::from_millis(100)))
                .unwrap();
            scope.spawn(move || {
                let mut datagram = [0; 2048];
                while second() < END + 3 {
                    let size = relay.recv(&mut datagram).unwrap_or(0);
                    for twin in (0..2).filter(|&it| size > 0 && !CUT_OFF[it].contains(&second())) {
                        relay
                            .send_to(&datagram[..size], ("127.0.0.1", inputs[twin][channel]))
                            .unwrap();
                    }
                }
            });
        }
        let mut join = Some(join);
        while second() < END {
            join.take_if(|_| second() >= JOIN)
                .into_iter()
                .for_each(|join| join());
            for (index, twin) in twins.iter_mut().enumerate() {
                match twin.take_if(|_| DEAD[index].contains(&second())) {
                    Some(mut doomed) => doomed.kill(),
                    // One starts with its folder, and the other with nothing.
                    None if twin.is_none() && !DEAD[index].contains(&second()) => {
                        if index == 0 {
                            std::fs::remove_dir_all(folders[index].path()).unwrap();
                        }
                        *twin = Some(start_twin(index));
                    }
                    None => {}
                }
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    });
    for (mut twin, folder) in twins.into_iter().flatten().zip(&folders) {
        let status = twin.wait();
        said += &(twin.stdout() + &twin.stderr());
        let has_filler = files_in(folder.path())
            .iter()
            .any(|it| it.contains("filler"));
        assert!(status.success() && has_filler, "{said}");
    }
    String::from_iter(
        said.split_inclusive('\n')
            .filter(|it| it.starts_with("WARNING")),
    )
}

/// The source must show every picture once. When a chunked segment is broken off, DASH players in
/// Chromium fetch it again, and then show no picture before its end; see docs/redundancy.md.
fn has_shown_all(sight: &Sight, is_chunked: bool) -> bool {
    let refetches = is_chunked
        && ["DashJs", "Shaka"]
            .iter()
            .any(|it| sight.player.starts_with(it));
    let is_excused = |second| refetches && DEAD.iter().chain(&CUT_OFF).any(|it| it.start == second);
    let is_exact = !sight
        .leaps
        .iter()
        .any(|it| WATCHED.contains(&(it / FRAME_RATE)));
    { WATCHED }.all(|it| sight.seconds.contains(&it) || is_excused(it))
        && (is_exact || sight.player != "LiveDashSrc")
}

/// `setup` names the cache, after `ll-` if the stream has chunks.
fn run(setup: &str, programs: &[Program], browser: Option<&mut Browser>) -> Vec<Sight> {
    let (origins, is_chunked) = ([free_port(), free_port()], setup.starts_with("ll-"));
    let proxy = match setup.ends_with("varnish") {
        true => Proxy::varnish(origins, 0),
        false => Proxy::nginx(origins, is_chunked),
    };
    let (mpd, playlist, sinks_ended) = (
        &*proxy.url("live.mpd"),
        &*proxy.url("live.m3u8"),
        &OnceLock::new(),
    );
    let players = [
        (Player::DashJs, mpd),
        (Player::Shaka, mpd),
        (Player::HlsJs, playlist),
    ];
    let mut browser = browser;
    (browser.iter_mut()).for_each(|it| it.prepare(&players.map(|it| it.0)));
    std::thread::scope(|scope| {
        let mut viewers = Vec::new();
        let join = || {
            for program in programs {
                viewers.push(scope.spawn(move || vec![program.watch(mpd, sinks_ended)]));
            }
            viewers.extend(browser.map(|it| scope.spawn(move || watch_in(it, &players))));
        };
        let properties = if is_chunked {
            "chunk-duration=200000000"
        } else {
            ""
        };
        let warnings = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            transmit(origins, properties, join)
        }));
        sinks_ended.set(Instant::now()).unwrap();
        let sights = Vec::from_iter(viewers.into_iter().flat_map(|it| it.join().unwrap()));
        if !sights.iter().all(|it| has_shown_all(it, is_chunked)) {
            let folder = keep_evidence(&format!("{setup}-{}", origins[0]), &sights);
            if let Proxy::Nginx(nginx) = &proxy {
                nginx.save_to(&folder);
            }
            let said = warnings.as_deref().unwrap_or_default();
            std::fs::write(folder.join("warnings"), said).unwrap();
        }
        warnings.unwrap();
        sights
    })
}

#[test]
fn behind_nginx_the_source_gets_every_frame_once_while_each_twin_fails_in_turn() {
    let sights = run("nginx", &[Program::LiveDashSrc], None);
    assert!(
        sights.len() == 1 && has_shown_all(&sights[0], false) && sights[0].ended,
        "{sights:?}"
    );
}

#[test]
#[ignore = "takes a minute for each run; scripts/matrix runs it"]
fn every_player_shows_every_second_while_each_twin_fails_in_turn() {
    let setting = |name: &str| std::env::var(format!("LIVEDASH_MATRIX_{name}")).unwrap_or_default();
    let named = Some(setting("FAULTS")).filter(|it| !it.is_empty());
    let named = named.unwrap_or("nginx varnish ll-nginx ll-varnish".into());
    let (mut browser, mut misses) = (Browser::launch_named("chromium"), 0);
    for setup in named.split_whitespace() {
        for _ in 0..setting("RUNS").parse().unwrap_or(3) {
            let programs = [Program::LiveDashSrc, Program::DashDemux2, Program::Vlc];
            let sights = run(setup, &programs, Some(&mut browser));
            let (whole, missed): (Vec<_>, Vec<_>) = sights
                .iter()
                .partition(|it| has_shown_all(it, setup.starts_with("ll-")));
            let names = Vec::from_iter(whole.iter().map(|it| (&it.player, it.ended)));
            println!("{setup}: every second shown, and whether it ended: {names:?}");
            missed.iter().for_each(|it| println!("{setup}: {it:?}"));
            misses += missed.len();
        }
    }
    assert_eq!(misses, 0);
}
