//! A crowd behind Varnish, and what reaches the two origins behind that.

use serde_json::Value;

use crate::measure::scratch;
use crate::support::process::{Process, gst_launch};
use crate::support::proxy::Proxy;
use crate::support::{free_port, http};
use crate::{Plan, Report, viewers};

pub fn behind_varnish(plan: &Plan, report: &mut Report) {
    let plan = &Plan {
        viewers: plan.viewers * 2,
        ..*plan
    };
    let kinds = [
        ("Whole segments", ""),
        ("500 ms chunks", "chunk-duration=500000000"),
    ];
    let results = kinds.map(|(name, properties)| {
        let (ports, folder) = ([free_port(), free_port()], scratch());
        let twins = ports.map(|port| {
            Process::spawn(&mut gst_launch(&format!(
                "clockselect. ( clock-id=realtime videotestsrc is-live=true pattern=ball \
                 ! video/x-raw,format=I420,width=160,height=90,framerate=25/1 \
                 ! x264enc tune=zerolatency speed-preset=ultrafast bitrate=300 option-string=nal-hrd=cbr \
                 ! livedashsink epoch-lock=clock location={}/{port}/live.mpd listen=127.0.0.1:{port} {properties} )",
                folder.path().display()
            )))
        });
        let varnish = Proxy::varnish(ports, plan.viewers);
        let crowd = viewers::watch(plan, &varnish.url("live.mpd"), twins[0].id());
        let requests = ports.map(|port| {
            let stats = http::get(&format!("http://127.0.0.1:{port}/stats.json"));
            let stats: Value = serde_json::from_slice(&stats.body).unwrap();
            stats["delivery"]["requests_by_kind"]["segment"].as_f64().unwrap_or(0.0)
        });
        let files = f64::from(plan.live_seconds / 2 + 1);
        (name, crowd, requests.iter().sum::<f64>() / files)
    });
    let title = format!("{} viewers for {} s", plan.viewers, plan.live_seconds);
    let columns = [
        "Segments",
        "Errors",
        "Late",
        "p99 delay ms",
        "A twin's CPU s",
        "Peak MiB",
        "Origin requests for each file",
    ];
    let rows = (results.iter())
        .map(|(name, crowd, share)| [crowd.row(name), vec![format!("{share:.2}")]].concat());
    report.table(&[&[&*title][..], &columns].concat(), rows);
    for (name, crowd, share) in results {
        report.at_most(&format!("{name}: errors"), crowd.errors as f64, 0.0);
        report.at_most(&format!("{name}: late segments"), crowd.late() as f64, 0.0);
        report.at_most(
            &format!("{name}: origin requests for each file"),
            share,
            1.1,
        );
    }
}
