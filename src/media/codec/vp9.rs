//! VP9: the keyframe header, and the `vpcC` record of the VP codec ISOBMFF binding.

use bytes::Bytes;

use super::bits::{Bits, pack};
use super::{Chroma, Sampling};
use crate::media::{Colour, Error, Result, VideoFormat};

/// Each level with its greatest luma sample rate, picture size and picture side.
const LEVELS: [(u8, u64, u64, u32); 14] = [
    (10, 829_440, 36_864, 512),
    (11, 2_764_800, 73_728, 768),
    (20, 4_608_000, 122_880, 960),
    (21, 9_216_000, 245_760, 1_344),
    (30, 20_736_000, 552_960, 2_048),
    (31, 36_864_000, 983_040, 2_752),
    (40, 83_558_400, 2_228_224, 4_160),
    (41, 160_432_128, 2_228_224, 4_160),
    (50, 311_951_360, 8_912_896, 8_384),
    (51, 588_251_136, 8_912_896, 8_384),
    (52, 1_176_502_272, 8_912_896, 8_384),
    (60, 1_176_502_272, 35_651_584, 16_832),
    (61, 2_353_004_544, 35_651_584, 16_832),
    (62, 4_706_009_088, 35_651_584, 16_832),
];
/// The H.273 matrix for each `color_space` of the bitstream.
const MATRICES: [u16; 8] = [2, 5, 1, 6, 7, 9, 2, 0];
const RGB: u32 = 7;
/// The `chromaSubsampling` of 4:2:0 with chroma on the first luma sample, which is the default.
const COLOCATED_420: u8 = 1;

/// What the header of a keyframe says.
pub struct Keyframe {
    pub sampling: Sampling,
    pub width: u32,
    pub height: u32,
    /// The bitstream states only the matrix and the range.
    pub colour: Colour,
}

impl Keyframe {
    pub fn read(frame: &[u8]) -> Result<Self> {
        let mut bits = Bits::new(frame, "first VP9 frame");
        let marker = bits.read(2)?;
        let profile = (bits.read(1)? | bits.read(1)? << 1) as u8;
        bits.skip(usize::from(profile == 3))?;
        // show_existing_frame and frame_type, then two flags that do not matter, then the sync code.
        if marker != 2 || bits.read(4)? >> 2 != 0 || bits.read(24)? != 0x49_83_42 {
            return Err(bits.error("is no keyframe"));
        }
        let bit_depth = if profile < 2 {
            8
        } else {
            10 + 2 * bits.read(1)? as u8
        };
        let space = bits.read(3)?;
        let colour = Colour {
            matrix: MATRICES.get(space as usize).copied().unwrap_or(2),
            full_range: space == RGB || bits.flag()?,
            ..Colour::UNSPECIFIED
        };
        let chroma = match profile % 2 {
            0 => Chroma::Yuv420,
            _ if space == RGB => Chroma::Yuv444,
            _ => Chroma::from_subsampling(bits.flag()?, bits.flag()?),
        };
        bits.skip((profile % 2).into())?;
        Ok(Self {
            sampling: Sampling {
                profile,
                bit_depth,
                chroma,
            },
            width: bits.read(16)? + 1,
            height: bits.read(16)? + 1,
            colour,
        })
    }
}

pub struct Config {
    pub sampling: Sampling,
    pub colour: Colour,
    level: u8,
    subsampling: u8,
}

impl Config {
    /// The bitstream has no level, so it is the lowest that the size and rate of `video` allow.
    pub fn new(sampling: Sampling, video: &VideoFormat) -> Result<Self> {
        let subsampling = match sampling.chroma {
            Chroma::Yuv420 => COLOCATED_420,
            Chroma::Yuv422 => 2,
            Chroma::Yuv444 => 3,
            _ => return Err(Error::new("MP4 cannot describe VP9 with 4:4:0 chroma")),
        };
        let size = u64::from(video.width) * u64::from(video.height);
        let (frames, seconds) = video
            .frame_rate
            .filter(|&(frames, _)| frames != 0)
            .unwrap_or((60, 1));
        let rate = size.saturating_mul(frames.into()) / u64::from(seconds.max(1));
        let side = video.width.max(video.height);
        let level = LEVELS
            .iter()
            .find(|level| rate <= level.1 && size <= level.2 && side <= level.3);
        Ok(Self {
            sampling,
            colour: video.colour.unwrap_or(Colour::UNSPECIFIED),
            level: level.map_or(62, |level| level.0),
            subsampling,
        })
    }

    pub fn read(config: &[u8]) -> Result<Self> {
        let mut bits = Bits::new(config, "VP9 configuration record");
        let version = bits.read(32)? >> 24;
        let [profile, level, bit_depth] =
            [bits.read(8)?, bits.read(8)?, bits.read(4)?].map(|value| value as u8);
        let mut colour = Colour::UNSPECIFIED;
        let subsampling;
        if version == 0 {
            // The draft's layout, with colour codes of its own.
            bits.skip(4)?;
            subsampling = bits.read(4)? as u8;
        } else {
            subsampling = bits.read(3)? as u8;
            colour.full_range = bits.flag()?;
            colour.primaries = bits.read(8)? as u16;
            colour.transfer = bits.read(8)? as u16;
            colour.matrix = bits.read(8)? as u16;
        }
        let chroma = Chroma::from_subsampling(subsampling < 3, subsampling < 2);
        Ok(Self {
            sampling: Sampling {
                profile,
                bit_depth,
                chroma,
            },
            colour,
            level,
            subsampling,
        })
    }

    pub fn to_bytes(&self) -> Bytes {
        pack(&[
            (1 << 24, 32), // version and flags
            (self.sampling.profile.into(), 8),
            (self.level.into(), 8),
            (self.sampling.bit_depth.into(), 4),
            (self.subsampling.into(), 3),
            (self.colour.full_range.into(), 1),
            (self.colour.primaries.into(), 8),
            (self.colour.transfer.into(), 8),
            (self.colour.matrix.into(), 8),
            (0, 16), // codecIntializationDataSize
        ])
        .into()
    }

    /// The optional fields are left out where they have their defaults, or the colour is unknown.
    pub(in crate::media) fn codec_parameters(&self) -> String {
        let (profile, bit_depth) = (self.sampling.profile, self.sampling.bit_depth);
        let mandatory = format!("{profile:02}.{:02}.{bit_depth:02}", self.level);
        let (colour, subsampling) = (self.colour, self.subsampling);
        let usual_colour = matches!(
            (colour.primaries, colour.transfer, colour.matrix),
            (1, 1, 1) | (2, 2, 2)
        );
        if usual_colour && !colour.full_range && subsampling == COLOCATED_420 {
            return mandatory;
        }
        let (code_points, full_range) = (colour.code_points(), u8::from(colour.full_range));
        format!("{mandatory}.{subsampling:02}.{code_points}.{full_range:02}")
    }
}
