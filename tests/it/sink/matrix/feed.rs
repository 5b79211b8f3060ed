//! A live MPEG-TS feed whose pictures show their own number, and the faults that befall it.

use std::net::UdpSocket;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::support::media::{ffmpeg, made_by_ffmpeg};
use crate::support::process::{Process, gst_launch};
use crate::support::{PATIENCE, free_port};

pub const FRAME_RATE: u32 = 25;
/// A picture has this many upright bars. Each white one is a set bit, with the lowest on the left.
pub const BARS: usize = 11;

/// These are seconds of the feed. Viewers join once the oldest segments have left the window, as
/// in any channel that has run for a while. The feed ends on a segment border.
const WINDOW: u32 = 12;
const JOIN: u32 = 14;
pub const FAULT: Range<u32> = 22..25;
/// From the first keyframe after the fault to the end.
pub const AFTER: Range<u32> = 26..36;

const AUDIO_PID: u16 = 0x101;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    None,
    /// No packet arrives.
    Outage,
    /// No audio packet arrives.
    Mute,
    /// The pictures become twice as wide and high.
    Size,
    /// The sink's process is stopped, and continued.
    Freeze,
    /// The sink's process is killed, and started again.
    Kill,
    /// The stream ends while it is still shorter than its window.
    Short,
}

impl Fault {
    pub const ALL: [Self; 7] = [
        Self::None,
        Self::Outage,
        Self::Mute,
        Self::Size,
        Self::Freeze,
        Self::Kill,
        Self::Short,
    ];

    fn drops(self, packet: &[u8]) -> bool {
        let pid = u16::from_be_bytes([packet[1] & 0x1f, packet[2]]);
        self == Self::Outage || self == Self::Mute && pid == AUDIO_PID
    }
}

/// H.264 with B-frames and a keyframe every 2 s, and AAC.
pub fn programme(fault: Fault, end: u32) -> PathBuf {
    let part = |seconds: Range<u32>, height: u32| {
        let arguments = format!(
            "-f lavfi -i color=s={BARS}x2:r={FRAME_RATE}:d={},format=gray,\
             geq=lum='255*mod(floor((N+{})/pow(2,X)),2)',scale={}:{height}:flags=neighbor,setsar=1 \
             -c:v libx264 -preset veryfast -g 50 -sc_threshold 0 -bf 2 -pix_fmt yuv420p",
            seconds.len(),
            seconds.start * FRAME_RATE,
            height * 16 / 9,
        );
        made_by_ffmpeg("part.ts", &arguments)
    };
    let later = if fault == Fault::Size { 180 } else { 90 };
    let parts = [part(0..FAULT.start, 90), part(FAULT.start..end, later)];
    let list = parts
        .map(|it| format!("file file:{}\n", it.display()))
        .concat();
    let arguments = format!(
        "-protocol_whitelist data,file -safe 0 -f concat -i data:text/plain;base64,{} \
         -f lavfi -i sine=sample_rate=48000:d={end} -c:v copy -c:a aac -aac_coder fast -b:a 32k",
        glib::base64_encode(list.as_bytes()),
    );
    made_by_ffmpeg("programme.ts", &arguments)
}

/// What the sink has made of the feed.
#[derive(Debug)]
pub struct Outcome {
    pub warnings: Vec<String>,
    /// The start tags of the static MPD's Periods.
    pub periods: Vec<String>,
}

fn start_sink(fault: Fault, (folder, properties): (&Path, &str), port: u16) -> Process {
    let window = if fault == Fault::Short { 60 } else { WINDOW };
    let mut sink = Process::spawn(&mut gst_launch(&format!(
        "-e livedashsink name=s location={}/live.mpd time-shift-depth={window}000000000 {properties} \
         udpsrc uri=udp://127.0.0.1:{port} ! tsdemux name=d \
         d. ! h264parse ! queue ! s.video_0 d. ! aacparse ! queue ! s.audio_0",
        folder.display()
    )));
    sink.wait_until("it plays", |it| it.stdout().contains("PLAYING"));
    sink
}

/// Sends the feed in real time into a sink that writes to `folder` with further `properties`, and
/// calls `join` when it is time for the viewers. It returns once the sink has ended.
pub fn transmit(fault: Fault, (folder, properties): (&Path, &str), join: impl FnOnce()) -> Outcome {
    let (file, port) = (programme(fault, AFTER.end), free_port());
    let mut sink = start_sink(fault, (folder, properties), port);
    let relay = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut sender = Process::spawn(&mut ffmpeg(&format!(
        "-re -i {} -c copy -pes_payload_size 0 -f mpegts udp://{}?pkt_size=1316",
        file.display(),
        relay.local_addr().unwrap()
    )));
    let mut datagram = [0; 1316];
    relay.set_read_timeout(Some(PATIENCE)).unwrap();
    relay.peek(&mut datagram).unwrap();
    let (began, mut join, mut was_faulty) = (Instant::now(), Some(join), false);
    relay
        .set_read_timeout(Some(Duration::from_millis(20)))
        .unwrap();
    loop {
        let is_sending = sender.is_running();
        let received = relay.recv(&mut datagram);
        let second = began.elapsed().as_secs() as u32;
        if let Some(join) = join.take_if(|_| second >= JOIN) {
            join();
        }
        let is_faulty = FAULT.contains(&second);
        match (
            fault,
            std::mem::replace(&mut was_faulty, is_faulty),
            is_faulty,
        ) {
            (Fault::Freeze, false, true) => sink.signal(libc::SIGSTOP),
            (Fault::Freeze, true, false) => sink.signal(libc::SIGCONT),
            (Fault::Kill, false, true) => sink.kill(),
            (Fault::Kill, true, false) => sink = start_sink(fault, (folder, properties), port),
            _ => {}
        }
        let size = match received {
            Ok(size) => size,
            Err(_) if is_sending => continue,
            Err(_) => break,
        };
        let packets = datagram[..size].chunks(188);
        let kept = Vec::from_iter(packets.filter(|it| !(is_faulty && fault.drops(it)))).concat();
        if !kept.is_empty() {
            relay.send_to(&kept, ("127.0.0.1", port)).unwrap();
        }
    }
    assert!(sender.wait().success(), "{}", sender.stderr());
    sink.wait_until_read(port);
    sink.interrupt();
    let (status, said) = (sink.wait(), sink.stdout() + &sink.stderr());
    assert!(status.success(), "{said}");
    let warnings = said.lines().filter(|it| it.starts_with("WARNING"));
    let warnings = warnings.filter_map(|it| Some(it.split_once("Sink:s: ")?.1.to_owned()));
    let mpd = std::fs::read_to_string(folder.join("live.mpd")).unwrap();
    let periods = mpd.lines().filter(|it| it.contains("<Period"));
    Outcome {
        warnings: warnings.collect(),
        periods: periods.map(|it| it.trim().to_owned()).collect(),
    }
}
