//! Turns the SCTE-35 sections that `tsdemux` sends downstream into timed events.

use std::collections::VecDeque;

use bytes::Bytes;
use glib::translate::{ToGlibPtr, from_glib_full};

use crate::mp4::scte35::{SCHEME, Splice, WRAP};
use crate::package::TimedEvent;
use crate::shell::nanos;
use crate::time::{Nanos, Timescale};

/// The name of the downstream event's structure.
pub const EVENT: &str = "scte-sit";

/// Encoders send a section several times. Equal bytes for times further apart than this are a new
/// splice, as in a stream that loops.
const REPEAT_WINDOW: Nanos = Nanos::from_secs(5);
const REMEMBERED: usize = 64;

/// The latest sections, each with its running time.
#[derive(Default)]
pub struct Splices(VecDeque<(Bytes, Nanos)>);

impl Splices {
    /// `None` for a heartbeat or a repeat. `newest` is the running time that the input has reached.
    pub fn admit(
        &mut self,
        event: &gst::Event,
        newest: Nanos,
    ) -> Result<Option<TimedEvent>, String> {
        let fields = event.structure().ok_or("it is empty")?;
        let data = section_bytes(fields)?;
        let Some(splice) = Splice::read(&data).map_err(|error| error.to_string())? else {
            return Ok(None);
        };
        let offset = Nanos(event.running_time_offset());
        let stated = splice.pts.and_then(|pts| {
            mapped_time(fields).or_else(|| unwrapped_time(fields, pts, newest - offset))
        });
        let running_time = stated.map(|time| time + offset);
        let time = running_time.unwrap_or(newest);
        if self
            .0
            .iter()
            .any(|(seen, at)| *seen == data && (*at - time).abs() < REPEAT_WINDOW)
        {
            return Ok(None);
        }
        self.0.truncate(REMEMBERED - 1);
        self.0.push_front((data.clone(), time));
        Ok(Some(TimedEvent {
            scheme: SCHEME.into(),
            running_time,
            duration: splice
                .duration
                .map(|ticks| Timescale::MPEG.nanos(ticks as i64)),
            data,
            ..TimedEvent::default()
        }))
    }
}

/// The demuxer's own conversion, which it leaves out for times that are far ahead.
fn mapped_time(fields: &gst::StructureRef) -> Option<Nanos> {
    let map = fields.get::<gst::Structure>("running-time-map").ok()?;
    let mut times = map
        .iter()
        .filter_map(|(_, time)| time.get::<Option<gst::ClockTime>>().ok()?);
    times.next().map(nanos)
}

/// The running time of a PTS, in the turn of MPEG's clock that is nearest to `near`.
fn unwrapped_time(fields: &gst::StructureRef, pts: u64, near: Nanos) -> Option<Nanos> {
    let ticks = pts.wrapping_add(fields.get("mpeg-pts-offset").ok()?);
    let near = Timescale::MPEG.round(near);
    let ahead = ticks.wrapping_sub(near as u64).wrapping_add(WRAP / 2) % WRAP;
    Some(Timescale::MPEG.nanos(near + ahead as i64 - (WRAP / 2) as i64))
}

/// Asks `libgstmpegts`, which whoever made the section has loaded. Linking to it instead would make
/// gst-plugins-bad a requirement for everyone.
fn section_bytes(fields: &gst::StructureRef) -> Result<Bytes, String> {
    type GetData = unsafe extern "C" fn(glib::ffi::gpointer) -> *mut glib::ffi::GBytes;
    const LIBRARY: &str = if cfg!(target_os = "macos") {
        "libgstmpegts-1.0.0.dylib"
    } else {
        "libgstmpegts-1.0.so.0"
    };
    let value = fields
        .value("section")
        .ok()
        .filter(|value| value.type_().name() == "GstMpegtsSection");
    let value: &glib::Value = value.ok_or("it holds no section")?;
    // SAFETY: the value has the boxed type that the function takes, and outlives the call. The
    // signature is part of GStreamer's stable ABI, and the caller owns the result.
    unsafe {
        let library = libloading::Library::new(LIBRARY).map_err(|error| error.to_string())?;
        let get_data = library
            .get::<GetData>("gst_mpegts_section_get_data")
            .map_err(|error| error.to_string())?;
        let section = glib::gobject_ffi::g_value_get_boxed(value.to_glib_none().0);
        let data: Option<glib::Bytes> = if section.is_null() {
            None
        } else {
            from_glib_full(get_data(section))
        };
        Ok(Bytes::from_owner(data.ok_or("its section is empty")?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_splice_time_is_found_also_after_the_mpeg_clock_has_wrapped() {
        gst::init().unwrap();
        let fields = gst::Structure::builder(EVENT)
            .field("mpeg-pts-offset", WRAP - 90_000)
            .build();
        assert_eq!(
            unwrapped_time(&fields, 270_000, Nanos::ZERO),
            Some(Nanos::from_secs(2))
        );
        let turns = Timescale::MPEG.nanos(3 * WRAP as i64);
        assert_eq!(
            unwrapped_time(&fields, 270_000, turns - Nanos::from_secs(30)),
            Some(turns + Nanos::from_secs(2))
        );
    }
}
