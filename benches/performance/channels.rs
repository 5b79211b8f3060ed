//! Many live channels in one process, against the same pipelines into `fakesink`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use gstlivedash::time::{Nanos, WallTime};
use gstlivedash::transport::clock;

use crate::measure::{cpu_so_far, percentile, scratch};
use crate::support::process::{Process, gst_launch, memory};
use crate::support::published;
use crate::{Plan, Report, inputs};

struct Load {
    cpu: f64,
    peak: f64,
    threads: usize,
    /// When the process was last known to be running.
    until: WallTime,
}

/// `ending` says what follows the two queues of the channel with this number.
fn run(plan: &Plan, ending: impl Fn(usize) -> [String; 2]) -> Load {
    let input = inputs::light(1000, plan.live_seconds + 20);
    let channel = |n| {
        let [video, audio] = ending(n);
        format!(
            "filesrc location={} ! qtdemux name=d{n} \
             d{n}.video_0 ! queue ! {video} d{n}.audio_0 ! queue ! {audio} ",
            input.display()
        )
    };
    let mut process = Process::spawn(&mut gst_launch(
        &(0..plan.channels).map(channel).collect::<String>(),
    ));
    process.wait_until("it plays", |process| process.stdout().contains("New clock"));
    std::thread::sleep(Duration::from_secs(plan.live_seconds.into()));
    assert!(process.is_running(), "{}", process.stderr());
    Load {
        cpu: cpu_so_far(process.id()),
        peak: memory(process.id(), "VmHWM"),
        threads: fs::read_dir(format!("/proc/{}/task", process.id()))
            .unwrap()
            .count(),
        until: clock::now(),
    }
}

/// For each segment that was due, how many milliseconds before its advertised time it was there.
fn leads(folder: &Path, until: WallTime) -> Vec<f64> {
    let mut leads = Vec::new();
    for track in published::tracks(&published::in_folder(folder).expect("an MPD")) {
        for segment in published::segments(&track) {
            let due = track.available_from(&segment).unwrap();
            if due > until {
                break;
            }
            // Renaming a file sets this time. A missing file is late by at least until now.
            let stored =
                fs::metadata(published::file(&track, &segment)).map_or(clock::now(), |file| {
                    WallTime::from_unix(Nanos::from_secs(file.ctime()) + Nanos(file.ctime_nsec()))
                });
            leads.push((due - stored).0 as f64 / 1e6);
        }
    }
    leads
}

pub fn compare(plan: &Plan, report: &mut Report) {
    let out = scratch();
    let folder = |n: usize| out.path().join(n.to_string());
    let base = run(plan, |_| {
        ["fakesink sync=true".into(), "fakesink sync=true".into()]
    });
    let ours = run(plan, |n| {
        let sink = format!(
            "livedashsink name=s{n} location={}/live.mpd",
            folder(n).display()
        );
        [format!("s{n}.video_0"), format!("s{n}.audio_0 {sink}")]
    });
    let leads: Vec<_> = (0..plan.channels)
        .flat_map(|n| leads(&folder(n), ours.until))
        .collect();
    assert!(
        leads.len() >= plan.channels * (plan.live_seconds as usize - 6),
        "{}",
        leads.len()
    );

    let row = |name: &str, load: &Load| {
        vec![
            name.into(),
            format!("{:.1}", load.cpu),
            format!("{:.0}", load.peak),
            load.threads.to_string(),
        ]
    };
    let title = format!(
        "{} channels for {} s into",
        plan.channels, plan.live_seconds
    );
    let rows = [row("`fakesink`", &base), row("`livedashsink`", &ours)];
    report.table(&[&title, "CPU s", "Peak MiB", "Threads"], rows);
    let closest = percentile(leads.iter().copied(), 0);
    println!(
        "Of {} segments, the closest was {closest:.0} ms ahead of its time.\n",
        leads.len()
    );
    let channels = plan.channels as f64;
    report.at_most(
        "Late segments",
        leads.iter().filter(|lead| **lead < 0.0).count() as f64,
        0.0,
    );
    report.at_most(
        "More MiB a channel",
        (ours.peak - base.peak) / channels,
        3.0,
    );
    let more_threads = ours.threads.saturating_sub(base.threads) / plan.channels;
    report.at_most("More threads a channel", more_threads as f64, 0.0);
}
