//! The `sidx` of a single file, whose subsegments become a Representation's segments.

use crate::mp4::Sidx;
use crate::mpd::{Addressing, ByteRange, Subsegment};
use crate::play::compat::lacks_offset;
use crate::time::{Nanos, Timescale};

#[derive(Clone, Debug)]
pub struct Index {
    subsegments: Vec<Subsegment>,
    timescale: Timescale,
}

impl From<Sidx> for Index {
    /// A reference to a further `sidx` spans that box and its media, so it serves as a segment too.
    fn from(sidx: Sidx) -> Self {
        let references = sidx.references.iter().filter(|it| it.size > 0);
        let subsegments = references.map(|it| Subsegment {
            time: it.time,
            duration: it.duration.into(),
            range: ByteRange {
                first: it.offset,
                last: Some(it.offset.saturating_add(u64::from(it.size) - 1)),
            },
        });
        Self {
            subsegments: subsegments.collect(),
            timescale: sidx.timescale,
        }
    }
}

impl Index {
    /// Divides the file that `addressing` names.
    ///
    /// Some files have a `sidx` before each fragment, so that the first covers only a little. The
    /// rest of the file is then one more segment, whose time is returned.
    pub fn divide(&self, addressing: &mut Addressing) -> Option<u64> {
        let (scale, span) = (self.timescale, addressing.span());
        let (mut parts, mut rest) = (self.subsegments.clone(), None);
        if let (Some(&first), Some(&last), Some(period_end)) =
            (parts.first(), parts.last(), span.end)
        {
            let (offset, length) = (
                addressing.presentation_time_offset().nanos(),
                period_end - span.start,
            );
            let since_start = |time: u64| scale.unsigned_nanos(time) - offset;
            let (late, mut end) = (
                since_start(first.time),
                last.time.saturating_add(last.duration),
            );
            if lacks_offset(late, since_start(end) - length) {
                // The media's own times are then found to be off, and are moved for all tracks alike.
                let by = scale.floor(late).unsigned_abs();
                parts
                    .iter_mut()
                    .for_each(|it| it.time = it.time.saturating_sub(by));
                end = end.saturating_sub(by);
            }
            let uncovered = length - since_start(end);
            if uncovered > Nanos::SECOND.min(length / 4) {
                let first = last.range.last.unwrap_or(u64::MAX).saturating_add(1);
                parts.push(Subsegment {
                    time: end,
                    duration: scale.ceil(uncovered).unsigned_abs(),
                    range: ByteRange { first, last: None },
                });
                rest = Some(end);
            }
        }
        addressing.set_index(parts, scale);
        rest
    }
}
