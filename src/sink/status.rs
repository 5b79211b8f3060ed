//! The figures behind the `stats` property and the status page.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use serde_json::{Value, json};

use crate::mpd::path_as_url;
use crate::package::{Notice, Packager, Reason};
use crate::time::Nanos;
use crate::transport::store::{Store, Vitals, Warnings};

/// How many segments of each track, and how many events, the page shows.
const SEGMENTS: usize = 30;
const EVENTS: usize = 200;

#[derive(Default)]
pub struct Status {
    segments: u64,
    late_segments: u64,
    vitals: Vitals,
    events: VecDeque<(Nanos, String, &'static str)>,
    /// For each track, the numbers of its latest segments with filler, and how many frames that is.
    filled: BTreeMap<String, VecDeque<(u64, u64)>>,
    warnings: Arc<Warnings>,
}

impl Status {
    pub fn new(warnings: Arc<Warnings>) -> Self {
        Self {
            warnings,
            ..Self::default()
        }
    }

    pub fn count(&mut self, notice: &Notice, packager: &Packager) {
        let event = match notice {
            Notice::Segment(segment) => {
                self.segments += 1;
                self.late_segments += u64::from(segment.late > Nanos::ZERO);
                let track = self.vitals.tracks.entry(segment.representation.clone());
                let wanted = packager.config().segment_duration;
                track.or_default().count(segment, wanted, Instant::now());
                if segment.filler > 0 {
                    let filled = self.filled.entry(segment.representation.clone());
                    let filled = filled.or_default();
                    filled.truncate(SEGMENTS - 1);
                    filled.push_front((segment.number, segment.filler));
                }
                None
            }
            Notice::Mpd(mpd) => {
                self.vitals.mpd_writes += 1;
                let name = match mpd.reason {
                    Reason::Period => Some("period"),
                    Reason::End => Some("end"),
                    Reason::PlannedEnd => Some("mpd-update"),
                    reason => reason.is_news().then_some("mpd-update"),
                };
                name.map(|name| (mpd.position, name.to_owned(), mpd.reason.name()))
            }
            Notice::Event { scheme, time } => Some((*time, scheme.clone(), "")),
            Notice::Warning(_) | Notice::Finished => None,
        };
        if let Notice::Mpd(_) = notice {
            // Pads may come and go for ever, under ever new names.
            let periods = packager.state().periods.iter();
            let reps = periods.flat_map(|it| &it.representations);
            self.vitals
                .tracks
                .retain(|id, _| reps.clone().any(|it| it.id == *id));
            (self.filled).retain(|id, _| self.vitals.tracks.contains_key(id));
        }
        if let Some(event) = event {
            self.events.truncate(EVENTS - 1);
            self.events.push_front(event);
        }
    }

    fn vitals(&self, packager: &Packager) -> Vitals {
        let mut vitals = self.vitals.clone();
        vitals.has_ended = packager.is_finished();
        for (id, needs_input, dropped) in packager.inputs() {
            let track = vitals.tracks.entry(id.to_owned()).or_default();
            (track.needs_input, track.dropped_frames) = (needs_input, dropped);
        }
        vitals
    }

    fn filler_in(&self, id: &str, number: u64) -> u64 {
        let mut filled = self.filled.get(id).into_iter().flatten();
        filled.find(|it| it.0 == number).map_or(0, |it| it.1)
    }

    /// What the origin needs for its status page and its metrics.
    pub fn page(&self, packager: &Packager) -> (Value, Vitals) {
        let (presentation, vitals) = (packager.state(), self.vitals(packager));
        let period = presentation.periods.back();
        let reps = period.map_or(&[][..], |period| &period.representations);
        let segments = |id: &str| {
            let all = presentation
                .periods
                .iter()
                .flat_map(|it| &it.representations);
            let all = all.filter(|rep| rep.id == id).flat_map(|rep| {
                rep.segments
                    .latest()
                    .iter()
                    .map(|it| (it, it.times(rep.timescale)))
            });
            let newest = Vec::from_iter(all.rev().take(SEGMENTS));
            Vec::from_iter(
                newest
                    .into_iter()
                    .rev()
                    .map(|(segment, (start, duration))| {
                        json!({
                            "number": segment.number,
                            "start_ms": start.millis(),
                            "duration_ms": duration.millis(),
                            "bytes": segment.bytes,
                            "filler": self.filler_in(id, segment.number),
                        })
                    }),
            )
        };
        let tracks = reps.iter().map(|rep| {
            let counts = vitals.tracks.get(&rep.id).cloned().unwrap_or_default();
            json!({
                "id": rep.id,
                "content": rep.content,
                "codecs": rep.codecs,
                "bandwidth": rep.bandwidth,
                "width": rep.picture.as_ref().map(|picture| picture.width),
                "height": rep.picture.as_ref().map(|picture| picture.height),
                "language": rep.language,
                "filler": counts.filler,
                "dropped_frames": counts.dropped_frames,
                "late_segments": counts.late_segments,
                "segments": segments(&rep.id),
            })
        });
        let events = self.events.iter().rev().map(|(time, name, detail)| {
            json!({ "time_ms": time.millis(), "name": name, "detail": detail })
        });
        let state = match period {
            _ if packager.is_finished() => "ended",
            None => "starting",
            Some(_) if packager.is_waiting() => "paused",
            Some(_) => "live",
        };
        let playlist = packager
            .config()
            .hls
            .then(|| packager.config().playlist_name());
        let page = json!({
            "title": packager.config().title,
            "state": state,
            "playlist": playlist.map(|name| path_as_url(&name)),
            "availability_start_time": period.map(|_| presentation.availability_start.to_string()),
            "tracks": Vec::from_iter(tracks),
            "events": Vec::from_iter(events),
        });
        (page, vitals)
    }

    /// Every field is there in every state, so that an application can rely on it.
    pub fn structure(&self, position: Nanos, store: Option<&Store>) -> gst::Structure {
        let stats = store.map(Store::stats).unwrap_or_default();
        let address = store.and_then(Store::origin_address);
        let of_kind = |kind| stats.requests_by_kind.get(kind).copied().unwrap_or(0);
        let not_found = stats.requests_by_status.get(&404).copied().unwrap_or(0);
        gst::Structure::builder("livedashsink-stats")
            .field("position", position.to_unsigned())
            .field("segments", self.segments)
            .field("late-segments", self.late_segments)
            .field("mpd-writes", self.vitals.mpd_writes)
            .field("warnings", self.warnings.count())
            .field("files-stored", stats.files_stored)
            .field("bytes-stored", stats.bytes_stored)
            .field("files-deleted", stats.files_deleted)
            .field("failed-deletes", stats.failed_deletes)
            .field("retries", stats.retries)
            .field("queued-bytes", stats.queued_bytes)
            .field(
                "listen-address",
                address.map(|a| a.to_string()).unwrap_or_default(),
            )
            .field("requests", stats.requests())
            .field("mpd-requests", of_kind("mpd"))
            .field("segment-requests", of_kind("segment"))
            .field("not-found", not_found)
            .field("bytes-served", stats.bytes_served)
            .field("connections", stats.connections)
            .build()
    }
}
