//! The players, and what they show.

use std::collections::HashSet;
use std::process::Command;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::feed::{AFTER, BARS, FAULT, FRAME_RATE};
use crate::support::browser::{Browser, Play, Player};
use crate::support::media::ffmpeg;
use crate::support::process::{Process, with_plugin};
use crate::support::repository;

/// How long a player has for the rest of the stream, once the sink has ended.
const TIME_TO_END: Duration = Duration::from_secs(25);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Program {
    LiveDashSrc,
    DashDemux2,
    HlsDemux2,
    FFmpeg,
    Vlc,
}

/// What one viewer has seen.
#[derive(Debug)]
pub struct Sight {
    pub player: String,
    /// The seconds of the feed from which it showed pictures, in turn.
    pub seconds: Vec<u32>,
    /// How many different pictures it showed after the fault. A browser is only asked for a few.
    pub pictures_after: usize,
    /// The pictures that were not followed by the next one. Those of a browser are not known.
    pub leaps: Vec<u32>,
    /// Known only of a browser. Requests that only ask for the time do not count.
    pub mpd_requests: usize,
    /// It stopped by itself, with no error.
    pub ended: bool,
    pub can_end: bool,
    pub errors: Vec<String>,
    pub evidence: Evidence,
}

/// What helps to find out why a viewer has failed: files, each with its extension.
pub struct Evidence(pub Vec<(&'static str, Vec<u8>)>);

impl std::fmt::Debug for Evidence {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} files", self.0.len())
    }
}

impl Sight {
    fn new(player: String, pictures: &[u32], ended: bool, errors: Vec<String>) -> Self {
        let mut seconds = Vec::from_iter(pictures.iter().map(|it| it / FRAME_RATE));
        seconds.dedup();
        let after = pictures
            .iter()
            .filter(|&it| AFTER.contains(&(it / FRAME_RATE)));
        Self {
            player,
            seconds,
            pictures_after: HashSet::<_>::from_iter(after).len(),
            leaps: Vec::new(),
            mpd_requests: 0,
            ended,
            can_end: true,
            errors,
            evidence: Evidence(vec![("pictures", format!("{pictures:?}").into())]),
        }
    }

    pub fn has_passed(&self) -> bool {
        self.crossed() && (self.ended || !self.can_end)
    }

    /// It was playing before the fault, and showed every second after it. A garbled picture is
    /// grey, which reads as a second that the feed does not have.
    pub fn crossed(&self) -> bool {
        self.seconds.first().is_some_and(|&it| it < FAULT.start)
            && { AFTER }.all(|it| self.seconds.contains(&it))
            && self.seconds.iter().all(|&it| it < AFTER.end)
    }
}

impl Program {
    /// It plays at the stream's pace, and writes its pictures to standard output as YUV4MPEG2.
    fn command(self, url: &str) -> Command {
        let playbin = |uri: &str| {
            let mut command = with_plugin("/usr/bin/python3");
            command.arg(repository().join("tests/viewer.py")).arg(uri);
            command
        };
        match self {
            Self::LiveDashSrc => playbin(&format!("dash+{url}")),
            Self::DashDemux2 | Self::HlsDemux2 => playbin(url),
            Self::FFmpeg => ffmpeg(&format!(
                "-re -threads 1 -i {url} -map v -s 64x36 -vsync passthrough -flush_packets 1 \
                 -f yuv4mpegpipe - -map a -f null /dev/null"
            )),
            Self::Vlc => {
                // It does not run as root. And it would empty a file whenever it opens it again.
                let mut command = Command::new("setpriv");
                if rustix::process::geteuid().is_root() {
                    command.args(["--reuid=65534", "--regid=65534", "--clear-groups"]);
                }
                command.args(["bash", "-c"]).arg(format!(
                    "exec vlc -I dummy --ignore-config --no-dbus --no-metadata-network-access \
                     --no-avcodec-hurry-up --play-and-exit --no-osd -A dummy -V yuv --yuv-yuv4mpeg2 --yuv-file >(cat) {url}"
                ));
                command
            }
        }
    }

    /// Plays until it ends, or until `sink_ended` is long past.
    pub fn watch(self, url: &str, sink_ended: &OnceLock<Instant>) -> Sight {
        let mut process = Process::spawn(&mut self.command(url));
        while process.is_running() && sink_ended.get().is_none_or(|it| it.elapsed() < TIME_TO_END) {
            std::thread::sleep(Duration::from_millis(100));
        }
        let ended = !process.is_running() && process.wait().success();
        let said = process.stderr();
        let last_words = said.lines().rev().take(if ended { 0 } else { 3 });
        let errors = last_words.map(str::to_owned).collect();
        let pictures = read_bars(&process.stdout_bytes());
        let mut sight = Sight::new(format!("{self:?}"), &pictures, ended, errors);
        let leaps = pictures.windows(2).filter(|it| it[0] + 1 != it[1]);
        sight.leaps = leaps.map(|it| it[0]).collect();
        let files = [("log", said.into()), ("y4m", process.stdout_bytes())];
        sight.evidence.0.extend(files);
        // At the live edge, hlsdemux2 1.26 misses the end of any stream; see docs/players.md.
        let misses_endlist = self == Self::HlsDemux2 && gst::version() >= (1, 26, 0, 0);
        sight.can_end = !misses_endlist;
        sight
    }
}

/// The number that each picture of a YUV4MPEG2 stream shows. Its header may come again.
fn read_bars(mut stream: &[u8]) -> Vec<u32> {
    let (mut width, mut height, mut numbers) = (0, 0, Vec::new());
    while let Some(end) = stream.iter().position(|&byte| byte == b'\n') {
        let line = String::from_utf8_lossy(&stream[..end]);
        stream = &stream[end + 1..];
        if line.starts_with("YUV4MPEG2") {
            let field = |letter| line.split(' ').find_map(|it| it.strip_prefix(letter));
            [width, height] = ['W', 'H'].map(|it| field(it).unwrap().parse::<usize>().unwrap());
        } else if line.starts_with("FRAME") {
            let Some((picture, rest)) = stream.split_at_checked(width * height * 3 / 2) else {
                break;
            };
            let bit = |bar| picture[(2 * bar + 1) * width / (2 * BARS)] >> 7;
            numbers.push((0..BARS).map(|bar| u32::from(bit(bar)) << bar).sum());
            stream = rest;
        }
    }
    numbers
}

pub fn watch_in(browser: &mut Browser, players: &[(Player, &str)]) -> Vec<Sight> {
    let plays = Vec::from_iter(players.iter().map(|&(player, url)| Play {
        bars: Some(BARS),
        ..Play::new(player, url)
    }));
    let playbacks = browser.play_all(&plays).into_iter().zip(plays);
    Vec::from_iter(playbacks.map(|(it, play)| {
        let player = format!("{:?} in {}", play.player, browser.name);
        let mut sight = Sight::new(player, &it.pictures, it.ended, it.errors);
        let is_for_mpd = |it: &&String| it.contains("asks by GET for") && it.ends_with(".mpd");
        sight.mpd_requests = it.trace.iter().filter(is_for_mpd).count();
        sight.evidence.0.push(("log", it.trace.join("\n").into()));
        sight
    }))
}
