//! A crowd at the live edge: chunks from the built-in origin, and whole segments from nginx.

use std::path::Path;
use std::sync::Arc;

use gstlivedash::mpd::{Addressing, Mpd, Presentation};
use gstlivedash::time::{Nanos, WallTime};
use gstlivedash::transport::{clock, tls};

use crate::measure::{cpu_so_far, percentile, scratch};
use crate::support::nginx::Nginx;
use crate::support::process::{Process, gst_launch, memory};
use crate::support::{free_port, http, wait_for};
use crate::{Plan, Report, inputs};

/// A segment is late if its last byte comes this long after the MPD says that it is complete.
const GRACE_MS: f64 = 500.0;

pub struct Crowd {
    /// For each segment that a viewer got, the milliseconds from its end to its last byte.
    pub delays: Vec<f64>,
    pub errors: usize,
    server_cpu: f64,
    server_peak: f64,
}

impl Crowd {
    pub fn late(&self) -> usize {
        self.delays
            .iter()
            .filter(|delay| **delay > GRACE_MS)
            .count()
    }

    pub fn row(&self, name: &str) -> Vec<String> {
        let counts = [self.delays.len(), self.errors, self.late()].map(|count| count.to_string());
        let p99 = percentile(self.delays.iter().copied(), 99);
        let costs = [
            format!("{p99:.0}"),
            format!("{:.1}", self.server_cpu),
            format!("{:.0}", self.server_peak),
        ];
        [name.into()]
            .into_iter()
            .chain(counts)
            .chain(costs)
            .collect()
    }
}

pub fn sender(plan: &Plan, folder: &Path, properties: &str) -> Process {
    Process::spawn(&mut gst_launch(&format!(
        "filesrc location={} ! qtdemux ! video/x-h264 ! queue ! s.video_0 \
         livedashsink name=s location={}/live.mpd {properties}",
        inputs::light(300, plan.live_seconds + 20).display(),
        folder.display()
    )))
}

/// One with connections of its own.
pub fn client() -> reqwest::Client {
    let client = reqwest::Client::builder().no_proxy();
    let client = client.tls_backend_preconfigured(tls::client_config(None).unwrap());
    client.timeout(crate::support::PATIENCE).build().unwrap()
}

/// One thread, so that the crowd leaves a core to the server.
pub fn runtime() -> tokio::runtime::Runtime {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_all().build().unwrap()
}

/// Asks for each segment as soon as the MPD allows.
async fn view(
    track: Arc<Addressing>,
    (zero, joined): (WallTime, WallTime),
    count: usize,
) -> Vec<Option<f64>> {
    let client = client();
    let mut results = Vec::new();
    // The first segments are past by the time that the whole crowd has come.
    let all = std::iter::successors(track.at(joined - zero), |it| track.next(it));
    for segment in all.skip(3).take(count + 1) {
        let allowed = track.available_from(&segment).unwrap();
        tokio::time::sleep((allowed - clock::now()).to_std()).await;
        let download = async {
            let request = client.get(track.media(&segment, 0).unwrap().url);
            let mut response = request.send().await?.error_for_status()?;
            let mut size = 0;
            while let Some(piece) = response.chunk().await? {
                size += piece.len();
            }
            Ok::<_, reqwest::Error>(size)
        };
        let whole = download.await.is_ok_and(|size| size > 0);
        let delay: Nanos = clock::now() - (zero + segment.end);
        results.push(whole.then_some(delay.0 as f64 / 1e6));
    }
    // With the first, the whole crowd has connected in one instant, which no audience does.
    results.split_off(1)
}

pub fn watch(plan: &Plan, url: &str, server: u32) -> Crowd {
    let mpd = wait_for("the MPD", || {
        http::try_send("GET", url, &[], b"")
            .ok()
            .filter(|r| r.status == 200)
    });
    let presentation = Presentation::new(Mpd::parse(&mpd.body).unwrap(), url.parse().unwrap());
    let zero = presentation.mpd().availability_start_time.unwrap();
    let track = Arc::new(presentation.addressing(0, 0, 0).unwrap());

    let (runtime, joined) = (runtime(), clock::now().max(zero));
    let count = plan.live_seconds as usize / 2;
    let viewers =
        (0..plan.viewers).map(|_| runtime.spawn(view(track.clone(), (zero, joined), count)));
    let results = runtime
        .block_on(futures_util::future::try_join_all(viewers))
        .unwrap()
        .concat();
    Crowd {
        errors: results.iter().filter(|result| result.is_none()).count(),
        delays: results.into_iter().flatten().collect(),
        server_cpu: cpu_so_far(server),
        server_peak: memory(server, "VmHWM"),
    }
}

pub fn compare(plan: &Plan, report: &mut Report) {
    let own_origin = |properties: &str| {
        let (folder, port) = (scratch(), free_port());
        let sink = sender(
            plan,
            folder.path(),
            &format!("listen=127.0.0.1:{port} {properties}"),
        );
        watch(
            plan,
            &format!("http://127.0.0.1:{port}/live.mpd"),
            sink.id(),
        )
    };
    let (chunked, whole) = (own_origin("chunk-duration=100000000"), own_origin(""));
    let folder = scratch();
    let (nginx, _sink) = (
        Nginx::serving(folder.path()),
        sender(plan, folder.path(), ""),
    );
    let reference = watch(plan, &nginx.url("live.mpd"), nginx.pid());

    let title = format!("{} viewers for {} s", plan.viewers, plan.live_seconds);
    report.table(
        &[
            &title,
            "Segments",
            "Errors",
            "Late",
            "p99 delay ms",
            "Server CPU s",
            "Peak MiB",
        ],
        [
            chunked.row("Built-in origin, 100 ms chunks"),
            whole.row("Built-in origin, whole segments"),
            reference.row("nginx, whole segments"),
        ],
    );
    report.at_most("Errors", chunked.errors as f64, 0.0);
    report.at_most("Late segments", chunked.late() as f64, 0.0);
    let share = 40.0 / f64::from(plan.live_seconds);
    report.at_most("Server CPU s in 40 s", chunked.server_cpu * share, 3.0);
}
