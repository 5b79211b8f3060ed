//! What a stream needs to know of the others, and what it asks for.

use uuid::Uuid;

use super::segment::MediaSegment;
use crate::mpd::Resource;
use crate::play::request::{Failure, Purpose, Via};
use crate::time::Nanos;

/// What a stream needs to know of the others, and of playback.
#[derive(Clone, Copy, Debug)]
pub struct Surroundings {
    /// It is the first running stream. That one measures the link and carries the timed events.
    pub leads: bool,
    /// No other stream has its kind of media.
    pub is_only_of_kind: bool,
    /// The furthest position that audio or video has been fetched to, if there is any.
    pub horizon: Option<Nanos>,
    /// No other audio or video is still being fetched.
    pub is_last: bool,
    /// Of the link, once it has been measured.
    pub throughput: Option<u64>,
    /// Bits per second that the other streams use.
    pub others_bandwidth: u64,
    /// The running time that playback has reached.
    pub played: Option<Nanos>,
}

pub enum Step {
    /// Something has changed, so it wants to be asked again.
    Again,
    /// It has nothing to do before this monotonic time.
    Wait(Nanos),
    /// It has come to the end of playback.
    Ended,
    /// It waits for downstream or for an MPD that is on its way.
    Idle,
    /// It needs a segment that the MPD does not describe.
    Starved,
    /// Downstream held it up until its next segment had expired.
    FellBehind,
    /// By the server's clock, its next segment is far in the future, at this monotonic time.
    RanAhead(Nanos),
    Fetch(Box<Order>),
}

/// A request for a segment, or for the init segment, the index or the licence that it depends on.
pub struct Order {
    pub purpose: Purpose,
    pub target: MediaSegment,
    pub resource: Resource,
    pub via: Via,
    /// What a licence is for.
    pub kids: Vec<Uuid>,
}

impl Order {
    pub fn new(purpose: Purpose, target: MediaSegment, resource: Resource, via: Via) -> Box<Self> {
        Box::new(Self {
            purpose,
            target,
            resource,
            via,
            kids: Vec::new(),
        })
    }

    /// The request for these keys, if there are any and a server has them.
    pub fn license(target: &MediaSegment, kids: Vec<Uuid>) -> Option<Box<Self>> {
        let url = target
            .rep
            .drm
            .license_url
            .clone()
            .filter(|_| !kids.is_empty())?;
        let resource = Resource { url, range: None };
        let mut order = Self::new(Purpose::License, target.clone(), resource, Via::Unicast);
        order.kids = kids;
        Some(order)
    }

    /// The media segment, if that is what is asked for.
    pub fn segment(&self) -> Option<&MediaSegment> {
        (self.purpose == Purpose::Segment).then_some(&self.target)
    }

    /// The time by which its retries are spaced.
    pub fn duration(&self) -> Nanos {
        self.segment().map_or(Nanos::SECOND, MediaSegment::duration)
    }
}

pub enum Fault {
    Fetch(Failure),
    Malformed(String),
    Unplayable(String),
}

impl From<crate::media::Error> for Fault {
    fn from(error: crate::media::Error) -> Self {
        Self::Malformed(error.to_string())
    }
}
