//! `/metrics` and `/health` of a live channel, read by Prometheus' own parser.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use gst::prelude::*;
use serde_json::Value;

use super::faults::tamper;
use super::{Out, X264, stat};
use crate::support::http::get;
use crate::support::pipeline::Run;
use crate::support::process::Process;
use crate::support::tool;

/// Each sample's name, labels and value.
fn parsed(text: &str) -> Vec<(String, Value, f64)> {
    let code = "import json, sys; from prometheus_client.parser import *; \
                families = text_string_to_metric_families(sys.argv[1]); \
                print(json.dumps([sample[:3] for it in families for sample in it.samples]))";
    let mut python =
        Process::spawn(Command::new(tool("python/bin/python")).args(["-c", code, text]));
    assert!(python.wait().success(), "{}", python.stderr());
    serde_json::from_str(&python.stdout()).unwrap()
}

#[test]
fn health_follows_the_input_and_the_metrics_agree_with_the_messages() {
    let (out, name) = (Out::new(), "a \"b\" é.mpd");
    let run = Run::new(&format!(
        "videotestsrc is-live=true ! video/x-raw,format=I420,width=64,height=64 \
         ! {X264} tune=zerolatency ! sink.video_0 \
         audiotestsrc is-live=true ! avenc_aac ! sink.audio_0 \
         livedashsink name=sink listen=127.0.0.1:0 linger=600000000000"
    ));
    let location = out.0.path().join(name);
    run.element("sink")
        .set_property("location", location.to_str());
    let (is_cut, passed) = (Arc::new(AtomicBool::new(false)), AtomicU64::new(0));
    let cut = is_cut.clone();
    tamper(&run, "audio_0", move |_, _| !cut.load(Ordering::SeqCst));
    // Without the first keyframe, the rest of its GOP cannot be decoded.
    let undecodable = Arc::new(AtomicU64::new(0));
    let counted = undecodable.clone();
    tamper(&run, "video_0", move |buffer, _| {
        let is_key = !buffer.flags().contains(gst::BufferFlags::DELTA_UNIT);
        let keys = passed.fetch_add(is_key.into(), Ordering::SeqCst) + u64::from(is_key);
        counted.fetch_add((keys == 1 && !is_key).into(), Ordering::SeqCst);
        keys > 1 || !is_key
    });
    run.play();
    let url = |route| format!("http://{}/{route}", stat::<String>(&run, "listen-address"));
    let wait_for = |status, text: &str| {
        run.wait_until(text, || {
            let health = get(&url("health"));
            (health.status, health.text()) == (status, format!("{name}: {text}\n"))
        })
    };
    wait_for(200, "ok");
    is_cut.store(true, Ordering::SeqCst);
    wait_for(503, "audio_0 had no input for its last segment");
    is_cut.store(false, Ordering::SeqCst);
    wait_for(200, "ok");
    run.pipeline.send_event(gst::event::Eos::new());
    wait_for(503, "it has ended");

    let samples = parsed(&get(&url("metrics")).text());
    assert!(samples.iter().all(|it| it.1["channel"] == name));
    let value = |metric: &str, label: &str, wanted: &str| {
        let is_it = |it: &&(String, Value, f64)| it.0 == metric && it.1[label] == wanted;
        samples.iter().find(is_it).unwrap().2
    };
    for id in ["audio_0", "video_0"] {
        let mut segments = run.structures("livedash-segment");
        segments.retain(|it| it.get::<&str>("representation-id") == Ok(id));
        let sum = |field| {
            segments
                .iter()
                .map(|it| it.get::<u64>(field).unwrap())
                .sum::<u64>()
        };
        assert_eq!(
            ["segments", "segment_bytes", "filler_frames"].map(|it| value(
                &format!("livedash_{it}_total"),
                "representation",
                id
            ) as u64),
            [segments.len() as u64, sum("size"), sum("filler")]
        );
    }
    assert!(value("livedash_filler_frames_total", "representation", "audio_0") > 50.0);
    let undecodable = undecodable.load(Ordering::SeqCst) as f64;
    assert!(undecodable > 0.0);
    assert_eq!(
        value("livedash_dropped_frames_total", "representation", "video_0"),
        undecodable
    );
    assert_eq!(value("livedash_healthy", "channel", name), 0.0);
    assert!(value("livedash_responses_total", "code", "503") >= 2.0);
}
