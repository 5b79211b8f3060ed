//! The way each request goes. With no router, every request goes by unicast to the URL that ABR
//! chose.

use url::Url;

use crate::play::Via;
use crate::time::Nanos;

/// One way to get the media that a stream needs next.
#[derive(Clone, Debug, PartialEq)]
pub struct Candidate {
    pub url: Url,
    pub representation: String,
    /// It is within the user's limits on bitrate and picture size.
    pub fits: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Wanted<'a> {
    /// The segment's start on the MPD's timeline.
    pub position: Nanos,
    pub duration: Nanos,
    /// How long ago the segment ended, by the server's clock. `Nanos::MAX` if it never was live.
    pub available_for: Nanos,

    /// Best first: ABR's choice at each BaseURL, the rest of its set, then multiplexes of group 0.
    pub candidates: &'a [Candidate],
}

/// Why a segment that is broadcast comes by unicast.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detour {
    OutsideServiceArea,
    NoReception,
    PoorReception,
    /// Only this segment has not been received, and the next is expected on the air again.
    NotReceived,
}

impl Detour {
    pub fn name(self) -> &'static str {
        match self {
            Self::OutsideServiceArea => "outside-service-area",
            Self::NoReception => "no-reception",
            Self::PoorReception => "poor-reception",
            Self::NotReceived => "not-received",
        }
    }

    /// The reason for going back to broadcast.
    pub fn name_of_end(self) -> &'static str {
        match self {
            Self::OutsideServiceArea => "inside-service-area",
            _ => "reception-restored",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Route {
    /// Fetch the candidate of this index from `url`, which may be a copy's.
    Take {
        candidate: usize,
        url: Url,
        via: Via,
        detour: Option<Detour>,
    },

    /// There is no way. The stream gets a gap.
    Skip,
}

#[derive(Clone, Copy, Debug)]
pub struct Outcome<'a> {
    pub url: &'a Url,
    pub via: Via,
    pub ok: bool,
    pub bytes: u64,
    /// Of the media. Zero for anything but a media segment.
    pub duration: Nanos,
}

pub trait Router: Send {
    /// Whether a live presentation may be joined with a segment that ended so long ago.
    fn may_start(&mut self, now: Nanos, available_for: Nanos) -> bool;

    /// Decides for a media segment. If the Representation's init segment has to be fetched first,
    /// the question comes again afterwards. A failed broadcast attempt costs no retry, and the
    /// question comes again at once.
    fn segment(&mut self, now: Nanos, wanted: &Wanted<'_>) -> Route;

    /// Decides for anything else. `None` means that there is no way, and fails the request.
    fn document(&mut self, now: Nanos, url: &Url) -> Option<(Url, Via)>;

    fn report(&mut self, now: Nanos, outcome: &Outcome<'_>);
}
