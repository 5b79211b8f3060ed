//! What a track has lost and what was filled in for it, as warnings that cannot flood the bus.

use std::collections::BTreeMap;

use crate::time::{Nanos, WallTime};

/// A fault that goes on is reported this often, with its sum.
const INTERVAL: Nanos = Nanos::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    /// Pictures without the keyframe that they depend on.
    Undecodable,
    /// Audio for which the timestamps have no room.
    Surplus,
    /// Media whose place in the presentation has passed.
    Late,
    /// Media from before the Period that its track joins.
    Early,
    Silence,
    Still,
    /// A hole that this codec or this stream has no filler for.
    Gap,
    /// Timestamps that jumped in this track alone.
    Spliced,
    /// Under epoch lock, a segment that had to start in the middle of a GOP.
    Unkeyed,
}

#[derive(Debug, Default)]
struct Tally {
    count: u64,
    length: Nanos,
    reported: Option<WallTime>,
}

#[derive(Debug, Default)]
pub struct Faults {
    tallies: BTreeMap<Fault, Tally>,
    /// What is said only once.
    remarks: Vec<String>,
    /// All frames that have been left out.
    pub dropped: u64,
}

impl Faults {
    /// One more frame or occasion, of this length.
    pub fn note(&mut self, fault: Fault, length: Nanos) {
        let tally = self.tallies.entry(fault).or_default();
        tally.count += 1;
        tally.length += length;
        self.dropped += u64::from(matches!(
            fault,
            Fault::Undecodable | Fault::Surplus | Fault::Late | Fault::Early
        ));
    }

    pub fn remark(&mut self, text: String) {
        if !self.remarks.contains(&text) {
            self.remarks.push(text);
        }
    }

    /// The warnings that are due. With `all`, none is kept back, not even an `unfinished` one.
    pub(super) fn report(
        &mut self,
        now: WallTime,
        all: bool,
        unfinished: Option<Fault>,
    ) -> Vec<String> {
        let mut texts = std::mem::take(&mut self.remarks);
        for (fault, tally) in &mut self.tallies {
            let recent = tally
                .reported
                .is_some_and(|then| (now - then).abs() < INTERVAL);
            if tally.count > 0 && (all || !recent && unfinished != Some(*fault)) {
                texts.push(describe(*fault, tally));
                *tally = Tally {
                    reported: Some(now),
                    ..Tally::default()
                };
            }
        }
        texts
    }
}

fn describe(fault: Fault, &Tally { count, length, .. }: &Tally) -> String {
    match fault {
        Fault::Undecodable => {
            format!("{count} frames before a keyframe are left out, since they cannot be decoded")
        }
        Fault::Surplus => format!(
            "{length} of audio are left out to stay in sync: there are more samples than the \
             timestamps have room for, as from a sound card that runs fast"
        ),
        Fault::Late => format!(
            "{count} frames are left out, since the presentation has passed their time; \
             check this track's timestamps"
        ),
        Fault::Early => format!(
            "{count} frames are left out, since they lie before the Period that the track joins"
        ),
        Fault::Silence => format!("{length} of audio are missing, and are filled with silence"),
        Fault::Still => {
            format!("{length} of video are missing, and are filled with a still picture")
        }
        Fault::Gap => format!(
            "{length} of media are missing, and stay a gap at which browsers may stop; there is \
             no filler for this codec or for video without IDR pictures"
        ),
        Fault::Unkeyed => format!(
            "{count} segments start without a keyframe, so viewers cannot join or switch there; \
             with epoch-lock, segment-duration must be a whole number of GOPs, as 2.002 s is at \
             29.97 fps, and with chunks a keyframe must follow soon after each multiple of it"
        ),
        Fault::Spliced => format!(
            "its timestamps jumped by {length}, but not those of the other tracks, so it follows \
             on from where it was"
        ),
    }
}
