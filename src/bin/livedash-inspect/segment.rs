//! An MP4 file: its tracks, its events, the timing of its fragments, and its boxes.

use std::sync::Arc;

use bytes::Bytes;
use gstlivedash::announce::notification;
use gstlivedash::mp4::{
    self, Emsg, EmsgTime, Init, Item, Outline, SampleRun, SegmentReader, ServerEvent, Sidx,
};
use gstlivedash::mpd::scheme;
use gstlivedash::time::WallTime;

use crate::report::Record;
use crate::{Context, Result, media, protection};

#[derive(Default)]
struct Findings {
    /// From the file's own `moov`.
    init: Option<Arc<Init>>,
    last: bool,
    server_events: Vec<Record>,
    events: Vec<Record>,
    reference_times: Vec<Record>,
    indexes: Vec<Record>,
    fragments: Vec<Record>,
    warnings: Vec<gstlivedash::media::Error>,
}

/// `init` is empty if the user named none.
pub fn explain(data: &Bytes, init: Init, context: &Context) -> Result<Record> {
    let boxes = mp4::outline(data)?;
    let found = read(data, Arc::new(init), context)?;
    let mut record = Record::of_kind(match &found.init {
        Some(init) if media::is_description(init) => "description",
        Some(_) if !boxes.iter().any(|it| &it.kind.0 == b"mdat") => "init-segment",
        Some(_) => "movie",
        None => "media-segment",
    });
    if let Some(init) = &found.init {
        record = media::with_tracks(record, init, context);
    }
    Ok(record
        .with_unless_default("last_segment", found.last)
        .with_list("server_events", found.server_events)
        .with_list("events", found.events)
        .with_list("producer_reference_times", found.reference_times)
        .with_list("indexes", found.indexes)
        .with_list("fragments", found.fragments)
        .with_list("boxes", boxes.iter().map(outline))
        .with_warnings(found.warnings))
}

fn read(
    data: &Bytes,
    mut init: Arc<Init>,
    context: &Context,
) -> gstlivedash::media::Result<Findings> {
    let mut reader = SegmentReader::new(init.clone(), 0);
    reader.push(data.clone());
    reader.close();
    let mut found = Findings::default();
    while let Some(item) = reader.next_item()? {
        match item {
            Item::Init(own) => (found.init, init) = (Some(own.clone()), own),
            Item::Styp { last } => found.last |= last,
            Item::ServerEvent(event) => found.server_events.push(server_event(&event, context.now)),
            Item::Emsg(emsg) => found.events.push(event(&emsg, context)),
            Item::Prft(prft) => found.reference_times.push(
                Record::new()
                    .with("track", prft.track_id)
                    .with("media_time", prft.media_time)
                    .with("wall_time", prft.ntp.to_wall(context.now)),
            ),
            Item::Sidx(sidx) => found.indexes.push(index(&sidx)),
            Item::Warning(warning) => found.warnings.push(warning),
            Item::Fragment(fragment) => {
                let runs = fragment
                    .runs
                    .iter()
                    .map(|it| run(fragment.sequence, it, &init))
                    .map(|it| protection::with_systems(it, &fragment.systems));
                found.fragments.extend(runs);
            }
        }
    }
    reader.finish().map(|()| found)
}

fn server_event(event: &ServerEvent, now: WallTime) -> Record {
    let [next, prev] = [event.next, event.prev].map(|time| time.map(|time| time.to_wall(now)));
    let (past, future) = match event.id {
        ServerEvent::MPD_UPDATE => ("the MPD last changed", "the MPD will change"),
        ServerEvent::PRESENTATION_END => ("", "the presentation ends"),
        _ => (
            "a reserved event last occurred",
            "a reserved event will occur",
        ),
    };
    let clauses =
        [(past, prev), (future, next)].map(|(words, time)| Some(format!("{words} at {}", time?)));
    Record::new()
        .with("id", event.id)
        .with(
            "meaning",
            Vec::from_iter(clauses.into_iter().flatten()).join("; "),
        )
        .with("prev_event_time", prev)
        .with("next_event_time", next)
        .with_data("add_info", event.add_info.as_deref().unwrap_or_default())
}

fn event(emsg: &Emsg, context: &Context) -> Record {
    let meaning = match (emsg.scheme.as_str(), emsg.value.as_str()) {
        (scheme::MPD_EVENT, "1") if emsg.duration == Some(0) => Some("the presentation ends"),
        (scheme::MPD_EVENT, "1") => Some("the MPD expires and must be fetched again"),
        (scheme::MPD_EVENT, "2") => Some("a patch for the MPD"),
        (scheme::MPD_EVENT, "3") => Some("a new MPD"),
        (mp4::scte35::SCHEME, _) => Some("an SCTE-35 splice"),
        ("https://aomedia.org/emsg/ID3", _) => Some("ID3 metadata"),
        (notification::SCHEME, _) => Some("a notification"),
        _ => None,
    };
    let (name, ticks) = match emsg.time {
        EmsgTime::Delta(delta) => ("after_segment_start", delta.into()),
        EmsgTime::Absolute(time) => ("media_time", time),
    };
    let record = Record::new()
        .with("scheme", &emsg.scheme)
        .with("value", &emsg.value)
        .with("id", emsg.id)
        .with("meaning", meaning)
        .with(name, emsg.timescale.unsigned_nanos(ticks))
        .with(
            "duration",
            emsg.duration
                .map(|ticks| emsg.timescale.unsigned_nanos(ticks.into())),
        );
    match (emsg.scheme == notification::SCHEME)
        .then(|| crate::notification::explain(&emsg.data, context))
    {
        Some(Ok(notification)) => record.with("notification", notification),
        Some(Err(error)) => record
            .with("problem", error.to_string())
            .with_data("data", &emsg.data),
        None => record.with_data("data", &emsg.data),
    }
}

fn index(sidx: &Sidx) -> Record {
    let duration = sidx
        .references
        .iter()
        .map(|it| u64::from(it.duration))
        .sum();
    Record::new()
        .with("track", sidx.track_id)
        .with("references", sidx.references.len())
        .with("start", sidx.timescale.unsigned_nanos(sidx.earliest_time))
        .with("duration", sidx.timescale.unsigned_nanos(duration))
}

fn run(sequence: u32, run: &SampleRun, init: &Init) -> Record {
    let track = init.track(run.track_id);
    let earliest = run.earliest_time();
    Record::new()
        .with("sequence", sequence)
        .with("track", run.track_id)
        .with_unless_default("gap", run.samples.is_empty())
        .with("samples", run.samples.len())
        .with(
            "sync_samples",
            run.samples.iter().filter(|it| it.sync).count(),
        )
        .with("starts_with_sync", run.samples.first().map(|it| it.sync))
        .with(
            "bytes",
            run.samples.iter().map(|it| it.data.len()).sum::<usize>(),
        )
        .with(
            "decode_ticks",
            run.has_decode_time.then_some(run.decode_time),
        )
        .with_list("kids", protection::kids(run))
        .with("duration_ticks", run.duration)
        .with("start", track.map(|it| it.time(earliest)))
        .with(
            "duration",
            track.map(|it| it.timescale.unsigned_nanos(run.duration)),
        )
}

fn outline(found: &Outline) -> Record {
    Record::new()
        .with("type", found.kind.to_string())
        .with("offset", found.offset)
        .with("size", found.size)
        .with_list("boxes", found.children.iter().map(outline))
}
