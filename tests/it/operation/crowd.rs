//! More viewers than the process has descriptors for.

use crate::support::free_port;
use crate::support::http::Connection;
use crate::support::media::{clip, into_sink};
use crate::support::process::{Process, with_plugin};

#[test]
fn a_crowd_is_turned_away_before_it_keeps_the_sink_from_writing() {
    let dir = tempfile::tempdir().unwrap();
    let address = format!("127.0.0.1:{}", free_port());
    let properties = format!(
        "location={}/live.mpd listen={address} segment-duration=500000000",
        dir.path().display()
    );
    let script = format!(
        "ulimit -n 128 && exec gst-launch-1.0 -m {}",
        into_sink(&clip(30), &properties)
    );
    let mut sink = Process::spawn(with_plugin("sh").args(["-c", &script]));
    let segments = |sink: &Process| sink.stdout().matches("livedash-segment").count();
    sink.wait_until("the first segment", |sink| segments(sink) > 0);

    let mut crowd: Vec<_> = (0..150)
        .map(|_| Connection::open(&address).unwrap())
        .collect();
    assert_eq!(crowd[149].response().unwrap().status, 503);
    let before = segments(&sink);
    sink.wait_until("more segments", |sink| segments(sink) >= before + 4);
    crowd[0].get("/live.mpd").unwrap();
    assert_eq!(crowd[0].response().unwrap().status, 200);
    assert!((sink.stdout() + &sink.stderr()).contains("raise ulimit -n"));
}
