//! An HLS playlist, and the rules that it breaks.

use gstlivedash::hls::{
    DateRange, MediaPlaylist, MultivariantPlaylist, Playlist, Rendition, Segment, Variant, rules,
};
use gstlivedash::xml::Warnings;

use crate::report::Record;
use crate::{Context, Result};

/// `earlier` is an earlier version of the same media playlist.
pub fn explain(data: &[u8], earlier: Option<Playlist>, context: &Context) -> Result<Record> {
    let mut warnings = Warnings::default();
    let (record, breaches) = match (Playlist::parse(data, &mut warnings)?, earlier) {
        (Playlist::Multivariant(it), None) => {
            (multivariant(&it, context), rules::check_multivariant(&it))
        }
        (Playlist::Media(it), None) => (media(&it, context), rules::check_media(&it)),
        (Playlist::Media(it), Some(Playlist::Media(old))) if it.skipped.max(old.skipped) == 0 => {
            let breaches = [rules::check_media(&it), rules::check_update(&old, &it)];
            (media(&it, context), breaches.concat())
        }
        _ => return Err("--earlier compares two media playlists that skip nothing".into()),
    };
    Ok(record
        .with("keeps_the_rules", breaches.is_empty())
        .with_list("breaches", breaches)
        .with_warnings(warnings.iter()))
}

fn resolved(uri: &str, context: &Context) -> String {
    (context.url.join(uri)).map_or_else(|_| uri.to_owned(), String::from)
}

fn multivariant(playlist: &MultivariantPlaylist, context: &Context) -> Record {
    let variants = |all: &[Variant]| Vec::from_iter(all.iter().map(|it| variant(it, context)));
    let renditions = playlist.renditions.iter();
    Record::of_kind("multivariant-playlist")
        .with("version", playlist.version)
        .with("independent_segments", playlist.independent_segments)
        .with_list("variants", variants(&playlist.variants))
        .with_list("renditions", renditions.map(|it| rendition(it, context)))
        .with_list("i_frame_variants", variants(&playlist.i_frame_variants))
}

fn variant(it: &Variant, context: &Context) -> Record {
    let groups = it.groups.iter();
    Record::new()
        .with("bandwidth", it.bandwidth)
        .with("average_bandwidth", it.average_bandwidth)
        .with("codecs", it.codecs.as_ref())
        .with("width", it.resolution.map(|it| it.0))
        .with("height", it.resolution.map(|it| it.1))
        .with_text("frame_rate", it.frame_rate.map(|it| it as f64 / 1e3))
        .with("video_range", it.video_range.as_ref())
        .with("url", resolved(&it.uri, context))
        .with_list("groups", groups.map(|it| &it.1))
}

fn rendition(it: &Rendition, context: &Context) -> Record {
    Record::new()
        .with("type", it.media_type.name().to_lowercase())
        .with("group", &it.group)
        .with("name", &it.name)
        .with("language", it.language.as_ref())
        .with_unless_default("default", it.default)
        .with_unless_default("forced", it.forced)
        .with("channels", it.channels.as_ref())
        .with("instream_id", it.instream_id.as_ref())
        .with("url", it.uri.as_ref().map(|it| resolved(it, context)))
}

fn media(playlist: &MediaPlaylist, context: &Context) -> Record {
    let control = playlist.server_control.unwrap_or_default();
    let all = playlist.numbered();
    let complete = || all.clone().take(playlist.segments.len());
    let those = |is: fn(&Segment) -> bool| all.clone().filter(move |it| is(it.1)).map(|it| it.0);
    let hint = playlist.preload_hint.as_ref().map(|it| {
        let url = resolved(&it.uri, context);
        Record::new().with("url", url).with("from_byte", it.offset)
    });
    let reports = playlist.reports.iter().map(|it| {
        Record::new()
            .with("url", resolved(&it.uri, context))
            .with("last_sequence", it.last_sequence)
            .with("last_part", it.last_part)
    });
    let ranges = all.clone().flat_map(|it| &it.1.date_ranges);
    Record::of_kind("media-playlist")
        .with("version", playlist.version)
        .with("type", playlist.playlist_type.as_ref())
        .with("ended", playlist.ended)
        .with_unless_default("i_frames_only", playlist.i_frames_only)
        .with("target_duration", playlist.target())
        .with("part_target", playlist.part_target)
        .with_unless_default("can_block_reload", control.can_block_reload)
        .with("can_skip_until", control.can_skip_until)
        .with("hold_back", control.hold_back)
        .with("part_hold_back", control.part_hold_back)
        .with("discontinuity_sequence", playlist.discontinuity_sequence)
        .with_unless_default("skipped_segments", playlist.skipped)
        .with("segments", playlist.segments.len())
        .with("duration", playlist.duration())
        .with_unless_default(
            "parts",
            all.clone().map(|it| it.1.parts.len()).sum::<usize>(),
        )
        .with("first", complete().next().map(|it| segment(it, context)))
        .with("last", complete().last().map(|it| segment(it, context)))
        .with_list("discontinuities", those(|it| it.discontinuity))
        .with_list("gaps", those(|it| it.gap))
        .with_list("date_ranges", ranges.map(date_range))
        .with("preload_hint", hint)
        .with_list("rendition_reports", reports)
}

fn segment((sequence, it): (u64, &Segment), context: &Context) -> Record {
    Record::new()
        .with("sequence", sequence)
        .with("date", it.date)
        .with("duration", it.duration)
        .with("url", resolved(&it.uri, context))
        .with_list("keys", it.keys.iter())
        .with_text("byte_range", it.byte_range)
        .with("init", it.map.as_ref().map(|it| resolved(it, context)))
}

fn date_range(it: &DateRange) -> Record {
    let splices = it.splices.iter().map(|(role, section)| {
        let record = Record::new().with("attribute", role.attribute());
        record.with_data("section", section)
    });
    Record::new()
        .with("id", &it.id)
        .with("start", it.start)
        .with("duration", it.duration)
        .with("planned_duration", it.planned_duration)
        .with_list("splices", splices)
}
