//! Where frames go in a segment, and the ticks that they get there.

use crate::media::Sample;
use crate::package::input::TrackId;
use crate::time::{Nanos, Timescale};

/// The longest that one picture stays up, or one stretch of silence lasts. More is a gap.
pub const LONGEST_FILLER: Nanos = Nanos::from_secs(600);

/// What one track gives to a segment or a chunk.
#[derive(Debug)]
pub struct Part {
    pub track: TrackId,
    pub samples: Vec<Sample>,
    /// How many of the samples were not in the input at this place.
    pub filler: u64,
    /// Under epoch lock: the segment lacks input that a twin may have had.
    pub is_impaired: bool,
}

impl Part {
    /// Has the sample that is shown last stay until the composition time `end`. If others are
    /// decoded after it, it is decoded earlier instead, so that no sample is shown at another time.
    /// False if there is no room for that.
    pub fn lengthen_to(&mut self, end: i64) -> bool {
        let end_of = |it: &Sample| it.end().saturating_add(it.composition_offset.into());
        let ends = self.samples.iter().map(end_of).zip(1..);
        let Some((reached, count)) = ends.max() else {
            return false;
        };
        let ticks = end.saturating_sub(reached).clamp(0, i32::MAX.into()) as u32;
        let (head, later) = self.samples.split_at_mut(count);
        let last = match head {
            [.., last] if later.is_empty() => last,
            [.., before, last] if before.duration > ticks => {
                before.duration -= ticks;
                last.decode_time -= i64::from(ticks);
                last.composition_offset = last.composition_offset.saturating_add_unsigned(ticks);
                last
            }
            _ => return false,
        };
        last.duration = last.duration.saturating_add(ticks);
        true
    }
}

/// Where the frames that are taken go.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot {
    /// Leads from the queue's times to presentation time.
    pub offset: Nanos,
    /// What the segment covers, in presentation time.
    pub interval: (Nanos, Nanos),
    pub reach: Reach,
    /// How much later the frames that stay in the queue will be placed.
    pub delay: Nanos,
    /// How much of that delay the pictures of this slot take on little by little.
    pub slew: Nanos,
    /// How far audio may fall short of its timestamps, or run over them, and not be corrected.
    pub leeway: (Nanos, Nanos),
    /// A track that has ended is filled all the same, unless it ends with the presentation.
    pub pads: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reach {
    #[default]
    Chunk,
    /// A chunk that is filled up to this presentation time.
    FilledChunk(Nanos),
    /// The rest of the segment.
    Segment,
    /// The same, and all tracks end with it.
    Last,
}

/// The surroundings of the frames that are taken, in presentation time.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub interval: (Nanos, Nanos),
    /// They are the first of their segment.
    pub fresh: bool,
    /// Where the frame after them starts, if it has come.
    pub next: Option<Nanos>,
    /// A hole after them is filled up to here.
    pub until: Option<Nanos>,
}

/// Counts presentation time in a track's ticks.
#[derive(Debug)]
pub struct MediaClock {
    pub scale: Timescale,
    /// Keeps the decoding times of what precedes the presentation from being negative.
    pub preroll: i64,
    /// A presentation time with its tick. Counting from here keeps equal frames equally long.
    pub anchor: Option<(Nanos, i64)>,
    pub next_decode: Option<i64>,
    /// Under epoch lock, no tick depends on an earlier segment.
    pub is_locked: bool,
}

impl MediaClock {
    pub fn ticks(&mut self, time: Nanos) -> i64 {
        let scale = self.scale;
        let first = time * (!self.is_locked).into();
        let (from, base) = *self.anchor.get_or_insert((first, scale.round(first)));
        base.saturating_add(scale.round(time - from))
            .saturating_add(self.preroll)
    }

    pub fn end(&self) -> Option<Nanos> {
        Some(
            self.scale
                .nanos(self.next_decode?.saturating_sub(self.preroll)),
        )
    }
}
