//! Finds the absolute time of each of a track's frames, for epoch lock.

use super::admission::OUTAGE;
use super::frame::Frame;
use crate::media::MediaKind;
use crate::package::config::EpochLock;
use crate::time::{Nanos, WallTime};

/// A time that is further from this machine's is of another epoch, zone or day.
const FURTHEST: Nanos = Nanos::from_secs(120);
/// An RTP source has no time before its first sender report, which comes within 7.5 s.
const PATIENCE: Nanos = Nanos::from_secs(10);

#[derive(Debug)]
pub(super) struct AbsoluteTime {
    source: EpochLock,
    kind: MediaKind,
    /// Leads from running time to Unix time.
    offset: Option<Nanos>,
    /// The last time that a frame of this track has stated.
    last_stamp: Option<WallTime>,
    /// The running time, the Unix time and the duration of the last frame.
    last: Option<(Nanos, Nanos, Nanos)>,
    /// The running time since which the stated times have leapt alone.
    doubted: Option<Nanos>,
    /// The arrival and the running time of the first in a row of frames without a usable time.
    lacking: Option<(WallTime, Nanos)>,
}

impl AbsoluteTime {
    pub fn new(source: EpochLock, kind: MediaKind) -> Self {
        Self {
            source,
            kind,
            offset: None,
            last_stamp: None,
            last: None,
            doubted: None,
            lacking: None,
        }
    }

    pub fn offset(&self) -> Option<Nanos> {
        self.offset
    }

    /// The offset, if it comes from this track's own frames.
    pub fn own_offset(&self) -> Option<Nanos> {
        self.last_stamp.and(self.offset)
    }

    /// `None` for a frame that must be left out. A track that states no times borrows the offset
    /// that another has `lent`. The error says what the input lacks.
    pub fn locate(
        &mut self,
        frame: &Frame,
        lent: Option<Nanos>,
        now: WallTime,
    ) -> Result<Option<WallTime>, String> {
        // A parser gives all frames that came in one packet the time of the first.
        let stamp = frame.absolute.filter(|&it| Some(it) != self.last_stamp);
        let (since, from) = *self.lacking.get_or_insert((now, frame.pts));
        let waited = (now - since).max(frame.pts - from);
        let borrows =
            self.source == EpochLock::Timecode || self.offset.is_some() || waited >= PATIENCE;
        let offset = self
            .own_offset()
            .or(lent.filter(|_| borrows))
            .or(self.offset);
        let inferred = match frame.untimed {
            true => self.last.map(|(_, time, duration)| time + duration),
            false => offset.map(|offset| frame.pts + offset),
        };
        let stated = stamp.map(WallTime::unix);
        let stated = stated.filter(|&it| !self.is_stray(frame, it, inferred));
        let Some(time) = stated.or(inferred) else {
            // Audio gets its time codes from the video, which may begin only at its next keyframe.
            let is_lent = self.source == EpochLock::Timecode && self.kind == MediaKind::Audio;
            return match waited < PATIENCE * (1 + i64::from(is_lent)) {
                true => Ok(None),
                false => Err(self.lack()),
            };
        };
        let absolute = WallTime::from_unix(time);
        if (absolute - now).abs() > FURTHEST {
            // What has waited while the process stood still is followed by fresh frames.
            return match self.last.is_some() && now - since < PATIENCE {
                true => Ok(None),
                false => Err(self.distance(absolute, now)),
            };
        }
        self.last_stamp = stated.and(stamp).or(self.last_stamp);
        self.offset = (!frame.untimed).then(|| time - frame.pts).or(self.offset);
        (self.last, self.lacking) = (Some((frame.pts, time, frame.duration)), None);
        Ok(Some(absolute))
    }

    /// A stated time that leaps while the running time follows on is believed once it persists.
    fn is_stray(&mut self, frame: &Frame, stated: Nanos, inferred: Option<Nanos>) -> bool {
        let leaps = self.last.zip(inferred).is_some_and(|(last, inferred)| {
            (stated - inferred).abs() > OUTAGE && (frame.pts - last.0).abs() <= OUTAGE
        });
        self.doubted = leaps.then(|| self.doubted.unwrap_or(frame.pts));
        self.doubted.is_some_and(|since| frame.pts - since < OUTAGE)
    }

    /// Why the frames so far have all been left out, if they have.
    pub fn failure(&self) -> Option<String> {
        (self.last.is_none() && self.lacking.is_some()).then(|| self.lack())
    }

    fn lack(&self) -> String {
        match self.source {
            EpochLock::Reference => {
                "epoch-lock=reference needs a ReferenceTimestampMeta with NTP, PTP or Unix time, but \
                 the buffers have none; on rtspsrc, set add-reference-timestamp-meta=true"
            }
            EpochLock::Timecode => {
                "epoch-lock=timecode needs video with UTC time codes, but no buffer has a \
                 VideoTimeCodeMeta"
            }
            _ => "epoch-lock=clock needs buffers with timestamps, but they have none",
        }
        .to_owned()
    }

    fn distance(&self, time: WallTime, now: WallTime) -> String {
        let remedy = match self.source {
            EpochLock::Reference => {
                "set the clocks of the source and of this machine by NTP or PTP"
            }
            EpochLock::Timecode => "the time codes must be the time of day in UTC",
            _ => "give the pipeline an NTP, PTP or real-time clock in place of the monotonic one",
        };
        format!(
            "epoch-lock finds the time {time} in the input, which is too far from now, {now}: at \
             most {FURTHEST} is accepted; {remedy}"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: WallTime = WallTime::from_unix(Nanos::from_secs(1_900_000_000));

    /// Each frame has a running time and a stamp, both in milliseconds from `NOW`.
    fn locate(frames: &[(i64, Option<i64>)]) -> Result<Vec<Option<i64>>, String> {
        let mut times = AbsoluteTime::new(EpochLock::Reference, MediaKind::Video);
        let at = |millis| NOW + Nanos::from_millis(millis);
        let locate = |&(pts, stamp): &(i64, Option<i64>)| {
            let frame = Frame {
                pts: Nanos::from_millis(pts),
                absolute: stamp.map(at),
                ..Frame::default()
            };
            let time = times.locate(&frame, None, at(pts))?;
            Ok(time.map(|it| (it - NOW).millis()))
        };
        frames.iter().map(locate).collect()
    }

    #[test]
    fn frames_without_a_time_of_their_own_count_on_from_the_last_that_had_one() {
        let frames = [(0, None), (40, Some(7)), (80, Some(7)), (120, None)];
        let expected = [None, Some(7), Some(47), Some(87)];
        assert_eq!(locate(&frames).unwrap(), expected);
    }

    #[test]
    fn a_leap_is_believed_only_once_it_has_lasted() {
        let stray = [(0, Some(0)), (40, Some(999_999)), (80, Some(80))];
        assert_eq!(locate(&stray).unwrap(), [0, 40, 80].map(Some));
        let step = [0, 300, 600, 900].map(|it| (it, Some(it + 5000 * i64::from(it > 0))));
        assert_eq!(locate(&step).unwrap(), [0, 300, 600, 5900].map(Some));
    }

    #[test]
    fn no_time_and_a_time_far_from_now_are_errors() {
        let error = |frames: &[_]| locate(frames).unwrap_err();
        assert!(error(&[(0, None), (10_000, None)]).contains("ReferenceTimestampMeta"));
        assert!(error(&[(0, Some(-121_000))]).contains("too far from now"));
        let lasting = [(0, Some(0)), (1000, Some(900_000)), (11_000, Some(910_000))];
        assert_eq!(locate(&lasting[..2]).unwrap(), [Some(0), None]);
        assert!(error(&lasting).contains("too far from now"));
    }
}
