//! How long a frame takes from the sink's input to the source's output, and to a browser's screen.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use gst::prelude::*;

use crate::measure::{percentile, scratch};
use crate::support::browser::{Browser, Play, Player};
use crate::support::pipeline::Run;
use crate::support::{free_port, http, wait_until};
use crate::{Plan, Report, inputs};

const CHUNK_MS: u64 = 100;
/// Until then the source is still catching up from the start of the segment that it joined.
pub const SETTLING: Duration = Duration::from_secs(4);

/// A live sink, whose input comes at the pace of a camera's, and the URL of its MPD.
pub fn sender(seconds: u32, folder: &std::path::Path, properties: &str) -> (Run, String) {
    let (input, port) = (inputs::light(1000, seconds), free_port());
    let run = Run::new(&format!(
        "filesrc location={} ! qtdemux name=d \
         livedashsink name=s location={}/live.mpd listen=127.0.0.1:{port} chunk-duration={CHUNK_MS}000000 {properties} \
         d.video_0 ! queue ! clocksync name=video ! s.video_0 \
         d.audio_0 ! queue ! clocksync name=audio ! s.audio_0",
        input.display(),
        folder.display()
    ));
    (run, format!("http://127.0.0.1:{port}/live.mpd"))
}

/// Calls `note` with a hash of each buffer that passes.
fn watch(pad: Option<gst::Pad>, note: impl Fn(u64, Instant) + Send + Sync + 'static) {
    let types = gst::PadProbeType::BUFFER | gst::PadProbeType::BUFFER_LIST;
    pad.unwrap().add_probe(types, move |_, info| {
        let now = Instant::now();
        let listed = info.buffer_list().into_iter().flat_map(|list| list.iter());
        for buffer in listed.chain(info.buffer().map(|buffer| buffer.as_ref())) {
            let mut hasher = DefaultHasher::new();
            buffer.map_readable().unwrap().hash(&mut hasher);
            note(hasher.finish(), now);
        }
        gst::PadProbeReturn::Ok
    });
}

pub fn sink_to_source(plan: &Plan, report: &mut Report) {
    let folder = scratch();
    let (sender, url) = sender(plan.live_seconds, folder.path(), "");
    let receiver = Run::new(&format!(
        "livedashsrc name=s location={url} \
         s.video_0 ! fakesink name=video async=false s.audio_0 ! fakesink async=false"
    ));
    // The input repeats, but only after far longer than any frame is under way.
    let sent = Arc::new(Mutex::new(HashMap::new()));
    let delays = Arc::new(Mutex::new(Vec::new()));
    let (entered, measured, start) = (sent.clone(), delays.clone(), Instant::now());
    watch(
        sender.element("video").static_pad("src"),
        move |hash, now| {
            entered.lock().unwrap().insert(hash, now);
        },
    );
    watch(
        receiver.element("video").static_pad("sink"),
        move |hash, now| {
            let entered: Instant = sent.lock().unwrap()[&hash];
            if entered > start + SETTLING {
                measured
                    .lock()
                    .unwrap()
                    .push((now - entered).as_secs_f64() * 1000.0);
            }
        },
    );
    sender.play();
    receiver.play();
    receiver.wait_eos();

    let delays = delays.lock().unwrap().clone();
    let expected = (u64::from(plan.live_seconds) - SETTLING.as_secs() - 1) * 30;
    assert!(
        delays.len() as u64 >= expected,
        "only {} frames came",
        delays.len()
    );
    let [median, p99, worst] = [50, 99, 100].map(|percent| percentile(delays.clone(), percent));
    let figures = [delays.len() as f64, median, p99, worst].map(|figure| format!("{figure:.0}"));
    report.table(
        &["Video frames", "Median ms", "p99 ms", "Worst ms"],
        [figures.into()],
    );
    report.at_most("p99 ms", p99, CHUNK_MS as f64 + 30.0);
}

pub fn in_dash_js(plan: &Plan, report: &mut Report) {
    let (folder, mut browser) = (scratch(), Browser::launch());
    let (sender, url) = sender(plan.live_seconds * 2 + 20, folder.path(), "");
    sender.play();
    wait_until("the MPD", || http::get(&url).status == 200);
    std::thread::sleep(SETTLING);
    let playback = browser.play(&Play {
        seconds: Some(plan.live_seconds.into()),
        ..Play::new(Player::DashJs, &url)
    });
    assert!(
        playback.errors.is_empty() && !playback.timed_out,
        "{playback:?}"
    );

    // The player spends the first half on reaching its target.
    let settled = &playback.latencies[playback.latencies.len() / 2..];
    let [median, worst] = [50, 100].map(|percent| percentile(settled.iter().copied(), percent));
    let row = vec![
        playback.frames.to_string(),
        format!("{median:.2}"),
        format!("{worst:.2}"),
    ];
    report.table(&["Frames", "Median latency s", "Worst latency s"], [row]);
    report.at_most("Median latency s", median, 1.5);
}
