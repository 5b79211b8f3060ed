//! `/metrics` in Prometheus' text format, and `/health`.

use std::fmt::{Display, Write};
use std::sync::Arc;

use hyper::StatusCode;

use super::response::{self, Response};
use crate::transport::store::{StoreStats, TrackVitals, Vitals};

/// One channel's figures at one instant.
pub struct Reading {
    pub channel: String,
    pub vitals: Arc<Vitals>,
    pub warnings: u64,
    pub ailment: Option<String>,
    pub delivery: StoreStats,
}

/// A name, its help, and how to read it. Counters are those whose names end in `_total`.
type Metric<T> = (&'static str, &'static str, fn(&T) -> f64);

#[rustfmt::skip]
const OF_CHANNELS: [Metric<Reading>; 12] = [
    ("healthy", "1 while /health answers 200 for the channel", |it| it.ailment.is_none().into()),
    ("warnings_total", "Warnings that the sink has posted", |it| it.warnings as f64),
    ("mpd_writes_total", "Versions of the MPD", |it| it.vitals.mpd_writes as f64),
    ("stored_files_total", "Files written or uploaded", |it| it.delivery.files_stored as f64),
    ("stored_bytes_total", "Bytes written or uploaded", |it| it.delivery.bytes_stored as f64),
    ("failed_deletes_total", "Failed attempts to delete a file", |it| it.delivery.failed_deletes as f64),
    ("upload_retries_total", "Uploads that were repeated", |it| it.delivery.retries as f64),
    ("upload_queue_bytes", "Bytes that wait to be uploaded", |it| it.delivery.queued_bytes as f64),
    ("served_bytes_total", "Bytes sent to viewers", |it| it.delivery.bytes_served as f64),
    ("connections", "Open connections", |it| it.delivery.connections as f64),
    ("refused_connections_total", "Connections turned away", |it| it.delivery.refused_connections as f64),
    ("cached_bytes", "Media in the origin's memory", |it| it.delivery.cached_bytes as f64),
];

#[rustfmt::skip]
const OF_TRACKS: [Metric<TrackVitals>; 6] = [
    ("segments_total", "Segments made", |it| it.segments as f64),
    ("segment_bytes_total", "Bytes in those segments", |it| it.bytes as f64),
    ("late_segments_total", "Segments complete after their advertised time", |it| it.late_segments as f64),
    ("lateness_seconds_total", "The sum of their lateness", |it| it.lateness.to_std().as_secs_f64()),
    ("filler_frames_total", "Silent frames and repeated pictures", |it| it.filler as f64),
    ("dropped_frames_total", "Input frames left out", |it| it.dropped_frames as f64),
];

/// The text so far, and the name of the metric whose samples come next.
#[derive(Default)]
struct Exposition(String, &'static str);

impl Exposition {
    fn begin(&mut self, name: &'static str, help: &str) {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let _ = writeln!(self.0, "# HELP livedash_{name} {help}.");
        let _ = writeln!(self.0, "# TYPE livedash_{name} {kind}");
        self.1 = name;
    }

    fn sample(&mut self, of: &Reading, label: Option<(&str, &str)>, value: impl Display) {
        let labels = [("channel", &*of.channel)].into_iter().chain(label);
        let labels = Vec::from_iter(labels.map(|(name, text)| {
            let text = text
                .replace('\\', r"\\")
                .replace('"', "\\\"")
                .replace('\n', r"\n");
            format!("{name}=\"{text}\"")
        }));
        let _ = writeln!(
            self.0,
            "livedash_{}{{{}}} {value}",
            self.1,
            labels.join(",")
        );
    }
}

pub fn metrics(readings: &[Reading]) -> Response {
    let mut text = Exposition::default();
    for (name, help, read) in OF_CHANNELS {
        text.begin(name, help);
        readings
            .iter()
            .for_each(|it| text.sample(it, None, read(it)));
    }
    for (name, help, read) in OF_TRACKS {
        text.begin(name, help);
        for it in readings {
            for (id, track) in &it.vitals.tracks {
                text.sample(it, Some(("representation", id)), read(track));
            }
        }
    }
    text.begin("requests_total", "Answers, by what was asked for");
    for it in readings {
        for (kind, count) in &it.delivery.requests_by_kind {
            text.sample(it, Some(("kind", kind)), count);
        }
    }
    text.begin("responses_total", "Answers, by their HTTP status");
    for it in readings {
        for (code, count) in &it.delivery.requests_by_status {
            text.sample(it, Some(("code", &code.to_string())), count);
        }
    }
    response::uncached("text/plain; version=0.0.4; charset=utf-8", text.0)
}

pub fn health(readings: &[Reading]) -> Response {
    let line = |it: &Reading| {
        format!(
            "{}: {}\n",
            it.channel,
            it.ailment.as_deref().unwrap_or("ok")
        )
    };
    let text = String::from_iter(readings.iter().map(line));
    let mut response = response::uncached("text/plain; charset=utf-8", text);
    if readings.iter().any(|it| it.ailment.is_some()) {
        *response.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
    }
    response
}
