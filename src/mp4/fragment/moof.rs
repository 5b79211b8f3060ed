//! Reads a `moof`: the times of its samples, and where their data is.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{SampleRun, sample_flags, senc, tfhd, trun};
use crate::media::{MediaKind, Result, Sample, SystemData, SystemDataOrigin};
use crate::mp4::boxes::BoxReader;
use crate::mp4::init::SampleDefaults;
use crate::mp4::protection::read_systems;
use crate::mp4::{Init, InitTrack, limits};

#[derive(Debug)]
pub struct Moof {
    pub offset: u64,
    pub sequence: u32,
    /// Their samples have no data yet.
    pub runs: Vec<SampleRun>,
    pub systems: Vec<SystemData>,
    /// For each sample of each run in turn, its place in the file.
    pub places: Vec<Range<u64>>,
    /// The box means the same wherever it is put, provided that its `mdat` follows at once.
    pub movable: bool,
}

/// For each track, the decode time at which its last run ended.
pub type TrackEnds = BTreeMap<u32, i64>;

impl Moof {
    pub fn read(moof: BoxReader, init: &Init, ends: &mut TrackEnds) -> Result<Self> {
        let mut mfhd = moof.required(b"mfhd")?;
        mfhd.version_and_flags()?;
        let mut parsed = Self {
            offset: moof.offset,
            sequence: mfhd.u32()?,
            runs: Vec::new(),
            systems: read_systems(moof, SystemDataOrigin::Fragment)?,
            places: Vec::new(),
            movable: true,
        };
        let count = moof.children().all_of(b"traf").count();
        if count > limits::TRACKS {
            return Err(moof.error(format!(
                "it has more than the limit of {} track fragments",
                limits::TRACKS
            )));
        }
        let mut position = moof.offset;
        for traf in moof.children().all_of(b"traf") {
            parsed.read_traf((moof, traf?), init, count == 1, ends, &mut position)?;
        }
        Ok(parsed)
    }

    /// `position` is where the data of the previous run ended.
    fn read_traf(
        &mut self,
        (moof, traf): (BoxReader, BoxReader),
        init: &Init,
        alone: bool,
        ends: &mut TrackEnds,
        position: &mut u64,
    ) -> Result<()> {
        let mut header = traf.required(b"tfhd")?;
        let (_, flags) = header.version_and_flags()?;
        let id = header.u32()?;
        let track = match (init.track(id), init.tracks.as_slice()) {
            (Some(track), _) => Some(track),
            // The alternatives of a description, and some ladders, disagree with their segments.
            (None, [track]) if alone => Some(track),
            (None, _) => None,
        };
        if flags & tfhd::BASE_OFFSET != 0 {
            *position = header.u64()?;
        } else if flags & tfhd::BASE_IS_MOOF != 0 {
            *position = self.offset;
        }
        let inherited = track.map(|track| track.defaults).unwrap_or_default();
        let defaults = SampleDefaults {
            entry: header.u32_or(flags & tfhd::ENTRY, inherited.entry)?,
            duration: header.u32_or(flags & tfhd::DURATION, inherited.duration)?,
            size: header.u32_or(flags & tfhd::SIZE, inherited.size)?,
            flags: header.u32_or(flags & tfhd::FLAGS, inherited.flags)?,
        };
        let track_id = track.map_or(id, |track| track.id);
        let stated_time = traf.child(b"tfdt")?.map(read_tfdt).transpose()?;
        let previous = ends.remove(&track_id);
        let mut run = SampleRun {
            track_id,
            entry: defaults.entry.max(1),
            decode_time: stated_time.or(previous).unwrap_or(0),
            has_decode_time: stated_time.is_some(),
            duration: 0,
            samples: Vec::new(),
        };
        let base = *position;
        for table in traf.children().all_of(b"trun") {
            self.read_trun(table?, &mut run, track, defaults, base, position)?;
        }
        if let Some(track) = track
            && let Some(protection) = track
                .format_of(run.entry)
                .ok()
                .and_then(|it| it.protection())
        {
            let defaults = senc::Defaults {
                encryption: &protection.default,
                groups: &track.key_groups,
            };
            let places = &self.places[self.places.len() - run.samples.len()..];
            let sizes = places.iter().map(|it| it.end - it.start);
            senc::read((moof, traf), defaults, &mut run.samples, sizes)?;
        }
        if run.samples.is_empty() && flags & (tfhd::DURATION | tfhd::DURATION_IS_EMPTY) != 0 {
            run.duration = defaults.duration.into();
        }
        if track.is_some() {
            let end = run.decode_time.saturating_add_unsigned(run.duration);
            ends.insert(track_id, end);
        }
        self.movable &= flags & tfhd::BASE_OFFSET == 0 && track_id == id;
        self.runs.push(run);
        Ok(())
    }

    fn read_trun(
        &mut self,
        mut table: BoxReader,
        run: &mut SampleRun,
        track: Option<&InitTrack>,
        defaults: SampleDefaults,
        base: u64,
        position: &mut u64,
    ) -> Result<()> {
        let (_, columns) = table.version_and_flags()?;
        let count = table.u32()? as usize;
        if count > limits::SAMPLES_PER_FRAGMENT - self.places.len() {
            let limit = limits::SAMPLES_PER_FRAGMENT;
            return Err(table.error(format!(
                "its {count} samples pass the limit of {limit} in a fragment"
            )));
        }
        // Every sample must cost its sender a byte, or a tiny segment could fill the memory.
        if columns & trun::SIZES == 0 && defaults.size == 0 && count as u64 > table.size {
            return Err(table.error(format!("its {count} samples have no size")));
        }
        if let Some(offset) = table.u32_if(columns & trun::DATA_OFFSET)? {
            *position = base.saturating_add_signed((offset as i32).into());
        }
        let mut first_flags = table.u32_if(columns & trun::FIRST_FLAGS)?;
        // Some packagers mark all their audio as not sync, though any frame of it will do.
        let all_sync = track
            .is_some_and(|track| matches!(track.kind, Some(MediaKind::Audio | MediaKind::Text)));
        run.samples.reserve(count);
        self.places.reserve(count);
        for _ in 0..count {
            let duration = table.u32_or(columns & trun::DURATIONS, defaults.duration)?;
            let size = table.u32_or(columns & trun::SIZES, defaults.size)?;
            let flags = table.u32_if(columns & trun::FLAGS)?;
            let flags = first_flags.take().or(flags).unwrap_or(defaults.flags);
            // Read as signed in version 0 too, where it is often written that way.
            let offset = table.u32_or(columns & trun::COMPOSITION_OFFSETS, 0)? as i32;
            run.samples.push(Sample {
                decode_time: run.decode_time.saturating_add_unsigned(run.duration),
                duration,
                composition_offset: offset,
                sync: all_sync || flags & (sample_flags::NOT_SYNC | sample_flags::DEPENDENT) == 0,
                ..Sample::default()
            });
            run.duration += u64::from(duration);
            let start = *position;
            *position = start.saturating_add(size.into());
            self.places.push(start..*position);
        }
        Ok(())
    }
}

/// Signed, because FFmpeg writes a time before zero as a huge one.
fn read_tfdt(mut tfdt: BoxReader) -> Result<i64> {
    let (version, _) = tfdt.version_and_flags()?;
    Ok(tfdt.wide(version)? as i64)
}
