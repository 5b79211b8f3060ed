//! H.264 and H.265 can state new parameter sets in a keyframe, which spares a recording a second
//! init segment.

use bytes::{Buf, BufMut};

use crate::mp4::{Codec, Format};

/// The parameter sets of `new` as NAL units, if samples of `new` fit the sample entry of `old`.
pub fn in_band(old: &Format, new: &Format) -> Option<Vec<u8>> {
    let is_avc = |format: &Format| match format.codec() {
        Codec::Avc1 | Codec::Avc3 => Some(true),
        Codec::Hvc1 | Codec::Hev1 => Some(false),
        _ => None,
    };
    let avc = is_avc(new).filter(|&avc| is_avc(old) == Some(avc))?;
    // The byte that says how long a NAL unit's length is. The lists follow it.
    let at = if avc { 4 } else { 21 };
    let has_four = |format: &Format| format.config().get(at).is_some_and(|byte| byte & 3 == 3);
    let mut rest = new
        .config()
        .get(at + 1..)
        .filter(|_| has_four(old) && has_four(new))?;
    let mut units = Vec::new();
    let lists = if avc { 2 } else { rest.try_get_u8().ok()? };
    for list in 0..lists {
        let first = rest.try_get_u8().ok()?;
        let count = match (avc, list) {
            (true, 0) => (first & 0x1f).into(),
            (true, _) => first.into(),
            (false, _) => rest.try_get_u16().ok()?,
        };
        for _ in 0..count {
            let length = rest.try_get_u16().ok()?;
            units.put_u32(length.into());
            units.put_slice(rest.split_off(..usize::from(length))?);
        }
    }
    Some(units)
}
