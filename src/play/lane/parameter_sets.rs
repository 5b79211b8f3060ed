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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mp4::VideoFormat;

    fn format(codec: Codec, head: &[u8], lists: &[u8]) -> Format {
        Format::new_video(
            codec,
            [head, lists].concat().into(),
            VideoFormat::new(16, 16),
        )
        .unwrap()
    }

    #[test]
    fn parameter_sets_become_nal_units_within_one_codec_only() {
        let avc = format(
            Codec::Avc1,
            &[1, 0x64, 0, 0x1f, 0xff],
            &[0xe1, 0, 2, 0x67, 1, 1, 0, 1, 0x68],
        );
        assert_eq!(
            in_band(&avc, &avc).unwrap(),
            [0, 0, 0, 2, 0x67, 1, 0, 0, 0, 1, 0x68]
        );

        let mut head = [1; 22];
        head[21] = 0x0f;
        let hevc = format(
            Codec::Hvc1,
            &head,
            &[2, 0xa0, 0, 1, 0, 1, 0x40, 0xa1, 0, 1, 0, 1, 0x42],
        );
        assert_eq!(
            in_band(&hevc, &hevc).unwrap(),
            [0, 0, 0, 1, 0x40, 0, 0, 0, 1, 0x42]
        );
        assert_eq!(in_band(&avc, &hevc), None);
    }
}
