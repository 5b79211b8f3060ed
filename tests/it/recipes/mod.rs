//! Runs the commands of docs/recipes.md as the page has them.

mod feeds;
mod tutorial;

use std::fs;
use std::path::{Path, PathBuf};

use gst::prelude::*;
use tempfile::TempDir;

use crate::support::media::{clip, frame_hashes, into_sink, packet_hashes};
use crate::support::pipeline::Run;
use crate::support::process::{Process, with_plugin};
use crate::support::schema::assert_valid_mpd;
use crate::support::{free_port, published, repository};

/// Each heading of the page with the number of its commands, all of which are run below.
const RECIPES: [(&str, usize); 11] = [
    ("Camera", 1),
    ("Ladder", 1),
    ("RTSP camera", 2),
    ("TS over UDP", 1),
    ("SRT in", 1),
    ("RTMP", 1),
    ("RTP with Opus", 1),
    ("Record", 2),
    ("Relay", 1),
    ("Low latency", 2),
    ("Broadcast", 2),
];

/// The camera gives 4:2:2, as most do.
const STAND_INS: [(&str, &str); 7] = [
    (
        "v4l2src",
        "videotestsrc is-live=true pattern=ball ! video/x-raw,format=YUY2,width=160,height=90",
    ),
    ("autoaudiosrc", "audiotestsrc is-live=true wave=silence"),
    (
        "autovideosink",
        "video/x-raw,format=I420 ! filesink location=screen.yuv sync=true",
    ),
    ("autoaudiosink", "filesink location=speaker.raw sync=true"),
    ("width=1280,height=720", "width=160,height=90"),
    ("width=960,height=540", "width=128,height=72"),
    ("width=640,height=360", "width=96,height=54"),
];

/// An I420 picture of 160x90.
const PICTURE_BYTES: u64 = 160 * 90 * 3 / 2;

/// Each heading of a page, with its commands.
fn page(name: &str) -> Vec<(String, Vec<String>)> {
    let text = fs::read_to_string(repository().join(name)).unwrap();
    let recipe = |section: &str| {
        let blocks = section.split("```sh\n").skip(1);
        let commands = blocks.map(|block| block.split("\n```").next().unwrap().to_owned());
        let heading = section.lines().next().unwrap();
        (heading.to_owned(), commands.collect())
    };
    text.split("\n## ").skip(1).map(recipe).collect()
}

/// Leaves `from` alone where its number goes on: port 19354 is not port 1935.
fn replace_whole(text: &str, from: &str, to: &str) -> String {
    let mut pieces = text.split(from);
    let first = pieces.next().unwrap().to_owned();
    pieces.fold(first, |done, rest| {
        let goes_on = rest.starts_with(|it: char| it.is_ascii_digit());
        done + if goes_on { from } else { to } + rest
    })
}

#[test]
fn a_free_port_that_begins_like_one_of_the_pages_is_not_replaced_again() {
    let mut desk = Desk::new();
    desk.addresses[0].1 = "127.0.0.1:19354".into();
    assert_eq!(
        desk.localise("127.0.0.1:8080 127.0.0.1:1935/live"),
        format!("127.0.0.1:19354 {}/live", desk.addresses[7].1)
    );
}

/// A folder to work in, and free loopback ports in place of the page's addresses.
struct Desk {
    folder: TempDir,
    addresses: [(&'static str, String); 8],
}

impl Desk {
    fn new() -> Self {
        let addresses = [
            "127.0.0.1:8080",
            "127.0.0.1:8081",
            "127.0.0.1:7001",
            "233.252.0.1:5000",
            "127.0.0.1:5004",
            "127.0.0.1:5006",
            "127.0.0.1:8554",
            "127.0.0.1:1935",
        ];
        Self {
            folder: TempDir::new().unwrap(),
            addresses: addresses.map(|address| (address, format!("127.0.0.1:{}", free_port()))),
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn localise(&self, text: &str) -> String {
        let addresses = self.addresses.iter().map(|(from, to)| (*from, to.as_str()));
        addresses
            .chain(STAND_INS)
            .fold(text.to_owned(), |text, (from, to)| {
                replace_whole(&text, from, to)
            })
    }

    /// Through a shell, so that the page's quoting is tested too.
    fn start(&self, heading: &str, index: usize) -> Process {
        self.start_edited(heading, index, |command| command)
    }

    fn start_edited(
        &self,
        heading: &str,
        index: usize,
        edit: impl FnOnce(String) -> String,
    ) -> Process {
        let page = page("docs/recipes.md");
        let (_, commands) = page.iter().find(|it| it.0 == heading).unwrap();
        self.run(&edit(self.localise(&commands[index])))
    }

    fn run(&self, command: &str) -> Process {
        let command = format!("exec {command}");
        Process::spawn(
            with_plugin("sh")
                .args(["-c", &command])
                .current_dir(&self.folder),
        )
    }

    fn wait_for_file(&self, process: &mut Process, name: &str) {
        process.wait_until(name, |_| self.path(name).exists());
    }

    /// Somebody else's live stream of `input`, at the address that the page's viewers use.
    fn station(&self, input: &Path) -> Run {
        let run = Run::start(&into_sink(
            input,
            &self.localise(&format!(
                "location={} listen=127.0.0.1:8080 linger=600000000000",
                self.path("station/live.mpd").display()
            )),
        ));
        run.wait_structures("livedash-mpd", 1);
        run
    }

    /// Runs a recipe's sender until its viewer has shown 3 s, and gives the viewer's output.
    fn watch(&self, heading: &str, first_file: &str) -> String {
        let mut sender = self.start(heading, 0);
        self.wait_for_file(&mut sender, first_file);
        let mut viewer = self.start(heading, 1);
        let size = |name| fs::metadata(self.path(name)).map_or(0, |it| it.len());
        viewer.wait_until("3 s of pictures and sound", |_| {
            size("screen.yuv") >= 90 * PICTURE_BYTES && size("speaker.raw") >= 3 * 44_100 * 4
        });
        sender.interrupt();
        let said = succeeds(viewer);
        succeeds(sender);
        said
    }
}

#[track_caller]
fn succeeds(mut process: Process) -> String {
    let status = process.wait();
    let said = process.stdout() + &process.stderr();
    assert!(status.success(), "{status}\n{said}");
    said
}

#[track_caller]
fn finished_mpd(path: &Path) -> String {
    let mpd = fs::read_to_string(path).unwrap();
    assert_valid_mpd(mpd.as_bytes());
    assert!(mpd.contains(r#"type="static""#), "{mpd}");
    mpd
}

/// The packets of the first video or audio Representation. FFmpeg would read only one Period,
/// and a busy machine can make a live stream have several.
fn stored_packets(folder: &Path, id: &str) -> Vec<String> {
    let tracks = published::tracks(&published::in_folder(folder).unwrap());
    let mut movie = Vec::new();
    for track in &tracks {
        let init = published::init_file(track);
        if init.starts_with(folder.join(id)) {
            if movie.is_empty() {
                movie = fs::read(init).unwrap();
            }
            for segment in published::segments(track) {
                movie.extend(fs::read(published::file(track, &segment)).unwrap());
            }
        }
    }
    let joined = folder.join(format!("{id}.mp4"));
    fs::write(&joined, movie).unwrap();
    packet_hashes(joined, "0")
}

#[test]
fn every_command_of_the_page_has_a_test() {
    let page = page("docs/recipes.md");
    let found: Vec<_> = page.iter().map(|it| (it.0.as_str(), it.1.len())).collect();
    assert_eq!(found, RECIPES);
}

#[test]
fn the_camera_recipe_ends_on_ctrl_c_with_a_stream_that_any_player_decodes() {
    let desk = Desk::new();
    let mut camera = desk.start("Camera", 0);
    desk.wait_for_file(&mut camera, "camera/live.mpd");
    let served = crate::support::http::get(&desk.localise("http://127.0.0.1:8080/live.mpd"));
    assert!(served.text().contains(r#"type="dynamic""#));
    camera.interrupt();
    succeeds(camera);

    let mpd = finished_mpd(&desk.path("camera/live.mpd"));
    assert!(mpd.contains(r#"codecs="avc1.64"#), "not High: {mpd}");
    assert!(stored_packets(&desk.path("camera"), "audio_0").len() >= 80);
    let pictures = stored_packets(&desk.path("camera"), "video_0").len();
    assert!(pictures >= 59, "{pictures}");
    let decoded = frame_hashes(desk.path("camera/video_0.mp4"), "v:0");
    assert_eq!(decoded.len(), pictures);
}

#[test]
fn the_ladder_recipe_gives_three_sizes_of_every_frame_in_one_adaptation_set() {
    let desk = Desk::new();
    fs::copy(clip(4), desk.path("input.mp4")).unwrap();
    succeeds(desk.start("Ladder", 0));

    finished_mpd(&desk.path("ladder/live.mpd"));
    let presentation = published::in_folder(&desk.path("ladder")).unwrap();
    let sets = &presentation.mpd().periods[0].adaptation_sets;
    let sizes: Vec<_> = sets.iter().map(|it| it.representations.len()).collect();
    assert_eq!(sizes, [3, 1]);
    for id in ["video_0", "video_1", "video_2"] {
        assert_eq!(stored_packets(&desk.path("ladder"), id).len(), 120, "{id}");
    }
}

#[test]
fn the_record_recipes_save_a_live_stream_to_its_end() {
    let (desk, input) = (Desk::new(), clip(10));
    let _station = desk.station(&input);
    for recorder in [desk.start("Record", 0), desk.start("Record", 1)] {
        succeeds(recorder);
    }
    for (file, stream) in [
        ("video.mp4", "v:0"),
        ("audio.mp4", "a:0"),
        ("recording.mkv", "v:0"),
        ("recording.mkv", "a:0"),
    ] {
        let saved = packet_hashes(desk.path(file), stream);
        assert!(saved.len() >= 60, "{file} {stream}: {}", saved.len());
        let sent = match stream {
            "a:0" => crate::support::media::demuxed_sound(&input),
            _ => packet_hashes(&input, stream),
        };
        assert!(sent.ends_with(&saved), "{file} {stream}");
    }
}

#[test]
fn the_relay_recipe_keeps_frames_and_timed_events() {
    let (desk, input) = (Desk::new(), clip(10));
    let station = desk.station(&input);
    for (id, in_band) in [(1u32, true), (2, false)] {
        let event = gst::Structure::builder("livedash-event")
            .field("scheme-id-uri", format!("urn:example:{id}"))
            .field("id", id)
            .field("running-time", 9_000_000_000u64)
            .field("duration", 500_000_000u64)
            .field("data", "goal")
            .field("in-band", in_band);
        let sink = station.element("sink");
        assert!(sink.emit_by_name::<bool>("insert-event", &[&event.build()]));
    }
    succeeds(desk.start("Relay", 0));

    finished_mpd(&desk.path("relay/live.mpd"));
    let relayed = stored_packets(&desk.path("relay"), "video_0");
    let sent = packet_hashes(&input, "v:0");
    let places = Vec::from_iter(
        relayed
            .iter()
            .map(|it| sent.iter().position(|own| own == it)),
    );
    assert!(
        relayed.len() >= 60 && sent.ends_with(&relayed),
        "{places:?}\n{:?}",
        station.warnings()
    );
    let viewer = Run::new(&format!(
        "livedashsrc name=s location={} s.video_0 ! fakesink name=video",
        desk.path("relay/live.mpd").display()
    ));
    let video = viewer.record("video");
    viewer.play();
    viewer.wait_eos();
    let mut times = video.running_times();
    times.sort_unstable();
    let mut events = viewer.structures("livedash-event");
    events.retain(|it| it.get::<&str>("scheme-id-uri").unwrap().contains("example"));
    events.sort_by_key(|it| it.get::<u32>("id").unwrap());
    assert_eq!(events.len(), 2, "{events:?}");
    for (event, (id, in_band)) in events.iter().zip([(1u32, true), (2, false)]) {
        assert_eq!(event.get("id"), Ok(id));
        assert_eq!(event.get("in-band"), Ok(in_band));
        assert_eq!(event.get("duration"), Ok(500_000_000u64));
        assert_eq!(&*event.get::<gst::glib::Bytes>("data").unwrap(), b"goal");
        // At the origin it was 30 frames before the end.
        let off = event.get::<u64>("running-time").unwrap() as i64 - times[times.len() - 30];
        assert!(off.abs() < 2_000_000, "{off} ns from its frame");
    }
}

#[test]
fn the_low_latency_recipe_plays_chunks_to_the_end() {
    let desk = Desk::new();
    desk.watch("Low latency", "fast/live.mpd");

    finished_mpd(&desk.path("fast/live.mpd"));
    let pictures = stored_packets(&desk.path("fast"), "video_0").len();
    let movie = fs::read(desk.path("fast/video_0.mp4")).unwrap();
    let chunks = movie.windows(4).filter(|it| it == b"prft").count();
    assert!(chunks * 4 >= pictures, "{chunks} chunks, {pictures} frames");
}

#[cfg(feature = "broadcast")]
#[test]
fn the_broadcast_recipe_plays_from_the_air() {
    let said = Desk::new().watch("Broadcast", "air/service.multipart");
    for pad in ["video_0", "audio_0"] {
        let wanted = ["livedash-segment", pad, "transport=(string)broadcast"];
        let mut lines = said.lines();
        assert!(
            lines.any(|line| wanted.iter().all(|it| line.contains(it))),
            "{said}"
        );
    }
}
