//! Which kinds of entry point may start a segment.
//!
//! Browsers start only at an IDR picture, so a stream that has them is cut nowhere else. Lesser
//! entry points are used once the stream has shown that it has nothing better.

use crate::media::codec::EntryPoint;
use crate::time::Nanos;

/// Longer than any common encoder's default GOP.
const PATIENCE: Nanos = Nanos::from_secs(12);
/// A live stream that has had no second IDR yet is not kept off the air for so long.
const LIVE_START_PATIENCE: Nanos = Nanos::from_secs(4);

#[derive(Debug)]
pub(super) struct EntryPoints {
    /// The worst kind that is accepted.
    accepted: EntryPoint,
    /// The best kind that has been passed over.
    refused: Option<EntryPoint>,
    /// Since when none has been accepted.
    since: Option<Nanos>,
    /// An IDR has come, other than as the first picture.
    has_idrs: bool,
    live: bool,
}

impl EntryPoints {
    pub fn new(live: bool) -> Self {
        Self {
            accepted: EntryPoint::Idr,
            refused: None,
            since: None,
            has_idrs: false,
            live,
        }
    }

    pub fn accepted(&self) -> EntryPoint {
        self.accepted
    }

    /// Time without pictures says nothing of the stream's GOPs.
    pub fn resume(&mut self, pts: Nanos) {
        self.since = self.since.map(|_| pts);
    }

    /// True if this kind is accepted from now on, and was not before.
    pub fn observe(&mut self, entry: EntryPoint, pts: Nanos) -> bool {
        self.has_idrs |= entry == EntryPoint::Idr && self.since.is_some();
        let since = *self.since.get_or_insert(pts);
        let patience = match self.live && !self.has_idrs && entry != EntryPoint::Intra {
            true => LIVE_START_PATIENCE,
            false => PATIENCE,
        };
        if entry > self.accepted && pts - since < patience {
            self.refused = Some(self.refused.map_or(entry, |best| best.min(entry)));
            return false;
        }
        self.since = Some(pts);
        self.accept(entry)
    }

    /// The same, for a stream that ends before its patience does.
    pub fn finish(&mut self) -> bool {
        let best = self.refused.filter(|_| !self.has_idrs);
        best.is_some_and(|entry| entry != EntryPoint::Intra && self.accept(entry))
    }

    fn accept(&mut self, entry: EntryPoint) -> bool {
        let worse = entry > self.accepted;
        self.accepted = self.accepted.max(entry);
        worse
    }

    /// What the user should know of the accepted kind.
    pub fn advice(&self) -> String {
        let (kind, remedy) = match self.accepted {
            EntryPoint::IntraRefresh => (
                "intra refresh",
                "turn intra refresh off (x264: intra-refresh=0)",
            ),
            EntryPoint::Intra => (
                "plain I-frames",
                "make every I-frame an IDR (an IDR interval of 1)",
            ),
            _ => ("open GOPs", "use closed GOPs (x264 and x265: open-gop=0)"),
        };
        format!(
            "the video has {kind} and no regular IDR pictures, so browsers cannot join it or seek \
             in it; set the encoder to {remedy}"
        )
    }
}

#[cfg(test)]
mod tests {
    use EntryPoint::{Idr, Intra, OpenGop};

    use super::*;

    /// The second at which a lesser kind is first accepted, of entry points a second apart.
    fn lowered_at(live: bool, kind_at: impl Fn(i64) -> EntryPoint) -> Option<i64> {
        let mut entry_points = EntryPoints::new(live);
        (0..60).find(|&second| entry_points.observe(kind_at(second), Nanos::from_secs(second)))
    }

    #[test]
    fn lesser_entry_points_are_used_only_where_idrs_stay_away() {
        let every = |seconds, other| move |second| if second % seconds == 0 { Idr } else { other };
        assert_eq!(lowered_at(true, every(4, OpenGop)), None);
        assert_eq!(lowered_at(true, every(10, Intra)), None);
        assert_eq!(lowered_at(false, every(10, OpenGop)), None);
        assert_eq!(lowered_at(true, every(99, OpenGop)), Some(4));
        assert_eq!(
            lowered_at(true, |second| if second < 6 { Idr } else { OpenGop }),
            Some(17)
        );
        assert_eq!(lowered_at(true, |_| Intra), Some(12));
    }
}
