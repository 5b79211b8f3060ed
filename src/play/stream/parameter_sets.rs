//! H.264 and H.265 can state new parameter sets in a keyframe, which spares a recording a second
//! init segment.

use bytes::Bytes;

use crate::media::Format;

/// The parameter sets of `new` as NAL units, if samples of `new` fit the sample entry of `old`.
pub fn in_band(old: &Format, new: &Format) -> Option<Bytes> {
    let syntax = new.nal_syntax().filter(|&syntax| {
        old.nal_syntax() == Some(syntax) && old.protection() == new.protection()
    })?;
    Some(syntax.join(syntax.parameter_sets(new.config())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::media::{Codec, VideoFormat};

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
            in_band(&avc, &avc).unwrap()[..],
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
            in_band(&hevc, &hevc).unwrap()[..],
            [0, 0, 0, 1, 0x40, 0, 0, 0, 1, 0x42]
        );
        assert_eq!(in_band(&avc, &hevc), None);
    }
}
