use bytes::{BufMut, Bytes};

use super::boxes::{BoxReader, BoxWriter};
use crate::media::Result;
use crate::time::Ntp;

/// A producer reference time: when the sample with this media time was produced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prft {
    pub track_id: u32,
    pub ntp: Ntp,
    pub media_time: u64,
}

impl Prft {
    /// The flags are zero, which an MPD's `ProducerReferenceTime` calls `type="encoder"`.
    pub fn to_bytes(&self) -> Bytes {
        let mut out = Vec::with_capacity(32);
        out.put_full_box(b"prft", 1, 0, |out| {
            out.put_u32(self.track_id);
            out.put_u64(self.ntp.0);
            out.put_u64(self.media_time);
        });
        out.into()
    }

    pub(super) fn read(mut prft: BoxReader) -> Result<Self> {
        let (version, _) = prft.version_and_flags()?;
        Ok(Self {
            track_id: prft.u32()?,
            ntp: Ntp(prft.u64()?),
            media_time: prft.wide(version)?,
        })
    }
}
