//! H.264: the `avcC` record of ISO/IEC 14496-15.

use bytes::{BufMut, Bytes};

use super::bits::Bits;
use super::nal;
use crate::mp4::Result;

const RECORD: &str = "H.264 configuration record";
const SPS: u8 = 7;
const PPS: u8 = 8;

/// Profile, constraints and level.
pub(super) fn codec_parameters(config: &[u8]) -> Result<String> {
    let mut bits = Bits::new(config, RECORD);
    bits.bytes(1)?;
    Ok(format!("{:06x}", bits.read(24)?))
}

/// Adds the parameter sets of a keyframe to a record that lacks them. A stream that has them
/// only in its first frame could otherwise not be joined later.
pub fn with_parameter_sets(config: &[u8], keyframe: &[u8]) -> Result<Bytes> {
    let mut bits = Bits::new(config, RECORD);
    let mut out = bits.bytes(4)?.to_vec();
    let length_field = bits.read(8)? as u8;
    out.put_u8(length_field);
    for (kind, count_mask) in [(SPS, 0x1f), (PPS, 0xff)] {
        let count = bits.read(8)? as u8 & count_mask;
        let mut sets = nal::read_sets(&mut bits, count.into())?;
        if sets.is_empty() {
            sets = nal::sets_in(
                keyframe,
                length_field,
                |header| header & 0x1f == kind,
                count_mask.into(),
            );
        }
        out.put_u8(!count_mask | sets.len() as u8);
        nal::write_sets(&mut out, &sets);
    }
    out.put_slice(bits.bytes(bits.left() / 8)?);
    Ok(out.into())
}
