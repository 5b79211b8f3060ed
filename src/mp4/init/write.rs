use std::collections::HashSet;

use bytes::{BufMut, Bytes};

use super::{REPRESENTATION_ID, SEGMENT_DURATION, SELF_CONTAINED};
use crate::media::{Codec, MediaKind, Orientation, SystemDataOrigin};
use crate::mp4::Track;
use crate::mp4::boxes::BoxWriter;
use crate::mp4::entry::write_entry;
use crate::time::{Ticks, Timescale, WallTime};

/// A presentation of segments with one duration, as a file that stands in for the MPD.
#[derive(Clone, Debug, PartialEq)]
pub struct Description {
    /// The start of the presentation. Only whole seconds are written.
    pub created: WallTime,
    pub segment_duration: Ticks,
    pub tracks: Vec<DescribedTrack>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct DescribedTrack {
    pub track: Track,
    /// The URL of a segment, with `{index}` for its number.
    pub url_template: String,
    /// Tracks that share a value other than zero are alternatives.
    pub alternate_group: u16,
    pub bandwidth: u64,
    /// The id of the Representation.
    pub id: String,
}

pub fn write_init(tracks: &[Track]) -> Bytes {
    write_file(tracks, None)
}

/// Tracks keep their ids if no two are equal, and are numbered from 1 otherwise.
pub fn write_description(description: &Description) -> Bytes {
    let mut tracks = Vec::from_iter(description.tracks.iter().map(|it| it.track.clone()));
    let mut ids = HashSet::new();
    if !tracks.iter().all(|track| ids.insert(track.id)) {
        for (track, number) in tracks.iter_mut().zip(1..) {
            track.id = number;
        }
    }
    write_file(&tracks, Some(description))
}

/// A `description` has the same tracks in the same order, though perhaps under other ids.
fn write_file(tracks: &[Track], description: Option<&Description>) -> Bytes {
    // With a track's own timescale, an empty edit in a single-track file is exact.
    let finest = tracks.iter().map(|track| track.timescale).max();
    let timescale = finest.unwrap_or(Timescale::MILLIS);
    let mut out = Vec::with_capacity(1024);
    out.put_box(b"ftyp", |out| {
        out.put_slice(b"iso6\0\0\0\0iso6dash");
        if tracks.len() == 1 && description.is_none() {
            out.put_slice(b"cmfc");
        }
        if tracks.iter().any(|it| it.format.codec() == Codec::Av1) {
            out.put_slice(b"av01");
        }
    });
    out.put_box(b"moov", |out| {
        let last_id = tracks.iter().map(|track| track.id).max().unwrap_or(0);
        write_mvhd(out, description.map(|it| it.created), timescale, last_id);
        for (index, track) in tracks.iter().enumerate() {
            let described = description.and_then(|it| it.tracks.get(index));
            write_trak(out, track, described, timescale);
        }
        out.put_box(b"mvex", |out| {
            for track in tracks {
                out.put_full_box(b"trex", 0, 0, |out| {
                    out.put_u32(track.id);
                    out.put_u32(1); // default_sample_description_index
                    out.put_bytes(0, 12); // each fragment brings its own defaults
                });
            }
        });
        let mut seen = HashSet::new();
        let protections = tracks.iter().filter_map(|it| it.format.protection());
        for system in protections.flat_map(|it| &it.systems) {
            if system.origin == SystemDataOrigin::Init && seen.insert(&system.data) {
                out.put_slice(&system.data);
            }
        }
        if let Some(segment_duration) = description.map(|it| it.segment_duration) {
            out.put_box(b"udta", |out| {
                out.put_full_box(SEGMENT_DURATION, 0, 0, |out| {
                    out.put_u32(segment_duration.scale.get());
                    out.put_i64(segment_duration.value.max(0));
                });
            });
        }
    });
    out.into()
}

fn write_mvhd(out: &mut Vec<u8>, created: Option<WallTime>, timescale: Timescale, last_id: u32) {
    let seconds = created.map_or(0, |created| {
        (created.unix().secs() - WallTime::MP4_EPOCH.unix().secs()).max(0)
    });
    // The 32-bit form runs out in 2040.
    let width = if u32::try_from(seconds).is_ok() { 4 } else { 8 };
    out.put_full_box(b"mvhd", u8::from(width == 8), 0, |out| {
        out.put_int(seconds, width);
        out.put_int(seconds, width);
        out.put_u32(timescale.get());
        out.put_bytes(0, width); // duration
        out.put_u32(1 << 16); // rate
        out.put_u16(1 << 8); // volume
        out.put_bytes(0, 10);
        write_matrix(out, Orientation::default(), 0, 0);
        out.put_bytes(0, 24);
        out.put_u32(last_id.saturating_add(1));
    });
}

fn write_matrix(out: &mut Vec<u8>, orientation: Orientation, width: u32, height: u32) {
    for value in orientation.matrix(width, height) {
        out.put_i32(value);
    }
}

fn write_trak(
    out: &mut Vec<u8>,
    track: &Track,
    described: Option<&DescribedTrack>,
    movie_timescale: Timescale,
) {
    out.put_box(b"trak", |out| {
        write_tkhd(out, track, described.map_or(0, |it| it.alternate_group));
        if track.media_start != 0 {
            out.put_box(b"edts", |out| write_elst(out, track, movie_timescale));
        }
        out.put_box(b"mdia", |out| {
            write_media_headers(out, track);
            out.put_box(b"minf", |out| write_minf(out, track, described));
        });
        if let Some(described) = described {
            out.put_box(b"udta", |out| {
                out.put_full_box(REPRESENTATION_ID, 0, 0, |out| out.put_text(&described.id));
            });
        }
    });
}

fn write_tkhd(out: &mut Vec<u8>, track: &Track, alternate_group: u16) {
    const ENABLED_AND_PRESENTED: u32 = 7;
    let (width, height) = track.format.video().map_or((0, 0), |video| {
        let (across, down) = video.pixel_aspect;
        let width = (u128::from(video.width) << 16) * u128::from(across) / u128::from(down.max(1));
        (u32::try_from(width).unwrap_or(u32::MAX), video.height << 16)
    });
    out.put_full_box(b"tkhd", 0, ENABLED_AND_PRESENTED, |out| {
        out.put_bytes(0, 8); // creation and modification time
        out.put_u32(track.id);
        out.put_bytes(0, 18); // duration, layer and reserved fields
        out.put_u16(alternate_group);
        out.put_u16(u16::from(track.format.kind() == MediaKind::Audio) << 8); // volume
        out.put_u16(0);
        let orientation = track.format.video().map(|video| video.orientation);
        write_matrix(out, orientation.unwrap_or_default(), width, height);
        out.put_u32(width);
        out.put_u32(height);
    });
}

fn write_elst(out: &mut Vec<u8>, track: &Track, movie_timescale: Timescale) {
    // A duration of zero means "all that follows" in a fragmented file.
    let edits: &[(i64, i64)] = match track.media_start {
        start @ 0.. => &[(0, start)],
        start => {
            let delay = Ticks::new(start.saturating_neg(), track.timescale);
            &[(delay.round(movie_timescale), -1), (0, 0)]
        }
    };
    let narrow = edits
        .iter()
        .all(|&(duration, time)| i32::try_from(duration.max(time)).is_ok());
    let width = if narrow { 4 } else { 8 };
    out.put_full_box(b"elst", u8::from(!narrow), 0, |out| {
        out.put_u32(edits.len() as u32);
        for &(duration, time) in edits {
            out.put_int(duration, width);
            out.put_int(time, width);
            out.put_u32(1 << 16); // rate
        }
    });
}

fn write_media_headers(out: &mut Vec<u8>, track: &Track) {
    let language = track.language.as_deref().unwrap_or("und");
    let packed = pack_language(language);
    out.put_full_box(b"mdhd", 0, 0, |out| {
        out.put_bytes(0, 8);
        out.put_u32(track.timescale.get());
        out.put_u32(0); // duration
        out.put_u16(packed.or(pack_language("und")).unwrap_or(0));
        out.put_u16(0);
    });
    let (handler, name) = match (track.format.kind(), track.format.codec()) {
        (MediaKind::Video, _) => (b"vide", "Video"),
        (MediaKind::Audio, _) => (b"soun", "Audio"),
        (MediaKind::Text, Codec::Ttml) => (b"subt", "Subtitles"),
        (MediaKind::Text, _) => (b"text", "Subtitles"),
    };
    out.put_full_box(b"hdlr", 0, 0, |out| {
        out.put_u32(0);
        out.put_slice(handler);
        out.put_bytes(0, 12);
        out.put_text(name);
    });
    if packed.is_none() {
        out.put_full_box(b"elng", 0, 0, |out| out.put_text(language));
    }
}

/// `mdhd` has room for three small letters.
fn pack_language(language: &str) -> Option<u16> {
    let letters: [u8; 3] = language.as_bytes().try_into().ok()?;
    letters.iter().try_fold(0, |packed, letter| {
        letter
            .is_ascii_lowercase()
            .then(|| packed << 5 | u16::from(letter - 0x60))
    })
}

fn write_minf(out: &mut Vec<u8>, track: &Track, described: Option<&DescribedTrack>) {
    let (header, flags, zeros) = match (track.format.kind(), track.format.codec()) {
        (MediaKind::Video, _) => (b"vmhd", 1, 8),
        (MediaKind::Audio, _) => (b"smhd", 0, 4),
        (MediaKind::Text, Codec::Ttml) => (b"sthd", 0, 0),
        (MediaKind::Text, _) => (b"nmhd", 0, 0),
    };
    out.put_full_box(header, 0, flags, |out| out.put_bytes(0, zeros));
    out.put_box(b"dinf", |out| {
        out.put_full_box(b"dref", 0, 0, |out| {
            out.put_u32(1);
            match described {
                Some(described) => {
                    out.put_full_box(b"url ", 0, 0, |out| out.put_text(&described.url_template))
                }
                None => out.put_full_box(b"url ", 0, SELF_CONTAINED, |_| {}),
            }
        });
    });
    out.put_box(b"stbl", |out| {
        out.put_full_box(b"stsd", 0, 0, |out| {
            out.put_u32(1);
            write_entry(out, track, described.map(|described| described.bandwidth));
        });
        for (table, zeros) in [(b"stts", 4), (b"stsc", 4), (b"stsz", 8), (b"stco", 4)] {
            out.put_full_box(table, 0, 0, |out| out.put_bytes(0, zeros));
        }
        if track.format.kind() == MediaKind::Video {
            // Without this table, a reader may take every sample for a keyframe.
            out.put_full_box(b"stss", 0, 0, |out| out.put_u32(0));
        }
    });
}
