use std::sync::Arc;

use super::{REPRESENTATION_ID, SEGMENT_DURATION, SELF_CONTAINED};
use crate::media::{
    Encryption, Error, Format, MediaKind, Orientation, Protection, Result, SystemData,
    SystemDataOrigin,
};
use crate::mp4::boxes::{BoxReader, Boxes};
use crate::mp4::entry::{read_bandwidth, read_entry};
use crate::mp4::protection::{read_groups, read_systems};
use crate::mp4::{Track, Unplayable, is_mp4, limits};
use crate::time::{Nanos, Ticks, Timescale, WallTime};

/// The content of an init segment or of a description.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Init {
    pub tracks: Vec<InitTrack>,
    /// `mvhd`'s creation time, unless it is zero.
    pub created: Option<WallTime>,
    /// Only in a description, and not in every one.
    pub segment_duration: Option<Ticks>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct InitTrack {
    pub id: u32,
    pub timescale: Timescale,
    /// `None` for metadata, hints and the like.
    pub kind: Option<MediaKind>,
    pub language: Option<String>,
    /// The edit list: presentation time = decode time + composition offset − `media_start`.
    pub media_start: i64,
    /// Where the media is, if not in the same file. In a description it holds `{index}`.
    pub url_template: Option<String>,
    /// Tracks that share a value other than zero are alternatives.
    pub alternate_group: u16,
    pub bandwidth: Option<u64>,
    /// The id of the Representation, in a description.
    pub name: Option<String>,
    first_entry: Result<Format, Unplayable>,
    more_entries: Vec<Result<Format, Unplayable>>,
    /// The sample groups with keys of their own that fragments may name.
    pub(in crate::mp4) key_groups: Vec<Arc<Encryption>>,
    pub(in crate::mp4) defaults: SampleDefaults,
}

/// What holds for a sample unless its run says otherwise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SampleDefaults {
    pub entry: u32,
    pub duration: u32,
    pub size: u32,
    pub flags: u32,
}

impl Init {
    pub fn track(&self, id: u32) -> Option<&InitTrack> {
        self.tracks.iter().find(|track| track.id == id)
    }

    /// This with one track, for reading the segments of one alternative in a description.
    pub fn only(&self, id: u32) -> Self {
        Self {
            tracks: self.track(id).cloned().into_iter().collect(),
            ..*self
        }
    }
}

impl InitTrack {
    /// The first sample entry, which is nearly always the only one.
    pub fn format(&self) -> Result<&Format, &Unplayable> {
        self.first_entry.as_ref()
    }

    /// The sample entry that a [`SampleRun`](crate::mp4::SampleRun) names.
    pub fn format_of(&self, entry: u32) -> Result<&Format, &Unplayable> {
        let later = entry
            .checked_sub(2)
            .and_then(|index| self.more_entries.get(index as usize));
        later.unwrap_or(&self.first_entry).as_ref()
    }

    /// That of the first sample entry that has any. Others may be for a lead that is clear.
    pub fn protection(&self) -> Option<&Protection> {
        let entries = std::iter::once(&self.first_entry).chain(&self.more_entries);
        entries.flatten().find_map(Format::protection)
    }

    /// The presentation time of these ticks, after the edit list.
    pub fn time(&self, ticks: i64) -> Nanos {
        self.timescale.nanos(ticks.saturating_sub(self.media_start))
    }

    /// `None` if the track cannot be played.
    pub fn to_track(&self) -> Option<Track> {
        Some(Track {
            id: self.id,
            timescale: self.timescale,
            format: self.format().ok()?.clone(),
            language: self.language.clone(),
            media_start: self.media_start,
        })
    }
}

/// Reads the first `moov`. Whatever follows it is not looked at, and may be cut off.
pub fn read_init(data: &[u8]) -> Result<Init> {
    if !is_mp4(data) {
        let start = data.get(..16).unwrap_or(data).escape_ascii();
        return Err(Error::new(format!(
            "this is not MP4: it starts with \"{start}\""
        )));
    }
    let moov = Boxes::new(data, 0).first_of(b"moov")?;
    read_moov(moov.ok_or_else(|| Error::new("there is no 'moov' box, so this is no init segment"))?)
}

pub fn read_moov(moov: BoxReader) -> Result<Init> {
    if moov.size > limits::BOX_BYTES {
        return Err(moov.error(format!(
            "it is larger than the limit of {} bytes",
            limits::BOX_BYTES
        )));
    }
    let mut mvhd = moov.required(b"mvhd")?;
    let created = read_creation_time(&mut mvhd)?;
    let timescale = Timescale::or_one(mvhd.u32()?);
    let mut init = Init {
        tracks: Vec::new(),
        created,
        segment_duration: user_data(moov, SEGMENT_DURATION)
            .map(read_segment_duration)
            .transpose()?,
    };
    let systems = read_systems(moov, SystemDataOrigin::Init)?;
    for trak in moov.children().all_of(b"trak") {
        if init.tracks.len() == limits::TRACKS {
            return Err(moov.error(format!(
                "it has more than the limit of {} tracks",
                limits::TRACKS
            )));
        }
        init.tracks.push(read_trak(trak?, timescale, &systems)?);
    }
    if init.tracks.is_empty() {
        return Err(moov.error("it has no track"));
    }
    if let Some(mvex) = moov.child(b"mvex")? {
        for trex in mvex.children().all_of(b"trex") {
            read_trex(trex?, &mut init.tracks)?;
        }
    }
    Ok(init)
}

/// A damaged `udta` counts as none.
fn user_data<'a>(parent: BoxReader<'a>, kind: &[u8; 4]) -> Option<BoxReader<'a>> {
    parent.grandchild(b"udta", kind).ok()?
}

/// Reads the fields that `mvhd`, `tkhd` and `mdhd` start with.
fn read_creation_time(header: &mut BoxReader) -> Result<Option<WallTime>> {
    let (version, _) = header.version_and_flags()?;
    let seconds = header.wide(version)?;
    header.wide(version)?;
    let seconds = i64::try_from(seconds).ok().filter(|&seconds| seconds != 0);
    Ok(seconds.map(|seconds| {
        WallTime::from_unix(Nanos::from_secs(
            seconds + WallTime::MP4_EPOCH.unix().secs(),
        ))
    }))
}

fn read_segment_duration(mut fields: BoxReader) -> Result<Ticks> {
    fields.version_and_flags()?;
    let scale = fields.timescale()?;
    match i64::try_from(fields.u64()?) {
        Ok(value @ 1..) => Ok(Ticks::new(value, scale)),
        _ => Err(fields.error("the segment duration is zero or out of range")),
    }
}

fn read_trex(mut trex: BoxReader, tracks: &mut [InitTrack]) -> Result<()> {
    trex.version_and_flags()?;
    let id = trex.u32()?;
    if let Some(track) = tracks.iter_mut().find(|track| track.id == id) {
        track.defaults = SampleDefaults {
            entry: trex.u32()?,
            duration: trex.u32()?,
            size: trex.u32()?,
            flags: trex.u32()?,
        };
    }
    Ok(())
}

fn read_trak(
    trak: BoxReader,
    movie_timescale: Timescale,
    systems: &[SystemData],
) -> Result<InitTrack> {
    let (id, alternate_group, orientation) = read_tkhd(trak.required(b"tkhd")?)?;
    let read_entry =
        |entry| read_entry(entry, systems).map(|format| format.with_orientation(orientation));
    let mdia = trak.required(b"mdia")?;
    let (timescale, language) = read_mdhd(mdia.required(b"mdhd")?)?;
    let minf = mdia.required(b"minf")?;
    let stbl = minf.required(b"stbl")?;
    let mut stsd = stbl.required(b"stsd")?;
    stsd.take(8)?;
    let mut entries = stsd.children().take(limits::TRACKS);
    let first = entries
        .next()
        .ok_or_else(|| stsd.error("it has no sample entry"))??;
    let first_entry = read_entry(first);
    let kind = match &first_entry {
        Ok(format) => Some(format.kind()),
        Err(_) => read_handler(mdia.required(b"hdlr")?)?,
    };
    let edits = trak.grandchild(b"edts", b"elst")?;
    Ok(InitTrack {
        id,
        timescale,
        kind,
        language: mdia.child(b"elng")?.and_then(read_text_box).or(language),
        media_start: edits.map_or(Ok(0), |elst| read_elst(elst, movie_timescale, timescale))?,
        url_template: minf.grandchild(b"dinf", b"dref")?.and_then(read_location),
        alternate_group,
        bandwidth: kind.and_then(|kind| read_bandwidth(first, kind)),
        name: user_data(trak, REPRESENTATION_ID).and_then(read_text_box),
        first_entry,
        more_entries: entries.map(|entry| read_entry(entry?)).collect(),
        // Fragments that need a damaged one say so.
        key_groups: read_groups(stbl).unwrap_or_default(),
        defaults: SampleDefaults::default(),
    })
}

/// The track's id, its alternate group and its orientation.
fn read_tkhd(mut tkhd: BoxReader) -> Result<(u32, u16, Orientation)> {
    let version = { tkhd }.u8()?;
    read_creation_time(&mut tkhd)?;
    let id = tkhd.u32()?;
    tkhd.take(4)?;
    tkhd.wide(version)?; // duration
    tkhd.take(10)?;
    let alternate_group = tkhd.u16()?;
    tkhd.take(4).ok(); // volume
    let matrix = [(); 9].map(|()| tkhd.u32().map_or(0, u32::cast_signed));
    Ok((id, alternate_group, Orientation::from_matrix(matrix)))
}

fn read_mdhd(mut mdhd: BoxReader) -> Result<(Timescale, Option<String>)> {
    let version = { mdhd }.u8()?;
    read_creation_time(&mut mdhd)?;
    let timescale = mdhd.timescale()?;
    mdhd.wide(version)?; // duration
    let packed = mdhd.u16()?;
    let language = String::from_iter(
        [10, 5, 0].map(|shift| char::from(0x60 + (packed >> shift & 0x1f) as u8)),
    );
    let known = language != "und" && language.bytes().all(|letter| letter.is_ascii_lowercase());
    Ok((timescale, known.then_some(language)))
}

fn read_handler(mut hdlr: BoxReader) -> Result<Option<MediaKind>> {
    hdlr.take(8)?;
    Ok(match &hdlr.array()? {
        b"vide" => Some(MediaKind::Video),
        b"soun" => Some(MediaKind::Audio),
        b"text" | b"subt" | b"sbtl" => Some(MediaKind::Text),
        _ => None,
    })
}

/// Follows leading empty edits and the first real one, which is all that DASH allows.
fn read_elst(mut elst: BoxReader, movie_timescale: Timescale, timescale: Timescale) -> Result<i64> {
    let (version, _) = elst.version_and_flags()?;
    let mut delay = Ticks::new(0, movie_timescale);
    for _ in 0..elst.u32()? {
        let duration = i64::try_from(elst.wide(version)?).unwrap_or(i64::MAX);
        let time = match version {
            0 => i64::from(elst.u32()? as i32),
            _ => elst.u64()? as i64,
        };
        elst.take(4)?; // rate
        if time >= 0 {
            return Ok(time - delay.round(timescale));
        }
        delay.value = delay.value.saturating_add(duration);
    }
    Ok(-delay.round(timescale))
}

fn read_location(mut dref: BoxReader) -> Option<String> {
    dref.take(8).ok()?;
    let url = dref.child(b"url ").ok()??;
    let (_, flags) = { url }.version_and_flags().ok()?;
    read_text_box(url).filter(|text| flags & SELF_CONTAINED == 0 || text.contains("{index}"))
}

fn read_text_box(mut fields: BoxReader) -> Option<String> {
    fields.version_and_flags().ok()?;
    Some(fields.text()).filter(|text| !text.is_empty())
}
