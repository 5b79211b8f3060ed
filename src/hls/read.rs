//! From text to playlists. Tags that are not known are passed over, as the format demands.

use std::sync::Arc;

use super::media::{
    DateRange, MediaPlaylist, Part, PreloadHint, RenditionReport, Segment, ServerControl,
    SpliceRole,
};
use super::multivariant::{MediaType, MultivariantPlaylist, Rendition, Variant};
use super::tags::{Attributes, Line, StatedRange, lines};
use crate::time::Nanos;
use crate::xml::{self, Error, Warnings};

pub const MAX_BYTES: usize = 32 << 20;
/// This, more than the size, bounds the memory.
const MAX_LINES: u32 = 1_000_000;

#[derive(Clone, Debug, PartialEq)]
#[allow(clippy::large_enum_variant)] // There is only ever one at a time.
pub enum Playlist {
    Multivariant(MultivariantPlaylist),
    Media(MediaPlaylist),
}

/// Whether the file starts as a playlist does, in whichever encoding.
pub fn is_playlist(data: &[u8]) -> bool {
    let visible = data.iter().take(256).filter(|it| it.is_ascii_graphic());
    visible.take(7).eq(b"#EXTM3U")
}

impl Playlist {
    pub fn parse(data: &[u8], warnings: &mut Warnings) -> Result<Self, Error> {
        if data.len() > MAX_BYTES {
            let cause = format!("the playlist is larger than the limit of {MAX_BYTES} bytes");
            return Err(Error::unplaced(cause));
        }
        if !is_playlist(data) {
            return Err(Error::on_line(1, "a playlist starts with #EXTM3U"));
        }
        if !data.starts_with(b"#EXTM3U") {
            let cause = "players want UTF-8 with no byte order mark and nothing before #EXTM3U";
            warnings.push(Error::on_line(1, cause));
        }
        let text = xml::decode(data, warnings)?;
        if text.lines().nth(MAX_LINES as usize).is_some() {
            let cause = format!("the playlist has more than the limit of {MAX_LINES} lines");
            return Err(Error::unplaced(cause));
        }
        let names_others = |it: Line| it.name.ends_with("STREAM-INF") || it.name == "EXT-X-MEDIA";
        match lines(&text).any(names_others) {
            true => multivariant(&text).map(Self::Multivariant),
            false => media(&text).map(Self::Media),
        }
    }
}

fn multivariant(text: &str) -> Result<MultivariantPlaylist, Error> {
    let mut playlist = MultivariantPlaylist {
        version: 1,
        ..Default::default()
    };
    let mut lines = lines(text);
    while let Some(line) = lines.next() {
        match line.name {
            "EXT-X-VERSION" => playlist.version = line.get()?,
            "EXT-X-INDEPENDENT-SEGMENTS" => playlist.independent_segments = true,
            "EXT-X-SESSION-KEY" => playlist.session_keys.push(line.value.to_owned()),
            "EXT-X-MEDIA" => playlist.renditions.push(rendition(line)?),
            "EXT-X-STREAM-INF" => {
                let uri = lines.next().filter(|it| it.name.is_empty());
                let uri = uri.ok_or_else(|| line.error("no URI follows it"))?.get()?;
                playlist.variants.push(variant(&line.attributes()?, uri)?);
            }
            "EXT-X-I-FRAME-STREAM-INF" => {
                let all = line.attributes()?;
                (playlist.i_frame_variants).push(variant(&all, all.require("URI")?)?);
            }
            "EXTINF" => return Err(line.error("a multivariant playlist has no segments")),
            _ => {}
        }
    }
    Ok(playlist)
}

fn rendition(line: Line) -> Result<Rendition, Error> {
    let all = line.attributes()?;
    let name: String = all.require("TYPE")?;
    let media_type = MediaType::ALL.into_iter().find(|it| it.name() == name);
    Ok(Rendition {
        media_type: media_type.ok_or_else(|| line.error(format!("TYPE {name:?} is unknown")))?,
        group: all.require("GROUP-ID")?,
        name: all.require("NAME")?,
        language: all.get("LANGUAGE")?,
        default: all.flag("DEFAULT"),
        autoselect: all.flag("AUTOSELECT"),
        forced: all.flag("FORCED"),
        characteristics: all.get("CHARACTERISTICS")?,
        channels: all.get("CHANNELS")?,
        instream_id: all.get("INSTREAM-ID")?,
        uri: all.get("URI")?,
    })
}

fn variant(all: &Attributes, uri: String) -> Result<Variant, Error> {
    let group = |kind: MediaType| {
        let name = all.text(kind.name()).filter(|&it| it != "NONE")?;
        Some((kind, name.to_owned()))
    };
    let rate = all.get::<Nanos>("FRAME-RATE")?;
    Ok(Variant {
        uri,
        bandwidth: all.require("BANDWIDTH")?,
        average_bandwidth: all.get("AVERAGE-BANDWIDTH")?,
        codecs: all.get("CODECS")?,
        resolution: all.get("RESOLUTION")?,
        frame_rate: rate.map(|it| it.millis().unsigned_abs()),
        video_range: all.get("VIDEO-RANGE")?,
        groups: MediaType::ALL.into_iter().filter_map(group).collect(),
    })
}

fn media(text: &str) -> Result<MediaPlaylist, Error> {
    let mut playlist = MediaPlaylist {
        version: 1,
        ..Default::default()
    };
    let (mut segments, mut next) = (Vec::<Segment>::new(), Segment::default());
    let (mut target, mut duration, mut map) = (None, None, None::<Arc<str>>);
    let mut keys = Keys::default();
    for line in lines(text) {
        match line.name {
            "" => {
                let lack = || Error::on_line(line.number, "this segment has no EXTINF");
                next.duration = duration.take().ok_or_else(lack)?;
                (next.uri, next.map, next.keys) = (line.get()?, map.clone(), keys.in_force());
                segments.push(std::mem::take(&mut next));
            }
            "EXTINF" => duration = Some(line.parse(line.value.split(',').next().unwrap_or(""))?),
            "EXT-X-BYTERANGE" => {
                let before = segments.last().and_then(|it| it.byte_range);
                next.byte_range = Some(line.get::<StatedRange>()?.after(before));
            }
            "EXT-X-MAP" => map = Some(line.attributes()?.require::<String>("URI")?.into()),
            "EXT-X-KEY" => keys.read(line)?,
            "EXT-X-PROGRAM-DATE-TIME" => next.date = Some(line.get()?),
            "EXT-X-DISCONTINUITY" => next.discontinuity = true,
            "EXT-X-GAP" => next.gap = true,
            "EXT-X-PART" => next.parts.push(part(line, next.parts.last())?),
            "EXT-X-DATERANGE" => next.date_ranges.push(date_range(line)?),
            "EXT-X-TARGETDURATION" => target = Some(line.get()?),
            _ => playlist_tag(line, &mut playlist)?,
        }
    }
    let lack = || Error::unplaced("the playlist has no EXT-X-TARGETDURATION");
    playlist.target_duration = target.ok_or_else(lack)?;
    playlist.growing = (next != Segment::default()).then(|| Segment {
        map,
        keys: keys.in_force(),
        ..next
    });
    playlist.segments = segments.into();
    Ok(playlist)
}

/// The `EXT-X-KEY` tags that are in force, each with its `KEYFORMAT` (4.4.4.4).
#[derive(Default)]
struct Keys(Vec<(String, String)>, Option<Arc<[String]>>);

impl Keys {
    const MAX_FORMATS: usize = 32;

    fn read(&mut self, line: Line) -> Result<(), Error> {
        let all = line.attributes()?;
        let format = all.text("KEYFORMAT").unwrap_or("identity");
        let is_clear = all.text("METHOD") == Some("NONE");
        self.0.retain(|it| !is_clear && it.0 != format);
        (self.0).extend((!is_clear).then(|| (format.to_owned(), line.value.to_owned())));
        self.1 = None;
        match self.0.len() > Self::MAX_FORMATS {
            true => Err(line.error("there are more key formats than the limit of 32")),
            false => Ok(()),
        }
    }

    fn in_force(&mut self) -> Arc<[String]> {
        let list = || self.0.iter().map(|it| it.1.clone()).collect();
        self.1.get_or_insert_with(list).clone()
    }
}

/// Takes a tag that belongs to no segment.
fn playlist_tag(line: Line, playlist: &mut MediaPlaylist) -> Result<(), Error> {
    match line.name {
        "EXT-X-VERSION" => playlist.version = line.get()?,
        "EXT-X-MEDIA-SEQUENCE" => playlist.media_sequence = line.get()?,
        "EXT-X-DISCONTINUITY-SEQUENCE" => playlist.discontinuity_sequence = line.get()?,
        "EXT-X-PLAYLIST-TYPE" => playlist.playlist_type = Some(line.get()?),
        "EXT-X-I-FRAMES-ONLY" => playlist.i_frames_only = true,
        "EXT-X-ENDLIST" => playlist.ended = true,
        "EXT-X-SKIP" => playlist.skipped = line.attributes()?.require("SKIPPED-SEGMENTS")?,
        "EXT-X-PART-INF" => playlist.part_target = Some(line.attributes()?.require("PART-TARGET")?),
        "EXT-X-SERVER-CONTROL" => {
            let all = line.attributes()?;
            playlist.server_control = Some(ServerControl {
                can_block_reload: all.flag("CAN-BLOCK-RELOAD"),
                can_skip_until: all.get("CAN-SKIP-UNTIL")?,
                hold_back: all.get("HOLD-BACK")?,
                part_hold_back: all.get("PART-HOLD-BACK")?,
            });
        }
        "EXT-X-PRELOAD-HINT" => {
            let all = line.attributes()?;
            if all.text("TYPE") == Some("PART") {
                playlist.preload_hint = Some(PreloadHint {
                    uri: all.require("URI")?,
                    offset: all.get("BYTERANGE-START")?.unwrap_or(0),
                });
            }
        }
        "EXT-X-RENDITION-REPORT" => {
            let all = line.attributes()?;
            playlist.reports.push(RenditionReport {
                uri: all.require("URI")?,
                last_sequence: all.require("LAST-MSN")?,
                last_part: all.get("LAST-PART")?,
            });
        }
        _ => {}
    }
    Ok(())
}

fn part(line: Line, before: Option<&Part>) -> Result<Part, Error> {
    let all = line.attributes()?;
    let range = all.get::<StatedRange>("BYTERANGE")?;
    Ok(Part {
        uri: all.require("URI")?,
        duration: all.require("DURATION")?,
        byte_range: range.map(|it| it.after(before.and_then(|it| it.byte_range))),
        independent: all.flag("INDEPENDENT"),
        gap: all.flag("GAP"),
    })
}

fn date_range(line: Line) -> Result<DateRange, Error> {
    let all = line.attributes()?;
    let mut splices = Vec::new();
    for role in SpliceRole::ALL {
        splices.extend(all.get(role.attribute())?.map(|section| (role, section)));
    }
    Ok(DateRange {
        id: all.require("ID")?,
        start: all.get("START-DATE")?,
        duration: all.get("DURATION")?,
        planned_duration: all.get("PLANNED-DURATION")?,
        splices,
    })
}
