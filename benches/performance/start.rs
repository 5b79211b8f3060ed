//! How long a player takes to its first frame of a live stream, over a link with a round trip.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use crate::measure::{percentile, scratch};
use crate::support::media::ffmpeg;
use crate::support::process::{Process, gst_launch};
use crate::support::{PATIENCE, free_port, http, wait_until};
use crate::{Plan, Report, inputs};

const ROUND_TRIP: Duration = Duration::from_millis(50);

/// Passes bytes on half a round trip after they have come.
fn delay(mut from: TcpStream, mut to: TcpStream) {
    let (queue, queued) = mpsc::channel::<(Instant, Vec<u8>)>();
    to.set_nodelay(true).unwrap();
    std::thread::spawn(move || {
        for (due, bytes) in queued {
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            if to.write_all(&bytes).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
    });
    std::thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(size @ 1..) = from.read(&mut buffer) {
            let _ = queue.send((Instant::now() + ROUND_TRIP / 2, buffer[..size].to_vec()));
        }
    });
}

/// The port of a slow way to `origin`, and when the first connection has come since that was taken.
fn link(origin: u16) -> (u16, Arc<Mutex<Option<Instant>>>) {
    let (listener, first) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        Arc::new(Mutex::new(None)),
    );
    let (port, noted) = (listener.local_addr().unwrap().port(), first.clone());
    std::thread::spawn(move || {
        for viewer in listener.incoming().flatten() {
            noted.lock().unwrap().get_or_insert_with(Instant::now);
            let server = TcpStream::connect(("127.0.0.1", origin)).unwrap();
            delay(viewer.try_clone().unwrap(), server.try_clone().unwrap());
            delay(server, viewer);
        }
    });
    (port, first)
}

/// When the program has first written something, which is a frame.
fn first_output(mut command: Command) -> Instant {
    command
        .stdout(std::process::Stdio::piped())
        .stderr(std::process::Stdio::null());
    let mut child = command.spawn().unwrap();
    let (mut output, (done, waited)) = (child.stdout.take().unwrap(), mpsc::channel());
    std::thread::spawn(move || done.send(output.read_exact(&mut [0]).map(|()| Instant::now())));
    let outcome = waited.recv_timeout(PATIENCE / 3);
    child.kill().and(child.wait()).unwrap();
    outcome
        .unwrap_or_else(|_| panic!("{command:?} shows nothing"))
        .unwrap()
}

pub fn first_frame(plan: &Plan, report: &mut Report) {
    let (folder, origin) = (scratch(), free_port());
    let (port, connected) = link(origin);
    // FFmpeg cannot play a stream that is younger than its window.
    let _sink = Process::spawn(&mut gst_launch(&format!(
        "filesrc location={} ! qtdemux name=d d.video_0 ! queue ! s.video_0 d.audio_0 ! queue ! s.audio_0 \
         livedashsink name=s location={}/live.mpd listen=127.0.0.1:{origin} time-shift-depth=12000000000 \
         utc-timing-url=http://127.0.0.1:{port}/time",
        inputs::light(1000, 600).display(),
        folder.path().display()
    )));
    let stats = format!("http://127.0.0.1:{origin}/metrics");
    wait_until("the window is full", || {
        http::try_send("GET", &stats, &[], b"")
            .is_ok_and(|it| it.text().contains("\"video_0\"} 8\n"))
    });
    let url = format!("http://127.0.0.1:{port}/live.mpd");
    let out = "fdsink sync=false async=false";
    // With its default watermark, dashdemux2 1.22 would wait for 30 s of media.
    let players: [(&str, &dyn Fn() -> Command); 3] = [
        ("`livedashsrc`", &|| {
            gst_launch(&format!(
                "-q livedashsrc name=s location={url} s.video_0 ! {out} s.audio_0 ! fakesink async=false"
            ))
        }),
        ("`dashdemux2`", &|| {
            gst_launch(&format!(
                "-q urisourcebin name=s uri={url} dashdemux2-0::low-watermark-time=1 s. ! video/x-h264 ! {out} s. ! audio/mpeg ! fakesink async=false"
            ))
        }),
        ("FFmpeg", &|| {
            ffmpeg(&format!(
                "-i {url} -map v -c copy -flush_packets 1 -f h264 - -map a -c copy -f null /dev/null"
            ))
        }),
    ];
    let rounds = Vec::from_iter((0..plan.runs.min(7)).map(|_| {
        players.map(|(_, command)| {
            *connected.lock().unwrap() = None;
            (first_output(command()) - connected.lock().unwrap().unwrap()).as_secs_f64()
        })
    }));
    let medians = [0, 1, 2].map(|player| percentile(rounds.iter().map(|it| it[player]), 50));
    let trips = |seconds: f64| seconds / ROUND_TRIP.as_secs_f64();
    let row = |((name, _), time): (&(&str, _), f64)| {
        vec![
            name.to_string(),
            format!("{:.0}", time * 1e3),
            format!("{:.1}", trips(time)),
        ]
    };
    report.table(
        &[
            "Player",
            "From connecting to the first frame, ms",
            "Round trips",
        ],
        players.iter().zip(medians).map(row),
    );
    report.at_most("Whole round trips", trips(medians[0]).floor(), 3.0);
    report.at_most(
        "Time ÷ the faster peer's",
        medians[0] / medians[1].min(medians[2]),
        1.0,
    );
}
