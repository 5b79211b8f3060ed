//! The segment index, which gives the byte ranges of an on-demand file.

use super::boxes::{BoxReader, Boxes};
use crate::media::{Error, Result};
use crate::time::Timescale;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sidx {
    pub track_id: u32,
    pub timescale: Timescale,
    pub earliest_time: u64,
    pub references: Vec<SidxReference>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SidxReference {
    /// From the start of the file.
    pub offset: u64,
    pub size: u32,
    pub time: u64,
    pub duration: u32,
    /// The range starts with a further `sidx`, not with media.
    pub is_index: bool,
    pub starts_with_sap: bool,
}

/// Reads the first `sidx` among the boxes in `data`, which lies at `offset` in its file.
pub fn read_sidx(data: &[u8], offset: u64) -> Result<Sidx> {
    let sidx = Boxes::new(data, offset).first_of(b"sidx")?;
    Sidx::read(sidx.ok_or_else(|| {
        Error::new(format!(
            "there is no 'sidx' box in the {} bytes from byte {offset}",
            data.len()
        ))
    })?)
}

impl Sidx {
    pub(super) fn read(mut sidx: BoxReader) -> Result<Self> {
        let (version, _) = sidx.version_and_flags()?;
        let (track_id, timescale) = (sidx.u32()?, sidx.timescale()?);
        let earliest_time = sidx.wide(version)?;
        let mut offset = sidx.wide(version)?.saturating_add(sidx.end());
        let mut time = earliest_time;
        sidx.take(2)?;
        let mut references = Vec::new();
        for _ in 0..sidx.u16()? {
            let (type_and_size, duration, access_point) = (sidx.u32()?, sidx.u32()?, sidx.u32()?);
            let size = type_and_size & 0x7fff_ffff;
            references.push(SidxReference {
                offset,
                size,
                time,
                duration,
                is_index: type_and_size >> 31 == 1,
                starts_with_sap: access_point >> 31 == 1,
            });
            offset = offset.saturating_add(size.into());
            time = time.saturating_add(duration.into());
        }
        Ok(Self {
            track_id,
            timescale,
            earliest_time,
            references,
        })
    }
}
