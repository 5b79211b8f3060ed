//! H.264: the `avcC` record of ISO/IEC 14496-15.

use super::bits::Bits;
use crate::mp4::Result;

/// Profile, constraints and level.
pub(super) fn codec_parameters(config: &[u8]) -> Result<String> {
    let mut bits = Bits::new(config, "H.264 configuration record");
    bits.bytes(1)?;
    Ok(format!("{:06x}", bits.read(24)?))
}
