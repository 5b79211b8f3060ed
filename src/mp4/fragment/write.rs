use bytes::{BufMut, Bytes};

use super::{sample_flags, senc, tfhd, trun};
use crate::media::{Sample, SystemData};
use crate::mp4::boxes::BoxWriter;

/// A fragment with no samples has no `mdat`, because `qtdemux` fails on one that no sample is in.
/// FFmpeg's DASH demuxer, though, ends the stream at a segment in which it finds no media data.
/// It takes this body of a QuickTime `wide` box for some, while other readers skip the box.
const STAND_IN_FOR_MDAT: &[u8] = b"\0\0\0\0mdat\0";

/// FFmpeg 7.1 ends a live stream only at a segment that it cannot open. It cannot open a QuickTime
/// `cmov` box with this body, while other readers skip one that is in a `moof`. The box has 32
/// bytes, because VLC 3.0 looks that far ahead, and would otherwise fetch the next segment too soon.
const NO_MOVIE: &[u8; 24] = b"\0\0\0\x18free\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0";

/// What one track puts into a fragment.
#[derive(Clone, Copy, Debug, Default)]
pub struct TrackRun<'a> {
    pub track_id: u32,
    /// Of the first sample. The samples' own decode times are not looked at.
    pub decode_time: u64,
    pub samples: &'a [Sample],
    /// The length of the gap that a run with no samples declares.
    pub empty_duration: u32,
    /// Which sample entry applies, from 1. Only a later one than the first is stated.
    pub entry: u32,
    /// The `pssh` boxes that go into the `moof`.
    pub systems: &'a [SystemData],
}

/// `last` adds the brand that marks a Representation's last segment.
pub fn write_styp(last: bool) -> Bytes {
    Bytes::from_static(match last {
        false => b"\0\0\0\x14stypmsdh\0\0\0\0msdh",
        true => b"\0\0\0\x18stypmsdh\0\0\0\0msdhlmsg",
    })
}

/// Appends the `moof` with the header of the `mdat`, and then each payload without copying it.
/// A fragment must stay under 2 GiB, as far as the offsets in a `moof` reach.
pub fn write_fragment(sequence: u32, runs: &[TrackRun], out: &mut Vec<Bytes>) {
    write(sequence, runs, (b"wide", STAND_IN_FOR_MDAT), out);
}

/// Like [`write_fragment`], for gaps that no media follows. FFmpeg ends the stream at them.
pub fn write_end(sequence: u32, gaps: &[TrackRun], out: &mut Vec<Bytes>) {
    write(sequence, gaps, (b"cmov", NO_MOVIE), out);
}

/// A `moof` without samples ends with a box of this `kind` and `body`.
fn write(sequence: u32, runs: &[TrackRun], (kind, body): (&[u8; 4], &[u8]), out: &mut Vec<Bytes>) {
    let count: usize = runs.iter().map(|run| run.samples.len()).sum();
    let mut head = Vec::with_capacity(32 + 96 * runs.len() + 16 * count);
    let mut offset_fields = Vec::with_capacity(runs.len());
    head.put_box(b"moof", |head| {
        head.put_full_box(b"mfhd", 0, 0, |head| head.put_u32(sequence));
        for run in runs {
            head.put_box(b"traf", |head| offset_fields.push(write_traf(head, run)));
        }
        for system in runs.iter().flat_map(|run| run.systems) {
            head.put_slice(&system.data);
        }
        if count == 0 {
            head.put_box(kind, |head| head.put_slice(body));
        }
    });
    let moof_size = head.len();
    let mut end = moof_size + 8;
    for (run, field) in runs.iter().zip(offset_fields) {
        head.patch_u32(field, end as u32);
        end += run
            .samples
            .iter()
            .map(|sample| sample.data.len())
            .sum::<usize>();
    }
    if count > 0 {
        head.put_u32((end - moof_size) as u32);
        head.put_slice(b"mdat");
    }
    out.reserve(1 + count);
    out.push(head.into());
    for run in runs {
        let payloads = run.samples.iter().map(|sample| &sample.data);
        out.extend(payloads.filter(|data| !data.is_empty()).cloned());
    }
}

/// Gives the position of the data offset, which is known only once the `moof` is complete.
fn write_traf(out: &mut Vec<u8>, run: &TrackRun) -> usize {
    let samples = run.samples;
    // A gap does not use `duration-is-empty`, which ISO/IEC 14496-12 forbids beside an edit list.
    let duration = match samples {
        [] => Some(run.empty_duration),
        _ => common(samples, |sample| sample.duration),
    };
    let size = common(samples, |sample| sample.data.len() as u32);
    let later = samples.get(1..).filter(|later| !later.is_empty());
    let flags = common(later.unwrap_or(samples), flags_of);
    let first_flags = samples
        .first()
        .map(flags_of)
        .filter(|&first| flags.is_some_and(|flags| flags != first));
    let reordered = samples.iter().any(|sample| sample.composition_offset != 0);
    let signed = samples.iter().any(|sample| sample.composition_offset < 0);

    let when = |condition: bool, flag: u32| if condition { flag } else { 0 };
    let entry = Some(run.entry).filter(|&it| it > 1);
    let defaults = when(entry.is_some(), tfhd::ENTRY)
        | when(duration.is_some(), tfhd::DURATION)
        | when(size.is_some(), tfhd::SIZE)
        | when(flags.is_some(), tfhd::FLAGS);
    out.put_full_box(b"tfhd", 0, tfhd::BASE_IS_MOOF | defaults, |out| {
        out.put_u32(run.track_id);
        for default in [entry, duration, size, flags].into_iter().flatten() {
            out.put_u32(default);
        }
    });
    out.put_full_box(b"tfdt", 1, 0, |out| out.put_u64(run.decode_time));

    let columns = when(first_flags.is_some(), trun::FIRST_FLAGS)
        | when(duration.is_none(), trun::DURATIONS)
        | when(size.is_none(), trun::SIZES)
        | when(flags.is_none(), trun::FLAGS)
        | when(reordered, trun::COMPOSITION_OFFSETS);
    let mut offset_field = 0;
    out.put_full_box(b"trun", signed.into(), trun::DATA_OFFSET | columns, |out| {
        out.put_u32(samples.len() as u32);
        offset_field = out.len();
        out.put_u32(0);
        if let Some(first_flags) = first_flags {
            out.put_u32(first_flags);
        }
        for sample in samples {
            if duration.is_none() {
                out.put_u32(sample.duration);
            }
            if size.is_none() {
                out.put_u32(sample.data.len() as u32);
            }
            if flags.is_none() {
                out.put_u32(flags_of(sample));
            }
            if reordered {
                out.put_i32(sample.composition_offset);
            }
        }
    });
    senc::write(out, samples);
    offset_field
}

/// The value that all samples share. Never zero, which Chromium takes for "no default".
fn common(samples: &[Sample], field: impl Fn(&Sample) -> u32) -> Option<u32> {
    let value = field(samples.first()?);
    (value != 0 && samples.iter().all(|sample| field(sample) == value)).then_some(value)
}

fn flags_of(sample: &Sample) -> u32 {
    match sample.sync {
        true => sample_flags::INDEPENDENT,
        false => sample_flags::DEPENDENT | sample_flags::NOT_SYNC,
    }
}
