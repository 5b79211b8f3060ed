//! The tracks of an init segment or of a `moov` description.

use gstlivedash::media::{Format, MediaKind};
use gstlivedash::mp4::{Init, InitTrack};
use gstlivedash::time::Ticks;

use crate::report::Record;
use crate::{Context, protection};

pub fn is_description(init: &Init) -> bool {
    let mut templates = init.tracks.iter().flat_map(|track| &track.url_template);
    templates.any(|url| url.contains("{index}"))
}

pub fn with_tracks(record: Record, init: &Init, context: &Context) -> Record {
    let tracks = init
        .tracks
        .iter()
        .map(|it| with_newest_segment(track(it), init, it, context));
    record
        .with("creation_time", init.created)
        .with("segment_duration", init.segment_duration.map(Ticks::nanos))
        .with("at", is_description(init).then_some(context.now))
        .with_list("tracks", tracks)
}

fn track(track: &InitTrack) -> Record {
    let record = Record::new()
        .with("id", track.id)
        .with("representation", track.name.as_ref())
        .with(
            "type",
            match track.kind {
                Some(MediaKind::Video) => "video",
                Some(MediaKind::Audio) => "audio",
                Some(MediaKind::Text) => "text",
                None => "other",
            },
        )
        .with("timescale", track.timescale.get())
        .with("language", track.language.as_ref())
        .with_unless_default("media_start", track.media_start)
        .with("bandwidth", track.bandwidth)
        .with("encryption", track.protection().map(protection::of_track))
        .with_unless_default("alternate_group", track.alternate_group);
    match track.format() {
        Ok(format) => with_format(record, format),
        Err(cause) => record.with("problem", cause.to_string()),
    }
}

fn with_format(record: Record, format: &Format) -> Record {
    let record = record
        .with("codec", format.codec().to_string())
        .with("codecs", format.codec_string());
    if let Some(audio) = format.audio() {
        return record
            .with("sampling_rate", audio.rate)
            .with("channels", audio.channels)
            .with_unless_default("priming", audio.priming);
    }
    let Some(video) = format.video() else {
        return record;
    };
    let colour = video.colour.map(|it| {
        Record::new()
            .with("primaries", it.primaries)
            .with("transfer", it.transfer)
            .with("matrix", it.matrix)
            .with("full_range", it.full_range)
    });
    record
        .with("width", video.width)
        .with("height", video.height)
        .with(
            "pixel_aspect_ratio",
            format!("{}:{}", video.pixel_aspect.0, video.pixel_aspect.1),
        )
        .with("colour", colour)
        .with(
            "max_display_luminance",
            video.mastering_display.map(|it| it.max_luminance / 10_000),
        )
        .with(
            "max_content_light",
            video.content_light.map(|it| it.max_content),
        )
}

/// In a description, segment `n` is complete `n` durations after the start.
fn with_newest_segment(
    record: Record,
    init: &Init,
    track: &InitTrack,
    context: &Context,
) -> Record {
    let Some(template) = &track.url_template else {
        return record;
    };
    let segment = |index: i64| {
        let url = context
            .url
            .join(&template.replace("{index}", &index.to_string()));
        Record::new()
            .with_text("url", url.ok())
            .with("index", index)
    };
    let elapsed = init
        .created
        .zip(init.segment_duration)
        .map(|(start, duration)| duration.scale.floor(context.now - start) / duration.value.max(1));
    record
        .with("url_template", template)
        .with("first", segment(1))
        .with("newest", elapsed.filter(|&index| index > 0).map(segment))
}
