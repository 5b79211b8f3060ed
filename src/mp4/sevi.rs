//! The server events information box.

use bytes::{BufMut, Bytes};

use super::boxes::{BoxReader, BoxWriter};
use crate::media::{Error, Result};
use crate::time::Ntp;

/// The scheme of an `emsg` whose data is a whole `sevi` box.
pub const SEVI_SCHEME: &str = "urn:gst-livedash:sevi:1";

const HAS_NEXT: u32 = 1;
const HAS_PREV: u32 = 2;
const HAS_ADD_INFO: u32 = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerEvent {
    /// [`Self::MPD_UPDATE`], [`Self::PRESENTATION_END`] or a reserved value.
    pub id: u8,
    /// When the event will next occur.
    pub next: Option<Ntp>,
    /// When it last occurred.
    pub prev: Option<Ntp>,
    pub add_info: Option<Bytes>,
}

impl ServerEvent {
    pub const MPD_UPDATE: u8 = 0;
    pub const PRESENTATION_END: u8 = 1;

    pub fn to_bytes(&self) -> Result<Bytes> {
        self.check()?;
        let flags = self.next.map_or(0, |_| HAS_NEXT)
            | self.prev.map_or(0, |_| HAS_PREV)
            | self.add_info.as_ref().map_or(0, |_| HAS_ADD_INFO);
        let mut out = Vec::with_capacity(32);
        out.put_full_box(b"sevi", 0, flags, |out| {
            out.put_u8(self.id);
            for time in self.next.iter().chain(&self.prev) {
                out.put_u64(time.0);
            }
            if let Some(add_info) = &self.add_info {
                out.put_u16(add_info.len() as u16);
                out.put_slice(add_info);
            }
        });
        Ok(out.into())
    }

    /// Reads a whole box. `offset` is where it lies in its segment.
    pub fn parse(data: &[u8], offset: u64) -> Result<Self> {
        let mut sevi = BoxReader::expect(b"sevi", data, offset)?;
        let (version, flags) = sevi.version_and_flags()?;
        if version != 0 {
            return Err(sevi.error(format!("its version, {version}, is unknown")));
        }
        let id = sevi.u8()?;
        let mut time = |flag| (flags & flag != 0).then(|| sevi.u64().map(Ntp)).transpose();
        let (next, prev) = (time(HAS_NEXT)?, time(HAS_PREV)?);
        let mut add_info = None;
        if flags & HAS_ADD_INFO != 0 {
            let length = sevi.u16()?;
            add_info = Some(Bytes::copy_from_slice(sevi.take(length.into())?));
        }
        let event = Self {
            id,
            next,
            prev,
            add_info,
        };
        event.check().map_err(|error| sevi.blame(error))?;
        Ok(event)
    }

    fn check(&self) -> Result<()> {
        let length = self.add_info.as_ref().map_or(0, Bytes::len);
        if self.next.is_none() && self.prev.is_none() {
            Err(Error::new(
                "a server event needs a next_event_time or a prev_event_time",
            ))
        } else if self.id == Self::PRESENTATION_END && self.prev.is_some() {
            Err(Error::new(
                "the end of the presentation (event 1) cannot have a prev_event_time",
            ))
        } else if length > usize::from(u16::MAX) {
            Err(Error::new(format!(
                "add_info has {length} bytes, and at most 65535 fit"
            )))
        } else {
            Ok(())
        }
    }
}
