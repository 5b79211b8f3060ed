//! Plays streams in Chromium or Firefox, through `tests/browser/driver.mjs`.

use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::http::{Reply, Server};
use super::process::Process;
use super::{repository, tool};

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Player {
    DashJs,
    Shaka,
    HlsJs,
}

pub const PLAYERS: [Player; 2] = [Player::DashJs, Player::Shaka];
pub const HLS_PLAYERS: [Player; 2] = [Player::HlsJs, Player::Shaka];

#[derive(Clone, Debug, Serialize)]
pub struct Play {
    pub player: Player,
    pub url: String,
    /// Stops once this much has been played. Otherwise it plays to the end.
    pub seconds: Option<f64>,
    /// Starts at the beginning, also of a live stream.
    pub from_start: bool,
    /// Event schemes to listen for. Shaka Player reports all of them.
    pub schemes: Vec<String>,
    /// Reads a number from the pictures, which have this many black or white bars.
    pub bars: Option<usize>,
    /// The position gets to the end before the element says that it has ended, as on a busy machine.
    pub late_ended_event: bool,
    /// For dash.js' `updateSettings`, Shaka Player's `configure`, or hls.js' constructor.
    pub settings: Value,
}

impl Play {
    pub fn new(player: Player, url: &str) -> Self {
        Self {
            player,
            url: url.into(),
            seconds: None,
            from_start: false,
            schemes: Vec::new(),
            bars: None,
            late_ended_event: false,
            settings: json!({}),
        }
    }
}

/// Times are in seconds.
#[derive(Clone, Debug, Deserialize)]
pub struct Playback {
    /// It reached the end of the presentation.
    pub ended: bool,
    /// It neither ended nor played for long enough within a minute.
    pub timed_out: bool,
    pub errors: Vec<String>,
    /// Decoded frames, including any that a busy machine dropped.
    pub frames: u64,
    pub audio_bytes: u64,
    /// Each picture size in turn.
    pub resolutions: Vec<(u32, u32)>,
    /// The numbers that the pictures have shown, about four a second.
    pub pictures: Vec<u32>,
    pub first_position: Option<f64>,
    pub last_position: Option<f64>,
    pub events: Vec<Event>,
    /// The subtitles that were received.
    pub cues: Vec<String>,
    /// The distance from the live edge, about four times a second.
    pub latencies: Vec<f64>,
    /// Each response's URL and status.
    pub responses: Vec<(String, u16)>,
    /// The requests, stalls and errors, each after its Unix time.
    pub trace: Vec<String>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Event {
    pub scheme: String,
    pub value: String,
    pub id: String,
    /// On the video element's timeline.
    pub time: f64,
    pub duration: Option<f64>,
    pub data: Vec<u8>,
}

/// Serves a folder to pages of any origin.
pub fn for_browsers(root: &std::path::Path) -> Server {
    let root = root.to_owned();
    Server::start(move |request| {
        Reply::file(&root, request)
            .header("Access-Control-Allow-Origin", "*")
            .header("Access-Control-Expose-Headers", "Date")
    })
}

/// More browsers at once than this starve the live streams that they are to play.
static PROCESSORS: Semaphore = Semaphore::const_new(ALL as usize);
const ALL: u32 = 2;

pub struct Browser {
    _share: SemaphorePermit<'static>,
    pub name: &'static str,
    driver: Process,
    lines_read: usize,
}

impl Browser {
    /// Takes seconds, so launch it before the live stream that it is to play.
    pub fn launch() -> Self {
        Self::launch_with("chromium", 1)
    }

    /// The same, with a page ready for each of these.
    pub fn launch_for(players: &[Player]) -> Self {
        let mut browser = Self::launch();
        browser.prepare(players);
        browser
    }

    /// For a run that has the machine to itself. `name` is `chromium` or `firefox`.
    pub fn launch_named(name: &'static str) -> Self {
        Self::launch_with(name, 0)
    }

    /// Waits until no other test has a browser, and keeps it so. For a test with many viewers.
    pub fn launch_alone() -> Self {
        Self::launch_with("chromium", ALL)
    }

    fn launch_with(name: &'static str, permits: u32) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .build()
            .unwrap();
        let _share = runtime.block_on(PROCESSORS.acquire_many(permits)).unwrap();
        // As root, Chromium would raise its own priority, and starve the streams that it is to play.
        let mut command = Command::new("setpriv");
        if rustix::process::geteuid().is_root() {
            command.arg("--bounding-set=-sys_nice");
        }
        command
            .arg(node())
            .arg(repository().join("tests/browser/driver.mjs"))
            .arg(tool("node"))
            .arg(name);
        let mut browser = Self {
            _share,
            name,
            driver: Process::spawn(&mut command),
            lines_read: 0,
        };
        browser.answer::<Value>();
        browser
    }

    /// Opens a page for each of these ahead of time. On a busy machine that takes longer than a
    /// viewer has for joining a short stream.
    pub fn prepare(&mut self, players: &[Player]) {
        self.ask::<Value>(&json!({ "prepare": players }));
    }

    pub fn play(&mut self, play: &Play) -> Playback {
        self.play_all(std::slice::from_ref(play)).remove(0)
    }

    /// Plays all at the same time.
    pub fn play_all(&mut self, plays: &[Play]) -> Vec<Playback> {
        self.ask(&json!({ "play": plays }))
    }

    /// Opens a page, waits until the JavaScript expression `until` holds, and gives the value of
    /// `report`. Fails if the page throws. With `screenshot`, the window has that width, and a
    /// PNG is saved there.
    pub fn inspect(
        &mut self,
        url: &str,
        until: &str,
        report: &str,
        screenshot: Option<(u32, PathBuf)>,
    ) -> Value {
        let job = json!({ "url": url, "until": until, "report": report, "screenshot": screenshot });
        self.ask(&json!({ "inspect": job }))
    }

    fn ask<T: DeserializeOwned>(&mut self, job: &Value) -> T {
        writeln!(self.driver.stdin(), "{job}").unwrap();
        self.answer()
    }

    fn answer<T: DeserializeOwned>(&mut self) -> T {
        let read = self.lines_read;
        let answered = |driver: &Process| driver.stdout().matches('\n').count() > read;
        self.driver.wait_until("the browser answers", answered);
        self.lines_read += 1;
        serde_json::from_str(self.driver.stdout().lines().nth(read).unwrap()).unwrap()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Closing its input lets it close the browser and remove the profile.
        if !std::thread::panicking() {
            self.driver.wait();
        }
    }
}

/// `scripts/setup` installs one only where the system's is too old.
pub fn node() -> PathBuf {
    let own = repository().join(".tools/nodejs/bin/node");
    if own.exists() { own } else { "node".into() }
}

pub fn dash_js() -> PathBuf {
    tool("node/node_modules/dashjs/dist/modern/umd/dash.all.min.js")
}
