//! How a channel's packaging fares, for `/metrics` and `/health`.

use std::collections::BTreeMap;
use std::time::Instant;

use crate::package::SegmentNotice;
use crate::time::Nanos;

#[derive(Clone, Debug, Default)]
pub struct Vitals {
    pub mpd_writes: u64,
    pub has_ended: bool,
    /// By the Representation's id.
    pub tracks: BTreeMap<String, TrackVitals>,
}

#[derive(Clone, Debug, Default)]
pub struct TrackVitals {
    pub segments: u64,
    pub bytes: u64,
    pub late_segments: u64,
    /// The sum over all segments.
    pub lateness: Nanos,
    pub filler: u64,
    pub dropped_frames: u64,
    /// It is audio or video, and has not ended.
    pub needs_input: bool,
    newest: Option<Newest>,
}

#[derive(Clone, Copy, Debug)]
struct Newest {
    written: Instant,
    /// The next is overdue after so long.
    patience: Nanos,
    late: Nanos,
    has_input: bool,
}

impl TrackVitals {
    /// `wanted` is the duration that segments are meant to have.
    pub fn count(&mut self, segment: &SegmentNotice, wanted: Nanos, now: Instant) {
        self.segments += 1;
        self.bytes += segment.bytes;
        self.late_segments += u64::from(segment.late > Nanos::ZERO);
        self.lateness += segment.late;
        self.filler += segment.filler;
        self.newest = Some(Newest {
            written: now,
            patience: segment.duration.max(wanted) * 2,
            late: segment.late,
            has_input: segment.samples > 0 && !segment.is_withheld,
        });
    }

    fn ailment(&self, now: Instant) -> Option<String> {
        let Some(newest) = self.newest else {
            return Some("has no segment".to_owned());
        };
        let silence = now.saturating_duration_since(newest.written);
        if silence > newest.patience.to_std() {
            Some(format!("has had no segment for over {}", newest.patience))
        } else if !newest.has_input {
            Some("had no input for its last segment".to_owned())
        } else {
            (newest.late > Nanos::ZERO).then(|| format!("was {} late", newest.late))
        }
    }
}

impl Vitals {
    /// Why viewers are better off with another server. `None` if they are not.
    pub fn ailment(&self, now: Instant) -> Option<String> {
        let watched = self.tracks.iter().filter(|(_, it)| it.needs_input);
        if self.has_ended {
            return Some("it has ended".to_owned());
        } else if watched.clone().all(|(_, it)| it.newest.is_none()) {
            return Some("it has no segment yet".to_owned());
        }
        let mut ailments =
            watched.filter_map(|(id, it)| Some(format!("{id} {}", it.ailment(now)?)));
        ailments.next()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_channel_is_well_only_while_each_track_has_timely_segments_of_its_input() {
        let (mut vitals, start) = (Vitals::default(), Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut after = |id: &str, (samples, late), seconds, asked| {
            let segment = SegmentNotice {
                representation: id.into(),
                path: String::new(),
                number: 1,
                start: Nanos::ZERO,
                duration: Nanos::SECOND,
                bytes: 1,
                samples,
                filler: 0,
                is_withheld: false,
                late: Nanos::from_millis(late),
            };
            let track = vitals.tracks.entry(id.into()).or_default();
            track.needs_input = id != "text";
            track.count(&segment, Nanos::from_secs(2), at(seconds));
            vitals.ailment(at(asked)).unwrap_or_default()
        };
        assert_eq!(after("text", (0, 0), 0, 0), "it has no segment yet");
        assert_eq!(after("v", (50, 0), 0, 4), "");
        assert_eq!(
            after("a", (0, 0), 2, 2),
            "a had no input for its last segment"
        );
        assert_eq!(after("a", (9, 1500), 4, 4), "a was 1.500 s late");
        assert_eq!(
            after("a", (9, 0), 5, 5),
            "v has had no segment for over 4.000 s"
        );
        assert_eq!(after("v", (50, 0), 6, 6), "");
        vitals.tracks.entry("new".into()).or_default().needs_input = true;
        assert_eq!(vitals.ailment(at(6)).unwrap(), "new has no segment");
        vitals.has_ended = true;
        assert_eq!(vitals.ailment(at(6)).unwrap(), "it has ended");
    }
}
