//! How a picture is turned or mirrored for display: the matrix of `tkhd` (ISO/IEC 14496-12, 6.2.2).

/// The picture is mirrored from left to right first, and then turned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Orientation {
    /// Clockwise, from 0 to 3.
    pub quarter_turns: u8,
    pub mirrored: bool,
}

/// One, as a number with 16 bits of fraction.
const ONE: i32 = 1 << 16;

impl Orientation {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..8).map(|index| Self {
            quarter_turns: index % 4,
            mirrored: index >= 4,
        })
    }

    /// The matrix's a, b, c and d: a point (x, y) is shown at (ax + cy, bx + dy).
    fn factors(self) -> [i32; 4] {
        let (cosine, sine) = match self.quarter_turns % 4 {
            0 => (1, 0),
            1 => (0, 1),
            2 => (-1, 0),
            _ => (0, -1),
        };
        let across = if self.mirrored { -1 } else { 1 };
        [cosine * across, sine * across, -sine, cosine]
    }

    /// For a picture of this size, with 16 bits of fraction, whose corner stays at the origin.
    pub(crate) fn matrix(self, width: u32, height: u32) -> [i32; 9] {
        let [a, b, c, d] = self.factors();
        let [width, height] = [width, height].map(|side| i32::try_from(side).unwrap_or(i32::MAX));
        let overhang = |across: i32, down: i32| -across.min(0) * width - down.min(0) * height;
        let (x, y) = (overhang(a, c), overhang(b, d));
        [a * ONE, b * ONE, 0, c * ONE, d * ONE, 0, x, y, 1 << 30]
    }

    /// Scaling is ignored. A matrix that shears, or turns by another angle, counts as none.
    pub(crate) fn from_matrix([a, b, _, c, d, ..]: [i32; 9]) -> Self {
        let factors = [a, b, c, d].map(i32::signum);
        Self::all()
            .find(|it| it.factors() == factors)
            .unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_orientation_survives_its_matrix_and_upright_video_has_a_phones_matrix() {
        for orientation in Orientation::all() {
            assert_eq!(
                Orientation::from_matrix(orientation.matrix(9, 5)),
                orientation
            );
        }
        let upright = Orientation {
            quarter_turns: 1,
            mirrored: false,
        };
        assert_eq!(upright.matrix(9, 5), [0, ONE, 0, -ONE, 0, 0, 5, 0, 1 << 30]);
    }
}
