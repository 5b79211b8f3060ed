use bytes::{BufMut, Bytes};

use super::boxes::{BoxReader, BoxWriter};
use crate::media::Result;
use crate::time::Timescale;

const UNKNOWN_DURATION: u32 = u32::MAX;

/// The scheme of an `emsg` whose data is a whole MPD, compressed with gzip.
pub const INBAND_MPD_SCHEME: &str = "urn:gst-livedash:inband-mpd:1";

/// An in-band event of DASH.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Emsg {
    pub scheme: String,
    pub value: String,
    /// Of `time` and `duration`.
    pub timescale: Timescale,
    pub time: EmsgTime,
    pub duration: Option<u32>,
    pub id: u32,
    pub data: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EmsgTime {
    /// Version 0: after the earliest presentation time of the segment.
    Delta(u32),
    /// Version 1: on the track's media timeline.
    Absolute(u64),
}

impl Emsg {
    pub fn to_bytes(&self) -> Bytes {
        let mut out =
            Vec::with_capacity(34 + self.scheme.len() + self.value.len() + self.data.len());
        let names = |out: &mut Vec<u8>| {
            out.put_text(&self.scheme);
            out.put_text(&self.value);
        };
        let numbers = |out: &mut Vec<u8>, time: u64, width: usize| {
            out.put_u32(self.timescale.get());
            out.put_uint(time, width);
            out.put_u32(
                self.duration
                    .map_or(UNKNOWN_DURATION, |known| known.min(UNKNOWN_DURATION - 1)),
            );
            out.put_u32(self.id);
        };
        match self.time {
            EmsgTime::Delta(delta) => out.put_full_box(b"emsg", 0, 0, |out| {
                names(out);
                numbers(out, delta.into(), 4);
                out.put_slice(&self.data);
            }),
            EmsgTime::Absolute(time) => out.put_full_box(b"emsg", 1, 0, |out| {
                numbers(out, time, 8);
                names(out);
                out.put_slice(&self.data);
            }),
        }
        out.into()
    }

    pub(super) fn read(mut emsg: BoxReader) -> Result<Self> {
        let (names, timescale, time) = match emsg.version_and_flags()? {
            (0, _) => (
                Some((emsg.text(), emsg.text())),
                emsg.timescale()?,
                EmsgTime::Delta(emsg.u32()?),
            ),
            (1, _) => (None, emsg.timescale()?, EmsgTime::Absolute(emsg.u64()?)),
            (version, _) => return Err(emsg.error(format!("its version, {version}, is unknown"))),
        };
        let duration = Some(emsg.u32()?).filter(|&duration| duration != UNKNOWN_DURATION);
        let id = emsg.u32()?;
        let (scheme, value) = names.unwrap_or_else(|| (emsg.text(), emsg.text()));
        // Copied, because an event outlives the network buffer that it came in.
        let data = Bytes::copy_from_slice(emsg.rest());
        Ok(Self {
            scheme,
            value,
            timescale,
            time,
            duration,
            id,
            data,
        })
    }
}
