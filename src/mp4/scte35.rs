//! What an event needs to know of an SCTE-35 `splice_info_section`: its time, its duration, and
//! whether it begins or ends an ad break.

use crate::media::Result;
use crate::media::codec::Bits;

/// The scheme of events whose data is a whole section (SCTE 214-3).
pub const SCHEME: &str = "urn:scte:scte35:2013:bin";
/// MPEG's 90 kHz clock wraps here.
pub const WRAP: u64 = 1 << 33;

const TABLE_ID: u32 = 0xfc;
const SPLICE_NULL: u32 = 0;
const SPLICE_INSERT: u32 = 5;
const TIME_SIGNAL: u32 = 6;
const BANDWIDTH_RESERVATION: u32 = 7;
const SEGMENTATION_DESCRIPTOR: u32 = 2;
/// The segmentation types that start a break, an advertisement, a placement opportunity or an ad
/// block (SCTE 35, table 23). The next number ends each of them.
const BREAK_STARTS: [u32; 7] = [0x22, 0x30, 0x32, 0x34, 0x36, 0x44, 0x46];

/// Times are in ticks of 90 kHz. All is absent in an encrypted section.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Splice {
    /// With `pts_adjustment` added. Absent means at once.
    pub pts: Option<u64>,
    /// Of the break, or else of the first segmentation descriptor that has one.
    pub duration: Option<u64>,
    /// The event ids of the breaks that it begins, ends and calls off.
    pub begins: Option<u32>,
    pub ends: Option<u32>,
    pub cancels: Option<u32>,
}

impl Splice {
    /// `None` for a section that only keeps the stream alive.
    pub fn read(section: &[u8]) -> Result<Option<Self>> {
        let mut bits = Bits::new(section, "SCTE-35 section");
        if bits.read(8)? != TABLE_ID {
            return Err(bits.error("has the wrong table id"));
        }
        bits.skip(24)?; // section_length, protocol_version
        if bits.flag()? {
            return Ok(Some(Self::default()));
        }
        bits.skip(6)?; // encryption_algorithm
        let adjustment = read_wide(&mut bits, 1)?;
        bits.skip(32)?; // cw_index, tier, splice_command_length
        let command = bits.read(8)?;
        let mut splice = match command {
            SPLICE_INSERT => read_insert(&mut bits)?,
            TIME_SIGNAL => Self {
                pts: read_time(&mut bits)?,
                ..Self::default()
            },
            SPLICE_NULL => Self::default(),
            BANDWIDTH_RESERVATION => return Ok(None),
            _ => return Ok(Some(Self::default())),
        };
        let length = bits.read(16)?;
        if command == SPLICE_NULL && length == 0 {
            return Ok(None);
        }
        let mut descriptors = Bits::new(bits.bytes(length as usize)?, "SCTE-35 descriptor");
        while descriptors.left() > 0 {
            let found = match read_descriptor(&mut descriptors) {
                Err(_) if splice.duration.is_some() => break,
                found => found?,
            };
            splice.duration = splice.duration.or(found.duration);
            if command != SPLICE_INSERT {
                splice.begins = splice.begins.or(found.begins);
                splice.ends = splice.ends.or(found.ends);
                splice.cancels = splice.cancels.or(found.cancels);
            }
        }
        splice.pts = splice.pts.map(|pts| (pts + adjustment) % WRAP);
        Ok(Some(splice))
    }
}

/// A field of 32 bits and `extra` more.
fn read_wide(bits: &mut Bits, extra: usize) -> Result<u64> {
    Ok(u64::from(bits.read(extra)?) << 32 | u64::from(bits.read(32)?))
}

fn read_time(bits: &mut Bits) -> Result<Option<u64>> {
    let specified = bits.flag()?;
    bits.skip(if specified { 6 } else { 7 })?;
    specified.then(|| read_wide(bits, 1)).transpose()
}

/// Reads an event's id and the byte after it, which may cancel the event.
fn read_event(bits: &mut Bits) -> Result<(u32, Splice)> {
    let id = bits.read(32)?;
    let splice = Splice {
        cancels: (bits.read(8)? & 0x80 != 0).then_some(id),
        ..Splice::default()
    };
    Ok((id, splice))
}

fn read_insert(bits: &mut Bits) -> Result<Splice> {
    let (id, mut splice) = read_event(bits)?;
    if splice.cancels.is_some() {
        return Ok(splice);
    }
    let out_of_network = bits.flag()?;
    (splice.begins, splice.ends) = (
        out_of_network.then_some(id),
        (!out_of_network).then_some(id),
    );
    let (whole_programme, has_duration, immediate) = (bits.flag()?, bits.flag()?, bits.flag()?);
    bits.skip(4)?;
    for _ in 0..if whole_programme { 1 } else { bits.read(8)? } {
        bits.skip(if whole_programme { 0 } else { 8 })?; // component_tag
        if !immediate {
            splice.pts = splice.pts.or(read_time(bits)?);
        }
    }
    if has_duration {
        bits.skip(7)?; // auto_return
        splice.duration = Some(read_wide(bits, 1)?);
    }
    bits.skip(32)?; // unique_program_id, avail_num, avails_expected
    Ok(splice)
}

/// All that a descriptor says, which is no time.
fn read_descriptor(descriptors: &mut Bits) -> Result<Splice> {
    let (tag, length) = (descriptors.read(8)?, descriptors.read(8)?);
    let mut bits = Bits::new(descriptors.bytes(length as usize)?, "SCTE-35 descriptor");
    if tag != SEGMENTATION_DESCRIPTOR || bits.bytes(4)? != b"CUEI" {
        return Ok(Splice::default());
    }
    let (id, mut splice) = read_event(&mut bits)?;
    if splice.cancels.is_some() {
        return Ok(splice);
    }
    let (whole_programme, has_duration) = (bits.flag()?, bits.flag()?);
    bits.skip(6)?; // delivery restrictions
    if !whole_programme {
        let components = bits.read(8)?;
        bits.skip(48 * components as usize)?;
    }
    splice.duration = has_duration.then(|| read_wide(&mut bits, 8)).transpose()?;
    let mut read_type = || {
        let upid_length = bits.read(16)? & 0xff;
        bits.bytes(upid_length as usize)?;
        bits.read(8)
    };
    // The section is passed on as it is, so one that ends early is no error.
    if let Ok(kind) = read_type() {
        splice.begins = BREAK_STARTS.contains(&kind).then_some(id);
        splice.ends = BREAK_STARTS.contains(&kind.wrapping_sub(1)).then_some(id);
    }
    Ok(splice)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::hex;

    fn read(adjustment: &str, command: &str) -> Result<Option<(Option<u64>, Option<u64>)>> {
        let splice = Splice::read(&hex(&format!(
            "fc 3000 00 {adjustment} 00 fff fff {command} 00000000"
        )))?;
        Ok(splice.map(|splice| (splice.pts, splice.duration)))
    }

    #[test]
    fn each_command_gives_its_time_and_duration() {
        let cases = [
            (
                "05 00000001 7f ef fe00074748 fe002932e0 00010000 0000",
                Some((Some(477_000), Some(2_700_000))),
            ),
            ("05 00000001 7f 5f 00010000 0000", Some((None, None))),
            (
                "05 00000001 7f 8f 02 01 fe00000005 02 7f 00010000 0000",
                Some((Some(5), None)),
            ),
            ("05 00000001 ff 0000", Some((None, None))),
            (
                "06 ff00000000 001c 0004 43554549 0214 43554549 00000001 7f ff 0000015f90 0000 34 0000",
                Some((Some(1 << 32), Some(90_000))),
            ),
            ("00 0000", None),
            ("07 0000", None),
        ];
        for (command, expected) in cases {
            assert_eq!(read("0000000000", command), Ok(expected), "{command}");
        }
    }

    #[test]
    fn inserts_and_segmentation_types_begin_end_and_cancel_breaks() {
        let signal = |id, kind| format!("020f 43554549 0000000{id} 7f bf 0000 {kind} 0000");
        for (command, expected) in [
            (
                "05 00000007 7f df 00010000 0000".to_owned(),
                [Some(7), None, None],
            ),
            (
                "05 00000007 7f 5f 00010000 0000".to_owned(),
                [None, Some(7), None],
            ),
            ("05 00000007 ff 0000".to_owned(), [None, None, Some(7)]),
            (format!("06 7f 0011 {}", signal(3, "10")), [None; 3]),
            (
                format!("06 7f 0022 {} {}", signal(3, "35"), signal(4, "30")),
                [Some(4), Some(3), None],
            ),
        ] {
            let section = hex(&format!(
                "fc 3000 00 0000000000 00 fff fff {command} 00000000"
            ));
            let it = Splice::read(&section).unwrap().unwrap();
            assert_eq!([it.begins, it.ends, it.cancels], expected, "{command}");
        }
    }

    #[test]
    fn the_adjustment_wraps_with_the_clock() {
        assert_eq!(
            read("01ffffffff", "06 fe0000000a 0000"),
            Ok(Some((Some(9), None)))
        );
    }

    #[test]
    fn a_section_that_is_cut_off_is_refused() {
        assert_eq!(
            read("0000000000", "06 fe").unwrap_err().to_string(),
            "the SCTE-35 section is cut off"
        );
    }
}
