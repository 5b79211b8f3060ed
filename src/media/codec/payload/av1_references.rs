//! What an AV1 frame header takes from earlier frames.

/// What is kept of a frame that later ones may refer to.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reference {
    pub is_key: bool,
    pub order_hint: u32,
    /// Zero before the first frame.
    pub size: (u32, u32),
    /// What each segment adds to the quantizer.
    pub quantizer_offsets: [i32; 8],
}

pub(super) type References = [Reference; 8];

/// For each slot, how much later than the current frame its frame is shown.
pub(super) struct Distances([i32; 8]);

impl Distances {
    /// Order hints have so many `bits`, and wrap around (7.12.3).
    pub fn new(references: &References, order_hint: u32, bits: usize) -> Self {
        let unused = 32 - bits as u32;
        Self(references.map(|it| {
            let difference = it.order_hint.wrapping_sub(order_hint).cast_signed();
            difference.unbounded_shl(unused).unbounded_shr(unused)
        }))
    }

    /// The slots of all seven references, where only the last and the golden one are stated (7.8).
    pub fn derive(&self, last: usize, golden: usize) -> [usize; 7] {
        let mut slots = [Some(last), None, None, Some(golden), None, None, None];
        let distance = |slot: &usize| self.0[*slot];
        let free = |slots: [Option<usize>; 7], is_later: bool| {
            (0..8).filter(move |it| !slots.contains(&Some(*it)) && (distance(it) >= 0) == is_later)
        };
        slots[6] = free(slots, true).max_by_key(distance);
        for index in [4, 5] {
            slots[index] = free(slots, true).min_by_key(distance);
        }
        for index in [1, 2, 4, 5, 6] {
            slots[index] = slots[index].or(free(slots, false).max_by_key(distance));
        }
        let earliest = (0..8).min_by_key(distance).unwrap_or(0);
        slots.map(|it| it.unwrap_or(earliest))
    }

    /// Skip mode needs an earlier reference, and another that is later or earlier still (5.9.22).
    pub fn allow_skip_mode(&self, slots: [usize; 7]) -> bool {
        let all = slots.map(|slot| self.0[slot]);
        let nearest = all.into_iter().filter(|&it| it < 0).max();
        nearest.is_some_and(|nearest| all.iter().any(|&it| it > 0 || it < nearest))
    }
}
