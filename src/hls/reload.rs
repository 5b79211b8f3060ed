//! Blocking reload: when a request for a playlist may be answered (clause 6.2.5).

use super::media::MediaPlaylist;
use crate::time::Nanos;

/// What a request's query asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Directives {
    /// The media sequence number, and perhaps the part, that the playlist must have reached.
    pub awaited: Option<(u64, Option<u64>)>,
    pub skip: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Readiness {
    Ready,
    NotYet,
    /// No client that follows the playlist would ask for this.
    TooFarAhead,
}

impl Directives {
    /// `None` if a number is none, or a part is named without its segment.
    pub fn parse(query: &str) -> Option<Self> {
        let value = |name: &str| {
            let mut pairs = query.split('&').filter_map(|it| it.split_once('='));
            pairs.find(|it| it.0 == name).map(|it| it.1)
        };
        let number = |name| value(name).map(str::parse::<u64>).transpose().ok();
        let (sequence, part) = (number("_HLS_msn")?, number("_HLS_part")?);
        (sequence.is_some() || part.is_none()).then_some(Self {
            awaited: sequence.map(|it| (it, part)),
            skip: matches!(value("_HLS_skip"), Some("YES" | "v2")),
        })
    }

    pub fn readiness(self, playlist: &MediaPlaylist) -> Readiness {
        let Some((sequence, part)) = self.awaited.filter(|_| !playlist.ended) else {
            return Readiness::Ready;
        };
        let next = playlist.next_sequence();
        let count = |sequence| playlist.segment(sequence).map_or(0, |it| it.parts.len()) as u64;
        let (sequence, part) = match part.filter(|_| playlist.part_target.is_some()) {
            // A part beyond the end of its segment stands for the first of the next.
            Some(part) if sequence < next && (1..=part).contains(&count(sequence)) => {
                (sequence + 1, Some(0))
            }
            part => (sequence, part),
        };
        let ahead = part.map(|part| part.saturating_add(1).saturating_sub(count(sequence)));
        let limit = playlist.part_target.map_or(3, |target| {
            (Nanos::from_secs(3).to_unsigned() / target.to_unsigned().max(1)).max(3)
        });
        match sequence.checked_sub(next) {
            None => Readiness::Ready,
            Some(0) if ahead == Some(0) => Readiness::Ready,
            Some(0 | 1) if ahead <= Some(limit) => Readiness::NotYet,
            Some(_) => Readiness::TooFarAhead,
        }
    }
}
