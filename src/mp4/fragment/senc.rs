//! What a track fragment says of the encryption of each sample (ISO/IEC 23001-7, clauses 6 and 7).

use std::sync::Arc;

use bytes::BufMut;

use crate::media::{Encryption, Iv, Result, Sample, SampleProtection, Subsample};
use crate::mp4::boxes::{BoxReader, BoxWriter};
use crate::mp4::protection::{SEIG, read_groups, seig_box, write_encryption};

const HAS_SUBSAMPLES: u32 = 2;
/// Group indices above this mean the fragment's own groups.
const LOCAL_GROUPS: u32 = 0x1_0000;

/// What the init segment says of a track's encryption.
pub(super) struct Defaults<'a> {
    pub encryption: &'a Arc<Encryption>,
    pub groups: &'a [Arc<Encryption>],
}

/// Gives the samples of a `traf` in `moof` their protection. `sizes` are theirs.
pub(super) fn read(
    (moof, traf): (BoxReader, BoxReader),
    defaults: Defaults,
    samples: &mut [Sample],
    sizes: impl Iterator<Item = u64>,
) -> Result<()> {
    let mut table = Table::find(moof, traf, samples.len())?;
    let mut groups = read_membership(traf, defaults.groups, samples.len())?.into_iter();
    for ((sample, size), number) in samples.iter_mut().zip(sizes).zip(1..) {
        let group = groups.next().flatten();
        let mut it = SampleProtection {
            is_grouped: group.is_some(),
            encryption: group.unwrap_or_else(|| defaults.encryption.clone()),
            own_iv: Iv::default(),
            subsamples: Vec::new(),
        };
        match &mut table {
            Some(table) => table.read(&mut it, number, size)?,
            None if it.encryption.is_protected && it.encryption.iv_size > 0 => {
                return Err(traf.error("its samples are encrypted, but no 'senc' has their IVs"));
            }
            None => {}
        }
        sample.protection = Some(Box::new(it));
    }
    Ok(())
}

/// The IVs and subsamples of all samples.
struct Table<'a> {
    fields: BoxReader<'a>,
    layout: Layout<'a>,
}

enum Layout<'a> {
    Flagged {
        has_subsamples: bool,
    },
    /// Without a `senc`, only the size of an entry shows whether it has subsamples.
    Sized {
        default: u8,
        sizes: &'a [u8],
    },
}

impl<'a> Table<'a> {
    fn find(moof: BoxReader<'a>, traf: BoxReader<'a>, count: usize) -> Result<Option<Self>> {
        if let Some(mut fields) = traf.child(b"senc")? {
            let has_subsamples = fields.version_and_flags()?.1 & HAS_SUBSAMPLES != 0;
            return match fields.u32()? as usize {
                0 => Ok(None),
                stated if stated == count => {
                    let layout = Layout::Flagged { has_subsamples };
                    Ok(Some(Self { fields, layout }))
                }
                stated => Err(fields.error(format!("it is for {stated} samples of {count}"))),
            };
        }
        let Some((mut saiz, mut saio)) = traf.child(b"saiz")?.zip(traf.child(b"saio")?) else {
            return Ok(None);
        };
        let skip_type = |it: &mut BoxReader| {
            let (version, flags) = it.version_and_flags()?;
            it.take(8 * (flags & 1) as usize).map(|_| version)
        };
        let (_, version) = (skip_type(&mut saiz)?, skip_type(&mut saio)?);
        let (default, _count) = (saiz.u8()?, saiz.u32()?);
        let (offsets, offset, mut fields) = (saio.u32()?, saio.wide(version)?, moof);
        let skipped = offset.checked_sub(moof.position() - moof.offset);
        if offsets != 1 || skipped.is_none_or(|it| fields.take(it as usize).is_err()) {
            return Err(saio.error("it does not point to one place within its 'moof'"));
        }
        let sizes = saiz.rest();
        let layout = Layout::Sized { default, sizes };
        Ok(Some(Self { fields, layout }))
    }

    /// Reads the entry of the sample with this number and size.
    fn read(&mut self, it: &mut SampleProtection, number: usize, size: u64) -> Result<()> {
        let (fields, iv_size) = (&mut self.fields, it.encryption.iv_size);
        let has_subsamples = match self.layout {
            Layout::Flagged { has_subsamples } => has_subsamples,
            Layout::Sized { default: 0, sizes } => sizes.get(number - 1) > Some(&iv_size),
            Layout::Sized { default, .. } => default > iv_size,
        };
        let mut read = || {
            it.own_iv = Iv::new(fields.take(iv_size.into())?).unwrap_or_default();
            for _ in 0..if has_subsamples { fields.u16()? } else { 0 } {
                (it.subsamples).push(Subsample::new(fields.u16()?, fields.u32()?));
            }
            Result::<()>::Ok(())
        };
        read().map_err(|_| fields.error(format!("it ends within the entry of sample {number}")))?;
        let length = |it: &Subsample| u64::from(it.clear) + u64::from(it.protected);
        match it.subsamples.iter().map(length).sum::<u64>() {
            sum if sum == size || it.subsamples.is_empty() => Ok(()),
            sum => Err(fields.error(format!(
                "the subsamples of sample {number} cover {sum} bytes, but it has {size}"
            ))),
        }
    }
}

/// The group of each of the first samples, of which there are `count` in all.
fn read_membership(
    traf: BoxReader,
    inherited: &[Arc<Encryption>],
    count: usize,
) -> Result<Vec<Option<Arc<Encryption>>>> {
    let mut all = Vec::new();
    if let Some((version, mut sbgp)) = seig_box(traf, b"sbgp")? {
        let own = read_groups(traf)?;
        sbgp.u32_if((version == 1).into())?;
        for _ in 0..sbgp.u32()? {
            let (samples, index) = (sbgp.u32()? as usize, sbgp.u32()?);
            let group = match index {
                0 => None,
                // Some packagers count their fragment's groups from one.
                1..=LOCAL_GROUPS if inherited.is_empty() => Some(own.get(index as usize - 1)),
                1..=LOCAL_GROUPS => Some(inherited.get(index as usize - 1)),
                _ => Some(own.get((index - LOCAL_GROUPS - 1) as usize)),
            };
            let unknown = || sbgp.error(format!("it names the group {index}, which is not there"));
            let group = group
                .map(|it| it.cloned().ok_or_else(unknown))
                .transpose()?;
            all.extend(std::iter::repeat_n(group, samples.min(count - all.len())));
        }
    }
    Ok(all)
}

/// Ends a `traf` with the boxes for its protected samples. `out` begins with the `moof`.
pub(super) fn write(out: &mut Vec<u8>, samples: &[Sample]) {
    let all = Vec::from_iter(samples.iter().filter_map(|it| it.protection.as_deref()));
    if all.is_empty() {
        return;
    }
    write_groups(out, &all);
    let has_subsamples = all.iter().any(|it| !it.subsamples.is_empty());
    let size = |it: &&SampleProtection| {
        let table = (2 + 6 * it.subsamples.len()) * usize::from(has_subsamples);
        u8::try_from(it.own_iv.bytes().len() + table).ok()
    };
    // `saiz` cannot state more than some 40 subsamples. Players then go by `senc` alone.
    let sizes: Option<Vec<u8>> = all.iter().map(size).collect();
    if let Some(sizes) = sizes.filter(|sizes| sizes.iter().any(|&it| it > 0)) {
        let shared = sizes.iter().all(|&it| it == sizes[0]).then_some(sizes[0]);
        out.put_full_box(b"saiz", 0, 0, |out| {
            out.put_u8(shared.unwrap_or(0));
            out.put_u32(sizes.len() as u32);
            out.extend(sizes.iter().filter(|_| shared.is_none()));
        });
        out.put_full_box(b"saio", 0, 0, |out| {
            out.put_u32(1);
            // After this field, and the header, flags and count of `senc`.
            out.put_u32(out.len() as u32 + 20);
        });
    }
    out.put_full_box(
        b"senc",
        0,
        HAS_SUBSAMPLES * u32::from(has_subsamples),
        |out| {
            out.put_u32(all.len() as u32);
            for it in &all {
                out.put_slice(it.own_iv.bytes());
                if has_subsamples {
                    out.put_u16(it.subsamples.len() as u16);
                    out.extend(it.subsamples.iter().flat_map(|it| it.to_bytes()));
                }
            }
        },
    );
}

fn write_groups(out: &mut Vec<u8>, all: &[&SampleProtection]) {
    if !all.iter().any(|it| it.is_grouped) {
        return;
    }
    let runs = Vec::from_iter(all.chunk_by(|a, b| a.encryption == b.encryption));
    out.put_full_box(b"sgpd", 1, 0, |out| {
        out.put_slice(SEIG);
        out.put_u32(0); // each entry states its length
        out.put_u32(runs.len() as u32);
        for run in &runs {
            let mut entry = Vec::new();
            write_encryption(&mut entry, &run[0].encryption);
            out.put_u32(entry.len() as u32);
            out.put_slice(&entry);
        }
    });
    out.put_full_box(b"sbgp", 0, 0, |out| {
        out.put_slice(SEIG);
        out.put_u32(runs.len() as u32);
        for (run, index) in runs.iter().zip(LOCAL_GROUPS + 1..) {
            out.put_u32(run.len() as u32);
            out.put_u32(index);
        }
    });
}
